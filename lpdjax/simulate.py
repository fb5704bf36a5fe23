"""The simulation design of the LPD paper, and its six measures of a fit.

Both functions work under `jit` and `vmap`.

Examples:
    >>> import jax, lpdjax
    >>> keys = jax.random.split(jax.random.key(0), 3)
    >>> samples = jax.vmap(lambda key: lpdjax.simulate.draw(key, n=30, p=20))(keys)
    >>> samples.X.shape, samples.beta.sum(axis=1).tolist()
    ((3, 30, 20), [1.0, 1.0, 1.0])
"""

from __future__ import annotations

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from numpy.typing import ArrayLike

from lpdjax._input.resampling import read_seed
from lpdjax._input.tables import Table, as_array
from lpdjax._options.checks import check_choice, check_count, check_range
from lpdjax._running.linalg import divide, matmul
from lpdjax._running.record import Record

__all__ = ["Metrics", "Sample", "draw", "metrics"]

_MECHANISMS = ("MCAR", "MAR", "MNAR")


class Sample(Record):
    """One data set. Fit it with `fit_path(sample.X, sample.mask, sample.y)`.

    Attributes:
        X: Shape (n, p), with the hidden values still in place.
        mask: Shape (n, p), true where X is observed.
        y: Shape (n,), NaN where it is hidden.
        complete_y: Shape (n,), with nothing hidden.
        beta: Shape (p,), the true coefficients.
    """

    X: Array
    mask: Array
    y: Array
    complete_y: Array
    beta: Array


class Metrics(Record):
    """How near a fit came to the truth; d is the error in the coefficients.

    Attributes:
        pe: The prediction error, `d' Sigma d`.
        mse: `d' d`.
        pauc: The area under the path's ROC curve up to `max_fpr`, over `max_fpr`.
        f1: The harmonic mean of the support's precision and recall.
        tp: The number of true positives.
        fp: The number of false positives.
    """

    pe: Array
    mse: Array
    pauc: Array
    f1: Array
    tp: Array
    fp: Array


def draw(
    key: int | Array | None,
    *,
    n: int = 200,
    p: int = 200,
    sparsity: ArrayLike = 0.05,
    theta: ArrayLike = 0.9,
    mechanism: str = "MCAR",
    correlation: ArrayLike = 0.5,
    noise: ArrayLike = 3.0,
) -> Sample:
    """Draw normal rows and a linear response, and hide part of y and of every third column.

    One key gives the same complete data whatever `theta` and `mechanism` are.

    Examples:
        >>> import lpdjax
        >>> sample = lpdjax.simulate.draw(0, n=30, p=20)
        >>> bool(sample.mask[:, :2].all()), int(sample.beta.sum())
        (True, 1)

    Args:
        key: A JAX key or an integer.
        n: The number of rows.
        p: The number of columns.
        sparsity: The share of the coefficients that are 1, at random places. The rest are 0.
        theta: The probability that a value which can be hidden is observed.
        mechanism: What hides a value of X: chance ("MCAR"), a low value two columns to its
            left ("MAR"), or its own low value ("MNAR"). Only chance hides y.
        correlation: That of every pair of columns, whose variances are 1.
        noise: The standard deviation of the error in y.

    Returns:
        The data, what is observed of them, and the true coefficients.

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.
    """
    check_count("n", n)
    check_count("p", p)
    check_choice("mechanism", mechanism, _MECHANISMS)
    check_range("sparsity", sparsity, lambda v: (v >= 0) & (v <= 1), "from 0 to 1")
    check_range("theta", theta, lambda v: (v > 0) & (v <= 1), "in (0, 1]")
    check_range("noise", noise, lambda v: (v >= 0) & (v < jnp.inf), "finite and not negative")
    _check_correlation(correlation)
    numbers = sparsity, theta, correlation, noise
    return _draw(read_seed(key), n, p, _MECHANISMS.index(mechanism), numbers)


