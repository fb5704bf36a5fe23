"""The three steps of a fit, each usable alone."""

from __future__ import annotations

from typing import Literal

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from lpdjax._base.aliases import MaskLike, NumbersLike, ResponseLike, TableLike
from lpdjax._base.warning import ConvergenceWarning, warn
from lpdjax._fit.methods import LPD
from lpdjax._fit.responses import weights_for
from lpdjax._input.arguments import (
    check_gram_fits,
    read_averaging,
    read_lambdas,
    read_penalty,
    read_stopping,
)
from lpdjax._input.data import check_enough_responses, read_data
from lpdjax._input.frames import as_frame, column_names
from lpdjax._input.gram import read_gram
from lpdjax._input.tables import as_array
from lpdjax._input.values import offset_value
from lpdjax._moments.centering import CENTERINGS, centred_moments
from lpdjax._moments.gram import DenseGram, ShrunkGram
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import Rows
from lpdjax._options.checks import check_choice
from lpdjax._options.labelled import by_label
from lpdjax._repair.lpd import shrink
from lpdjax._results.kernels import Moments, Shrunk
from lpdjax._results.notices import warn_of_status
from lpdjax._running.arrays import namespace
from lpdjax._running.delivery import deliver
from lpdjax._running.executor import executing, stage, wants_xla
from lpdjax._running.loops import map_rows
from lpdjax._running.record import fields_of
from lpdjax._running.tracing import is_traced
from lpdjax._solve.loss import Quadratic
from lpdjax._solve.path import Solution, Stopping, blend, solve_path
from lpdjax._solve.penalty import Penalty, ScaledPenalty


def ipw_moments(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    *,
    weights: NumbersLike | None = None,
    probabilities: NumbersLike | Literal["independent"] | None = None,
    standardize: bool = True,
    fit_intercept: bool = True,
    missing_y: Literal["drop", "ipw"] = "drop",
    centering: Literal["observed", "ipw", "unbiased"] = "observed",
    compile: bool | None = None,
) -> Moments:
    """Estimate the Gram matrix and rho by inverse probability weighting.

    `gram[j, k]` is the sum of `z_j z_k` over the rows where both are observed, divided by the
    number of those rows, or by its expectation if the probabilities are known.

    Examples:
        >>> import numpy as np, lpdjax
        >>> X = np.array([[1.0, 2.0], [-1.0, np.nan], [2.0, 1.0]])
        >>> moments = lpdjax.ipw_moments(X, None, X[:, 0], standardize=False, fit_intercept=False)
        >>> moments.gram.tolist()
        [[2.0, 2.0], [2.0, 2.5]]

    Args:
        X: As in `fit_path`, like the other arguments but `centering`.
        mask: True where X is observed, or None.
        y: Shape (n,). Many responses add a leading axis to each result.
        weights: One number a row.
        probabilities: None, "independent", or the known ones.
        standardize: Scale each column by its observed standard deviation.
        fit_intercept: Centre X and y.
        missing_y: "drop" or "ipw".
        centering: "observed" takes off the mean of a column's observed values. "ipw" takes
            off their sum over `n * pi_j` (the paper's IPW,2), which differs only for known
            probabilities. "unbiased" is the paper's IPW,3; with weights, they count rows.
        compile: As in `fit_path`.

    Returns:
        The Gram matrix and rho, with the centre and scale of each column.

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.
    """
    check_choice("missing_y", missing_y, ("drop", "ipw"))
    check_choice("centering", centering, CENTERINGS)
    data = read_data(X, mask, y, weights)
    check_enough_responses(data)
    p, dtype = data.x.values.shape[1], data.x.dtype
    averaging = read_averaging(fit_intercept, standardize, probabilities, data.x.names, p, dtype)
    if centering != "observed" and not averaging.center:
        raise ValueError(f"centering={centering!r} has no meaning with fit_intercept=False.")
    host = not (wants_xla(compile, data.x.values.size) or is_traced(data.arrays))
    check_gram_fits(p * p * dtype.itemsize * (1 + data.y.values.shape[1]), p, host)
    # The paper's centrings depend on the origin, so it must stay where it is.
    terms = data.terms(averaging.center and centering == "observed")
    if centering == "unbiased":  # its weights count rows
        data = data._replace(
            weights=namespace(data.weights).ldexp(data.weights, data.weight_exponent)
        )
    rows, offset = data.rows(terms), offset_value(terms.offset).astype(dtype)
    each = weights_for(rows, missing_y == "drop")
    with executing(compile, rows.x.shape):
        moments = _moments(rows, each, averaging, offset, centering, data.single)
    if not is_traced(moments) and not (
        np.isfinite(moments.gram).all() and np.isfinite(moments.rho).all()
    ):
        raise ValueError("The moments overflow. Rescale the data, or turn on jax_enable_x64.")
    return deliver(moments)


@stage("centering", "single")
def _moments(
    rows: Rows, weights: Array, averaging: Averaging, offset: Array, centering: str, single: bool
) -> Moments:
    def one(response: tuple[Array, Array]) -> Moments:
        y, own = response
        gram, rho, scaling = centred_moments(
            rows._replace(y=y[:, None], weights=own), averaging, centering
        )
        return Moments(gram, rho, scaling.center + offset, scaling.scale)

    return one((rows.y[:, 0], weights[0])) if single else map_rows(one, (rows.y.T, weights))


