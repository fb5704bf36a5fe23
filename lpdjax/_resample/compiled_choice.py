"""The rule of `choice.py` as one program, for XLA.

XLA compiles every call site of the solver again. So the favourite, the screenings and the finalist
are turns of one loop, in which each kind of method has one cross-validation, and the fit on all the
rows is one more fold. The outcome is that of the host's rule.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from lpdjax._fit.fit import grid_of, solve
from lpdjax._fit.imputation import Censored
from lpdjax._fit.methods import LPD, Method
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import (
    ResponseSteps,
    over_responses,
    prepare_predictors,
    select_responses,
)
from lpdjax._fit.units import ScaledPath
from lpdjax._moments.rows import Rows
from lpdjax._resample import choice
from lpdjax._resample.choice import CANDIDATES, FAVOURITE, Choice, Screened
from lpdjax._resample.cv import MOST_EXTENSIONS, Validated, conclude, extensions
from lpdjax._resample.folds import FoldPlan, Folds, FoldScore, prepare_fold, score_path
from lpdjax._running.arrays import index_leaves
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching, run_jobs
from lpdjax._running.record import fields_of


class _Standing(NamedTuple):
    turn: Array  # the favourite's; then one to screen each rival; then one for each as finalist
    extended: Array  # how often this turn's grid has been lowered
    factors: Array  # (q,): by which to lower it next
    favourite: Validated
    latest: Validated  # the last whole cross-validation of each response
    screened: Screened  # on a leading axis over the candidates


@stage("names", "chunk", "mesh", "few_gaps")
def choose_in_one_program(
    rows: Rows,
    options: FitOptions,
    names: tuple[str, ...],
    plan: FoldPlan,
    chunk: int,
    mesh: Mesh | None,
    few_gaps: bool,
    heavy: Array | None,
) -> Choice:
    """As `choose_method`, with `chunk` folds at a time."""
    q, own, methods = rows.y.shape[1], names.index(FAVOURITE), [CANDIDATES[name] for name in names]
    rivals = [at for at in range(len(names)) if at != own]
    schedule, everyone = jnp.array([own, *rivals, *rivals], np.int32), jnp.ones(q, bool)
    contest = choice.contest_of(rows, options, few_gaps, heavy)
    enters = jnp.stack([everyone & method._enters(contest) for method in methods])
    follows = jnp.array([choice.follows(names, name) for name in names])
    validate = functools.partial(_validate, rows, options, names, plan, chunk, mesh)
    extends = options.grid.lambdas is None and options.grid.min_ratio is None

    def take_turn(now: _Standing) -> _Standing:
        at, again = schedule[now.turn], now.extended > 0
        screening = (now.turn > 0) & (now.turn <= len(rivals))
        entrants = enters[at] & (jnp.isfinite(now.screened.score[at - 1]) | ~follows[at])
        finalists = (choice.finalists(now.screened, own) == at) | (now.turn == 0)
        wanted = jnp.where(again, now.factors < 1, jnp.where(screening, entrants, finalists))
        pair = now.favourite.unscaled.lambdas, now.favourite.folds
        near, standard = jax.vmap(lambda pair: choice.near_the_best(pair, len(pair[0])))(pair)
        last = now.latest.unscaled.lambdas
        lowered = (
            last * now.factors[:, None] ** jnp.linspace(0, 1, last.shape[1], dtype=last.dtype)[None]
        )
        grid = jnp.where(screening, near, lowered), screening | again
        found = lax.cond(wanted.any(), lambda: validate(at, screening, *grid), lambda: now.latest)

        def after_screening() -> _Standing:
            folds = jax.vmap(functools.partial(_as_far_as_run, plan=plan))(
                found.folds, standard, wanted
            )
            result = choice.screened_on(folds, standard)
            screened = jax.tree.map(lambda all_, new: all_.at[at].set(new), now.screened, result)
            return now._replace(turn=now.turn + 1, screened=screened)

        def after_whole() -> _Standing:
            latest = found if q == 1 else select_responses(wanted, found, now.latest)
            favourite = lax.cond(now.turn == 0, lambda: latest, lambda: now.favourite)
            factors = jnp.where(wanted & extends, extensions(latest.curve), 1)
            stays = (factors < 1).any() & (now.extended < MOST_EXTENSIONS)
            turn, extended = (
                jnp.where(stays, now.turn, now.turn + 1),
                (now.extended + 1) * stays.astype(np.int32),
            )
            return _Standing(turn, extended, factors, favourite, latest, now.screened)

        return lax.cond(screening, after_screening, after_whole)

    zero, no, grid = (
        jnp.int32(0),
        jnp.asarray(False),
        jnp.ones((q, options.grid.length), rows.x.dtype),
    )
    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(validate, zero, no, grid, no))
    unscreened = Screened(grid[:, 0], 0 * grid[:, 0], empty.folds)
    unscreened = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (len(names), *leaf.shape)), unscreened
    )
    first = _Standing(zero, zero, grid[:, 0], empty, empty, unscreened)
    last = lax.while_loop(lambda now: now.turn < len(schedule), take_turn, first)
    return choice.decided(last.favourite, last.latest, last.screened, own, plan.folds.repeats)


def _as_far_as_run(folds: FoldScore, standard: FoldScore, entered: Array, plan: FoldPlan) -> Any:
    """One response's screening, less the folds that the host would not have run."""
    first, count = choice.first_folds(plan.folds), plan.folds.count
    stays = choice.stays(index_leaves((folds, standard), slice(first)), plan.folds.repeats)
    ran = entered & (stays | (np.arange(count) < first))
    unrun = standard._replace(deviance=jnp.full_like(standard.deviance, np.inf))
    return select_responses(ran, folds, unrun)


