"""From a table as it was read to the columns of a model. Only training rows teach anything."""

import json
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from lpdjax._base.doors import phrase
from lpdjax._base.wording import counted, listing
from lpdjax._files.categories import encoded, levels_of, note_if_coded, text_columns
from lpdjax._files.loading import ReadOptions
from lpdjax._files.logs import logged, looks_logged
from lpdjax._files.lookup import Lookup
from lpdjax._files.normalisation import FEWEST_FEATURES, as_logs, normalised, reference_of
from lpdjax._files.notes import note, option
from lpdjax._files.recipe import Recipe
from lpdjax._files.table import SampleTable


class Steps(NamedTuple):
    """What to do with the columns, by the names that the user gave."""

    outcome: Sequence[str] = ()  # the response, and an event
    unused: Sequence[str] = ()  # other columns that are no predictors
    keep: Sequence[str] = ()  # covariates, which the filter spares
    categories: Sequence[str] | Literal[True] = ()  # True for the table's own columns of text
    min_observed: float | None = None
    normalize: str | None = None


class Prepared(NamedTuple):
    X: pd.DataFrame  # covariates, then features, for every row; its attrs hold the recipe
    table: SampleTable  # on the same scale, with the columns that X lacks
    recipe: Recipe
    kept: Sequence[str] = ()  # the columns of X that `Steps.keep` gave


def prepare(
    table: SampleTable, options: ReadOptions, steps: Steps, rows: np.ndarray | None = None
) -> Prepared:
    """Take logs, filter, normalise and encode every row, by what the flagged `rows` show."""
    rows = np.ones(len(table.samples), bool) if rows is None else np.asarray(rows, bool)
    lookup = Lookup(table)
    outcome, keep = [lookup.one(name).name for name in steps.outcome], lookup.names(steps.keep)
    unused = {*outcome, *lookup.names(steps.unused)}
    if steps.categories is True:
        named = [name for name in text_columns(table, rows) if name not in unused]
    else:
        named = lookup.names(steps.categories)

    is_log2 = table.is_logged
    spared = _indicators(table, rows) if options.log or steps.normalize else []
    if options.log:
        if spared:
            note(f"Took no log of {listing(spared)}, where the values are 0 and 1.")
        table = logged(table, {*spared, *named})
    lookup, with_outcome = Lookup(table), rows.copy()
    for name in outcome:
        with_outcome &= pd.notna(lookup.one(name).words)
    used = table.all_but({*unused, *named})
    used = _often_observed(table, used, with_outcome, steps.min_observed, keep)
    features = [name for name, own in zip(table.features, used, strict=True) if own]
    by, reference = None, np.empty(0)
    if steps.normalize is not None:
        table, by, reference = _normalised(table, used, rows, {*spared, *named})

    lookup = Lookup(table)
    wanted = dict.fromkeys([*(name for name in keep if name not in table.features), *named])
    levels, covariates = _covariates(lookup, list(wanted), named, rows)
    identifiers = dict(zip(table.features, table.identifiers or (), strict=False))
    if table.format == "table" and table.samples.name != "row":
        identifiers[""] = str(table.samples.name)
    recipe = Recipe(
        format=table.format,
        quantity=table.quantity,
        transpose=table.transposed if table.format == "table" else None,
        keep_contaminants=bool(options.keep_contaminants),
        log=bool(options.log),
        na=options.spelling.na,
        decimal=options.spelling.decimal,
        encoding=options.spelling.encoding,
        sample_column=options.sample_column,
        identifiers=[(name, identifiers[name]) for name in ("", *features) if name in identifiers],
        unlogged=spared,
        covariates=[name for name in covariates if name not in levels],
        categories=list(levels.items()),
        sheet=options.sheet,
        is_log2=is_log2,
        features=features,
        annotations=[each.name for each in table.annotations if each.name not in wanted],
        min_observed=steps.min_observed,
        normalize_by=by,
        reference=[None if np.isnan(value) else value for value in reference.tolist()],
        contaminants=sorted(set(table.contaminants).intersection(features)),
    )
    added = [pair for own in covariates.values() for pair in own.items()]
    values = table.values if used.all() else table.values[:, used]
    kept = [own for name in keep for own in covariates.get(name, [name])]
    return Prepared(
        model_frame(table.samples, added, values, features, recipe), table, recipe, kept
    )


