"""The conditions of the LPD paper's Proposition 1, as numbers.

With G the repaired Gram matrix and S the true support, (C1) and (C2) together imply that the
lasso selects nothing outside S, and (C3) adds a bound on its error, (R2). The conditions are
sufficient, and far from necessary.

Everything is in the units of G: take G from `lpd_shrink`, and multiply the true coefficients
by the `scale` of `ipw_moments`. Each function works under `jit` and `vmap`.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from lpdjax._base.aliases import TableLike
from lpdjax._input.gram import read_gram
from lpdjax._input.tables import as_array
from lpdjax._options.checks import check_positive, check_range
from lpdjax._repair.ritz import round_off
from lpdjax._running.arrays import namespace, put
from lpdjax._running.delivery import deliver
from lpdjax._running.executor import stage
from lpdjax._running.linalg import divide, eigh, matmul
from lpdjax._running.tracing import is_eager, is_traced

__all__ = ["error_bound", "gradient_bound", "irrepresentability", "restricted_eigenvalue"]


def irrepresentability(gram: TableLike, support: ArrayLike) -> Array:
    """The largest absolute row sum of `G[~S, S] @ inv(G[S, S])`. (C1) holds if it is below 1.

    It is infinite when `G[S, S]` is not positive definite.

    Args:
        gram: Shape (p, p).
        support: The positions of the columns in S, or p booleans.

    Returns:
        One number.

    Examples:
        >>> import lpdjax
        >>> G = [[1, 0.25, 0.25], [0.25, 1, 0.25], [0.25, 0.25, 1]]
        >>> f"{lpdjax.diagnostics.irrepresentability(G, [0, 1]):.2f}"
        '0.40'

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963, Proposition 1.
    """
    gram = read_gram(gram, "gram")
    return deliver(_on_support(gram, _read_support(support, len(gram)))[0])


def restricted_eigenvalue(gram: TableLike, support: ArrayLike) -> Array:
    """The smallest eigenvalue of `G[S, S]`.

    (C3) asks that it reach half of the true covariance's, or the shrink's mu if that is less.

    Args:
        gram: Shape (p, p).
        support: The positions of the columns in S, or p booleans.

    Returns:
        One number.

    Examples:
        >>> import lpdjax
        >>> G = [[1, 0.25, 0.25], [0.25, 1, 0.25], [0.25, 0.25, 1]]
        >>> f"{lpdjax.diagnostics.restricted_eigenvalue(G, [0, 1]):.2f}"
        '0.75'

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963, Proposition 1.
    """
    gram = read_gram(gram, "gram")
    return deliver(_on_support(gram, _read_support(support, len(gram)))[1])


def gradient_bound(gram: TableLike, rho: ArrayLike, beta: ArrayLike) -> Array:
    """The lambda above which (C2) holds: `4 (2 - tau) / tau * max |G beta - rho|`.

    Here tau is 1 less the irrepresentability. Where (C1) fails, the bound is infinite.

    Args:
        gram: Shape (p, p).
        rho: Shape (p,).
        beta: Shape (p,), the true coefficients, whose non-zeros are S.

    Returns:
        One number.

    Examples:
        >>> import lpdjax
        >>> G = [[1, 0.25, 0.25], [0.25, 1, 0.25], [0.25, 0.25, 1]]
        >>> f"{lpdjax.diagnostics.gradient_bound(G, [1.1, 0.25, 0.25], [1, 0, 0]):.2f}"
        '0.67'

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963, Proposition 1.
    """
    gram, rho, beta = _read_problem(gram, rho, beta)
    irrepresentable = _on_support(gram, _read_support(beta != 0, len(gram)))[0]
    return deliver(_least_lambda(gram, rho, beta, 1 - irrepresentable))


def error_bound(
    gram: TableLike,
    rho: ArrayLike,
    beta: ArrayLike,
    lam: ArrayLike,
    *,
    covariance: TableLike | None = None,
    mu: ArrayLike | None = None,
) -> Array:
    """(R2): a bound on the l2 distance from the lasso at `lam` to `beta`.

    It is `2 (1 + tau / 4) sqrt(|S|) lam / m`, and infinite where a condition fails. By default m
    is the restricted eigenvalue of G, which gives the sharpest bound.

    Args:
        gram: As in `gradient_bound`, like the next two.
        rho: Shape (p,).
        beta: Shape (p,).
        lam: One lambda, or a vector of them.
        covariance: The true covariance, for the bound as the paper prints it. Then m is half
            of its restricted eigenvalue, and (C3) must hold too.
        mu: The shrink's mu, which caps the covariance's eigenvalue.

    Returns:
        One bound for each lambda.

    Examples:
        >>> import lpdjax
        >>> G = [[1, 0.25, 0.25], [0.25, 1, 0.25], [0.25, 0.25, 1]]
        >>> f"{lpdjax.diagnostics.error_bound(G, [1.1, 0.25, 0.25], [1, 0, 0], 0.8):.2f}"
        '1.90'

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963, Proposition 1.
    """
    gram, rho, beta = _read_problem(gram, rho, beta)
    xp: Any = np if is_eager((gram, rho, beta, lam, covariance, mu)) else jnp
    check_range("lam", lam, lambda v: (v >= 0) & np.isfinite(v), "finite and not negative", 1)
    check_positive("mu", mu)
    if covariance is None and mu is not None:
        raise ValueError("mu caps the true covariance's eigenvalue, so pass covariance too.")
    support = _read_support(beta != 0, len(gram))
    irrepresentable, curvature = _on_support(gram, support)
    tau, lam = 1 - irrepresentable, xp.asarray(lam, gram.dtype)
    holds = lam > _least_lambda(gram, rho, beta, tau)
    if covariance is not None:
        covariance = read_gram(covariance, "covariance").astype(gram.dtype)
        if covariance.shape != gram.shape:
            raise ValueError(f"covariance must have shape {gram.shape}, got {covariance.shape}.")
        true = _on_support(covariance, support)[1]
        cap = xp.asarray(np.inf if mu is None else mu, gram.dtype)
        holds &= (true > 0) & (curvature >= xp.minimum(true / 2, cap))
        curvature = xp.minimum(true, cap) / 2
    size = xp.sum(beta != 0, dtype=gram.dtype)
    return deliver(
        xp.where(
            holds,
            2 * (1 + tau / 4) * xp.sqrt(size) * lam * divide(xp.ones_like(size), curvature),
            np.inf,
        )
    )


@stage()
def _least_lambda(gram: Array, rho: Array, beta: Array, tau: Array) -> Array:
    xp = namespace(gram)
    gradient = xp.max(xp.abs(matmul(gram, beta) - rho))
    return xp.where(tau <= 0, np.inf, 4 * (2 - tau) / tau * gradient)


@stage()
def _on_support(gram: Array, support: tuple[Array, Array]) -> tuple[Array, Array]:
    """The irrepresentability and the restricted eigenvalue."""
    xp = namespace(gram)
    index, chosen = support
    columns = xp.where(chosen[None], gram[:, index], 0)
    # The largest diagonal entry stands in for the columns left out: it is never the lowest.
    padding = xp.where(chosen, 0, xp.max(xp.diagonal(columns[index])))
    values, vectors = eigh(xp.where(chosen[:, None], columns[index], 0) + xp.diag(padding))
    sums = xp.sum(xp.abs(matmul(matmul(columns, vectors) / values[None], vectors.T)), axis=1)
    outside = put(xp.ones(len(gram), bool), index, ~chosen)
    singular = values[0] <= round_off(values[-1])
    return xp.where(singular, np.inf, xp.max(sums, where=outside, initial=0)), values[0]


def _read_support(value: ArrayLike, p: int) -> tuple[Any, Any]:
    """Positions, and which of them count. Traced booleans cannot set a shape, so they list all."""
    support = as_array(value, "support")
    if support.dtype == bool:
        if support.shape != (p,):
            raise ValueError(f"A boolean support must have shape ({p},), got {support.shape}.")
        if is_traced(support):
            return np.arange(p), support
        support = np.flatnonzero(support)
    if support.size == 0:
        raise ValueError("The support is empty, so there is no condition to check.")
    if support.ndim != 1 or support.dtype.kind not in "iu":
        raise ValueError("support must be a vector of column positions, or of booleans.")
    check_range("support", support, lambda v: (v >= 0) & (v < p), f"from 0 to {p - 1}", 1)
    if not is_traced(support) and len(np.unique(support)) < len(support):
        raise ValueError("support repeats a position. If it is a mask, pass it as booleans.")
    return support, np.ones(len(support), bool)


def _read_problem(gram: TableLike, rho: ArrayLike, beta: ArrayLike) -> tuple[Any, Any, Any]:
    gram, rho, beta = read_gram(gram, "gram"), as_array(rho, "rho"), as_array(beta, "beta")
    for name, vector in (("rho", rho), ("beta", beta)):
        if vector.shape != gram.shape[:1]:
            raise ValueError(f"{name} must have shape ({len(gram)},), got {vector.shape}.")
        check_range(name, vector, np.isfinite, "finite", 1)
    return gram, rho.astype(gram.dtype), beta.astype(gram.dtype)
