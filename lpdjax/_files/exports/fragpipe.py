"""FragPipe's combined_protein.tsv. Its tables of TMT channels go on to `tmt`."""

import re

from lpdjax._base.wording import counted
from lpdjax._files.exports import tmt
from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, accession, wide
from lpdjax._files.exports.sheet import Fields, Sheet, spelt
from lpdjax._files.notes import option
from lpdjax._files.table import SampleTable

_IDENTIFIERS = ("protein id", "protein", *tmt.MARKS)
_KINDS = "max.?lfq|unique|total|razor"
_QUALIFIED = re.compile(rf"(.+?)([ ._])({_KINDS})([ ._].*)?", re.IGNORECASE)


def _recognises(fields: Fields) -> bool:
    own = fields.has("Entry Name", "Protein Probability") or (
        fields.has("Protein") and fields.has("Protein ID")
    )
    return bool(
        tmt.recognises(fields)
        or fields.matching(r"(.+)[ ._]max.?lfq[ ._]intensity")
        or (own and fields.matching(r"(.+)[ ._](intensity|spectral[ ._]count)"))
    )


def _read(sheet: Sheet, quantity: str | None, keep_contaminants: bool) -> SampleTable:
    if tmt.recognises(sheet):
        return tmt.read(sheet, quantity)
    if sheet.has("Peptide Sequence", "Modified Sequence", "Sequence", "Peptide"):
        raise ValueError("Its rows are peptides. Read FragPipe's combined_protein.tsv.")
    if quantity is None:
        quantity = "MaxLFQ Intensity"
        if not _samples(sheet, quantity):
            quantity = "Intensity"
            sheet.remarks.append("It has no MaxLFQ columns, so the plain Intensity was taken.")
    if not (samples := _samples(sheet, quantity)):
        raise ValueError(
            f"It has no columns named '<sample> {quantity}'. Read FragPipe's combined_protein.tsv, "
            f"or choose another {option('quantity')}."
        )
    proteins, plain = sheet.need("Protein", "Protein ID"), sheet.find("Protein ID")
    genes = sheet.find("Gene", "Gene Name", "Gene Names")
    sheet.load([proteins, plain, genes, *samples])
    if (decoys := sheet.text(proteins).str.startswith("rev_").to_numpy(bool)).any():
        sheet.remove(decoys, counted(int(decoys.sum()), "decoy"))
    if not keep_contaminants:
        rows = sheet.text(proteins).str.match(r"contam_|(sp\|)?Cont_").to_numpy(bool)
        sheet.remove(rows, counted(int(rows.sum()), "contaminant"))
    # A contaminant that is kept may have the accession of a protein that is wanted.
    identifiers = [
        own if own and "contam_" not in full else accession(full.partition(" ")[0])
        for full, own in zip(sheet.text(proteins).tolist(), sheet.text(plain).tolist(), strict=True)
    ]
    return wide(sheet, samples, identifiers, sheet.text(genes).tolist(), Quantity.named(quantity))


def _samples(sheet: Sheet, quantity: str) -> dict[int, str]:
    found = sheet.matching(rf"(.+)[ ._]{spelt(quantity)}")
    parts = {name: _QUALIFIED.fullmatch(name) for name in found.values()}

    def is_summary(name: str) -> bool:
        """As "Combined" is in "Combined Spectral Count", unless a sample has that name."""
        whole = sheet.has(f"{name} Intensity") and sheet.has(f"{name} MaxLFQ Intensity")
        return re.fullmatch(rf"(?i){_KINDS}|combined|summarized", name) is not None and not whole

    plain = {name for name, match in parts.items() if not (match or is_summary(name))}
    totalled = {match[1] for match in parts.values() if match and match[3].lower() == "total"}
    others = {
        match[1] for match in parts.values() if match and match[3].lower() in ("unique", "razor")
    }

    def is_sample(name: str) -> bool:
        """Not "A Unique" in "A Unique Intensity". A sample may still be called "A_total"."""
        if (match := parts[name]) is None:
            return name in plain
        if is_summary(match[1]):
            return False
        is_kind = match[2] == " " or (match[1] in plain and match[3][0].isupper())
        only_total = match[3].lower() == "total" and not re.search(rf"(?i){_KINDS}", match[4] or "")
        if only_total and match[1] not in others:  # as a kind, every sample would have one
            is_kind = is_kind and match[1] in plain and plain <= totalled
        return not is_kind

    return {position: name for position, name in found.items() if is_sample(name)}


FORMAT = Format("fragpipe", "an export of FragPipe", ByColumns(_IDENTIFIERS, _recognises), _read)
