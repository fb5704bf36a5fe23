"""`report`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

import lpdjax
from lpdjax._report.contents import Contents
from lpdjax._report.held_out import Call, if_possible, refit
from lpdjax._report.writing import check_report, write_report

_PENALTIES = {
    "elasticnet": "elastic net",
    "grouplasso": "group lasso",
    "relaxedlasso": "relaxed lasso",
    "scad": "SCAD",
    "mcp": "MCP",
}


def report(
    result: Any,
    path: str | os.PathLike[str],
    *,
    X: Any = None,
    mask: Any = None,
    y: Any = None,
    arguments: Mapping[str, Any] | None = None,
    stability: Any = None,
    intervals: Any = None,
    title: str | None = None,
    notes: Iterable[Any] = (),
) -> None:
    """Write one HTML page that tells what was found. It needs no other file and no network.

    A section is left out if what it needs is not given. The page replaces an earlier report,
    and no other kind of file.

    Args:
        result: From `cv_path`, `fit_path`, `stability_selection`, `bolasso` or `infer`, for one
            response.
        path: Where to write.
        X: The fit's table, for the section on the gaps and for coefficients per standard deviation.
        mask: As in `fit_path`.
        y: The fit's response. With X, the folds are fitted again, for the held-out ROC curve,
            survival curves or predictions, and for the fit's warnings.
        arguments: Any others that `cv_path` was given, such as `penalty`, `weights` or `key`.
        stability: From `stability_selection` or `bolasso`, on the same columns.
        intervals: From `infer`, on the same table.
        title: The page's heading.
        notes: Sentences or warnings to list on the page.

    Raises:
        ValueError: If `path` is a file of another kind, or the parts are not of one table.
    """
    check_report(path)
    call = Call(X, mask, y, arguments or {})
    notes = [notes] if isinstance(notes, str) else notes
    contents = _parts(result, stability, intervals)._replace(
        title=title,
        notes=[str(getattr(note, "message", note)) for note in notes],
        penalty=_penalty_name(call.arguments["penalty"]) if "penalty" in call.arguments else None,
        groups=None if call.arguments.get("groups") is None else "group",
        seed=str(call.arguments["key"]) if "key" in call.arguments else None,
    )
    if X is not None:
        contents = _with_rows(
            contents, call if contents.model is not None else call._replace(y=None)
        )
        if y is not None and contents.cv is not None:
            contents = _with_held_out(contents, call)
    write_report(contents, path)


def _parts(result: Any, selection: Any, intervals: Any) -> Contents:
    kinds = {
        "model": lpdjax.CVPath | lpdjax.Path,
        "selection": lpdjax.Stability | lpdjax.Bolasso,
        "intervals": lpdjax.Intervals,
    }
    role = next((name for name, kind in kinds.items() if isinstance(result, kind)), None)
    if role is None:
        raise TypeError(
            "report takes a result of cv_path, fit_path, stability_selection, bolasso or infer, "
            f"then a file; got {type(result).__name__}."
        )
    parts = {"selection": selection, "intervals": intervals}
    for name, argument in (("selection", "stability"), ("intervals", "intervals")):
        if parts[name] is not None and (name == role or not isinstance(parts[name], kinds[name])):
            raise TypeError(f"{argument}= cannot take this {type(parts[name]).__name__}.")
    contents = Contents(**parts | {role: result})
    if contents.model is not None and contents.path.lambdas.ndim > 1:
        raise ValueError("A report tells of one response. Fit the one that it should tell of.")
    if selection is not None and Contents(selection=selection).names != contents.names:
        raise ValueError("stability= has other columns than the result.")
    if contents.intervals is not None and not {*Contents(intervals=contents.intervals).names} <= {
        *contents.names
    }:
        raise ValueError("intervals= has other columns than the result.")
    return contents


def _penalty_name(penalty: Any) -> str:
    name = (penalty if isinstance(penalty, str) else type(penalty).__name__).lower()
    return _PENALTIES.get(name, name)


def _with_rows(contents: Contents, call: Call) -> Contents:
    whole = contents.selection if contents.model is None else contents.path
    cohort = call.cohort(getattr(whole, "family", None), getattr(whole, "names", None))
    n, p = cohort.X.shape
    if p != len(contents.names):
        raise ValueError(f"X must have the result's {len(contents.names)} columns; got {p}.")
    if contents.cv is not None and n != len(contents.cv.folds):
        raise ValueError(f"X must have the result's {len(contents.cv.folds)} rows; got {n}.")
    name = getattr(call.y[0] if isinstance(call.y, tuple) else call.y, "name", None)
    return contents._replace(cohort=cohort, response=None if call.y is None else str(name or ""))


def _with_held_out(contents: Contents, call: Call) -> Contents:
    """The folds are fitted again only if that can be done as the result did it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        own = call.predicted(contents.cv, "link")
        again = call.predicted(refit(contents.cv, call), "link")[..., -1]
        allowed = 0.01 * np.linalg.norm(own - own.mean(axis=0)) + 1e-5 * np.linalg.norm(own)
        is_same = again.shape == own.shape and np.linalg.norm(again - own) <= allowed
        held = if_possible(contents.cv, call) if is_same else None
    notes = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    if is_same:
        contents = contents._replace(penalty=contents.penalty or "lasso")
    else:
        notes = ["The data given did not give this fit again, so held-out curves are left out."]
        warnings.warn(f"{notes[0]} Pass cv_path's options as arguments=.", stacklevel=3)
    return contents._replace(notes=[*contents.notes, *notes], held=held)
