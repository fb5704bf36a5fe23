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
from lpdjax._running.arrays import by_segment
from lpdjax._running.linalg import divide

_ROWS_TO_A_NEIGHBOUR = (8, 25)  # of a selected column, and of such a neighbour
_WIDEST = 200
_TOLERANCES = (0.3, 0.1, 0.01)  # of the rounds in which the gaps' noise and the fit settle
_NOT_RANDOM = 3.0  # a normal score
_SLOPE_ERROR = 0.5  # the prior sd of the error in a fill's slope; that of its level is 1
_WORTH_A_TERM = 4.0  # information, against the prior's 1


class Refit(NamedTuple):
    study: Study  # with the new fills
    support: np.ndarray
    design: Design
    fit: Fit
    diverging: np.ndarray  # (K, d)
    perfect: np.ndarray  # (K,): a linear predictor that separates all the rows


def refit(study: Study, selection: Selection, neighbours: Neighbours) -> Refit:
    model, support = study.model, selection.support
    own = slice(int(model.has_intercept), model.has_intercept + len(support))
    block = _block(study, support, neighbours)
    gaps, lowering = np.ascontiguousarray(~study.seen[block].T), study.lowering[block]
    rows = np.ascontiguousarray(study.z[block].T + gaps * lowering)
    law = refill(rows, gaps, model.weights)
    z = study.z.copy()
    z[block] = (law.rows - gaps * lowering).T
    study = study._replace(z=z)

    design, variance = design_of(model, z[support]), np.zeros(len(gaps))
    gappy = bool(gaps[:, : len(support)].any())
    found = fit(model, design, selection.coef, variance, tolerance=1 if gappy else 1e-3)
    if gappy:
        terms = _terms(study, support, law, found.coef[:, own], found)
        design = design_of(model, z[support], terms)
        found = found._replace(coef=np.pad(found.coef, ((0, 0), (0, len(terms)))))
        for tolerance in _TOLERANCES:
            form = np.pad(_mean_square(found.coef[:, own]), (0, len(block) - len(support)))
            variance = law.variance(form)
            found = fit(model, design, found.coef, variance, found.scores, tolerance)
    return Refit(study, support, design, found, *diverging(model, design, found, variance))


def _block(study: Study, support: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """The support, and then the columns that help most to fill it, as the rows allow."""
    block = ring = support
    for rows in _ROWS_TO_A_NEIGHBOUR:
        room = int(min(study.model.weights.sum() / rows, _WIDEST)) - len(block)
        if room <= 0:
            break
        ranked = neighbours.of(ring[~study.seen[ring].all(axis=1)]).T.ravel()
        ranked = ranked[(ranked >= 0) & ~np.isin(ranked, block)]
        ring = ranked[np.sort(np.unique(ranked, return_index=True)[1])][:room]
        block = np.concatenate([block, ring])
    return block


def _mean_square(coef: np.ndarray) -> np.ndarray:
    """`outer(b, b)`; for several classes, its mean over the contrasts of any two."""
    return coef.T @ contrast_precision(len(coef)) @ coef / len(coef)


def _terms(
    study: Study, support: np.ndarray, law: Refill, coef: np.ndarray, first: Fit
) -> np.ndarray:
    """Columns that let the response correct the level and the slope of a signal's fills.

    A value that is missing because it is low is not where a normal law puts it. But if the gaps
    depend on a numeric response, these columns would explain it away. So they are added only where
    the gaps follow the other columns among rows of like outcome, or the method says that they do.
    Odds ratios are safe either way.
    """
    model, s = study.model, len(support)
    gaps, guesses = law.gaps[:, :s].astype(float), law.guesses()[:, :s]
    kinds = np.unique_inverse(model.kinds())[1]

    def within_kinds(values: np.ndarray) -> np.ndarray:
        sums = by_segment("sum", values, kinds, kinds.max() + 1)  # type: ignore[arg-type]
        return values - (sums / np.bincount(kinds)[:, None])[kinds]

    products = within_kinds(gaps) * within_kinds(guesses) * model.weights[:, None]
    follows = np.abs(products.sum(axis=0)) > _NOT_RANDOM * np.linalg.norm(products, axis=0)
    doubted = follows | (study.lowering[support] > 0) | isinstance(model, Classes)

    fills = guesses - divide(np.sum(gaps * guesses, axis=0), gaps.sum(axis=0))
    sizes = np.sqrt(np.diag(_mean_square(coef)))
    terms = np.concatenate(
        [(each * sizes).T[doubted] for each in (gaps, _SLOPE_ERROR * gaps * fills)]
    )
    information = unit_information(first.scores, terms**2 * model.weights).max(axis=1)
    return terms[information > _WORTH_A_TERM]
