"""A result as named arrays and plain settings, and back.

The names and shapes here are the file format. They are spelled out, so that a change to a
class cannot change what is written.
"""

import json
from typing import Any

import jax
import numpy as np

from lpdjax._base.wording import Names
from lpdjax._fill.detection import DetectionLimits
from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import LearnedBasis
from lpdjax._input.outcomes import FAMILIES, OutcomeTerms
from lpdjax._moments.gram import DenseGram, FactoredGram, Gram
from lpdjax._moments.scaling import Scaling
from lpdjax._options.checks import check_choice, check_count
from lpdjax._repair.lpd import Shrinkage
from lpdjax._results.cv_path import CVPath
from lpdjax._results.ncl_path import NCLPath, ncl_path_of
from lpdjax._results.path import Path
from lpdjax._results.prediction import PredictionRule
from lpdjax._results.prediction_intervals import ErrorScale
from lpdjax._running.arrays import stack_leaves
from lpdjax._running.record import fields_of
from lpdjax._running.tracing import fetch
from lpdjax._solve.families.baseline import Baseline
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family
from lpdjax._solve.status import Status

Arrays = dict[str, np.ndarray]

# Each array's axes, after any over the responses: L lambdas, p columns, K folds, n rows, c
# candidates, a assays, m held-out errors, o outputs, and "?" for o where a family has several.
_AXES = {
    "path": {
        **dict.fromkeys(["lambdas", "converged", "status", "kkt_violation", "n_iter"], "L"),
        **{"intercept": "L?", "coef": "L?p", "n_rows": "", "missing": ""},
    },
    "shrinkage": {
        **dict.fromkeys(["alpha", "mu", "ridge", "min_eigenvalue", "lift", "converged"], ""),
        "eigenvector": "p",
    },
    "predictor": {"center": "p", "offset": "2p", "y_offset": "21", "lowering": "p", "missing": "p"},
    "link": {"level": "Lo"},
    "baseline": {"times": "n", "strata": "n", "log_hazard": "Ln"},
    "fill": {**dict.fromkeys(["center", "scale", "live", "low", "high"], "p"), "ridge": ""},
    "limits": {"columns": "p", "assays": "ap"},
    "covariance": {"matrix": "pp", "factor": "pr"},
    "cv": {
        **dict.fromkeys(["lambdas", "score", "se", "converged"], "L"),
        **dict.fromkeys(["lambda_min", "lambda_1se", "index_min", "index_1se"], ""),
        **{"fold_scores": "KL", "intercept": "?", "coef": "?p", "folds": "n"},
    },
    "choice": {"index": "", "scores": "c", "cut_short": "c", "close": "c", "gamma": ""},
    "errors": {"noise": "", "scores": "m", "shares": "m", "n_rows": ""},
    "ncl": {**dict.fromkeys(["converged", "score", "se"], "L"), "index_min": "", "index_1se": ""},
}
_SHARED = ("predictor", "fill", "limits", "covariance")  # one copy may serve all the responses
# An older file's lowered column may have been this sparse, so a few rows that all lack it are
# still read as they were.
_SPARSE = 0.75


def to_saved_form(result: Path | CVPath | NCLPath) -> tuple[dict[str, Any], Arrays]:
    owners: dict[str, Any] = {}
    settings: dict[str, Any] = {"kind": "path"}
    arrays: dict[str, Any] = {}
    if isinstance(result, CVPath):
        path, owners["cv"] = result.path, result
        settings = {"kind": "cv", "scoring": result.scoring, "candidates": result._candidates}
        settings["repeats"] = result.repeats
        scores = [result.candidate_scores[name] for name in result._candidates]
        arrays = {
            "choice/index": result._choice,
            "choice/scores": np.stack(scores, axis=-1),
            "choice/cut_short": result._cut_short,
            "choice/close": result._close,
        }
        if result._interval_basis is not None:
            owners["errors"] = _error_scales(result)
            settings |= {"grouped": True} if owners["errors"].grouped else {}
        if result.gamma is not None:
            arrays["choice/gamma"] = result.gamma
    elif isinstance(result, NCLPath):
        path, owners["ncl"], settings["kind"] = result._path, result, "ncl"
    else:
        path = result
    owners |= {"path": path, "shrinkage": path.shrinkage, "predictor": path._rule}
    if path._baseline is not None:
        owners["baseline"] = path._baseline
    outcome = path._outcome
    settings |= {
        "names": plain_names(path.names),
        "response_names": plain_names(path.response_names),
        **family_settings(outcome.family),
        "classes": plain_names(outcome.classes),
        "strata": plain_names(outcome.strata),
        "has_offset": outcome.has_offset,
    }
    if path.recipe is not None:
        settings["reading"] = json.loads(path.recipe)
    arrays |= {"link/level": path._level, **_fillers(path)}
    for group, owner in owners.items():
        arrays |= {f"{group}/{name}": getattr(owner, name) for name in _AXES[group]}
    return settings, {name: np.asarray(array) for name, array in arrays.items()}


