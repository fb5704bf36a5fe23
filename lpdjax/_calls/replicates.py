"""What `bolasso` and `stability_selection` share."""

from typing import Any

import numpy as np

from lpdjax._base.wording import Names
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import weights_for
from lpdjax._input.data import Data, check_enough_responses, read_data
from lpdjax._moments.rows import Rows
from lpdjax._resample.replicates import Resampling
from lpdjax._results.summaries import batch_of, span, with_values
from lpdjax._running.executor import is_traced


def read_one_response(function: str, X: Any, mask: Any, y: Any, weights: Any) -> Data:
    data = read_data(X, mask, y, weights)
    if not data.single:
        raise ValueError(
            f"{function} takes one response, so y must be a vector; got shape "
            f"{data.y.values.shape}. Loop or vmap over its columns."
        )
    check_enough_responses(data, 4, function)
    return data


def resampling(rows: Rows, options: FitOptions, seed: Any, chosen: Any = None) -> Resampling:
    """Replicates are drawn among the rows that the fit uses."""
    return Resampling(
        rows._replace(weights=weights_for(rows, options.drop_missing_y)[0]), options, seed, chosen
    )


def reaches(frequency: Any, cutoff: Any) -> Any:
    """Whether each frequency is at least the cutoff, to rounding: 90 of 100 reaches 0.9."""
    return frequency >= cutoff - 1e-6


def selected_names(selected: Any, names: Names) -> list[Any]:
    if is_traced(selected) or np.ndim(selected) != 1:
        raise ValueError("Only a single, concrete result has one list of selected columns.")
    columns = np.flatnonzero(selected).tolist()
    return columns if names is None else [names[column] for column in columns]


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
