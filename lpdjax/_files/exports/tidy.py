"""Any long table whose headings name its parts, such as a report of Skyline's."""

import re

import pandas as pd

from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, long
from lpdjax._files.exports.sheet import Fields, Sheet
from lpdjax._files.table import SampleTable

# Each in order of preference.
_SAMPLES = (
    *("sample", "sample id", "sample name", "replicate name", "run", "file name", "usubjid"),
    *("subject", "subject id", "patient", "patient id", "replicate", "id"),
)
_FEATURES = (
    *("feature", "peptide modified sequence", "peptide", "peptide sequence", "molecule"),
    *("molecule name", "component name", "analyte", "metabolite", "compound", "lipid", "assay"),
    *("paramcd", "marker", "biomarker", "variable", "protein", "protein name", "gene"),
)
_INTENSITIES = ("Area", "Total Area", "Peak Area", "Normalized Area", "Intensity", "Abundance")
_VALUES = ("value", *_INTENSITIES, "Concentration", "Expression", "AVAL")
# These tell apart the rows of a feature that has several.
_PARTS = (
    *("Isotope Label Type", "Precursor Adduct", "Precursor Charge", "Fragment Ion"),
    *("Product Charge", "Precursor Mz", "Product Mz"),
)


def _recognises(fields: Fields) -> bool:
    return fields.has(*_FEATURES) and fields.has(*_VALUES)


def _read(sheet: Sheet, wanted: str | None, _keep_contaminants: bool) -> SampleTable:
    sample, feature = sheet.need(*_SAMPLES), sheet.need(*_FEATURES)
    value = sheet.need(*(_VALUES if wanted is None else (wanted,)))
    parts = [j for j in map(sheet.find, _PARTS) if j is not None]
    sheet.asked = [j for j in range(len(sheet.names)) if j not in (sample, feature, value, *parts)]
    sheet.load([sample, feature, value, *parts])
    samples, names = sheet.text(sample), sheet.text(feature)
    for j in parts:
        rows = pd.DataFrame({"sample": samples, "name": names, "value": sheet.text(value)})
        rows = rows.drop_duplicates()
        several = names.isin(rows["name"][rows.duplicated(["sample", "name"])])
        varies = sheet.text(j).groupby(names).transform("nunique") > 1
        names = names.mask(several & varies & (names != ""), names + " " + sheet.text(j))
    quantity = Quantity.named(sheet.names[value])
    if not re.search("(?i)area|intensity|abundance|height", quantity.name):
        quantity = quantity._replace(zero_is_gap=False)
    sheet.remarks.append(
        f"The samples are named by {sheet.names[sample]!r}, and the features by "
        f"{sheet.names[feature]!r}."
    )
    return long(sheet, samples, names, sheet.text(None), value, quantity)


FORMAT = Format("long", "a long table", ByColumns(_SAMPLES, _recognises), _read, False)
