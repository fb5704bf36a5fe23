"""The rows in use, filled and standardised, with their response's model."""

from typing import NamedTuple

import jax
import numpy as np

from lpdjax._fit.methods import Predictors
from lpdjax._fit.scaled_problem import outcome_of
from lpdjax._infer.clusters import Clusters, clusters_of
from lpdjax._infer.filled.scores import Classes, Counts, Numbers, ResponseModel
from lpdjax._infer.filled.survival import Survival
from lpdjax._infer.flags import FEWEST_ROWS
from lpdjax._measures.separation import Orders, orders_of
from lpdjax._moments.rows import Rows
from lpdjax._running.arrays import cast_floats
from lpdjax._running.linalg import divide
from lpdjax._running.tracing import fetch
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.families.multinomial import Multinomial
from lpdjax._solve.families.poisson import Poisson
from lpdjax._solve.families.risk_sets import risk_sets

_CHANCE = 0.01  # that a rarely seen column falls in one class, below which that is worth naming

_ROUNDING = 1e-6  # of a standardised value


class Study(NamedTuple):
    z: np.ndarray  # (p, n), and 0 for a column that is not live
    seen: np.ndarray  # (p, n)
    live: np.ndarray  # (p,): fit to be adjusted for
    only_class: np.ndarray  # (p,): the code of the one class in which a column is seen, or -1
    lowering: np.ndarray  # (p,): how far the method moved a fill down
    model: ResponseModel  # its weights add up to as many equal rows as would tell as much (Kish)
    clusters: Clusters | None
    used: np.ndarray  # (n,): the positions of its rows in the table
    orders: Orders | None  # that a separation would keep; None for a numeric response
    has_reference: bool  # the orders count a first class, which has no coefficients

    def columns(self, index: np.ndarray) -> np.ndarray:
        """With NaN in their gaps."""
        return np.where(self.seen[index], self.z[index], np.nan)

    def unlowered(self, index: np.ndarray | slice) -> np.ndarray:
        return self.z[index] + ~self.seen[index] * self.lowering[index, None]

    def kinds(self) -> np.ndarray:
        """Shape (kinds, n): 1 where a row has that kind of outcome."""
        kinds = self.model.kinds()
        return (np.unique(kinds)[:, None] == kinds).astype(float)

    def dependence(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """A normal score for each pair of rows of two tables (k, n), among rows of like outcome."""
        members = self.kinds()

        def centred(rows: np.ndarray) -> np.ndarray:
            """The score has no scale, so it would take a constant's rounding for evidence."""
            left = rows - (rows @ members.T / members.sum(axis=1)) @ members
            return np.where(np.abs(left) > _ROUNDING, left, 0)

        first, second = centred(first), centred(second)
        products = first * second * self.model.weights
        return divide(products.sum(axis=1), np.linalg.norm(products, axis=1))


def study_of(
    rows: Rows, predictors: Predictors, family: Family, groups: np.ndarray | None
) -> Study:
    outcome = cast_floats(fetch(outcome_of(rows.y, rows.weights, rows.annotations)), np.float64)
    used = np.flatnonzero(outcome.weights > 0)
    if isinstance(family, Cox):
        used = np.asarray(risk_sets(outcome.cleaned()).order)[: len(used)]
    outcome = jax.tree.map(lambda leaf: leaf[used], outcome)
    weights = outcome.weights / outcome.weights.max()
    model = _model(family, outcome._replace(weights=weights * weights.sum() / (weights @ weights)))

    z = np.ascontiguousarray(np.asarray(predictors.observations.z)[used].T, np.float64)  # type: ignore[attr-defined]
    seen = np.ascontiguousarray(~np.isnan(np.asarray(rows.x))[used].T)
    only_class = _only_class(model, seen)
    live = (
        np.asarray(predictors.scaling.live) & (seen.sum(axis=1) >= FEWEST_ROWS) & (only_class < 0)
    )
    z[~live] = 0
    lowering = np.asarray(predictors.lowering, float)
    if lowering.any():  # it is in standard deviations of what was seen
        shares = divide(seen * model.weights, (seen @ model.weights)[:, None])
        lowering = lowering * np.sqrt(np.vecdot(shares, (z - np.vecdot(shares, z)[:, None]) ** 2))
    clusters = None if groups is None else clusters_of(groups[used])  # type: ignore[arg-type]
    orders = orders_of(family, outcome) if model.can_separate else None
    several = isinstance(family, Multinomial)
    return Study(z, seen, live, only_class, lowering, model, clusters, used, orders, several)


def _model(family: Family, outcome: Outcome) -> ResponseModel:
    if isinstance(family, Cox):
        return Survival(outcome, family.ties)
    if isinstance(family, Binomial | Multinomial):
        return Classes(outcome, max(family._n_outputs, 2))
    return Counts(outcome) if isinstance(family, Poisson) else Numbers(outcome)


def _only_class(model: ResponseModel, seen: np.ndarray) -> np.ndarray:
    if not isinstance(model, Classes):
        return np.full(len(seen), -1)
    counts = model.counts(seen)
    own, total = counts.argmax(axis=0), counts.sum(axis=0)
    telling = (total >= FEWEST_ROWS) | (model.members.mean(axis=1)[own] ** total < _CHANCE)
    return np.where((counts.max(axis=0) == total) & telling, own, -1)
