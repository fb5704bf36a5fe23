"""The group lasso."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from lpdjax._base.aliases import GroupsLike, NumbersLike
from lpdjax._base.wording import Names
from lpdjax._options.checks import check_range
from lpdjax._options.labelled import Keys, by_label, in_order, split_labelled
from lpdjax._running.arrays import by_segment, namespace
from lpdjax._running.linalg import divide
from lpdjax._running.record import static
from lpdjax._running.tracing import is_traced
from lpdjax._solve.penalty import Penalty, ScaledPenalty, Shape, own_copy

_STIFFEST = 1e3


class GroupLasso(Penalty):
    """`lambda * sum(factor_g * |beta_g|_2)`: the columns of a group enter and leave together.

    For a multinomial a group spans the classes, so it enters for all of them at once.

    Attributes:
        groups: One label a column, numbers or strings, in any order. A Series or a dict goes by
            the columns' names. The attribute holds each label's rank among the sorted labels.
        factors: One number a group, in the order of the sorted labels or by label, used as
            given: 0 leaves a group unpenalised, and infinity excludes it. By default, the
            square root of the group's size.

    Examples:
        >>> import numpy as np, lpdjax
        >>> penalty = lpdjax.GroupLasso(["a", "a", "b"], factors=[1, 1])
        >>> solution = lpdjax.lasso_path(np.eye(3), [4, 3, 3], [4], penalty)
        >>> [round(beta, 2) for beta in solution.coef[0].tolist()]
        [0.8, 0.6, 0.0]

    References:
        Yuan and Lin (2006). Model selection and estimation in regression with grouped variables.
        Journal of the Royal Statistical Society B 68(1).
    """

    groups: GroupsLike
    factors: NumbersLike | None = None
    _keys: Keys | None = static(default=None, kw_only=True, repr=False)
    _labels: Names = static(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if is_traced(self.groups):
            raise TypeError(
                "groups must be concrete: make the GroupLasso outside jit and pass it in."
            )
        keys, labels = split_labelled(self.groups, self._keys)
        labels = np.asarray(labels)
        if labels.ndim != 1 or any(label is None or label != label for label in labels.tolist()):
            raise ValueError("groups must hold one label for each column, with none missing.")
        distinct, ranks, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        is_copy = self._labels is not None and np.array_equal(labels, ranks)
        names = self._labels if is_copy else tuple(distinct.tolist())
        factors = by_label(self.factors, names, len(sizes), "factors")
        check_range("factors", factors, lambda v: v >= 0, "0 or more", max_ndim=1)
        factors = own_copy(factors)
        if factors is not None and np.shape(factors) != sizes.shape:
            raise ValueError(
                f"factors must hold one number for each of the {len(sizes)} groups, "
                f"got shape {np.shape(factors)}."
            )
        vars(self).update(groups=ranks.astype(np.int32), factors=factors, _keys=keys, _labels=names)

    def _changed(self, **changes: Any) -> Self:
        forgotten = {"_keys": None, "_labels": None} if "groups" in changes else {}
        return super()._changed(**changes, **forgotten)

    def _for_columns(self, names: Names, p: int) -> Self:
        groups = in_order(self.groups, self._keys, names, p, "groups")
        if len(groups) != p:
            raise ValueError(f"groups must hold {p} labels, one a column; got {len(groups)}.")
        if namespace(self).size(self.groups) > p:
            raise ValueError("groups has labels for columns that X lacks. Leave them out.")
        return self._replace(groups=groups, _keys=None)

    def _scaled(self, scale: Array) -> ScaledPenalty:
        xp = namespace(scale)
        groups, p = xp.asarray(self.groups), len(scale)
        if self.factors is None:
            factors = xp.sqrt(by_segment("sum", xp.ones_like(scale), groups, p))
        else:
            factors = xp.asarray(self.factors, scale.dtype)
        return _ScaledGroups(groups[None], factors[groups][None], self.factors is not None)


class _ScaledGroups(ScaledPenalty):
    groups: Array  # (1, p), each below p
    factors: Array  # (1, p): the factor of each column's group
    may_be_unpenalised: bool = static()

    piecewise: ClassVar[bool] = False

    def _shape(self) -> Shape:
        return Shape(groups=self.groups[0])

    def _pooled(self, values: Array) -> Array:
        groups = self.groups[0]
        return by_segment("sum", values.T, groups, len(groups))[groups].T

    def _sizes(self, coef: Array) -> Array:
        xp, tiny = namespace(coef), np.finfo(coef.dtype).tiny
        # Squares would overflow or vanish in float32 when y is in extreme units.
        unit = xp.maximum(xp.max(xp.abs(coef), axis=1, keepdims=True), tiny)
        return unit * xp.sqrt(self._pooled((coef / unit) ** 2))

    def _slope(self, size: Array, level: Array) -> Array:
        return level

    def _group_curvature(
        self, heading: Array, sizes: Array, level: Array, diagonal: Array
    ) -> tuple[Array, Array]:
        xp = namespace(heading)
        # It is infinite at 0, where a group can only set out along its heading.
        stiffness = xp.minimum(level / sizes, _STIFFEST * self._pooled(diagonal))
        alone = self._pooled(xp.ones_like(diagonal)) == 1
        return xp.where(alone | (level == 0), 0, stiffness), self.groups[0]

    def _level(self, lam: Array) -> Array:
        xp = namespace(lam)
        return xp.where(self.factors == np.inf, np.inf, lam * self.factors)

    def _valid(self) -> Array:
        xp = namespace(self)
        return xp.all(self.factors >= 0)

    def _prox(self, point: Array, step: Array, lam: Array) -> Array:
        xp = namespace(point)
        norms = self._sizes(point)
        kept = norms - step * self._level(lam)
        return xp.where(kept <= 0, 0, point * divide(kept, norms))

    def _excess(self, coef: Array, gradient: Array, lam: Array) -> Array:
        xp = namespace(coef)
        norms, level = self._sizes(coef), self._level(lam)
        residual = self._sizes(
            xp.where(norms > 0, gradient + level * divide(coef, norms), gradient)
        )
        return xp.where(norms > 0, residual, residual - level)

    def _lambda_max(self, gradient: Array) -> Array:
        xp = namespace(gradient)
        return xp.max(divide(self._sizes(gradient), self.factors))

    def _unpenalised(self) -> Array | None:
        return self.factors == 0 if self.may_be_unpenalised else None

    def _step_weights(self, diagonal: Array) -> Array:
        # The proximal map has a closed form only when a group shares one step.
        groups = self.groups[0]
        return by_segment("max", diagonal[0], groups, len(groups))[groups][None]

    def _take(self, index: Array) -> Self:
        xp = namespace(self)
        # Relabel each group by its first position, so that labels stay below the new width.
        p, groups = self.groups.shape[1], self.groups[0, index]
        first = by_segment("min", xp.arange(len(index), dtype=groups.dtype), groups, p)
        return self._replace(groups=first[groups][None], factors=self.factors[:, index])
