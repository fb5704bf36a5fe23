"""One step of the active-set method (Osborne, Presnell and Turlach 2000), as Newton's."""

import math

from lpdjax._native.algebra import copy, native, remove, solve
from lpdjax._native.gradients import distance, evaluate, set_free
from lpdjax._native.layout import ETA, FACTORED_ETA, GRAM_ROOT, LAST_ETA, OFFSET, Buffer, Work

_MOST_HALVINGS = 40
_SHORT_ENOUGH = 30.0  # of a step, in the linear predictor


@native
def excess(each: Buffer) -> float:
    """The violation of optimality; negative by the slack where there is some."""
    slope = each.gradient + each.l2 * each.value
    rising = -slope - (each.l1 if each.value >= 0 else -each.l1)
    falling = slope - (each.l1 if each.value <= 0 else -each.l1)
    return max(
        rising if each.value < each.upper else -math.inf,
        falling if each.value > each.lower else -math.inf,
    )


@native
def _is_inside(each: Buffer) -> bool:
    """At no kink and no bound."""
    smooth = (each.value != 0) | (each.l1 == 0)
    return smooth & (each.lower < each.value) & (each.value < each.upper) & (each.scale > 0)


@native
def _release(work: Work, position: int) -> None:
    state = work.state
    work.coordinates[work.free[position]].is_free = False
    remove(work.factor, state.n_free, position)
    state.n_free -= 1
    for at in range(position, state.n_free):
        work.free[at] = work.free[at + 1]


@native
def _choose_free(work: Work, room: int) -> bool:
    """Free the coordinates that are inside, and about `room` of those that are pulled hardest."""
    state, near = work.state, work.near[: work.state.n_near]
    for position in range(state.n_free - 1, -1, -1):
        each = work.coordinates[work.free[position]]
        if state.is_stale or not (_is_inside(each) or excess(each) > 0):
            _release(work, position)
    if state.n_free == 0:
        state.is_stale, state.wasted = 0, 0.0
        for at in range(work.curvatures.shape[1]):
            copy(work.curvatures[1, at], work.curvatures[0, at])
        for at in range(work.vectors.shape[1]):
            copy(work.vectors[FACTORED_ETA, at], work.vectors[ETA, at])
    strongest, bar = 0.0, 0.0
    for j in near:
        each = work.coordinates[j]
        waiting = room > 0 and not (each.is_free or _is_inside(each)) and excess(each) > each.aim
        each.slope = excess(each) / each.scale if waiting else 0.0
        strongest = max(strongest, each.slope)
    # Of correlated columns few stay, and each that is tried costs a column of the Hessian.
    for _ in range(12):
        count = 0
        for j in near:
            count += work.coordinates[j].slope > bar
        if count <= room:
            break
        bar += 0.25 * (strongest - bar)
    for j in near:
        each = work.coordinates[j]
        if not each.is_free and (_is_inside(each) or each.slope > bar) and not set_free(work, j):
            return False
    return True


@native
def _descend(work: Work, pace: float) -> None:
    """Minimise the quadratic model. Whatever meets a kink or a bound on the way stays there."""
    state = work.state
    for j in work.free[: state.n_free]:
        each = work.coordinates[j]
        each.heading = math.copysign(1.0, each.value if each.value != 0 else -each.gradient)
        each.slope = each.gradient + each.l2 * each.value + each.l1 * each.heading
        if pace >= 0:  # what an old factor missed at the last lambda, it will miss again
            each.missed *= pace
            each.slope += each.missed
    length = 0.0
    while length < 1:
        for at in range(state.n_free):
            work.side[0, at] = -work.coordinates[work.free[at]].slope
        solve(work.factor, state.n_free, work.side)
        length = 1.0
        for at in range(state.n_free):
            each, move = work.coordinates[work.free[at]], work.side[0, at]
            if move != 0:
                length = min(length, (_wall(each, move) - each.value) / move)
        for at in range(state.n_free - 1, -1, -1):
            each, move = work.coordinates[work.free[at]], work.side[0, at]
            wall = _wall(each, move)
            moved = each.value + length * move
            if move != 0 and ((wall - each.value) / move <= length or (wall - moved) * move < 0):
                each.value = wall
                _release(work, at)
            else:
                each.value = moved
                each.slope *= 1 - length


@native
def _wall(each: Buffer, move: float) -> float:
    if each.l1 > 0 and each.heading * move < 0:
        return 0.0
    return each.upper if move > 0 else each.lower


@native
def step(work: Work, room: int, pace: float) -> float:
    """Gives how far `eta` moved, or NaN if no step could be taken.

    `pace` is that of the path for a lambda's first step, and negative for the later ones.
    """
    state, near = work.state, work.near[: work.state.n_near]
    if not _choose_free(work, room):
        return math.nan
    for j in near:
        each = work.coordinates[j]
        each.last_value, each.last_gradient = each.value, each.gradient
    for at in range(work.vectors.shape[1] if state.kind > GRAM_ROOT else 0):
        copy(work.vectors[LAST_ETA, at], work.vectors[ETA, at])
    # Where the curvature has all but vanished, Newton's step may have no bound.
    farthest = _SHORT_ENOUGH + distance(work, work.vectors[OFFSET])
    _descend(work, pace)
    # The line search asks only for gradients, which keep their digits where the loss would not.
    for _ in range(_MOST_HALVINGS):
        evaluate(work)
        reach, promised, bent, rounding = distance(work, work.vectors[LAST_ETA]), 0.0, 0.0, 0.0
        for j in near:
            each = work.coordinates[j]
            if each.value != each.last_value:
                new, old = 1.0 * each.value, 1.0 * each.last_value
                promised += (each.last_gradient + 0.5 * each.l2 * (new + old)) * (new - old)
                promised += each.l1 * (abs(new) - abs(old))
                bent += (each.gradient - each.last_gradient) * (new - old)
                rounding += abs(new - old) * each.scale * state.noise
        # On a short step the loss is nearly quadratic. On a long one it is only convex.
        falls = promised + (0.55 if reach < 2 else 1.0) * bent <= 4 * rounding
        if (falls and reach <= farthest) or (pace > 0 and reach < 1):
            state.gain = -promised
            for j in work.free[: state.n_free]:
                each = work.coordinates[j]
                each.missed += each.gradient + each.l2 * each.value + each.l1 * each.heading
            return reach
        state.is_stale = 1
        for j in near:
            each = work.coordinates[j]
            each.value = 0.5 * (each.value + each.last_value)
    return math.nan
