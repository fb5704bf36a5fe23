"""The penalty at the current values, and what is left of the optimality conditions.

Every penalty is a function of a size: a coefficient's absolute value, or its group's norm. Its
slope starts at `level`. SCAD's and MCP's falls at the rate `concavity`, from the size
`knot * level` until it is 0, and an elastic net's rises at the rate `l2`.
"""

import math

from lpdjax._native.algebra import native
from lpdjax._native.layout import Buffer, Work


@native
def concave_range(work: Work, each: Buffer) -> tuple[float, float]:
    first = work.state.knot * each.level
    return first, first + each.level / work.state.concavity


@native
def l1_slope(work: Work, each: Buffer, size: float) -> float:
    if work.state.concavity == 0:
        return 1.0 * each.level
    first, last = concave_range(work, each)
    return each.level - work.state.concavity * (min(max(size, first), last) - first)


@native
def penalty_change(work: Work, each: Buffer, old: float, new: float) -> float:
    """For a coefficient that is in no group."""
    change = 0.5 * each.l2 * (new + old) * (new - old)
    if work.state.concavity == 0:
        return change + each.level * (abs(new) - abs(old))
    first, last = concave_range(work, each)
    change += each.level * (min(abs(new), first) - min(abs(old), first))
    start, end = min(max(abs(old), first), last), min(max(abs(new), first), last)
    return change + l1_slope(work, each, 0.5 * (start + end)) * (end - start)


@native
def norms(work: Work, group: Buffer) -> tuple[float, float]:
    """Those of the coefficients and of the gradient."""
    values = gradients = 0.0
    for j in group:
        value, gradient = 1.0 * work.coordinates[j].value, 1.0 * work.coordinates[j].gradient
        values, gradients = values + value * value, gradients + gradient * gradient
    return math.sqrt(values), math.sqrt(gradients)


@native
def measure(work: Work) -> None:
    """Give each near coordinate its `violation`, `slope`, `heading` and `is_active`."""
    at = 0
    while at < work.state.n_near:
        each = work.coordinates[work.near[at]]
        if each.members == 1:
            _measure_one(work, each)
        else:
            _measure_group(work, work.near[at : at + each.members])
        at += each.members


@native
def _measure_one(work: Work, each: Buffer) -> None:
    value, each.l1 = each.value, l1_slope(work, each, abs(each.value))
    smooth = each.gradient + each.l2 * value
    rising = -smooth - (each.l1 if value >= 0 else -each.l1) if value < each.upper else -math.inf
    falling = smooth - (each.l1 if value <= 0 else -each.l1) if value > each.lower else -math.inf
    each.violation = max(rising, falling)
    each.slope = max(falling, 0.0) - max(rising, 0.0)
    each.heading = math.copysign(1.0, value if value != 0 else -each.gradient)
    inside = (each.lower < value) & (value < each.upper) & (each.scale > 0)
    each.is_active = inside & ((value != 0) | (each.level == 0))


@native
def _measure_group(work: Work, group: Buffer) -> None:
    """Its norm curves by `stiffness` across its heading, and not at all along it."""
    level, squares = work.coordinates[group[0]].level, 0.0
    size, gradient = norms(work, group)
    unit = 1 / size if size > 0 else -1 / gradient if gradient > 0 else 0.0
    for j in group:
        each = work.coordinates[j]
        each.heading = unit * (each.value if size > 0 else each.gradient)
        each.slope = each.gradient + level * each.heading if size > 0 or gradient > level else 0.0
        squares += 1.0 * each.slope * each.slope
    for j in group:
        each = work.coordinates[j]
        each.violation = math.sqrt(squares) if size > 0 else gradient - level
        each.stiffness = level * unit if size > 0 else 0.0
        each.is_active = ((size > 0) | (level == 0)) & (each.scale > 0)


@native
def worst(work: Work, among: Buffer, only_active: bool) -> float:
    """The largest violation, in units of its tolerance."""
    largest = 0.0
    for j in among:
        each = work.coordinates[j]
        if each.violation > largest * each.tolerance and (each.is_active or not only_active):
            largest = each.violation / each.tolerance
    return largest
