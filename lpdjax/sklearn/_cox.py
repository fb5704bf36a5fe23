"""The estimators for survival."""

import dataclasses
from typing import Any

import numpy as np

from lpdjax._fit.fit import outcome_of
from lpdjax._input.data import read_data
from lpdjax._input.survival import survival_parts
from lpdjax._resample.scores import held_out_scores
from lpdjax._solve.families.cox import Cox
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated, LinearEstimator


class SurvivalEstimator(LinearEstimator):
    ties: str

    def _read_y(self, y: Any) -> Any:
        return survival_parts(y)

    def _family(self, y: Any, weights: Any) -> Cox:
        return Cox(self.ties)

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """Each row's risk score: the log of its relative risk, as in scikit-survival."""
        return self._predict(X, "link", offset)

    def predict_survival(
        self, X: Any, times: Any, offset: Any = None, strata: Any = None
    ) -> np.ndarray:
        """Shape (m, T): the chance of outliving each time."""
        path, X = self._path, self._read_x(X, reset=False)
        with self._fitting():
            return np.array(path._survival(X, times, None, offset, strata, self._index))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's C, on the rows that have a time and an event code."""
        risks = self.predict(X).astype(float)
        _, y, weights = self._read(X, y, sample_weight, reset=False)
        data = read_data(risks[:, None], None, y, weights, "cox")
        outcome = outcome_of(data.y.values, data.weights, data.annotations)
        eta, weights = risks[None, :, None], outcome.weights
        return float(held_out_scores(Cox(), "C", eta, outcome, 0 * weights, weights)[0][0])  # type: ignore[arg-type]


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class CoxLasso(SurvivalEstimator, AtOneStrength):
    """Cox regression on data with gaps, at one strength. The parameters are `LPDLasso`'s.

    y is scikit-survival's array of (event, time) records, or a tuple as in `fit_path`. `ties` is
    as in `Cox`.
    """

    alpha: float = dataclasses.field(default=0.01, kw_only=False)
    method: Any = "calibrated"
    ties: str = "efron"


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class CoxLassoCV(SurvivalEstimator, CrossValidated):
    """`CoxLasso`, with its strength and its method chosen as in `LPDLassoCV`."""

    ties: str = "efron"
