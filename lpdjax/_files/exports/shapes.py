"""An export as samples by features, whether it is wide or long, with names that are unique."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.wording import counted, listing
from lpdjax._files import limits
from lpdjax._files.exports.bad_rows import sound_rows, told_apart
from lpdjax._files.exports.sheet import Described, Sheet
from lpdjax._files.names import RUN_ENDING, run_name, tidy
from lpdjax._files.notes import note, option
from lpdjax._files.table import SampleTable

# SEPT2, MARCH1 or OCT4 as Excel shows it in some language, as a date, or as a day's number.
DATE = re.compile(
    r"\d{1,2}[-./] ?[^\W\d]{3,5}\.?([- ]\d+)?|(Sep|Mar|Mrz|Mär|Oct|Okt|Dec|Dez|Feb|Apr|Nov)[- ]\d\d"
    r"|\d{1,4}([-./])\d{1,2}\3\d{1,4}( 00:00:00)?|[34]\d{4}"
)
_COUNT = re.compile(r"(?i)count|peptides|coverage|nr.?of")
# The tags of the usual contaminant databases, and Biognosys's retention-time standards.
_FOREIGN = re.compile(r"((sp|tr|zz)\|)?(cRAP|Cont_|CON__|contam_|Biognosys|iRT([\W_]|$))")
_UNIPROT = re.compile(r"(?:sp|tr)\|([^|]+)\|.*")


def accession(identifier: str) -> str:
    """P02768 for sp|P02768|ALBU_HUMAN. A prefix that marks a contaminant stays."""
    return _UNIPROT.sub(r"\1", identifier)


class Quantity(NamedTuple):
    name: str
    is_logged: bool = False
    zero_is_gap: bool = True  # the programs write 0 for an intensity that they did not see

    @classmethod
    def named(cls, name: str) -> "Quantity":
        """What its name says of it. A log or a count of 0 is a measurement."""
        is_logged = bool(re.search(r"(?i)log2|npx", name))
        return cls(name, is_logged, not (is_logged or _COUNT.search(name)))


def only_quantity(holder: str, name: str, wanted: str | None) -> str:
    if wanted is not None and wanted.lower() != name.lower():
        raise ValueError(
            f"{holder} holds {name} alone, so {option('quantity', wanted)} does not apply."
        )
    return name


def wide(
    sheet: Sheet,
    samples: dict[int, str],
    identifiers: Sequence[str],
    genes: Sequence[str] | None,
    quantity: Quantity,
    described: Described = (),
    *,
    groups: Sequence[str] | None = None,
    writes_zeros: bool = False,
    may_repeat: bool = False,
) -> SampleTable:
    """From a row for each feature, a column for each sample, and rows that describe the samples.

    Identifiers `may_repeat` where they are names that someone typed, such as "unknown".
    """
    if not samples:
        raise ValueError("It is empty: it has no column for any sample.")
    for name, count in Counter(samples.values()).most_common(1):
        if count > 1:
            places = listing([position + 1 for position in samples if samples[position] == name])
            raise ValueError(f"Columns {places} are all the sample {name!r}. Rename all but one.")
    kept, values = sound_rows(sheet, samples, identifiers, writes_zeros)
    identifiers = told_apart([identifiers[row] for row in kept], sheet.reader.body.rows, may_repeat)
    genes, names = [genes[row] if genes else "" for row in kept], list(samples.values())
    table = sample_table(values, names, identifiers, genes, quantity, transposed=True)
    table = dataclasses.replace(table, groups=[groups[row] for row in kept] if groups else None)
    return sheet.annotated(table, described)


def long(
    sheet: Sheet,
    samples: "pd.Series[str]",
    identifiers: "pd.Series[str]",
    genes: "pd.Series[str]",
    position: int,
    quantity: Quantity,
    imputed: np.ndarray | None = None,
) -> SampleTable:
    """From rows that each give one feature in one sample. A repeat must give the same value.

    A value that only `imputed` rows give is a gap. The columns that were asked for become
    annotations, if each sample has one value there.
    """
    if (lost := ((samples == "") | (identifiers == "")).to_numpy(bool)).any():
        sheet.remove(lost, f"{counted(int(lost.sum()), 'row')} with no sample or no identifier")
        samples, identifiers, genes = samples[~lost], identifiers[~lost], genes[~lost]
    rows = sheet.reader.body.rows
    (sample, sample_names), (feature, feature_names) = _coded(samples), _coded(identifiers)
    limits.check_shape(len(sample_names), len(feature_names))
    (found,) = sheet.numbers([position])
    given = ~np.isnan(found) & ~(quantity.zero_is_gap & (found == 0))
    guessed = np.zeros_like(given) if imputed is None else given & imputed[~lost]
    seen = np.flatnonzero(given & ~guessed)
    values = np.full((len(sample_names), len(feature_names)), np.nan)
    cells = sample[seen], feature[seen]
    values[cells] = found[seen]
    for index in seen[~np.isclose(values[cells], found[seen], rtol=1e-6, atol=0)][:1]:
        same = seen[(cells[0] == sample[index]) & (cells[1] == feature[index])]
        other = same[found[same] != found[index]][0]
        raise ValueError(
            f"Rows {rows[index]} and {rows[other]} give {feature_names[feature[index]][:40]!r} in "
            f"{sample_names[sample[index]]!r} two values of {quantity.name}, {found[index]:g} and "
            f"{found[other]:g}. Keep one, or give the samples different names."
        )
    if guessed.any():
        places = np.ravel_multi_index((sample[guessed], feature[guessed]), values.shape)
        count = int(np.isnan(values.flat[np.unique(places)]).sum())
        sheet.remarks.append(f"Took {counted(count, 'value')} as gaps, being wholly imputed.")
    own = genes.iloc[np.unique(feature, return_index=True)[1]].tolist()
    names = sample_names.tolist(), feature_names.tolist()
    table, described = sample_table(values, *names, own, quantity, transposed=False), []
    for j in sorted(set(sheet.asked)):
        by_sample = sheet.text(j).replace("", None).groupby(sample)
        if 0 < by_sample.nunique().max() < 2:
            described.append((sheet.names[j], by_sample.first().fillna("").tolist()))
    return sheet.annotated(table, described)


def _coded(names: "pd.Series[str]") -> tuple[np.ndarray, np.ndarray]:
    """Each row's code, and the names. Those that look alike are one."""
    codes, written = pd.factorize(names)
    merged, distinct = pd.factorize(np.array([*map(tidy, written)], object))
    return merged[codes], distinct


def sample_table(
    values: np.ndarray,
    samples: Sequence[str],
    identifiers: Sequence[str],
    genes: Sequence[str],
    quantity: Quantity,
    transposed: bool,
) -> SampleTable:
    if quantity.zero_is_gap:
        values[values == 0] = np.nan
    dates = {gene for gene in genes if gene and DATE.fullmatch(gene)}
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
    return SampleTable(
        values,
        names,
        pd.Index(samples, name="sample"),
        quantity=quantity.name,
        identifiers=list(identifiers),
        is_logged=quantity.is_logged,
        transposed=transposed,
        contaminants=[n for n, own in zip(names, identifiers, strict=True) if _FOREIGN.match(own)],
    )


def runs_of(paths: "pd.Series[str]") -> "pd.Series[str]":
    distinct = paths.unique().tolist()
    return paths.map(dict(zip(distinct, run_names(distinct), strict=True)))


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
