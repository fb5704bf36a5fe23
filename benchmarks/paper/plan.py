"""The paper's settings and figures, and which estimators to run in each."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Setting(NamedTuple):
    p: int
    sparsity: float
    theta: float
    mechanism: str

    def __str__(self) -> str:
        return f"p={self.p}, s={self.sparsity}, theta={self.theta}, {self.mechanism}"


class Cell(NamedTuple):
    setting: Setting
    estimator: str
    repetitions: int


REPETITIONS = 100
ADDED = ("fair NL", "default", "calibrated")
_SMALL, _LARGE = Setting(200, 0.05, 0.9, "MCAR"), Setting(500, 0.1, 0.9, "MCAR")
# Each variant, with its setting, its repetitions and the estimator it varies.
DEPARTURES = {
    "rows without y left out": (_LARGE, 10, "LPD-L-1"),
    "printed inf mu": (_LARGE, 10, "LPD-L-1"),
    "true Frobenius mu": (_LARGE, 10, "LPD-F-1"),
    "printed score": (_LARGE, 10, "LPD-L-1"),
    "printed grid": (_LARGE, 10, "LPD-L-1"),
    "lambda a quarter smaller": (_LARGE, 100, "LPD-L-1"),
    "grid down to 0.001": (_LARGE, 30, "TL"),
    "eps 1e-4": (_LARGE, 10, "LPD-L-1"),
    "CoCo, tol 0.02": (_SMALL, 4, "CoCo"),
    "step fixed at 0.1": (_SMALL, 20, "NCL"),
}
_FEWER_AT_500 = {"CoCo": 5, "NCL": 10}


def published() -> pd.DataFrame:
    """The printed rows, each with its `setting` and the name of our `estimator` for it."""
    rows = pd.read_csv(Path(__file__).with_name("published.csv"))
    rows["setting"] = [Setting(*row) for row in rows[list(Setting._fields)].itertuples(index=False)]
    rows["estimator"] = rows["method"].replace({"LPD": "LPD-L-1"})
    return rows


def full(repetitions: int | None = None) -> list[Cell]:
    """Every cell, the slow comparators last. `repetitions` overrides the count of each."""
    rows = published()
    pairs = dict.fromkeys(zip(rows["setting"], rows["estimator"], strict=True))
    pairs |= {(setting, name): None for setting, _ in pairs for name in ADDED}
    cells = [
        Cell(
            setting, name, _FEWER_AT_500.get(name, REPETITIONS) if setting.p == 500 else REPETITIONS
        )
        for setting, name in pairs
    ]
    cells += [Cell(setting, name, count) for name, (setting, count, _) in DEPARTURES.items()]
    cells.sort(key=lambda cell: cell.estimator in _FEWER_AT_500)
    return [cell._replace(repetitions=repetitions or cell.repetitions) for cell in cells]


def quick(repetitions: int | None = None) -> list[Cell]:
    """The first block of the main table."""
    names = ("TL", "NL", "CoCo", "NCL", "LPD-L-1", *ADDED)
    return [Cell(_SMALL, name, repetitions or 6) for name in names]