def family_settings(family: Family) -> dict[str, Any]:
    """A chosen class came with version 4."""
    fields = {
        name: plain_names(value) for name, value in fields_of(family).items() if value is not None
    }
    newer = {"version": 4} if {"positive", "reference"} & {*fields} else {}
    return {"family": {"name": family.name, **fields}, **newer}


def plain_names(names: Any) -> Any:
    if isinstance(names, tuple):
        return [plain_names(name) for name in names]
    if isinstance(names, np.number | np.bool_):
        return names.item()
    if names is None or isinstance(names, str | int | float):
        return names
    raise TypeError(
        f"The name {names!r} cannot be saved. Use text or numbers for columns and classes."
    )


def _error_scales(cv: CVPath) -> ErrorScale:
    batch = cv.lambdas.shape[:-1]
    stacked = stack_leaves([cv._error_scale(position) for position in np.ndindex(batch)])
    return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), stacked)


def _fillers(path: Path) -> Arrays:
    batch = path.lambdas.shape[:-1]
    fillers = [path._filler(index) for index in np.ndindex(batch)]
    if all(filler is fillers[0] for filler in fillers):
        fillers, batch = fillers[:1], (1,) * len(batch)
    each = [_filler_arrays(filler) for filler in fillers]
    return {
        name: np.stack([own[name] for own in each]).reshape(batch + first.shape)
        for name, first in each[0].items()
    }


def _filler_arrays(filler: Filler) -> Arrays:
    values = vars(filler) | vars(filler.scaling)
    arrays = {f"fill/{name}": np.asarray(values[name]) for name in _AXES["fill"]}
    if filler.limits is not None:
        arrays |= {
            f"limits/{name}": np.asarray(vars(filler.limits)[name]) for name in _AXES["limits"]
        }
    if isinstance(filler.covariance, FactoredGram):  # principal axes, not the training rows
        arrays["covariance/factor"] = np.asarray(filler.covariance.factor)
    elif filler.covariance is not None:
        arrays["covariance/matrix"] = np.asarray(fetch(filler.covariance).dense())
    return arrays


