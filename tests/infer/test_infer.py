import io
import warnings
import zipfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import linalg, stats
from sklearn.linear_model import lars_path_gram

import lpdjax
from benchmarks.accuracy import intervals as study
from benchmarks.accuracy.interval_designs import autoregressive
from lpdjax import plot
from lpdjax._infer import nodewise
from lpdjax._infer.sample import influence, sample_of
from lpdjax._infer.significance import significance
from lpdjax._moments.rows import Rows
from lpdjax._solve.path import Stopping
from tests.samples import complete, gappy

FIGURES = ("coef", "se", "lower", "upper", "p_value", "q_value")


def assert_same(found, expected, rtol=1e-4):
    for name in FIGURES:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol, rtol, name)


def prepared(X, y, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    return sample_of(Rows(X, y[:, None], weights), None)


@pytest.mark.parametrize("weighted", [False, True])
def test_tall_complete_data_gives_least_squares_with_robust_errors(weighted):
    X, y = complete(600, 12)
    rng = np.random.default_rng(1)
    y = y + X[:, 1] * rng.normal(size=600)
    weights = rng.uniform(0.2, 3, 600) if weighted else np.ones(600)
    found = lpdjax.infer(X, None, y, weights=weights)
    oracle = sm.WLS(y, sm.add_constant(X), weights).fit(cov_type="HC2")
    np.testing.assert_allclose(found.coef, oracle.params[1:], atol=1e-5)
    np.testing.assert_allclose(found.se, oracle.bse[1:], rtol=1e-4)


def bell_and_mccaffrey(design, residuals, groups):
    """CR2 errors and their degrees of freedom, from the n by n matrices of the definition."""
    solved = np.linalg.pinv(design)
    rest, spread = np.eye(len(design)) - design @ solved, []
    for own in (groups == g for g in np.unique(groups)):
        adjustment = np.linalg.inv(linalg.sqrtm(rest[np.ix_(own, own)]).real)
        spread.append(solved[:, own] @ adjustment @ rest[own])
    spread = np.stack(spread, axis=1)
    values = np.linalg.eigvalsh(spread @ spread.mT)
    return np.linalg.norm(spread @ residuals, axis=1), values.sum(1) ** 2 / (values**2).sum(1)


@pytest.mark.parametrize(
    "options", [{"method": "lpd"}, {"method": "calibrated"}, {"family": "poisson"}], ids=str
)
def test_groups_give_cr2_errors_with_bell_and_mccaffreys_degrees_of_freedom(options):
    rng, sizes = np.random.default_rng(1), np.resize([1, 3, 4, 9, 30], 25)
    groups = rng.permutation(np.repeat(np.arange(25), sizes))
    X = np.c_[rng.normal(size=(25, 3))[groups], rng.normal(size=(len(groups), 2))]
    y = rng.poisson(np.exp(1 + 0.3 * X[:, 0] + 0.5 * rng.normal(size=25)[groups]))
    weights = rng.uniform(0.5, 2, len(y))
    labels = [f"patient {g}" for g in groups]
    found = lpdjax.infer(X, None, y, groups=labels, weights=weights, **options)
    family = sm.families.Poisson() if "family" in options else sm.families.Gaussian()
    fit = sm.GLM(y, sm.add_constant(X), family, var_weights=weights).fit()
    roots = np.sqrt(weights * family.variance(fit.mu))
    se, df = bell_and_mccaffrey(roots[:, None] * fit.model.exog, fit.resid_pearson, groups)
    np.testing.assert_allclose(found.coef, fit.params[1:], atol=1e-4)
    np.testing.assert_allclose([found.se, found.df], [se[1:], df[1:]], rtol=1e-3)


def test_a_rows_influence_is_the_derivative_in_its_weight():
    sample, grams = prepared(*gappy())
    support, coef = np.array([1, 4, 9]), np.array([0.7, -0.5, 0.2])
    z, seen = sample.z, sample.observed

    def slopes(w):
        gram = (z.T * w) @ z / ((seen.T * w) @ seen)
        return (w * sample.y) @ z / (w @ seen) - coef @ gram[support]

    nudges = 1e-7 * np.eye(len(z))
    expected = [(slopes(sample.weights + e) - slopes(sample.weights - e)) / 2e-7 for e in nudges]
    found = influence(sample, support, coef, grams.unbiased.rows(support))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("dense_up_to", [0, 1500])
def test_the_nodewise_lassos_match_lars(dense_up_to, monkeypatch):
    monkeypatch.setattr(nodewise, "_DENSE_PRODUCT", dense_up_to)
    _, grams = prepared(*gappy(80, 150, missing=0.1))
    columns, gram = np.array([0, 77, 149], np.int32), grams.definite.dense()
    found, products, solved = nodewise.directions(
        grams.definite, columns, np.float64(0.2), Stopping(1e-7)
    )
    assert solved.all()
    np.testing.assert_allclose(products, found @ grams.unbiased.dense(), atol=1e-10)
    for j, direction in zip(columns, found, strict=True):
        rest = np.arange(150) != j
        path = lars_path_gram(
            gram[j, rest], gram[rest][:, rest], n_samples=1, alpha_min=0.2, method="lasso"
        )[2]
        np.testing.assert_allclose(-direction[rest], path[:, -1], atol=1e-5)


def test_p_values_follow_students_t_and_q_values_benjamini_and_hochberg():
    t, df = np.tile(np.linspace(-5, 4, 12), 3), np.repeat([5.0, 30, 1000], 12)
    lower, upper, p_value, q_value = significance(t, np.ones(36), df, np.float64(0.9))
    np.testing.assert_allclose(p_value, 2 * stats.t.sf(abs(t), df), rtol=1e-7)
    np.testing.assert_allclose(upper - t, stats.t.ppf(0.95, df), rtol=1e-7)
    np.testing.assert_allclose(q_value, stats.false_discovery_control(p_value))
    np.testing.assert_array_equal(p_value < 0.1, (lower > 0) | (upper < 0))


def test_the_intervals_cover_where_imputation_does_not():
    def design(seed):
        return autoregressive(seed, 400, 60, 0.6, 0.25)

    *coverage, fdr, power, width, infinite, warned = study.measure(
        design, study.as_it_is, range(100)
    )
    assert all(0.92 <= share <= 0.98 for share in coverage)
    assert fdr <= 0.12 and power > 0.9 and width < 0.53 and infinite == 0 and warned <= 0.02
    assert study.measure(design, study.mean_imputed, range(10))[0] < 0.8


def test_intervals_follow_the_units_and_signs():
    X, y = gappy()
    units = np.resize([1e-6, -1, 3e5, -7], 12)
    found, plain = lpdjax.infer(X * units + 5 * units, None, 1e15 * y), lpdjax.infer(X, None, y)
    back = units / 1e15
    np.testing.assert_allclose(np.asarray(found.coef) * back, plain.coef, atol=1e-4)
    lower = np.where(units > 0, found.lower, found.upper) * back
    np.testing.assert_allclose(lower, plain.lower, atol=1e-4)
    np.testing.assert_allclose(found.p_value, plain.p_value, atol=1e-4)


def test_unused_rows_are_not_read_and_only_the_weights_ratios_count():
    X, y = gappy()
    expected = lpdjax.infer(X[10:], None, y[10:])
    X[:5], y[5:10] = np.inf, np.nan
    found = lpdjax.infer(X, None, y, weights=1e9 * (np.arange(60) >= 5))
    assert_same(found, expected)
    assert found.n_rows == 50


def test_columns_are_chosen_by_name_position_or_flag():
    X, y = gappy(80, 300, missing=0.1)
    frame = pd.DataFrame(X).add_prefix("g")
    everything = lpdjax.infer(frame, None, y).to_frame()
    some = lpdjax.infer(frame, None, y, columns=["g299", "g4"]).to_frame()
    pd.testing.assert_frame_equal(some.iloc[:, :5], everything.iloc[[299, 4], :5], atol=1e-3)
    np.testing.assert_allclose(some.q_value, stats.false_discovery_control(some.p_value), 1e-5)
    X, frame = X[:, :12], frame.iloc[:, :12]
    assert lpdjax.infer(frame, None, y, columns="g4").names == ("g4",)
    assert lpdjax.infer(frame, None, y, columns=[-1, 2]).names == ("g11", "g2")
    assert lpdjax.infer(X, None, y, columns=np.arange(12) > 9).names == (10, 11)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "mean"}, ValueError, "cannot use Mean.*calibrated"),
        ({"method": "auto"}, ValueError, "Only cv_path"),
        ({"family": "poisson", "y": np.arange(60), "method": "lpd"}, ValueError, "cannot fit"),
        ({"always": ["age"]}, ValueError, "always has 'age'"),
        ({"level": 95}, ValueError, "level must be between 0 and 1"),
        ({"level": None}, TypeError, "level must be numeric"),
        ({"columns": [12]}, ValueError, "positions from 0 to 11"),
        ({"columns": ["age"]}, ValueError, "columns has 'age'"),
        ({"columns": [1, -11]}, ValueError, "repeats 1"),
        ({"columns": []}, ValueError, "empty"),
        ({"columns": [True, False]}, ValueError, "needs 12"),
        ({"groups": np.arange(60) % 3}, ValueError, "at least 4 groups"),
        ({"weights": np.arange(60) < 9}, ValueError, "at least 10 rows"),
        ({"y": np.ones((60, 2))}, ValueError, "one response"),
        ({"y": np.ones(60)}, ValueError, "y is constant"),
        ({"y": np.zeros(60), "family": "poisson"}, ValueError, "y is constant"),
    ],
)
def test_bad_input_is_named(options, error, message):
    X, y = gappy()
    with pytest.raises(error, match=message):
        lpdjax.infer(X, None, **{"y": y} | options)


