"""The methods that fill the gaps, then fit the ordinary lasso of any family."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from lpdjax._fill.calibration import Calibration, calibrate, filler_for, mean_filler
from lpdjax._fill.detection import detection_limits
from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import FillBasis, LearnedBasis, RowBasis
from lpdjax._fit.methods import Contest, FillsByRegression, Method, Predictors, no_lowering
from lpdjax._moments.filled import FilledRows
from lpdjax._moments.observations import Averaging, Observations
from lpdjax._moments.rows import Rows
from lpdjax._moments.scaling import Scaling, describe, scaling_for
from lpdjax._moments.sums import RunningSums
from lpdjax._options.checks import check_choice, check_range
from lpdjax._repair.lpd import no_shrinkage
from lpdjax._running.arrays import cast_floats, namespace
from lpdjax._running.derivatives import refuse_derivatives
from lpdjax._running.executor import stage
from lpdjax._running.record import static
from lpdjax._running.tracing import fetch, surely


class Imputation(Method):
    """A method that fits on filled rows. A subclass needs only `_filler`.

    That fill then serves its training rows, held-out rows, predictions and saved models.
    """

    def _averaging(self, averaging: Averaging) -> Averaging:
        # Complete rows are trivially independent, so a wide Gram matrix is never formed.
        return averaging._replace(independent=True, probabilities=None)

    def _filled(self, rows: Rows, averaging: Averaging) -> tuple[Array, Scaling, Array, Array]:
        """The rows in the solver's units, those units, the lowering, and whether it converged."""
        fill = self._fill(rows)
        z, scaling = _standardised(rows.x, fill.lowered_rows(rows.x), rows.weights, averaging)
        return z, scaling, fill.filler.lowering, fill.converged

    def _predictors(
        self, observations: Observations, averaging: Averaging, quadratic: bool = True
    ) -> Predictors:
        if not isinstance(observations, Rows):
            name = type(self).__name__
            raise ValueError(f"{name}() fills rows, which sums no longer hold. Use fit_path.")
        rows, averaging = observations, self._averaging(averaging)
        z, scaling, lowering, converged = self._filled(rows, averaging)
        filled = FilledRows(z, rows.y, rows.weights, scaling, rows.annotations)
        gram = filled.covariance(averaging).gram if quadratic else None
        shrinkage = no_shrinkage(no_lowering(scaling))._replace(converged=converged)
        return Predictors(filled, averaging, gram, scaling, shrinkage, lowering)

    def _widened(self, predictors: Predictors) -> Predictors:
        wide = cast_floats(fetch(predictors._replace(gram=None)), np.float64)
        if predictors.gram is None:
            return wide
        return wide._replace(gram=wide.observations.covariance(wide.averaging).gram)


class Mean(Imputation):
    """Fill each gap with its column's mean: the naive lasso.

    Its `predict` fills with the training means too. With `missing_y="ipw"` the missing
    responses are filled as well, as in the paper.

    Examples:
        >>> import numpy as np, lpdjax
        >>> X = np.array([[1.0], [2.0], [np.nan], [6.0]])
        >>> path = lpdjax.fit_path(X, None, [1, 2, 3, 6], method=lpdjax.Mean(), lambdas=[0])
        >>> round(float(path.coef[0, 0]), 3)
        1.0

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963, which compares with it.
    """

    works_from_sums: ClassVar[bool] = True

    def _filler(self, rows: Rows) -> Filler:
        return mean_filler(rows.x, rows.weights)

    def _basis_of_sums(self, sums: RunningSums, sample: Callable[[], RowBasis] | None) -> FillBasis:
        return LearnedBasis(filler_for(sums.predictors(), None, 0.0))

    def _response(self, y: Array, weights: Array) -> Array:
        return _with_means(y, weights)

    def _filled(self, rows: Rows, averaging: Averaging) -> tuple[Array, Scaling, Array, Any]:
        z, scaling = _mean_filled(rows.x, rows.weights, averaging)
        return z, scaling, no_lowering(scaling), np.True_

    def _predictors(
        self, observations: Observations, averaging: Averaging, quadratic: bool = True
    ) -> Predictors:
        if not isinstance(observations, RunningSums):
            return super()._predictors(observations, averaging, quadratic)
        filled, averaging = observations.mean_filled(), self._averaging(averaging)
        covariance = filled.covariance(averaging)
        scaling, zeros = covariance.scaling, no_lowering(covariance.scaling)
        return Predictors(filled, averaging, covariance.gram, scaling, no_shrinkage(zeros), zeros)


class ConditionalFill(FillsByRegression, Imputation):
    """What `Calibrated` and `Censored` share."""

    n_matrices: ClassVar[float] = 8
    if TYPE_CHECKING:

        @property
        def refill(self) -> bool: ...

    def __post_init__(self) -> None:
        check_choice("refill", self.refill, (True, False))

    def _learn(self, rows: Rows, covariates: Array | None = None) -> Rows:
        what = f"the fill of {type(self).__name__} with respect to X or the weights"
        x, weights = refuse_derivatives((rows.x, rows.weights), what, 'Use method="mean" or LPD.')
        rows = rows._replace(x=x, weights=weights)
        if rows.calibration is None and surely(_is_complete(rows.x, rows.weights)):
            # How to fill can then wait for a new row with a gap.
            nothing = Calibration(mean_filler(rows.x, rows.weights), rows.x, np.True_)  # type: ignore[arg-type]
            return rows._replace(calibration=nothing)
        return with_calibration(rows)

    def _resampled(self, rows: Rows) -> Rows:
        if not self.refill:
            return rows
        fresh = calibrate(rows.x, rows.weights)
        limits = None if rows.calibration is None else rows.calibration.filler.limits
        return rows._replace(
            calibration=fresh._replace(filler=fresh.filler._replace(limits=limits))
        )

    def _shares_fill(self, training: Rows) -> bool:
        return not self.refill


