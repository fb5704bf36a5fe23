"""What measures of survival need: censoring weights and Kaplan-Meier curves."""

import dataclasses

import numpy as np

from lpdjax._measures.predictions import Predictions
from lpdjax._solve.families.binomial import Binomial

_SUREST = 1e-7  # float32 survival curves hold no risk closer to 0 or 1


def _product_limit(
    time: np.ndarray, ends: np.ndarray, earlier: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the chance (B, times) of passing each without one of the `ends`.

    The rows flagged as `earlier` have left just before the others of their time.
    """
    order = np.argsort(time, kind="stable")
    times, starts = np.unique(time[order], return_index=True)
    ended, gone, leaving = (
        np.add.reduceat((weights * flags)[:, order], starts, axis=1) for flags in (ends, earlier, 1)
    )
    at_risk = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1] - gone
    hazard = np.divide(ended, at_risk, out=np.zeros_like(ended), where=ended > 0)
    return times, np.cumprod(np.maximum(1 - hazard, 0), axis=1)


def kaplan_meier(
    time: np.ndarray, event: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The steps of the survival curve, from time 0."""
    times, curve = _product_limit(time, event > 0, np.zeros(len(time), bool), weights[None])
    return np.r_[0, times], np.r_[1, curve[0]]


def status_at(time: np.ndarray, event: np.ndarray, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Who had the event by the horizon, and who is known not to have."""
    case = (event > 0) & (time <= horizon)
    return case, ~case & (time >= horizon)


def uncensored_weights(held: Predictions, horizon: float, weights: np.ndarray) -> np.ndarray:
    """Weights (B, m) over the chance that the row's status at the horizon was seen; 0 if it is not.

    A censoring follows the events of its time, so that chance is the one just before (Gerds and
    Schumacher 2006). The weighted share of cases is then Kaplan and Meier's, with ties too.
    """
    assert held.event is not None
    times, curve = _product_limit(held.y, held.event == 0, held.event > 0, weights)
    before = np.c_[np.ones(len(curve)), curve][:, np.searchsorted(times, held.y.clip(max=horizon))]
    seen = np.logical_or(*status_at(held.y, held.event, horizon)) & (weights > 0)
    return np.divide(weights, before, out=np.zeros_like(before), where=seen)


def as_classes(held: Predictions, position: int, horizon: float) -> Predictions:
    """Survival to one time as two classes, with the censoring weights."""
    assert held.event is not None
    risk = held.risk[:, position : position + 1].clip(_SUREST, 1 - _SUREST)
    return dataclasses.replace(
        held,
        family=Binomial(),
        y=status_at(held.y, held.event, horizon)[0].astype(float),
        weights=uncensored_weights(held, horizon, held.weights[None])[0],
        link=np.log(risk) - np.log1p(-risk),
        offset=np.zeros_like(risk),
        event=None,
    )
