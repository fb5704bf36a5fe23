"""Preconditioned conjugate gradients, for groups and for supports too wide to factorise often.

The directions are Polak and Ribiere's, and each step along one is Newton's. It costs two passes
over the active columns. The preconditioner is the factor for the coordinates that are in it, and
the Hessian's diagonal for the others.
"""

import math

from lpdjax._native.algebra import add_multiple, native, solve
from lpdjax._native.factor import free_active
from lpdjax._native.gradients import combine, differentiate_at, distance, evaluate
from lpdjax._native.layout import ETA, GRAM, GRAM_ROOT, LAST_ETA, MOVE, Buffer, Work
from lpdjax._native.likelihoods import curvature_along
from lpdjax._native.penalties import worst
from lpdjax._native.step import remember

_LONGEST = 4.0  # step in the linear predictor, over which the curvature may change by its exp


@native
def conjugate_steps(work: Work, point: Buffer, along_path: bool, polishing: bool) -> float:
    """Step until the near coordinates are within tolerance, or until a new factor would have been
    cheaper. Gives how far `eta` moved, or NaN if no step could be taken.

    `along_path` begins with the move that the last lambda made. `polishing` begins with a
    Newton step on the factor's coordinates alone, which is what settles a doubt.
    """
    state, near, n_active = work.state, work.near[: work.state.n_near], 0
    for j in near:
        each = work.coordinates[j]
        n_active += each.is_active
        each.direction = (each.value - each.settled) * along_path
        each.settled = each.value if point.steps == 0 else each.settled
    # What a factor costs, in steps.
    width = n_active / work.table.shape[1] * (2 if state.kind == GRAM else 1)
    price = 4 + n_active * (width + 3 * (state.kind != GRAM)) / 24
    state.is_factored &= n_active <= len(work.free)
    state.is_stale |= not state.is_factored
    if not free_active(work, state.is_factored != 0):
        state.is_factored = 0
        return math.nan
    remember(work)
    trial, before, flatness, state.gain = 1.0, math.inf, _flatness(work), 0.0
    for turn in range(int(10 + price)):
        active = worst(work, near, True)
        if turn > 0 and active <= 1 and worst(work, near, False) <= 1:
            break
        if along_path and turn == 0:
            slope, wall = _choose_direction(work, 0.0, 1.0, trial)
        else:
            bar = math.inf if polishing and turn == 0 else max(0.3 * active, 1.0)
            now, crossed = _precondition(work, bar, flatness)
            slope, wall = _choose_direction(work, 1.0, max((now - crossed) / before, 0.0), trial)
            before = now if bar < math.inf else bar
            for _ in range(8):  # bent at the walls, it may no longer descend
                if slope < 0:
                    break
                trial *= 0.2
                slope, wall = _choose_direction(work, 1.0, 0.0, trial)
        point.steps += 1
        state.wasted += (turn > 3) * 0.1 * state.n_free / price
        if slope < 0:
            trial = _move(work, slope, wall)
        if not trial > 0 or work.interrupted[0]:
            return math.nan
        if point.steps >= state.max_steps:
            break
    else:
        state.is_stale = state.is_factored = 1
    evaluate(work)  # since the steps' rounding errors add up
    return distance(work, work.vectors[LAST_ETA])


