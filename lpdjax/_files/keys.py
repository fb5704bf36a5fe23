"""Which column of a table, and which of its sheet, name the samples.

Any count from 1 fits numbered samples, and fits better than their own names with a slip. So among
columns of numbers the headings decide, and where they cannot, the user does.
"""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from lpdjax._base.wording import listing
from lpdjax._files.grid import flags
from lpdjax._files.layout import Body
from lpdjax._files.matching import rows_of
from lpdjax._files.names import folded
from lpdjax._files.notes import note, option
from lpdjax._files.numbers import Reader
from lpdjax._files.plain import why_no_feature
from lpdjax._files.source import Spelling

_SAMPLE = re.compile(r"(?i)sample[\W_]?(id|name|no|nr|number)?\.?")
# These head a column of names only if the names are words. Numbers under them may be any count.
_LABEL = re.compile(r"(?i)(run|label|experiment|file)[\W_]?(id|name)?|id|name")
_ORDER = re.compile(r"(?i).*(order|inject|sequence|position).*|run|row|index")


class DesignTable(NamedTuple):
    file: str
    reader: Reader
    keys: dict[int, list[str]]  # the columns that may hold the samples' names


class Match(NamedTuple):
    position: int  # of the column of names
    rows: list[list[int]]  # for each sample, the rows that it may be

    @property
    def n_named(self) -> int:
        return len({rows[0] for rows in self.rows if rows})


def counts_rows(cells: list[str], firsts: Sequence[int] = (0, 1)) -> bool:
    return any(cells == [str(row + first) for row in range(len(cells))] for first in firsts)


def _matches_in(design: DesignTable, names: Sequence[str]) -> list[Match]:
    return [Match(position, rows_of(names, keys)) for position, keys in design.keys.items()]


def _heads_samples(heading: str, others: Collection[str]) -> bool:
    """Whether it says that its column names the samples, or the other file has it as well."""
    shared = folded(heading) in others and not _ORDER.fullmatch(heading)
    return bool(_SAMPLE.fullmatch(heading) or (heading and shared))


def _are_numbers(names: Sequence[str]) -> bool:
    return 2 * sum(name.removesuffix(".0").isdigit() for name in names) > len(names)


def _are_varied(cells: Sequence[str]) -> bool:
    """As names are, and a column headed 'Sample' that says 'plasma' is not."""
    return 2 * len(set(cells)) > sum(map(bool, cells))


def best_match(design: DesignTable, names: Sequence[str], heading: str) -> Match:
    """The column that names the most samples, unless a rival's heading says that it is the key."""
    header, matches = design.reader.body.header.names, _matches_in(design, names)
    found = sorted((each for each in matches if each.n_named), key=lambda each: -each.n_named)
    if not found:
        raise ValueError(
            f"None of its columns holds the samples' names, which are {listing(names, 4)}. "
            "Add a column of those names."
        )
    rivals = [each for each in found if each.n_named > found[0].n_named / 2]
    headed = [each for each in matches if _heads_samples(header[each.position], [folded(heading)])]
    headed = [each for each in headed if _are_varied(design.keys[each.position])]
    if numbered := any(_are_numbers([*itertools.compress(names, each.rows)]) for each in rivals):
        unique = [m for m in found if len(set(keys := design.keys[m.position])) == len(keys)]
        rivals = [each for each in found if each in (headed or rivals + unique)]
    else:
        labelled = [each for each in rivals if _LABEL.fullmatch(header[each.position])]
        rivals = [each for each in rivals if each in headed] or labelled or rivals
    if len(matches) == 1:
        return found[0]
    titles = [repr(header[each.position]) for each in rivals or [*headed, found[0]]]
    if any(_conflict(each, rivals[0]) for each in rivals):
        raise ValueError(
            f"The samples' names are in columns {listing(titles)}, in different orders. Choose "
            f"one with {option('sample_column')}."
        )
    title = header[rivals[0].position] if rivals else ""
    is_count = _ORDER.fullmatch(title) if title else any(map(_LABEL.fullmatch, header))
    if not rivals or (numbered and is_count):
        raise ValueError(
            f"The samples' names fit column {titles[-1]}, whose numbers may mean something else. "
            f"Correct the names, which are {listing(names, 4)}, or give their column in "
            f"{option('sample_column')}."
        )
    if len(found) > 1 or (numbered and rivals[0] not in headed):
        note(f"Joined by {titles[0]} of {design.file}; {option('sample_column')} names another.")
    return rivals[0]


def _conflict(first: Match, second: Match) -> bool:
    return any(a and b and not {*a} & {*b} for a, b in zip(first.rows, second.rows, strict=True))


def _n_named(design: DesignTable, names: Sequence[str]) -> int:
    return max((match.n_named for match in _matches_in(design, names)), default=0)


def column_of_names(body: Body, design: DesignTable, may_turn: bool) -> int | None:
    """The table's column that the design names best, or None if it names the header better."""
    reader, header, cells = Reader(body, Spelling()), body.header.names, {}
    theirs = set(map(folded, design.reader.body.header.names))
    for j, heading in enumerate(header):
        with contextlib.suppress(ValueError):  # a formula with no value names nothing
            if not j or _heads_samples(heading, theirs) or why_no_feature(reader, reader.column(j)):
                cells[j] = flags(body.column(j).text).tolist()
    # Row numbers, which R adds to both files, would join them by position.
    counts = {
        j: _n_named(design, own)
        for j, own in cells.items()
        if header[j] or not counts_rows(own, [1])
    }
    best = max(counts, key=counts.__getitem__, default=0)
    if (across := _n_named(design, header) if may_turn else 0) > counts.get(best, 0):
        note("The samples' names are in the header, so the table was transposed.")
        return None
    if not counts.get(best):
        raise ValueError(
            f"None of its columns holds a name that {design.file} lists. Add a column of the "
            "samples' names, headed 'sample'."
        )
    if not _are_numbers(cells[best]):
        return best
    if 2 * across > max(counts[best], len(header)) and not _SAMPLE.fullmatch(header[best]):
        raise ValueError(
            f"Both its header and its column {header[best]!r} fit the samples' names. Pass "
            f"{option('transpose', True)} or {option('transpose', False)}."
        )
    varied = [j for j in counts if _are_varied(cells[j])]
    found = [j for j in varied if counts[j]]
    rivals = (
        [j for j in found if not _are_numbers(cells[j])]
        or [j for j in varied if _SAMPLE.fullmatch(header[j])]
        or [j for j in found if _heads_samples(header[j], theirs)]
        or list(dict.fromkeys([best, *found, *_alike(body, cells[best])]))
    )
    if any(not body.column(j).text.equals(body.column(rivals[0]).text) for j in rivals):
        raise ValueError(
            f"The samples' names may be in {listing([repr(header[j]) for j in rivals])}. Head the "
            "right column 'sample', and no other."
        )
    return rivals[0]


def _alike(body: Body, names: list[str]) -> Iterator[int]:
    """The columns that hold much the same numbers, as 'mouse' does beside a count of the rows."""
    for j, heading in enumerate(body.header.names):
        with contextlib.suppress(ValueError):
            cells = set(flags(body.column(j).text))
            if heading and len(cells) == len(names) < 2 * len(cells.intersection(names)):
                yield j
