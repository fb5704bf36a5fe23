"""`StabilitySelector`."""

from typing import Any, Self

import jax
import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from lpdjax._calls.stability import stability_selection
from lpdjax._input.data import read_data
from lpdjax.sklearn._base import GapAwareEstimator, check_some_weight, key_of

_DEFAULTS = {"cutoff": 0.75, "pfer": 1.0}


class StabilitySelector(SelectorMixin, GapAwareEstimator):
    """Keep the columns that `stability_selection` selects. `transform` leaves their gaps alone.

    Two of `q`, `cutoff` and `pfer` decide the third. Given fewer, it takes `cutoff=0.75`, and
    then `pfer=1`.

    Args:
        q: The most columns that one half-sample selects.
        cutoff: The share of the half-samples that must select a column; above 0.5.
        pfer: The most false selections to expect.
        n_pairs: As in `stability_selection`.
        assumption: As in `stability_selection`.
        random_state: Seeds the half-samples. None is a fixed seed.
        method: As in `fit_path`.
        penalty: As in `fit_path`.
        standardize: As in `fit_path`.
        fit_intercept: As in `fit_path`.
        missing_y: As in `fit_path`.
        probabilities: As in `fit_path`.
        tol: As in `fit_path`.

    Attributes:
        frequency_: Shape (p,), the share of the half-samples that selected each column.
        result_: The `Stability`, with the `q`, `cutoff` and `pfer` that were used.
    """

    def __init__(
        self,
        *,
        q: int | None = None,
        cutoff: float | None = None,
        pfer: float | None = None,
        n_pairs: int = 50,
        assumption: str = "none",
        random_state: Any = None,
        method: Any = "lpd",
        penalty: Any = "lasso",
        standardize: bool = True,
        fit_intercept: bool = True,
        missing_y: str = "drop",
        probabilities: Any = None,
        tol: float = 1e-4,
    ) -> None:
        self.q = q
        self.cutoff = cutoff
        self.pfer = pfer
        self.n_pairs = n_pairs
        self.assumption = assumption
        self.random_state = random_state
        self.method = method
        self.penalty = penalty
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.missing_y = missing_y
        self.probabilities = probabilities
        self.tol = tol

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the selection frequencies.

        A row enters a half-sample with all its weight, and with its exact copies. So a whole
        weight acts as repeated rows, and the order of the rows plays no part.
        """
        X, y, weights = self._start(
            X, y, sample_weight, ensure_min_samples=2, ensure_min_features=2
        )
        check_some_weight(weights)
        options = self._options() | self._two_of_three()
        options.update(n_pairs=self.n_pairs, assumption=self.assumption)
        key = key_of(self.random_state)
        with self._precision():
            X, y, weights = _distinct_rows(X, y, weights)
            result = stability_selection(X, None, y, key, weights=weights, **options)
        self.result_ = jax.device_get(result)
        self.frequency_ = np.array(result.frequency)
        return self

    def _two_of_three(self) -> dict[str, Any]:
        settings = {"q": self.q, "cutoff": self.cutoff, "pfer": self.pfer}
        given = {name: value for name, value in settings.items() if value is not None}
        for name, value in _DEFAULTS.items():
            if len(given) < 2:
                given.setdefault(name, value)
        return given

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return np.array(self.result_.selected)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _distinct_rows(X: Any, y: np.ndarray, weights: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Each row once, with the weight of all its copies, in an order that its values decide."""
    data = read_data(X, None, y, weights)
    data.rows(data.terms(center=True))  # so that an error gives the caller's row number
    _, rank, counts = np.unique(y, return_inverse=True, return_counts=True)
    # Only rows that share a response need their columns compared.
    tied, tiebreak = counts[rank] > 1, np.zeros(len(y), int)
    values = np.nan_to_num(data.x.values[tied].astype(float, order="C"), nan=np.inf) + 0.0
    as_bytes = values.view(f"V{8 * values.shape[1]}")[:, 0]
    tiebreak[tied] = np.unique(as_bytes, return_inverse=True)[1]
    _, first, copy_of = np.unique(rank * len(y) + tiebreak, return_index=True, return_inverse=True)
    return _safe_indexing(X, first), y[first], np.bincount(copy_of, data.weights)
