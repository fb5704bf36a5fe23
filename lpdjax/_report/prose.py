"""The page's sentences."""

import numpy as np

from lpdjax import __version__
from lpdjax._base.wording import counted, listing
from lpdjax._report.contents import Contents, Evidence
from lpdjax._report.numbers import measured
from lpdjax._results.evaluation import in_words
from lpdjax._results.intervals import Intervals
from lpdjax._results.panel import without_markers
from lpdjax._results.selection import Stability

_MODELS = {
    "gaussian": "linear regression",
    "binomial": "logistic regression",
    "multinomial": "multinomial logistic regression",
    "poisson": "Poisson regression",
    "cox": "Cox regression",
}
_PENALTIES = {
    "elasticnet": "elastic net",
    "grouplasso": "group lasso",
    "relaxedlasso": "relaxed lasso",
    "scad": "SCAD",
    "mcp": "MCP",
}
COX_DEVIANCE = (
    "on the held-out rows' own risk sets, so it grows with their number, and is not comparable "
    "with the deviance that chose lambda"
)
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
    return f"{model} with the {_PENALTIES.get(contents.penalty, contents.penalty)} penalty"


def method_in_words(name: str) -> str:
    return _METHODS.get(name, f"the method {name!r} dealt with the gaps")


def loss_name(family: str) -> str:
    """Of cross-validation's own score. Cox's is not the deviance that an evaluation gives."""
    names = {"gaussian": "mean squared error", "cox": "deviance on the training risk sets"}
    return names.get(family, "deviance")


def score_name(contents: Contents) -> str:
    scoring = contents.cv.scoring
    if scoring == "corrected":
        return "corrected score"
    if scoring in ("prediction", "deviance"):
        return loss_name(contents.family)
    return {"auc": "AUC", "class": "share misclassified", "C": "concordance"}[scoring]


def preparation(contents: Contents) -> str:
    return "" if contents.preparation is None else contents.preparation.sentences()


def panel_in_words(contents: Contents) -> str:
    assert contents.panel is not None
    markers, covariates = contents.panel.markers, contents.panel.covariates
    if not markers:
        return f"{without_markers(covariates)}."
    with_covariates = f" with {listing(covariates)}" if covariates else ""
    return f"The panel is {counted(len(markers), 'marker')} ({listing(markers)}){with_covariates}."


def toss_up(contents: Contents) -> str:
    if not (close := contents.cv.close_rivals):
        return ""
    return f"The choice of method was a toss-up: {listing(close)} scored within a standard error."


def methods_paragraph(contents: Contents) -> str:
    """Every step, in the order in which it was taken."""
    sentences = []
    if contents.test is not None:
        sentences.append(
            f"{counted(len(contents.test.y), 'row')} with {contents.held_out} were set aside for "
            "validation before anything was learned."
        )
    sentences.append(preparation(contents))
    sentences += _of_findings(contents)
    if contents.model is not None:
        sentences += _of_model(contents)
    if contents.selection is not None:
        sentences.append(_of_selection(contents))
    if (panel := contents.panel) is not None:
        refit = "It was refitted on those columns alone, with a cross-validated ridge penalty."
        sentences += [panel_in_words(contents), refit * (panel.model is not None)]
    if contents.intervals is not None:
        sentences.append(_of_intervals(contents.intervals))
    if contents.ranked_evidence:
        sentences.append(_of_evidence(contents, contents.ranked_evidence[0]))
    sentences.append(f"The analysis used lpdjax {__version__}.")
    return " ".join(filter(None, sentences))


def _of_findings(contents: Contents) -> list[str]:
    sentences, each = [], " for each response" * contents.is_screen
    if (tests := contents.associations) is not None:
        gaps = ", combined with a test of its detection" * bool(np.any(tests.rho))
        always = f", adjusted for {listing(tests.always, 20)}" * bool(tests.always)
        groups = f", with the rows grouped by {contents.groups}" * bool(contents.groups)
        sentences.append(
            f"Each column was tested on its observed values by a moderated t-test "
            f"(Smyth 2004){gaps}{always}{groups}, with Benjamini-Hochberg q-values{each}."
        )
    if (sets := contents.credible_sets) is not None:
        sentences.append(
            f"Credible sets at {100 * float(np.max(sets.level)):g}%{each} were sampled from a "
            "sum of single effects (Wang et al. 2020), with any gaps filled from the other columns."
        )
    return sentences


