"""The command on an export with a table of samples: families, covariates and saved readings."""

import io
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax._cli.arguments import parser
from lpdjax._cli.study import read_study

FIT = ["fit", "export.txt", "--samples", "design.csv", "--log"]
NAMES = [f"G{j} (P{j})" for j in range(6)]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def write_export(file, X):
    table = (2**X).fillna(0).T.add_prefix("LFQ intensity ")
    genes, proteins = table.index.str.extract(r"(.*) \((.*)\)").T.to_numpy()
    table.assign(**{"Protein IDs": proteins, "Gene names": genes, "Reverse": ""}).to_csv(
        file, sep="\t", index=False
    )


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, n = np.random.default_rng(0), 60
    X = pd.DataFrame(20 + rng.normal(size=(n, 6)), [f"S{i}" for i in range(n)], NAMES)
    eta = 1.5 * (X[NAMES[0]] - 20) + 0.7 * rng.normal(size=n)
    design = pd.DataFrame(
        {
            "level": eta,
            "state": np.where(eta > 0, "ill", "=well"),
            "stage": pd.qcut(eta, 3, labels=["I", "II", "III"]),
            "count": rng.poisson(np.exp(eta / 2)),
            "days": np.exp(-eta / 2) * rng.exponential(size=n),
            "died": np.arange(n) % 4 > 0,
            "age": rng.integers(40, 80, n),
            "sex": rng.choice(["f", "m"], n),
            "patient": np.arange(n) // 3,
        }
    )
    X = X.mask(rng.random(X.shape) < [0.05, 0.1, 0.1, 0.1, 0.1, 0.6])
    write_export("export.txt", X)
    design[::-1].to_csv("design.csv", index_label="sample")
    return X, design


@pytest.fixture
def fit(run):
    def fit(*flags):
        code, out, err = run(*FIT, "--json", "--save", "model.lpd", *flags)
        assert code == 0, err
        return json.loads(out)

    return fit


@pytest.fixture
def predict(run):
    def predict(*flags):
        code, out, err = run("predict", "model.lpd", *flags)
        assert code == 0, err
        return pd.read_csv(io.StringIO(out), index_col=0)

    return predict


def test_words_are_classes_and_the_next_export_goes_in_as_it_comes(study, fit, predict):
    X, design = study
    found = fit("--response", "state", "--report", "report.html")
    cv = lpdjax.cv_path(X, None, design["state"], family="binomial", method="auto", repeats=3)
    assert (found["family"], found["classes"]) == ("binomial", ["=well", "ill"])
    assert list(found["coef"]) == NAMES and found["selected"][0] == NAMES[0]
    np.testing.assert_allclose(list(found["coef"].values()), cv.coef, atol=1e-4)
    page = Path("report.html").read_text(encoding="utf-8")
    assert all(said in page for said in ("lpdjax fit export.txt", "Removed 0 decoys", "ROC curve"))
    # Another order, a gene renamed, a protein gone and a new one.
    write_export(
        "next.txt", X.iloc[:9, ::-1].rename(columns={NAMES[0]: "NEW (P0)", NAMES[1]: "A (Z)"})
    )
    predicted, expected = predict("next.txt"), cv.predict(X[:9].assign(**{NAMES[1]: np.nan}))
    np.testing.assert_allclose(predicted["probability ill"], expected, atol=1e-4)
    assert list(predicted["prediction"]) == list(np.where(expected > 0.5, "ill", "'=well"))
    assert list(predicted.index) == list(X.index[:9])


def test_many_classes(study, fit, predict):
    found = fit("--response", "stage", "--plots", "plots")
    assert found["coef"][NAMES[0]]["I"] < 0 < found["coef"][NAMES[0]]["III"]
    predicted = predict("export.txt")
    np.testing.assert_allclose(predicted.filter(like="probability").sum(axis=1), 1, atol=1e-5)
    assert np.mean(predicted["prediction"] == study[1]["stage"].astype(str)) > 0.6
    assert {"cv.png", "path.png", "roc.png", "volcano.png"} < {*os.listdir("plots")}


