"""The loss at the current values: its gradient, and columns of its Hessian."""

import math

import numpy as np

from lpdjax._native.algebra import add_multiple, append, copy, dots, native
from lpdjax._native.layout import CURVED, ETA, GRAM, GRAM_ROOT, OFFSET, SLOPES, Buffer, Work
from lpdjax._native.likelihoods import curve, differentiate


@native
def evaluate(work: Work) -> None:
    """Bring `eta`, its slopes and the near coordinates' gradient up to date."""
    state, eta = work.state, work.vectors[ETA]
    for output in range(len(eta)):
        copy(eta[output], work.vectors[OFFSET, output])
    for j in work.near[: state.n_near]:
        each = work.coordinates[j]
        if each.value != 0:
            add_multiple(eta[each.output], each.value, work.table[each.column])
    if state.kind > GRAM_ROOT:
        differentiate(state.kind, work.rows, eta, work.vectors[SLOPES], work.curvatures[0])
    update_gradient(work, work.near[: state.n_near])


@native
def _products(work: Work, among: Buffer, vectors: Buffer, row: int) -> None:
    """Put in `side` each coordinate's product with its output's vector, counted from `row`."""
    each, last, side = work.coordinates, len(among) - 1, work.side[0]
    if work.state.kind == GRAM:  # the vector is a product already
        for at in range(len(among)):
            side[at] = vectors[row, among[at]]
        return
    for at in range(0, len(among), 4):
        a, b = each[among[at]], each[among[min(at + 1, last)]]
        c, d = each[among[min(at + 2, last)]], each[among[min(at + 3, last)]]
        columns = np.intp(a.column), np.intp(b.column), np.intp(c.column), np.intp(d.column)
        rows = row + a.output, row + b.output, row + c.output, row + d.output
        found = dots(work.table, columns, vectors, rows, np.intp(0), vectors.shape[1])
        side[at], side[at + 1], side[at + 2], side[at + 3] = found


@native
def update_gradient(work: Work, among: Buffer) -> None:
    state, side = work.state, work.side[0]
    _products(work, among, work.vectors[SLOPES if state.kind > GRAM_ROOT else ETA], np.intp(0))
    for at in range(len(among)):
        each = work.coordinates[among[at]]
        each.gradient = state.alpha * side[at] + each.ridge * each.value - each.rho


@native
def factor_ridge(work: Work) -> float:
    """Just above the rounding error of the factor, as a share of its diagonal."""
    return 2 * work.state.eps * math.sqrt(1 + work.state.n_free)


@native
def set_free(work: Work, j: int) -> bool:
    """Add a coordinate to the factor, with the curvature that the others there were given."""
    state, new = work.state, work.coordinates[j]
    size, vectors, row = state.n_free, work.table, np.intp(new.column)
    if size == len(work.free):
        return False
    if state.kind > GRAM_ROOT:
        column, vectors, row = work.table[row], work.vectors[CURVED], np.intp(0)
        common = 30 * math.sqrt(state.eps)
        curve(state.kind, work.rows, work.curvatures[1], column, new.output, common, vectors)
    work.free[size] = j
    _products(work, work.free[: size + 1], vectors, row)
    for at in range(size + 1):
        work.side[0, at] *= state.alpha
    new.curvature = work.side[0, size] + new.ridge
    # Under separation a likelihood's curvature can vanish, and its rounding then has either sign.
    convex = state.kind > GRAM_ROOT
    work.side[0, size] = new.curvature + new.l2 + convex * 1e-3 * state.eps * new.scale * new.scale
    new.is_free, new.factored_l2, new.missed = True, new.l2, 0.0
    state.n_free += 1
    return append(work.factor, size, work.side, factor_ridge(work)) or convex


@native
def distance(work: Work, earlier: Buffer) -> float:
    """How far `eta` is from an earlier one. Curvature differs by at most its exp (Bach 2010)."""
    least = most = 0.0
    for output in range(work.vectors.shape[1] if work.state.kind > GRAM_ROOT else 0):
        now, then = work.vectors[ETA, output], earlier[output]
        for i in range(len(now)):
            least, most = min(least, now[i] - then[i]), max(most, now[i] - then[i])
    return most - least
