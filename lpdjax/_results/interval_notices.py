"""The warnings of `infer`: when its intervals should not be trusted."""

import numpy as np

from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._infer.debias import Flag
from lpdjax._infer.pilot import Pilot
from lpdjax._infer.sample import Grams, Sample
from lpdjax._results.intervals import NOTES, Intervals
from lpdjax._results.notices import warn_of_status


def warn_of_intervals(
    result: Intervals, sample: Sample, grams: Grams, pilot: Pilot, names: Names
) -> None:
    warn_of_status(result.status, "column")
    _warn_of_flags(result)


def _warn_of_flags(result: Intervals) -> None:
    if parts := [
        f"{listing(labels(result.names, np.flatnonzero(result.flag == flag)))} ({NOTES[flag]})"
        for flag in Flag
        if flag and np.any(result.flag == flag)
    ]:
        warn(
            f"The data cannot bound the coefficient of "
            f"{counted(int(np.count_nonzero(result.flag)), 'column')}, so the interval is infinite: "
            f"{'; '.join(parts)}. Drop them, or keep one of each set of near copies.",
            DataWarning,
        )
