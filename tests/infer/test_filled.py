"""Intervals from filled rows."""

import json
import warnings
import zipfile

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from sksurv.linear_model import CoxPHSurvivalAnalysis

import lpdjax
from benchmarks.accuracy.interval_designs import autoregressive, chain
from benchmarks.accuracy.ratio_designs import hidden_by_columns
from lpdjax import plot
from lpdjax._infer.filled.refill import Refill
from lpdjax._infer.flags import Flag

FAMILIES = ["gaussian", "binomial", "poisson", "cox", "multinomial"]
OTHERS = FAMILIES[1:]


def response(family, eta, rng):
    n = len(eta)
    if family == "cox":
        death, end = rng.exponential(size=n) / np.exp(eta), rng.exponential(2, n)
        return np.minimum(death, end), death <= end
    if family == "multinomial":
        return np.argmax(np.c_[0 * eta, eta, -eta] + rng.gumbel(size=(n, 3)), axis=1)
    if family == "binomial":
        return eta + rng.logistic(size=n) > 0
    return rng.poisson(np.exp(eta)) if family == "poisson" else eta + rng.normal(size=n)


def problem(family, n=240, p=30, missing=0.2, seed=0):
    rng = np.random.default_rng(seed)
    X = chain(rng, n, p, 0.5)
    y = response(family, 0.9 * X[:, 1] - 0.6 * X[:, 3], rng)
    return np.where(rng.random(X.shape) < missing, np.nan, X), y


def infer(X, y, family, **options):
    return lpdjax.infer(X, None, y, family=family, **{"method": "calibrated"} | options)


def rows_of(y, index):
    return tuple(part[index] for part in y) if isinstance(y, tuple) else y[index]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_tall_complete_data_agrees_with_a_glm(family):
    rng = np.random.default_rng(0)
    X, offset = chain(rng, 3000, 6, 0.6), rng.normal(0, 0.5, 3000)
    y, weights = response(family, 0.6 * X[:, 1] + offset, rng), rng.uniform(0.3, 2, 3000)
    found = infer(X, y, family, offset=offset, weights=weights)
    law = getattr(sm.families, family.capitalize())()
    oracle = sm.GLM(1.0 * y, sm.add_constant(X), law, offset=offset, var_weights=weights)
    oracle = oracle.fit(cov_type="HC0")
    # Firth's correction moves a log odds by about p / n of itself.
    np.testing.assert_allclose(found.coef, oracle.params[1:], rtol=0.005, atol=2e-4)
    np.testing.assert_allclose(found.se, oracle.bse[1:], rtol=0.04)


def test_two_classes_get_firths_estimate():
    x, y = np.repeat([0, 0, 1, 1], [40, 9, 7, 21]), np.repeat([0, 1, 0, 1], [40, 9, 7, 21])
    found = infer(x[:, None], y, "binomial")  # in a 2 by 2 table it adds a half to each cell
    assert found.ratio[0] == pytest.approx(40.5 * 21.5 / (9.5 * 7.5), rel=1e-3)
    assert found.units == ("per level",)


def test_several_classes_agree_with_a_multinomial_fit():
    X, y = problem("multinomial", 3000, 5, 0)
    found = infer(X, np.array(["a", "b", "c"])[y], "multinomial")
    oracle = sm.MNLogit(y, sm.add_constant(X)).fit(disp=False)
    np.testing.assert_allclose(found.coef, oracle.params[1:].T, rtol=0.01, atol=5e-4)
    np.testing.assert_allclose(found.se, oracle.bse[1:].T, rtol=0.04)
    shifted = infer(X, y, "multinomial", offset=X[:, :1] * [1, 1.5, 0])
    np.testing.assert_allclose((found.coef - shifted.coef)[:, 0], [0.5, -1], atol=1e-3)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_survival_agrees_with_a_cox_fit_with_ties_strata_and_an_offset(ties):
    X, (time, event) = problem("cox", 900, 5, 0)
    time, strata, offset = np.ceil(4 * time), np.arange(900) % 3, np.sin(np.arange(900)) / 3
    found = infer(X, (time, event, strata), lpdjax.Cox(ties), offset=offset)
    oracle = sm.PHReg(time, X, event, strata=strata, ties=ties, offset=offset).fit()
    np.testing.assert_allclose(found.coef, oracle.params, atol=2e-4)
    assert np.all(np.asarray(found.se) > 0.999 * oracle.bse)  # the model's error is the floor
    np.testing.assert_allclose(found.se, oracle.bse, rtol=0.1)


