"""The loss at the current values: the linear predictor `eta`, and the gradient."""

import numpy as np

from lpdjax._native.algebra import add_four, copy, dots, native
from lpdjax._native.layout import ETA, GRAM, GRAM_ROOT, OFFSET, SLOPES, Buffer, Work
from lpdjax._native.likelihoods import differentiate
from lpdjax._native.penalties import measure


@native
def evaluate(work: Work) -> None:
    """Bring all up to date with the values."""
    eta = work.vectors[ETA]
    for output in range(len(eta)):
        copy(eta[output], work.vectors[OFFSET, output])
    for at in range(work.state.n_near):
        work.side[0, at] = work.coordinates[work.near[at]].value
    combine(work, eta)
    differentiate_at(work)


@native
def differentiate_at(work: Work) -> None:
    """From `eta`: its slopes, and the near coordinates' gradient and violations."""
    state, eta = work.state, work.vectors[ETA]
    if state.kind > GRAM_ROOT:
        differentiate(state.kind, work.rows, eta, work.vectors[SLOPES], work.curvatures[0])
    update_gradient(work, work.near[: state.n_near])
    measure(work)


@native
def combine(work: Work, out: Buffer) -> None:
    """Add each near coordinate's column, times its entry of `side`, to its output's vector."""
    each, side, listed, count, at = work.coordinates, work.side[0], work.listed, 0, 0
    for position in range(work.state.n_near):
        side[count], listed[count] = side[position], work.near[position]
        count += side[count] != 0
    while at < count:
        output, end, zero = each[listed[at]].output, at + 1, side.dtype.type(0)
        while end < min(at + 4, count) and each[listed[end]].output == output:
            end += 1
        b, c, d = min(at + 1, end - 1), min(at + 2, end - 1), min(at + 3, end - 1)
        rows = each[listed[at]], each[listed[b]], each[listed[c]], each[listed[d]]
        columns = rows[0].column, rows[1].column, rows[2].column, rows[3].column
        rest = side[b] if b > at else zero, side[c] if c > b else zero, side[d] if d > c else zero
        add_four(out[output], (side[at], rest[0], rest[1], rest[2]), work.table, columns)
        at = end


@native
def products(work: Work, among: Buffer, vectors: Buffer, row: int) -> None:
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
    products(work, among, work.vectors[SLOPES if state.kind > GRAM_ROOT else ETA], np.intp(0))
    for at in range(len(among)):
        each = work.coordinates[among[at]]
        each.gradient = state.alpha * side[at] + each.ridge * each.value - each.rho


@native
def distance(work: Work, earlier: Buffer) -> float:
    """How far `eta` is from an earlier one. Curvature differs by at most its exp (Bach 2010)."""
    least = most = 0.0
    for output in range(work.vectors.shape[1] if work.state.kind > GRAM_ROOT else 0):
        now, then = work.vectors[ETA, output], earlier[output]
        for i in range(len(now)):
            least, most = min(least, now[i] - then[i]), max(most, now[i] - then[i])
    return most - least


@native
def unexplained(work: Work) -> float:
    """The sum of the residuals' sizes, which falls to 0 as classes are separated."""
    slopes, total = work.vectors[SLOPES], 0.0
    for output in range(len(slopes)):
        for i in range(slopes.shape[1]):
            total += abs(slopes[output, i])
    return total
