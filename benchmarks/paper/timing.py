"""The paper's timing table: the repair, and the lasso at one lambda."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from tqdm import tqdm

import lpdjax
from benchmarks.markdown import table
from benchmarks.paper import numpy_repairs
from benchmarks.paper.estimators import AS_IN_PAPER, COCO_EPS
from lpdjax._repair.admm import MaxNorm, nearest

SIZES = (200, 500, 1000)
PUBLISHED = {
    "LPD repair": (0.004, 0.033, 0.128),
    "LPD lasso": (0.103, 0.382, 0.515),
    "CoCo repair": (0.174, 3.849, 49.587),
    "CoCo lasso": (0.146, 0.507, 0.538),
}
_SCIPY_LPD = "LPD repair on SciPy's `eigvalsh`, float64"
_SCIPY_LPD_32 = "LPD repair on SciPy's `eigvalsh`, float32"
_NUMPY_COCO = "CoCo repair in NumPy"
_SCIPY_COCO = "CoCo repair in NumPy, on SciPy's float32 `eigh`"
_COCO = lpdjax.CoCo(COCO_EPS)
_ENOUGH_SECONDS = 0.5  # a quick step is repeated for this long


@jax.jit
def _lpd(gram: Array) -> tuple[Array, Array]:
    shrunk = lpdjax.lpd_shrink(gram, "inf")
    return shrunk.matrix, shrunk.converged


@jax.jit
def _coco(gram: Array) -> tuple[Array, Array]:
    found = nearest(gram, jnp.ones(len(gram), bool), False, MaxNorm(), **vars(_COCO))
    return found.matrix, found.shrinkage.converged


@jax.jit
def _lasso(gram: Array, rho: Array, lam: Array) -> tuple[Array, Array]:
    solution = lpdjax.lasso_path(gram, rho, lam)
    return solution.coef, solution.converged.all()


def _seconds(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function(*args))
    return time.perf_counter() - start, result


def _typical_seconds(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    time.sleep(0.2)  # until the last step's BLAS threads have stopped spinning
    times: list[float] = []
    while sum(times) < _ENOUGH_SECONDS:
        seconds, result = _seconds(function, *args)
        times.append(seconds)
    return float(np.median(times)), result


def _time_one_data_set(p: int, seed: int) -> list[dict[str, Any]]:
    sample = jax.device_get(lpdjax.simulate.draw(seed, p=p))
    moments = lpdjax.ipw_moments(sample.X, sample.mask, sample.y, **AS_IN_PAPER)
    # The middle of the default grid, which runs from lambda_max to a hundredth of it.
    lam = 0.1 * np.abs(moments.rho).max(keepdims=True)
    records = []

    # An identity needs no repair and its lasso no search, so a first call on it is compilation.
    identity = jax.device_put(np.eye(p, dtype=moments.gram.dtype))

    def compiled(step: str, function: Callable[..., Any], gram: Array, *rest: Any) -> Array:
        first, second = (_seconds(function, identity, *rest)[0] for _ in range(2))
        seconds, (result, converged) = _typical_seconds(function, gram, *rest)
        if not converged:
            raise RuntimeError(f"{step} did not converge at p={p}.")
        compiling = first - second if seed == 0 else np.nan
        records.append({"step": step, "seconds": seconds, "compiling": compiling})
        return result

    for name, repair in (("LPD", _lpd), ("CoCo", _coco)):
        repaired = compiled(f"{name} repair", repair, moments.gram)
        compiled(f"{name} lasso", _lasso, repaired, moments.rho, lam)
    gram = np.asarray(moments.gram)
    for step, call in {
        _SCIPY_LPD: (numpy_repairs.lpd, gram.astype(float)),
        _SCIPY_LPD_32: (numpy_repairs.lpd, gram),
        _NUMPY_COCO: (numpy_repairs.coco, gram, COCO_EPS, _COCO.tol),
        _SCIPY_COCO: (numpy_repairs.coco, gram, COCO_EPS, _COCO.tol, numpy_repairs.scipy_eigh),
    }.items():
        records.append({"step": step, "seconds": _typical_seconds(*call)[0]})
    return [record | {"p": p} for record in records]


def measure(sizes: Sequence[int] = SIZES, repetitions: int = 2) -> pd.DataFrame:
    """A row for each step on each data set."""
    data_sets = [(p, seed) for p in sizes for seed in range(repetitions)]
    return pd.DataFrame(
        record for each in tqdm(data_sets, unit="data set") for record in _time_one_data_set(*each)
    )


def report(records: pd.DataFrame) -> str:
    means = records.groupby(["step", "p"], sort=False).mean()
    seconds, compiling = means["seconds"], means["compiling"]
    sizes = list(dict.fromkeys(records["p"]))
    paper = {step: dict(zip(SIZES, row, strict=True)) for step, row in PUBLISHED.items()}

    def cell(step: str, p: int) -> str:
        return f"{seconds[step, p]:.3g}" + (f" / {paper[step][p]}" if step in paper else "")

    def ratios(slow: str, fast: str) -> list[str]:
        return [f"{seconds[slow, p] / seconds[fast, p]:.1f}" for p in sizes]

    steps = [[step, *(cell(step, p) for p in sizes)] for step in dict.fromkeys(records["step"])]
    # The two methods share the lasso's program.
    steps += [
        [f"Compiling {label}", *(f"{compiling[step, p]:.1f}" for p in sizes)]
        for step, label in [
            ("LPD repair", "the LPD repair"),
            ("CoCo repair", "the CoCo repair"),
            ("LPD lasso", "the lasso"),
        ]
    ]
    in_paper = [f"{paper['CoCo repair'][p] / paper['LPD repair'][p]:.0f}" for p in sizes]
    quotients = [
        ["CoCo repair over LPD repair", *ratios("CoCo repair", "LPD repair")],
        ["The same, in the paper", *in_paper],
        ["LPD repair on SciPy in float64 over ours", *ratios(_SCIPY_LPD, "LPD repair")],
        ["The same, in float32", *ratios(_SCIPY_LPD_32, "LPD repair")],
        ["CoCo repair in NumPy over ours", *ratios(_NUMPY_COCO, "CoCo repair")],
        ["The same, on SciPy's float32 `eigh`", *ratios(_SCIPY_COCO, "CoCo repair")],
    ]
    columns = [f"p={p}" for p in sizes]
    return "\n\n".join(
        [
            table(["Seconds, ours / the paper's", *columns], steps),
            table(["Ratio of times", *columns], quotients),
        ]
    )
