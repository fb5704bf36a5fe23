"""`read_table` on the exports of laboratories' programs, and the ways in which they vary."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import exports
from tests.exports import EXPECTED, LAYOUTS, SAMPLES, columns
from tests.files.reading import noted, same

each_layout = pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)


def without(table, pattern):
    return table.loc[:, ~table.columns.str.contains(pattern)]


def plus(table, **cells):
    """With a copy of its first row, changed."""
    return pd.concat([table, table[:1].assign(**cells)], ignore_index=True)


@pytest.mark.parametrize(
    ("file", "design", "shape", "gaps"),
    [
        ("maxquant/proteinGroups.txt", "maxquant/design.txt", (12, 104), 665),
        ("maxquant_flags/proteinGroups.txt.gz", None, (10, 243), 1362),
        ("diann/report.pg_matrix.tsv", None, (40, 150), 2101),
        ("fragpipe/combined_protein.tsv", None, (6, 145), 604),
        ("spectronaut/report.csv", None, (18, 150), 351),
        ("spectronaut/report.csv", "spectronaut/design.csv", (12, 150), 31),
        ("olink/npx.csv", None, (2, 369), 0),
        ("olink_bridged/npx.csv.gz", None, (35, 184), 0),
        ("fragpipe_tmt/abundance_protein_MD.tsv", None, (24, 150), 296),
        ("gct/p100.gct.gz", None, (96, 96), 1),
        ("mzmine/quant.csv", "mzmine/design.txt", (13, 150), 291),
        ("perseus/matrix.txt", None, (15, 100), 0),
        ("somascan/example.adat.gz", None, (9, 5284), 0),
    ],
)
def test_real_exports(real, file, design, shape, gaps):
    folder = Path(os.environ["LPDJAX_DATA"], "exports")
    table, _ = noted(
        folder / file, design and folder / design, log=not file.startswith(("gct", "pers"))
    )
    X = table.drop(columns=table.attrs["annotations"])
    assert (X.shape, X.isna().sum().sum()) == (shape, gaps)
    assert X.columns.is_unique and X.index.is_unique and X.max().max() < 45


def with_title(table, file):
    file.write_text("Our study\n\n" + table.to_csv(index=False))


def as_workbook(table, file):
    with file.open("wb") as stream:
        table.to_excel(stream, index=False)


SAVED = {
    "tabs": None,
    "decimal commas": lambda table, file: file.write_text(
        table.to_csv(sep="\t", index=False, decimal=",", float_format="%.4E").replace("E+", "E+0")
    ),
    "semicolons and quotes": lambda t, f: t.to_csv(f, sep=";", decimal=",", index=False, quoting=1),
    "utf-16": lambda t, f: t.to_csv(f, sep="\t", index=False, encoding="utf-16"),
    "gzip": lambda t, f: t.to_csv(f, index=False, compression="gzip"),
    "lower case": lambda t, f: t.rename(
        columns=lambda name: name if any(s in name for s in SAMPLES) else name.lower()
    ).to_csv(f, index=False),
    "parquet": lambda t, f: t.to_parquet(f),
    "xlsx": as_workbook,
    "title": with_title,
}


@each_layout
@pytest.mark.parametrize("way", SAVED)
def test_every_layout_however_it_was_saved(read, layout, way):
    table, notes = read(layout(), save=SAVED[way])
    same(table)
    assert "3 samples by 3 features" in notes
    assert table.attrs["format"] == layout.__name__.removesuffix("_long")


@each_layout
@pytest.mark.parametrize("label", ["", False], ids=["write.csv", "write.table"])
def test_every_layout_through_r(read, layout, label):
    table = layout().rename(columns=exports.r_name, index=lambda row: row + 1)
    design = pd.DataFrame({"name": SAMPLES[::-1], "age": [3.0, 2.0, 1.0]})
    found, _ = read(table, design, lambda t, f: t.to_csv(f, index_label=label, na_rep="NA"))
    same(found, pd.concat([pd.DataFrame({"age": [1.0, 2, 3]}, EXPECTED.index), EXPECTED], axis=1))


@each_layout
def test_log_is_log2_and_is_never_taken_twice(read, layout):
    same(read(layout(), log=True)[0], EXPECTED if layout is exports.olink else np.log2(EXPECTED))


@each_layout
def test_genes_that_became_dates(read, layout):
    table, notes = read(layout().replace("MARCH2", "2-Mar"))
    same(table, EXPECTED.rename(columns={"MARCH2 (Q9P0N8)": "Q9P0N8"}))
    assert "made dates of 1 gene: 2-Mar" in notes


@each_layout
def test_an_export_without_rows_is_said_to_be_empty(read, layout):
    with pytest.raises(ValueError, match="export: It is empty"):
        read(layout()[:0])


def test_maxquant_flags(read):
    table = exports.maxquant()
    assert "Removed 1 decoy, 1 contaminant, 1 group only identified by site" in read(table)[1]
    same(
        read(table.rename(columns={"Reverse": "Decoy", "Potential contaminant": "Contaminant"}))[0]
    )
    found, notes = read(table.drop(columns="Reverse"))
    assert "D1" in found and "no column of decoys" in notes
    assert "KRT1 (C1)" in read(table, keep_contaminants=True)[0]
    for prefix in ("CON__", "Cont_"):
        unflagged = table.assign(**{"Reverse": "", "Potential contaminant": ""})
        same(read(unflagged.replace({"D1": "REV__D1", "C1": f"{prefix}C1"}))[0])


def test_maxquant_quantities_and_genes(read):
    table = exports.maxquant()
    same(read(without(table, "LFQ"))[0], 2 * EXPECTED)
    same(read(table, quantity="iBAQ")[0], 4 * EXPECTED)
    headers = [
        f"sp|x|y A protein OS=Homo {gene and 'GN='}{gene} PE=1" for gene in table["Gene names"]
    ]
    same(read(table.drop(columns="Gene names").assign(**{"Fasta headers": headers}))[0])
    with pytest.raises(ValueError, match=r"no column of .* Intensity for each sample"):
        read(without(table, "ntensity .|iBAQ"))


def test_maxquant_labels_give_channels_and_never_totals(read):
    bare = without(exports.maxquant(), "ntensity .|iBAQ").assign(**{"Intensity run": 5.0})
    channels = ["1 run", "2 run", "3 run"]
    tmt = bare.assign(
        **columns("Reporter intensity corrected {}", 8, more=3, samples="123"),
        **columns("Reporter intensity corrected {}", more=3, samples=channels),
        **columns("Reporter intensity {}", 2, more=3, samples=channels),
        **columns("Reporter intensity count {}", 4, more=3, samples=channels),
    )
    same(read(tmt)[0], EXPECTED.rename(index=dict(zip(SAMPLES, channels, strict=True))))
    channels = ["L run", "M run", "H run"]
    silac = bare.assign(
        **columns("Intensity {}", 8, more=3, samples="LMH"),
        **columns("Intensity {}", more=3, samples=channels),
    )
    found, notes = read(silac)
    same(found, EXPECTED.rename(index=dict(zip(SAMPLES, channels, strict=True))))
    assert "SILAC" in notes


def test_diann_annotations_are_never_samples(read):
    for pattern in ("/data/{}.mzML", r"C:\x\{}.d", "{}"):
        table = exports.diann(pattern).drop(columns="Protein.Ids")
        same(read(table.assign(**{"N.Sequences": 4, "N.Proteotypic.Sequences": 2}))[0])


def test_diann_runs_lose_one_ending_and_are_never_merged(read):
    found, notes = read(exports.diann("{}", ["/x/a.raw", "/y/a.raw", "/x/b.1.raw.mzML"]))
    assert list(found.index) == ["x/a", "y/a", "b.1.raw"] and "kept apart" in notes
    np.testing.assert_array_equal(found, EXPECTED)


def test_diann_pairs_no_gene_with_one_accession(read):
    table = exports.diann().replace({"P02768": "P1;P2", "ALB": "OF2;OF1"})
    assert read(table)[0].columns[0] == "OF2;OF1 (P1;P2)"
    assert list(read(table.assign(Genes=""))[0]) == ["P1;P2", "Q9P0N8", "X00001"]


def test_diann_long_is_filtered_and_says_how(read):
    table = plus(exports.diann_long(), **{"Protein.Group": "D1", "Decoy": 1})
    table = plus(table, **{"Protein.Group": "W1", "Q.Value": 0.02})
    found, notes = read(table, save=SAVED["parquet"])
    same(found)
    assert "1 decoy row" in notes and "1 row outside the filters (Q.Value <= 0.01)" in notes


def test_fragpipe_quantities(read):
    table = exports.fragpipe()
    for kind in ("Unique", "Total", "MaxLFQ Unique", "MaxLFQ Total", "Unique MaxLFQ"):
        table = table.assign(**columns(f"{{}} {kind} Intensity", 8, more=1))
    same(read(table)[0])
    found, notes = read(without(table, "MaxLFQ"))
    same(found, 2 * EXPECTED)
    assert "no MaxLFQ columns" in notes


def test_fragpipe_in_snake_case(read):
    table = exports.fragpipe().rename(columns=lambda name: name.replace("MaxLFQ", "max lfq"))
    same(read(table.rename(columns=lambda name: name.replace(" ", "_")))[0])


def test_fragpipe_contaminants(read):
    assert "Removed 0 contaminants" in read(exports.fragpipe()[:3])[1]
    assert read(exports.fragpipe(), keep_contaminants=True)[0].shape == (3, 4)


def test_spectronaut_wide(read):
    same(read(exports.spectronaut("{}.htrms.PG.Quantity").astype(object).fillna("Filtered"))[0])
    same(read(exports.spectronaut("[2] {}.d.PG.Log2Quantity"), log=True)[0])
    with pytest.raises(ValueError, match=r"Add PG\.Quantity to the report"):
        read(exports.spectronaut("[1] {}.raw.EG.TotalQuantity (Settings)"))


def test_spectronaut_long(read):
    table = exports.spectronaut_long()
    same(read(table.rename(columns=lambda name: name.replace(".", "_")), save=SAVED["parquet"])[0])
    with pytest.raises(ValueError, match=r"Rows 2 and 20 give 'P02768' in 'A' two values"):
        read(plus(table, **{"PG.Quantity": 5.0}))


def test_olink_takes_npx_and_counts_what_it_keeps(read):
    table = exports.olink().rename(columns={"QC_Warning": "SampleQC"})
    table.insert(0, "PCNormalizedNPX", 1.0)
    table.loc[:2, "SampleQC"] = ["WARN", "FAIL", "PASS"]
    found, notes = read(table)
    same(found)
    assert all(f"Kept 1 value {s}" in notes for s in ("with a QC warning", "with failed", "below"))
    assert read(table.replace(2500.5, 0.0))[0].iloc[0, 1] == 0


@pytest.mark.parametrize("column", ["SampleType", "Sample_Type"])
def test_olink_controls(read, column):
    table = exports.olink().assign(**{column: "SAMPLE", "AssayType": "assay"})
    for kind in ("SAMPLE_CONTROL", "PLATE_CONTROL", "NEGATIVE_CONTROL", "CONTROL"):
        table = plus(table, SampleID=kind[:2], **{column: kind})
    table = plus(table, SampleID="CONTROL_SAMPLE_1", **{column: ""})
    table = plus(table, OlinkID="OID1", AssayType="ext_ctrl")
    found, notes = read(table)
    same(found)
    assert "Removed 5 control samples, 1 control assay" in notes
    assert "Control_Sample_2" in read(plus(table, SampleID="Control_Sample_2"))[0].index


def test_olink_repeats_are_never_averaged(read):
    table = plus(exports.olink(), OlinkID="OID2", NPX=1.0)
    assert read(table)[0].loc["A", ["ALB (P02768)", "ALB (OID2)"]].tolist() == [1.73e11, 1]
    found, notes = read(plus(table, PlateID="P2", NPX=2.0))
    assert found.loc[["A (P1)", "A (P2)"], "ALB (P02768)"].tolist() == [1.73e11, 2]
    assert "not averaged" in notes
    with pytest.raises(ValueError, match="two values of NPX"):
        read(plus(table, NPX=2.0))


def test_format_and_transpose_override(read):
    assert read(exports.diann(), format="table")[0].shape == (3, 5)
    same(read(exports.diann(), transpose=False)[0], EXPECTED.T)
    with pytest.raises(ValueError, match="not an export of Olink"):
        read(exports.diann(), format="olink")
    with pytest.raises(ValueError, match="format= must be one of"):
        read(exports.diann(), format="sage")


def test_a_plain_table_is_transposed_on_request_or_by_its_samples(read):
    table = EXPECTED.T.reset_index(names="protein")
    same(read(table, transpose=True)[0])
    found, notes = read(table, pd.DataFrame({"sample": SAMPLES}))
    same(found)
    assert "was transposed" in notes
    same(read(EXPECTED.reset_index())[0])


def test_samples_are_joined_by_name_and_the_unmatched_are_listed(read, tmp_path):
    (design := tmp_path / "design.csv").write_text("age;run;kind\n5,5;Z;x\n7,5;b;y\n9,5;A.raw;z\n")
    found, notes = read(exports.maxquant(), design, log=True)
    assert found[["age", "kind"]].to_dict("index") == {
        "A": {"age": 9.5, "kind": "z"},
        "B": {"age": 7.5, "kind": "y"},
    }
    assert list(found)[:2] == found.attrs["annotations"]
    assert "lacks: 1c." in notes and "the table lacks: Z." in notes


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"run": ["A", "A", "B"]}, "'A' matches rows 2, 3"),
        ({"run": ["x", "y", "z"]}, "None of its columns holds the samples' names"),
        ({"one": SAMPLES, "other": SAMPLES[::-1]}, "Choose one with sample_column="),
        ({"run": SAMPLES, "X00001": 1}, "named 'X00001' too"),
    ],
)
def test_an_ambiguous_join_is_an_error(read, design, cause):
    with pytest.raises(ValueError, match=cause):
        read(exports.maxquant(), pd.DataFrame(design))


def test_row_numbers_never_join_by_position(read):
    with pytest.raises(ValueError, match="None of its columns"):
        read(exports.diann("{}.raw", "012"), pd.DataFrame({"age": [50, 60, 70]}))


def test_olink_repeats_are_paired_across_panels_in_any_order(read):
    rows = [["SampleID", "OlinkID", "PlateID", "NPX"]]
    for assay, run in (("O1", 1), ("O2", 2), ("O1", 2), ("O2", 1)):
        rows += [[name, assay, f"{assay}-{run}", run] for name in ("bridge", f"only {run}")]
    table, _ = read(rows)
    assert table.shape == (4, 2) and (table["O1"] == table["O2"]).all()


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([[";51;52", 0, 0]], "1 row with no identifier (3)"),
        ([["51;52", 7, 8]], "1 row with no identifier (3)"),
        ([["P9", "", ""], ["end of a header", 3, ""]], "2 rows with no quantity (3, 4)"),
        ([["512", "1;2", "3;4"], ["513", "5;6", ""]], "2 rows with words"),
        ([["P9", "#VALUE!", 4]], "Row 3, column 'Intensity A' holds '#VALUE!'"),
        ([["P9", 1, 2, 3]], "row 3, with more cells"),
        ([["P1", 10, 20]], "1 row repeated in full"),
    ],
)
def test_a_bad_row_is_left_out_and_counted(read, rows, said):
    header = ["Protein IDs", "Intensity A", "Intensity B"]
    table, notes = read([header, ["P1", 10, 20], *rows, ["P2", 30, 40], ["P3", 0, 0]])
    assert list(table) == ["P1", "P2", "P3"] and table["P2"].tolist() == [30, 40] and said in notes


def test_many_bad_rows_are_an_error_and_a_repeat_is_kept_apart(read):
    header = ["Protein IDs", "Intensity A", "Intensity B"]
    with pytest.raises(ValueError, match=r"'n\.d\.'.*Correct it, or pass it to na="):
        read([header, *([f"P{j}", "n.d.", 5] for j in range(2)), ["P3", 1, 2]])
    assert list(read([header, ["P1", 1, 2], ["P1", 3, 4]])[0]) == ["P1", "P1 #2"]
    with pytest.raises(ValueError, match="Rows 2 and 3 are both 'P1'"):
        read([header, *(["P1", j, 2] for j in range(4))])
    found, notes = read(plus(exports.olink(), SampleID=""))
    same(found)
    assert "1 row with no sample" in notes


def test_a_quantity_that_is_asked_for_is_read_as_what_it_is(read):
    cells = {
        "Ratio H/L": 9,
        "Ratio H/L A": 2,
        "Ratio H/L normalized": 9,
        "Ratio H/L normalized A": 3,
    }
    cells |= {"Ratio H/L count A": 0, "Ratio H/L variability [%] A": 8, "MS/MS count A": 0}
    cells |= {"Intensity A": 9, "Intensity L A": 4, "Intensity H A": 5}
    cells |= {"Sequence coverage [%]": 9, "Sequence coverage A [%]": 0}
    table = pd.DataFrame({"Protein IDs": ["P1"], **cells})
    values = {"Ratio H/L": 2, "Ratio H/L normalized": 3, "Intensity H": 5}
    values |= dict.fromkeys(["Ratio H/L count", "MS/MS count", "Sequence coverage"], 0)
    for quantity, value in values.items():
        assert read(table, quantity=quantity)[0].to_dict() == {"P1": {"A": value}}


def test_fragpipe_loses_no_sample_for_its_name(read):
    names = ["Liver", "Liver Total", "Combined"]
    table = without(exports.fragpipe(), "Intensity").assign(
        **columns("{} Intensity", 2, more=1, samples=names),
        **columns("{} MaxLFQ Intensity", more=1, samples=names),
        **columns("{} Intensity", 2, more=1, samples=["Lung", "x", "y"]),
        **columns("{} MaxLFQ Intensity", more=1, samples=["Lung", "x", "y"]),
    )
    for quantity in (None, "Intensity"):
        assert list(read(table, quantity=quantity)[0].index) == [*names, "Lung", "x", "y"]


def test_diann_uses_the_library_q_values_only_after_match_between_runs(read):
    table = exports.diann_long().assign(**{"Global.PG.Q.Value": 0.001, "Lib.PG.Q.Value": 0.0})
    table = plus(table, **{"Protein.Group": "G", "Global.PG.Q.Value": 0.02, "Genes": ""})
    same(read(table)[0])
    table = plus(table, **{"Protein.Group": "L", "Lib.PG.Q.Value": 0.02})
    assert list(read(table)[0]) == [*EXPECTED, "G"]


def test_spectronaut_value_that_is_wholly_imputed_is_a_gap(read):
    table = exports.spectronaut_long().assign(**{"EG.IsImputed": False})
    table.loc[[0, 9, 1], "EG.IsImputed"] = True  # both precursors of one value, and one of another
    found, notes = read(table)
    same(found, EXPECTED.replace(1.73e11, np.nan))
    assert "Took 1 value as gaps" in notes
