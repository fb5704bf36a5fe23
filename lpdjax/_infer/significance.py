"""From estimates to intervals, p-values and false discovery rates.

In terms of w = sqrt(df log(1 + t^2 / df)), Student's density is the normal's times a smooth, slow
factor. So a short quadrature gives its tail to 8 digits, however far out, on either executor.
"""

import numpy as np
from jax import Array, lax

from lpdjax._running.arrays import namespace, put
from lpdjax._running.executor import stage
from lpdjax._running.normal import two_sided_quantile

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_REACH = 42.0  # in w^2, beyond which the density has fallen by 1e-9
_FAR = 45.0  # a w whose tail no float can hold


@stage()
def significance(coef: Array, se: Array, df: Array, level: Array) -> tuple[Array, ...]:
    """The lower ends, the upper ends, the p-values and the q-values, all of the shape of `coef`."""
    xp = namespace(coef)
    level = xp.where((level > 0) & (level < 1), level, np.nan)  # a traced one was never checked
    whole = _tail_over_normal(xp.zeros_like(df), df)
    # Newton's steps on the log of the tail, from Wallace's (1959) approximation.
    w = two_sided_quantile(level) * (8 * df + 3) / (8 * df + 1)
    for _ in range(2):
        tail = _tail_over_normal(w, df)
        w = w + (xp.log(tail / whole / (1 - level)) - w**2 / 2) * tail / _factor(w, df)
    reach = se * xp.sqrt(df * xp.expm1(w**2 / df))
    w = xp.minimum(xp.sqrt(df * xp.log1p((coef / se) ** 2 / df)), _FAR)
    p_value = xp.minimum(xp.exp(-(w**2) / 2) * _tail_over_normal(w, df) / whole, 1)
    p_value = xp.where(w == 0, 1, p_value)
    q_value = benjamini_hochberg(p_value.ravel()).reshape(p_value.shape)
    return coef - reach, coef + reach, p_value, q_value


def _factor(w: Array, df: Array) -> Array:
    xp = namespace(w)
    ratio = xp.maximum(w**2 / df, 1e-20)
    return xp.sqrt(-ratio / xp.expm1(-ratio))


def _tail_over_normal(w: Array, df: Array) -> Array:
    """The integral of `exp(-s^2 / 2) * _factor(s)` from w on, over `exp(-w^2 / 2)`."""
    xp, shape = namespace(w), (-1,) + (1,) * w.ndim
    nodes, weights = (each.astype(w.dtype).reshape(shape) for each in (_NODES, _WEIGHTS))
    w, df = w[None], df[None]
    half = _REACH / (xp.sqrt(w**2 + _REACH) + w) / 2
    beyond = half * (nodes + 1)
    heights = xp.exp(-beyond * (w + beyond / 2)) * _factor(w + beyond, df)
    return xp.sum(half * weights * heights, axis=0)


def benjamini_hochberg(p_value: Array) -> Array:
    xp, count = namespace(p_value), len(p_value)
    order = xp.argsort(-p_value)
    rates = p_value[order] * count / xp.arange(count, 0, -1, dtype=p_value.dtype)
    return put(p_value, order, xp.minimum.accumulate(rates) if xp is np else lax.cummin(rates))
