"""Normalisation, categories and the filter: what is learned, and how a model repeats it."""

import json

import numpy as np
import pandas as pd
import pytest

import lpdjax
from lpdjax._base import provenance
from lpdjax._base.doors import through
from lpdjax._files.accessions import positions_of
from lpdjax._files.loading import ReadOptions, Wanted, read
from lpdjax._files.lookup import Lookup
from lpdjax._files.preparation import Steps, prepare
from lpdjax._files.recipe import Recipe
from lpdjax._files.replay import Remembered, new_rows
from lpdjax.sklearn import LPDLasso
from tests import exports
from tests.files.reading import features, noted, same

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MARKERS = [f"m{j}" for j in range(24)]
STEPS = {"log": True, "normalize": "median", "categories": ["site"], "min_observed": 0.5}
STEPS["annotations"] = ["y", "age"]


def study(n=40, seed=0):
    rng = np.random.default_rng(seed)
    logs = np.linspace(16, 26, 24) + rng.normal(0, 0.5, (n, 24))
    y = 2 * (logs[:, 20] - logs[:, 20].mean()) + rng.normal(0, 0.1, n)
    logs += rng.normal(0, 1, (n, 1))
    table = pd.DataFrame(np.where(logs > 17, 2**logs, np.nan), columns=MARKERS)
    site, age = rng.choice(["Bonn", "Lyon", "Oslo"], n), rng.integers(30, 80, n)
    table = table.assign(y=y, age=age, site=site, smoker=np.arange(n) % 2)
    return table.assign(id=[f"s{i}" for i in range(n)])


def rescaled(table, factors):
    return table.assign(**table[MARKERS].mul(factors, axis=0))


@pytest.fixture
def write(tmp_path):
    def write(table, name="table.csv"):
        table.to_csv(file := tmp_path / name, index=False)
        return file

    return write


def test_each_step_against_a_plain_loop(write):
    raw = study()
    table, notes = noted(write(raw), **STEPS)
    kept = [name for name in MARKERS if raw[name].notna().mean() >= 0.5]
    assert list(table) == ["y", "age", "site=Lyon", "site=Oslo", *kept, "smoker"] != MARKERS
    assert len(kept) < 24 and "against 'Bonn'" in notes
    for name in ("y", "age", "smoker"):
        np.testing.assert_allclose(table[name], raw[name])
    np.testing.assert_array_equal(table["site=Oslo"], raw["site"] == "Oslo")
    reference = np.array(json.loads(table.attrs["recipe"])["reference"][:-1])
    for logs, found in zip(np.log2(raw[kept].to_numpy()), table[kept].to_numpy(), strict=True):
        np.testing.assert_allclose(found, logs - np.nanmedian(logs - reference))
    np.testing.assert_allclose(table[kept].median(), reference, atol=0.06)
    assert table["m20"].corr(table["y"]) > 0.95 > 0.6 > np.log2(raw["m20"]).corr(raw["y"])


def test_the_amount_that_was_loaded_changes_only_a_constant(write):
    raw = study()
    before = lpdjax.read_table(write(raw), **STEPS)
    after = lpdjax.read_table(write(rescaled(raw, 2 ** np.linspace(-3, 5, 40))), **STEPS)
    assert np.nanstd((after - before).filter(regex=r"^m\d")) < 1e-9


def test_raw_values_are_divided_and_logs_are_shifted(write):
    raw, steps = study(), STEPS | {"log": False}
    logs = lpdjax.read_table(write(raw), **STEPS).filter(regex=r"^m\d")
    same(np.log2(lpdjax.read_table(write(raw), **steps)[logs.columns]), logs)
    table, notes = noted(write(raw.assign(**np.log2(raw[MARKERS]))), **steps)
    same(table[logs.columns], logs)
    assert "taken for logs" in notes


def test_held_out_rows_teach_nothing(write):
    raw, rows = study(), np.arange(40) < 30
    other = rescaled(raw, np.where(rows, 1, 1000)).assign(site=raw["site"].where(rows, "Aal"))
    other.loc[~rows, ["m5", "smoker"]] = np.nan, 7
    options, steps = ReadOptions(log=True), Steps(["y"], [], ["site"], (), 0.8, "median")
    first, second = (
        prepare(read(str(write(t)), options, Wanted("y", ["site"])), options, steps, rows)
        for t in (raw, other)
    )
    assert first.recipe == second.recipe and first.kept == ["site=Lyon", "site=Oslo"]
    same(first.X[rows], second.X[rows])


@pytest.mark.parametrize("kind", ["result", "file", "estimator", "frame"])
def test_a_new_row_is_prepared_alone_as_it_was_in_training(write, tmp_path, kind):
    raw = study()
    table = lpdjax.read_table(write(raw), **STEPS)
    X, like = table.drop(columns="y"), table
    if kind == "estimator":
        like = LPDLasso(0.1, method="mean").fit(X, table["y"])
    elif kind != "frame":
        like = lpdjax.cv_path(X, None, table["y"], method="mean", n_lambdas=10)
    if kind == "file":
        lpdjax.save(like, like := tmp_path / "model.lpd")
    new = rescaled(raw, 37.0).iloc[[7], ::-1].assign(extra=1.5)
    found = lpdjax.read_table(write(new, "new.csv"), like=like)
    same(found, table.iloc[[7]])
    assert found.attrs["annotations"] == table.attrs["annotations"]


@pytest.fixture
def model(write):
    table = lpdjax.read_table(write(study()), **STEPS)
    return lpdjax.fit_path(features(table), None, table["y"], lambdas=[0.3], method="mean")