def _of_model(contents: Contents) -> list[str]:
    path, cv, coef = contents.path, contents.cv, contents.fitted.coef
    p, chosen = coef.shape[1], int(coef.any(axis=0).sum())
    lam = float(np.asarray(path.lambdas)[contents.position])
    terms = ["strata"] * contents.has_strata + ["an offset"] * contents.has_offset
    terms += ["weights for the rows"] * contents.is_weighted
    sentences = [
        f"We modelled {contents.response or 'the response'} by {model_name(contents)}, on "
        f"{counted(int(path.n_rows), 'row')} and {counted(p, 'column')}, in which "
        f"{float(path.missing):.1%} of the values were missing.",
        f"The model had {' and '.join(terms)}." * bool(terms),
    ]
    if contents.kept:
        verb = "was" if len(contents.kept) == 1 else "were"
        sentences.append(f"Of the columns, {listing(contents.kept, 20)} {verb} not penalised.")
    if cv is None:
        return [*sentences, f"At lambda = {lam:.3g}, the model kept {counted(chosen, 'column')}."]
    has_gaps, folds = bool(float(path.missing)), int(np.max(cv.folds)) + 1
    several, how = has_gaps and len(cv.candidate_scores) > 1, method_in_words(cv.method)
    return [
        *sentences,
        f"{how[0].upper()}{how[1:]}." * has_gaps,
        (f"That method, out of {len(cv.candidate_scores)}, and the" if several else "The")
        + f" penalty's strength (lambda = {lam:.3g}) {'were' if several else 'was'} chosen by "
        f"the {score_name(contents)} in {folds}-fold cross-validation"
        + f", repeated {cv.repeats} times" * (cv.repeats > 1)
        + f", with the rows of each {contents.groups} kept in one fold" * bool(contents.groups)
        + ".",
        toss_up(contents) * has_gaps,
        f"The model kept {counted(chosen, 'column')}.",
    ]


def _of_selection(contents: Contents) -> str:
    selection, count = contents.selection, int(contents.is_stable.sum())
    assert selection is not None
    if isinstance(selection, Stability):
        q = selection.q - len(contents.kept)
        return (
            f"Stability selection on {len(selection.status)} half-samples, each choosing at most "
            f"{counted(q, 'penalised column')}, kept {count:,} at a frequency of "
            f"{selection.cutoff:g} or more, which bounds the expected number of false "
            f"selections by {selection.pfer:.2g}."
        )
    return (
        f"{counted(count, 'column')} had a frequency of {float(selection.cutoff):g} or "
        f"more among the lasso's choices on {len(selection.status)} bootstrap samples."
    )


def _of_intervals(intervals: Intervals) -> str:
    estimates = f"{(intervals.ratio_name or 'coefficient').capitalize()}s"
    how = (
        "a debiased lasso, which assumes that values are missing completely at random"
        if intervals.method == "lpd"
        else "a one-step correction of the refitted lasso, which judges each column on the rows "
        "where it was observed, with the gaps of the others filled"
    )
    always = f" Each is adjusted for {listing(intervals.always, 20)}." if intervals.always else ""
    return (
        f"{estimates}, {100 * float(intervals.level):g}% confidence intervals and p-values come "
        f"from {how}; q-values are by the Benjamini-Hochberg procedure.{always}"
    )


def _of_evidence(contents: Contents, evidence: Evidence) -> str:
    evaluation = evidence.evaluation
    where = {
        "validation": f"On the {counted(evaluation.n_rows, 'validation row')}",
        "nested": "In nested cross-validation, which made every choice again within each fold",
        "cross-validated": "On the folds that made those choices",
    }[evaluation.kind]
    subject = "model" if contents.panel is None else "full model"
    first = next(iter(evaluation.measures))
    figures = ", and its ".join(
        f"{in_words(name)} was {measured(evaluation.measures[name])}"
        for name in dict.fromkeys([first, "calibration_slope"])
        if name in evaluation.measures
    )
    gain = evidence.gains.get(first)
    return (
        f"{where}, the {'panel' if evidence.of_panel else subject}'s {figures}."
        + (
            ""
            if gain is None
            else f" Its gain in {in_words(first)} over {evidence.baseline} was {measured(gain)}."
        )
        + f" These intervals are at {100 * evaluation.level:g}%, by the jackknife"
        + ", widened since the folds share training rows" * (evaluation.kind != "validation")
        + "."
    )
