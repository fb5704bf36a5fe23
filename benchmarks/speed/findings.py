"""What `associate` and `credible_sets` cost, beside limma and cross-validation."""

import functools

import numpy as np

import lpdjax
from benchmarks import markdown, r_peers, real_data
from benchmarks.speed import problems
from benchmarks.speed.timing import duration, once, peak_in_tables, race


def report() -> str:
    X, y = problems.factor_model()
    cases = {
        "867 by 4183": (X, y, "gaussian"),
        "With a limit": (np.where(X + np.linspace(0, 3, X.shape[1]) > 0, X, np.nan), y, "gaussian"),
        "Two classes": (X, y > np.median(y), "binomial"),
        "Survival": (
            X,
            (np.exp(-y / y.std()) * np.random.default_rng(0).exponential(size=len(y)), y < np.inf),
            "cox",
        ),
        "8670 by 4183": (*problems.factor_model(n=8670), "gaussian"),
        "867 by 41830": (*problems.factor_model(p=41830), "gaussian"),
    }
    rows = []
    for name, (X, y, family) in cases.items():
        tests, sets, cv = (
            functools.partial(call, X, None, y, family=family)
            for call in (
                lpdjax.associate,
                lpdjax.credible_sets,
                functools.partial(lpdjax.cv_path, method="auto"),
            )
        )
        contenders = {"lpdjax tests": tests, "lpdjax sets": sets, "lpdjax cv": cv}
        if X.size > 1e7:  # these two rows are about growth, and LPD's folds would fill the memory
            del contenders["lpdjax cv"]
        times = [*race(contenders).values(), ""][:3]
        limma = ""
        if family != "cox" and r_peers.installed("limma"):
            limma = duration(
                float(np.median([seconds for _, seconds in r_peers.limma([(X, y)] * 3)]))
            )
        rows.append([name, limma, *times, f"{peak_in_tables(tests, X)}; {peak_in_tables(sets, X)}"])
    if real_data.available():
        X, drugs = real_data.rppa()
        X = X.loc[:, X.notna().mean() >= 0.5]
        calls = (
            lpdjax.associate,
            lpdjax.credible_sets,
            functools.partial(lpdjax.cv_path, method="auto"),
        )
        times = [duration(once(functools.partial(call, X, None, drugs))[1]) for call in calls]
        plain = duration(once(functools.partial(lpdjax.cv_path, X, None, drugs))[1])
        rows.append(
            ["265 drugs, 217 proteins", "", *times[:2], f"{times[2]}; {plain} with LPD", ""]
        )
    header = ["Table", "limma", "`associate`", "`credible_sets`", "`cv_path`, auto"]
    return markdown.table([*header, "Memory of the two, in tables"], rows)
