"""Fitting from sums: online, merged across workers, or read in chunks from a large array."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpdjax._base.wording import Names, counted
from lpdjax._fit.fill_basis import FillBasis, MeanBasis, RowBasis, SumsBasis
from lpdjax._fit.fit import fit_observations
from lpdjax._fit.methods import Mean
from lpdjax._fit.options import FitOptions
from lpdjax._input.arguments import Arguments, progress_bar
from lpdjax._input.chunks import accumulate, release_pages
from lpdjax._input.data import Data, NamesAndOffsets, read_data
from lpdjax._input.tables import with_gaps
from lpdjax._moments.sums import RunningSums, Total
from lpdjax._results.assembly import remembered_rows, report
from lpdjax._results.coverage import coverage_of_sums
from lpdjax._results.path import Path, deliver
from lpdjax._results.summaries import summary_of
from lpdjax._running.arrays import index_leaves
from lpdjax._running.checks import check_choice
from lpdjax._running.jobs import Batching
from lpdjax._running.mesh import read_mesh
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import is_traced

_SAMPLE_BLOCK = 128


class Sums(Record):
    """All that a fit needs of any number of rows, in memory that depends on p alone.

    It is an immutable pytree: `update` and `merge` return a new one, and work under `jit`.

    Examples:
        >>> import numpy as np, lpdjax
        >>> X = np.random.default_rng(0).normal(size=(100, 8))
        >>> y = X[:, 3] - X[:, 5]
        >>> sums = lpdjax.Sums.of(X[:50], None, y[:50]).update(X[50:], None, y[50:])
        >>> np.flatnonzero(sums.fit().coef[20]).tolist()
        [3, 5]

    Attributes:
        names: The column names, if the first chunk was a data frame.
        missing_y: What is done with the rows that have no response, as in `fit_path`.
    """

    _sums: RunningSums
    names: Names = static()
    missing_y: str = static()

    @classmethod
    def of(
        cls,
        X: Any,
        mask: Any,
        y: Any,
        *,
        weights: Any = None,
        missing_y: str = "drop",
        mesh: Any = None,
    ) -> "Sums":
        """The sums of a first chunk of rows, for one response. The arguments are `fit_path`'s."""
        check_choice("missing_y", missing_y, ("drop", "ipw"))
        return cls._of(read_data(X, mask, y, weights), missing_y, mesh)

    @classmethod
    def _of(cls, data: Data, missing_y: str, mesh: Any) -> "Sums":
        if not data.single:
            raise ValueError(
                f"Sums hold one response, so y must be a vector; got shape {data.y.values.shape}."
            )
        batching = Batching(mesh=read_mesh(mesh), progress=lambda total: progress_bar(total, "row"))
        return cls(accumulate(data, missing_y == "drop", batching), data.x.names, missing_y)

    def update(self, X: Any, mask: Any, y: Any, *, weights: Any = None, mesh: Any = None) -> "Sums":
        """These sums with another chunk of rows. A data frame's columns are matched by name."""
        return self.merge(
            self._of(read_data(X, mask, y, weights, self.names), self.missing_y, mesh)
        )

    def merge(self, other: "Sums") -> "Sums":
        """The sums of the rows of both."""
        if not isinstance(other, Sums):
            raise TypeError(f"Only Sums can be merged, got {type(other).__name__}.")
        if other._width != self._width:
            raise ValueError(
                f"These sums have {self._width} columns, but the new rows have {other._width}."
            )
        if self.names and other.names and self.names != other.names:
            raise ValueError(
                "The two sums have different column names, or the same in another order."
            )
        if other.missing_y != self.missing_y:
            raise ValueError("The two sums were made with different missing_y.")
        same_type = jax.tree.map(lambda leaf: leaf.astype(self._sums.center.dtype), other._sums)
        return self._replace(_sums=self._sums.merged(same_type))

    def fit(self, *, warm_start: Path | None = None, **arguments: Any) -> Path:
        """The path that `fit_path` would give on all the rows so far.

        Args:
            warm_start: An earlier path of the same shape, from which each lambda starts.
            **arguments: Those of `fit_path`, but for `weights`, `missing_y` and `mesh`, which
                belong with the rows. `Calibrated` needs the rows themselves.
        """
        chosen = Arguments.of(
            "Sums.fit", arguments, refused=("weights", "missing_y", "mesh", "chunk_size")
        )
        p = self._width
        options = chosen.options(p, p, self._sums.center.dtype)
        if not is_traced(self) and (n_responses := _exact(self._sums.n_responses)) < 2:
            raise ValueError(
                "A fit needs at least 2 rows with a response and a positive weight, "
                f"but the sums hold {n_responses:.0f}."
            )
        start = None if warm_start is None else warm_start.coef
        if start is not None and start.shape != (options.n_lambdas, p):
            raise ValueError(
                f"warm_start must be a path of shape {(options.n_lambdas, p)}, got {start.shape}."
            )
        return deliver(_fit_sums(self._sums, options, self.names, start), single=True)

    @property
    def n_rows(self) -> int:
        """The number of rows in use so far."""
        return int(_exact(self._sums.n_rows))

    @property
    def pair_counts(self) -> np.ndarray:
        """Shape (p, p), in float64: the weight of the rows where both columns are observed."""
        return _exact(self._sums.counts)[:-1, :-1]

    @property
    def _width(self) -> int:
        return self._sums.center.shape[-1] - 1

    def __repr__(self) -> str:
        def describe(sums: Sums) -> list[str]:
            return [
                f"{np.max(_exact(sums._sums.n_rows)):,.0f} rows x {counted(sums._width, 'column')}"
            ]

        return summary_of(self, describe)


