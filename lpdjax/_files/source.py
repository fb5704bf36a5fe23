"""Opening a file. Its kind is told from its first bytes, whatever its name says."""

import functools
import gzip
import io
import os
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lpdjax._files import limits
from lpdjax._files.encoding import encoding_of
from lpdjax._files.grid import Candidate
from lpdjax._files.text import delimited

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
}


class Spelling(NamedTuple):
    """What the user knows of how a file is written."""

    na: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    # Those of an earlier file. They settle only what this one leaves open.
    usual_decimal: str | None = None
    usual_encoding: str | None = None


def candidates_in(file: str, spelling: Spelling) -> list[Candidate]:
    raw = _opener(file)
    with raw() as stream:
        zipped = stream.read(2) == b"\x1f\x8b"
    opener = functools.partial(_Unzipped, raw) if zipped else raw
    start = next(_blocks(opener), b"")
    for mark, kind in _UNREAD.items():
        if start.startswith(mark):
            raise ValueError(f"It is {kind}. Save it as CSV or xlsx.")
    if start.startswith(b"PK\x03\x04"):
        from lpdjax._files.workbook import sheets  # openpyxl is slow to import

        return sheets(_whole(opener))
    if start.startswith(b"PAR1") and b"\0" in start:  # PAR1 is also a gene
        from lpdjax._files.parquet import columnar

        return [columnar(functools.partial(io.BytesIO, _whole(opener)) if zipped else raw)]
    blocks = functools.partial(_blocks, opener, limits.EXPORT_FILE)
    return delimited(opener, *encoding_of(blocks, spelling.encoding, spelling.usual_encoding))


def _opener(file: str) -> Callable[[], Any]:
    opener = functools.partial(open, file, "rb")
    if os.path.isfile(file):
        limits.check_bytes(os.stat(file).st_size, limits.EXPORT_FILE)
        return opener
    return functools.partial(io.BytesIO, _whole(opener))  # a pipe can be read only once


class _Unzipped(gzip.GzipFile):
    def __init__(self, opener: Callable[[], Any]) -> None:
        self._source = opener()
        super().__init__(fileobj=self._source, mode="rb")

    def close(self) -> None:
        super().close()
        self._source.close()


def _whole(opener: Callable[[], Any]) -> bytes:
    return b"".join(_blocks(opener))


def _blocks(opener: Callable[[], Any], times: int = 1) -> Iterator[bytes]:
    size = 0
    with opener() as stream:
        try:
            # A pipe or a compressed file shows its size only as it is read.
            while block := stream.read(1 << 20):
                limits.check_bytes(size := size + len(block), times)
                yield block
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"It is a damaged gzip file ({error}). Copy it again.") from error
