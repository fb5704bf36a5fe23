"""`LPDLassoCV`."""

import numbers
from typing import Any, Self

import jax
import numpy as np
from sklearn.model_selection import check_cv

from lpdjax._calls.cv import cv_path
from lpdjax._running.checks import check_choice
from lpdjax.sklearn._base import Regressor, check_some_weight, key_of


class LPDLassoCV(Regressor):
    """The lasso on data with gaps, with its strength and its method chosen by `cv_path`.

    Args:
        alphas: The length of the default grid, or the grid itself.
        alpha_min_ratio: `fit_path`'s `lambda_min_ratio`.
        cv: The number of random folds; or a splitter, or a list of splits, that holds out each
            row once and trains on all the others.
        rule: "min" for the lowest error, or "1se" for the sparsest fit within one standard
            error of it.
        scoring: As in `cv_path`: "corrected" or "prediction".
        random_state: Seeds the random folds. None is a fixed seed.
        method: As in `cv_path`.
        penalty: As in `fit_path`.
        standardize: As in `fit_path`.
        fit_intercept: As in `fit_path`.
        missing_y: As in `fit_path`.
        probabilities: As in `fit_path`.
        tol: As in `fit_path`.
        max_iter: As in `fit_path`.

    Attributes:
        alpha_: The chosen strength.
        method_: The chosen method's name.
        coef_: Shape (p,), in the user's units.
        intercept_: A number.
        n_iter_: The solver's steps at `alpha_`.
        alphas_: Shape (L,), the grid.
        mse_path_: Shape (L, K), each fold's score.
        result_: The `CVPath`.
    """

    def __init__(
        self,
        *,
        alphas: Any = 100,
        alpha_min_ratio: float | None = None,
        cv: Any = 5,
        rule: str = "min",
        scoring: str | None = None,
        random_state: Any = None,
        method: Any = "auto",
        penalty: Any = "lasso",
        standardize: bool = True,
        fit_intercept: bool = True,
        missing_y: str = "drop",
        probabilities: Any = None,
        tol: float = 1e-4,
        max_iter: int = 20_000,
    ) -> None:
        self.alphas = alphas
        self.alpha_min_ratio = alpha_min_ratio
        self.cv = cv
        self.rule = rule
        self.scoring = scoring
        self.random_state = random_state
        self.method = method
        self.penalty = penalty
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.missing_y = missing_y
        self.probabilities = probabilities
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Cross-validate, and keep the fit on all the rows at the chosen strength."""
        check_choice("rule", self.rule, ("min", "1se"))
        X, y, weights = self._start(X, y, sample_weight, ensure_min_samples=2)
        check_some_weight(weights)
        grid = "n_lambdas" if isinstance(self.alphas, numbers.Integral) else "lambdas"
        options: Any = self._options() | {
            grid: self.alphas,
            "lambda_min_ratio": self.alpha_min_ratio,
        }
        folds, key = _folds(self.cv, X, y), key_of(self.random_state)
        with self._precision():
            result = cv_path(X, None, y, folds, key, self.scoring, weights=weights, **options)
        result = jax.device_get(result)
        index = int(result.index_min if self.rule == "min" else result.index_1se)
        self._keep(result, result.path, index)
        self._rule = self.rule
        self.alphas_, self.mse_path_ = np.array(result.lambdas), np.array(result.fold_scores).T
        self.alpha_, self.method_ = float(self.alphas_[index]), result.method
        return self

    def _predict(self, X: Any) -> Any:
        return self.result_.predict(X, rule=self._rule)


def _folds(cv: Any, X: Any, y: np.ndarray) -> Any:
    """A count, or one label a row."""
    if cv is None or isinstance(cv, numbers.Number):
        return 5 if cv is None else cv
    labels, times_held_out, trains_on_rest = np.zeros(len(y), int), np.zeros(len(y), int), True
    for fold, (train, test) in enumerate(check_cv(cv).split(X, y)):
        labels[test] = fold
        times_held_out[test] += 1
        trains_on_rest &= len(np.union1d(train, test)) == len(train) + len(test) == len(y)
    if not trains_on_rest or np.any(times_held_out != 1):
        raise ValueError(
            "cv must hold out each row once and train on all the others, as KFold does. "
            "For other splits, put LPDLasso in a GridSearchCV."
        )
    return labels