@native
def _flatness(work: Work) -> float:
    """The Hessian's diagonal, over what it was at 0, as a few columns have it."""
    state, move, count = work.state, work.vectors[MOVE], 0
    for at in range(state.n_near if state.kind > GRAM_ROOT else 0):
        each = work.coordinates[work.near[at]]
        taken = at % (state.n_near // 8 + 1) == 0 and each.scale > 0
        count += taken
        work.side[0, at] = (1 - 2 * (count % 2)) / each.scale if taken else 0.0
    if count == 0:
        return 1.0
    move[:] = 0
    combine(work, move)
    return max(curvature_along(state.kind, work.rows, work.curvatures[0], move)[0] / count, 1e-4)


@native
def _precondition(work: Work, bar: float, flatness: float) -> tuple[float, float]:
    """Give each its `descent`. Gives the slopes' product with those, and with the last ones.

    A coordinate at a wall waits until it violates by `bar` tolerances, nearly as active ones do.
    With no bar, all wait but those of the factor.
    """
    state, at, now, crossed = work.state, 0, 0.0, 0.0
    while at < state.n_near:
        group = work.near[at : at + work.coordinates[work.near[at]].members]
        along = curvature = 0.0
        moving = False
        for j in group:
            each = work.coordinates[j]
            crossed -= 1.0 * each.slope * each.descent
            moving |= each.is_active | (each.violation >= bar * each.tolerance)
            diagonal = flatness * each.scale * each.scale + each.l2
            stiff = each.stiffness / (diagonal + each.stiffness) if each.is_active else 1.0
            each.descent = stiff * each.heading  # for Sherman and Morrison's formula
            along += 1.0 * each.descent * each.slope
            curvature += each.descent * each.heading * diagonal
        for j in group:
            each = work.coordinates[j]
            each.descent *= -along / curvature if moving and curvature > 0 else 0.0
            if each.is_active:
                each.descent -= each.slope / (flatness * each.scale**2 + each.l2 + each.stiffness)
            each.descent *= bar < math.inf
        at += len(group)
    for at in range(state.n_free):
        each = work.coordinates[work.free[at]]
        work.side[0, at] = -each.slope * each.is_active
    solve(work.factor, state.n_free, work.side)
    for at in range(state.n_free):
        each = work.coordinates[work.free[at]]
        each.descent = work.side[0, at] if each.is_active else each.descent
    for j in work.near[: state.n_near]:
        now -= 1.0 * work.coordinates[j].slope * work.coordinates[j].descent
    return now, crossed


@native
def _choose_direction(
    work: Work, share: float, momentum: float, trial: float
) -> tuple[float, float]:
    """Gives the objective's slope along it, and the step to the first wall: a zero or a bound.

    Whatever would meet its wall within the step `trial` is bent, to meet it just there.
    """
    at, slope, nearest = 0, 0.0, math.inf
    while at < work.state.n_near:
        each = work.coordinates[work.near[at]]
        group, size, outward = work.near[at : at + each.members], 0.0, 0.0
        for j in group:
            each = work.coordinates[j]
            each.direction = share * each.descent + momentum * each.direction * each.is_active
            size += each.heading * each.value
            outward += each.heading * each.direction
        to_zero = outward < 0 and each.level > 0
        wall = 0.0 if to_zero else each.upper if each.direction > 0 else each.lower
        reached = -size / outward if to_zero else abs((wall - each.value) / each.direction)
        for j in group:
            each = work.coordinates[j]
            each.wall, each.reached = wall, reached if reached > trial else trial
            if reached <= trial:
                each.direction = (wall - each.value) / trial
            slope += 1.0 * each.slope * each.direction
        # A group would only pass near 0, so it must be bent before it can land there.
        each.reached = each.reached if len(group) == 1 or reached <= trial else math.inf
        for j in group:
            work.coordinates[j].reached = each.reached if reached > 0 else math.inf
        nearest = min(nearest, max(reached, trial)) if reached > 0 else nearest
        at += len(group)
    return slope, nearest


@native
def _move(work: Work, slope: float, wall: float) -> float:
    """Step along the direction. Gives the length of Newton's step."""
    state, near, move = work.state, work.near[: work.state.n_near], work.vectors[MOVE]
    curvature = along = widest = 0.0
    for at in range(len(near)):
        work.side[0, at] = work.coordinates[near[at]].direction
    move[:] = 0
    combine(work, move)
    for at in range(len(near)):
        each = work.coordinates[near[at]]
        direction = 1.0 * each.direction
        least = state.eps * each.scale * each.scale  # or rounding would drive it along a flat
        curvature += (each.ridge + each.l2 + each.stiffness + least) * direction * direction
        curvature += state.alpha * direction * move[0, near[at]] if state.kind == GRAM else 0.0
        along += each.heading * direction
        if at + 1 == len(near) or work.coordinates[near[at + 1]].group != each.group:
            curvature, along = curvature - each.stiffness * along * along, 0.0
    if state.kind != GRAM:
        own, widest = curvature_along(state.kind, work.rows, work.curvatures[0], move)
        curvature += state.alpha * own
    newton = -slope / curvature
    if widest * newton > 1:
        newton = min(math.sqrt(widest * newton), _LONGEST) / widest
    if not 0 < newton < math.inf:
        return math.nan
    length = move.dtype.type(wall if wall < 1.4 * newton else newton)
    for j in near:
        each = work.coordinates[j]
        each.value = each.wall if each.reached <= length else each.value + length * each.direction
    for output in range(len(move)):
        add_multiple(work.vectors[ETA, output], length, move[output])
    state.gain -= 0.5 * length * slope
    differentiate_at(work)
    return newton
