"""What `associate` takes, returns and refuses."""

import jax
import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax import DataWarning

N, P = 24, 120


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    y = np.where(np.arange(N) % 2, "sick", "healthy")
    x = rng.normal(21, 1.5, P) + rng.normal(size=(N, P))
    x[:, 0] = 24 + rng.normal(size=N) + 3 * (y == "sick")
    return pd.DataFrame(np.where(x > 20, x, np.nan)).add_prefix("p"), y


def test_the_frame_has_a_row_for_each_column(table):
    X, y = table
    found = lpdjax.associate(X, None, y, family="binomial")
    frame = found.to_frame()
    assert list(frame.index) == list(X)
    assert list(frame)[:8] == [
        *("effect", "lower", "upper", "p_value", "q_value"),
        *("n_seen", "n_seen: healthy", "n_seen: sick"),
    ]
    assert list(frame["n_seen: sick"]) == list(X[y == "sick"].count())
    assert frame.q_value.idxmin() == "p0" and frame.lower["p0"] < 3 < frame.upper["p0"]
    tested = frame.dropna()
    assert list((tested.lower > 0) | (tested.upper < 0)) == list(tested.p_value < 0.05)
    lines = repr(found).splitlines()
    assert "sick against healthy" in lines[1] and lines[4].split()[0] == "p0" and len(lines) < 20
    assert "p0" in found._repr_html_()


def test_a_column_that_cannot_be_tested_says_why_and_does_not_count(table):
    X, y = table
    once = np.where(np.arange(N) == 3, 20.0, np.nan)
    age = np.cos(np.arange(N))
    wider = X.assign(age=age, never=np.nan, once=once, flat=7.0, months=12 * age)
    frame = lpdjax.associate(wider, None, y, family="binomial", always=["age"]).to_frame()
    assert frame.iloc[P:, :5].isna().all().all()
    assert list(frame.note[P:]) == [
        *("a covariate", "seen in fewer than 2 rows", "seen in fewer than 2 rows", "constant"),
        "it or the response is constant, given the covariates",
    ]
    assert list(frame.note == "") == list(frame.p_value.notna())
    plain = lpdjax.associate(wider.iloc[:, : P + 1], None, y, family="binomial", always=["age"])
    np.testing.assert_allclose(frame.q_value[: P + 1], plain.q_value, rtol=1e-5)


def test_a_copy_of_the_response_is_a_discovery(table):
    X, y = table
    found = lpdjax.associate(X.assign(treated=y == "sick"), None, y, family="binomial")
    assert found.p_value[-1] < 1e-5 and found.effect[-1] == pytest.approx(1)


def test_two_values_that_split_a_few_rows_by_chance_are_no_discovery(table):
    X, y = table
    rare = np.r_[1.0, 2, 1, np.full(N - 3, np.nan)]
    assert lpdjax.associate(X.assign(rare=rare), None, y, family="binomial").p_value[-1] > 0.05


def test_many_classes_get_an_overall_test_and_contrasts(table):
    X, y = table
    y = np.where(np.arange(N) % 4 == 0, "mild", y)
    frame = lpdjax.associate(X, None, y, family="multinomial").to_frame()
    first = frame.loc["p0"]
    assert first["class"] == "sick" and first.effect == first["effect: sick"] > 2
    assert first.q_value < 1e-3 and first["q_value: sick"] < 1e-2 and first["p_value: mild"] > 0.05


def test_many_responses_are_each_tested_on_their_own_rows(table):
    X, y = table
    Y = pd.DataFrame(np.random.default_rng(1).normal(size=(N, 3)), columns=["a", "b", "c"])
    Y["b"] += 4 * (y == "sick")
    Y.loc[:4, "c"] = np.nan
    found = lpdjax.associate(X, None, Y)
    assert found.p_value.shape == (3, P) and "1 of 3 responses" in repr(found)
    frame, alone = found.to_frame(), lpdjax.associate(X[5:], None, Y.c[5:])
    assert list(frame.response) == list(np.repeat(list(Y), P)) and list(frame.index) == list(X) * 3
    for one in (found["c"], found[2], found[-1]):
        pd.testing.assert_frame_equal(one.to_frame(), alone.to_frame())
    with pytest.raises(KeyError, match="The responses are a, b, c"):
        found["d"]
    with pytest.raises(IndexError):
        found[3]
    with pytest.raises(TypeError, match="one response"):
        alone[0]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_order_units_and_the_scale_of_weights_do_not_matter(table, family):
    rng, x = np.random.default_rng(2), table[0].to_numpy()
    y = {"cox": np.c_[rng.exponential(size=N), np.arange(N) % 4 > 0]}.get(family, np.arange(N) % 2)
    weights, rows, columns = rng.uniform(1, 2, N), rng.permutation(N), rng.permutation(P)

    def p_values(x, y, weights):
        y = tuple(y.T) if family == "cox" else y
        return np.asarray(lpdjax.associate(x, None, y, family=family, weights=weights).p_value)

    moved = p_values(1e3 * x[rows][:, columns] + 1e6, y[rows], 7 * weights[rows])
    np.testing.assert_allclose(moved, p_values(x, y, weights)[columns], rtol=1e-4)


def test_rows_of_no_weight_or_no_covariate_are_left_out(table):
    X, y = table[0].assign(age=np.cos(np.arange(N))), table[1]
    options = {"family": "binomial", "always": ["age"]}
    wanted = lpdjax.associate(X[2:], None, y[2:], **options).to_frame()
    found = lpdjax.associate(X, None, y, weights=np.arange(N) > 1, **options)
    pd.testing.assert_frame_equal(found.to_frame(), wanted)
    X.loc[:1, "age"] = np.nan
    with pytest.warns(DataWarning, match="2 rows left out, for lack of the covariate age"):
        pd.testing.assert_frame_equal(lpdjax.associate(X, None, y, **options).to_frame(), wanted)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_response_that_the_covariates_determine_draws_a_warning(table, family):
    y = 1 + np.arange(N) % 2
    with pytest.warns(DataWarning, match="No column could be tested: y is constant, or is det"):
        found = lpdjax.associate(table[0].assign(batch=y), None, y, family=family, always=["batch"])
    assert np.isnan(found.p_value).all() and "no column could be tested" in repr(found)


def test_bad_calls_are_refused(table):
    x, y = table[0].to_numpy(), np.arange(N, dtype=float)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda y: lpdjax.associate(x, None, y))(y)
    with pytest.raises(ValueError, match="at least 3 rows"):
        lpdjax.associate(x[:2], None, y[:2])
    with pytest.raises(ValueError, match="level"):
        lpdjax.associate(x, None, y, level=95)
    with pytest.raises(ValueError, match="at least 2 groups"):
        lpdjax.associate(x, None, y, groups=np.zeros(N))
