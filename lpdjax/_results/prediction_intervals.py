"""Prediction intervals for a numeric response, from the errors of its cross-validation.

A row's error has the variance s^2 + v, where v is what its own gaps leave in the prediction.
The held-out errors, each over its own standard deviation, give the conformal quantile.
"""

from collections.abc import Callable

import numpy as np
from jax import Array

from lpdjax._base.warning import DataWarning, warn
from lpdjax._fill.filler import Filler
from lpdjax._resample.folds import FoldErrors
from lpdjax._results.new_rows import filled_rows, gap_variances
from lpdjax._running.record import Record, static

_LEAST_NOISE = 0.1  # of the mean squared error; v is an estimate, and can exceed the whole


class ErrorScale(Record):
    """All that intervals need of one response's held-out rows. A saved file holds it."""

    noise: Array  # s, the standard deviation of a complete row's error
    scores: Array  # (m,), increasing: |error| / sqrt(s^2 + v)
    shares: Array  # (m,): the share of the weight at or below each score
    n_rows: Array  # the effective number of distinct rows, or of groups
    grouped: bool = static(default=False)

    def half_widths(self, variances: np.ndarray, level: float) -> np.ndarray:
        n = float(self.n_rows)
        if level * (n + 1) > n * (1 + 1e-6):
            lack = (
                f"An interval at level={level:g} needs at least {level / (1 - level):.0f} held-out "
                f"{'groups' if self.grouped else 'rows'}, and this model had {n:.0f}."
            )
            if not self.grouped:
                raise ValueError(f"{lack} Lower the level.")
            warn(
                f"{lack} These span the largest held-out error, and can be relied on for only "
                f"{n / (n + 1):.0%} of a new group's rows. Lower the level.",
                DataWarning,
            )
        at = np.searchsorted(self.shares, level * (n + 1) / n - 1e-6)
        score = float(self.scores[min(at, len(self.scores) - 1)])
        return score * np.sqrt(float(self.noise) ** 2 + variances)


class HeldOutErrors(Record):
    """The errors at the chosen lambda. Scaling them costs a solve, so it waits to be asked for."""

    errors: FoldErrors  # over the folds, then their rows
    gaps: Array  # (n, p), of the rows that `errors.rows` counts
    # Those rows, after a corrected score: it fills nothing, so its errors are of unfilled rows.
    x: Array | None
    groups: Array | None = None  # (n,)

    def scale(
        self, coef: np.ndarray, center: np.ndarray, filler: Callable[[], Filler]
    ) -> ErrorScale:
        """`filler` is called only if a held-out row lacks a column that the model uses."""
        rows, coef = np.ravel(self.errors.rows), np.asarray(coef, float)
        errors, weights = (
            np.ravel(each).astype(float) for each in (self.errors.values, self.errors.weights)
        )
        gaps = np.asarray(self.gaps) & (np.bincount(rows, weights, len(self.gaps)) > 0)[:, None]
        units, variances = rows, np.zeros(len(rows))
        if self.groups is not None:
            # A group weighs the mean of its rows, however many they are (Dunn et al. 2023).
            units, distinct = np.asarray(self.groups)[rows], np.unique(rows[weights > 0])
            sizes = np.bincount(np.asarray(self.groups)[distinct], minlength=units.max() + 1)
            weights = weights / np.maximum(sizes[units], 1)
        if gaps[:, coef != 0].any():
            variances = gap_variances(gaps, coef, filler())[rows]
            if self.x is not None:
                filled = filled_rows(np.where(gaps, np.nan, np.nan_to_num(self.x)), filler())
                errors = errors - (np.where(gaps, filled - center, 0) @ coef)[rows]
        with np.errstate(all="ignore"):  # a fit that failed has NaN here, and has said so
            shares = weights / weights.sum()
            square = shares @ errors**2
            noise = np.maximum(square - shares @ variances, _LEAST_NOISE * square)
            scores = np.where(errors * weights == 0, 0, np.abs(errors) / np.sqrt(noise + variances))
        order, n_rows = np.argsort(scores), 1 / np.sum(np.bincount(units, shares) ** 2)
        sorted_errors = scores[order], np.cumsum(shares[order])
        return ErrorScale(np.sqrt(noise), *sorted_errors, n_rows, self.groups is not None)  # type: ignore[arg-type]
