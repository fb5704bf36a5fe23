"""The fit on the selected columns, allowing for what their gaps leave uncertain."""

from typing import NamedTuple

import numpy as np

from lpdjax._infer.filled.neighbours import Neighbours
from lpdjax._infer.filled.newton import (
    Design,
    Fit,
    contrast_precision,
    design_of,
    fit,
    settles,
    unit_information,
)
from lpdjax._infer.filled.refill import Refill
from lpdjax._infer.filled.study import Study
from lpdjax._measures.separation import endless_coefficients
from lpdjax._running.linalg import divide

_ROWS_TO_A_COLUMN = 5
_WIDEST = 128
_TOLERANCES = (0.3, 0.1, 0.03)  # of the rounds in which the gaps' noise and the fit settle
NOT_RANDOM = 3.0  # a normal score
_SLOPE_ERROR = 0.5  # the prior sd of the error in a fill's slope; that of its level is 1
_SIGNAL, _STRONG = 5.0, 25.0  # strengths
_NEAREST, _MOSTLY = 4, 0.5
_WORTH_A_TERM = 4.0  # information, against the prior's 1


class Refit(NamedTuple):
    study: Study  # with the new fills
    support: np.ndarray
    design: Design
    fit: Fit
    diverging: np.ndarray  # (K, s): the coefficients that have no finite estimate
    perfect: np.ndarray  # (K,): a linear predictor that separates all the rows
    strength: np.ndarray  # (s,): each coefficient's squared normal score, were its column unrelated
    extrapolated: np.ndarray  # the columns that were filled again, whose gaps are not random
    overlooked: np.ndarray  # the columns with gaps that were filled again, but not as signals
    fill_errors: np.ndarray  # (e, K, n): independent errors of one sd in the linear predictors


def refit(study: Study, support: np.ndarray, start: np.ndarray, neighbours: Neighbours) -> Refit:
    model = study.model
    own = model.has_intercept + np.arange(len(support))
    design, variance = design_of(model, study.z[support]), np.zeros_like(model.weights)
    found = fit(model, design, start, variance, tolerance=1)
    strength = _strength(study, found, own)
    signals, places = support[strength > _SIGNAL], own[strength > _SIGNAL]
    extrapolated, errors = support[:0], np.zeros((0, *found.scores.residual.shape))

    block, linked = _block(study, signals, strength[strength > _SIGNAL], neighbours)
    if (gaps := ~study.seen[block]).any():
        lowered = gaps * study.lowering[block, None]
        law = Refill(study.z[block] + lowered, gaps, model.weights, linked)
        study = study._replace(z=study.z.copy())
        study.z[block] = law.values - lowered
        s, guesses = len(signals), law.guesses()
        follows = np.abs(study.dependence(gaps * 1.0, guesses)) > NOT_RANDOM
        terms = _terms(study, signals, follows[:s], guesses[:s], found.coef[:, places], found)
        design, extrapolated = design_of(model, study.z[support], terms), block[follows]
        found = found._replace(coef=np.pad(found.coef, ((0, 0), (0, len(terms)))))
        for tolerance in _TOLERANCES:
            variance = law.variance(_mean_square(found.coef[:, places]))
            found = fit(model, design, found.coef, variance, found.scores, tolerance)
        errors = _fill_errors(
            study, signals, [block[own] for own in linked[: len(signals)]], found.coef[:, places]
        )
    else:
        found = fit(model, design, found.coef, variance, found.scores, _TOLERANCES[-1])
    overlooked = block[len(signals) :][gaps[len(signals) :].any(axis=1)]
    endless, perfect = _diverging(study, design, found, variance)
    strength = _strength(study, found, own)
    return Refit(
        study,
        support,
        design,
        found,
        endless[:, own],
        perfect,
        strength,
        extrapolated,
        overlooked,
        errors,
    )


