"""Associations and credible sets as text."""

import numpy as np

from lpdjax._associate.flags import Untested
from lpdjax._base.wording import counted, labels, listing
from lpdjax._cli.discovery import Discovery
from lpdjax._results.associations import Associations, top_lines, what_is_measured
from lpdjax._results.credible_sets import CredibleSets, set_lines
from lpdjax._results.summaries import DISCOVERY, aligned, clipped
from lpdjax._running.tracing import fetch

_MOST_RESPONSES = 20


def tests_text(tests: Associations, most: int) -> list[str]:
    tests = fetch(tests)
    found, tested = int(np.sum(tests.q_value <= DISCOVERY)), int(np.sum(tests.flag == Untested.NO))
    if not tested:
        return ["No column could be tested"]
    untested = np.sum(tests.flag > Untested.COVARIATE)
    lines = [
        f"{found:,} of {counted(tested, 'column')} associated, at q at most {DISCOVERY}"
        + f"; {untested:,} more could not be tested" * bool(untested),
        f"The effect is the {what_is_measured(tests)}",
    ]
    return lines + [f"  {line}" for line in top_lines(tests, min(most, max(found, 3)))]


def sets_text(sets: CredibleSets) -> list[str]:
    count, level = len(sets.sets), f"{100 * float(sets.level):g}%"
    title = f"{counted(count, 'credible set')}, each holding a signal with {level} probability"
    lines = set_lines(sets, most=3)
    return [title if count else f"No credible set at {level}", *(f"  {line}" for line in lines)]


def screen_text(found: Discovery) -> list[str]:
    """A line for each of the responses with the most findings."""
    tests, sets = fetch(found)
    if tests is None:
        return ["No response could be tested"]
    names, counts = tests._lane_labels(), np.sum(tests.q_value <= DISCOVERY, axis=1)
    each = [[]] * len(names) if sets is None else sets.sets
    lines = [
        f"{np.count_nonzero(counts):,} of {counted(len(names), 'response')} have an associated "
        f"column, at q at most {DISCOVERY}"
        + f", and {sum(map(bool, each)):,} have a credible set"
        * (sets is not None),
        "",
    ]
    shown = np.lexsort((-counts, [-len(own) for own in each]))[:_MOST_RESPONSES]

    def leads(at: int) -> str:
        if sets is not None:
            return listing([clipped(str(members[0])) for members in each[at]], 4)
        top = np.argsort(-tests._strength[at], kind="stable")[: min(counts[at], 3)]
        return listing(list(map(clipped, labels(tests.names, top))))

    cells = [
        ["response", *(clipped(str(names[at])) for at in shown)],
        ["rows", *(f"{tests.n_rows[at]:,}" for at in shown)],
        ["associated", *(f"{counts[at]:,}" for at in shown)],
    ]
    notes = ["first" if sets is None else "leads of the sets", *map(leads, shown)]
    lines += [f"  {line}" for line in aligned(cells, notes)]
    return lines + [f"  and {len(names) - len(shown):,} more; --tables has all"] * (
        len(names) > len(shown)
    )
