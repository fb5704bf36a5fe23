"""Telling that two spellings are one sample's name, after R, Excel or an instrument has had it."""

import re
from collections.abc import Callable, Sequence

from lpdjax._files.names import RUN_ENDING, folded, run_name, tidy

_QUANTITY = re.compile(r"(?i)^(lfq.)?intensity[ ._]|[ ._](peak.(area|height)|(maxlfq.)?intensity)$")


def rows_of(names: Sequence[str], keys: Sequence[str]) -> list[list[int]]:
    """Exact matches first. What they leave over is matched more and more loosely."""
    found: list[list[int]] = [[] for _ in names]
    free = {row for row, key in enumerate(keys) if key}
    for spell_key, spell_name in _SPELLINGS:
        if all(found) or not free:
            break
        rows: dict[str, list[int]] = {}
        for row in sorted(free):
            rows.setdefault(spell_key(keys[row]), []).append(row)
        for index, name in enumerate(names):
            if not found[index]:
                alike = next((rows[form] for form in spell_name(name) if form in rows), [])
                found[index] = [
                    row for row in alike if name == keys[row] or not _opposed(name, keys[row])
                ]
        free -= {row for own in found for row in own}
    return found


def _opposed(name: str, key: str) -> bool:
    """CD4+ is not CD4-, though R would spell both alike. Nor is A/1 the same as B/1, or 1."""
    pair = [re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", folded(each)) for each in (name, key)]
    folders = [re.split(r"[\\/]", each.rstrip("\\/"))[-2:-1] for each in pair]
    n_runs = sum(bool(RUN_ENDING.search(each)) for each in pair)
    is_counted = not n_runs and any(map(str.isdigit, pair))
    if folders[0] != folders[1] and (is_counted or (all(folders) and n_runs < 2)):
        return True
    # From the end, since either may have a prefix.
    marks = [re.findall(r"[\W_]", run_name(_QUANTITY.sub("", each)))[::-1] for each in pair]
    return any({a, b} in ({"+", "-"}, {"<", ">"}) for a, b in zip(*marks, strict=False))


def _as_r_spells(name: str) -> str:
    return re.sub(r"^(?=[\d_]|\.\d)", "X", re.sub(r"[^\w.]", ".", tidy(name)))


def loosely(name: str) -> str:
    """Without what R, Excel or an instrument may have changed."""
    plain = re.sub(r"[\W_]", ".", re.sub(r"^(\d+)\.0+$", r"\1", folded(run_name(name))))
    return re.sub(r"^x(?=[\d.])", "", plain) if not plain.isdigit() else plain.lstrip("0") or "0"


def _path_ends(name: str) -> list[str]:
    """R writes a path's slashes as dots, so its file's name may begin after any of them."""
    if not re.match(r"[A-Z]\.\.|X\.", name):
        return []
    return [loosely(name[dot.end() :]) for dot in re.finditer(r"\.", name)]


def _whole_path(name: str) -> str:
    return RUN_ENDING.sub("", tidy(name)).replace("\\", "/")


_SPELLINGS: list[tuple[Callable[[str], str], Callable[[str], list[str]]]] = [
    (tidy, lambda name: [tidy(name)]),
    # Runs of one name keep their folder.
    (lambda key: "/".join(_whole_path(key).split("/")[-2:]), lambda name: [_whole_path(name)]),
    (lambda key: _as_r_spells(run_name(key)), lambda name: [_as_r_spells(name)]),
    (loosely, lambda name: [loosely(name), *_path_ends(name)]),
    # A design may copy an export's whole header.
    (lambda key: loosely(_QUANTITY.sub("", key)), lambda name: [loosely(name)]),
]


def is_same_run(name: str, key: str) -> bool:
    return bool(RUN_ENDING.search(name) or RUN_ENDING.search(key)) and run_name(name) == run_name(
        key
    )


def restored(name: str, key: str) -> str:
    """The design's spelling of a name that R has changed."""
    own = run_name(tidy(key))
    dotted = re.sub(r"[^\w.]", ".", own)
    is_path = bool(_path_ends(name)) and name.endswith(f".{dotted}")
    return own if name in (dotted, _as_r_spells(own)) or is_path else name
