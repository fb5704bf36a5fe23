"""MaxQuant's proteinGroups.txt."""

import re

import numpy as np

from lpdjax._base.wording import counted
from lpdjax._files.exports.shapes import accession, wide
from lpdjax._files.exports.sheet import Fields, Format, Sheet, spelt
from lpdjax._files.notes import note, option
from lpdjax._files.table import SampleTable

_IDENTIFIERS = ("protein ids", "majority protein ids")
_QUANTITIES = ("Reporter intensity corrected", "Reporter intensity", "LFQ intensity", "Intensity")
_MARKED = ("+", "'+", "=+", "true", "1")  # a spreadsheet may have had its way with the plus


def _recognises(fields: Fields) -> bool:
    return bool(fields.matching(r"((lfq.|reporter.)?intensity|ibaq)([ ._].*)?"))


def _read(sheet: Sheet, quantity: str | None, keep_contaminants: bool) -> SampleTable:
    quantity, samples = _samples(sheet, quantity)
    proteins = sheet.need(*_IDENTIFIERS)
    genes, headers = sheet.find("Gene names"), sheet.find("Fasta headers")
    decoy = sheet.find("Reverse", "Decoy")
    contaminant = sheet.find("Potential contaminant", "Contaminant")
    site = sheet.find("Only identified by site")
    sheet.load([proteins, genes, headers, decoy, contaminant, site, *samples])
    if decoy is None:
        note("It has no column of decoys (Reverse or Decoy). Only those named REV__ are removed.")

    def remove(noun: str, flag: int | None, prefix: str | None) -> None:
        rows = sheet.is_in(flag, *_MARKED)
        if prefix is not None:
            rows = rows | sheet.text(proteins).str.match(prefix).to_numpy(bool)
        one, _, rest = noun.partition(" ")
        sheet.remove(rows, f"{counted(int(np.sum(rows)), one)} {rest}".rstrip())

    remove("decoy", decoy, "REV__")
    if not keep_contaminants:
        remove("contaminant", contaminant, r"CON__|(sp\||tr\|)?Cont_")
    remove("group only identified by site", site, None)
    # A protein leads one group at most, and the rest of its group varies between searches.
    leading = [accession(group.partition(";")[0]) for group in sheet.text(proteins).tolist()]
    names = [
        gene or ";".join(re.findall(r"\bGN=([^\s;]+)", header)[:1])
        for gene, header in zip(
            sheet.text(genes).tolist(), sheet.text(headers).tolist(), strict=True
        )
    ]
    return wide(sheet, samples, leading, names, quantity)


def _samples(sheet: Sheet, wanted: str | None) -> tuple[str, dict[int, str]]:
    for quantity in _QUANTITIES if wanted is None else (wanted,):
        found = sheet.matching(rf"{spelt(quantity)}[ ._](.+)")
        if quantity.lower().startswith("reporter"):
            found = {j: name for j, name in found.items() if name[0].isdigit()}
            # With experiments, a channel's number alone is its total over them.
            found = {j: name for j, name in found.items() if not name.isdigit()} or found
        elif found and _is_silac(sheet):
            channels = {j: n for j, n in found.items() if re.fullmatch(r"[LMH]([ ._].+)?", n)}
            found = {j: name for j, name in channels.items() if len(name) > 1} or channels
            sheet.remarks = ["The labelling is SILAC, so each channel is a sample."]
        elif sheet.matching(r"(reporter)[ ._]intensity[ ._].*") and found:
            note(f"The labelling is isobaric (TMT), so {quantity} is a total over the channels.")
        if quantity.lower() == "ibaq":
            found = {j: name for j, name in found.items() if name.lower() != "peptides"}
        if found:
            return quantity, found
    raise ValueError(
        f"It has no columns named '{wanted or 'Intensity'} <sample>'. "
        + (
            f"Try {option('quantity', 'LFQ intensity')}."
            if wanted
            else "Name each experiment in MaxQuant."
        )
    )


def _is_silac(sheet: Sheet) -> bool:
    if sheet.matching(r"(ratio)[ ._][HM][/._][LM].*"):
        return True
    # Without ratios: an experiment's total stands beside its light and heavy parts.
    return any(
        sheet.has(f"Intensity H {name}") and sheet.has(f"Intensity {name}")
        for name in sheet.matching(r"intensity[ ._]L[ ._](.+)").values()
    )


FORMAT = Format("maxquant", "MaxQuant", _IDENTIFIERS, _recognises, _read)
