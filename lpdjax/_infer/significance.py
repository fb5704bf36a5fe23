"""From estimates to intervals, p-values and false discovery rates.

Student's t is taken to the normal law by Wallace's (1959) transformation. It inverts exactly, so
an interval leaves out 0 just when the p-value is below one less its level.
"""

import numpy as np
from jax import Array, lax

from lpdjax._running.arrays import namespace, put
from lpdjax._running.executor import stage
from lpdjax._running.normal import two_sided_quantile, two_sided_tail


@stage()
def significance(coef: Array, se: Array, df: Array, level: Array) -> tuple[Array, ...]:
    """The lower ends, the upper ends, the p-values and the q-values."""
    xp, factor = namespace(coef), (8 * df + 1) / (8 * df + 3)
    level = xp.where((level > 0) & (level < 1), level, np.nan)  # a traced one was never checked
    reach = se * xp.sqrt(df * xp.expm1((two_sided_quantile(level) / factor) ** 2 / df))
    p_value = two_sided_tail(factor * xp.sqrt(df * xp.log1p((coef / se) ** 2 / df)))
    return coef - reach, coef + reach, p_value, _benjamini_hochberg(p_value)


def _benjamini_hochberg(p_value: Array) -> Array:
    xp, count = namespace(p_value), len(p_value)
    order = xp.argsort(-p_value)
    rates = p_value[order] * count / xp.arange(count, 0, -1, dtype=p_value.dtype)
    return put(p_value, order, xp.minimum.accumulate(rates) if xp is np else lax.cummin(rates))
