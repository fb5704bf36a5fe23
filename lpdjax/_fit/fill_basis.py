"""What a path remembers of its training data, in case it is asked to predict rows with gaps.

Learning to fill can cost more than the fit, so it may wait for the first such row.
"""

from abc import ABC, abstractmethod

import numpy as np
from jax import Array

from lpdjax._fill.calibration import calibrate, filler_for, mean_filler
from lpdjax._fill.filler import Filler
from lpdjax._moments.gram import ShrunkGram
from lpdjax._moments.observations import Averaging
from lpdjax._moments.sums import RunningSums
from lpdjax._repair.lpd import shrink
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import stage
from lpdjax._running.record import Record
from lpdjax._running.tracing import is_traced

_SUMS_RIDGE = 0.05  # sums hold no rows on which to choose one


class FillBasis(Record, ABC):
    @abstractmethod
    def filler(self, center: Array) -> Filler:
        """`center` is the fit's own, for a column of which the basis holds no value."""

    @abstractmethod
    def ranges(self) -> Filler:
        """A filler that has the columns' scales and ranges, and costs no learning."""

    @property
    def is_smooth(self) -> bool:
        """Whether the fill has a derivative in the training rows, as a learned one has not."""
        return False


class RowBasis(FillBasis):
    x: Array
    weights: Array

    def filler(self, center: Array) -> Filler:
        return _with_center(calibrate(self.x, self.weights).filler, self.x, self.weights, center)

    def ranges(self) -> Filler:
        return mean_filler(self.x, self.weights)


class SumsBasis(FillBasis):
    sums: RunningSums

    def filler(self, center: Array) -> Filler:
        moments = self.sums.covariance(Averaging())
        live, definite = moments.scaling.live, moments.semidefinite
        shrinkage = shrink(
            moments.gram, live, definite, norm="spectral", eps=None, mu=None, mu_factor=1.0
        )
        gram = ShrunkGram(moments.gram, shrinkage.alpha, shrinkage.ridge)
        return filler_for(self.sums.predictors(), gram, _SUMS_RIDGE)

    def ranges(self) -> Filler:
        return filler_for(self.sums.predictors(), None, 0.0)


class LearnedBasis(FillBasis):
    """A filler that is already learned, as a saved model's is."""

    learned: Filler

    def filler(self, center: Array) -> Filler:
        return self.learned

    def ranges(self) -> Filler:
        return self.learned

    @property
    def is_smooth(self) -> bool:
        return self.learned.covariance is None


def remembered_rows(weights: Array, p: int, y: Array | None = None) -> slice | np.ndarray:
    """Enough rows to learn the covariance from, evenly spread over those in use.

    They are spread over the ranks of `y`, (n, q), so that only its ties go by the rows' order.
    """
    n, enough = len(weights), max(2048, 4 * p)
    if n <= enough:
        return slice(0, n)
    if is_traced(weights):
        return np.arange(enough) * n // enough
    ranking = () if y is None or is_traced(y) else (np.nansum(y, axis=1),)
    order = np.lexsort((*ranking, weights == 0))
    return order[np.arange(enough) * max(enough, int(np.count_nonzero(weights))) // enough]


@stage()
def _with_center(filler: Filler, x: Array, weights: Array, center: Array) -> Filler:
    xp = namespace(x)
    seen = xp.any(~xp.isnan(x) & (weights > 0)[:, None], axis=0)
    return filler._replace(
        scaling=filler.scaling._replace(center=xp.where(seen, filler.scaling.center, center))
    )
