"""The page's first section: which columns go with the response, and which carry the signal."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from lpdjax import plot
from lpdjax._associate.flags import Untested
from lpdjax._base.wording import counted, labels, listing
from lpdjax._report import samples
from lpdjax._report.columns import Cell, ColumnTable, is_discovery
from lpdjax._report.contents import Contents
from lpdjax._report.evidence import Tile
from lpdjax._report.numbers import number
from lpdjax._report.pictures import Picture, drawn
from lpdjax._results.associations import Associations, what_is_measured
from lpdjax._results.credible_sets import CredibleSets
from lpdjax._results.summaries import DISCOVERY
from lpdjax._running.tracing import fetch
from lpdjax.plot._findings import draw_heatmap

_FEWEST_ROWS, _MOST_ROWS, _TOP = 10, 300, 20


def findings(contents: Contents) -> dict[str, Any] | None:
    tests, sets = fetch((contents.associations, contents.credible_sets))
    if tests is None and sets is None:
        return None
    response, tiles, sentences = contents.response or "the response", [], []
    if tests is not None:
        found, tested = int(np.sum(tests.q_value <= DISCOVERY)), int(np.sum(tests.flag == 0))
        meaning = f"of {counted(tested, 'column')} associated"
        tiles.append(Tile(f"{found:,}", meaning, f"one at a time, with q at most {DISCOVERY}"))
        sentences += _of_tests(contents, tests, response)
    if sets is not None:
        count, level = len(sets.sets), f"{100 * float(sets.level):g}%"
        noun = "credible set" + "s" * (count != 1)
        tiles.append(Tile(f"{count}", noun, f"each holds a signal with {level} probability"))
        sentences.append(_of_sets(sets, response))
    return {
        "tiles": tiles,
        "sentences": sentences,
        "pictures": list(_pictures(contents, tests, sets)),
        "tables": [
            *([tests_table(tests, _MOST_ROWS, _FEWEST_ROWS)] if tests is not None else []),
            *([sets_table(sets)] if sets is not None else []),
        ],
        "reconciled": list(_disagreements(contents)),
    }


def _of_tests(contents: Contents, tests: Associations, response: str) -> list[str]:
    found, untested = tests.q_value <= DISCOVERY, int(np.sum(tests.flag > Untested.COVARIATE))
    if np.all(tests.flag != Untested.NO):
        return ["No column could be tested."]
    said = [
        f"No column is associated with {response} at a false discovery rate of {DISCOVERY:.0%}."
    ]
    if found.any():
        first = labels(
            tests.names, np.argsort(-tests._strength, kind="stable")[: min(3, found.sum())]
        )
        verb = "is" if found.sum() == 1 else "are"
        said = [
            f"{counted(int(found.sum()), 'column')} {verb} associated with {response} at a false "
            f"discovery rate of {DISCOVERY:.0%}, led by {listing(first)}."
        ]
        if tests.contrasts is None:
            rising = int(np.sum(found & (tests.effect > tests._is_ratio)))
            way = (
                f"higher in {contents.class_name(tests.classes[1])}"
                if tests.classes
                else "higher as it rises"
            )
            way = "higher where the risk is" if tests.family.name == "cox" else way
            said.append(f"Of those, {rising:,} {'is' if rising == 1 else 'are'} {way}.")
    if by_gaps := int(np.sum(found & (tests.evidence == "detection"))):
        said.append(f"For {by_gaps:,}, the evidence is mostly where the values are missing.")
    return said + [f"{counted(untested, 'column')} could not be tested."] * bool(untested)


def _of_sets(sets: CredibleSets, response: str) -> str:
    if not (found := sets.sets):
        return f"No small set of columns can be shown to carry a signal of its own for {response}."
    named = ["one of " * (len(members) > 1) + listing(members, 3) for members in found[:3]]
    return f"The signal is carried by: {'; '.join(named)}{'; and more' * (len(found) > 3)}."


def _pictures(contents: Contents, tests: Any, sets: Any) -> Iterator[Picture]:
    cohort = contents.cohort
    if tests is not None and np.any(tests.flag == Untested.NO):
        caption = f"Coloured columns have q at most {DISCOVERY}. A triangle rests mostly on gaps."
        yield drawn(caption, functools.partial(plot.volcano, tests), 4.6)
        if cohort is not None:
            y = None if contents.response is None else cohort.y
            draw = functools.partial(draw_heatmap, tests, cohort.X, y, top=_TOP)
            yield drawn("The columns with the smallest p-values, in each sample.", draw, 4.6)
    if sets is not None and (members := sets._members()):
        caption = "Each credible set's first members, a colour to a set."
        yield drawn(caption, functools.partial(plot.credible_sets, sets))
        leads = [each[0] for each in members]
        yield from samples.markers_by_outcome(contents, leads, "each credible set's lead")
    elif tests is not None and contents.model is None:
        top = np.argsort(-tests._strength, kind="stable")[: np.sum(tests.q_value <= DISCOVERY)]
        yield from samples.markers_by_outcome(contents, top.tolist())


def _figure(value: float, digits: int = 3) -> Cell:
    return Cell(number(value, digits), float(np.clip(value, -1e308, 1e308)))


def tests_table(tests: Associations, most: int, fewest: int = 0) -> ColumnTable:
    """The discoveries, or at least the `fewest` columns with the smallest p-values."""
    strength, found = tests._strength, int(np.sum(tests.q_value <= DISCOVERY))
    count = min(max(found, fewest), int(np.count_nonzero(strength)))
    shown, evidence = np.argsort(-strength, kind="stable")[: min(count, most)], tests.evidence
    seen = np.atleast_2d(tests.n_seen if tests.classes is None else tests.n_seen_by_class)  # type: ignore[arg-type]
    classes = None if tests.contrasts is None else tests._clearest_class
    rows = [
        (
            name,
            [
                *([] if classes is None else [Cell(str(classes[j]))]),
                _figure(float(tests.effect[j])),
                Cell(
                    f"{number(float(tests.lower[j]))} to {number(float(tests.upper[j]))}",
                    float(tests.effect[j]),
                ),
                _figure(float(tests.p_value[j]), 2),
                _figure(float(tests.q_value[j]), 2),
                Cell("/".join(map(str, seen[:, j])), int(tests.n_seen[j])),
                Cell(evidence[j]),
            ],
        )
        for j, name in zip(shown, labels(tests.names, shown), strict=True)
    ]
    interval = f"{100 * float(tests.level):g}% interval"
    meanings = {
        "Effect": what_is_measured(tests),
        "Seen": "the rows that have a value"
        + f", in {listing(tests.classes or ())}" * bool(tests.classes),
        "Evidence": "the level of the values seen, their detection, or both",
    }
    headings = [
        *["Class"] * (classes is not None),
        "Effect",
        interval,
        "p",
        "q",
        "Seen",
        "Evidence",
    ]
    return ColumnTable("Associations", "Column", headings, meanings, rows, count - len(shown))


def sets_table(sets: CredibleSets) -> ColumnTable:
    fields = sets.probability, sets.effect, sets.correlation, sets.n_seen
    rows = [
        (name, [Cell(str(place), place), *(_figure(float(each[j]), 2) for each in fields)])
        for place, members in enumerate(sets._members(), 1)
        for j, name in zip(members, labels(sets.names, members), strict=True)
    ]
    meanings = {
        "Probability": "that this column has an effect of its own",
        "Effect": "its coefficient if it has one"
        + (f", on the log odds of {sets.classes[1]}" if sets.classes else ""),
        "Correlation": "with the first of its set",
    }
    return ColumnTable("Credible sets", "Member", ["Set", *meanings, "Seen"], meanings, rows, 0)


def _disagreements(contents: Contents) -> Iterator[str]:
    """A sentence for each pair of results that a reader could take to be at odds."""
    tests, sets = contents.associations, contents.credible_sets

    def some(flags: np.ndarray) -> str:
        return listing(np.array(contents.names)[flags].tolist(), 3)

    chosen = contents.is_stable.copy()
    if sets is not None:
        chosen |= np.asarray(sets.lead) == np.arange(len(chosen))
    if tests is not None:
        associated = np.asarray(tests.q_value) <= DISCOVERY
        if (hidden := chosen & ~associated & (np.asarray(tests.flag) == Untested.NO)).any():
            yield (
                f"Chosen, but not associated when tested alone: {some(hidden)}. Such a column "
                "helps once others are allowed for."
            )
        if sets is not None and associated.sum() > 2 * len(sets.sets):
            yield (
                "More columns are associated than there are credible sets, since many follow the "
                "same few signals, or a signal is spread too widely to be placed."
            )
        chosen |= associated
    if contents.intervals is not None and (unsure := chosen & ~is_discovery(contents)).any():
        yield (
            f"Found or chosen, but with q over {DISCOVERY} among the markers: "
            f"{some(unsure)}. That q holds every other column fixed, and a column cannot stand "
            "out from others like it."
        )


def stable_but_unsure(contents: Contents) -> list[str]:
    """For a page with no findings."""
    has_findings = contents.associations is not None or contents.credible_sets is not None
    return [] if has_findings else list(_disagreements(contents))
