"""A result as named arrays and plain settings, and back.

The names and shapes here are the file format. They are spelled out, so that a change to a
class cannot change what is written.
"""

from typing import Any

import numpy as np

from lpdjax._base.wording import Names
from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import LearnedBasis
from lpdjax._moments.gram import DenseGram, FactoredGram, Gram
from lpdjax._moments.scaling import Scaling
from lpdjax._repair.lpd import Shrinkage
from lpdjax._results.cv_path import CVPath
from lpdjax._results.path import Path
from lpdjax._results.prediction import PredictionRule

Arrays = dict[str, np.ndarray]

# Each array's axes, after any over the responses: L lambdas, p columns, K folds, n rows.
_AXES = {
    "path": {
        **dict.fromkeys(["lambdas", "intercept", "converged", "status", "kkt_violation"], "L"),
        **{"n_iter": "L", "coef": "Lp", "n_rows": "", "missing": ""},
    },
    "shrinkage": {
        **dict.fromkeys(["alpha", "mu", "ridge", "min_eigenvalue", "lift", "converged"], ""),
        "eigenvector": "p",
    },
    "predictor": {"center": "p", "y_center": "", "offset": "2p", "y_offset": "21"},
    "fill": {**dict.fromkeys(["center", "scale", "live", "low", "high"], "p"), "ridge": ""},
    "covariance": {"matrix": "pp", "factor": "pr"},
    "cv": {
        **dict.fromkeys(["lambdas", "score", "se", "converged"], "L"),
        **dict.fromkeys(["lambda_min", "lambda_1se", "index_min", "index_1se", "intercept"], ""),
        **{"fold_scores": "KL", "coef": "p", "folds": "n"},
    },
    "choice": {"index": "", "scores": "c", "gamma": ""},
}
_SHARED = ("predictor", "fill", "covariance")  # one copy may serve all the responses


def to_saved_form(result: Path | CVPath) -> tuple[dict[str, Any], Arrays]:
    path = result.path if isinstance(result, CVPath) else result
    owners = {"path": path, "shrinkage": path.shrinkage, "predictor": path._rule}
    settings: dict[str, Any] = {
        "kind": "path",
        "names": _plain_names(path.names),
        "response_names": _plain_names(path.response_names),
    }
    with path._own_precision():
        arrays: dict[str, Any] = _fillers(path)
    if isinstance(result, CVPath):
        owners["cv"] = result
        settings |= {"kind": "cv", "scoring": result.scoring, "candidates": result._candidates}
        scores = [result.candidate_scores[name] for name in result._candidates]
        arrays |= {"choice/index": result._choice, "choice/scores": np.stack(scores, axis=-1)}
        if result.gamma is not None:
            arrays["choice/gamma"] = result.gamma
    for group, owner in owners.items():
        arrays |= {f"{group}/{name}": getattr(owner, name) for name in _AXES[group]}
    settings["arrays"] = sorted(arrays)
    return settings, {name: np.asarray(array) for name, array in arrays.items()}


def _plain_names(names: Any) -> Any:
    if isinstance(names, tuple):
        return [_plain_names(name) for name in names]
    if isinstance(names, np.number | np.bool_):
        return names.item()
    if names is None or isinstance(names, str | int | float):
        return names
    raise TypeError(
        f"The column name {names!r} cannot be saved. Rename the columns to text or numbers."
    )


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
    if isinstance(filler.covariance, FactoredGram):
        # This factor is the training rows. Its principal axes give the same covariance.
        factor = np.asarray(filler.covariance.factor)
        axes, sizes, _ = np.linalg.svd(factor.astype(float), full_matrices=False)
        arrays["covariance/factor"] = (axes * sizes).astype(factor.dtype)
    elif filler.covariance is not None:
        arrays["covariance/matrix"] = np.asarray(filler.covariance.dense())
    return arrays


def from_saved_form(settings: dict[str, Any], arrays: Arrays) -> Path | CVPath:
    if sorted(arrays) != settings["arrays"]:
        raise ValueError("it does not hold the arrays that its header lists")
    names = _tuples(settings["names"])
    _check_shapes(arrays, names)

    def group(prefix: str) -> dict[str, Any]:
        return {name: arrays[f"{prefix}/{name}"] for name in _AXES[prefix]}

    fill = group("fill")
    scaling = Scaling(fill["center"], fill["scale"], fill["live"])
    filler = Filler(
        scaling,
        fill["low"],
        fill["high"],
        _covariance(arrays),
        fill["ridge"],
        np.zeros_like(fill["low"]),
    )
    path = Path(
        **group("path"),
        shrinkage=Shrinkage(**group("shrinkage")),
        _rule=PredictionRule(**group("predictor"), basis=LearnedBasis(filler)),
        names=names,
        response_names=_tuples(settings["response_names"]),
    )
    if settings["kind"] == "path":
        return path
    candidates = tuple(settings["candidates"])
    scores = np.moveaxis(arrays["choice/scores"], -1, 0)
    choice: dict[str, Any] = {
        "candidate_scores": dict(zip(candidates, scores, strict=True)),
        "gamma": arrays.get("choice/gamma"),
        "_choice": arrays["choice/index"],
    }
    return CVPath(
        **group("cv"), **choice, path=path, _candidates=candidates, scoring=settings["scoring"]
    )


def _tuples(names: Any) -> Any:
    return tuple(map(_tuples, names)) if isinstance(names, list) else names


def _covariance(arrays: dict[str, Any]) -> Gram | None:
    if (factor := arrays.get("covariance/factor")) is not None:
        extra: Any = np.zeros(factor.shape[:-1], factor.dtype)
        return FactoredGram(factor, extra)
    return DenseGram(arrays["covariance/matrix"]) if "covariance/matrix" in arrays else None


def _check_shapes(arrays: Arrays, names: Names) -> None:
    batch = arrays["path/lambdas"].shape[:-1]
    sizes = {"1": 1, "2": 2} | ({} if names is None else {"p": len(names)})
    for key, array in arrays.items():
        group, name = key.split("/")
        axes, leading = _AXES[group][name], array.shape[: len(batch)]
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
