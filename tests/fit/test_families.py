"""Classes, counts and survival through the public calls, against independent answers."""

import tracemalloc

import jax
import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn import linear_model, metrics

import lpdjax
from lpdjax import Status
from tests import family_reference as reference
from tests.family_reference import FAMILIES, response, rows_of, table


def coef_of(result):
    return np.asarray(result.coef, float)


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_classes_match_scikit_learn(family, fit_intercept):
    (X, y), options = table(family), {"fit_intercept": fit_intercept, "tol": 1e-9}
    X = X - X.mean(axis=0) + 0.3
    penalty = lpdjax.ElasticNet(0.5)
    path = lpdjax.fit_path(
        X, None, y, family=family, penalty=penalty, lambdas=[0.03], standardize=False, **options
    )
    peer = linear_model.LogisticRegression(
        C=1 / (len(X) * 0.03), l1_ratio=0.5, solver="saga", max_iter=10_000, **options
    ).fit(X, y)
    np.testing.assert_allclose(coef_of(path).ravel(), peer.coef_.ravel(), atol=1e-5)
    np.testing.assert_allclose(np.ravel(path.intercept), peer.intercept_, atol=1e-5)
    link = np.asarray(path.predict(X, kind="link"))[..., 0]
    np.testing.assert_allclose(link, peer.decision_function(X), atol=1e-4)
    expected = peer.predict_proba(X)[:, 1 if family == "binomial" else slice(None)]
    np.testing.assert_allclose(np.asarray(path.predict(X))[..., 0], expected, atol=1e-5)
    np.testing.assert_array_equal(np.asarray(path.predict(X, kind="class"))[:, 0], peer.predict(X))


def test_counts_match_scikit_learn():
    X, y = table("poisson")
    exposure = np.random.default_rng(0).uniform(1, 5, len(X))
    path = lpdjax.fit_path(
        X, None, y, family="poisson", offset=np.log(exposure), penalty=lpdjax.ElasticNet(0.0),
        lambdas=[0.1], standardize=False, tol=1e-9,
    )  # fmt: skip
    # A rate, weighted by its exposure, has the likelihood of a count with an offset.
    peer = linear_model.PoissonRegressor(
        alpha=0.1 / exposure.mean(), solver="newton-cholesky", tol=1e-12
    ).fit(X, y / exposure, exposure)
    np.testing.assert_allclose(coef_of(path)[0], peer.coef_, atol=1e-6)
    ours = np.asarray(path.predict(X, offset=np.log(exposure)))[:, 0]
    np.testing.assert_allclose(ours, exposure * peer.predict(X), rtol=1e-5)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_survival_with_many_ties_matches_scikit_survival(ties):
    peers = pytest.importorskip("sksurv.linear_model")
    X, (time, event) = table("cox")
    time, order = np.floor(4 * time), np.random.default_rng(0).permutation(len(X))
    peer = peers.CoxPHSurvivalAnalysis(0, ties=ties, tol=1e-14)
    peer.fit(X, np.rec.fromarrays([event, time]))
    y = time[order], event[order]
    path = lpdjax.fit_path(X[order], None, y, family=lpdjax.Cox(ties), lambdas=[0.0], tol=1e-8)
    np.testing.assert_allclose(coef_of(path)[0], peer.coef_, atol=1e-6)
    np.testing.assert_allclose(path.predict(X, kind="link").ravel(), peer.predict(X), atol=1e-5)
    if ties == "breslow":  # the peer's baseline is always Breslow's
        curves = np.asarray(path.predict_survival(X[:5], peer.unique_times_))[:, :, 0]
        np.testing.assert_allclose(curves, peer.predict_survival_function(X[:5], True), atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "p"), [(120, 6), (50, 260)])
def test_a_default_path_with_every_option_meets_its_conditions(family, n, p):
    (X, y), rng = table(family, n, p), np.random.default_rng(2)
    weights, factors = rng.integers(0, 4, n) * 0.7, np.r_[rng.uniform(0.5, 2, p - 1), 0]
    offset = 0.5 * rng.normal(size=(n, 3) if family == "multinomial" else n)
    y = (*y, rng.integers(0, 2, n)) if family == "cox" else y
    path = lpdjax.fit_path(
        X, None, y, family=family, weights=weights, offset=offset, n_lambdas=24,
        penalty=lpdjax.Lasso(factors),
    )  # fmt: skip
    assert np.all(path.converged)
    coef, lambdas = coef_of(path).reshape(24, -1, p), np.asarray(path.lambdas, float)
    scale = np.sqrt(np.diag(np.cov(X.T, aweights=weights, ddof=0)))
    for at in (0, 1, 12, 23):
        slopes = reference.path_gradient(path, at, X, y, weights, offset) / scale
        assert (
            reference.lasso_violation(coef[at], slopes, lambdas[at] * factors) < 2e-4 * lambdas[0]
        )
        if at == 0:
            assert np.max(abs(slopes[:, :-1]) / factors[:-1]) == pytest.approx(lambdas[0], 1e-3)
    assert not coef[0, :, :-1].any() and coef[0, :, -1].any()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_relaxed_lasso_is_the_unpenalised_fit_on_its_support(family):
    X, y = table(family)
    penalty = lpdjax.RelaxedLasso(0.0)
    path = lpdjax.fit_path(X, None, y, family=family, penalty=penalty, lambdas=[0.1], tol=1e-7)
    support = coef_of(path).reshape(-1, 6) != 0
    assert 0 < support.sum() < support.size
    assert abs(reference.path_gradient(path, 0, X, y)[support]).max() < 1e-5


