"""Each new name of release 5af6e47, called as it was then. The figures are that release's."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import plot, sklearn
from tests.samples import SIGNALS, N, P, gappy

X, y = gappy()
MASK, ONES, ZEROS, GROUPS = ~np.isnan(X), np.ones(N), np.zeros(N), np.arange(N) // 2
SICK, TIME, EVENT = y > 1, np.exp(-y / 2), np.arange(N) % 4 > 0


def test_evaluation_and_its_plots():
    options = {"family": "binomial", "n_lambdas": 8}
    cv = lpdjax.cv_path(X, MASK, SICK, 3, 1, None, repeats=2, **options)
    other = lpdjax.cv_path(X, MASK, SICK, 3, 1, None, method="mean", **options)
    given = {"weights": ONES, "groups": GROUPS, "offset": None, "times": None, "level": 0.9}
    scored = lpdjax.evaluate(cv, X, MASK, SICK, baseline=other, rule="min", **given)
    assert isinstance(scored, lpdjax.Evaluation) and cv.repeats == 2
    assert_allclose(scored.measures["auc"], [0.933, 0.851, 0.972], atol=0.01)
    assert "auc" in scored.gains and "gain" in scored.to_frame() and scored.n_rows == N
    for draw in (plot.roc, plot.calibration, plot.net_benefit):
        assert draw(scored, Figure().subplots(), time=None).has_data()
    assert plot.risks(scored, Figure().subplots()).has_data()


def test_nested_cross_validation_and_prediction_intervals():
    folds = {"folds": 3, "repeats": 1, "inner_folds": 3, "inner_repeats": 1, "key": 1}
    nested = lpdjax.nested_cv(X, MASK, y, baseline=[0], method="mean", n_lambdas=8, **folds)
    assert nested.kind == "nested" and nested.frequency[1] == 1
    assert nested.measures["r2"].value == pytest.approx(0.462, abs=0.01)
    cv = lpdjax.cv_path(X, MASK, y, 3, 1, method="calibrated", n_lambdas=8)
    assert_allclose(np.ravel(cv.predict_interval(X[:1], MASK[:1], 0.8)), [-0.993, 0.94], atol=0.02)


def test_panels(tmp_path):
    options = {"cutoff": 0.6, "q": 3, "n_pairs": 5, "folds": 3, "family": "cox"}
    panel = lpdjax.fit_panel(X, MASK, (TIME, EVENT), keep=[0], **options)
    assert isinstance(panel, lpdjax.Panel) and panel.covariates == [0] and 1 in panel.markers
    assert len(panel.predict(X, MASK)) == len(panel.predict_survival(X, [1.0], MASK)) == N
    lpdjax.save(panel, tmp_path / "panel.lpd")
    assert_allclose(lpdjax.load(tmp_path / "panel.lpd").coef, panel.model.coef)


def test_intervals_from_filled_rows():
    options = {"family": "binomial", "method": "calibrated", "offset": ZEROS, "always": [0]}
    found = lpdjax.infer(X, MASK, SICK, 0.9, SIGNALS, **options)
    assert_allclose(found.coef, [3.176, -0.458, 0.382], atol=0.02)
    assert_allclose(found.ratio, np.exp(found.coef), rtol=1e-5)
    assert (found.ratio_name, found.method, found.always) == ("odds ratio", "calibrated", (0,))


def test_the_imputer():
    imputer = sklearn.ConditionalImputer().fit(X, None)
    filled = imputer.transform(X)
    assert filled.shape == (N, P) and np.isfinite(filled).all()
    assert_allclose(filled[MASK], X[MASK])


def test_reading_like_a_model_and_the_command(tmp_path, run):
    table, model = tmp_path / "table.csv", tmp_path / "model.lpd"
    frame = pd.DataFrame(2 ** (X + 20), pd.Index([f"s{i}" for i in range(N)], name="sample"))
    cohort = np.where(np.arange(N) % 3, "a", "b")
    notes = {"time": TIME, "event": EVENT * 1, "cohort": cohort, "plate": np.arange(N) % 2}
    frame.add_prefix("x").assign(**notes).to_csv(table)
    outcome = [
        "--response",
        "time",
        "--event",
        "event",
        "--times",
        "0.7",
        "--test-where",
        "cohort=b",
        "--json",
    ]
    flags = "--log --normalize median --method calibrated --penalty lasso --panel --keep x1"
    flags += " --folds 3 --repeats 1 --seed 2 --batch plate --drop plate"
    code, out, _ = run(*map(str, ["fit", table, *outcome, *flags.split(), "--save", model]))
    assert code == 0 and json.loads(out)["family"] == "cox"
    code, out, _ = run(*map(str, ["evaluate", model, table, *outcome, "--baseline", model]))
    assert code == 0 and "auc@0.7" in out
    again = lpdjax.read_table(table, like=lpdjax.load(model))
    assert len(lpdjax.load(model).predict(again)) == N
