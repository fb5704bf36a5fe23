"""Rate and hazard ratios: the response's model on the covariates, and then with each column."""

from typing import Any, NamedTuple

import numpy as np

from lpdjax._associate.cells import block_sums, ratio
from lpdjax._associate.elimination import generalised_inverse
from lpdjax._running.jobs import batches_of
from lpdjax._solve.families.family import Family, Outcome

_CELLS = 2**16
_MOST_STEPS = 200
_PERFECT = 1e-5  # of the residuals' expected squares: the covariates have left nothing
_VAGUE = 0.01  # a precision which keeps finite the coefficient of a column that separates


class NullModel(NamedTuple):
    """Of counts or survival times, with the rows in the order of their strata."""

    family: Family
    outcome: Any  # prepared
    covariates: np.ndarray  # (c, n), standardised
    weights: np.ndarray
    strata: np.ndarray  # sorted codes from 0
    eta: np.ndarray

    def residuals(self) -> np.ndarray:
        """Observed less expected: for survival times, the martingale residuals."""
        eta: Any = self.eta[None, None]
        slopes, curvatures = map(np.asarray, self.family._derivatives(eta, self.outcome, True))
        perfect = np.sum(slopes**2 / self.weights) < _PERFECT * curvatures.sum()
        return -slopes[0, 0] / self.weights * (not perfect)

    def slopes(self, columns: np.ndarray) -> np.ndarray:
        """The coefficient of each of the columns, shape (p, n), when it is added alone."""
        sd = np.sqrt(np.mean(columns**2, axis=1))
        size = max(1, _CELLS // (columns.shape[1] * (1 + len(self.covariates))))
        slopes = np.zeros(len(columns))
        for batch in batches_of(np.flatnonzero(sd), size):
            shared = np.broadcast_to(self.covariates, (len(batch), *self.covariates.shape))
            designs = np.concatenate([shared, (columns[batch] / sd[batch, None])[:, None]], axis=1)
            slopes[batch] = self._fitted(designs, tolerance=3e-3)[0][:, -1] / sd[batch]
        return slopes

    def _fitted(self, designs: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method for each design (d, n), until a step is that share of the whole way."""
        coef, eta = np.zeros(designs.shape[:2]), np.tile(self.eta, (len(designs), 1))
        moving = np.arange(len(designs))
        for count in range(_MOST_STEPS):
            at: Any = eta[moving if count else moving[:1], None]  # all start alike
            slopes, curvatures = map(np.asarray, self.family._derivatives(at, self.outcome, True))
            # Cox's Hessian has no simple form, but this diagonal one lies a little above it.
            design, total = designs[moving], block_sums(curvatures, self.strata)
            means = ratio(block_sums(design * curvatures, self.strata), total)
            design = design - (means[:, :, self.strata] if self.strata[-1] else means)
            hessian = (design * curvatures) @ design.swapaxes(1, 2) + _VAGUE * np.eye(
                len(design[0])
            )
            gradient = design @ slopes.swapaxes(1, 2) + _VAGUE * coef[moving, :, None]
            step = -(generalised_inverse(hessian) @ gradient).swapaxes(1, 2)
            intercept = -ratio(slopes.sum(axis=2), total.sum(axis=2))
            change = step @ design + intercept[:, None]
            # Curvature changes by at most exp(reach) along a step, so this is safe (Bach 2010).
            reach = np.abs(change).max(axis=2)
            safe = np.minimum(1, ratio(1 + np.log(np.maximum(reach, 1)), reach))
            coef[moving] += safe * step[:, 0]
            eta[moving] += safe * change[:, 0]
            way = np.abs(eta[moving] - self.eta).max(axis=1)
            if not (moving := moving[reach[:, 0] > tolerance * way + 1e-12]).size:
                break
        return coef, eta


def null_model(
    family: Family, outcome: Outcome, covariates: np.ndarray, strata: np.ndarray | None
) -> NullModel:
    weights = np.asarray(outcome.weights)
    eta: Any = np.zeros(len(weights)) if outcome.offset is None else outcome.offset[:, 0]
    prepared = family._prepare(outcome)
    if family._has_intercept:
        eta = eta + family._intercept(eta[None, None], prepared)[0, 0]
    strata = np.zeros(len(weights), int) if strata is None else strata
    start = NullModel(family, prepared, covariates, weights, strata, eta)
    return start._replace(eta=start._fitted(covariates[None], tolerance=1e-10)[1][0])
