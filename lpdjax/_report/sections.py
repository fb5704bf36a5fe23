"""From what a page has to tell, to the values that its template shows."""

import functools
import importlib.metadata
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import lpdjax
from lpdjax import plot
from lpdjax._base.wording import counted
from lpdjax._report import evidence, prose, samples
from lpdjax._report.columns import DISCOVERY, column_tables, is_discovery, ranked, steps
from lpdjax._report.contents import Contents, interval_names
from lpdjax._report.data import data_section
from lpdjax._report.evidence import Tile
from lpdjax._report.findings import findings, stable_but_unsure
from lpdjax._report.formula import formula
from lpdjax._report.participants import participants
from lpdjax._report.pictures import Picture, drawn, without_overfit_end
from lpdjax._report.screen import screen

_LIBRARIES = ("jax", "jaxlib", "numpy")
_BY_COLUMN = ("coef", "se", "lower", "upper", "p_value", "q_value", "df", "flag", "status")
_TOP = 15


def sections(contents: Contents) -> dict[str, Any]:
    return _shared(contents) | (screen(contents) if contents.is_screen else _of_one(contents))


def _shared(contents: Contents) -> dict[str, Any]:
    return {
        "title": contents.title or _title(contents),
        "subtitle": _subtitle(contents),
        "notes": list(dict.fromkeys([*contents.notes, *_failures(contents)])),
        "paragraph": prose.methods_paragraph(contents),
        "command": contents.command,
        "seed": contents.seed,
        "versions": {
            "lpdjax": lpdjax.__version__,
            "Python": platform.python_version(),
            **{name: importlib.metadata.version(name) for name in _LIBRARIES},
        },
    }


def _of_one(contents: Contents) -> dict[str, Any]:
    tables = column_tables(contents) if contents.has_markers else []
    return {
        "findings": findings(contents),
        "reconciled": stable_but_unsure(contents),
        "lead": evidence.tiles(contents),
        "verdict": evidence.verdict(contents),
        "counts": _counts(contents),
        "performance": evidence.performance(contents),
        "tables": tables,
        "has_covariates": contents.is_covariate.any(),
        "meanings": {name: text for table in tables for name, text in table.meanings.items()},
        "column_pictures": _column_pictures(contents),
        "formula": formula(contents),
        "participants": participants(contents),
        "components": samples.sample_checks(contents) + samples.principal_components(contents),
        "has_test": contents.test is not None,
        "data": data_section(contents),
        "method": _method(contents),
        "path_pictures": _path_pictures(contents),
    }


def _title(contents: Contents) -> str:
    if contents.panel is not None:
        return "A panel" + (f" for {contents.response}" if contents.response else " of markers")
    if contents.is_screen:
        return f"A screen of {counted(contents.finding._batch[0], 'response')}"
    if not contents.has_markers:
        return f"What goes with {contents.response or 'the response'}"
    subject = "A sparse model" if contents.model is not None else "Selected columns"
    return subject + (f" of {contents.response}" if contents.response else "")


def _subtitle(contents: Contents) -> str:
    if contents.model is None:
        return ""
    return prose.model_name(contents) + ", then a refit of the stable markers" * (
        contents.panel is not None
    )


def _counts(contents: Contents) -> list[Tile]:
    found, is_marker = [], ~contents.is_covariate
    if contents.model is not None:
        chosen = np.sum(contents.fitted.coef.any(axis=0) & is_marker)
        found.append(Tile(f"{chosen:,}", f"of {counted(int(is_marker.sum()), 'marker')} chosen"))
    if contents.selection is not None:
        found.append(Tile(f"{np.sum(contents.is_stable & is_marker):,}", "stable under resampling"))
    if contents.intervals is not None:
        tile = Tile(
            f"{is_discovery(contents).sum():,}", f"with q at most {DISCOVERY}", "others fixed"
        )
        is_tested = np.isfinite(np.asarray(contents.intervals.se)).any()
        found.append(tile if is_tested else Tile("None", "could be tested", "others fixed"))
    if contents.model is not None:
        found.append(Tile(f"{int(contents.path.n_rows):,}", "rows fitted"))
        found.append(Tile(f"{float(contents.path.missing):.1%}", "of values missing"))
    return found


def _failures(contents: Contents) -> list[str]:
    found = []
    if contents.model is not None and not np.asarray(contents.model.converged)[contents.position]:
        found.append("The fit did not converge at the lambda shown. Do not rely on this page.")
    if contents.selection is not None and (count := int(contents.selection.n_failed)):
        found.append(f"{counted(count, 'resample')} did not converge.")
    if contents.credible_sets is not None and not np.all(contents.credible_sets.converged):
        found.append("The chains behind the credible sets did not agree, so the sets are rough.")
    return found


