"""Evidence that the gaps do not fall completely at random. It reads concrete values."""

import statistics
from typing import Any, NamedTuple

import numpy as np

from lpdjax._infer.sample import Grams, StandardisedSample
from lpdjax._running.linalg import divide

_FALSE_ALARMS = 1e-3  # the chance that one test speaks although the gaps are random
_MOST_COLUMNS = 256  # whose partners are looked up


class GapEvidence(NamedTuple):
    """Standard normal scores, if the gaps are random."""

    against_level: float  # negative if entries are hidden where like columns are low
    against_y: np.ndarray  # (p,): of each column's gaps

    @property
    def like_a_limit(self) -> bool:
        return self.against_level < -bar(1)

    @property
    def tied_to_y(self) -> np.ndarray:
        """The columns whose gaps depend on y, the clearest first."""
        sizes = np.abs(self.against_y)
        count = np.count_nonzero(sizes > bar(int(np.count_nonzero(sizes))))
        return np.argsort(-sizes, kind="stable")[:count]

    @property
    def not_random(self) -> bool:
        return abs(self.against_level) > bar(1) or bool(self.tied_to_y.size)


def bar(n_tests: int) -> float:
    """The normal score that the largest of so many seldom reaches."""
    return -statistics.NormalDist().inv_cdf(_FALSE_ALARMS / 2 / max(n_tests, 1))


def gap_evidence(sample: StandardisedSample, grams: Grams) -> GapEvidence:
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


def _score(sample: StandardisedSample, terms: Any) -> Any:
    """Each column's sum over its standard error, were its mean 0."""
    sums = sample.by_group(terms)
    return divide(sums.sum(axis=0), np.sqrt(np.sum(sums**2, axis=0)))
