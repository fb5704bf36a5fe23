"""The command on two cohorts: --test-where, --panel, --intervals, and `evaluate`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import lpdjax
from lpdjax._cli import arguments
from lpdjax._files.exports import FORMATS
from lpdjax._input.arguments import METHODS, PENALTIES
from tests.pages import Page

MARKERS = [f"m{j}" for j in range(8)]
QUICK = "--log --keep age --method calibrated --repeats 1 --folds 3"
HELD = "--test-where cohort=second"
pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("undrawn")]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, n = np.random.default_rng(0), 160
    names = pd.Index([f"S{i}" for i in range(n)], name="sample")
    X = pd.DataFrame(20 + rng.normal(size=(n, 8)), names, MARKERS)
    age = rng.integers(30, 80, n)
    eta = 2.5 * (X["m0"] - 20) + 0.04 * (age - 55) + rng.logistic(size=n)
    design = pd.DataFrame(
        {
            "state": np.where(eta > 0, "sick", "fine"),
            "stage": pd.qcut(eta, 3, labels=["I", "II", "III"]).astype(str),
            "days": np.exp(-eta / 3) * rng.exponential(size=n),
            "died": (np.arange(n) % 4 > 0) * 1,
            "noise": rng.normal(size=n),
            "age": age,
            "cohort": np.repeat(["first", "second"], [110, 50]),
            "patient": (np.arange(n) + 1) // 2,
            "Plate": np.arange(n) % 2 + 1,
        }
    )
    X = X.mask(rng.random(X.shape) < 0.05)
    (2**X).to_csv("table.csv")
    design.to_csv("design.csv")
    return X, design


@pytest.fixture
def command(run):
    def command(line):
        code, out, err = run(*line.split(), "--samples", "design.csv")
        assert code == 0, err
        return json.loads(out) if "--json" in line else out + err

    return command


def test_the_flags_offer_what_the_library_has():
    assert {*arguments.METHODS} == {"auto", *METHODS} and {*arguments.PENALTIES} == {*PENALTIES}
    assert {*arguments.FORMATS} == {"table", *FORMATS}


def test_a_validated_panel_is_saved_reported_and_scored_again(study, command):
    X, design = study
    flags = f"{QUICK} {HELD} --panel --intervals --save panel.lpd --report page.html --json"
    found = command(f"fit table.csv --response state {flags}")
    assert (found["panel"], list(found["coef"])) == (["m0"], ["age", "m0"])
    assert (found["n_rows"], found["n_validation_rows"]) == (110, 50)
    test = X.join(design)[110:]
    chances = lpdjax.load("panel.lpd").predict(test[["m0", "age"]])
    auc, sick = found["validation"]["auc"], test["state"] == "sick"
    assert auc["lower"] < auc["value"] == pytest.approx(roc_auc_score(sick, chances))
    assert auc["gain"] == pytest.approx(auc["value"] - roc_auc_score(sick, test["age"]))

    intervals = found["intervals"]
    assert (intervals["unit"]["m0"], intervals["unit"]["age"]) == ("per doubling", "per unit")
    assert intervals["ratio_lower"]["m0"] < np.exp(2.5) < intervals["ratio_upper"]["m0"]
    page = Page("page.html")
    assert page.headline("AUC") == pytest.approx(auc["value"], abs=5e-4)
    ratio = page.table("Marker").at["m0", "Odds ratio per doubling (95% interval)"]
    assert float(ratio.split()[0]) == pytest.approx(intervals["ratio"]["m0"], rel=5e-3)
    steps = ["set aside", "log2", "3-fold", "half-samples", "ridge", "Odds ratios", "gain in AUC"]
    paragraph = page.text.rpartition("For a methods section")[2]
    assert [paragraph.index(s) for s in steps] == sorted(paragraph.index(s) for s in steps)
    assert "by Plate" in page.text and len(page.table("Count").columns) == 4

    (2 ** X[["m0"]]).to_csv("assay.csv")  # the panel needs no other column
    again = command(f"evaluate panel.lpd assay.csv --response state {HELD} --json")["validation"]
    for name, own in again.items():
        assert own == pytest.approx({key: found["validation"][name][key] for key in own}, abs=1e-5)


def test_the_validation_rows_teach_nothing(study, command):
    X, design = study
    line = f"fit table.csv --response state {QUICK} --normalize median --min-observed 0.8 --json"
    changed = X.copy()
    changed[110:] = (changed[110:] + np.arange(8)).assign(m1=np.nan)
    (2**changed).to_csv("table.csv")
    held = command(f"{line} {HELD}")
    (2 ** X[:110]).to_csv("table.csv")
    design[:110].to_csv("design.csv")
    assert held["coef"] == pytest.approx(command(line)["coef"], abs=1e-6)


def test_the_flags_reach_cv_path(study, command):
    X, design = study
    flags = "--seed 7 --folds 4 --repeats 2 --method mean --penalty elasticnet --log --keep age"
    found = command(f"fit table.csv --response state {flags} --json")
    options = {"method": "mean", "penalty": lpdjax.ElasticNet(factors={"age": 0}), "repeats": 2}
    X = design[["age"]].join(X)
    cv = lpdjax.cv_path(X, None, design["state"], 4, 7, family="binomial", **options)
    assert found["deviance"] == pytest.approx(float(cv.score[cv.index_min]), rel=1e-4)
    assert (found["seed"], found["folds"], found["repeats"]) == (7, 4, 2)


def test_a_small_table_is_repeated_and_a_toss_up_is_said(command, monkeypatch):
    out = command("fit table.csv --response state --log")
    assert "on 3 repeats of 5 folds" in out and "was a toss-up" in out
    monkeypatch.setattr("lpdjax._cli.analysis._QUICK_CELLS", 160 * 8 * 5 - 1)
    out = command("fit table.csv --response noise --log --method lpd")
    assert "on 5 folds" in out and "toss-up" not in out


def test_an_empty_panel_is_an_answer(command):
    flags = "--method mean --repeats 1 --panel --intervals --save panel.lpd --report page.html"
    out = command(f"fit table.csv --response noise --log {HELD} {flags}")
    assert "the panel is empty" in out and "panel.lpd was not written" in out
    assert not Path("panel.lpd").exists() and "the panel is empty" in Page("page.html").text
    assert "No marker has q at most 0.05, and no column was chosen" in out


def test_a_panel_of_covariates_has_no_gain_over_them(command):
    flags = f"{QUICK} {HELD} --panel --intervals --report page.html"
    out, page = command(f"fit table.csv --response noise {flags}"), Page("page.html").text
    assert "this validates age alone, on 50 held-out rows, with 95% intervals\n" in out
    assert "held fixed. No marker has q at most 0.05" in out
    assert "the panel holds only age" in page and "over age alone" not in page


@pytest.mark.parametrize(
    ("response", "heading", "measure"),
    [
        ("days --event died --times 1", "Hazard ratios with 95% intervals", "concordance"),
        ("stage", "Odds ratios against 'I' with 95% intervals", "AUC"),
    ],
)
def test_intervals_and_validation_in_other_families(command, response, heading, measure):
    flags = f"{QUICK} {HELD} --groups patient --intervals --save model.lpd --report page.html"
    out = command(f"fit table.csv --response {response} {flags}")
    assert heading in out and "gain over age alone" in out
    assert "'patient' (55) is in both" in out
    figure = Page("page.html").headline(measure)
    again = command(f"evaluate model.lpd table.csv --response {response} {HELD} --json")
    assert next(iter(again["validation"].values()))["value"] == pytest.approx(figure, abs=5e-4)
    for text in (out, Page("page.html").text):  # Cox's two deviances are told apart
        for label in ("deviance on the training risk sets", "held-out rows' own risk sets"):
            assert (label in text) == (measure == "concordance")
    assert ("auc@1" in again["validation"]) == (measure == "concordance")


def test_nested_folds_make_do_with_the_groups_that_are_left(study, command):
    study[1].assign(site=np.arange(160) % 4).to_csv("design.csv")
    found = command(
        f"fit table.csv --response state {QUICK} --folds 4 --groups site --nested --json"
    )
    assert found["nested"]["auc"] == found["nested_validation"]["auc"]["value"] > 0.8


def test_evaluate_takes_a_baseline_and_refuses_what_it_cannot_score(study, run, command):
    X, design = study
    whole = X.join(design["age"])
    for file, columns in (("full.lpd", ["m0", "age"]), ("age.lpd", ["age"])):
        options = {"family": "binomial", "lambdas": [0.01]}
        lpdjax.save(lpdjax.fit_path(whole[columns], None, design["state"], **options), file)
    whole.join(design.drop(columns="age")).to_csv("new.csv")
    line = ["evaluate", "full.lpd", "new.csv", "--response"]
    assert "the gain over age.lpd" in run(*line, "state", "--baseline", "age.lpd")[1]
    for flags, cause in [
        ("stage", "the model's classes are fine, sick"),
        ("state --event died", "Leave out --event"),
        ("state --times 3", "--times is for survival"),
        ("state --test-where state=sick", "class"),
        ("state --test-where patient=3", "rows"),
    ]:
        code, out, err = run(*line, *flags.split())
        assert (code, out, err.count("\n")) == (1, "", 1) and "new.csv: " in err and cause in err
    assert "is a predictor of full.lpd" in run(*line, "age")[2]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--test-where cohort", "is not COLUMN=VALUE"),
        ("--test-where cohort=third", "which holds 'first', 'second'"),
        ("--test-where state=sick", "names the response"),
        ("--test-where patient=3 --method mean --repeats 1", "In --test-where"),
        ("--folds 1", "not a whole number from 2"),
        ("--folds 500", "--folds"),
        ("--seed -1", "not a whole number from 0"),
        ("--method lpd", "--method"),
    ],
)
def test_a_mistake_is_told_in_the_commands_terms(run, flags, cause):
    line = f"fit table.csv --samples design.csv --response state --save model.lpd {flags}"
    code, out, err = run(*line.split())
    assert code and (out, err.count("\n")) == ("", 1) and cause in err
    assert (code == 2 or "table.csv" in err) and not Path("model.lpd").exists()
