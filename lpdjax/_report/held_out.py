"""Predictions of rows that a fit has not seen, made through the public functions."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import lpdjax
from lpdjax._base.wording import Names
from lpdjax._input.data import read_data
from lpdjax._input.values import with_gaps

# The result has settled the grid that these shape.
_OF_THE_GRID = ("n_lambdas", "lambda_min_ratio", "max_features")


class Cohort(NamedTuple):
    """A call's rows as floats, with NaN in the gaps."""

    X: np.ndarray
    y: np.ndarray  # a class's position, for classes; the time, for survival
    event: Any  # None but for survival
    weights: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return ~np.isnan(self.y) & (self.weights > 0)


class Call(NamedTuple):
    """What `cv_path` was given."""

    X: Any
    mask: Any
    y: Any
    arguments: Mapping[str, Any]

    def cohort(self, family: Any, names: Names) -> Cohort:
        y = np.zeros(len(self.X)) if self.y is None else self.y
        family, weights = "gaussian" if self.y is None else family, self.arguments.get("weights")
        data = read_data(self.X, self.mask, y, weights, family, wanted=names)
        x, y = (with_gaps(own, np.zeros((2, own.values.shape[1]))) for own in (data.x, data.y))
        return Cohort(x, y[:, 0], data.annotations.event, data.weights)

    def predicted(self, model: Any, kind: str) -> np.ndarray:
        return np.asarray(
            model.predict(self.X, self.mask, kind, self.arguments.get("offset")), float
        )


class HeldOut(NamedTuple):
    """The rows that have a response."""

    family: str
    y: np.ndarray
    event: np.ndarray | None
    predicted: np.ndarray  # (n, K) probabilities, for classes; the log risk, for survival
    folds: np.ndarray
    classes: list[Any]


def classes_of(model: Any) -> list[Any]:
    return [] if model.classes is None else model.classes.tolist()


def refit(cv: Any, call: Call, **changes: Any) -> Any:
    """The path down to the chosen lambda, with the chosen method."""
    known = inspect.signature(lpdjax.fit_path).parameters.keys() - _OF_THE_GRID
    own = {name: value for name, value in call.arguments.items() if name in known}
    if isinstance(own.get("method") or "", str):
        own["method"] = cv.method
    if cv.gamma is not None:
        given = own.get("penalty")
        relaxed = given if isinstance(given, lpdjax.RelaxedLasso) else lpdjax.RelaxedLasso()
        own["penalty"] = relaxed._replace(gamma=float(cv.gamma))
    own["lambdas"] = np.asarray(cv.lambdas)[: int(cv.index_min) + 1]
    own["family"] = "multinomial" if cv.family.name == "multinomial" else cv.family
    return lpdjax.fit_path(call.X, call.mask, call.y, **own | changes)


def at_chosen_lambda(cv: Any, call: Call) -> HeldOut:
    """Each fold, from the fit to the others. The choice of lambda has seen every fold."""
    return _over_folds(cv, call, lambda weights: refit(cv, call, weights=weights))


def nested(cv: Any, call: Call) -> HeldOut:
    """Each fold, from a cross-validation of the others that makes every choice anew."""

    def fit(weights: np.ndarray) -> Any:
        return lpdjax.cv_path(call.X, call.mask, call.y, **{**call.arguments, "weights": weights})

    return _over_folds(cv, call, fit)


def _over_folds(cv: Any, call: Call, fit: Callable[[np.ndarray], Any]) -> HeldOut:
    cohort = call.cohort(cv.family, cv.path.names)
    classes, folds = classes_of(cv), np.asarray(cv.folds)
    used, kind = cohort.used & (folds >= 0), "response" if cohort.event is None else "link"
    predicted = np.zeros((len(folds), len(classes)) if classes else len(folds))
    for fold in np.unique(folds[used]):
        test = (folds == fold) & used
        with warnings.catch_warnings():
            # The fit itself has warned of its data, and convergence is checked here.
            warnings.simplefilter("ignore", lpdjax.DataWarning)
            warnings.simplefilter("ignore", lpdjax.ConvergenceWarning)
            model = fit(cohort.weights * ~test)  # a row of weight 0 is never read
        if not np.asarray(model.converged)[int(getattr(model, "index_min", -1))]:
            raise ValueError("The fit without one of the folds did not converge.")
        found = call.predicted(model, kind)[test]
        found = found[..., -1] if isinstance(model, lpdjax.Path) else found
        if classes:  # the other folds may lack a class
            found = np.c_[1 - found, found] if found.ndim == 1 else found
            predicted[np.ix_(test, [classes.index(own) for own in classes_of(model)])] = found
        else:
            predicted[test] = found
    event = None if cohort.event is None else cohort.event[used]
    return HeldOut(cv.family.name, cohort.y[used], event, predicted[used], folds[used], classes)


def if_possible(cv: Any, call: Call) -> HeldOut | None:
    """`at_chosen_lambda`, or a warning: the rest of a report is worth having without it."""
    try:
        return at_chosen_lambda(cv, call)
    except ValueError as error:
        warnings.warn(f"The held-out curves are left out. {error}", stacklevel=4)
        return None
