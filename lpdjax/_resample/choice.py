"""`method="auto"`: the method with the lowest score on the same folds.

Only calibration and its best challenger get a whole cross-validation. Challengers are screened
on a few lambdas near calibration's best, and dropped if they trail after the first folds.
"""

import itertools
from typing import Any

import jax
import numpy as np
from jax import Array

from lpdjax._fit.imputation import Calibrated, Censored
from lpdjax._fit.methods import LPD, Contest, Method
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import select_responses, weights_for, where_responses
from lpdjax._moments.rows import Rows
from lpdjax._resample.cv import Validated, cross_validate, mean_and_se
from lpdjax._resample.folds import FoldPlan, FoldScore, score_folds
from lpdjax._running.arrays import index_leaves, namespace, put, take
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import fori_loop, map_rows, scan
from lpdjax._running.record import Record
from lpdjax._running.tracing import fetch, is_traced, is_transformed, surely
from lpdjax._solve.status import Status

CANDIDATES: dict[str, Method] = {
    "lpd": LPD(),
    "floored": LPD(min_prob=0.7),
    "calibrated": Calibrated(),
    "censored": Censored(shift=1.0),
    "censored2": Censored(shift=2.0),
}
FAVOURITE = "calibrated"
_SCREENING_LAMBDAS = 16
_FIRST_FOLDS, _ENOUGH_ROWS = 0.4, 150  # that share of the folds, or as few as hold so many rows
_NEARLY_COMPLETE = 0.875  # with each column seen this often, no pair comes near the floor


class Choice(Record):
    """Each response's winner, on the leading axis, among c candidates."""

    validated: Validated
    index: Array
    scores: Array  # (q, c): infinite for a candidate that was dropped
    cut_short: Array  # (q, c)
    close: Array  # (q, c): the folds cannot tell it from the winner


class _Screened(Record):
    score: Array  # (q,): infinite where it was dropped
    lead: Array  # over the favourite, on the same lambdas
    folds: FoldScore  # with an infinite deviance in those that it did not run


class _Screening(Record):
    """What every challenger is screened on, and the favourite's scores there."""

    options: FitOptions
    plan: FoldPlan
    standard: FoldScore

    @classmethod
    def after(cls, favourite: Validated, options: FitOptions, plan: FoldPlan) -> "_Screening":
        lambdas, standard = map_rows(_near_the_best, (favourite.unscaled.lambdas, favourite.folds))
        plan = plan._replace(scoring=comparing(options), keeps_errors=False)
        return cls(options.on_lambdas(lambdas), plan, standard)


def sole_choice(validated: Validated) -> Choice:
    """The record of a method that had no rival."""
    curve = fetch(validated.curve)
    scores = namespace(curve).take_along_axis(curve.score, curve.index_min[:, None], axis=1)
    none: Any = np.zeros(scores.shape, bool)
    return Choice(validated, 0 * curve.index_min, scores, none, none)


