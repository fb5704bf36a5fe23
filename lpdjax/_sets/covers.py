"""Credible sets from the draws, in the spirit of Spector and Janson's (2025) BLiP.

Take the columns in the order of their inclusion probability. To each, add the unused column that
covers the most draws not yet covered, among those that are like the first, until enough of the
draws hold a member. One that needs too many is given up. The likeliest member leads the set.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import largest_positions, namespace, take
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import while_loop

LEAST_CORRELATION, MOST_MEMBERS = 0.5, 25
_MOST_LEADS = 128


class Cover(NamedTuple):
    """Shape (m,)."""

    lead: Array  # the position of the lead of each column's set, or -1
    coverage: Array  # the share of the draws that hold a member of that set
    correlation: Array  # with the lead


def cover_of(draws: Array, rows: Array, level: Array) -> Cover:
    """`draws` (count, m) has 1 where a column has an effect; `rows` has columns of length 1."""
    xp, m = namespace(draws), draws.shape[1]
    positions, probability = xp.arange(m, dtype=np.int32), draws.mean(axis=0)
    leads = largest_positions(probability, min(m, _MOST_LEADS))
    correlations = matmul(take(rows, leads, axis=1).T, rows)
    alike = (xp.abs(correlations) >= LEAST_CORRELATION) | (leads[:, None] == positions[None])
    within_reach = (matmul(alike.astype(draws.dtype), draws.T) > 0).mean(axis=1, dtype=draws.dtype)

    def grow(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        members, others, uncovered = now
        best = xp.argmax(xp.where(others, matmul(uncovered, draws), -1)).astype(np.int32)
        joins = positions == best
        return members | joins, others & ~joins, uncovered * (1 - draws[:, best])

    def is_short(now: tuple[Array, Array, Array]) -> Array:
        return (1 - now[2].mean() < level) & now[1].any() & (now[0].sum() < MOST_MEMBERS)

    def next_set(now: tuple[Array, Cover]) -> tuple[Array, Cover]:
        waiting, cover = now
        at = xp.argmax(waiting)
        lead, is_lead = leads[at], positions == leads[at]
        start = (
            is_lead,
            alike[at] & (cover.lead < 0) & ~is_lead & (probability > 0),
            1 - draws[:, lead],
        )
        members, _, uncovered = while_loop(is_short, grow, start)
        members &= 1 - uncovered.mean() >= level
        likeliest = xp.argmax(xp.where(members, probability, -1)).astype(np.int32)
        found = likeliest, 1 - uncovered.mean(), matmul(rows[:, likeliest], rows)
        cover = Cover(*(xp.where(members, new, old) for new, old in zip(found, cover, strict=True)))
        return waiting & (leads != lead) & ~members[leads], cover

    waiting = (within_reach >= level) & (probability[leads] >= level / MOST_MEMBERS)
    nothing = xp.full(m, np.nan, draws.dtype)
    start = waiting, Cover(xp.full(m, -1, np.int32), nothing, nothing)
    return while_loop(lambda now: now[0].any(), next_set, start)[1]
