"""The command's findings as text."""

import math
from collections import Counter
from collections.abc import Iterator

from lpdjax._base.wording import counted, listing
from lpdjax._cli.discovery import Discovery, Json
from lpdjax._cli.discovery_text import sets_text, tests_text
from lpdjax._infer.flags import Flag
from lpdjax._report.contents import alone
from lpdjax._report.prose import COX_DEVIANCE, loss_name
from lpdjax._results.evaluation import in_words
from lpdjax._results.intervals import NOTES
from lpdjax._results.panel import without_markers
from lpdjax._results.summaries import DISCOVERY

_MOST_TESTS, _MOST_ROWS = 5, 8


def as_text(found: Json, discovery: Discovery) -> str:
    """What was found, then how well the model predicts, and then the model."""
    first, *rest = summary(found)
    parts = [[first]]
    if discovery.tests is not None:
        parts.append(tests_text(discovery.tests, _MOST_TESTS))
    if discovery.sets is not None:
        parts.append(sets_text(discovery.sets))
    parts += [rest, *_performance(found)]
    if "panel" in found:
        parts.append([_panel(found)])
    if found["coef"]:
        parts.append(_coefficients(found))
    if "stability" in found:
        parts.append(_stability(found["stability"], found["kept"]))
    if "intervals" in found:
        parts.append(_intervals(found))
    return "\n\n".join("\n".join(part) for part in parts)


def table_line(found: Json, p: int) -> str:
    unused = found["n_rows_without_response"]
    return (
        f"{found['response']}: {counted(found['n_rows'], 'row')}"
        + (f" ({unused:,} more have no response)" if unused else "")
        + f", {counted(p, 'column')}, {found['missing']:.1%} missing"
    )


def summary(found: Json) -> list[str]:
    whole = found.get("all_columns", found)
    lines = [table_line(found, p := len(whole["coef"]))]
    if "mse" in whole:
        lines.append(
            f"Held-out mean squared error {whole['mse']:.4g} (se {whole['mse_se']:.2g})"
            + ("" if whole["r2"] is None else f", R squared {whole['r2']:.3f}")
        )
    else:
        odds = "; coefficients are log odds of {1!r} against {0!r}"
        lines.append(
            f"Held-out {found['family']} {loss_name(found['family'])} {whole['deviance']:.4g} "
            f"(se {whole['deviance_se']:.2g})"
            + (odds.format(*found["classes"]) if found["family"] == "binomial" else "")
        )
    lines.append(
        f"Chose {len(whole['selected']):,} of {counted(p, 'column')}, "
        f"with the method {found['method']!r} at lambda {whole['lambda']:.3g}, on "
        + f"{found['repeats']} repeats of " * (found["repeats"] > 1)
        + f"{found['folds']} folds"
    )
    if close := found["close_rivals"]:
        lines.append(
            f"The method was a toss-up with {listing(list(map(repr, close)))}. Another --seed may "
            "choose otherwise, and --method fixes it"
        )
    return lines


def _performance(found: Json) -> Iterator[list[str]]:
    baseline = alone(found["kept"])
    models = [("", found)]
    if "panel" in found:
        models = [(" of the panel", found), (" of the model on all columns", found["all_columns"])]
    for subject, own in models:
        if "validation" in own:
            rows = counted(found["n_validation_rows"], "held-out row")
            title = f"Validation{subject}, on {rows}"
            if own.get("panel") == []:
                rest = baseline if found["kept"] else "the same prediction for all"
                title = f"No marker was stable, so this validates {rest}, on {rows}"
            yield measures_table(title, own["validation"], baseline)
        if "nested_validation" in own:
            title = f"Nested cross-validation{subject}"
            yield measures_table(title, own["nested_validation"], baseline)


def measures_table(title: str, measures: Json, baseline: str | None) -> list[str]:
    fields, heading = ["value", "lower", "upper"], ["measure", "value", "lower", "upper"]
    title += ", with 95% intervals"
    # A model that is its own baseline, as a panel with no marker is, has no gain to show.
    if any(own.get("gain") for own in measures.values()):
        fields, heading = (
            [*fields, "gain", "gain_lower", "gain_upper"],
            [*heading, "gain", *fields[1:]],
        )
        title += f" and the gain over {baseline}"
    rows = [
        (in_words(name), *("" if own.get(f) is None else f"{own[f]:.3g}" for f in fields))
        for name, own in measures.items()
    ]
    lines = [title, "", *_table(tuple(heading), *rows)]
    if {"concordance", "deviance"} <= measures.keys():
        lines += ["", f"This deviance is {COX_DEVIANCE}"]
    return lines


def _panel(found: Json) -> str:
    markers, kept = found["panel"], found["kept"]
    if not markers:
        return without_markers(kept)
    with_kept = f" and {counted(len(kept), 'covariate')}" * bool(kept)
    return f"The panel: {counted(len(markers), 'stable marker')}{with_kept}, refitted with a ridge"


