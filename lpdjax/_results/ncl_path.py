"""The result of `cv_ncl`."""

from typing import Any

import numpy as np
from jax import Array

from lpdjax._results.cv_path import at_lambda, predict_by_rule
from lpdjax._results.path import Path
from lpdjax._results.summaries import span, summary_of
from lpdjax._running.record import Record


class NCLPath(Record):
    """The non-convex lasso at L radii, cross-validated.

    Attributes:
        radii: Shape (L,), increasing: the bounds on the l1 norm of the coefficients, which
            are those of the scaled columns if `standardize` is on.
        path_coef: Shape (L, p), in the user's units.
        path_intercept: Shape (L,).
        status: Shape (L,), the codes of `Status` for the fit on all the rows.
        converged: Shape (L,), whether that fit and every fold reached a stationary point.
            Only such a radius is chosen, if there is one.
        score: Shape (L,), the corrected estimate of the squared error on held-out rows.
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

    def predict(self, X_new: Any, mask_new: Any = None, *, rule: str = "min") -> Array:
        """Predict as `CVPath.predict` does; shape (m,)."""
        return predict_by_rule(self._path, X_new, mask_new, rule, self.index_min, self.index_1se)

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def _summary(fit: NCLPath) -> list[str]:
    return [
        f"radii from {span(fit.radii)}; {np.sum(fit.converged)} of {fit.converged.size} converged",
        f"chosen: radius {span(at_lambda(fit.radii, fit.index_min))}, "
        f"score {span(at_lambda(fit.score, fit.index_min), '.4g')}, "
        f"support {span(np.count_nonzero(fit.coef, axis=-1), 'd')}",
    ]
