"""FragPipe's combined_protein.tsv. Its tables of TMT channels go on to `tmt`."""

import re

from lpdjax._base.wording import counted
from lpdjax._files.exports import tmt
from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, accession, wide
from lpdjax._files.exports.sheet import Fields, Sheet, spelt
from lpdjax._files.table import SampleTable

_IDENTIFIERS = ("protein id", "protein", *tmt.MARKS)
_QUANTITIES = ("MaxLFQ Intensity", "Intensity", "Razor Intensity")


def _recognises(fields: Fields) -> bool:
    own = fields.has("Entry Name", "Protein Probability") or (
        fields.has("Protein") and fields.has("Protein ID")
    )
    return bool(
        tmt.recognises(fields)
        or fields.matching(r"(.+)[ ._]max.?lfq[ ._]intensity")
        or (own and fields.matching(r"(.+)[ ._](intensity|spectral[ ._]count)"))
    )


def _read(sheet: Sheet, wanted: str | None, keep_contaminants: bool) -> SampleTable:
    if tmt.recognises(sheet):
        return tmt.read(sheet, wanted)
    if sheet.has("Peptide Sequence", "Modified Sequence", "Sequence", "Peptide"):
        raise ValueError("Its rows are peptides. Read FragPipe's combined_protein.tsv.")
    quantity, samples = sheet.quantity(wanted, _QUANTITIES, lambda name: _samples(sheet, name))
    if wanted is None and quantity != _QUANTITIES[0]:
        sheet.remarks.append(f"It has no MaxLFQ columns, so {quantity} was taken.")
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
    """Not "A Unique" in "A Unique Intensity". A sample may still be "Total" or "A_Total"."""
    found, parts = sheet.matching(rf"(.+)[ ._]{spelt(quantity)}"), {}
    for position, name in found.items():
        gap = re.escape(sheet.names[position][len(name)])  # a kind is set off as the quantity is
        kinds = rf"(?i)(?:^|{gap})(max.?lfq|unique|razor|total)(?={gap}|$)"
        stem, *rest = re.split(kinds, name)
        # In snake case, "a_unique_2" is a sample.
        parts[position] = (name, "") if any(rest[1::2]) else (stem, "".join(rest).lower())
    plain, totalled = ({s for s, own in parts.values() if own == kind} for kind in ("", "total"))
    summaries = {s for s in plain | totalled if s.lower() in ("combined", "summarized")}
    summaries = {stem for stem in summaries if not sheet.has(f"{stem} Intensity")}
    # As a kind, Total stands beside Unique or Razor, or else every sample has one.
    qualified = {stem for stem, kind in parts.values() if re.search("unique|razor", kind)}
    qualified |= plain if plain - summaries <= totalled else set()
    return {
        position: found[position]
        for position, (stem, kind) in parts.items()
        if stem not in summaries and (not kind or (kind == "total" and stem not in qualified))
    }


FORMAT = Format("fragpipe", "an export of FragPipe", ByColumns(_IDENTIFIERS, _recognises), _read)
