"""The keyword options that every fitting function shares, checked and made into a `Model`."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpdjax._fit.comparators import HM, CoCo
from lpdjax._fit.methods import LPD, Calibrated, Mean, Method
from lpdjax._fit.options import FitOptions
from lpdjax._input.tables import as_array
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import is_factored
from lpdjax._running.checks import check_choice, check_count, check_positive, check_range
from lpdjax._running.jobs import Batching
from lpdjax._running.memory import device_bytes
from lpdjax._running.mesh import read_mesh
from lpdjax._running.tracing import is_traced
from lpdjax._solve.concave import MCP, SCAD
from lpdjax._solve.lasso import ElasticNet, Lasso, RelaxedLasso
from lpdjax._solve.path import Stopping
from lpdjax._solve.penalty import Penalty

_METHODS: dict[str, Method] = {
    "lpd": LPD(),
    "floored": LPD(min_prob=0.7),
    "mean": Mean(),
    "calibrated": Calibrated(),
    "coco": CoCo(),
    "hm": HM(),
}
_PENALTIES: dict[str, Penalty] = {
    cls.__name__.lower(): cls() for cls in (Lasso, ElasticNet, SCAD, MCP, RelaxedLasso)
}


class GramTooLargeError(MemoryError, ValueError):
    """The problem's Gram matrices cannot fit in memory."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Arguments:
    """`fit_path` documents each of these."""

    lambdas: Any = None
    n_lambdas: int = 100
    lambda_min_ratio: Any = None
    max_features: int | None = None
    tol: Any = 1e-4
    max_iter: Any = 20_000
    standardize: bool = True
    fit_intercept: bool = True
    missing_y: str = "drop"
    weights: Any = None
    probabilities: Any = None
    method: Any = "lpd"
    penalty: Any = "lasso"
    chunk_size: int | None = None
    mesh: Any = None
    progress: bool = True

    @classmethod
    def of(cls, function: str, given: dict[str, Any], refused: tuple[str, ...] = ()) -> "Arguments":
        known = [field.name for field in dataclasses.fields(cls) if field.name not in refused]
        if unknown := [name for name in given if name not in known]:
            raise TypeError(
                f"{function} has no option {unknown[0]!r}. It shares these with fit_path: "
                f"{', '.join(known)}."
            )
        return cls(**given)

    def options(self, n: int, p: int, dtype: Any, chooses_gamma: bool = False) -> FitOptions:
        check_count("n_lambdas", self.n_lambdas)
        check_range(
            "lambda_min_ratio",
            self.lambda_min_ratio,
            lambda v: (v > 0) & (v < 1),
            "between 0 and 1",
        )
        check_choice("missing_y", self.missing_y, ("drop", "ipw"))
        penalty = read_penalty(self.penalty, p, chooses_gamma)
        lambdas = (
            None if self.lambdas is None else read_lambdas(self.lambdas, dtype, descending=True)
        )
        is_ridge = (
            isinstance(penalty, ElasticNet) and not is_traced(penalty) and penalty.l1_ratio == 0
        )
        if is_ridge and lambdas is None:
            raise ValueError(
                "With l1_ratio=0 no lambda zeroes the path, so it has no grid. Pass lambdas."
            )
        options = FitOptions(
            method=_named("method", self.method, Method, _METHODS),
            penalty=penalty,
            averaging=read_averaging(
                self.fit_intercept, self.standardize, self.probabilities, p, dtype
            ),
            stopping=read_stopping(self.tol, self.max_iter, self.max_features),
            drop_missing_y=self.missing_y == "drop",
            n_lambdas=self.n_lambdas if lambdas is None else len(lambdas),
            lambda_min_ratio=self.lambda_min_ratio,
            lambdas=lambdas,
        )
        check_gram_fits(_gram_bytes(options, n, p, dtype), p)
        return options

    def batching(self, options: FitOptions, n: int, p: int, dtype: Any, unit: str) -> Batching:
        if self.chunk_size is not None:
            check_count("chunk_size", self.chunk_size)
        # Beside its matrices, a job holds a few copies of the data and of the path.
        rest = np.dtype(dtype).itemsize * p * (4 * n + 4 * options.n_lambdas + 1024)
        return Batching(
            job_bytes=_gram_bytes(options, n, p, dtype) + rest,
            chunk_size=self.chunk_size,
            mesh=read_mesh(self.mesh),
            progress=(lambda total: progress_bar(total, unit)) if self.progress else None,
        )


