"""`stability_selection`."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from lpdjax._calls.replicates import read_one_response, resampling
from lpdjax._input.arguments import Arguments, read_seed
from lpdjax._resample.bounds import ASSUMPTIONS, complete_triple
from lpdjax._resample.replicates import half_sample_replicate
from lpdjax._results.coverage import coverage_of_rows
from lpdjax._results.notices import DataWarning, warn, warn_of_data, warn_of_status
from lpdjax._results.path import deliver
from lpdjax._results.selection import (
    Stability,
    check_cutoff,
    reaches,
    top_frequencies,
)
from lpdjax._running.arrays import index_leaves
from lpdjax._running.checks import check_choice, check_count, check_positive
from lpdjax._running.jobs import run_jobs
from lpdjax._running.tracing import is_traced
from lpdjax._solve.status import Status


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


def _read_triple(
    q: int | None, cutoff: float | None, pfer: float | None, p: int, n_pairs: int, assumption: str
) -> tuple[int, float, float]:
    if is_traced((cutoff, pfer)):
        raise TypeError("cutoff and pfer decide q, so under jit they must be static arguments.")
    check_cutoff(cutoff)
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
