import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.metrics import d2_tweedie_score, r2_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

import lpdjax
from lpdjax.sklearn import (
    ConditionalImputer,
    CoxLasso,
    CoxLassoCV,
    LogisticLasso,
    LogisticLassoCV,
    LPDLasso,
    LPDLassoCV,
    PoissonLasso,
    PoissonLassoCV,
    StabilitySelector,
)
from tests import samples

NAMES = [f"x{j}" for j in range(samples.P)]


def small(estimator):
    return estimator(cv=3, alphas=8, alpha_min_ratio=0.01)


@estimator_checks.parametrize_with_checks(
    [
        *(LPDLasso(), LogisticLasso(), PoissonLasso(), StabilitySelector(n_pairs=2)),
        *(ConditionalImputer(), ConditionalImputer(shift=1.0)),
        *map(small, (LPDLassoCV, LogisticLassoCV, PoissonLassoCV)),
    ]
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
        pd.DataFrame(X).astype("Float64").to_numpy(object),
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


def test_cv_takes_any_splitter():
    X, y = samples.gappy()
    model = LPDLassoCV(cv=KFold(5), method="lpd").fit(X, y)
    np.testing.assert_array_equal(model.result_.folds, np.repeat(range(5), 12))
    groups, options = np.arange(len(y)) // 4, {"alphas": [0.3, 0.1], "method": "mean"}
    for splitter in (
        GroupKFold(3),
        TimeSeriesSplit(2),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    ):
        own = groups if isinstance(splitter, GroupKFold) else None
        search = GridSearchCV(
            LPDLasso(method="mean"),
            {"alpha": [0.3, 0.1]},
            cv=splitter,
            scoring="neg_mean_squared_error",
        )
        results = search.fit(X, y, groups=own).cv_results_
        expected = [-results[f"split{k}_test_score"] for k in range(search.n_splits_)]
        found = LPDLassoCV(cv=splitter, **options).fit(X, y, groups=own).mse_path_
        np.testing.assert_allclose(found.T, expected, rtol=1e-4)


def test_groups_are_routed_and_keep_rows_together():
    X, y = samples.gappy()
    groups = np.arange(len(y)) // 6
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), small(LPDLassoCV)).fit(X, y, groups=groups)
    assert np.ptp(pipeline[-1].result_.folds.reshape(-1, 6), axis=1).max() == 0


def test_one_weight_for_all_and_weights_by_index():
    X, y = samples.gappy()
    frame, weights = pd.DataFrame(X), pd.Series(np.arange(len(y)) % 3)
    fit = LPDLasso(0.1).fit
    np.testing.assert_allclose(fit(X, y, 2.5).coef_, fit(X, y).coef_, atol=1e-9)
    np.testing.assert_array_equal(
        fit(frame, y, weights[::-1]).coef_, fit(X, y, weights.to_numpy()).coef_
    )


def test_nested_parameters_replace_the_penalty_and_the_method():
    given = lpdjax.ElasticNet(factors={"x0": 0})
    model = clone(LPDLasso(penalty=given)).set_params(penalty__l1_ratio=0.9, method__min_prob=0.5)
    assert (given.l1_ratio, model.get_params()["penalty__l1_ratio"]) == (0.5, 0.9)
    assert model.method == lpdjax.LPD(min_prob=0.5)
    X, y = samples.gappy()
    assert np.flatnonzero(
        model.set_params(alpha=100).fit(pd.DataFrame(X[:, ::-1], columns=NAMES[::-1]), y).coef_
    ) == [11]
    with pytest.raises(ValueError, match="l1_ratio must be"):
        model.set_params(penalty__l1_ratio=2)
    with pytest.raises(ValueError, match="Invalid parameter 'gamma'"):
        model.set_params(penalty__gamma=2)


@pytest.mark.parametrize("category", [ConvergenceWarning, lpdjax.ConvergenceWarning])
def test_either_librarys_filter_matches_the_warning(category):
    with pytest.warns(category):
        LPDLasso(1e-3, max_iter=1).fit(*samples.gappy())


def test_the_classifier_is_logistic_regression_and_skips_missing_labels():
    X, y = samples.complete()
    for labels in (np.where(y > 1, "ill", "well"), np.array(list("abc"))[np.digitize(y, [0, 2])]):
        ours = LogisticLasso(0.02, standardize=False, tol=1e-9)
        ours.fit(np.r_[X, X[:2]], [*labels, None, None])
        theirs = LogisticRegression(
            C=1 / (0.02 * len(y)), l1_ratio=1, solver="saga", tol=1e-10, max_iter=10**5
        )
        if theirs.get_params().get("penalty") == "l2":  # older releases then ignore l1_ratio
            theirs.set_params(penalty="elasticnet")
        theirs.fit(X, labels)
        np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
        assert ours.score(X, labels) == theirs.score(X, labels)


def test_the_cox_estimators_take_and_score_scikit_survivals_records():
    X, risk = samples.complete()
    rng = np.random.default_rng(0)
    y = Surv.from_arrays(rng.random(len(X)) < 0.8, rng.exponential(np.exp(-risk / 3)))
    ours, theirs = CoxLasso(0, tol=1e-9).fit(X, y), CoxPHSurvivalAnalysis().fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    curves = [curve([0.2, 1]) for curve in theirs.predict_survival_function(X[:3])]
    np.testing.assert_allclose(ours.predict_survival(X[:3], [0.2, 1]), curves, atol=1e-4)
    assert cross_val_score(small(CoxLassoCV), X, y, cv=2).mean() > 0.6
    assert (
        StabilitySelector(q=3, n_pairs=5, family="cox").fit(X, y).frequency_.argmax()
        in samples.SIGNALS
    )


