"""The result of a cross-validation."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._results.path import Path
from lpdjax._results.summaries import entry_order, path_summary, span, summary_of, with_values
from lpdjax._running.checks import check_choice
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import is_traced


class CVPath(Record):
    """A cross-validated path. Many responses add a leading axis to each array.

    Attributes:
        lambdas: Shape (L,).
        score: Shape (L,), the estimated mean squared error on held-out rows.
        se: Shape (L,), its standard error over the folds.
        fold_scores: Shape (K, L).
        converged: Shape (L,), whether the fit and every fold converged. Only such a lambda
            is chosen, if there is one.
        lambda_min: The lambda with the lowest score.
        lambda_1se: The largest lambda within one standard error of that.
        index_min: The position of `lambda_min` in the grid.
        index_1se: That of `lambda_1se`.
        coef: Shape (p,), at `lambda_min`.
        intercept: At `lambda_min`.
        path: The fit on all the rows.
        folds: Shape (n,), each row's fold, numbered from 0.
        candidate_scores: Each method's lowest score, by name.
        gamma: The relaxed lasso's chosen gamma, and None for any other penalty.
        scoring: "corrected" or "prediction".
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
    _candidates: tuple[str, ...] = static()
    scoring: str = static()

    @property
    def method(self) -> Any:
        """The chosen method's name, a key of `candidate_scores`; a list for many responses.

        After "auto", any function takes this name as its `method`.
        """
        return np.array(self._candidates)[np.asarray(self._choice)].tolist()

    def predict(self, X_new: Any, mask_new: Any = None, *, rule: str = "min") -> Array:
        """Predict as `Path.predict` does, at one lambda; shape (m,).

        Args:
            X_new: Shape (m, p). A data frame's columns are matched by name.
            mask_new: True where observed. None reads the gaps from NaN.
            rule: "min" for `lambda_min`, or "1se" for `lambda_1se`.
        """
        return predict_by_rule(self.path, X_new, mask_new, rule, self.index_min, self.index_1se)

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def predict_by_rule(
    path: Path, X_new: Any, mask_new: Any, rule: str, index_min: Array, index_1se: Array
) -> Array:
    check_choice("rule", rule, ("min", "1se"))
    coef = at_lambda(path.coef, index_min if rule == "min" else index_1se)
    return path._predict(X_new, mask_new, coef[..., None, :])[..., 0]


def at_lambda(values: Any, index: Any) -> Any:
    """Each response's values at its own lambda."""
    xp: Any = jnp if is_traced((values, index)) else np
    values, axis = xp.asarray(values), np.ndim(index)
    index = xp.asarray(index).reshape(*np.shape(index), *[1] * (values.ndim - axis))
    return xp.take_along_axis(values, index, axis).squeeze(axis)


def _summary(cv: CVPath) -> list[str]:
    batch = cv.lambdas.shape[:-1]
    size, shrink, *_, convergence = path_summary(cv.path)
    lines = [f"{size}; {cv.fold_scores.shape[-2]} folds, {cv.scoring} score", shrink]
    if len(cv._candidates) > 1:
        scores = ", ".join(
            f"{name} {span(cv.candidate_scores[name], '.4g')}" for name in cv._candidates
        )
        lines.append(f"method:    {', '.join(sorted(set(np.ravel(cv.method))))} (scores: {scores})")
    for rule, index in (("min", cv.index_min), ("1se", cv.index_1se)):
        support = np.count_nonzero(at_lambda(cv.path.coef, index), axis=-1)
        lines.append(
            f"lambda_{rule}: {span(at_lambda(cv.lambdas, index))}, "
            f"score {span(at_lambda(cv.score, index), '.4g')} "
            f"(se {span(at_lambda(cv.se, index), '.2g')}), support {span(support, 'd')}"
        )
    if cv.lambdas.shape[-1] > 1 and np.any(cv.index_min == cv.lambdas.shape[-1] - 1):
        lines.append("note:      lambda_min ends the grid; try a lower lambda_min_ratio")
    if not batch:
        entered = entry_order(np.asarray(cv.path.coef))
        chosen = entered[np.asarray(cv.coef)[entered] != 0]
        lines.append(f"chosen:    {with_values(cv.coef, chosen, cv.path.names, '.3g')}")
    return [*lines, convergence]
