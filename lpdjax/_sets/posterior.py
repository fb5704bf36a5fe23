"""The posterior of one response: short runs that find a pilot fit, then the run that counts.

Each round takes the likelihood's quadratic at the last round's posterior mean, so the final draws
all lie near the point where it is exact.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from lpdjax._running.arrays import by_segment, namespace, overwrite, put
from lpdjax._running.linalg import divide
from lpdjax._running.loops import fori_loop, while_loop
from lpdjax._running.random import uniform
from lpdjax._running.record import Record
from lpdjax._sets.chains import (
    MOST_EFFECTS,
    N_CHAINS,
    N_UNIFORMS,
    Chains,
    Dice,
    NormalEquations,
    dice_of,
    started,
    step,
)
from lpdjax._sets.covers import cover_of
from lpdjax._sets.pilot import PilotFit, distance, next_pilot, null_pilot
from lpdjax._sets.problem import SetProblem
from lpdjax._sets.quadratic import MOST_COLUMNS, regression_of, screened

PILOT_DRAWS, _BURN_IN = 4, 4  # of each chain, in each round
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 12
_FEWEST_STEPS, _MOST_STEPS = 3, 16  # between draws


class Posterior(Record):
    """Shape (p,), as far as `correlation`."""

    probability: Array
    error: Array
    effect: Array  # if it is there, for a standard deviation of the column
    lead: Array
    coverage: Array
    correlation: Array
    n_effects: Array
    shift: Array
    crowded: Array
    settled: Array
    n_live: Array


class _Sampled(NamedTuple):
    pilot: PilotFit
    columns: Array  # (m,)
    members: Array  # (draws, chains, MOST_EFFECTS): positions among all p columns, or p
    effects: Array
    n_draws: Array  # that this round made
    odds: Array  # (p,): of one more effect on each column, given the pilot
    number: Array  # of rounds so far
    settled: Array  # whether the pilot had stopped moving


def posterior_of(problem: SetProblem, seed: Array, level: Array, n_draws: int) -> Posterior:
    """`n_draws` is for each chain."""
    xp, p, dtype = namespace(problem, seed), problem.z.shape[1], problem.z.dtype

    def next_round(last: _Sampled) -> _Sampled:
        (mean, squares, probability), number = _moments(last, p), last.number + 1
        count = probability.sum()
        pilot = next_pilot(problem, last.pilot, mean, squares, count)
        settled = (distance(problem, last.pilot, pilot) < 4 + count) & (number >= _FEWEST_ROUNDS)
        final = settled | (number == _MOST_ROUNDS)
        if problem.low is not None:  # a round figure can be passed as the method
            pilot = pilot._replace(
                shift=xp.where(final, xp.round(2 * pilot.shift) / 2, pilot.shift)
            )
        columns, joining = screened(problem, pilot, mean, probability)
        regression = regression_of(problem, pilot, columns)
        m, wanted = len(columns), xp.where(final, n_draws, PILOT_DRAWS).astype(np.int32)
        place = put(xp.full(p + 1, m, np.int32), columns, xp.arange(m, dtype=np.int32))
        latest = last.n_draws - 1
        chains = started(regression, place[last.members[latest]], last.effects[latest])
        members, effects = _run(chains, regression, seed, number, wanted, n_draws)
        members = xp.concatenate([columns, xp.full(1, p, np.int32)])[members]
        odds = xp.exp(xp.minimum(joining, 50))
        return _Sampled(pilot, columns, members, effects, wanted, odds, number, settled)

    def unfinished(last: _Sampled) -> Array:
        return ~last.settled & (last.number < _MOST_ROUNDS)

    shape, zeros = (n_draws, N_CHAINS, MOST_EFFECTS), xp.zeros(p, dtype)
    first = _Sampled(
        null_pilot(problem),
        xp.zeros(min(p, MOST_COLUMNS), np.int32),
        xp.full(shape, p, np.int32),
        xp.zeros(shape, dtype),
        xp.ones((), np.int32),
        zeros,
        xp.zeros((), np.int32),
        xp.zeros((), bool),
    )
    return _summary(problem, while_loop(unfinished, next_round, first), level)


def _run(
    chains: Chains,
    regression: NormalEquations,
    seed: Array,
    number: Array,
    wanted: Array,
    room: int,
) -> tuple[Array, Array]:
    """The members and the effects of the `wanted` draws after a burn-in, in arrays with `room`."""
    xp, dtype = namespace(chains), chains.u.dtype
    shape = room, N_CHAINS, MOST_EFFECTS

    def draw(
        at: Array, now: tuple[Chains, Array, Array, Array]
    ) -> tuple[Chains, Array, Array, Array]:
        chains, steps, members, effects = now
        uniforms = uniform(seed, _MOST_ROUNDS * at + number, N_UNIFORMS * _MOST_STEPS * N_CHAINS)
        dice = dice_of(uniforms.astype(dtype).reshape(N_UNIFORMS, _MOST_STEPS, N_CHAINS, 1))
        # Enough steps to visit most effects; but a count that followed the draws would bias them.
        enough = xp.sum(chains.filled, dtype=np.int32) // N_CHAINS + 1
        steps = xp.where(at <= _BURN_IN, xp.clip(enough, _FEWEST_STEPS, _MOST_STEPS), steps)
        blank = xp.where(xp.asarray(at) < _BURN_IN, 1 / 2, 1 / 3).astype(dtype)

        def one_step(count: Array, chains: Chains) -> Chains:
            return step(chains, regression, blank, Dice(*(each[count] for each in dice)))

        chains = fori_loop(0, steps, one_step, chains).refreshed(regression.products)
        place = xp.maximum(at - _BURN_IN, 0), slice(None), slice(chains.members.shape[1])
        members = overwrite(members, place, chains.members)
        return chains, steps, members, overwrite(effects, place, chains.effects())

    nothing = xp.full(shape, chains.u.shape[1] - 1, np.int32), xp.zeros(shape, dtype)
    return fori_loop(0, wanted + _BURN_IN, draw, (chains, xp.zeros((), np.int32), *nothing))[2:]


def _moments(last: _Sampled, p: int) -> tuple[Array, Array, Array]:
    """Each column's mean effect, its mean square, and its mean number of effects."""
    xp, effects = namespace(last), last.effects.ravel()
    powers = xp.stack([effects, effects**2, xp.ones_like(effects)], axis=1)
    sums = by_segment("sum", powers, last.members.ravel(), p + 1)[:p]
    mean, squares, count = sums.T / (N_CHAINS * last.n_draws).astype(effects.dtype)
    return mean, squares, count


