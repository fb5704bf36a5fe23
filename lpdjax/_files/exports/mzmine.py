"""MZmine's feature list as CSV: the legacy layout, which GNPS takes, and that of MZmine 3."""

import math

from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, run_names, wide
from lpdjax._files.exports.sheet import Fields, Sheet, spelt
from lpdjax._files.notes import option
from lpdjax._files.table import SampleTable

_IDENTIFIERS = ("row id", "row m z", "mz")
_QUANTITIES = ("Peak area", "Peak height")
# A feature's name, and each part's decimals. MZmine numbers its rows afresh each time, so the
# number alone would match another feature in the next export.
_PARTS = ((("row ID", "id"), 0), (("row m/z", "mz"), 4), (("row retention time", "rt"), 2))


def _columns(fields: Fields, quantity: str) -> dict[int, str]:
    """'a.mzML Peak area' in the legacy layout, and 'datafile:a.mzML:area' in the newer."""
    short = spelt(quantity.lower().removeprefix("peak "))
    return fields.matching(rf"datafile[:._](.+)[:._]{short}") or fields.matching(
        rf"(.+)[ ._]peak[ ._]{short}"
    )


def _recognises(fields: Fields) -> bool:
    return any(_columns(fields, quantity) for quantity in _QUANTITIES)


def _read(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    for quantity in _QUANTITIES if wanted is None else (wanted,):
        if columns := _columns(sheet, quantity):
            break
    else:
        raise ValueError(
            f"It has no columns named '<sample> {wanted or _QUANTITIES[0]}'. Export them from "
            f"MZmine, or choose another {option('quantity')}."
        )
    places = [(j, digits) for names, digits in _PARTS if (j := sheet.find(*names)) is not None]
    sheet.load([*(position for position, _ in places), *columns])
    parts = [
        [
            f"{value:.{digits}f}" if math.isfinite(value) else ""
            for value in sheet.numbers_or_gaps(j)
        ]
        for j, digits in places
    ]
    identifiers = ["_".join(filter(None, own)) for own in zip(*parts, strict=True)]
    samples = dict(zip(columns, run_names(list(columns.values())), strict=True))
    return wide(sheet, samples, identifiers, [""] * len(identifiers), Quantity.named(quantity))


FORMAT = Format("mzmine", "an export of MZmine", ByColumns(_IDENTIFIERS, _recognises), _read)