class Calibrated(ConditionalFill):
    """Regression calibration: fill each gap with its expected value given the rest of its row.

    A row is left out of the covariance behind its own fill, and the response plays no part.

    Attributes:
        refill: Learn the fill again inside each fold or replicate. By default it is learned
            once, from every row of positive weight, and shared.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 1)) + rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> cv = lpdjax.cv_path(X, rng.random(X.shape) < 0.8, y, method=lpdjax.Calibrated())
        >>> int(np.argmax(cv.coef))
        3

    References:
        Carroll, Ruppert, Stefanski and Crainiceanu (2006). Measurement Error in Nonlinear
        Models, second edition, chapter 4.
    """

    refill: bool = static(default=False)


class Censored(ConditionalFill):
    """The fill of `Calibrated`, moved down, for values that are missing because they are low.

    Use it on logged intensities with a detection limit. A fill may lie below the observed range.
    Only a gap that can be a low value is moved. These keep the fill of `Calibrated`: a gap in an
    indicator, in a column of a few levels, in an unpenalised column or other covariate, in an
    assay that the row lacks altogether, or in a column that had no low value in training.

    Attributes:
        shift: How far down, in standard deviations of the column's observed values.
        refill: As in `Calibrated`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(20, 1, size=(100, 4))
        >>> y = X[:, 0] + 0.1 * rng.normal(size=100)
        >>> cv = lpdjax.cv_path(X, X > 19.5, y, method=lpdjax.Censored(2))
        >>> bool(cv.predict([[np.nan, 20, 20, 20]])[0] < 19.5)
        True

    References:
        Lazar, Gatto, Ferro, Bruley and Burger (2016). Accounting for the multiple natures of
        missing values in label-free quantitative proteomics data sets to compare imputation
        strategies. Journal of Proteome Research 15(4), on why such gaps need a low fill.
    """

    enters_in_turn: ClassVar[bool] = True  # a larger shift is worth trying if the last one was

    shift: float | Array = 1.0
    refill: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shift is None:
            raise TypeError("shift must be numeric, got None.")
        check_range(
            "shift", self.shift, lambda v: (v >= 0) & np.isfinite(v), "finite and not negative"
        )

    def _learn(self, rows: Rows, covariates: Array | None = None) -> Rows:
        return _with_limits(super()._learn(rows), covariates)

    def _fill(self, rows: Rows) -> Calibration:
        fill: Calibration = _with_limits(with_calibration(rows), None).calibration
        return fill._replace(filler=fill.filler.lowered(self.shift))

    def _enters(self, contest: Contest) -> ArrayLike:
        return self._filler(contest.rows).lowering.any()


def _with_limits(rows: Rows, covariates: Array | None) -> Rows:
    fill = rows.calibration
    if fill.filler.limits is not None:
        return rows
    filler = fill.filler._replace(limits=detection_limits(rows.x, rows.weights, covariates))
    return rows._replace(calibration=fill._replace(filler=filler))


def with_calibration(rows: Rows) -> Rows:
    if rows.calibration is not None:
        return rows
    return rows._replace(calibration=calibrate(rows.x, rows.weights))


@stage()
def _with_means(values: Array, weights: Array) -> Array:
    xp = namespace(values)
    return xp.where(xp.isnan(values), describe(values, weights).mean[None], values)


@stage()
def _mean_filled(x: Array, weights: Array, averaging: Averaging) -> tuple[Array, Scaling]:
    xp, columns = namespace(x), describe(x, weights)
    spread = columns.sd * xp.sqrt(xp.where(columns.count > 0, columns.count / xp.sum(weights), 1))
    scaling = scaling_for(columns._replace(sd=spread), averaging.center, averaging.standardize)
    filled = x if averaging.center else xp.where(xp.isnan(x), columns.mean[None], x)
    return scaling.apply(filled, weights > 0), scaling


@stage()
def _standardised(
    x: Array, filled: Array, weights: Array, averaging: Averaging
) -> tuple[Array, Scaling]:
    xp = namespace(x, filled)
    own, observed = describe(filled, weights), describe(x, weights)
    # Fills vary less than data. On their scale, a rare column would get a huge coefficient.
    columns = observed._replace(mean=own.mean, sd=xp.maximum(own.sd, observed.sd))
    scaling = scaling_for(columns, averaging.center, averaging.standardize)
    return scaling.apply(filled, weights > 0), scaling


@stage()
def _is_complete(x: Array, weights: Array) -> Array:
    return ~(namespace(x).isnan(x).any(axis=1) & (weights > 0)).any()
