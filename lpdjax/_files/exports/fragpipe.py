"""FragPipe's combined_protein.tsv."""

import re

import numpy as np

from lpdjax._base.wording import counted
from lpdjax._files.exports.shapes import accession, wide
from lpdjax._files.exports.sheet import Fields, Format, Sheet, spelt
from lpdjax._files.notes import option
from lpdjax._files.table import SampleTable

_IDENTIFIERS = ("protein id", "protein")
_KINDS = ("max.?lfq", "unique", "total", "razor")


def _recognises(fields: Fields) -> bool:
    own = fields.has("Entry Name", "Protein Probability") or (
        fields.has("Protein") and fields.has("Protein ID")
    )
    return bool(
        fields.matching(r"(.+)[ ._]max.?lfq[ ._]intensity")
        or (own and fields.matching(r"(.+)[ ._](intensity|spectral[ ._]count)"))
    )


def _read(sheet: Sheet, quantity: str | None, keep_contaminants: bool) -> SampleTable:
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
    table = wide(sheet, samples, identifiers, sheet.text(genes).tolist(), quantity)
    if "count" in quantity.lower():
        table.values[np.isnan(table.values)] = 0  # a count of 0 is a measurement
    return table


def _samples(sheet: Sheet, quantity: str) -> dict[int, str]:
    found = sheet.matching(rf"(.+)[ ._]{spelt(quantity)}")
    names = set(found.values())

    def is_sample(name: str) -> bool:
        """Not "A Unique" in "A Unique Intensity". A sample may still be called "A_total"."""
        match = re.fullmatch(rf"(.+?)([ ._])({'|'.join(_KINDS)})([ ._].*)?", name, re.IGNORECASE)
        if match:
            return not (match[2] == " " or (match[1] in names and match[3][0].isupper()))
        return name.lower() not in (*_KINDS, "maxlfq", "combined", "summarized")

    return {position: name for position, name in found.items() if is_sample(name)}


FORMAT = Format("fragpipe", "FragPipe", _IDENTIFIERS, _recognises, _read)