def test_the_selector_draws_different_people_with_equal_rows_apart():
    rng = np.random.default_rng(0)
    X = (rng.random((2000, 5)) < 0.5).astype(float)
    y = rng.random(2000) < 0.35 + 0.3 * X[:, 2]
    assert StabilitySelector(q=1, cutoff=0.9, n_pairs=10).fit(X, y).frequency_[2] == 1


def test_the_selector_keeps_a_masked_arrays_gaps_and_says_when_it_keeps_nothing():
    X, y = samples.gappy()
    masked = np.ma.array(np.nan_to_num(X, nan=-999), mask=np.isnan(X))
    selector = StabilitySelector(q=3, cutoff=0.6, n_pairs=5).fit(masked, y)
    np.testing.assert_array_equal(selector.transform(masked), X[:, selector.get_support()])
    with pytest.warns(lpdjax.DataWarning, match="Raise q or pfer"):
        StabilitySelector(q=1, cutoff=1, n_pairs=10).fit(X, y[::-1])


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


def test_scores_are_scikit_learns_and_take_the_offset():
    X, eta = samples.complete()
    rng = np.random.default_rng(0)
    weights, offset = rng.uniform(0.5, 2, len(X)), rng.uniform(0, 3, len(X))
    counts, given = rng.poisson(np.exp(offset + eta / 5)), (weights, offset)
    model = PoissonLasso().fit(X, counts, *given)
    expected = d2_tweedie_score(counts, model.predict(X, offset), sample_weight=weights, power=1)
    assert model.score(X, counts, *given) == pytest.approx(expected)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.score(X, counts)
    model = LPDLasso(0.1).fit(X, eta + offset, *given)
    expected = r2_score(eta + offset, model.predict(X, offset), sample_weight=weights)
    assert model.score(X, eta + offset, *given) == pytest.approx(expected)
    # With no column in the model, the offset alone gets every row right.
    sick, times = offset > 1.5, (np.exp(-offset), np.ones(len(X)))
    assert (
        LogisticLasso(9)
        .fit(X, sick, offset=99 * (sick - 0.5) / 9)
        .score(X, sick, offset=99 * (sick - 0.5))
        == 1
    )
    assert CoxLasso(9).fit(X, times, offset=offset).score(X, times, offset=offset) == 1
    with sklearn.config_context(enable_metadata_routing=True):
        model = PoissonLasso().set_fit_request(offset=True).set_score_request(offset=True)
        search = GridSearchCV(model, {"alpha": [50, 0.01]}, cv=3).fit(X, counts, offset=offset)
    assert search.best_params_ == {"alpha": 0.01}


def test_a_score_that_does_not_exist_says_why():
    X, y = samples.complete()
    with pytest.warns(UserWarning, match="fewer than two rows"):
        assert np.isnan(LPDLasso().fit(X, y).score(X[:1], y[:1]))
    assert LPDLasso().fit(X, y).score(X[:3], [1, 1, 1]) == 0


@pytest.mark.parametrize("as_frame", [False, True])
def test_strata_pass_through_splitters_and_are_scored_apart(as_frame):
    X, risk = samples.complete()
    site = np.arange(len(X)) % 2
    y = pd.DataFrame({"time": np.exp(-risk / 3) + 100 * site, "status": 1, "site": site})
    y = y if as_frame else y.to_records(index=False)
    assert cross_val_score(CoxLasso(0.05), X, y, cv=2, error_score="raise").min() > 0.75
    assert CoxLasso(0.05).fit(X, y).predict_survival(X[:2], [50], strata=[0, 1])[1, 0] == 1


@pytest.mark.parametrize(
    "penalty",
    [
        lpdjax.Lasso(pd.Series([0.0] + [1.0] * (samples.P - 1), NAMES[::-1])),
        lpdjax.Lasso({NAMES[-1]: 0}),
        lpdjax.GroupLasso(
            dict(zip(NAMES[::-1], "k" + "m" * (samples.P - 1), strict=True)), {"m": 1, "k": 0}
        ),
    ],
)
def test_an_estimators_own_parameters_change_nothing(penalty):
    X, y = samples.complete()
    model = LPDLasso(100, penalty=penalty)
    for same in (
        LPDLasso().set_params(**model.get_params()),
        model.set_params(**model.get_params()),
    ):
        assert np.flatnonzero(same.fit(pd.DataFrame(X, columns=NAMES), y).coef_) == [samples.P - 1]


def test_a_small_probability_of_the_first_class_is_not_zero():
    X, y = samples.wide()
    model = LogisticLasso(0.1).fit(X, y > np.nanmedian(y))
    far = 50 * np.sign(model.coef_)
    link = float(model.decision_function(far)[0])
    assert 17 < link < 85
    np.testing.assert_allclose(model.predict_proba(far)[0, 0], np.exp(-link), rtol=1e-4)


def test_repeats_reach_cv_path(x64):
    X, y = samples.gappy()
    model = LPDLassoCV(cv=3, repeats=2, alphas=8, method="mean").fit(X, y)
    cv = lpdjax.cv_path(X, None, y, 3, repeats=2, n_lambdas=8, method="mean")
    assert model.score_path_.shape == (8, 6)
    np.testing.assert_array_equal(model.score_path_.T, cv.fold_scores)
