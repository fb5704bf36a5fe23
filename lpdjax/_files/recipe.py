"""How a table was read and prepared: what a frame carries, and a saved model remembers."""

import json
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from lpdjax._base.provenance import level_name
from lpdjax._base.wording import counted, listing
from lpdjax._files.exports import FORMATS


class Recipe(NamedTuple):
    """The "reading" of a saved model's header. Format version 2 ends at `categories`."""

    format: str | None = None
    quantity: str | None = None
    transpose: bool | None = None
    keep_contaminants: bool = False
    log: bool | None = None  # None for a model that was not fitted on a table read here
    na: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sample_column: str | None = None
    # An export's features, by the model's names. Under "", the column that names a table's rows.
    identifiers: Sequence[tuple[str, str]] = ()
    unlogged: Sequence[str] = ()  # features of 0 and 1, which the log and the normalisation spare
    covariates: Sequence[str] = ()  # annotations that are columns of the model as they are
    categories: Sequence[tuple[str, Sequence[str]]] = ()  # and those that are encoded, with levels
    sheet: str | None = None
    is_log2: bool = False  # the file held logs already
    features: Sequence[str] | None = None  # those that passed the filter
    annotations: Sequence[str] = ()
    min_observed: float | None = None
    normalize_by: Literal["difference", "ratio"] | None = None
    reference: Sequence[float | None] = ()  # a typical sample, as logs: one for each feature
    contaminants: Sequence[str] = ()  # features that are marked as contaminants or spike-ins
    changed: Sequence[str] = ()  # columns that were altered between the reading and the fit

    @classmethod
    def from_text(cls, text: str | None) -> "Recipe":
        """A header is anyone's to edit, so its types are checked."""
        try:
            fields = json.loads(text or "{}")
            recipe = cls(**{k: v for k, v in fields.items() if k not in ("ranges", "absent")})
            if _is_sound(recipe):
                return recipe
        except (AttributeError, TypeError, ValueError):
            pass
        raise ValueError("It is damaged where it says how its table was read. Fit it again.")

    def made_columns(self) -> list[str]:
        """The columns of 0 and 1 that its categories give."""
        return [level_name(name, level) for name, levels in self.categories for level in levels[1:]]

    def sentences(self) -> str:
        """The steps, for the methods section of a paper."""
        said = []
        if self.format in FORMATS:
            source = FORMATS[self.format].source
            said.append(f"The features were read from {source} ({self.quantity}).")
        if self.is_log2:
            said.append("They are on the log2 scale.")
        elif self.log:
            said.append("Features were taken to log2, with zeros as missing values.")
        if self.min_observed:
            said.append(
                f"Features observed in fewer than {100 * self.min_observed:g}% of the training "
                "samples were left out."
            )
        if self.normalize_by is not None:
            step = {"difference": "subtracting its median difference from"}.get(
                self.normalize_by, "dividing it by its median ratio to"
            )
            size = counted(sum(value is not None for value in self.reference), "feature")
            said.append(
                f"Each sample was normalised by {step} a reference profile, the medians of {size} "
                "in the training samples."
            )
        if encoded := [f"{name} (against {own[0]})" for name, own in self.categories if own]:
            said.append(f"Indicator columns encoded {listing(encoded, len(encoded))}.")
        return " ".join(said)


def _is_sound(recipe: Recipe) -> bool:
    def texts(value: object) -> bool:
        return isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)

    words = (recipe.format, recipe.quantity, recipe.encoding, recipe.sample_column, recipe.sheet)
    lists = (recipe.na, recipe.unlogged, recipe.covariates, recipe.annotations, recipe.changed)
    return (
        all(isinstance(word, str | None) for word in words)
        and recipe.decimal in (None, "point", "comma")
        and all(map(texts, (*lists, recipe.contaminants, recipe.features or ())))
        and all(texts([name, own]) for name, own in recipe.identifiers)
        and all(texts([name]) and texts(levels) for name, levels in recipe.categories)
        and 0 <= (recipe.min_observed or 0) <= 1
        and recipe.normalize_by in (None, "difference", "ratio")
        and len(recipe.reference) == (len(recipe.features or ()) if recipe.normalize_by else 0)
        and all(value is None or math.isfinite(value) for value in recipe.reference)
    )