@functools.partial(jax.jit, static_argnames=("n", "p"))
def _draw(seed: Array, n: int, p: int, mechanism: int, numbers: tuple[ArrayLike, ...]) -> Sample:
    sparsity, theta, correlation, noise = (jnp.asarray(number, float) for number in numbers)
    keys = iter(jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), 6))

    def normal(*shape: int) -> Array:
        # Drawn flat: fused into a narrow table's loop, the generator takes seconds to compile.
        flat = jax.random.normal(next(keys), (math.prod(shape),))
        return jax.lax.optimization_barrier(flat).reshape(shape)

    x = jnp.sqrt(correlation) * normal(n, 1) + jnp.sqrt(1 - correlation) * normal(n, p)
    ranks = jax.random.permutation(next(keys), p).astype(x.dtype)
    beta = (ranks < jnp.round(sparsity * p)).astype(x.dtype)
    y = matmul(x, beta) + noise * normal(n)
    cause = jax.lax.select_n(mechanism, normal(n, p), jnp.roll(x, 2, axis=1), x)
    cutoff = ndtri(1 - theta)
    mask = (cause >= cutoff) | (jnp.arange(p) % 3 != 2)[None]
    return Sample(x, mask, jnp.where(normal(n) >= cutoff, y, jnp.nan), y, beta)


def metrics(
    coef: ArrayLike,
    path_coef: ArrayLike,
    beta: ArrayLike,
    *,
    correlation: ArrayLike = 0.5,
    max_fpr: ArrayLike = 0.2,
) -> Metrics:
    """Measure a fit against the truth. A coefficient that is NaN makes its measures NaN.

    The ROC curve is a staircase: at each false positive rate, the best true positive rate of
    the points of the path that stay within it.

    Examples:
        >>> import lpdjax
        >>> path = [[0, 0, 0], [0.5, 0, 0], [1, 0.5, 0]]
        >>> found = lpdjax.simulate.metrics(path[2], path, [1, 0, 0])
        >>> float(found.mse), float(found.fp), float(found.pauc)
        (0.25, 1.0, 1.0)

    Args:
        coef: Shape (p,), the chosen coefficients.
        path_coef: Shape (L, p), the path they were chosen from. Only `pauc` reads it.
        beta: Shape (p,), the true ones.
        correlation: As in `draw`; it sets Sigma.
        max_fpr: The false positive rate at which the area ends.

    Returns:
        The six measures.

    References:
        Park, Lee, Yen, Long and Lim. Linear shrinkage convexification of penalized linear
        regression with missing data. arXiv:2412.19963.
    """
    coef, path_coef = as_array(coef, "coef"), as_array(path_coef, "path_coef")
    beta = as_array(beta, "beta")
    if beta.ndim != 1 or coef.shape != beta.shape or path_coef.shape[1:] != beta.shape:
        raise ValueError(
            "coef and beta must have shape (p,), and path_coef (L, p); got "
            f"{coef.shape}, {beta.shape} and {path_coef.shape}. Use vmap for a stack."
        )
    _check_correlation(correlation)
    check_range("max_fpr", max_fpr, lambda v: (v > 0) & (v <= 1), "in (0, 1]")
    dtype = Table("coef", coef, None, None).dtype
    return _metrics(*(jnp.asarray(a, dtype) for a in (coef, path_coef, beta, correlation, max_fpr)))


@jax.jit
def _metrics(coef: Array, path: Array, beta: Array, correlation: Array, max_fpr: Array) -> Metrics:
    def positives(rows: Array) -> tuple[Array, Array]:
        chosen = jnp.abs(jnp.sign(rows))  # keeps NaN
        return matmul(chosen, signal), matmul(chosen, 1 - signal)

    signal, error = jnp.abs(jnp.sign(beta)), coef - beta
    mse, (tp, fp), (path_tp, path_fp) = jnp.sum(error**2), positives(coef), positives(path)
    order = jnp.argsort(path_fp)
    starts = jnp.minimum(divide(path_fp[order], jnp.sum(1 - signal)), max_fpr)
    heights = jax.lax.cummax(divide(path_tp[order], jnp.sum(signal)))
    return Metrics(
        pe=(1 - correlation) * mse + correlation * jnp.sum(error) ** 2,
        mse=mse,
        pauc=matmul(jnp.diff(starts, append=max_fpr), heights) / max_fpr,
        f1=divide(2 * tp, tp + fp + jnp.sum(signal)),
        tp=tp,
        fp=fp,
    )


def _check_correlation(correlation: ArrayLike) -> None:
    check_range("correlation", correlation, lambda v: (v >= 0) & (v < 1), "in [0, 1)")
