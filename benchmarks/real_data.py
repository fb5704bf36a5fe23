"""Real tables with natural gaps, read from the folder that LPDJAX_DATA names.

Each loader returns the predictors and the annotations, as two frames with the same rows. The
tables are not part of the project. docs/data.md gives their sources and credits.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

UNAVAILABLE = "LPDJAX_DATA is not set, so the real data sets are not available (docs/data.md)"


def available() -> bool:
    return bool(os.environ.get("LPDJAX_DATA"))


def _path(name: str) -> Path:
    if not available():
        raise FileNotFoundError(UNAVAILABLE)
    return Path(os.environ["LPDJAX_DATA"]) / name


def rppa() -> tuple[pd.DataFrame, pd.DataFrame]:
    """452 proteins and the responses to 265 drugs, in 281 cell lines."""
    proteins = pd.read_csv(_path("rppa_proteins.csv.gz"), index_col=0)
    return proteins, pd.read_csv(_path("rppa_gdsc_auc.csv.gz"), index_col=0)


def csf() -> tuple[pd.DataFrame, pd.DataFrame]:
    """1,542 log intensities in 210 people, with their log total tau and their age."""
    proteins = pd.read_csv(_path("csf_proteome.csv.gz"), index_col=0)
    clinical = pd.read_csv(_path("csf_clinical.csv"), index_col=0)
    responses = {
        "log tau": np.log(clinical["_t-tau [ng/L]"]),
        "age": clinical["_age at CSF collection"],
    }
    return np.log(proteins), pd.DataFrame(responses)


def crime() -> tuple[pd.DataFrame, pd.DataFrame]:
    """122 predictors and the rate of violent crime, in 1,994 communities."""
    table = pd.read_csv(_path("communities.data.gz"), header=None, na_values="?")
    return table.iloc[:, 5:-1], table.iloc[:, -1:].set_axis(["violent crime"], axis=1)


def _annotated(name: str, annotations: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = pd.read_csv(_path(name), index_col=0)
    return table.drop(columns=annotations), table[annotations]


def qmdiab() -> tuple[pd.DataFrame, pd.DataFrame]:
    """756 log intensities of metabolites in 356 people, with t2d, age, sex and bmi."""
    metabolites, people = _annotated("qmdiab_plasma.csv.gz", ["t2d", "age", "sex", "bmi"])
    # These drugs treat diabetes, and would give it away.
    treatment = metabolites.columns.str.contains("metformin|glitazone")
    return np.log(metabolites.loc[:, ~treatment]), people


def prostate() -> tuple[pd.DataFrame, pd.DataFrame]:
    """560 log intensities of urinary peptides in 202 men, with cancer as 0 or 1."""
    peptides, men = _annotated("prostate_urine.csv.gz", ["cancer"])
    return np.log(peptides), men


def covid() -> tuple[pd.DataFrame, pd.DataFrame]:
    """772 log intensities in 128 patients, with crp, hfd45, covid, icu, ventilated and batch.

    The column P02741_CRP measures crp itself.
    """
    annotations = ["crp", "hfd45", "covid", "icu", "ventilated", "batch"]
    proteins, patients = _annotated("covid_plasma.csv.gz", annotations)
    return np.log(proteins), patients


def mice() -> tuple[pd.DataFrame, pd.DataFrame]:
    """77 proteins in 15 rows for each of 72 mice: class, genotype, treatment, behavior, mouse."""
    return _annotated(
        "mice_protein.csv.gz", ["class", "genotype", "treatment", "behavior", "mouse"]
    )


def kirc() -> tuple[pd.DataFrame, pd.DataFrame]:
    """217 proteins in 478 kidney tumours, with time (in days), event and plate."""
    return _annotated("kirc_rppa.csv.gz", ["time", "event", "plate"])


def ovarian() -> tuple[pd.DataFrame, pd.DataFrame]:
    """749 clinical, miRNA and RPPA columns in 531 tumours, with time and event."""
    return _annotated("ovarian_multiomics.csv.gz", ["time", "event"])


def ibd_file() -> Path:
    """The table of `ibd`, with its raw intensities."""
    return _path("ibd_metabolome.csv.gz")


def ibd() -> tuple[pd.DataFrame, pd.DataFrame]:
    """346 log intensities of stool metabolites in 220 people: ibd, diagnosis, cohort and age.

    The 155 rows whose cohort is "train" come from the USA, and the others from the Netherlands.
    """
    metabolites, people = _annotated("ibd_metabolome.csv.gz", ["ibd", "diagnosis", "cohort", "age"])
    return np.log(metabolites), people


def _normalised(log2: pd.DataFrame) -> pd.DataFrame:
    """Less each sample's median ratio to the typical sample."""
    return log2.sub((log2 - log2.median()).median(axis=1), axis=0)


def cptac() -> tuple[pd.DataFrame, pd.DataFrame]:
    """1,462 log2 intensities in 27 runs, with ups (A, B or C) and lab. Names with _UPS change."""
    proteins, runs = _annotated("spike_cptac.csv.gz", ["ups", "lab"])
    return _normalised(proteins), runs


def lymph() -> tuple[pd.DataFrame, pd.DataFrame]:
    """5,138 log2 intensities in 91 lymph nodes, with ecoli. Names without _HUMAN change."""
    proteins, nodes = _annotated("spike_lymph.csv.gz", ["ecoli"])
    return _normalised(proteins), nodes
