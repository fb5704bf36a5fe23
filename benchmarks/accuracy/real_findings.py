"""What each question finds on real outcomes, with nothing planted."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import lpdjax
from benchmarks import markdown, real_data


def _studies() -> Iterator[tuple[str, pd.DataFrame, Any, str]]:
    for name, load, outcome in [
        ("QMDiab, diabetes", real_data.qmdiab, "t2d"),
        ("IBD", real_data.ibd, "ibd"),
        ("COVID", real_data.covid, "covid"),
    ]:
        X, people = load()
        yield name, X, people[outcome], "binomial"
    X, tumours = real_data.kirc()
    yield "KIRC, survival", X, (tumours["time"], tumours["event"]), "cox"
    X, people = real_data.csf()
    yield "CSF, tau", X, people["log tau"], "gaussian"
    X, nodes = real_data.lymph()
    rows = nodes["ecoli"].isin(["1:25", "1:12"])
    yield "Lymph, 1:25 against 1:12", X[rows], nodes["ecoli"][rows], "binomial"


def report() -> str:
    if not real_data.available():
        return real_data.UNAVAILABLE
    warnings.simplefilter("ignore", lpdjax.DataWarning)
    rows = []
    for name, X, y, family in _studies():
        tests, sets = (
            call(X, None, y, family=family) for call in (lpdjax.associate, lpdjax.credible_sets)
        )
        method = "calibrated" if sets.method == "calibrated" else "censored"
        held_fixed = lpdjax.infer(X, None, y, family=family, method=method)
        counts = [int(np.sum(each.q_value <= 0.05)) for each in (tests, held_fixed)]
        first = ", ".join(map(str, sets.sets[0][:3])) if sets.sets else ""
        rows.append([name, counts[0], len(sets.sets), counts[1], first])
    X, drugs = real_data.rppa()
    X = X.loc[:, X.notna().mean() >= 0.5]
    held_fixed = [lpdjax.infer(X, None, drugs[drug], method="calibrated").q_value for drug in drugs]
    counts = [
        int(np.sum(np.any(np.asarray(q) <= 0.05, axis=1)))
        for q in (lpdjax.associate(X, None, drugs).q_value, held_fixed)
    ]
    sets = lpdjax.credible_sets(X, None, drugs)
    first = f"Lapatinib: {', '.join(sets['Lapatinib'].sets[0])}"
    rows.append(
        [
            "Of 265 drugs, those with a protein",
            counts[0],
            sum(map(bool, sets.sets)),
            counts[1],
            first,
        ]
    )
    return markdown.table(
        ["Study", "`associate`", "`credible_sets`", "`infer`", "The first set"], rows
    )
