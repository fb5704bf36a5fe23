"""The page's section on the data and its gaps."""

import itertools
from typing import Any

import numpy as np

import lpdjax
from lpdjax import plot
from lpdjax._base.wording import counted
from lpdjax._report import prose
from lpdjax._report.cohort import Cohort
from lpdjax._report.contents import Contents
from lpdjax._report.pictures import Picture, drawn
from lpdjax.plot._axes import shown_names

_MOST_ROWS = 2000  # a picture has no more rows of pixels than that
_MOST_NAMES = 40
_MANY_COLUMNS = 50  # so many are likely to share a unit


def data_section(contents: Contents) -> dict[str, Any] | None:
    if (cohort := contents.cohort) is None:
        if contents.model is None:
            return None
        rows = {
            "Rows": f"{int(contents.path.n_rows):,}",
            "Columns": f"{len(contents.names):,}",
            "Missing": f"{float(contents.path.missing):.1%} of the values",
        }
        return {"rows": rows, "pictures": [], "preparation": prose.preparation(contents)}
    # Covariates have units of their own, and the table of participants describes them.
    is_shown = ~contents.is_covariate | contents.is_covariate.all()
    X, unused = cohort.X[:, is_shown], cohort.n_unused
    noun = "Columns" if is_shown.all() else "Markers"
    gaps = lpdjax.describe_gaps(X)
    rows = {
        "Rows": f"{len(X):,}, of which {np.sum(gaps.by_row == 0):,} have no gap"
        + f"; {unused:,} more were not used" * (unused > 0),
        noun: f"{X.shape[1]:,}, of which {np.sum(gaps.by_column == 0):,} have no gap and "
        f"{np.sum(gaps.by_column > 0.5):,} are more than half gaps",
        "Missing": f"{gaps.missing:.1%} of the values",
    }
    if gaps.never_together:
        rows["Never seen together"] = f"{counted(gaps.never_together, 'pair')} of columns"
    if gaps.blocks:
        rows["Blocks of gaps"] = "; ".join(
            f"{len(block.rows):,} rows lack the same {counted(len(block.columns), 'column')}"
            for block in gaps.blocks
        )
    if contents.response is not None:
        rows["Response"] = _response(cohort, contents.classes)
    pictures = _pictures(X, gaps, tuple(itertools.compress(contents.names, is_shown)))
    return {"rows": rows, "pictures": pictures, "preparation": prose.preparation(contents)}


def _pictures(X: np.ndarray, gaps: Any, names: tuple[str, ...]) -> list[Picture]:
    if not gaps.missing:
        return []
    step = len(X) // _MOST_ROWS + 1

    def draw(ax: Any) -> None:
        plot.gaps(X[::step], ax=ax)
        if len(names) <= _MOST_NAMES:
            shown = shown_names(names, columns := range(len(names)))
            ax.set_xticks(columns, shown, rotation=90, fontsize="small", parse_math=False)

    caption = f"Where the gaps are, in black{f', in one row of {step}' * (step > 1)}."
    found = [drawn(caption, draw, 4.6)]
    if X.shape[1] >= _MANY_COLUMNS:
        caption = "If the columns share a unit, a falling trend suggests a detection limit."
        found.append(drawn(caption, lambda ax: plot.abundance(gaps, ax=ax), 4.6))
    return found


def _response(cohort: Cohort, classes: list[Any]) -> str:
    values = cohort.y
    if (event := cohort.event) is not None:
        return f"{counted(int(event.sum()), 'event')}, and {np.sum(event == 0):,} censored"
    if classes:
        sizes = ", ".join(f"{name} ({np.sum(values == k):,})" for k, name in enumerate(classes))
        return sizes + (f". A positive coefficient points to {classes[1]}" * (len(classes) == 2))
    low, middle, high = np.nanpercentile(values, (0, 50, 100))
    return f"median {middle:.4g}, from {low:.4g} to {high:.4g}"
