"""One step of the active-set method (Osborne, Presnell and Turlach 2000), as Newton's."""

import math

from lpdjax._native.algebra import copy, native, solve
from lpdjax._native.factor import free_active, release, set_free
from lpdjax._native.gradients import distance, evaluate
from lpdjax._native.layout import ETA, GRAM_ROOT, LAST_ETA, OFFSET, Buffer, Work
from lpdjax._native.likelihoods import loss
from lpdjax._native.penalties import concave_range, l1_slope, penalty_change

_MOST_HALVINGS, _MOST_SOLVES = 40, 30
_SHORT_ENOUGH = 30.0  # of a step, in the linear predictor


@native
def _admit(work: Work, room: int) -> bool:
    """Free about `room` of the coordinates that violate most."""
    near, strongest, bar = work.near[: work.state.n_near], 0.0, 0.0
    for j in near:
        each = work.coordinates[j]
        waiting = room > 0 and not each.is_free and each.violation > each.tolerance
        each.descent = each.violation / each.scale if waiting else 0.0
        strongest = max(strongest, each.descent)
    # Of correlated columns few stay, and each that is tried costs a column of the Hessian.
    for _ in range(12):
        count = 0
        for j in near:
            count += work.coordinates[j].descent > bar
        if count <= room:
            break
        bar += 0.25 * (strongest - bar)
    for j in near:  # noqa: SIM110, since Numba compiles no generator here
        if work.coordinates[j].descent > bar and not set_free(work, j):
            return False
    return True


@native
def _descend(work: Work, pace: float, most_solves: int) -> None:
    """Minimise the penalty plus the loss's quadratic model. What meets a wall stays there.

    For a convex penalty one solve does it. A concave one's curvature is not in the factor, which
    then preconditions conjugate gradients; they need no product with the table.
    """
    state, before, solves = work.state, math.inf, 0
    for j in work.free[: state.n_free]:
        each = work.coordinates[j]
        each.slope = each.gradient + each.l2 * each.value + each.l1 * each.heading
        if pace >= 0:  # what an old factor missed at the last lambda, it will miss again
            each.missed *= pace
            each.slope += each.missed
    while solves < most_solves and not work.interrupted[0]:
        free, now, crossed, left = work.free[: state.n_free], 0.0, 0.0, 0.0
        for at in range(len(free)):
            each = work.coordinates[free[at]]
            work.side[0, at] = -each.slope
            crossed -= 1.0 * each.slope * each.descent
            left = max(left, abs(each.slope) / each.tolerance)
        if solves > 0 and left < 0.3:
            return
        solve(work.factor, len(free), work.side)
        for at in range(len(free)):
            now -= 1.0 * work.coordinates[free[at]].slope * work.side[0, at]
        momentum = max((now - crossed) / before, 0.0)
        for at in range(len(free)):
            each = work.coordinates[free[at]]
            each.descent = work.side[0, at]
            each.direction = each.descent + (momentum * each.direction if momentum > 0 else 0.0)
            each.curved = -each.slope + (momentum * each.curved if momentum > 0 else 0.0)
        if _slide(work):
            before = math.inf
        else:
            before, solves = now, solves + 1


@native
def _slide(work: Work) -> bool:
    """Along the direction, from knot to knot, until the model is least. True at a wall."""
    state = work.state
    for _ in range(_MOST_SOLVES):
        slope = curvature = concave = 0.0
        wall = knot = math.inf
        for j in work.free[: state.n_free]:
            each = work.coordinates[j]
            move = 1.0 * each.direction
            slope, curvature = slope + each.slope * move, curvature + each.curved * move
            if move != 0:
                wall = min(wall, (_wall(each, move) - each.value) / move)
            if move != 0 and state.concavity > 0 and not state.is_cautious:
                (first, last), size = concave_range(work, each), abs(each.value)
                rate = move * each.heading
                low, high = (
                    (size >= first, size >= last) if rate > 0 else (size > first, size > last)
                )
                concave += state.concavity * move * move * (low and not high)
                ahead = (last if low else first) if rate > 0 else (last if high else first)
                knot = min(knot, (ahead - size) / rate) if (ahead - size) * rate > 0 else knot
        if not slope < 0 < curvature:
            return False
        least = -slope / (curvature - concave) if curvature > concave else math.inf
        # The penalty lies under its tangent, so the step that ignores its curvature is safe.
        length = min(wall, max(-slope / curvature, min(least, knot)))
        for at in range(state.n_free - 1, -1, -1):
            each = work.coordinates[work.free[at]]
            move = 1.0 * each.direction
            own, moved = _wall(each, move), each.value + length * move
            if move != 0 and ((own - each.value) / move <= length or (own - moved) * move < 0):
                each.value, wall = own, length
                release(work, at)
            else:
                each.value, l1 = moved, l1_slope(work, each, abs(moved))
                each.slope += length * each.curved + (l1 - each.l1) * each.heading
                each.l1 = l1
        if length == wall or least <= knot:
            return length == wall
    return False


