"""The two tests of convergence, as `_solve/accuracy.py` has them."""

import math

from lpdjax._native.algebra import native, solve
from lpdjax._native.factor import factor_ridge, set_free
from lpdjax._native.gradients import distance, unexplained
from lpdjax._native.layout import ETA, EXACT, FACTORED_ETA, LAST_GAIN, OFFSET, PERFECT_FIT, Work
from lpdjax._native.likelihoods import loss

VIOLATED, DOUBTED, SOLVED = 0, 1, 2  # the first test fails; the second does; neither


@native
def judge(work: Work, row: int, lenient: bool) -> int:
    """The verdict on the near coordinates. A `lenient` one asks for `tol`, and no more."""
    state, near = work.state, work.near[: work.state.n_near]
    violation, doubted = 0.0, False
    for j in near:
        each = work.coordinates[j]
        if (
            not each.violation <= (each.limit if lenient else each.tolerance)
            or each.gradient * 0 != 0
        ):
            return VIOLATED
        violation = max(violation, each.violation if j < state.n_coefficients else 0.0)
    work.points[row].violation = violation
    if state.is_separated and work.points[row].steps > 0 and gains_nothing(work):
        return SOLVED
    for j in near:
        each = work.coordinates[j]
        live = (j < state.n_coefficients) & (each.scale > 0)
        allowance = max(each.allowance, EXACT * state.size * each.scale)
        each.is_doubted = live & (each.violation + state.noise * each.scale > allowance)
        if each.is_doubted:
            doubted = True
            if work.points[row].steps == 0:  # the factor is not yet this point's
                return VIOLATED
            if not each.is_free and not set_free(work, j):
                state.is_stale = 1
                return DOUBTED
            state.is_factored |= each.level + each.l2 > 0
    if not doubted:
        return SOLVED
    count = state.n_free
    while not work.coordinates[work.free[count - 1]].is_doubted:
        count -= 1
    if count < state.n_near and _is_well_conditioned(work, count, state.least_allowance):
        return SOLVED
    if state.is_wide and not state.is_factored:
        state.is_stale = 1
        return DOUBTED
    return SOLVED if _is_well_conditioned(work, state.n_free, math.inf) else DOUBTED


@native
def _is_well_conditioned(work: Work, count: int, allowance: float) -> bool:
    """Whether a Newton step, and rounding, would leave the coefficients and the fit in place.

    The step is that of the factor's first `count` coordinates. It may change the gradient of any
    other by that one's `allowance`, so the unpenalised columns can be tested by themselves.
    """
    state, free = work.state, work.free[:count]
    # The most by which the factor can overstate the curvature.
    staleness = math.exp(distance(work, work.vectors[FACTORED_ETA]))
    largest, shrinking, flattening, gain, move = 1.0, 1.0, 0.0, 0.0, 0.0
    for j in free:
        each = work.coordinates[j]
        largest = max(largest, abs(each.value) / state.size * each.scale)
        l2 = each.l2 + each.stiffness
        shrinking = max(shrinking, each.factored_l2 / l2 if each.factored_l2 > 0 else 1.0)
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
                work.side[0, at] = each.slope / state.size
        solve(work.factor, len(free), work.side)
        gain, move, decrement = max(gain, move), 0.0, 0.0
        for at in range(len(free)):
            each = work.coordinates[free[at]]
            size = abs(work.side[0, at]) * each.scale
            # A column that seems redundant is so only if no slope is left for it.
            sound = size <= (10 * EXACT if each.is_redundant and probe == 2 else math.inf)
            move = max(move, staleness * size) if sound else math.inf
            decrement += staleness * work.side[0, at] * each.slope
    gain *= flattening  # as a fit nears perfection, rounding shrinks with the curvature
    error, bar = state.noise / state.size, state.share * largest
    resolved = (error * gain <= bar) & (error * math.sqrt(gain) <= state.share)
    resolved &= gain * factor_ridge(work) < 0.1
    certified = resolved & (move <= 0.1 * bar)
    certified &= flattening * state.size * decrement + gain * state.noise**2 <= allowance**2
    if allowance == math.inf:
        state.is_stale |= (not certified) & (staleness > (8 if resolved else 1.2))
    return certified


@native
def gains_nothing(work: Work) -> bool:
    """Under separation Newton's steps stay long, and end only when the loss has stopped falling."""
    state, left = work.state, unexplained(work)
    negligible = LAST_GAIN * state.share * state.share * min(left, 1.0)
    perfect = left < PERFECT_FIT * state.size * state.size
    return perfect or abs(state.gain) <= negligible or is_saturated(work)


@native
def is_saturated(work: Work) -> bool:
    """Whether the loss has fallen by `most_gain`. Large residuals spare most points the sum."""
    state, kept = work.state, work.curvatures[0]
    if not unexplained(work) < state.small_residuals:
        return False
    null = loss(state.kind, work.rows, work.vectors[OFFSET], kept)
    return null - loss(state.kind, work.rows, work.vectors[ETA], kept) > state.most_gain
