"""`StabilitySelector`."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar, Literal, Self

import jax
import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from lpdjax._base.aliases import GroupsLike, NumbersLike, ResponseLike, TableLike
from lpdjax._calls.stability import stability_selection
from lpdjax._fit.methods import Method
from lpdjax._input.data import Data, read_data
from lpdjax._input.frames import as_frame
from lpdjax._input.outcomes import FAMILIES
from lpdjax._input.survival import survival_parts
from lpdjax._options.checks import read_named
from lpdjax._solve.families.binomial import Binomial
from lpdjax._solve.families.cox import Cox
from lpdjax._solve.families.family import Family
from lpdjax._solve.families.multinomial import Multinomial
from lpdjax._solve.penalty import Penalty
from lpdjax.sklearn._base import GapAwareEstimator, check_some_weight, key_of, with_nan_gaps
from lpdjax.sklearn._logistic import read_classes

_DEFAULTS = {"cutoff": 0.75, "pfer": 1.0}
_FEWEST_MEASUREMENTS = 8


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class StabilitySelector(SelectorMixin, GapAwareEstimator):
    """Keep the columns that `stability_selection` selects. `transform` leaves their gaps alone.

    Two of `q`, `cutoff` and `pfer` decide the third. Given fewer, it takes `cutoff=0.75`, and
    then `pfer=1`.

    Examples:
        >>> import numpy as np
        >>> from lpdjax.sklearn import StabilitySelector
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 8))
        >>> y = 2 * X[:, 3] + rng.normal(size=100)
        >>> X[rng.random(X.shape) < 0.1] = np.nan
        >>> StabilitySelector().fit(X, y).get_support(indices=True).tolist()
        [3]

    Args:
        q: The most columns that one half-sample selects.
        cutoff: The share of the half-samples that must select a column.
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
        family: As in `fit_path`.
        compile: As in `fit_path`.

    Attributes:
        frequency_: Shape (p,), the share of the half-samples that selected each column.
        result_: The `Stability`, with the `q`, `cutoff` and `pfer` that were used.

    References:
        Meinshausen and Bühlmann (2010). Stability selection. Journal of the Royal Statistical
        Society B 72(4).

        Shah and Samworth (2013). Variable selection with error control: another look at stability
        selection. Journal of the Royal Statistical Society B 75(1).
    """

    q: int | None = None
    cutoff: float | None = None
    pfer: float | None = None
    n_pairs: int = 50
    assumption: str = "none"
    random_state: int | np.random.RandomState | None = None
    method: Method | str | None = None
    penalty: Penalty | str = "lasso"
    standardize: bool = True
    fit_intercept: bool = True
    missing_y: Literal["drop", "ipw"] = "drop"
    probabilities: NumbersLike | str | None = None
    tol: float = 1e-4
    family: Family | str = "gaussian"
    compile: bool | None = None

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def fit(
        self,
        X: TableLike,
        y: ResponseLike,
        sample_weight: NumbersLike | None = None,
        groups: GroupsLike | None = None,
        offset: NumbersLike | None = None,
    ) -> Self:
        """Find the selection frequencies. Rows with one label in `groups` stay in one half.

        Without groups the order of the rows plays no part. Exact copies of a row then stay
        together too, if the table has measurements that two samples would not share.

        Returns:
            The selector.
        """
        X, y, weights = self._start(
            X, y, sample_weight, ensure_min_samples=2, ensure_min_features=2
        )
        check_some_weight(weights)
        options = self._options() | self._two_of_three()
        options.update(n_pairs=self.n_pairs, assumption=self.assumption, family=self.family)
        key = key_of(self.random_state)
        with self._fitting():
            if groups is None:
                groups = _units(read_data(X, None, y, weights, self.family, offset))
            result = stability_selection(
                X, None, y, key, weights=weights, groups=groups, offset=offset, **options
            )
        self.result_ = jax.device_get(result)
        self.frequency_ = np.array(result.frequency)
        return self

    def transform(self, X: TableLike) -> Any:
        """The selected columns, with their gaps."""
        return super().transform(with_nan_gaps(as_frame(X)))

    def _read_y(self, y: ResponseLike) -> Any:
        family = read_named("family", self.family, Family, FAMILIES)
        if isinstance(family, Binomial | Multinomial):
            return read_classes(y)
        return survival_parts(y) if isinstance(family, Cox) else super()._read_y(y)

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


def _units(data: Data) -> np.ndarray:
    """What is drawn together, numbered in an order that the rows' values decide."""
    _, rank, counts = np.unique(data.y.values[:, 0], return_inverse=True, return_counts=True)
    # Only rows that share a response need their columns compared.
    tied, tiebreak = counts[rank] > 1, np.zeros(len(rank), int)
    values = np.nan_to_num(data.x.values[tied].astype(float, order="C"), nan=np.inf) + 0.0
    as_bytes = values.view(f"V{8 * values.shape[1]}")[:, 0]
    tiebreak[tied] = np.unique(as_bytes, return_inverse=True)[1]
    _, first, copy_of = np.unique(
        rank * len(rank) + tiebreak, return_index=True, return_inverse=True
    )
    if len(first) == len(rank) or _is_measured(data.x.values[first]):
        return copy_of
    return np.argsort(np.argsort(copy_of, kind="stable"))


def _is_measured(distinct_rows: np.ndarray) -> bool:
    """Whether some column tells nearly all these rows apart, and holds more than whole numbers."""
    for column in distinct_rows.astype(float).T:
        seen = column[np.isfinite(column)]
        if len(np.unique(seen)) >= max(0.9 * len(seen), _FEWEST_MEASUREMENTS) and np.any(seen % 1):
            return True
    return False
