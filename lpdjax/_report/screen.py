"""The values of the page for many responses."""

from typing import Any

import numpy as np

from lpdjax._base.wording import counted, labels, listing
from lpdjax._report.contents import Contents
from lpdjax._report.evidence import Tile
from lpdjax._report.findings import sets_table, tests_table
from lpdjax._results.summaries import DISCOVERY
from lpdjax._running.tracing import fetch

_MOST_ROWS = 3000  # of associations, over all the responses


def screen(contents: Contents) -> dict[str, Any]:
    tests, sets = fetch((contents.associations, contents.credible_sets))
    names = (sets if tests is None else tests)._lane_labels()
    responses = []
    for at, name in enumerate(names):
        said, tables, n_sets, found = [], [], 0, 0
        if sets is not None and (n_sets := len(own := sets[at].sets)):
            said.append(
                "; ".join(
                    " or ".join(map(str, members[:3])) + " or more" * (len(members) > 3)
                    for members in own
                )
            )
            tables.append(sets_table(sets[at]))
        if tests is not None:
            one = tests[at]
            found, is_tested = int(np.sum(one.q_value <= DISCOVERY)), np.any(one.flag == 0)
            first = labels(one.names, np.argsort(-one._strength, kind="stable")[: min(found, 3)])
            said.append(
                f"{found:,} associated" + f", led by {listing(first)}" * bool(found and not n_sets)
                if is_tested
                else "could not be tested"
            )
            tables += [tests_table(one, max(5, _MOST_ROWS // len(names)))] * bool(found)
        responses.append({"name": name, "said": said, "tables": tables, "rank": (-n_sets, -found)})
    of_all, tiles = f"of {counted(len(names), 'response')} have", []
    if tests is not None:
        count = sum(each["rank"][1] < 0 for each in responses)
        tiles.append(Tile(f"{count:,}", f"{of_all} an associated column", f"q at most {DISCOVERY}"))
    if sets is not None:
        count, level = sum(each["rank"][0] < 0 for each in responses), 100 * float(sets.level[0])
        tiles.append(Tile(f"{count:,}", f"{of_all} a credible set", f"at {level:g}%"))
    return {
        "tiles": tiles,
        "responses": sorted(responses, key=lambda each: each["rank"]),
        "meanings": {
            f"{table.title}, {name.lower()}": text
            for each in responses
            for table in each["tables"]
            for name, text in table.meanings.items()
        },
    }
