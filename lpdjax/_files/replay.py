"""Reading a new table as a model's own was read and prepared."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from lpdjax._base.doors import phrase
from lpdjax._base.provenance import level_name, recipe_of
from lpdjax._base.wording import counted, listing
from lpdjax._files.accessions import positions_of
from lpdjax._files.categories import encoded
from lpdjax._files.exports import FORMATS
from lpdjax._files.loading import ReadOptions, Wanted, read
from lpdjax._files.logs import logged
from lpdjax._files.lookup import Lookup
from lpdjax._files.names import folded
from lpdjax._files.normalisation import FEWEST_FEATURES, as_logs, normalised
from lpdjax._files.notes import naming, note, option
from lpdjax._files.preparation import Prepared, model_frame
from lpdjax._files.recipe import Recipe
from lpdjax._files.samples import Samples
from lpdjax._files.table import SampleTable


class Remembered(NamedTuple):
    """What a model knows of its table."""

    recipe: Recipe
    names: list[str]  # the model's columns
    needed: list[str]  # those whose coefficient is not 0

    @property
    def features(self) -> list[str]:
        if self.recipe.features is not None:
            return list(self.recipe.features)
        others = {*self.recipe.covariates, *self.recipe.made_columns()}
        return [name for name in self.names if name not in others]


def remembered(model: object, file: str) -> Remembered:
    """Of a result, a fitted estimator or a frame from `read_table`. Errors call it `file`."""
    with naming(file):
        if hasattr(model, "columns") and hasattr(model, "shape"):
            if (text := recipe_of(model)) is None:
                raise ValueError("The frame does not come from read_table, or has lost its attrs.")
            recipe = Recipe.from_text(text)
            return Remembered(recipe, [*recipe.made_columns(), *(recipe.features or ())], [])
        result = getattr(model, "result_", model)
        path = getattr(result, "path", getattr(result, "_path", result))
        if not hasattr(path, "names"):
            raise TypeError(
                "like must be a fitted model, its file, or a frame from read_table; "
                f"got {type(model).__name__}."
            )
        if path.names is None:
            raise ValueError("The model has no column names to match. Fit it on a data frame.")
        names = [str(name) for name in path.names]
        coef = getattr(model, "coef_", getattr(result, "coef", np.zeros(len(names))))
        counts = np.any(np.reshape(np.asarray(coef), (-1, len(names))) != 0, axis=0)
        needed = [name for name, own in zip(names, counts, strict=True) if own]
        return Remembered(Recipe.from_text(getattr(path, "recipe", None)), names, needed)


def new_rows(
    file: str,
    model: Remembered,
    options: ReadOptions,
    samples: Samples | None = None,
    apart: Sequence[str] = (),
) -> Prepared:
    """Exactly the model's columns. Those `apart`, such as a response, are in the `table`."""
    known = {*model.features, *model.recipe.covariates, *model.recipe.made_columns()}
    # Annotations that someone chose as predictors in Python.
    covariates = [*model.recipe.covariates, *(name for name in model.names if name not in known)]
    recipe = model.recipe._replace(covariates=covariates)
    if recipe.format == "table" and recipe.normalize_by is None:  # so no other column matters
        used = set(map(folded, (*model.names, *apart)))
        recipe = recipe._replace(features=[name for name in model.features if folded(name) in used])
    model = model._replace(recipe=recipe)
    prepared = replayed(file, model, options, samples, Wanted(apart=apart))
    return prepared._replace(X=prepared.X[model.names])


def replayed(
    file: str, model: Remembered, options: ReadOptions, samples: Samples | None, wanted: Wanted
) -> Prepared:
    """Every column that the recipe gave, whether or not the model was fitted on it."""
    recipe, features, needed = model.recipe, model.features, set(model.needed)
    options = _as_before(options, recipe, samples is not None)
    # A response that was read as a feature in training must get the same scale now.
    as_features = set(map(folded, features))
    apart = [
        name
        for name in wanted.apart
        if folded(name) not in as_features or name in recipe.annotations
    ]
    wanted = wanted._replace(
        apart=[*apart, *recipe.covariates, *dict(recipe.categories)],
        only=features,
        label=dict(recipe.identifiers).get("", ""),
        needed=[name for name in features if name in needed],
    )
    table = read(file, options, wanted, samples)
    with naming(file):
        if options.log is None and table.format != "table" and not table.is_logged:
            raise ValueError(
                "The model does not say if it was fitted on logs. "
                f"Pass {option('log', True)} or {option('log', False)}."
            )
        covariates, absent = _covariates(table, recipe, needed)
        was_log2 = recipe.is_log2 and table.format != "table" and not table.is_logged
        table = logged(table, recipe.unlogged) if options.log or was_log2 else table
        positions = _positions(table, features, dict(recipe.identifiers))
        absent += [name for name, own in zip(features, positions, strict=True) if own is None]
        _say_what_is_absent(table, model, set(absent))
        if recipe.normalize_by is not None:
            table = _normalised(table, positions, recipe, recipe.normalize_by)
        if changed := [name for name in recipe.changed if name in needed]:
            note(
                f"The model was fitted on {listing(changed, 4)} as changed after the table was "
                "read, and only the reading is repeated here. "
                + phrase(
                    "Make the same change.", command="Predict in Python, with the same change."
                )
            )
        recipe = recipe._replace(features=features, changed=())
        X = model_frame(
            table.samples, covariates, _taken(table, positions), features, recipe, absent
        )
    return Prepared(X, table, recipe)


