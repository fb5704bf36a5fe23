"""The ways from data with gaps to a positive semidefinite Gram matrix."""

from typing import Any, ClassVar

from jax import Array

from lpdjax._base.checks import check_choice, check_positive, check_range
from lpdjax._base.record import Record, static
from lpdjax._base.stage import stage
from lpdjax._fit.calibration import Calibration, calibrate
from lpdjax._moments.gram import Gram, ShrunkGram
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling, describe, scaling_for
from lpdjax._moments.source import Covariance, Estimator, Source
from lpdjax._repair.lpd import NORMS, Shrinkage, no_shrinkage, shrink

# A matrix that is only scored needs its eigenvalue to eps, not to a tenth of it.
_SCORING_SLACK = 10.0


class Design(Record):
    """The predictors' side of a fit, which the responses that use the same rows share."""

    source: Source
    estimator: Estimator
    gram: Gram
    scaling: Scaling
    shrinkage: Shrinkage


class Method(Record):
    """A way to deal with the gaps."""

    n_matrices: ClassVar[float] = 1.5  # p x p matrices alive at once, for the memory budget
    can_factor: ClassVar[bool] = True  # works on a wide Gram matrix without forming it

    def _estimator(self, estimator: Estimator) -> Estimator:
        return estimator

    def _design(self, source: Source, estimator: Estimator) -> Design:
        raise NotImplementedError


class Repair(Method):
    """A method that corrects the moments for the gaps, then repairs the Gram matrix."""

    def _repair(
        self, covariance: Covariance, source: Source, held_out: bool
    ) -> tuple[Gram, Shrinkage]:
        raise NotImplementedError

    def _design(self, source: Source, estimator: Estimator) -> Design:
        estimator = self._estimator(estimator)
        covariance = source.covariance(estimator)
        gram, shrinkage = self._repair(covariance, source, held_out=False)
        return Design(source, estimator, gram, covariance.scaling, shrinkage)

    def _held_out(self, rows: Rows, training: Design) -> tuple[Gram, Shrinkage]:
        """The repaired Gram matrix of held-out rows, in the training rows' units."""
        covariance = rows.covariance(training.estimator, training.scaling)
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

    def _estimator(self, estimator: Estimator) -> Estimator:
        return estimator._replace(min_prob=self.min_prob)

    def _repair(
        self, covariance: Covariance, source: Source, held_out: bool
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

    def _estimator(self, estimator: Estimator) -> Estimator:
        # Complete rows are trivially independent, so a wide Gram matrix is never formed.
        return estimator._replace(independent=True, probabilities=None)

    def _filled_design(
        self, filled: Source, estimator: Estimator, covariance: Covariance
    ) -> Design:
        untouched = _no_shrinkage(covariance.scaling.scale)
        return Design(filled, estimator, covariance.gram, covariance.scaling, untouched)


class Mean(Imputation):
    """Fill each gap with its column's mean: the naive lasso.

    Its `predict` fills with the training means too. With `missing_y="ipw"` the missing
    responses are filled as well, as in the paper.
    """

    def _design(self, source: Source, estimator: Estimator) -> Design:
        filled, estimator = source.mean_filled(), self._estimator(estimator)
        return self._filled_design(filled, estimator, filled.covariance(estimator))


class Calibrated(Imputation):
    """Regression calibration: fill each gap with its expected value given the rest of its row.

    The covariance behind a row's fill is estimated without that row's fold, and the response
    plays no part in it.
    """

    n_matrices: ClassVar[float] = 8

    def _design(
        self, source: Source, estimator: Estimator, calibration: Calibration | None = None
    ) -> Design:
        if not isinstance(source, Rows):
            raise ValueError("Calibrated() fills rows, which sums no longer hold. Use fit_path.")
        calibration = calibration or calibrate(source.x, source.weights)
        filled, estimator = source._replace(x=calibration.x), self._estimator(estimator)
        scaling = _observed_scaling(filled, calibration.filler.scaling, estimator)
        design = self._filled_design(filled, estimator, filled.covariance(estimator, scaling))
        return design._replace(shrinkage=design.shrinkage._replace(converged=calibration.converged))


@stage()
def _observed_scaling(filled: Rows, observed: Scaling, estimator: Estimator) -> Scaling:
    """Fills vary less than data. On their scale, a rare column would get a huge coefficient."""
    own = scaling_for(describe(filled.x, filled.weights), estimator.center, estimator.standardize)
    return own._replace(scale=observed.scale) if estimator.standardize else own


@stage()
def _no_shrinkage(like: Array) -> Shrinkage:
    return no_shrinkage(like)
