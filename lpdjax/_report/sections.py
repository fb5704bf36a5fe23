"""From what a page has to tell, to the values that its template shows."""

import functools
import importlib.metadata
import platform
from typing import Any

import numpy as np

import lpdjax
from lpdjax import plot
from lpdjax._base.wording import counted
from lpdjax._report import prose
from lpdjax._report.columns import DISCOVERY, column_table, spreads
from lpdjax._report.contents import Contents, interval_names
from lpdjax._report.data import data_section
from lpdjax._report.measures import WORDS, in_words, measures
from lpdjax._report.pictures import Picture, drawn, performance, without_overfit_end

_LIBRARIES = ("jax", "jaxlib", "numpy")


def sections(contents: Contents) -> dict[str, Any]:
    subject = "A sparse model" if contents.model is not None else "Selected columns"
    return {
        "title": contents.title
        or subject + (f" of {contents.response}" if contents.response else ""),
        "subtitle": prose.model_name(contents) if contents.model is not None else "",
        "figures": _figures(contents),
        "notes": list(dict.fromkeys([*contents.notes, *_failures(contents)])),
        "performance": _performance(contents),
        "table": column_table(contents),
        "column_pictures": _column_pictures(contents),
        "data": data_section(contents),
        "method": _method(contents),
        "paragraph": prose.methods_paragraph(contents),
        "command": contents.command,
        "seed": contents.seed,
        "versions": {
            "lpdjax": lpdjax.__version__,
            "Python": platform.python_version(),
            **{name: importlib.metadata.version(name) for name in _LIBRARIES},
        },
    }


def _figures(contents: Contents) -> list[tuple[str, str]]:
    found, p = [], len(contents.names)
    if (held := contents.nested or contents.held) is not None:
        scores, kind = measures(held), "held-out" if contents.nested is None else "nested"
        for name in [name for name in scores if name != "mse"][:1]:
            found.append((f"{scores[name]:.3g}", f"{kind} {WORDS[name]}"))
    elif (cv := contents.cv) is not None and cv.scoring != "corrected":
        score = float(np.asarray(cv.score)[contents.position])
        found.append((f"{score:.3g}", f"held-out {prose.score_name(contents)}"))
    if contents.model is not None:
        found.append((f"{contents.coef.any(axis=0).sum():,}", f"of {counted(p, 'column')} chosen"))
    if contents.selection is not None:
        found.append((f"{contents.n_stable:,}", "stable under resampling"))
    if contents.intervals is not None:
        count = np.sum(np.asarray(contents.intervals.q_value) <= DISCOVERY)
        found.append((f"{count:,}", f"with q at most {DISCOVERY}"))
    if contents.model is not None:
        found.append((f"{int(contents.path.n_rows):,}", "rows"))
        found.append((f"{float(contents.path.missing):.1%}", "of values missing"))
    return found


def _failures(contents: Contents) -> list[str]:
    found = []
    if contents.model is not None and not np.asarray(contents.model.converged)[contents.position]:
        found.append("The fit did not converge at the lambda shown. Do not rely on this page.")
    if contents.selection is not None and (count := int(contents.selection.n_failed)):
        found.append(f"{counted(count, 'resample')} did not converge.")
    return found


def _performance(contents: Contents) -> dict[str, Any] | None:
    if (cv := contents.cv) is None:
        return None
    score, se = (float(np.asarray(values)[contents.position]) for values in (cv.score, cv.se))
    rows = {"Cross-validation": f"{prose.score_name(contents)} {score:.4g} (se {se:.2g})"}
    if cv.scoring == "corrected":
        rows["Cross-validation"] += ". It only ranks the lambdas, and is no error rate"
    shown = without_overfit_end(cv)
    pictures = [
        drawn("The cross-validated score as the penalty weakens.", lambda ax: plot.cv(shown, ax))
    ]
    if contents.held is not None:
        rows["Refitted on the same folds"] = in_words(measures(contents.held))
    if contents.nested is not None:
        rows["Nested cross-validation"] = in_words(measures(contents.nested))
    if (held := contents.nested or contents.held) is not None:
        pictures.insert(0, performance(held))
    return {"rows": rows, "pictures": pictures, "is_nested": contents.nested is not None}


def _column_pictures(contents: Contents) -> list[Picture]:
    found, scale = [], spreads(contents)
    if contents.model is not None:
        shown = contents.model if contents.cv is None else without_overfit_end(contents.cv)
        caption = "The coefficients as the penalty weakens" + (
            ", per sd." if scale is not None else "."
        )
        found.append(drawn(caption, lambda ax: plot.path(shown, ax, scale=scale)))
    if contents.selection is not None:
        caption = "How often resamples chose each column. The dashes mark the cutoff."
        found.append(drawn(caption, lambda ax: plot.frequencies(contents.selection, ax, top=15)))
    if contents.intervals is not None:
        own = scale if interval_names(contents.intervals) == contents.names else None
        caption = f"Debiased coefficients{' per sd' * (own is not None)}, with their intervals."
        draw = functools.partial(plot.intervals, contents.intervals, top=15, fdr=DISCOVERY)
        found.append(drawn(caption, lambda ax: draw(ax, scale=own)))
    return found


def _method(contents: Contents) -> dict[str, Any] | None:
    if (cv := contents.cv) is None:
        return None
    scores = {name: float(score) for name, score in cv.candidate_scores.items()}
    return {
        "name": cv.method,
        "is_complete": not float(cv.path.missing),
        "meaning": prose.method_in_words(cv.method),
        "score_name": "mean squared error" if contents.family == "gaussian" else "deviance",
        "candidates": [
            (name, _standing(score, name in cv.cut_short), prose.method_in_words(name))
            for name, score in scores.items()
        ],
    }


def _standing(score: float, cut_short: bool) -> str:
    return f"{score:.4g}{' (screened)' * cut_short}" if np.isfinite(score) else "dropped early"
