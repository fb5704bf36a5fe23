"""Finding a model's protein groups in another export, where the search may have regrouped them."""

from collections import Counter
from collections.abc import Callable, Sequence


def positions_of(
    wanted: Sequence[str], identifiers: Sequence[str], groups: Sequence[str] | None = None
) -> list[int | None]:
    """Where each wanted group is: by all of its accessions, its leading one, or any one.

    `groups` lists every member, where an identifier is only the leading one. A looser rule sees
    only what the stricter ones left, and a match must be the only one on both sides.
    """
    found: list[int | None] = [None] * len(wanted)
    rules: list[tuple[Callable[[str], list[str]], Sequence[str]]] = [
        (lambda group: [group], identifiers),
        (lambda group: [";".join(sorted(group.split(";")))], identifiers),
        (lambda group: group.split(";")[:1], identifiers),
        (lambda group: group.split(";"), groups or identifiers),
    ]
    for keys_of, own in rules:
        taken = set(found)
        if None not in taken:
            break
        holders: dict[str, set[int]] = {}
        for position, group in enumerate(own):
            for key in () if position in taken else filter(None, keys_of(group)):
                holders.setdefault(key, set()).add(position)
        offers = {
            index: {position for key in keys_of(group) for position in holders.get(key, ())}
            for index, group in enumerate(wanted)
            if found[index] is None
        }
        claims = Counter(position for positions in offers.values() for position in positions)
        for index, positions in offers.items():
            if len(positions) == 1 and claims[position := min(positions)] == 1:
                found[index] = position
    return found
