"""The result of `credible_sets`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from jax import Array

from lpdjax._base.wording import Names, counted, labels, listing
from lpdjax._results.lanes import Lanes
from lpdjax._results.summaries import aligned, clipped, span, summary_of
from lpdjax._results.tabular import Tabular, Tabulated, long_table
from lpdjax._running.record import Record, static
from lpdjax._running.tracing import fetch, is_traced
from lpdjax._solve.families.family import Family

_MOST_SETS, _MOST_MEMBERS = 10, 3  # that are printed


class CredibleSets(Record, Tabular, Lanes):
    """Small sets of alike columns, each likely to hold a signal; and each column's own chance.

    Many responses add a leading axis to each array. `result["drug"]` and `result[3]` give one's.

    Attributes:
        probability: Shape (p,): the posterior inclusion probability, the chance that the column
            has an effect of its own. It is 0 for a covariate, and for a column that is constant
            or was seen in fewer than 3 rows.
        error: Its Monte Carlo standard error, from how the chains differ.
        effect: The posterior mean of the coefficient if the column has one, in the user's units
            and on the link scale. NaN for a column that no draw held.
        lead: The position of the lead of the column's set, or -1 if it is in none.
        coverage: The chance that its set holds a signal; NaN outside the sets.
        correlation: With its set's lead, in the filled rows less the covariates.
        n_seen: The rows in use where the column was seen.
        n_effects: The posterior mean of the number of columns that have an effect.
        shift: How far the fill was moved down, as in `Censored`.
        converged: Whether the chains agree, and had room for every effect.
        level: As given.
        n_rows: The rows that have a response and a positive weight.
        names: The column names, if X was a data frame.
        response_names: Those of y, if it was a data frame.
        family: The response's family.
        always: The covariates.
        classes: The labels of the classes, if there are any. Effects are on the second's odds.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 20))
        >>> X[:, 7] = X[:, 2]
        >>> found = lpdjax.credible_sets(X, None, X[:, 2] + rng.normal(size=100))
        >>> [sorted(members) for members in found.sets], bool(found.probability[7] < 0.8)
        ([[2, 7]], True)
    """

    probability: Array
    error: Array
    effect: Array
    lead: Array
    coverage: Array
    correlation: Array
    n_seen: Array
    n_effects: Array
    shift: Array
    converged: Array
    level: Array
    n_rows: Array
    names: Names = static()
    response_names: Names = static()
    family: Family = static()
    always: tuple[Hashable, ...] = static()
    classes: Names = static()

    @property
    def sets(self) -> list[tuple[Hashable, ...]] | list[list[tuple[Hashable, ...]]]:
        """The sets, surest lead first: each a tuple of names or positions, likeliest first.

        For many responses, a list of such lists.
        """
        if is_traced(self):
            raise TypeError("sets needs values, so read it outside jit and vmap; lead is an array.")
        if self._batch:
            values = fetch(self)
            return [values[at].sets for at in range(self._batch[0])]
        names = self.names or range(len(self.lead))
        return [tuple(names[j] for j in members) for members in self._members()]

    @property
    def method(self) -> str:
        """The fill that was used, such as "calibrated" or "censored"; "auto" if they differ."""
        shifts = np.unique(np.asarray(self.shift))
        return fill_name(float(shifts[0])) if len(shifts) == 1 else "auto"

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.probability.shape[:-1]

    def _members(self) -> list[list[int]]:
        """Of one response's sets."""
        lead, probability = np.asarray(self.lead), np.asarray(self.probability)
        order = np.lexsort((lead != np.arange(len(lead)), -probability))
        order = order[lead[order] >= 0]
        leads = order[lead[order] == order]
        return [[int(j), *order[(lead[order] == j) & (order != j)].tolist()] for j in leads]

    def _table(self) -> Tabulated:
        values, numbers = fetch(self), np.zeros(self.lead.shape, int)
        for at in np.ndindex(self._batch):
            one = values._replace(lead=values.lead[at], probability=values.probability[at])
            for number, members in enumerate(one._members(), 1):
                numbers[at][members] = number
        names = np.fromiter([*(self.names or range(numbers.shape[-1])), None], object)
        fields: dict[str, Any] = {"probability": values.probability, "set": numbers}
        fields |= {"lead": names[values.lead]}
        fields |= {name: getattr(values, name) for name in ("coverage", "correlation", "effect")}
        fields |= {"n_seen": values.n_seen, "error": values.error}
        interest = values.probability + (numbers > 0) * (1 + numbers.max() - numbers)
        return long_table(
            self.names, self._lane_labels() if self._batch else None, interest, fields
        )

    def __repr__(self) -> str:
        return summary_of(self, _summary)


def fill_name(shift: float) -> str:
    return {0: "calibrated", 1: "censored", 2: "censored2"}.get(shift, f"Censored({shift:g})")  # type: ignore[call-overload]


def _summary(result: CredibleSets) -> list[str]:
    p = result.lead.shape[-1]
    counts = np.sum(result.lead == np.arange(p), axis=-1)
    basis = f"at level {span(result.level, '.6g')}, from {span(result.n_rows, ',')} rows"
    basis += f" x {counted(p, 'column')}"
    model = [f"family {result.family.name}", f"method {result.method}"]
    if result.classes:
        model[0] = f"effects on the log odds of {result.classes[1]} against {result.classes[0]}"
    model += [f"adjusted for {listing(result.always)}"] * bool(result.always)
    model += ["the chains disagree"] * (not np.all(result.converged))
    if result._batch:
        lanes, most = result._lane_labels(), np.argsort(-counts.ravel(), kind="stable")
        tops = [f"{lanes[at]} ({counts.flat[at]})" for at in most[: np.count_nonzero(counts)]]
        title = f"{np.count_nonzero(counts):,} of {counted(counts.size, 'response')} have a set"
        return [f"{title}, {basis}", "; ".join(model), f"most: {listing(tops, 5) or 'none'}"]
    return [f"{counted(int(counts), 'set')} {basis}", "; ".join(model), *set_lines(result)]


def set_lines(result: CredibleSets, most: int = _MOST_SETS) -> list[str]:
    """A table of the sets' first members; or of the likeliest columns, if there is no set."""
    result, sets = fetch(result), result._members()
    if not sets:
        likeliest = np.argsort(-result.probability, kind="stable")[:_MOST_MEMBERS]
        pairs = zip(labels(result.names, likeliest), result.probability[likeliest], strict=True)
        return [
            f"likeliest: {listing([f'{clipped(name)} ({value:.2f})' for name, value in pairs])}"
        ]
    rows, notes = [["set", "probability", "effect", "correlation", "seen"]], [""]
    for number, members in enumerate(sets[:most], 1):
        for j, name in zip(members[:_MOST_MEMBERS], labels(result.names, members), strict=False):
            is_lead = j == members[0]
            row = [
                f"{number if is_lead else '':<2} {clipped(name)}",
                f"{result.probability[j]:.2f}",
            ]
            row += [f"{result.effect[j]:.3g}", "" if is_lead else f"{result.correlation[j]:.2f}"]
            rows.append([*row, f"{result.n_seen[j]:,}"])
            notes.append("")
        if len(members) > _MOST_MEMBERS:
            notes[-1] = f"and {len(members) - _MOST_MEMBERS} more"
    lines = aligned([list(column) for column in zip(*rows, strict=True)], notes)
    return lines + [f"and {counted(len(sets) - most, 'more set')}"] * (len(sets) > most)