@native
def _wall(each: Buffer, move: float) -> float:
    if each.level > 0 and each.heading * move < 0:
        return 0.0
    return each.upper if move > 0 else each.lower


@native
def remember(work: Work) -> None:
    for j in work.near[: work.state.n_near]:
        each = work.coordinates[j]
        each.last_value, each.last_gradient = each.value, each.gradient
    for at in range(work.vectors.shape[1] if work.state.kind > GRAM_ROOT else 0):
        copy(work.vectors[LAST_ETA, at], work.vectors[ETA, at])


@native
def step(work: Work, room: int, pace: float) -> float:
    """Gives how far `eta` moved, or NaN if no step could be taken.

    `pace` is that of the path for a lambda's first step, and negative for the later ones.
    """
    state = work.state
    if not (free_active(work, True) and _admit(work, room)):
        return math.nan
    remember(work)
    # Where the curvature has all but vanished, Newton's step may have no bound.
    farthest = _SHORT_ENOUGH + distance(work, work.vectors[OFFSET])
    bold = state.concavity > 0 and not state.is_cautious
    _descend(work, pace, _MOST_SOLVES if bold else 1)
    for _ in range(4 if bold else _MOST_HALVINGS):
        evaluate(work)
        reach = distance(work, work.vectors[LAST_ETA])
        if (reach <= farthest and _has_fallen(work, reach)) or (pace > 0 and reach < 1):
            while 1 < reach < farthest / 2 and _doubled(work):
                reach = distance(work, work.vectors[LAST_ETA])
            for j in work.free[: state.n_free]:
                each = work.coordinates[j]
                each.missed += each.gradient + each.l2 * each.value + each.l1 * each.heading
            state.is_cautious = 0
            return reach
        state.is_stale = 1
        _scale_step(work, max(min(0.5, farthest / reach), 1e-6) if reach > farthest else 0.5)
    # Under a concave penalty, the straight line to the model's minimum need not descend.
    _scale_step(work, 0.0)
    state.is_cautious = bold
    return math.nan


@native
def _scale_step(work: Work, multiple: float) -> None:
    for j in work.near[: work.state.n_near]:
        each = work.coordinates[j]
        each.value = each.last_value + (
            multiple * (each.value - each.last_value) if multiple else 0
        )


@native
def _has_fallen(work: Work, reach: float) -> bool:
    """Asks the gradients first, which keep their digits where the loss would not."""
    state, linear, penalty, curved, rounding = work.state, 0.0, 0.0, 0.0, 0.0
    for j in work.near[: state.n_near]:
        each = work.coordinates[j]
        if each.value != each.last_value:
            new, old = 1.0 * each.value, 1.0 * each.last_value
            linear += each.last_gradient * (new - old)
            penalty += penalty_change(work, each, old, new)
            curved += (each.gradient - each.last_gradient) * (new - old)
            rounding += abs(new - old) * each.scale * state.noise
    state.gain = -linear - penalty
    # On a short step the loss is nearly quadratic. On a long one it is only convex.
    if (0.5 + 0.1 * reach if reach < 2 else 1.0) * curved <= state.gain + 4 * rounding:
        return True
    if not (reach > 0.05 and curved < math.inf):
        return False
    now = loss(state.kind, work.rows, work.vectors[ETA], work.curvatures[0])
    before = loss(state.kind, work.rows, work.vectors[LAST_ETA], work.curvatures[0])
    return abs(now) < math.inf and now - before + penalty < -0.01 * abs(state.gain)


@native
def _doubled(work: Work) -> bool:
    """Near separation a step takes off only a factor e, and twice the step needs no new factor."""
    for turn in range(2):
        slope = 0.0
        for j in work.near[: work.state.n_near]:
            each = work.coordinates[j]
            move = 1.0 * each.value - each.last_value
            slope += each.slope * move
            if turn == 0 and move != 0 and (_wall(each, move) - each.value) / move <= 1:
                return False
        if turn == 0 and slope < -0.2 * abs(work.state.gain):
            _scale_step(work, 2.0)
            evaluate(work)
        elif turn == 0 or slope <= 0:
            return turn > 0
    _scale_step(work, 0.5)
    evaluate(work)
    return False
