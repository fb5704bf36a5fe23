"""The calls that find columns, which `associate` and `fit` both make, and their plain values."""

import argparse
from typing import Any, NamedTuple

import numpy as np

import lpdjax
from lpdjax._cli.study import CohortArguments, StudyData
from lpdjax._files.notes import note
from lpdjax._results.summaries import DISCOVERY
from lpdjax._solve.families.family import Family

Json = dict[str, Any]


class Discovery(NamedTuple):
    tests: lpdjax.Associations | None
    sets: lpdjax.CredibleSets | None = None

    def of(self, at: int) -> "Discovery":
        return Discovery(*(None if each is None else each[at] for each in self))  # type: ignore[arg-type]


def family_of(rows: CohortArguments) -> Family | str:
    name, classes = rows.response.family, rows.response.classes
    if rows.response.reference is None:
        return name
    if name == "binomial":
        return lpdjax.Binomial(positive=classes[1])
    return lpdjax.Multinomial(reference=classes[0])


def _options(study: StudyData) -> dict[str, Any]:
    rows = study.training
    return {"family": family_of(rows), "always": study.kept, "groups": rows.groups}


def tested(study: StudyData) -> lpdjax.Associations:
    return lpdjax.associate(study.training.X, None, study.training.response.y, **_options(study))


def discover(study: StudyData, arguments: argparse.Namespace) -> Discovery:
    """A table that is too small for one of these can still be fitted."""
    tests, rows = None, study.training
    try:
        tests = tested(study)
        if rows.response.family != "multinomial":
            method = arguments.method if arguments.method.startswith(("cal", "cen")) else None
            options: dict[str, Any] = _options(study) | {"method": method, "key": arguments.seed}
            return Discovery(tests, lpdjax.credible_sets(rows.X, None, rows.response.y, **options))
    except ValueError as error:
        note(f"There are no {'associations or ' * (tests is None)}credible sets. {error}")
    return Discovery(tests)


def discovery_values(found: Discovery, every_column: bool = True) -> Json:
    """For one response. docs/command-line.md lists the keys."""
    values: Json = {}
    if (tests := found.tests) is not None:
        frame = tests.to_frame().replace([np.inf, -np.inf], np.nan)
        sure = frame[frame.q_value <= DISCOVERY].sort_values("p_value", kind="stable")
        frame = (frame if every_column else sure).astype(object)
        values["associations"] = {
            "selected": list(sure.index),
            "n_tested": int(np.sum(np.asarray(tests.flag) == 0)),
            "fdr": DISCOVERY,
            "rho": float(tests.rho),
            **frame.where(frame.notna(), None).to_dict(),
        }
    if (sets := found.sets) is not None:
        probability = dict(
            zip(sets.names or (), np.asarray(sets.probability).tolist(), strict=True)
        )
        members = [name for each in sets.sets for name in each]
        values["credible_sets"] = {
            "sets": [list(each) for each in sets.sets],
            "level": round(float(sets.level), 6),
            "method": sets.method,
            "converged": bool(sets.converged),
            "probability": probability if every_column else {n: probability[n] for n in members},
        }
    return values