@contextlib.contextmanager
def progress_bar(total: int, unit: str) -> Iterator[Callable[[int], Any]]:
    """A bar that shows only on a terminal, and only once the work has proved long."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=1, leave=False) as bar:
        yield bar.update


def _named(name: str, value: Any, base: type, by_name: dict[str, Any]) -> Any:
    """The option's object, from itself or from its name."""
    if isinstance(value, base):
        return value
    if isinstance(value, str) and (key := value.lower().replace("_", "")) in by_name:
        return by_name[key]
    hint = (
        " Only cv_path takes 'auto'; pass on its result's method." if str(value) == "auto" else ""
    )
    example = type(next(iter(by_name.values()))).__name__
    raise ValueError(
        f"{name} must be an object such as lpdjax.{example}(), or one of "
        f"{', '.join(map(repr, by_name))}; got {value!r}.{hint}"
    )


def read_penalty(value: Any, p: int, chooses_gamma: bool = False) -> Penalty:
    penalty: Penalty = _named("penalty", value, Penalty, _PENALTIES)
    penalty._check_columns(p)
    if isinstance(penalty, RelaxedLasso) and np.ndim(penalty.gamma) > 0 and not chooses_gamma:
        raise ValueError(
            "Only cv_path chooses among several gammas. Give one, as in RelaxedLasso(0.5)."
        )
    return penalty


def read_lambdas(value: Any, dtype: Any, descending: bool) -> Any:
    xp: Any = jnp if is_traced(value) else np
    lambdas = xp.atleast_1d(as_array(value, "lambdas"))
    if lambdas.ndim != 1 or lambdas.size == 0:
        raise ValueError(
            f"lambdas must be a vector of at least one number, got shape {lambdas.shape}."
        )
    check_range(
        "lambdas", lambdas, lambda v: (v >= 0) & np.isfinite(v), "finite and not negative", 1
    )
    lambdas = lambdas.astype(dtype)
    return xp.sort(lambdas)[::-1] if descending else lambdas


def read_stopping(tol: Any, max_iter: Any, max_features: int | None) -> Stopping:
    check_positive("tol", tol)
    if not is_traced(max_iter):
        check_count("max_iter", max_iter)
        max_iter = min(int(max_iter), 2**31 - 1)
    if max_features is not None:
        check_count("max_features", max_features)
    return Stopping(tol, max_iter, max_features)


def read_averaging(
    center: bool, standardize: bool, probabilities: Any, p: int, dtype: Any
) -> Averaging:
    check_choice("fit_intercept", center, (True, False))
    check_choice("standardize", standardize, (True, False))
    if probabilities is None or isinstance(probabilities, str):
        check_choice("probabilities", probabilities, (None, "independent"))
        return Averaging(bool(center), bool(standardize), independent=probabilities is not None)
    known = as_array(probabilities, "probabilities")
    if known.shape not in ((), (p,), (p, p)):
        raise ValueError(
            f"probabilities must be one number, or have shape ({p},) or ({p}, {p}); "
            f"got {known.shape}."
        )
    check_range("probabilities", known, lambda v: (v > 0) & (v <= 1), "in (0, 1]", max_ndim=2)
    if known.ndim == 2 and not is_traced(known) and not np.allclose(known, known.T):
        raise ValueError("probabilities must be a symmetric matrix.")
    known = known.astype(dtype) if known.ndim else known.astype(dtype) * np.ones(p, dtype)
    return Averaging(bool(center), bool(standardize), known.ndim == 1, known)


def read_seed(key: Any) -> Any:
    """Two words of seed, from None, an integer, or a JAX key of either kind."""
    if key is None or (isinstance(key, int | np.integer) and not isinstance(key, bool)):
        return np.array(divmod(int(key or 0) % 2**64, 2**32), np.uint32)
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32 or key.shape not in ((2,), (4,)):
        raise TypeError(f"key must be one jax.random.key, an integer or None; got {key!r}.")
    return key if key.shape == (2,) else key[:2] ^ key[2:]


def _gram_bytes(options: FitOptions, n: int, p: int, dtype: Any) -> int:
    if (
        is_factored(options.method._averaging(options.averaging), n, p)
        and options.method.can_factor
    ):
        return 0
    return int(options.method.n_matrices * p * p * np.dtype(dtype).itemsize)


def check_gram_fits(needed: int, p: int) -> None:
    available = device_bytes()
    if available is not None and needed > available:
        raise GramTooLargeError(
            f"With {p:,} columns the Gram matrices need {needed / 1e9:,.0f} GB, and the memory "
            f"is {available / 1e9:,.0f} GB. If each column's gaps are independent of the others', "
            'fit_path(..., probabilities="independent") forms no Gram matrix, unless min_prob '
            'is set; nor do the methods "mean" and "calibrated". Otherwise, use fewer columns.'
        )
