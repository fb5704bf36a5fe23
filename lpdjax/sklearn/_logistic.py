"""The estimators for two or more classes."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets, unique_labels
from sklearn.utils.validation import column_or_1d

from lpdjax._base.aliases import NumbersLike, ResponseLike, TableLike
from lpdjax._fit.methods import Method
from lpdjax._input.labels import read_labels
from lpdjax._measures.errors import weighted_mean
from lpdjax._results.cv_path import CVPath
from lpdjax._results.path import Path
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated, LinearEstimator, undefined_score


class Classifier(ClassifierMixin, LinearEstimator):
    def _read_y(self, y: ResponseLike) -> Any:
        return read_classes(y)

    def _family(self, y: ResponseLike, weights: np.ndarray | None) -> str:
        read = None if weights is None else weights > 0
        return "multinomial" if len(read_labels(y, "y", read)[0]) > 2 else "binomial"

    def _keep(self, result: Path | CVPath, path: Path, index: int) -> None:
        super()._keep(result, path, index)
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        self.classes_ = np.asarray(path.classes)

    def predict(
        self, X: TableLike, offset: NumbersLike | None = None, *, clip: bool = False
    ) -> np.ndarray:
        """The likeliest class of each row."""
        return self._predict(X, "class", offset, clip)

    def predict_proba(
        self, X: TableLike, offset: NumbersLike | None = None, *, clip: bool = False
    ) -> np.ndarray:
        """Shape (m, K), in the order of `classes_`."""
        if self._path.family._n_outputs > 1:
            return self._predict(X, "response", offset, clip)
        # One less the other would round a small probability to 0.
        link = self._predict(X, "link", offset, clip)
        return expit(np.c_[-link, link])

    def decision_function(
        self, X: TableLike, offset: NumbersLike | None = None, *, clip: bool = False
    ) -> np.ndarray:
        """The log odds of `classes_[1]`; with more classes, each one's linear predictor."""
        return self._predict(X, "link", offset, clip)

    def score(
        self,
        X: TableLike,
        y: ResponseLike,
        sample_weight: NumbersLike | None = None,
        offset: NumbersLike | None = None,
    ) -> float:
        """The accuracy, on the rows that have a label."""
        predicted, y, weights = self._scored(X, y, sample_weight, offset, "class")
        classes, codes = read_labels(y, "y", weights > 0)
        if not (known := codes >= 0).any():
            return undefined_score("no row has a label")
        if not set(classes.tolist()) & set(self.classes_.tolist()):
            unique_labels(self.classes_, np.array(classes.tolist()))  # refuses text for numbers
        right = classes[codes[known]].astype(object) == predicted[known].astype(object)
        return float(weighted_mean(right.astype(float), weights[known]))


def read_classes(y: ResponseLike) -> Any:
    """A vector of labels, with its gaps kept."""
    classes, codes = read_labels(y, "y")
    if len(classes):
        check_classification_targets(np.array(classes.tolist())[codes[codes >= 0]])
    codes = column_or_1d(codes, warn=True)
    return np.ma.masked_array(classes[codes] if len(classes) else codes, codes < 0)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LogisticLasso(Classifier, AtOneStrength):
    """Logistic or multinomial regression, at one strength. The parameters are `LPDLasso`'s.

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import LogisticLasso
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = np.where(2 * X[:, 3] > rng.logistic(size=100), "ill", "well")
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> LogisticLasso(0.05).fit(X, y).predict([[0, 0, np.nan, 2, 0, 0, 0, 0]]).tolist()
        ['ill']

    Attributes:
        classes_: The sorted labels; at most 200.
        coef_: Shape (1, p), on the log odds of `classes_[1]`; with more classes, (K, p).
        intercept_: Shape (1,) or (K,).
        n_iter_: The solver's steps.
        result_: The `Path`, of one lambda.

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """

    alpha: float = dataclasses.field(default=0.01, kw_only=False)
    method: Method | str = "calibrated"
    fit_intercept: bool = True


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LogisticLassoCV(Classifier, CrossValidated):
    """`LogisticLasso`, with its strength and its method chosen as in `LPDLassoCV`.

    `scoring` is "deviance", the default, "class", or for two classes "auc".

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import LogisticLassoCV
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = np.where(2 * X[:, 3] > rng.logistic(size=100), "ill", "well")
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> int(LogisticLassoCV(alphas=10).fit(X, y).coef_[0].argmin())
        3

    References:
        Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models
        via coordinate descent. Journal of Statistical Software 33(1).
    """

    fit_intercept: bool = True
