"""Derivatives that are given by a rule, that are NaN, or that are refused.

Values that are not traced pass straight through, and a rule is traced only if it is needed.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from lpdjax._running.tracing import is_traced, is_transformed

P = ParamSpec("P")
R = TypeVar("R")

# Given a function of the same arguments, how it changes along the direction being differentiated.
Along = Callable[[Callable[..., Any]], Any]


def refuse_derivatives(tree: R, what: str, remedy: str = "") -> R:
    """The same values. Differentiating them raises an error that names `what`."""
    if not is_traced(tree):
        return tree
    same = jax.custom_jvp(lambda leaf: leaf)

    @same.defjvp
    def refuse(*_: Any) -> Any:
        advice = remedy or "To hold it fixed, pass its inputs through jax.lax.stop_gradient."
        raise NotImplementedError(f"lpdjax cannot differentiate {what}. {advice}")

    return jax.tree.map(lambda leaf: same(leaf) if _may_vary(leaf) else leaf, tree)


def not_differentiable(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a public call, so that a derivative in any of its arguments is refused by name."""

    def refused(argument: Any) -> Any:
        return refuse_derivatives(argument, function.__qualname__)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> R:
        if not is_transformed():
            return function(*args, **kwargs)
        return function(*map(refused, args), **{name: refused(v) for name, v in kwargs.items()})

    return call


def with_derivative(
    rule: Callable[..., Any], sharper: Callable[..., Any] | None = None
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Differentiate a function of pytrees by `rule(result, along, *arguments)`, never its steps.

    The rule returns the result with each leaf that varies replaced by its change, which must be
    linear in what `along` gives. Reverse mode is JAX's transpose of that. If the rule needs a more
    accurate result than others do, `sharper` maps the arguments to ones that give it.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        ruled = jax.custom_jvp(function)

        def jvp(arguments: Any, tangents: Any) -> tuple[Any, Any]:
            # A rule holds at the solution alone, so its own derivative would be wrong.
            arguments = refuse_derivatives(arguments, "twice", "It gives first derivatives only.")
            arguments = arguments if sharper is None else sharper(*arguments)
            # Outside `jit` the values are at hand, and take the short cuts of an ordinary call.
            with contextlib.nullcontext() if is_traced(arguments) else jax.core.eval_context():
                result = jax.tree.map(jnp.asarray, function(*arguments))  # type: ignore[call-arg]
            moves = [None if isinstance(t, SymbolicZero) else t for t in jax.tree.leaves(tangents)]
            leaves, structure = jax.tree.flatten(result)
            changes = zip(leaves, _changes(rule, result, arguments, moves), strict=True)
            still = [_no_change(leaf) if change is None else change for leaf, change in changes]
            return result, jax.tree.unflatten(structure, still)

        ruled.defjvp(jvp, symbolic_zeros=True)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            if not is_transformed() or not is_traced((args, kwargs)):
                return function(*args, **kwargs)
            return ruled(*inspect.signature(function).bind(*args, **kwargs).args)

        return call

    return decorate


@functools.partial(jax.jit, static_argnums=0)
def _changes(rule: Callable[..., Any], result: Any, arguments: Any, moves: list[Any]) -> list[Any]:
    leaves, structure = jax.tree.flatten(arguments)
    moving = [at for at, move in enumerate(moves) if move is not None and _may_vary(leaves[at])]

    def along(local: Callable[..., Any]) -> Any:
        def of_moving(*values: Array) -> Any:
            new = dict(zip(moving, values, strict=True))
            moved = [new.get(at, leaf) for at, leaf in enumerate(leaves)]
            return local(*jax.tree.unflatten(structure, moved))

        return jax.jvp(of_moving, [leaves[at] for at in moving], [moves[at] for at in moving])[1]

    pairs = zip(*map(jax.tree.leaves, (result, rule(result, along, *arguments))), strict=True)
    return [None if new is old else new for old, new in pairs]


def _may_vary(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.floating)


def _no_change(leaf: Array) -> SymbolicZero:
    return SymbolicZero(jax.typeof(leaf).to_tangent_aval())


def nan_where(flags: Array | bool, change: Array) -> Array:
    """For a rule: the change, with NaN where `flags`, which spans its leading axes.

    In reverse mode only the flagged entries that the caller has used spread their NaN. Adding NaN
    would not do, since 0 times NaN would spoil the gradient of every other entry too.
    """
    flags = jnp.expand_dims(flags, range(jnp.ndim(flags), change.ndim))
    return lax.custom_linear_solve(
        lambda same: same,
        change,
        solve=lambda _, change: jnp.where(flags, np.nan, change),
        transpose_solve=lambda _, use: jnp.where(flags & (use != 0), np.nan, use),
    )


def _nan_rule(result: Any, along: Along, flags: Array, _: Any) -> Any:
    return jax.tree.map(lambda change: nan_where(~flags, change), along(lambda _, tree: tree))


@with_derivative(_nan_rule)
def derivative_only_if(flags: Array, tree: Any) -> Any:
    """The same floats, whose derivatives are NaN but where `flags`, over their leading axes."""
    return tree


def _unknown_rule(zeros: Array, along: Along, flags: Array, *_: Any) -> Array:
    def linked(flags: Array, sources: Any, _: Array) -> Array:
        floats = [leaf for leaf in jax.tree.leaves(sources) if _may_vary(leaf)]
        return jnp.where(flags, sum(jnp.sum(leaf).astype(zeros.dtype) for leaf in floats), zeros)

    return nan_where(flags, along(linked))


@with_derivative(_unknown_rule)
def _unknown(flags: Array, sources: Any, zeros: Array) -> Array:
    return zeros


def unknown_derivative(flags: Array, values: Array, sources: Any) -> Array:
    """The same values. Where `flags`, their derivative in `sources` is NaN."""
    if not is_traced(sources):
        return values
    return values + _unknown(flags, sources, jnp.zeros_like(values))
