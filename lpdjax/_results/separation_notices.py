"""Warnings of coefficients that have no finite best value."""

import bisect
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from lpdjax._base.doors import phrase, term
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import Names, labels, listing
from lpdjax._fit.hazard import fitted_rows
from lpdjax._fit.options import FitOptions
from lpdjax._fit.scaled_problem import outcome_of
from lpdjax._fit.units import UnscaledPath
from lpdjax._measures.separation import (
    NEGLIGIBLE,
    Orders,
    endless_direction,
    is_parted_by,
    orders_of,
)
from lpdjax._moments.rows import Rows
from lpdjax._running.arrays import cast_floats, index_leaves
from lpdjax._running.tracing import fetch, is_traced
from lpdjax._solve.families.family import Family, Outcome
from lpdjax._solve.penalty import Penalty
from lpdjax._solve.status import ENDED

# The search is cubic in the coefficients. Of more, it takes the largest, as an infinite one is.
_MOST_COEFFICIENTS = 200
_MOST_TRIED_ALONE = 20
_CAUSES = {
    "poisson": "set apart rows whose counts are all 0",
    "cox": "order the events perfectly, as when a level has none",
}


class SeparationProblem(NamedTuple):
    """One response's rows, and what may move in a search for an infinite coefficient."""

    x: np.ndarray  # (n, p), filled
    orders: Orders
    intercept: bool
    may_rise: np.ndarray  # (p,): no upper bound
    may_fall: np.ndarray

    def infinite(self, free: np.ndarray, coef: np.ndarray | None = None) -> np.ndarray:
        """The columns that run off together, if the coefficients `free`, (K, p), are unpenalised.

        `coef` holds the fitted ones, if they are known.
        """
        columns = np.flatnonzero(free.any(axis=0))
        x, free = self.x[:, columns].astype(float), free[:, columns]
        x -= x.mean(axis=0) * self.intercept
        spread = np.abs(x).max(axis=0, initial=0)
        x /= np.where(spread > 0, spread, 1)
        rise, fall = free & self.may_rise[columns], free & self.may_fall[columns]
        if coef is not None and free.sum() > (most := max(_MOST_COEFFICIENTS, 2 * len(free))):
            fitted = coef[:, columns] * spread * (rise & fall)
            if is_parted_by(x @ fitted.T, self.orders, self.intercept):
                return columns[fitted.any(axis=0)]
            largest = np.abs(fitted) >= np.sort(np.abs(fitted), None)[-most]
            rise, fall = rise & largest, fall & largest
        levels = np.full((len(free), 1), self.intercept)
        direction = endless_direction(
            np.c_[x, np.ones(len(x))], self.orders, np.c_[rise, levels], np.c_[fall, levels]
        )
        if direction is None:
            return columns[:0]
        sizes = np.abs(direction[:, :-1]).max(axis=0)
        ranked = np.argsort(-sizes, kind="stable")
        return columns[ranked[sizes[ranked] > NEGLIGIBLE * np.abs(direction).max()]]

    def culprits(self, free: np.ndarray, coef: np.ndarray | None = None) -> list[int]:
        """As `infinite`, but a column that separates alone is not confused with its company."""
        together = self.infinite(free, coef).tolist()
        positions = np.arange(free.shape[1])
        alone = [
            j for j in together[:_MOST_TRIED_ALONE] if self.infinite(free & (positions == j)).size
        ]
        return alone + self.culprits(free & ~np.isin(positions, alone), coef) if alone else together


def design_of(
    x: Array, outcome: Outcome, family: Family, intercept: bool, penalty: Penalty | None = None
) -> SeparationProblem:
    """From filled rows. The `penalty` gives the bounds."""
    x, outcome = fetch((x, outcome))
    used, p = np.asarray(outcome.weights) > 0, x.shape[1]
    ones: Any = np.ones(p)
    lower, upper = (None, None) if penalty is None else penalty._scaled(ones)._bounds()
    rise, fall = (np.ones(p, bool) if end is None else np.isinf(end[0]) for end in (upper, lower))
    # Cox's orders compare rows, so an intercept changes none of them.
    orders = orders_of(family, index_leaves(outcome, used))
    return SeparationProblem(
        np.asarray(x)[used], orders, intercept or not family._has_intercept, rise, fall
    )