def model_frame(
    samples: "pd.Index[str]",
    covariates: Sequence[tuple[str, np.ndarray]],
    values: np.ndarray,
    features: Sequence[str],
    recipe: Recipe,
    absent: Sequence[str] = (),
) -> pd.DataFrame:
    """The covariates, then the features. `_base/provenance.py` reads what its attrs hold."""
    names = [*(name for name, _ in covariates), *features]
    if covariates:
        values = np.column_stack([*(column for _, column in covariates), values])
    X = pd.DataFrame(values, samples, names, copy=False)
    for name in X.columns[X.columns.duplicated()][:1]:
        raise ValueError(f"Two columns are named {name!r}. Rename one.")
    ends = np.c_[np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)].tolist()
    ranges = {name: own for name, own in zip(names, ends, strict=True) if not np.isnan(own[0])}
    X.attrs["recipe"] = json.dumps(recipe._asdict() | {"ranges": ranges, "absent": absent})
    return X


def _indicators(table: SampleTable, rows: np.ndarray) -> list[str]:
    """The features that hold 0 and 1 and nothing else, as a category does."""
    if table.format != "table":
        return []
    zero, one = (table.values == 0)[rows], (table.values == 1)[rows]
    coded = (zero | one | np.isnan(table.values)[rows]).all(axis=0)
    return [table.features[j] for j in np.flatnonzero(coded & zero.any(axis=0) & one.any(axis=0))]


def _often_observed(
    table: SampleTable, used: np.ndarray, rows: np.ndarray, share: float | None, keep: Sequence[str]
) -> np.ndarray:
    if share is None or not rows.any():
        return used
    shares = np.mean(~np.isnan(table.values)[rows], axis=0)
    rare = used & table.all_but(keep) & (shares < share - 1e-12)
    if not rare.any():
        return used
    if np.array_equal(rare, used):
        raise ValueError(
            f"No feature is observed in {share:.0%} of the rows. Lower {option('min_observed')}."
        )
    note(
        f"Left out {counted(int(rare.sum()), 'feature')} observed in fewer than {100 * share:g}% "
        f"of the rows: {listing([table.features[j] for j in np.flatnonzero(rare)], 4)}."
    )
    return used & ~rare


def _normalised(
    table: SampleTable, used: np.ndarray, rows: np.ndarray, spared: Collection[str]
) -> tuple[SampleTable, Literal["difference", "ratio"], np.ndarray]:
    """The table, how it was normalised, and the reference of each feature that is `used`."""
    measured = used & table.all_but(spared) & ~np.isnan(table.values)[rows].all(axis=0)
    if (count := int(measured.sum())) < 2:
        raise ValueError(
            f"It has {counted(count, 'feature')} with values, and a median needs more. Leave out "
            f"{option('normalize')}."
        )
    training = table.values[np.ix_(rows, measured)]
    has_logs = table.is_logged or np.mean(training < 0) > 0.01 or looks_logged(training)
    by: Literal["difference", "ratio"] = "difference" if has_logs else "ratio"
    reference = np.full(len(used), np.nan)
    reference[measured] = reference_of(as_logs(training, by))
    step = "subtracting its median difference from" if has_logs else "its median ratio to"
    said = f"Normalised each sample by {step} the reference, over {counted(count, 'feature')}."
    if has_logs and not table.is_logged:
        said += " The values were taken for logs."
    if count < FEWEST_FEATURES:
        said += " With so few, that removes differences between the samples that may be real."
    if table.format == "table":
        names = [table.features[j] for j in np.flatnonzero(measured)]
        remedy = phrase("annotations=", command="--keep or --drop")
        said += f" They are {listing(names, 4)}: name any that is no measurement in {remedy}."
    note(said)
    differences = as_logs(table.values[:, measured], by) - reference[measured]
    return normalised(table, differences, by, spared), by, reference[used]


def _covariates(
    lookup: Lookup, names: Sequence[str], categorical: Sequence[str], rows: np.ndarray
) -> tuple[dict[str, list[str]], dict[str, dict[str, np.ndarray]]]:
    """The categories' levels, and the columns that each name gives. Text is always a category."""
    levels, columns = {}, {}
    for annotation in map(lookup.one, names):
        if (name := annotation.name) in categorical or annotation.is_text:
            levels[name] = levels_of(annotation.take(rows))
            columns[name] = encoded(annotation, levels[name])
        else:
            columns[name] = {name: annotation.numbers()}
            note_if_coded(name, annotation.numbers()[rows])
    if said := [f"{name} (against {own[0]!r})" for name, own in levels.items() if own]:
        note(f"Encoded {listing(said)} as columns of 0 and 1.")
    return levels, columns
