"""Taking logs, and telling that someone has taken them already."""

import dataclasses
from collections.abc import Collection

import numpy as np

from lpdjax._base.wording import counted, listing
from lpdjax._files.notes import note, option, setting_aside
from lpdjax._files.table import SampleTable

LARGEST_LOG = 45  # log2 of 3e13, which no instrument's intensity reaches


def logged(table: SampleTable, spared: Collection[str] = ()) -> SampleTable:
    """On the log2 scale, where a 0 is a gap. The `spared` features stay as they are."""
    if table.is_logged:
        note(
            f"{table.quantity} is on the log2 scale already, so {option('log', True)} changes "
            "nothing."
        )
        return table
    taken = table.all_but(spared)
    if (negative := (table.values < 0) & taken).any():
        raise _no_log(table, negative, int(taken.sum()))
    if looks_logged(table.values[:, taken]):
        note(
            f"The features look like logs already: their median is "
            f"{np.nanmedian(table.values[:, taken]):.3g}, and they have no long upper tail. Their "
            f"log was taken as asked. If they are logs, pass {option('log', False)}."
        )
    if (zero := (table.values == 0) & taken).any():
        where = [table.features[position] for position in np.flatnonzero(zero.any(axis=0))]
        note(f"Took {counted(int(zero.sum()), 'zero')} as gaps for the log, in {listing(where)}.")
    values = np.where(zero, np.nan, table.values)
    np.log2(values, out=values, where=taken)
    return dataclasses.replace(table, values=values, is_logged=True)


def looks_logged(values: np.ndarray) -> bool:
    """Whether these are small and nearly symmetric, as logs of intensities are.

    A few large columns, such as an age, do not change the answer. Counts and ratios are no logs.
    """
    largest = np.fmax.reduce(values, axis=0, initial=-np.inf)
    small = largest <= LARGEST_LOG
    if not (seen := np.isfinite(largest)).any() or small[seen].mean() < 0.75:
        return False
    cells = values[:, small]
    cells = cells[cells > 0]
    if not np.any(cells % 1):
        return False
    median = np.median(cells)
    return bool(median >= 2 and cells.mean() <= 1.25 * median)


def _no_log(table: SampleTable, negative: np.ndarray, n_taken: int) -> ValueError:
    row, column = np.argwhere(negative)[0]
    others = [table.features[j] for j in np.flatnonzero(negative.any(axis=0)) if j != column]
    remedy = f"If the values are logs already, pass {option('log', False)}."
    if table.format == "table" and 2 * (len(others) + 1) <= n_taken:
        also = f" The same holds for {listing(others, 4)}." if others else ""
        remedy = f"If it is no intensity, {setting_aside()}.{also} {remedy}"
    return ValueError(
        f"{table.features[column]!r} is {table.values[row, column]:g} for "
        f"{table.samples.name} {table.samples[row]}, which has no log. {remedy}"
    )