def _loss(family, link, y):
    if family == "cox":
        order = np.argsort(-y[0])
        return np.mean(y[1][order] * (np.logaddexp.accumulate(link[order]) - link[order]))
    if family == "multinomial":
        return np.mean(logsumexp(link, axis=1) - link[np.arange(len(y)), y])
    return np.mean((np.exp(link) if family == "poisson" else np.logaddexp(0, link)) - y * link)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_cubic_in_calendar_year_fits_as_well_as_one_in_a_centred_year(family):
    year = np.random.default_rng(0).uniform(1950, 2020, 200)
    centred = (year - 1985) / 35
    y, losses = response(family, centred**3 - 0.6 * centred), []
    for t in (year, centred):
        X = np.c_[t, t**2, t**3]
        path = lpdjax.fit_path(X, None, y, family=family, lambdas=[1e-12])
        assert np.all(path.converged)
        losses.append(_loss(family, np.asarray(path.predict(X, kind="link"), float)[..., 0], y))
    assert losses[0] == pytest.approx(losses[1], abs=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("case", ["a huge column", "a tiny lambda", "spectra"])
def test_hard_problems_meet_their_conditions_at_their_own_lambda(family, case):
    rng = np.random.default_rng(0)
    X, lam = (
        rng.normal(size=(30, 60)),
        {"a huge column": 0.1, "a tiny lambda": 1e-5}.get(case, 1e-3),
    )
    y = response(family, X[:, 0] + X[:, 1])
    if case == "a huge column":
        X[:, 0] *= 1e5
    elif case == "spectra":
        bands = np.exp(-(((np.linspace(0, 1, 60) - rng.random((5, 1))) / 0.2) ** 2))
        X = X[:, :5] @ bands + 3 * X[:, 5:6] + 1e-3 * rng.normal(size=X.shape)
    with jax.enable_x64(True):  # so that the coefficients come back unrounded
        path = lpdjax.fit_path(X, None, y, family=family, lambdas=[lam], standardize=False)
    assert np.all(path.converged)
    coef, slopes = coef_of(path).reshape(-1, 60), reference.path_gradient(path, 0, X, y)
    units = np.where(X.std(axis=0) > 100, 1e5, 1)  # a slope's error grows with its column
    assert reference.lasso_violation(coef, slopes / units, lam / units) < 0.02 * lam
    assert np.count_nonzero(coef) <= 30 * len(coef)


@pytest.mark.parametrize(
    ("family", "scoring"),
    [("binomial", "auc"), ("multinomial", "class"), ("poisson", "deviance"), ("cox", "C")],
)
def test_a_folds_score_is_that_of_a_fit_without_it(family, scoring):
    (X, y), rng = table(family, missing=0.1), np.random.default_rng(0)
    offset = 0.3 * rng.normal(size=(len(X), 3) if family == "multinomial" else len(X))
    options = {"family": family, "method": "mean", "lambdas": [0.1, 0.02], "tol": 1e-6}
    cv = lpdjax.cv_path(X, None, y, 3, scoring=scoring, offset=offset, **options)
    held = np.asarray(cv.folds) == 1
    kinds = {"cox": y[1], "poisson": 0 * held}.get(family, y)
    for kind in np.unique(kinds):
        assert np.ptp(np.bincount(np.asarray(cv.folds)[kinds == kind])) <= 1
    path = lpdjax.fit_path(X[~held], None, rows_of(y, ~held), offset=offset[~held], **options)
    kind = "class" if scoring == "class" else "response"
    predicted = np.asarray(path.predict(X[held], kind=kind, offset=offset[held]))[:, 1]
    ones = np.ones(held.sum())
    expected = {
        "auc": metrics.roc_auc_score,
        "class": metrics.zero_one_loss,
        "deviance": metrics.mean_poisson_deviance,
        "C": lambda y, risk: reference.concordance(risk, y[0], ones, y[1], ones),
    }[scoring](rows_of(y, held), predicted)
    assert np.asarray(cv.fold_scores)[1, 1] == pytest.approx(expected, rel=1e-4)
    best = np.argmax if scoring in ("auc", "C") else np.argmin
    assert cv.index_min == best(np.asarray(cv.score))


@pytest.mark.parametrize("family", FAMILIES)
def test_selection_finds_the_signals_through_gaps(family):
    X, y = table(family, n=200, p=10, missing=0.15)
    options = {
        "family": family,
        "n_lambdas": 8,
        "lambda_min_ratio": 0.1,
        "groups": np.arange(200) // 2,
    }
    stable = lpdjax.stability_selection(X, None, y, q=2, cutoff=0.7, n_pairs=4, **options)
    boot = lpdjax.bolasso(X, None, y, n_boot=6, lam=0.03, **options)
    assert np.flatnonzero(stable.selected).tolist() == [0, 1]
    assert np.asarray(boot.selected)[:2].all() and stable.n_failed == boot.n_failed == 0


def test_auto_finds_a_detection_limit():
    X, y = table("binomial", n=300)
    X[:, :2] = np.where(X[:, :2] < np.quantile(X[:, :2], 0.45, axis=0), np.nan, X[:, :2])
    cv = lpdjax.cv_path(X, None, y, family="binomial", method="auto", n_lambdas=16)
    assert set(cv.candidate_scores) == {"calibrated", "censored", "censored2"}
    assert cv.method.startswith("censored")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_saved_model_predicts_the_same(family, tmp_path):
    (X, y), strata = table(family, missing=0.1), np.array(["u", "v"] * 60)
    if family != "poisson":
        y = (*y, strata) if family == "cox" else np.array(["ill", "well", "é"])[y]
    offset = np.full((120, 3) if family == "multinomial" else 120, 0.1)
    cv = lpdjax.cv_path(X, None, y, 2, family=family, offset=offset, lambdas=[0.1, 0.05])
    lpdjax.save(cv, tmp_path / "model.lpd")
    loaded = lpdjax.load(tmp_path / "model.lpd")
    assert repr(loaded) == repr(cv) and family in repr(cv)
    for kind in ("response", "link", "class")[: 2 if cv.classes is None else 3]:
        both = (model.predict(X, kind=kind, offset=offset) for model in (loaded, cv))
        np.testing.assert_array_equal(*both)
    if family == "cox":
        both = (m.predict_survival(X, [0.5, 2], offset=offset, strata=strata) for m in (loaded, cv))
        np.testing.assert_array_equal(*both)


@pytest.mark.parametrize(
    "penalty", [lpdjax.Lasso(), lpdjax.ElasticNet(0.01)], ids=["lasso", "ridge"]
)
def test_a_wide_fit_forms_no_p_by_p_matrix(penalty):
    X, y = table("binomial", n=30, p=3000, missing=0.05)
    tracemalloc.start()
    lpdjax.fit_path(X, None, y, family="binomial", penalty=penalty, n_lambdas=8).predict(X[:2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 4 * 3000**2


@pytest.mark.parametrize("family", ["multinomial", "cox"])
def test_xla_agrees_with_numpy(family):
    X, y = table(family)
    options = {"family": family, "method": "mean", "lambdas": [0.2, 0.05], "tol": 1e-5}
    xla, host = (lpdjax.fit_path(X, None, y, compile=flag, **options) for flag in (True, False))
    np.testing.assert_allclose(coef_of(xla), coef_of(host), atol=2e-4)


def test_a_traced_batch_matches_eager_fits_and_flags_bad_labels():
    X, y = table("binomial")
    labels = np.stack([y, 1 - y, 2 * y]).astype(np.float32)

    def fit(y):
        return lpdjax.fit_path(X, None, y, family="binomial", method="mean", lambdas=[0.05])

    batch = jax.jit(jax.vmap(fit))(labels)
    assert np.ravel(batch.status).tolist() == [0, 0, Status.INVALID_INPUT]
    np.testing.assert_allclose(
        coef_of(batch)[:2], np.multiply.outer([1, -1], coef_of(fit(y))), atol=1e-3
    )


@pytest.mark.parametrize("family", [lpdjax.Poisson(), lpdjax.Cox()], ids=lambda f: f.name)
def test_a_traced_fit_lowers_for_cuda_at_full_precision(family):
    X, y = table(family.name)

    def predict(X, y):
        return lpdjax.fit_path(X, None, y, family=family, method="mean", n_lambdas=4).predict(X)

    text = jax.jit(predict).trace(X, y).lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
