"""The result of a cross-validation."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._options.checks import check_choice
from lpdjax._results.path import Path
from lpdjax._results.summaries import (
    by_column,
    entry_order,
    path_summary,
    span,
    summary_of,
    with_values,
)
from lpdjax._results.tabular import Tabular, Tabulated, coefficient_table
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import is_traced
from lpdjax._solve.families.family import Family


class CVPath(Record, Tabular):
    """A cross-validated path. Many responses add a leading axis to each array.

    Attributes:
        lambdas: Shape (L,).
        score: Shape (L,), on held-out rows, as `scoring` says. A corrected score only ranks the
            lambdas: it is no error rate, and can be negative.
        se: Shape (L,), its standard error over the folds.
        fold_scores: Shape (K, L).
        converged: Shape (L,), whether the fit and every fold converged. Only such a lambda
            is chosen, if there is one.
        lambda_min: The lambda with the best score.
        lambda_1se: The largest lambda within one standard error of that.
        index_min: The position of `lambda_min` in the grid.
        index_1se: That of `lambda_1se`.
        coef: Shape (p,), at `lambda_min`; for a multinomial, (K, p).
        intercept: At `lambda_min`.
        path: The fit on all the rows.
        folds: Shape (n,), each row's fold, numbered from 0. Given splits, the first that
            holds the row out, or -1.
        candidate_scores: Each method's best score, by name; `method` has the lowest. After
            "auto" it is the squared error or the deviance. For a method in `cut_short` it is from
            a few lambdas, or infinite if the method was dropped.
        gamma: The relaxed lasso's chosen gamma, and None for any other penalty.
        scoring: As in `cv_path`.
    """

    lambdas: Array
    score: Array
    se: Array
    fold_scores: Array
    converged: Array
    lambda_min: Array
    lambda_1se: Array
    index_min: Array
    index_1se: Array
    coef: Array
    intercept: Array
    path: Path
    folds: Array
    candidate_scores: dict[str, Array]
    gamma: Array | None
    _choice: Array
    _cut_short: Array  # one flag for each candidate
    _candidates: tuple[str, ...] = static()
    scoring: str = static()

    @property
    def method(self) -> Any:
        """The chosen method's name, a key of `candidate_scores`; a list for many responses.

        After "auto", any function takes this name as its `method`.
        """
        return np.array(self._candidates)[np.asarray(self._choice)].tolist()

    @property
    def cut_short(self) -> Any:
        """The methods that "auto" gave no whole cross-validation; a list for each response."""

        def named(flags: np.ndarray) -> list[Any]:
            if flags.ndim > 1:
                return [named(own) for own in flags]
            return [self._candidates[index] for index in np.flatnonzero(flags)]

        return named(np.asarray(self._cut_short))

    @property
    def family(self) -> Family:
        """As in `Path`."""
        return self.path.family

    @property
    def classes(self) -> np.ndarray | None:
        """As in `Path`."""
        return self.path.classes

    def predict(
        self,
        X_new: Any,
        mask_new: Any = None,
        kind: str = "response",
        offset: Any = None,
        *,
        rule: str = "min",
    ) -> Array:
        """Predict as `Path.predict` does, at one lambda; shape (m,), or a multinomial's (m, K).

        Args:
            X_new: Shape (m, p). A data frame's columns are matched by name.
            mask_new: True where observed. None reads the gaps from NaN.
            kind: "response", "link" or "class".
            offset: The new rows' offsets, which a fit that had one requires.
            rule: "min" for `lambda_min`, or "1se" for `lambda_1se`.
        """
        return self.path._predict(X_new, mask_new, kind, offset, index_by_rule(self, rule))

    def predict_survival(
        self,
        X_new: Any,
        times: Any,
        mask_new: Any = None,
        *,
        offset: Any = None,
        strata: Any = None,
        rule: str = "min",
    ) -> Array:
        """As `Path.predict_survival`, at the lambda of `rule`; shape (m, T)."""
        index = index_by_rule(self, rule)
        return self.path._survival(X_new, times, mask_new, offset, strata, index)

    def _table(self) -> Tabulated:
        path = self.path
        return coefficient_table(self.coef, path.names, path.response_names, path._class_axis())

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def index_by_rule(result: Any, rule: str) -> Array:
    check_choice("rule", rule, ("min", "1se"))
    return result.index_min if rule == "min" else result.index_1se


def at_lambda(values: Any, index: Any) -> Any:
    """Each response's values at its own lambda."""
    xp: Any = jnp if is_traced((values, index)) else np
    axis = np.ndim(index)
    index = xp.asarray(index).reshape(*np.shape(index), *[1] * (values.ndim - axis))
    return xp.take_along_axis(
        np.asanyarray(values) if xp is np else xp.asarray(values), index, axis
    ).squeeze(axis)


def _summary(cv: CVPath) -> list[str]:
    batch, coef = cv.lambdas.shape[:-1], by_column(cv.path.coef, cv.family)
    size, shrink, *_, convergence = path_summary(cv.path)
    lines = [f"{size}; {cv.fold_scores.shape[-2]} folds, {cv.scoring} score", shrink]
    if len(cv._candidates) > 1:
        scores = ", ".join(_standing(cv, name) for name in cv._candidates)
        lines.append(f"method:    {', '.join(sorted(set(np.ravel(cv.method))))} (scores: {scores})")
    for rule, index in (("min", cv.index_min), ("1se", cv.index_1se)):
        support = np.count_nonzero(at_lambda(coef, index), axis=-1)
        lines.append(
            f"lambda_{rule}: {span(at_lambda(cv.lambdas, index))}, "
            f"score {span(at_lambda(cv.score, index), '.4g')} "
            f"(se {span(at_lambda(cv.se, index), '.2g')}), support {span(support, 'd')}"
        )
    if cv.lambdas.shape[-1] > 1 and np.any(cv.index_min == cv.lambdas.shape[-1] - 1):
        lines.append("note:      lambda_min ends the grid; try a lower lambda_min_ratio")
    if cv.scoring == "corrected" and np.any(cv.score < 0):
        lines.append("note:      a corrected score only ranks the lambdas; it is no error rate")
    if not batch:
        entered, best = entry_order(coef), coef[cv.index_min]
        chosen = entered[best[entered] != 0]
        lines.append(f"chosen:    {with_values(best, chosen, cv.path.names, '.3g')}")
    return [*lines, convergence]


def _standing(cv: CVPath, name: str) -> str:
    scores = cv.candidate_scores[name]
    if not np.isfinite(scores).any():
        return f"{name} dropped early"
    cut = np.any(cv._cut_short[..., cv._candidates.index(name)])
    return f"{name} {span(np.extract(np.isfinite(scores), scores), '.4g')}{' cut short' * int(cut)}"
