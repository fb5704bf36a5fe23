"""What the estimators share: scikit-learn's input conventions, and prediction."""

import contextlib
from typing import Any

import jax
import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from lpdjax._input.frames import is_frame_or_series
from lpdjax._input.tables import as_array, check_same_index

_OPTIONS = (
    "method",
    "penalty",
    "standardize",
    "fit_intercept",
    "missing_y",
    "probabilities",
    "tol",
    "max_iter",
)
_MOST_CELLS_IN_FLOAT64 = 10_000


class GapAwareEstimator(BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __getstate__(self) -> dict[str, Any]:
        # As NumPy arrays, since JAX rounds its own to float32 when it unpickles them.
        return {
            name: jax.device_get(value) if name.endswith("_") else value
            for name, value in super().__getstate__().items()
        }

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OPTIONS if hasattr(self, name)}

    def _read_x(self, X: Any, reset: bool, **least: int) -> Any:
        """Check X without reading its values, which the wrapped function does in one pass."""
        if isinstance(X, np.ma.MaskedArray):
            X = as_array(X, "X")  # scikit-learn would drop the mask
        # These go on whole: a frame for its names and nulls, and a mapped file to stay on disk.
        whole = (is_frame_or_series(X) or isinstance(X, np.memmap)) and len(X.shape) == 2
        return validate_data(
            self, X, reset=reset, skip_check_array=whole, ensure_all_finite=False, **least
        )

    def _read(
        self, X: Any, y: Any, sample_weight: Any, reset: bool, **least: int
    ) -> tuple[Any, np.ndarray, np.ndarray | None]:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        check_same_index(X=X, y=y, sample_weight=sample_weight)
        X = self._read_x(X, reset, **least)
        weights = None if sample_weight is None else as_array(sample_weight, "sample_weight")
        return X, column_or_1d(as_array(y, "y"), warn=True), weights

    def _start(self, X: Any, y: Any, sample_weight: Any, **least: int) -> tuple[Any, Any, Any]:
        """Forget any earlier fit, and read the rows of a new one."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        X, y, weights = self._read(X, y, sample_weight, reset=True, **least)
        n, p = X.shape
        # scikit-learn's users expect float64, and on a small table it costs no time.
        self._x64 = bool(jax.enable_x64.value) or max(n, p) * p <= _MOST_CELLS_IN_FLOAT64
        return X, y, weights

    def _precision(self) -> contextlib.AbstractContextManager[Any]:
        return jax.enable_x64(self._x64)


class Regressor(RegressorMixin, GapAwareEstimator):
    def predict(self, X: Any) -> np.ndarray:
        """One prediction a row. A gap is filled from the rest of its row, as in `Path.predict`."""
        check_is_fitted(self)
        return np.array(self._predict(self._read_x(X, reset=False)))

    def _predict(self, X: Any) -> Any:
        raise NotImplementedError

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R squared, on the rows that have a response."""
        check_is_fitted(self)
        _, y, weights = self._read(X, y, sample_weight, reset=False)
        predictions, known = self.predict(X), ~np.isnan(y)
        check_consistent_length(predictions, y, weights)
        weights = None if weights is None else weights[known]
        return float(r2_score(y[known], predictions[known], sample_weight=weights))

    def _keep(self, result: Any, path: Any, index: int) -> None:
        self.result_ = result
        self.coef_ = np.array(np.asarray(path.coef)[index])
        self.intercept_ = float(np.asarray(path.intercept)[index])
        # scikit-learn counts from 1, even where the start was already the answer.
        self.n_iter_ = max(1, int(np.asarray(path.n_iter)[index]))


def check_some_weight(weights: np.ndarray | None) -> None:
    if weights is not None and not weights.any():
        raise ValueError("Every sample weight is zero, so no row is left to fit.")


def key_of(random_state: Any) -> Any:
    if isinstance(random_state, np.random.RandomState):
        return random_state.randint(2**31 - 1)
    return random_state
