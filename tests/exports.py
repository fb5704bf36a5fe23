"""Small exports in each program's layout, all of the same three proteins in three samples."""

import re

import numpy as np
import pandas as pd

SAMPLES = ["A", "B", "1c"]
GENES, ACCESSIONS = ["ALB", "MARCH2", ""], ["P02768", "Q9P0N8", "X00001"]
VALUES = np.array([[1.73e11, 2500.5, np.nan], [1.5e9, np.nan, np.nan], [8.25e8, 4000.0, np.nan]])
EXPECTED = pd.DataFrame(
    VALUES, pd.Index(SAMPLES, name="sample"), ["ALB (P02768)", "MARCH2 (Q9P0N8)", "X00001"]
)


def columns(pattern, times=1.0, gap=0.0, more=0, samples=SAMPLES):
    """A column for each sample, with `more` rows after the three proteins'."""
    values = np.c_[np.nan_to_num(VALUES * times, nan=gap), np.full((3, more), 7.0)]
    return {pattern.format(name): own for name, own in zip(samples, values, strict=True)}


def maxquant():
    return pd.DataFrame(
        {
            "Protein IDs": ["P02768;CON__P02768-1", *ACCESSIONS[1:], "D1", "C1", "S1"],
            "Gene names": [*GENES, "", "KRT1", "SITE"],
            "Peptides": 3,
            "Intensity": 9e12,
            **columns("Intensity {}", 2, more=3),
            "iBAQ peptides": 12,
            **columns("iBAQ {}", 4, more=3),
            **columns("LFQ intensity {}", more=3),
            "Only identified by site": [*[""] * 5, "+"],
            "Reverse": [*[""] * 3, "+", "", ""],
            "Potential contaminant": [*[""] * 4, "+", ""],
        }
    )


def fragpipe():
    return pd.DataFrame(
        {
            "Protein": [*(f"sp|{a}|X_HUMAN" for a in ACCESSIONS), "contam_sp|P00761|TRYP_PIG"],
            "Protein ID": [*ACCESSIONS, "P00761"],
            "Gene": [*GENES, ""],
            "Combined Spectral Count": 5,
            **columns("{} Intensity", 2, more=1),
            **columns("{} MaxLFQ Intensity", more=1),
        }
    )


def diann(pattern=r"D:\runs\{}.raw", samples=SAMPLES):
    annotations = {"Protein.Group": ACCESSIONS, "Protein.Ids": ACCESSIONS, "Genes": GENES}
    return pd.DataFrame(annotations | columns(pattern, gap=np.nan, samples=samples))


def spectronaut(pattern="[1] {}.raw.PG.Quantity"):
    annotations = {"PG.ProteinGroups": ACCESSIONS, "PG.Genes": GENES}
    return pd.DataFrame(annotations | columns(pattern, gap=np.nan))


def long(sample, protein, gene, quantity, repeats=2, gap=np.nan):
    rows = [
        (name, ACCESSIONS[j], GENES[j], np.nan_to_num(VALUES[i, j], nan=gap))
        for i, name in enumerate(SAMPLES)
        for j in range(3)
    ]
    return pd.DataFrame(rows * repeats, columns=[sample, protein, gene, quantity])


def diann_long():
    table = long("Run", "Protein.Group", "Genes", "PG.MaxLFQ", gap=0.0)
    return table.assign(**{"Precursor.Id": "AAK2", "Q.Value": 0.001, "Decoy": 0})


def spectronaut_long():
    table = long("R.FileName", "PG.ProteinGroups", "PG.Genes", "PG.Quantity")
    return table.assign(**{"FG.Quantity": np.arange(len(table))})


def olink():
    table = long("SampleID", "OlinkID", "Assay", "NPX", repeats=1)
    return table.assign(PlateID="P1", QC_Warning="PASS", LOD=3000.0)


LAYOUTS = [maxquant, fragpipe, diann, diann_long, spectronaut, spectronaut_long, olink]


def r_name(name):
    return re.sub(r"^(?=[^A-Za-z.])", "X", name).translate({ord(mark): "." for mark in " []:\\/-+"})


# Formats with lines of their own around the header, and those that name their features otherwise.
LEVELS = [[20.5, 21.25, 19.0], [25.0, "", 24.5]]  # features by samples


def gct():
    return [
        ["#1.3"],
        [2, 3, 2, 2],
        ["id", "symbol", "length", *SAMPLES],
        ["tissue", "na", "na", "liver", "lung", "liver"],
        ["dose", "na", "na", 0, 2.5, -666],
        ["f1", "ALB", 609, *LEVELS[0]],
        ["f2", "CRP", 224, *LEVELS[1]],
    ]


def perseus():
    return [
        [*(f"LFQ intensity {name}" for name in SAMPLES), "Reverse", "Peptides", "Protein IDs"],
        ["#!{Type}E", "E", "E", "C", "N", "T"],
        ["#!{C:tissue}liver", "lung", "liver", "", "", ""],
        ["#!{N:dose}0", 2.5, "NaN", "", "", ""],
        [*LEVELS[0], "", 12, "f1;f9"],
        [*LEVELS[1], "", 3, "f2"],
        [18.5, 18.0, 17.0, "+", 1, "f3"],
    ]


