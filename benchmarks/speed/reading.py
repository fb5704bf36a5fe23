"""Reading a MaxQuant export beside `pandas.read_csv`, and the size of a large report."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import lpdjax
from benchmarks import markdown
from benchmarks.speed.child import _peak_bytes


def write_export(file: Path, n_proteins: int, n_samples: int = 300) -> None:
    """Counts of peptides and two intensities for each sample, of which 30% are 0."""
    rng = np.random.default_rng(0)
    with file.open("wb") as stream:
        for start in range(0, n_proteins, 5000):
            numbers = range(start, min(start + 5000, n_proteins))
            shape = n_samples, len(numbers)
            columns = {
                "Protein IDs": [f"P{k:05};Q{k:05}" for k in numbers],
                "Gene names": [f"GENE{k}" for k in numbers],
                "Fasta headers": [f"sp|P{k:05}|A protein OS=Homo sapiens" for k in numbers],
            }
            seen = rng.random(shape) > 0.3
            for kind, size in {"Peptides": 1, "Intensity": 18, "LFQ intensity": 18}.items():
                values = seen * rng.lognormal(size, 1, shape).astype(int)
                columns |= {f"{kind} S{i}": own for i, own in enumerate(values)}
            for flag in ("Only identified by site", "Reverse", "Potential contaminant"):
                columns[flag] = np.where(rng.random(len(numbers)) < 0.01, "+", "")
            options = pyarrow.csv.WriteOptions(
                include_header=not start, delimiter="\t", quoting_style="none"
            )
            pyarrow.csv.write_csv(pa.table(columns), stream, options)


def _read(file: str, reader: str) -> None:
    """Print the time and the rise in peak memory, after a small file has loaded the modules."""
    warnings.simplefilter("ignore")
    read = lpdjax.read_table if reader == "lpdjax" else lambda own: pd.read_csv(own, sep="\t")
    read(f"{file}.small")
    idle, start = _peak_bytes(), time.perf_counter()
    read(file)
    print(json.dumps([time.perf_counter() - start, _peak_bytes() - idle]))


def _measured(file: Path, reader: str) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.speed.reading", str(file), reader]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _reading(file: Path, n_proteins: int) -> list[str]:
    write_export(file, n_proteins)
    write_export(Path(f"{file}.small"), 20, 3)
    runs = [[_measured(file, reader) for reader in ("lpdjax", "pandas")] for _ in range(3)]
    cells = [f"{seconds:.3g} s, {size / 1e6:.0f} MB" for seconds, size in np.median(runs, axis=0)]
    return [f"{n_proteins:,} proteins, 300 samples", f"{file.stat().st_size / 1e6:.0f} MB", *cells]


def _report_bytes(file: Path) -> int:
    from benchmarks.speed import problems  # it imports JAX, which the readers do without

    X, y = problems.factor_model()
    arguments = {"lambda_min_ratio": 0.05}
    lpdjax.report(lpdjax.cv_path(X, None, y, **arguments), file, X=X, y=y, arguments=arguments)
    return file.stat().st_size


def report() -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows = [_reading(Path(folder, "proteinGroups.txt"), size) for size in (10_000, 100_000)]
        size = _report_bytes(Path(folder, "report.html"))
    table = markdown.table(["MaxQuant export", "File", "`read_table`", "`pandas.read_csv`"], rows)
    return f"{table}\n\nThe report on a fit with n=867 and p=4183 takes {size / 1e6:.2f} MB."


if __name__ == "__main__":
    _read(*sys.argv[1:])
