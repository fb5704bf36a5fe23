"""How good held-out predictions are, in each family's terms."""

import numpy as np

from lpdjax._report.held_out import HeldOut

WORDS = {
    "mse": "mean squared error",
    "r2": "R squared",
    "deviance": "deviance",
    "auc": "AUC",
    "accuracy": "accuracy",
    "concordance": "concordance",
}
_TINY = 1e-12


def measures(held: HeldOut) -> dict[str, float]:
    """By the keys of `WORDS`. One that these rows leave undefined is left out."""
    y, predicted = held.y, held.predicted
    with np.errstate(all="ignore"):
        if held.event is not None:
            found = {"concordance": concordance(y, held.event, predicted, held.folds)}
        elif held.classes:
            own = predicted[np.arange(len(y)), y.astype(int)]
            found = {"auc": auc(y == 1, predicted[:, 1])} if len(held.classes) == 2 else {}
            found["accuracy"] = np.mean(predicted.argmax(axis=1) == y)
            found["deviance"] = -2 * np.mean(np.log(np.maximum(own, _TINY)))
        elif held.family == "poisson":
            ratio = np.maximum(y, _TINY) / np.maximum(predicted, _TINY)
            found = {"deviance": 2 * np.mean(y * np.log(ratio) - y + predicted)}
        else:
            error = np.mean((y - predicted) ** 2)
            found = {"mse": error, "r2": 1 - error / np.var(y) if np.ptp(y) else np.nan}
    return {name: float(value) for name, value in found.items() if np.isfinite(value)}


def in_words(found: dict[str, float]) -> str:
    return ", ".join(
        f"{WORDS[name]} {value:{'.4g' if name in ('mse', 'deviance') else '.3f'}}"
        for name, value in found.items()
    )


def roc(positive: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The false and the true positive rates, with a point for each distinct score."""
    _, level = np.unique(-score, return_inverse=True)
    counts = (np.r_[0, np.bincount(level, own).cumsum()] for own in (~positive, positive))
    false, true = (count / count[-1] for count in counts)
    return false, true


def auc(positive: np.ndarray, score: np.ndarray) -> float:
    false, true = roc(positive, score)
    return float(np.trapezoid(true, false))


def concordance(time: np.ndarray, event: np.ndarray, risk: np.ndarray, folds: np.ndarray) -> float:
    """Harrell's C, over pairs within a fold, since two fits' risks have no common origin."""
    agreeing = pairs = np.float64(0)
    for fold in np.unique(folds):
        times, events, risks = (values[folds == fold] for values in (time, event, risk))
        for row in np.flatnonzero(events):
            later = risks[(times > times[row]) | ((times == times[row]) & (events == 0))]
            agreeing += np.sum(later < risks[row]) + np.sum(later == risks[row]) / 2
            pairs += len(later)
    return float(agreeing / pairs)


def kaplan_meier(time: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    times, level = np.unique(time, return_inverse=True)
    at_risk = np.bincount(level)[::-1].cumsum()[::-1]
    return np.r_[0, times], np.r_[1, np.cumprod(1 - np.bincount(level, event) / at_risk)]
