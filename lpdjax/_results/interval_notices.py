"""The warnings of `infer`: when its intervals should not be trusted."""

import statistics

import numpy as np

from lpdjax._base.warning import DataWarning, HeavyShrinkWarning, warn
from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._infer.flags import Flag
from lpdjax._infer.pilot import Pilot
from lpdjax._infer.randomness import gap_evidence
from lpdjax._infer.sample import Grams, Sample
from lpdjax._results.intervals import NOTES, Intervals
from lpdjax._results.notices import warn_of_status

_FALSE_ALARMS = 1e-3  # the chance that one test of the gaps speaks although they are random
# Beyond these, simulated 95% intervals covered about 90%.
_HEAVY_LIFT, _ENOUGH_GROUPS = 1, 20
_NOT_RANDOM = (
    " The intervals assume gaps that fall completely at random, and may be far too hopeful here. "
    "To choose columns, use stability_selection with {}."
)


def warn_of_intervals(
    result: Intervals, sample: Sample, grams: Grams, pilot: Pilot, names: Names
) -> None:
    """`names` are those of all the columns."""
    warn_of_status(result.status, "column")
    _warn_of_flags(result)
    _warn_of_gaps(sample, grams, names)
    _warn_of_few_groups(sample)
    if (wanted := np.count_nonzero(pilot.lasso)) > (kept := np.count_nonzero(pilot.kept)):
        warn(
            "The intervals assume that few coefficients are large, but the lasso selected "
            f"{wanted} columns, of which only {kept} could be refitted. They may cover too "
            "seldom.",
            DataWarning,
        )
    if grams.shrinkage.lift > _HEAVY_LIFT:
        leading = np.argsort(-np.abs(grams.shrinkage.eigenvector), kind="stable")[:5]
        warn(
            f"The shrink is heavy: it lifts the smallest eigenvalue by {grams.shrinkage.lift:.1f} "
            "times the mean diagonal, so correlated columns are poorly told apart, and the "
            "intervals may cover too seldom. The columns most responsible are "
            f"{listing(labels(names, leading))}. Drop the sparsest columns from X.",
            HeavyShrinkWarning,
        )


def _warn_of_flags(result: Intervals) -> None:
    if parts := [
        f"{listing(labels(result.names, np.flatnonzero(result.flag == flag)))} ({NOTES[flag]})"
        for flag in Flag
        if flag and np.any(result.flag == flag)
    ]:
        count = counted(int(np.count_nonzero(result.flag)), "column")
        warn(
            f"The interval is infinite for {count}, whose coefficient the data cannot bound: "
            f"{'; '.join(parts)}. Drop them, or keep one of each set of near copies.",
            DataWarning,
        )


def _warn_of_few_groups(sample: Sample) -> None:
    if sample.groups is None:
        return
    if (count := len(np.unique(sample.groups[sample.weights > 0]))) < _ENOUGH_GROUPS:
        warn(
            f"With only {count} groups the standard errors are rough, and the intervals may cover "
            f"too seldom. They need about {_ENOUGH_GROUPS}.",
            DataWarning,
        )


def _warn_of_gaps(sample: Sample, grams: Grams, names: Names) -> None:
    against_level, against_y = gap_evidence(sample, grams)

    def bar(n_tests: int) -> float:
        return -statistics.NormalDist().inv_cdf(_FALSE_ALARMS / 2 / max(n_tests, 1))

    sizes = np.abs(against_y)
    n_tied = np.count_nonzero(sizes > bar(int(np.count_nonzero(sizes))))
    if against_level < -bar(1):
        warn(
            "The gaps look like a detection limit: entries are missing more often where similar "
            f"columns are low (z = {against_level:.1f})." + _NOT_RANDOM.format('method="censored"'),
            DataWarning,
        )
    elif against_level > bar(1) or n_tied:
        tied = listing(labels(names, np.argsort(-sizes, kind="stable")[:n_tied]))
        cause = f"y, in {tied}" if n_tied else f"other columns (z = {against_level:.1f})"
        warn(
            f"The gaps depend on the values of {cause}, as under a detection limit."
            + _NOT_RANDOM.format('method="calibrated" or "censored"'),
            DataWarning,
        )