def test_survival_allows_for_the_columns_that_it_fitted():
    X, (time, event) = problem("cox", 200, 10, 0)
    found, oracle = infer(X, (time, event), "cox"), sm.PHReg(time, X, event).fit()
    ratios = np.asarray(found.se) / oracle.bse  # least where the sandwich is below its floor
    assert ratios.min() == pytest.approx(np.sqrt(event.sum() / (event.sum() - 10)), rel=2e-3)


def test_survival_has_the_sandwich_of_its_score_residuals():
    X, (time, event) = problem("cox", 1000, 4, 0)
    found = infer(X, (time, event), "cox", groups=np.arange(1000))
    coef = CoxPHSurvivalAnalysis().fit(X, np.rec.fromarrays([event, time])).coef_
    risks = (time[None] >= time[event, None]) * np.exp(X @ coef)
    shares = risks / risks.sum(axis=1, keepdims=True)
    deviations = X[None] - (shares @ X)[:, None]
    information = np.einsum("ei,eia,eib->ab", shares, deviations, deviations)
    residuals = -np.einsum("ei,eia->ia", shares, deviations)
    residuals[event] += X[event] - shares @ X
    expected = np.linalg.norm(residuals @ np.linalg.inv(information), axis=0)
    np.testing.assert_allclose(found.se, expected, rtol=0.015)  # less the leverage, of p / events


def test_matched_pairs_agree_with_conditional_logistic_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2, 3)) + 3 * rng.normal(size=(300, 1, 3))
    differences = X[:, 0] - X[:, 1]
    first = differences[:, 0] + rng.logistic(size=300) > 0
    y = np.ones(600), np.c_[first, ~first].ravel(), np.arange(600) // 2
    found, oracle = infer(X.reshape(600, 3), y, "cox"), sm.Logit(first, differences).fit(disp=False)
    np.testing.assert_allclose([found.coef, found.se], [oracle.params, oracle.bse], atol=2e-3)


def test_the_second_fill_is_the_conditional_mean_of_the_normal_law():
    rng = np.random.default_rng(0)
    x, covariance = chain(rng, 4000, 4, 0.8), 0.8 ** np.abs(np.arange(4)[:, None] - np.arange(4))
    gaps = rng.random(x.shape) < 0.3
    gaps[:, 3], gaps[:, 1] = False, x[:, 3] > 0.3
    linked, b = covariance == 0.8, np.array([1, -2, 0, 0])
    law = Refill(np.where(gaps, 0, x).T, gaps.T, np.ones(4000), linked)
    variance = law.variance(np.outer(b[:2], b[:2]))
    for i in range(30):
        m, o = gaps[i], ~gaps[i]
        slopes = np.linalg.solve(covariance[o][:, o], covariance[o][:, m]).T
        expected = x[i].copy()
        expected[m] = slopes @ x[i, o]
        np.testing.assert_allclose(law.values[:, i], expected, atol=0.12)
        left = covariance[m][:, m] - slopes @ covariance[o][:, m]
        assert variance[i] == pytest.approx(b[m] @ left @ b[m], rel=0.1)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_intervals_cover_a_signal_and_its_neighbours_under_a_limit(family):
    scores = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X, beta = chain(rng, 400, 9, 0.7), np.array([0, 0.8, 0, 0, -0.8, 0, 0, 0.5, 0])
        y = response(family, X @ beta, rng)
        found = infer(np.where(rng.uniform(-1, 0, 9) < X, X, np.nan), y, family)
        truth = np.stack([beta, -beta]) if family == "multinomial" else beta
        scores.append(np.atleast_2d((found.lower <= truth) & (truth <= found.upper)))
        assert not found.flag.any()
    covered = np.concatenate(scores)
    # Two and a half standard errors below 0.95, for 120 and 240 intervals.
    assert covered[:, beta != 0].mean() >= 0.90 and 0.915 <= covered[:, beta == 0].mean() <= 0.985