def from_version_1(settings: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """It knew one family, whose level is the same at every lambda, and no detection limits."""
    arrays = dict(arrays)
    level = arrays.pop("predictor/y_center")[..., None, None]
    arrays["link/level"] = np.broadcast_to(level, (*arrays["path/lambdas"].shape, 1)).copy()
    arrays["predictor/lowering"] = np.zeros_like(arrays["predictor/center"])
    if settings["kind"] == "cv":
        arrays["choice/cut_short"] = np.zeros(arrays["choice/scores"].shape, bool)
    added = {"family": {"name": "gaussian"}, "classes": None, "strata": None, "has_offset": False}
    return settings | added, arrays


def from_version_2(settings: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """It knew no repeats, close rivals or held-out errors, and only the overall share of gaps."""
    overall, lowering = arrays["path/missing"][..., None], arrays["predictor/lowering"]
    missing = np.where(lowering > 0, np.maximum(overall, _SPARSE), overall)
    arrays = arrays | {"predictor/missing": missing.astype(overall.dtype)}
    if settings["kind"] == "cv":
        arrays["choice/close"] = np.zeros_like(arrays["choice/cut_short"])
    return settings | {"repeats": 1}, arrays


def from_saved_form(settings: dict[str, Any], arrays: Arrays) -> Path | CVPath | NCLPath:
    names, fields = tuples(settings["names"]), dict(settings["family"])
    family = type(FAMILIES[fields.pop("name")])(**fields)
    _check_shapes(arrays, names, family._n_outputs)
    _check_header(settings, arrays, family)

    def group(prefix: str) -> dict[str, Any]:
        return {name: arrays[f"{prefix}/{name}"] for name in _AXES[prefix]}

    fill = group("fill")
    scaling, lowering = Scaling(fill["center"], fill["scale"], fill["live"]), 0 * fill["low"]
    limits = DetectionLimits(**group("limits")) if "limits/assays" in arrays else None
    filler = Filler(
        scaling, fill["low"], fill["high"], _covariance(arrays), fill["ridge"], lowering, limits
    )
    labels = tuples(settings["classes"]), tuples(settings["strata"])
    path = Path(
        **group("path"),
        shrinkage=Shrinkage(**group("shrinkage")),
        _rule=PredictionRule(**group("predictor"), basis=LearnedBasis(filler)),
        _level=group("link")["level"],
        _baseline=Baseline(**group("baseline")) if isinstance(family, Cox) else None,
        names=names,
        response_names=tuples(settings["response_names"]),
        _outcome=OutcomeTerms(family, *labels, bool(settings["has_offset"])),
        recipe=None if settings.get("reading") is None else json.dumps(settings["reading"]),
    )
    if settings["kind"] == "path":
        return path
    if settings["kind"] == "ncl":
        return ncl_path_of(path, **group("ncl"))
    candidates = tuple(settings["candidates"])
    scores = np.moveaxis(arrays["choice/scores"], -1, 0)
    choice: dict[str, Any] = {
        "candidate_scores": dict(zip(candidates, scores, strict=True)),
        "gamma": arrays.get("choice/gamma"),
        "_choice": arrays["choice/index"],
        "_cut_short": arrays["choice/cut_short"],
        "_close": arrays["choice/close"],
        "_interval_basis": None,
        "repeats": settings["repeats"],
    }
    if "errors/noise" in arrays:
        choice["_interval_basis"] = ErrorScale(**group("errors"), grouped="grouped" in settings)
    return CVPath(
        **group("cv"), **choice, path=path, _candidates=candidates, scoring=settings["scoring"]
    )


def tuples(names: Any) -> Any:
    return tuple(map(tuples, names)) if isinstance(names, list) else names


def _covariance(arrays: dict[str, Any]) -> Gram | None:
    if (factor := arrays.get("covariance/factor")) is not None:
        extra: Any = np.zeros(factor.shape[:-1], factor.dtype)
        return FactoredGram(factor, extra)
    return DenseGram(arrays["covariance/matrix"]) if "covariance/matrix" in arrays else None


def check_labels(settings: dict[str, Any], counts: dict[str, int | None], family: Family) -> None:
    """Each list of labels that is there has its count, and classes go with their families alone."""
    n_classes = max(family._n_outputs, 2) if family.name in ("binomial", "multinomial") else 0
    if (settings["classes"] is None) == bool(n_classes):
        raise ValueError(f"its classes do not match the {family.name} family")
    for name, count in (counts | {"classes": n_classes}).items():
        if (labels := settings.get(name)) is None:
            continue
        if not isinstance(labels, list) or count not in (None, len(labels)):
            raise ValueError(f"its {name} do not match its arrays")
        if name in ("classes", "strata", "candidates") and len({*tuples(labels)}) < len(labels):
            raise ValueError(f"its {name} repeat")


def _check_header(settings: dict[str, Any], arrays: Arrays, family: Family) -> None:
    """What the shapes alone do not show: labels, positions and groups that belong to the header."""
    kind, groups = settings["kind"], {key.split("/")[0] for key in arrays}
    *batch, length = arrays["path/lambdas"].shape
    if kind not in ("path", "cv", "ncl") or groups & {"cv", "ncl"} != {kind} - {"path"}:
        raise ValueError(f"its kind, {kind!r}, does not match its arrays")
    is_cox = isinstance(family, Cox)
    if ("baseline" in groups) != is_cox or ("errors" in groups and family.name != "gaussian"):
        raise ValueError(f"its arrays do not match the {family.name} family")
    counts: dict[str, int | None] = {"names": arrays["predictor/center"].shape[-1]}
    counts |= {"response_names": (0, *batch)[-1], "strata": None if is_cox else 0}
    ends = {f"{kind}/index_{rule}": length for rule in ("min", "1se") if kind != "path"}
    if kind == "cv":
        counts["candidates"] = ends["choice/index"] = arrays["choice/scores"].shape[-1]
        check_count("repeats", settings["repeats"])
        if arrays["cv/fold_scores"].shape[-2] % settings["repeats"]:
            raise ValueError("its repeats do not match its folds")
        scorings = ("corrected", "prediction") if family.name == "gaussian" else family._scorings
        check_choice("scoring", settings["scoring"], scorings)
    check_labels(settings, counts, family)
    check_choice("has_offset", settings["has_offset"], (True, False))
    if is_cox and arrays["baseline/strata"].max() >= len(settings["strata"] or [0]):
        raise ValueError("its strata do not match its arrays")
    for name, end in ends.items():
        if arrays[name].dtype.kind != "i" or not np.isin(arrays[name], np.arange(end)).all():
            raise ValueError(f"{name} is out of range")
    if not np.isin(arrays["path/status"], list(Status)).all():
        raise ValueError("path/status holds an unknown code")


def _check_shapes(arrays: Arrays, names: Names, n_outputs: int) -> None:
    batch = arrays["path/lambdas"].shape[:-1]
    sizes = {"1": 1, "2": 2, "o": n_outputs} | ({} if names is None else {"p": len(names)})
    for key, array in arrays.items():
        group, name = key.split("/")
        axes, leading = (
            _AXES[group][name].replace("?", "o" * (n_outputs > 1)),
            array.shape[: len(batch)],
        )
        fits = (
            array.dtype.kind in "bif"
            and array.ndim == len(batch) + len(axes)
            and (np.broadcast_shapes(leading, batch) if group in _SHARED else leading) == batch
            and all(
                sizes.setdefault(axis, size) == size
                for axis, size in zip(axes, array.shape[len(batch) :], strict=True)
            )
        )
        if not fits:
            raise ValueError(f"{key} has the wrong shape or type")
