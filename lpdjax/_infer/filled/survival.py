"""The scores of Cox's model, in which the gaps' noise is a log-normal frailty of known variance."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from lpdjax._infer.filled.scores import ResponseModel, Scores, cross_products
from lpdjax._running.linalg import divide
from lpdjax._solve.families.family import Outcome
from lpdjax._solve.families.risk_sets import risk_sets

_LARGEST_LOG = 25.0
_LEAST_UNSPENT = 0.25  # of the events
_FRAILTY_STEPS = 2  # for each step of the coefficients


class _Hazard(NamedTuple):
    """Of k sets of rows. The middle axis has length 1, to broadcast over columns."""

    risk: np.ndarray  # (k, 1, n), with the row's weight
    gone: np.ndarray | None  # (k, 1, events): the share of its tie that left before each (Efron)
    counts: np.ndarray  # (k, 1, events): each event's weight
    at_risk: np.ndarray  # (k, 1, events)
    cumulative: np.ndarray  # (k, 1, n): the baseline hazard up to each row's time


class Survival(ResponseModel):
    """The rows must be in the order of their risk sets, each of which is then a run of them."""

    has_intercept = False

    def __init__(self, outcome: Outcome, ties: str) -> None:
        super().__init__(outcome)
        self.sets = sets = risk_sets(outcome)
        self.event, self.first = np.asarray(sets.event), np.asarray(sets.stratum_first)
        self.rows = rows = np.flatnonzero(self.event)
        self.tie_rows = np.asarray(sets.tie_first)[rows], np.asarray(sets.tie_last)[rows] + 1
        # Positions among the events: those of each event's tie, and those that a row is at risk of.
        self.tie = np.searchsorted(rows, self.tie_rows)
        self.exposure = np.searchsorted(rows, [sets.tie_first, sets.stratum_last + 1])
        self.efron = ties == "efron" and bool(np.any(self.tie[1] - self.tie[0] > 1))
        self.stratified = bool(self.first.any())

    def scores(
        self, eta: np.ndarray, variance: np.ndarray, n_fitted: int, last: Scores | None
    ) -> Scores:
        eta = eta[0] + self.offset[0]
        eta = np.clip(eta - eta.mean(), -_LARGEST_LOG, _LARGEST_LOG)
        frailty = last.frailty if isinstance(last, _CoxScores) else np.zeros_like(eta)

        def expected_at(frailty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            risk = np.exp(eta + frailty)
            return risk, risk * self.hazard(risk, self.weights[None]).cumulative[0, 0]

        risk, expected = expected_at(frailty)
        for _ in range(_FRAILTY_STEPS if variance.any() else 0):
            # The log of its mean given the row's outcome, under a normal approximation (Newton).
            damping = 1 + variance * expected
            wanted = variance * (self.event - expected + 0.5 / damping)
            frailty = frailty + np.clip((wanted - frailty) / damping, -1, 1)
            risk, expected = expected_at(frailty)
        kept = 1 / (1 + variance * expected)
        return _CoxScores(
            (self.event - expected)[None],
            (expected * kept)[None, None],
            model=self,
            frailty=frailty,
            risk=risk,
            lost=1 - kept,
        )

    def events(self, seen: np.ndarray) -> np.ndarray:
        return seen[:, self.rows].sum(axis=1)[None]

    def optimism(self, weights: np.ndarray, n_fitted: np.ndarray) -> np.ndarray:
        """As in least squares, with the events for rows."""
        events = self.events(weights > 0)[0] * self.weights.mean()
        return 1 / np.maximum(1 - divide(n_fitted * 1.0, events), _LEAST_UNSPENT)

    def separated_by(self, columns: np.ndarray) -> np.ndarray:
        """Whether every event has the highest value of its risk set, or every one the lowest."""
        # Each stratum is lifted above the last, so that one running maximum serves them all.
        lift = 4 * np.nanmax(np.abs(columns), initial=1) * np.unique_inverse(self.first)[1]

        def always_highest(values: np.ndarray) -> np.ndarray:
            highest = np.fmax.accumulate(values, axis=1)[:, self.tie_rows[1] - 1]
            return ~np.any(values[:, self.rows] < highest, axis=1)

        return (always_highest(lift + columns) != always_highest(lift - columns))[None]

    def kinds(self) -> np.ndarray:
        return 2 * super().kinds() + self.event

    def hazard(self, risk: np.ndarray, weights: np.ndarray) -> _Hazard:
        risk, counts, gone = (risk * weights)[:, None], weights[:, None, self.rows], None
        if self.efron:
            sets: Any = self.sets.weighted(weights.T, efron=True)  # type: ignore[arg-type]
            counts, gone = (each[self.rows].T[:, None] for each in (sets.tied_weights, sets.gone))
        # An event is in its own risk set, which rounding in a later stratum could hide.
        at_risk = np.maximum(self._over_risk_sets(risk, gone), 1e-6 * risk[..., self.rows])
        at_risk[counts == 0] = 1
        cumulative = np.maximum(self._up_to_each_row(counts / at_risk, gone), 0)
        return _Hazard(risk, gone, counts, at_risk, cumulative)

    def means(self, columns: np.ndarray, hazard: _Hazard) -> np.ndarray:
        """Shape (k, d, events): over each event's risk set."""
        return self._over_risk_sets(columns * hazard.risk, hazard.gone) / hazard.at_risk

    def centred(self, columns: np.ndarray, means: np.ndarray, hazard: _Hazard) -> np.ndarray:
        """Less the means of the risk sets that each row was in, weighted by their hazards."""
        total = self._up_to_each_row(means * (hazard.counts / hazard.at_risk), hazard.gone)
        total *= divide(-np.ones(1), hazard.cumulative)
        total += columns
        return total

    def over_ties(self, values: np.ndarray, hazard: _Hazard) -> np.ndarray:
        """Each event's value, or under Efron's rule the mean of its tie's."""
        if hazard.gone is None:
            return values
        sums = _between(values * hazard.counts, *self.tie)
        return divide(sums, _between(hazard.counts, *self.tie))

    def _over_risk_sets(self, values: np.ndarray, gone: np.ndarray | None) -> np.ndarray:
        running = _running(values)
        sums = running.take(self.tie_rows[1], axis=-1)
        if gone is not None:
            sums -= gone * (sums - running.take(self.tie_rows[0], axis=-1))
        if self.stratified:
            sums -= running.take(self.first[self.rows], axis=-1)
        return sums

    def _up_to_each_row(self, values: np.ndarray, gone: np.ndarray | None) -> np.ndarray:
        # Summed from the earliest event, where the hazard is small, so that it keeps its digits.
        running = _running(values[..., ::-1])
        starts, ends = len(self.rows) - self.exposure
        sums = running.take(starts, axis=-1)
        if self.stratified:
            sums -= running.take(ends, axis=-1)
        if gone is not None:
            sums[..., self.rows] -= _between(gone * values, *self.tie)
        return sums


