"""Solve one lambda after another, and stop at the first that cannot be certified."""

import math

from lpdjax._native.algebra import native
from lpdjax._native.gradients import evaluate, update_gradient
from lpdjax._native.layout import GRAM_ROOT, Buffer, Work
from lpdjax._native.step import excess, step
from lpdjax._native.verdict import DOUBTED, SOLVED, VIOLATED, allowance_of, gains_nothing, judge

_NEAR = 0.88  # of its lambda: the pull from which a column is watched at every step
_MOST_STEPS, _MOST_FACTORS, _MOST_DOUBTS, _MOST_IDLE = 200, 50, 5, 3  # for one lambda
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
        if not solved or support > state.max_features:
            break


@native
def _solve_point(work: Work, row: int) -> bool:
    """Gives whether the point is certified.

    1. Watch the near coordinates: those that are not 0, or are pulled almost as hard as lambda.
    2. Take Newton steps on them, with the factor at hand, until they pass both tests.
    3. Look at all the others. If any has come near and fails, go back to step 2.
    """
    state, point = work.state, work.points[row]
    moved = _move_to_start(work, row)
    if moved:
        _find_near(work, row, work.working)
        evaluate(work)
        update_gradient(work, work.working)
    # After a short step along the path, the columns that were near still are.
    short = not moved and work.lambdas.shape[1] == 1
    short = short and work.lambdas[row, 0] > _NEAR * work.lambdas[row - 1, 0]
    _find_near(work, row, work.near[: state.n_near] if short else work.working)
    verdict = judge(work, row, moved) if moved else VIOLATED
    checked, fresh, reach, factors, doubts, idle = moved, 0, 0.0, 0, 0, 0
    while True:
        if verdict == SOLVED:
            if checked:
                return True
            update_gradient(work, work.working)
            _find_near(work, row, work.working)
            checked = True
        else:
            doubts += (verdict == DOUBTED) & (reach < _LONG)
            state.is_stale |= (verdict == DOUBTED) & (reach >= _LONG)
            factors += state.is_stale
            spent = (factors > _MOST_FACTORS) | (doubts > _MOST_DOUBTS) | (idle > _MOST_IDLE)
            if spent or point.steps >= min(state.max_steps, _MOST_STEPS):
                return False
            fresh, before = state.is_stale, _residual(work, work.near[: state.n_near])
            # A start that was given may be off in its intercepts, which would pull columns in.
            settling = moved & (point.steps == 0) & (state.kind > GRAM_ROOT)
            room = 0 if settling else 3 + state.n_free // 16 + 2 * point.steps
            reach = step(work, room, _pace(work, row) if point.steps == 0 else -1.0)
            point.steps += 1
            if math.isnan(reach):
                if fresh or state.n_free == len(work.free):
                    return False
                state.is_stale, verdict = 1, VIOLATED
                continue
            checked, after = False, _residual(work, work.free[: state.n_free])
            # An old factor is kept until the steps that it has cost would have paid for a new one.
            state.wasted += (after > 1) * min(4 * after / before, 1.0)
            slow = after > max(0.7 * before, 1.0)
            state.is_stale |= slow | (state.wasted > 0.1 * state.n_free + 1)
            idle += slow & (fresh != 0) & (reach < 0.1)  # so only rounding is left
            if state.n_near > 4 * state.n_free + 100:  # from a cold start, nearly all were pulled
                _find_near(work, row, work.near[: state.n_near])
        verdict = judge(work, row, idle > 0)
        if (verdict == DOUBTED) & (fresh != 0) & (reach >= _LONG) and gains_nothing(work):
            verdict, state.is_separated = SOLVED, 1


@native
def _level(work: Work, row: int, j: int) -> float:
    factor = work.coordinates[j].factor
    return 0.0 if factor == 0 else factor * work.lambdas[row, min(j, work.lambdas.shape[1] - 1)]


@native
def _pace(work: Work, row: int) -> float:
    """This step along the path over the last, or 0 where the two are not alike."""
    if row < 2 or row < len(work.starts) or work.lambdas.shape[1] > 1:
        return 0.0
    last = work.lambdas[row - 1, 0]
    pace = (work.lambdas[row, 0] - last) / (last - work.lambdas[row - 2, 0])
    return pace if 0 < pace < 1.5 else 0.0


@native
def _move_to_start(work: Work, row: int) -> bool:
    """Gives whether the gradient must be found again."""
    changed = (row < len(work.starts)) | (row < len(work.rho))
    if not changed and work.lambdas.shape[1] == 1 and work.lambdas[row, 0] < math.inf:
        return False
    for j in work.working:
        each = work.coordinates[j]
        if j < work.state.n_coefficients:
            if row < len(work.starts):
                each.value = work.starts[row, j]
            if row < len(work.rho):
                each.rho, each.column = work.rho[row, j], row * work.rho.shape[1] + j
                work.state.is_stale = 1
            if each.value != 0 and _level(work, row, j) == math.inf:
                each.value, changed = 0.0, True
        elif row < len(work.starts) and len(work.starts) > 1 and work.state.is_separated:
            each.value = 0.0  # an intercept that has run away is no start for another point
    return changed


@native
def _find_near(work: Work, row: int, among: Buffer) -> None:
    """List the coordinates to watch, and give each its penalty and what `Accuracy.target` asks."""
    state, squares, finest = work.state, 0.0, math.inf
    for j in work.near[: state.n_near]:
        squares += (work.coordinates[j].value / state.size * work.coordinates[j].scale) ** 2
    state.noise, state.n_near = state.eps * (1 + math.sqrt(squares)) * state.size, 0
    for j in among:
        each, level = work.coordinates[j], _level(work, row, j)
        far = abs(each.gradient) + state.noise * each.scale < _NEAR * state.l1_ratio * level
        if not far or each.value != 0 or each.is_free:
            work.near[state.n_near] = j
            state.n_near += 1
            each.l1 = level * state.l1_ratio
            each.l2 = level * (1 - state.l1_ratio) if state.l1_ratio < 1 else 0.0
            allowance = allowance_of(work, j)
            target = min(max(allowance, 0.01 * each.limit), each.limit)
            target = target if allowance > 0 else each.limit
            if j >= state.n_coefficients:  # an intercept's error would pass to every column
                target = min(target, 0.5 * finest * each.scale)
            elif each.scale > 0:
                finest = min(finest, target / each.scale)
            each.aim = max(state.strictness * target, min(2 * state.noise * each.scale, each.limit))


@native
def _residual(work: Work, among: Buffer) -> float:
    """The largest violation, in units of its aim."""
    worst = 0.0
    for j in among:
        each = work.coordinates[j]
        if excess(each) > worst * each.aim:
            worst = excess(each) / each.aim
    return worst
