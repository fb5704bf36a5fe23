"""The rows on which each column is judged: those in which it was seen, with two exceptions."""

from typing import NamedTuple

import numpy as np

from lpdjax._infer.filled.neighbours import Neighbours
from lpdjax._infer.filled.refit import NOT_RANDOM, Refit
from lpdjax._running.linalg import divide

_TWINS, _MOST_TWINS = 0.85, 2  # a correlation
_CLEAR_SIGNAL = 10.0  # a squared normal score
_FOLLOWS_Y = 4.0  # a normal score


class JudgedRows(NamedTuple):
    rows: np.ndarray  # (p, n)
    reweighted: np.ndarray  # (p,)
    kinds: np.ndarray  # (kinds, n): 1 where a row has that kind of outcome
    weights: np.ndarray  # (n,)

    def weights_of(self, columns: np.ndarray) -> np.ndarray:
        """Shape (k, n). A reweighted row stands for those of like outcome that were not seen."""
        weights = self.rows[columns] * self.weights
        if (own := self.reweighted[columns]).any():
            overall = weights[own].sum(axis=1, keepdims=True) / self.weights.sum()
            chances = (weights[own] @ self.kinds.T + overall) / (self.kinds @ self.weights + 1)
            weights[own] *= divide(overall, chances) @ self.kinds
        return weights


def judged_rows(refit: Refit, neighbours: Neighbours) -> JudgedRows:
    study = refit.study
    selected = np.isin(np.arange(len(study.z)), refit.support)
    reweighted = selected & _gaps_follow_y(refit, study.live & ~selected)
    return JudgedRows(
        _with_twins(refit, neighbours), reweighted, study.kinds(), study.model.weights
    )


def _with_twins(refit: Refit, neighbours: Neighbours) -> np.ndarray:
    """A signal and a column very like it are told apart only in the rows that have both.

    That is if one's gaps depend on the other. Its fills are then extrapolated, and their error
    may be as large as the little in which the two differ.
    """
    study, signals = refit.study, refit.support[refit.strength > _CLEAR_SIGNAL]
    likeness = np.abs(neighbours.correlations(signals))
    likeness[np.arange(len(signals)), signals] = 0
    own, twins = np.nonzero(likeness > _TWINS)
    order = np.argsort(-likeness[own, twins], kind="stable")
    pairs = np.stack([signals[own], twins], axis=1)[order]
    rows, taken = study.seen.copy(), np.zeros(len(study.z), int)
    for judged, twin in dict.fromkeys(
        map(tuple, np.hstack([pairs, pairs[:, ::-1]]).reshape(-1, 2))
    ):
        gaps = ~study.seen[twin, None]
        if taken[judged] == _MOST_TWINS or not gaps.any():
            continue
        if abs(study.dependence(gaps.astype(float), study.z[judged, None])[0]) > NOT_RANDOM:
            rows[judged] &= study.seen[twin]
            taken[judged] += 1
    return rows


def _gaps_follow_y(refit: Refit, others: np.ndarray) -> bool:
    """Whether rows with many gaps have other residuals, so that those seen are selected on y.

    A signal's own gaps follow y under a detection limit too, where reweighting would do harm,
    so only the `others` can tell.
    """
    study = refit.study
    if study.lowering.any():
        return False
    counts, weights = (~study.seen[others]).sum(axis=0), study.model.weights
    counts = counts - np.average(counts, weights=weights)
    parts = (counts * weights * refit.fit.scores.residual).T
    parts = np.c_[parts, parts.sum(axis=1)]  # the first class has no residual of its own
    if study.clusters is not None:
        parts = study.clusters.sums(parts)
    return bool(np.any(np.abs(parts.sum(axis=0)) > _FOLLOWS_Y * np.linalg.norm(parts, axis=0)))
