"""The estimators for survival."""

from __future__ import annotations

import dataclasses
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lpdjax._base.aliases import GroupsLike, NumbersLike, ResponseLike, TableLike
from lpdjax._fit.methods import Method
from lpdjax._fit.scaled_problem import outcome_of
from lpdjax._input.data import read_data
from lpdjax._input.survival import survival_parts
from lpdjax._measures.concordance import harrell
from lpdjax._solve.families.cox import Cox
from lpdjax.sklearn._linear import AtOneStrength, CrossValidated, LinearEstimator, undefined_score


class SurvivalEstimator(LinearEstimator):
    ties: Literal["efron", "breslow"]

    def _read_y(self, y: ResponseLike) -> Any:
        return survival_parts(y)

    def _family(self, y: ResponseLike, weights: np.ndarray | None) -> Cox:
        return Cox(self.ties)

    def predict(
        self, X: TableLike, offset: NumbersLike | None = None, *, clip: bool = False
    ) -> np.ndarray:
        """Each row's risk score: the log of its relative risk, as in scikit-survival."""
        return self._predict(X, "link", offset, clip)

    def predict_survival(
        self,
        X: TableLike,
        times: ArrayLike,
        offset: NumbersLike | None = None,
        strata: GroupsLike | None = None,
        *,
        clip: bool = False,
    ) -> np.ndarray:
        """Shape (m, T): the chance of outliving each time."""
        path, X = self._path, self._read_x(X, reset=False)
        with self._fitting():
            return np.array(path._survival(X, times, None, offset, strata, self._index, clip))

    def score(
        self,
        X: TableLike,
        y: ResponseLike,
        sample_weight: NumbersLike | None = None,
        offset: NumbersLike | None = None,
    ) -> float:
        """Harrell's C, on the rows that have a time and an event code, within any strata."""
        risks, y, weights = self._scored(X, y, sample_weight, offset, "link")
        data = read_data(risks[:, None], None, y, weights, "cox")
        outcome = outcome_of(data.y.values, data.weights, data.annotations)
        concordance, has_pairs = harrell(risks.astype(float)[None], outcome.cleaned())  # type: ignore[arg-type]
        return float(concordance[0]) if has_pairs else undefined_score("no row outlives an event")


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class CoxLasso(SurvivalEstimator, AtOneStrength):
    """Cox regression on data with gaps, at one strength. The parameters are `LPDLasso`'s.

    y is an array of records, as in scikit-survival, or a frame, with a time, an event and perhaps
    strata, which are told apart by name and type. Splitters can cut either. A tuple, as in
    `fit_path`, serves `fit` and `score`. `ties` is as in `Cox`.

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import CoxLasso
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = rng.exponential(np.exp(-X[:, 3])), rng.random(100) < 0.8
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> np.flatnonzero(CoxLasso(0.25).fit(X, y).coef_).tolist()
        [3]

    References:
        Simon, Friedman, Hastie and Tibshirani (2011). Regularization paths for Cox's proportional
        hazards model via coordinate descent. Journal of Statistical Software 39(5).
    """

    alpha: float = dataclasses.field(default=0.01, kw_only=False)
    method: Method | str = "calibrated"
    ties: Literal["efron", "breslow"] = "efron"


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class CoxLassoCV(SurvivalEstimator, CrossValidated):
    """`CoxLasso`, with its strength and its method chosen as in `LPDLassoCV`.

    `scoring` is "deviance", the default, or "C".

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import CoxLassoCV
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = rng.exponential(np.exp(-X[:, 3])), rng.random(100) < 0.8
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> int(CoxLassoCV(alphas=10).fit(X, y).coef_.argmax())
        3

    References:
        Simon, Friedman, Hastie and Tibshirani (2011). Regularization paths for Cox's proportional
        hazards model via coordinate descent. Journal of Statistical Software 39(5).
    """

    ties: Literal["efron", "breslow"] = "efron"
