"""The ways from data with gaps to a positive semidefinite Gram matrix."""

from typing import Any, ClassVar

from jax import Array

from lpdjax._fill.calibration import Calibration, calibrate
from lpdjax._moments.gram import Gram, ShrunkGram
from lpdjax._moments.observations import Averaging, Covariance, Observations
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling, describe, scaling_for
from lpdjax._repair.lpd import NORMS, Shrinkage, no_shrinkage, shrink
from lpdjax._running.checks import check_choice, check_positive, check_range
from lpdjax._running.executor import stage
from lpdjax._running.record import Record, static

# A matrix that is only scored needs its eigenvalue to eps, not to a tenth of it.
_SCORING_SLACK = 10.0


class Predictors(Record):
    """The predictors' side of a fit, which the responses that use the same rows share."""

    observations: Observations
    averaging: Averaging
    gram: Gram
    scaling: Scaling
    shrinkage: Shrinkage


class Method(Record):
    """A way to deal with the gaps."""

    n_matrices: ClassVar[float] = 1.5  # p x p matrices alive at once, for the memory budget
    can_factor: ClassVar[bool] = True  # works on a wide Gram matrix without forming it

    def _averaging(self, averaging: Averaging) -> Averaging:
        return averaging

    def _predictors(self, observations: Observations, averaging: Averaging) -> Predictors:
        raise NotImplementedError


class Repair(Method):
    """A method that corrects the moments for the gaps, then repairs the Gram matrix."""

    def _repair(
        self, covariance: Covariance, observations: Observations, held_out: bool
    ) -> tuple[Gram, Shrinkage]:
        raise NotImplementedError

    def _predictors(self, observations: Observations, averaging: Averaging) -> Predictors:
        averaging = self._averaging(averaging)
        covariance = observations.covariance(averaging)
        gram, shrinkage = self._repair(covariance, observations, held_out=False)
        return Predictors(observations, averaging, gram, covariance.scaling, shrinkage)

    def _held_out(self, rows: Rows, training: Predictors) -> tuple[Gram, Shrinkage]:
        """The repaired Gram matrix of held-out rows, in the training rows' units."""
        covariance = rows.covariance(training.averaging, training.scaling)
        return self._repair(covariance, rows, held_out=True)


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


class Imputation(Method):
    """A method that fills the gaps, then fits the ordinary lasso."""

    def _averaging(self, averaging: Averaging) -> Averaging:
        # Complete rows are trivially independent, so a wide Gram matrix is never formed.
        return averaging._replace(independent=True, probabilities=None)

    def _filled_predictors(
        self, filled: Observations, averaging: Averaging, covariance: Covariance
    ) -> Predictors:
        untouched = _no_shrinkage(covariance.scaling.scale)
        return Predictors(filled, averaging, covariance.gram, covariance.scaling, untouched)


class Mean(Imputation):
    """Fill each gap with its column's mean: the naive lasso.

    Its `predict` fills with the training means too. With `missing_y="ipw"` the missing
    responses are filled as well, as in the paper.
    """

    def _predictors(self, observations: Observations, averaging: Averaging) -> Predictors:
        filled, averaging = observations.mean_filled(), self._averaging(averaging)
        return self._filled_predictors(filled, averaging, filled.covariance(averaging))


class Calibrated(Imputation):
    """Regression calibration: fill each gap with its expected value given the rest of its row.

    The covariance behind a row's fill is estimated without that row's fold, and the response
    plays no part in it.
    """

    n_matrices: ClassVar[float] = 8

    def _predictors(
        self,
        observations: Observations,
        averaging: Averaging,
        calibration: Calibration | None = None,
    ) -> Predictors:
        if not isinstance(observations, Rows):
            raise ValueError("Calibrated() fills rows, which sums no longer hold. Use fit_path.")
        calibration = calibration or calibrate(observations.x, observations.weights)
        filled, averaging = observations._replace(x=calibration.x), self._averaging(averaging)
        scaling = _observed_scaling(filled, calibration.filler.scaling, averaging)
        predictors = self._filled_predictors(
            filled, averaging, filled.covariance(averaging, scaling)
        )
        return predictors._replace(
            shrinkage=predictors.shrinkage._replace(converged=calibration.converged)
        )


@stage()
def _observed_scaling(filled: Rows, observed: Scaling, averaging: Averaging) -> Scaling:
    """Fills vary less than data. On their scale, a rare column would get a huge coefficient."""
    own = scaling_for(describe(filled.x, filled.weights), averaging.center, averaging.standardize)
    return own._replace(scale=observed.scale) if averaging.standardize else own


@stage()
def _no_shrinkage(like: Array) -> Shrinkage:
    return no_shrinkage(like)
