"""Which measures a family has, and what is known of each."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from lpdjax._measures.calibration import calibration_intercept, calibration_slope
from lpdjax._measures.concordance import auc, harrell_on
from lpdjax._measures.errors import (
    Statistic,
    deviance_under,
    explained,
    indicators,
    is_right,
    row_deviances,
    weighted_mean,
)
from lpdjax._measures.predictions import Predictions
from lpdjax._measures.survival import as_classes, uncensored_weights
from lpdjax._solve.families.gaussian import Gaussian
from lpdjax._solve.families.poisson import Poisson
from lpdjax._solve.families.risk_sets import risk_sets

Range = Literal["share", "positive", "up to 1", "any"]


class Measure(NamedTuple):
    words: str
    range: Range  # which sets the scale on which its interval is symmetric
    ideal: float
    lacking: str  # when it is undefined


_NO_PAIRS = "too few pairs of rows with different outcomes share a fold and a stratum"
_OVERFLOW = "some predictions overflow"
MEASURES = {
    "r2": Measure("R squared", "up to 1", 1, "the response barely varies, or predictions overflow"),
    "rmse": Measure("root mean squared error", "positive", 0, _OVERFLOW),
    "mae": Measure("mean absolute error", "positive", 0, _OVERFLOW),
    "deviance": Measure("deviance", "positive", 0, f"{_OVERFLOW}, or no risk set has two rows"),
    "auc": Measure("AUC", "share", 1, _NO_PAIRS),
    "brier": Measure("Brier score", "positive", 0, _OVERFLOW),
    "accuracy": Measure("accuracy", "share", 1, _OVERFLOW),
    "concordance": Measure("concordance", "share", 1, _NO_PAIRS),
    "calibration_slope": Measure(
        "calibration slope",
        "any",
        1,
        "the predictions of a fit are all alike, or they order the outcomes perfectly",
    ),
    "calibration_intercept": Measure("calibration intercept", "any", 0, "it is infinite"),
}


def measure_of(name: str) -> Measure:
    """A name may end in a time, as "auc@365" does."""
    return MEASURES[name.partition("@")[0]]


def at_time(name: str, time: float) -> str:
    return f"{name}@{time:.12g}"


def statistics_of(held: Predictions, times: Sequence[float] = ()) -> dict[str, Statistic]:
    """Each measure as a function of weights (B, m), NaN where it is undefined.

    Discrimination comes first, then the overall error, then calibration.
    """
    if held.event is not None:
        found = _of_survival(held)
    elif isinstance(held.family, Gaussian | Poisson):
        found = _of_numbers(held)
    else:
        found = _of_classes(held)
    found["calibration_slope"] = calibration_slope(held)
    if held.event is None and held.link.shape[1] == 1:
        found["calibration_intercept"] = calibration_intercept(held)
    for position, time in enumerate(times):
        found |= _at_horizon(held, position, time)
    return found


def _mean_of(values: np.ndarray) -> Statistic:
    return lambda weights: weighted_mean(values, weights)


def _of_numbers(held: Predictions) -> dict[str, Statistic]:
    family, y, mean = held.family, held.y, held.mean[:, 0]
    found: dict[str, Statistic] = {"r2": lambda weights: explained(family, y, mean, weights)}
    if isinstance(family, Poisson):
        found["deviance"] = _mean_of(row_deviances(family, held.link, y))
    found["rmse"] = lambda weights: np.sqrt(weighted_mean((y - mean) ** 2, weights))
    return found | {"mae": _mean_of(np.abs(y - mean))}


def _of_classes(held: Predictions) -> dict[str, Statistic]:
    y, link = held.y, held.link
    return {
        "auc": _auc_of(link[:, 0], y == 1, held) if link.shape[1] == 1 else _mean_auc(held),
        "accuracy": _mean_of(is_right(link, y).astype(float)),
        "brier": _brier(held),
        "deviance": _mean_of(row_deviances(held.family, link, y)),
    }


def _brier(held: Predictions) -> Statistic:
    return _mean_of(np.sum((indicators(held.y, held.link.shape[1]) - held.mean) ** 2, axis=1))


def _where_defined(shares: np.ndarray, defined: np.ndarray) -> np.ndarray:
    return np.where(defined, shares[:, 0], np.nan)


def _auc_of(score: np.ndarray, case: np.ndarray, held: Predictions) -> Statistic:
    block = held._block
    return lambda weights: _where_defined(*auc(score[None], case, weights, block))  # type: ignore[arg-type]


def _mean_auc(held: Predictions) -> Statistic:
    """Over the classes that have pairs, each against the rest."""
    mean = held.mean
    each = [_auc_of(mean[:, k], held.y == k, held) for k in np.unique(held.y).astype(int)]
    wholes = [own(held.weights[None])[0] for own in each]
    kept = [(own, whole) for own, whole in zip(each, wholes, strict=True) if whole == whole]

    def statistic(weights: np.ndarray) -> np.ndarray:
        # A class that loses its only row stays in the mean, which would otherwise jump.
        values = [np.nan_to_num(own(weights), nan=whole) for own, whole in kept]
        return np.mean(values, axis=0) if kept else np.full(len(weights), np.nan)

    return statistic


def _of_survival(held: Predictions) -> dict[str, Statistic]:
    link, sets, own = held.link[:, 0], risk_sets(held._outcome), held.weights[None]

    def concordance(weights: np.ndarray) -> np.ndarray:
        return _where_defined(*harrell_on(link[None], sets, weights))  # type: ignore[arg-type]

    summed = deviance_under(held, held.link)
    defined = np.where(np.isnan(concordance(own)), np.nan, 1)

    def deviance(weights: np.ndarray) -> np.ndarray:
        return defined * summed(weights) / weights.sum(axis=1)

    return {"concordance": concordance, "deviance": deviance}


def _at_horizon(held: Predictions, position: int, time: float) -> dict[str, Statistic]:
    classes = as_classes(held, position, time)
    found = {
        "auc": _auc_of(held.link[:, 0], classes.y == 1, held),
        "brier": _brier(classes),
        "calibration_intercept": calibration_intercept(classes),
    }

    def uncensored(statistic: Statistic) -> Statistic:
        return lambda weights: statistic(uncensored_weights(held, time, weights))

    return {at_time(name, time): uncensored(statistic) for name, statistic in found.items()}
