"""The tables in FragPipe's tmt-report folder, which TMT-Integrator writes.

Columns that describe a feature come first, and end with ReferenceIntensity. Abundances and ratios
have the same header, and are log2 unless that setting was turned off.
"""

import dataclasses

import numpy as np

from lpdjax._files.exports.shapes import DATE, Quantity, accession, only_quantity, wide
from lpdjax._files.exports.sheet import Fields, Sheet
from lpdjax._files.logs import LARGEST_LOG
from lpdjax._files.table import SampleTable

MARKS = ("reference intensity", "max pep prob")
_DESCRIPTIONS = (*MARKS, "Index", "NumberPSM", "Gene", "ProteinID", "Start", "End", "Length")
_LARGEST_RATIO = 3  # of a table's median: ratios centre on 1 or, as logs, on 0


def recognises(fields: Fields) -> bool:
    return fields.has("Index", "NumberPSM") and fields.has(*MARKS)


def read(sheet: Sheet, quantity: str | None) -> SampleTable:
    index, genes, proteins = (
        sheet.need("Index", "ProteinID"),
        sheet.find("Gene"),
        sheet.find("ProteinID"),
    )
    described = {*map(sheet.find, _DESCRIPTIONS), *sheet.matching(r"(Ref_?D?Int)[._].*")}
    others = [j for j, name in enumerate(sheet.names) if name and j not in described]
    columns = [j for j in others if j > (sheet.find(*MARKS) or 0)] or others
    sheet.load([index, genes, proteins, *columns], ("-inf", "-infinity"))
    samples = sheet.without_text({j: sheet.names[j] for j in columns})
    identifiers, names = [], []
    for own, gene, protein in zip(
        *(sheet.text(j).tolist() for j in (index, genes, proteins)), strict=True
    ):
        # In a table of genes the index is the gene, which a spreadsheet may have made a date.
        is_date = bool(protein and DATE.fullmatch(own))
        identifiers.append(protein if is_date else accession(own))
        names.append(own if is_date else "" if gene == own else gene)
    table = wide(sheet, samples, identifiers, names, Quantity("", zero_is_gap=False))
    seen = table.values[~np.isnan(table.values)]
    is_ratio = bool(seen.size and np.median(seen) < _LARGEST_RATIO)
    is_logged = not np.any(seen > LARGEST_LOG)
    if is_ratio:  # their logs lie on both sides of 0
        is_logged = bool(np.any(seen < 0) or np.median(seen) < 0.5)
    if not is_logged:
        table.values[table.values == 0] = np.nan
    name = only_quantity("This table", "TMT ratio" if is_ratio else "TMT abundance", quantity)
    sheet.remarks.append(f"The values are {'' if is_logged else 'not '}on the log2 scale.")
    return dataclasses.replace(table, quantity=name, is_logged=is_logged)
