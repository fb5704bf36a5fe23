"""The standardised rows and their moments, and each row's influence on those."""

import numpy as np
from jax import Array

from lpdjax._fit.methods import LPD
from lpdjax._infer.flags import FEWEST_ROWS
from lpdjax._moments.gram import Gram
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling, describe, scaling_for
from lpdjax._repair.lpd import Shrinkage
from lpdjax._running.arrays import by_segment, namespace, take
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record


class StandardisedSample(Record):
    """The columns and y, centred and scaled, with 0 wherever they are not read."""

    z: Array  # (n, p)
    observed: Array  # (n, p): 1 or 0
    y: Array  # (n,)
    weights: Array  # (n,), adding up to 1
    groups: Array | None  # (n,), each below n
    shares: Array  # (p,): of the weight, in which each column is observed
    spread: Array  # (p,): each column's standard deviation, 1 unless it is seldom seen
    rho: Array
    scaling: Scaling
    y_scale: Array

    @property
    def n_effective(self) -> Array:
        """The number of equal rows that would tell as much (Kish)."""
        return 1 / matmul(self.weights, self.weights)

    def gap_noise(self, flags: Array) -> Array:
        """About half the spectral norm of the error that the gaps put in a block of A."""
        xp, variance = namespace(self.z), self.spread**2
        gaps = matmul(self.weights, 1 - self.observed)  # exactly 0 on complete data
        added = mean_of(divide(variance, self.shares) * gaps, flags)
        excess = added * (added + 2 * mean_of(variance, flags))
        return xp.sqrt(xp.sum(flags, dtype=excess.dtype) * excess / self.n_effective)

    def by_group(self, values: Array) -> Array:
        """The sums, along the first axis, over the rows that are not independent of each other."""
        if self.groups is None:
            return values
        return by_segment("sum", values, self.groups, len(self.groups))


class Grams(Record):
    unbiased: Gram  # for every estimate
    definite: Gram  # only to steer the lassos
    shrinkage: Shrinkage


def sample_of(rows: Rows, groups: Array | None) -> tuple[StandardisedSample, Grams]:
    """From rows with one response, and weight 0 where it is missing."""
    sample = _standardised(rows, groups)
    covariance = rows.covariance(Averaging(), sample.scaling)
    definite, shrinkage = LPD()._repair(covariance, rows, held_out=False)
    return sample, Grams(covariance.gram, definite, shrinkage)


@stage()
def _standardised(rows: Rows, groups: Array | None) -> StandardisedSample:
    xp, used = namespace(rows.x), rows.weights > 0
    # Under jit nothing can be raised: NaN takes a negative weight to the status.
    weights = xp.where(xp.all(rows.weights >= 0), rows.weights / xp.sum(rows.weights), np.nan)
    seen = ~xp.isnan(rows.x) & used[:, None]
    scaling, y_scaling = (
        scaling_for(describe(v, rows.weights), True, True) for v in (rows.x, rows.y)
    )
    live = scaling.live & (xp.sum(seen, axis=0, dtype=np.int32) >= FEWEST_ROWS)
    observed = seen.astype(weights.dtype)
    shares = matmul(weights, observed)
    # A column that is seen less than most is scaled down, so that every moment is about as noisy.
    # It then neither enters a lasso by chance nor makes the shrink heavy.
    spread = xp.where(live, xp.sqrt(xp.minimum(shares / mean_of(shares, live), 1)), 1)
    scaling = scaling._replace(scale=scaling.scale / spread, live=live)
    z, y = scaling.apply(rows.x, used), y_scaling.apply(rows.y, used)[:, 0]
    rho = divide(matmul(weights * y, z), shares)
    return StandardisedSample(
        z, observed, y, weights, groups, shares, spread, rho, scaling, y_scaling.scale[0]
    )


def mean_of(values: Array, flags: Array) -> Array:
    xp = namespace(values)
    return divide(xp.sum(xp.where(flags, values, 0)), xp.sum(flags, dtype=values.dtype))


def influence(sample: StandardisedSample, support: Array, coef: Array, gram_rows: Array) -> Array:
    """Shape (n, p): each row's part in the error of `rho - A b`, before its weight.

    b is `coef` on the `support`, whose rows of A are `gram_rows`. Every moment is a mean over its
    own rows, so beside the residual this carries the noise of the gaps, which grows with b.
    """
    z, observed = take(sample.z, support, axis=1), take(sample.observed, support, axis=1)
    pair_shares = matmul(observed.T * sample.weights[None], sample.observed)
    per_pair = divide(coef[:, None], pair_shares)
    per_column = divide(namespace(z).ones_like(sample.shares), sample.shares)
    residuals = sample.y[:, None] * per_column[None] - matmul(z, per_pair)
    expected = (sample.rho * per_column)[None] - matmul(observed, per_pair * gram_rows)
    return sample.z * residuals - sample.observed * expected
