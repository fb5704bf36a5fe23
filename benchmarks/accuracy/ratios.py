"""How often the intervals from filled rows cover, for each family and cause of gaps.

Each data set's tallies are kept as they come, so an interrupted run resumes, unless the code has
changed. To judge fewer data sets: `python -m benchmarks.accuracy.ratios 50`.
"""

import dataclasses
import functools
import hashlib
import itertools
import json
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from jax import Array
from threadpoolctl import threadpool_limits

import lpdjax
from benchmarks import markdown, real_data
from benchmarks.accuracy import ratio_designs
from benchmarks.accuracy.interval_designs import Sample
from benchmarks.accuracy.multiple_imputation import rubins_intervals
from benchmarks.accuracy.ratio_designs import FAMILIES, GAPS, REAL, data_sets
from lpdjax._fit.imputation import ConditionalFill
from lpdjax._moments.rows import Rows
from lpdjax._running.threads import cpu_count

_FDR, _N_SETS, _SETS_IN_A_ROUND = 0.1, 200, 20
_KINDS = ("signals", "neighbours", "others")
_HEADER = ["Signals", "Neighbours", "Others", "FDR", "Power", "Width", "Infinite", "Warned"]

Ends = tuple[np.ndarray, np.ndarray, np.ndarray]  # lower, upper and q-values
_last_fill: dict[bytes, Rows] = {}


class _SharedFill(ConditionalFill):
    """A fill reads X alone, so the families that share a table need only one."""

    def _learn(self, rows: Rows, covariates: Array | None = None) -> Rows:
        if (key := rows.x.tobytes()) not in _last_fill:
            _last_fill.clear()
            _last_fill[key] = super()._learn(rows, covariates)
        return rows._replace(calibration=_last_fill[key].calibration)


class _Calibrated(_SharedFill, lpdjax.Calibrated):
    pass


class _Censored(_SharedFill, lpdjax.Censored):
    pass


def _as_it_is(sample: Sample, family: str, gaps: str) -> Ends:
    method = _Censored() if gaps == "limit" else _Calibrated()
    found = lpdjax.infer(sample.X, None, sample.y, family=family, method=method, compile=False)
    return np.asarray(found.lower), np.asarray(found.upper), np.asarray(found.q_value)


def _mean_imputed(sample: Sample, family: str, gaps: str) -> Ends:
    X = np.where(np.isnan(sample.X), np.nanmean(sample.X, axis=0), sample.X)
    return _as_it_is(dataclasses.replace(sample, X=X), family, "none")


_WAYS: dict[str, Callable[[Sample, str, str], Ends]] = {
    "infer": _as_it_is,
    "mean imputation": _mean_imputed,
    "multiple imputation": lambda sample, family, gaps: rubins_intervals(sample.X, sample.y),
}


def _tallies(sample: Sample, way: Callable[[], Ends]) -> dict[str, float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lower, upper, q_value = way()
    finite, signal, discovered = np.isfinite(lower), sample.beta != 0, q_value <= _FDR
    covered = finite & (lower <= sample.beta) & (sample.beta <= upper)
    near = np.broadcast_to(np.isin(np.arange(signal.shape[-1]), sample.neighbours), signal.shape)
    tallies = {
        "fdr": np.sum(discovered & ~signal) / max(discovered.sum(), 1),
        "power": discovered[signal].mean(),
        "width": np.sum((upper - lower)[finite]),
        "finite": finite.sum(),
        "infinite": 1 - finite.mean(),
        "warned": any("infinite" not in str(warning.message) for warning in caught),
    }
    for kind, own in zip(_KINDS, (signal, near, ~signal & ~near), strict=True):
        tallies |= {kind: finite[own].sum(), f"covered {kind}": covered[own].sum()}
    return {name: float(value) for name, value in tallies.items()}


@functools.cache
def _folder() -> Path:
    """Named for the code, so that the tallies of an earlier estimator are never reported."""
    files = [*Path(lpdjax.__file__).parent.rglob("*.py"), *Path(__file__).parent.glob("*.py")]
    code = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files)))
    folder = Path("build/accuracy/ratios", code.hexdigest()[:12])
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@dataclasses.dataclass(frozen=True)
class _Block:
    """The designs that share their tables."""

    way: str
    columns: str
    gaps: str
    families: tuple[str, ...] = FAMILIES

    @property
    def file(self) -> Path:
        return _folder() / f"{self.way}, {self.columns}, {self.gaps}.jsonl"

    def kept(self) -> list[dict[str, dict[str, float]]]:
        lines = self.file.read_text().splitlines() if self.file.exists() else []
        return [json.loads(line) for line in lines]

    def measure(self, n_sets: int) -> None:
        for seed in range(len(self.kept()), n_sets):
            samples = data_sets(seed, self.columns, self.gaps, self.families)
            tallies = {
                family: _tallies(
                    sample, functools.partial(_WAYS[self.way], sample, family, self.gaps)
                )
                for family, sample in samples.items()
            }
            with self.file.open("a") as file:
                print(json.dumps(tallies), file=file)

    def figures(self, family: str) -> list[float]:
        """Those of the header. Coverage counts only finite intervals."""
        sets = [each[family] for each in self.kept()]
        mean = {name: np.mean([each[name] for each in sets]) for name in sets[0]}
        coverage = [mean[f"covered {kind}"] / mean[kind] for kind in _KINDS]
        width = mean["width"] / mean["finite"]
        return [*coverage, mean["fdr"], mean["power"], width, mean["infinite"], mean["warned"]]