def test_a_column_that_is_absent_is_a_gap_unless_it_counts(write, model):
    new = study(5, seed=1).drop(columns=["m9", "y"]).assign(site=["Rome", *["Oslo"] * 4])
    table, notes = noted(write(new), like=model)
    assert table["m9"].isna().all() and "gaps: m9" in notes and "not seen Rome" in notes
    assert provenance.absent_columns(table, ["m9", "m10"]) == [True, False]
    np.testing.assert_array_equal(table["site=Oslo"], [np.nan, 1, 1, 1, 1])
    with pytest.raises(ValueError, match=r"table\.csv: .*'m20'.*add an empty column"):
        noted(write(new.drop(columns="m20")), like=model)
    with pytest.raises(ValueError, match="too few for a median"):
        noted(write(new[["id", "site", "m20", "m21"]]), like=model)


def test_what_a_model_cannot_repeat_is_said(write):
    table = lpdjax.read_table(file := write(study()), annotations=["y", "age"])
    X, options = np.log2(table[MARKERS[10:]]), {"lambdas": [0.1], "method": "mean"}
    assert (
        "Make the same change"
        in noted(file, like=lpdjax.fit_path(X, None, table["y"], **options))[1]
    )
    X.attrs = {}
    found, notes = noted(file, like=lpdjax.fit_path(X, None, table["y"], **options), log=True)
    same(features(found), X)
    assert "does not say how" in notes and "y" in found


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"normalize": "mean"}, 'normalize must be "median"'),
        ({"min_observed": 70}, "share from 0 to 1"),
        ({"categories": "sight"}, "table.csv: It has no column named 'sight'.*nearest is 'site'"),
        ({"sheet": "A"}, "no workbook, so sheet= does not apply"),
        ({"like": pd.DataFrame(), "normalize": "median"}, "leave out normalize="),
        ({"like": pd.DataFrame()}, "like: The frame does not come from read_table"),
        ({"like": 3}, "like must be a fitted model"),
    ],
)
def test_wrong_arguments(write, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        lpdjax.read_table(write(study()), **options)


def test_remedies_are_in_the_terms_of_the_door(write):
    file, options = str(write(study().assign(batch=np.arange(40) % 7 + 1))), ReadOptions()
    table = read(file, options, Wanted("y", ["batch"]))
    with through("command"), pytest.warns(UserWarning, match="add --categories batch"):
        prepare(table, options, Steps(["y"], keep=["batch"]))
    with pytest.warns(UserWarning, match='add categories="batch"'):
        prepare(table, options, Steps(["y"], keep=["batch"]))


def test_a_model_of_a_few_columns_reads_no_other_and_its_response_keeps_its_scale(write):
    raw = study()
    table = lpdjax.read_table(write(raw), log=True, annotations=["y", "age"])
    names = ["age", "m20"]
    model = Remembered(Recipe.from_text(table.attrs["recipe"]), names, names)
    file = write(raw.assign(m3=-1.5).drop(columns="m4"))
    X, others, *_ = new_rows(str(file), model, ReadOptions(), apart=["m21"])
    np.testing.assert_allclose(X, table[names])
    np.testing.assert_allclose(Lookup(others).one("m21").numbers(), table["m21"])


def test_a_recipe_of_format_version_2_replays(write):
    saved = {"format": "table", "quantity": None, "transpose": False, "keep_contaminants": False}
    saved |= {"log": True, "na": [], "decimal": None, "encoding": None, "sample_column": None}
    saved |= {"identifiers": [], "unlogged": ["smoker"], "covariates": ["age"]}
    saved |= {"categories": [["site", ["Bonn", "Oslo"]]]}
    names, raw = ["age", "site=Oslo", "m20", "smoker"], study().replace("Lyon", "Bonn")
    model = Remembered(Recipe.from_text(json.dumps(saved)), names, names)
    expected = [raw["age"], raw["site"] == "Oslo", np.log2(raw["m20"]), raw["smoker"]]
    np.testing.assert_allclose(
        new_rows(str(write(raw)), model, ReadOptions()).X.T, np.array(expected)
    )
    for damage in ({"na": 3}, {"normalize_by": "ratio", "features": ["a"]}, {"other": 1}):
        with pytest.raises(ValueError, match="damaged"):
            Recipe.from_text(json.dumps(saved | damage))


@pytest.mark.parametrize(
    ("old", "new", "positions"),
    [
        (["P1", "P2;P3"], ["P3;P2", "P1;P1-2"], [1, 0]),
        (["P1;P2"], ["P2", "P1"], [1]),
        (["P1"], ["P9;P1"], [0]),
        (["P1"], ["P8;P1", "P9;P1"], [None]),
        (["P1", "P2"], ["P9;P1;P2"], [None, None]),
        (["P1", "P1;P2"], ["P1;P2"], [None, 0]),
    ],
)
def test_a_regrouped_protein_is_matched_only_where_that_is_unambiguous(old, new, positions):
    assert positions_of(old, new) == positions


def test_the_next_export_is_matched_by_accession_under_the_old_names(write):
    for layout, old in ((exports.diann, "P02768"), (exports.maxquant, "P02768;CON__P02768-1")):
        first = lpdjax.read_table(write(layout()), log=True)
        found, notes = noted(
            write(layout().replace({old: "Q1;P02768", "ALB": "X"})[::-1]), like=first
        )
        same(found, first)
        assert "by a leading or shared accession" in notes


def test_contaminants_that_stay_are_counted_and_named_when_chosen(write):
    table, notes = noted(write(exports.diann().replace({"X00001": "cRAP-P1", "Q9P0N8": "iRT"})))
    assert "Kept 2 features marked as a contaminant" in notes
    assert "chose cRAP-P1, which" in provenance.contaminant_warning(
        table.attrs["recipe"], ["cRAP-P1"]
    )
    assert provenance.contaminant_warning(table.attrs["recipe"], table.columns[:1]) is None
