"""The keyword options that the fitting functions share, checked and made into `FitOptions`."""

import contextlib
import dataclasses
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike, DTypeLike

from lpdjax._base.aliases import MaskLike, NumbersLike, ResponseLike, TableLike
from lpdjax._base.doors import phrase, term
from lpdjax._base.wording import Names
from lpdjax._fit.comparators import HM, CoCo
from lpdjax._fit.imputation import Calibrated, Mean
from lpdjax._fit.methods import LPD, Method
from lpdjax._fit.options import FitOptions, Grid
from lpdjax._input.data import Data, read_data
from lpdjax._input.frames import TooLargeError, column_names, index_of
from lpdjax._input.tables import as_array
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import is_factored
from lpdjax._options.checks import (
    check_choice,
    check_count,
    check_positive,
    check_range,
    read_named,
)
from lpdjax._options.labelled import by_label
from lpdjax._resample.choice import CANDIDATES
from lpdjax._running.arrays import namespace
from lpdjax._running.executor import executing, on_cpu, wants_xla
from lpdjax._running.jobs import Batching
from lpdjax._running.memory import device_bytes
from lpdjax._running.mesh import read_mesh
from lpdjax._running.tracing import is_eager, is_traced
from lpdjax._solve.arrays.working_set import workspace
from lpdjax._solve.concave import MCP, SCAD
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.lasso import ElasticNet, Lasso, RelaxedLasso
from lpdjax._solve.path import Stopping
from lpdjax._solve.penalty import Penalty

METHODS: dict[str, Method] = {
    **CANDIDATES,
    "mean": Mean(),
    "coco": CoCo(),
    "hm": HM(),
}
PENALTIES: dict[str, Penalty] = {
    cls.__name__.lower(): cls() for cls in (Lasso, ElasticNet, SCAD, MCP, RelaxedLasso)
} | {"ridge": ElasticNet(0.0)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Arguments:
    """`fit_path` documents each of these."""

    lambdas: ArrayLike | None = None
    n_lambdas: int = 100
    lambda_min_ratio: ArrayLike | None = None
    max_features: int | None = None
    tol: ArrayLike = 1e-4
    max_iter: ArrayLike = 20_000
    standardize: bool = True
    fit_intercept: bool = True
    missing_y: str = "drop"
    weights: NumbersLike | None = None
    probabilities: NumbersLike | str | None = None
    method: Method | str | None = None
    penalty: Penalty | str = "lasso"
    family: Family | str = "gaussian"
    offset: NumbersLike | None = None
    compile: bool | None = None
    chunk_size: int | None = None
    mesh: Mesh | None = None
    progress: bool = True
    n_fits: int = 1  # for each response. No option: the call counts its folds or replicates

    def read(self, X: TableLike, mask: MaskLike, y: ResponseLike) -> Data:
        data = read_data(X, mask, y, self.weights, self.family, self.offset)
        free = on_cpu() or not self._compiles(data.x.values.shape, data.y.values.shape[1])
        return data.widened() if free and not self._batched_by_xla else data

    def executing(
        self, shape: tuple[int, ...], n_responses: int = 1
    ) -> contextlib.AbstractContextManager[None]:
        """The block in which to fit a table."""
        return executing(self._compiles(shape, n_responses), shape)

    def _compiles(self, shape: tuple[int, ...], n_responses: int) -> bool:
        cells = math.prod(shape) * n_responses * self.n_fits
        return wants_xla(self.compile, cells) or self._batched_by_xla

    @property
    def _batched_by_xla(self) -> bool:
        if self.chunk_size is not None:
            check_count("chunk_size", self.chunk_size)
        vmapped = (self.chunk_size or 1) > 1 and self.compile is not False
        return vmapped or self.mesh is not None

    def options_for(self, data: Data, chooses_gamma: bool = False) -> FitOptions:
        n, p = data.x.values.shape
        family, q = data.outcome.family, data.y.values.shape[1]
        return self.options(n, p, data.dtype, data.x.names, family, chooses_gamma, q)

    def options(
        self,
        n: int,
        p: int,
        dtype: DTypeLike,
        names: Names,
        family: Family,
        chooses_gamma: bool = False,
        n_responses: int = 1,
    ) -> FitOptions:
        check_count("n_lambdas", self.n_lambdas)
        check_range(
            "lambda_min_ratio",
            self.lambda_min_ratio,
            lambda v: (v > 0) & (v < 1),
            "between 0 and 1",
        )
        check_choice("missing_y", self.missing_y, ("drop", "ipw"))
        penalty = read_penalty(self.penalty, names, p, chooses_gamma)
        lambdas = (
            None if self.lambdas is None else read_lambdas(self.lambdas, dtype, descending=True)
        )
        averaging = read_averaging(
            self.fit_intercept, self.standardize, self.probabilities, names, p, dtype
        )
        length = self.n_lambdas if lambdas is None else len(lambdas)
        ratio = cast("Array | None", self.lambda_min_ratio)
        options = FitOptions(
            method=self._method(family),
            penalty=penalty,
            family=family,
            # With no intercept to speak of, centring changes nothing but the rounding.
            averaging=averaging if family._has_intercept else averaging._replace(center=True),
            stopping=read_stopping(self.tol, self.max_iter, self.max_features)._replace(
                widen=False
            ),
            grid=Grid(length, ratio, lambdas, may_saturate=lambdas is None),
            drop_missing_y=self.missing_y == "drop",
        )
        host = is_eager() and not self._compiles((n, p), n_responses)
        check_gram_fits(_gram_bytes(options, n, p, dtype), p, host)
        return options

    def _method(self, family: Family) -> Method:
        numeric = isinstance(family, Gaussian)
        if self.method is None:
            method: Method = LPD() if numeric else Calibrated()
        else:
            hint = phrase(
                " Only cv_path takes 'auto'; pass on its result's method.",
                estimator=" Only the CV estimators take 'auto'; pass on their method_.",
            )
            method = read_named(
                "method", self.method, Method, METHODS, hint * (str(self.method) == "auto")
            )
        if numeric:
            return method
        if method.corrects_moments:
            raise ValueError(
                f"{type(method).__name__} repairs the Gram matrix of least squares, so it cannot "
                f"fit the {family.name} family. Use "
                + phrase(
                    'method="calibrated", "censored" or "mean", or "auto" in cv_path.',
                    estimator='method="calibrated", "censored" or "mean".',
                    command="--method auto, calibrated, censored or mean.",
                )
            )
        if self.missing_y != "drop" or self.probabilities is not None:
            raise ValueError(
                f'missing_y="ipw" and probabilities weight the moments of least squares, so they '
                f"do not apply to the {family.name} family."
            )
        return method

    def batching(self, options: FitOptions, data: Data, unit: str) -> Batching:
        n, p = data.x.values.shape
        # Beside its matrices, a job holds a few copies of the data and of the path.
        path = options.grid.length * options.family._n_outputs
        rest = np.dtype(data.dtype).itemsize * p * (4 * n + 4 * path + 1024)
        if not on_cpu() and self._compiles((n, p), data.y.values.shape[1]):
            rest += np.dtype(data.dtype).itemsize * workspace(p * options.family._n_outputs)
        return Batching(
            job_bytes=_gram_bytes(options, n, p, data.dtype) + rest,
            chunk_size=self.chunk_size,
            mesh=read_mesh(self.mesh),
            progress=(lambda total: progress_bar(total, unit)) if self.progress else None,
        )


@contextlib.contextmanager
def progress_bar(total: int, unit: str, wanted: bool = True) -> Iterator[Callable[[int], Any]]:
    """A bar that shows only on a terminal, and only once the work has proved long."""
    if not wanted or sys.stderr is None or not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=1, leave=False) as bar:
        yield bar.update


