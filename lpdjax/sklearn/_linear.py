"""A penalised model of any family: at one strength, or at the one that cross-validation chooses.

The classes are dataclasses only for their `__init__`, where scikit-learn reads the parameters.
"""

import dataclasses
import numbers
from typing import Any, ClassVar, Self

import jax
import numpy as np
from sklearn.utils.validation import check_is_fitted

from lpdjax._calls.cv import cv_path
from lpdjax._calls.fit import fit_path
from lpdjax._options.checks import check_choice, check_range
from lpdjax._results.cv_path import index_by_rule
from lpdjax._results.path import Path
from lpdjax.sklearn._base import GapAwareEstimator, check_some_weight, key_of


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LinearEstimator(GapAwareEstimator):
    penalty: Any = "lasso"
    standardize: bool = True
    tol: float = 1e-4
    max_iter: int = 20_000
    compile: bool | None = None

    def _family(self, y: Any, weights: Any) -> Any:
        return "gaussian"

    def _keep(self, result: Any, path: Path, index: int) -> None:
        self.result_, self._index = result, index
        self.coef_ = np.array(path.coef[index])
        self.intercept_: Any = np.array(path.intercept[index]).tolist()
        # scikit-learn counts from 1, even where the start was already the answer.
        self.n_iter_ = max(1, int(path.n_iter[index]))

    @property
    def _path(self) -> Path:
        check_is_fitted(self)
        return getattr(self.result_, "path", self.result_)

    def _predict(self, X: Any, kind: str = "response", offset: Any = None) -> np.ndarray:
        path, X = self._path, self._read_x(X, reset=False)
        with self._fitting():
            return np.array(path._predict(X, None, kind, offset, self._index))


class AtOneStrength(LinearEstimator):
    alpha: float

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit on these rows alone."""
        X, y, weights = self._start(X, y, sample_weight, ensure_min_samples=2)
        check_some_weight(weights)
        options = self._options() | {"family": self._family(y, weights)}
        with self._fitting():
            path = jax.device_get(fit_path(X, None, y, weights=weights, offset=offset, **options))
        self._keep(path, path, 0)
        return self

    def _options(self) -> dict[str, Any]:
        check_range("alpha", self.alpha, lambda v: (v >= 0) & (v < np.inf), "finite and 0 or more")
        return super()._options() | {"lambdas": [self.alpha]}


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class CrossValidated(LinearEstimator):
    alphas: Any = 100
    alpha_min_ratio: float | None = None
    cv: Any = 5
    rule: str = "min"
    scoring: str | None = None
    random_state: Any = None
    method: Any = "auto"

    # As GroupKFold does, it takes the groups whenever metadata routing offers them.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> Self:
        """Cross-validate, and keep the fit on all the rows at the chosen strength.

        Rows with one label in `groups` stay in one fold. A splitter is given the labels.
        """
        check_choice("rule", self.rule, ("min", "1se"))
        X, y, weights = self._start(X, y, sample_weight, ensure_min_samples=2)
        check_some_weight(weights)
        grid = "n_lambdas" if isinstance(self.alphas, numbers.Integral) else "lambdas"
        options = self._options()
        options.update({grid: self.alphas}, lambda_min_ratio=self.alpha_min_ratio, groups=groups)
        options.update(family=self._family(y, weights), weights=weights, offset=offset)
        folds, key = 5 if self.cv is None else self.cv, key_of(self.random_state)
        with self._fitting():
            result = jax.device_get(cv_path(X, None, y, folds, key, self.scoring, **options))
        self._keep(result, result.path, int(index_by_rule(result, self.rule)))
        self.alphas_, self.score_path_ = np.array(result.lambdas), np.array(result.fold_scores).T
        self.alpha_, self.method_ = float(self.alphas_[self._index]), result.method
        return self
