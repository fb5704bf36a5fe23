"""The report: what its page says, and how it behaves in a browser."""

import html
import json
import os
import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.decomposition import PCA

import lpdjax
from lpdjax._measures.samples import components
from lpdjax._report import pictures
from tests.pages import Page

HOSTILE = '</th><script>document.title="run"</script> $x^$ {{7*7}}'
OPTIONS = {"n_lambdas": 12, "folds": 3}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(90, 6)), columns=[HOSTILE, "b10", "b9", "d", "e", "f"])
    eta = X @ [2, -1, 0.5, 0, 0, 0] + 0.5 * rng.normal(size=90)
    return X.mask(rng.random(X.shape) < 0.1), eta.rename("<i>y")


@pytest.fixture
def page_of(tmp_path, undrawn):
    def page_of(result, **options):
        lpdjax.report(result, tmp_path / "report.html", **options)
        return Page(tmp_path / "report.html")

    return page_of


@pytest.fixture
def text_of(page_of):
    return lambda result, **options: page_of(result, **options).text


@pytest.fixture(scope="module")
def clinic():
    """Two markers and a sex that matter, in two cohorts."""
    rng = np.random.default_rng(4)
    X = pd.DataFrame(rng.normal(size=(240, 6)) * [1, 3, 1, 1, 1, 1]).add_prefix("m")
    X = X.assign(male=rng.integers(2, size=240) * 1.0, age=rng.integers(30, 80, 240) * 1.0)
    eta = 2 * X["m0"] - 0.6 * X["m1"] - 2 * X["male"] + 1
    y = pd.Series(np.where(eta > rng.logistic(size=240), "sick", "fine"), name="state")
    options = {"family": "binomial", "penalty": lpdjax.Lasso({"male": 0, "age": 0})} | OPTIONS
    training, test = (X[:160], None, y[:160]), (X[160:], None, y[160:])
    return lpdjax.cv_path(*training, **options), training, test, options


def test_the_most_honest_figure_leads(clinic, page_of):
    cv, (X, _, y), test, options = clinic
    plain = lpdjax.fit_panel(X, None, y, keep=["male", "age"], markers=[], family="binomial")
    validation = lpdjax.evaluate(cv, *test, baseline=plain)
    nested = lpdjax.nested_cv(X, None, y, inner_folds=2, **options)
    for given, best in (([nested, validation], validation), (nested, nested)):
        page, auc = page_of(cv, evaluation=given), best.measures["auc"]
        assert page.headline("AUC") == pytest.approx(auc.value, abs=5e-4)
        assert f"95% interval {auc.lower:.3f} to {auc.upper:.3f}; {best.kind}" in page.text
        assert ("gain over the baseline" in page.text) == (best is validation)
    text = page_of(cv, X=X, y=y, arguments=options).text
    assert (
        "so they are optimistic" in text
        and "The markers seem to improve on male and age alone" in text
    )


def test_covariates_stand_apart_and_each_ratio_has_its_unit(clinic, page_of):
    cv, (X, _, y), _, options = clinic
    stable = lpdjax.stability_selection(
        X, None, y, q=4, cutoff=0.75, n_pairs=4, family="binomial", penalty=options["penalty"]
    )
    page = page_of(cv, X=X, y=y, arguments=options, stability=stable)
    markers, covariates = page.table("Marker"), page.table("Covariate")
    coef = pd.Series(np.asarray(cv.coef), X.columns)
    assert set(covariates.index) == {"male", "age"} and not {"male", "age"} & set(markers.index)
    assert dict(covariates["Per"]) == {"male": "level", "age": "unit"}
    ratios = covariates["Odds ratio"].astype(float)
    np.testing.assert_allclose(ratios, np.exp(coef[ratios.index]), rtol=5e-3)
    ratios = markers["Odds ratio per sd"].astype(float)
    np.testing.assert_allclose(ratios, np.exp(coef * X.std())[ratios.index], rtol=5e-3)
    assert "2 stable under resampling" in page.text and "of 6 markers chosen" in page.text