@pytest.mark.parametrize("p", [400, 1000], ids=["all are regressed", "the likeliest are"])
def test_a_signal_that_is_mostly_missing_keeps_its_credit_in_a_wide_table(p):
    signals, scores = np.array([11, 151, p - 9]), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = chain(rng, 300, p, 0.7)
        y = response("binomial", X[:, signals].sum(axis=1), rng)
        X[hidden_by_columns(rng, X, "MAR")] = np.nan
        found = infer(X, y, "binomial", columns=np.r_[signals - 1, signals + 1])
        scores.append(found.coef / found.se)
    # The neighbours have no effect. With the ridge's fills alone, their mean score is 0.6.
    assert abs(np.mean(scores)) < 0.4


@pytest.mark.parametrize("gaps", ["random", "MAR"])
@pytest.mark.parametrize("family", FAMILIES)
def test_units_signs_order_and_unused_rows_change_nothing(family, gaps):
    X, y = problem(family, missing=0.2 * (gaps == "random"))
    if gaps == "MAR":
        X[hidden_by_columns(np.random.default_rng(1), X, gaps)] = np.nan
    plain, units = infer(X[10:], rows_of(y, np.s_[10:]), family), np.resize([1e-5, -1, -300], 30)
    X[:10], order = np.inf, np.random.default_rng(0).permutation(240)
    found = infer(((X + 5) * units)[order], rows_of(y, order), family, weights=1e6 * (order >= 10))
    assert found.n_rows == 230
    np.testing.assert_allclose(np.asarray(found.coef) * units, plain.coef, atol=2e-3)
    np.testing.assert_allclose(np.asarray(found.se) * abs(units), plain.se, rtol=5e-3)


@pytest.mark.parametrize(("family", "unit"), [("gaussian", 1e9), ("poisson", 1e-3)])
def test_the_unit_of_a_number_or_a_rate_changes_no_p_value(family, unit):
    X, y = problem(family)
    found, plain = infer(X, unit * y, family), infer(X, y, family)
    np.testing.assert_allclose(found.p_value, plain.p_value, atol=2e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_some_columns_get_what_they_get_among_all(family):
    X, y = problem(family, 150, 200)
    options = {"groups": np.arange(150) // 2, "always": [7], "method": "censored"}
    everything, some = (infer(X, y, family, columns=at, **options) for at in (None, [199, 1, 7]))
    for name in ("coef", "se", "df"):
        np.testing.assert_allclose(
            getattr(some, name), np.asarray(getattr(everything, name))[..., [199, 1, 7]], 1e-4
        )


@pytest.mark.parametrize("method", ["lpd", "calibrated"])
def test_every_estimate_adjusts_for_the_columns_of_always(method):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 200))).add_prefix("x")
    covariates = [f"x{j}" for j in range(100, 106)]
    y = 30 * X.x0 + rng.normal(size=150)
    options = {"method": method, "always": covariates, "columns": ["x0", "x100"]}
    found = lpdjax.infer(X, None, y, **options)
    # What is adjusted for may have any effect, however small, and no other estimate moves.
    moved = lpdjax.infer(X, None, y + X[covariates] @ np.full(6, 0.1), **options)
    np.testing.assert_allclose(moved.coef - found.coef, [0, 0.1], atol=2e-4)
    assert found.always == tuple(covariates) and "adjusted for x100, x101" in repr(found)


def test_a_numeric_call_goes_on_with_a_fill_unless_it_names_the_moments():
    sample = autoregressive(0, 400, 60, 0.6, 0.2, "limit")
    with pytest.warns(lpdjax.DataWarning, match='detection limit.*go on with method="censored"'):
        found = lpdjax.infer(sample.X, None, sample.y)
    assert found.method == "censored"
    assert found.to_frame().equals(
        infer(sample.X, sample.y, "gaussian", method="censored").to_frame()
    )
    with pytest.warns(lpdjax.DataWarning, match="far too hopeful"):
        assert lpdjax.infer(sample.X, None, sample.y, method="lpd").method == "lpd"


@pytest.mark.parametrize("family", FAMILIES)
def test_copies_and_rare_columns_are_flagged(family):
    X, y = problem(family, 400, 40, 0)
    X[:, 10], X[:, 20] = -2 * X[:, 1], X[:, 21] + X[:, 22]
    X[np.random.default_rng(1).random(X.shape) < 0.15] = np.nan
    X[:, 30], X[6:, 31], X[:, 32] = 7, np.nan, np.nan
    with pytest.warns(lpdjax.DataWarning, match="infinite"):
        found = infer(X, y, family)
    expected = np.zeros(40, int)
    expected[[1, 10, 20, 21, 22]], expected[[30, 31, 32]] = Flag.COLLINEAR, Flag.UNSEEN
    np.testing.assert_array_equal(np.atleast_2d(found.flag)[0], expected)
    table = found.to_frame()
    assert np.isfinite(table.coef).all() and (table.p_value[table.note != ""] == 1).all()
    assert np.all(table.p_value.loc[[3]] < 0.05)


