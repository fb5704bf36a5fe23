"""What the solver asks of a penalty, and what the coordinate-wise ones share."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from lpdjax._base.aliases import NumbersLike
from lpdjax._base.wording import Names
from lpdjax._options.checks import check_range
from lpdjax._options.labelled import Keys, in_order, split_labelled
from lpdjax._running.arrays import namespace, take
from lpdjax._running.linalg import divide
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import is_traced

_DEFAULTS = {"factors": 1.0, "lower": -np.inf, "upper": np.inf}


class Shape(NamedTuple):
    """Any of the penalties, in the terms of `_native/penalties.py`. The default is the lasso."""

    l1_ratio: Array | float = 1.0
    knot: float = 0.0
    concavity: Array | float = 0.0
    groups: Array | None = None


class Penalty(Record, ABC):
    """A penalty on the standardised coefficients, as the user gives it."""

    convex: ClassVar[bool] = True

    def _for_columns(self, names: Names, p: int) -> Self:
        """With its parameters in the order of the columns. Refuses those that do not fit."""
        return self

    @abstractmethod
    def _scaled(self, scale: Array) -> ScaledPenalty:
        """In the solver's units, with each per-column parameter of shape (1, p)."""


class Proximal(Record, ABC):
    """All that FISTA asks of a penalty or a constraint.

    Coefficients and gradients have shape (k, p), one row to a lambda; `lam` broadcasts.
    """

    @abstractmethod
    def _prox(self, point: Array, step: Array, lam: Array) -> Array:
        """The proximal map."""

    @abstractmethod
    def _excess(self, coef: Array, gradient: Array, lam: Array) -> Array:
        """Each coordinate's violation of optimality; negative by the slack where it has some."""


class ScaledPenalty(Proximal):
    """What a whole path asks. The methods with a body suit a penalty that couples no columns."""

    convex: ClassVar[bool] = True
    piecewise: ClassVar[bool] = True  # between its kinks, a quadratic in the coefficients

    @abstractmethod
    def _valid(self) -> Array:
        """Whether the parameters are in range; traced ones were never checked."""

    @abstractmethod
    def _lambda_max(self, gradient: Array) -> Array:
        """The smallest lambda that keeps the penalised coefficients at 0."""

    def _shape(self) -> Shape | None:
        """None leaves a penalty to the arrays."""
        return None

    @abstractmethod
    def _unpenalised(self) -> Array | None:
        """Which columns are free of the penalty, or None if the parameters allow none."""

    @abstractmethod
    def _level(self, lam: Array) -> Array:
        """Lambda times each column's factor."""

    def _sizes(self, coef: Array) -> Array:
        """What the penalty is a function of: |coefficient|, or the norm of the column's group."""
        return abs(coef)

    def _pooled(self, values: Array) -> Array:
        """The sum over each column's group."""
        return values

    @abstractmethod
    def _slope(self, size: Array, level: Array) -> Array:
        """The derivative in the size."""

    def _curvature(self, level: Array) -> Array:
        """The second derivative in the size; 0 if negative, so that a step never overshoots."""
        return namespace(level).zeros_like(level)

    def _group_curvature(
        self, heading: Array, sizes: Array, level: Array, diagonal: Array
    ) -> tuple[Array, Array] | None:
        """The second derivative across a group's heading, and the groups; None without groups."""
        return None

    def _hold(self, size: Array, lam: Array) -> Array:
        """A column's own lambda: how hard the penalty can hold a coefficient of that size."""
        return self._level(lam)

    def _bounds(self) -> tuple[Array | None, Array | None]:
        return None, None

    def _step_weights(self, diagonal: Array) -> Array:
        """The weights, shape (1, p), by which each coordinate's step is divided."""
        return diagonal

    def _take(self, index: Array) -> Self:
        return jax.tree.map(lambda leaf: take_columns(leaf, index), self)

    def _clip(self, coef: Array) -> Array:
        xp, (lower, upper) = namespace(coef), self._bounds()
        return coef if lower is None else xp.minimum(xp.maximum(coef, lower), upper)


def take_columns(values: Array, index: Array) -> Array:
    """Restrict per-column values to `index`; those that broadcast stay as they are."""
    return take(values, index, axis=1) if values.ndim == 2 and values.shape[1] > 1 else values


def own_copy(values: Any) -> Any:
    """A parameter as one leaf, safe from later edits of the caller's list or array."""
    xp = namespace(values)
    if values is None or isinstance(values, int | float):
        return values
    return xp.asarray(values) if is_traced(values) else np.array(values, dtype=float)


