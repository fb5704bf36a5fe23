"""Solve one lambda after another, and stop at the first that cannot be certified."""

import math

from lpdjax._native.algebra import native
from lpdjax._native.conjugate import conjugate_steps
from lpdjax._native.gradients import evaluate, update_gradient
from lpdjax._native.layout import GRAM_ROOT, Work
from lpdjax._native.near import NEAR, find_near, move_to_start, pace_of
from lpdjax._native.penalties import worst
from lpdjax._native.step import step
from lpdjax._native.verdict import DOUBTED, SOLVED, VIOLATED, gains_nothing, is_saturated, judge

_MOST_STEPS, _MOST_FACTORS, _MOST_DOUBTS, _MOST_IDLE = 400, 100, 4, 3  # for one lambda
_LONG = 0.5  # of a step, in the linear predictor


@native
def solve_points(work: Work) -> None:
    state = work.state
    state.n_solved = 0
    for row in range(len(work.points)):
        solved, support = _solve_point(work, row), 0
        for j in work.near[: state.n_near]:
            if j < state.n_coefficients:
                work.coef[row, j] = work.coordinates[j].value
                support += work.coef[row, j] != 0
        state.n_solved += solved
        state.has_failed = not solved
        state.is_saturated = solved and is_saturated(work)
        if not solved or support > state.max_features or state.is_saturated:
            break


@native
def _solve_point(work: Work, row: int) -> bool:
    """Gives whether the point is certified.

    1. Watch the near coordinates: those that are not 0, or whose gradient is almost lambda.
    2. Take steps on them, with the factor at hand, until they pass both tests.
    3. Look at all the others. If any has come near and fails, go back to step 2.
    """
    state, point = work.state, work.points[row]
    moved = move_to_start(work, row)
    if moved:
        find_near(work, row, work.working)
        evaluate(work)
        update_gradient(work, work.working)
    # After a short step along the path, the columns that were near still are.
    short = not moved and work.lambdas.shape[1] == 1
    short = short and work.lambdas[row, 0] > NEAR * work.lambdas[row - 1, 0]
    find_near(work, row, work.near[: state.n_near] if short else work.working)
    verdict = judge(work, row, moved) if moved else VIOLATED
    checked, fresh, reach, left, factors, doubts, idle = moved, 0, 0.0, 1.0, 0, 0, 0
    while not (verdict == SOLVED and checked):
        if verdict == SOLVED:
            update_gradient(work, work.working)
            find_near(work, row, work.working)
            checked, verdict = True, judge(work, row, idle > 0)
            continue
        doubts += (verdict == DOUBTED) & (reach < _LONG) & (left > 0.4)
        state.is_stale |= (verdict == DOUBTED) & (reach >= _LONG)
        factors += state.is_stale
        spent = (factors > _MOST_FACTORS) | (doubts > _MOST_DOUBTS) | (idle > _MOST_IDLE)
        spent |= state.eps * reach > 1e-3  # `eta` has lost its digits
        most = state.max_steps if state.is_wide else min(state.max_steps, _MOST_STEPS)
        if spent or point.steps >= most or work.interrupted[0]:
            return False
        fresh, before = state.is_stale, worst(work, work.near[: state.n_near], False)
        reach = _advance(work, row, verdict == DOUBTED, moved)
        if math.isnan(reach):
            if fresh and state.n_free < state.most_free and not state.is_cautious:
                return False
            evaluate(work)
            state.is_stale, verdict = 1, VIOLATED
            continue
        after = worst(work, work.free[: state.n_free], False)
        checked, left, slow = False, after / before, after > max(0.7 * before, 1.0)
        # An old factor is kept until the steps that it has cost would have paid for a new one.
        ages = (state.kind > GRAM_ROOT) | (state.l1_ratio < 1) | (state.is_wide != 0)
        state.wasted += min(4 * left, 1.0) if ages and after > 1 else 0.0
        state.is_stale |= (slow & (ages | (idle > 0))) | (state.wasted > 0.1 * state.n_free + 1)
        idle += slow & (fresh != 0 or not ages) & (reach < 0.1)  # so only rounding is left
        if state.n_near > 4 * state.n_free + 100:  # from a cold start, nearly all were near
            find_near(work, row, work.near[: state.n_near])
        verdict = judge(work, row, idle > 0)
        if (verdict == DOUBTED) & (fresh != 0) & (reach >= _LONG) and gains_nothing(work):
            verdict, state.is_separated = SOLVED, 1
    return True


@native
def _advance(work: Work, row: int, doubted: bool, moved: bool) -> float:
    """By one Newton step, or by a run of conjugate ones. Gives how far `eta` moved, or NaN."""
    state, point = work.state, work.points[row]
    pace = pace_of(work, row) if point.steps == 0 else -1.0
    if state.n_free >= state.most_free and not state.is_wide:
        state.is_wide = state.is_stale = 1
    if state.is_wide:
        return conjugate_steps(work, point, pace > 0, doubted)
    # A start that was given may be off in its intercepts, which would pull columns in.
    settling = moved & (point.steps == 0) & (state.kind > GRAM_ROOT)
    room = 0 if settling else 3 + state.n_free // 16 + 2 * point.steps
    point.steps += 1
    exact = (state.kind <= GRAM_ROOT) & (state.l1_ratio == 1)  # such a factor misses nothing
    return step(work, room, min(pace, 0.0) if exact else pace)
