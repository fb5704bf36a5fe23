"""The results of `bolasso` and `stability_selection`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from jax import Array

from lpdjax._base.wording import Names
from lpdjax._options.checks import check_range
from lpdjax._resample.bounds import ASSUMPTIONS, cutoff_floor, error_bound, valid_bound
from lpdjax._results.lanes import Lanes
from lpdjax._results.summaries import batch_of, span, summary_of, with_values
from lpdjax._results.tabular import Tabular, Tabulated, long_table, table_of
from lpdjax._running.delivery import deliver
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch, is_traced


class Frequencies(Tabular, Lanes):
    @property
    def _batch(self: Any) -> tuple[int, ...]:
        shape: tuple[int, ...] = self.frequency.shape[:-1]
        return shape

    def _table(self: Any) -> Tabulated:
        fields = {"frequency": self.frequency, "selected": self.selected}
        if self.response_names is None:
            return table_of(self.names, self.frequency, **fields)
        return long_table(self.names, self._lane_labels(), self.frequency, fields)


class Bolasso(Record, Frequencies):
    """The lasso on bootstrap replicates.

    Attributes:
        frequency: Shape (p,), the share of the converged replicates that selected each column
            at `lam`.
        selected: Shape (p,), where that share reaches `cutoff`.
        cutoff: As given.
        lam: The chosen lambda.
        lambdas: Shape (L,), the grid.
        path_frequency: Shape (L, p), the frequencies at each lambda.
        coefs: Shape (n_boot, p), each replicate's coefficients at `lam`; for a multinomial,
            (n_boot, K, p).
        status: Shape (n_boot,), each replicate's `Status` there.
        n_failed: How many of them did not converge.
        names: The column names, if X was a data frame.
        response_names: For many responses, their names or positions. Each array then has a leading
            axis, and `result["drug"]` is one response's result.
    """

    frequency: Array
    selected: Array
    cutoff: Array
    lam: Array
    lambdas: Array
    path_frequency: Array
    coefs: Array
    status: Array
    n_failed: Array
    names: Names = static()
    response_names: Names = static(default=None)

    @property
    def columns(self) -> list[Hashable]:
        """The selected columns' names, or their positions if they have none."""
        return selected_names(self.selected, self.names)

    def __repr__(self) -> str:
        def describe(result: Bolasso) -> list[str]:
            title = f"cutoff {span(result.cutoff)} at lambda {span(result.lam)}"
            return selection_summary(result, title, result.status.shape[-1])

        return summary_of(self, describe)


class Stability(Record, Frequencies):
    """Selection frequencies over half-samples.

    Attributes:
        frequency: Shape (p,), the share of the half-samples that selected each column.
        selected: Shape (p,), where that share reaches `cutoff`.
        q: The most columns that one half-sample selects, with any unpenalised ones.
        cutoff: The frequency that a column must reach.
        pfer: The bound, under `assumption`, on the expected number of false selections among
            the penalised columns.
        assumption: "none", "unimodal" or "r-concave".
        status: Each half-sample's `Status`.
        n_failed: How many did not converge. They select nothing, which keeps the bound valid.
        names: The column names, if X was a data frame.
        response_names: For many responses, their names or positions. Each array then has a leading
            axis, and `result["drug"]` is one response's result.
    """

    frequency: Array
    selected: Array
    status: Array
    n_failed: Array
    q: int = static()
    cutoff: float = static()
    pfer: float = static()
    assumption: str = static()
    names: Names = static()
    # The places for penalised columns in a half-sample, and how many compete for them.
    _contest: tuple[float, int] | None = static(default=None)
    response_names: Names = static(default=None)

    @property
    def bounds(self) -> dict[str, float]:
        """The bound under each assumption; infinite where it does not hold at this cutoff."""
        q, p, n_pairs = self._sizes
        return {name: error_bound(q, self.cutoff, p, n_pairs, name) for name in ASSUMPTIONS}

    @property
    def columns(self) -> list[Hashable]:
        """The selected columns' names, or their positions if they have none."""
        return selected_names(self.selected, self.names)

    def with_cutoff(self, cutoff: float) -> "Stability":
        """The selection and the bound at another cutoff, without refitting.

        Args:
            cutoff: As in `stability_selection`. The bound holds for one that was chosen without a
                look at the frequencies.

        Returns:
            A new result, with the same frequencies.

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 8))
            >>> y = 2 * X[:, 3] + rng.normal(size=100)
            >>> stable = lpdjax.stability_selection(X, None, y, q=1, cutoff=0.75, n_pairs=10)
            >>> stable.pfer, stable.with_cutoff(1).pfer
            (0.25, 0.125)
        """
        check_cutoff(cutoff, self.assumption)
        (q, p, n_pairs), cutoff = self._sizes, float(cutoff)
        pfer = valid_bound(q, cutoff, p, n_pairs, self.assumption)
        return self._replace(
            cutoff=cutoff, pfer=pfer, selected=deliver(reaches(fetch(self.frequency), cutoff))
        )

    @property
    def _sizes(self) -> tuple[float, int, int]:
        q, p = self._contest or (self.q, self.frequency.shape[-1])
        return q, p, self.status.shape[-1] // 2

    @property
    def _settings(self) -> str:
        return (
            f"q={self.q}, cutoff={self.cutoff:g}, at most {self.pfer:.3g} false selections expected"
        )

    def __repr__(self) -> str:
        return summary_of(self, lambda r: selection_summary(r, r._settings, r.status.shape[-1]))


def check_cutoff(cutoff: Any, assumption: str) -> None:
    floor = cutoff_floor(assumption)
    allowed = f"in ({floor:g}, 1], where the bound holds"
    check_range("cutoff", cutoff, lambda v: (v > floor) & (v <= 1), allowed)


def reaches(frequency: Any, cutoff: Any) -> Any:
    """Whether each frequency is at least the cutoff, to rounding: 90 of 100 reaches 0.9."""
    return frequency >= cutoff - 1e-6


def selected_names(selected: Any, names: Names) -> list[Hashable]:
    if is_traced(selected) or np.ndim(selected) != 1:
        raise ValueError(
            "Only a single, concrete result has one list of selected columns. Of many, take one "
            "first, as in result[0].columns."
        )
    columns = np.flatnonzero(selected).tolist()
    return [column if names is None else names[column] for column in columns]


def top_frequencies(frequency: np.ndarray, names: Names, count: int = 5) -> str:
    return with_values(frequency, np.argsort(-frequency, kind="stable")[:count], names, ".2f")


def selection_summary(result: Any, title: str, n_replicates: int) -> list[str]:
    batch, count = result.frequency.shape[:-1], span(np.sum(result.selected, axis=-1), "d")
    lines = [
        f"{batch_of(batch)}{count} of {result.frequency.shape[-1]:,} columns selected; {title}"
    ]
    if not batch and result.selected.any():
        listed = top_frequencies(result.frequency, result.names, int(result.selected.sum()))
        lines.append(f"selected:  {listed}")
    elif not batch:
        lines.append(f"nearest:   {top_frequencies(result.frequency, result.names)}")
    return [
        *lines,
        f"converged: {span(n_replicates - result.n_failed, 'd')} of {n_replicates} replicates",
    ]