def _column_pictures(contents: Contents) -> list[Picture]:
    """Of markers alone: a covariate is in every model, and would crowd them out."""
    is_marker = ~contents.is_covariate
    if not (is_marker.any() and contents.has_markers):
        return []
    top = [j for j in ranked(contents).tolist() if is_marker[j]]
    found = samples.markers_by_outcome(contents, top)
    if (selection := contents.selection) is not None:
        markers = selection._replace(
            frequency=np.asarray(selection.frequency)[is_marker],
            selected=np.asarray(selection.selected)[is_marker],
            names=tuple(np.array(contents.names)[is_marker].tolist()),
        )
        draw = functools.partial(plot.frequencies, markers, top=_TOP)
        caption = "How often resamples chose each marker. The dashes mark the cutoff."
        found.append(drawn(caption, _labelled(draw, "selection frequency")))
    if (intervals := contents.intervals) is not None:
        found += _forest(contents, intervals)
    return found


def _forest(contents: Contents, intervals: lpdjax.Intervals) -> list[Picture]:
    places = np.array(contents.places(interval_names(intervals)))
    is_marker = ~contents.is_covariate[places]
    if not np.isfinite(np.asarray(intervals.se)[..., is_marker]).any():
        return []
    places, (sizes, words) = places[is_marker], steps(contents)
    if intervals.ratio_name is None and contents.spreads is not None:
        sizes, words = (
            np.where(contents.spreads > 0, contents.spreads, 1),
            np.full(len(words), "sd"),
        )
    markers = intervals._replace(
        **{name: np.asarray(getattr(intervals, name))[..., is_marker] for name in _BY_COLUMN},
        names=tuple(contents.names[j] for j in places),
        units=tuple(f"per {word}" for word in words[places]),
    )
    scale = sizes[places] if (sizes[places] != 1).any() else None
    label = f"{intervals.ratio_name or 'coefficient'} per {' or '.join(np.unique(words[places]))}"
    caption = (
        f"The markers with the smallest p-values, and their {100 * float(intervals.level):g}% "
        f"intervals. Those with q at most {DISCOVERY} are blue."
    )
    if np.ndim(intervals.coef) > 1 and intervals.classes:
        caption += f" Each class is set against {intervals.classes[0]}."
    draw = functools.partial(plot.intervals, markers, top=_TOP, fdr=DISCOVERY, scale=scale)
    return [drawn(caption, _labelled(draw, label))]


def _labelled(draw: Callable[[Axes], Axes], label: str) -> Callable[[Axes], object]:
    """A plot's own label is too long for half a page, and the page gives its counts."""
    return lambda ax: draw(ax).set_xlabel(label)


def _path_pictures(contents: Contents) -> list[Picture]:
    if contents.model is None:
        return []
    found, shown = [], contents.model
    if contents.cv is not None:
        shown = without_overfit_end(contents.cv)
        caption = "The cross-validated score as the penalty weakens."
        found.append(drawn(caption, functools.partial(plot.cv, shown)))
    path = shown if contents.cv is None else shown.path
    path = path._replace(coef=np.asarray(path.coef) * ~contents.is_covariate)
    shown = path if contents.cv is None else shown._replace(path=path)
    caption = f"The markers' coefficients{' per sd' * (contents.spreads is not None)}, likewise."
    if contents.cv is None:
        caption = caption.replace("likewise", "as the penalty weakens")
    return [*found, drawn(caption, functools.partial(plot.path, shown, scale=contents.spreads))]


def _method(contents: Contents) -> dict[str, Any] | None:
    if (cv := contents.cv) is None:
        return None
    score, se = (float(np.asarray(values)[contents.position]) for values in (cv.score, cv.se))
    return {
        "name": cv.method,
        "is_complete": not float(cv.path.missing),
        "meaning": prose.method_in_words(cv.method),
        "score_name": prose.loss_name(contents.family),
        "toss_up": prose.toss_up(contents),
        "candidates": [
            (name, _standing(float(own), name in cv.cut_short), prose.method_in_words(name))
            for name, own in cv.candidate_scores.items()
        ],
        "choice": f"Cross-validation chose lambda = {float(cv.lambda_min):.3g}, where the "
        f"{prose.score_name(contents)} was {score:.4g} (se {se:.2g})."
        + " That score only ranks the lambdas, and is no error rate."
        * (cv.scoring == "corrected"),
    }


def _standing(score: float, cut_short: bool) -> str:
    return f"{score:.4g}{' (screened)' * cut_short}" if np.isfinite(score) else "dropped early"
