"""The ways from data with gaps to a convex loss, and the paper's own."""

from typing import Any, ClassVar

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram, ShrunkGram
from lpdjax._moments.observations import Averaging, Covariance, Observations
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling
from lpdjax._options.checks import check_choice, check_positive, check_range
from lpdjax._repair.lpd import NORMS, Shrinkage, shrink
from lpdjax._running.arrays import cast_floats
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch

# A matrix that is only scored needs its eigenvalue to eps, not to a tenth of it.
_SCORING_SLACK = 10.0


class Predictors(Record):
    """The predictors' side of a fit, which the responses that use the same rows share."""

    observations: Observations
    averaging: Averaging
    gram: Gram | None  # None for a family that works on the rows
    scaling: Scaling
    shrinkage: Shrinkage
    lowering: Array  # (p,): how far the method moves a fill down, as in `Filler`


class Method(Record):
    """A way to deal with the gaps."""

    n_matrices: ClassVar[float] = 1.5  # p x p matrices alive at once, for the memory budget
    can_factor: ClassVar[bool] = True  # works on a wide Gram matrix without forming it

    def _averaging(self, averaging: Averaging) -> Averaging:
        return averaging

    def _learn(self, rows: Rows) -> Rows:
        """The rows, with whatever the method learns once for a whole call."""
        return rows

    def _resampled(self, rows: Rows) -> Rows:
        """The rows of a fold or a replicate, given with its weights."""
        return rows

    def _response(self, y: Array, weights: Array) -> Array:
        """The response to fit, when the rows that lack one are kept."""
        return y

    def _predictors(
        self, observations: Observations, averaging: Averaging, quadratic: bool = True
    ) -> Predictors:
        raise NotImplementedError

    def _widened(self, predictors: Predictors) -> Predictors:
        """The same, with the Gram matrix formed again in float64."""
        raise NotImplementedError


class Repair(Method):
    """A method that corrects the moments for the gaps, then repairs the Gram matrix."""

    def _repair(
        self, covariance: Covariance, observations: Observations, held_out: bool
    ) -> tuple[Gram, Shrinkage]:
        raise NotImplementedError

    def _predictors(
        self, observations: Observations, averaging: Averaging, quadratic: bool = True
    ) -> Predictors:
        if isinstance(observations, Rows):
            observations = observations._replace(calibration=None)
        averaging = self._averaging(averaging)
        covariance = observations.covariance(averaging)
        gram, shrinkage = self._repair(covariance, observations, held_out=False)
        scaling = covariance.scaling
        return Predictors(observations, averaging, gram, scaling, shrinkage, no_lowering(scaling))

    def _widened(self, predictors: Predictors) -> Predictors:
        given = fetch((predictors.observations, predictors.averaging))
        return self._predictors(*cast_floats(given, np.float64))

    def _held_out(self, rows: Rows, training: Predictors) -> tuple[Gram, Shrinkage]:
        """The repaired Gram matrix of held-out rows, in the training rows' units."""
        covariance = rows.covariance(training.averaging, training.scaling)
        return self._repair(covariance, rows, held_out=True)


def no_lowering(scaling: Scaling) -> Any:
    return np.zeros(scaling.scale.shape, scaling.scale.dtype)


class LPD(Repair):
    """The linear shrink of Park, Lee, Yen, Long and Lim; the default.

    Attributes:
        norm: The norm in which the repair stays nearest to the Gram matrix: "spectral",
            "frobenius", "inf" or "max".
        eps: The smallest eigenvalue after the repair. By default 0.01 of the mean diagonal,
            or the size of the negative eigenvalue if that is less.
        mu: The scale of the identity to shrink toward, in place of the norm's own.
        mu_factor: Multiplies the norm's mu.
        min_prob: A floor, from 0 to 1, on the probability that a pair is observed. It
            trades a little bias for a much lighter shrink.
    """

    norm: str = static(default="spectral")
    eps: Any = None
    mu: Any = None
    mu_factor: Any = 1.0
    min_prob: Any = None

    def __post_init__(self) -> None:
        check_choice("norm", self.norm, NORMS)
        for name in ("eps", "mu", "mu_factor"):
            check_positive(name, getattr(self, name))
        check_range("min_prob", self.min_prob, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")

    def _averaging(self, averaging: Averaging) -> Averaging:
        return averaging._replace(min_prob=self.min_prob)

    def _repair(
        self, covariance: Covariance, observations: Observations, held_out: bool
    ) -> tuple[Gram, Shrinkage]:
        shrinkage = shrink(
            covariance.gram,
            covariance.scaling.live,
            covariance.semidefinite,
            norm=self.norm,
            eps=self.eps,
            mu=self.mu,
            mu_factor=self.mu_factor,
            slack=_SCORING_SLACK if held_out else 1.0,
        )
        return ShrunkGram(covariance.gram, shrinkage.alpha, shrinkage.ridge), shrinkage
