"""SCAD and MCP, which shrink large coefficients less. Their answer is a stationary point."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from jax import Array

from lpdjax._options.checks import check_range
from lpdjax._running.arrays import namespace
from lpdjax._solve.penalty import Separable, Shape


class _Concave(Separable):
    convex: ClassVar[bool] = False

    def _step_weights(self, diagonal: Array) -> Array:
        xp = namespace(diagonal)
        # Both bend by less than 1, so steps of at most 1 keep the proximal problem convex.
        return xp.maximum(diagonal, 1)


class SCAD(_Concave):
    """The smoothly clipped absolute deviation.

    It also takes `Lasso`'s `factors`, which multiply lambda as in ncvreg, `lower` and `upper`.

    Attributes:
        a: Above 2. Coefficients beyond `a * lambda` are not shrunk.

    Examples:
        >>> import numpy as np, lpdjax
        >>> solution = lpdjax.lasso_path(np.eye(3), [5, 1.5, 0.4], [1], lpdjax.SCAD())
        >>> [round(beta, 2) for beta in solution.coef[0].tolist()]
        [5.0, 0.5, 0.0]

    References:
        Fan and Li (2001). Variable selection via nonconcave penalized likelihood and its oracle
        properties. Journal of the American Statistical Association 96(456).
    """

    a: float | Array = 3.7

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("SCAD's a", self.a, lambda v: (v > 2) & np.isfinite(v), "above 2 and finite")

    def _valid(self) -> Array:
        return super()._valid() & (self.a > 2)

    def _shrink(self, size: Array, step: Array, level: Array) -> Array:
        xp = namespace(size)
        soft = xp.maximum(size - step * level, 0)
        bent = ((self.a - 1) * size - step * self.a * level) / (self.a - 1 - step)
        return xp.where(soft <= level, soft, xp.minimum(bent, size))

    def _slope(self, size: Array, level: Array) -> Array:
        xp = namespace(size)
        return xp.minimum(xp.maximum((self.a * level - size) / (self.a - 1), 0), level)

    def _shape(self) -> Shape:
        return Shape(knot=1.0, concavity=1 / (self.a - 1))


class MCP(_Concave):
    """The minimax concave penalty.

    It also takes `Lasso`'s `factors`, which multiply lambda as in ncvreg, `lower` and `upper`.

    Attributes:
        gamma: Above 1. Coefficients beyond `gamma * lambda` are not shrunk.

    Examples:
        >>> import numpy as np, lpdjax
        >>> solution = lpdjax.lasso_path(np.eye(3), [5, 1.5, 0.4], [1], lpdjax.MCP())
        >>> [round(beta, 2) for beta in solution.coef[0].tolist()]
        [5.0, 0.75, 0.0]

    References:
        Zhang (2010). Nearly unbiased variable selection under minimax concave penalty. Annals of
        Statistics 38(2).
    """

    gamma: float | Array = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range(
            "MCP's gamma", self.gamma, lambda v: (v > 1) & np.isfinite(v), "above 1 and finite"
        )

    def _valid(self) -> Array:
        return super()._valid() & (self.gamma > 1)

    def _shrink(self, size: Array, step: Array, level: Array) -> Array:
        xp = namespace(size)
        return xp.minimum(xp.maximum(size - step * level, 0) / (1 - step / self.gamma), size)

    def _slope(self, size: Array, level: Array) -> Array:
        xp = namespace(size)
        return xp.maximum(level - size / self.gamma, 0)

    def _shape(self) -> Shape:
        return Shape(concavity=1 / self.gamma)
