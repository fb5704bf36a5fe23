"""Pictures of an `Evaluation`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lpdjax._base.wording import counted, listing
from lpdjax._measures import curves
from lpdjax._measures.concordance import auc
from lpdjax._measures.predictions import Predictions
from lpdjax._measures.survival import as_classes, kaplan_meier
from lpdjax._results.evaluation import Evaluation
from lpdjax.plot._axes import axes_or_new, check_kind, shown_names

_SQUARE = (4.8, 4.4)
_MOST_CLASSES, _MOST_POINTS, _ROWS_TO_A_BIN = 10, 5000, 15
_GUIDE: dict[str, Any] = {"color": "0.6", "linestyle": ":", "linewidth": 1}
_BASELINE: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 1.3}
_THIRDS = {"low": "C0", "middle": "0.5", "high": "C3"}


class _Series(NamedTuple):
    """One curve's data: a yes-or-no outcome and its predicted chance, or a number and its own."""

    label: str
    predicted: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    score: np.ndarray  # what ranks the rows
    block: np.ndarray
    style: dict[str, Any]


def roc(result: Evaluation, ax: Axes | None = None, *, time: float | None = None) -> Axes:
    """Draw the ROC curve, with the baseline's; for several classes, each against the rest.

    Folds and strata each have their own curve, and their mean is drawn.

    Args:
        result: From `evaluate` or `nested_cv`, for classes or survival.
        ax: Where to draw.
        time: For survival, one of the result's `times`; by default the first.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 3))
        >>> y = X[:, 0] > rng.logistic(size=200)
        >>> model = lpdjax.fit_path(X[:100], None, y[:100], family="binomial", lambdas=[0.02])
        >>> found = lpdjax.evaluate(model, X[100:], None, y[100:])
        >>> lpdjax.plot.roc(found, Figure().subplots()).get_xlabel()
        '1 - specificity'

    References:
        Hanley and McNeil (1982). The meaning and use of the area under a receiver operating
        characteristic (ROC) curve. Radiology 143(1).
    """
    drawn = []
    for own in _series("roc", result, time):
        case = own.observed == 1
        if (curve := curves.roc_curve(own.score, case, own.weights, own.block)) is not None:
            area = auc(own.score[None], case, own.weights[None], own.block)[0][0, 0]  # type: ignore[arg-type]
            drawn.append((curve, own.style, f"{own.label} (AUC {area:.2f})"))
    if not drawn:
        raise ValueError("There is no ROC curve: no fold or stratum has both a case and a control.")
    ax = axes_or_new(ax, _SQUARE)
    _legend(ax, [(ax.plot(*xy, **style)[0], label) for xy, style, label in drawn], "lower right")
    ax.plot([0, 1], [0, 1], **_GUIDE)
    ax.set(xlabel="1 - specificity", ylabel=f"sensitivity{_by_time(result, time)}")
    return ax


def calibration(result: Evaluation, ax: Axes | None = None, *, time: float | None = None) -> Axes:
    """Draw what was observed against what was predicted, with a smoothed curve.

    The points are the rows for a number or a count, and otherwise groups of rows of similar risk.

    Args:
        result: From `evaluate` or `nested_cv`.
        ax: Where to draw.
        time: As in `roc`.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 3))
        >>> y = X[:, 0] > rng.logistic(size=200)
        >>> model = lpdjax.fit_path(X[:100], None, y[:100], family="binomial", lambdas=[0.02])
        >>> found = lpdjax.evaluate(model, X[100:], None, y[100:])
        >>> lpdjax.plot.calibration(found, Figure().subplots()).get_xlabel()
        'predicted probability'

    References:
        Van Calster et al. (2016). A calibration hierarchy for risk models was defined: from utopia
        to empirical data. Journal of Clinical Epidemiology 74.
    """
    series, numeric = list(_series("calibration", result, time, True)), _is_numeric(result)
    ax, entries = axes_or_new(ax, _SQUARE), []
    for own in series:
        x, y = curves.smoothed(own.predicted, own.observed, own.weights)
        (line,) = ax.plot(x, y if numeric else y.clip(0, 1), **own.style)
        entries.append((line, own.label))
        if own.style is not _BASELINE:
            size, alpha = (14, 0.45) if numeric else (24, 0.9)
            points = _rows(own) if numeric else _bins(own, result.n_rows)
            ax.scatter(*points, s=size, alpha=alpha, color=line.get_color(), linewidths=0)
    middle = float(np.median(series[0].observed))
    ax.axline((middle, middle), slope=1, **_GUIDE)
    if len(entries) > 1:
        _legend(ax, entries, "upper left")
    if numeric:
        ax.set(xlabel="predicted", ylabel="observed")
    else:
        by = _by_time(result, time)
        ax.set(xlabel=f"predicted probability{by}", ylabel=f"observed share{by}")
        ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return ax