def _diverging(
    study: Study, design: Design, found: Fit, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which coefficients (K, d) have no finite estimate, and which outputs fit perfectly."""
    outputs = study.model.n_outputs
    # The search is cubic in the coefficients, so it is spared where the answer is plain.
    if study.orders is None or settles(study.model, design, found, variance):
        return np.zeros((outputs, len(design.prior)), bool), np.zeros(outputs, bool)
    width = outputs + study.has_reference
    free = (np.arange(width) >= study.has_reference)[:, None] & (design.prior == 0)
    endless, left = endless_coefficients(design.columns.T, study.orders, free)
    cells = np.concatenate(left)
    perfect = endless.any() & ~np.isin(np.arange(width), cells[cells >= 0] % width)
    # If the first class is set apart, no contrast with it is finite.
    return endless[-outputs:], perfect[-outputs:] | perfect[0]


def _strength(study: Study, found: Fit, places: np.ndarray) -> np.ndarray:
    information = unit_information(found.scores, study.model.weights).max()
    return information * np.diag(_mean_square(found.coef[:, places]))


def _block(
    study: Study, signals: np.ndarray, strength: np.ndarray, neighbours: Neighbours
) -> tuple[np.ndarray, np.ndarray]:
    """The signals and the columns that fill them, as far as the rows allow; and their links."""
    room = int(min(study.model.weights.sum() / _ROWS_TO_A_COLUMN, _WIDEST))

    def extended(block: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        ranked = np.concatenate([block, candidates.T[candidates.T >= 0]])
        distinct = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
        return distinct[: max(len(block), room)]

    nearest = neighbours.for_filling(signals)
    block = extended(signals, nearest)
    # A signal's nearest neighbour may be missing too, or be the true signal.
    ring = nearest[:, :_NEAREST]
    missing = (ring >= 0) * (1 - study.seen[ring].mean(axis=2))
    ring = np.setdiff1d(ring[missing > np.where(strength > _STRONG, 0, _MOSTLY)[:, None]], signals)
    block = extended(block, neighbours.for_filling(ring)[:, :_NEAREST])
    nearest = np.concatenate([nearest, neighbours.for_filling(block[len(signals) :])])
    linked = np.any(nearest[:, :, None] == block, axis=1)
    complete = study.seen[block].all(axis=1)
    linked |= linked.T | (complete[:, None] & complete)
    return block, linked & ~np.eye(len(block), dtype=bool)


def _fill_errors(
    study: Study, signals: np.ndarray, fillers: list[np.ndarray], coef: np.ndarray
) -> np.ndarray:
    """The sampling error of each signal's regression on its neighbours, as it falls on its gaps.

    It does not average out over the rows, and is large where the fills are extrapolated.
    """
    errors = []
    for signal, own, effect in zip(signals, fillers, coef.T, strict=True):
        seen, x = study.seen[signal], np.vstack([np.ones_like(study.z[0]), study.z[own]])
        weighted = x * (seen * study.model.weights)
        whitened = np.linalg.inv(np.linalg.cholesky(weighted @ x.T + np.eye(len(x)))) @ x
        weights = weighted[0]
        left = study.z[signal] - (whitened @ (weights * study.z[signal])) @ whitened
        sd = np.sqrt(weights @ left**2 / max(weights.sum() - len(x), 1))
        errors.append((whitened * (sd * ~seen))[:, None] * effect[:, None])
    return np.concatenate(errors)


def _mean_square(coef: np.ndarray) -> np.ndarray:
    """`outer(b, b)`; for several classes, its mean over the contrasts of any two."""
    return coef.T @ contrast_precision(len(coef)) @ coef / len(coef)


def _terms(
    study: Study,
    signals: np.ndarray,
    follows: np.ndarray,
    guesses: np.ndarray,
    coef: np.ndarray,
    first: Fit,
) -> np.ndarray:
    """Columns that let the response correct the level and the slope of a signal's fills.

    A value that is missing because it is low is not where a normal law puts it. But if the gaps
    depend on the response, these columns would explain it away. So they are added only where
    the gaps follow the other columns among rows of like outcome, or the method says that they do.
    """
    model, gaps = study.model, (~study.seen[signals]).astype(float)
    doubted = follows | (study.lowering[signals] > 0)
    fills = guesses - divide(np.vecdot(gaps, guesses), gaps.sum(axis=1))[:, None]
    sizes = np.sqrt(np.diag(_mean_square(coef)))[:, None]
    terms = np.concatenate([(gaps * sizes * each)[doubted] for each in (1, _SLOPE_ERROR * fills)])
    information = unit_information(first.scores, terms**2 * model.weights).max(axis=1)
    return terms[information > _WORTH_A_TERM]
