"""Gibbs sampling of which columns have an effect, with the effects and the noise integrated out.

The model is a sum of k single effects (Wang et al. 2020). Each falls on any of p columns alike, and
is normal. The count k is unknown. One step of a chain:

1. With chance `blank`, keep all its effects. Otherwise take one of them out, at random.
2. With u and d the columns' products with the response and with themselves, given the k effects
   that are left, and r the ridge that the normal prior makes, an effect on column j has

       log BF = -log(1 + d_j / r) / 2 - (df / 2) log(1 - u_j^2 / ((d_j + r) rss))

3. Add an effect on column j, or none, in proportion to the posterior of the outcome times the
   chance that step 1 would lead back from it to these k.

Taking out and adding are the sweep operator (Goodnight 1979), so a step solves nothing.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace, overwrite, take
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.loops import fori_loop
from lpdjax._running.tracing import is_eager

N_CHAINS, MOST_EFFECTS = 16, 64
_DECAY = 0.9


class Regression(NamedTuple):
    """Of the response on m columns, for a noise variance of about 1."""

    products: Array  # (m + 1, m + 1), with the response last
    log_prior: Array  # (m + 1,): of each column's being the next effect
    ridge: Array
    df: Array  # of the noise variance


class Chains(NamedTuple):
    """Each has w slots for its effects. An empty slot holds m, the response's position."""

    members: Array  # (chains, w)
    rows: Array  # (chains, w, m + 1): the members' products
    inverse: Array  # (chains, w, w): of their own products with the ridge; 0 for an empty slot
    u: Array  # (chains, m + 1); the last is the residual sum of squares
    d: Array

    @property
    def filled(self) -> Array:
        return self.members < self.u.shape[1] - 1

    def effects(self) -> Array:
        """Shape (chains, w): their posterior means."""
        return matmul(self.inverse, self.rows[:, :, -1:])[:, :, 0]

    def widened(self, width: int) -> "Chains":
        xp, more = namespace(self), (0, width - self.members.shape[1])
        members = xp.pad(self.members, ((0, 0), more), constant_values=self.u.shape[1] - 1)
        rows = xp.pad(self.rows, ((0, 0), more, (0, 0)))
        return Chains(members, rows, xp.pad(self.inverse, ((0, 0), more, more)), self.u, self.d)


def odds_of_one_more(count: Array) -> Array:
    """The prior has no effect half of the time, and a long tail, so the data set the count."""
    return _DECAY * (count + 1) / (count + 3)


def log_bayes_factors(u: Array, d: Array, rss: Array, ridge: Array, df: Array) -> Array:
    xp = namespace(u)
    total = xp.maximum(d, 0) + ridge
    explained = xp.minimum(u * u / (total * rss), 0.999999)
    return (xp.log(ridge) / 2) - xp.log(total) / 2 - (df / 2) * xp.log1p(-explained)


def started(regression: Regression, members: Array) -> Chains:
    """Chains that hold these members, shape (chains, MOST_EFFECTS)."""
    xp, products = namespace(regression, members), regression.products
    members, size = xp.sort(members, axis=1), len(products)
    count = xp.max(xp.sum(members < size - 1, axis=1))
    width = 1 if is_eager((regression, members)) else MOST_EFFECTS
    empty = Chains(
        xp.full((N_CHAINS, width), size - 1, np.int32),
        xp.zeros((N_CHAINS, width, size), products.dtype),
        xp.zeros((N_CHAINS, width, width), products.dtype),
        *(xp.tile(each[None], (N_CHAINS, 1)) for each in (products[-1], xp.diagonal(products))),
    )
    return fori_loop(0, count, lambda at, now: _added(now, regression, members[:, at]), empty)


def step(chains: Chains, regression: Regression, blank: Array, uniforms: Array) -> Chains:
    """`uniforms` has shape (3, chains, 1)."""
    xp, filled = namespace(chains), chains.filled
    place = xp.cumsum(filled, axis=1, dtype=uniforms.dtype)
    chosen = filled & (place == xp.floor(uniforms[0] * place[:, -1:]) + 1) & (uniforms[1] >= blank)
    chains = _without(chains, chosen)

    count = xp.sum(chains.filled, axis=1, keepdims=True, dtype=uniforms.dtype)
    _, log_prior, ridge, df = regression
    logs = log_bayes_factors(chains.u, chains.d, chains.u[:, -1:], ridge, df) + log_prior[None]
    none = xp.log(xp.where(count > 0, blank, 1) / ((1 - blank) * odds_of_one_more(count)))
    top = xp.maximum(xp.max(logs, axis=1, keepdims=True), none)
    sums = xp.cumsum(xp.exp(logs - top), axis=1)
    point = xp.where(
        count < MOST_EFFECTS, uniforms[2] * (sums[:, -1:] + xp.exp(none - top)), np.inf
    )
    return _added(chains, regression, xp.sum(sums[:, :-1] <= point, axis=1, dtype=np.int32))


def _without(chains: Chains, slot: Array) -> Chains:
    """`slot` flags at most one member of each chain."""
    xp, picks = namespace(chains), slot.astype(chains.u.dtype)
    direction = matmul(picks[:, None], chains.inverse)[:, 0]
    pivot = xp.sum(direction * picks, axis=1, keepdims=True)
    chains = _swept(chains, direction, -divide(xp.ones_like(pivot), pivot))
    return chains._replace(
        members=xp.where(slot, chains.u.shape[1] - 1, chains.members),
        inverse=chains.inverse * ((1 - picks)[:, None] * (1 - picks)[:, :, None]),
    )


def _added(chains: Chains, regression: Regression, column: Array) -> Chains:
    """Each chain with its `column`, unless that is the response's position."""
    xp, width = namespace(chains), chains.members.shape[1]
    # On the host, chains take only the slots that they need.
    if width < MOST_EFFECTS and chains.filled.all(axis=1).any():
        chains = chains.widened(min(width + 4, MOST_EFFECTS))
    each, slot = xp.arange(N_CHAINS, dtype=np.int32), xp.argmax(chains.members, axis=1)
    adds = column < chains.u.shape[1] - 1
    column = xp.where(adds, column, chains.members[each, slot])  # a full chain keeps what it has
    direction = -matmul(chains.rows[each, :, column][:, None], chains.inverse)[:, 0]
    gain = adds.astype(chains.u.dtype) / (xp.maximum(chains.d[each, column], 0) + regression.ridge)
    chains = chains._replace(
        members=overwrite(chains.members, (each, slot), column),
        rows=overwrite(chains.rows, (each, slot), take(regression.products, column)),
    )
    return _swept(chains, overwrite(direction, (each, slot), 1), gain[:, None])


def _swept(chains: Chains, direction: Array, gain: Array) -> Chains:
    """With the inverse changed by `gain` times the square of a combination of the slots."""
    along = matmul(direction[:, None], chains.rows)[:, 0]
    scaled = gain * along
    return chains._replace(
        inverse=chains.inverse + (gain * direction)[:, :, None] * direction[:, None],
        u=chains.u - scaled * along[:, -1:],
        d=chains.d - scaled * along,
    )
