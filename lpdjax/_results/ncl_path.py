"""The result of `cv_ncl`."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from jax import Array

from lpdjax._base.aliases import MaskLike, TableLike
from lpdjax._base.wording import Names
from lpdjax._results.cv_path import at_lambda, index_by_rule
from lpdjax._results.lanes import Lanes
from lpdjax._results.path import Path
from lpdjax._results.summaries import span, summary_of
from lpdjax._results.tabular import Tabular, Tabulated, coefficient_table
from lpdjax._running.record import Record


class NCLPath(Record, Tabular, Lanes):
    """The non-convex lasso at L radii, cross-validated.

    Attributes:
        radii: Shape (L,), increasing: the bounds on the l1 norm of the coefficients, which
            are those of the scaled columns if `standardize` is on.
        path_coef: Shape (L, p), in the user's units.
        path_intercept: Shape (L,).
        status: Shape (L,), the codes of `Status` for the fit on all the rows.
        converged: Shape (L,), whether that fit and every fold reached a stationary point.
            Only such a radius is chosen, if there is one.
        score: Shape (L,), the corrected score on held-out rows, as in `CVPath`.
        se: Shape (L,), its standard error over the folds.
        index_min: The position of the radius with the lowest score.
        index_1se: That of the smallest radius within one standard error of it.
        coef: Shape (p,), at `index_min`.
        intercept: At `index_min`.
    """

    radii: Array
    path_coef: Array
    path_intercept: Array
    status: Array
    converged: Array
    score: Array
    se: Array
    index_min: Array
    index_1se: Array
    coef: Array
    intercept: Array
    _path: Path

    @property
    def recipe(self) -> str | None:
        """As in `Path`."""
        return self._path.recipe

    def predict(
        self,
        X_new: TableLike,
        mask_new: MaskLike = None,
        *,
        rule: Literal["min", "1se"] = "min",
        clip: bool = False,
    ) -> Array:
        """Predict as `CVPath.predict` does, at the radius of `rule`.

        Returns:
            Shape (m,), one prediction a row.

        Examples:
            >>> import numpy as np, lpdjax
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 8))
            >>> y = 2 * X[:, 3] + rng.normal(size=100)
            >>> lpdjax.cv_ncl(X, None, y, n_radii=10).predict(X[:3]).shape
            (3,)
        """
        return self._path._predict(
            X_new, mask_new, "response", None, index_by_rule(self, rule), clip
        )

    @property
    def _responses(self) -> Names:
        return self._path.response_names

    def _unnamed(self) -> Self:
        return self._replace(_path=self._path._unnamed())

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.index_min.shape

    def _table(self) -> Tabulated:
        return coefficient_table(self.coef, self._path.names, None, [])

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def ncl_path_of(
    path: Path, converged: Any, score: Any, se: Any, index_min: Any, index_1se: Any
) -> NCLPath:
    return NCLPath(
        radii=path.lambdas,
        path_coef=path.coef,
        path_intercept=path.intercept,
        status=path.status,
        converged=converged,
        score=score,
        se=se,
        index_min=index_min,
        index_1se=index_1se,
        coef=at_lambda(path.coef, index_min),
        intercept=at_lambda(path.intercept, index_min),
        _path=path,
    )


def _summary(fit: NCLPath) -> list[str]:
    return [
        f"radii from {span(fit.radii)}; {np.sum(fit.converged)} of {fit.converged.size} converged",
        f"chosen: radius {span(at_lambda(fit.radii, fit.index_min))}, "
        f"corrected score {span(at_lambda(fit.score, fit.index_min), '.4g')}, "
        f"support {span(np.count_nonzero(fit.coef, axis=-1), 'd')}",
    ]
