"""`nested_cv` and the panel."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn import metrics
from sklearn.linear_model import Ridge
from sklearn.model_selection import ShuffleSplit

import lpdjax
from lpdjax import plot
from lpdjax._calls.refits import at_chosen_lambda
from lpdjax._resample.bounds import error_bound

N = 80
QUICK = {"n_lambdas": 6, "lambda_min_ratio": 0.1, "inner_folds": 3, "folds": 3}


def study(family="gaussian", strength=2.0, gaps=0.1):
    rng = np.random.default_rng(5)
    X = pd.DataFrame(rng.normal(size=(N, 9)), columns=["age", *(f"m{j}" for j in range(8))])
    eta = (X["age"] + strength * X["m2"]).to_numpy()
    death, leaving = rng.exponential([np.exp(-eta), np.full(N, 3.0)])
    y = {
        "gaussian": eta + rng.normal(size=N),
        "binomial": np.where(eta + rng.logistic(size=N) > 0, "$ill", "$fit"),
        "multinomial": np.digitize(eta + rng.logistic(size=N), [-1, 1]),
        "poisson": rng.poisson(np.exp(eta / 3)),
        "cox": (np.minimum(death, leaving), death <= leaving),
    }[family]
    return X.mask((rng.random(X.shape) < gaps) & (X.columns != "age")[None]), y


def test_each_fold_is_predicted_by_a_model_that_never_saw_it():
    (X, y), w = study("binomial"), 1.0 + np.arange(N) % 3
    options = {"family": "binomial", "method": "auto", "n_lambdas": 6, "key": 3}
    found = lpdjax.nested_cv(X, None, y, folds=3, inner_folds=3, weights=w, **options)
    held, areas, pairs = found.predictions, [], []
    for fold in range(3):
        rows = held.row[held.fold == fold]
        rest, case = np.setdiff1d(np.arange(N), rows), y[rows] == "$ill"
        cv = lpdjax.cv_path(X.iloc[rest], None, y[rest], 3, weights=w[rest], **options)
        chance = cv.predict(X.iloc[rows])
        np.testing.assert_allclose(held.mean[held.fold == fold, 0], chance, atol=1e-3)
        assert found.methods[fold] == cv.method
        areas.append(metrics.roc_auc_score(case, chance, sample_weight=w[rows]))
        pairs.append(w[rows][case].sum() * w[rows][~case].sum())
    assert found.measures["auc"].value == pytest.approx(np.average(areas, weights=pairs))
    false, true = plot.roc(found, Figure().subplots()).lines[0].get_data()
    assert np.trapezoid(true, false) == pytest.approx(found.measures["auc"].value, abs=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "poisson", "cox"])
def test_every_family_has_a_panel_a_gain_and_pictures(family):
    X, y = study(family, strength=3, gaps=0)
    X.loc[::7, "m5"] = np.nan
    found = lpdjax.nested_cv(
        X, None, y, family=family, baseline="age", panel={"n_pairs": 4, "q": 2}, **QUICK
    )
    assert found.frequency == {"age": 1, "m2": 1} and next(iter(found.gains.values())).value > 0.1
    frame = found.to_frame()
    assert ((frame.lower <= frame.value) & (frame.value <= frame.upper)).all()
    assert "nested" in repr(found) and not found.notes
    for draw in plot.calibration, plot.roc, plot.net_benefit, plot.risks:
        ax = Figure().subplots()
        if family in ("gaussian", "poisson") and draw is not plot.calibration:
            with pytest.raises(ValueError, match="needs classes or survival"):
                draw(found, ax)
        else:
            assert draw(found, ax) is ax and (ax.lines or ax.collections)


@pytest.mark.parametrize("folds", [2, 7, np.arange(24) // 5, 24])
def test_an_empty_model_has_an_auc_of_a_half_or_none(folds):
    X, y = study()[0][:24], np.arange(24) % 2
    options = {"family": "binomial", "lambdas": [5.0], "method": "mean", "folds": folds}
    cv = lpdjax.cv_path(X, None, y, **options)
    nested = lpdjax.nested_cv(X, None, y, inner_folds=2, **options)
    for found in nested, at_chosen_lambda(cv, X, None, y, options):
        assert "calibration_slope" not in found.measures
        if np.ndim(folds) == 0 and folds == 24:
            assert "auc" not in found.measures and "no AUC" in found.notes[0]
        else:
            assert found.measures["auc"] == pytest.approx((0.5, 0.5, 0.5))


def test_the_folds_behind_a_result_give_its_own_score():
    (X, (time, event)), strata = study("cox", gaps=0), np.arange(N) % 2
    y, options = (time, event, strata), {"family": "cox", "n_lambdas": 6, "folds": 2}
    cv = lpdjax.cv_path(X, None, y, scoring="C", **options)
    found = at_chosen_lambda(cv, X, None, y, options, baseline=["age"])
    assert found.measures["concordance"].value == pytest.approx(
        float(cv.score[cv.index_min]), abs=0.005
    )
    assert found.gains["concordance"].value > 0.1 and found.times


def test_repeats_groups_offsets_and_splitters():
    (X, y), groups, offset = study(), np.arange(N) // 4, np.arange(N) / 10
    y = np.where(np.arange(N) == 5, np.nan, y)
    options = {"groups": groups, "method": "calibrated", **QUICK}
    found = lpdjax.nested_cv(X, None, y + offset, offset=offset, repeats=2, **options)
    held = found.predictions
    assert found.n_rows == N - 1 and len(held.row) == 2 * (N - 1)
    assert (pd.Series(held.fold).groupby(groups[held.row]).nunique() == 2).all()
    assert set(held.row[held.fold == 0]) != set(held.row[held.fold == 3])
    np.testing.assert_allclose(held.y, (y + offset)[held.row])
    plain = lpdjax.nested_cv(X, None, y, repeats=2, **options)
    assert found.measures["rmse"] == pytest.approx(plain.measures["rmse"], rel=1e-4)

    splitter = ShuffleSplit(2, test_size=30, random_state=0)
    held = lpdjax.nested_cv(X[6:], None, y[6:], n_lambdas=6, folds=splitter).predictions
    assert held.row.tolist() == [row for _, own in splitter.split(y[6:]) for row in sorted(own)]


def test_a_panel_is_a_ridge_that_needs_no_other_column(tmp_path):
    X, y = study(gaps=0)
    panel = lpdjax.fit_panel(X, None, y, n_pairs=10)
    assert panel.markers == panel.columns == ["age", "m2"] and "2 markers" in repr(panel)
    own = X[panel.columns]
    ridge = Ridge(N * float(panel.model.lambda_min)).fit(own / own.std(ddof=0), y)
    np.testing.assert_allclose(panel.model.coef, ridge.coef_ / own.std(ddof=0), rtol=1e-3)

    lpdjax.save(panel, tmp_path / "panel.lpd")
    new = study()[0]
    right = lpdjax.load(tmp_path / "panel.lpd").predict(new[["m2", "age"]])
    for table in new, new.to_numpy(), new[panel.columns].to_numpy():
        np.testing.assert_allclose(panel.predict(table), right, atol=1e-5)


def test_covariates_are_unpenalised_and_make_a_baseline():
    X, y = study()
    X, penalty = X.to_numpy(), lpdjax.GroupLasso([0, 0, 1, 2, 3, 3, 4, 4, 4])
    panel = lpdjax.fit_panel(X, None, y, keep=[0], penalty=penalty, n_pairs=5, method="auto")
    alone = lpdjax.fit_panel(X, None, y, keep=[0], markers=[])
    assert (panel.markers, panel.covariates, alone.markers) == ([3], [0], [])
    assert alone.model.coef[0] == pytest.approx(np.polyfit(X[:, 0], y, 1)[0], rel=1e-3)
    assert lpdjax.evaluate(panel, X, None, y, baseline=alone).gains["r2"].lower > 0
    assert lpdjax.fit_panel(X, None, y, keep=0, markers=panel.stability).markers == [3]
    with pytest.raises(ValueError, match="other columns"):
        lpdjax.fit_panel(X[:, :4], None, y, markers=panel.stability)
    with pytest.raises(ValueError, match="baseline has 'sex'"):
        lpdjax.nested_cv(X, None, y, baseline=["sex"])
    with pytest.raises(TypeError, match="baseline names columns"):
        lpdjax.nested_cv(X, None, y, baseline=alone)


def test_a_file_is_read_like_a_panel(tmp_path):
    X, y = study()
    (2**X).rename_axis("id").to_csv(tmp_path / "all.csv")
    (2 ** X[["m2"]]).rename_axis("id").to_csv(tmp_path / "assay.csv")
    table = lpdjax.read_table(tmp_path / "all.csv", log=True)
    panel = lpdjax.fit_panel(table, None, y, markers=["m2"])
    new = lpdjax.read_table(tmp_path / "assay.csv", like=panel)
    np.testing.assert_allclose(panel.predict(new), panel.predict(table), atol=1e-5)


def test_an_empty_panel_is_an_answer(tmp_path):
    X, y = study("binomial", strength=0)[0].drop(columns="age"), np.arange(N) % 4 == 0
    strict = {"q": 1, "cutoff": 1.0, "n_pairs": 5}
    with pytest.warns(lpdjax.DataWarning, match="the panel is empty"):
        panel = lpdjax.fit_panel(X, None, y, family="binomial", **strict)
    assert panel.model is None and panel.markers == [] and "no marker was stable" in repr(panel)
    np.testing.assert_allclose(panel.predict(X[:3]), 0.25, rtol=1e-4)
    assert lpdjax.evaluate(panel, X, None, y).measures["auc"].value == 0.5
    with pytest.raises(ValueError, match="panel is empty"):
        lpdjax.save(panel, tmp_path / "panel.lpd")
    found = lpdjax.nested_cv(X, None, y, family="binomial", panel=strict, **QUICK)
    assert found.measures["auc"].value == 0.5 and "no column" in repr(found)


def test_the_stability_bound_is_about_the_columns_that_compete():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(N, 40)), rng.normal(size=N)
    factors = np.r_[np.zeros(5), np.ones(32), np.full(3, np.inf)]
    options = {"cutoff": 0.75, "penalty": lpdjax.Lasso(factors), "n_pairs": 4, "n_lambdas": 20}
    found = lpdjax.stability_selection(X, None, y, pfer=1, **options)
    assert (found.q, found.pfer, found.bounds["none"]) == (5 + 4, 1, 1)
    assert found.with_cutoff(1).pfer == error_bound(4, 1, 32, 4, "none")
    # A constant covariate leaves its place to another column.
    X[:, 0] = 1
    found = lpdjax.stability_selection(X, None, y, q=9, **options)
    assert found.pfer == pytest.approx(5**2 / 16)
