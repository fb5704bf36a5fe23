"""Rows that are unlike the training rows."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpdjax

NAMES = [f"p{j}" for j in range(12)]


def heard(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = np.asarray(call(*arguments, **options))
    assert len(caught) <= 1
    return result, "".join(str(each.message) for each in caught)


def study(n=120, seed=0, limit=19.3):
    rng = np.random.default_rng(seed)
    X = 20 + 0.5 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 12))
    y = 2 * X[:, 0] - 2 * X[:, 1] + X[:, 2] + 0.5 * rng.normal(size=n)
    return pd.DataFrame(np.where(limit > X, np.nan, X), columns=NAMES).rename("s{}".format), y


def fitted(method="calibrated", **options):
    X, y = study(**options)
    return lpdjax.fit_path(X, None, y, method=method, lambdas=[0.6])


def unlowered(path):
    return path._replace(_rule=path._rule._replace(lowering=0 * path._rule.lowering))


@pytest.mark.parametrize("method", ["lpd", "mean", "censored"])
def test_another_scale_is_named_with_both_ranges(tmp_path, method):
    new, path = study(seed=1, limit=0)[0], fitted(method)
    lpdjax.save(path, tmp_path / "model.lpd")
    for model in (path, lpdjax.load(tmp_path / "model.lpd")):
        assert not heard(model.predict, new)[1]
        assert not any(heard(model.predict, new[k : k + 1])[1] for k in range(20))
        for wrong in (2**new, new * np.log(2), new - 20, 2 ** new[:1]):
            said = heard(model.predict, wrong)[1]
            assert "p0 (" in said and "trained on 19.3 to 2" in said
        assert f"p0 ({2 ** new['p0'].iloc[0]:.3g}; trained" in said  # one row has no range


def test_logs_in_a_model_of_raw_intensities_and_one_wild_row():
    X, y = study(limit=0)
    path = lpdjax.fit_path(2**X, None, y, lambdas=[0.6])
    assert not heard(path.predict, 2 ** study(seed=1, limit=0)[0])[1]
    assert "outside the training range" in heard(path.predict, X)[1]
    assert "outside the training range" in heard(fitted().predict, pd.concat([X, 2 ** X[:1]]))[1]


def test_all_that_is_wrong_comes_in_one_warning():
    new = study(seed=1, limit=0)[0].assign(p0=np.nan, p1=lambda X: 2 ** X["p1"])
    new.loc["s7"] = np.nan
    said = heard(fitted().predict, new)[1]
    assert all(part in said for part in ("p1 (", "has a value of p0", "1 row: s7"))


def test_a_column_that_no_new_row_has_is_not_read_as_low():
    path, new = fitted("censored"), study(seed=1, limit=0)[0].assign(p0=np.nan)
    found, said = heard(path.predict, new)
    assert "p0" in said
    assert_allclose(found, unlowered(path).predict(new), atol=1e-4)
    assert_allclose(jax.jit(path.predict)(new.to_numpy()), found, atol=1e-3)
    alone, said = heard(path.predict, new[:1])  # one row cannot show it
    assert alone[0, 0] < found[0, 0] - 0.5 and not said


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[:40]], ids=["some of many", "all of many"])
def test_an_assay_that_new_rows_lack_is_not_read_as_low(rows):
    path, new = fitted("censored"), study(seed=1, limit=0)[0][rows].copy()
    new.iloc[:40, [0, 2, 3, 4, 5, 6]] = np.nan
    found, said = heard(path.predict, new)
    assert "p0" in said
    assert_allclose(found, unlowered(path).predict(new), atol=1e-4)


def test_only_the_columns_that_count_must_be_there():
    path, new = fitted(limit=0), study(seed=1, limit=0)[0]
    used = [NAMES[j] for j in np.flatnonzero(path.coef[0])][::-1]
    assert len(used) < 6
    for mask in (None, new[used].notna(), np.ones((120, len(used)))):
        found, said = heard(path.predict, new[used], mask)
        assert_allclose(found, path.predict(new), atol=1e-5)
        assert not said
    with pytest.raises(ValueError, match=r"lacks the columns p1, .*reindex"):
        path.predict(new.drop(columns=["p1", "p11"]))
    assert np.isfinite(path.predict(new.drop(columns="p1").reindex(columns=path.names))).all()


@pytest.mark.parametrize(
    ("origin", "warns"), [(0, False), (400, False), (2021, True), (-2021, True)]
)
def test_relative_risks_are_never_all_zero_or_infinite(origin, warns):
    rng = np.random.default_rng(6)
    X = np.c_[rng.normal(size=200), origin + rng.integers(-2, 3, 200)]
    times = rng.exponential(np.exp(0.5 * (X[:, 1] - origin) - X[:, 0]))
    path = lpdjax.fit_path(X, None, (times, np.ones(200)), family="cox", lambdas=[5, 0.01])
    coef = np.asarray(path.coef, float).T
    relative, said = heard(path.predict, X, kind="relative")
    assert_allclose(relative, np.exp((X - X.mean(axis=0)) @ coef), rtol=1e-3)
    assert not said
    risks, said = heard(path.predict, X)
    assert ("average training row" in said) == warns
    assert_allclose(risks, relative if warns else np.exp(X @ coef), rtol=1e-3)


def test_only_cox_has_relative_risks():
    with pytest.raises(ValueError, match="needs the Cox family"):
        fitted().predict(study()[0], kind="relative")
