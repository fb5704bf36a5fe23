"""Begin a lambda: its start, and the coordinates to watch, with their penalties and tolerances."""

import math

from lpdjax._native.algebra import native
from lpdjax._native.gradients import distance
from lpdjax._native.layout import OFFSET, Buffer, Work
from lpdjax._native.penalties import measure, norms

NEAR = 0.88  # of its lambda: the gradient from which a column is watched at every step
_RUN_AWAY = 60.0  # in the linear predictor


@native
def _level(work: Work, row: int, j: int) -> float:
    factor = work.coordinates[j].factor
    return 0.0 if factor == 0 else factor * work.lambdas[row, min(j, work.lambdas.shape[1] - 1)]


@native
def pace_of(work: Work, row: int) -> float:
    """This step along the path over the last, or 0 where the two are not alike."""
    if row < 2 or row < len(work.starts) or work.lambdas.shape[1] > 1:
        return 0.0
    last = work.lambdas[row - 1, 0]
    pace = (work.lambdas[row, 0] - last) / (last - work.lambdas[row - 2, 0])
    return pace if 0 < pace < 1.5 else 0.0


@native
def move_to_start(work: Work, row: int) -> bool:
    """Gives whether the gradient must be found again."""
    # A refit is nearer to the last refit than to its lasso, unless that one has run away.
    run_away = work.state.is_separated != 0 or distance(work, work.vectors[OFFSET]) > _RUN_AWAY
    refitting = (work.lambdas.shape[1] > 1) & (len(work.rho) == 0) & (not run_away)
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
        elif given and len(work.starts) > 1 and run_away:
            each.value = 0.0  # an intercept that has run away is no start for another point
    return changed


@native
def find_near(work: Work, row: int, among: Buffer) -> None:
    """List the coordinates to watch, and give each its penalty and what `Accuracy.target` asks."""
    state, squares, finest = work.state, 0.0, math.inf
    for j in work.near[: state.n_near]:
        squares += (work.coordinates[j].value / state.size * work.coordinates[j].scale) ** 2
    noise = state.noise = state.eps * (1 + math.sqrt(squares)) * state.size
    share, count, group, far = NEAR * state.l1_ratio, 0, -1, False
    for at in range(len(among)):
        each = work.coordinates[among[at]]
        if each.group != group:
            size, gradient, group = 1.0 * each.value, 1.0 * abs(each.gradient), each.group
            if each.members > 1:
                size, gradient = norms(work, among[at : at + each.members])
            far = (gradient + noise * each.scale < share * _level(work, row, among[at])) & (
                size == 0
            )
            far &= not (each.is_free | each.is_active)
        work.near[count] = among[at]
        count += not far
    state.n_near, state.least_allowance = count, math.inf
    for j in work.near[:count]:
        each, level = work.coordinates[j], _level(work, row, j)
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
        rounding = min(4 * state.noise * each.scale, each.limit)
        each.tolerance = max(state.strictness * target, rounding)
    measure(work)


@native
def _target(each: Buffer) -> float:
    within_reach = min(max(each.allowance, 0.01 * each.limit), each.limit)
    return within_reach if each.allowance > 0 else each.limit
