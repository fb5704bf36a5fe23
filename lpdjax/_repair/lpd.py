"""The linear shrink to a positive definite matrix."""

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
    eps: Array | float | None,
    mu: Array | float | None,
    mu_factor: Array | float,
    slack: float = 1.0,
) -> Shrinkage:
    """Find alpha and mu. Columns that are not `live` are zero, and count as absent.

    `slack` loosens the eigenvalue's tolerance, for a matrix that is scored and never solved.
    """
    xp = namespace(live)
    diagonal = gram.diagonal()
    dtype = diagonal.dtype
    # Everything below is in units of the mean diagonal.
    n_live = xp.sum(live, dtype=dtype)
    unit = xp.sum(xp.abs(diagonal)) / xp.maximum(n_live, 1)
    unit = xp.where(unit == 0, 1, unit)
    target = xp.asarray(_DEFAULT_EPS if eps is None else xp.asarray(eps, dtype) / unit, dtype)
    # Those who choose float64 want more digits than the shrink needs.
    tolerance = xp.minimum(target, _DEFAULT_EPS) * (0.1 if dtype == np.float32 else 1e-4)
    known = xp.asarray(semidefinite)
    tolerance = xp.where(known, 0.1 * _DEFAULT_EPS, tolerance * xp.asarray(slack, dtype))
    extremes = extreme_eigenvalues(gram, unit, tolerance, ~known)
    low = xp.where(known, xp.maximum(extremes.low, 0), extremes.low)
    needed = low < -2 * round_off(extremes.high)
    if eps is None:
        target = xp.clip(-low, 0, target)  # so that the shrink vanishes continuously
    if mu is None:
        best = _best_mu(norm, gram, unit, live, extremes._replace(low=low))
        toward = best * xp.asarray(mu_factor, dtype)
    else:
        toward = xp.asarray(mu, dtype) / unit
    toward = xp.maximum(toward, 2 * target)
    moved = xp.where(needed, (target - low) / xp.where(needed, toward - low, 1), 0)
    # Under jit nothing can be raised: NaN takes an option out of range to the status.
    positive = [xp.asarray(option) > 0 for option in (eps, mu, mu_factor) if option is not None]
    moved = xp.where(xp.all(xp.stack(positive)) & xp.isfinite(low), moved, np.nan)
    lift, converged = xp.where(needed, target - low, 0), extremes.converged | known
    moved, toward, low, lift = derivative_only_if(converged, (moved, toward, low, lift))
    return Shrinkage(
        alpha=1 - moved,
        mu=toward * unit,
        ridge=moved * toward * unit,
        min_eigenvalue=low * unit,
        eigenvector=extremes.vectors[0],
        lift=lift,
        converged=converged,
    )


def _best_mu(norm: str, gram: Gram, unit: Array, live: Array, extremes: Extremes) -> Array:
    """The mu that keeps the result nearest to the matrix. docs/mathematics.md derives each."""
    xp = namespace(unit)
    low, diagonal = extremes.low, gram.diagonal() / unit
    if norm in ("spectral", "frobenius"):
        trace = xp.sum(diagonal)
        spread = trace - xp.sum(live, dtype=trace.dtype) * low
        flat = spread <= 1e-3 * xp.abs(trace)  # a multiple of the identity gives 0 / 0
        moment = gram.sum_of_squares(unit) - low * trace
        frobenius = xp.where(flat, low, moment / xp.where(flat, 1, spread))
        middle = (low + extremes.high) / 2
        return frobenius if norm == "frobenius" else xp.maximum(middle, frobenius)

    def largest(values: Array) -> Array:
        return xp.where(xp.any(live), xp.max(values, where=live, initial=-np.inf), 0)

    sums, maxima = (size / unit for size in _off_diagonal_sizes(gram))
    if norm == "inf":
        return (largest(sums + diagonal) + largest(sums - diagonal)) / 2
    top, bottom = largest(diagonal), -largest(-diagonal)
    return bottom + xp.maximum((top - bottom) / 2, largest(maxima))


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