def lpd_shrink(
    A: TableLike,
    norm: Literal["spectral", "frobenius", "inf", "max"] = "spectral",
    eps: float | Array | None = None,
    mu: float | Array | None = None,
    mu_factor: float | Array = 1.0,
    *,
    compile: bool | None = None,
) -> Shrunk:
    """Make a symmetric matrix positive definite by shrinking it toward `mu * I`.

    The result is `alpha * A + (1 - alpha) * mu * I`, with the largest alpha that puts the
    smallest eigenvalue at `eps`. A positive semidefinite matrix stays as it is.

    Examples:
        >>> import lpdjax
        >>> A = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
        >>> shrunk = lpdjax.lpd_shrink(A, norm="frobenius", eps=0.01)
        >>> f"{shrunk.min_eigenvalue:.2f} {shrunk.mu:.2f} {shrunk.matrix[0, 1]:.2f}"
        '-0.80 1.90 0.63'

    Args:
        A: Shape (p, p).
        norm: As in `LPD`, like the rest.
        eps: The smallest eigenvalue after the repair.
        mu: The scale of the identity, in place of the norm's own.
        mu_factor: Multiplies the norm's mu.
        compile: As in `fit_path`.

    Returns:
        The repaired `matrix`, with alpha, mu and the smallest eigenvalue of A.

    References:
        Choi, Lim, Roy and Park. Fixed support positive-definite modification of covariance matrix
        estimators via linear shrinkage. arXiv:1606.03814.

        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.
    """
    matrix = read_gram(A, "A")
    with executing(compile, matrix.shape):
        shrunk = _shrunk(matrix, LPD(norm, eps, mu, mu_factor))
    if not is_traced(shrunk) and not shrunk.converged:
        warn(
            "The smallest eigenvalue did not converge; use float64, or a larger eps.",
            ConvergenceWarning,
        )
    return deliver(shrunk)


@stage()
def _shrunk(matrix: Array, method: LPD) -> Shrunk:
    xp = namespace(matrix)
    gram = DenseGram(matrix)
    # As in a fit, a column of zeros counts as absent.
    live = xp.any(matrix != 0, axis=0)
    found = shrink(
        gram,
        live,
        False,
        norm=method.norm,
        eps=method.eps,
        mu=method.mu,
        mu_factor=method.mu_factor,
    )
    return Shrunk(**fields_of(found), matrix=ShrunkGram(gram, found.alpha, found.ridge).dense())


def lasso_path(
    gram: TableLike,
    rho: NumbersLike,
    lambdas: ArrayLike,
    penalty: Penalty | str = "lasso",
    tol: ArrayLike = 1e-4,
    *,
    max_iter: int | Array = 20_000,
    max_features: int | None = None,
    compile: bool | None = None,
) -> Solution:
    """Minimise `beta' gram beta / 2 - rho' beta + penalty(beta)` at each lambda.

    Examples:
        >>> import lpdjax
        >>> solution = lpdjax.lasso_path([[1, 0.5], [0.5, 1]], [0.45, 1], [0.1])
        >>> [round(beta, 3) for beta in solution.coef[0].tolist()]
        [0.0, 0.9]

    Args:
        gram: Shape (p, p), positive semidefinite.
        rho: Shape (p,).
        lambdas: In any order, which the result keeps; decreasing is fastest.
        penalty: As in `fit_path`, like the rest.
        tol: The KKT violation to reach, as a share of lambda_max and of each column's own scale.
        max_iter: The most iterations at one lambda, each a gradient or a linear solve.
        max_features: Stop once the support is larger.
        compile: As in `fit_path`.

    Returns:
        The coefficients, a row to a lambda, with each row's status.

    References:
        Tibshirani (1996). Regression shrinkage and selection via the lasso. Journal of the Royal
        Statistical Society B 58(1).

        Beck and Teboulle (2009). A fast iterative shrinkage-thresholding algorithm for linear
        inverse problems. SIAM Journal on Imaging Sciences 2(1), for FISTA.
    """
    matrix, names = read_gram(gram, "gram"), column_names(as_frame(gram))
    p = len(matrix)
    vector = as_array(by_label(rho, names, p, "rho"), "rho")
    if vector.shape != (p,):
        raise ValueError(f"rho must have shape ({p},), to match gram; got {vector.shape}.")
    if not is_traced(vector) and not np.isfinite(vector).all():
        raise ValueError("rho must be finite, but holds NaN or infinity.")
    problem = (
        matrix,
        vector.astype(matrix.dtype),
        read_lambdas(lambdas, matrix.dtype, descending=False),
        read_penalty(penalty, names, p),
        read_stopping(tol, max_iter, max_features),
    )
    with executing(compile, matrix.shape):
        solution = _solve(*problem)
    warn_of_status(solution.status, "lambda")
    return deliver(solution)


def _solve(
    gram: Array, rho: Array, lambdas: Array, penalty: Penalty, stopping: Stopping
) -> Solution:
    scaled = _unscaled(penalty, rho)
    solution, refitted = solve_path(
        Quadratic(DenseGram(gram), rho[None]), lambdas, scaled, stopping
    )
    return solution if refitted is None else blend(solution, refitted, scaled.gamma)  # type: ignore[attr-defined]


@stage()
def _unscaled(penalty: Penalty, rho: Array) -> ScaledPenalty:
    xp = namespace(rho)
    return penalty._scaled(xp.ones_like(rho))
