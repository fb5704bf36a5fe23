"""The result of `fit_panel`."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from lpdjax._base.aliases import LabelsLike, MaskLike, NumbersLike, TableLike
from lpdjax._base.wording import counted, listing
from lpdjax._input.frames import as_frame, column_names
from lpdjax._input.tables import read_cells
from lpdjax._results.cv_path import CVPath
from lpdjax._results.path import Path
from lpdjax._results.selection import Stability, top_frequencies


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A few columns, and a model that needs no other.

    Attributes:
        markers: The chosen columns' names, or their positions if they have none. It may be empty.
        covariates: The same for the columns that were kept, unpenalised.
        stability: The selection behind the markers, or None if they were named.
    """

    markers: list[Hashable]
    covariates: list[Hashable]
    stability: Stability | None
    _fit: CVPath  # with no columns, the null model on a placeholder
    _flags: np.ndarray  # its columns, among those that it was chosen from

    @property
    def columns(self) -> list[Hashable]:
        """The markers and the covariates, in the order of X and of the model's coefficients."""
        return list(self._path.names or self._positions.tolist())

    @property
    def model(self) -> CVPath | None:
        """The ridge on `columns` alone, which `save` writes. None if there are no columns."""
        return self._fit if self._positions.size else None

    @property
    def coef(self) -> Array:
        """One for each of `columns`, in the user's units; for a multinomial, a row to a class."""
        return self._fit.coef[..., : len(self._positions)]

    def predict(
        self,
        X_new: TableLike,
        mask_new: MaskLike = None,
        kind: Literal["response", "link", "class", "relative"] = "response",
        offset: NumbersLike | None = None,
        *,
        clip: bool = False,
    ) -> Array:
        """As `CVPath.predict`. With no columns, every row gets the training rows' average.

        A data frame needs only the panel's columns. An array has those, or all of the original's.

        Returns:
            Shape (m,), or a multinomial's (m, K).

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 8))
            >>> y = 2 * X[:, 3] + rng.normal(size=100)
            >>> panel = lpdjax.fit_panel(X, None, y, markers=[3])
            >>> bool((panel.predict(X) == panel.predict(X[:, [3]])).all())
            True
        """
        return self._fit.predict(*self._own_columns(X_new, mask_new), kind, offset, clip=clip)

    def predict_survival(
        self,
        X_new: TableLike,
        times: ArrayLike,
        mask_new: MaskLike = None,
        *,
        offset: NumbersLike | None = None,
        strata: LabelsLike | None = None,
        clip: bool = False,
    ) -> Array:
        """As `CVPath.predict_survival`, on a table as in `predict`.

        Returns:
            Shape (m, T), the chance that each row outlives each time.

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 4))
            >>> y = rng.exponential(np.exp(-X[:, 1])), rng.random(100) < 0.8  # time and event
            >>> panel = lpdjax.fit_panel(X, None, y, markers=[1], family="cox")
            >>> panel.predict_survival(X[:5], times=[0.5, 1]).shape
            (5, 2)
        """
        X_new, mask_new = self._own_columns(X_new, mask_new)
        return self._fit.predict_survival(
            X_new, times, mask_new, offset=offset, strata=strata, clip=clip
        )

    @property
    def _positions(self) -> np.ndarray:
        return np.flatnonzero(self._flags)

    @property
    def _path(self) -> Path:
        return self._fit.path

    def _own_columns(self, X: TableLike, mask: MaskLike) -> tuple[TableLike, MaskLike]:
        frame = as_frame(X)
        if not self._positions.size:
            return np.zeros((np.shape(frame)[0], 1)), None
        if self._path.names is not None and column_names(frame) is not None:
            return X, mask
        table = read_cells(frame, mask, "X_new")
        if table.values.shape[1] == len(self._flags):
            table = table.columns(self._positions)
        return table.values, table.observed

    def __repr__(self) -> str:
        kept = f" and {counted(len(self.covariates), 'covariate')}" if self.covariates else ""
        lines = [f"Panel: {counted(len(self.markers), 'marker')}{kept}"]
        if self.markers:
            lines.append(f"markers:    {listing(self.markers, 20)}")
        elif self.stability is not None:
            frequency = np.array(self.stability.frequency)
            frequency[self._positions] = -1
            count = min(5, len(frequency) - len(self._positions))
            nearest = top_frequencies(frequency, self.stability.names, count)
            lines.append(f"empty:      no marker was stable; the nearest are {nearest}")
        if self.covariates:
            lines.append(f"covariates: {listing(self.covariates, 20)}")
        if self.stability is not None:
            lines.append(f"selection:  {self.stability._settings}")
        return "\n  ".join(lines)


def without_markers(covariates: Sequence[Hashable]) -> str:
    """What the command and the report say of a panel that no marker entered."""
    rest = f"holds only {listing(covariates)}" if covariates else "is empty"
    return f"No marker was stable, so the panel {rest}"
