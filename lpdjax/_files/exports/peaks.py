"""Tables of a mass spectrometer's peaks, with a row for each: where each program puts the parts.

The programs number their peaks afresh each time, so an identifier has the mass and the retention
time too. The number alone would match another peak in the next export.
"""

import itertools
import re

import pandas as pd

from lpdjax._files.exports.format import ByColumns, BySignature, Format, filled_rows, moved
from lpdjax._files.exports.shapes import Quantity, only_quantity, run_names, wide
from lpdjax._files.exports.sheet import Fields, Sheet, spelt
from lpdjax._files.grid import GAPS, Top
from lpdjax._files.table import SampleTable

_MZMINE = ("Peak area", "Peak height")
_PROGENESIS = ("Normalised abundance", "Normalized abundance", "Raw abundance")
_MAF = re.compile(
    r"(?i)database.*|chemical.*|smiles|inchi.*|metabolite.*|mass.to.charge|fragmentation|charge"
    r"|modifications|retention.time|multiplicity|taxid|species|reliability|uri|search.engine.*"
    r"|smallmolecule.*|"
)


def _peaks(
    sheet: Sheet, samples: dict[int, str], name: int | None, *parts: int | None
) -> tuple[list[str], list[str]]:
    """Identifiers, from a label, a mass and a time; and the compounds' names, where known."""
    sheet.load([name, *parts, *samples])
    unknown = sheet.is_in(name, "unknown", *GAPS)
    identifiers = sheet.joined(dict(zip(parts, (None, 4, 2, None), strict=False)))
    return identifiers, sheet.text(name).mask(unknown, "").tolist()


def _mzmine_columns(fields: Fields, quantity: str) -> dict[int, str]:
    """'a.mzML Peak area' in the legacy layout, and 'datafile:a.mzML:area' in that of MZmine 3."""
    short = spelt(quantity.lower().removeprefix("peak "))
    newer = fields.matching(rf"datafile[:._](.+)[:._]{short}")
    return newer or fields.matching(rf"(.+)[ ._]peak[ ._]{short}")


def _mzmine(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    quantity, columns = sheet.quantity(wanted, _MZMINE, lambda name: _mzmine_columns(sheet, name))
    samples = dict(zip(columns, run_names(list(columns.values())), strict=True))
    parts = ("row ID", "id"), ("row m/z", "mz"), ("row retention time", "rt")
    names = _peaks(sheet, samples, None, *itertools.starmap(sheet.find, parts))
    return wide(sheet, samples, *names, Quantity.named(quantity))


def _msdial_row(top: Top) -> int | None:
    pattern = re.compile(r"(?i)\s*alignment.id\s*")
    return next((row for row, cells in enumerate(top) if any(map(pattern.fullmatch, cells))), None)


def _msdial(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    """The rows above the header have their labels in the last column before the samples."""
    rows = [row for row in sheet.above(range(len(sheet.names))) if sum(map(bool, row)) > 1]
    starts = {next(filter(None, row)).lower(): row for row in rows}
    label = [*map(bool, starts.get("class", [True]))].index(True)
    if label <= sheet.need("Alignment ID"):
        raise moved("an export of MS-DIAL", "the row Class does not show where its samples begin")
    summaries = {j for j, cell in enumerate(rows[-1]) if cell.lower() in ("average", "stdev")}
    samples = {j: n for j, n in enumerate(sheet.names) if n and j > label and j not in summaries}
    parts = ["Metabolite name"], ["Alignment ID"], ["Average Mz", "Quant mass"], ["Average Rt(min)"]
    names = _peaks(sheet, samples, *itertools.starmap(sheet.find, parts))
    described = [(row[label], [row[j] for j in samples]) for row in rows if row[label]]
    quantity = Quantity(only_quantity("MS-DIAL's table", "intensity", wanted))
    return wide(sheet, samples, *names, quantity, described)


def _names_blocks(cells: list[str]) -> bool:
    return any(cell.strip().capitalize() in _PROGENESIS for cell in cells)


def _progenesis_row(top: Top) -> int | None:
    """A row names each block of columns, the next their conditions, and the third the runs."""
    rows = [*itertools.dropwhile(lambda row: not _names_blocks(top[row]), filled_rows(top))]
    if rows and top[rows[0]].count("") > len(top[rows[0]]) / 2:
        return next((row for row in rows[1:] if all(map(str.strip, top[row][:2]))), None)
    return None


def _progenesis(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    # A label stands over the first of its columns.
    above = sheet.above(range(len(sheet.names)))
    rows = [*itertools.dropwhile(lambda row: not _names_blocks(row), above)]
    rows = rows[:1] + [row for row in rows[1:] if not row[0]]
    if not rows or any(rows[0][: (sheet.find("Compound", "Accession") or 0) + 1]):
        raise moved("an export of Progenesis", "its abundances do not follow its descriptions")
    blocks, *conditions = (
        pd.Series(row).replace("", None).ffill().fillna("").tolist() for row in rows
    )

    # Tags and identifications follow the last block with no label, so the first tells the runs.
    first = next(filter(None, blocks))
    runs = {
        name
        for name, block, *own in zip(sheet.names, blocks, *conditions, strict=True)
        if name and block == first and "Tags" not in own and not name.startswith("Accepted ")
    }

    def columns(quantity: str) -> dict[int, str]:
        found = [j for j, block in enumerate(blocks) if _british(block) == _british(quantity)]
        return {j: sheet.names[j] for j in found if sheet.names[j] in runs}

    quantity, samples = sheet.quantity(wanted, _PROGENESIS, columns)
    key, parts = sheet.find("Compound", "Accession") or 0, []
    if sheet.names[0] == "#":  # a table of peptide ions, in which accessions repeat
        key, parts = 0, [sheet.find("m/z"), sheet.find("Retention time (min)")]
    names = _peaks(sheet, samples, sheet.find("Accepted Description", "Sequence"), key, *parts)
    described = [("Condition", [row[j] for j in samples]) for row in conditions]
    return wide(sheet, samples, *names, Quantity.named(quantity), described)


def _british(name: str) -> str:
    return name.lower().replace("z", "s")


def _metabolights(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    samples = {j: name for j, name in enumerate(sheet.names) if not _MAF.fullmatch(name)}
    parts = "metabolite_identification", "mass_to_charge", "retention_time", "chemical_shift"
    identifiers, _ = _peaks(sheet, samples, None, *map(sheet.find, parts))
    samples = sheet.without_text(samples)
    quantity = Quantity(only_quantity("A MAF", "abundance", wanted), zero_is_gap=False)
    identifiers = [each or "unknown" for each in identifiers]
    return wide(sheet, samples, identifiers, None, quantity, may_repeat=True)


FORMATS = (
    Format(
        "msdial",
        "an export of MS-DIAL",
        BySignature("column Alignment ID", _msdial_row),
        _msdial,
        False,
    ),
    Format(
        "progenesis",
        "an export of Progenesis",
        BySignature("row with Raw abundance", _progenesis_row),
        _progenesis,
        False,
    ),
    Format(
        "metabolights",
        "a MetaboLights table",
        ByColumns(("metabolite identification",), lambda f: f.has("database_identifier")),
        _metabolights,
        False,
    ),
    Format(
        "mzmine",
        "an export of MZmine",
        ByColumns(
            ("row id", "row m z", "mz"), lambda f: any(_mzmine_columns(f, q) for q in _MZMINE)
        ),
        _mzmine,
    ),
)
