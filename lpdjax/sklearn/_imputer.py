"""`ConditionalImputer`."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from lpdjax._base import provenance
from lpdjax._base.aliases import NumbersLike, TableLike
from lpdjax._base.doors import for_float64
from lpdjax._base.warning import ConvergenceWarning, DataWarning, warn
from lpdjax._base.wording import counted, labels, listing
from lpdjax._fill.calibration import Calibration
from lpdjax._fill.detection import absent_columns, new_assays
from lpdjax._fit.imputation import Censored, with_calibration
from lpdjax._input.data import Data, read_data
from lpdjax._input.frames import index_of
from lpdjax._input.tables import Table, read_cells
from lpdjax._input.values import offset_value, with_gaps
from lpdjax._results.new_rows import filled_rows
from lpdjax._results.notices import warn_of_raw_values
from lpdjax._results.row_checks import TrainingColumns, doubts_about
from lpdjax._running.executor import executing
from lpdjax.sklearn._base import GapAwareEstimator, check_some_weight, read_weights

_FEWEST_FOR_A_RANGE = 10


@dataclasses.dataclass(eq=False, repr=False)
class ConditionalImputer(OneToOneFeatureMixin, TransformerMixin, GapAwareEstimator):
    """Fill each gap with its expected value given the rest of its row, for use before any model.

    It is the fill of `Calibrated` and `Censored`: a ridge regression on the observed columns,
    whose strength is chosen on hidden entries. It serves wide tables, and never reads y. Observed
    values pass unchanged, and every column is kept.

    `fit_transform` leaves each row out of the covariance behind its own fill, so that training
    rows look as new rows will. As with scikit-learn's `TargetEncoder`, `fit(X).transform(X)`
    therefore differs from it, and is the worse way to train.

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import ConditionalImputer
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 1)) + 0.1 * rng.normal(size=(100, 4))
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> ConditionalImputer().fit(X).transform([[1, 1, np.nan, 1]]).round(1).tolist()
        [[1.0, 1.0, 1.0, 1.0]]

    Args:
        shift: As in `Censored`: how far to move down a gap that can be below a detection limit,
            in standard deviations of its column's observed values.

    Attributes:
        n_features_in_: The number of columns.
        feature_names_in_: Their names, if X had any.

    References:
        Buck (1960). A method of estimation of missing values in multivariate data suitable for use
        with an electronic computer. Journal of the Royal Statistical Society B 22(2).

        Schneider (2001). Analysis of incomplete climate data: estimation of mean values and
        covariance matrices and imputation of missing values. Journal of Climate 14(5).
    """

    shift: float = 0.0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_") and getattr(self, "_filler", None) is not None

    def fit(self, X: TableLike, y: object = None, sample_weight: NumbersLike | None = None) -> Self:
        """Learn to fill, from X of shape (n, p) with NaN in its gaps.

        Returns:
            The imputer.
        """
        self._learn(X, sample_weight)
        return self

    def fit_transform(
        self, X: TableLike, y: object = None, sample_weight: NumbersLike | None = None
    ) -> np.ndarray:
        """Learn to fill, and fill each row from the others.

        Returns:
            Shape (n, p), with no gap.
        """
        data, fills = self._learn(X, sample_weight)
        filled = self._merged(data.x, fills)
        if (unused := data.weights == 0).any():  # they took no part, so they are new rows
            table = data.x._replace(used=None).take(unused)
            filled[unused] = self._fill_new(
                table, np.zeros(filled.shape[1], bool), np.flatnonzero(unused)
            )
        return filled

    def transform(self, X: TableLike) -> np.ndarray:
        """Fill new rows. One warning says if they are unlike the training rows, as in `predict`.

        Returns:
            Shape (m, p), with no gap.
        """
        check_is_fitted(self)
        table = read_cells(self._read_x(X, reset=False), None, "X")
        announced = provenance.absent_columns(X, table.names) or [False] * self.n_features_in_
        return self._fill_new(table, np.array(announced), index_of(X))

    def _learn(self, X: TableLike, sample_weight: NumbersLike | None) -> tuple[Data, np.ndarray]:
        self._forget()
        self._filler: Any = None
        method, table = Censored(self.shift), self._read_x(X, reset=True)
        n, p = table.shape
        weights = read_weights(sample_weight, index_of(table), n)
        if n == 0:
            raise ValueError("X has no rows to learn from.")
        check_some_weight(weights)
        self._x64 = bool(jax.enable_x64.value)
        with self._fitting():
            data = read_data(table, None, np.zeros(n), weights).widened()
            terms = data.terms(center=True)
            with executing(None, (n, p)):
                rows = data.rows(terms)
                covariates = np.array(
                    provenance.design_columns(terms.recipe, terms.names) or [False] * p
                )
                rows = method._learn(with_calibration(rows), covariates)  # type: ignore[arg-type]
                warn_of_raw_values(rows, method, terms)
                fill: Calibration = jax.device_get(method._fill(rows))
                fills = np.asarray(fill.lowered_rows(rows.x))
            x = np.asarray(rows.x)[data.weights > 0]
            count = np.sum(~np.isnan(x), axis=0)
            _warn_of_fill(fill, count, data.x)
        low, high = (end.reduce(x) + offset_value(terms.offset) for end in (np.fmin, np.fmax))
        lowered = np.asarray(fill.filler.lowering > 0)
        # The range of a few values says little, and a wide table has many such columns.
        checked = count >= min(_FEWEST_FOR_A_RANGE, len(x) / 2)
        self._training = TrainingColumns(checked, lowered, low, high, count, terms.names)
        self._filler, self._offset = fill.filler, terms.offset
        self._n_rows: Any = np.int32(len(x))
        return data, fills

    def _fill_new(self, table: Table, announced: np.ndarray, index: Any = None) -> np.ndarray:
        with self._fitting(), executing():
            x = with_gaps(table, self._offset, np.float64)
            gaps, filler, training = np.isnan(x), self._filler, self._training
            absent = announced | absent_columns(
                gaps, 1 - training.n_observed / self._n_rows, self._n_rows
            )
            unmeasured = gaps & absent[None] | new_assays(x, filler.limits)
            # Without a shift, it makes no difference why a value is missing.
            doubtful = unmeasured & training.lowered[None]
            values = x + offset_value(self._offset)
            if notes := doubts_about(values, doubtful, announced, training, index):
                warn(" ".join(notes), DataWarning, "new rows")
            if (gappy := gaps.any(axis=1)).any():
                x[gappy] = filled_rows(x[gappy], filler, unmeasured[gappy])
        return self._merged(table, x)

    def _merged(self, table: Table, fills: np.ndarray) -> np.ndarray:
        """The caller's own values, to the bit, with the fills in the gaps."""
        dtype = np.float32 if table.values.dtype == np.float32 else np.float64
        filled = np.array(table.values, dtype)
        np.copyto(filled, fills + offset_value(self._offset), "same_kind", where=np.isnan(filled))
        return filled


def _warn_of_fill(fill: Calibration, count: np.ndarray, table: Table) -> None:
    if (empty := np.flatnonzero(count == 0)).size:
        warn(
            f"{counted(len(empty), 'column')} never observed, and filled with 0: "
            f"{listing(labels(table.names, empty))}. Drop them to silence this.",
            DataWarning,
        )
    if not fill.converged:
        warn(
            "Filling the gaps did not converge, so the fills are approximate. Drop near copies of "
            f"a column, or {for_float64()}.",
            ConvergenceWarning,
        )
