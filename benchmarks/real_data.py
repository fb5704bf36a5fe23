"""Three real tables with natural gaps, read from the folder that LPDJAX_DATA names.

They are not part of the project. docs/data.md gives their sources and credits.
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
