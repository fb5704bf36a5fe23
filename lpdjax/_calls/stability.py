"""`stability_selection`."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._base.wording import Names
from lpdjax._calls.replicates import (
    reaches,
    read_one_response,
    resampling,
    selected_names,
    selection_summary,
    top_frequencies,
)
from lpdjax._input.arguments import Arguments, read_seed
from lpdjax._resample.bounds import ASSUMPTIONS, complete_triple, error_bound
from lpdjax._resample.replicates import half_sample_replicate
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.notices import DataWarning, warn, warn_of_data, warn_of_status
from lpdjax._results.path import deliver
from lpdjax._results.summaries import summary_of
from lpdjax._running.checks import check_choice, check_count, check_positive, check_range
from lpdjax._running.executor import is_traced
from lpdjax._running.jobs import index_leaves, run_jobs
from lpdjax._running.record import Record, static
from lpdjax._solve.status import Status


class Stability(Record):
    """Selection frequencies over half-samples.

    Attributes:
        frequency: Shape (p,), the share of the half-samples that selected each column.
        selected: Shape (p,), where that share reaches `cutoff`.
        q: The most columns that one half-sample selects.
        cutoff: The frequency that a column must reach.
        pfer: The bound, under `assumption`, on the expected number of false selections.
        assumption: "none" or "unimodal".
        status: Each half-sample's `Status`.
        n_failed: How many did not converge. They select nothing, which keeps the bound valid.
        names: The column names, if X was a data frame.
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

    @property
    def bounds(self) -> dict[str, float]:
        """The bound under each assumption; infinite where it does not hold at this cutoff."""
        return {name: error_bound(self.q, self.cutoff, *self._sizes, name) for name in ASSUMPTIONS}

    @property
    def columns(self) -> list[Any]:
        """The selected columns' names, or their positions if they have none."""
        return selected_names(self.selected, self.names)

    def with_cutoff(self, cutoff: float) -> "Stability":
        """The selection and the bound at another cutoff, without refitting."""
        _check_cutoff(cutoff)
        _, cutoff, pfer = complete_triple(
            self.q, float(cutoff), None, *self._sizes, self.assumption
        )
        return self._replace(cutoff=cutoff, pfer=pfer, selected=reaches(self.frequency, cutoff))

    @property
    def _sizes(self) -> tuple[int, int]:
        return self.frequency.shape[-1], self.status.shape[-1] // 2

    @property
    def _settings(self) -> str:
        return (
            f"q={self.q}, cutoff={self.cutoff:g}, at most {self.pfer:.3g} false selections expected"
        )

    def __repr__(self) -> str:
        return summary_of(self, lambda r: selection_summary(r, r._settings, r.status.shape[-1]))


def stability_selection(
    X: Any,
    mask: Any,
    y: Any,
    key: Any = None,
    q: int | None = None,
    cutoff: float | None = None,
    pfer: float | None = None,
    *,
    n_pairs: int = 50,
    assumption: str = "none",
    **arguments: Any,
) -> Stability:
    """Keep the columns that enter the path early on most half-samples, with an error bound.

    Give two of `q`, `cutoff` and `pfer`, and the third follows. Each half-sample selects the
    last support along its own path that has at most q columns.

    Args:
        X: As in `fit_path`.
        mask: As in `fit_path`.
        y: Shape (n,).
        key: A JAX key or an integer. None is a fixed seed.
        q: The most columns that one half-sample selects.
        cutoff: The share of the half-samples that must select a column; above 0.5.
        pfer: The most false selections to expect.
        n_pairs: The number of complementary pairs of half-samples.
        assumption: The bound behind `pfer`: "none" (Meinshausen and Buehlmann 2010), or the
            tighter "unimodal" (Shah and Samworth 2013).
        **arguments: Those of `fit_path`, but for `max_features`, which is q.
    """
    chosen = Arguments.of("stability_selection", arguments, refused=("max_features",))
    data = read_one_response("stability_selection", X, mask, y, chosen.weights)
    (n, p), dtype = data.x.values.shape, data.x.dtype
    q, cutoff, pfer = _read_triple(q, cutoff, pfer, p, n_pairs, assumption)
    options = dataclasses.replace(chosen, max_features=q).options(n, p, dtype)
    rows = data.rows(data.terms(options.averaging.center))
    plan = resampling(rows, options, read_seed(key))
    batching = chosen.batching(options, n, p, dtype, "half-sample")
    halves = run_jobs(half_sample_replicate, plan, np.arange(2 * n_pairs), batching)
    xp: Any = jnp if is_traced(halves) else np
    frequency = halves.selected.astype(dtype) / (2 * n_pairs)
    n_failed = xp.sum(halves.status != Status.CONVERGED.value, dtype=np.int32)
    result = Stability(
        frequency,
        reaches(frequency, cutoff),
        halves.status,
        n_failed,
        q,
        cutoff,
        pfer,
        assumption,
        data.x.names,
    )
    if xp is np:
        # The half-samples' shrinks are not kept, so the warnings describe all the rows.
        predictors = options.method._predictors(plan.rows, options.averaging)
        live, shrinkage = index_leaves((predictors.scaling.live, predictors.shrinkage), None)
        coverage = coverage_of_rows(rows, options.drop_missing_y)
        warn_of_data(coverage, live, shrinkage, [options.method], options.averaging, data.x.names)
        warn_of_status(halves.status, "half-sample", " They count as selecting nothing.")
        if not result.selected.any():
            warn(
                f"No column was selected with {result._settings}. The top frequencies are "
                f"{top_frequencies(frequency, result.names)}. Raise q, or lower the cutoff "
                "with with_cutoff.",
                DataWarning,
            )
    return deliver(result, single=False)


def _check_cutoff(cutoff: Any) -> None:
    check_range(
        "cutoff", cutoff, lambda v: (v > 0.5) & (v <= 1), "in (0.5, 1], where the bounds hold"
    )


def _read_triple(
    q: int | None, cutoff: float | None, pfer: float | None, p: int, n_pairs: int, assumption: str
) -> tuple[int, float, float]:
    if is_traced((cutoff, pfer)):
        raise TypeError("cutoff and pfer decide q, so under jit they must be static arguments.")
    _check_cutoff(cutoff)
    check_positive("pfer", pfer)
    if (given := sum(value is not None for value in (q, cutoff, pfer))) != 2:
        raise ValueError(
            f"Give exactly two of q, cutoff and pfer, as in cutoff=0.75, pfer=1; got {given}."
        )
    check_count("n_pairs", n_pairs)
    check_choice("assumption", assumption, ASSUMPTIONS)
    if q is not None:
        check_count("q", q)
        if q > p:
            raise ValueError(f"q must be at most the number of columns, {p}; got {q}.")
    return complete_triple(q and int(q), cutoff and float(cutoff), pfer, p, n_pairs, assumption)
