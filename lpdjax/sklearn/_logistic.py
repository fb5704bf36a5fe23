"""The estimators for two or more classes."""

import dataclasses
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from lpdjax._input.labels import read_labels
from lpdjax._results.path import Path
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated, LinearEstimator


class Classifier(ClassifierMixin, LinearEstimator):
    def _read_y(self, y: Any) -> Any:
        return read_classes(y)

    def _family(self, y: Any, weights: Any) -> str:
        read = None if weights is None else weights > 0
        return "multinomial" if len(read_labels(y, "y", read)[0]) > 2 else "binomial"

    def _keep(self, result: Any, path: Path, index: int) -> None:
        super()._keep(result, path, index)
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        self.classes_ = path.classes

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """The likeliest class of each row."""
        return self._predict(X, "class", offset)

    def predict_proba(self, X: Any, offset: Any = None) -> np.ndarray:
        """Shape (m, K), in the order of `classes_`."""
        shares = self._predict(X, "response", offset)
        return shares if shares.ndim == 2 else np.c_[1 - shares, shares]

    def decision_function(self, X: Any, offset: Any = None) -> np.ndarray:
        """The log odds of `classes_[1]`; with more classes, each one's linear predictor."""
        return self._predict(X, "link", offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy, on the rows that have a label."""
        predictions = self.predict(X)
        _, y, weights = self._read(X, y, sample_weight, reset=False)
        check_consistent_length(predictions, y, weights)
        classes, codes = read_labels(y, "y")
        known, truth = codes >= 0, np.array(classes.tolist())[codes]
        weights = None if weights is None else weights[known]
        return float(accuracy_score(truth[known], predictions[known], sample_weight=weights))


def read_classes(y: Any) -> Any:
    """A vector of labels, with its gaps kept."""
    classes, codes = read_labels(y, "y")
    if len(classes):
        check_classification_targets(np.array(classes.tolist())[codes[codes >= 0]])
    codes = column_or_1d(codes, warn=True)
    return np.ma.masked_array(classes[codes] if len(classes) else codes, codes < 0)


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LogisticLasso(Classifier, AtOneStrength):
    """Logistic or multinomial regression, at one strength. The parameters are `LPDLasso`'s."""

    alpha: float = dataclasses.field(default=0.01, kw_only=False)
    method: Any = "calibrated"
    fit_intercept: bool = True


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class LogisticLassoCV(Classifier, CrossValidated):
    """`LogisticLasso`, with its strength and its method chosen as in `LPDLassoCV`."""

    fit_intercept: bool = True