def _blocks() -> tuple[list[_Block], list[_Block], list[_Block]]:
    """Every design; mean imputation on the tall ones; and all three ways on a small one."""
    columns = [c for c in ratio_designs.CROSSED if real_data.available() or c not in REAL]
    return (
        [_Block("infer", *design) for design in itertools.product(columns, GAPS)],
        [_Block("mean imputation", "tall", gaps) for gaps in GAPS],
        [_Block(way, "small", gaps, ("binomial",)) for gaps in GAPS for way in _WAYS],
    )


def _full_table(blocks: Iterable[_Block]) -> str:
    rows = [
        [b.way, b.columns, b.gaps, family, len(b.kept()), *(f"{v:.3f}" for v in b.figures(family))]
        for b in blocks
        for family in b.families
    ]
    return markdown.table(["Way", "Columns", "Gaps", "Family", "Data sets", *_HEADER], rows)


def _short_table(blocks: list[_Block], rivals: list[_Block]) -> str:
    """The range over the kinds of columns."""
    rows = []
    for family, rival in itertools.product(FAMILIES, rivals):
        own = np.array([block.figures(family) for block in blocks if block.gaps == rival.gaps])
        spans = [f"{each.min():.2f} to {each.max():.2f}" for each in own.T[:3]]
        imputed = rival.figures(family)
        rows.append(
            [family, rival.gaps, *spans, f"{own[:, 3].max():.2f}", f"{min(imputed[:3]):.2f}"]
        )
    header = ["Family", "Gaps", *_HEADER[:3], "Largest FDR", "Mean imputation"]
    return markdown.table(header, rows)


def _small_table(blocks: list[_Block]) -> str:
    """The least of the three coverages, and in brackets the mean width."""
    cells = {(b.gaps, b.way): b.figures("binomial") for b in blocks}
    rows = [
        [gaps, *(f"{min(cells[gaps, w][:3]):.2f} ({cells[gaps, w][5]:.2f})" for w in _WAYS)]
        for gaps in GAPS
    ]
    return markdown.table(["Gaps", "`infer`", "Mean imputation", "Multiple imputation"], rows)


def report(n_sets: int = _N_SETS) -> str:
    crossed, imputed, small = _blocks()
    blocks = crossed + imputed + small
    with multiprocessing.get_context("spawn").Pool(cpu_count(), threadpool_limits, [1]) as pool:
        # In rounds, so that an interrupted run has about as many of each.
        for count in [*range(_SETS_IN_A_ROUND, n_sets, _SETS_IN_A_ROUND), n_sets]:
            pool.map(functools.partial(_Block.measure, n_sets=count), blocks, chunksize=1)
            print(f"Judged {count} data sets of each design", file=sys.stderr, end="\r")
    tables = [_short_table(crossed, imputed), _small_table(small)]
    tables.append(_full_table(blocks))
    return "\n\n".join([*tables, *[real_data.UNAVAILABLE] * (not real_data.available())])


if __name__ == "__main__":
    print(report(*map(int, sys.argv[1:])))