def _coefficients(found: Json) -> list[str]:
    coef, intercept = found["coef"], found["intercept"]
    shown = found["selected"][:_MOST_ROWS]
    if isinstance(intercept, dict):
        rows = {name: coef[name] for name in shown} | {"(intercept)": intercept}
        lines = _table(
            ("column", *intercept),
            *((name, *(f"{value:.4g}" for value in own.values())) for name, own in rows.items()),
        )
    else:
        lines = _table(
            ("column", "coefficient", "per sd"),
            *((name, f"{coef[name]:.5g}", f"{found['effect'][name]:.3g}") for name in shown),
            *([] if intercept is None else [("(intercept)", f"{intercept:.7g}", "")]),
        )
    return lines + _more(len(found["selected"]))


def _more(count: int, most: int = _MOST_ROWS) -> list[str]:
    return [f"  and {count - most:,} more; --tables has all"] * (count > most)


def _stability(stable: Json, covariates: list[str]) -> list[str]:
    frequency = stable["frequency"]
    markers = [name for name in stable["selected"] if name not in covariates]
    lines = [
        f"Stability selection kept {counted(len(markers), 'column')} at a frequency of "
        f"{stable['cutoff']:g} or more; at most {stable['pfer']:.2g} false selections are expected"
    ]
    rows = [(name, f"{frequency[name]:.2f}") for name in markers]
    rows.sort(key=lambda row: -frequency[row[0]])
    return (
        [*lines, *_table(("column", "frequency"), *rows[:_MOST_ROWS]), *_more(len(rows))]
        if rows
        else lines
    )


def _intervals(found: Json) -> list[str]:
    intervals, is_multinomial = found["intervals"], found["family"] == "multinomial"
    labels = list(map(str, found["classes"][1:])) if is_multinomial else [""]

    def at(field: str, name: str, label: str) -> float | str | None:
        own = intervals[field].get(name)
        return own[label] if isinstance(own, dict) else own

    def value(field: str, place: tuple[str, str], otherwise: float = 1) -> float:
        return otherwise if (own := at(field, *place)) is None else float(own)

    def is_chosen(name: str, label: str) -> bool:
        own = found["coef"].get(name)
        return bool(own[label] if isinstance(own, dict) else own)

    places = [(name, label) for name in intervals["coef"] for label in labels]
    sure = {place for place in places if value("q_value", place) <= DISCOVERY}
    shown = [
        place
        for place in places
        if place in sure or is_chosen(*place) or at("notes", *place) == NOTES[Flag.ONE_CLASS]
    ]
    name = intervals.get("ratio_name")
    fields = ["coef", "lower", "upper"] if name is None else ["ratio", "ratio_lower", "ratio_upper"]

    def row(place: tuple[str, str]) -> tuple[str, ...]:
        figures = [f"{value(own, place, math.inf):.3g}" for own in (*fields, "p_value", "q_value")]
        figures.append("" if name is None else intervals["unit"][place[0]])
        return (
            f"{place[0]} ({place[1]})" if is_multinomial else place[0],
            # What the data cannot bound has no estimate either.
            *([""] * len(figures) if at("se", *place) is None else figures),
            str(at("notes", *place) or ""),
        )

    # The covariates and the discoveries, or else a few of the nearest.
    count = min(
        max(len(sure | {place for place in shown if place[0] in found["kept"]}), 3), _MOST_ROWS
    )
    shown.sort(
        key=lambda place: (
            place not in sure and place[0] not in found["kept"],
            value("p_value", place),
        )
    )
    rows, against = map(row, shown[:count]), ""
    if classes := found.get("classes"):
        against = f"{'' if is_multinomial else f' of {classes[1]!r}'} against {classes[0]!r}"
    markers = {column for column, _ in sure} - {*found["kept"]}
    none = f"No marker has q at most {DISCOVERY}"
    if all(at("se", *place) is None for place in places if place[0] not in found["kept"]):
        reasons = Counter(str(at("notes", *place)) for place in places).most_common(1)
        return [f"No marker could be tested with the others held fixed: {reasons[0][0]}"]
    if not shown:
        return [f"{none}, and no column was chosen, so no interval is shown. --json has them all"]
    others = f"{counted(len(markers), 'marker')} with q at most {DISCOVERY}"
    return [
        f"{(name or 'debiased coefficient').capitalize()}s{against} with "
        f"{100 * intervals['level']:g}% intervals, with the other columns held fixed. "
        + (others if markers else none),
        *_table(("column", name or "debiased", "lower", "upper", "p", "q", "", ""), *rows),
        *_more(len(shown), count),
    ]


def _table(*rows: tuple[str, ...]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, values, widths)]).rstrip()
        for name, *values in rows
    ]
