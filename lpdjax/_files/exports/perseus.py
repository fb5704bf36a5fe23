"""A matrix that Perseus wrote.

Rows under the header begin with #!{...}. `Type` gives each column's kind: E for the main columns,
which are the samples, T for text, and N, M or C for the rest. `C:name` and `N:name` describe the
samples, with categories and with numbers.
"""

import dataclasses
import itertools
import re

import numpy as np

from lpdjax._files.exports import maxquant
from lpdjax._files.exports.format import BySignature, Format, filled_rows
from lpdjax._files.exports.shapes import Quantity, accession, run_names, wide
from lpdjax._files.exports.sheet import Sheet, spelt
from lpdjax._files.grid import Top
from lpdjax._files.logs import LARGEST_LOG
from lpdjax._files.names import RUN_ENDING
from lpdjax._files.notes import option
from lpdjax._files.table import SampleTable

_MARK = re.compile(r"#!\{([^}]*)\}(.*)", re.DOTALL)
_MAIN = "main columns"
_PREFIXES = (*maxquant.QUANTITIES, "iBAQ")
_GROUPS = ("Protein.Group", "PG.ProteinGroups", "Protein ID", "Accession", "Unique identifier")
_GENES = ("Gene names", "Gene name", "Genes", "PG.Genes", "Gene")


def _header_row(top: Top) -> int | None:
    pairs = itertools.pairwise(filled_rows(top))
    return next((header for header, row in pairs if any(map(_MARK.match, top[row]))), None)


def _read(sheet: Sheet, quantity: str | None, keep_contaminants: bool) -> SampleTable:
    everything = range(len(sheet.names))
    sheet.load(everything, ("-inf", "-infinity"))
    # The marks are in the first column, unless someone has moved it.
    first = next((j for j in everything if _MARK.match(sheet.text(j)[0])), 0)
    marks = [_MARK.match(cell) for cell in sheet.text(first).tolist()]
    found = [mark for mark in marks[: [*marks, None].index(None)] if mark]
    rows = {
        mark[1]: [*cells[:first], mark[2].strip(), *cells[first + 1 :]]
        for mark, cells in zip(found, sheet.take_rows(len(found), everything), strict=True)
    }
    types = rows.get("Type", [])
    if not (main := [j for j, kind in enumerate(types) if kind == "E"]):
        raise ValueError(
            "It is a Perseus matrix, but no row #!{Type} marks a column as E. In Perseus, make "
            "the samples its main columns, and export it again."
        )
    name, samples = _samples(sheet, main, quantity)
    proteins = sheet.find(*maxquant.IDENTIFIERS)
    if proteins is not None:
        maxquant.remove_flagged(sheet, proteins, keep_contaminants)
    identifiers = _identifiers(sheet, [j for j, kind in enumerate(types) if kind == "T"])
    genes = sheet.text(sheet.find(*_GENES)).tolist()
    genes = ["" if gene == own else gene for gene, own in zip(genes, identifiers, strict=True)]
    described = [(k[2:], [row[j] for j in samples]) for k, row in rows.items() if k[1:2] == ":"]
    table = wide(sheet, samples, identifiers, genes, Quantity(name, zero_is_gap=False), described)
    # MaxQuant's zeros become NaN only when Perseus takes the log.
    if name in _PREFIXES and np.any(table.values > LARGEST_LOG):
        table.values[table.values == 0] = np.nan
    typed = (a._replace(is_text=True) if f"C:{a.name}" in rows else a for a in table.annotations)
    return dataclasses.replace(table, annotations=tuple(typed))


def _samples(sheet: Sheet, main: list[int], wanted: str | None) -> tuple[str, dict[int, str]]:
    """The main columns, without a quantity's name if they all begin with it."""
    for quantity in _PREFIXES if wanted is None else (wanted,):
        found = sheet.matching(rf"{spelt(quantity)}[ ._](.+)")
        found = {position: found[position] for position in main if position in found}
        if len(found) == len(main) or (found and wanted):
            return quantity, found
    if wanted not in (None, _MAIN):
        raise ValueError(
            f"None of its main columns is named '{wanted} <sample>'. Leave out "
            f"{option('quantity')} to read them all."
        )
    names = [sheet.names[position] for position in main]
    names = run_names(names) if all(map(RUN_ENDING.search, names)) else names
    return _MAIN, dict(zip(main, names, strict=True))


def _identifiers(sheet: Sheet, texts: list[int]) -> list[str]:
    """From the column that tells the most rows apart. Accessions win unless they often repeat."""
    groups = sheet.find(*maxquant.IDENTIFIERS)
    known = [j for j in (groups, *map(sheet.find, _GROUPS)) if j is not None]
    counts = {j: len(set(sheet.text(j)) - {""}) for j in (*known, *texts)}
    if not any(counts.values()):
        raise ValueError(
            "It is a Perseus matrix with no column of text to name its rows. Keep one, such as "
            "Protein IDs, and export it again."
        )
    most = max(counts.values())
    position = next(j for j, count in counts.items() if count >= (0.9 if j in known else 1) * most)
    cells = sheet.text(position).tolist()
    return [accession(cell.partition(";")[0]) for cell in cells] if position == groups else cells


_SIGNS = BySignature("row #!{Type} under its header", _header_row)
FORMAT = Format("perseus", "a Perseus matrix", _SIGNS, _read)
