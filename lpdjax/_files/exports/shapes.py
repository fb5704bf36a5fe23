"""An export as samples by features, whether it is wide or long, with names that are unique."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._files import limits
from lpdjax._files.exports.sheet import Sheet
from lpdjax._files.names import RUN_ENDING, run_name, tidy
from lpdjax._files.notes import note
from lpdjax._files.table import SampleTable

# SEPT2, MARCH1 or OCT4 as Excel shows it in some language, as a date, or as a day's number.
_DATE = re.compile(
    r"\d{1,2}[-./] ?[^\W\d]{3,5}\.?([- ]\d+)?|(Sep|Mar|Mrz|Mär|Oct|Okt|Dec|Dez|Feb|Apr|Nov)[- ]\d\d"
    r"|\d{1,4}([-./])\d{1,2}\3\d{1,4}( 00:00:00)?|[34]\d{4}"
)
_UNIPROT = re.compile(r"(?:sp|tr)\|([^|]+)\|.*")


def accession(identifier: str) -> str:
    """P02768 for sp|P02768|ALBU_HUMAN. A prefix that marks a contaminant stays."""
    return _UNIPROT.sub(r"\1", identifier)


def wide(
    sheet: Sheet,
    samples: dict[int, str],
    identifiers: Sequence[str],
    genes: Sequence[str],
    quantity: str,
    is_logged: bool = False,
) -> SampleTable:
    """From a row for each feature, and a column for each sample."""
    seen: dict[str, int] = {}
    for row, identifier in zip(sheet.reader.body.rows.tolist(), identifiers, strict=True):
        if not identifier:
            raise ValueError(f"Row {row} has no protein identifier. Correct it, or remove the row.")
        if identifier in seen:
            raise ValueError(
                f"Rows {seen[identifier]} and {row} are both {identifier[:40]!r}. Keep one of them."
            )
        seen[identifier] = row
    for name, count in Counter(samples.values()).most_common(1):
        if count > 1:
            places = listing([position + 1 for position in samples if samples[position] == name])
            raise ValueError(f"Columns {places} are all the sample {name!r}. Rename all but one.")
    values = sheet.numbers(samples)
    return _table(values, list(samples.values()), identifiers, genes, quantity, is_logged, True)


def long(
    sheet: Sheet,
    samples: "pd.Series[str]",
    identifiers: "pd.Series[str]",
    genes: "pd.Series[str]",
    position: int,
    quantity: str,
    is_logged: bool = False,
) -> SampleTable:
    """From rows that each give one feature in one sample. A repeat must give the same value."""
    rows = sheet.reader.body.rows
    for index in np.flatnonzero(((samples == "") | (identifiers == "")).to_numpy(bool))[:1]:
        raise ValueError(
            f"Row {rows[index]} lacks its sample or its protein. Correct or remove it."
        )
    sample, sample_names = pd.factorize(samples)
    feature, feature_names = pd.factorize(identifiers)
    limits.check_shape(len(sample_names), len(feature_names))
    (found,) = sheet.numbers([position])
    seen = np.flatnonzero(~np.isnan(found) & (is_logged | (found != 0)))
    values = np.full((len(sample_names), len(feature_names)), np.nan)
    cells = sample[seen], feature[seen]
    values[cells] = found[seen]
    for index in seen[~np.isclose(values[cells], found[seen], rtol=1e-6, atol=0)][:1]:
        same = seen[(cells[0] == sample[index]) & (cells[1] == feature[index])]
        other = same[found[same] != found[index]][0]
        raise ValueError(
            f"Rows {rows[index]} and {rows[other]} give {feature_names[feature[index]][:40]!r} in "
            f"{sample_names[sample[index]]!r} two values of {quantity}, {found[index]:g} and "
            f"{found[other]:g}. Keep one, or give the samples different names."
        )
    own = genes.iloc[np.unique(feature, return_index=True)[1]].tolist()
    return _table(
        values, sample_names.tolist(), feature_names.tolist(), own, quantity, is_logged, False
    )


def _table(
    values: np.ndarray,
    samples: Sequence[str],
    identifiers: Sequence[str],
    genes: Sequence[str],
    quantity: str,
    is_logged: bool,
    transposed: bool,
) -> SampleTable:
    if not is_logged:
        values[values == 0] = np.nan  # the programs write 0 for what they did not see
    dates = {gene for gene in genes if gene and _DATE.fullmatch(gene)}
    if dates:
        note(
            f"A spreadsheet seems to have made dates of {counted(len(dates), 'gene')}: "
            f"{listing(sorted(dates))}. Those features are named by their accessions alone."
        )
    names = [
        tidy(f"{gene} ({identifier})" if gene.strip(";") and gene not in dates else identifier)
        for gene, identifier in zip(genes, identifiers, strict=True)
    ]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Two features are named {Counter(names).most_common(1)[0][0]!r}. Keep one."
        )
    index = pd.Index(samples, name="sample")
    return SampleTable(
        values, names, index, (), "", quantity, list(identifiers), is_logged, transposed
    )


def run_names(paths: Sequence[str]) -> list[str]:
    """Each run's name. Runs of one name keep their folder, or whatever else tells them apart."""

    def with_folder(path: str) -> str:
        return "/".join(re.split(r"[\\/]", RUN_ENDING.sub("", path))[-2:])

    names = [run_name(path) for path in paths]
    shared = sorted(name for name, count in Counter(names).items() if count > 1)
    for longer in (with_folder, str):
        counts = Counter(names)
        names = [longer(p) if counts[n] > 1 else n for p, n in zip(paths, names, strict=True)]
    if shared:
        note(f"Several runs are named {listing(shared)}. They are kept apart, with their folders.")
    return names
