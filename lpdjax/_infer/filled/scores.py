"""Each family's score and curvature, when the gaps leave noise in a row's linear predictor."""

import abc
import dataclasses
import itertools
from typing import Self

import numpy as np

from lpdjax._solve.families.family import Outcome

_PROBIT = 0.346  # (16 sqrt(3) / (15 pi))^2: a logistic error is about normal, of variance 1 / this
_LEAST_DISPERSION = 1e-11  # so that an exact fit's rounding makes no discovery
_LARGEST_LOG = 60.0
_OUTCOME_BINS = 4


@dataclasses.dataclass(frozen=True)
class Scores:
    """The slopes and curvatures of the rows' log likelihoods, in K linear predictors.

    Methods take k sets of `weights`, shape (k, n), which are 0 on the rows that a set leaves out.
    """

    residual: np.ndarray  # (K, n)
    curvature: np.ndarray  # (K, K, n)
    dispersion: float = 1.0  # by which both have been divided

    def information(self, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Shape (k, K d, K d), for designs of shape (k, d, n)."""
        (k, d, _), outputs = design.shape, len(self.residual)
        blocks = np.empty((k, outputs, d, outputs, d))
        for a, b in itertools.combinations_with_replacement(range(outputs), 2):
            # The curvature between two classes is negative.
            block = cross_products(design, weights * np.abs(self.curvature[a, b]))
            blocks[:, a, :, b] = blocks[:, b, :, a] = block if a == b else -block
        return blocks.reshape(k, outputs * d, outputs * d)

    def centred(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Columns (k, d, n), less what the model fits with no coefficient."""
        return columns

    def influence(
        self, directions: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows' parts (k, t, n) in the scores along directions (k, t, K, n); those centred."""
        return np.einsum("ktan,an->ktn", directions, self.residual) * weights[:, None], directions

    def unbiased(self, design: np.ndarray, inverse: np.ndarray) -> Self:
        """With the correction for small samples, if the family has one."""
        return self


def cross_products(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    rooted = design * np.sqrt(weights)[:, None]
    return rooted @ rooted.mT


def link_covariances(design: np.ndarray, inverse: np.ndarray, outputs: int) -> np.ndarray:
    """Shape (K, K, n): of each row's linear predictors, given the coefficients', (K d, K d)."""
    (d, n), spread = design.shape, np.empty((outputs, outputs, design.shape[1]))
    for own, rows in zip(spread, inverse.reshape(outputs, d * outputs, d), strict=True):
        np.einsum("dbn,dn->bn", (rows @ design).reshape(d, outputs, n), design, out=own)
    return spread


class ResponseModel(abc.ABC):
    """A response, and its family."""

    has_intercept = True
    n_outputs = 1
    can_separate = True

    def __init__(self, outcome: Outcome) -> None:
        self.y, self.weights = np.asarray(outcome.y), np.asarray(outcome.weights)
        self.offset = np.zeros((1, 1)) if outcome.offset is None else np.asarray(outcome.offset).T

    @abc.abstractmethod
    def scores(
        self, eta: np.ndarray, variance: np.ndarray, n_fitted: int, last: Scores | None
    ) -> Scores:
        """At `eta` (K, n), less its offset, to which the gaps add noise of a `variance` (n,).

        What a family estimates beside the coefficients moves on from where `last` had it.
        """

    @abc.abstractmethod
    def events(self, seen: np.ndarray) -> np.ndarray:
        """Shape (K, k): how many of the rows that each of k masks flags inform a coefficient."""

    def total_events(self) -> float:
        """For each linear predictor."""
        return float(self.events(np.ones((1, len(self.y)), bool)).mean())

    @abc.abstractmethod
    def separated_by(self, columns: np.ndarray) -> np.ndarray:
        """Shape (K, k): whether each column, with NaN in its gaps, alone has no finite estimate."""

    def optimism(self, weights: np.ndarray, n_fitted: np.ndarray) -> np.ndarray:
        """Shape (k,): by what factor the variances of k fits are too small.

        It is 1 if a dispersion or Firth's correction allows for the columns that were fitted.
        """
        return np.ones(len(weights))

    def intercepts(self) -> np.ndarray:
        """Shape (K,): where a fit may start."""
        return np.zeros(self.n_outputs)

    def kinds(self) -> np.ndarray:
        """A code for each row, shared by rows of like outcome."""
        edges = np.quantile(self.y, np.arange(1, _OUTCOME_BINS) / _OUTCOME_BINS)
        return np.searchsorted(edges, self.y)

    def _quasi_scores(
        self,
        errors: np.ndarray,
        slope: np.ndarray,
        extra: np.ndarray,
        n_fitted: int,
        last: Scores | None,
    ) -> Scores:
        """For a mean with a `slope` in eta, and a variance of `slope * (dispersion + extra)`."""
        n = self.weights.sum()
        squares = errors**2 / slope * n / max(n - n_fitted, 1)
        shares = self.weights / (1 if last is None else (1 + extra / last.dispersion) ** 2)
        # Where every row has gaps, their noise can hide the response's own.
        own = max(shares @ (squares - extra), 0.05 * shares @ squares) / shares.sum()
        dispersion = max(own, _LEAST_DISPERSION * slope.mean())
        precision = 1 / (dispersion + extra)
        return Scores((errors * precision)[None], (slope * precision)[None, None], dispersion)


class Numbers(ResponseModel):
    can_separate = False

    def scores(
        self, eta: np.ndarray, variance: np.ndarray, n_fitted: int, last: Scores | None
    ) -> Scores:
        return self._quasi_scores(self.y - eta[0], np.ones_like(self.y), variance, n_fitted, last)

    def events(self, seen: np.ndarray) -> np.ndarray:
        # Five rows to a column do for a number what ten events do for the other families.
        return 2 * seen.sum(axis=1)[None]

    def separated_by(self, columns: np.ndarray) -> np.ndarray:
        return np.zeros((1, len(columns)), bool)


class Counts(ResponseModel):
    """Normal noise in the log of a mean raises that mean, and adds to the variance."""

    def scores(
        self, eta: np.ndarray, variance: np.ndarray, n_fitted: int, last: Scores | None
    ) -> Scores:
        mean = np.exp(np.clip(eta[0] + self.offset[0] + variance / 2, -_LARGEST_LOG, _LARGEST_LOG))
        extra = mean * np.expm1(np.minimum(variance, _LARGEST_LOG))
        return self._quasi_scores(self.y - mean, mean, extra, n_fitted, last)

    def events(self, seen: np.ndarray) -> np.ndarray:
        return seen[:, self.y > 0].sum(axis=1)[None]

    def separated_by(self, columns: np.ndarray) -> np.ndarray:
        (low, high), (least, most) = _range(columns[:, self.y > 0]), _range(columns)
        return ((high == least) | (low == most))[None]

    def intercepts(self) -> np.ndarray:
        top = self.offset.max()
        exposure = np.sum(self.weights * np.exp(self.offset[0] - top))
        return np.log([self.weights @ self.y / exposure]) - top


@dataclasses.dataclass(frozen=True, kw_only=True)
class _ClassScores(Scores):
    probabilities: np.ndarray  # (K, n)
    flattening: np.ndarray  # (n,)

    def unbiased(self, design: np.ndarray, inverse: np.ndarray) -> Self:
        """Firth's (1993): half the slope of the log determinant of the information."""
        spread = link_covariances(design, inverse, len(self.residual))
        pull = np.einsum("aan->an", spread) - 2 * np.einsum(
            "abn,bn->an", spread, self.probabilities
        )
        change = np.einsum("abn,bn->an", self.curvature, pull) * self.flattening / 2
        return dataclasses.replace(self, residual=self.residual + change)


class Classes(ResponseModel):
    """The log odds of each later class against the first. Noise flattens them toward 0."""

    def __init__(self, outcome: Outcome, n_classes: int) -> None:
        super().__init__(outcome)
        self.n_outputs, self.members = n_classes - 1, np.arange(n_classes)[:, None] == self.y
        if len(self.offset) > 1:
            self.offset = self.offset[1:] - self.offset[0]

    def scores(
        self, eta: np.ndarray, variance: np.ndarray, n_fitted: int, last: Scores | None
    ) -> Scores:
        flattening = 1 / np.sqrt(1 + _PROBIT * variance)
        odds = np.exp(np.clip(flattening * (eta + self.offset), -_LARGEST_LOG, _LARGEST_LOG))
        p = odds / (1 + odds.sum(axis=0))
        curvature = p[:, None] * (np.eye(self.n_outputs)[:, :, None] * (1 + 1e-12) - p)
        return _ClassScores(
            flattening * (self.members[1:] - p),
            flattening**2 * curvature,
            probabilities=p,
            flattening=flattening,
        )

    def counts(self, seen: np.ndarray) -> np.ndarray:
        """Shape (classes, k)."""
        return np.array([seen[:, own].sum(axis=1) for own in self.members])

    def events(self, seen: np.ndarray) -> np.ndarray:
        counts = self.counts(seen)
        return np.minimum(counts[1:], counts[0])

    def total_events(self) -> float:
        return float(len(self.y) - self.members.sum(axis=1).max()) / self.n_outputs

    def separated_by(self, columns: np.ndarray) -> np.ndarray:
        low, high = np.stack([_range(columns[:, own]) for own in self.members], axis=1)
        return (low[1:] >= high[0]) | (high[1:] <= low[0])

    def intercepts(self) -> np.ndarray:
        logs = np.log(self.members @ self.weights)
        return logs[1:] - logs[0] - self.offset.mean(axis=1)

    def kinds(self) -> np.ndarray:
        return self.y.astype(int)


def _range(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.fmin.reduce(columns, 1, initial=np.inf), np.fmax.reduce(columns, 1, initial=-np.inf)
