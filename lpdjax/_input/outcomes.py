"""A call's y, as its family reads it."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lpdjax._base.aliases import ResponseLike
from lpdjax._base.doors import phrase, rows_named, term
from lpdjax._base.limits import MOST_CLASSES
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import Names, counted, listing
from lpdjax._input.labels import read_labels, read_row_labels
from lpdjax._input.survival import survival_parts, with_ties
from lpdjax._input.tables import as_array
from lpdjax._moments.rows import Annotations
from lpdjax._options.checks import read_named
from lpdjax._running.arrays import namespace
from lpdjax._running.derivatives import refuse_derivatives
from lpdjax._running.tracing import is_traced, surely
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.families.multinomial import Multinomial
from lpdjax._solve.families.poisson import Poisson

FAMILIES: dict[str, Family] = {
    cls.__name__.lower(): cls() for cls in (Gaussian, Binomial, Multinomial, Poisson, Cox)
}
_BASELINE = re.compile(
    r"(?<![a-z])(controls?|ctrl|ctl|hc|healthy|normal|benign|placebo|sham|vehicle|untreated"
    r"|unaffected|wt|wild.?type)(?![a-z])|^(non?|not)(?![a-z])",
    re.IGNORECASE,
)


class OutcomeTerms(NamedTuple):
    """What a result needs to speak of the response as the caller did."""

    family: Family = Gaussian()
    classes: Names = None
    strata: Names = None
    has_offset: bool = False


class ReadOutcome(NamedTuple):
    values: Any  # (n,) or (n, q): numbers, the codes of classes, or times
    terms: OutcomeTerms
    annotations: Annotations = Annotations()


def read_outcome(
    y: ResponseLike, family: Family | str, offset: ArrayLike | None, n: int, used: np.ndarray | None
) -> ReadOutcome:
    """`used` flags the rows that may be read, or is None for all."""
    family = read_named("family", family, Family, FAMILIES)
    if isinstance(family, Cox):
        outcome = _survival(y, family, n, used)
    elif isinstance(family, Binomial | Multinomial):
        outcome = _classes(y, family, used)
    else:
        outcome = ReadOutcome(read_numbers(y), OutcomeTerms(family))
    shape = outcome.values.shape
    if len(shape) not in (1, 2) or shape[0] != n or 0 in shape[1:]:
        raise ValueError(
            f"y must have shape ({n},) or ({n}, q), one row for each of X's; got {shape}."
        )
    if isinstance(family, Poisson):
        _refuse(
            f"{term('y', first=True)} must hold counts or rates, which are not negative",
            outcome.values,
            lambda v: v < 0,
            used,
        )
    return outcome if offset is None else _with_offset(outcome, offset, used)


def read_numbers(y: ResponseLike) -> Any:
    try:
        return as_array(y, "y")
    except TypeError as error:
        remedy = phrase(
            'pass family="binomial" or "multinomial"',
            estimator="use LogisticLasso or LogisticLassoCV",
            command="use --family binomial or multinomial",
        )
        raise TypeError(f"{error} For classes, {remedy}.") from None


def _refuse(
    rule: str, values: Any, is_wrong: Callable[[Any], Any], used: np.ndarray | None
) -> None:
    if is_traced(values):
        return
    wrong = is_wrong(values) if used is None else (is_wrong(values).T & used).T
    if wrong.any():
        rows = np.flatnonzero(wrong.reshape(len(wrong), -1).any(axis=1)).tolist()
        found = [f"{value:g}" for value in np.unique(values[wrong]).astype(float)]
        raise ValueError(f"{rule}; got {listing(found, 5)}, in {rows_named(rows)}.")


def _classes(
    y: ResponseLike, family: Binomial | Multinomial, used: np.ndarray | None
) -> ReadOutcome:
    if is_traced(y):  # the status refuses any other code
        count = 2 if isinstance(family, Binomial) else family._n_outputs
        _check_class_count(count, ())
        codes = refuse_derivatives(as_array(y, "y"), "with respect to class labels")
        return _in_chosen_order(codes, family, tuple(range(count)))
    distinct, codes = read_labels(y, "y", used)
    classes = tuple(label.item() if isinstance(label, np.generic) else label for label in distinct)
    if len(classes) < 2:
        found = f"only one class ({listing(classes)})" if classes else "no label"
        raise ValueError(
            f"{term('y', first=True)} has {found} in the rows used. A fit needs two classes."
        )
    if isinstance(family, Binomial) and len(classes) > 2:
        raise ValueError(
            f"The binomial family takes two classes, but {term('y')} has "
            f"{len(classes):,}: {listing(classes, 5)}. "
            + phrase(
                'Use family="multinomial" for more. For shares of successes, give a row to each '
                "class, with its count as the weight.",
                command="Use --family multinomial for more.",
            )
        )
    if isinstance(family, Multinomial):
        if family.n_classes not in (None, len(classes)):
            raise ValueError(
                f"n_classes is {family.n_classes}, but y has {len(classes)}: {listing(classes)}."
            )
        if any(isinstance(label, float) and not label.is_integer() for label in classes):
            raise ValueError(
                f"{term('y', first=True)} looks continuous, not like classes: "
                f"{listing(classes, 5)}. For numbers, {_for_numbers()}."
            )
        _check_class_count(len(classes), classes)
        family = family._replace(n_classes=len(classes))
    _warn_of_order(y, family, classes)
    return _in_chosen_order(np.where(codes < 0, np.nan, codes), family, classes)


def _warn_of_order(y: Any, family: Binomial | Multinomial, classes: tuple[Any, ...]) -> None:
    """Sorted order is the released default, and it is a trap where the labels have another."""
    role = "positive" if isinstance(family, Binomial) else "reference"
    dtype = getattr(y, "dtype", None)
    is_ordered = getattr(dtype, "ordered", False) or type(dtype).__name__ == "Enum"  # polars'
    levels = list(dtype.categories) if is_ordered else []  # type: ignore[union-attr]
    firsts = [level for level in levels if level in classes][:1]
    firsts = firsts or [label for label in classes if _BASELINE.search(str(label))]
    if getattr(family, role) is not None or len(firsts) != 1 or firsts[0] == classes[0]:
        return
    label = classes[0] if role == "positive" else firsts[0]
    remedy = phrase(
        f"family=lpdjax.{type(family).__name__}({role}={label!r})",
        estimator="",
        command=f"--{role} {label}",
    )
    if remedy:  # scikit-learn's classes are always sorted
        warn(
            f"By sorted order, effects and probabilities are set against {classes[0]!r}. To set "
            f"them against {firsts[0]!r}, pass {remedy}.",
            DataWarning,
            "order of classes",
        )


def _in_chosen_order(
    codes: Any, family: Binomial | Multinomial, classes: tuple[Any, ...]
) -> ReadOutcome:
    """With the positive class last, or the reference first."""
    role = "positive" if isinstance(family, Binomial) else "reference"
    if (label := getattr(family, role)) is None:
        return ReadOutcome(codes, OutcomeTerms(family, classes))
    if label not in classes:
        known = listing(list(map(repr, classes)))
        raise ValueError(f"The {role} class is {label!r}, but {term('y')} has {known}.")
    at, xp = classes.index(label), namespace(codes)
    first, codes = (1 - at if role == "positive" else at), codes.astype(float)
    codes = xp.where(codes == first, 0, xp.where((codes >= 0) & (codes < first), codes + 1, codes))
    ordered = classes[first], *classes[:first], *classes[first + 1 :]
    return ReadOutcome(codes, OutcomeTerms(family._replace(**{role: classes[at]}), ordered))


def _for_numbers() -> str:
    return phrase(
        'pass family="gaussian"', estimator="use LPDLasso", command="use --family gaussian"
    )


def _check_class_count(count: int, classes: tuple[Any, ...]) -> None:
    if count > MOST_CLASSES:
        shown = f" ({listing(classes, 3)})" if classes else ""
        raise ValueError(
            f"{term('y', first=True)} has {count:,} classes{shown}, and a fit takes at most "
            f"{MOST_CLASSES}. Merge the rare ones, if it is not an identifier. "
            f"For numbers, {_for_numbers()}."
        )


def _warn_of_lost_censorings(time: Any, event: Any, used: np.ndarray | None) -> None:
    """A column such as "days to death" is empty for the living, whose rows are then left out."""
    if is_traced((time, event)):
        return
    read = np.ones(len(time), bool) if used is None else used
    censored, died = np.isnan(time[read & (event == 0)]), np.isnan(time[read & (event == 1)])
    if censored.any() and died.size and (censored.all() or censored.mean() > 0.5 + died.mean()):
        warn(
            f"The time is empty in {censored.sum():,} of {counted(censored.size, 'censored row')}, "
            "which the fit leaves out, so it understates survival. Give a censored row the time "
            "of its last follow-up.",
            DataWarning,
            "empty times",
        )


def _survival(y: ResponseLike, family: Cox, n: int, used: np.ndarray | None) -> ReadOutcome:
    time, event, *rest = survival_parts(y)
    time, event = as_array(time, "time"), as_array(event, "event")
    if time.shape != (n,) or event.shape != (n,):
        raise ValueError(
            f"time and event must have shape ({n},), one for each row; "
            f"got {time.shape} and {event.shape}."
        )
    _refuse("A time cannot be negative", time, lambda v: v < 0, used)
    _refuse("A time cannot be infinite", time, np.isinf, used)
    rule = (
        f"{term('event')} must be 1 for an event and 0 for a censoring "
        "(from R's 1 and 2, subtract 1)"
    )
    _refuse(rule, event, lambda v: (v != 0) & (v != 1) & (v == v), used)
    xp = namespace(time, event)
    time, event = xp.asarray(time, float), xp.asarray(event, float)
    event = refuse_derivatives(event, "with respect to event indicators")
    _warn_of_lost_censorings(time, event, used)
    unread = xp.isnan(event) if used is None else xp.isnan(event) | ~used
    time = xp.where(unread, np.nan, time)
    event = xp.where(xp.isnan(time), 0, event)
    if surely(event == 0):
        raise ValueError("There are no events in the rows used: every time is censored.")
    labels: Names = None
    strata: Any = None
    if rest and is_traced(rest):
        raise TypeError("Strata cannot be traced: close over them.")
    if rest:
        read = used if is_traced(time) else ~np.isnan(time) & (True if used is None else used)
        distinct, strata = read_row_labels(rest[0], "strata", n, read)
        labels = tuple(distinct.tolist())
    terms = OutcomeTerms(family, strata=labels)
    return ReadOutcome(with_ties(time), terms, Annotations(None, event, strata))


def read_offset(offset: Any, n: int, width: int) -> Any:
    """Shape (n, width): one number a row, or for a multinomial one a row and class."""
    offset = as_array(offset, "offset")
    if offset.shape != (n, width) and (width > 1 or offset.shape != (n,)):
        wanted = (n,) if width == 1 else (n, width)
        raise ValueError(f"offset must have shape {wanted}, got {offset.shape}.")
    return offset.reshape(n, width).astype(float)


def _with_offset(outcome: ReadOutcome, offset: Any, used: np.ndarray | None) -> ReadOutcome:
    values, terms = outcome.values, outcome.terms._replace(has_offset=True)
    offset = read_offset(offset, len(values), terms.family._n_outputs)
    if not is_traced(values):
        answered = (values == values).reshape(len(values), -1).any(axis=1)
        used = answered if used is None else answered & used
    check_offset(offset, used)
    if used is not None:
        offset = namespace(offset).where(used[:, None], offset, 0)
    if not isinstance(terms.family, Gaussian):
        return ReadOutcome(values, terms, outcome.annotations._replace(offset=offset))
    xp = namespace(values, offset)
    # Under jit nothing can be raised: infinity takes a NaN offset to the status.
    offset = xp.where(xp.isnan(offset), np.inf, offset)
    return ReadOutcome(
        xp.asarray(values, float) - (offset if values.ndim == 2 else offset[:, 0]), terms
    )


def check_offset(offset: Any, used: np.ndarray | None = None) -> None:
    _refuse("offset must be finite", offset, lambda v: ~np.isfinite(v), used)
