"""Solve one lambda after another, and stop at the first that cannot be certified."""

import math

from lpdjax._native.algebra import native
from lpdjax._native.conjugate import conjugate_steps
from lpdjax._native.gradients import distance, evaluate, unexplained, update_gradient
from lpdjax._native.layout import ETA, GRAM_ROOT, OFFSET, Buffer, Work
from lpdjax._native.likelihoods import loss
from lpdjax._native.penalties import measure, norms, worst
from lpdjax._native.step import step
from lpdjax._native.verdict import DOUBTED, SOLVED, VIOLATED, gains_nothing, judge

_NEAR = 0.88  # of its lambda: the pull from which a column is watched at every step
_MOST_STEPS, _MOST_FACTORS, _MOST_DOUBTS, _MOST_IDLE = 400, 100, 3, 3  # for one lambda
_LONG, _RUN_AWAY = 0.5, 60.0  # of a step, and of a fit, in the linear predictor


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
        state.is_saturated = solved and _is_saturated(work)
        if not solved or support > state.max_features or state.is_saturated:
            break


@native
def _is_saturated(work: Work) -> bool:
    """Whether the loss has fallen by `most_gain`. Large residuals spare most points the sum."""
    state, kept = work.state, work.curvatures[0]
    if not unexplained(work) < state.small_residuals:
        return False
    null = loss(state.kind, work.rows, work.vectors[OFFSET], kept)
    return null - loss(state.kind, work.rows, work.vectors[ETA], kept) > state.most_gain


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
    before = after = 1.0
    while True:
        if verdict == SOLVED:
            if checked:
                return True
            update_gradient(work, work.working)
            _find_near(work, row, work.working)
            checked = True
        else:
            doubts += (verdict == DOUBTED) & (reach < _LONG) & (after > 0.2 * before)
            state.is_stale |= (verdict == DOUBTED) & (reach >= _LONG)
            factors += state.is_stale
            for j in work.near[: state.n_near * state.is_wide * (verdict == DOUBTED)]:
                each = work.coordinates[j]
                finer = max(0.1 * each.tolerance, 2 * state.noise * each.scale)
                each.tolerance = min(each.tolerance, finer) if each.is_doubted else each.tolerance
            spent = (factors > _MOST_FACTORS) | (doubts > _MOST_DOUBTS) | (idle > _MOST_IDLE)
            most = state.max_steps if state.is_wide else min(state.max_steps, _MOST_STEPS)
            spent |= state.eps * reach > 1e-3  # `eta` has lost its digits
            if spent or point.steps >= most or work.interrupted[0]:
                return False
            if state.n_free >= state.most_free and not state.is_wide:
                state.is_wide = state.is_stale = 1
            fresh, before = state.is_stale, worst(work, work.near[: state.n_near], False)
            pace = _pace(work, row) if point.steps == 0 else -1.0
            if state.is_wide:
                reach = conjugate_steps(work, point, pace > 0)
            else:
                # A start that was given may be off in its intercepts, which would pull columns in.
                settling = moved & (point.steps == 0) & (state.kind > GRAM_ROOT)
                reach = step(
                    work, 0 if settling else 3 + state.n_free // 16 + 2 * point.steps, pace
                )
                point.steps += 1
            if math.isnan(reach):
                if fresh and state.n_free < state.most_free and not state.is_cautious:
                    return False
                evaluate(work)
                state.is_stale, verdict = 1, VIOLATED
                continue
            checked, after = False, worst(work, work.free[: state.n_free], False)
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
    # A refit is nearer to the last refit than to its lasso, unless that one has run away.
    refitting = (work.lambdas.shape[1] > 1) & (len(work.rho) == 0) & (work.state.is_separated == 0)
    refitting = refitting and distance(work, work.vectors[OFFSET]) < _RUN_AWAY
    given = (row < len(work.starts)) & ((row == 0) | (not refitting))
    changed = given | (row < len(work.rho))
    if not changed and work.lambdas.shape[1] == 1 and work.lambdas[row, 0] < math.inf:
        return False
    for j in work.working:
        each = work.coordinates[j]
        if j < work.state.n_coefficients:
            if given:
                each.value = work.starts[row, j]
            if row < len(work.rho):
                each.rho, each.column = work.rho[row, j], row * work.rho.shape[1] + j
                work.state.is_stale = 1
            if each.value != 0 and _level(work, row, j) == math.inf:
                each.value, changed = 0.0, True
        elif given and len(work.starts) > 1 and work.state.is_separated:
            each.value = 0.0  # an intercept that has run away is no start for another point
    return changed


@native
def _find_near(work: Work, row: int, among: Buffer) -> None:
    """List the coordinates to watch, and give each its penalty and what `Accuracy.target` asks."""
    state, squares, finest = work.state, 0.0, math.inf
    for j in work.near[: state.n_near]:
        squares += (work.coordinates[j].value / state.size * work.coordinates[j].scale) ** 2
    state.noise, state.n_near = state.eps * (1 + math.sqrt(squares)) * state.size, 0
    state.least_allowance, at = math.inf, 0
    while at < len(among):
        each, level = work.coordinates[among[at]], _level(work, row, among[at])
        group, at = among[at : at + each.members], at + each.members
        size, gradient = norms(work, group) if len(group) > 1 else (each.value, abs(each.gradient))
        far = gradient + state.noise * each.scale < _NEAR * state.l1_ratio * level
        for j in group:
            far &= not work.coordinates[j].is_free
        for j in group[: 0 if far and size == 0 else len(group)]:
            each, work.near[state.n_near] = work.coordinates[j], j
            state.n_near += 1
            each.level = level * state.l1_ratio
            each.l2 = level * (1 - state.l1_ratio) if state.l1_ratio < 1 else 0.0
            per_unit = state.size / each.scale if each.scale > 0 else 0.0
            each.allowance = state.share * (each.level + each.l2 * per_unit)
            if level > 0 and each.scale > 0:
                state.least_allowance = min(state.least_allowance, each.allowance / each.scale)
            if j < state.n_coefficients and each.scale > 0:
                finest = min(finest, _target(each) / each.scale)
    for j in work.near[: state.n_near]:
        each = work.coordinates[j]
        target = _target(each)
        if each.allowance == 0 and each.scale > 0:  # its error would pass to every other column
            target = min(target, (1.0 if j < state.n_coefficients else 0.5) * finest * each.scale)
        rounding = min(2 * state.noise * each.scale, each.limit)
        each.tolerance = max(state.strictness * target, rounding)
    measure(work)


@native
def _target(each: Buffer) -> float:
    within_reach = min(max(each.allowance, 0.01 * each.limit), each.limit)
    return within_reach if each.allowance > 0 else each.limit