def test_a_column_seen_in_one_class_is_named_as_a_marker():
    X, sick = problem("binomial")
    X[~sick, 5], X[np.flatnonzero(sick)[3:], 6] = np.nan, np.nan
    with pytest.warns(lpdjax.DataWarning, match=r"5 \(only in case\).*best marker"):
        found = infer(X, np.where(sick, "case", "control"), "binomial", method="censored")
    assert found.flag[5] == Flag.ONE_CLASS and found.flag[6] == Flag.FEW_EVENTS
    assert (found.ratio_lower[5], found.ratio_upper[5]) == (0, np.inf) and found.p_value[1] < 0.01


@pytest.mark.parametrize("always", [None, [8, 9]], ids=["alone", "as the reference"])
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_level_with_no_events_has_no_estimate(family, always):
    X, y = problem(family)
    events = y[1] if family == "cox" else y > 0
    level = np.isin(np.arange(240), np.flatnonzero(~events)[:25])
    odd = np.arange(240) % 2 == 1
    X[:, 8], X[:, 9] = (level, odd) if always is None else (~level & odd, ~level & ~odd)
    with pytest.warns(lpdjax.DataWarning, match="separated"):
        found = infer(X, y, family, always=always)
    assert np.flatnonzero(found.flag).tolist() == (always or [8]) and found.p_value[1] < 0.01


def test_classes_that_two_columns_separate_give_no_interval():
    X, _ = problem("binomial", missing=0)
    found = infer(X, X[:, 1] > X[:, 7], "binomial")
    assert (found.flag == Flag.SEPARATED).all() and (found.status == 0).all()


def test_one_class_set_apart_leaves_the_others_their_intervals():
    X, _ = problem("binomial", 600, 5, 0)
    y = np.where(X[:, 0] > 0.5, 2, response("binomial", X[:, 3], np.random.default_rng(1)))
    found = infer(X, y, "multinomial")
    np.testing.assert_array_equal(found.flag, [[0] * 5, [Flag.SEPARATED] * 5])


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_too_few_events_are_said(family):
    X, _ = problem("gaussian", missing=0)

    def run(count, **options):
        events = np.arange(240) < count
        y = (np.cos(np.arange(240)) + 1, events) if family == "cox" else events
        with pytest.warns(lpdjax.DataWarning, match="too few events"):
            return infer(X, y, family, **options)

    assert (run(7).flag == Flag.FEW_EVENTS).all() and not run(15).flag.any()
    assert (run(25, always=range(15)).flag == Flag.FEW_EVENTS).all()


def test_a_sound_study_is_not_warned_of_and_a_failed_lasso_is():
    X, y = problem("binomial")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        infer(X, y, "binomial")
    with pytest.warns(lpdjax.ConvergenceWarning, match="max_iter"):
        assert "did not converge" in repr(infer(X, y, "binomial", max_iter=1, tol=1e-12))


@pytest.mark.parametrize("family", FAMILIES)
def test_one_column_is_judged_on_its_own_rows(family):
    X, y = problem(family, 120, 40)
    found, seen = infer(X[:, 1:2], y, family), ~np.isnan(X[:, 1])
    alone = infer(X[seen, 1:2], rows_of(y, seen), family)
    assert np.all(np.abs(found.coef - alone.coef) < 0.2 * np.asarray(alone.se))


def test_rows_that_are_seen_for_their_outcome_are_reweighted():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 30))
    y = X[:, 0] + rng.normal(size=3000)
    hidden = rng.random(X.shape) < np.where(y > 0.95, 0.85, 0.05)[:, None]
    found, seen = infer(np.where(hidden, np.nan, X), y, "gaussian", columns=[0]), ~hidden[:, 0]
    assert found.lower[0] < 1 < found.upper[0]
    assert np.polyfit(X[seen, 0], y[seen], 1)[0] < found.lower[0]


