"""Reading the paper's real data: the ProCan proteome and the GDSC drug responses.

Both files are at doi:10.6084/m9.figshare.19345397 (Goncalves et al. 2022).
"""

from pathlib import Path

import pandas as pd

PROTEINS = "ProCan-DepMapSanger_protein_matrix_8498_averaged.txt"
RESPONSES = "DrugResponse_PANCANCER_GDSC1_GDSC2_20200602.csv.gz"
_DRUG = ["drug_name", "drug_id", "dataset"]


def available(folder: str | Path) -> bool:
    return all((Path(folder) / name).is_file() for name in (PROTEINS, RESPONSES))


def read(folder: str | Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The log2 protein levels and the drugs' AUCs, on the cell lines that are in both files.

    Rows are named by SIDM id. A drug screened twice is two columns, named like
    "Lapatinib;119;GDSC1". Repeated measurements within one screen are averaged.
    """
    proteins = _table(Path(folder) / PROTEINS, ["Project_Identifier"], sep="\t")
    lines = proteins.pop("Project_Identifier").str.partition(";")[0].rename("model_id")
    if lines.duplicated().any():
        raise ValueError(f"{PROTEINS} lists {lines[lines.duplicated()].iloc[0]} more than once.")
    proteins = proteins.set_index(lines)
    long = _table(Path(folder) / RESPONSES, ["model_id", *_DRUG, "AUC"], low_memory=False)
    responses = long.pivot_table(index="model_id", columns=_DRUG, values="AUC")
    responses.columns = [";".join(map(str, drug)) for drug in responses.columns]
    shared = proteins.index[proteins.index.isin(responses.index)]
    if shared.empty:
        raise ValueError(f"No cell line of {PROTEINS} has a model_id in {RESPONSES}.")
    return proteins.loc[shared], responses.loc[shared].dropna(axis=1, how="all")


def fullest_screen(responses: pd.DataFrame, drug: str) -> str:
    """The column of the drug that has the most cell lines. The paper does not say which it used."""
    screens = [name for name in responses if name.rsplit(";", 2)[0] == drug]
    if not screens:
        raise ValueError(f"The responses have no drug named {drug!r}.")
    return responses[screens].count().idxmax()


def _table(file: Path, required: list[str], **options: object) -> pd.DataFrame:
    frame = pd.read_csv(file, **options)
    if absent := [name for name in required if name not in frame]:
        raise ValueError(f"{file.name} has no column {absent[0]!r}.")
    return frame
