"""limma and susieR, through Rscript. Debian has them as r-bioc-limma and r-cran-susier."""

import functools
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_LOOP = """
read <- function(name) {
  values <- readBin(name, "double", file.size(name) / 8)
  values[is.nan(values)] <- NA
  matrix(values[-1], values[1])
}
for (case in seq_len(as.integer(commandArgs(TRUE)[1]))) {
  x <- read(paste0(case, ".x"))
  y <- read(paste0(case, ".y"))
  writeBin(as.double(answer(x, y)), paste0(case, ".out"))
}
"""
_LIMMA = """
answer <- function(x, y) {
  x <- t(x)
  start <- proc.time()[["elapsed"]]
  fit <- suppressWarnings(limma::eBayes(limma::lmFit(x, cbind(1, y)), trend = TRUE))
  p <- limma::topTable(fit, 2, Inf, sort.by = "none")$P.Value
  c(proc.time()[["elapsed"]] - start, p)
}
invisible(loadNamespace("limma"))
"""
_SUSIE = """
answer <- function(x, y) {
  start <- proc.time()[["elapsed"]]
  fit <- suppressMessages(suppressWarnings(susieR::susie(x, y[, 1], L = effects)))
  c(proc.time()[["elapsed"]] - start, unlist(lapply(fit$sets$cs, function(set) c(set, 0))))
}
invisible(loadNamespace("susieR"))
"""


@functools.cache
def installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def _run(script: str, cases: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, case in enumerate(cases, 1):
            for suffix, values in zip("xy", case, strict=True):
                flat = np.asarray(values, float).ravel(order="F")
                np.r_[len(values), flat].tofile(folder / f"{number}.{suffix}")
        (folder / "run.R").write_text(script + _LOOP)
        subprocess.run(["Rscript", "run.R", str(len(cases))], cwd=folder, check=True)
        return [np.fromfile(folder / f"{number + 1}.out") for number in range(len(cases))]


def limma(cases: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[tuple[np.ndarray, float]]:
    """For each table and design, the p-values of the design's first column, and R's seconds."""
    return [(out[1:], out[0]) for out in _run(_LIMMA, cases)]


def susie(
    cases: Sequence[tuple[np.ndarray, np.ndarray]], effects: int = 10
) -> list[tuple[list[set[int]], float]]:
    """For each complete table and numeric response, the 95% credible sets, and R's seconds."""
    answers = []
    for out in _run(f"effects <- {effects}\n{_SUSIE}", cases):
        parts = np.split(out[1:].astype(int) - 1, np.flatnonzero(out[1:] == 0) + 1)[:-1]
        answers.append(([set(part[:-1].tolist()) for part in parts], out[0]))
    return answers
