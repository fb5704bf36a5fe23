"""`evaluate` against scikit-learn, scikit-survival and statsmodels, with weights and ties."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn import metrics
from sksurv import metrics as survival_metrics
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

import lpdjax
from lpdjax._measures import curves, jackknife
from lpdjax._measures.errors import row_deviances
from lpdjax._measures.survival import as_classes, kaplan_meier
from lpdjax.sklearn import LogisticLasso

pytestmark = pytest.mark.usefixtures("x64")
N = 90


def study(family, seed, n=N):
    """Whole-number columns, so that predictions tie; times tie too. The weights are counts."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-1, 2, (n, 3)).astype(float)
    eta = X[:, 0] - 0.7 * X[:, 1]
    death, leaving = np.ceil(4 * rng.exponential([np.exp(-eta), np.full(n, 2.0)]))
    y = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": np.where(eta + rng.logistic(size=n) > 0, "ill", "fit"),
        "multinomial": np.digitize(eta + rng.logistic(size=n), [-0.8, 0.8]),
        "poisson": rng.poisson(np.exp(0.6 * eta)),
        "cox": (np.minimum(death, leaving), death <= leaving),
    }[family]
    return X, y, rng.integers(1, 4, n)


def fitted(family, lam=0.03, **options):
    X, y, _ = study(family, 0)
    return lpdjax.fit_path(X, None, y, family=family, lambdas=[lam], **options)


def predicted(model, X, kind="response", **options):
    return np.asarray(model.predict(X, kind=kind, **options))[..., 0]


def values(result):
    return {name: own.value for name, own in result.measures.items()}


def calibration(y, link, weights, family, offset=0):
    slope = sm.GLM(
        y, sm.add_constant(link - offset), family, offset + 0 * link, var_weights=weights
    )
    intercept = sm.GLM(y, np.ones(len(y)), family, link, var_weights=weights)
    return {
        "calibration_slope": slope.fit().params[1],
        "calibration_intercept": intercept.fit().params[0],
    }


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_numbers_and_counts_with_an_offset(family):
    offset = np.linspace(-0.3, 0.3, N)
    model, (X, y, w) = fitted(family, offset=offset), study(family, 1)
    mean, link = (predicted(model, X, kind, offset=offset) for kind in ("response", "link"))
    right = {
        "r2": metrics.d2_tweedie_score(y, mean, sample_weight=w, power=int(family == "poisson")),
        "rmse": metrics.root_mean_squared_error(y, mean, sample_weight=w),
        "mae": metrics.mean_absolute_error(y, mean, sample_weight=w),
        **calibration(y, link, w, getattr(sm.families, family.title())(), offset),
    }
    if family == "poisson":
        right["deviance"] = metrics.mean_poisson_deviance(y, mean, sample_weight=w)
    found = lpdjax.evaluate(model, X, None, y, weights=w, offset=offset)
    assert values(found) == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_classes(family):
    model, (X, y, w) = fitted(family), study(family, 1)
    chance, weighted = predicted(model, X), {"sample_weight": w}
    truth = y == "ill" if family == "binomial" else y
    pairs = [(truth, chance)] if chance.ndim == 1 else [(y == k, chance[:, k]) for k in range(3)]
    right = {
        "auc": metrics.roc_auc_score(truth, chance, multi_class="ovr", **weighted),
        "accuracy": metrics.accuracy_score(y, predicted(model, X, "class"), **weighted),
        "brier": sum(metrics.brier_score_loss(*pair, **weighted) for pair in pairs),
        "deviance": 2 * metrics.log_loss(truth, chance, **weighted),
    }
    link = predicted(model, X, "link")
    if family == "binomial":
        right |= calibration(truth.astype(float), link, w, sm.families.Binomial())
    else:  # a multinomial is a Poisson model with a level for each row
        design = np.c_[link.ravel(), np.tile(np.eye(3)[:, 1:], (N, 1)), np.repeat(np.eye(N), 3, 0)]
        counts = sm.GLM(
            np.eye(3)[y].ravel(), design, sm.families.Poisson(), var_weights=w.repeat(3)
        )
        right["calibration_slope"] = counts.fit().params[0]
    assert values(lpdjax.evaluate(model, X, None, y, weights=w)) == pytest.approx(right, rel=1e-6)


def test_survival():
    model, (X, (time, event), w) = fitted("cox", method="mean"), study("cox", 1)
    result = lpdjax.evaluate(model, X, None, (time, event), weights=w, times=[5, 2])
    X, time, event = (np.repeat(own, w, axis=0) for own in (X, time, event))
    link, curve = predicted(model, X, "link"), np.asarray(model.predict_survival(X, [2, 5]))[..., 0]
    # A censoring follows the events of its time, which scikit-survival's weights must be told.
    records = Surv.from_arrays(event, time + 1e-3 * ~event)
    found = values(result)
    assert found["concordance"] == pytest.approx(
        survival_metrics.concordance_index_censored(event, time, link)[0]
    )
    briers = survival_metrics.brier_score(records, records, curve, [2, 5])[1]
    assert [found["brier@2"], found["brier@5"]] == pytest.approx(briers)
    areas = survival_metrics.cumulative_dynamic_auc(records, records, link, [2, 5])[0]
    assert [found["auc@2"], found["auc@5"]] == pytest.approx(areas)

    held, (times, alive) = result.predictions, kaplan_meier_estimator(event, time)
    np.testing.assert_allclose(kaplan_meier(held.y, held.event, held.weights)[1][1:], alive)
    by_five = as_classes(held, 1, 5)
    assert np.average(by_five.y, weights=by_five.weights) == pytest.approx(1 - alive[times == 5][0])


