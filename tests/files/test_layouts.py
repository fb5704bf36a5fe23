"""Headers of several rows, tables on their side, long tables, and statistics packages' files."""

import gzip
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lpdjax._base.doors import through
from lpdjax._cli.arguments import parser
from lpdjax._cli.study import read_study
from tests import exports
from tests.files.reading import features, noted

HEADER = ["patient", "age", "days"]
BODY = [[f"P{k}", 40 + k, 100.5 * k] for k in range(6)]
SHOWN = ["#Patient", "Age in years", "Days"]
HEADERS = {
    "units": [HEADER, ["", "years", "d"]],
    "other names and codes": [
        HEADER,
        ["patient", "age_then", "to_death"],
        ["CDE:1", "CDE:2", "CDE:3"],
    ],
    "marked rows": [SHOWN, SHOWN, ["#STRING", "NUMBER", "NUMBER"], ["#1", 1, 1], HEADER],
    "types": [HEADER, ["#q2:types", "numeric", "numeric"]],
    "groups above": [["", "clinic", "clinic"], HEADER],
    "limits": [HEADER, ["Class", "Lipids", "Lipids"], ["LOD", 0.5, 0.25], ["ULOQ", 900, 800]],
}


@pytest.fixture
def study(tmp_path):
    def study(rows, *flags):
        (file := tmp_path / "table").write_text(
            "".join("\t".join(map(str, r)) + "\n" for r in rows)
        )
        with through("command"), pytest.warns(UserWarning) as caught:
            found = read_study(parser().parse_args(["fit", str(file), *flags])).training
        return found.X, found.response.y, "\n".join(str(each.message) for each in caught)

    return study


@pytest.mark.parametrize(
    ("file", "shape", "sample", "feature", "value"),
    [
        ("cbioportal/data_clinical_patient.txt", (122, 12), "CPT000814", 3, 0.819666),
        ("msdial/alignment.txt.gz", (5, 230), "2a", 0, 1197),
        ("metaboanalyst/data1.csv", (86, 152), "140226dlvsa30_1", 1, 411),
        ("geo/GSE51280_series_matrix.txt.gz", (24, 123), "GSM1241791", 0, -3.879630853),
        ("mwtab/ST000122_AN000204.txt", (42, 14), "CER030_294717_ML_1", 8, 7643),
        ("skyline/F2_data.csv.gz", (58, 83), "S1A", 0, 1603849),
        ("sas/sample.sas7bdat.gz", (5, 4), "c", 0, -1000.3),
    ],
)
def test_real_files(real, file, shape, sample, feature, value):
    X = features(noted(Path(os.environ["LPDJAX_DATA"], "exports", file))[0])
    assert (X.shape, X.loc[sample].iloc[feature]) == (shape, pytest.approx(value))


@pytest.mark.parametrize("kind", HEADERS)
def test_a_header_of_several_rows(read, study, tmp_path, kind):
    table, notes = read([*HEADERS[kind], *BODY])
    assert table.reset_index().to_numpy().tolist() == BODY and "Skipped row" in notes
    assert list(table) == HEADER[1:]
    X, y, _ = study([*HEADERS[kind], *BODY], "--response", "days")
    assert (list(X), y.tolist()) == (["age"], [row[2] for row in BODY])
    joined, _ = read([["patient", "m"], ["P2", 0.5], ["P1", 1.5]], tmp_path / "table")
    assert joined["age"].tolist() == [42, 41]


def test_the_columns_before_the_limits_describe_the_samples(read):
    rows = [
        ["Plate", "Bar Code", "Volume", "Time", "C0", "Ala"],
        ["", "", "", "Class", "Acylcarnitines", "Aminoacids"],
        ["", "", "", "Bio ID", 1, 75],
        ["", "", "", "LOD (calc.) 100/1 [uM]", 0.01, 0.03],
        *(["100-1", 500 + k, 10, "noon", k + 0.5, k + 1.5] for k in range(3)),
    ]
    assert len(read([row[::-1] for row in (*rows[:2], *rows[3:])])[0]) == 3
    found = features(read(rows)[0])
    assert found.to_dict() == {
        "C0": {"500": 0.5, "501": 1.5, "502": 2.5},
        "Ala": {"500": 1.5, "501": 2.5, "502": 3.5},
    }


def test_a_first_sample_without_numbers_is_still_a_sample(read):
    assert len(read([HEADER, ["P9", "NA", "[Not Available]"], *BODY])[0]) == 7
    assert len(read([HEADER, ["P9", "n.d.", "n.d."], *BODY], na=["n.d."])[0]) == 7
    with pytest.raises(ValueError, match="Row 2, column 'age' holds 'old'"):
        read([HEADER, ["P9", "old", 5], *BODY])


@pytest.mark.parametrize("labels", [["ill", "well", "ill"], [1, 0, 1]])
def test_a_row_of_classes_turns_the_table(read, study, labels):
    rows = [
        ["Sample", "m/z", "RT [min]", *exports.SAMPLES, "Average"],
        ["Class", "", "", *labels, ""],
        *([f"f{j}", 100.5 + j, 2.5, j + 0.5, j + 1.5, j + 2.5, j + 1.5] for j in range(3)),
    ]
    expected = np.add.outer(range(3), range(3)) + 0.5
    for options in {}, {"transpose": True}, {"samples": pd.DataFrame({"sample": exports.SAMPLES})}:
        table, notes = read(rows, **options)
        np.testing.assert_array_equal(features(table), expected)
        assert table["Class"].tolist() == labels and "m/z (of the features)" in notes
    X, y, _ = study(rows, "--response", "class")
    np.testing.assert_array_equal(X, expected)
    assert y.tolist() == labels


