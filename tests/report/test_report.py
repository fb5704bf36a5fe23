"""The report: its figures against other libraries', and its page in a browser."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sksurv.metrics import concordance_index_censored
from sksurv.nonparametric import kaplan_meier_estimator

import lpdjax
from lpdjax._report import held_out, measures, pictures
from lpdjax._report.pictures import Picture

HOSTILE = '</th><script>document.title="run"</script> $x^$ {{7*7}}'
OPTIONS = {"n_lambdas": 12, "folds": 3}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(90, 6)), columns=[HOSTILE, "b10", "b9", "d", "e", "f"])
    eta = X @ [2, -1, 0.5, 0, 0, 0] + 0.5 * rng.normal(size=90)
    return X.mask(rng.random(X.shape) < 0.1), eta.rename("<i>y")


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    """Drawing is most of a report's time, and the browser's test has it."""
    for module in ("sections", "data", "pictures"):
        monkeypatch.setattr(f"lpdjax._report.{module}.drawn", lambda text, *_: Picture(text, ""))

    def text_of(result, **options):
        lpdjax.report(result, tmp_path / "report.html", **options)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())

    return text_of


def test_measures_agree_with_other_libraries():
    rng = np.random.default_rng(1)
    time, event = rng.integers(1, 9, 80).astype(float), rng.random(80) < 0.6
    risk, folds = rng.integers(1, 9, 80) / 10, np.zeros(80, int)
    held = held_out.HeldOut("binomial", 1.0 * event, None, np.c_[1 - risk, risk], folds, [0, 1])
    assert measures.measures(held) == pytest.approx(
        {
            "auc": metrics.roc_auc_score(event, risk),
            "accuracy": metrics.accuracy_score(event, risk > 0.5),
            "deviance": 2 * metrics.log_loss(event, risk),
        }
    )
    held = held_out.HeldOut("poisson", time - 1, None, risk, folds, [])
    assert measures.measures(held)["deviance"] == pytest.approx(
        metrics.mean_poisson_deviance(time - 1, risk)
    )
    assert measures.concordance(time, event, risk, folds) == pytest.approx(
        concordance_index_censored(event, time, risk)[0]
    )
    np.testing.assert_allclose(
        np.array(measures.kaplan_meier(time, event))[:, 1:], kaplan_meier_estimator(event, time)
    )


def test_held_out_predictions_are_those_of_fits_to_the_other_rows(data):
    X, y = data
    cv = lpdjax.cv_path(X, None, y, method="mean", **OPTIONS)
    found = held_out.at_chosen_lambda(cv, held_out.Call(X, None, y, {}))
    test = np.asarray(cv.folds) == 1
    own = lpdjax.fit_path(X[~test], None, y[~test], method="mean", lambdas=[cv.lambda_min])
    np.testing.assert_allclose(found.predicted[test], own.predict(X[test])[:, 0], atol=1e-3)


def test_nested_predictions_make_every_choice_without_their_rows(data):
    X, y = data
    arguments = {"method": "auto", **OPTIONS}
    cv = lpdjax.cv_path(X, None, y, **arguments)
    test = np.asarray(cv.folds) == 0
    found = held_out.nested(cv, held_out.Call(X, None, y.mask(test, -5 * y), arguments))
    own = lpdjax.cv_path(X[~test], None, y[~test], **arguments)
    np.testing.assert_allclose(found.predicted[test], own.predict(X[test]), atol=1e-3)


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
    assert said in text and "Refitted on the same folds" in text and "squared error" not in text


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
        assert "Refitted" not in text_of(cv, X=X, y=y)
    text = text_of(cv, X=X, y=y, arguments=arguments)
    assert all(said in text for said in ("Refitted", "relaxed lasso penalty", "Seed 7"))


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
    assert len(found["pictures"]) == 6 and min(found["pictures"]) > 500
    assert found["overflow"] == 0
