"""An ordinary table with a row for each feature: telling that it is one, and turning it."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from lpdjax._base.wording import listing
from lpdjax._files.grid import Cells, flags
from lpdjax._files.layout import Body, Located
from lpdjax._files.logs import LARGEST_LOG
from lpdjax._files.names import RUN_ENDING, Header
from lpdjax._files.notes import note, option
from lpdjax._files.numbers import Reader
from lpdjax._files.plain import identifier, note_left_out, why_no_feature
from lpdjax._files.source import Spelling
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
_CLASS = re.compile(
    r"(?i)(class|label|group|condition|phenotype|diagnosis|batch)(e?s|[\W_]?(id|label))?"
)
# Numbers that describe a feature. No sample is so named.
OF_FEATURES = re.compile(
    r"(?i)((row|average|avg|mean|calc|exp|neutral|exact|monoisotopic|adj|unique|gene|max)[\W_]*)?"
    r"(m.?z|rt|ri|(m.?z|rt)(min|max|med)|ret(ention)?[\W_]*(time|index)|mass|mw|mol(ecular)?[\W_]*weight"
    r"|charge|score|length|npeaks|peptides?([\W_]*count)?|coverage|entrez.*|pubchem.*|start|end"
    r"|average|mean|median|st?d(ev)?|cv|anova|fdr|padj|[pq][\W_]*val(ue)?|fold[\W_]*change|log2?[\W_]*fc)"
    r"[\W_]*([(\[].*[)\]]|min|sec)?"
)
_FEWEST_ROWS = 20


def is_on_its_side(located: Located, response: Sequence[str]) -> bool:
    """Whether the response heads a row, or classes stand under the header, as in MetaboAnalyst."""
    if response:
        found = [name for name in response if not located.header.matches(name)]
        found = [name for name in found if Header(located.stub).matches(name)]
    else:
        found = [name for name in located.stub[:1] if _CLASS.fullmatch(name) and not located.labels]
    if found:
        note(
            f"{found[0]!r} is a row, so the columns were taken for samples. If they are features, "
            f"pass {option('transpose', False)}."
        )
    return bool(found)


def transposed(body: Body, spelling: Spelling) -> Body:
    """The table with its columns as rows. Their names become its first column."""
    reader, names = Reader(body, spelling), body.header.names
    columns = map(reader.column, range(len(names)))
    reasons = {c.position: why_no_feature(reader, c) for c in columns if c.name or c.present.any()}
    reasons |= {
        j: "of the features" for j in reasons if not reasons[j] and OF_FEATURES.fullmatch(names[j])
    }
    samples = [position for position, reason in reasons.items() if not reason]
    others = {position: reason for position, reason in reasons.items() if reason}
    if not others or not samples:
        raise ValueError(
            f"With {option('transpose', True)}, it needs a column that names the features, and a "
            "column of numbers for each sample."
        )
    if (key := identifier(reader, list(others), worded_first=True)) is None:
        key = min(others)
    features = flags(body.column(key).text).tolist()
    for index in np.flatnonzero(pd.Index(features).duplicated() | (pd.Index(features) == ""))[:1]:
        raise ValueError(
            f"{reader.place(index, key)} holds {features[index][:40]!r}, which does not name one "
            "feature. Give each row a name of its own."
        )
    note_left_out({names[j] or f"column {j + 1}": why for j, why in others.items() if j != key})
    if twice := [name for name, count in Counter(names[j] for j in samples).items() if count > 1]:
        note(f"Several columns are named {listing(twice, 4)}, and each was taken for a sample.")
    cells = [body.column(position) for position in samples]
    text = pa.concat_arrays([each.text for each in cells])
    stored = None
    if any(each.stored is not None for each in cells):
        none = np.full(len(features), np.nan)
        stored = np.array([none if each.stored is None else each.stored for each in cells])

    def column(position: int) -> Cells:
        if position == 0:
            return Cells(pa.array([names[j] for j in samples], text.type))
        own = text.take(np.arange(position - 1, len(text), len(features)))
        return Cells(own, None if stored is None else stored[:, position - 1])

    def place(row: int, position: int) -> str:
        return reader.place(position - 1, samples[row])

    labels = [row + 1 for row, name in enumerate(features[:10]) if _CLASS.fullmatch(name)]
    header = Header(["", *features])
    return Body(header, column, np.array(samples) + 1, body.delimiter, place, labels)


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
