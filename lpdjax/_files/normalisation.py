"""Median normalisation against a reference profile.

A sample loses the median, over the features that it has, of its logs less the reference's. This
is the probabilistic quotient normalisation of Dieterle et al. (2006). The sample's plain median
would rise whenever it lacked its faintest features, and would change with the table's columns.
"""

import dataclasses
from collections.abc import Collection

import numpy as np

from lpdjax._base.wording import listing
from lpdjax._files.notes import note
from lpdjax._files.table import SampleTable

FEWEST_FEATURES = 10  # with fewer, a sample's median is mostly its biology


def as_logs(values: np.ndarray, by: str) -> np.ndarray:
    if by == "difference":
        return values
    return np.log2(values, out=np.full(values.shape, np.nan), where=values > 0)


def reference_of(logs: np.ndarray) -> np.ndarray:
    """Each feature's median, once the samples are level. NaN for one that is never seen.

    The samples are levelled by their own medians and then against that first profile, so the
    profile's shape does not depend on how much of each sample was loaded.
    """
    centres = _medians(logs, axis=1)
    first = _medians(logs - centres[:, None], axis=0)
    levels = _medians(logs - first, axis=1)
    return _medians(logs - levels[:, None], axis=0) + _medians(levels[:, None], axis=0)


def normalised(
    table: SampleTable, differences: np.ndarray, by: str, spared: Collection[str]
) -> SampleTable:
    """`differences` are the samples' logs less the reference, in the reference's features."""
    counts = np.sum(~np.isnan(differences), axis=1)
    thin = (counts > 0) & (counts < min(FEWEST_FEATURES, differences.shape[1] / 2))
    if thin.any():
        note(
            f"The normalisation rests on fewer than {FEWEST_FEATURES} features for "
            f"{table.samples.name} {listing(table.samples[thin].tolist())}, and is unreliable."
        )
    shifts = np.nan_to_num(_medians(differences, axis=1))[:, None] * table.all_but(spared)
    values = table.values - shifts if by == "difference" else table.values / 2**shifts
    return dataclasses.replace(table, values=values)


def _medians(values: np.ndarray, axis: int) -> np.ndarray:
    """NaN, and no warning, where nothing is observed."""
    ordered = np.sort(np.moveaxis(values, axis, -1))  # gaps go last
    counts = np.sum(~np.isnan(ordered), axis=1)
    rows = np.arange(len(ordered))
    return (ordered[rows, np.maximum(counts - 1, 0) // 2] + ordered[rows, counts // 2]) / 2
