"""The ways from data with gaps to a convex loss, and the paper's own.

A method owns all that differs between methods: what it learns, its training rows, its fill of
other rows, whether it can work from sums, and its part in `method="auto"`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from lpdjax._fill.calibration import Calibration, calibrate
from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import FillBasis, LearnedBasis, RowBasis, SumsBasis, remembered_rows
from lpdjax._moments.gram import Gram, ShrunkGram
from lpdjax._moments.observations import Averaging, Covariance, Observations
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling
from lpdjax._moments.sums import RunningSums
from lpdjax._options.checks import check_choice, check_positive, check_range
from lpdjax._repair.lpd import NORMS, Shrinkage, is_heavy, shrink
from lpdjax._running.arrays import cast_floats, index_leaves
from lpdjax._running.executor import on_host, stage
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch

# A matrix that is only scored needs its eigenvalue to eps, not to a tenth of it.
_SCORING_SLACK = 10.0
# A wide, shrunk fit can hold most of the columns, and stall in float32 at a high price a step.
_WIDE_SCREENING_STEPS = 800
_SPARSEST = 128  # columns


class Predictors(Record):
    """The predictors' side of a fit, which the responses that use the same rows share."""

    observations: Observations
    averaging: Averaging
    gram: Gram | None  # None for a family that works on the rows
    scaling: Scaling
    shrinkage: Shrinkage
    lowering: Array  # (p,): how far the method moves a fill down, as in `Filler`


class Contest(NamedTuple):
    """What a method knows when `auto` asks whether to try it."""

    rows: Rows  # with weight on those that any response uses
    averaging: Averaging
    few_gaps: bool  # every column is known to be nearly complete
    heavy: Array | None  # (q,): whether LPD's shrink is, if that is already known


class Method(Record, ABC):
    """A way to deal with the gaps. A new one subclasses `Repair` or `Imputation`."""

    n_matrices: ClassVar[float] = 1.5  # p x p matrices alive at once, for the memory budget
    can_factor: ClassVar[bool] = True  # works on a wide Gram matrix without forming it
    works_from_sums: ClassVar[bool] = False
    # It then serves least squares alone, and its held-out rows have a corrected score.
    corrects_moments: ClassVar[bool] = False
    enters_in_turn: ClassVar[bool] = False  # in `auto`, only if the last of its type was kept

    # Learning

    def _learn(self, rows: Rows, covariates: Array | None = None) -> Rows:
        """The rows, with what the method learns once for a whole call, unless they hold it.

        `covariates` flags the columns that describe a sample, and so are no measurements.
        """
        return rows

    def _resampled(self, rows: Rows) -> Rows:
        """The rows of a fold or a replicate, given with its weights."""
        return rows

    # Training

    def _averaging(self, averaging: Averaging) -> Averaging:
        return averaging

    def _response(self, y: Array, weights: Array) -> Array:
        """The response to fit, when the rows that lack one are kept."""
        return y

    @abstractmethod
    def _predictors(
        self, observations: Observations, averaging: Averaging, quadratic: bool = True
    ) -> Predictors:
        """What the solver is given: the repaired moments, or the filled rows."""

    @abstractmethod
    def _widened(self, predictors: Predictors) -> Predictors:
        """The same, with the Gram matrix formed again in float64."""

    def _held_out(self, rows: Rows, training: Predictors) -> tuple[Gram, Shrinkage]:
        """For a corrected score: the Gram matrix of held-out rows, in the training rows' units."""
        raise ValueError(f"{type(self).__name__}() fills rows, which leaves nothing to correct.")

    # Filling

    @abstractmethod
    def _filler(self, rows: Rows) -> Filler:
        """How to fill a row, learned from those of positive weight. It is what a file stores."""

    def _fill(self, rows: Rows) -> Calibration:
        """The filler, and the rows behind it, filled."""
        filler = self._filler(rows)
        return Calibration(filler, *filler.expected(rows.x))

    def _fill_held_out(self, training: Rows, x: Array, index: Array) -> tuple[Array, Array]:
        """A fold's held-out rows `x`, at `index` in the table, filled; and whether it converged."""
        return self._filler(training).fill(x)

    def _basis(self, rows: Rows, weights: Array) -> FillBasis:
        """What a result keeps to fill new rows, for responses with `weights` of shape (q, n)."""
        return LearnedBasis(_fillers(self, rows._replace(y=None), weights))

    def _basis_of_sums(self, sums: RunningSums, sample: Callable[[], RowBasis] | None) -> FillBasis:
        """The same for one response. `sample` reads some rows, if they are still there."""
        return SumsBasis(sums) if sample is None else sample()

    # Its part in `auto`

    def _enters(self, contest: Contest) -> ArrayLike:
        """Whether it is worth screening; one flag, or one for each response."""
        return np.True_

    def _screening_steps(self, n: int, p: int) -> int | None:
        """A cap on the solver's steps while it is screened."""
        return None


