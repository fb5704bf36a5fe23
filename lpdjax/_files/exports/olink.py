"""Olink's NPX file, with a row for each assay of each sample."""

import contextlib
import re

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted
from lpdjax._files.exports.bridges import run_of_each_row
from lpdjax._files.exports.format import ByColumns, Format
from lpdjax._files.exports.shapes import Quantity, long
from lpdjax._files.exports.sheet import Fields, Sheet
from lpdjax._files.table import SampleTable

_CONTROL_NAME = r"(?i)(control[ _]sample|(neg(ative)?|plate|sample)[ _](control|ctrl))"
_CONTROL_ASSAY = r"(?i)(inc(ubation)?|ext(ension)?|amp(lification)?|det(ection)?)[ _](control|ctrl)"
_CONTROL_TYPES = ("sample_control", "plate_control", "negative_control")


def _recognises(fields: Fields) -> bool:
    return fields.has("SampleID") and fields.has("NPX", "PCNormalizedNPX", "Quantified_value")


def _read(sheet: Sheet, quantity: str | None, _keep_contaminants: bool) -> SampleTable:
    quantity = quantity or "NPX"
    values, samples, assays = sheet.need(quantity), sheet.need("SampleID"), sheet.need("OlinkID")
    names, plates, wells = sheet.find("Assay"), sheet.find("PlateID"), sheet.find("Index", "WellID")
    sample_type, assay_type = sheet.find("SampleType"), sheet.find("AssayType")
    checks = [sheet.find("SampleQC", "QC_Warning"), sheet.find("AssayQC", "Assay_Warning")]
    limit = sheet.find("LOD", "Max LOD", "Plate LOD") if quantity.upper() == "NPX" else None
    sheet.load(
        [values, samples, assays, names, plates, wells, sample_type, assay_type, limit, *checks],
        ("No Data",),
    )

    def remove(rows: np.ndarray, position: int, noun: str) -> None:
        sheet.remove(rows, counted(sheet.text(position)[rows].nunique(), noun))

    rows = sheet.is_in(sample_type, *_CONTROL_TYPES)
    named = _begins(sheet.text(samples), _CONTROL_NAME)
    if sheet.is_in(sample_type, "sample").any():  # so the column is Olink's, and not the study's
        rows, named = ~sheet.is_in(sample_type, "sample", ""), named & sheet.is_in(sample_type, "")
    remove(rows | named, samples, "control sample")
    rows = ~sheet.is_in(assay_type, "assay", "") | _begins(sheet.text(names), _CONTROL_ASSAY)
    remove(rows, assays, "control assay")

    runs = run_of_each_row(*map(sheet.text, (samples, assays, plates, wells)))
    table = long(
        sheet, runs, sheet.text(assays), sheet.text(names), values, Quantity.named(quantity)
    )
    for word, said in (("warn", "a QC warning"), ("fail", "failed QC")):
        marked = [_begins(sheet.text(check).str.lower(), f"(manual_)?{word}") for check in checks]
        if count := int(np.any(marked, axis=0).sum()):
            sheet.remarks.append(f"Kept {counted(count, 'value')} with {said}.")
    if limit is not None:
        with contextlib.suppress(ValueError):  # the limits are only counted
            found, lowest = sheet.numbers([values, limit])
            sheet.remarks.append(f"Kept {counted(int(np.sum(found < lowest)), 'value')} below LOD.")
    return table


def _begins(text: "pd.Series[str]", pattern: str) -> np.ndarray:
    codes, distinct = pd.factorize(text)
    return np.array([re.match(pattern, word) is not None for word in distinct], bool)[codes]


FORMAT = Format("olink", "an export of Olink", ByColumns(("olink id",), _recognises), _read)
