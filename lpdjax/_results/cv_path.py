"""The result of a cross-validation."""

from __future__ import annotations

from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from lpdjax._base.aliases import LabelsLike, MaskLike, NumbersLike, PerResponse, TableLike
from lpdjax._base.wording import Names
from lpdjax._input.values import offset_value
from lpdjax._options.checks import check_choice, check_range
from lpdjax._results.lanes import Lanes
from lpdjax._results.members import Member, each_response, member_of
from lpdjax._results.new_rows import gap_variances
from lpdjax._results.path import Path
from lpdjax._results.prediction import Kind
from lpdjax._results.prediction_intervals import ErrorScale, HeldOutErrors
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
from lpdjax._running.tracing import is_eager, is_traced
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian


class CVPath(Record, Tabular, Lanes):
    """A cross-validated path. Many responses add a leading axis to each array.

    Attributes:
        lambdas: Shape (L,).
        score: Shape (L,), on held-out rows, as `scoring` says. A corrected score only ranks the
            lambdas: it is no error rate, and can be negative.
        se: Shape (L,), its standard error over the folds.
        fold_scores: Shape (K, L); with repeats, each one's K folds in turn.
        converged: Shape (L,), whether the fit and every fold converged. Only such a lambda
            is chosen, if there is one.
        lambda_min: The lambda with the best score.
        lambda_1se: The largest lambda within one standard error of that.
        index_min: The position of `lambda_min` in the grid.
        index_1se: That of `lambda_1se`.
        coef: Shape (p,), at `lambda_min`; for a multinomial, (K, p).
        intercept: At `lambda_min`.
        path: The fit on all the rows.
        folds: Shape (n,), each row's fold, numbered from 0, in the first repeat. Given splits,
            the first that holds the row out, or -1.
        candidate_scores: Each method's best score, by name; `method` has the lowest. After
            "auto" it is the squared error or the deviance. For a method in `cut_short` it is from
            a few lambdas, or infinite if the method was dropped.
        gamma: The relaxed lasso's chosen gamma, and None for any other penalty.
        scoring: As in `cv_path`.
        repeats: As in `cv_path`.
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
    _close: Array  # the same
    _interval_basis: HeldOutErrors | ErrorScale | None
    _candidates: tuple[str, ...] = static()
    scoring: str = static()
    repeats: int = static(default=1)

    @property
    def method(self) -> PerResponse[str]:
        """The chosen method's name, a key of `candidate_scores`; a list for many responses.

        After "auto", any function takes this name as its `method`.
        """
        return np.array(self._candidates)[np.asarray(self._choice)].tolist()

    @property
    def cut_short(self) -> PerResponse[list[str]]:
        """The methods that "auto" gave no whole cross-validation; a list for each response."""
        return self._named(np.asarray(self._cut_short))

    @property
    def close_rivals(self) -> PerResponse[list[str]]:
        """The methods that the folds cannot tell from the chosen one; a list for each response.

        Each trails it by less than one standard error of their paired differences. If there is
        any, the choice was a toss-up, and other folds may choose otherwise. A method that was
        dropped early is not judged; with repeats, only one that clearly trails is dropped.
        """
        return self._named(np.asarray(self._close))

    def _named(self, flags: np.ndarray) -> list[Any]:
        if flags.ndim > 1:
            return [self._named(own) for own in flags]
        return [self._candidates[index] for index in np.flatnonzero(flags)]

    @property
    def names(self) -> Names:
        """As in `Path`."""
        return self.path.names

    @property
    def recipe(self) -> str | None:
        """As in `Path`."""
        return self.path.recipe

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
        X_new: TableLike,
        mask_new: MaskLike = None,
        kind: Kind = "response",
        offset: NumbersLike | None = None,
        *,
        rule: Literal["min", "1se"] = "min",
        clip: bool = False,
    ) -> Array:
        """Predict as `Path.predict` does, at one lambda; shape (m,), or a multinomial's (m, K).

        Args:
            X_new: Shape (m, p). A data frame's columns are matched by name.
            mask_new: True where observed. None reads the gaps from NaN.
            kind: "response", "link", "class", or for Cox "relative".
            offset: The new rows' offsets, which a fit that had one requires.
            rule: "min" for `lambda_min`, or "1se" for `lambda_1se`.
            clip: Hold each new value to its column's training range.

        Returns:
            One prediction a row.

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 8))
            >>> y = 2 * X[:, 3] + rng.normal(size=100)
            >>> X[0, 5] = np.nan
            >>> lpdjax.cv_path(X, None, y).predict(X[:3], rule="1se").shape
            (3,)
        """
        return self.path._predict(X_new, mask_new, kind, offset, index_by_rule(self, rule), clip)

    def predict_interval(
        self,
        X_new: TableLike,
        mask_new: MaskLike = None,
        level: float = 0.9,
        *,
        offset: NumbersLike | None = None,
        clip: bool = False,
    ) -> tuple[Array, Array]:
        """For a numeric response, an interval about each prediction at `lambda_min`.

        It is wider for a row that lacks more of what the model uses. Its scale comes from the
        held-out errors, so it holds for rows that are drawn as the training rows were. After a
        fit with `groups`, it is for a row of a new group, and each group is one observation.

        Args:
            X_new: As in `predict`.
            mask_new: As in `predict`.
            level: The share of new responses that the intervals should hold.
            offset: As in `predict`.
            clip: As in `predict`.

        Returns:
            `(lower, upper)`, each of shape (m,).

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 3))
            >>> cv = lpdjax.cv_path(X, None, 2 * X[:, 0] + X[:, 1] + rng.normal(size=100))
            >>> lower, upper = cv.predict_interval([[0, 0, 0], [np.nan, 0, 0]])
            >>> complete, with_gap = upper - lower
            >>> bool(with_gap > 2 * complete)
            True

        References:
            Lei, G'Sell, Rinaldo, Tibshirani and Wasserman (2018). Distribution-free predictive
            inference for regression. Journal of the American Statistical Association 113(523).
        """
        if not isinstance(self.family, Gaussian):
            raise ValueError(
                f"predict_interval needs a numeric response, not the {self.family.name} family."
            )
        if self._interval_basis is None:
            raise ValueError(
                "This model was first saved in format version 1 or 2, which kept no held-out "
                "errors, so it has no prediction intervals. Fit it again to get them."
            )
        if not is_eager((self, X_new, mask_new, level)):
            raise TypeError("predict_interval needs values, so call it outside jit and vmap.")
        if level is None:
            raise TypeError("level must be numeric, got None.")
        check_range("level", level, lambda v: (v > 0) & (v < 1), "between 0 and 1")

        def finish(member: Member) -> np.ndarray:
            rule, coef = member.path._rule, member.coef[0, 0]
            gaps, variances = member.gaps, np.zeros(len(member.eta))
            if gaps[:, coef != 0].any():
                variances = gap_variances(gaps, coef, self.path._filler(member.position))
            half = self._error_scale(member.position).half_widths(variances, float(level))
            center = member.eta[:, 0, 0] + offset_value(rule.y_offset)[0]
            return np.stack([center - half, center + half])[..., None]

        ends = each_response(self.path, X_new, mask_new, offset, self.index_min, clip, finish)
        lower, upper = (self.path._delivered(end, "response") for end in np.moveaxis(ends, -2, 0))
        return lower, upper

    def _error_scale(self, position: tuple[int, ...]) -> ErrorScale:
        """One response's, which is worked out once."""
        known = self.__dict__.setdefault("_scales", {})
        if position not in known:
            own = member_of(self._interval_basis, position)
            if isinstance(own, HeldOutErrors):
                coef, center = member_of((self.coef, self.path._rule.center), position)
                own = own.scale(coef, center, lambda: self.path._filler(position))
            known[position] = own
        return known[position]

    def predict_survival(
        self,
        X_new: TableLike,
        times: ArrayLike,
        mask_new: MaskLike = None,
        *,
        offset: NumbersLike | None = None,
        strata: LabelsLike | None = None,
        rule: Literal["min", "1se"] = "min",
        clip: bool = False,
    ) -> Array:
        """As `Path.predict_survival`, at the lambda of `rule`.

        Returns:
            Shape (m, T), the chance that each row outlives each time.

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 4))
            >>> y = rng.exponential(np.exp(-X[:, 1])), rng.random(100) < 0.8  # time and event
            >>> cv = lpdjax.cv_path(X, None, y, family="cox", n_lambdas=10)
            >>> low, high = cv.predict_survival([[0, -1, 0, 0], [0, 1, 0, 0]], times=[1])[:, 0]
            >>> bool(low > 0.5 > high)
            True
        """
        index = index_by_rule(self, rule)
        return self.path._survival(X_new, times, mask_new, offset, strata, index, clip)

    @property
    def _responses(self) -> Names:
        return self.path.response_names

    def _unnamed(self) -> Self:
        return self._replace(path=self.path._unnamed())

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.index_min.shape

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
    folds = f"{cv.fold_scores.shape[-2] // cv.repeats} folds"
    folds += f" x {cv.repeats} repeats" * (cv.repeats > 1)
    lines = [f"{size}; {folds}, {cv.scoring} score", shrink]
    if len(cv._candidates) > 1:
        scores = ", ".join(_standing(cv, name) for name in cv._candidates)
        lines.append(f"method:    {', '.join(sorted(set(np.ravel(cv.method))))} (scores: {scores})")
        if not batch and cv.close_rivals:
            lines.append(f"note:      the choice was a toss-up with {', '.join(cv.close_rivals)}")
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
