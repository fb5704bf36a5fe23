"""What a path remembers of its training data, in case it is asked to predict rows with gaps.

Learning to fill costs more than the fit, so it waits for the first such row.
"""

from jax import Array

from lpdjax._fill.calibration import calibrate, filler_for
from lpdjax._fill.filler import Filler
from lpdjax._fit.methods import LPD
from lpdjax._moments.observations import Averaging
from lpdjax._moments.scaling import Columns
from lpdjax._moments.sums import RunningSums
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.record import Record

_SUMS_RIDGE = 0.05  # sums hold no rows on which to choose one


class FillBasis(Record):
    def filler(self, center: Array) -> Filler:
        """`center` is the fit's own, for a column of which the basis holds no value."""
        raise NotImplementedError


class RowBasis(FillBasis):
    x: Array
    weights: Array

    def filler(self, center: Array) -> Filler:
        return _with_center(calibrate(self.x, self.weights).filler, self.x, self.weights, center)


class SumsBasis(FillBasis):
    sums: RunningSums

    def filler(self, center: Array) -> Filler:
        gram = LPD()._predictors(self.sums, Averaging()).gram
        return filler_for(self.sums.predictors(), gram, _SUMS_RIDGE)


class MeanBasis(FillBasis):
    columns: Columns

    def filler(self, center: Array) -> Filler:
        return filler_for(self.columns, None, 0.0)


class LearnedBasis(FillBasis):
    """A filler that is already learned, as a saved model's is."""

    learned: Filler

    def filler(self, center: Array) -> Filler:
        return self.learned


@stage()
def _with_center(filler: Filler, x: Array, weights: Array, center: Array) -> Filler:
    xp = namespace(x)
    seen = xp.any(~xp.isnan(x) & (weights > 0)[:, None], axis=0)
    return filler._replace(
        scaling=filler.scaling._replace(center=xp.where(seen, filler.scaling.center, center))
    )
