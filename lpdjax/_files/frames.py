"""The frame that `read_table` gives, from a table on its own or from one read like a model's."""

import os
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from lpdjax._base.wording import listing
from lpdjax._files.loading import ReadOptions, Wanted, read
from lpdjax._files.names import Header, folded
from lpdjax._files.notes import FileError, note
from lpdjax._files.plain import note_left_out
from lpdjax._files.preparation import Prepared, Steps, prepare
from lpdjax._files.replay import remembered, replayed
from lpdjax._files.samples import Samples
from lpdjax._files.table import annotations_frame


def read_afresh(
    file: str,
    options: ReadOptions,
    samples: Samples | None,
    apart: Sequence[str],
    steps: Steps,
) -> Prepared:
    named = () if steps.categories is True else steps.categories
    table = read(file, options, Wanted(apart=[*apart, *named]), samples)
    known = [annotation.name for annotation in table.annotations]
    Header([*known, *table.features]).require(apart)
    spared = [name for name in apart if table.has_annotation(name)]
    prepared = prepare(table, options, steps._replace(unused=spared))
    note_left_out({name: why for name, why in table.set_aside.items() if name not in known})
    aside = [name for name in prepared.recipe.annotations if name in table.set_aside]
    if said := [f"{name} ({table.set_aside[name]})" for name in aside]:
        note(f"Took {listing(said)} as annotations, and not as features.")
    return prepared


def read_like(
    file: str, options: ReadOptions, samples: Samples | None, apart: Sequence[str], like: object
) -> Prepared:
    if isinstance(like, str | os.PathLike):
        from lpdjax._storage.archive import load  # which imports JAX

        try:
            model = remembered(load(like), os.fspath(like))
        except ValueError as error:  # which names the model's file, and is not the table's fault
            raise FileError(str(error)) from error
    else:
        model = remembered(like, "like")
    if model.recipe.log is None:
        note(
            "The model was not fitted on a frame from read_table, so it does not say how its table "
            f"was prepared. Only its columns were matched, with log={options.log}."
        )
    elif not options.log:  # which is the default, and so no wish
        options = options._replace(log=None)
    rest: Literal["text", "all"] = "all" if model.recipe.features is None else "text"
    wanted = Wanted(apart=[*apart, *model.recipe.annotations], rest=rest)
    prepared = replayed(file, model, options, samples, wanted)
    Header([*(each.name for each in prepared.table.annotations), *prepared.X]).require(apart)
    return prepared


def with_annotations(prepared: Prepared, apart: Sequence[str]) -> pd.DataFrame:
    X, table, recipe, _ = prepared
    # A category gives way to its columns, unless it was asked for as an annotation too.
    replaced = {folded(name) for name, _ in recipe.categories} - set(map(folded, apart))
    replaced |= set(map(folded, recipe.covariates))
    own = [each for each in table.annotations if folded(each.name) not in replaced]
    own = [each for each in own if each.name not in X.columns]
    places = {name: place for place, name in enumerate(recipe.annotations)}
    own.sort(key=lambda each: places.get(each.name, len(places)))  # as in the first table
    frame = pd.concat([annotations_frame(own, table.samples), X], axis=1) if own else X
    frame.attrs = {
        "annotations": [each.name for each in own],
        "format": table.format,
        "quantity": table.quantity,
        "recipe": X.attrs["recipe"],
    }
    return frame
