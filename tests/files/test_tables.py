"""Ordinary tables: sheets, a pandas index, a table on its side, and values that are logs."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lpdjax
from tests import exports
from tests.files.reading import features, noted, same

AREAS = pd.DataFrame({"name": ["s1", "s2"], "m1": [1.5, 2.5], "m2": [3.5, 4.5]})
DESIGN = pd.DataFrame({"sample": ["s1", "s2"], "age": [3, 4]})


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        with pd.ExcelWriter(file := tmp_path / "book.xlsx") as writer:
            for name, table in sheets.items():
                table.to_excel(writer, sheet_name=name, index=False)
        return file

    return book


def test_the_sheet_is_the_one_with_the_samples_or_the_one_asked_for(book):
    about = pd.DataFrame({f"about {j}": [3, 4] for j in range(6)})
    meta = AREAS[["name"]].assign(**dict.fromkeys("abcde", "word"))
    file = book(Chemicals=about, Meta=meta, Areas=AREAS, Scaled=AREAS.assign(m1=0.25))
    table, notes = noted(file, DESIGN)
    assert table["m1"].tolist() == [1.5, 2.5] and "'Areas'" in notes and "sheet=" in notes
    scaled, _ = noted(file, sheet="scaled")
    assert scaled["m1"].tolist() == noted(file, like=scaled)[0]["m1"].tolist() == [0.25] * 2
    with pytest.raises(ValueError, match=r"book\.xlsx: It has no sheet named 'x'.*'Chemicals'"):
        noted(file, sheet="x")


def test_an_export_comes_before_the_designs_own_sheet(book):
    design = pd.DataFrame({"sample": exports.SAMPLES})
    same(noted(book(Design=design, Report=exports.spectronaut()), design)[0])


def test_a_workbook_leaves_the_warning_filters_alone(book):
    lpdjax.read_table(file := book(Areas=AREAS))  # libraries add filters when first imported
    with warnings.catch_warnings():
        warnings.resetwarnings()
        lpdjax.read_table(file)
        assert not warnings.filters


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([71, 73], name="code"),
        pd.RangeIndex(71, 75, 2, name="code"),
        pd.Index(["71", "73"], name="code"),
    ],
)
def test_a_pandas_index_in_parquet_is_the_index(read, index):
    table, _ = read(AREAS.set_index(index), save=lambda table, file: table.to_parquet(file))
    assert (table.index.name, list(table.index)) == ("code", ["71", "73"])
    assert list(features(table)) == ["m1", "m2"]


def test_no_level_of_a_pandas_index_is_a_feature(read):
    table = AREAS.assign(visit=[1, 1]).set_index(["visit", "name"])
    table, _ = read(table, save=lambda table, file: table.to_parquet(file))
    assert list(table.index) == ["s1", "s2"] and table.attrs["annotations"] == ["visit"]


def abundances(n=40, p=8):
    rng = np.random.default_rng(0)
    return pd.DataFrame(2 ** (rng.normal(20, 3, (n, 1)) + rng.normal(0, 0.5, (n, p)))).add_prefix(
        "c"
    )


@pytest.mark.parametrize(
    "table",
    [
        AREAS.rename(columns={"name": "Gene Symbol"}),
        AREAS.assign(name=["P02768", "Q9P0N8"]),
        AREAS.rename(columns={"m1": "a.raw", "m2": "b.raw"}),
        abundances(),
        np.log2(abundances()),
    ],
)
def test_a_table_on_its_side_draws_a_note(read, table):
    assert "transpose=True" in read(table)[1] and not read(table, transpose=False)[1]


def test_an_upright_table_draws_none(read):
    for table in (
        abundances(8, 40).T.reset_index(drop=True).T,
        AREAS.assign(name=["P00001", "P00002"]),
    ):
        assert not read(table.add_prefix("x"))[1]
    assert not read(abundances().T.add_prefix("x"))[1]


def test_only_values_that_look_like_logs_draw_that_note(read):
    raw = abundances().T.add_prefix("x")
    assert not read(raw, log=True)[1] and not read(raw / raw.median(axis=None), log=True)[1]
    for logs in (np.log2(raw), np.log10(raw).assign(age=60)):
        assert "look like logs already" in read(logs, log=True)[1]


def test_one_negative_column_is_not_taken_for_logs(read):
    with pytest.raises(ValueError, match=r"'dz' is -1 .* name that column in annotations="):
        read(AREAS.assign(dz=-1), log=True)
