"""Telling that an ordinary table has many rows for each sample, as a long table has."""

import re
from collections.abc import Collection

from lpdjax._base.doors import phrase
from lpdjax._files.notes import long_table_advice, note, option
from lpdjax._files.numbers import Reader

_UNIT = re.compile(
    r"(?i)(sample|replicate|patient|u?subj(ect)?|participant|donor|animal|mouse|run|file)"
    r"[\W_]?(id|name|no|nr|number)?|id"
)
_FEWEST_ROWS = 40


def note_if_long(reader: Reader, worded: Collection[int], known: Collection[int]) -> None:
    """`worded` are the columns that are no features, and `known` those that the user has named."""
    header, n = reader.body.header.names, len(reader.body.rows)
    units = [j for j, name in enumerate(header) if _UNIT.fullmatch(name)]
    if n < _FEWEST_ROWS:
        return
    counts = {j: len(reader.body.column(j).text.unique()) for j in {*units, *worded} - {*known}}
    # Where every row has a name, a word that repeats is a category. A bare count is no name.
    if any(counts[j] == n and (j in units or reader.is_text(reader.column(j))) for j in counts):
        counts = {j: count for j, count in counts.items() if j in units and n >= 20 * count >= 240}
    for j in sorted(counts, key=lambda j: (j not in units, j)):
        fewest_names, fewest_rows = (6, _FEWEST_ROWS) if j in units else (12, 500)
        if counts[j] >= fewest_names and n >= max(fewest_rows, 5 * counts[j]):
            where = phrase("in annotations=, and to the fit as groups=", command="to --groups")
            note(
                f"Its {n:,} rows were read as samples, but they share {counts[j]:,} names in "
                f"{header[j]!r}. {long_table_advice()} If they are repeats of one subject, pass "
                f"that column {where}; if it is a category, to {option('categories')}."
            )
            return
