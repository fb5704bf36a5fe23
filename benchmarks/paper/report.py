"""Our figures beside the published ones, as Markdown."""

from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.markdown import table
from benchmarks.paper.plan import ADDED, DEPARTURES, REPETITIONS, published
from benchmarks.paper.run import Results

_LABELS = {"pe": "PE", "mse": "MSE", "pauc": "pAUC", "f1": "F1", "tp": "TP", "fp": "FP"}
_DIGITS = {"tp": 1, "fp": 1}


def distance(ours: pd.Series, mean: float, sd: float) -> float:
    """Our mean less the published one, in standard errors of that difference."""
    return (ours.mean() - mean) / np.sqrt(ours.var() / len(ours) + sd**2 / REPETITIONS)


def compare(results: Results) -> pd.DataFrame:
    """The published rows that were run, with the distance of each measure."""
    rows = published()
    keys = list(zip(rows["setting"], rows["estimator"], strict=True))
    rows = rows.assign(key=keys)[[key in results for key in keys]]
    for name in _LABELS:
        rows[f"{name}_z"] = [
            distance(results[row["key"]][name], row[name], row[f"{name}_sd"])
            for _, row in rows.iterrows()
        ]
    return rows


def far_rows(compared: pd.DataFrame, limit: float = 3) -> pd.DataFrame:
    return compared[~(compared[["pe_z", "mse_z"]].abs() <= limit).all(axis=1)]


def default_ratio(results: Results) -> pd.Series:
    """In each setting, our default's PE over that of the main tables' LPD."""
    rows = compare(results).query("method == 'LPD'")
    ours = [results[setting, "default"]["pe"].mean() for setting in rows["setting"]]
    return ours / rows["pe"]


def _cells(ours: pd.DataFrame, row: pd.Series | None) -> list[str]:
    def cell(name: str) -> str:
        digits = _DIGITS.get(name, 2)
        text = f"{ours[name].mean():.{digits}f}"
        if name in ("pe", "mse"):
            text += f" ({ours[name].std():.{digits}f})"
        if row is None:
            return text
        text += f" / {row[name]:.{digits}f}"
        # The paper does not define its pAUC, so a distance would mean nothing.
        return text if name == "pauc" else f"{text} [{row[f'{name}_z']:+.1f}]"

    return [str(len(ours)), *map(cell, _LABELS)]


def tables(results: Results) -> str:
    parts = []
    for part, rows in compare(results).groupby("part", sort=False):
        parts.append(f"### {'Main' if part == 'main' else 'Supplementary'} tables")
        for setting in dict.fromkeys(rows["setting"]):
            lines = [
                [row["method"], *_cells(results[row["key"]], row)]
                for _, row in rows.iterrows()
                if row["setting"] == setting
            ]
            if part == "main":
                lines += [[f"*{name}*", *_cells(results[setting, name], None)] for name in ADDED]
            parts += [f"**{setting}**", table(["Method", "Runs", *_LABELS.values()], lines)]
    return "\n\n".join(parts)


def departures(results: Results) -> str:
    """Each variant against the estimator it varies, on the same data sets."""
    lines, shown = [], ["pe", "mse", "fp"]
    for name, (setting, _, base) in DEPARTURES.items():
        if (setting, name) in results:
            varied = results[setting, name][shown]
            change = (varied - results[setting, base][shown]).dropna()
            figures = [
                f"{varied[each].mean():.2f}, {change[each].mean():+.2f} ({change[each].sem():.2f})"
                for each in shown
            ]
            lines.append([name, base, setting, len(varied), *figures])
    header = ["Variant", "Of", "Setting", "Runs", *(_LABELS[each] for each in shown)]
    return "### Departures\n\n" + table(header, lines) if lines else ""


def summary(results: Results) -> str:
    compared = compare(results)
    groups = compared.groupby(compared["estimator"].str[:5], sort=False)
    lines = [
        [name, len(rows), len(rows) - len(far_rows(rows))]
        + [f"{rows[z].min():+.1f} to {rows[z].max():+.1f}" for z in ("pe_z", "mse_z")]
        for name, rows in groups
    ]
    header = ["Method", "Published rows", "PE and MSE within 3 se", "Distance, PE", "Distance, MSE"]
    # The departures are left out: some are unsound on purpose.
    results = {key: runs for key, runs in results.items() if key[1] not in DEPARTURES}
    ratio, fits = default_ratio(results), pd.concat(results.values())
    at_edge = Counter()
    for (_, name), runs in results.items():
        at_edge[name] += runs["at_edge"].sum()
    return (
        f"### Summary\n\n{table(header, lines)}\n\n"
        f"The default's PE is {ratio.mean():.2f} of the published LPD rows on average "
        f"({ratio.min():.2f} to {ratio.max():.2f}).\n"
        f"Of {len(fits):,} cross-validated fits, {(~fits['converged']).sum()} chose a point that "
        f"had not converged, and {at_edge.total()} chose the last one available"
        + "".join(f"; {name} {count}" for name, count in at_edge.items() if count)
        + "."
    )