def net_benefit(result: Evaluation, ax: Axes | None = None, *, time: float | None = None) -> Axes:
    """Draw the decision curve: the net benefit of treating the rows above each threshold of risk.

    A model is of use at the thresholds where it lies above both treating all and treating none.
    The curve holds for a population with these rows' share of cases.

    Args:
        result: From `evaluate` or `nested_cv`, for classes or survival.
        ax: Where to draw.
        time: As in `roc`.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 3))
        >>> y = X[:, 0] > rng.logistic(size=200)
        >>> model = lpdjax.fit_path(X[:100], None, y[:100], family="binomial", lambdas=[0.02])
        >>> found = lpdjax.evaluate(model, X[100:], None, y[100:])
        >>> lpdjax.plot.net_benefit(found, Figure().subplots()).get_ylabel()
        'net benefit'

    References:
        Vickers and Elkin (2006). Decision curve analysis: a novel method for evaluating prediction
        models. Medical Decision Making 26(6).
    """
    series, thresholds = list(_series("net_benefit", result, time)), np.arange(1, 100) / 100
    ax, entries, top = axes_or_new(ax, _SQUARE), [], 0.0
    for own in series:
        case = own.observed == 1
        benefit = curves.net_benefit(own.predicted, case, own.weights, thresholds)
        entries.append((ax.plot(thresholds, benefit, **own.style)[0], own.label))
        top = max(top, np.average(case, weights=own.weights))
    # Several classes each have their own line for treating all, in their own colour.
    alone = len(result.classes or ()) <= 2
    for own, (line, _) in zip(series[:1] if alone else series, list(entries), strict=False):
        all_ = curves.net_benefit(
            np.ones(len(own.score)), own.observed == 1, own.weights, thresholds
        )
        (everyone,) = ax.plot(thresholds, all_, ":", color="C1" if alone else line.get_color())
    entries += [
        (everyone, "treat all"),
        (ax.axhline(0, color="black", linewidth=0.8), "treat none"),
    ]
    _legend(ax, entries, "upper right")
    ax.set(xlabel=f"threshold probability{_by_time(result, time)}", ylabel="net benefit")
    ax.set(xlim=(0, 1), ylim=(-0.15 * top, 1.15 * top))
    return ax


def risks(result: Evaluation, ax: Axes | None = None) -> Axes:
    """Draw the predicted probabilities by outcome; for survival, Kaplan-Meier curves by risk.

    With several classes, a row's probability is that of its own class. Survival is cut into thirds
    of the risk within each fold and stratum.

    Args:
        result: From `evaluate` or `nested_cv`, for classes or survival.
        ax: Where to draw.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np, lpdjax
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 3))
        >>> y = X[:, 0] > rng.logistic(size=200)
        >>> model = lpdjax.fit_path(X[:100], None, y[:100], family="binomial", lambdas=[0.02])
        >>> found = lpdjax.evaluate(model, X[100:], None, y[100:])
        >>> lpdjax.plot.risks(found, Figure().subplots()).get_xlabel()
        'observed class'
    """
    _check("risks", result, numbers_too=False)
    held = result.predictions
    ax = axes_or_new(ax, _SQUARE)
    if held.event is not None:
        _survival_by_thirds(ax, held)
        return ax
    shown, mean = _shown_classes(held), held.mean
    for place, k in enumerate(shown):
        own = held.y == k
        values = mean[own, min(k, mean.shape[1] - 1)]
        thinned = values[:: len(values) // _MOST_POINTS + 1]
        jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(thinned))
        ax.scatter(place + jitter, thinned, s=14, alpha=0.55, color=f"C{place}", linewidths=0)
        median = np.quantile(values, 0.5, weights=held.weights[own], method="inverted_cdf")
        ax.hlines(median, place - 0.32, place + 0.32, color="black")
    names, crowded = shown_names(result.classes, shown), len(shown) > 4
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    ax.set_xticks(range(len(shown)), names, parse_math=False, **slant)
    whose = "its own class" if mean.shape[1] > 1 else shown_names(result.classes, [1])[0]
    ax.set_ylabel(f"predicted probability of {whose}", parse_math=False)
    ax.set(xlabel="observed class", ylim=(-0.02, 1.02))
    return ax


