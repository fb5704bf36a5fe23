"""`fit_path`."""

from __future__ import annotations

from typing import Literal

import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from lpdjax._base.aliases import MaskLike, NumbersLike, ResponseLike, TableLike
from lpdjax._calls.chunked import fit_in_chunks
from lpdjax._calls.learning import learn
from lpdjax._fit.methods import Method
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import fit_rows
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import Data, check_enough_responses
from lpdjax._results.assembly import path_of_rows, warn_of_fit
from lpdjax._results.path import Path
from lpdjax._running.delivery import deliver
from lpdjax._running.tracing import is_eager
from lpdjax._solve.families.family import Family
from lpdjax._solve.penalty import Penalty

_MOST_CELLS_AT_ONCE = 1 << 26


def fit_path(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    *,
    lambdas: ArrayLike | None = None,
    n_lambdas: int = 100,
    lambda_min_ratio: ArrayLike | None = None,
    max_features: int | None = None,
    tol: ArrayLike = 1e-4,
    max_iter: int | Array = 20_000,
    standardize: bool = True,
    fit_intercept: bool = True,
    missing_y: Literal["drop", "ipw"] = "drop",
    weights: NumbersLike | None = None,
    probabilities: NumbersLike | Literal["independent"] | None = None,
    method: Method | str | None = None,
    penalty: Penalty | str = "lasso",
    family: Family | str = "gaussian",
    offset: NumbersLike | None = None,
    compile: bool | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool = True,
) -> Path:
    """Fit a penalised linear model at each of a grid of lambdas, from data with gaps.

    It minimises `beta' A beta / 2 - rho' beta + penalty(beta)`, where A and rho are the
    moments of what was observed, and A is repaired to be positive definite. On complete
    data that is the ordinary lasso. Another family minimises its mean loss on the filled rows.

    On a CPU a call runs on the host: the lasso and the elastic net by a compiled active-set Newton
    solver, and other penalties by FISTA in NumPy. Under `jit` or `vmap`, on a GPU or over a mesh,
    it is FISTA on XLA. Nothing can be raised from traced values, so there read `status`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + 0.1 * rng.normal(size=100)
        >>> path = lpdjax.fit_path(X, rng.random(X.shape) < 0.9, y)
        >>> np.flatnonzero(path.coef[10]).tolist()
        [3]

    Args:
        X: Shape (n, p): an array, a memory map, a sparse matrix (an absent entry is 0), or a
            table of pandas, polars, pyarrow, xarray or AnnData.
        mask: True or 1 where X is observed. None reads the gaps from NaN.
        y: Shape (n,), or (n, q) for many responses. NaN is a missing response. Classes may
            be numbers, booleans or text. For Cox it is `(time, event)`, or `(time, event, strata)`.
        lambdas: The grid, which is sorted to decrease. By default it is log-spaced, down from
            the smallest lambda at which every penalised coefficient is 0.
        n_lambdas: The length of the default grid.
        lambda_min_ratio: Its last lambda over its first: 1e-4 with more responses than
            columns, and otherwise 0.01.
        max_features: Stop once more coefficients are non-zero. Later points repeat the last
            one within it, with the status `MAX_FEATURES`.
        tol: The KKT violation to reach, as a share of lambda_max and of each column's own scale.
        max_iter: The most iterations at one lambda, each a gradient or a linear solve.
        standardize: Penalise the coefficients of columns scaled to unit variance.
        fit_intercept: Centre X and y, and report an intercept.
        missing_y: "drop" leaves out the rows with no response. "ipw", the paper's way, keeps
            them in the Gram matrix.
        weights: One number a row, not negative. Whole numbers act as repeated rows, and a row
            of weight 0 is never read. A Series or a dict goes by the rows' labels.
        probabilities: The chances of being observed. By default each pair of columns is
            counted. "independent" estimates one a column and takes `pi_jk = pi_j pi_k`, which
            forms no Gram matrix when p > n. Known ones are a number, a vector (p,) for
            independent gaps, or a matrix (p, p).
        method: A method object such as `LPD()`, or its lower-case name. "floored" is
            `LPD(min_prob=0.7)`, and "censored2" is `Censored(2)`. The default is "lpd", and for
            the other families "calibrated".
        penalty: A penalty object such as `Lasso()`, or its lower-case name.
        family: A family object such as `Binomial()`, or its lower-case name.
        offset: A known part of each row's linear predictor; for a multinomial, shape (n, K).
        compile: True runs on XLA, and False on the host. By default work stays on the host,
            unless there is a GPU and the table's cells, times the number of fits, reach 50
            million. Under `jit` or `vmap`, or with a mesh, it is always XLA.
        chunk_size: How many responses, folds or replicates to `vmap` at once; more than one
            asks for XLA. By default as many as a quarter of a GPU's memory holds, and a CPU runs
            one to a thread.
        mesh: A `jax.sharding.Mesh`, over whose devices to spread the rows of one fit, or
            else the responses, folds or replicates.
        progress: Show a progress bar on long work, if the output is a terminal.

    Returns:
        The path. With many responses, each of its arrays has a leading axis over them.

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.

        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """
    arguments = Arguments(
        lambdas=lambdas,
        n_lambdas=n_lambdas,
        lambda_min_ratio=lambda_min_ratio,
        max_features=max_features,
        tol=tol,
        max_iter=max_iter,
        standardize=standardize,
        fit_intercept=fit_intercept,
        missing_y=missing_y,
        weights=weights,
        probabilities=probabilities,
        method=method,
        penalty=penalty,
        family=family,
        offset=offset,
        compile=compile,
        chunk_size=chunk_size,
        mesh=mesh,
        progress=progress,
    )
    data = arguments.read(X, mask, y)
    check_enough_responses(data)
    options = arguments.options_for(data)
    batching = arguments.batching(options, data, "response")
    with arguments.executing(data.x.values.shape, data.y.values.shape[1]):
        if _goes_through_sums(data, options, mesh):
            path = fit_in_chunks(data, options, batching)
        else:
            terms = data.terms(options.averaging.center)
            rows = learn(data.rows(terms), terms, options)
            unscaled = fit_rows(rows, options, batching)
            path, coverage = path_of_rows(unscaled, rows, terms, options)
            warn_of_fit(unscaled, coverage, options, terms.names)
    return deliver(path, data.x.dtype, data.single)


def _goes_through_sums(data: Data, options: FitOptions, mesh: Mesh | None) -> bool:
    """Whether to read the rows in chunks, or in shards. Sums are no saving on a wide table."""
    n, p = data.x.values.shape
    if not (options.method.works_from_sums and options.quadratic):
        return False
    sharded = mesh is not None and data.y.values.shape[1] == 1
    if sharded and (n > p or not options.averaging.independent):
        return True
    large = isinstance(data.x.values, np.memmap) or n * p > _MOST_CELLS_AT_ONCE
    return large and n > 8 * p and is_eager(data.arrays)
