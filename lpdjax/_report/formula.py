"""The model written out, so that a reader can compute a prediction without the software."""

from typing import NamedTuple

import numpy as np

from lpdjax._base.wording import counted
from lpdjax._report.contents import Contents
from lpdjax._report.numbers import number

_MOST_TERMS = 3000  # keeps the page small; the saved model has any number
_MINUS, _TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"


class Formula(NamedTuple):
    scores: list[tuple[str, list[str]]]  # each linear predictor's name, and its terms
    link: str  # from the scores to the prediction
    remarks: list[str]


def formula(contents: Contents) -> Formula | None:
    if contents.final is None:
        return None
    coef, intercept = contents.refitted
    if (count := int(np.count_nonzero(coef))) > _MOST_TERMS:
        return Formula([], "", [f"It has {counted(count, 'term')}. The saved model holds them."])
    names = ["score"] if len(coef) == 1 else [f"score({label})" for label in contents.classes]
    has_intercept = contents.family != "cox"
    scores = [
        (name, _terms(contents, own, start if has_intercept else None))
        for name, own, start in zip(names, coef, intercept, strict=True)
    ]
    return Formula(scores, _link(contents), _remarks(contents, np.any(coef, axis=0)))


def _terms(contents: Contents, coef: np.ndarray, intercept: float | None) -> list[str]:
    used = np.flatnonzero(coef)
    used = used[np.argsort(~contents.is_covariate[used], kind="stable")]
    terms = [] if intercept is None else [(intercept, "")]
    for j in used:
        name = f"[{contents.names[j]}]"
        terms.append((coef[j], f" {_TIMES} {'log2' * bool(contents.is_log2[j])}{name}"))
    if contents.has_offset:
        terms.append((1, f" {_TIMES} offset"))
    # Seven digits, since an intercept cancels most of a column that lies far from 0.
    texts = [f"{_MINUS if value < 0 else '+'} {abs(value):.7g}{what}" for value, what in terms]
    return [texts[0].removeprefix("+ "), *texts[1:]] if texts else ["0"]


def _link(contents: Contents) -> str:
    response = contents.response or "the response"
    if contents.family == "binomial":
        positive = contents.class_name(contents.classes[1])
        return f"probability({positive}) = 1 / (1 + exp({_MINUS}score))"
    return {
        "multinomial": "probability of a class = exp(its score) / sum of exp(score) over classes",
        "poisson": f"expected {response} = exp(score)",
        "cox": f"hazard ratio of two rows = exp(one's score {_MINUS} the other's)",
    }.get(contents.family, f"predicted {response} = score")


def _remarks(contents: Contents, used: np.ndarray) -> list[str]:
    found = [_baseline_survival(contents)]
    if (contents.is_log2 & used).any():
        found.append(
            "log2[name] is a feature on the log2 scale, prepared as the training rows were."
        )
    if contents.is_normalised and (used & ~contents.is_covariate).any():
        found.append(
            "The features are normalised against the saved reference, so a new sample needs its "
            "other features too."
        )
    if any("=" in contents.names[j] for j in np.flatnonzero(used & contents.is_covariate)):
        found.append("[name=level] is 1 at that level, and 0 at the others.")
    if used.any():
        found.append(
            "The formula is for a row that has all these values. For a row with gaps, use the "
            "saved model, which fills them."
        )
    return list(filter(None, found))


def _baseline_survival(contents: Contents) -> str:
    """With strata or an offset, no one curve serves every row."""
    cohort = contents.cohort
    if cohort is None or cohort.event is None or contents.has_strata or contents.has_offset:
        return ""
    times = np.unique(np.percentile(cohort.y[cohort.event], (25, 50, 75), method="nearest"))
    row = np.ma.filled(np.ma.masked_invalid(cohort.X).mean(axis=0), 0)[None]
    centre = float(row[0] @ contents.refitted.coef[0])
    if (panel := contents.panel) is not None:
        row = row[:, contents.places(panel.columns)]
    chances = np.asarray(contents.final.predict_survival(row, times))[0]
    chances = chances if chances.ndim == 1 else chances[:, contents.position]
    pairs = zip(times, chances, strict=True)
    return (
        f"The chance of outliving time t is S(t) to the power exp(score "
        f"{'+' if centre < 0 else _MINUS} {abs(centre):.7g}), where "
        f"{', '.join(f'S({number(t, 6)}) = {chance:.4f}' for t, chance in pairs)}."
    )