def _as_before(given: ReadOptions, recipe: Recipe, has_samples: bool) -> ReadOptions:
    """What the user says now comes first."""
    format = given.format or recipe.format
    return given._replace(
        format=format,
        quantity=given.quantity or (recipe.quantity if format == recipe.format else None),
        transpose=recipe.transpose if given.transpose is None else given.transpose,
        keep_contaminants=given.keep_contaminants or recipe.keep_contaminants,
        spelling=given.spelling._replace(
            na=(*recipe.na, *given.spelling.na),
            usual_decimal=recipe.decimal,
            usual_encoding=recipe.encoding,
        ),
        sample_column=given.sample_column or (recipe.sample_column if has_samples else None),
        log=recipe.log if given.log is None else given.log,
        usual_sheet=recipe.sheet,
    )


def _covariates(
    table: SampleTable, recipe: Recipe, needed: Collection[str]
) -> tuple[list[tuple[str, np.ndarray]], list[str]]:
    """The columns that annotations give, and the names of those that the table cannot give."""
    gives = {name: [name] for name in recipe.covariates}
    gives |= {name: [level_name(name, each) for each in own[1:]] for name, own in recipe.categories}
    lacking = [name for name in gives if not table.has_annotation(name)]
    if vital := [name for name in lacking if any(own in needed for own in gives[name])]:
        raise ValueError(
            f"The model needs {listing(vital)}, which it lacks. Pass {option('samples')} with a "
            "table that has the samples' names and those columns, which may be empty."
        )
    lookup, levels = Lookup(table), dict(recipe.categories)
    columns: dict[str, np.ndarray] = {}
    for name, own in gives.items():
        if name in lacking:
            columns |= dict.fromkeys(own, np.full(len(table.samples), np.nan))
        elif name in levels:
            columns |= encoded(lookup.one(name)._replace(name=name), levels[name])
        else:
            columns[name] = lookup.one(name).numbers()
    return list(columns.items()), [own for name in lacking for own in gives[name]]


def _positions(
    table: SampleTable, features: Sequence[str], identifiers: dict[str, str]
) -> list[int | None]:
    if table.identifiers is None or not FORMATS[table.format].has_groups:
        own = {name: position for position, name in enumerate(table.identifiers or table.features)}
        return [own.get(identifiers.get(n, n) if table.identifiers else n) for n in features]
    wanted = [identifiers.get(n) or n.rpartition(" (")[2].removesuffix(")") for n in features]
    positions = positions_of(wanted, table.identifiers, table.groups)
    if regrouped := [
        f"{old} as {table.identifiers[position]}"
        for old, position in zip(wanted, positions, strict=True)
        if position is not None and {*old.split(";")} != {*table.identifiers[position].split(";")}
    ]:
        note(
            f"Matched {counted(len(regrouped), 'protein group')} by a leading or shared "
            f"accession: {listing(regrouped, 4)}."
        )
    return positions


def _say_what_is_absent(table: SampleTable, model: Remembered, absent: Collection[str]) -> None:
    """An export has only the proteins that its own runs saw, so it may lack any of them."""
    own = set(model.features).intersection(model.names)
    if own and all(name in absent for name in own) and (model.needed or not table.features):
        features = [name for name in model.names if name in own]
        raise ValueError(f"It has none of the model's features, which are {listing(features, 4)}.")
    if lacking := [name for name in model.names if name in absent]:
        counting = [name for name in model.needed if name in absent]
        note(
            f"The {'table' if table.format == 'table' else 'export'} lacks {len(lacking):,} of the "
            f"model's {counted(len(model.names), 'feature')}, which are taken as gaps: "
            f"{listing(lacking)}."
            + (f" The predictions depend on {listing(counting)}." if counting else "")
        )


def _normalised(
    table: SampleTable, positions: Sequence[int | None], recipe: Recipe, by: str
) -> SampleTable:
    reference = np.array(recipe.reference, float)
    known = ~np.isnan(reference)
    differences = (as_logs(_taken(table, positions), by) - reference)[:, known]
    count, size = int(np.sum(~np.isnan(differences).all(axis=0))), int(known.sum())
    said = f"The model normalises each sample over {size:,} features, and the table has {count:,}"
    if count < min(FEWEST_FEATURES, size / 2):
        raise ValueError(
            f"{said} of them, too few for a median. Give the whole table, or fit the model "
            f"without {option('normalize')}."
        )
    if count < size / 2:
        note(f"{said} of them, so its normalisation is less sure.")
    return normalised(table, differences, by, recipe.unlogged)


def _taken(table: SampleTable, positions: Sequence[int | None]) -> np.ndarray:
    """These columns, with gaps for None."""
    values = np.full((len(table.samples), len(positions)), np.nan)
    present = [index for index, position in enumerate(positions) if position is not None]
    values[:, present] = table.values[:, [own for own in positions if own is not None]]
    return values
