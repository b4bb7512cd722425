"""Tables from CSV or xlsx, however they were saved: finds the delimiter and the header row."""

import csv
import io
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice

from detector_core.errors import InputError, abridged
from detector_core.formats.numbers import NumberReader
from detector_core.formats.options import DEFAULTS, ReadOptions
from detector_core.formats.text import (
    FilePath,
    decode_lines,
    is_undecoded,
    keyword,
    open_bytes,
    quoted,
    trim,
)
from detector_core.formats.workbook import Rows, open_sheets

DELIMITERS = ",;\t|"
HEAD_ROWS = 100  # searched for the header; as many again settle the decimal mark
HEAD_CHARS = 4 << 20
SAMPLE_CELLS = 5000
MAX_COLUMNS = 2_000_000
MAX_RECORDS = 5_000_000

# How much a row looks like the header that a caller expects; 0 for not at all.
HeaderScore = Callable[[list[str]], float]


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` yields (line, cells) once, with no empty rows and one cell per header cell."""

    file: str
    header: list[str]
    header_line: int
    rows: Rows
    numbers: NumberReader
    _short: deque[int]
    sample: list[tuple[int, list[str]]] = field(default_factory=list)  # the first few of `rows`
    titles: list[str] = field(default_factory=list)  # the rows above the header

    def is_short(self, line: int) -> bool:
        """Whether the row just yielded had fewer cells than the header."""
        return line in self._short


@dataclass(frozen=True, eq=False)
class Record:
    """One row of a small table. Column names match whatever their case, spaces or punctuation."""

    table: Table
    line: int
    cells: dict[str, str]  # by `keyword` of the column name

    def error(self, reason: str, column: str | None = None) -> InputError:
        return InputError(reason, file=self.table.file, line=self.line, field=column)

    def text(self, column: str) -> str:
        """The trimmed cell; empty if the table has no such column."""
        cell = trim(self.cells.get(keyword(column), ""))
        if is_undecoded(cell):
            reason = "the text is not UTF-8; name its code page, as in --encoding cp1252"
            raise self.error(reason, column)
        return cell

    def number(self, column: str) -> float:
        cell = self.cells.get(keyword(column), "")
        try:
            value = self.table.numbers.read(cell)
        except InputError as error:
            raise self.error(error.reason, column) from None
        if value is None or not math.isfinite(value):
            found = quoted(cell) if cell.strip() else "an empty cell"
            raise self.error(f"expected a finite number, got {found}", column)
        return value

    def integer(self, column: str) -> int:
        value = self.number(column)
        if not value.is_integer():
            raise self.error(f"expected a whole number, got {value:g}", column)
        return int(value)


def read_records(
    path: FilePath,
    columns: Sequence[str],
    options: ReadOptions = DEFAULTS,
    aliases: Mapping[str, str] | None = None,
) -> Iterator[Record]:
    """The rows of a table that has at least `columns`. `aliases` maps keywords to names."""
    wanted = {keyword(column) for column in columns}
    with open_table(path, options, lambda row: len(wanted & set(map(keyword, row)))) as table:
        names = [keyword(name) for name in table.header]
        other = {key: keyword(name) for key, name in (aliases or {}).items()}
        names = [other[key] if other.get(key) not in (None, *names) else key for key in names]
        header = Record(table, table.header_line, {})
        if absent := [column for column in columns if keyword(column) not in names]:
            reason = f"no column named {', '.join(absent)}; the header has {shown(table.header)}"
            raise header.error(reason)
        if twice := [name for name, count in Counter(names).items() if name and count > 1]:
            raise header.error(f"two columns are named {twice[0]}")
        for count, (line, cells) in enumerate(table.rows):
            if count == MAX_RECORDS:
                raise InputError(f"more rows than the limit of {MAX_RECORDS:,}", file=table.file)
            yield Record(table, line, dict(zip(names, cells, strict=True)))


def shown(cells: Sequence[str]) -> str:
    """The first few cells, for a message."""
    return abridged([quoted(cell, 40) for cell in cells], 6)


@contextmanager
def open_table(
    path: FilePath, options: ReadOptions = DEFAULTS, score: HeaderScore | None = None
) -> Iterator[Table]:
    """Streams a table. Its header is the row that `score` rates best, or else the first widest."""
    with open_bytes(path) as stream, table_in(stream, str(path), options, score) as table:
        yield table


def is_workbook(stream: io.BufferedReader) -> bool:
    return stream.peek(4)[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def table_in(
    stream: io.BufferedReader, file: str, options: ReadOptions, score: HeaderScore | None
) -> Iterator[Table]:
    """`open_table`, for a file that is already open."""
    if is_workbook(stream):
        with open_sheets(stream, file) as sheets:
            yield _sheet_table(sheets, file, options, score)
    else:
        yield text_table(decode_lines(stream, file, options.encoding), file, options, score)


def text_table(
    lines: Iterator[str], file: str, options: ReadOptions, score: HeaderScore | None
) -> Table:
    """`open_table`, for lines that are already decoded."""
    lines = _narrow_enough(lines, file)
    head = []
    size = 0
    for line in islice(lines, HEAD_ROWS):
        head.append(line)
        if (size := size + len(line)) > HEAD_CHARS:
            break
    rated = {d: _best_header([_split(line, d) for line in head], score) for d in DELIMITERS}
    delimiter = max(rated, key=lambda d: rated[d][0])
    skipped = rated[delimiter][1]
    rows = _csv_rows(chain(head[skipped:], lines), delimiter, skipped, file)
    return table_of(rows, file, options, delimiter, head[:skipped])


def _narrow_enough(lines: Iterator[str], file: str) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_COLUMNS and max(map(line.count, DELIMITERS)) >= MAX_COLUMNS:
            reason = f"more columns than the limit of {MAX_COLUMNS:,}"
            raise InputError(reason, file=file, line=number)
        yield line


def _sheet_table(
    sheets: dict[str, Rows], file: str, options: ReadOptions, score: HeaderScore | None
) -> Table:
    # One command may read several workbooks, so a workbook of one sheet needs no such name.
    names = [name for name in sheets if name.casefold() == (options.sheet or "").casefold()]
    heads = {name: list(islice(sheets[name], HEAD_ROWS)) for name in names or sheets}
    rated = {name: _best_header([row for _, row in head], score) for name, head in heads.items()}
    best = max((rating[0] for rating, _ in rated.values()), default=0)
    fitting = [name for name, (rating, _) in rated.items() if rating[0] == best and rating[1]]
    if not fitting:
        raise InputError("the workbook is empty", file=file)
    if len(fitting) > 1 and (best or score is None):
        reason = f"the table may be on sheet {shown(fitting)}; choose one with --sheet"
        raise InputError(reason, file=file)
    head = heads[fitting[0]]
    skipped = rated[fitting[0]][1]
    titles = [" ".join(cells) for _, cells in head[:skipped]]
    return table_of(chain(head[skipped:], sheets[fitting[0]]), file, options, None, titles)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _best_header(rows: list[list[str]], score: HeaderScore | None) -> tuple[tuple[float, int], int]:
    """(score, width) of the likeliest header, and its position."""
    best = (0.0, 0)
    position = 0
    for index, row in enumerate(rows):
        width = len(row) - row.count("")
        named = any(map(str.isalpha, "".join(row[:50])))
        rating = score(row) if score and width else 0
        if rating > best[0] or (not best[0] and width > best[1] and (named or not best[1])):
            best = (rating, width)
            position = index
    return best, position


def _csv_rows(lines: Iterable[str], delimiter: str, skipped: int, file: str) -> Rows:
    last = ""
    line = skipped + 1
    width = full = 0  # of the row before unless that is the header, and of the widest
    remembered = ((last := text) for text in lines)
    reader = csv.reader(remembered, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            end = skipped + reader.line_num
            if end > line and any(cell.count(delimiter) >= 2 and "\n" in cell for cell in cells):
                raise csv.Error("it runs on into the next rows")
            # A file that is still being written can end in the middle of a number.
            if not last.endswith("\n") and 1 < len(cells) < width == full:
                reason = "the file ends within this row; remove the row, or end its line"
                raise InputError(reason, file=file, line=line)
            width = len(cells) if full else 0
            full = max(full, len(cells))
            yield line, cells
            line = end + 1
    except csv.Error as error:
        reason = f"a cell is too long, or its quotation mark is not closed ({error})"
        raise InputError(reason, file=file, line=line) from None


def table_of(
    rows: Rows,
    file: str,
    options: ReadOptions,
    delimiter: str | None = None,
    titles: Sequence[str] = (),
) -> Table:
    """The table whose header is the first of `rows`."""
    rows = (row for row in rows if any(map(str.strip, row[1])))
    header_line, cells = next(rows, (0, []))
    if not cells:
        raise InputError("the file is empty", file=file)
    header = [trim(cell) for cell in cells]
    # A workbook stores no empty cells, so none of its rows is short.
    short: deque[int] = deque(maxlen=HEAD_ROWS if delimiter else 0)
    body = _body(rows, cells, short, file)
    sample = list(islice(body, min(HEAD_ROWS, SAMPLE_CELLS // len(header) + 2)))
    sample_cells = islice((cell for _, row in sample for cell in row), SAMPLE_CELLS)
    numbers = NumberReader(options.decimal, sample_cells, point_is_usual=delimiter != ";")
    return Table(file, header, header_line, chain(sample, body), numbers, short, sample, [*titles])


def _body(rows: Rows, header: list[str], short: deque[int], file: str) -> Rows:
    width = len(header)
    for line, cells in rows:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue  # the header of a further page or joined file, or a comment
        if len(cells) < width and any(header[len(cells) :]):
            short.append(line)
        elif any(map(str.strip, cells[width:])):
            reason = (
                f"{len(cells)} cells under a header of {width}; "
                "a cell that holds the delimiter, such as a decimal comma, needs quotation marks"
            )
            raise InputError(reason, file=file, line=line)
        yield line, cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))
