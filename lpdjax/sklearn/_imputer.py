"""`ConditionalImputer`."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from lpdjax._base.aliases import NumbersLike, TableLike
from lpdjax._base.doors import for_float64
from lpdjax._base.provenance import design_columns
from lpdjax._base.warning import ConvergenceWarning, DataWarning, warn
from lpdjax._base.wording import counted, labels, listing
from lpdjax._fill.calibration import Calibration
from lpdjax._fit.imputation import Censored, with_calibration
from lpdjax._input.data import Data, read_data
from lpdjax._input.frames import index_of
from lpdjax._input.tables import Table, read_cells
from lpdjax._input.values import offset_value, with_gaps
from lpdjax._results.new_rows import filled_rows
from lpdjax._running.executor import executing
from lpdjax.sklearn._base import GapAwareEstimator, check_some_weight, read_weights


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
            filled[unused] = self._fill_new(data.x._replace(used=None).take(unused))
        return filled

    def transform(self, X: TableLike) -> np.ndarray:
        """Fill new rows.

        Returns:
            Shape (m, p), with no gap.
        """
        check_is_fitted(self)
        return self._fill_new(read_cells(self._read_x(X, reset=False), None, "X"))

    def _learn(self, X: TableLike, sample_weight: NumbersLike | None) -> tuple[Data, np.ndarray]:
        self._forget()
        self._filler = None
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
            with executing(data.given, None, (n, p)):
                rows = data.rows(terms)
                covariates = np.array(design_columns(terms.recipe, terms.names) or [False] * p)
                rows = method._learn(with_calibration(rows), covariates)
                fill: Calibration = jax.device_get(method._fill(rows))
                fills = np.asarray(fill.lowered_rows(rows.x))
            _warn_of_fill(fill, np.isnan(rows.x)[data.weights > 0], data.x)
        self._filler, self._offset = fill.filler, terms.offset
        return data, fills

    def _fill_new(self, table: Table) -> np.ndarray:
        with self._fitting(), executing(table.values):
            x = with_gaps(table, self._offset, np.float64)
            if (gappy := np.isnan(x).any(axis=1)).any():
                x[gappy] = filled_rows(x[gappy], self._filler)
        return self._merged(table, x)

    def _merged(self, table: Table, fills: np.ndarray) -> np.ndarray:
        """The caller's own values, to the bit, with the fills in the gaps."""
        dtype = np.float32 if table.values.dtype == np.float32 else np.float64
        filled = np.array(table.values, dtype)
        np.copyto(filled, fills + offset_value(self._offset), "same_kind", where=np.isnan(filled))
        return filled


def _warn_of_fill(fill: Calibration, gaps: np.ndarray, table: Table) -> None:
    if (empty := np.flatnonzero(gaps.all(axis=0))).size:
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
