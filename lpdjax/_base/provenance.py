"""How a frame's columns were read and prepared, which a model keeps.

The recipe is JSON text in the frame's `attrs`: pandas copies text for free and writes it to
Parquet, and it can be a static field of a result. `_files/recipe.py` defines its fields.
"""

import json
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from lpdjax._base.doors import phrase
from lpdjax._base.wording import listing


def recipe_of(X: Any) -> str | None:
    """The recipe of a frame from `read_table`, and None for anything else.

    pandas keeps `attrs` through arithmetic, so the recipe is told which columns have left the
    range in which they were read.
    """
    attrs = getattr(X, "attrs", None)
    if not (isinstance(attrs, dict) and hasattr(X, "columns")):
        return None
    fields = _fields(attrs.get("recipe"))
    if "ranges" not in fields:
        return attrs["recipe"] if fields else None
    ranges = fields["ranges"]
    fields = {key: value for key, value in fields.items() if key not in ("ranges", "absent")}
    own = [j for j, name in enumerate(X.columns) if name in ranges]
    try:
        values = X.iloc[:, own].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):  # the fit says which column is no number
        return None
    low, high = np.array([ranges[name] for name in X.columns[own]], float).reshape(-1, 2).T
    slack = 1e-5 * np.maximum(abs(low), abs(high))  # float32 is no change
    moved = ((values < low - slack) | (values > high + slack)).any(axis=0)
    return json.dumps(fields | {"changed": X.columns[own][moved].tolist()})


def log2_columns(recipe: str | None, names: Sequence[Hashable] | None) -> list[bool]:
    """For each name, whether a unit of that column is a doubling."""
    fields, names = _fields(recipe), names or ()
    if not (fields.get("log") or fields.get("is_log2")):
        return [False] * len(names)
    others = {*fields.get("unlogged", ()), *fields.get("changed", ()), *_from_design(fields)}
    logged = set(fields.get("features") or names) - others  # older recipes list no features
    return [name in logged for name in names]


def design_columns(recipe: str | None, names: Sequence[Hashable] | None) -> list[bool]:
    """For each name, whether it is a covariate or a category's level, and so no measurement."""
    own = _from_design(_fields(recipe))
    return [name in own for name in names or ()]


def absent_columns(X: object, names: Sequence[Hashable] | None) -> list[bool]:
    """For each name, whether the file that was read like a model's had no such column.

    Such a column was not measured, so its gaps say nothing of a detection limit.
    """
    attrs = getattr(X, "attrs", None)
    absent = set(_fields(attrs.get("recipe")).get("absent", ()) if isinstance(attrs, dict) else ())
    return [name in absent for name in names or ()]


def contaminant_warning(recipe: str | None, chosen: Sequence[Hashable]) -> str | None:
    """What to say if a model chose features that its export marks as no part of the samples."""
    marked = set(_fields(recipe).get("contaminants", ()))
    if not (own := [name for name in chosen if name in marked]):
        return None
    remedy = phrase("Drop such columns from X", command="Name such columns in --drop")
    return (
        f"The model chose {listing(own)}, which the export marks as a contaminant or a spike-in. "
        f"That may reflect how the samples were handled. {remedy}, and fit again."
    )


def level_name(name: str, level: str) -> str:
    return f"{name}={level}"


def _from_design(fields: dict[str, Any]) -> set[str]:
    levels = (level_name(name, each) for name, own in fields.get("categories", ()) for each in own)
    return {*fields.get("covariates", ()), *fields.get("annotations", ()), *levels}


def _fields(recipe: object) -> dict[str, Any]:
    try:
        fields = json.loads(recipe) if isinstance(recipe, str) else {}
    except ValueError:  # `attrs` is anyone's to write
        return {}
    return fields if isinstance(fields, dict) and "keep_contaminants" in fields else {}