@stage("names", "chunk", "mesh")
def _validate(
    rows: Rows,
    options: FitOptions,
    names: tuple[str, ...],
    plan: FoldPlan,
    chunk: int,
    mesh: Mesh | None,
    at: Array,
    screening: Array,
    lambdas: Array,
    given: Array,
) -> Validated:
    """The candidate at a position, on its own grid unless the lambdas are `given`."""
    methods = [CANDIDATES[name] for name in names]
    plan = plan._replace(folds=_AndTheWhole(**fields_of(plan.folds)))

    def run(method: Method) -> tuple[ScaledPath, FoldScore]:
        own, limit = options._replace(method=method), options.stopping.max_iter
        if (cap := method._screening_steps(*rows.x.shape)) is not None:
            limit = jnp.where(screening, jnp.minimum(limit, cap), limit)
        grid = over_responses(
            ResponseSteps(prepare_predictors, _grid, own), rows, Batching(chunk_size=1)
        )
        own = own._replace(stopping=own.stopping._replace(max_iter=limit))
        shared = rows, own.on_lambdas(jnp.where(given, lambdas, grid)), plan
        batching = Batching(chunk_size=chunk, mesh=mesh)
        paths, scores = run_jobs(_fold, shared, np.arange(plan.folds.count + 1), batching)
        return index_leaves(paths, -1), jax.tree.map(lambda leaf: leaf[:-1].swapaxes(0, 1), scores)

    def option(name: str) -> Array:
        """Where a candidate has none, 0 stands for it: `Calibrated` is a shift of 0."""
        return jnp.array([getattr(one, name, None) or 0.0 for one in methods], lambdas.dtype)[at]

    if any(shrinks := [isinstance(method, LPD) for method in methods]):
        fitted = lax.cond(
            jnp.array(shrinks)[at],
            lambda: run(LPD(min_prob=option("min_prob"))),
            lambda: run(Censored(option("shift"))),
        )
    else:
        fitted = run(Censored(option("shift")))
    scoring, repeats = plan.scoring, plan.folds.repeats
    return jax.vmap(lambda *both: conclude(both[0], both[1], options.penalty, scoring, repeats))(
        *fitted
    )


class _AndTheWhole(Folds):
    """After the last fold comes one that trains on every row. Its score is not read."""

    def split(self, rows: Rows, family: Any, fold: Array) -> tuple[Array, Array]:
        training, held = super().split(rows, family, jnp.minimum(fold, self.count - 1))
        return jnp.where(fold == self.count, rows.weights, training), held


def _grid(predictors: Any, y: Array, options: FitOptions, _: None) -> Array:
    return grid_of(predictors._replace(observations=predictors.observations._replace(y=y)), options)


def _fold(shared: tuple[Rows, FitOptions, FoldPlan], fold: Array) -> tuple[ScaledPath, FoldScore]:
    rows, options, plan = shared
    steps = ResponseSteps(prepare_fold, _path_and_score, options, plan._replace(fold=fold))
    return over_responses(steps, rows, Batching(chunk_size=1))


def _path_and_score(prepared: Any, y: Array, options: FitOptions, plan: FoldPlan) -> Any:
    path = solve(prepared[0], options, y)
    return path, score_path(path, prepared, y, options, plan)
