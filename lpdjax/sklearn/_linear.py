"""A penalised model of any family: at one strength, or at the one that cross-validation chooses.

The classes are dataclasses only for their `__init__`, where scikit-learn reads the parameters.
"""

from __future__ import annotations

import dataclasses
import numbers
from typing import Any, ClassVar, Literal, Self

import jax
import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from lpdjax._base.aliases import FoldsLike, GroupsLike, NumbersLike, ResponseLike, TableLike
from lpdjax._base.warning import warn
from lpdjax._calls.cv import cv_path
from lpdjax._calls.fit import fit_path
from lpdjax._fit.methods import Method
from lpdjax._options.checks import check_choice, check_range
from lpdjax._results.cv_path import CVPath, index_by_rule
from lpdjax._results.path import Path
from lpdjax._solve.families.family import Family
from lpdjax._solve.penalty import Penalty
from lpdjax.sklearn._base import GapAwareEstimator, check_some_weight, key_of


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LinearEstimator(GapAwareEstimator):
    penalty: Penalty | str = "lasso"
    standardize: bool = True
    tol: float = 1e-4
    max_iter: int = 20_000
    compile: bool | None = None

    def _family(self, y: ResponseLike, weights: np.ndarray | None) -> Family | str:
        return "gaussian"

    def _keep(self, result: Path | CVPath, path: Path, index: int) -> None:
        self.result_, self._index = result, index
        self.coef_ = np.array(path.coef[index])
        self.intercept_: Any = np.array(path.intercept[index]).tolist()
        # scikit-learn counts from 1, even where the start was already the answer.
        self.n_iter_ = max(1, int(path.n_iter[index]))

    @property
    def _path(self) -> Path:
        check_is_fitted(self)
        return self.result_.path if isinstance(self.result_, CVPath) else self.result_

    def _scored(
        self,
        X: TableLike,
        y: ResponseLike,
        sample_weight: NumbersLike | None,
        offset: NumbersLike | None,
        kind: str,
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        """The predictions of that kind, y and the weights, checked against each other."""
        if offset is None and self._path._outcome.has_offset:
            raise ValueError(
                "The fit had an offset, so score needs one. A search passes it on only after "
                "sklearn.set_config(enable_metadata_routing=True), to an estimator with "
                "set_fit_request(offset=True).set_score_request(offset=True)."
            )
        predictions = self._predict(X, kind, offset)
        _, y, weights = self._read(X, y, sample_weight, reset=False)
        check_consistent_length(predictions, weights, *(y if isinstance(y, tuple) else [y]))
        check_range(
            "sample_weight",
            weights,
            lambda v: (v >= 0) & (v < np.inf),
            "finite and not negative",
            1,
        )
        return (
            predictions,
            y,
            np.ones(len(predictions)) if weights is None else weights.astype(float),
        )

    def _predict(
        self,
        X: TableLike,
        kind: str = "response",
        offset: NumbersLike | None = None,
        clip: bool = False,
    ) -> np.ndarray:
        path, X = self._path, self._read_x(X, reset=False)
        with self._fitting():
            return np.array(path._predict(X, None, kind, offset, self._index, clip))


class AtOneStrength(LinearEstimator):
    alpha: float

    def fit(
        self,
        X: TableLike,
        y: ResponseLike,
        sample_weight: NumbersLike | None = None,
        offset: NumbersLike | None = None,
    ) -> Self:
        """Fit on these rows alone.

        Args:
            X: Shape (n, p), with NaN in the gaps.
            y: One response a row. A row without one is left out.
            sample_weight: One number a row. A row of weight 0 is never read.
            offset: A known part of each row's linear predictor, which `predict` and `score` then
                need too.

        Returns:
            The estimator.
        """
        X, y, weights = self._start(X, y, sample_weight, ensure_min_samples=2)
        check_some_weight(weights)
        options: dict[str, Any] = self._options() | {"family": self._family(y, weights)}
        with self._fitting():
            path = jax.device_get(fit_path(X, None, y, weights=weights, offset=offset, **options))
        self._keep(path, path, 0)
        return self

    def _options(self) -> dict[str, Any]:
        check_range("alpha", self.alpha, lambda v: (v >= 0) & (v < np.inf), "finite and 0 or more")
        return super()._options() | {"lambdas": [self.alpha]}


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class CrossValidated(LinearEstimator):
    alphas: int | ArrayLike = 100
    alpha_min_ratio: float | None = None
    cv: FoldsLike | None = 5
    repeats: int = 1
    rule: Literal["min", "1se"] = "min"
    scoring: str | None = None
    random_state: int | np.random.RandomState | None = None
    method: Method | str = "auto"

    # As GroupKFold does, it takes the groups whenever metadata routing offers them.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def fit(
        self,
        X: TableLike,
        y: ResponseLike,
        sample_weight: NumbersLike | None = None,
        groups: GroupsLike | None = None,
        offset: NumbersLike | None = None,
    ) -> Self:
        """Cross-validate, and keep the fit on all the rows at the chosen strength.

        Args:
            X: Shape (n, p), with NaN in the gaps.
            y: One response a row. A row without one is left out.
            sample_weight: One number a row. A row of weight 0 is never read.
            groups: Rows with one label stay in one fold. A splitter is given the labels.
            offset: A known part of each row's linear predictor, which `predict` and `score` then
                need too.

        Returns:
            The estimator.
        """
        check_choice("rule", self.rule, ("min", "1se"))
        X, y, weights = self._start(X, y, sample_weight, ensure_min_samples=2)
        check_some_weight(weights)
        grid = "n_lambdas" if isinstance(self.alphas, numbers.Integral) else "lambdas"
        options = self._options()
        options.update({grid: self.alphas}, lambda_min_ratio=self.alpha_min_ratio, groups=groups)
        options.update(family=self._family(y, weights), weights=weights, offset=offset)
        options.update(repeats=self.repeats)
        folds, key = 5 if self.cv is None else self.cv, key_of(self.random_state)
        with self._fitting():
            result = jax.device_get(cv_path(X, None, y, folds, key, self.scoring, **options))
        self._keep(result, result.path, int(index_by_rule(result, self.rule)))
        self.alphas_, self.score_path_ = np.array(result.lambdas), np.array(result.fold_scores).T
        self.alpha_, self.method_ = float(self.alphas_[self._index]), result.method
        return self


def undefined_score(reason: str) -> float:
    warn(
        f"The score is NaN, since {reason}. Score more rows at once, as with a lower cv.",
        UndefinedMetricWarning,
    )
    return np.nan
