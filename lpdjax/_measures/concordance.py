"""The share of pairs of rows that a score puts in the right order: the AUC and Harrell's C.

Scores have shape (L, n) and weights (B, n), so one call serves a path's lambdas or the
jackknife's replicates. Results have shape (B, L), with whether each of the B has any pair.
"""

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace, take
from lpdjax._running.linalg import divide
from lpdjax._running.loops import fori_loop
from lpdjax._solve.families.family import Outcome
from lpdjax._solve.families.risk_sets import RiskSets, n_doublings, risk_sets


def auc(scores: Array, case: Array, weights: Array, block: Array) -> tuple[Array, Array]:
    """Over pairs of a case and a control from one block. Tied scores count a half."""
    return _concordance(scores, block, case.astype(np.int32), weights, weights, n_bits=1)


def harrell(risks: Array, outcome: Outcome) -> tuple[Array, Array]:
    """`harrell_on` with the outcome's own weights; shape (L,). The outcome has been cleaned."""
    shares, defined = harrell_on(risks, risk_sets(outcome), outcome.weights[None])
    return shares[0], defined[0]


def harrell_on(risks: Array, sets: RiskSets, weights: Array) -> tuple[Array, Array]:
    """Over pairs of an event and a row of its stratum that is known to have outlived it."""
    weights = take(weights, sets.order, axis=1)
    return _concordance(
        take(risks, sets.order, axis=1),
        block=sets.stratum_first,
        level=sets.tie_first - sets.stratum_first,
        as_lower=weights,
        as_higher=namespace(weights).where(sets.event[None], weights, 0),
        n_bits=n_doublings(len(sets.order)),
    )


def _concordance(
    scores: Array, block: Array, level: Array, as_lower: Array, as_higher: Array, n_bits: int
) -> tuple[Array, Array]:
    """The share of pairs that the scores order as `level` does; a half if there are none.

    A pair is two rows of one block at different levels, and weighs the product of their weights.
    Each is counted at the highest bit in which its levels differ, so a sort for each bit serves
    in place of an n by n table. `block + level // 2` must stay below the next block.
    """
    xp, n_scores = namespace(scores, as_lower), len(scores)
    levels = xp.broadcast_to(level, scores.shape)
    # Ties are broken both ways, and so count a half. The last order gets every pair right.
    orders = [xp.lexsort((levels, scores)), xp.lexsort((-levels, scores)), xp.argsort(level)[None]]
    order = xp.concatenate(orders)

    def add_pairs(bit: Array, counts: Array) -> Array:
        bit = xp.int32(bit)
        group, higher = block + (level >> (bit + 1)), ((level >> bit) & 1 == 1)[None]
        rows = xp.take_along_axis(order, xp.argsort(group[order], axis=1, stable=True), axis=1)
        below = xp.cumsum(take(xp.where(higher, 0, as_lower), rows, axis=1), axis=2)
        groups = xp.sort(group)
        first = xp.searchsorted(groups, groups)
        below = below - xp.where(first[None, None] > 0, take(below, first - 1, axis=2), 0)
        return counts + xp.sum(below * take(xp.where(higher, as_higher, 0), rows, axis=1), axis=2)

    counts = fori_loop(0, n_bits, add_pairs, xp.zeros((len(as_lower), len(order)), scores.dtype))
    right, pairs = (counts[:, :n_scores] + counts[:, n_scores:-1]) / 2, counts[:, -1:]
    return xp.where(pairs > 0, divide(right, pairs), 0.5), pairs[:, 0] > 0
