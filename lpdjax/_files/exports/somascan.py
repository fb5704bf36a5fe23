"""SomaScan's ADAT.

After ^TABLE_BEGIN, the rows above the measurements describe the reagents, and the columns to their
left describe the samples. One column between the two holds the names of those rows.
"""

import dataclasses
import itertools
from collections import Counter

import numpy as np

from lpdjax._base.wording import counted
from lpdjax._files.exports.format import BySignature, Format, moved, under
from lpdjax._files.exports.shapes import Quantity, only_quantity, sample_table
from lpdjax._files.exports.sheet import Fields, Sheet
from lpdjax._files.names import Header
from lpdjax._files.table import SampleTable

_CONTROLS = ("calibrator", "qc", "buffer", "blank")
_LAYOUT = "^TABLE_BEGIN is not followed by each column's SeqId and then by the samples"


def _read(sheet: Sheet, quantity: str | None, _keep_contaminants: bool) -> SampleTable:
    name = only_quantity("An ADAT", "RFU", quantity)
    label, *columns = [position for position, own in enumerate(sheet.names) if own] or [0]
    everything = range(max(columns, default=label) + 1)
    sheet.load(everything)
    if (n_described := [*sheet.text(label).tolist(), ""].index("")) == sheet.n_rows:
        raise moved("an ADAT", _LAYOUT)
    *described, header = sheet.take_rows(n_described + 1, everything)
    reagents = {row[label]: [row[j] for j in columns] for row in (sheet.names, *described)}
    fields = Fields(Header(header[:label]))
    if not (columns and label and all(reagents.get("SeqId", [""]))):
        raise moved("an ADAT", _LAYOUT)
    kind = fields.find("SampleType")
    rows = sheet.is_in(kind, *_CONTROLS)
    sheet.remove(rows, counted(int(rows.sum()), "control sample"))

    blank = [""] * len(columns)
    pairs = zip(reagents.get("EntrezGeneSymbol", blank), reagents.get("Target", blank), strict=True)
    genes = [symbol or target for symbol, target in pairs]
    # What follows an underscore is a version, which changes between the assay's releases.
    identifiers = [own.partition("_")[0] for own in reagents["SeqId"]]
    samples, values = _samples(sheet, fields), sheet.numbers(columns).T
    table = sample_table(values, samples, identifiers, genes, Quantity(name), transposed=False)
    for noun, checks in (
        ("sample", sheet.text(fields.find("RowCheck")).tolist()),
        ("feature", reagents.get("ColCheck", [])),
    ):
        if count := sum(check.upper() in ("FLAG", "FAIL") for check in checks):
            sheet.remarks.append(f"Kept {counted(count, noun)} that its checks flag.")
    own = [(fields.names[j], sheet.text(j).tolist()) for j in range(label)]
    controls = ~np.isin(reagents.get("Type", blank), ("Protein", "Deprecated", ""))
    table = dataclasses.replace(table, contaminants=[*itertools.compress(table.features, controls)])
    return sheet.annotated(
        table, [(n, cells) for n, cells in own if any(cells) and cells != samples]
    )


def _samples(sheet: Sheet, fields: Fields) -> list[str]:
    """By SampleId. A sample that was run twice is named with its well too."""
    names = sheet.text(fields.need("SampleId", "SampleUniqueID", "SampleName")).tolist()
    plates, wells = (sheet.text(fields.find(name)) for name in ("PlateId", "PlatePosition"))
    places = (plates + " " + wells).str.strip().tolist()
    if len(set(places)) < len(places):
        places = [f"row {row}" for row in sheet.reader.body.rows]
    counts = Counter(names)
    if repeats := sum(count > 1 for name, count in counts.items() if name):
        sheet.remarks.append(
            f"The repeats of {counted(repeats, 'sample')} are not averaged: each is a sample of "
            "its own, named with its plate and well."
        )
    return [
        name if name and counts[name] == 1 else f"{name} ({place})".strip()
        for name, place in zip(names, places, strict=True)
    ]


_SIGNS = BySignature("line ^TABLE_BEGIN", under(r"\^TABLE_BEGIN"), r"\^HEADER")
FORMAT = Format("somascan", "a SomaScan ADAT", _SIGNS, _read)
