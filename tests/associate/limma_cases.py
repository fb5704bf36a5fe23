"""Complete tables, and limma's answers for them. Run this module, with R, to record those again."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

RECORD = Path(__file__).with_name("limma.json")
_SCRIPT = """
library(limma)
x <- t(as.matrix(read.csv("x.csv", header = FALSE)))
design <- cbind(1, as.matrix(read.csv("design.csv", header = FALSE)))
tested <- 1 + seq_len(as.integer(commandArgs(TRUE)[1]))
fit <- eBayes(lmFit(x, design), trend = TRUE)
first <- topTable(fit, 2, Inf, sort.by = "none", confint = TRUE)
all <- topTable(fit, tested, Inf, sort.by = "none")
write.csv(cbind(first[c("logFC", "CI.L", "P.Value")], all[c("P.Value", "adj.P.Val")]), "out.csv")
"""
FIELDS = ["effect", "lower", "first_p_value", "p_value", "q_value"]


def table(n, p=40, spread=0.6):
    """Low columns are noisier, as in mass spectrometry."""
    rng = np.random.RandomState(n + p)  # whose stream NumPy keeps fixed
    means = rng.normal(24, 2, p)
    sd = np.exp(-0.2 * (means - 24) + spread * rng.normal(size=p)) / 2
    x = means + sd * rng.normal(size=(n, p))
    x[1::2, :4] += 1.5
    return x


def cases():
    """Each one's table, tested terms, other terms, and the call that should agree."""
    two, three, none = np.arange(12) % 2, np.arange(12) % 3, np.zeros((12, 0))
    dose, age, pairs = np.sqrt(np.arange(12.0)), np.cos(np.arange(12.0)), np.arange(12) // 2
    x, binomial = table(12), {"family": "binomial"}
    return {
        "three against three": (table(6), two[:6, None], none[:6], two[:6], binomial),
        "ten columns": (table(12, 10), two[:, None], none, two, binomial),
        "equal variances": (table(12, 50, 0), two[:, None], none, two, binomial),
        "a number": (x, dose[:, None], none, dose, {}),
        "a covariate": (x, two[:, None], age[:, None], two, binomial | {"always": [40]}),
        "pairs": (x, two[:, None], np.eye(6)[pairs, 1:], two, binomial | {"groups": pairs}),
        "three classes": (x, np.eye(3)[three, 1:], none, three, {"family": "multinomial"}),
    }


def _limma(x, tested, others):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/x.csv", x, delimiter=",")
        np.savetxt(f"{folder}/design.csv", np.c_[tested, others], delimiter=",")
        Path(folder, "run.R").write_text(_SCRIPT)
        subprocess.run(["Rscript", "run.R", str(tested.shape[1])], cwd=folder, check=True)
        out = np.loadtxt(f"{folder}/out.csv", delimiter=",", skiprows=1, usecols=range(1, 6))
    return {name: [float(f"{v:.7g}") for v in out[:8, at]] for at, name in enumerate(FIELDS)}


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(_limma(*case[:3]))}' for name, case in cases().items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