def test_intervals_alone_keep_their_units(clinic, page_of):
    table = page_of(lpdjax.infer(*clinic[1], family="binomial")).table("Marker")
    assert (table.at["male", "Per"], table.at["m0", "Per"]) == ("level", "unit")


def test_the_table_of_participants(clinic, page_of):
    cv, (X, _, y), _, options = clinic
    plate = pd.Series(np.arange(160) % 2 + 1.0, name="plate")
    table = page_of(cv, X=X, y=y, arguments=options, batch=plate).table("Count")
    sick, own = table["All rows sick"], X[y == "sick"]
    low, middle, high = own["age"].quantile([0.25, 0.5, 0.75])
    assert sick["Rows"] == str(len(own))
    assert sick["age"] == f"{middle:.3g} ({low:.3g} to {high:.3g})"
    assert sick["male"] == f"{own['male'].sum():.0f} ({own['male'].mean():.0%})"
    assert sick["plate: 2"].startswith(f"{np.sum(plate[y == 'sick'] == 2)} (")


def test_a_panels_formula_gives_its_predictions(clinic, page_of):
    cv, (X, _, y), test, _ = clinic
    panel = lpdjax.fit_panel(X, None, y, keep=["male"], markers=["m1", "m0"], family="binomial")
    page = page_of(cv, panel=panel, evaluation=lpdjax.evaluate(panel, *test))
    chances = special.expit(page.scores(X)["score"])
    np.testing.assert_allclose(chances, panel.predict(X), atol=1e-5)
    assert "probability(sick) = 1 / (1 + exp(" in page.text
    assert set(page.table("Marker").index) == {"m0", "m1"}
    assert "The panel has none of its own" not in page.text


def test_the_formula_gives_the_survival_curve(data, page_of):
    X, y = data[0].iloc[:, 1:].fillna(0) + 50, (np.exp(-data[1]), np.arange(90) % 3 > 0)
    path = lpdjax.fit_path(X, None, y, family="cox", lambdas=[0.05])
    page = page_of(path, X=X, y=y)
    shift = float(re.search(r"exp\(score (. [\d.]+)\)", page.text)[1].replace(" ", ""))
    times, chances = np.array(re.findall(r"S\(([\d.]+)\) = (\d\.\d+)", page.text), float).T
    found = chances ** np.exp(page.scores(X)["score"].to_numpy() + shift)[:, None]
    np.testing.assert_allclose(found, path.predict_survival(X, times * 1.00001)[..., 0], atol=1e-3)


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_principal_components_agree_with_scikit_learn(shape):
    X = np.random.default_rng(0).normal(size=shape)
    scores, shares, count = components(np.c_[X, np.ones(len(X)), np.full(len(X), np.nan)])
    right = PCA(2).fit(Z := (X - X.mean(axis=0)) / X.std(axis=0))
    np.testing.assert_allclose(abs(scores), abs(right.transform(Z)), atol=1e-8)
    np.testing.assert_allclose(shares, right.explained_variance_ratio_)
    assert count == shape[1]


def test_the_headline_uses_the_weights(page_of):
    """Counts of successes: each dose has a row for each class, so unweighted it is a half."""
    rng = np.random.default_rng(3)
    doses = rng.normal(size=(40, 3))
    cured = rng.binomial(30, special.expit(1.5 * doses[:, 0]))
    X, y = np.r_[doses, doses], np.repeat([1, 0], 40)
    options = {"weights": np.r_[cured, 30 - cured], "groups": np.tile(np.arange(40), 2)} | OPTIONS
    cv = lpdjax.cv_path(X, None, y, family="binomial", scoring="auc", **options)
    found = page_of(cv, X=X, y=y, arguments=options).headline("AUC")
    assert found == pytest.approx(float(cv.score[cv.index_min]), abs=0.03) and found > 0.7


