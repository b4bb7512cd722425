"""The one place where a file's bytes become lines: gzip, byte-order marks, encodings, limits."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from detector_core.errors import InputError

FilePath = str | os.PathLike[str]

# A named JSON snapshot of a fully metered 70,000-bus grid is a line of about 20 million.
MAX_LINE_CHARS = 64 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # first, since it begins like the UTF-16 mark
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


@contextmanager
def open_bytes(
    path: FilePath, opened: Callable[[BinaryIO], None] | None = None
) -> Iterator[io.BufferedReader]:
    """The file's bytes, unpacked if they are gzip, whatever the file is called.

    `opened` is given the file as it lies on disk, whose position shows how much has been read.
    """
    with Path(path).open("rb") as file:
        if opened:
            opened(file)
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file
            return
        try:
            with io.BufferedReader(cast(Any, gzip.GzipFile(fileobj=file))) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            reason = f"the gzip data is damaged or cut short ({error})"
            raise InputError(reason, file=str(path)) from None


def decode_lines(stream: io.BufferedReader, file: str, encoding: str | None) -> Iterator[str]:
    """Lines, each ended by a plain newline but perhaps the last.

    A line that is not Unicode is read in `encoding`. With none given, its odd bytes stay as
    surrogates (see `is_undecoded`), so that they stop only a reader that needs those characters.
    """
    codec = unicode_form(stream.peek(64)[:64])
    errors = "surrogateescape" if codec == "utf-8" else "strict"
    text = io.TextIOWrapper(stream, codec, errors)
    number = 0
    try:
        while line := text.readline(MAX_LINE_CHARS + 1):
            number += 1
            if len(line) > MAX_LINE_CHARS:
                reason = f"the line is longer than the limit of {MAX_LINE_CHARS:,} characters"
                raise InputError(reason, file=file, line=number)
            if "\0" in line:
                reason = "holds binary data where text was expected"
                raise InputError(reason, file=file, line=number)
            if not line.isascii():
                if encoding and is_undecoded(line):
                    codec = encoding
                    line = recode(line, encoding)
                line = line.lstrip("\ufeff")
            yield line.removesuffix("\x1a")  # the end-of-file mark of DOS tools
    except UnicodeError:
        reason = f"the text is not valid {codec}; name its encoding with --encoding"
        raise InputError(reason, file=file, line=max(number, 1)) from None
    finally:
        if not stream.closed:
            text.detach()


def unicode_form(start: bytes) -> str:
    """The codec that a file's first bytes show, or else UTF-8."""
    for mark, codec in _MARKS:
        if start.startswith(mark):
            return codec
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


def is_undecoded(text: str) -> bool:
    """Whether `text` holds bytes of a code page that nobody has named."""
    return _UNDECODED.search(text) is not None


def recode(text: str, encoding: str, errors: str = "strict") -> str:
    """Undecoded text, read again in a code page."""
    return text.encode("utf-8", "surrogateescape").decode(encoding, errors)


def trim(cell: str) -> str:
    """A cell without the spaces, invisible marks and spreadsheet guards around it."""
    cell = (cell if cell.isascii() else cell.translate(_INVISIBLE)).strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def guard(cell: str) -> str:
    """A cell that a spreadsheet will not take for a formula. `trim` undoes it."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell


def keyword(text: str) -> str:
    """A column name or keyword without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, text.translate(FULL_WIDTH).casefold()))


def quoted(value: object, most: int = 60) -> str:
    """A user's text, short and printable, for a one-line message."""
    shown = repr(value[: most + 1] if isinstance(value, str) else value)
    return shown if len(shown) <= most else shown[: most - 1] + "…"