def choose_method(
    rows: Rows,
    options: FitOptions,
    names: tuple[str, ...],
    plan: FoldPlan,
    batching: Batching,
    heavy: Any = None,
) -> Choice:
    """The rows hold their calibration. `heavy` says whether LPD's shrink is, if that is known."""

    def validate(rows: Rows, options: FitOptions) -> Validated:
        return cross_validate(rows, options, plan, batching)

    validated = validate(rows, options._replace(method=CANDIDATES[FAVOURITE]))
    xp, lowest = namespace(validated.curve.lowest), validated.curve.lowest
    favourite, positions = names.index(FAVOURITE), xp.arange(len(names))[None]
    share = fetch(_least_observed_share(rows.x, rows.weights))
    if surely(share == 1):  # every method then gives the same fit
        scores = xp.stack([lowest] * len(names), axis=1)
        index = xp.full(len(lowest), favourite, np.int32)
        none = xp.zeros(scores.shape, bool)
        return Choice(validated, index, scores, none, none)

    # A method judges its chances on the rows of any response.
    answered = rows._replace(weights=weights_for(rows, options.drop_missing_y).max(axis=0))
    contest = Contest(answered, options.averaging, surely(share > _NEARLY_COMPLETE), heavy)
    rivals = [name for name in names if name != FAVOURITE]
    # Rivals of one kind share a loop, so that XLA compiles their folds once.
    kinds = [list(own) for _, own in itertools.groupby(rivals, lambda name: type(CANDIDATES[name]))]
    results = {FAVOURITE: _Screened(lowest, xp.zeros_like(lowest), validated.folds)}
    everyone, screening = xp.ones(len(lowest), bool), _Screening.after(validated, options, plan)
    for kind in kinds:
        methods = [CANDIDATES[name] for name in kind]

        def screen(kept: Array, each: tuple[Array, Array], methods: Any = methods) -> Any:
            entrants = each[1] & (kept | (not methods[0].enters_in_turn))
            found = _screen(rows, _method_at(methods, each[0]), screening, entrants, batching)
            return xp.isfinite(found.score), found

        enters = xp.stack([everyone & fetch(method._enters(contest)) for method in methods])
        found = scan(screen, everyone, (xp.arange(len(kind)), enters))[1]
        results |= {name: index_leaves(found, at) for at, name in enumerate(kind)}

    leads = xp.stack([results[name].lead for name in names], axis=1)
    finalist = xp.where(xp.max(leads, axis=1) > 0, xp.argmax(leads, axis=1), favourite)
    challenger = validated
    for kind in kinds:

        def challenge(at: Array, last: Validated, kind: list[str] = kind) -> Validated:
            own = options._replace(method=_method_at([CANDIDATES[name] for name in kind], at))
            position = xp.asarray([names.index(name) for name in kind])[at]
            return where_responses(finalist == position, validate, rows, own, last)

        challenger = fori_loop(0, len(kind), challenge, challenger)
    wins, is_finalist = challenger.curve.lowest < lowest, finalist[:, None] == positions
    validated = select_responses(wins, challenger, validated)

    scores = xp.stack([results[name].score for name in names], axis=1)
    scores = xp.where(is_finalist, challenger.curve.lowest[:, None], scores)
    cut_short = ~is_finalist & (positions != favourite)
    # A score from other lambdas than the winner's must not read as a better one.
    scores = xp.where(cut_short & (scores <= validated.curve.lowest[:, None]), np.inf, scores)
    index = xp.where(wins, finalist, favourite).astype(np.int32)

    def deficit(folds: FoldScore) -> Array:
        return map_rows(lambda pair: _deficit(pair, plan.folds.repeats), (folds, validated.folds))

    deficits = xp.stack([deficit(results[name].folds) for name in names], axis=1)
    screened = xp.stack([xp.isfinite(results[name].score) for name in names], axis=1)
    close = screened & xp.isfinite(deficits) & (positions != index[:, None])
    # A close rival always has a score: at worst, the winner's and how far it trailed.
    best = validated.curve.lowest
    trailing = best[:, None] + xp.maximum(deficits, 1e-5 * xp.abs(best)[:, None])
    scores = xp.where(close & ~xp.isfinite(scores), trailing, scores)
    return Choice(validated, index, scores, cut_short, close)


@stage()
def _least_observed_share(x: Array, weights: Array) -> Array:
    missing = matmul(weights, namespace(x).isnan(x).astype(x.dtype))
    return 1 - missing.max() / weights.sum()


def _method_at(methods: list[Method], at: Array) -> Method:
    """One of several methods of a type. Where `at` is traced, an option that is off becomes 0."""
    if not is_traced(at):
        return methods[at]

    def pick(*options: Any) -> Array | None:
        if all(option is None for option in options):
            return None
        return namespace(at).asarray([0.0 if option is None else option for option in options])[at]

    return jax.tree.map(pick, *methods, is_leaf=lambda option: option is None)


