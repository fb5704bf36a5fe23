"""Pictures of single samples: the top markers by outcome, and the principal components."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpdjax._base.wording import counted
from lpdjax._report.cohort import Cohort
from lpdjax._report.contents import Contents
from lpdjax._report.pictures import Picture, drawn, drawn_wide, legend
from lpdjax.plot._axes import shown_names

_MOST_MARKERS, _ACROSS = 6, 3
_MOST_ROWS, _MOST_COLUMNS, _MOST_COLOURS = 1000, 5000, 10
_COHORT_COLOURS, _COHORT_SHAPES = ("C0", "C1"), ("o", "^")


def markers_by_outcome(contents: Contents, ranked: list[int]) -> list[Picture]:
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

    caption = "The observed values of the top markers, by outcome."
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
        def draw(ax: Axes) -> None:
            if labels is None:
                _shaded(ax, scores, source, values, _response_name(contents))
            else:
                _coloured(ax, scores, source, values, labels)
            ax.set(xlabel=f"first ({shares[0]:.0%})", ylabel=f"second ({shares[1]:.0%})")

        return drawn(caption, draw)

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


def components(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The first two scores, their shares of the variance, and how many columns they rest on."""
    counts = np.sum(~np.isnan(X), axis=0)
    often = np.flatnonzero(counts >= max(2, len(X) / 2))
    X = X[:, often[np.argsort(-counts[often], kind="stable")[:_MOST_COLUMNS]]]
    X = X[:, np.nanmax(X, axis=0, initial=-np.inf) > np.nanmin(X, axis=0, initial=np.inf)]
    if min(X.shape) < 3:
        return None
    Z = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0))
    is_wide = Z.shape[1] > len(Z)
    values, vectors = np.linalg.eigh(Z @ Z.T if is_wide else Z.T @ Z)
    values, vectors = np.maximum(values[:-3:-1], 0), vectors[:, :-3:-1]
    return vectors * np.sqrt(values) if is_wide else Z @ vectors, values / np.sum(Z**2), Z.shape[1]


def _outcomes(
    contents: Contents, cohorts: list[Cohort], rows: np.ndarray
) -> tuple[np.ndarray, list[str] | None]:
    if contents.response is None:
        return np.zeros(len(rows)), ["rows"]
    if cohorts[0].event is not None:
        return _joined(cohorts, "event")[rows] * 1, ["censored", "event"]
    return _joined(cohorts, "y")[rows], list(map(contents.class_name, contents.classes)) or None


def _coloured(
    ax: Axes, scores: np.ndarray, source: np.ndarray, codes: np.ndarray, labels: list[str]
) -> None:
    """The largest levels have a colour each, and the others share a grey."""
    sizes = np.bincount(codes.astype(int), minlength=len(labels))
    named = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_COLOURS]).tolist()
    levels = [(codes == k, f"C{place}") for place, k in enumerate(named)]
    names = shown_names(tuple(labels), named)
    if len(labels) > len(named):
        levels, names = [*levels, (~np.isin(codes, named), "0.85")], [*names, "others"]
    handles = []
    for rows, colour in levels:
        style: dict[str, Any] = {"color": colour, "ms": 4.5, "mew": 0, "alpha": 0.75}
        lines = [
            ax.plot(*scores[rows & (source == place)].T, shape, **style)[0]
            for place, shape in enumerate(_COHORT_SHAPES)
        ]
        handles.append(lines[not (rows & (source == 0)).any()])
    if len(names) > 1:
        legend(ax, handles, names)


def _shaded(ax: Axes, scores: np.ndarray, source: np.ndarray, y: np.ndarray, name: str) -> None:
    low, high = np.percentile(y, (2, 98))
    for place, shape in enumerate(_COHORT_SHAPES):
        first, second = scores[own := source == place].T
        dots = ax.scatter(first, second, 20, y[own], marker=shape, vmin=low, vmax=high, lw=0)
    ax.figure.colorbar(dots, ax=ax).set_label(name, parse_math=False)


def _response_name(contents: Contents) -> str:
    return shown_names((contents.response or "response",), [0])[0]


def _joined(cohorts: list[Cohort], field: str) -> np.ndarray:
    return np.concatenate([getattr(cohort, field) for cohort in cohorts])


def _spaced(rows: np.ndarray) -> np.ndarray:
    """As many as a picture can tell apart. Drawn at random, since tables are often periodic."""
    if len(rows) <= _MOST_ROWS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
