"""The two tests of convergence, as `_solve/accuracy.py` and `_solve/finish.py` have them."""

import math

from lpdjax._native.algebra import native, solve
from lpdjax._native.gradients import distance, factor_ridge, set_free
from lpdjax._native.layout import FACTORED_ETA, LAST_GAIN, PERFECT_FIT, SLOPES, Work
from lpdjax._native.step import excess

VIOLATED, DOUBTED, SOLVED = 0, 1, 2  # the first test fails; the second does; neither


@native
def allowance_of(work: Work, j: int) -> float:
    state, each = work.state, work.coordinates[j]
    return state.share * (each.l1 + (each.l2 * state.size / each.scale if each.scale > 0 else 0.0))


@native
def judge(work: Work, row: int, lenient: bool) -> int:
    """The verdict on the near coordinates. A `lenient` one asks for `tol`, and not the aim."""
    state, near = work.state, work.near[: work.state.n_near]
    violation, doubted = 0.0, False
    for j in near:
        each = work.coordinates[j]
        if not excess(each) <= (each.limit if lenient else each.aim) or each.gradient * 0 != 0:
            return VIOLATED
        violation = max(violation, excess(each) if j < state.n_coefficients else 0.0)
    work.points[row].violation = violation
    if state.is_separated and work.points[row].steps > 0 and gains_nothing(work):
        return SOLVED
    for j in near:
        each = work.coordinates[j]
        live = (j < state.n_coefficients) & (each.scale > 0)
        if live and excess(each) + state.noise * each.scale > allowance_of(work, j):
            doubted = True
            if work.points[row].steps == 0:  # the factor is not yet this point's
                return VIOLATED
            if not each.is_free and not set_free(work, j):
                state.is_stale = 1
                return DOUBTED
    return DOUBTED if doubted and not _is_well_conditioned(work) else SOLVED


@native
def _is_well_conditioned(work: Work) -> bool:
    """Whether a Newton step, and rounding, would leave the coefficients and the fit in place."""
    state, free = work.state, work.free[: work.state.n_free]
    # The most by which the factor can overstate the curvature.
    staleness = math.exp(distance(work, work.vectors[FACTORED_ETA]))
    largest, shrinking, flattening, gain, move = 1.0, 1.0, 0.0, 0.0, 0.0
    for j in free:
        each = work.coordinates[j]
        largest = max(largest, abs(each.value) / state.size * each.scale)
        shrinking = max(shrinking, each.factored_l2 / each.l2 if each.factored_l2 > 0 else 1.0)
        flattening = max(flattening, each.curvature / each.scale / each.scale)
    staleness *= shrinking
    # Two stand-ins for rounding error, since one may miss a direction by chance; then the slopes.
    for probe in range(3):
        for at in range(len(free)):
            each = work.coordinates[free[at]]
            if probe < 2:
                scattered = (at + 1) ** 2 * (7919 + probe) % 1009 / 291 - 1.73  # mean 0, sd 1
                work.side[0, at] = each.scale * scattered
            else:
                heading = math.copysign(1.0, each.value if each.value != 0 else -each.gradient)
                slope = each.gradient + each.l2 * each.value + each.l1 * heading
                work.side[0, at] = slope / state.size if excess(each) > 0 else 0.0
        solve(work.factor, len(free), work.side)
        gain, move = max(gain, move), 0.0
        for at in range(len(free)):
            size = staleness * abs(work.side[0, at]) * work.coordinates[free[at]].scale
            move = max(move, size) if size == size else math.inf
    gain *= flattening  # as a fit nears perfection, rounding shrinks with the curvature
    error, bar = state.noise / state.size, state.share * largest
    resolved = (error * gain <= bar) & (error * math.sqrt(gain) <= state.share)
    resolved &= gain * factor_ridge(work) < 0.1
    certified = resolved & (move <= 0.1 * bar)
    state.is_stale |= (not certified) & (staleness > (8 if resolved else 1.2))
    return certified


@native
def gains_nothing(work: Work) -> bool:
    """Under separation Newton's steps stay long, and end only when the loss has stopped falling."""
    state, slopes, unexplained = work.state, work.vectors[SLOPES], 0.0
    for output in range(len(slopes)):
        for i in range(slopes.shape[1]):
            unexplained += abs(slopes[output, i])
    negligible = LAST_GAIN * state.share * state.share * min(unexplained, 1.0)
    return unexplained < PERFECT_FIT * state.size * state.size or abs(state.gain) <= negligible