def test_the_headline_stays_within_strata(page_of):
    """The marker is higher at the centre whose patients live longer."""
    rng = np.random.default_rng(2)
    centre, X = np.arange(120) % 2, rng.normal(size=(120, 3))
    y = rng.exponential(np.exp(-X[:, 0])) * np.where(centre, 20, 1), np.ones(120, bool), centre
    X[:, 0] += 3 * centre
    cv = lpdjax.cv_path(X, None, y, family="cox", scoring="C", **OPTIONS)
    found = page_of(cv, X=X, y=y).headline("concordance")
    assert found == pytest.approx(float(cv.score[cv.index_min]), abs=0.03) and found > 0.65


def test_leaving_one_out_gives_no_auc(page_of):
    X, y = np.random.default_rng(7).normal(size=(12, 3)), np.arange(12) % 2
    options = {"folds": 12, "lambdas": [5.0]}
    with warnings.catch_warnings(action="ignore"):
        cv = lpdjax.cv_path(X, None, y, family="binomial", **options)
    assert page_of(cv, X=X, y=y, arguments=options).headline("AUC") is None


def test_parts_of_another_study_are_refused(clinic, data, page_of):
    cv, training, test, _ = clinic
    other = lpdjax.fit_path(data[0], None, data[1], lambdas=[0.3])
    with pytest.raises(ValueError, match="another family"):
        page_of(other, evaluation=lpdjax.evaluate(cv, *test))
    with pytest.raises(ValueError, match="other columns"):
        page_of(cv, panel=lpdjax.fit_panel(data[0], None, data[1], markers=["b9"]))
    with pytest.raises(ValueError, match="one label for each of the 160 rows"):
        page_of(cv, X=training[0], batch=[1, 2])


@pytest.mark.parametrize(
    ("family", "response", "said"),
    [
        ("binomial", lambda y: np.where(y > 0, "ill", "well"), "ROC curve"),
        ("multinomial", lambda y: pd.qcut(y, 3, labels=list("abc")), "a (30), b (30), c (30)"),
        ("poisson", lambda y: np.exp(y / 3).round(), "Rate ratio"),
        ("cox", lambda y: (np.exp(-y), np.arange(90) % 3 > 0), "60 events, and 30 censored"),
    ],
)
def test_each_family_is_told_in_its_own_terms(data, text_of, family, response, said):
    X, y = data[0], response(data[1])
    cv = lpdjax.cv_path(X, None, y, family=family, **OPTIONS)
    text = text_of(cv, X=X.iloc[:, ::-1], y=y)
    assert said in text and "Cross-validation, on 90 rows" in text and "linear regr" not in text


def test_a_corrected_score_is_no_error_rate(data, text_of):
    text = text_of(lpdjax.cv_path(data[0], None, data[1], method="lpd", **OPTIONS))
    assert "is no error rate" in text and "squared" not in text and "lasso" not in text


def test_a_table_without_gaps_is_not_said_to_be_filled(data, text_of):
    text = text_of(lpdjax.cv_path(data[0].fillna(0), None, data[1], method="auto", **OPTIONS))
    assert "has no gaps" in text and "filled" not in text


def test_pictures_stop_where_the_score_has_run_away(data):
    cv = lpdjax.cv_path(data[0], None, data[1], **OPTIONS)
    assert len(pictures.without_overfit_end(cv).lambdas) == 12
    shown = pictures.without_overfit_end(
        cv._replace(score=np.r_[4, 3, 2.0 ** np.arange(10)], se=np.zeros(12), index_min=2)
    )
    assert list(shown.score) == [4, 3, 1, 2, 4, 8] and len(shown.path.coef) == 6


