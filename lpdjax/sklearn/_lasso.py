"""The estimators for a numeric response."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any, ClassVar, Literal, Self

import jax
import numpy as np
from sklearn.base import RegressorMixin

from lpdjax._base.aliases import NumbersLike, ResponseLike, TableLike
from lpdjax._calls.sums import Sums
from lpdjax._fit.methods import Method
from lpdjax._input.arguments import read_penalty
from lpdjax._input.frames import column_names
from lpdjax._input.outcomes import read_outcome
from lpdjax._measures.errors import explained
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated, LinearEstimator, undefined_score


class Regressor(RegressorMixin, LinearEstimator):
    _deviance_of: ClassVar[Family] = Gaussian()

    def predict(
        self, X: TableLike, offset: NumbersLike | None = None, *, clip: bool = False
    ) -> np.ndarray:
        """One prediction a row. A gap is filled from the rest of its row, as in `Path.predict`."""
        return self._predict(X, "response", offset, clip)

    def score(
        self,
        X: TableLike,
        y: ResponseLike,
        sample_weight: NumbersLike | None = None,
        offset: NumbersLike | None = None,
    ) -> float:
        """The share of the deviance explained (R squared), on the rows that have a response."""
        mean, y, weights = self._scored(X, y, sample_weight, offset, "response")
        y = read_outcome(y, self._deviance_of, None, len(mean), weights > 0).values
        if (known := ~np.isnan(y) & (weights > 0)).sum() < 2:
            return undefined_score("fewer than two rows have a response")
        if np.ptp(y[known].astype(float)) == 0:  # as in scikit-learn, so that a search goes on
            return float(np.array_equal(y[known], mean[known]))
        return float(explained(self._deviance_of, y[known], mean[known], weights[known]))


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

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.
    """

    alpha: float = dataclasses.field(default=1.0, kw_only=False)
    method: Method | str = "lpd"
    fit_intercept: bool = True
    missing_y: Literal["drop", "ipw"] = "drop"
    probabilities: NumbersLike | str | None = None

    def partial_fit(
        self, X: TableLike, y: ResponseLike, sample_weight: NumbersLike | None = None
    ) -> Self:
        """Add rows to those of earlier calls, and refit from the last coefficients.

        The coefficients are those of `fit` on all the rows, in memory that depends on p alone.
        They appear once two rows have a response. A chunk that is refused changes nothing.

        Returns:
            The estimator.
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

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import LPDLassoCV
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> int(LPDLassoCV().fit(X, y).coef_.argmax())
        3

    Args:
        alphas: The length of the default grid, or the grid itself.
        alpha_min_ratio: `fit_path`'s `lambda_min_ratio`.
        cv: The number of random folds; any splitter, or a list of splits.
        repeats: How often to draw the random folds. The scores are averaged.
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
        score_path_: Shape (L, folds * repeats), each fold's score.
        mse_path_: The same, under scikit-learn's name. It is a squared error only if
            `result_.scoring` is "prediction".
        result_: The `CVPath`.

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.
    """

    fit_intercept: bool = True
    missing_y: Literal["drop", "ipw"] = "drop"
    probabilities: NumbersLike | str | None = None

    @property
    def mse_path_(self) -> np.ndarray:
        return self.score_path_
