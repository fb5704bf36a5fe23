"""The methods that fill the gaps, then fit the ordinary lasso of any family."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from jax import Array

from lpdjax._fill.calibration import Calibration, calibrate, mean_filler
from lpdjax._fill.filler import Filler
from lpdjax._fit.methods import Method, Predictors, no_lowering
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
    def _averaging(self, averaging: Averaging) -> Averaging:
        # Complete rows are trivially independent, so a wide Gram matrix is never formed.
        return averaging._replace(independent=True, probabilities=None)

    def _filled(self, rows: Rows, averaging: Averaging) -> tuple[Array, Scaling, Array, Array]:
        """The rows in the solver's units, those units, the lowering, and whether it converged."""
        raise NotImplementedError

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
    """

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


class ConditionalFill(Imputation):
    """What `Calibrated` and `Censored` share."""

    n_matrices: ClassVar[float] = 8
    if TYPE_CHECKING:

        @property
        def refill(self) -> bool: ...

    def __post_init__(self) -> None:
        check_choice("refill", self.refill, (True, False))

    @property
    def _shift(self) -> Any:
        return 0.0

    def _learn(self, rows: Rows) -> Rows:
        what = f"the fill of {type(self).__name__} with respect to X or the weights"
        x, weights = refuse_derivatives((rows.x, rows.weights), what, 'Use method="mean" or LPD.')
        rows = rows._replace(x=x, weights=weights)
        if rows.calibration is None and surely(_is_complete(rows.x, rows.weights)):
            # How to fill can then wait for a new row with a gap.
            nothing = Calibration(mean_filler(rows.x, rows.weights), rows.x, np.True_)  # type: ignore[arg-type]
            return rows._replace(calibration=nothing)
        return with_calibration(rows)

    def _resampled(self, rows: Rows) -> Rows:
        return with_calibration(rows._replace(calibration=None)) if self.refill else rows

    def _filled(self, rows: Rows, averaging: Averaging) -> tuple[Array, Scaling, Array, Array]:
        calibration = with_calibration(rows).calibration
        # Passed on, the covariance would tie the stage to one more shape.
        filler = calibration.filler._replace(covariance=None)
        z, scaling, lowering = _conditionally_filled(
            rows.x, calibration.x, rows.weights, filler, self._shift, averaging
        )
        return z, scaling, lowering, calibration.converged


class Calibrated(ConditionalFill):
    """Regression calibration: fill each gap with its expected value given the rest of its row.

    A row is left out of the covariance behind its own fill, and the response plays no part.

    Attributes:
        refill: Learn the fill again inside each fold or replicate. By default it is learned
            once, from every row of positive weight, and shared.
    """

    refill: bool = static(default=False)


class Censored(ConditionalFill):
    """The fill of `Calibrated`, moved down, for values that are missing because they are low.

    Use it on logged intensities with a detection limit. A fill may lie below the observed range.

    Attributes:
        shift: How far down, in standard deviations of the column's observed values.
        refill: As in `Calibrated`.
    """

    shift: Any = 1.0
    refill: bool = static(default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shift is None:
            raise TypeError("shift must be numeric, got None.")
        check_range(
            "shift", self.shift, lambda v: (v >= 0) & np.isfinite(v), "finite and not negative"
        )

    @property
    def _shift(self) -> Any:
        return self.shift


def with_calibration(rows: Rows) -> Rows:
    if rows.calibration is not None:
        return rows
    return rows._replace(calibration=calibrate(rows.x, rows.weights))


def lowered_rows(x: Array, calibrated: Array, scale: Array, lowering: Array) -> Array:
    """The calibrated rows, with each fill moved down by its column's `lowering` of `scale`."""
    if surely(lowering == 0):
        return calibrated
    rows = namespace(x, calibrated).isnan(x).astype(calibrated.dtype)
    rows *= -(scale * lowering)[None]
    rows += calibrated
    return rows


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
def _conditionally_filled(
    x: Array, calibrated: Array, weights: Array, filler: Filler, shift: Any, averaging: Averaging
) -> tuple[Array, Scaling, Array]:
    xp = namespace(x)
    # Under jit nothing can be raised: infinity takes a negative shift to the status.
    shift = xp.asarray(shift, x.dtype)
    lowering = filler.lowered(xp.where(shift >= 0, shift, np.inf)).lowering
    filled = lowered_rows(x, calibrated, filler.scaling.scale, lowering)
    own, observed = describe(filled, weights), describe(x, weights)
    # Fills vary less than data. On their scale, a rare column would get a huge coefficient.
    columns = observed._replace(mean=own.mean, sd=xp.maximum(own.sd, observed.sd))
    scaling = scaling_for(columns, averaging.center, averaging.standardize)
    return scaling.apply(filled, weights > 0), scaling, lowering


@stage()
def _is_complete(x: Array, weights: Array) -> Array:
    return ~(namespace(x).isnan(x).any(axis=1) & (weights > 0)).any()
