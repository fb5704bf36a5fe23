"""The result of a fit."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from lpdjax._base.aliases import LabelsLike, MaskLike, NumbersLike, TableLike
from lpdjax._base.wording import Names
from lpdjax._fill.filler import Filler
from lpdjax._input.outcomes import OutcomeTerms
from lpdjax._input.tables import as_array
from lpdjax._input.values import offset_value
from lpdjax._options.checks import check_range
from lpdjax._repair.lpd import Shrinkage
from lpdjax._results.lanes import Lanes
from lpdjax._results.members import Member, each_response, member_of, within
from lpdjax._results.prediction import (
    Kind,
    PredictionRule,
    check_kind_of_prediction,
    on_scale,
    read_new_strata,
    reference_shift,
)
from lpdjax._results.summaries import path_summary, summary_of
from lpdjax._results.survival_curves import beyond_follow_up, survival
from lpdjax._results.tabular import Tabular, Tabulated, coefficient_table
from lpdjax._running.arrays import cast_floats, index_leaves
from lpdjax._running.delivery import deliver
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import is_traced
from lpdjax._solve.families.baseline import Baseline
from lpdjax._solve.families.family import Family


class Path(Record, Tabular, Lanes):
    """A fitted path of L lambdas on p columns. Many responses add a leading axis to each array.

    Attributes:
        lambdas: Shape (L,), decreasing, on glmnet's scale.
        coef: Shape (L, p), in the user's units; for a multinomial, (L, K, p).
        intercept: Shape (L,); for a multinomial (L, K), and for Cox zeros. A float64 NumPy array
            where the data lie so far from 0 that float32 would lose it.
        converged: Shape (L,), true where `status` is `Status.CONVERGED`.
        status: Shape (L,), the codes of `Status`.
        kkt_violation: Shape (L,), the largest violation of the optimality conditions, as a
            share of lambda_max.
        n_iter: Shape (L,), the iterations at the point, each a gradient or a linear solve. In
            FISTA a block of lambdas takes them together.
        shrinkage: How the Gram matrix was repaired.
        n_rows: The rows that the fit used.
        missing: The share of X that is missing in those rows.
        names: The column names, if X was a data frame.
        response_names: Those of y, if it was a data frame.
        recipe: How `read_table` prepared X, if it did. `read_table(like=model)` replays it.
    """

    lambdas: Array
    coef: Array
    intercept: Array
    converged: Array
    status: Array
    kkt_violation: Array
    n_iter: Array
    shrinkage: Shrinkage
    n_rows: Array
    missing: Array
    _rule: PredictionRule  # what the responses share has a leading axis of length 1
    _level: Array  # (L, K): the linear predictor of a row at the columns' centres
    _baseline: Baseline | None
    names: Names = static()
    response_names: Names = static()
    _outcome: OutcomeTerms = static()
    recipe: str | None = static(default=None)

    @property
    def family(self) -> Family:
        """The response's family; its `name` is the lower-case one."""
        return self._outcome.family

    @property
    def classes(self) -> np.ndarray | None:
        """The labels of a fit to classes: the reference first, so of two the positive second."""
        return None if self._outcome.classes is None else np.array(self._outcome.classes)

    def predict(
        self,
        X_new: TableLike,
        mask_new: MaskLike = None,
        kind: Kind = "response",
        offset: NumbersLike | None = None,
        *,
        clip: bool = False,
    ) -> Array:
        """Predict at every lambda; shape (m, L), or (m, K, L) for a multinomial's numbers.

        A gap is filled with its expected value given the rest of its row: less the shift for
        `Censored`, and with the training mean for `Mean`. If the fit did not learn that, the first
        row with a gap pays for it.

        One `DataWarning` names what is unlike the training rows: columns on another scale,
        columns that no new row has, and rows with no value that the model uses.

        Args:
            X_new: Shape (m, p). A data frame's columns are matched by name, and it may lack
                those whose coefficient is 0.
            mask_new: True where observed. None reads the gaps from NaN.
            kind: "response" gives the mean: the probability of `classes[1]` or of each class, the
                expected count, or Cox's risk against a row of zeros. "relative" gives that risk
                against the average training row, "link" the linear predictor, and "class" the
                likeliest label.
            offset: The new rows' offsets, which a fit that had one requires.
            clip: Hold each new value to its column's training range, so that one wild value
                cannot make a wild prediction.

        Returns:
            The predictions, with the lambdas on the last axis.

        Examples:
            >>> import lpdjax
            >>> path = lpdjax.fit_path([[1], [2], [3]], None, [2, 4, 6], lambdas=[0])
            >>> round(float(path.predict([[2.5]])[0, 0]), 2)
            5.0
        """
        return self._predict(X_new, mask_new, kind, offset, clip=clip)

    def predict_survival(
        self,
        X_new: TableLike,
        times: ArrayLike,
        mask_new: MaskLike = None,
        *,
        offset: NumbersLike | None = None,
        strata: LabelsLike | None = None,
        clip: bool = False,
    ) -> Array:
        """For the Cox family, the chance of outliving each time; shape (m, T, L).

        A curve stays level after the last event in the training rows. A time beyond their
        follow-up draws a warning.

        Args:
            X_new: As in `predict`, like `mask_new` and `offset`.
            times: Shape (T,).
            mask_new: True where observed.
            offset: One number a row.
            strata: One label a row, if the fit had strata.
            clip: As in `predict`.

        Returns:
            The chances, by row, time and lambda.

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 4))
            >>> y = rng.exponential(np.exp(-X[:, 1])), rng.random(100) < 0.8  # time and event
            >>> path = lpdjax.fit_path(X, None, y, family="cox", lambdas=[0.2, 0.1, 0.05])
            >>> path.predict_survival(X[:5], times=[0.5, 1]).shape
            (5, 2, 3)
        """
        return self._survival(X_new, times, mask_new, offset, strata, clip=clip)

    def __repr__(self) -> str:
        return summary_of(self, path_summary)

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.lambdas.shape[:-1]

    def _table(self) -> Tabulated:
        axes = [("lambda", np.asarray(self.lambdas)), *self._class_axis()]
        if self.lambdas.ndim > 1:  # each response has its own grid
            axes[0] = "step", np.arange(self.lambdas.shape[-1])
        return coefficient_table(self.coef, self.names, self.response_names, axes)

    def _class_axis(self) -> list[tuple[str, Any]]:
        return [("class", self.classes)] if self.family._n_outputs > 1 else []

    def _predict(
        self,
        X_new: Any,
        mask_new: Any,
        kind: str,
        offset: Any,
        index: Any = None,
        clip: bool = False,
    ) -> Any:
        """At each response's own `index`, if given, which leaves no axis over the lambdas."""
        check_kind_of_prediction(kind, self._outcome)

        def finish(member: Member) -> Any:
            path, link = member.path, member.eta + offset_value(member.path._rule.y_offset)[0]
            if kind == "relative":
                link = link - path._level[None]
            elif self._is_relative(kind):
                # What `intercept` leaves out: all of it for Cox, and for classes its mean.
                shared = matmul(member.coef, path._rule.origin()) - path._level
                shared = reference_shift(shared, member.notes) if kind == "response" else shared
                link = link + shared.mean(axis=1, keepdims=True)[None]
            values = on_scale(link, kind, self._outcome, member.notes)
            return values[..., 0] if values.shape[-1] == 1 else values.swapaxes(1, 2)

        values = each_response(self, X_new, mask_new, offset, index, clip, finish)
        return values if kind == "class" else self._delivered(values, kind)

    def _survival(
        self,
        X_new: Any,
        times: Any,
        mask_new: Any,
        offset: Any,
        strata: Any,
        index: Any = None,
        clip: bool = False,
    ) -> Any:
        if self._baseline is None:
            raise ValueError(f"predict_survival needs the Cox family, not the {self.family.name}.")
        check_range("times", times, lambda v: v >= 0, "0 or more", max_ndim=1)
        times = as_array(times, "times").reshape(-1).astype(self._baseline.times.dtype)

        def finish(member: Member) -> Any:
            path, eta = member.path, member.eta
            codes = read_new_strata(strata, X_new, len(eta), self._outcome.strata)
            assert path._baseline is not None
            if not is_traced((path._baseline, times)):
                member.notes.extend(
                    beyond_follow_up(path._baseline, times, codes, self._outcome.strata)
                )
            with np.errstate(all="ignore"):
                return survival(path._baseline, eta[:, :, 0], codes, times)

        curves = each_response(self, X_new, mask_new, offset, index, clip, finish)
        return self._delivered(curves, "curve")

    def _is_relative(self, kind: str) -> bool:
        """Whether predictions are fixed only up to a constant, so that a convention sets it."""
        return not self.family._has_intercept or (self.family._n_outputs > 1 and kind == "link")

    def _delivered(self, values: Any, kind: str) -> Any:
        # Float32 would round away the differences between values that lie far from 0.
        moved = self._rule.offset if self._is_relative(kind) else self._rule.y_offset
        far = kind != "curve" and not is_traced(moved) and np.asarray(moved).any()
        if kind == "link" and self._is_relative(kind) and not is_traced(values):
            far = far or np.abs(values).max(initial=0) > 1000
        elif kind in ("response", "relative") and self._is_relative(kind) and not is_traced(values):
            far = far or values.min(initial=1) < 1e-32  # float32 would make it 0
        return deliver(values, None if far else self._rule.offset.dtype)

    def _only(self, at: Any) -> Path:
        """Enough of the path to predict at one lambda."""
        coef, level = index_leaves(index_leaves((self.coef, self._level), at), None)
        baseline = self._baseline
        if baseline is not None:
            baseline = baseline._replace(log_hazard=index_leaves(baseline.log_hazard, at)[None])
        return self._replace(coef=coef, _level=level, _baseline=baseline)

    def _member(self, position: tuple[int, ...]) -> Path:
        """One response's path, or that of one lane of a `vmap`."""
        return member_of(self, position)

    def _fill_settings(self) -> tuple[bytes, ...]:
        rule = self._rule
        return tuple(leaf.tobytes() for leaf in (rule.center, rule.offset, rule.lowering))

    def _fill_slot(self, position: tuple[int, ...]) -> list[Filler]:
        """Where the filler is kept once it is learned. Responses with one basis share theirs."""
        key = tuple(within(leaf, position) for leaf in jax.tree.leaves(self._rule.basis))
        return self.__dict__.setdefault("_learned", {}).setdefault(key, [])

    def _filler(self, position: tuple[int, ...] = ()) -> Filler:
        if not (slot := self._fill_slot(position)):
            rule = self._member(position)._rule
            slot.append(cast_floats(rule.filler(), rule.offset.dtype))
        return slot[0]
