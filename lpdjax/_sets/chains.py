"""Gibbs sampling of which columns have an effect, with the effects and the noise integrated out.

The model is a sum of k single effects (Wang et al. 2020), with k unknown. Each falls on any free
column alike, and has Student's law on 2 degrees of freedom: normal, with a precision r of its own
that is exponential. One step of a chain:

1. With chance `blank`, keep all its effects, and draw r from its prior. Otherwise take one of them
   out at random, and draw r given that effect.
2. With u and d the columns' products with the response and with themselves, given the k effects
   that are left, an effect on column j has

       log BF = -log(1 + d_j / r) / 2 - (df / 2) log(1 - u_j^2 / ((d_j + r) rss))

3. Add an effect on column j, or none, in proportion to the posterior of the outcome times the
   chance that step 1 would lead back from it to these k.

Taking out and adding are the sweep operator (Goodnight 1979), so a step solves nothing.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import namespace, overwrite, submatrices, take
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import fori_loop
from lpdjax._running.tracing import is_eager

N_CHAINS, MOST_EFFECTS = 16, 64
KNOWN = 1e6
N_UNIFORMS = 8  # for a step
_DECAY = 0.95
_COPY = 2e-3  # a column that the members leave less of cannot join: float32 would lose the sweep
_UNDERFLOW = -80.0  # below it, float32's exponentials are slow


class NormalEquations(NamedTuple):
    """Of the response on m columns, for a noise variance of about 1."""

    products: Array  # (m + 1, m + 1), with the response last
    log_prior: Array  # (m + 1,): of each column's being the next effect
    ridge: Array  # the prior mean of r
    df: Array  # of the noise variance; KNOWN if the family fixes it


class Chains(NamedTuple):
    """Each has w slots for its effects. An empty slot holds m, the response's position."""

    members: Array  # (chains, w)
    ridges: Array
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
        ridges, inverse = (
            xp.pad(self.ridges, ((0, 0), more)),
            xp.pad(self.inverse, ((0, 0), more, more)),
        )
        return Chains(members, ridges, rows, inverse, self.u, self.d)

    def refreshed(self, products: Array) -> "Chains":
        """Sweeps gather rounding, and feed on it. A Newton step clears the inverse's."""
        xp, inverse = namespace(self), self.inverse
        identity = xp.eye(inverse.shape[1], dtype=inverse.dtype)[None]
        matrix = submatrices(products, self.members) + identity * self.ridges[:, None]
        inverse = 2 * inverse - matmul(inverse, matmul(matrix, inverse))
        inverse = (inverse + inverse.swapaxes(1, 2)) / 2
        slopes = matmul(inverse, self.rows)
        u = products[-1:] - matmul(slopes[:, None, :, -1], self.rows)[:, 0]
        d = xp.diagonal(products)[None] - xp.sum(slopes * self.rows, axis=1)
        return self._replace(inverse=inverse, u=u, d=d)


def odds_of_one_more(count: Array) -> Array:
    """The prior has no effect half of the time, and a long tail, so the data set the count."""
    return _DECAY * (count + 1) / (count + 3)


def _log_bayes_factors(u: Array, d: Array, rss: Array, ridge: Array, df: Array) -> Array:
    xp = namespace(u)
    total = xp.maximum(d, 0) + ridge
    explained = xp.minimum(u * u / (total * rss), 0.999999)
    return (xp.log(ridge) / 2) - xp.log(total) / 2 - (df / 2) * xp.log1p(-explained)


def started(regression: NormalEquations, members: Array, effects: Array) -> Chains:
    """With these members, shape (chains, MOST_EFFECTS), and effects of about that size."""
    xp, products = namespace(regression, members), regression.products
    order, size = xp.argsort(members, axis=1), len(products)
    members, effects = (xp.take_along_axis(each, order, axis=1) for each in (members, effects))
    ridges = 3 / (2 / regression.ridge + effects**2)
    count = xp.max(xp.sum(members < size - 1, axis=1))
    width = 1 if is_eager((regression, members)) else MOST_EFFECTS
    empty = Chains(
        xp.full((N_CHAINS, width), size - 1, np.int32),
        xp.zeros((N_CHAINS, width), products.dtype),
        xp.zeros((N_CHAINS, width, size), products.dtype),
        xp.zeros((N_CHAINS, width, width), products.dtype),
        *(xp.tile(each[None], (N_CHAINS, 1)) for each in (products[-1], xp.diagonal(products))),
    )

    def add(at: Array, chains: Chains) -> Chains:
        column, each = members[:, at], xp.arange(N_CHAINS, dtype=np.int32)
        free = chains.d[each, column] > _COPY * products[column, column]
        return _added(chains, regression, xp.where(free, column, size - 1), ridges[:, at])

    return fori_loop(0, count, add, empty).refreshed(products)


