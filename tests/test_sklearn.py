import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import lpdjax
from lpdjax.sklearn import LPDLasso, LPDLassoCV, StabilitySelector
from tests import samples

NAMES = [f"x{j}" for j in range(samples.P)]


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """These tables are so small that optimising their programs is most of the time."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()


# The checks use a dozen shapes, and "auto" would compile three methods for each.
@estimator_checks.parametrize_with_checks(
    [LPDLasso(), LPDLassoCV(method="lpd", cv=3), StabilitySelector(n_pairs=5)]
)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # without which one check skips itself
    check(estimator)


def test_on_complete_data_it_is_scikit_learns_lasso():
    X, y = samples.complete()
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    ours = LPDLasso(0.1, standardize=False, tol=1e-10).fit(X, y, weights)
    theirs = Lasso(0.1, tol=1e-14, max_iter=10**6).fit(X, y, weights)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-7)
    assert ours.intercept_ == pytest.approx(theirs.intercept_)


def test_a_large_table_is_fitted_in_the_precision_of_fit_path():
    X, y = samples.wide()
    model, path = LPDLasso(0.3).fit(X, y), lpdjax.fit_path(X, None, y, lambdas=[0.3])
    assert model.coef_.dtype == np.float32
    np.testing.assert_array_equal(model.coef_, path.coef[0])
    assert not jax.enable_x64.value


def test_masked_arrays_and_nulls_are_gaps():
    X, y = samples.gappy()
    expected = LPDLasso(0.1).fit(X, y).coef_
    for table in (
        np.ma.array(np.nan_to_num(X, nan=99), mask=np.isnan(X)),
        pd.DataFrame(X, columns=NAMES).astype("Float64"),
        pl.DataFrame(X, NAMES).fill_nan(None),
    ):
        np.testing.assert_allclose(LPDLasso(0.1).fit(table, y).coef_, expected, atol=1e-12)


def test_a_pickle_predicts_rows_with_gaps_as_before():
    X, y = samples.gappy()
    X += 1e9
    model = LPDLasso(0.1).fit(X, y)
    model.result_.predict(X)  # outside the estimator, and so perhaps in float32
    before = model.predict(X)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), before)
    np.testing.assert_allclose(before, LPDLasso(0.1).fit(X - 1e9, y).predict(X - 1e9), atol=1e-4)


def test_names_reach_warnings_and_are_checked():
    X, y = samples.gappy()
    frame = pd.DataFrame(X, columns=NAMES).assign(x9=1.0)
    with pytest.warns(lpdjax.DataWarning, match="x9"):
        model = LPDLasso(0.1).fit(frame, y)
    assert list(model.feature_names_in_) == NAMES
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[NAMES[::-1]])
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        model.fit(frame, pd.Series(y)[::-1])
    with pytest.raises(NotFittedError):
        model.predict(frame)


@pytest.mark.parametrize("sizes", [(20, 45), (1, 2, 3, 59)])
def test_partial_fit_equals_one_fit(sizes):
    X, y = samples.gappy()
    y[[0, 30]] = np.nan
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    whole, online = LPDLasso(0.1, tol=1e-10).fit(X, y, weights), LPDLasso(0.1, tol=1e-10)
    for rows in np.split(np.arange(len(y)), sizes):
        online = pickle.loads(pickle.dumps(online.partial_fit(X[rows], y[rows], weights[rows])))
    np.testing.assert_allclose(online.coef_, whole.coef_, atol=1e-8)
    assert online.intercept_ == pytest.approx(whole.intercept_)
    assert online.sums_.n_rows == len(y) - 2


def test_partial_fit_starts_warm_and_survives_a_bad_chunk():
    X, y = samples.gappy()
    model = LPDLasso(0.1).partial_fit(X, y)
    cold = model.n_iter_
    with pytest.raises(ValueError, match="infinite"):
        model.partial_fit(np.full_like(X, np.inf), y)
    assert model.partial_fit(X, y).n_iter_ < cold
    assert model.sums_.n_rows == 2 * len(y)


def test_fit_forgets_the_sums_and_partial_fit_says_so():
    X, y = samples.gappy()
    model = LPDLasso(0.1).partial_fit(X, y).fit(X, y)
    with pytest.warns(UserWarning, match="starts anew"):
        assert model.partial_fit(X, y).sums_.n_rows == len(y)


def test_cv_is_cv_path_with_auto(x64):
    X, y = samples.gappy()
    model = LPDLassoCV(rule="1se", random_state=3).fit(X, y)
    cv = lpdjax.cv_path(X, None, y, key=3, method="auto")
    assert (model.method_, model.alpha_) == (cv.method, float(cv.lambda_1se))
    np.testing.assert_array_equal(model.coef_, cv.path.coef[cv.index_1se])
    np.testing.assert_array_equal(model.predict(X), cv.predict(X, rule="1se"))
    assert model.mse_path_.shape == (100, 5)


def test_cv_takes_a_splitter_that_partitions_the_rows():
    X, y = samples.gappy()
    model = LPDLassoCV(cv=KFold(5), method="lpd").fit(X, y)
    np.testing.assert_array_equal(model.result_.folds, np.repeat(range(5), 12))
    with pytest.raises(ValueError, match="hold out each row once"):
        LPDLassoCV(cv=TimeSeriesSplit()).fit(X, y)


def test_grid_search_over_a_pipeline_with_gaps_in_x_and_y():
    X, y = samples.gappy(n=2 * samples.N)
    y[::10] = np.nan
    pipeline = make_pipeline(StandardScaler(), LPDLasso())
    search = GridSearchCV(pipeline, {"lpdlasso__alpha": [100, 0.1]}, cv=2, refit=False).fit(X, y)
    assert search.best_params_ == {"lpdlasso__alpha": 0.1}
    assert search.best_score_ > 0.3


def test_the_selector_keeps_the_signals_with_their_names_and_gaps():
    X, y = samples.gappy(missing=0.05)
    frame = pd.DataFrame(X, columns=NAMES)
    selector = StabilitySelector(q=4, cutoff=0.8).set_output(transform="pandas")
    kept = selector.fit_transform(frame, y)
    assert {"x1", "x7"} <= set(kept) <= {NAMES[j] for j in samples.SIGNALS}
    pd.testing.assert_frame_equal(kept, frame[selector.result_.columns])


def test_the_selector_reads_weights_as_copies_in_any_order():
    X, y = samples.gappy()
    y, weights = y.round(), np.arange(len(y)) % 3 + 1
    copies = np.random.default_rng(0).permutation(np.repeat(range(len(y)), weights))
    weighted = StabilitySelector(q=4).fit(X, y, weights).frequency_
    np.testing.assert_array_equal(
        StabilitySelector(q=4).fit(X[copies], y[copies]).frequency_, weighted
    )
    X[17, 3] = np.inf
    with pytest.raises(ValueError, match="row 17, column 3"):
        StabilitySelector().fit(X, y)
