"""How well a family's path predicts the rows that were held out."""

import numpy as np
from jax import Array

from lpdjax._running.arrays import index_leaves, namespace, take
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import fori_loop
from lpdjax._running.tracing import is_eager
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.families.risk_sets import n_doublings, risk_sets

HIGHER_IS_BETTER = frozenset({"auc", "C"})


@stage("scoring")
def held_out_scores(
    family: Family,
    scoring: str,
    eta: Array,
    outcome: Outcome,
    training_weights: Array,
    held_weights: Array,
) -> tuple[Array, Array]:
    """The scores, shape (L,), from `eta` (L, n, K) on all rows; and the weight that they deserve.

    That is the held rows' weight, or 0 where the score is undefined, as AUC is with one class.
    An undefined score is still finite. The outcome's own weights are not read.
    """
    xp, total = namespace(eta, held_weights), held_weights.sum()
    if scoring == "deviance" and isinstance(family, Cox):
        # A small fold has few risk sets of its own (Verweij and van Houwelingen 1993).
        whole = family._deviance(eta, outcome._replace(weights=training_weights + held_weights))
        training = family._deviance(eta, outcome._replace(weights=training_weights))
        return divide(whole - training, total), total
    held = outcome._replace(weights=divide(held_weights, total)).cleaned()
    if is_eager((eta, held)) and total > 0:  # shapes are free, so spare the other rows
        rows = np.flatnonzero(held.weights)
        eta, held = eta[:, rows], index_leaves(held, rows)
    if scoring == "deviance":
        return family._deviance(eta, held), total
    eta = xp.where(held.weights[None, :, None] > 0, eta, 0)
    scores, defined = {"class": _misclassified, "auc": _auc, "C": _harrell}[scoring](eta, held)
    # A rank would hide a fit that failed.
    return xp.where(xp.isnan(eta).any(axis=(1, 2)), np.nan, scores), xp.where(defined, total, 0)


def _misclassified(eta: Array, held: Outcome) -> tuple[Array, Array]:
    xp = namespace(eta)
    chosen = eta[:, :, 0] > 0 if eta.shape[2] == 1 else xp.argmax(eta, axis=2)
    wrong = chosen.astype(eta.dtype) != held.y[None]
    return matmul(wrong.astype(eta.dtype), held.weights), xp.asarray(True)


def _auc(eta: Array, held: Outcome) -> tuple[Array, Array]:
    level = held.y.astype(np.int32)
    block = namespace(eta).zeros_like(level)
    return _concordance(eta[:, :, 0], block, level, held.weights, held.weights, n_bits=1)


def _harrell(eta: Array, held: Outcome) -> tuple[Array, Array]:
    xp, sets = namespace(eta), risk_sets(held)
    return _concordance(
        take(eta[:, :, 0], sets.order, axis=1),
        block=sets.stratum_first,
        level=sets.tie_first - sets.stratum_first,
        as_lower=sets.weights,
        as_higher=xp.where(sets.event, sets.weights, 0),
        n_bits=n_doublings(len(sets.order)),
    )


def _concordance(
    eta: Array, block: Array, level: Array, as_lower: Array, as_higher: Array, n_bits: int
) -> tuple[Array, Array]:
    """The share of pairs that `eta` (L, n) orders as `level` does, and whether there are any.

    A pair is two rows of one block at different levels, and weighs the product of their weights.
    Each is counted at the highest bit in which its levels differ, so a sort for each bit serves
    in place of an n by n table. `block + level` must stay below the next block.
    """
    xp, n_lambdas = namespace(eta), len(eta)
    levels = xp.broadcast_to(level, eta.shape)
    # Ties are broken both ways, and so count a half. The last order gets every pair right.
    orders = [xp.lexsort((levels, eta)), xp.lexsort((-levels, eta)), xp.argsort(level)[None]]
    order = xp.concatenate(orders)

    def add_pairs(bit: Array, counts: Array) -> Array:
        bit = xp.int32(bit)
        group, higher = block + (level >> (bit + 1)), (level >> bit) & 1 == 1
        rows = xp.take_along_axis(order, xp.argsort(group[order], axis=1, stable=True), axis=1)
        lower = xp.where(higher, 0, as_lower)[rows]
        below = xp.cumsum(lower, axis=1) - lower
        groups = xp.sort(group)
        below = below - take(below, xp.searchsorted(groups, groups), axis=1)
        return counts + xp.sum(below * xp.where(higher, as_higher, 0)[rows], axis=1)

    counts = fori_loop(0, n_bits, add_pairs, xp.zeros(len(order), eta.dtype))
    right, pairs = (counts[:n_lambdas] + counts[n_lambdas:-1]) / 2, counts[-1]
    return xp.where(pairs > 0, divide(right, pairs), 0.5), pairs > 0
