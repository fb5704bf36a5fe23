"""Telling that an ordinary table has a row for each feature, and not for each sample."""

import re
from collections.abc import Sequence

import numpy as np

from lpdjax._files.logs import LARGEST_LOG
from lpdjax._files.names import RUN_ENDING
from lpdjax._files.notes import note, option
from lpdjax._files.table import SampleTable

_FEATURE = re.compile(
    r"(?i)(protein|gene|peptide|metabolite|compound|feature|probe|lipid|analyte|transcript|uniprot)"
    r"s?([\W_]?(id|name|group|symbol|accession)s?)?|accessions?|symbol"
)
_ACCESSION = re.compile(
    r"(sp\||tr\|)?([OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d([A-Z][A-Z\d]{2}\d){1,2})\b.*"
    r"|(ENS[A-Z]*|HMDB)\d{5,}.*"
)
_SAMPLE = re.compile(r"(?i)(sample|patient|subject|ctrl|control|case)[\W_]?\d+.*|.*intensity .+")
_FEWEST_ROWS = 20


def note_if_sideways(table: SampleTable, other_columns: Sequence[str]) -> None:
    if reason := _reason(table, other_columns):
        note(
            f"Its rows were read as samples, but {reason}. If they are features, pass "
            f"{option('transpose', True)}; if not, {option('transpose', False)} ends this note."
        )


def _reason(table: SampleTable, other_columns: Sequence[str]) -> str | None:
    label, labels = str(table.samples.name), [str(own) for own in table.samples[:100]]
    # With no column that names each row, genes that repeat may be the only names.
    for name in other_columns[:1] if label == "row" else [label]:
        if _FEATURE.fullmatch(name):
            return f"they are named by the column {name!r}"
    # Patients too are called P00001, but they have one initial.
    if _most([bool(_ACCESSION.fullmatch(own)) for own in labels]) and not (
        len({own[0] for own in labels}) == 1 and all(own[1:].isdigit() for own in labels)
    ):
        return f"their names are accessions, such as {labels[0][:20]!r}"
    if _most([bool(RUN_ENDING.search(own) or _SAMPLE.fullmatch(own)) for own in table.features]):
        return f"its columns are named as samples are, such as {table.features[0][:40]!r}"
    if _rows_differ_as_features_do(table.values):
        return "the rows differ greatly in level while the columns hardly do"
    return None


def _most(flags: Sequence[bool]) -> bool:
    return len(flags) > 1 and sum(flags) > 0.6 * len(flags)


def _rows_differ_as_features_do(values: np.ndarray) -> bool:
    """Abundances span orders of magnitude between features, and far less between samples."""
    n, p = values.shape
    if p < 4 or n < max(_FEWEST_ROWS, p):
        return False
    values = values[:: max(1, n // 500), :: max(1, p // 200)]
    if np.any(values < 0) or not np.any(values > 0):
        return False
    levels = np.ma.masked_array(values, ~(values > 0))
    levels = np.ma.log2(levels) if levels.max() > LARGEST_LOG else levels
    rows, columns = levels.mean(axis=1).var(), levels.mean(axis=0).var()
    return bool(rows > max(1, 0.7 * levels.var(), 10 * columns))