@pytest.mark.parametrize(("n", "p", "missing"), [(400, 20, 0), (200, 60, 0), (200, 60, 0.2)])
def test_what_the_data_cannot_bound_is_infinite(n, p, missing):
    X, y = complete(n, p)
    X[:, 2], X[:, 10] = -3 * X[:, 1], X[:, 11] / X[:, 11].std() + X[:, 12] / X[:, 12].std()
    X[np.random.default_rng(1).random(X.shape) < missing] = np.nan
    X[:, 15], X[9:, 16], X[:, 17], X[:, 18] = 7, np.nan, np.nan, np.arange(n) == 3
    with pytest.warns(lpdjax.DataWarning, match="infinite.*15, 16, 17.*18.*1, 2, 10"):
        found = lpdjax.infer(X, None, y)
    expected = np.zeros(p, int)
    expected[[15, 16, 17]], expected[18], expected[[1, 2, 10, 11, 12]] = 1, 2, 3
    np.testing.assert_array_equal(found.flag, expected)
    table = found.to_frame()
    flagged = table[expected > 0]
    assert (flagged.lower == -np.inf).all() and (flagged.upper == np.inf).all()
    assert (flagged.p_value == 1).all() and (flagged.note != "").all()
    assert np.isfinite(table.coef).all() and (table.q_value[[4, 7]] < 0.05).all()


