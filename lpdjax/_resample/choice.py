"""`method="auto"`: the method with the lowest score on the same folds.

Only calibration and its best challenger get a whole cross-validation. Challengers are screened
on a few lambdas near calibration's best, and dropped if they trail after the first folds.
"""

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
from lpdjax._resample.folds import FoldPlan, Folds, FoldScore, score_folds
from lpdjax._running.arrays import index_leaves, namespace, put, stack_leaves, take
from lpdjax._running.executor import stage
from lpdjax._running.jobs import Batching
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record
from lpdjax._running.tracing import fetch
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
NEARLY_COMPLETE = 0.875  # with each column seen this often, no pair comes near the floor


class Choice(Record):
    """Each response's winner, on the leading axis, among c candidates."""

    validated: Validated
    index: Array
    scores: Array  # (q, c): infinite for a candidate that was dropped
    cut_short: Array  # (q, c)
    close: Array  # (q, c): the folds cannot tell it from the winner


class Screened(Record):
    score: Array  # (q,): infinite where it was dropped
    lead: Array  # over the favourite, on the same lambdas
    folds: FoldScore  # with an infinite deviance in those that it did not run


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
    """For concrete rows that hold their calibration. `heavy`: whether LPD's shrink is, if known."""

    def validate(rows: Rows, options: FitOptions) -> Validated:
        return cross_validate(rows, options, plan, batching)

    favourite = fetch(validate(rows, options._replace(method=CANDIDATES[FAVOURITE])))
    lowest, own = favourite.curve.lowest, names.index(FAVOURITE)
    if (share := least_observed_share(rows)) == 1:  # every method then gives the same fit
        scores: Any = np.stack([lowest] * len(names), axis=1)
        index, none = np.full(len(lowest), own, np.int32), np.zeros(scores.shape, bool)
        return Choice(favourite, index, scores, none, none)  # type: ignore[arg-type]

    contest = contest_of(rows, options, share > NEARLY_COMPLETE, heavy)
    lambdas, standard = map_rows(near_the_best, (favourite.unscaled.lambdas, favourite.folds))
    briefly = options.on_lambdas(lambdas)
    screening = plan._replace(scoring=comparing(options), keeps_errors=False)
    results: list[Screened] = []
    for name in names:
        if name == FAVOURITE:
            results.append(Screened(lowest, np.zeros_like(lowest), standard))
            continue
        entrants = np.ones(len(lowest), bool) & fetch(CANDIDATES[name]._enters(contest))
        if follows(names, name):
            entrants &= np.isfinite(results[-1].score)
        rival = briefly._replace(method=CANDIDATES[name])
        results.append(_screen(rows, rival, screening, standard, entrants, batching))

    screened, challenger = stack_leaves(results), favourite
    for at, name in enumerate(names):
        wanted = (finalists(screened, own) == at) & (at != own)
        rival = options._replace(method=CANDIDATES[name])
        challenger = where_responses(wanted, validate, rows, rival, challenger)
    return decided(favourite, challenger, screened, own, plan.folds.repeats)


def _screen(
    rows: Rows,
    options: FitOptions,
    plan: FoldPlan,
    standard: FoldScore,
    entrants: Any,
    batching: Batching,
) -> Screened:
    if (cap := options.method._screening_steps(*rows.x.shape)) is not None:
        steps = np.minimum(options.stopping.max_iter, cap)
        options = options._replace(stopping=options.stopping._replace(max_iter=steps))

    def score(scores: FoldScore, folds: np.ndarray, wanted: Any) -> FoldScore:
        def work(rows: Rows, options: FitOptions) -> FoldScore:
            return score_folds(rows, options, plan, folds, batching)

        new = where_responses(wanted, work, rows, options, index_leaves(scores, np.s_[:, folds]))
        return jax.tree.map(lambda old, own: put(old, np.s_[:, folds], own), scores, new)

    first, later = np.split(np.arange(plan.folds.count), [first_folds(plan.folds)])
    scores = standard._replace(deviance=np.full_like(standard.deviance, np.inf))
    scores = score(scores, first, entrants)
    if later.size:
        so_far = index_leaves((scores, standard), np.s_[:, first])
        scores = score(
            scores, later, map_rows(lambda pair: stays(pair, plan.folds.repeats), so_far)
        )
    return screened_on(scores, standard)


def least_observed_share(rows: Rows) -> Any:
    x, weights = fetch((rows.x, rows.weights))
    return 1 - matmul(weights, namespace(x).isnan(x).astype(x.dtype)).max() / weights.sum()


