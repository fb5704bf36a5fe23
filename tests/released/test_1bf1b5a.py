"""Each name of release 1bf1b5a, called as it was then. The figures are that release's."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import diagnostics, plot, simulate
from lpdjax.sklearn import LPDLasso, LPDLassoCV, StabilitySelector
from tests.samples import SIGNALS, N, P, gappy

X, y = gappy()
MASK = ~np.isnan(X)
MODEL = {
    "method": "lpd",
    "penalty": "lasso",
    "standardize": True,
    "fit_intercept": True,
    "probabilities": None,
    "tol": 1e-4,
}
GRID = {"lambdas": None, "n_lambdas": 100, "lambda_min_ratio": None, "max_iter": 20_000}
ROWS = {"missing_y": "drop", "weights": None, "chunk_size": None, "mesh": None, "progress": False}
SHRINKAGE = "alpha mu ridge min_eigenvalue eigenvector lift converged"
SOLUTION = "coef converged status kkt_violation n_iter"
CHOICE = "score se converged index_min index_1se coef intercept"


def has(result, kind, attributes):
    return isinstance(result, kind) and all(hasattr(result, name) for name in attributes.split())


def test_paths(tmp_path):
    path = lpdjax.fit_path(X, MASK, y, max_features=None, **MODEL, **GRID, **ROWS)
    assert has(
        path, lpdjax.Path, f"{SOLUTION} lambdas intercept n_rows missing names response_names"
    )
    assert has(path.shrinkage, lpdjax.Shrinkage, SHRINKAGE)
    assert path.predict(X, MASK).shape == (N, 100) and path.coef.dtype == np.float32
    cv = lpdjax.cv_path(X, MASK, y, 5, 1, "corrected", max_features=None, **MODEL, **GRID, **ROWS)
    assert has(cv, lpdjax.CVPath, f"{CHOICE} lambdas fold_scores lambda_1se path gamma scoring")
    assert (
        "".join(map(str, cv.folds.tolist()))
        == "144000012002112334443333140311421242100442021133223241203034"
    )
    assert_allclose([cv.lambda_min, cv.intercept], [0.3121607, -0.13444], atol=1e-3)
    assert_allclose(np.asarray(cv.coef)[SIGNALS], [1.55841, -0.45905, 0.29901], atol=1e-3)
    assert cv.method == "lpd" and cv.candidate_scores["lpd"] == cv.score.min()
    auto = lpdjax.cv_path(X, MASK, y, method="auto", n_lambdas=10)
    assert {"lpd", "floored", "calibrated", auto.method} <= set(auto.candidate_scores)
    assert lpdjax.fit_path(X, MASK, y, method=auto.method).converged.all()
    lpdjax.save(cv, tmp_path / "model.lpd")
    assert lpdjax.load(tmp_path / "model.lpd").predict(X, MASK, rule="1se").shape == (N,)
    ncl = lpdjax.cv_ncl(X, MASK, y, 3, 1, radii=[1, 2], n_radii=2, tol=1e-3, **ROWS)
    assert has(ncl, lpdjax.NCLPath, f"{CHOICE} radii path_coef path_intercept status")
    assert ncl.predict(X, MASK, rule="min").shape == (N,)
    sums = lpdjax.Sums.of(X, MASK, y, weights=None, missing_y="drop", mesh=None)
    sums = sums.merge(sums.update(X, MASK, y, weights=None, mesh=None))
    assert (sums.n_rows, sums.pair_counts.shape, sums.names, sums.missing_y) == (
        3 * N,
        (P, P),
        None,
        "drop",
    )
    again = sums.fit(warm_start=path, max_features=None, progress=False, **MODEL, **GRID)
    assert_allclose(again.coef, path.coef, atol=1e-3)
    assert plot.path(path, Figure().subplots(), top=3, scale=np.ones(P), response=None).lines
    assert plot.cv(cv, Figure().subplots(), response=None).lines
    assert plot.gaps(X, MASK, Figure().subplots(), max_columns=5).images


def test_selection():
    options = {"cutoff": 0.9, "lam": 0.3, "bootstrap": "pairs", "threshold": None}
    boot = lpdjax.bolasso(X, MASK, y, 2, 8, max_features=None, **options, **MODEL, **GRID, **ROWS)
    assert (8 * boot.frequency).tolist() == [7, 8, 1, 4, 7, 1, 1, 8, 2, 3, 0, 1]
    assert has(
        boot,
        lpdjax.Bolasso,
        "selected cutoff lam lambdas path_frequency coefs status n_failed names columns",
    )
    stable = lpdjax.stability_selection(
        X, MASK, y, 2, 3, 0.8, None, n_pairs=4, assumption="unimodal", **MODEL, **GRID, **ROWS
    )
    assert has(
        stable,
        lpdjax.Stability,
        "frequency selected status n_failed q pfer assumption names columns",
    )
    assert {"none", "unimodal"} <= set(stable.bounds) and stable.with_cutoff(0.9).cutoff == 0.9
    assert plot.frequencies(stable, Figure().subplots(), top=3).patches


@pytest.mark.parametrize(
    "option",
    [
        *({"method": name} for name in ("floored", "mean", "calibrated", "coco", "hm")),
        {"method": lpdjax.LPD("frobenius", 0.01, None, 1.0, 0.5)},
        {"method": lpdjax.Mean()},
        {"method": lpdjax.Calibrated()},
        {"method": lpdjax.CoCo(1e-3, 0.1, 2000)},
        {"method": lpdjax.HM(1e-3, 1e-3, 2000)},
        {"penalty": lpdjax.Lasso(np.ones(P), -1, 2)},
        {"penalty": lpdjax.ElasticNet(0.5, factors=1, lower=-1, upper=2)},
        {"penalty": lpdjax.SCAD(3.7, factors=1, lower=-1, upper=2)},
        {"penalty": lpdjax.MCP(3.0, factors=1, lower=-1, upper=2)},
        {"penalty": lpdjax.RelaxedLasso(0.5, factors=1, lower=-1, upper=2)},
        {"penalty": lpdjax.GroupLasso(np.arange(P) // 2, np.ones(P // 2))},
    ],
    ids=repr,
)
def test_methods_and_penalties(option):
    assert lpdjax.fit_path(X, MASK, y, lambdas=[0.3], **option).coef[0, 1] > 0


def test_kernels_and_diagnostics():
    moments = lpdjax.ipw_moments(
        X,
        MASK,
        y,
        weights=None,
        probabilities=None,
        standardize=True,
        fit_intercept=True,
        missing_y="drop",
        centering="observed",
    )
    shrunk = lpdjax.lpd_shrink(np.asarray(moments.gram), "spectral", None, None, 1.0)
    gram, rho = np.asarray(shrunk.matrix), np.asarray(moments.rho)
    solution = lpdjax.lasso_path(
        gram, rho, [0.3121607], "lasso", 1e-4, max_iter=999, max_features=None
    )
    assert has(moments, lpdjax.Moments, "center") and has(shrunk, lpdjax.Shrunk, SHRINKAGE)
    assert has(solution, lpdjax.Solution, SOLUTION)
    beta = np.asarray(solution.coef)[0]
    assert beta[1] / moments.scale[1] == pytest.approx(1.55841, abs=1e-3)
    assert (
        diagnostics.irrepresentability(gram, SIGNALS)
        > 0
        < diagnostics.restricted_eigenvalue(gram, SIGNALS)
    )
    assert diagnostics.gradient_bound(gram, rho, beta) > 0
    assert diagnostics.error_bound(gram, rho, beta, 1.0, covariance=gram, mu=1.0) > 0
    names = ["CONVERGED", "MAX_ITER", "DIVERGED", "MAX_FEATURES", "INVALID_INPUT", "REPAIR_FAILED"]
    assert [lpdjax.Status[name] for name in names] == list(range(6)) and lpdjax.Status(1).message
    assert issubclass(lpdjax.HeavyShrinkWarning, lpdjax.DataWarning)
    assert issubclass(lpdjax.ConvergenceWarning, UserWarning)


def test_simulation():
    sample = simulate.draw(
        0, n=30, p=20, sparsity=0.1, theta=0.9, mechanism="MAR", correlation=0.5, noise=3.0
    )
    assert has(sample, simulate.Sample, "X mask y complete_y beta")
    found = simulate.metrics(
        sample.beta, sample.beta[None], sample.beta, correlation=0.5, max_fpr=0.2
    )
    assert has(found, simulate.Metrics, "pe mse pauc tp fp") and found.f1 == 1


def test_estimators():
    model, ones = MODEL | {"missing_y": "drop"}, np.ones(N)
    lasso = LPDLasso(0.3121607, max_iter=999, **model)
    assert lasso.fit(X, y, ones).coef_[1] == pytest.approx(1.55841, abs=1e-3)
    assert has(lasso, LPDLasso, "intercept_ n_iter_ result_") and lasso.score(X, y, ones) > 0
    assert LPDLasso(0.3).partial_fit(X, y, ones).sums_.n_rows == N
    search = LPDLassoCV(
        alphas=100,
        alpha_min_ratio=None,
        cv=5,
        rule="min",
        scoring="corrected",
        random_state=1,
        max_iter=999,
        **model,
    ).fit(X, y, ones)
    assert_allclose(search.predict(X), lasso.predict(X), atol=1e-3)
    assert has(
        search, LPDLassoCV, "alpha_ method_ coef_ intercept_ n_iter_ alphas_ mse_path_ result_"
    )
    selector = StabilitySelector(
        q=3, cutoff=0.6, pfer=None, n_pairs=4, assumption="none", random_state=0, **model
    ).fit(X, y, ones)
    assert selector.transform(X).shape[1] == np.sum(selector.frequency_ >= 0.6)