def test_fills_that_reach_beyond_what_was_seen_are_warned_of():
    X, y = problem("gaussian", 400, 10, 0)
    X[X[:, 0] < 0, 1] = np.nan
    with pytest.warns(lpdjax.DataWarning, match="gaps of 1 are not random.*skewed"):
        infer(np.exp(X), y, "gaussian")
    X, y = problem("gaussian", 200, 210, 0)
    X[X[:, 0] < 0.2, 1] = np.nan
    with pytest.warns(lpdjax.DataWarning, match="gaps of 1 are not random.*unnoticed"):
        infer(X, y, "gaussian", columns=[1])
    X, y = problem("gaussian", 300, 310, 0)
    X[X[:, 0] < 0.2, 1] = np.nan
    with warnings.catch_warnings():  # it is seen in over 100 rows
        warnings.simplefilter("error")
        infer(X, y, "gaussian", columns=[1])


def test_an_exact_fit_gives_the_exact_coefficients():
    X, _ = problem("gaussian", 60, 40, 0)
    found = infer(X, 2 * X[:, 3], "gaussian")
    np.testing.assert_allclose(found.coef, 2 * (np.arange(40) == 3), atol=1e-5)
    assert np.flatnonzero(found.q_value < 0.5).tolist() == [3]


@pytest.mark.parametrize("transform", [jax.jit, lambda f: lambda X: jax.vmap(f)(X[None])])
def test_tracing_is_refused_by_name(transform):
    X, y = problem("binomial")
    with pytest.raises(TypeError, match="Under jit and vmap"):
        transform(lambda X: infer(X, y, "binomial"))(X)


def test_ratios_have_their_units(tmp_path):
    X, y = problem("binomial", p=4)
    frame = pd.DataFrame(2 ** (X + 20), columns=list("abcd"))
    frame.to_csv(tmp_path / "table.csv", index=False)
    frame = lpdjax.read_table(tmp_path / "table.csv", log=True)
    frame["male"], frame["age"] = np.arange(240) % 2, 40.0 + np.arange(240) % 37
    found = infer(frame, y, "binomial", columns=["b", "male", "age"])
    table = found.to_frame()
    assert table.unit.tolist() == ["per doubling", "per level", "per unit"]
    ends = table[["coef", "lower", "upper"]].to_numpy()
    np.testing.assert_allclose(table[["ratio", "ratio_lower", "ratio_upper"]], np.exp(ends), 1e-6)
    names = [t.get_text() for t in plot.intervals(found, Figure().subplots()).get_yticklabels()]
    assert names[0] == "b (per doubling)"


@pytest.mark.parametrize("family", OTHERS)
def test_ratios_print_plot_and_are_saved(family, tmp_path):
    X, y = problem(family, p=6)
    found = infer(pd.DataFrame(X).add_prefix("$x"), y, family, always="$x0")
    table, lines = found.to_frame(), repr(found).splitlines()
    assert found.ratio_name in lines[1] and "ratio  " in lines[2] and "ratio" in found._repr_html_()
    assert len(table) == len(lines) - 3 == (12 if family == "multinomial" else 6)
    if family == "multinomial":
        assert table[table["class"] == 2].coef.tolist() == found.coef[1].tolist()

    ax = plot.intervals(found, Figure().subplots())
    ax.figure.draw_without_rendering()
    best = table.iloc[int(np.argmin(table.p_value))]
    np.testing.assert_allclose(
        ax.lines[1].get_xdata(), [best.ratio_lower, best.ratio, best.ratio_upper]
    )
    assert ax.get_xscale() == "log" and f"{found.ratio_name} per unit" in ax.get_xlabel()

    lpdjax.save(found, tmp_path / "found.lpd")
    loaded = lpdjax.load(tmp_path / "found.lpd")
    assert loaded.to_frame().equals(table) and repr(loaded) == repr(found)
    assert loaded.family == found.family
    with (
        zipfile.ZipFile(tmp_path / "found.lpd") as good,
        zipfile.ZipFile(tmp_path / "bad.lpd", "w") as bad,
    ):
        header = json.loads(good.read("header.json")) | {"units": ["per unit"]}
        for name in good.namelist():
            bad.writestr(name, json.dumps(header) if name == "header.json" else good.read(name))
    with pytest.raises(ValueError, match=r"damaged.*units"):
        lpdjax.load(tmp_path / "bad.lpd")
