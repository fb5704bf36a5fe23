"""Files that are known and not read. Each has a name, its signs, and the file to use instead."""

from lpdjax._files.exports.format import ByColumns, BySignature, first_cells
from lpdjax._files.exports.sheet import Fields
from lpdjax._files.grid import Top
from lpdjax._files.names import folded


def _mztab_row(top: Top) -> int | None:
    starts = ([cell.strip() for cell in cells[:2]] for cells in top)
    return next((row for row, own in enumerate(starts) if own == ["MTD", "mzTab-version"]), None)


def _olink_row(top: Top) -> int | None:
    first = [folded(cell).replace(" ", "") for cell in first_cells(top)]
    return first.index("olinkid") if {"assay", "olinkid"} <= set(first) else None


def _has_peptides(fields: Fields) -> bool:
    return fields.has("Sequence") and fields.has("Proteins")


def _has_sites(fields: Fields) -> bool:
    return fields.has("Localization prob") and fields.has("Proteins", "Leading proteins")


_PROTEINS = "Read proteinGroups.txt, from the same folder."
FILES: list[tuple[str, ByColumns | BySignature, str]] = [
    (
        "an mzTab file",
        BySignature("", _mztab_row),
        "Read the table that its program writes, such as MaxQuant's proteinGroups.txt, DIA-NN's "
        "report.pg_matrix.tsv or MZmine's CSV.",
    ),
    (
        "MaxQuant's table of modification sites",
        ByColumns(("positions within proteins",), _has_sites),
        f"{_PROTEINS} For the sites, expand the table in Perseus, and read its matrix.",
    ),
    (
        "one of MaxQuant's tables of peptides",
        ByColumns(("leading razor protein", "protein group ids"), _has_peptides),
        _PROTEINS,
    ),
    (
        "Olink's wide NPX table",
        BySignature("", _olink_row),
        "Export the long format from NPX Signature, with the columns SampleID, OlinkID and NPX.",
    ),
]