def _exact(total: Total) -> np.ndarray:
    return np.asarray(total.rounded, float) + np.asarray(total.error, float)


def fit_in_chunks(data: Data, options: FitOptions, batching: Batching) -> Path:
    """`fit_path` through sums. Each response takes its own pass over the rows."""
    batching = dataclasses.replace(
        batching, progress=batching.progress and (lambda total: progress_bar(total, "row"))
    )
    paths = []
    for index in range(data.y.values.shape[1]):
        one = data._replace(
            y=data.y._replace(values=data.y.values[:, index : index + 1], names=None)
        )
        sums = accumulate(one, options.drop_missing_y, batching)
        paths.append(_fit_sums(sums, options, data.x.names, rows=one))
    xp: Any = jnp if is_traced(paths) else np
    return jax.tree.map(lambda *each: xp.concatenate(each), *paths)._replace(
        response_names=data.y.names
    )


def _fit_sums(
    sums: RunningSums,
    options: FitOptions,
    names: Names,
    start: Any = None,
    rows: Data | None = None,
) -> Path:
    if not options.averaging.center:
        sums = sums.without_offset()
    offset = index_leaves(sums.offset, ...)
    terms = NamesAndOffsets(names, None, True, offset[:, :-1], offset[:, -1:])
    basis: FillBasis = SumsBasis(sums)
    if isinstance(options.method, Mean):
        basis = MeanBasis(sums.predictors())
    elif rows is not None:
        basis = _sampled(rows, terms, options.drop_missing_y)
    unscaled = fit_observations(sums, options, start)
    return report(unscaled, terms, index_leaves(basis, None), coverage_of_sums(sums), options)


def _sampled(data: Data, terms: NamesAndOffsets, drop_missing_y: bool) -> RowBasis:
    xp: Any = (
        jnp
        if is_traced((data.x.values, data.x.observed, data.y.values, data.weights, terms.offset))
        else np
    )
    weights = data.weights
    if drop_missing_y:
        weights = (jnp if is_traced((data.y.values, weights)) else np).where(
            data.y.values[:, 0] == data.y.values[:, 0], weights, 0
        )
    kept = np.arange(len(weights))[remembered_rows(weights[None], data.x.values.shape[1])]
    blocks = []
    # The system reads ahead of each row, so a few at a time keep a mapped file out of memory.
    for block in np.array_split(kept, -(-len(kept) // _SAMPLE_BLOCK)):
        blocks.append(with_gaps(data.x.take(block), terms.offset))
        release_pages(data)
    return RowBasis(xp.concatenate(blocks), weights[kept])
