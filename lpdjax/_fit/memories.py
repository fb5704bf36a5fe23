"""What a path remembers of its training data, in case it is asked to predict rows with gaps.

Learning to fill costs more than the fit, so it waits for the first such row.
"""

import jax.numpy as jnp
from jax import Array

from lpdjax._base.record import Record
from lpdjax._base.stage import stage
from lpdjax._fit.calibration import calibrate, filler_for
from lpdjax._fit.fill import Filler
from lpdjax._fit.methods import LPD
from lpdjax._moments.scaling import Columns
from lpdjax._moments.source import Estimator
from lpdjax._moments.sums import RunningSums

_SUMS_RIDGE = 0.05  # sums hold no rows on which to choose one


class Memory(Record):
    def filler(self, center: Array) -> Filler:
        """`center` is the fit's own, for a column of which the memory holds no value."""
        raise NotImplementedError


class RowMemory(Memory):
    x: Array
    weights: Array

    def filler(self, center: Array) -> Filler:
        return _with_center(calibrate(self.x, self.weights).filler, self.x, self.weights, center)


class SumsMemory(Memory):
    sums: RunningSums

    def filler(self, center: Array) -> Filler:
        gram = LPD()._design(self.sums, Estimator()).gram
        return filler_for(self.sums.predictors(), gram, _SUMS_RIDGE)


class MeanMemory(Memory):
    columns: Columns

    def filler(self, center: Array) -> Filler:
        return filler_for(self.columns, None, 0.0)


class LearnedMemory(Memory):
    """A filler that is already learned, as a saved model's is."""

    learned: Filler

    def filler(self, center: Array) -> Filler:
        return self.learned


@stage()
def _with_center(filler: Filler, x: Array, weights: Array, center: Array) -> Filler:
    seen = jnp.any(~jnp.isnan(x) & (weights > 0)[:, None], axis=0)
    return filler._replace(
        scaling=filler.scaling._replace(center=jnp.where(seen, filler.scaling.center, center))
    )