def warn_of_separation(
    rows: Rows,
    options: FitOptions,
    names: Names,
    fitted: UnscaledPath | None = None,
    chosen: Array | None = None,
    gamma: Array | None = None,
) -> None:
    """Name the columns that the penalty does not hold back, and the data do not either.

    Without a path, only the columns of factor 0 are judged. Cross-validation passes each
    response's `chosen` point, the only one that then counts, and its relaxed lasso's `gamma`.
    """
    if options.quadratic or is_traced((rows, options, fitted, chosen)):
        return
    rows, penalty, fitted = fetch((rows, options.penalty, fitted))
    shape = options.family._n_outputs, rows.x.shape[1]
    unpenalised = penalty._scaled(np.ones(shape[1]))._unpenalised()
    always = np.broadcast_to(False if unpenalised is None else unpenalised, shape)
    for response in range(rows.y.shape[1]):
        path = None if fitted is None else index_leaves(fitted, response)
        outcome = outcome_of(rows.y[:, response, None], rows.weights, rows.annotations)
        where = "" if rows.y.shape[1] == 1 else f" of response {response}"
        if not np.any(outcome.weights > 0):
            continue
        if options.averaging.center and _has_infinite_intercept(outcome, options.family):
            cause = (
                "Every count{} is 0" if options.family.name == "poisson" else "A class{} is absent"
            )
            warn(
                f"{cause.format(where)}, so an intercept has no finite best value, and the "
                "one reported is arbitrary. Check that the response is coded rightly.",
                DataWarning,
                "separation",
            )
            continue
        free = np.zeros((0, *shape), bool)
        if path is not None:
            free = _unshrunk(path, penalty, None if gamma is None else gamma[response])
            if chosen is not None:
                free &= (np.arange(len(free)) == chosen[response])[:, None, None]
        if not (always.any() or free.any()):
            continue
        own = rows._replace(weights=outcome.weights) if rows.calibration is None else rows
        if path is None:
            x = options.method._fill(own).lowered_rows(rows.x)
        else:
            x = fitted_rows(own, path, options)
        design = design_of(x, outcome, options.family, options.averaging.center, penalty)
        coef = None if path is None else np.nan_to_num(path.solution.coef)
        if always.any() and (found := design.culprits(always, None if coef is None else coef[-1])):
            remedy = phrase(
                "Give them a small positive factor, or merge the level with another.",
                command="Take them out of --keep, or merge the level with another.",
            )
            warn_of_infinite("Unpenalised columns", found, options.family, names, remedy, where)
        elif path is not None and coef is not None and free.any():
            _warn_of_first_point(design, free | always, coef, path, options.family, names, where)


def warn_of_infinite(
    subject: str, columns: list[int], family: Family, names: Names, remedy: str, where: str = ""
) -> None:
    cause = _CAUSES.get(family.name, "separate the classes")
    warn(
        f"{subject}{where} {cause}: {listing(labels(names, columns))}. Their coefficients have no "
        f"finite best value, so those reported are arbitrary. {remedy}",
        DataWarning,
        "separation",
    )


def _has_infinite_intercept(outcome: Outcome, family: Family) -> bool:
    y = np.asarray(outcome.y)[np.asarray(outcome.weights) > 0]
    if family.name == "poisson":
        return not y.any()
    return family._has_intercept and len(np.unique(y)) < max(family._n_outputs, 2)


def _unshrunk(path: UnscaledPath, penalty: Penalty, gamma: Array | None) -> np.ndarray:
    """Shape (L, K, p): the coefficients that could grow at no cost in the penalty."""
    coef, lambdas, scale = cast_floats(
        (path.solution.coef, path.lambdas, path.scaling.scale), np.float64
    )
    flat: Any = np.broadcast_to((lambdas == 0)[:, None, None], coef.shape)
    if not penalty.convex:
        scaled = penalty._scaled(scale)
        flat = scaled._slope(np.abs(coef) * scale, scaled._level(lambdas[:, None])[:, None]) == 0
    elif hasattr(penalty, "gamma") and np.any((penalty.gamma if gamma is None else gamma) < 1):
        flat = np.ones(coef.shape, bool)
    repeated = np.isin(path.solution.status, ENDED)
    return flat & (np.abs(coef) > 0) & ~repeated[:, None, None]


def _warn_of_first_point(
    design: SeparationProblem,
    free: np.ndarray,
    coef: np.ndarray,
    path: UnscaledPath,
    family: Family,
    names: Names,
    where: str,
) -> None:
    # More free columns can only separate more, so their running union can be bisected.
    so_far = np.logical_or.accumulate(free)
    points = np.flatnonzero(free.any(axis=(1, 2)))

    def separates(point: int) -> bool:
        return bool(design.infinite(so_far[point], coef[point]).size)

    if not separates(points[-1]):
        return
    for point in points[bisect.bisect_left(points[:-1], True, key=separates) :]:
        if found := design.culprits(free[point], coef[point]):
            lam = f"{term('lambda')} = {float(path.lambdas[point]):.3g}"
            later = " and perhaps below" if point < points[-1] else ""
            remedy = phrase(
                f"Use a larger {term('lambda')}, or the lasso or elastic net at a positive one.",
                command="Use --penalty lasso or elasticnet.",
            )
            subject = f"At {lam}{later}, the unshrunk columns"
            return warn_of_infinite(subject, found, family, names, remedy, where)
