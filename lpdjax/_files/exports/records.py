"""A table inside a repository's record: GEO's series matrix, and mwTab."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from lpdjax._files.exports.format import BySignature, Format, moved, under
from lpdjax._files.exports.shapes import Quantity, only_quantity, wide
from lpdjax._files.exports.sheet import Described, Sheet
from lpdjax._files.table import SampleTable

_OF_SAMPLES = re.compile(r"!Sample_(title|source_name|characteristics)(?:_ch1|(_ch\d))?")
_MWTAB = r"^(MS_METABOLITE|NMR_METABOLITE|NMR_BINNED)_DATA_"


def _described(entries: Iterable[Sequence[str]]) -> Described:
    """From each sample's own "name: value" entries, which need not be in one order."""
    pairs = ([re.split(r"\s*:\s*", each.strip(), maxsplit=1) for each in own] for own in entries)
    frame = pd.DataFrame([dict(pair for pair in own if len(pair) == 2) for own in pairs])
    return [(str(name), cells.fillna("").tolist()) for name, cells in frame.items()]


def _samples(sheet: Sheet, source: str, *corner: str) -> dict[int, str]:
    if sheet.find(*corner):
        raise moved(source, f"{corner[0]} is not its first column")
    return {j: name for j, name in enumerate(sheet.names) if j and name}


def _geo(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    samples, rows = _samples(sheet, "a GEO series matrix", "ID_REF"), []
    for label, *cells in sheet.above([0, *samples]):
        if label == "!Sample_data_row_count" and set(cells) == {"0"}:
            raise ValueError(
                "It is a GEO series with no values, as those of sequencing are. Read the table in "
                "its supplementary files."
            )
        if found := _OF_SAMPLES.fullmatch(label):
            name, channel = found[1], found[2] or ""
            named = (c if name == "characteristics" and ":" in c else f"{name}:{c}" for c in cells)
            rows.append(
                [
                    c and each.replace(":", f"{channel}:", 1)
                    for c, each in zip(cells, named, strict=True)
                ]
            )
    sheet.load([0, *samples])
    quantity = Quantity(only_quantity("A series matrix", "VALUE", wanted), zero_is_gap=False)
    described = _described(zip(*rows, strict=True))
    return wide(sheet, samples, sheet.text(0).tolist(), None, quantity, described)


def _mwtab(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    samples = _samples(sheet, "an mwTab file", "Samples", "Bin range(ppm)", "Metabolite_name")
    sheet.load([0, *samples], ("\\N",))
    factors = sheet.take_rows(int(sheet.is_in(0, "factors")[0]), samples) or [[""] * len(samples)]
    entries = {name: own.split("|") for name, own in zip(samples.values(), factors[0], strict=True)}
    for label, subject, name, own, more in sheet.above(range(5)):
        if label == "SUBJECT_SAMPLE_FACTORS" and name in entries:
            entries[name] += [
                *own.split("|"),
                *(each.replace("=", ":", 1) for each in more.split(";")),
            ]
            entries[name] += [f"subject:{subject}"] * (subject not in ("-", "", name))
    quantity = Quantity(only_quantity("An mwTab file", "data", wanted), zero_is_gap=False)
    described = _described(entries.values())
    return wide(sheet, samples, sheet.text(0).tolist(), None, quantity, described, may_repeat=True)


_GEO = BySignature(
    "line !series_matrix_table_begin",
    under("!series_matrix_table_begin"),
    "!S(eries|ample)_",
    "^!series_matrix_table_end",
)
_WORKBENCH = BySignature(
    "line MS_METABOLITE_DATA_START",
    under(f"{_MWTAB}START"),
    "#METABOLOMICS WORKBENCH",
    f"{_MWTAB}END",
)
FORMATS = (
    Format("geo", "a GEO series matrix", _GEO, _geo, False),
    Format("mwtab", "an mwTab file", _WORKBENCH, _mwtab, False),
)
