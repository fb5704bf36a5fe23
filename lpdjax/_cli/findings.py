"""What a fit found, as plain values and as text."""

from typing import Any

import numpy as np

from lpdjax._base.wording import counted
from lpdjax._cli.analysis import Analysis
from lpdjax._cli.study import Study
from lpdjax._report.held_out import classes_of
from lpdjax._report.measures import in_words, measures

_INTERVAL = ("coef", "se", "lower", "upper", "p_value", "q_value")


def findings(study: Study, analysis: Analysis) -> dict[str, Any]:
    """The object that --json prints. docs/command-line.md lists its keys."""
    cv, response, names = analysis.cv, study.response, list(study.X.columns)
    coef, classes = np.atleast_2d(np.asarray(cv.coef, float)), classes_of(cv.path)
    effect = np.nan_to_num(coef * study.X[response.observed].std().to_numpy())
    order = np.argsort(-np.abs(effect).max(axis=0), kind="stable")
    chosen = [j for j in order if coef[:, j].any()]

    def by_class(values: Any) -> Any:
        own = np.ravel(np.asarray(values, float)).tolist()
        return own[0] if len(own) == 1 else dict(zip(map(str, classes), own, strict=True))

    found = {
        "response": response.name,
        "family": response.family,
        **({"classes": classes} if classes else {}),
        "intercept": None if response.family == "cox" else by_class(cv.intercept),
        "coef": {name: by_class(own) for name, own in zip(names, coef.T, strict=True)},
        "selected": [names[j] for j in chosen],
        "effect": {names[j]: by_class(effect[:, j]) for j in chosen},
        "method": cv.method,
        "lambda": float(cv.lambda_min),
        **_error(cv, study),
        "n_rows": int(cv.path.n_rows),
        "n_rows_without_response": int(np.sum(~response.observed)),
        "missing": float(cv.path.missing),
    }
    if analysis.nested is not None:
        found["nested"] = measures(analysis.nested)
    if (stable := analysis.stability) is not None:
        frequency = np.asarray(stable.frequency, float).round(6).tolist()
        found["stability"] = {
            "selected": stable.columns,
            "frequency": dict(zip(names, frequency, strict=True)),
            "q": stable.q,
            "cutoff": stable.cutoff,
            "pfer": stable.pfer,
        }
    if (intervals := analysis.intervals) is not None:
        found["intervals"] = {"level": float(intervals.level)} | {
            field: dict(zip(names, _finite(getattr(intervals, field)), strict=True))
            for field in _INTERVAL
        }
        notes = zip(names, intervals.notes, strict=True)
        found["intervals"]["notes"] = {name: str(note) for name, note in notes if note}
    return found


def _error(cv: Any, study: Study) -> dict[str, Any]:
    error, se = (float(np.asarray(values)[int(cv.index_min)]) for values in (cv.score, cv.se))
    if study.response.family != "gaussian":
        return {"deviance": error, "deviance_se": se}
    y = study.response.y
    r2 = 1 - error / float(y.var(ddof=0)) if y.nunique() > 1 else None
    return {"mse": error, "mse_se": se, "r2": r2}


def _finite(values: Any) -> list[float | None]:
    return [v if np.isfinite(v) else None for v in np.asarray(values, float).tolist()]


def as_text(found: dict[str, Any]) -> str:
    lines = [*_summary(found), "", *_coefficients(found)]
    if stable := found.get("stability"):
        frequency = stable["frequency"]
        lines += [
            "",
            f"Stability selection kept {counted(len(stable['selected']), 'column')} at a "
            f"frequency of {stable['cutoff']:g} or more; at most {stable['pfer']:.2g} false "
            "selections are expected",
        ]
        if kept := sorted(stable["selected"], key=frequency.get, reverse=True):
            rows = [(name, f"{frequency[name]:.2f}") for name in kept]
            lines += ["", *_table(("column", "frequency"), *rows)]
    if intervals := found.get("intervals"):
        lines += ["", *_intervals(intervals, found["selected"])]
    return "\n".join(lines)


def _summary(found: dict[str, Any]) -> list[str]:
    unused, p = found["n_rows_without_response"], len(found["coef"])
    lines = [
        f"{found['response']}: {counted(found['n_rows'], 'row')}"
        + (f" ({unused:,} more have no response)" if unused else "")
        + f", {counted(p, 'column')}, {found['missing']:.1%} missing"
    ]
    if "mse" in found:
        lines.append(
            f"Held-out mean squared error {found['mse']:.4g} (se {found['mse_se']:.2g})"
            + ("" if found["r2"] is None else f", R squared {found['r2']:.3f}")
        )
    else:
        odds = "; coefficients are log odds of {1!r} against {0!r}"
        lines.append(
            f"Held-out {found['family']} deviance {found['deviance']:.4g} "
            f"(se {found['deviance_se']:.2g})"
            + (odds.format(*found["classes"]) if found["family"] == "binomial" else "")
        )
    if "nested" in found:
        lines.append(f"Nested cross-validation: {in_words(found['nested'])}")
    return [
        *lines,
        f"Chose {len(found['selected']):,} of {counted(p, 'column')}, "
        f"with the method {found['method']!r} at lambda {found['lambda']:.3g}",
    ]


def _coefficients(found: dict[str, Any]) -> list[str]:
    coef, intercept = found["coef"], found["intercept"]
    if isinstance(intercept, dict):
        rows = {name: coef[name] for name in found["selected"]} | {"(intercept)": intercept}
        return _table(
            ("column", *intercept),
            *((name, *(f"{value:.4g}" for value in own.values())) for name, own in rows.items()),
        )
    return _table(
        ("column", "coefficient", "per sd"),
        *((name, f"{coef[name]:.5g}", f"{own:.3g}") for name, own in found["effect"].items()),
        *([] if intercept is None else [("(intercept)", f"{intercept:.7g}", "")]),
    )


def _intervals(intervals: dict[str, Any], selected: list[str]) -> list[str]:
    def value(field: str, name: str, otherwise: float) -> float:
        return otherwise if intervals[field][name] is None else intervals[field][name]

    found = [name for name in intervals["q_value"] if value("q_value", name, 1) <= 0.05]
    shown = sorted(dict.fromkeys([*found, *selected]), key=lambda name: value("p_value", name, 1))
    otherwise = {"coef": np.nan, "lower": -np.inf, "upper": np.inf, "p_value": 1, "q_value": 1}
    rows = [
        (
            name,
            *(f"{value(field, name, default):.3g}" for field, default in otherwise.items()),
            intervals["notes"].get(name, ""),
        )
        for name in shown
    ]
    return [
        f"Debiased coefficients with {100 * intervals['level']:g}% intervals, for the chosen "
        f"columns and the {len(found):,} with q at most 0.05",
        "",
        *_table(("column", "debiased", "lower", "upper", "p", "q", ""), *rows),
    ]


def _table(*rows: tuple[str, ...]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, values, widths)]).rstrip()
        for name, *values in rows
    ]
