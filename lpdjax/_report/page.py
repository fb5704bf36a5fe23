"""`report`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import lpdjax
from lpdjax._base.aliases import Keywords, LabelsLike, MaskLike, ResponseLike, TableLike
from lpdjax._base.provenance import recipe_of
from lpdjax._base.warning import DataWarning, each_once, warn
from lpdjax._calls.refits import at_chosen_lambda, reproduces
from lpdjax._calls.stability import column_roles
from lpdjax._input.arguments import read_penalty
from lpdjax._report.cohort import cohort_of
from lpdjax._report.contents import Contents, Evidence, alone
from lpdjax._report.writing import check_report, write_report

Selection = lpdjax.Stability | lpdjax.Bolasso
Finding = lpdjax.Associations | lpdjax.CredibleSets


def report(
    result: lpdjax.CVPath | lpdjax.Path | Selection | lpdjax.Intervals | Finding,
    path: str | os.PathLike[str],
    *,
    X: TableLike | None = None,
    mask: MaskLike = None,
    y: ResponseLike | None = None,
    arguments: Keywords | None = None,
    stability: Selection | None = None,
    intervals: lpdjax.Intervals | None = None,
    title: str | None = None,
    notes: Iterable[object] = (),
    evaluation: lpdjax.Evaluation | Sequence[lpdjax.Evaluation] = (),
    panel: lpdjax.Panel | None = None,
    batch: LabelsLike | None = None,
    associations: lpdjax.Associations | None = None,
    credible_sets: lpdjax.CredibleSets | None = None,
) -> None:
    """Write one HTML page that tells what was found. It needs no other file and no network.

    It leads with the associations and the credible sets. Then comes the most honest figure of
    prediction that it is given: a validation's, else a nested cross-validation's, else that of the
    result's own folds. A section is left out if what it needs is not given. The page replaces an
    earlier report, and no other kind of file.

    Examples:
        >>> import pathlib, tempfile, numpy as np, lpdjax
        >>> X = np.random.default_rng(0).normal(size=(40, 3))
        >>> fit = lpdjax.fit_path(X, None, 2 * X[:, 1], lambdas=[0.1])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     lpdjax.report(fit, page := pathlib.Path(folder, "fit.html"), title="A trial")
        ...     "<h1>A trial</h1>" in page.read_text("utf-8")
        True

    Args:
        result: From `cv_path`, `fit_path`, `stability_selection`, `bolasso` or `infer`, for one
            response; or from `associate` or `credible_sets`, for one or many.
        path: Where to write.
        X: The fit's table, for the section on the gaps and for coefficients per standard deviation.
        mask: As in `fit_path`.
        y: The fit's response. With X it gives the table of participants, the markers by outcome,
            the fit's warnings and, without `evaluation`, the figures of the folds fitted again.
        arguments: Any others that `cv_path` was given, such as `penalty`, `weights` or `key`.
            The columns that the penalty spares are shown apart, as covariates.
        stability: From `stability_selection` or `bolasso`, on the same columns.
        intervals: From `infer`, on the same table.
        title: The page's heading.
        notes: Sentences or warnings to list on the page.
        evaluation: One or more results of `evaluate` or `nested_cv`. They are taken to be of the
            panel if there is one, and else of the result.
        panel: From `fit_panel`, on the same table as a result of `cv_path`.
        batch: One label a row of X, by which the samples are shown.
        associations: From `associate`, on the same table.
        credible_sets: From `credible_sets`, on the same table.

    Raises:
        ValueError: If `path` is a file of another kind, or the parts are not of one table.

    References:
        Collins et al. (2024), TRIPOD+AI statement, lists what a report of a model should hold.
    """
    check_report(path)
    arguments = arguments or {}
    contents = _with_panel(_parts(result, stability, intervals, associations, credible_sets), panel)
    penalty = arguments.get("penalty")
    contents = replace(
        contents,
        title=title,
        notes=[
            str(getattr(n, "message", n)) for n in ([notes] if isinstance(notes, str) else notes)
        ],
        evidence=_evidence(contents, evaluation),
        penalty=penalty
        and (penalty if isinstance(penalty, str) else type(penalty).__name__).lower(),
        kept=_kept(contents, penalty),
        is_weighted=arguments.get("weights") is not None,
        groups=None if arguments.get("groups") is None else "group",
        batch=None if batch is None else str(getattr(batch, "name", None) or "batch"),
        recipe=(None if contents.model is None else contents.path.recipe) or recipe_of(X),
        seed=str(arguments["key"]) if "key" in arguments else None,
    )
    if X is not None and not contents.is_screen:
        y = None if contents.of_response is None else y
        contents = _with_rows(contents, X, mask, y, arguments, batch)
        if y is not None and contents.cv is not None:
            contents = _with_folds(contents, X, mask, y, arguments)
    write_report(contents, path)


def refitted_folds(
    cv: lpdjax.CVPath,
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    arguments: Mapping[str, Any],
    kept: Sequence[Hashable],
    times: Sequence[float] | None = None,
) -> list[Evidence]:
    """The cross-validated figures, or a warning: the rest of a report is worth having without."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the fit itself has warned of its data
            found = at_chosen_lambda(cv, X, mask, y, arguments, kept or None, times)
    except ValueError as error:
        warn(f"The report has no held-out measures or curves. {error}", UserWarning)
        return []
    return [Evidence(found, baseline=alone(kept))]


