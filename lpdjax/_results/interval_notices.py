"""The warnings of `infer`: when its intervals should not be trusted."""

import numpy as np

from lpdjax._base.doors import phrase, setting
from lpdjax._base.warning import DataWarning, HeavyShrinkWarning, warn
from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._infer.filled.estimates import Filled
from lpdjax._infer.filled.refit import Refit
from lpdjax._infer.filled.selection import EVENTS_TO_A_COLUMN
from lpdjax._infer.flags import Flag
from lpdjax._infer.pilot import Pilot
from lpdjax._infer.randomness import GapEvidence
from lpdjax._infer.sample import Grams
from lpdjax._moments.rows import Rows
from lpdjax._results.intervals import NOTES, Intervals
from lpdjax._results.notices import warn_of_status

# Beyond these, simulated 95% intervals covered about 90%.
_HEAVY_LIFT, _ENOUGH_GROUPS = 1, 20
_SKEWED, _MOST_SKEWED = 1.5, 0.15  # a normal column that has lost its lower half has 1
_ENOUGH_SEEN = 100  # rows, to tell a signal from its neighbours where p is above n
_ENOUGH_EVENTS = 20  # to adjust for four columns
_REMEDIES = {
    Flag.COLLINEAR: " Keep one of each set of near copies.",
    Flag.SEPARATED: " Where the outcome is separated the effect may be large, but has no estimate.",
}


def warn_of_intervals(result: Intervals, rows: Rows, groups: np.ndarray | None) -> None:
    """What holds for both constructions."""
    p = result.flag.shape[-1]
    warn_of_status(np.reshape(result.status, (-1, p)).max(axis=0), "column")
    _warn_of_flags(np.reshape(result.flag, (-1, p)), result.names)
    if groups is not None and (count := len(np.unique(groups[rows.weights > 0]))) < _ENOUGH_GROUPS:
        warn(
            f"With only {count} groups the standard errors are rough, and the intervals may cover "
            f"too seldom. They need about {_ENOUGH_GROUPS}.",
            DataWarning,
        )


def warn_of_gaps(evidence: GapEvidence, names: Names, remedy: str, going_on: bool) -> None:
    """For gaps that the moments cannot bear."""
    if evidence.like_a_limit:
        cause = (
            "The gaps look like a detection limit: entries are missing more often where similar "
            f"columns are low (z = {evidence.against_level:.1f})."
        )
    elif (tied := evidence.tied_to_y).size:
        cause = f"The gaps depend on the values of y, in {listing(labels(names, tied))}."
    else:
        cause = f"The gaps depend on other columns (z = {evidence.against_level:.1f})."
    method = setting("method", remedy)
    if going_on:
        advice = f"so the intervals go on with {method}." + phrase(
            ' Pass method="lpd" to keep the moments.', command=""
        )
    else:
        advice = f"so their intervals may be far too hopeful here. Use {method}."
    warn(f"{cause} The moments need gaps that fall completely at random, {advice}", DataWarning)


def warn_of_moments(grams: Grams, pilot: Pilot, names: Names) -> None:
    """`names` are those of all the columns."""
    _warn_of_dense_signal(int(np.count_nonzero(pilot.lasso)), int(np.count_nonzero(pilot.kept)))
    if grams.shrinkage.lift > _HEAVY_LIFT:
        leading = np.argsort(-np.abs(grams.shrinkage.eigenvector), kind="stable")[:5]
        method = setting("method", "calibrated")
        warn(
            f"The shrink is heavy: it lifts the smallest eigenvalue by {grams.shrinkage.lift:.1f} "
            "times the mean diagonal, so correlated columns are poorly told apart, and the "
            "intervals may cover too seldom. The columns most responsible are "
            f"{listing(labels(names, leading))}. Drop the sparsest columns, or use {method}.",
            HeavyShrinkWarning,
        )


def warn_of_filled(found: Filled, names: Names, classes: Names) -> None:
    """`names` are those of all the columns."""
    study, fitted = found.refit.study, len(found.refit.support)
    _warn_of_dense_signal(found.selection.wanted, fitted)
    events = study.model.total_events()
    if study.model.can_separate and events < max(_ENOUGH_EVENTS, EVENTS_TO_A_COLUMN * fitted):
        what = "events" if classes is None else "rows in a smaller class"
        warn(
            f"There are too few events: {events:.0f} {what}, for a model of "
            f"{counted(fitted, 'column')}. The intervals need about {EVENTS_TO_A_COLUMN} to a "
            f"column, and {_ENOUGH_EVENTS} in all, so they may cover too seldom.",
            DataWarning,
        )
    _warn_of_extrapolation(found.refit, names)
    if parts := [
        f"{listing(labels(names, np.flatnonzero(study.only_class == code)))} (only in {label})"
        for code, label in enumerate(classes or ())
        if np.any(study.only_class == code)
    ]:
        warn(
            f"Some columns are seen in one class only: {'; '.join(parts)}. Their values have no "
            "odds ratio, but that they are detected at all may be the best marker there is. That "
            "is what associate tests. Rule out a batch effect too.",
            DataWarning,
        )


def _warn_of_extrapolation(refit: Refit, names: Names) -> None:
    """Where fills had to reach beyond what was seen, and simulations then missed."""
    study = refit.study
    columns = refit.extrapolated[study.lowering[refit.extrapolated] == 0]
    values = study.columns(columns)
    values -= np.nanmean(values, axis=1, keepdims=True)
    skewed = np.abs(np.nanmean(values**3, axis=1)) > _SKEWED * np.nanmean(values**2, axis=1) ** 1.5
    sparse = study.seen[columns].sum(axis=1) < min(study.z.shape[1] / 2, _ENOUGH_SEEN)
    if skewed.sum() > _MOST_SKEWED * len(columns):
        culprits, cause = skewed, "they are too skewed to be filled well, which logs may mend"
    elif sparse.any() and study.live.sum() >= study.z.shape[1]:
        culprits, cause = sparse, "with most of their values missing, a signal can go unnoticed"
    else:
        return
    warn(
        f"The gaps of {listing(labels(names, columns[culprits]))} are not random, and {cause}. "
        "The columns most like them may take their credit: those intervals may cover too seldom, "
        "and those q-values may be too small.",
        DataWarning,
    )


def _warn_of_dense_signal(wanted: int, kept: int) -> None:
    if wanted > kept:
        warn(
            "The intervals assume that few coefficients are large, but the lasso selected "
            f"{wanted} columns, of which only {kept} could be refitted. They may cover too "
            "seldom.",
            DataWarning,
        )


def _warn_of_flags(flags: np.ndarray, names: Names) -> None:
    """`flags` has a row for each linear predictor."""
    found = {flag: np.flatnonzero(np.any(flags == flag, axis=0)) for flag in Flag if flag}
    if found := {flag: columns for flag, columns in found.items() if columns.size}:
        parts = [f"{listing(labels(names, own))} ({NOTES[flag]})" for flag, own in found.items()]
        count = counted(int(np.count_nonzero(flags.any(axis=0))), "column")
        warn(
            f"The interval is infinite for {count}, whose coefficient the data cannot bound: "
            f"{'; '.join(parts)}.{''.join(_REMEDIES.get(flag, '') for flag in found)}",
            DataWarning,
        )