@dataclasses.dataclass(frozen=True, kw_only=True)
class _CoxScores(Scores):
    """Each set of rows has its own risk sets, and so its own baseline hazard."""

    model: Survival
    frailty: np.ndarray
    risk: np.ndarray
    lost: np.ndarray  # the share of a row's information that its frailty takes (Louis 1982)

    def information(self, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
        hazard = self.model.hazard(self.risk, weights)
        means, expected = self.model.means(design, hazard), (hazard.risk * hazard.cumulative)[:, 0]
        whole = cross_products(design, expected) - cross_products(means, hazard.counts[:, 0])
        if not self.lost.any():
            return whole
        centred = self.model.centred(design, means, hazard)
        return whole - cross_products(centred, expected * self.lost)

    def centred(self, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        hazard = self.model.hazard(self.risk, weights)
        return self.model.centred(columns, self.model.means(columns, hazard), hazard)

    def influence(
        self, directions: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The score residuals of Lin and Wei (1989)."""
        model, columns = self.model, directions[:, :, 0]
        hazard = model.hazard(self.risk, weights)
        means = model.means(columns, hazard)
        centred = model.centred(columns, means, hazard)
        parts = -centred * (hazard.risk * hazard.cumulative)
        own = columns[..., model.rows] - model.over_ties(means, hazard)
        parts[..., model.rows] += own * weights[:, None, model.rows]
        return parts, centred


def _running(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, 2 and so on, along the last axis."""
    sums = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    sums[..., 0] = 0
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def _between(values: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    running = _running(values)
    return running.take(ends, axis=-1) - running.take(starts, axis=-1)
