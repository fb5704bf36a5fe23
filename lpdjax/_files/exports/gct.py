"""The Broad Institute's GCT, versions 1.2 and 1.3.

Line 2 counts the features and the samples and, in 1.3, the columns that describe a feature and
the rows that describe a sample. Version 1.2 has one such column, and no such row.
"""

import itertools

from lpdjax._files.exports.format import BySignature, Format, filled_rows, marks, moved
from lpdjax._files.exports.shapes import Quantity, only_quantity, wide
from lpdjax._files.exports.sheet import Sheet
from lpdjax._files.grid import Top
from lpdjax._files.table import SampleTable

_SIZES = {"#1.2": 2, "#1.3": 4}  # how many numbers line 2 has
_OF_FEATURES = ("id", "name", "description")  # the columns that the format itself names
_GAPS = ("-666", "-inf")  # the Connectivity Map's null, and the log of 0


def _header_row(top: Top) -> int | None:
    """The first row of several cells below the version and the sizes."""
    rows, first = filled_rows(top), marks(top)
    start = next((index for index, row in enumerate(rows) if first[row] in _SIZES), len(rows))
    return next((row for row in rows[start + 2 :] if any(map(str.strip, top[row][1:]))), None)


def _read(sheet: Sheet, quantity: str | None, _keep_contaminants: bool) -> SampleTable:
    name = only_quantity("A GCT file", "data", quantity)
    lines = itertools.pairwise(sheet.preamble)
    version, sizes = next((pair for pair in lines if pair[0][0].strip() in _SIZES), ([], []))
    if not version:
        raise moved("a GCT file", "its version is not in the first column")
    counts, expected = " ".join(sizes).split(), _SIZES[version[0].strip()]
    if len(counts) != expected or not all(count.isdecimal() for count in counts):
        raise ValueError(
            f"It is a GCT file, so the line under {version[0].strip()} must hold {expected} whole "
            "numbers, the table's sizes. Correct that line."
        )
    n_features, n_samples, n_columns, n_rows = [*map(int, counts), 1, 0][:4]
    samples = {j: own for j, own in enumerate(sheet.names) if j > n_columns and own}
    if len(samples) != n_samples and (expected == 4 or not 0 < len(samples) < n_samples):
        raise _miscounted("samples", n_samples, len(samples))
    if strays := [own for own in samples.values() if own.lower() in _OF_FEATURES]:
        raise moved("a GCT file", f"{strays[0]!r} stands where its sizes put a sample")
    sheet.load([0, *samples], _GAPS)
    # With more rows than it declares, one that describes the samples could pass for a feature.
    found = sheet.n_rows - n_rows
    if found < 1 or (found > n_features and expected == 4):
        raise _miscounted("features", n_features, max(found, 0))
    if (found, len(samples)) != (n_features, n_samples):
        sheet.remarks.append(f"Its sizes say {n_samples:,} by {n_features:,}: is it whole?")
    described = [(row[0], row[1:]) for row in sheet.take_rows(n_rows, [0, *samples])]
    kind = Quantity(name, zero_is_gap=False)
    return wide(sheet, samples, sheet.text(0).tolist(), None, kind, described)


def _miscounted(what: str, declared: int, found: int) -> ValueError:
    return ValueError(
        f"It is a GCT file whose sizes give {declared:,} {what}, but it has {found:,}. Correct the "
        "sizes on the line above the header, which tell the measurements from their descriptions."
    )


FORMAT = Format("gct", "a GCT file", BySignature("line #1.2 or #1.3", _header_row), _read)
