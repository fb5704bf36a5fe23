"""Errors and exit codes. A command's module loads only when it is run."""

import importlib
import importlib.util
import io
import os
import sys
import warnings
from collections.abc import Sequence

from lpdjax._base.doors import through
from lpdjax._base.extras import require
from lpdjax._base.warning import each_once
from lpdjax._cli.arguments import parser

_NEEDED = ("pandas", "pyarrow", "narwhals", "charset_normalizer", "openpyxl")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = parser().parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A redirected stream on Windows has a code page, which may not hold the table's names.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with through("command"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            for module in _NEEDED:
                if importlib.util.find_spec(module) is None:  # some are slow, and seldom used
                    require(module, "all", "The lpdjax command")
            arguments.words, arguments.caught = words, caught
            output = importlib.import_module(f"lpdjax._cli.{arguments.command}").run(arguments)
        for note in each_once(caught):
            _say("note", note)
        print(output, flush=True)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except (ValueError, OSError, MemoryError, ModuleNotFoundError) as error:
        _say("error", _cause(error))
        return 1
    return 0


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {str(error.strerror).removesuffix('.')}."
    return str(error) or "There is not enough memory for this table."


def _say(kind: str, message: str) -> None:
    line = "".join(character if character.isprintable() else " " for character in message)
    print(f"lpdjax: {kind}: {line.strip()}", file=sys.stderr)