@stage()
def _fillers(method: Method, rows: Rows, weights: Array) -> Filler:
    return map_rows(lambda own: method._filler(rows._replace(weights=own)), weights)


class FillsByRegression(Method):
    """A method that gives a gap its expected value given the rest of its row."""

    def _fill(self, rows: Rows) -> Calibration:
        return calibrate(rows.x, rows.weights) if rows.calibration is None else rows.calibration

    def _filler(self, rows: Rows) -> Filler:
        return self._fill(rows).filler

    def _shares_fill(self, training: Rows) -> bool:
        """Whether a fold's fill is the one learned from the whole table."""
        return training.calibration is not None

    def _fill_held_out(self, training: Rows, x: Array, index: Array) -> tuple[Array, Array]:
        if not self._shares_fill(training):
            return super()._fill_held_out(training, x, index)
        # Each row was left out of its own fill, so it stands for a new one.
        shared = self._fill(training)
        return shared.lowered_rows(x, index), shared.converged

    def _basis(self, rows: Rows, weights: Array) -> FillBasis:
        if rows.calibration is not None and rows.calibration.filler.covariance is not None:
            return LearnedBasis(index_leaves(rows.calibration.filler, None))
        kept = (None, remembered_rows(rows.weights, rows.x.shape[1], rows.y))
        return RowBasis(*index_leaves((rows.x, rows.weights), kept))


class Repair(FillsByRegression):
    """A method that corrects the moments for the gaps, then repairs the Gram matrix."""

    works_from_sums: ClassVar[bool] = True
    corrects_moments: ClassVar[bool] = True

    @abstractmethod
    def _repair(
        self, covariance: Covariance, observations: Observations, held_out: bool
    ) -> tuple[Gram, Shrinkage]:
        """A positive definite matrix near the covariance's."""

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
        covariance = rows.covariance(training.averaging, training.scaling)
        return self._repair(covariance, rows, held_out=True)

    def _screening_steps(self, n: int, p: int) -> int | None:
        return _WIDE_SCREENING_STEPS if p > n else None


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

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> path = lpdjax.fit_path(X, rng.random(X.shape) < 0.8, y, method=lpdjax.LPD("inf"))
        >>> int(np.argmax(path.coef[20]))
        3

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.
    """

    norm: str = static(default="spectral")
    eps: float | Array | None = None
    mu: float | Array | None = None
    mu_factor: float | Array = 1.0
    min_prob: float | Array | None = None

    def __post_init__(self) -> None:
        check_choice("norm", self.norm, NORMS)
        for name in ("eps", "mu", "mu_factor"):
            check_positive(name, getattr(self, name))
        check_range("min_prob", self.min_prob, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")

    def _averaging(self, averaging: Averaging) -> Averaging:
        return averaging._replace(min_prob=self.min_prob)

    def _enters(self, contest: Contest) -> ArrayLike:
        if self.min_prob is not None:  # with few gaps no pair comes near the floor
            return np.bool_(not contest.few_gaps)
        if contest.heavy is not None:
            return ~contest.heavy
        if contest.few_gaps:  # it then stands in for the floored one
            return np.True_
        rows, averaging = contest.rows, contest.averaging

        def is_light(x: Array) -> Array:
            return ~is_heavy(fetch(self._predictors(rows._replace(x=x), averaging).shrinkage))

        # With fewer rows, as in a fold, a shrink is only heavier. So it is with more columns, if
        # the diagonal is 1 (Cauchy's interlacing), and the sparsest few mostly settle it.
        is_unit = averaging.center and averaging.standardize and averaging.probabilities is None
        if is_unit and on_host() and rows.x.shape[1] > 4 * _SPARSEST:
            sparsest = np.argsort(-np.isnan(rows.x).sum(axis=0))[:_SPARSEST]
            if not is_light(rows.x[:, sparsest]):
                return np.False_
        return is_light(rows.x)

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