def contest_of(rows: Rows, options: FitOptions, few_gaps: bool, heavy: Any) -> Contest:
    """A method judges its chances on the rows of any response."""
    answered = rows._replace(weights=weights_for(rows, options.drop_missing_y).max(axis=0))
    return Contest(answered, options.averaging, bool(few_gaps), heavy)


def follows(names: tuple[str, ...], name: str) -> bool:
    """Whether a candidate is screened only where the one before it was kept."""
    at, method = names.index(name), CANDIDATES[name]
    return method.enters_in_turn and at > 0 and type(CANDIDATES[names[at - 1]]) is type(method)


def first_folds(folds: Folds) -> int:
    """How many every entrant runs."""
    count = min(int(_FIRST_FOLDS * folds.per_repeat), -(-_ENOUGH_ROWS // folds.max_size))
    return max(1, count) * folds.repeats


def stays(pair: tuple[FoldScore, FoldScore], repeats: int) -> Array:
    """Whether a rival goes on. With repeats, steadiness was asked for: only a clear loser goes."""
    leads = _compared(pair)[1] > 0
    return leads if repeats == 1 else leads | namespace(leads).isfinite(_deficit(pair, repeats))


def screened_on(folds: FoldScore, standard: FoldScore) -> Screened:
    lowest, gain = map_rows(_compared, (folds, standard))
    xp = namespace(lowest)
    return Screened(lowest, xp.where(xp.isfinite(lowest), gain, -np.inf), folds)


def finalists(screened: Screened, favourite: int) -> Array:
    """Each response's rival with the greatest lead, or the favourite if none leads."""
    xp, leads = namespace(screened.lead), screened.lead
    return xp.where(leads.max(axis=0) > 0, leads.argmax(axis=0), favourite).astype(np.int32)


@stage("own", "repeats")
def decided(
    favourite: Validated, challenger: Validated, screened: Screened, own: int, repeats: int
) -> Choice:
    """`screened` has a leading axis over the candidates. The favourite's entry, `own`, is idle."""
    xp, finalist = namespace(favourite), finalists(screened, own)
    positions = xp.arange(len(screened.score), dtype=np.int32)[None]
    wins, is_finalist = (
        challenger.curve.lowest < favourite.curve.lowest,
        finalist[:, None] == positions,
    )
    validated, index = select_responses(wins, challenger, favourite), xp.where(wins, finalist, own)
    best = validated.curve.lowest[:, None]

    scores = xp.where(positions == own, favourite.curve.lowest[:, None], screened.score.T)
    ran = xp.isfinite(scores)
    scores = xp.where(is_finalist, challenger.curve.lowest[:, None], scores)
    cut_short = ~is_finalist & (positions != own)
    # A score from other lambdas than the winner's must not read as a better one.
    scores = xp.where(cut_short & (scores <= best), np.inf, scores)

    def deficit(folds: FoldScore) -> Array:
        return map_rows(lambda pair: _deficit(pair, repeats), (folds, validated.folds))

    deficits = map_rows(deficit, screened.folds).T
    deficits = xp.where(positions == own, deficit(favourite.folds)[:, None], deficits)
    close = ran & xp.isfinite(deficits) & (positions != index[:, None])
    # A close rival always has a score: at worst, the winner's and how far it trailed.
    trailing = best + xp.maximum(deficits, 1e-5 * xp.abs(best))
    scores = xp.where(close & ~xp.isfinite(scores), trailing, scores)
    return Choice(validated, index, scores, cut_short, close)


def comparing(options: FitOptions) -> str:
    """The scoring by which methods are compared."""
    return "prediction" if options.quadratic else "deviance"


def near_the_best(
    favourite: tuple[Array, FoldScore], count: int = _SCREENING_LAMBDAS
) -> tuple[Array, FoldScore]:
    """A few of the favourite's lambdas, and its scores there. The smallest would cost the most.

    The last is repeated up to `count`.
    """
    lambdas, folds = favourite
    xp, length = namespace(lambdas), len(lambdas)
    best = xp.argmin(xp.min(_mean_deviance(folds), axis=0)).astype(np.int32)
    start = xp.maximum(best - length // 3, 0)
    stop = xp.minimum(xp.maximum(best + length // 6, length // 3), length - 1)
    last = max(min(_SCREENING_LAMBDAS, count) - 1, 1)
    index = start + (stop - start) * xp.minimum(xp.arange(count, dtype=np.int32), last) // last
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