def test_survival_within_strata():
    X, (time, event), _ = study("cox", 1)
    centre = np.arange(N) % 2
    y = time * (1 + 9 * centre), event, centre
    X[:, 0] += 2 * centre
    model = lpdjax.fit_path(X, None, y, family="cox", lambdas=[0.05])
    link, found = predicted(model, X, "link"), values(lpdjax.evaluate(model, X, None, y))
    counts = sum(
        np.array(survival_metrics.concordance_index_censored(event[own], time[own], link[own])[1:4])
        for own in (centre == 0, centre == 1)
    )
    assert found["concordance"] == pytest.approx(counts @ [1, 0, 0.5] / counts.sum())
    slope = sm.PHReg(y[0], link[:, None], event, strata=centre, ties="efron").fit().params[0]
    assert found["calibration_slope"] == pytest.approx(slope, rel=1e-5)

    with pytest.raises(ValueError, match="fitted with strata"):
        lpdjax.evaluate(model, X, None, y[:2])
    with pytest.warns(lpdjax.DataWarning, match="stratum in which the model was not fitted"):
        elsewhere = lpdjax.evaluate(model, X, None, (*y[:2], centre + 1))
    assert values(elsewhere)["concordance"] == found["concordance"] and not elsewhere.times


@pytest.mark.parametrize("family", ["binomial", "multinomial", "poisson"])
def test_the_deviance_is_the_one_that_cross_validation_uses(family):
    held = lpdjax.evaluate(
        fitted(family), *study(family, 1)[:1], None, study(family, 1)[1]
    ).predictions
    whole = held.family._deviance(held.link[None], held._outcome)[0]
    assert row_deviances(held.family, held.link, held.y).sum() == pytest.approx(whole)


def standard_error(replicates):
    return np.sqrt((len(replicates) - 2) * np.var(replicates[1:]))


def test_the_standard_errors_are_delongs_and_the_sandwich():
    X, y, _ = study("binomial", 1, 300)
    held = lpdjax.evaluate(fitted("binomial"), X, None, y).predictions
    link, case = held.link[:, 0], held.y == 1
    found = jackknife.replicates(held, np.arange(len(link)), ())
    wins = np.sign(link[case, None] - link[None, ~case]) / 2
    delong = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    assert standard_error(found["auc"]) == pytest.approx(np.sqrt(delong), rel=0.01)
    robust = sm.Logit(case, sm.add_constant(link)).fit(cov_type="HC0", disp=False).bse[1]
    assert standard_error(found["calibration_slope"]) == pytest.approx(robust, rel=0.01)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "multinomial", "cox"])
def test_a_replicate_is_the_measure_without_its_row(family):
    model, (X, y, w) = fitted(family), study(family, 2)
    options = {"times": [3]} if family == "cox" else {}
    whole = lpdjax.evaluate(model, X, None, y, weights=w, **options)
    found = jackknife.replicates(
        whole.predictions, np.arange(len(whole.predictions.row)), whole.times
    )
    row = whole.predictions.row[0]
    rest = lpdjax.evaluate(model, X, None, y, weights=w * (np.arange(N) != row), **options)
    for name, value in values(rest).items():
        # Calibration takes one Newton step towards it.
        slack = 0.3 * abs(value - found[name][0]) if "calibration" in name else 1e-9
        assert found[name][1] == pytest.approx(value, abs=slack), name


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_copies_of_a_row_in_one_group_add_no_certainty(family):
    model, (X, y, _) = fitted(family), study(family, 1)
    once = lpdjax.evaluate(model, X, None, y).to_frame()
    X, y, groups = X.repeat(4, axis=0), y.repeat(4), np.arange(N).repeat(4)
    pd.testing.assert_frame_equal(
        lpdjax.evaluate(model, X, None, y, groups=groups).to_frame(), once
    )
    apart = lpdjax.evaluate(model, X, None, y).to_frame()
    assert ((apart.upper - apart.lower) < 0.6 * (once.upper - once.lower)).all()


def test_gains_are_paired_and_more_is_better():
    good, poor, (X, y, _) = fitted("gaussian"), fitted("gaussian", 0.45), study("gaussian", 1, 200)
    frame = lpdjax.evaluate(good, X, None, y, baseline=poor).to_frame()
    theirs = lpdjax.evaluate(poor, X, None, y).to_frame()
    assert list(frame) == ["value", "lower", "upper", "gain", "gain_lower", "gain_upper"]
    assert frame.gain["r2"] == pytest.approx(frame.value["r2"] - theirs.value["r2"])
    assert frame.gain["rmse"] == pytest.approx(theirs.value["rmse"] - frame.value["rmse"])
    assert (frame.gain_lower[["r2", "rmse", "mae", "calibration_slope"]] > 0).all()
    same = lpdjax.evaluate(good, X, None, y, baseline=good)
    assert not np.any(list(same.gains.values())) and "gain +0.000" in repr(same)


