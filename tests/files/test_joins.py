"""A join never gives a sample another's row."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests import exports
from tests.files.reading import noted

SIGNS = [f"P{k}_CD4{a}CD8{b}" for k, a, b in itertools.product(range(3), "+-", "+-")]
NAMES = {
    "numbers": [str(k) for k in range(1, 13)],
    "words": [f"S{k}" for k in range(1, 13)],
    "signs": SIGNS,
    "folders": [f"{plate}/{well}" for plate in "AB" for well in range(1, 7)],
    "doses": [f"dose{sign}{k}" for sign in "<>" for k in range(6)],
}


def table_of(names, heading="sample"):
    values = np.random.default_rng(0).normal(size=(len(names), 2))
    return pd.DataFrame({heading: names, "a": values[:, 0], "b": values[:, 1]})


def spoiled(rng, names):
    """A table and its sheet, each lacking some samples, with slips and columns that count."""
    headings = rng.choice(["sample", "Sample ID", "id", "patient", "mouse"], 2)
    table = table_of(names, headings[0]).assign(truth=np.arange(len(names)) + 0.5)
    sheet = pd.DataFrame({headings[1]: names, "who": table["truth"] + 100})
    both = []
    for frame, counters in (table, ["No", "run_id"]), (sheet, ["injection", "run", "vial", "age"]):
        frame = frame.sample(len(names) - rng.integers(3), random_state=rng)
        frame.iloc[: rng.choice([0, 0, 1, 2, 7]), 0] += "b"
        for counter in rng.choice(counters, rng.integers(3), replace=False):
            frame[counter] = rng.permutation(len(frame)) + 1
        both.append(frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng))
    return both


@pytest.mark.parametrize("kind", NAMES)
def test_however_the_sheet_is_shuffled_extended_or_mistyped(read, kind):
    n_joined = 0
    for seed in range(30):
        try:
            table, _ = read(*spoiled(np.random.default_rng(seed), NAMES[kind]))
        except ValueError:
            continue
        assert (table["who"] - table["truth"] == 100).all(), seed
        n_joined += 1
    assert n_joined >= 8


def test_the_column_is_named_where_another_could_be_the_key(read):
    sheet = pd.DataFrame({"order": [3, 1, 2], "sample": [1, 2, 3], "kind": list("xyz")})
    table, notes = read(table_of([1, 2, 3]), sheet)
    assert table["kind"].tolist() == list("xyz") and "Joined by 'sample'" in notes
    with pytest.raises(ValueError, match=r"fit column 'order'.*sample_column="):
        read(table_of([1, 2, 3]), sheet.assign(sample=["S1", "S2", "S3"]))
    assert not read(table_of([1, 2, 3]), sheet.drop(columns="order"))[1]


def test_numbered_features_are_not_joined_as_samples(read):
    sheet = pd.DataFrame({"patient": [3, 1, 2], "Sample": "plasma", "age": [30, 10, 20]})
    rows = [["id", 1, 2, 3], *([j, j + 0.1, j + 0.2, j + 0.3] for j in range(1, 9))]
    with pytest.raises(ValueError, match="Both its header and its column 'id'"):
        read(rows, sheet)
    table, _ = read(rows, sheet, transpose=True)
    assert table[["age", "1"]].to_numpy().tolist() == [[10, 1.1], [20, 1.2], [30, 1.3]]


def test_every_doubtful_match_is_listed(read):
    names = NAMES["words"]
    _, notes = read(table_of(names), pd.DataFrame({"sample": [name.lower() for name in names]}))
    assert all(f"{name} to {name.lower()}" in notes for name in names)


def test_a_sheet_may_repeat_a_heading_that_is_not_used(read):
    sheet = pd.DataFrame([["B", "T1", 7, "T2"], ["A", "T1", 5, "T2"]])
    sheet.columns = ["Sample Name", "Term", "age", "Term"]
    table, notes = read(table_of(["A", "B"]), sheet)
    assert table["age"].tolist() == [5, 7] and "Left out Term" in notes
    with pytest.raises(ValueError, match="Columns 2, 4 are all named 'Term'"):
        read(table_of(["A", "B"]), sheet, annotations=["Term"])


def test_the_next_table_is_labelled_by_the_same_column(read, tmp_path):
    table = table_of(["A", "B"], "who").assign(day=["Monday", "Friday"])
    table.assign(tube=["x", "y"]).iloc[:, ::-1].to_csv(file := tmp_path / "next.csv", index=False)
    assert list(noted(file, like=read(table)[0])[0].index) == ["A", "B"]


@pytest.mark.parametrize("quantity", ["MaxLFQ Intensity", "Intensity", "Razor Intensity"])
@pytest.mark.parametrize("names", [["Total", "Liver", "Liver_Total"], ["A_Total", "A_Razor", "A"]])
def test_fragpipe_keeps_samples_that_are_named_as_its_quantities(read, quantity, names):
    table = exports.fragpipe().iloc[:, :4]
    found, _ = read(table.assign(**exports.columns(f"{{}} {quantity}", more=1, samples=names)))
    assert list(found.index) == names and found.attrs["quantity"] == quantity
    with pytest.raises(ValueError, match="'A Unique Intensity'"):
        read(table.assign(**exports.columns("{} Unique Intensity", more=1)))