def test_a_full_set_of_indicators_is_collinear():
    X, y = complete(600, 12)
    found = lpdjax.infer(np.c_[X, np.eye(20)[np.arange(600) % 20]], None, y)
    np.testing.assert_array_equal(found.flag, [0] * 12 + [3] * 20)


def test_a_column_never_seen_beside_a_signal_cannot_be_adjusted_for_it():
    X, y = complete(400, 12)
    X[:200, 1], X[200:, 2] = np.nan, np.nan
    assert lpdjax.infer(X, None, y).flag[2] == 2


def test_an_exact_fit_gives_the_exact_coefficients():
    X, _ = complete(60, 40)
    found = lpdjax.infer(X, None, 2 * X[:, 3])
    np.testing.assert_allclose(found.coef, 2 * (np.arange(40) == 3), atol=1e-5)
    assert np.flatnonzero(found.q_value < 0.5).tolist() == [3]


def test_doubtful_regimes_are_warned_of_and_a_sound_one_is_not():
    def run(sample, X=None, **options):
        return lpdjax.infer(sample.X if X is None else X, None, sample.y, **options)

    sound = autoregressive(0, 400, 60, 0.6, 0.2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(sound)
    with pytest.warns(lpdjax.DataWarning, match="look like a detection limit"):
        run(autoregressive(0, 400, 60, 0.6, 0.2, "limit"))
    independent = autoregressive(0, 400, 60, 0, 0)
    independent.X[independent.X[:, 3] > 0.5, 3] = np.nan
    with pytest.warns(lpdjax.DataWarning, match="depend on the values of y, in 3"):
        run(independent)
    with pytest.warns(lpdjax.HeavyShrinkWarning, match="cover too seldom"):
        run(autoregressive(0, 200, 100, 0.5, 0.6))
    with pytest.warns(lpdjax.DataWarning, match="only 10 groups"):
        run(sound, groups=np.arange(400) % 10)
    with pytest.warns(lpdjax.ConvergenceWarning, match="max_iter"):
        assert "did not converge" in repr(run(sound, max_iter=1))


def test_jit_and_vmap_agree_with_numpy():
    X, y = (v.astype(np.float32) for v in gappy(missing=0.1))
    groups, ys = np.arange(60) // 2, np.stack([y, -y, np.where(y > 0, np.inf, y)])

    def one(X, y, groups, level):
        return lpdjax.infer(X, None, y, level, groups=groups)

    quickly = {"xla_backend_optimization_level": 0}
    found = jax.jit(jax.vmap(one, (None, 0, None, None)), compiler_options=quickly)(
        X, ys, groups, 0.9
    )
    for index in range(2):
        assert_same(
            jax.tree.map(lambda leaf, at=index: np.asarray(leaf)[at], found),
            one(X, ys[index], groups, 0.9),
            2e-3,
        )
    assert (np.asarray(found.status)[2] == lpdjax.Status.INVALID_INPUT).all()
    assert np.isnan(np.asarray(found.p_value)[2]).all()
    assert "3 fits" in repr(found)


def test_it_prints_plots_and_is_saved(tmp_path):
    X, y = gappy()
    X[:, 0] = 1
    names = [f"<b>${j}$" for j in range(12)]
    found = lpdjax.infer(pd.DataFrame(X, columns=names), None, y, 0.9)
    lines = repr(found).splitlines()
    assert lines[1].split() == list(FIGURES) and lines[2].endswith("constant or rarely seen")
    assert float(lines[3].split()[1]) == pytest.approx(float(found.coef[1]), rel=0.01)
    assert "<b>" not in found._repr_html_()

    ax = plot.intervals(found, Figure().subplots(), scale=np.full(12, 2))
    best = int(np.argmin(found.p_value))
    assert ax.get_yticklabels()[0].get_text() == names[best] and "90% interval" in ax.get_xlabel()
    ends = [2 * np.asarray(end)[best] for end in (found.lower, found.coef, found.upper)]
    np.testing.assert_allclose(ax.lines[1].get_xdata(), ends)
    assert ax.lines[-1].get_linestyle() == ":"

    file = tmp_path / "intervals.lpd"
    lpdjax.save(found, file)
    loaded = lpdjax.load(file)
    pd.testing.assert_frame_equal(loaded.to_frame(), found.to_frame(), check_exact=True)
    assert repr(loaded) == repr(found)
    for member, wrong in [("se", np.ones(3)), ("flag", np.full(12, 9))]:
        np.save(buffer := io.BytesIO(), wrong)
        with zipfile.ZipFile(file) as good, zipfile.ZipFile(tmp_path / "bad.lpd", "w") as bad:
            for name in good.namelist():
                bad.writestr(name, buffer.getvalue() if f"/{member}." in name else good.read(name))
        with pytest.raises(ValueError, match=f"damaged.*intervals/{member}"):
            lpdjax.load(tmp_path / "bad.lpd")


def test_a_file_of_version_2_opens_unchanged():
    found = lpdjax.load(Path(__file__).with_name("version2.lpd"))
    table = found.to_frame()
    assert list(table) == [*FIGURES, "note"] and table.index.tolist() == [0, 2]
    assert table.upper.tolist() == [2.1486849784851074, np.inf] and table.p_value[0] < 3e-13
    assert table.note[2] == "constant or rarely seen"
    assert (found.method, found.family.name, found.ratio) == ("lpd", "gaussian", None)


def test_a_p_value_too_small_for_float32_keeps_its_digits(tmp_path):
    X, y = complete(1000, 12)
    found = lpdjax.infer(X.astype(np.float32), None, y + 3 * np.cos(np.arange(1000)))
    coef, se, df = (np.asarray(each, float) for each in (found.coef, found.se, found.df))
    np.testing.assert_allclose(found.p_value, 2 * stats.t.sf(abs(coef / se), df), rtol=1e-3)
    lpdjax.save(found, tmp_path / "found.lpd")
    assert 0 < lpdjax.load(tmp_path / "found.lpd").p_value[1] == found.p_value[1] < 1e-45