def somascan():
    blank, (first, second) = [""] * 4, LEVELS
    return [
        ["^HEADER"],
        *([f"PlateScale_Scalar_{plate}", 1.08] for plate in range(15)),
        ["^COL_DATA"],
        ["!Name", "SeqId", "Type", "Dilution"],
        ["^ROW_DATA"],
        ["!Name", "SampleId", "SampleType", "tissue", "dose"],
        ["^TABLE_BEGIN"],
        [*blank, "SeqId", "f1_3", "f2_1"],
        [*blank, "Type", "Protein", "Spuriomer"],
        [*blank, "Dilution", 20, 0.5],
        ["SampleId", "SampleType", "tissue", "dose", "", "", ""],
        ["A", "Sample", "liver", 0, "", first[0], second[0]],
        ["B", "Sample", "lung", 2.5, "", first[1], second[1]],
        [170261, "Calibrator", "", "", "", 700.5, 230.5],
        ["1c", "Sample", "liver", "", "", first[2], second[2]],
    ]


def tmt():
    return [
        [
            "Index",
            "NumberPSM",
            "ProteinID",
            "MaxPepProb",
            "ReferenceIntensity",
            *SAMPLES,
            "RefInt_1",
        ],
        ["f1", 40, "P02768", 1, 20.25, *LEVELS[0], 20.25],
        ["f2", 7, "P02741", 0.99, 24.75, *LEVELS[1], 24.75],
    ]


def mzmine():
    return [
        ["row ID", "row m/z", "row retention time", *(f"{n}.mzML Peak area" for n in SAMPLES), ""],
        [12, 151.03523, 0.653, *LEVELS[0], ""],
        [31, 210.75, 2.25, *(level or 0 for level in LEVELS[1]), ""],
    ]


def msdial():
    return [
        ["", "", "", "", "Class", "liver", "lung", "liver", "NA"],
        ["", "", "", "", "Batch ID", 1, 1, 2, "Average"],
        [
            "Alignment ID",
            "Average Rt(min)",
            "Average Mz",
            "Metabolite name",
            "S/N",
            *SAMPLES,
            "liver",
        ],
        [12, 0.653, 151.03523, "Unknown", 26.5, *LEVELS[0], 19.75],
        [31, 2.25, 210.75, "Alanine", 31.5, *(level or 0 for level in LEVELS[1]), 24.75],
    ]


def progenesis():
    return [
        ["", "", "Normalised abundance", "", "", "Raw abundance", "", "", ""],
        ["", "", "liver", "lung", "liver", "liver", "lung", "liver", ""],
        ["Compound", "Anova (p)", *SAMPLES, *SAMPLES, "Score"],
        ["f1", 0.01, *LEVELS[0], 1.5, 2.5, 3.5, 40.5],
        ["f2", 0.5, *(level or 0 for level in LEVELS[1]), 4.5, 0, 5.5, 38.5],
    ]


def metabolights():
    return [
        ["database_identifier", "metabolite_identification", "retention_time", "taxid", *SAMPLES],
        ["CHEBI:1", "f1", 0.653, 9606, *LEVELS[0]],
        ["", "", 2.25, 9606, *LEVELS[1]],
    ]


def geo():
    return [
        *(["!Series_contributor", f"Name,,{k}"] for k in range(15)),
        ["!Sample_taxid_ch1", 9606, 9606, 9606],
        ["!Sample_characteristics_ch1", "tissue: liver", "dose: 2.5", "tissue: liver"],
        ["!Sample_characteristics_ch1", "dose: 0", "tissue: lung", ""],
        ["!series_matrix_table_begin"],
        ["ID_REF", *SAMPLES],
        ["f1", *LEVELS[0]],
        ["f2", *(level or "null" for level in LEVELS[1])],
        ["!series_matrix_table_end"],
    ]


def mwtab():
    factors = ["tissue:liver", "tissue:lung | sex:F", "tissue:liver"]
    described = zip(SAMPLES, factors, ["dose=0", "dose=2.5; box=7", ""], strict=True)
    return [
        ["#METABOLOMICS WORKBENCH STUDY_ID:ST000001"],
        *(["SUBJECT_SAMPLE_FACTORS    ", "-", *cells] for cells in described),
        ["MS_METABOLITE_DATA_START"],
        ["Samples", *SAMPLES],
        ["Factors", *factors],
        ["f1", *LEVELS[0]],
        ["f2", *LEVELS[1]],
        ["MS_METABOLITE_DATA_END"],
        ["METABOLITES_START"],
        ["metabolite_name", "moverz_quant", "ri", "ri_type", "pubchem_id"],
        ["f1", 151.5, 3, 4, 5],
    ]


def skyline():
    about = zip(SAMPLES, ["liver", "lung", "liver"], [0, 2.5, ""], *LEVELS, strict=True)
    return [["Peptide", "Replicate", "tissue", "dose", "Retention Time", "Area"]] + [
        [feature, name, tissue, dose, time, level or "#N/A"]
        for name, tissue, dose, *levels in about
        for feature, time, level in zip(["f1", "f2"], [0.65, 2.25], levels, strict=True)
    ]


ROWS = [gct, perseus, somascan, tmt, mzmine, msdial, progenesis, metabolights, geo, mwtab, skyline]
