"""The columns that every estimate adjusts for: a lasso's, at the level of the noise."""

from typing import NamedTuple

import numpy as np

from lpdjax._fit.fit import solve
from lpdjax._fit.methods import Predictors
from lpdjax._fit.options import FitOptions
from lpdjax._infer.filled.newton import design_of, fit
from lpdjax._infer.filled.scores import Scores
from lpdjax._infer.filled.study import Study
from lpdjax._running.tracing import fetch
from lpdjax._solve.lasso import Lasso
from lpdjax._solve.status import Status, standing_status

_ROWS_TO_A_COLUMN, EVENTS_TO_A_COLUMN, LARGEST_SUPPORT = 15, 5, 256
_EVENTS_FOR_ALL, _GAPPY_FOR_ALL = 10, 25
_MOST_ROUNDS, _SETTLED = 6, 0.85
_NO_NOISE = 1e-14
_LEAST_LAMBDA = 1e-3  # of the first; where y is fitted exactly, the noise is no guide


class Selection(NamedTuple):
    support: np.ndarray  # (s,)
    coef: np.ndarray  # (K, intercept + s): where a refit may start
    wanted: int  # how many columns stood well clear of the noise, if they had no room; else 0
    status: int


def select(
    study: Study, always: np.ndarray, predictors: Predictors, options: FitOptions
) -> Selection:
    model, live = study.model, np.flatnonzero(study.live)
    always = always[study.live[always]]

    def start_for(support: np.ndarray) -> np.ndarray:
        first = model.intercepts()[:, None][:, : model.has_intercept]
        return np.concatenate([first, np.zeros((model.n_outputs, len(support)))], axis=1)

    if len(always) == len(live) or _affords_all(study):
        return Selection(live, start_for(live), 0, Status.CONVERGED)

    factors = np.where(study.live, 1.0, np.inf)
    factors[always] = 0
    options, no_gaps = options._replace(penalty=Lasso(factors)), np.zeros_like(model.weights)
    null = fit(model, design_of(model, study.z[always]), start_for(always), no_gaps, tolerance=1)
    lam = first = _noise_level(study, null.scores)
    if first < _NO_NOISE:  # nothing is left to explain
        return Selection(always, null.coef, 0, Status.CONVERGED)
    for _ in range(_MOST_ROUNDS):
        lambdas = np.array([2**0.5 * lam, lam], predictors.scaling.scale.dtype)
        path = fetch(solve(predictors, options.on_lambdas(lambdas)))
        clear, coef = np.nan_to_num(path.solution.coef).reshape(2, -1, len(factors))
        level, sizes = np.nan_to_num(path.level[1]), np.linalg.norm(coef, axis=0)
        if len(coef) > 1:
            coef, level = coef[1:] - coef[0], level[1:] - level[0]
        chosen = np.flatnonzero(sizes)
        scores = model.scores(level[:, None] + coef[:, chosen] @ study.z[chosen], no_gaps, 0, None)
        last, lam = lam, max(_noise_level(study, scores), _LEAST_LAMBDA * first)
        if lam > _SETTLED * last or len(chosen) > 2 * _room(study, always):
            break

    sizes[always], room = np.inf, _room(study, always)
    support = np.sort(np.argsort(-sizes, kind="stable")[: min(room, np.count_nonzero(sizes))])
    start = np.concatenate([level[:, None][:, : model.has_intercept], coef[:, support]], axis=1)
    wanted = len(np.union1d(np.flatnonzero(clear.any(axis=0)), always))
    status = int(standing_status(path.solution.status[1]))
    return Selection(support, start.astype(float), wanted * (wanted > room), status)


def _affords_all(study: Study) -> bool:
    """Whether every column can be fitted, so that no sparsity need be assumed."""
    model, seen = study.model, study.seen[study.live]
    events = model.events(seen).min() * model.weights.mean()
    return events >= _EVENTS_FOR_ALL * len(seen) and np.sum(~seen.all(axis=1)) <= _GAPPY_FOR_ALL


def _room(study: Study, always: np.ndarray) -> int:
    """The most columns to fit. Many covariates do not crowd out the first few markers."""
    model = study.model
    events = model.total_events() * model.weights.mean()
    room = int(
        min(model.weights.sum() / _ROWS_TO_A_COLUMN, events / EVENTS_TO_A_COLUMN, LARGEST_SUPPORT)
    )
    return max(room, len(always) + max(room // 2, 1))


def _noise_level(study: Study, scores: Scores) -> float:
    """The lambda of `sqrt(log p)` standard errors of a typical column's slope.

    Half the usual threshold, squared: a signal that is left out costs more than noise that is in.
    """
    model = study.model
    parts = scores.residual * (scores.dispersion * model.weights / model.weights.sum())
    if model.n_outputs > 1:  # the lasso has coefficients for the first class too
        parts = np.concatenate([parts, -parts.sum(axis=0, keepdims=True)])
    if study.clusters is None:
        variances = np.einsum("pn,pn,n->p", study.z, study.z, np.mean(parts**2, axis=0))
    else:
        sums = study.clusters.products(parts.T, study.z.T)  # type: ignore[arg-type]
        variances = np.mean(np.sum(sums**2, axis=0), axis=0)
    count = max(study.live.sum(), 2) * model.n_outputs**2
    return float(np.sqrt(np.log(count) * np.median(variances[study.live])))
