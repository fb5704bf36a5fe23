"""The fit on the selected columns, allowing for what their gaps leave uncertain."""

from typing import NamedTuple

import numpy as np

from lpdjax._infer.filled.neighbours import Neighbours
from lpdjax._infer.filled.newton import (
    Design,
    Fit,
    contrast_precision,
    design_of,
    diverging,
    fit,
    unit_information,
)
from lpdjax._infer.filled.refill import Refill, refill
from lpdjax._infer.filled.scores import Classes
from lpdjax._infer.filled.selection import Selection
from lpdjax._infer.filled.study import Study

_ROWS_TO_A_NEIGHBOUR, _ROWS_TO_A_STAND_IN = 8, 25
_WIDEST = 200
_CLEAR_GAIN = 2.0  # a neighbour by chance would add only noise to a fill
_TOLERANCES = (0.3, 0.1, 0.01)  # of the rounds in which the gaps' noise and the fit settle
NOT_RANDOM = 3.0  # a normal score
_SLOPE_ERROR = 0.5  # the prior sd of the error in a fill's slope; that of its level is 1
# Squared normal scores of a coefficient, in the rows that lack its column.
_WORTH_REFILLING, _WORTH_STAND_INS = 3.0, 25.0
_WORTH_A_TERM = 4.0  # information, against the prior's 1


class Refit(NamedTuple):
    study: Study  # with the new fills
    support: np.ndarray
    design: Design
    fit: Fit
    diverging: np.ndarray  # (K, s): the coefficients that have no finite estimate
    perfect: np.ndarray  # (K,): a linear predictor that separates all the rows
    strength: np.ndarray  # (s,): each coefficient's squared normal score, were its column unrelated
    extrapolated: np.ndarray  # the signals whose gaps are not random


def refit(study: Study, selection: Selection, neighbours: Neighbours) -> Refit:
    model, support = study.model, selection.support
    design, variance = design_of(model, study.z[support]), np.zeros_like(model.weights)
    found = fit(model, design, selection.coef, variance, tolerance=1)
    # The columns whose gaps hide enough of the response for an error in their fills to matter.
    own = model.has_intercept + np.arange(len(support))
    hidden = unit_information(found.scores, ~study.seen[support] * model.weights).max(axis=1)
    hidden *= np.diag(_mean_square(found.coef[:, own]))
    matters = hidden > _WORTH_REFILLING
    signals, places, extrapolated = support[matters], own[matters], support[:0]

    if len(signals):
        block = _block(study, signals, hidden[matters] > _WORTH_STAND_INS, neighbours)
        gaps = ~study.seen[block]
        lowered = gaps * study.lowering[block, None]
        law = refill(study.z[block] + lowered, gaps, model.weights, len(signals))
        study = study._replace(z=study.z.copy())
        study.z[block] = law.values - lowered
        follows = np.abs(study.dependence(gaps[: len(signals)] * 1.0, law.guesses)) > NOT_RANDOM
        extrapolated = signals[follows]
        terms = _terms(study, signals, follows, law, found.coef[:, places], found)
        design = design_of(model, study.z[support], terms)
        found = found._replace(coef=np.pad(found.coef, ((0, 0), (0, len(terms)))))
        for tolerance in _TOLERANCES:
            variance = law.variance(_mean_square(found.coef[:, places]))
            found = fit(model, design, found.coef, variance, found.scores, tolerance)
    else:
        found = fit(model, design, found.coef, variance, found.scores, _TOLERANCES[-1])
    endless, perfect = diverging(model, design, found, variance)
    strength = unit_information(found.scores, model.weights).max()
    strength *= np.diag(_mean_square(found.coef[:, own]))
    return Refit(study, support, design, found, endless[:, own], perfect, strength, extrapolated)


def _block(
    study: Study, signals: np.ndarray, strong: np.ndarray, neighbours: Neighbours
) -> np.ndarray:
    """The signals, their neighbours, and the nearest of those's, as far as the rows allow."""
    n = study.model.weights.sum()

    def extended(block: np.ndarray, candidates: np.ndarray, room: float) -> np.ndarray:
        ranked = np.concatenate([block, candidates.T[candidates.T >= 0]])
        distinct = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
        return distinct[: max(len(block), int(min(room, _WIDEST)))]

    nearest = neighbours.of(signals, _CLEAR_GAIN)
    block = extended(signals, nearest, n / _ROWS_TO_A_NEIGHBOUR)
    # Where a strong signal's nearest neighbour is missing too, the next one along has to stand in.
    ring = nearest[strong, :2][nearest[strong, :2] >= 0]
    ring = ring[~study.seen[ring].all(axis=1)]
    return extended(block, neighbours.of(ring, _CLEAR_GAIN)[:, :2], n / _ROWS_TO_A_STAND_IN)


def _mean_square(coef: np.ndarray) -> np.ndarray:
    """`outer(b, b)`; for several classes, its mean over the contrasts of any two."""
    return coef.T @ contrast_precision(len(coef)) @ coef / len(coef)


def _terms(
    study: Study,
    signals: np.ndarray,
    follows: np.ndarray,
    law: Refill,
    coef: np.ndarray,
    first: Fit,
) -> np.ndarray:
    """Columns that let the response correct the level and the slope of a signal's fills.

    A value that is missing because it is low is not where a normal law puts it. But if the gaps
    depend on a numeric response, these columns would explain it away. So they are added only where
    the gaps follow the other columns among rows of like outcome, or the method says that they do.
    Odds ratios are safe either way.
    """
    model, gaps = study.model, (~study.seen[signals]).astype(float)
    doubted = follows | (study.lowering[signals] > 0) | isinstance(model, Classes)
    fills = law.guesses - (np.vecdot(gaps, law.guesses) / gaps.sum(axis=1))[:, None]
    sizes = np.sqrt(np.diag(_mean_square(coef)))[:, None]
    terms = np.concatenate([(gaps * sizes * each)[doubted] for each in (1, _SLOPE_ERROR * fills)])
    information = unit_information(first.scores, terms**2 * model.weights).max(axis=1)
    return terms[information > _WORTH_A_TERM]
