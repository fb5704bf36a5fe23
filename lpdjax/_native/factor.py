"""The Cholesky factor of the Hessian on the free coordinates, which join and leave one by one."""

import math

import numpy as np

from lpdjax._native.algebra import append, copy, native, remove
from lpdjax._native.gradients import products
from lpdjax._native.layout import (
    CURVED,
    ETA,
    EXACT,
    FACTORED_ETA,
    GRAM_ROOT,
    MULTINOMIAL,
    SLOPES,
    Work,
)
from lpdjax._native.likelihoods import curve


@native
def factor_ridge(work: Work) -> float:
    """Just above the rounding error of the factor, as a share of its diagonal."""
    return 2 * work.state.eps * math.sqrt(1 + work.state.n_free)


@native
def set_free(work: Work, j: int) -> bool:
    """Add a coordinate to the factor, with the curvature that the others there were given."""
    state, new = work.state, work.coordinates[j]
    size, vectors, row = state.n_free, work.table, np.intp(new.column)
    if size == len(work.free) or work.interrupted[0]:
        return False
    if state.kind > GRAM_ROOT:
        column, vectors, row = work.table[row], work.vectors[CURVED], np.intp(0)
        curve(state.kind, work.rows, work.curvatures[1], column, new.output, vectors)
    work.free[size] = j
    products(work, work.free[: size + 1], vectors, row)
    for at in range(size + 1):
        work.side[0, at] *= state.alpha
    new.curvature = work.side[0, size] + new.ridge
    # Under separation a likelihood's curvature can vanish, and its rounding then has either sign.
    convex = state.kind > GRAM_ROOT
    floor = convex * 1e-3 * state.eps * new.scale * new.scale
    new.is_free, new.factored_l2, new.missed = True, new.l2 + new.stiffness, 0.0
    work.side[0, size] = new.curvature + new.factored_l2 + floor + _anchor(work, j)
    for at in range(size, max(size - new.members, -1) if new.stiffness > 0 else size, -1):
        other = work.coordinates[work.free[at]]
        work.side[0, at] -= (other.group == new.group) * new.stiffness * new.heading * other.heading
    state.n_free += 1
    diagonal, ridge = work.side[0, size], factor_ridge(work)
    definite = append(work.factor, size, work.side, ridge)
    # The last of a full set of indicators would drift, since nothing determines it. So it is held.
    singular = work.factor[size, size] ** 2 < 30 * ridge * diagonal and ridge < EXACT
    new.is_redundant = singular and new.l1 + new.factored_l2 == 0
    if new.is_redundant:
        work.factor[size, size] = math.sqrt(diagonal)
    return definite or convex


@native
def _anchor(work: Work, j: int) -> float:
    """A move common to all classes changes no probability, and would pass for collinearity. So
    where a column is free in all of them, one gets extra curvature, as a reference class would.
    """
    state, new, n_classes = work.state, work.coordinates[j], work.vectors.shape[1]
    stride = state.n_coefficients // n_classes if j < state.n_coefficients else 1
    n_free = n_coming = 0
    for k in range(n_classes):
        other = work.coordinates[j + (k - new.output) * stride]
        if other.is_free and other.is_anchor and k != new.output:
            n_classes = 0
        n_free, n_coming = n_free + other.is_free, n_coming + (other.is_free | (other.value != 0))
    coming = n_coming == n_classes and new.output == state.reference
    new.is_anchor = n_classes > 1 and new.factored_l2 == 0 and (n_free == n_classes or coming)
    # A penalty does change along that move, which must then be free to go on to a wall.
    return new.is_anchor * new.curvature * (1.0 if new.l1 == 0 else 30 * math.sqrt(state.eps))


@native
def release(work: Work, position: int) -> None:
    state = work.state
    work.coordinates[work.free[position]].is_free = False
    remove(work.factor, state.n_free, position)
    state.n_free -= 1
    for at in range(position, state.n_free):
        work.free[at] = work.free[at + 1]


@native
def free_active(work: Work, penalised: bool) -> bool:
    """Bring the factor to the active coordinates: the unpenalised ones first, or those alone.

    A stale factor is made again, from the present curvature.
    """
    state = work.state
    for position in range(state.n_free - 1, -1, -1):
        each = work.coordinates[work.free[position]]
        if state.is_stale or not (each.is_active or (each.violation > 0 and not state.is_wide)):
            release(work, position)
    if state.n_free == 0:
        state.is_stale, state.wasted = 0, 0.0
        for at in range(work.curvatures.shape[1]):
            copy(work.curvatures[1, at], work.curvatures[0, at])
        for at in range(work.vectors.shape[1]):
            copy(work.vectors[FACTORED_ETA, at], work.vectors[ETA, at])
        most = 0.0
        for k in range(work.vectors.shape[1] if state.kind == MULTINOMIAL else 0):
            residuals = 0.0
            for slope in work.vectors[SLOPES, k]:
                residuals += abs(slope)
            if residuals > most:  # the class that is farthest from being separated
                most, state.reference = residuals, k
    for turn in range(0 if state.n_free == 0 or not penalised else 1, 1 + penalised):
        for j in work.near[: state.n_near]:
            each = work.coordinates[j]
            wanted = (
                each.is_active & (not each.is_free) & ((each.level + each.l2 == 0) | (turn > 0))
            )
            if wanted and not set_free(work, j):
                return False
    return True
