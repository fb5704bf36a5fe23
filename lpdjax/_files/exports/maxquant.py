"""MaxQuant's proteinGroups.txt."""

import re

import numpy as np

from lpdjax._base.wording import counted
from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, accession, wide
from lpdjax._files.exports.sheet import Fields, Sheet, spelt
from lpdjax._files.notes import note
from lpdjax._files.table import SampleTable

IDENTIFIERS = ("protein ids", "majority protein ids")
QUANTITIES = ("Reporter intensity corrected", "Reporter intensity", "LFQ intensity", "Intensity")
_INTENSITY = re.compile(r"(?i)(lfq.|reporter.)?intensity(.corrected)?|ibaq")
# Columns such as "Ratio H/L count A" begin as the ratio's own do.
_OF_A_RATIO = re.compile(r"(normalized|variability|count|iso.count|type)([ ._].*)?")
_DECOY, _SITE = ("Reverse", "Decoy"), ("Only identified by site",)
_CONTAMINANT = ("Potential contaminant", "Contaminant")
_MARKED = ("+", "'+", "=+", "true", "1")  # a spreadsheet may have had its way with the plus


def _recognises(fields: Fields) -> bool:
    return bool(fields.matching(r"((lfq.|reporter.)?intensity|ibaq|ratio.[HM].[LM])([ ._].*)?"))


def _read(sheet: Sheet, wanted: str | None, keep_contaminants: bool) -> SampleTable:
    quantity, samples = sheet.quantity(wanted, QUANTITIES, lambda name: _samples(sheet, name))
    proteins, majority = sheet.need(*IDENTIFIERS), sheet.need(*reversed(IDENTIFIERS))
    genes, headers = sheet.find("Gene names"), sheet.find("Fasta headers")
    flags = [sheet.find(*names) for names in (_DECOY, _CONTAMINANT, _SITE)]
    sheet.load([proteins, majority, genes, headers, *flags, *samples])
    if not sheet.has(*_DECOY):
        note("It has no column of decoys (Reverse or Decoy). Only those named REV__ are removed.")
    remove_flagged(sheet, proteins, keep_contaminants)
    # A protein leads one group at most, and the rest of its group varies between searches.
    listed = sheet.text(proteins)
    if listed.str.contains("[A-Za-z]").any():  # so a list of numbers is the end of a long cell
        listed = listed.mask(listed.str.fullmatch(r"\d*(;\d*)+"), "")
    leading = [accession(group.partition(";")[0]) for group in listed.tolist()]
    groups = [";".join(map(accession, own.split(";"))) for own in sheet.text(majority).tolist()]
    names = [
        gene or ";".join(re.findall(r"\bGN=([^\s;]+)", header)[:1])
        for gene, header in zip(
            sheet.text(genes).tolist(), sheet.text(headers).tolist(), strict=True
        )
    ]
    kind = Quantity.named(quantity)
    is_intensity = _INTENSITY.fullmatch(quantity) is not None
    return wide(sheet, samples, leading, names, kind, groups=groups, writes_zeros=is_intensity)


def remove_flagged(sheet: Sheet, proteins: int, keep_contaminants: bool) -> None:
    def remove(noun: str, flag: tuple[str, ...], prefix: str | None) -> None:
        rows = sheet.is_in(sheet.find(*flag), *_MARKED)
        if prefix is not None:
            rows = rows | sheet.text(proteins).str.match(prefix).to_numpy(bool)
        one, _, rest = noun.partition(" ")
        sheet.remove(rows, f"{counted(int(np.sum(rows)), one)} {rest}".rstrip())

    remove("decoy", _DECOY, "REV__")
    if not keep_contaminants:
        remove("contaminant", _CONTAMINANT, r"CON__|(sp\||tr\|)?Cont_")
    remove("group only identified by site", _SITE, None)


def _samples(sheet: Sheet, quantity: str) -> dict[int, str]:
    found = sheet.matching(rf"{spelt(quantity)}[ ._](.+?)(?: \[%\])?")
    found = {j: n for j, n in found.items() if n != "[%]" and j != sheet.find("iBAQ peptides")}
    if quantity.lower().startswith("reporter"):
        found = {j: name for j, name in found.items() if name[0].isdigit()}
        # With experiments, a channel's number alone is its total over them.
        return {j: name for j, name in found.items() if not name.isdigit()} or found
    if quantity.lower().startswith("ratio"):
        return {j: name for j, name in found.items() if not _OF_A_RATIO.fullmatch(name)}
    return _channels(sheet, quantity, found) if found and _INTENSITY.fullmatch(quantity) else found


def _channels(sheet: Sheet, quantity: str, found: dict[int, str]) -> dict[int, str]:
    """The columns of intensities, without the totals that labelling adds."""
    if _is_silac(sheet):
        channels = {j: n for j, n in found.items() if re.fullmatch(r"[LMH]([ ._].+)?", n)}
        sheet.remarks = ["The labelling is SILAC, so each channel is a sample."]
        return {j: name for j, name in channels.items() if len(name) > 1} or channels
    if sheet.matching(r"(reporter)[ ._]intensity[ ._].*"):
        note(f"The labelling is isobaric (TMT), so {quantity} is a total over the channels.")
    return found


def _is_silac(sheet: Sheet) -> bool:
    if sheet.matching(r"(ratio)[ ._][HM][/._][LM].*"):
        return True
    # Without ratios: an experiment's total stands beside its light and heavy parts.
    return any(
        sheet.has(f"Intensity H {name}") and sheet.has(f"Intensity {name}")
        for name in sheet.matching(r"intensity[ ._]L[ ._](.+)").values()
    )


FORMAT = Format("maxquant", "an export of MaxQuant", ByColumns(IDENTIFIERS, _recognises), _read)
