"""Olink samples that were run more than once, as a bridge between projects is."""

import itertools

import pandas as pd

from lpdjax._base.wording import listing
from lpdjax._files.notes import note


def run_of_each_row(
    samples: "pd.Series[str]",
    assays: "pd.Series[str]",
    plates: "pd.Series[str]",
    wells: "pd.Series[str]",
) -> "pd.Series[str]":
    """The sample's name and, if it was run twice, the first plate of that run."""
    rows = pd.DataFrame({"sample": samples, "assay": assays, "plate": plates, "well": wells})
    rows = rows.drop_duplicates(["sample", "assay", "plate"])
    if not (bridges := rows["sample"][rows.duplicated(["sample", "assay"])].unique().tolist()):
        return samples
    note(
        f"{listing(bridges)} {'was' if len(bridges) == 1 else 'were'} run on several plates. The "
        "repeats are not averaged: each is a sample of its own, named as 'sample (plate)'."
    )
    company = {str(plate): set(own) for plate, own in rows.groupby("plate")["sample"]}
    names = {
        f"{sample}\n{plate}": f"{sample} ({run[0]})"
        for sample, own in rows[rows["sample"].isin(bridges)].groupby("sample")
        for run in _runs(own, company)
        for plate in run
    }
    return (samples + "\n" + plates).map(names).fillna(samples)


def _runs(rows: pd.DataFrame, company: dict[str, set[str]]) -> list[list[str]]:
    """One sample's plates, by run. Each Target panel has a plate of its own.

    Plates of one run share no assay. They are paired first by the sample's well, then by the other
    samples that they hold, and then in the file's order.
    """
    by_plate = rows.groupby("plate", sort=False)
    assays = {str(plate): set(own) for plate, own in by_plate["assay"]}
    wells, plates = by_plate["well"].first(), list(assays)

    def unlikeness(pair: tuple[str, str]) -> tuple[bool, float]:
        one, other = (company[plate] for plate in pair)
        return wells[pair[0]] != wells[pair[1]], len(one ^ other) / len(one | other)

    runs = {plate: [plate] for plate in plates}
    for one, other in sorted(itertools.combinations(plates, 2), key=unlikeness):
        if all(assays[a].isdisjoint(assays[b]) for a in runs[one] for b in runs[other]):
            joined = sorted(runs[one] + runs[other], key=plates.index)
            runs |= dict.fromkeys(joined, joined)
    return [run for plate, run in runs.items() if plate == run[0]]
