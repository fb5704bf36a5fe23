"""The linear shrink of a Gram matrix A to a positive definite one: section 2.2 of Park et al.

    (8)   A_lpd = alpha A + (1 - alpha) mu I, with no eigenvalue below eps
    (9)   mu and alpha minimise the distance from A, in some norm
    (10)  alpha = (mu - eps) / (mu - min_eigenvalue), whatever the norm

Their Proposition 2 gives mu for each norm. docs/departures.md says where ours differs, and why.
"""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._moments.gram import Gram
from lpdjax._repair.eigen import extreme_eigenvalues
from lpdjax._repair.ritz import Extremes, round_off
from lpdjax._running.arrays import namespace
from lpdjax._running.derivatives import derivative_only_if
from lpdjax._running.executor import stage
from lpdjax._running.loops import map_rows
from lpdjax._running.record import Record

NORMS = ("spectral", "frobenius", "inf", "max")
_DEFAULT_EPS = 0.01  # of the mean diagonal, as in the FSPD code of Choi, Lim, Roy and Park


class Shrinkage(Record):
    """How the Gram matrix A was made positive definite: `alpha * A + (1 - alpha) * mu * I`.

    A method that does not shrink linearly reports `alpha = 1` and `mu = 0`.

    Attributes:
        alpha: The weight left on A; 1 when A needed no repair.
        mu: The scale of the identity that A was shrunk toward.
        ridge: `(1 - alpha) * mu`, without the rounding of that subtraction.
        min_eigenvalue: The smallest eigenvalue of A. `Mean` and `Calibrated`, whose A is
            semidefinite by construction, report the lower bound 0.
        eigenvector: Its eigenvector, shape (p,). The large entries mark the columns
            that made the repair necessary.
        lift: How far the smallest eigenvalue was raised, over the mean of A's diagonal.
        converged: Whether the iteration behind the repair met its tolerance.
    """

    alpha: Array
    mu: Array
    ridge: Array
    min_eigenvalue: Array
    eigenvector: Array
    lift: Array
    converged: Array


def no_shrinkage(like: Array) -> Shrinkage:
    """The record of a matrix left as it was; `like` has the shape and type of its diagonal."""
    xp = namespace(like)
    zero = xp.zeros((), like.dtype)
    return Shrinkage(zero + 1, zero, zero, zero, xp.zeros_like(like), zero, xp.asarray(True))


@stage("norm")
def shrink(
    gram: Gram,
    live: Array,
    semidefinite: Array | bool,
    *,
    norm: str,
    eps: Any,
    mu: Any,
    mu_factor: Array | float,
    slack: float = 1.0,
) -> Shrinkage:
    """Find alpha and mu. Columns that are not `live` are zero, and count as absent.

    `slack` loosens the eigenvalue's tolerance, for a matrix that is scored and never solved.
    """
    xp = namespace(live)
    diagonal, known = gram.diagonal(), xp.asarray(semidefinite)
    dtype = diagonal.dtype
    # Under jit nothing can be raised: NaN takes an option out of range to the status.
    given = [xp.asarray(option) > 0 for option in (eps, mu, mu_factor) if option is not None]
    # Everything below is in units of the mean diagonal.
    unit = xp.sum(xp.abs(diagonal)) / xp.maximum(xp.sum(live, dtype=dtype), 1)
    unit = xp.where(unit == 0, 1, unit)
    has_default_eps = eps is None
    eps = xp.asarray(_DEFAULT_EPS if eps is None else xp.asarray(eps, dtype) / unit, dtype)

    # 1. The extreme eigenvalues. A matrix that is semidefinite stays as it is.
    extremes = extreme_eigenvalues(gram, unit, _tolerance(eps, known, slack), ~known)
    min_eigenvalue = xp.where(known, xp.maximum(extremes.low, 0), extremes.low)
    is_indefinite = min_eigenvalue < -2 * round_off(extremes.high)
    if has_default_eps:
        eps = xp.clip(-min_eigenvalue, 0, eps)  # so that the shrink vanishes continuously

    # 2. mu, by Proposition 2.
    if mu is None:
        best = _best_mu(norm, gram, unit, live, extremes._replace(low=min_eigenvalue))
        mu = best * xp.asarray(mu_factor, dtype)
    else:
        mu = xp.asarray(mu, dtype) / unit
    mu = xp.maximum(mu, 2 * eps)

    # 3. Equation (10), as 1 - alpha = (eps - min_eigenvalue) / (mu - min_eigenvalue), which keeps
    #    its digits when the shrink is slight.
    lift = xp.where(is_indefinite, eps - min_eigenvalue, 0)
    intensity = lift / xp.where(is_indefinite, mu - min_eigenvalue, 1)

    intensity = xp.where(xp.all(xp.stack(given)) & xp.isfinite(min_eigenvalue), intensity, np.nan)
    converged, found = extremes.converged | known, (intensity, mu, min_eigenvalue, lift)
    intensity, mu, min_eigenvalue, lift = derivative_only_if(converged, found)
    return Shrinkage(
        alpha=1 - intensity,
        mu=mu * unit,
        ridge=intensity * mu * unit,
        min_eigenvalue=min_eigenvalue * unit,
        eigenvector=extremes.vectors[0],
        lift=lift,
        converged=converged,
    )