def test_many_rows_are_left_out_in_sets():
    model, (X, y, _) = fitted("gaussian"), study("gaussian", 3, 20_000)
    errors, mae = (
        np.abs(y - predicted(model, X)),
        lpdjax.evaluate(model, X, None, y).measures["mae"],
    )
    assert mae.upper - mae.lower == pytest.approx(2 * 1.96 * errors.std() / 20_000**0.5, rel=0.3)


def test_a_perfect_order_keeps_an_interval_and_has_no_slope():
    model, (X, _, _) = fitted("binomial"), study("binomial", 1, 30)
    y = np.where(predicted(model, X) > 0.5, "ill", "fit")
    with pytest.warns(lpdjax.DataWarning, match="no calibration slope"):
        found = lpdjax.evaluate(model, X, None, y).measures
    assert found["auc"].value == 1 and 0.6 < found["auc"].lower < 0.9
    assert "calibration_slope" not in found


def test_frames_saved_models_and_estimators(tmp_path):
    X, y, w = study("binomial", 1)
    frame = pd.DataFrame(X, index=np.arange(N)[::-1], columns=list("abc"))
    labels = pd.Series(y, frame.index)
    cv = lpdjax.cv_path(frame, None, labels, family="binomial", n_lambdas=8)
    lpdjax.save(cv, tmp_path / "m.lpd")
    right = values(lpdjax.evaluate(cv, X[1:], None, y[1:], weights=w[1:], rule="1se"))
    labels.iloc[0], weights = None, pd.Series(w, frame.index).sort_index()
    wider = frame[list("cab")].assign(site="x")
    for model, rule in (lpdjax.load(tmp_path / "m.lpd"), "1se"), (cv.path, int(cv.index_1se)):
        found = lpdjax.evaluate(model, wider, None, labels, weights=weights, rule=rule)
        assert values(found) == pytest.approx(right) and found.n_rows == N - 1
    estimator = LogisticLasso(0.05).fit(X, y)
    assert values(lpdjax.evaluate(estimator, X, None, y))["accuracy"] == estimator.score(X, y)


def test_rows_that_can_show_nothing_are_refused():
    (X, y, _), model = study("binomial", 1), fitted("binomial")
    time, first = study("cox", 1)[1][0], np.arange(N) == 0
    cases = [
        ("only one class", model, np.full(N, "ill"), {}),
        ("too few of a class", model, np.where(first, "ill", "fit"), {}),
        (
            "class 'Ill', but the model knows only 'fit', 'ill'",
            model,
            np.where(first, "Ill", y),
            {},
        ),
        ("too few rows", model, y, {"weights": np.arange(N) < 5}),
        ("too few groups", model, y, {"groups": np.arange(N) % 3}),
        ("times needs the Cox", model, y, {"times": [1]}),
        ("level must be between", model, y, {"level": 95}),
        ("exactly when the fit had one", model, y, {"offset": np.ones(N)}),
        ("two models of one response", model, y, {"baseline": fitted("gaussian")}),
        ("constant", fitted("gaussian"), np.ones(N), {}),
        ("infinite", fitted("gaussian"), np.where(first, np.inf, time), {}),
        ("no events", fitted("cox"), (time, 0 * first), {}),
        ("too few events", fitted("cox"), (time, first), {}),
        ("follow-up ends at", fitted("cox"), (time, ~first), {"times": [1e3]}),
        ("has not chosen one", lpdjax.fit_path(X, None, time, n_lambdas=3), time, {}),
        ("one response", lpdjax.fit_path(X, None, X, lambdas=[1]), time, {}),
    ]
    for message, own, response, options in cases:
        with pytest.raises(ValueError, match=message):
            lpdjax.evaluate(own, X, None, response, **options)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda X: lpdjax.evaluate(model, X, None, y))(X)


def test_curves():
    X, y, w = study("binomial", 1)
    chance, case = predicted(fitted("binomial"), X), y == "ill"
    right = metrics.roc_curve(case, chance, sample_weight=w, drop_intermediate=False)[:2]
    np.testing.assert_allclose(curves.roc_curve(chance, case, w, np.zeros(N, int)), right)

    thresholds = np.array([0.1, chance[0], 0.99])
    right = [w @ ((chance >= t) * np.where(case, 1, -t / (1 - t))) / w.sum() for t in thresholds]
    np.testing.assert_allclose(curves.net_benefit(chance, case, w, thresholds), right)

    x = np.random.default_rng(0).random(400)
    grid, found = curves.smoothed(x, x**2, np.ones(400))
    right = sm.nonparametric.lowess(x**2, x, frac=0.75, it=0, xvals=grid)
    np.testing.assert_allclose(found, right, atol=1e-3)
