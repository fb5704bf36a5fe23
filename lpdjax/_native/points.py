"""Solve one lambda after another, and stop at the first that cannot be certified."""

import math

from lpdjax._native.algebra import native, solve
from lpdjax._native.gradients import distance, evaluate, factor_ridge, set_free, update_gradient
from lpdjax._native.layout import FACTORED_ETA, GRAM_ROOT, SLOPES, Buffer, Work
from lpdjax._native.step import excess, step

_NEAR = 0.88  # of its lambda: the pull from which a column is watched at every step
_MOST_STEPS, _MOST_FACTORS, _MOST_DOUBTS, _MOST_IDLE = 200, 50, 5, 3  # for one lambda
_LONG = 0.5  # of a step, in the linear predictor
_LAST_GAIN, _PERFECT_FIT = 0.01, 1e-6  # as in `_solve/newton.py`
_VIOLATED, _DOUBTED, _SOLVED = 0, 1, 2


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
    verdict = _judge(work, row, moved) if moved else _VIOLATED
    checked, fresh, reach, factors, doubts, idle = moved, 0, 0.0, 0, 0, 0
    while True:
        if verdict == _SOLVED:
            if checked:
                return True
            update_gradient(work, work.working)
            _find_near(work, row, work.working)
            checked = True
        else:
            doubts += (verdict == _DOUBTED) & (reach < _LONG)
            state.is_stale |= (verdict == _DOUBTED) & (reach >= _LONG)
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
                state.is_stale, verdict = 1, _VIOLATED
                continue
            checked, after = False, _residual(work, work.free[: state.n_free])
            # An old factor is kept until the steps that it has cost would have paid for a new one.
            state.wasted += (after > 1) * min(4 * after / before, 1.0)
            slow = after > max(0.7 * before, 1.0)
            state.is_stale |= slow | (state.wasted > 0.1 * state.n_free + 1)
            idle += slow & (fresh != 0) & (reach < 0.1)  # so only rounding is left
            if state.n_near > 4 * state.n_free + 100:  # from a cold start, nearly all were pulled
                _find_near(work, row, work.near[: state.n_near])
        verdict = _judge(work, row, idle > 0)
        if (verdict == _DOUBTED) & (fresh != 0) & (reach >= _LONG) and _gains_nothing(work):
            verdict, state.is_separated = _SOLVED, 1


@native
def _gains_nothing(work: Work) -> bool:
    """Under separation Newton's steps stay long, and end only when the loss has stopped falling."""
    state, slopes, unexplained = work.state, work.vectors[SLOPES], 0.0
    for output in range(len(slopes)):
        for i in range(slopes.shape[1]):
            unexplained += abs(slopes[output, i])
    negligible = _LAST_GAIN * state.share * state.share * min(unexplained, 1.0)
    return unexplained < _PERFECT_FIT * state.size * state.size or abs(state.gain) <= negligible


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
            allowance = _allowance(work, j)
            target = min(max(allowance, 0.01 * each.limit), each.limit)
            target = target if allowance > 0 else each.limit
            if j >= state.n_coefficients:  # an intercept's error would pass to every column
                target = min(target, 0.5 * finest * each.scale)
            elif each.scale > 0:
                finest = min(finest, target / each.scale)
            each.aim = max(state.strictness * target, min(2 * state.noise * each.scale, each.limit))


@native
def _allowance(work: Work, j: int) -> float:
    state, each = work.state, work.coordinates[j]
    return state.share * (each.l1 + (each.l2 * state.size / each.scale if each.scale > 0 else 0.0))


@native
def _residual(work: Work, among: Buffer) -> float:
    """The largest violation, in units of its aim."""
    worst = 0.0
    for j in among:
        each = work.coordinates[j]
        if excess(each) > worst * each.aim:
            worst = excess(each) / each.aim
    return worst


@native
def _judge(work: Work, row: int, lenient: bool) -> int:
    """The two tests of convergence, on the near coordinates."""
    state, near = work.state, work.near[: work.state.n_near]
    violation, doubted = 0.0, False
    for j in near:
        each = work.coordinates[j]
        if not excess(each) <= (each.limit if lenient else each.aim) or each.gradient * 0 != 0:
            return _VIOLATED
        violation = max(violation, excess(each) if j < state.n_coefficients else 0.0)
    work.points[row].violation = violation
    if state.is_separated and work.points[row].steps > 0 and _gains_nothing(work):
        return _SOLVED
    for j in near:
        each = work.coordinates[j]
        live = (j < state.n_coefficients) & (each.scale > 0)
        if live and excess(each) + state.noise * each.scale > _allowance(work, j):
            doubted = True
            if work.points[row].steps == 0:  # the factor is not yet this point's
                return _VIOLATED
            if not each.is_free and not set_free(work, j):
                state.is_stale = 1
                return _DOUBTED
    return _DOUBTED if doubted and not _is_well_conditioned(work) else _SOLVED


@native
def _is_well_conditioned(work: Work) -> bool:
    """Whether a Newton step, and rounding, would leave the coefficients and the fit in place."""
    state, free = work.state, work.free[: work.state.n_free]
    staleness, largest, gain, move = (
        math.exp(distance(work, work.vectors[FACTORED_ETA])),
        1.0,
        0.0,
        0.0,
    )
    shrinking, flattening = 1.0, 0.0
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
                work.side[0, at] = each.scale * (
                    ((at + 1) ** 2 * (7919 + probe) % 1009) / 291 - 1.73
                )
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
