"""Selection for many responses, taking one result out of many, and choosing the class."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests.samples import gappy


@pytest.fixture(scope="module")
def screen():
    X, y = gappy()
    Y = pd.DataFrame({"drug": y, "other": np.where(np.arange(len(y)) < 9, np.nan, -y)})
    return pd.DataFrame(X).add_prefix("p"), Y


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (lpdjax.stability_selection, {"q": 3, "cutoff": 0.7, "n_pairs": 5, "method": "calibrated"}),
        (lpdjax.bolasso, {"n_boot": 8, "n_lambdas": 8, "method": "calibrated"}),
        (lpdjax.bolasso, {"n_boot": 8, "lam": 0.2, "bootstrap": "residual"}),
    ],
)
def test_each_response_is_selected_as_it_would_be_alone(screen, call, options):
    X, Y = screen
    many = call(X, None, Y, **options)
    for name in Y:
        alone = call(X, None, Y[name], **options)
        if "n_lambdas" not in options or name == "drug":  # folds are shared, over all the rows
            assert_allclose(many[name].frequency, alone.frequency)
            assert repr(many[name]) == repr(alone)
    frame = many.to_frame()
    assert list(frame) == ["response", "frequency", "selected"]
    assert list(frame.response) == ["drug"] * 12 + ["other"] * 12
    assert list(frame.index[frame.selected & (frame.response == "other")]) == many[1].columns


@pytest.mark.parametrize("method", ["lpd", "censored"])
@pytest.mark.parametrize("call", [lpdjax.fit_path, lpdjax.cv_path])
def test_one_model_of_many_predicts_and_is_saved(screen, call, method, tmp_path):
    X, Y = screen
    many = call(X, None, Y, n_lambdas=6, method=method)
    one = many["other"]
    assert_allclose(one.predict(X), many.predict(X)[1], atol=1e-5)
    assert one.to_frame().shape[0] == 12 and "fits" not in repr(one)
    lpdjax.save(one, tmp_path / "one.lpd")
    assert_allclose(lpdjax.load(tmp_path / "one.lpd").predict(X), one.predict(X), atol=1e-4)


def test_a_lane_of_any_batch_can_be_taken(screen):
    X, Y = screen
    for result in (lpdjax.infer(X, None, Y.drug), lpdjax.cv_ncl(X, None, Y.drug)):
        batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), result)
        assert repr(batch[1]) == repr(result)


def test_the_positive_class_can_be_chosen(screen, tmp_path):
    X, y = screen[0], np.where(screen[1].drug > 0, "case", "control")
    family = lpdjax.Binomial(positive="case")
    plain, chosen = (
        lpdjax.cv_path(X, None, y, family=f, n_lambdas=8) for f in ("binomial", family)
    )
    assert chosen.classes.tolist() == ["control", "case"]
    assert_allclose(chosen.predict(X), 1 - plain.predict(X), atol=0.05)
    assert list(chosen.predict(X, kind="class") == "case") == list(chosen.predict(X) > 0.5)
    assert lpdjax.evaluate(chosen, X, None, y).measures["auc"].value > 0.85
    assert lpdjax.nested_cv(X, None, y, family=family, n_lambdas=8).classes == ("control", "case")
    lpdjax.report(chosen, tmp_path / "page.html", X=X, y=y, arguments={"n_lambdas": 8})
    lpdjax.save(chosen, tmp_path / "model.lpd")
    assert lpdjax.load(tmp_path / "model.lpd").family == family
    tests = [lpdjax.associate(X, None, y, family=f) for f in ("binomial", family)]
    assert_allclose(tests[0].effect, -tests[1].effect, rtol=1e-5)
    assert "case against control" in repr(tests[1])
    with pytest.raises(ValueError, match="positive class is 'Case', but y has 'case', 'control'"):
        lpdjax.fit_path(X, None, y, family=lpdjax.Binomial("Case"))


def test_the_reference_class_can_be_chosen(screen):
    X, y = screen[0], np.digitize(screen[1].drug, [-1, 1])
    family = lpdjax.Multinomial(reference=2)
    plain, chosen = (
        lpdjax.fit_path(X, None, y, family=f, lambdas=[0.05]) for f in ("multinomial", family)
    )
    assert chosen.classes.tolist() == [2, 0, 1]
    assert_allclose(chosen.predict(X), plain.predict(X)[:, np.array([2, 0, 1])], atol=1e-3)
    assert lpdjax.associate(X, None, y, family=family).classes == (2, 0, 1)