def _survival_by_thirds(ax: Axes, held: Predictions) -> None:
    assert held.event is not None
    block, third, entries = held._block, np.empty(len(held.y), int), []
    for own in np.unique(block):
        rows = block == own
        third[rows] = curves.quantile_bins(held.link[rows, 0], held.weights[rows], len(_THIRDS))
    repeats = len(held.row) / len(np.unique(held.row))
    for position, (name, colour) in enumerate(_THIRDS.items()):
        if (rows := third == position).any():
            curve = kaplan_meier(held.y[rows], held.event[rows], held.weights[rows])
            size, events = round(rows.sum() / repeats), round(held.event[rows].sum() / repeats)
            label = f"{name} risk ({counted(size, 'row')}, {counted(events, 'event')})"
            entries.append((ax.step(*curve, where="post", color=colour)[0], label))
    _legend(ax, entries, "best")
    ax.set(xlabel="time", ylabel="survival", ylim=(0, 1.02))


def _is_numeric(result: Evaluation) -> bool:
    return result.classes is None and result.predictions.event is None


def _check(function: str, result: Evaluation, numbers_too: bool) -> None:
    check_kind(function, result, (Evaluation,), "evaluate or nested_cv")
    if _is_numeric(result) and not numbers_too:
        raise ValueError(
            f"plot.{function} needs classes or survival, not the {result.family.name} family. "
            "Use plot.calibration."
        )


def _shown_classes(held: Predictions) -> list[int]:
    """The commonest."""
    sizes = np.bincount(held.y.astype(int))
    return sorted(
        np.argsort(-sizes, kind="stable")[: min(_MOST_CLASSES, np.count_nonzero(sizes))].tolist()
    )


def _series(
    function: str, result: Evaluation, time: float | None, numbers_too: bool = False
) -> Iterator[_Series]:
    _check(function, result, numbers_too)
    held, position = result.predictions, _position_of(result, time)
    if held.link.shape[1] > 1:
        shown, mean = _shown_classes(held), held.mean
        for place, (k, name) in enumerate(
            zip(shown, shown_names(result.classes, shown), strict=True)
        ):
            own, style = (held.y == k).astype(float), {"color": f"C{place}"}
            yield _Series(name, mean[:, k], own, held.weights, mean[:, k], held._block, style)
        return
    models = {"model": held, "baseline": result.baseline_predictions}
    for (label, given), style in zip(models.items(), ({"color": "C0"}, _BASELINE), strict=True):
        if given is not None:
            seen = (
                given if position is None else as_classes(given, position, result.times[position])
            )
            score = given.link[:, 0]
            yield _Series(label, seen.mean[:, 0], seen.y, seen.weights, score, given._block, style)


def _position_of(result: Evaluation, time: float | None) -> int | None:
    if result.predictions.event is None:
        if time is not None:
            raise ValueError(f"time needs the Cox family, not the {result.family.name}.")
        return None
    if not result.times:
        raise ValueError("This picture needs a time, and the evaluation has none. See its notes.")
    if time is not None and time not in result.times:
        known = listing([f"{own:g}" for own in result.times])
        raise ValueError(f"time must be one of those that were evaluated, {known}; got {time}.")
    return 0 if time is None else result.times.index(time)


def _by_time(result: Evaluation, time: float | None) -> str:
    position = _position_of(result, time)
    return "" if position is None else f" (event by time {result.times[position]:g})"


def _rows(own: _Series) -> tuple[np.ndarray, np.ndarray]:
    step = len(own.predicted) // _MOST_POINTS + 1
    return own.predicted[::step], own.observed[::step]


def _bins(own: _Series, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    count = min(max(n_rows // _ROWS_TO_A_BIN, 2), 10)
    bins = curves.quantile_bins(own.predicted, own.weights, count)
    total, x, y = (
        np.bincount(bins, own.weights * each) for each in (1, own.predicted, own.observed)
    )
    return x[total > 0] / total[total > 0], y[total > 0] / total[total > 0]


def _legend(ax: Axes, entries: list[tuple[Line2D, str]], place: Any) -> None:
    lines, labels = zip(*entries, strict=True)
    legend = ax.legend(lines, ["name"] * len(lines), loc=place, fontsize="small", frameon=False)
    # Set afterwards, since a legend hides a label that begins with "_" and typesets "$".
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
