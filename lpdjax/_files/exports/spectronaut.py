"""Spectronaut's reports: a pivot with a column for each run, or a row for each precursor."""

import re

import pandas as pd

from lpdjax._base.wording import counted
from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, long, run_names, runs_of, wide
from lpdjax._files.exports.sheet import Fields, Sheet, spelt
from lpdjax._files.table import SampleTable

_IDENTIFIERS = ("pg protein groups", "pg protein accessions", "pg uni prot ids")
_QUANTITIES = ("PG.Quantity", "PG.Log2Quantity", "PG.MS2Quantity", "PG.MS1Quantity")
_RUNS = ("R.FileName", "R.Raw File Name", "R.Label")
_GAPS = ("Filtered",)


def _recognises(fields: Fields) -> bool:
    return fields.has(*_RUNS) or bool(fields.matching(r"(.+)[._](PG|PEP|EG|FG)[._].*Quantity.*"))


def _read(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    proteins, genes = sheet.need(*_IDENTIFIERS), sheet.find("PG.Genes")
    run, decoy = sheet.find(*_RUNS), sheet.find("EG.IsDecoy")
    imputed = sheet.find("EG.IsImputed")
    for quantity in map(Quantity.named, _QUANTITIES if wanted is None else (wanted,)):
        if run is not None and (values := sheet.find(quantity.name)) is not None:
            sheet.load([proteins, genes, run, decoy, imputed, values], _GAPS)
            if (rows := sheet.is_in(decoy, "true", "1")).any():
                sheet.remove(rows, counted(int(rows.sum()), "decoy row"))
            samples = runs_of(sheet.text(run))
            identifiers, guessed = sheet.text(proteins), sheet.is_in(imputed, "true", "1")
            return long(sheet, samples, identifiers, sheet.text(genes), values, quantity, guessed)
        if found := sheet.matching(rf"(.+)[ ._]{spelt(quantity.name)}"):
            marks = sheet.matching(rf"(.+)[ ._]{spelt('EG.IsImputed')}")
            sheet.load([proteins, genes, *found, *marks], _GAPS)
            if count := sum(int(sheet.is_in(j, "true", "1").sum()) for j in marks):
                sheet.remarks.append(
                    f"It marks {counted(count, 'precursor value')} as imputed, and their proteins' "
                    "values are kept. To have gaps there, export it again without imputing."
                )
            return _pivot(sheet, found, proteins, genes, quantity)
    raise ValueError(
        f"It has no column of {wanted or 'PG.Quantity'}, and the quantities of precursors are not "
        "summed here. Add PG.Quantity to the report in Spectronaut, and export it again."
    )


def _pivot(
    sheet: Sheet, columns: dict[int, str], proteins: int, genes: int | None, quantity: Quantity
) -> SampleTable:
    # "[3] " numbers a run, and R makes "X.3.." of it.
    bare = [re.sub(r"^(\[\d+\][ _]?|X\.\d+\.\.)", "", name) for name in columns.values()]
    runs = bare if len(set(bare)) == len(bare) else list(columns.values())
    if "_" in sheet.names[proteins]:  # Parquet has no dots in its names
        runs = [re.sub(r"_(raw|d|htrms|wiff|mzML)$", r".\1", name) for name in runs]
    samples = dict(zip(columns, run_names(runs), strict=True))
    identifiers = sheet.text(proteins)
    if not identifiers.is_unique:
        # A pivot of peptides repeats its protein's quantity on each of their rows.
        values = pd.DataFrame(sheet.numbers(columns).T).assign(protein=identifiers)
        repeats = values.duplicated().to_numpy(bool)
        sheet.remove(
            repeats, f"{counted(int(repeats.sum()), 'row')} that repeat a protein's values"
        )
    names = sheet.text(proteins).tolist()
    return wide(sheet, samples, names, sheet.text(genes).tolist(), quantity)


FORMAT = Format(
    "spectronaut", "an export of Spectronaut", ByColumns(_IDENTIFIERS, _recognises), _read
)
