"""Arguments, errors and exit codes. A command's module loads only when it is run."""

import argparse
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from lpdjax import __version__
from lpdjax._base.extras import require

_NEEDED = ("pandas", "narwhals", "charset_normalizer", "openpyxl", "platformdirs")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lpdjax: error: {message}. See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lpdjax", description="Sparse linear models for tables with gaps.")
    parser.add_argument("--version", action="version", version=f"lpdjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")

    fit = command("fit", "choose columns by cross-validation, and report the held-out error")
    predict = command("predict", "write a saved model's predictions to standard output")
    command("demo", "fit a real table, and a simulated one with a known answer")

    many: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    predict.add_argument("model", metavar="MODEL", help="a file written by fit --save")
    for reader in (fit, predict):
        reader.add_argument("table", metavar="TABLE", help="CSV, TSV or xlsx; may be gzipped")
    fit.add_argument("--response", required=True, metavar="NAME", help="the column to predict")
    fit.add_argument("--drop", **many, metavar="NAME", help="columns to leave out")
    for reader in (fit, predict):
        reader.add_argument("--na", **many, metavar="TEXT", help="more spellings of a gap")
        reader.add_argument(
            "--decimal", choices=("point", "comma"), help="the decimal mark, if it is ambiguous"
        )
    fit.add_argument("--stability", action="store_true", help="also run stability selection")
    fit.add_argument("--json", action="store_true", help="print the result as JSON")
    fit.add_argument("--save", metavar="MODEL", help="write the model to this file")
    fit.add_argument("--plots", metavar="DIR", help="write pictures to this folder")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A redirected stream on Windows has a code page, which may not hold the table's names.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            for module in _NEEDED:
                require(module, "all", "The lpdjax command")
            output = importlib.import_module(f"lpdjax._cli.{arguments.command}").run(arguments)
        for note in dict.fromkeys(str(note.message) for note in notes):
            _say("note", _without_python_advice(note))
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
        return f"{error.filename}: {error.strerror}."
    return str(error) or "There is not enough memory for this table."


def _without_python_advice(note: str) -> str:
    """The library's warnings end with calls to try, which the command makes or cannot make."""
    sentences = re.split(r"(?<=\.) ", note)
    return " ".join(each for each in sentences if not re.search(r"cv_path\(|with_cutoff", each))


def _say(kind: str, message: str) -> None:
    line = "".join(character if character.isprintable() else " " for character in message)
    print(f"lpdjax: {kind}: {line.strip()}", file=sys.stderr)
