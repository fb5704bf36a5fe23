"""Inputs that once gave a wrong answer without a word."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax import DataWarning


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 3))
    death = rng.exponential(np.exp(-X[:, 0]))
    return X, np.minimum(death, 2), death < 2


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_cens"])
def test_a_flag_of_censoring_draws_a_warning(cohort, name):
    X, time, event = cohort
    for y in pd.DataFrame({"time": time, name: event}), (time, pd.Series(event, name=name)):
        with pytest.warns(DataWarning, match=f"'{name}' is taken for the event"):
            lpdjax.fit_path(X, None, y, family="cox", lambdas=[0.1])


@pytest.mark.parametrize(
    ("name", "values"), [("entry", np.arange(80) % 3 / 9), ("id", np.arange(80) + 5)]
)
def test_an_entry_time_or_an_identifier_is_not_the_strata(cohort, name, values):
    X, time, event = cohort
    with pytest.raises(ValueError, match=f"third field, '{name}'"):
        lpdjax.fit_path(
            X, None, pd.DataFrame({name: values, "time": time, "event": event}), family="cox"
        )


def test_survival_beyond_the_follow_up_draws_a_warning(cohort):
    X, *y = cohort
    path = lpdjax.fit_path(X, None, tuple(y), family="cox", lambdas=[0.1])
    with warnings.catch_warnings(action="error"):
        path.predict_survival(X, [2])
    with pytest.warns(DataWarning, match="time 10 is beyond .* ends at 2"):
        path.predict_survival(X, [1, 10])


def test_an_order_of_classes_that_looks_unmeant_draws_a_warning(cohort):
    X, _, event = cohort
    ordered = pd.Series(pd.Categorical(np.where(event, "high", "low"), ["low", "high"], True))
    for y, label in (np.where(event, "case", "control"), "case"), (ordered, "high"):
        with pytest.warns(DataWarning, match=f"Binomial\\(positive='{label}'\\)"):
            assert lpdjax.fit_path(X, None, y, family="binomial", lambdas=[0.1]).classes[0] == label
        with warnings.catch_warnings(action="error"):
            lpdjax.fit_path(X, None, y, family=lpdjax.Binomial(label), lambdas=[0.1])


@pytest.mark.parametrize("seed", range(40, 52))
def test_infer_does_not_depend_on_units_or_on_the_order_of_rows(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 3))
    y = X[:, 0] - 0.5 * X[:, 1] + rng.normal(size=60)
    X[rng.random(X.shape) < 0.2] = np.nan
    plain, scaled = (lpdjax.infer(X * unit, None, y, method="calibrated") for unit in (1, 1000))
    turned = lpdjax.infer(X[::-1], None, y[::-1], method="calibrated")
    for other in scaled, turned:
        np.testing.assert_allclose(other.p_value, plain.p_value, rtol=1e-2)


def test_an_empty_panel_names_q():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 7))
    with pytest.warns(DataWarning, match="at most q=1 columns"):
        lpdjax.fit_panel(X, None, X[:, 0] + X[:, 1] + rng.normal(size=500) / 2)


def test_prediction_intervals_take_an_offset(cohort):
    X, offset, _ = cohort
    cv = lpdjax.cv_path(X, None, X[:, 1] + X[:, 0] ** 2 + offset, offset=offset, n_lambdas=5)
    middle = np.mean(cv.predict_interval(X, offset=offset), axis=0)
    np.testing.assert_allclose(middle, cv.predict(X, offset=offset), atol=1e-4)


def table_of(names, folder):
    values = np.random.default_rng(0).normal(size=(len(names), 3))
    pd.DataFrame(values, pd.Index(names, name="sample"), list("abc")).to_csv(folder / "table.csv")
    return folder / "table.csv"


@pytest.mark.parametrize("key", ["sample", "patient"])
@pytest.mark.parametrize("seed", range(6))
def test_a_join_never_gives_a_sample_anothers_row(tmp_path, key, seed):
    rng, names = np.random.default_rng(seed), np.arange(1, 21)
    sheet = pd.DataFrame({key: names.astype(str), "who": [f"p{name}" for name in names]})
    sheet.loc[rng.choice(20, 1 + seed, replace=False), key] += "b"
    sheet = sheet.sample(frac=1, random_state=seed).assign(injection=names)
    if key == "patient":
        with pytest.raises(ValueError, match="sample_column"):
            lpdjax.read_table(table_of(names, tmp_path), sheet)
        return
    with pytest.warns(UserWarning):
        table = lpdjax.read_table(table_of(names, tmp_path), sheet)
    assert list(table["who"]) == [f"p{name}" for name in table.index] and len(table) == 19 - seed


def test_plus_is_not_joined_to_minus_and_a_loose_match_is_listed(tmp_path):
    file = table_of(["P1", "p3", "P2_CD4+", "CD8+_P4", "101"], tmp_path)
    sheet = pd.DataFrame(
        {"sample": ["P1", "P3", "P2_CD4-", "CD8-_P4", "101.0"], "kind": list("uvwxy")}
    )
    with pytest.warns(UserWarning) as caught:
        assert list(lpdjax.read_table(file, sheet)["kind"]) == ["u", "v", "y"]
    assert any("p3 to P3, 101 to 101.0" in str(each.message) for each in caught)
