"""Filling the template. The checks need no JAX, so the command makes them before its work."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from lpdjax._base.extras import require
from lpdjax._base.writing import check_replaces, replacing

if TYPE_CHECKING:
    from lpdjax._report.contents import Contents

_MARK = b'<meta name="generator" content="lpdjax">'


def check_report(path: str | os.PathLike[str]) -> None:
    for module in ("jinja2", "matplotlib"):
        require(module, "report", "A report")
    check_replaces(path, "a report of lpdjax", _is_report)


def _is_report(file: Path) -> bool:
    with file.open("rb") as stream:
        return _MARK in stream.read(300)


def write_report(contents: "Contents", path: str | os.PathLike[str]) -> None:
    import jinja2

    from lpdjax._report.sections import sections

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lpdjax._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("screen.html" if contents.is_screen else "page.html").render(
        sections(contents)
    )
    with replacing(path) as stream:
        stream.write(page.encode(errors="backslashreplace"))
