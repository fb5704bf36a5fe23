"""`LPDLasso`."""

import warnings
from typing import Any, Self

import jax
import numpy as np

from lpdjax._calls.fit import fit_path
from lpdjax._calls.sums import Sums
from lpdjax._input.arguments import read_penalty
from lpdjax._input.frames import column_names
from lpdjax._running.checks import check_range
from lpdjax.sklearn._base import Regressor, check_some_weight


class LPDLasso(Regressor):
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

    Attributes:
        coef_: Shape (p,), in the user's units.
        intercept_: A number.
        n_iter_: The solver's steps.
        result_: The `Path`, of one lambda.
        sums_: After `partial_fit`, the `Sums` of the rows so far.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        method: Any = "lpd",
        penalty: Any = "lasso",
        standardize: bool = True,
        fit_intercept: bool = True,
        missing_y: str = "drop",
        probabilities: Any = None,
        tol: float = 1e-4,
        max_iter: int = 20_000,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.penalty = penalty
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.missing_y = missing_y
        self.probabilities = probabilities
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit on these rows alone."""
        X, y, weights = self._start(X, y, sample_weight, ensure_min_samples=2)
        check_some_weight(weights)
        with self._precision():
            path = jax.device_get(fit_path(X, None, y, weights=weights, **self._options()))
        self._keep(path, path, 0)
        return self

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
        with self._precision():
            if sums is None:
                sums, n_responses = Sums.of(X, None, y, weights=weights, missing_y=missing_y), 0
            else:
                sums, n_responses = sums.update(X, None, y, weights=weights), self._n_responses
            n_responses += int(np.sum(~np.isnan(y) & (True if weights is None else weights > 0)))
            if n_responses >= 2:
                path = jax.device_get(sums.fit(warm_start=start, **options))
                self._keep(path, path, 0)
            self.sums_: Sums = jax.device_get(sums)
            self._n_responses: int = n_responses
        return self

    def _options(self) -> dict[str, Any]:
        check_range("alpha", self.alpha, lambda v: (v >= 0) & (v < np.inf), "finite and 0 or more")
        return super()._options() | {"lambdas": [self.alpha]}

    def _predict(self, X: Any) -> Any:
        return np.asarray(self.result_.predict(X))[:, 0]
