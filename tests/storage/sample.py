"""The committed samples of the file format: `python -m tests.storage.sample` writes the newest.

Once a format is released its sample is never written again, since it stands for users' files.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import lpdjax
from tests.samples import complete

MODEL = Path(__file__).parent / "saved" / "version3.lpd"
ANSWERS = MODEL.with_suffix(".json")
FINDINGS = {name: MODEL.with_name(f"version4_{name}.lpd") for name in ("associations", "sets")}


def answers(model, rows):
    return np.array([model.predict(rows), *model.predict_interval(rows)])


def write(model_file=MODEL, answers_file=ANSWERS):
    """A detection limit, an assay that some rows lack, and an indicator."""
    X, y = complete(104, 14)
    X[:, :8] = np.where(X[:, :8] < np.quantile(X[:, :8], 0.3, axis=0), np.nan, X[:, :8])
    X[::4, 8:13], X[:, 13] = np.nan, X[:, 13] > 0
    X, y = pd.DataFrame(X).add_prefix("p"), y + X[:, 13]
    model = lpdjax.cv_path(X[4:], None, y[4:], method="auto", repeats=2, n_lambdas=12)
    lpdjax.save(model, model_file)
    expected = {
        "choice": [model.method, model.repeats, model.close_rivals],
        "rows": json.loads(X[:4].to_json(orient="records", double_precision=15)),
        "answers": answers(model, X[:4]).tolist(),
    }
    answers_file.write_text(json.dumps(expected))


def findings():
    X, y = complete(60, 12)
    X = pd.DataFrame(np.where(X < -1, np.nan, X)).add_prefix("p").assign(age=np.cos(y))
    classes = np.array(["low", "middle", "upper"])[np.argsort(np.argsort(y)) // 20]
    return {
        "associations": lpdjax.associate(X, None, classes, family="multinomial", always=["age"]),
        "sets": lpdjax.credible_sets(X, None, pd.DataFrame({"drug": y, "placebo": np.cos(9 * y)})),
    }


if __name__ == "__main__":
    for name, found in findings().items():
        lpdjax.save(found, FINDINGS[name])
        found.to_frame().to_csv(FINDINGS[name].with_suffix(".csv"), float_format="%.6g")