def _tolerance(eps: Array, semidefinite: Array, slack: float) -> Array:
    """Of the eigenvalues. Those who choose float64 want more digits than the shrink needs."""
    xp = namespace(eps, semidefinite)
    tolerance = xp.minimum(eps, _DEFAULT_EPS) * (0.1 if eps.dtype == np.float32 else 1e-4)
    return xp.where(semidefinite, 0.1 * _DEFAULT_EPS, tolerance * xp.asarray(slack, eps.dtype))


def _best_mu(norm: str, gram: Gram, unit: Array, live: Array, extremes: Extremes) -> Array:
    """Proposition 2: the mu that solves (9). docs/mathematics.md derives each."""
    xp = namespace(unit)
    min_eigenvalue, diagonal = extremes.low, gram.diagonal() / unit
    if norm in ("spectral", "frobenius"):
        # Case 2: mu = (sum of a_jk^2 - min_eigenvalue tr A) / (tr A - p min_eigenvalue).
        trace = xp.sum(diagonal)
        numerator = gram.sum_of_squares(unit) - min_eigenvalue * trace
        denominator = trace - xp.sum(live, dtype=trace.dtype) * min_eigenvalue
        flat = denominator <= 1e-3 * xp.abs(trace)  # a multiple of the identity gives 0 / 0
        frobenius = xp.where(flat, min_eigenvalue, numerator / xp.where(flat, 1, denominator))
        # Case 1: any mu from the middle of the spectrum up.
        middle = (min_eigenvalue + extremes.high) / 2
        return frobenius if norm == "frobenius" else xp.maximum(middle, frobenius)

    def largest(values: Array) -> Array:
        return xp.where(xp.any(live), xp.max(values, where=live, initial=-np.inf), 0)

    off_sums, off_maxima = (size / unit for size in _off_diagonal_sizes(gram))
    if norm == "inf":  # case 3
        m1, m2 = largest(off_sums + diagonal), largest(off_sums - diagonal)
        return (m1 + m2) / 2
    diagonal_max, diagonal_min = largest(diagonal), -largest(-diagonal)  # case 4
    return diagonal_min + xp.maximum((diagonal_max - diagonal_min) / 2, largest(off_maxima))


def _off_diagonal_sizes(gram: Gram) -> tuple[Array, Array]:
    """Each row's sum and maximum of absolute off-diagonals, a few rows at a time."""
    xp = namespace(gram)
    p = gram.diagonal().shape[0]
    step = min(p, 256)

    def sizes(index: Array) -> tuple[Array, Array]:
        rows = xp.where(index[:, None] == xp.arange(p)[None], 0, xp.abs(gram.rows(index)))
        return xp.sum(rows, axis=1), xp.max(rows, axis=1)

    index = xp.minimum(xp.arange(p + -p % step), p - 1).reshape(-1, step)
    sums, maxima = map_rows(sizes, index)
    return sums.ravel()[:p], maxima.ravel()[:p]


def is_heavy(shrinkage: Shrinkage) -> Array:
    """Whether the ridge outweighs the data's own diagonal twice over. Other repairs add none."""
    return (shrinkage.ridge > 0) & (shrinkage.lift > 2)
