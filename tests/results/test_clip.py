"""One wild value in a new row."""

import re
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import DataWarning
from lpdjax.sklearn import LogisticLassoCV
from tests.samples import gappy


@pytest.fixture(scope="module")
def study():
    X, y = gappy(missing=0.1)
    X = pd.DataFrame(X + 1e6, [f"s{k}" for k in range(len(X))]).add_prefix("m")
    new = X.fillna({"m1": 1e6, "m4": 1e6})
    new.loc["s3", "m1"], new.loc["s8", "m4"] = 1.01e6, 0.99e6
    return X, y, new, new.clip(X.min(), X.max(), axis=1)


def predictors(X, y):
    few = {"n_lambdas": 5}
    cv, cox = lpdjax.cv_path(X, None, y, **few), {"family": "cox", **few}
    survival = lpdjax.cv_path(X, None, (np.exp(-y / 9), y < 4), **cox)
    yield from (cv.predict, cv.path.predict, cv.predict_interval)
    yield lpdjax.fit_path(X, None, np.c_[y, -y], method="censored", **few).predict
    yield lpdjax.fit_panel(X, None, y, markers=["m1", "m4"]).predict
    yield LogisticLassoCV(alphas=5).fit(X, y > 1).predict_proba
    yield lambda new, **more: survival.predict_survival(new, [1], **more)
    lpdjax.save(cv, "model.lpd")
    yield lpdjax.load("model.lpd").predict


def test_clip_predicts_as_for_values_clipped_by_hand(study, tmp_path, monkeypatch):
    X, y, new, clipped = study
    monkeypatch.chdir(tmp_path)
    for predict in predictors(X, y):
        with pytest.warns(DataWarning, match="m1 .* m4 .* 2 rows: s3, s8. .* clip=True"):
            predict(new)
        with warnings.catch_warnings(action="error"):
            assert_allclose(predict(new, clip=True), predict(clipped), atol=1e-4)


def test_clip_under_jit(study):
    X, y, new, clipped = (np.nan_to_num(np.asarray(each) - 1e6) for each in study)
    path = lpdjax.fit_path(X, None, y + 1e6, lambdas=[0.1], method="mean")
    found = jax.jit(lambda new: path.predict(new, clip=True))(new)
    assert_allclose(found, path.predict(clipped), atol=1e-3)


def test_clip_in_evaluate_and_nested_cv(study):
    X, y, new, clipped = study
    cv = lpdjax.cv_path(X, None, y, n_lambdas=5)
    found, expected = (
        lpdjax.evaluate(cv, new, None, y, clip=True),
        lpdjax.evaluate(cv, clipped, None, y),
    )
    assert_allclose(found.measures["r2"], expected.measures["r2"], atol=1e-4)
    options = {"method": "mean", "n_lambdas": 5, "folds": 3, "inner_folds": 3}
    wild = X.assign(m1=new["m1"])
    with pytest.warns(DataWarning, match="values of m1 .* row 3, .* clip=True"):
        assert lpdjax.nested_cv(wild, None, y, **options).measures["r2"].value < -100
    assert lpdjax.nested_cv(wild, None, y, clip=True, **options).measures["r2"].value > 0


def test_the_command_clips(study, run, tmp_path):
    X, y, new, clipped = study
    files = [tmp_path / name for name in ("old.csv", "new.csv", "clipped.csv")]
    for table, file in zip((X, new, clipped), files, strict=True):
        table.assign(y=y).to_csv(file, index_label="sample")
    model = tmp_path / "model.lpd"
    lpdjax.save(lpdjax.cv_path(X, None, y, n_lambdas=5), model)
    assert (
        "s3, s8. Check those values, or pass --clip" in run("predict", str(model), str(files[1]))[2]
    )
    for command, *more in ["predict"], ["evaluate", "--response", "y"]:
        found, expected = (
            np.array(re.findall(r"-?\d+\.\d+", run(command, str(model), *more, *own)[1]), float)
            for own in ([str(files[1]), "--clip"], [str(files[2])])
        )
        assert found.size > 10
        assert_allclose(found, expected, atol=1e-4)
