"""Folds and replicates as weight vectors.

What is drawn is a unit: a row, or a group of rows. Each draw is made among the units in use, by
their rank. So it does not change when unused rows are added, and replicate i does not depend on
how many others there are.
"""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._moments.rows import Rows
from lpdjax._running.arrays import by_segment, namespace, put, true_positions
from lpdjax._running.executor import stage
from lpdjax._running.random import uniform
from lpdjax._running.record import Record
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.multinomial import Multinomial


class Draws(Record):
    seed: Any
    groups: Any = None  # (n,): each row's unit, numbered from 0

    def units(self, values: Array) -> Array:
        """Each unit's largest value, among values that are not negative; then zeros."""
        if self.groups is None:
            return values
        xp, n = namespace(values, self.groups), len(values)
        return xp.where(
            xp.arange(n) <= xp.max(self.groups), by_segment("max", values, self.groups, n), 0
        )

    def rows(self, values: Array) -> Array:
        return values if self.groups is None else values[self.groups]


def classes_of(rows: Rows, family: Family) -> Any:
    """What folds and half-samples keep in proportion: the class, the event, or nothing."""
    if rows.annotations.event is not None:
        return rows.annotations.event
    return rows.y[:, 0] if isinstance(family, Binomial | Multinomial) else None


def _random_ranks(draws: Draws, index: Array | int, used: Array, classes: Array | None) -> Array:
    """A random order of the units in use, class by class, followed by the others."""
    xp, n = namespace(used), len(used)
    keys = uniform(draws.seed, index, n)[xp.maximum(xp.cumsum(used) - 1, 0)]
    order = xp.argsort(xp.where(used, keys, 2), stable=True)
    if classes is not None:
        order = order[xp.argsort(xp.where(used, classes, np.inf)[order], stable=True)]
    return put(xp.zeros(n, np.int32), order, xp.arange(n, dtype=np.int32))


def _units(draws: Draws, weights: Array, classes: Array | None) -> tuple[Array, Array | None]:
    xp = namespace(weights)
    own = None if classes is None else draws.units(xp.where(weights > 0, classes, 0))
    return draws.units(weights) > 0, own


@stage("n_folds")
def fold_labels(
    draws: Draws, weights: Array, classes: Array | None, n_folds: int, repeat: Array | int = 0
) -> Array:
    """Labels from 0, in folds whose sizes, overall and in each class, differ by at most a unit."""
    return draws.rows(_random_ranks(draws, repeat, *_units(draws, weights, classes)) % n_folds)


@stage()
def half_sample(draws: Draws, index: Array, weights: Array, classes: Array | None = None) -> Array:
    """Replicates 2i and 2i + 1 are disjoint halves of the units."""
    xp = namespace(weights)
    used, classes = _units(draws, weights, classes)
    half = xp.maximum(xp.sum(used, dtype=np.int32) // 2, 1)
    ranks = _random_ranks(draws, index // 2, used, classes)
    side = ranks // half if classes is None else xp.where(ranks < 2 * half, ranks % 2, 2)
    return xp.where(draws.rows(side == index % 2), weights, 0)


def with_replacement(seed: Array, index: Array, used: Array) -> Array:
    """For each unit in use, the position of one drawn from among them."""
    xp = namespace(used)
    rank, n_used = xp.cumsum(used, dtype=np.int32) - 1, xp.sum(used, dtype=np.int32)
    draws = uniform(seed, index, len(used))[xp.maximum(rank, 0)] * n_used.astype(np.float32)
    return true_positions(used, len(used))[xp.minimum(draws.astype(np.int32), n_used - 1)]


@stage()
def bootstrap_sample(draws: Draws, index: Array, weights: Array) -> Array:
    """Each row's weight times the number of times that its unit was drawn."""
    used = draws.units(weights) > 0
    drawn = with_replacement(draws.seed, index, used)
    return weights * draws.rows(by_segment("sum", used.astype(weights.dtype), drawn, len(used)))
