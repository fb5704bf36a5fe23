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
