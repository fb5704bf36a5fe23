"""Opening a file. Its kind is told from its first bytes, whatever its name says."""

import functools
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lpdjax._files import limits
from lpdjax._files.encoding import encoding_of
from lpdjax._files.grid import Candidate
from lpdjax._files.text import delimited

_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    rb"%PDF": "a PDF",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"(RDX\d\n)?X\n\0\0\0": "R's own data (.rds or .RData)",
    rb"\x89HDF": "an HDF5 file, such as an h5ad",
    rb"ARROW1|FEA1.{0,64}\0": "a Feather file",
    rb"%%MatrixMarket": "a Matrix Market file",
    rb"\^(DATABASE|SERIES|DATASET|SAMPLE) = ": "a SOFT file of GEO's, and not its series matrix",
    rb"(?i)(\xef\xbb\xbf)?\s*(%[^\n]*\n\s*)*@relation\s": "an ARFF file",
    rb'\s*\[?\s*\{\s*"[^"]*"\s*:': "JSON",
    rb"\*\*COMPRESSED\*\*|HEADER RECORD\*{7}LIBV8": "a SAS transport file, but not of version 5",
}
_PACKAGES = {
    rb"\0{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIBRARY": "SAS transport",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": "Stata",
    rb"\$FL[23]": "SPSS",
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
        if re.match(mark, start):
            raise ValueError(f"It is {kind}. Save it as CSV or xlsx.")
    for mark, kind in _PACKAGES.items():
        if re.match(mark, start):
            from lpdjax._files.packages import dataset

            return [dataset(_whole(opener), kind, spelling.encoding or spelling.usual_encoding)]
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