def _summary(problem: SetProblem, last: _Sampled, level: Array) -> Posterior:
    xp, p, dtype = namespace(problem, last), problem.z.shape[1], problem.z.dtype
    m, members = len(last.columns), last.members.reshape(-1, MOST_EFFECTS)
    place = put(xp.full(p + 1, m, np.int32), last.columns, xp.arange(m, dtype=np.int32))
    each = xp.arange(len(members), dtype=np.int32)[:, None]
    draws = overwrite(xp.zeros((len(members), m + 1), dtype), (each, place[members]), 1)[:, :m]
    by_chain = draws.reshape(-1, N_CHAINS, m).mean(axis=0)

    rows = problem.rows(last.pilot.shift, last.columns)
    rows = rows * xp.sqrt(problem.outcome.weights)[:, None]
    cover = cover_of(draws, divide(rows, xp.sqrt(xp.sum(rows * rows, axis=0))[None]), level)

    def spread(values: Array, elsewhere: Array | float) -> Array:
        return put(xp.zeros(p, values.dtype) + elsewhere, last.columns, values)

    probability = spread(by_chain.mean(axis=0), last.odds / (1 + last.odds))
    visits = spread(by_chain.mean(axis=0), 0)
    count = xp.sum(members < p, axis=1, dtype=dtype)
    return Posterior(
        probability=probability,
        error=spread(by_chain.std(axis=0) / (N_CHAINS - 1) ** 0.5, 0),
        effect=xp.where(visits > 0, divide(_moments(last, p)[0], visits), np.nan),
        lead=spread(xp.where(cover.lead < 0, -1, last.columns[cover.lead]), -1),
        coverage=spread(cover.coverage, np.nan),
        correlation=spread(cover.correlation, np.nan),
        n_effects=draws.sum(axis=1).mean(),
        shift=last.pilot.shift,
        crowded=xp.mean(count >= MOST_EFFECTS, dtype=dtype) > 0.1,
        settled=last.settled,
        n_live=problem.live.sum(dtype=np.int32),
    )