@pytest.mark.parametrize(
    ("flags", "family"), [("days --event died", "cox"), ("count --family poisson", "poisson")]
)
def test_survival_and_counts(study, run, predict, flags, family):
    X, design = study
    code, out, _ = run(*FIT, "--save", "model.lpd", "--response", *flags.split())
    assert code == 0 and f"Held-out {family} deviance" in out
    y = (design["days"], design["died"]) if family == "cox" else design["count"]
    cv = lpdjax.cv_path(X, None, y, family=family, method="auto", repeats=3)
    np.testing.assert_allclose(predict("export.txt")["prediction"], cv.predict(X), rtol=1e-3)


def test_covariates_groups_and_every_analysis(study, run, fit, predict):
    X, design = study
    flags = "--keep age sex --groups patient --min-observed 0.5 --stability --intervals --nested"
    found = fit("--response", "level", *flags.split())
    assert list(found["coef"]) == ["age", "sex=m", *NAMES[:5]]
    assert found["coef"]["age"] and found["coef"]["sex=m"]
    assert set(found["stability"]["selected"]) == {"age", "sex=m", NAMES[0]}
    assert found["stability"]["pfer"] == pytest.approx(1 / (0.5 * 5))
    assert found["intervals"]["lower"][NAMES[0]] < 1.5 < found["intervals"]["upper"][NAMES[0]]
    assert 0.7**2 < found["nested"]["mse"] < design["level"].var() / 3
    model = lpdjax.load("model.lpd")
    assert (pd.Series(np.asarray(model.folds)).groupby(np.arange(60) // 3).nunique() == 1).all()
    whole = X.assign(age=design["age"], **{"sex=m": design["sex"] == "m"})
    predicted = predict("export.txt", "--samples", "design.csv")
    np.testing.assert_allclose(predicted["prediction"], model.predict(whole), atol=1e-4)
    assert "needs age, sex" in run("predict", "model.lpd", "export.txt")[2]


def test_a_plain_table_with_categories_and_a_transposed_one(study, run, predict):
    X, design = study
    X.join(design[["level", "sex", "stage"]]).to_csv("plain.csv", index_label="id")

    def columns(*flags):
        arguments = parser().parse_args(["fit", "plain.csv", "--response", "level", *flags])
        return read_study(arguments).training.X

    assert list(columns()) == NAMES
    assert list(columns("--categories")) == ["sex=m", "stage=II", "stage=III", *NAMES]
    assert list(columns("--categories", "stage")["stage=II"]) == list(design["stage"] == "II")
    X.join(design["level"]).T.to_csv("turned.csv", sep=";", decimal=",", na_rep="n.d.")
    flags = ["--response", "level", "--transpose", "--na", "n.d.", "--save", "model.lpd"]
    assert run("fit", "turned.csv", *flags)[0] == 0
    expected = lpdjax.load("model.lpd").predict(X)
    np.testing.assert_allclose(predict("turned.csv")["prediction"], expected, atol=1e-5)


def test_a_model_from_python_does_not_guess_the_log(study, run, predict):
    X, design = study
    lpdjax.save(path := lpdjax.fit_path(X, None, design["level"], lambdas=[0.1]), "model.lpd")
    assert "Pass --log or --no-log" in run("predict", "model.lpd", "export.txt")[2]
    np.testing.assert_allclose(predict("export.txt", "--log"), path.predict(X), atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("stat", "The nearest is 'state'"),
        ("stage --family binomial", "has 3 classes"),
        ("state --family gaussian", "design.csv: Row 2, column 'state'"),
        ("days --family cox", "needs --event"),
        ("days --event age", "Write 1 for an event"),
        ("level --family poisson", "not negative"),
        ("state --keep state", "is the response"),
        ("state --groups sex", "at least 5 groups"),
        ("state --min-observed 1", "Lower --min-observed"),
        ("state --report design.csv", "would replace the table"),
        ("state --report own.html", "is not a report"),
        ("state --report same --save same", "Two of the outputs"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(run, flags, cause):
    Path("own.html").write_text("<html>mine")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    code, out, err = run(*FIT, "--response", *flags.split())
    assert (code, out, err.count("\n")) == (1, "", 1) and cause in err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
