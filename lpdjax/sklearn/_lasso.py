"""The estimators for a numeric response."""

import dataclasses
import warnings
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_consistent_length

from lpdjax._calls.sums import Sums
from lpdjax._input.arguments import read_penalty
from lpdjax._input.frames import column_names
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated, LinearEstimator


class Regressor(RegressorMixin, LinearEstimator):
    _measure = staticmethod(r2_score)

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """One prediction a row. A gap is filled from the rest of its row, as in `Path.predict`."""
        return self._predict(X, "response", offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the deviance explained (R squared), on the rows that have a response."""
        predictions = self.predict(X)
        _, y, weights = self._read(X, y, sample_weight, reset=False)
        check_consistent_length(predictions, y, weights)
        known = ~np.isnan(y)
        weights = None if weights is None else weights[known]
        return float(self._measure(y[known], predictions[known], sample_weight=weights))


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LPDLasso(Regressor, AtOneStrength):
    """The lasso on data with gaps, at one strength: `fit_path` with `lambdas=[alpha]`.

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import LPDLasso
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + 0.1 * rng.normal(size=100)
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> np.flatnonzero(LPDLasso(alpha=0.5).fit(X, y).coef_).tolist()
        [3]

    Args:
        alpha: Lambda, the strength of the penalty.
        method: As in `fit_path`.
        penalty: As in `fit_path`.
        standardize: As in `fit_path`. scikit-learn's `Lasso` corresponds to False.
        fit_intercept: As in `fit_path`.
        missing_y: As in `fit_path`.
        probabilities: As in `fit_path`.
        tol: As in `fit_path`.
        max_iter: As in `fit_path`.
        compile: As in `fit_path`.

    Attributes:
        coef_: Shape (p,), in the user's units.
        intercept_: A number.
        n_iter_: The solver's steps.
        result_: The `Path`, of one lambda.
        sums_: After `partial_fit`, the `Sums` of the rows so far.
    """

    alpha: float = dataclasses.field(default=1.0, kw_only=False)
    method: Any = "lpd"
    fit_intercept: bool = True
    missing_y: str = "drop"
    probabilities: Any = None

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add rows to those of earlier calls, and refit from the last coefficients.

        The coefficients are those of `fit` on all the rows, in memory that depends on p alone.
        They appear once two rows have a response. A chunk that is refused changes nothing.
        """
        options = self._options()
        missing_y, sums = options.pop("missing_y"), getattr(self, "sums_", None)
        previous = getattr(self, "result_", None)
        if sums is None and previous is None:
            X, y, weights = self._start(X, y, sample_weight)
        else:
            X, y, weights = self._read(X, y, sample_weight, reset=False)
        if sums is None and previous is not None:
            warnings.warn(
                "fit keeps no sums, so partial_fit starts anew, without fit's rows. "
                "Give the first rows to partial_fit as well.",
                stacklevel=2,
            )
        # A concave penalty's answer depends on its start, so only a cold one matches `fit`.
        start = previous if read_penalty(self.penalty, column_names(X), X.shape[1]).convex else None
        with self._fitting():
            given: dict[str, Any] = {"weights": weights, "compile": self.compile}
            if sums is None:
                sums, n_responses = Sums.of(X, None, y, missing_y=missing_y, **given), 0
            else:
                sums, n_responses = sums.update(X, None, y, **given), self._n_responses
            n_responses += int(np.sum(~np.isnan(y) & (True if weights is None else weights > 0)))
            if n_responses >= 2:
                path = jax.device_get(sums.fit(warm_start=start, **options))
                self._keep(path, path, 0)
            self.sums_: Sums = jax.device_get(sums)
            self._n_responses: int = n_responses
        return self


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LPDLassoCV(Regressor, CrossValidated):
    """The lasso on data with gaps, with its strength and its method chosen by `cv_path`.

    Args:
        alphas: The length of the default grid, or the grid itself.
        alpha_min_ratio: `fit_path`'s `lambda_min_ratio`.
        cv: The number of random folds; any splitter, or a list of splits.
        rule: "min" for the lowest error, or "1se" for the sparsest fit within one standard
            error of it.
        scoring: As in `cv_path`: "corrected" or "prediction".
        random_state: Seeds the random folds. None is a fixed seed.
        method: As in `cv_path`.
        penalty: As in `fit_path`.
        standardize: As in `fit_path`.
        fit_intercept: As in `fit_path`.
        missing_y: As in `fit_path`.
        probabilities: As in `fit_path`.
        tol: As in `fit_path`.
        max_iter: As in `fit_path`.
        compile: As in `fit_path`.

    Attributes:
        alpha_: The chosen strength.
        method_: The chosen method's name.
        coef_: Shape (p,), in the user's units.
        intercept_: A number.
        n_iter_: The solver's steps at `alpha_`.
        alphas_: Shape (L,), the grid.
        score_path_: Shape (L, K), each fold's score.
        mse_path_: The same, under scikit-learn's name. It is a squared error only if
            `result_.scoring` is "prediction".
        result_: The `CVPath`.
    """

    fit_intercept: bool = True
    missing_y: str = "drop"
    probabilities: Any = None

    @property
    def mse_path_(self) -> np.ndarray:
        return self.score_path_
