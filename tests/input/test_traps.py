"""Input that is valid, and is seldom what was meant."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lpdjax
from lpdjax import DataWarning
from lpdjax.sklearn import ConditionalImputer

_rng = np.random.default_rng(0)
X = _rng.normal(size=(80, 3))
TIME, EVENT = _rng.exponential(np.exp(-X[:, 0])), _rng.random(80) < 0.8
ENTRY = TIME * _rng.random(80) * (np.arange(80) % 2)  # half enter at 0


def cox(y):
    return lpdjax.fit_path(X, None, y, family="cox", lambdas=[0.1])


@pytest.mark.parametrize("name", ["IsCensored", "OS.CNSR", "rightcensor", "survived"])
def test_other_names_of_a_censoring_flag(name):
    with pytest.warns(DataWarning, match="is taken for the event"):
        cox(pd.DataFrame({"time": TIME, name: EVENT}))


@pytest.mark.parametrize(
    "y",
    [
        (TIME, EVENT, ENTRY),
        pd.DataFrame({"t0": ENTRY, "time": TIME, "event": EVENT}),
        pd.DataFrame({"start": ENTRY, "stop": TIME, "event": EVENT}),
        pd.DataFrame({"entryTime": np.floor(ENTRY), "exit": np.ceil(TIME), "status": EVENT}),
    ],
)
def test_an_entry_time_is_refused_in_any_form(y):
    with pytest.raises(ValueError, match="Delayed entry is not supported"):
        cox(y)


def test_strata_of_one_row_draw_a_warning():
    with pytest.warns(DataWarning, match="alone in its stratum"):
        cox((TIME, EVENT, np.arange(80)))


def test_each_stratum_has_its_own_follow_up():
    site = np.where(np.arange(80) % 2, "short", "long")
    end = np.where(site == "short", 0.5, 2)
    path = cox((np.minimum(TIME, end), end > TIME, site))
    with warnings.catch_warnings(action="error"):
        path.predict_survival(X[:1], [1], strata=["long"])
    with pytest.warns(DataWarning, match="time 1 is beyond .* 'short', which ends at 0.5"):
        path.predict_survival(X[:2], [1], strata=["long", "short"])


@pytest.mark.parametrize(
    "y",
    [
        np.where(EVENT, "Cancer", "Healthy donor"),
        np.where(EVENT, "diabetic", "non-diabetic"),
        pl.Series(np.where(EVENT, "high", "low"), dtype=pl.Enum(["low", "high"])),
    ],
)
def test_other_labels_whose_order_looks_unmeant(y):
    with pytest.warns(DataWarning, match=f"positive='{min(y)}'"):
        lpdjax.fit_path(X, None, y, family="binomial", lambdas=[0.1])


SHIFTED = {
    "imputer": lambda X, y: ConditionalImputer(shift=1).fit(X),
    "fit_path": lambda X, y: lpdjax.fit_path(X, None, y, method="censored", lambdas=[0.1]),
    "infer": lambda X, y: lpdjax.infer(X, None, y, method="censored"),
    "sets": lambda X, y: lpdjax.credible_sets(X, None, y, method="censored"),
}


@pytest.mark.parametrize("call", SHIFTED)
def test_a_shift_on_raw_intensities_says_to_take_logs(call):
    rng = np.random.default_rng(0)
    logs = 15 + 1.5 * (rng.normal(size=(80, 1)) + 0.5 * rng.normal(size=(80, 6)))
    y = logs[:, 0] + rng.normal(size=80)
    logs[rng.random(logs.shape) < 0.2] = np.nan
    with pytest.warns(DataWarning, match="of the fills negative.* Take logs"):
        SHIFTED[call](np.exp(logs), y)
    for values in logs, logs - 15:
        with warnings.catch_warnings(record=True, action="always") as caught:
            SHIFTED[call](values, y)
        assert not [each for each in caught if "negative" in str(each.message)]


def test_a_panel_names_the_overwhelming_marker_that_it_had_no_room_for():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(500, 7))).add_prefix("m")
    y = 2 * table["m0"] + table["m4"] + rng.normal(size=500) / 2
    with pytest.warns(DataWarning, match="evidence for m4 is .* q=1 columns"):
        assert lpdjax.fit_panel(table, None, y, n_pairs=10).markers == ["m0"]
    with warnings.catch_warnings(action="error"):
        assert lpdjax.fit_panel(table, None, y, n_pairs=10, q=2).markers == ["m0", "m4"]
