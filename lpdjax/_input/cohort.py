"""The rows on which predictions are judged, checked to be enough for a figure."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lpdjax._base.aliases import GroupsLike, NumbersLike
from lpdjax._base.doors import phrase, rows_named, term
from lpdjax._base.wording import counted, listing
from lpdjax._input.data import Data
from lpdjax._input.outcomes import OutcomeTerms, check_offset, read_offset
from lpdjax._input.resampling import read_groups
from lpdjax._input.tables import as_array
from lpdjax._options.checks import check_range
from lpdjax._running.tracing import is_traced
from lpdjax._solve.families.gaussian import Gaussian

_FEWEST_ROWS, _FEWEST_GROUPS = 10, 4


class CohortOutcomes(NamedTuple):
    """One entry for each row of X."""

    terms: OutcomeTerms
    y: np.ndarray  # a number, a class's position, or a time
    weights: np.ndarray  # 0 where there is no response
    offset: np.ndarray  # (n, K)
    event: np.ndarray | None
    strata: np.ndarray
    group: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return np.flatnonzero(self.weights)

    def n_groups(self, flags: np.ndarray | bool = True) -> int:
        return len(np.unique(self.group[(self.weights > 0) & flags]))


def check_concrete(function: str, *arguments: object) -> None:
    if is_traced(arguments):
        raise TypeError(f"{function} needs values, so call it outside jit, vmap and grad.")


def read_cohort(
    data: Data, terms: OutcomeTerms, offset: NumbersLike | None, groups: GroupsLike | None
) -> CohortOutcomes:
    """`data` has one response, and `terms` say what its codes stand for."""
    y, n, width = np.array(data.y.values[:, 0], float), len(data.weights), terms.family._n_outputs
    weights = np.where(np.isnan(y), 0, np.asarray(data.weights, float))
    used, offsets = weights > 0, np.zeros((n, width))
    if (infinite := np.flatnonzero(used & np.isinf(y))).size:
        raise ValueError(f"{term('y', True)} is infinite in {rows_named(infinite.tolist())}.")
    if offset is not None:
        offsets = np.asarray(read_offset(data.per_row(offset, "offset"), n, width))
        check_offset(offsets, used)
        if data.outcome.has_offset and isinstance(terms.family, Gaussian):
            y += offsets[:, 0]  # reading it took the offset off
    codes = read_groups(groups, data, 0, "Judging a model")
    given = data.annotations
    event = None if given.event is None else np.asarray(given.event, float)
    strata = np.zeros(n, np.int32) if given.strata is None else np.asarray(given.strata)
    cohort = CohortOutcomes(
        terms, y, weights, offsets, event, strata, np.arange(n) if codes is None else codes
    )
    _check_enough(cohort, "row" if codes is None else "group")
    return cohort


def _check_enough(cohort: CohortOutcomes, unit: str) -> None:
    y, classes = cohort.y, cohort.terms.classes
    if (count := len(cohort.used)) < _FEWEST_ROWS:
        weighted = phrase(" and a positive weight", command="")
        raise ValueError(
            f"There are too few rows to judge a model by: {count} with a response{weighted}, "
            f"and it takes at least {_FEWEST_ROWS}."
        )
    if (count := cohort.n_groups()) < _FEWEST_GROUPS:
        raise ValueError(
            f"There are too few groups to judge a model by: {count} with a response, and it "
            f"takes at least {_FEWEST_GROUPS}."
        )
    if classes is not None:
        counts = {label: cohort.n_groups(y == k) for k, label in enumerate(classes)}
        present = [f"{label} ({counted(own, unit)})" for label, own in counts.items() if own]
        if sum(own > 1 for own in counts.values()) < 2:
            found = "only one class" if len(present) == 1 else "too few of a class"
            raise ValueError(
                f"These rows have {found}: {listing(present)}. Judging a model takes two "
                f"classes, with at least 2 {unit}s each."
            )
    elif cohort.event is not None:
        if (count := cohort.n_groups(cohort.event > 0)) < 2:
            raise ValueError(
                f"There are too few events to judge a model by: {counted(count, unit)} had one, "
                "and it takes at least 2."
            )
    elif np.ptp(y[cohort.used]) == 0:
        raise ValueError(
            f"The response is constant, {y[cohort.used[0]]:g} in every row, so it cannot show "
            "how well a model predicts."
        )


def read_times(times: ArrayLike | None, cohort: CohortOutcomes) -> tuple[float, ...]:
    """By default, for survival, about the median time of the events."""
    if cohort.event is None:
        if times is not None:
            raise ValueError(
                f"{term('times')} needs the Cox family, not the {cohort.terms.family.name}."
            )
        return ()
    time, event = cohort.y[cohort.used], cohort.event[cohort.used] > 0

    def splits(horizon: float) -> bool:
        """Whether some rows had the event by then, and some are known not to have."""
        case = event & (time <= horizon)
        return bool(case.any() and (~case & (time >= horizon)).any())

    if times is None:
        median = float(np.median(time[event]))
        return tuple(own for own in (float(f"{median:.2g}"), median) if splits(own))[:1]
    check_range("times", times, lambda v: (v >= 0) & (v < np.inf), "finite and not negative", 1)
    given = np.unique(as_array(times, "times").astype(float)).tolist()
    if outside := [f"{own:g}" for own in given if not splits(own)]:
        raise ValueError(
            f"{term('times')} has {listing(outside)}, but a time needs events before it and rows "
            f"followed beyond it. The first event is at {time[event].min():g}, and follow-up "
            f"ends at {time.max():g}."
        )
    return tuple(given)


def check_level(level: float) -> None:
    if level is None:
        raise TypeError("level must be numeric, got None.")
    check_range("level", level, lambda v: (v > 0) & (v < 1), "between 0 and 1")
