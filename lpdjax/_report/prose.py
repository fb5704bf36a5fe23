"""The page's sentences."""

import numpy as np

from lpdjax import __version__
from lpdjax._base.wording import counted, listing
from lpdjax._report.contents import Contents
from lpdjax._report.measures import in_words, measures

_MODELS = {
    "gaussian": "linear regression",
    "binomial": "logistic regression",
    "multinomial": "multinomial logistic regression",
    "poisson": "Poisson regression",
    "cox": "Cox regression",
}
_PAIRWISE = "covariances were estimated from the pairs of values that were observed, and "
_LOWERED = (
    "each gap was filled with a value {} that expected from the rest of its row, as suits a "
    "detection limit, without use of the response"
)
_METHODS = {
    "lpd": f"{_PAIRWISE}shrunk linearly until positive definite",
    "floored": f"{_PAIRWISE}shrunk linearly until positive definite, with a floor on the share of "
    "rows in which a pair counts as observed",
    "coco": f"{_PAIRWISE}replaced by the nearest positive definite matrix in the maximum norm",
    "hm": f"{_PAIRWISE}replaced by the nearest positive definite matrix in a weighted norm",
    "mean": "each gap was filled with the mean of its column",
    "calibrated": "each gap was filled with its expected value given the rest of its row, without "
    "use of the response",
    "censored": _LOWERED.format("below"),
    "censored2": _LOWERED.format("well below"),
}


def model_name(contents: Contents) -> str:
    model = _MODELS.get(contents.family, f"{contents.family} regression")
    if contents.penalty is None:
        return f"penalised {model}"
    return f"{model} with the {contents.penalty} penalty"


def method_in_words(name: str) -> str:
    return _METHODS.get(name, f"the method {name!r} dealt with the gaps")


def score_name(contents: Contents) -> str:
    scoring = contents.cv.scoring
    if scoring == "corrected":
        return "corrected score"
    if scoring in ("prediction", "deviance"):
        return "mean squared error" if contents.family == "gaussian" else "deviance"
    return {"auc": "AUC", "class": "share misclassified", "C": "concordance"}[scoring]


def methods_paragraph(contents: Contents) -> str:
    sentences = [contents.preparation]
    if contents.model is not None:
        sentences += _of_model(contents)
    if (selection := contents.selection) is not None:
        count, size = contents.n_stable, len(selection.status)
        if hasattr(selection, "pfer"):
            q = selection.q - len(contents.kept)
            sentences.append(
                f"Stability selection on {size} half-samples, each choosing at most "
                f"{counted(q, 'penalised column')}, kept {count:,} at a frequency of "
                f"{selection.cutoff:g} or more, which bounds the expected number of false "
                f"selections by {selection.pfer:.2g}."
            )
        else:
            sentences.append(
                f"{counted(count, 'column')} had a frequency of {float(selection.cutoff):g} or "
                f"more among the lasso's choices on {size} bootstrap samples."
            )
    if contents.intervals is not None:
        sentences.append(
            f"{100 * float(contents.intervals.level):g}% confidence intervals and p-values come "
            "from a debiased lasso, which assumes that values are missing completely at random; "
            "q-values are by the Benjamini-Hochberg procedure."
        )
    sentences.append(f"The analysis used lpdjax {__version__}.")
    return " ".join(filter(None, sentences))


def _of_model(contents: Contents) -> list[str]:
    path, cv = contents.path, contents.cv
    p, chosen = contents.coef.shape[1], int(contents.coef.any(axis=0).sum())
    lam = float(np.asarray(path.lambdas)[contents.position])
    sentences = [
        f"We modelled {contents.response or 'the response'} by {model_name(contents)}, on "
        f"{counted(int(path.n_rows), 'row')} and {counted(p, 'column')}, in which "
        f"{float(path.missing):.1%} of the values were missing."
    ]
    if contents.kept:
        verb = "was" if len(contents.kept) == 1 else "were"
        sentences.append(f"Of these, {listing(contents.kept, 20)} {verb} not penalised.")
    if cv is None:
        return [*sentences, f"At lambda = {lam:.3g}, the model kept {counted(chosen, 'column')}."]
    has_gaps, folds = bool(float(path.missing)), len(np.asarray(cv.fold_scores))
    several, how = has_gaps and len(cv.candidate_scores) > 1, method_in_words(cv.method)
    sentences += [
        f"{how[0].upper()}{how[1:]}." * has_gaps,
        (f"That method, out of {len(cv.candidate_scores)}, and the" if several else "The")
        + f" penalty's strength (lambda = {lam:.3g}) {'were' if several else 'was'} chosen by "
        f"the {score_name(contents)} in {folds}-fold cross-validation"
        + (
            f", with the rows of each {contents.groups} kept in one fold."
            if contents.groups
            else "."
        ),
        f"The model kept {counted(chosen, 'column')}.",
    ]
    if contents.nested is not None:
        sentences.append(
            "Nested cross-validation, which repeated those choices within each fold, gave: "
            f"{in_words(measures(contents.nested))}."
        )
    elif contents.held is not None:
        sentences.append(
            "The held-out predictions, on the folds that made those choices, gave: "
            f"{in_words(measures(contents.held))}."
        )
    return sentences
