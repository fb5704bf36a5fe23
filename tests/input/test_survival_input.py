"""Survival times and records, and the limit on classes."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax._input.data import read_data
from lpdjax._input.survival import survival_parts, with_ties


def cohort(n=60, p=3):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, np.ceil(300 * rng.exponential(np.exp(-X[:, 0]))), rng.random(n) < 0.7


def fit(X, y, **options):
    return lpdjax.fit_path(X, None, y, family="cox", **{"lambdas": [0.05], **options})


def test_times_that_differ_by_rounding_are_tied_as_in_coxph():
    entry = np.array([64.5, 50.1, 71.3, 58.7, 44.9, 66.2, 39.4, 61.8])
    time = (entry + np.repeat([2.2, 3.1], 4)) - entry
    X, event = np.c_[[1, 0, 1, 0.5, 0, 1, -1, 0.2]], [1, 0, 1, 1, 1, 1, 0, 1]
    path = fit(X, (time, event), lambdas=[0], tol=1e-8)
    assert path.coef[0, 0] == pytest.approx(1.341065, abs=1e-4)  # R's survival 3.8.12
    written = fit(X, (np.repeat([2.2, 3.1], 4), event), lambdas=[0], tol=1e-8)
    np.testing.assert_allclose(*(each.predict_survival(X, [2.2, 3.1]) for each in (path, written)))


@pytest.mark.parametrize("time", [[1e-12, 2e-12, 3e-12], [1.7e9, 1.7e9 + 1, 1.7e9 + 2], [0, 0, 0]])
def test_a_tiny_unit_or_a_distant_origin_ties_nothing(time):
    time = np.array([*time, np.nan])
    np.testing.assert_array_equal(with_ties(time), time)


@pytest.mark.parametrize("shape", [(60, 3), (60, 210)], ids=["float64", "float32"])
def test_timestamps_give_the_fit_and_the_curves_of_their_order(shape, tmp_path):
    X, time, event = cohort(*shape)
    near, far = fit(X, (time, event), lambdas=[0.2]), fit(X, (time + 1.7e9, event), lambdas=[0.2])
    np.testing.assert_array_equal(far.coef, near.coef)
    lpdjax.save(far, tmp_path / "far.lpd")
    times = np.r_[time, time - 0.5]
    for model in (far, lpdjax.load(tmp_path / "far.lpd")):
        found = model.predict_survival(X[:2], times + 1.7e9)
        np.testing.assert_allclose(found, near.predict_survival(X[:2], times), atol=1e-5)


def test_timestamps_that_jit_closes_over_keep_their_order():
    X, time, event = cohort()

    def held(X):
        data = read_data(X, None, (time + 1.7e9, event), None, "cox")
        return data.rows(data.terms(center=True)).y[:, 0]

    np.testing.assert_array_equal(jax.jit(held)(X), (time[:, None] > time[None]).sum(axis=1))


@pytest.mark.parametrize(
    "columns",
    [
        {"time": "t", "status": "e"},
        {"status": "e", "time": "t"},
        {"Status": "b", "Survival_in_days": "t"},
        {"days_to_death": "t", "dead": "e"},
        {"event_time": "t", "vital": "e"},
        {"a": "t", "b": "e"},
        {"a": "b", "b": "t"},
        {"site": "s", "os_months": "t", "os_event": "e"},
    ],
)
def test_records_are_read_by_name_and_type(columns):
    _, time, event = cohort()
    values = {"t": time, "e": event * 1, "b": event, "s": np.array(["u", "v"] * 30)}
    frame = pd.DataFrame({name: values[kind] for name, kind in columns.items()})
    for y in (frame.to_records(index=False), frame):
        parts = survival_parts(y)
        assert len(parts) == len(columns)
        for found, expected in zip(parts, (time, event, values["s"]), strict=False):
            np.testing.assert_array_equal(found, expected)


def test_records_that_cannot_be_told_apart_are_refused():
    with pytest.raises(ValueError, match=r"'a', 'b', 'c'.*name them 'time'"):
        survival_parts(np.rec.fromarrays(np.arange(12).reshape(3, 4), names="a,b,c"))


def test_times_that_are_empty_for_the_living_draw_a_warning():
    X, time, event = cohort()
    with pytest.warns(lpdjax.DataWarning, match="last follow-up"):
        fit(X, (np.where(event, time, np.nan), event))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(X, (np.where(np.arange(60) % 10, time, np.nan), event))


def test_too_many_classes_are_refused():
    with pytest.raises(ValueError, match=r"201 classes.*at most 200"):
        lpdjax.fit_path(cohort(201)[0], None, [f"w{i}" for i in range(201)], family="multinomial")
