"""Evidence that the gaps do not fall completely at random. It reads concrete values."""

from typing import Any, NamedTuple

import numpy as np

from lpdjax._infer.sample import Grams, Sample
from lpdjax._running.linalg import divide

_MOST_COLUMNS = 256  # whose partners are looked up


class GapEvidence(NamedTuple):
    """Standard normal scores, if the gaps are random."""

    against_level: float  # negative if entries are hidden where like columns are low
    against_y: np.ndarray  # (p,): of each column's gaps


def gap_evidence(sample: Sample, grams: Grams) -> GapEvidence:
    used, weights = sample.weights > 0, sample.weights[:, None]
    n_gaps = used.sum() - sample.observed.sum(axis=0)
    gappy = np.flatnonzero(sample.scaling.live & (n_gaps > 0))
    against_y = np.zeros(len(n_gaps))
    if not gappy.size:
        return GapEvidence(0.0, against_y)
    gaps = weights * (sample.shares[gappy] - sample.observed[:, gappy])
    against_y[gappy] = _score(sample, gaps * sample.y[:, None])

    most: Any = np.argsort(-n_gaps[gappy], kind="stable")[:_MOST_COLUMNS]
    each, columns = np.arange(len(most)), gappy[most]
    likeness = np.array(grams.unbiased.rows(columns))
    likeness[each, columns] = 0
    partners = np.abs(likeness).argmax(axis=1)
    guesses = sample.z[:, partners] * likeness[each, partners][None]
    pooled = np.sum(gaps[:, most] * guesses, axis=1, keepdims=True)
    return GapEvidence(float(_score(sample, pooled)[0]), against_y)


def _score(sample: Sample, terms: Any) -> Any:
    """Each column's sum over its standard error, were its mean 0."""
    sums = sample.by_group(terms)
    return divide(sums.sum(axis=0), np.sqrt(np.sum(sums**2, axis=0)))
