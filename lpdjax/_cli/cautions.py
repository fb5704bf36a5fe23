"""Notes on a study's design, which no result would show."""

import re

import numpy as np
import pandas as pd

from lpdjax._base.provenance import design_columns, recipe_of
from lpdjax._base.wording import listing
from lpdjax._cli.response import ResponseColumn
from lpdjax._files.notes import note
from lpdjax._measures.samples import confounding

_CLINICAL = re.compile(
    r"[\W_]*(age|sex|gender|bmi|weight|height|smok\w*|stage|grade|batch|plate|cohort)([ _.].*)?",
    re.IGNORECASE,
)
_MANY_MARKERS, _FEW_LEVELS = 50, 0.1


def note_confounded_batch(
    name: str, batches: np.ndarray, response: ResponseColumn, is_kept: bool
) -> None:
    if response.is_many:
        return
    rows = response.observed & pd.notna(batches)
    y = (response.y[1] if isinstance(response.y, tuple) else response.y)[rows]
    terms = pd.get_dummies(y) if response.classes else y.to_frame()
    share, p_value = (
        confounding(batches[rows].astype(str), terms.to_numpy(float)) if rows.any() else (0, 1)
    )
    said = f"{name!r} is confounded with {y.name!r}"
    if share > 0.999:
        note(f"{said}, and determines it. No analysis can tell a finding from a batch effect.")
    elif p_value < 0.01 and not is_kept:
        note(
            f"{said}, and explains {share:.0%} of its variance. Findings may be batch effects. "
            "To adjust for it, name it in --keep, and in --categories if it is numbered."
        )


def note_competing_columns(X: pd.DataFrame, kept: list[str]) -> None:
    """Clinical columns among many measurements are seldom meant as markers."""
    if X.shape[1] < _MANY_MARKERS:
        return
    values = X.to_numpy(float)
    coded = np.isin(values, (0, 1, 2)).all(axis=0) & (np.ptp(values, axis=0) > 0)
    clinical = np.array([bool(_CLINICAL.fullmatch(str(name))) for name in X])
    clinical |= np.array(design_columns(recipe_of(X), tuple(X.columns)), bool)
    clinical |= coded & (coded.mean() < _FEW_LEVELS)
    if names := list(X.columns[clinical & ~X.columns.isin(kept)]):
        note(
            f"These describe the samples, and are competing as markers: {listing(names)}. "
            "Adjust for them with --keep, or leave them out with --drop."
        )
