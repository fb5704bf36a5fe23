"""Olink's NPX file, with a row for each assay of each sample."""

import contextlib
import re

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._files.exports.shapes import long
from lpdjax._files.exports.sheet import Fields, Format, Sheet
from lpdjax._files.notes import note
from lpdjax._files.table import SampleTable

_CONTROL_NAME = r"(?i)(control[ _]sample|(neg(ative)?|plate|sample)[ _](control|ctrl))"
_CONTROL_ASSAY = r"(?i)(inc(ubation)?|ext(ension)?|amp(lification)?|det(ection)?)[ _](control|ctrl)"
_CONTROL_TYPES = ("sample_control", "plate_control", "negative_control")


def _recognises(fields: Fields) -> bool:
    return fields.has("SampleID") and fields.has("NPX", "PCNormalizedNPX", "Quantified_value")


def _read(sheet: Sheet, quantity: str | None, _keep_contaminants: bool) -> SampleTable:
    quantity = quantity or "NPX"
    values, samples, assays = sheet.need(quantity), sheet.need("SampleID"), sheet.need("OlinkID")
    names, plates = sheet.find("Assay"), sheet.find("PlateID")
    sample_type, assay_type = sheet.find("SampleType"), sheet.find("AssayType")
    checks = [sheet.find("SampleQC", "QC_Warning"), sheet.find("AssayQC", "Assay_Warning")]
    limit = sheet.find("LOD", "Max LOD", "Plate LOD") if quantity.upper() == "NPX" else None
    sheet.load(
        [values, samples, assays, names, plates, sample_type, assay_type, limit, *checks],
        ("No Data",),
    )

    def remove(rows: np.ndarray, position: int, noun: str) -> None:
        sheet.remove(rows, counted(sheet.text(position)[rows].nunique(), noun))

    rows = sheet.is_in(sample_type, *_CONTROL_TYPES)
    if sheet.is_in(sample_type, "sample").any():  # so the column is Olink's, and not the study's
        rows = ~sheet.is_in(sample_type, "sample", "")
    remove(rows | _begins(sheet.text(samples), _CONTROL_NAME), samples, "control sample")
    rows = ~sheet.is_in(assay_type, "assay", "") | _begins(sheet.text(names), _CONTROL_ASSAY)
    remove(rows, assays, "control assay")

    runs = _with_plates(sheet.text(samples), sheet.text(assays), sheet.text(plates))
    is_logged = "npx" in quantity.lower()
    table = long(sheet, runs, sheet.text(assays), sheet.text(names), values, quantity, is_logged)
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


def _with_plates(
    samples: "pd.Series[str]", assays: "pd.Series[str]", plates: "pd.Series[str]"
) -> "pd.Series[str]":
    """A sample that was run twice, as a bridge between plates is, is named with its plate."""
    runs = pd.DataFrame({"sample": samples, "assay": assays, "plate": plates}).drop_duplicates()
    if not (bridges := runs["sample"][runs.duplicated(["sample", "assay"])].unique().tolist()):
        return samples
    note(
        f"{listing(bridges)} {'was' if len(bridges) == 1 else 'were'} run on several plates. The "
        "repeats are not averaged: each is a sample of its own, named as 'sample (plate)'."
    )
    return samples.mask(samples.isin(bridges), samples + " (" + plates + ")")


FORMAT = Format("olink", "Olink", ("olink id",), _recognises, _read)