def _parts(result: Any, selection: Any, intervals: Any, tests: Any, sets: Any) -> Contents:
    kinds = {
        "model": lpdjax.CVPath | lpdjax.Path,
        "selection": lpdjax.Stability | lpdjax.Bolasso,
        "intervals": lpdjax.Intervals,
        "associations": lpdjax.Associations,
        "credible_sets": lpdjax.CredibleSets,
    }
    role = next((name for name, kind in kinds.items() if isinstance(result, kind)), None)
    if role is None:
        raise TypeError(
            "report takes a result of cv_path, fit_path, stability_selection, bolasso, infer, "
            f"associate or credible_sets, then a file; got {type(result).__name__}."
            + " Pass it as panel=, beside the cv_path of all the columns."
            * isinstance(result, lpdjax.Panel)
        )
    parts = {
        "selection": selection,
        "intervals": intervals,
        "associations": tests,
        "credible_sets": sets,
    }
    for name in parts:
        argument = "stability" if name == "selection" else name
        if parts[name] is not None and (name == role or not isinstance(parts[name], kinds[name])):
            raise TypeError(f"{argument}= cannot take this {type(parts[name]).__name__}.")
    contents = Contents(**parts | {role: result})
    batches = {name: part._batch for name in kinds if (part := getattr(contents, name)) is not None}
    if any(batches.values()) and (
        contents.has_markers or {*map(len, batches.values())} != {1} or len({*batches.values()}) > 1
    ):
        raise ValueError(
            'A report tells of one response, as in result["drug"]; or of the associations and '
            "credible sets of the same many."
        )
    for name in ("associations", "credible_sets"):
        if name in batches and Contents(**{name: getattr(contents, name)}).names != contents.names:
            raise ValueError(f"{name}= has other columns than the result.")
    if selection is not None and Contents(selection=selection).names != contents.names:
        raise ValueError("stability= has other columns than the result.")
    if contents.intervals is not None and not {*Contents(intervals=contents.intervals).names} <= {
        *contents.names
    }:
        raise ValueError("intervals= has other columns than the result.")
    return contents


def _with_panel(contents: Contents, panel: lpdjax.Panel | None) -> Contents:
    if panel is None:
        return contents
    if not isinstance(panel, lpdjax.Panel) or contents.cv is None:
        raise TypeError("panel= takes a result of fit_panel, beside a result of cv_path.")
    if len(panel._flags) != len(contents.names) or {*map(str, panel.columns)} - {*contents.names}:
        raise ValueError("panel= was chosen from other columns than the result's.")
    return replace(contents, panel=panel, selection=contents.selection or panel.stability)


def _evidence(
    contents: Contents, given: lpdjax.Evaluation | Sequence[lpdjax.Evaluation]
) -> list[Evidence]:
    evaluations = given if isinstance(given, Sequence) else [] if given is None else [given]
    for each in evaluations:
        if not isinstance(each, lpdjax.Evaluation) or contents.model is None:
            raise TypeError(
                "evaluation= takes results of evaluate or nested_cv, beside a fitted model."
            )
        if (each.family.name, list(each.classes or ())) != (contents.family, contents.classes):
            raise ValueError("evaluation= is of another family, or other classes, than the result.")
    return [Evidence(each, of_panel=contents.panel is not None) for each in evaluations]


def _kept(contents: Contents, penalty: Any) -> list[str]:
    """The columns that the penalty spares, or that the panel or the intervals adjust for."""
    kept = set(map(str, contents.panel.covariates if contents.panel else ()))
    if contents.model is None and contents.intervals is not None:
        kept |= set(map(str, contents.intervals.always))
    if contents.finding is not None:
        kept |= set(map(str, contents.finding.always))
    if penalty is not None:
        whole = contents.path if contents.model is not None else contents.selection
        p = len(contents.names)
        own = read_penalty(penalty, getattr(whole, "names", None), p, chooses_gamma=True)
        kept |= set(np.array(contents.names)[column_roles(own, p)[0]].tolist())
    return [name for name in contents.names if name in kept]


def _with_rows(
    contents: Contents,
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike | None,
    arguments: Mapping[str, Any],
    batch: LabelsLike | None,
) -> Contents:
    whole = contents.of_response or contents.selection
    rows = {name: arguments.get(name) for name in ("weights", "groups")}
    cohort = cohort_of(
        X, mask, y, contents.of_response, getattr(whole, "names", None), batch=batch, **rows
    )
    n, p = len(cohort.X) + cohort.n_unused, cohort.X.shape[1]
    if p != len(contents.names):
        raise ValueError(f"X must have the result's {len(contents.names)} columns; got {p}.")
    if contents.cv is not None and n != len(contents.cv.folds):
        raise ValueError(f"X must have the result's {len(contents.cv.folds)} rows; got {n}.")
    name = getattr(y[0] if isinstance(y, tuple) else y, "name", None)
    return replace(contents, cohort=cohort, response=None if y is None else str(name or ""))


def _with_folds(
    contents: Contents, X: TableLike, mask: MaskLike, y: ResponseLike, arguments: Mapping[str, Any]
) -> Contents:
    """The folds are fitted again only if that can be done as the result did it."""
    cv, evidence = contents.cv, contents.evidence
    with warnings.catch_warnings(record=True, action="always") as caught:
        is_same = reproduces(cv, X, mask, y, arguments)
        if is_same and not evidence:
            names = cv.path.names or range(len(contents.names))
            kept = [names[j] for j in np.flatnonzero(contents.is_kept)]
            evidence = refitted_folds(cv, X, mask, y, arguments, kept)
    notes = each_once(each for each in caught if issubclass(each.category, UserWarning))
    if is_same:
        contents = replace(contents, penalty=contents.penalty or "lasso")
    elif evidence:
        notes = []  # they are of another fit
    else:
        notes = ["The data given did not give this fit again, so held-out curves are left out."]
        warn(f"{notes[0]} Pass cv_path's options as arguments=.", UserWarning)
    return replace(contents, notes=[*contents.notes, *notes], evidence=evidence)
