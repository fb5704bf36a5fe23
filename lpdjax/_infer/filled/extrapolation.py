"""Fills for the columns whose gaps follow another column, before any column is selected.

What such a gap hides is unlike what was seen, and a ridge fills it only part of the way. The
lasso would then select a signal's neighbours in its place, and they would take its credit.
"""

import numpy as np

from lpdjax._infer.filled.neighbours import Neighbours
from lpdjax._infer.filled.refill import PRIOR_ROWS
from lpdjax._infer.filled.study import Study

_MOST_COLUMNS = 256  # each costs a few passes over the table


def extrapolate(study: Study, neighbours: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """Those columns, and how far a regression on its neighbours moves each entry, shape (k, n)."""
    # A method that lowers a column's fills has its own account of why they are missing.
    columns = np.flatnonzero(study.live & ~study.seen.all(axis=1) & (study.lowering == 0))
    if len(columns) > _MOST_COLUMNS:
        columns = columns[np.argsort(-_association(study)[columns], kind="stable")[:_MOST_COLUMNS]]
    columns = columns[neighbours.followed(columns)[:, 0] >= 0]
    moves = np.zeros((len(columns), study.z.shape[1]))
    for move, column, own in zip(moves, columns, neighbours.for_filling(columns), strict=True):
        seen, x = study.seen[column], study.unlowered(np.unique(own[own >= 0]))
        weights, target = seen * study.model.weights, study.z[column]
        x = x - np.average(x, axis=1, weights=weights)[:, None]
        weighted = x * weights
        slopes = np.linalg.solve(weighted @ x.T + PRIOR_ROWS * np.eye(len(x)), weighted @ target)
        move[~seen] = (np.average(target, weights=weights) + slopes @ x - target)[~seen]
    return columns, moves


def _association(study: Study) -> np.ndarray:
    """Shape (p,): with the response. A column that has no effect has no credit to lose."""
    model, zeros = study.model, np.zeros(study.z.shape[1])
    residual = model.scores(model.intercepts()[:, None] + zeros, zeros, 0, None).residual
    return np.linalg.norm(study.z @ (residual * model.weights).T, axis=1)
