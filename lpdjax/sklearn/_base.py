"""What the estimators share: scikit-learn's conventions for input, parameters and warnings."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, Self

import jax
import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils.validation import column_or_1d, validate_data

from lpdjax._base import warning
from lpdjax._base.aliases import NumbersLike
from lpdjax._base.doors import through
from lpdjax._input.arguments import METHODS, PENALTIES
from lpdjax._input.data import in_row_order
from lpdjax._input.frames import as_frame, dense, index_of, is_frame_or_series
from lpdjax._input.outcomes import FAMILIES, read_numbers
from lpdjax._input.tables import as_array, check_same_index
from lpdjax._running.record import Record, fields_of

_OPTIONS = (
    "method",
    "penalty",
    "standardize",
    "fit_intercept",
    "missing_y",
    "probabilities",
    "tol",
    "max_iter",
    "compile",
)
_NAMED: dict[str, Any] = {"method": METHODS, "penalty": PENALTIES, "family": FAMILIES}
_MOST_CELLS_IN_FLOAT64 = 10_000


class EstimatorConvergenceWarning(warning.ConvergenceWarning, exceptions.ConvergenceWarning):
    """What the estimators raise, so that either library's filter matches it."""


class GapAwareEstimator(BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; if `deep`, those of a penalty or method too, as `penalty__l1_ratio`."""
        own = super().get_params(deep)
        nested = {
            f"{owner}__{name}": value
            for owner, record in own.items()
            if deep and isinstance(record, Record)
            for name, value in _public_fields(record).items()
        }
        return own | nested

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One such as `penalty__l1_ratio` replaces the penalty with a copy."""
        nested: dict[str, dict[str, Any]] = {}
        for key in [key for key in params if key.partition("__")[0] in _NAMED and "__" in key]:
            owner, _, name = key.partition("__")
            nested.setdefault(owner, {})[name] = params.pop(key)
        super().set_params(**params)
        for owner, changes in nested.items():
            record = getattr(self, owner, None)
            if isinstance(record, str):
                record = _NAMED[owner].get(record.lower().replace("_", ""), record)
            known = _public_fields(record) if isinstance(record, Record) else {}
            if unknown := [name for name in changes if name not in known]:
                raise ValueError(
                    f"Invalid parameter {unknown[0]!r} for {owner}={record!r}. "
                    f"Valid parameters are: {list(known)}."
                )
            # `get_params` gives a labelled field bare, and set again it would lose its labels.
            changes = {name: value for name, value in changes.items() if value is not known[name]}
            setattr(self, owner, record._changed(**changes) if changes else record)  # type: ignore[union-attr]
        return self

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OPTIONS if hasattr(self, name)}

    def _read_x(self, X: Any, reset: bool, **least: int) -> Any:
        """Check X without reading its values, which the wrapped function does in one pass."""
        X = with_nan_gaps(dense(as_frame(X), "X"))
        # These go on whole: a frame for its names and nulls, and a mapped file to stay on disk.
        whole = (is_frame_or_series(X) or isinstance(X, np.memmap)) and len(X.shape) == 2
        return validate_data(
            self, X, reset=reset, skip_check_array=whole, ensure_all_finite=False, **least
        )

    def _read_y(self, y: Any) -> Any:
        return column_or_1d(read_numbers(y), warn=True)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, reset: bool, **least: int
    ) -> tuple[Any, Any, Any]:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        X = self._read_x(X, reset, **least)
        check_same_index(X=X, y=y)
        index = index_of(y) if index_of(X) is None else index_of(X)
        with through("estimator"):
            return X, self._read_y(y), read_weights(sample_weight, index, X.shape[0])

    def _start(self, X: Any, y: Any, sample_weight: Any, **least: int) -> tuple[Any, Any, Any]:
        """Forget any earlier fit, and read the rows of a new one."""
        self._forget()
        X, y, weights = self._read(X, y, sample_weight, reset=True, **least)
        n, p = X.shape
        # scikit-learn's users expect float64, and on a small table it costs no time.
        self._x64 = bool(jax.enable_x64.value) or max(n, p) * p <= _MOST_CELLS_IN_FLOAT64
        return X, y, weights

    def _forget(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    @contextlib.contextmanager
    def _fitting(self) -> Iterator[None]:
        token = warning.convergence_category.set(EstimatorConvergenceWarning)
        try:
            with jax.enable_x64(self._x64), through("estimator"):
                yield
        finally:
            warning.convergence_category.reset(token)


def _public_fields(record: Record) -> dict[str, Any]:
    return {name: value for name, value in fields_of(record).items() if not name.startswith("_")}


def with_nan_gaps(X: Any) -> Any:
    """scikit-learn would drop the mask of a `numpy.ma` array, and refuse `pd.NA`."""
    if isinstance(X, np.ndarray) and (X.dtype == object or isinstance(X, np.ma.MaskedArray)):
        with contextlib.suppress(TypeError):  # its own message follows
            return as_array(X, "X")
    return X


def read_weights(sample_weight: NumbersLike | None, index: Any, n: int) -> np.ndarray | None:
    """One weight a row, from one for all, an array, or a Series or a dict by the rows' labels."""
    if sample_weight is None:
        return None
    weights = as_array(in_row_order(sample_weight, index, n, "sample_weight"), "sample_weight")
    return np.full(n, weights) if weights.ndim == 0 else weights


def check_some_weight(weights: np.ndarray | None) -> None:
    if weights is not None and not weights.any():
        raise ValueError("Every sample weight is zero, so no row is left to fit.")


def key_of(random_state: int | np.random.RandomState | None) -> int | None:
    if isinstance(random_state, np.random.RandomState):
        return random_state.randint(2**31 - 1)
    return random_state