def test_progenesis_gives_any_block_and_only_its_runs(read):
    table, _ = read(exports.progenesis(), quantity="Raw abundance")
    assert table["f1"].to_dict() == {"A": 1.5, "B": 2.5, "1c": 3.5}


@pytest.mark.parametrize("layout", [exports.msdial, exports.progenesis, exports.geo, exports.mwtab])
def test_a_title_is_skipped_and_moved_columns_are_refused(read, layout):
    rows = layout()
    pd.testing.assert_frame_equal(read([["Our study"], [], *rows])[0], read(rows)[0])
    with pytest.raises(ValueError, match="none may be moved"):
        read([row[::-1] for row in rows if row[0] != "!Series_contributor"])


def test_a_lipid_is_never_matched_by_part_of_its_name(read):
    rows = exports.mwtab()
    rows[7][0], rows[8][0] = "SM 34:1;O2", "PC 32:0"
    old, _ = read(rows)
    rows[7][0] = "Cer 42:1;O2"
    assert read(rows, like=old)[0]["SM 34:1;O2"].isna().all()


def test_a_record_that_is_cut_short_or_has_no_values_says_so(read):
    assert "is it whole?" in read(exports.geo()[:-1])[1]
    rows = exports.geo()
    with pytest.raises(ValueError, match="GEO series with no values"):
        read([*rows[:16], ["!Sample_data_row_count", 0, 0, 0], *rows[18:20], rows[-1]])


def test_a_response_on_each_row_of_a_long_table_is_the_samples(study):
    olink = exports.olink().assign(dose=np.repeat([0, 2.5, 5], 3)).fillna("")
    for rows in exports.skyline(), [list(olink), *olink.to_numpy().tolist()]:
        X, y, _ = study(rows, "--response", "dose")
        assert list(X.index) == exports.SAMPLES and y.tolist()[:2] == [0, 2.5]


def test_transitions_are_features_of_their_own_and_are_never_summed(read):
    rows = [["Replicate Name", "Molecule", "Fragment Ion", "Area", "Total Area"]]
    for name, k in ("A", 1), ("B", 2):
        rows += [
            [name, "m", "y3", k, 4 * k],
            [name, "m", "y4", 3 * k, 4 * k],
            [name, "n", "y3", 7, 7],
        ]
    rows[1][0] += "\N{ZERO WIDTH SPACE}"
    assert list(read(rows)[0].index) == ["A", "B"]
    assert read(rows)[0].loc["B"].to_dict() == {"m y3": 2, "m y4": 6, "n": 7}
    assert read(rows, quantity="Total Area")[0].loc["B"].to_dict() == {"m": 8, "n": 7}


def test_an_ordinary_table_may_have_a_long_tables_headings(read):
    rows = [
        ["sample", "compound", "value", "y"],
        *([f"S{k}", "ab"[k % 2], k + 0.5, 3] for k in range(8)),
    ]
    table, notes = read(rows)
    assert list(features(table)) == ["value", "y"] and "long" not in notes


@pytest.mark.parametrize("heading", ["Sample", "Tier"])
@pytest.mark.parametrize("counted", [False, True])
def test_many_rows_of_few_names_are_never_fitted_in_silence(read, study, heading, counted):
    rows = [[heading, "what", "reading", "y"]]
    rows += [[f"M{k % 24}", f"f{k // 24}", k + 0.5, k % 24] for k in range(720)]
    rows = [[k or "", *row] for k, row in enumerate(rows)] if counted else rows
    assert f"share 24 names in {heading!r}" in read(rows)[1]
    assert "--format long" in study(rows, "--response", "y")[2]
    with pytest.raises(ValueError, match=r'30 rows named \'M0\'.*format="long"'):
        read(rows, pd.DataFrame({"sample": ["M0", "M1"]}))


def test_groups_and_categories_are_no_long_table(read, study):
    rows = [["patient", "m", "y"], *([f"P{k % 24}", k + 0.5, k] for k in range(720))]
    assert (
        "share" not in study([[*r, "x"] for r in rows], "--response", "y", "--groups", "patient")[2]
    )
    rows = [["who", "site", "m"], *([f"P{k}", f"town {k % 24}", k + 0.5] for k in range(720))]
    assert "share" not in read(rows)[1]


FRAME = pd.DataFrame(
    {"who": ["a", "b", "c"], "sex": pd.Categorical(["f", "m", "f"]), "x": [0, np.nan, 1 / 3]}
)


def as_package(package):
    def save(table, file):
        if package == "stata":
            return table.to_stata(file, write_index=False)
        writer = getattr(pytest.importorskip("pyreadstat"), f"write_{package}")
        options = {"file_format_version": 5} if package == "xport" else {}
        writer(table.astype({"sex": str}), str(file), **options)

    return save


@pytest.mark.parametrize("package", ["stata", "sav", "xport"])
def test_a_statistics_packages_file(read, tmp_path, package):
    table, _ = read(FRAME, save=as_package(package))
    assert table["sex"].to_dict() == {"a": "f", "b": "m", "c": "f"}
    np.testing.assert_array_equal(table["x"], FRAME["x"])
    (cut := tmp_path / "cut").write_bytes(gzip.compress((tmp_path / "export").read_bytes()[:200]))
    with pytest.raises(ValueError, match=r"It is an? S.* file that cannot be read"):
        noted(cut)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"% about\n\n@RELATION t\n@ATTRIBUTE a numeric\n@DATA\n1,2\n3,4\n", "ARFF"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "R's own"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
        (b"^DATABASE = GeoMiame\n", "SOFT"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused_by_name(read, content, name):
    with pytest.raises(ValueError, match=f"{name}.*Save it as CSV"):
        read(FRAME, save=lambda _, file: file.write_bytes(content))