class Dice(NamedTuple):
    """For one step, each of shape (chains, 1)."""

    which: Array  # uniform, as the next two are
    whether: Array
    where: Array
    exponential: Array
    effect: Array  # normal, as the next two are
    noise: Array
    precision: Array


def dice_of(uniforms: Array) -> Dice:
    """From `N_UNIFORMS` along the first axis, by Box and Muller's transform."""
    xp = namespace(uniforms)
    logs, angles = -xp.log1p(-uniforms[3:6]), 2 * np.pi * uniforms[6:]
    radii = xp.sqrt(2 * logs[1:])
    normals = *(radii * xp.cos(angles)), radii[0] * xp.sin(angles[0])
    return Dice(uniforms[0], uniforms[1], uniforms[2], logs[0] + 1e-7, *normals)


def step(chains: Chains, regression: NormalEquations, blank: Array, dice: Dice) -> Chains:
    xp, filled, (_, log_prior, mean_ridge, df) = namespace(chains), chains.filled, regression
    place = xp.cumsum(filled, axis=1, dtype=blank.dtype)
    chosen = filled & (place == xp.floor(dice.which * place[:, -1:]) + 1) & (dice.whether >= blank)
    removes = xp.any(chosen, axis=1, keepdims=True).astype(blank.dtype)
    # The noise variance is drawn by Wilson and Hilferty's cube.
    precision = df * xp.maximum(1 - 2 / (9 * df) + dice.noise * xp.sqrt(2 / (9 * df)), 0.1) ** 3
    precision = precision / xp.where(df < KNOWN, chains.u[:, -1:], df)
    chains, mean, variance = _without(chains, chosen)
    effect = mean * xp.sqrt(precision) + dice.effect * xp.sqrt(variance)
    ridge = (2 * dice.exponential + removes * dice.precision**2) / (2 / mean_ridge + effect**2)

    count = place[:, -1:] - removes
    rss = xp.where(df < KNOWN, chains.u[:, -1:], df)
    logs = _log_bayes_factors(chains.u, chains.d, rss, ridge, df) + log_prior[None]
    logs = xp.where(chains.d > _COPY * xp.diagonal(regression.products)[None], logs, -np.inf)
    each = xp.arange(N_CHAINS, dtype=np.int32)[:, None]
    logs = overwrite(logs, (each, chains.members), -np.inf)
    none = xp.log(xp.where(count > 0, blank, 1) / ((1 - blank) * odds_of_one_more(count)))
    top = xp.maximum(xp.max(logs, axis=1, keepdims=True), none)
    sums = xp.cumsum(xp.exp(xp.maximum(logs - top, _UNDERFLOW)), axis=1)
    point = xp.where(count < MOST_EFFECTS, dice.where * (sums[:, -1:] + xp.exp(none - top)), np.inf)
    column = xp.sum(sums[:, :-1] <= point, axis=1, dtype=np.int32)
    return _added(chains, regression, column, ridge[:, 0])


def _without(chains: Chains, slot: Array) -> tuple[Chains, Array, Array]:
    """`slot` flags at most one member of each chain. With its effect's mean and variance, or 0."""
    xp, picks = namespace(chains), slot.astype(chains.u.dtype)
    direction = matmul(picks[:, None], chains.inverse)[:, 0]
    variance = xp.maximum(xp.sum(direction * picks, axis=1, keepdims=True), 0)
    mean = xp.sum(direction * chains.rows[:, :, -1], axis=1, keepdims=True)
    chains = _swept(chains, direction, -1 / xp.where(variance > 0, variance, np.inf))
    chains = chains._replace(
        members=xp.where(slot, chains.u.shape[1] - 1, chains.members),
        inverse=chains.inverse * ((1 - picks)[:, None] * (1 - picks)[:, :, None]),
    )
    return chains, mean, variance


def _added(chains: Chains, regression: NormalEquations, column: Array, ridge: Array) -> Chains:
    """Each chain with its `column`, unless that is the response's position."""
    xp, width = namespace(chains), chains.members.shape[1]
    # On the host, chains take only the slots that they need.
    if width < MOST_EFFECTS and chains.filled.all(axis=1).any():
        chains = chains.widened(min(width + 4, MOST_EFFECTS))
    each, slot = xp.arange(N_CHAINS, dtype=np.int32), xp.argmax(chains.members, axis=1)
    adds = column < chains.u.shape[1] - 1
    column = xp.where(adds, column, chains.members[each, slot])  # a full chain keeps what it has
    direction = -matmul(chains.rows[each, :, column][:, None], chains.inverse)[:, 0]
    gain = adds.astype(chains.u.dtype) / (xp.maximum(chains.d[each, column], 0) + ridge)
    chains = chains._replace(
        members=overwrite(chains.members, (each, slot), column),
        ridges=overwrite(
            chains.ridges, (each, slot), xp.where(adds, ridge, chains.ridges[each, slot])
        ),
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
