"""The result of a fit."""

import functools
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lpdjax._base.wording import Names
from lpdjax._fill.filler import Filler
from lpdjax._fit.fill_basis import FillBasis, RowBasis
from lpdjax._fit.fit import UnscaledPath
from lpdjax._input.data import NamesAndOffsets
from lpdjax._input.tables import offset_value, read_table
from lpdjax._repair.lpd import Shrinkage
from lpdjax._results.notices import Coverage
from lpdjax._results.prediction import PredictionRule
from lpdjax._results.summaries import path_summary, summary_of
from lpdjax._running.arrays import index_leaves
from lpdjax._running.linalg import matmul
from lpdjax._running.record import Record, fields_of, static
from lpdjax._running.tracing import is_eager, is_traced


class Path(Record):
    """A fitted path of L lambdas on p columns. Many responses add a leading axis to each array.

    Attributes:
        lambdas: Shape (L,), decreasing, on glmnet's scale.
        coef: Shape (L, p), in the user's units.
        intercept: Shape (L,). A float64 NumPy array where the data lie so far from 0 that
            float32 would lose it.
        converged: Shape (L,), true where `status` is `Status.CONVERGED`.
        status: Shape (L,), the codes of `Status`.
        kkt_violation: Shape (L,), the largest violation of the optimality conditions, as a
            share of lambda_max.
        n_iter: Shape (L,), the FISTA steps of the block of lambdas that held the point.
        shrinkage: How the Gram matrix was repaired.
        n_rows: The rows that the fit used.
        missing: The share of X that is missing in those rows.
        names: The column names, if X was a data frame.
        response_names: Those of y, if it was a data frame.
    """

    lambdas: Array
    coef: Array
    intercept: Array
    converged: Array
    status: Array
    kkt_violation: Array
    n_iter: Array
    shrinkage: Shrinkage
    n_rows: Array
    missing: Array
    _rule: PredictionRule  # what the responses share has a leading axis of length 1
    names: Names = static()
    response_names: Names = static()

    def predict(self, X_new: Any, mask_new: Any = None) -> Array:
        """Predict at every lambda; shape (m, L).

        A gap is filled with its expected value given the rest of its row (with the training
        mean, for `Mean`). The first row with a gap pays for learning that.

        Args:
            X_new: Shape (m, p). A data frame's columns are matched by name.
            mask_new: True where observed. None reads the gaps from NaN.
        """
        return self._predict(X_new, mask_new, self.coef)

    def __repr__(self) -> str:
        return summary_of(self, path_summary)

    def _predict(self, X_new: Any, mask_new: Any, coef: Any) -> Any:
        table, p = read_table(X_new, mask_new, "X_new", self.names), coef.shape[-1]
        if table.values.shape[1] != p:
            raise ValueError(f"X_new must have the fit's {p} columns, got {table.values.shape[1]}.")
        batch = coef.shape[:-2]
        if not is_eager((self, coef, table.values, table.observed)):
            return _traced_predictions(self._rule, coef, table)
        coef, predictions = np.asarray(coef), np.empty((*batch, len(table.values), coef.shape[-2]))
        for index in np.ndindex(batch):
            with self._own_precision():
                filler = functools.partial(self._filler, index)
                predictions[index] = self._member(index).predict(table, coef[index], filler)
        if np.any(self._rule.y_offset) and coef.dtype == np.float32:
            return predictions
        return deliver(predictions.astype(coef.dtype), single=False)

    def _own_precision(self) -> Any:
        """A float64 fit took no offset off its columns, so float32 could lose them."""
        return jax.enable_x64(jax.enable_x64.value or self.coef.dtype == np.float64)

    def _member(self, index: tuple[int, ...]) -> PredictionRule:
        """The predictor of one response, or of one lane of a `vmap`."""

        def pick(leaf: Any) -> Any:
            own = tuple(min(i, size - 1) for i, size in zip(index, leaf.shape, strict=False))
            return np.asarray(leaf)[own] if own else leaf

        return jax.tree.map(pick, self._rule)

    def _filler(self, index: tuple[int, ...] = ()) -> Filler:
        """The member's filler, learned once for all the responses that use the same rows."""
        learned = self.__dict__.setdefault("_learned", {})
        rule = self._member(index)
        key: Any = index
        if isinstance(rule.basis, RowBasis) and index:
            shared = tuple(np.minimum(index, np.array(self._rule.basis.x.shape[:-2]) - 1))  # type: ignore[attr-defined]
            key = (*shared, hashlib.sha256(rule.basis.weights.tobytes()).digest())
        if key not in learned:
            learned[key] = rule.filler()
        return learned[key]


def _traced_predictions(rule: PredictionRule, coef: Any, table: Any) -> Any:
    if coef.ndim == 2:
        return rule.predict(table, coef, rule.filler)

    def one(index: Array) -> Array:
        member = jax.tree.map(
            lambda leaf: jnp.asarray(leaf)[jnp.minimum(index, len(leaf) - 1)], rule
        )
        return _traced_predictions(member, jnp.asarray(coef)[index], table)

    return jax.lax.map(one, jnp.arange(len(coef)))


def make_path(
    unscaled: UnscaledPath, terms: NamesAndOffsets, basis: FillBasis, coverage: Coverage
) -> Path:
    """Assemble the result, on the host if concrete, with its axis over the responses."""
    xp: Any = jnp if is_traced((unscaled, terms[3:], coverage[:2])) else np
    unscaled, dtype = index_leaves(unscaled, ...), unscaled.lambdas.dtype
    offset, y_offset = xp.asarray(terms.offset), xp.asarray(terms.y_offset)
    rule = PredictionRule(
        unscaled.scaling.center,
        unscaled.response.center,
        offset[None],
        y_offset.T[:, :, None],
        basis,
    )
    cells = xp.maximum(coverage.n_rows, 1).astype(dtype) * offset.shape[1]
    return Path(
        lambdas=unscaled.lambdas,
        intercept=_intercept(unscaled, offset, y_offset),
        shrinkage=unscaled.shrinkage,
        n_rows=coverage.n_rows,
        missing=xp.maximum(1 - coverage.counts.astype(dtype).sum(axis=1) / cells, 0),
        _rule=rule,
        names=terms.names,
        response_names=terms.response_names,
        **fields_of(unscaled.solution),
    )


def _intercept(unscaled: UnscaledPath, offset: Any, y_offset: Any) -> Any:
    coef, response = unscaled.solution.coef, unscaled.response
    if is_traced((unscaled, offset, y_offset)):
        return (
            unscaled.intercept
            + jnp.sum(y_offset, axis=0)[:, None]
            - matmul(coef, jnp.sum(offset, axis=0))
        )
    if not (offset.any() or y_offset.any()):
        return unscaled.intercept
    exact = unscaled.intercept + offset_value(y_offset)[:, None] - coef @ offset_value(offset)
    rounded = exact.astype(coef.dtype)
    lossy = np.abs(rounded - exact) > 1e-5 * np.sqrt(response.mean_square)[:, None]
    return exact if lossy.any() else rounded


def deliver(result: Any, single: bool) -> Any:
    """Drop the axis over the responses if y had none, and hand the arrays back to JAX."""
    if single:
        result = index_leaves(result, 0)

    def place(leaf: Any) -> Any:
        kept = is_traced(leaf) or jax.dtypes.canonicalize_dtype(leaf.dtype) != leaf.dtype
        return leaf if kept else jax.device_put(leaf)

    return jax.tree.map(place, result)