class Separable(Penalty, ScaledPenalty):
    """A sum over columns of a function of |coefficient|, within bounds."""

    factors: NumbersLike | None = dataclasses.field(default=None, kw_only=True)
    lower: NumbersLike | None = dataclasses.field(default=None, kw_only=True)
    upper: NumbersLike | None = dataclasses.field(default=None, kw_only=True)
    _keys: tuple[Keys | None, ...] = static(default=(None,) * 3, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        keys = []
        for name, earlier in zip(_DEFAULTS, self._keys, strict=True):
            own, values = split_labelled(getattr(self, name), earlier)
            keys.append(own)
            object.__setattr__(self, name, values)
        object.__setattr__(self, "_keys", tuple(keys))
        check_range("factors", self.factors, lambda v: v >= 0, "0 or more", max_ndim=1)
        check_range("lower", self.lower, lambda v: v <= 0, "0 or less", max_ndim=1)
        check_range("upper", self.upper, lambda v: v >= 0, "0 or more", max_ndim=1)
        for name in _DEFAULTS:
            object.__setattr__(self, name, own_copy(getattr(self, name)))

    def _changed(self, **changes: Any) -> Self:
        pairs = zip(_DEFAULTS, self._keys, strict=True)
        keys = tuple(None if name in changes else own for name, own in pairs)
        return super()._changed(**changes, _keys=keys)

    def _columnwise(self) -> tuple[Any, Any, Any]:
        """The factors and the bounds as they are held: None, a number or an array."""
        return self.factors, self.lower, self.upper

    @abstractmethod
    def _shrink(self, size: Array, step: Array, level: Array) -> Array:
        """The proximal map on |coefficient|. `level` is lambda times the column's factor."""

    def _for_columns(self, names: Names, p: int) -> Self:
        ordered = {}
        for (name, default), keys in zip(_DEFAULTS.items(), self._keys, strict=True):
            ordered[name] = in_order(getattr(self, name), keys, names, p, name, default)
            if (shape := np.shape(ordered[name])) not in ((), (p,)):
                raise ValueError(
                    f"{name} must be one number or {p}, one a column; got shape {shape}."
                )
        return self._replace(**ordered, _keys=(None,) * 3)

    def _scaled(self, scale: Array) -> Self:
        xp = namespace(scale)
        typed = jax.tree.map(lambda leaf: xp.asarray(leaf, scale.dtype), self)

        def row(values: Array | None, default: float) -> Array:
            own = xp.asarray(default if values is None else values, scale.dtype)
            return xp.broadcast_to(own, scale.shape)[None]

        def bound(values: Array | None, default: float) -> Array:
            values = row(values, default)
            absent = xp.isinf(values)  # times the scale, it would make the scale's derivative NaN
            return xp.where(absent, values, xp.where(absent, 0, values) * scale[None])

        if self.factors is None and self.lower is None and self.upper is None:
            return typed
        factors = row(typed.factors, 1.0)
        # Bounds of 0 exclude a column, with no infinity to meet a lambda of 0.
        excluded = xp.isposinf(factors)
        return typed._replace(
            factors=None if self.factors is None else xp.where(excluded, 1, factors),
            lower=xp.where(excluded, 0, bound(typed.lower, -np.inf)),
            upper=xp.where(excluded, 0, bound(typed.upper, np.inf)),
        )

    def _valid(self) -> Array:
        xp, (factors, lower, upper) = namespace(self), self._columnwise()
        if lower is None:
            return xp.asarray(True)
        return xp.all(((1 if factors is None else factors) >= 0) & (lower <= 0) & (upper >= 0))

    def _level(self, lam: Array) -> Array:
        factors, _, _ = self._columnwise()
        return lam if factors is None else lam * factors

    def _prox(self, point: Array, step: Array, lam: Array) -> Array:
        xp = namespace(point)
        size = self._shrink(xp.abs(point), step, self._level(lam))
        return self._clip(xp.copysign(size, point))

    def _excess(self, coef: Array, gradient: Array, lam: Array) -> Array:
        xp = namespace(coef)
        slope = self._slope(xp.abs(coef), self._level(lam))
        at_zero = coef == 0
        # The slope of the objective, and what the kink at 0 takes off it.
        total = xp.where(at_zero, gradient, gradient + slope * xp.sign(coef))
        kink = xp.where(at_zero, slope, 0)
        _, lower, upper = self._columnwise()
        if lower is None:
            return xp.abs(total) - kink
        rising = xp.where(coef < upper, -total, -np.inf)
        return xp.maximum(rising, xp.where(coef > lower, total, -np.inf)) - kink

    def _lambda_max(self, gradient: Array) -> Array:
        xp = namespace(gradient)
        if self.lower is None:  # so no factors either
            one = xp.ones((), gradient.dtype)
            return divide(xp.abs(gradient).max(initial=0), self._slope(0 * one, one))
        zero = xp.zeros_like(gradient)
        pull, slope = self._excess(zero, gradient, zero), self._slope(zero, self._level(zero + 1))
        return xp.max(divide(xp.maximum(pull, 0), slope), initial=0)

    def _unpenalised(self) -> Array | None:
        factors, _, _ = self._columnwise()
        return None if factors is None else factors == 0

    def _bounds(self) -> tuple[Array | None, Array | None]:
        return self._columnwise()[1:]