def read_penalty(
    value: Penalty | str, names: Names, p: int, chooses_gamma: bool = False
) -> Penalty:
    penalty: Penalty = read_named("penalty", value, Penalty, PENALTIES)._for_columns(names, p)
    if isinstance(penalty, RelaxedLasso) and np.ndim(penalty.gamma) > 0 and not chooses_gamma:
        raise ValueError(
            phrase(
                "Only cv_path chooses among several gammas. Give one, as in RelaxedLasso(0.5).",
                estimator="Only the CV estimators choose among several gammas. Give one, as in "
                "penalty=lpdjax.RelaxedLasso(0.5).",
                command="This analysis cannot choose a relaxed lasso's gamma. Use --penalty lasso.",
            )
        )
    return penalty


def read_lambdas(value: ArrayLike, dtype: DTypeLike, descending: bool) -> Any:
    lambdas = as_array(value, "lambdas")
    xp = namespace(lambdas)
    lambdas = xp.atleast_1d(lambdas)
    if lambdas.ndim != 1 or lambdas.size == 0:
        raise ValueError(
            f"{term('lambdas')} must be a vector of at least one number, got shape {lambdas.shape}."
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
    center: bool, standardize: bool, probabilities: Any, names: Names, p: int, dtype: DTypeLike
) -> Averaging:
    check_choice("fit_intercept", center, (True, False))
    check_choice("standardize", standardize, (True, False))
    if probabilities is None or isinstance(probabilities, str):
        check_choice("probabilities", probabilities, (None, "independent"))
        return Averaging(bool(center), bool(standardize), independent=probabilities is not None)
    if (
        names
        and set(names) <= set(column_names(probabilities) or ())
        and index_of(probabilities) is not None
    ):
        probabilities = probabilities.loc[list(names), list(names)]
    known = as_array(by_label(probabilities, names, p, "probabilities"), "probabilities")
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


def _gram_bytes(options: FitOptions, n: int, p: int, dtype: DTypeLike) -> int:
    if not options.quadratic or (
        is_factored(options.method._averaging(options.averaging), n, p)
        and options.method.can_factor
    ):
        return 0
    return int(options.method.n_matrices * p * p * np.dtype(dtype).itemsize)


def check_gram_fits(needed: int, p: int, host: bool | None = None) -> None:
    available = device_bytes(host)
    if available is not None and needed > available:
        remedy = phrase(
            "If each column's gaps are independent of the others', "
            'probabilities="independent" forms no Gram matrix, unless min_prob is set; nor do the '
            'methods "mean" and "calibrated". Otherwise, use fewer columns.',
            command="Use --method calibrated, which forms none, or keep fewer columns with "
            "--min-observed.",
        )
        raise TooLargeError(
            f"With {p:,} columns the Gram matrices need {needed / 1e9:,.0f} GB, and the memory "
            f"is {available / 1e9:,.0f} GB. {remedy}"
        )
