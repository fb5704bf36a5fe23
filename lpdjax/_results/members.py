"""New rows, taken through each member of a path: a response, or a lane of a `vmap`."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._base import provenance
from lpdjax._base.aliases import TableLike
from lpdjax._base.warning import DataWarning, warn
from lpdjax._fill.detection import absent_columns, new_assays
from lpdjax._input.frames import as_frame, index_of
from lpdjax._input.values import offset_value, with_gaps
from lpdjax._options.checks import check_choice
from lpdjax._results.new_rows import read_new_table
from lpdjax._results.prediction import read_new_offset
from lpdjax._results.row_checks import TrainingColumns, doubts_about
from lpdjax._running.executor import executing
from lpdjax._running.linalg import matmul
from lpdjax._running.loops import map_rows
from lpdjax._running.tracing import is_eager, is_traced

if TYPE_CHECKING:
    from lpdjax._results.path import Path


class Member(NamedTuple):
    """What one response's prediction is made from."""

    path: "Path"
    position: tuple[int, ...]  # among the responses; empty when traced
    eta: Any  # (m, L, K), less the response's offset
    coef: Any  # (L, K, p)
    gaps: Any  # (m, p); None when traced
    notes: list[str]  # for the call's one warning


def each_response(
    whole: "Path",
    X_new: Any,
    mask_new: Any,
    offset: Any,
    index: Any,
    clip: bool,
    finish: Callable[[Member], Any],
) -> Any:
    """What `finish` makes of each response's linear predictor, stacked."""
    check_choice("clip", clip, (True, False))
    used, batch = _used_columns(whole, index), whole.lambdas.shape[:-1]
    table = read_new_table(X_new, mask_new, whole.names, used)
    offset = read_new_offset(offset, X_new, len(table.values), whole._outcome)
    absent = np.array(provenance.absent_columns(X_new, whole.names) or [False] * len(used))
    notes: list[str] = []

    def one(path: "Path", at: Any, position: tuple[int, ...], rows: Any, gaps: Any = None) -> Any:
        path = path if at is None else path._only(at)
        coef = path.coef.reshape(*path._level.shape, len(used)).astype(rows.dtype)
        eta = matmul(rows, coef.reshape(-1, len(used)).T).reshape(len(rows), *coef.shape[:2])
        eta = eta + path._level[None]
        eta = eta if offset is None else eta + offset.astype(eta.dtype)[:, None]
        values = finish(Member(path, position, eta, coef, gaps, notes))
        return values if at is None else values[..., 0]

    def traced(path: "Path", at: Any) -> Any:
        return one(path, at, (), path._rule.traced_deviations(table, absent, path.n_rows, clip))

    if not is_eager((whole, table.values, table.observed, offset, index)):
        return _traced_over(len(batch), traced, whole, index)
    each: list[np.ndarray] = []
    key: object = None
    with executing():
        for position in np.ndindex(batch):
            path, last = whole._member(position), key
            # Responses that fill alike share their filled rows.
            if (key := (id(whole._fill_slot(position)), path._fill_settings())) != last:
                x = with_gaps(table, path._rule.offset, np.float64)
                if last is None:
                    gaps = np.isnan(x)
                    unmeasured = _unmeasured(whole, x, absent)
                    origin, labels = offset_value(path._rule.offset), _row_labels(X_new)
                    training = training_columns(whole, used)
                    notes += doubts_about(x + origin, unmeasured, absent, training, labels, clip)
                x = path._rule.clipped(x) if clip else x
                filler = functools.partial(whole._filler, position)
                rows = path._rule.deviations(x, used, unmeasured, filler)
            at = None if index is None else np.asarray(index)[position]
            each.append(one(path, at, position, rows, gaps))
    if notes:
        warn(" ".join(dict.fromkeys(notes)), DataWarning, "new rows")
    return np.stack(each).reshape(batch + each[0].shape)


def _used_columns(whole: "Path", index: Any) -> np.ndarray:
    """Those with a coefficient in any response, at its own `index` or else at any lambda."""
    if is_traced((whole.coef, index)):
        return np.ones(whole.coef.shape[-1], bool)
    coef = np.asarray(whole.coef)
    if index is not None:
        coef = coef[(*np.indices(np.shape(index)), np.asarray(index))]
    return (coef != 0).reshape(-1, coef.shape[-1]).any(axis=0)


def _unmeasured(whole: "Path", x: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """The gaps that the new table as a whole shows to be no low values."""
    gaps, rule, n_rows = np.isnan(x), whole._rule, np.min(np.asarray(whole.n_rows))
    missing = np.asarray(rule.missing).reshape(-1, len(absent)).max(axis=0)
    cells = gaps & (absent | absent_columns(gaps, missing, n_rows))[None]
    if np.asarray(rule.lowering).any() and gaps.any():
        known = whole._filler((0,) * (whole.lambdas.ndim - 1)).limits
        cells |= new_assays(x, known)
    return cells


def training_columns(whole: "Path", used: np.ndarray) -> TrainingColumns:
    """Over all the responses."""
    if (known := whole.__dict__.get("_ranges")) is None:
        ends = []
        for position in {
            id(whole._fill_slot(i)): i for i in np.ndindex(whole.n_rows.shape)
        }.values():
            rule = whole._member(position)._rule
            ends += [offset_value(rule.offset) + end for end in rule.ranges()]
        known = whole.__dict__["_ranges"] = np.min(ends, axis=0), np.max(ends, axis=0)
    lowering, missing = (
        np.asarray(each).reshape(-1, len(used)).max(axis=0)
        for each in (whole._rule.lowering, whole._rule.missing)
    )
    count = np.min(np.asarray(whole.n_rows)) * (1 - missing)
    low, high = known
    return TrainingColumns(used, lowering > 0, low, high, count, whole.names)


def _row_labels(X_new: TableLike) -> np.ndarray | None:
    index = index_of(as_frame(X_new))
    return None if index is None else np.asarray(index)


def member_of(tree: Any, position: tuple[int, ...]) -> Any:
    """One response's part of a result. What they share has a leading axis of length 1."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[within(leaf, position)], tree)


def within(leaf: Any, position: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(at, size - 1) for at, size in zip(position, leaf.shape, strict=False))


def _traced_over(n_axes: int, one: Callable[["Path", Any], Any], path: "Path", index: Any) -> Any:
    path, index = jax.tree.map(jnp.asarray, (path, index))
    if n_axes == 0:
        return one(path, index)

    def member(at: Array) -> Array:
        own = jax.tree.map(lambda leaf: leaf[jnp.minimum(at, len(leaf) - 1)], (path, index))
        return _traced_over(n_axes - 1, one, *own)

    return map_rows(member, jnp.arange(len(path.lambdas)))
