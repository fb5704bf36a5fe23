"""Formats with rows of their own around the header, and files that are refused by name."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests import exports
from tests.exports import ROWS, SAMPLES
from tests.files.reading import features

VALUES = np.array([[20.5, 25.0], [21.25, np.nan], [19.0, 24.5]])
NAMES = {
    exports.mzmine: ["12_151.0352_0.65", "31_210.7500_2.25"],
    exports.msdial: ["12_151.0352_0.65", "Alanine (31_210.7500_2.25)"],
    exports.metabolights: ["f1_0.65", "2.25"],
}
each_format = pytest.mark.parametrize("rows", ROWS, ids=lambda rows: rows.__name__)


def as_workbook(table, file):
    with file.open("wb") as stream:
        table.to_excel(stream, index=False, header=False)


def as_european(table, file):
    commas = table.map(lambda cell: str(cell).replace(".", ",") if type(cell) is float else cell)
    commas.to_csv(file, sep=";", index=False, header=False, lineterminator="\r\n")


@each_format
@pytest.mark.parametrize("save", [None, as_workbook, as_european])
def test_only_measurements_are_features(read, rows, save):
    cells = pd.DataFrame(list(itertools.zip_longest(*rows())), dtype=object).T
    table, notes = read(cells if save else rows(), save=save)
    np.testing.assert_array_equal(features(table), VALUES)
    assert list(table.index) == SAMPLES and "3 samples by 2 features" in notes
    assert list(features(table)) == NAMES.get(rows, ["f1", "f2"])
    if rows in (exports.msdial, exports.progenesis):
        assert table.iloc[:, 0].tolist() == ["liver", "lung", "liver"]
    elif rows not in (exports.tmt, exports.mzmine, exports.metabolights):
        assert table["tissue"].tolist() == ["liver", "lung", "liver"]
        np.testing.assert_array_equal(table["dose"], [0, 2.5, np.nan])


@each_format
def test_a_design_joins_and_overrules_and_the_next_file_is_read_alike(read, rows):
    design = pd.DataFrame({"sample": SAMPLES[:0:-1], "dose": [7.5, 8.5]})
    table, _ = read(rows(), design)
    assert table["dose"].to_dict() == {"B": 8.5, "1c": 7.5}
    pd.testing.assert_frame_equal(read(rows(), design, like=table)[0], table)


@each_format
def test_logs_are_never_logged_again_in_silence(read, rows):
    table, notes = read(rows(), log=True)
    assert "already" in notes
    expected = VALUES if rows is exports.tmt else np.log2(VALUES)
    np.testing.assert_array_equal(features(table), expected)


def test_remarks_added_columns_and_moved_columns(read):
    gct, (header, *rows) = exports.gct(), exports.tmt()
    for table in (
        [["Our study"], *gct[:2], ["# Exported today"], [], *gct[2:]],
        [[*header, "Remarks"], *([*row, "checked"] for row in rows)],
        [[*row[5:8], *row[:5]] for row in (header, *rows)],
        [[*row[3:], *row[:3]] for row in exports.perseus()],
    ):
        np.testing.assert_array_equal(features(read(table)[0]), VALUES)


def test_gct_1_2_keeps_zeros_and_negative_values(read):
    rows = [
        ["#1.2"],
        [2, 2],
        ["Name", "Description", "s1", "s2"],
        ["g1", 7, 0, -1],
        ["g2", 8, 2, 3],
    ]
    assert read(rows)[0].to_dict("list") == {"g1": [0, -1], "g2": [2, 3]}


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ([2, 3, 2, 1], "give 2 features, but it has 3"),
        ([2, 3, 1, 2], "3 samples"),
        ([2], "4 whole"),
    ],
)
def test_gct_whose_sizes_could_make_a_description_a_measurement(read, sizes, cause):
    version, _, *rest = exports.gct()
    with pytest.raises(ValueError, match=f"export: It is a GCT file.*{cause}"):
        read([version, sizes, *rest])


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        exports.gct(),
        exports.somascan(),
        # Entrez numbers as identifiers, so that no word betrays the order.
        [["#1.2"], [2, 2], ["Name", "Description", "s1", "s2"], [5720, 7, 1, 2], [466, 8, 3, 4]],
    ],
)
def test_columns_that_are_known_by_place_may_not_be_reversed(read, rows, padded):
    width = max(map(len, rows)) * padded
    with pytest.raises(ValueError, match=r"It is (a GCT file|an ADAT).* moved"):
        read([[*row, *[""] * (width - len(row))][::-1] for row in rows])


def test_gct_that_is_cut_short_says_so(read):
    assert "is it whole?" in read(exports.gct()[:-1])[1]


def test_perseus_zeros_are_gaps_only_among_raw_intensities(read):
    rows = exports.perseus()
    rows[4][0] = 0
    assert read(rows)[0].loc["A", "f1"] == 0
    rows[4][1] = 2e9
    assert np.isnan(read(rows)[0].loc["A", "f1"])


def test_perseus_categories_of_numbers_and_a_design_of_whole_headers(read):
    rows = exports.perseus()
    rows[2][:3] = "#!{C:batch}1", 2, 3
    design = pd.DataFrame({"column": rows[0][:3], "age": [50, 60, 70]})
    table, notes = read(rows, design, categories="batch")
    assert list(table) == ["age", "dose", "batch=2", "batch=3", "f1", "f2"] and "1 decoy" in notes


def test_somascan_repeats_stay_apart_and_control_reagents_are_counted(read):
    rows = exports.somascan()
    table, notes = read([*rows, rows[-1]])
    assert (
        table.index.is_unique and len(table) == 4 and table["SampleId"].tolist()[2:] == ["1c"] * 2
    )
    assert "Removed 1 control sample" in notes and "spike-in: f2" in notes


def test_tmt_tables_tell_their_scale_and_kind(read):
    header, *rows = exports.tmt()
    logs, _ = read([header, *rows])
    linear = [header, *([*row[:5], *(v and 2**v for v in row[5:])] for row in rows)]
    np.testing.assert_allclose(read(linear, log=True)[0], VALUES)
    np.testing.assert_allclose(read(linear, like=logs)[0], VALUES)
    ratios = [header, *([*row[:5], *(v and v - row[4] for v in row[5:])] for row in rows)]
    assert read(ratios, log=True)[0].loc["B", "f1"] == 1
    with pytest.raises(ValueError, match="holds TMT ratio alone"):
        read(ratios, like=logs)


def test_mzmine_3_and_row_numbers_that_mean_another_feature(read):
    header = ["id", "area", "mz", "rt", "datafile:a.mzML:area", "datafile:a.mzML:height"]
    rows = [header, [1, 9, 100.5, 2.5, 8, 4], [2, 9, 200.5, 3.5, "", ""]]
    assert read(rows)[0].iloc[0, 0] == 8 and read(rows, quantity="height")[0].iloc[0, 0] == 4
    again, notes = read([header, [1, 9, 333.5, 7, 5, 4], rows[2]], like=read(rows)[0])
    assert again.isna().all(axis=None) and "lacks 1" in notes


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["MTD", "mzTab-version", "1.0.0"], ["PRH", "accession", "x", "y"]], "an mzTab file"),
        (
            [["Sequence", "Proteins", "Leading razor protein", "Intensity A"], ["K", "P", "P", 5]],
            "tables of peptides.*proteinGroups.txt",
        ),
        (
            [["Proteins", "Positions within proteins", "Localization prob"], ["P", 4, 0.9]],
            "modification sites",
        ),
        (
            [["Panel", "CVD", "CVD"], ["Assay", "A", "B"], ["OlinkID", "O1", "O2"], ["s", 1, 2]],
            "Olink's wide NPX table.*long format",
        ),
    ],
)
def test_known_files_are_refused_by_name(read, rows, cause):
    for samples in (None, pd.DataFrame({"sample": SAMPLES})):
        with pytest.raises(ValueError, match=f'{cause}.*format="table"'):
            read(rows, samples)
