"""DIA-NN's report.pg_matrix.tsv, and its main report, which has a row for each precursor."""

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, long, only_quantity, run_names, runs_of, wide
from lpdjax._files.exports.sheet import Fields, Sheet
from lpdjax._files.names import RUN_ENDING
from lpdjax._files.notes import note
from lpdjax._files.table import SampleTable

_ANNOTATIONS = (
    *("Protein.Group", "Protein.Ids", "Protein.Names", "Genes", "First.Protein.Description"),
    *("N.Sequences", "N.Proteotypic.Sequences"),
)
# Those with which DIA-NN makes its own matrix of proteins.
_FILTERS = {"Q.Value": 0.01, "Global.Q.Value": 0.01, "Global.PG.Q.Value": 0.01, "PG.Q.Value": 0.05}
# After match-between-runs, its README puts these in the global ones' place. Otherwise they are 0.
_LIBRARY = {"Lib.Q.Value": "Global.Q.Value", "Lib.PG.Q.Value": "Global.PG.Q.Value"}


def _is_long(fields: Fields) -> bool:
    return fields.has("Run", "File.Name")


def _recognises(fields: Fields) -> bool:
    if _is_long(fields):
        return fields.has("PG.MaxLFQ", "PG.Quantity", "Precursor.Id")
    return fields.has(*_ANNOTATIONS[1:]) or any(map(RUN_ENDING.search, fields.names))


def _read(sheet: Sheet, quantity: str | None, _keep_contaminants: bool) -> SampleTable:
    if _is_long(sheet):
        return _report(sheet, quantity or "PG.MaxLFQ")
    if sheet.has("Precursor.Id"):
        raise ValueError("Its rows are precursors. Read DIA-NN's report.pg_matrix.tsv.")
    only_quantity("A DIA-NN matrix", "PG.MaxLFQ", quantity)
    known = {sheet.find(name) for name in _ANNOTATIONS}
    # R calls its column of row names X, and pandas "Unnamed: 0".
    known |= set(sheet.matching(r"(|X|\.\.\.1|Unnamed: 0)")) & {0} | set(sheet.matching("()"))
    columns = [position for position in range(len(sheet.names)) if position not in known]
    runs = [j for j in columns if RUN_ENDING.search(sheet.names[j]) or "\\" in sheet.names[j]]
    if runs and (others := [sheet.names[j] for j in columns if j not in runs]):
        note(f"Left out {listing(others)}, which are not runs.")
    columns = runs or columns
    proteins, genes = sheet.need("Protein.Group"), sheet.find("Genes")
    sheet.load([proteins, genes, *columns])
    samples = dict(zip(columns, run_names([sheet.names[j] for j in columns]), strict=True))
    # The genes are not in the accessions' order, so the name has all of both.
    identifiers = sheet.text(proteins).tolist()
    return wide(sheet, samples, identifiers, sheet.text(genes).tolist(), Quantity("PG.MaxLFQ"))


def _report(sheet: Sheet, quantity: str) -> SampleTable:
    values, proteins = sheet.need(quantity), sheet.need("Protein.Group")
    run, file, number = sheet.find("Run"), sheet.find("File.Name"), sheet.find("Run.Index")
    genes, decoy = sheet.find("Genes"), sheet.find("Decoy")
    scores = {name: j for name in (*_FILTERS, *_LIBRARY) if (j := sheet.find(name)) is not None}
    sheet.load([values, proteins, run, file, number, genes, decoy, *scores.values()])
    if decoy is not None:
        rows = sheet.is_in(decoy, "1", "true")
        sheet.remove(rows, counted(int(rows.sum()), "decoy row"))
    if scores:
        _filter(sheet, dict(zip(scores, sheet.numbers(scores.values()), strict=True)))
    if (rows := sheet.is_in(proteins, "")).any():
        sheet.remove(rows, f"{counted(int(rows.sum()), 'row')} with no protein")
    samples = _runs(sheet, run, file, number)
    return long(
        sheet, samples, sheet.text(proteins), sheet.text(genes), values, Quantity.named(quantity)
    )


def _filter(sheet: Sheet, scores: dict[str, np.ndarray]) -> None:
    cutoffs = dict(_FILTERS)
    for own, replaced in _LIBRARY.items():
        if own in scores and np.any(scores[own] > 0):
            cutoffs[own] = cutoffs.pop(replaced)
    # The slack is for q-values that were stored as float32.
    if cutoffs := {name: cutoff for name, cutoff in cutoffs.items() if name in scores}:
        rows = np.any([scores[n] > cutoff * (1 + 1e-6) for n, cutoff in cutoffs.items()], axis=0)
        said = ", ".join(f"{name} <= {cutoff}" for name, cutoff in cutoffs.items())
        sheet.remove(rows, f"{counted(int(rows.sum()), 'row')} outside the filters ({said})")


def _runs(sheet: Sheet, run: int | None, file: int | None, number: int | None) -> "pd.Series[str]":
    """Each row's sample. Two runs of one name differ in their path or their number."""
    runs, other = sheet.text(run), sheet.text(number if file is None else file)
    pairs = pd.DataFrame({"run": runs, "other": other}).drop_duplicates()
    if run is not None and pairs["run"].is_unique:
        return runs
    if file is not None:
        return runs_of(other)
    shared = pairs["run"][pairs["run"].duplicated()].unique().tolist()
    note(f"Several runs are named {listing(shared)}. They are kept apart, with their numbers.")
    return runs.mask(runs.isin(shared), runs + " (" + other + ")")


FORMAT = Format("diann", "an export of DIA-NN", ByColumns(("protein group",), _recognises), _read)