def _screen(
    rows: Rows, method: Method, screening: _Screening, entrants: Array, batching: Batching
) -> _Screened:
    options, plan, standard = (
        screening.options._replace(method=method),
        screening.plan,
        screening.standard,
    )
    xp, count, repeats = namespace(standard, entrants), plan.folds.count, plan.folds.repeats
    if (cap := method._screening_steps(*rows.x.shape)) is not None:
        stopping = options.stopping
        steps = namespace(stopping.max_iter).minimum(stopping.max_iter, cap)
        options = options._replace(stopping=stopping._replace(max_iter=steps))
    first = min(int(_FIRST_FOLDS * plan.folds.per_repeat), -(-_ENOUGH_ROWS // plan.folds.max_size))
    first = max(1, first) * repeats

    def stays(scores: FoldScore) -> Array:
        so_far = index_leaves((scores, standard), np.s_[:, :first])
        leads = map_rows(_compared, so_far)[1] > 0
        if repeats == 1:
            return leads
        # Steadiness was asked for, so only a clear loser goes.
        return leads | xp.isfinite(map_rows(lambda pair: _deficit(pair, repeats), so_far))

    def score(scores: FoldScore, folds: Any) -> tuple[FoldScore, None]:
        new = where_responses(
            entrants if surely(folds[0] == 0) else xp.where(folds[0] == 0, entrants, stays(scores)),
            lambda rows, options: score_folds(rows, options, plan, folds, batching),
            rows,
            options,
            jax.tree.map(lambda leaf: leaf[:, folds], scores),
        )
        return jax.tree.map(lambda old, own: put(old, np.s_[:, folds], own), scores, new), None

    scores = standard._replace(deviance=xp.full_like(standard.deviance, np.inf))
    if is_transformed():  # in turns of one size, which XLA compiles once
        turns = np.minimum(np.arange(count + -count % first), count - 1).reshape(-1, first)
        scores = scan(score, scores, turns.astype(np.int32))[0]
    else:
        for folds in np.split(np.arange(count), [first] * (first < count)):
            scores = score(scores, folds)[0]
    lowest, gain = map_rows(_compared, (scores, standard))
    return _Screened(lowest, xp.where(xp.isfinite(lowest), gain, -np.inf), scores)


def comparing(options: FitOptions) -> str:
    """The scoring by which methods are compared."""
    return "prediction" if options.quadratic else "deviance"


@stage()
def _near_the_best(favourite: tuple[Array, FoldScore]) -> tuple[Array, FoldScore]:
    """A few of the favourite's lambdas, and its scores there. The smallest would cost the most."""
    lambdas, folds = favourite
    xp, length = namespace(lambdas), len(lambdas)
    best = xp.argmin(xp.min(_mean_deviance(folds), axis=0)).astype(np.int32)
    start = xp.maximum(best - length // 3, 0)
    stop = xp.minimum(xp.maximum(best + length // 6, length // 3), length - 1)
    index = start + (stop - start) * xp.arange(_SCREENING_LAMBDAS, dtype=np.int32) // (
        _SCREENING_LAMBDAS - 1
    )
    picked = {
        name: take(getattr(folds, name), index, -1) for name in ("score", "deviance", "status")
    }
    return lambdas[index], folds._replace(**picked)


def _mean_deviance(folds: FoldScore) -> Array:
    """Shape (gammas, L); infinite where a fold did not converge."""
    xp, mean = namespace(folds.weight), mean_and_se(folds.deviance, folds.weight)[0]
    solved = (folds.status == Status.CONVERGED.value) | (folds.weight == 0)[:, None]
    return xp.where(xp.all(solved, axis=0)[None] & xp.isfinite(mean), mean, np.inf)


@stage()
def _compared(pair: tuple[FoldScore, FoldScore]) -> tuple[Array, Array]:
    """A challenger's lowest deviance, and its gain on the favourite's."""
    own, standard = (_mean_deviance(folds).min() for folds in pair)
    return own, standard - own


@stage("repeats")
def _deficit(pair: tuple[FoldScore, FoldScore], repeats: int) -> Array:
    """How far a rival trails the winner on the folds that it ran; infinite from one paired se."""
    xp, rival = namespace(pair), pair[0]
    ran = xp.isfinite(rival.deviance).any(axis=(1, 2)) & (rival.weight > 0)
    weight = xp.where(ran, rival.weight, 0)

    def at_best(folds: FoldScore) -> Array:
        best = xp.argmin(_mean_deviance(folds._replace(weight=weight)))
        return xp.where(ran, folds.deviance.reshape(len(ran), -1)[:, best], 0)

    behind, se = mean_and_se(at_best(rival) - at_best(pair[1]), weight, repeats)
    return xp.where((behind < se) & (se > 0), behind, np.inf)