def test_curves_need_the_arguments_that_made_the_result(data, text_of):
    X, y = data
    weights = pd.Series(np.where(y > 1, 9.0, 1))[::-1]
    arguments = {"weights": weights, "penalty": "relaxedlasso", "key": 7, **OPTIONS}
    cv = lpdjax.cv_path(X, None, y, **arguments)
    with pytest.warns(UserWarning, match="arguments="):
        assert "Held-out performance" not in text_of(cv, X=X, y=y)
    text = text_of(cv, X=X, y=y, arguments=arguments)
    assert all(said in text for said in ("Held-out performance", "relaxed lasso penalty", "Seed 7"))


def test_other_results_have_a_page(data, text_of):
    X, y = data
    assert "At lambda = 0.3," in text_of(lpdjax.fit_path(X.to_numpy(), None, y, lambdas=[0.3]))
    assert "4 bootstrap samples" in text_of(lpdjax.bolasso(X, None, y, n_boot=4, lam=0.3), X=X)
    text = text_of(lpdjax.infer(X.assign(f=1.0), None, y, columns=["b10", "f"]), notes="Mind it.")
    assert "constant or rarely seen" in text and "Mind it." in text


def test_a_report_replaces_only_a_report(data, text_of, tmp_path):
    path = lpdjax.fit_path(data[0], None, data[1], lambdas=[0.3])
    assert "Second" in [text_of(path, title=title) for title in ("First", "Second")][1]
    (own := tmp_path / "own.html").write_text("<html>mine")
    with pytest.raises(ValueError, match="is not a report"):
        lpdjax.report(path, own)
    assert own.read_text() == "<html>mine"
    with pytest.raises(TypeError, match="got str"):
        lpdjax.report("report.html", tmp_path / "new.html")


# Added to a copy of the page, to use it as a reader would and to write down what it then shows.
PROBE = """<script>addEventListener("load", () => {
  const table = document.querySelector(".sortable"), found = {title: document.title};
  const shown = j => [...table.tBodies[0].rows].map(row => row.cells[j].textContent);
  const sorted = j => (table.tHead.rows[0].cells[j].querySelector("button").click(), shown(j));
  Object.assign(found, {names: sorted(0), up: sorted(1), down: sorted(1)});
  found.pictures = [...document.images].map(image => image.naturalWidth);
  for (const sheet of document.styleSheets) for (const rule of sheet.cssRules) {
    if (rule.media?.mediaText === "print") printing = rule.media;
  }
  printing.mediaText = "all";
  document.body.style.width = "180mm";
  const edge = document.body.getBoundingClientRect().right;
  found.cut = [...document.querySelectorAll("table")].filter(own =>
    own.getBoundingClientRect().right > edge + 1
      || own.offsetHeight > own.parentElement.offsetHeight
  ).length;
  printing.mediaText = "print";
  document.body.style.width = "340px";
  found.overflow = document.body.scrollWidth - document.body.clientWidth;
  document.body.textContent = JSON.stringify(found);
})</script>"""


def test_the_page_in_a_browser(data, tmp_path):
    if (browser := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed")
    X, y = data
    cv = lpdjax.cv_path(X, None, y, **OPTIONS)
    stable = lpdjax.stability_selection(X, None, y, q=2, cutoff=0.75, n_pairs=2)
    file = tmp_path / "report.html"
    lpdjax.report(cv, file, X=X, y=y, stability=stable, intervals=lpdjax.infer(X, None, y))
    page = file.read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    file.write_text(page + PROBE, encoding="utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "dump-dom"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += [f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), file.as_uri()]
    done = subprocess.run(command, capture_output=True, check=True, timeout=120)
    found = json.loads(html.unescape(re.search("<body.*?>(.*)</body>", done.stdout.decode())[1]))
    assert found["title"] == "A sparse model of <i>y"
    assert found["names"][:3] == [HOSTILE, "b9", "b10"]
    up = [float(text.replace("\N{MINUS SIGN}", "-")) for text in found["up"]]
    assert up == sorted(up) and up[0] < 0 and found["down"] == found["up"][::-1]
    assert len(found["pictures"]) == 8 and min(found["pictures"]) > 500
    assert found["overflow"] == 0 and found["cut"] == 0
