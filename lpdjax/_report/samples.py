"""Pictures of single samples: markers by outcome, checks, and the principal components."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpdjax._base.wording import counted, listing
from lpdjax._measures.samples import check_samples, components
from lpdjax._report.cohort import Cohort
from lpdjax._report.contents import Contents
from lpdjax._report.pictures import Picture, drawn, drawn_wide
from lpdjax.plot._axes import shown_names
from lpdjax.plot._samples import draw_components, draw_samples

_MOST_MARKERS, _ACROSS = 6, 3
_MOST_ROWS, _MOST_COLOURS, _MANY_COLUMNS = 1000, 10, 50
_COHORT_COLOURS = ("C0", "C1")


def markers_by_outcome(
    contents: Contents, ranked: list[int], what: str = "the top markers"
) -> list[Picture]:
    """A small plot for each of the first of the `ranked` columns."""
    if contents.cohort is None or contents.response is None or not ranked:
        return []
    shown = ranked[:_MOST_MARKERS]
    across, down = min(len(shown), _ACROSS), -(-len(shown) // _ACROSS)
    height, below = 2.9 * down, 0.95 if len(contents.classes) > 3 else 0.6

    def draw(figure: Figure) -> None:
        # Margins by hand: a layout engine would take longer over these axes than drawing does.
        grid = figure.add_gridspec(down, _ACROSS, wspace=0.25, hspace=(below + 0.4) / 1.9)
        grid.update(left=0.06, right=0.99, top=1 - 0.3 / height, bottom=below / height)
        names = shown_names(tuple(contents.names), shown)
        for place, (j, name) in enumerate(zip(shown, names, strict=True)):
            ax = figure.add_subplot(grid[divmod(place, across)])
            (_by_class if contents.classes else _against_response)(ax, contents, j)
            ax.set_title(name, fontsize="medium", parse_math=False)
            ax.set_ylabel("log2" * bool(contents.is_log2[j]), fontsize="small")
            ax.locator_params(axis="y", nbins=4)
            ax.tick_params(labelsize="small")

    caption = f"The observed values of {what}, by outcome."
    if contents.classes:
        caption += " Bars mark the medians."
    elif contents.cohort.event is not None:
        caption += " A filled point is an event, and a hollow one is censored."
    if contents.test is not None:
        caption += " Training rows are blue, and validation rows orange."
    return [drawn_wide(caption, draw, height)]


def _by_class(ax: Axes, contents: Contents, j: int) -> None:
    cohorts, n_classes = list(contents.cohorts.values()), len(contents.classes)
    width = 0.7 / len(cohorts)
    for place, cohort in enumerate(cohorts):
        values, shift = cohort.X[:, j], (place - (len(cohorts) - 1) / 2) * width
        rows = _spaced(np.flatnonzero(~np.isnan(values)))
        jitter = np.random.default_rng(0).uniform(-0.35, 0.35, len(rows)) * width
        style: dict[str, Any] = {"color": _COHORT_COLOURS[place], "ms": 3, "mew": 0, "alpha": 0.6}
        ax.plot(cohort.y[rows] + shift + jitter, values[rows], "o", **style)
        seen = {k: values[(cohort.y == k) & ~np.isnan(values)] for k in range(n_classes)}
        middles = np.array([k + shift for k, own in seen.items() if own.size])
        medians = [np.median(own) for own in seen.values() if own.size]
        ax.hlines(medians, middles - 0.45 * width, middles + 0.45 * width, color="black")
    labels = shown_names(tuple(map(contents.class_name, contents.classes)), range(n_classes))
    if n_classes <= 3:
        y, gaps = _joined(cohorts, "y"), np.concatenate([np.isnan(c.X[:, j]) for c in cohorts])
        shares = [gaps[y == k].mean() if (y == k).any() else 0 for k in range(n_classes)]
        labels = [
            f"{name[:14]}\n{own:.0%} missing" for name, own in zip(labels, shares, strict=True)
        ]
    else:
        labels = [name if len(name) <= 12 else f"{name[:6]}…{name[-5:]}" for name in labels]
    if n_classes <= 2 * _MOST_COLOURS:
        turned: dict[str, Any] = {"rotation": 45, "ha": "right"} if n_classes > 3 else {}
        ax.set_xticks(range(n_classes), labels, parse_math=False, **turned)
    ax.set_xlim(-0.6, n_classes - 0.4)


def _against_response(ax: Axes, contents: Contents, j: int) -> None:
    for cohort, colour in zip(contents.cohorts.values(), _COHORT_COLOURS, strict=False):
        rows = _spaced(np.flatnonzero(~np.isnan(cohort.X[:, j])))
        is_filled = np.ones(len(rows), bool) if cohort.event is None else cohort.event[rows]
        for own, face in ((rows[is_filled], colour), (rows[~is_filled], "none")):
            ax.plot(
                cohort.y[own], cohort.X[own, j], "o", c=colour, mfc=face, ms=3, mew=0.5, alpha=0.6
            )
    ax.set_xlabel(_response_name(contents), fontsize="small", parse_math=False)
    ax.locator_params(axis="x", nbins=4)


def sample_checks(contents: Contents) -> list[Picture]:
    """Only for a table of so many markers that they are likely to share a unit."""
    if (cohort := contents.cohort) is None or np.sum(~contents.is_covariate) < _MANY_COLUMNS:
        return []
    checks = check_samples(cohort.X[:, ~contents.is_covariate])
    names = tuple(range(len(cohort.X)) if cohort.names is None else cohort.names)
    odd = [f"{name} ({doubt})" for name, doubt in zip(names, checks.doubts, strict=True) if doubt]
    caption = "Each sample's quartiles, and how many values it has. "
    caption += f"Outliers, in red: {listing(odd)}." if odd else "No sample is an outlier."
    return [drawn(caption, lambda ax: draw_samples(checks, names, ax))]


def principal_components(contents: Contents) -> list[Picture]:
    """Of all the cohorts together, so that a shift between them shows."""
    if not (cohorts := list(contents.cohorts.values())):
        return []
    rows = _spaced(np.arange(sum(len(cohort.y) for cohort in cohorts)))
    found = components(_joined(cohorts, "X")[rows][:, ~contents.is_covariate])
    if found is None:
        return []
    scores, shares, n_columns = found
    source = np.repeat(np.arange(len(cohorts)), [len(cohort.y) for cohort in cohorts])[rows]

    def picture(caption: str, values: np.ndarray, labels: list[str] | None) -> Picture:
        names = _response_name(contents) if labels is None else labels
        return drawn(caption, lambda ax: draw_components(ax, scores, shares, source, values, names))

    caption = (
        f"The samples' principal components{', by outcome' * (contents.response is not None)}"
        f". They come from the {counted(n_columns, 'marker')} seen in at least half of the rows, "
        "standardised, with each gap at its column's mean."
        + " Triangles are validation rows."
        * (len(cohorts) > 1)
    )
    pictures = [picture(caption, *_outcomes(contents, cohorts, rows))]
    if cohorts[0].batch is not None:
        places = {level: place for place, level in enumerate(contents.batches)}
        batches = np.array([places[level] for level in _joined(cohorts, "batch")[rows]])
        labels = [level or "not known" for level in contents.batches]
        pictures.append(picture(f"The same, by {contents.batch}.", batches, labels))
    elif len(cohorts) > 1:
        pictures.append(picture("The same, by cohort.", source, list(contents.cohorts)))
    return pictures


def _outcomes(
    contents: Contents, cohorts: list[Cohort], rows: np.ndarray
) -> tuple[np.ndarray, list[str] | None]:
    if contents.response is None:
        return np.zeros(len(rows)), ["rows"]
    if cohorts[0].event is not None:
        return _joined(cohorts, "event")[rows] * 1, ["censored", "event"]
    return _joined(cohorts, "y")[rows], list(map(contents.class_name, contents.classes)) or None


def _response_name(contents: Contents) -> str:
    return shown_names((contents.response or "response",), [0])[0]


def _joined(cohorts: list[Cohort], field: str) -> np.ndarray:
    return np.concatenate([getattr(cohort, field) for cohort in cohorts])


def _spaced(rows: np.ndarray) -> np.ndarray:
    """As many as a picture can tell apart. Drawn at random, since tables are often periodic."""
    if len(rows) <= _MOST_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
