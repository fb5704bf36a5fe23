"""`Sums`: a fit that is updated online, or merged across workers."""

from __future__ import annotations

from typing import Literal

import numpy as np
from jax import Array
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from lpdjax._base.aliases import MaskLike, NumbersLike, ResponseLike, TableLike
from lpdjax._base.wording import Names, counted
from lpdjax._calls.chunked import path_of_sums
from lpdjax._fit.methods import Method
from lpdjax._fit.responses import fit_sums
from lpdjax._input.arguments import Arguments, progress_bar
from lpdjax._input.chunks import accumulate
from lpdjax._input.data import Data, one_response_of, read_data
from lpdjax._moments.sums import RunningSums, Total
from lpdjax._options.checks import check_choice
from lpdjax._results.path import Path
from lpdjax._results.summaries import summary_of
from lpdjax._running.arrays import cast_floats, namespace
from lpdjax._running.delivery import deliver
from lpdjax._running.executor import executing
from lpdjax._running.jobs import Batching
from lpdjax._running.mesh import read_mesh
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch, is_eager, is_traced
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.penalty import Penalty

_LOWEST = -2000  # below the exponent of any float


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

    References:
        Chan, Golub and LeVeque (1983). Algorithms for computing the sample variance: analysis and
        recommendations. The American Statistician 37(3), for merging.
    """

    _sums: RunningSums
    _exponent: Array  # the weights in the sums are the caller's over 2 to this power
    names: Names = static()
    missing_y: str = static()
    _dtype: np.dtype = static()  # of the results

    @classmethod
    def of(
        cls,
        X: TableLike,
        mask: MaskLike,
        y: ResponseLike,
        *,
        weights: NumbersLike | None = None,
        missing_y: Literal["drop", "ipw"] = "drop",
        mesh: Mesh | None = None,
        compile: bool | None = None,
    ) -> Sums:
        """The sums of a first chunk of rows, for one response. The arguments are `fit_path`'s.

        Returns:
            Sums to `update`, `merge` or `fit`.

        Examples:
            >>> import lpdjax
            >>> lpdjax.Sums.of([[1, 2], [2, float("nan")]], None, [1, 2]).pair_counts.tolist()
            [[2.0, 1.0], [1.0, 1.0]]
        """
        check_choice("missing_y", missing_y, ("drop", "ipw"))
        return cls._of(read_data(X, mask, y, weights), missing_y, mesh, compile)

    @classmethod
    def _of(cls, data: Data, missing_y: str, mesh: Mesh | None, compile: bool | None) -> Sums:
        data = one_response_of(data.widened() if mesh is None else data, "Sums")
        batching = Batching(mesh=read_mesh(mesh), progress=lambda total: progress_bar(total, "row"))
        with executing(compile, data.x.values.shape, needs_xla=mesh is not None):
            sums = accumulate(data, missing_y == "drop", batching)
        return deliver(cls(sums, data.weight_exponent, data.x.names, missing_y, data.x.dtype))

    def update(
        self,
        X: TableLike,
        mask: MaskLike,
        y: ResponseLike,
        *,
        weights: NumbersLike | None = None,
        mesh: Mesh | None = None,
        compile: bool | None = None,
    ) -> Sums:
        """These sums with another chunk of rows. A data frame's columns are matched by name.

        Returns:
            New sums. These stay as they are.

        Examples:
            >>> import lpdjax
            >>> sums = lpdjax.Sums.of([[1], [2]], None, [2, 4])
            >>> sums.update([[3]], None, [6]).n_rows, sums.n_rows
            (3, 2)
        """
        data = read_data(X, mask, y, weights, wanted=self.names)
        with executing(compile, data.x.values.shape, needs_xla=mesh is not None):
            return self.merge(self._of(data, self.missing_y, mesh, compile))

    def merge(self, other: Sums) -> Sums:
        """The sums of the rows of both.

        Args:
            other: Sums of the same columns, with the same `missing_y`.

        Returns:
            New sums. Both stay as they are.

        Examples:
            >>> import lpdjax
            >>> first = lpdjax.Sums.of([[1], [2]], None, [2, 4])
            >>> first.merge(lpdjax.Sums.of([[3], [4]], None, [6, 8])).n_rows
            4
        """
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
        both = fetch((self, other))
        xp, wide = namespace(both), np.result_type(*(one._sums.center.dtype for one in both))
        # Sums with no weight yet have no say in the unit.
        own, others = (
            xp.where(one._sums.weight.rounded > 0, one._exponent, _LOWEST) for one in both
        )
        exponent, dtype = xp.maximum(own, others), wide if is_eager(both) else self._dtype
        with executing():
            first, second = (
                cast_floats(one._sums, dtype).reweighted(one._exponent - exponent) for one in both
            )
            return deliver(self._replace(_sums=first.merged(second), _exponent=exponent))

    def fit(
        self,
        *,
        warm_start: Path | None = None,
        lambdas: ArrayLike | None = None,
        n_lambdas: int = 100,
        lambda_min_ratio: ArrayLike | None = None,
        max_features: int | None = None,
        tol: ArrayLike = 1e-4,
        max_iter: int | Array = 20_000,
        standardize: bool = True,
        fit_intercept: bool = True,
        probabilities: NumbersLike | Literal["independent"] | None = None,
        method: Method | str | None = None,
        penalty: Penalty | str = "lasso",
        compile: bool | None = None,
        progress: bool = True,
    ) -> Path:
        """The path that `fit_path` would give on all the rows so far, with the same options.

        `Calibrated` and `Censored` need the rows themselves.

        Args:
            warm_start: An earlier path of the same shape, from which each lambda starts.

        Returns:
            The path.

        Examples:
            >>> import lpdjax
            >>> path = lpdjax.Sums.of([[1], [2], [3]], None, [2, 4, 6]).fit(lambdas=[0])
            >>> round(float(path.coef[0, 0]), 2)
            2.0
        """
        arguments = Arguments(
            lambdas=lambdas,
            n_lambdas=n_lambdas,
            lambda_min_ratio=lambda_min_ratio,
            max_features=max_features,
            tol=tol,
            max_iter=max_iter,
            standardize=standardize,
            fit_intercept=fit_intercept,
            probabilities=probabilities,
            method=method,
            penalty=penalty,
            compile=compile,
            progress=progress,
        )
        p, sums = self._width, fetch(self._sums)
        if not is_eager(sums):
            sums = cast_floats(sums, self._dtype)
        options = arguments.options(p, p, sums.center.dtype, self.names, Gaussian())
        if not is_traced(self) and (n_responses := _exact(sums.n_responses)) < 2:
            raise ValueError(
                "A fit needs at least 2 rows with a response and a positive weight, "
                f"but the sums hold {n_responses:.0f}."
            )
        start, shape = (
            None if warm_start is None else fetch(warm_start.coef),
            (options.grid.length, p),
        )
        if start is not None and start.shape != shape:
            raise ValueError(f"warm_start must be a path of shape {shape}, got {start.shape}.")
        with arguments.executing((p, p)):
            sums = sums if options.averaging.center else sums.without_offset()
            path = path_of_sums(
                fit_sums(sums, options, start), sums, options, self.names, self._dtype
            )
        return deliver(path, self._dtype, single=True)

    @property
    def n_rows(self) -> int:
        """The number of rows in use so far."""
        return int(_exact(self._sums.n_rows))

    @property
    def pair_counts(self) -> np.ndarray:
        """Shape (p, p), in float64: the weight of the rows where both columns are observed."""
        return np.ldexp(_exact(self._sums.counts)[:-1, :-1], np.asarray(self._exponent))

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
