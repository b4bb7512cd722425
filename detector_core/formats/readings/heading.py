"""A table's header and first rows, as far as they show what each column is for."""

import re

from detector_core.errors import InputError
from detector_core.formats.options import ReadOptions
from detector_core.formats.readings import names
from detector_core.formats.readings.dates import LONGEST_TIME
from detector_core.formats.readings.tags import UNKNOWN, Tags
from detector_core.formats.readings.zones import split_zone
from detector_core.formats.table import Table, shown
from detector_core.formats.text import keyword, quoted, trim

_DATE = r"(?:\d{1,4}([-/.])\w{1,9}\1\d{1,4}|\w+ \w+,? \d{4})"
_TIME = re.compile(rf"{_DATE}(?:[ T_,]+\d\d?[:.]\d\d.*)?|\d\d?:\d\d(?::\d\d.*| ?[AP]M)?")
_DECIMAL = re.compile(r"-?\d+[.,]\d+")
_COPY = re.compile(r"[._ ]\d+$")  # as pandas and databases number columns of one name


def is_like_time(cell: str) -> bool:
    """Whether it is spelled like a date, a time of day or both."""
    return len(cell) <= LONGEST_TIME and _TIME.fullmatch(trim(cell)) is not None


def word_of(name: str) -> str:
    """A heading's keyword, without any zone or number of a copy."""
    word = keyword(_COPY.sub("", name))
    bare = keyword(split_zone(_COPY.sub("", name))[0])
    return bare if word not in names.TIME and bare in (*names.TIME, *names.DATE) else word


def header_score(row: list[str], tags: Tags, options: ReadOptions) -> float:
    """Meter ids count 1 each, and a long table's own column names outweigh its one id a row."""
    cells = row[:500]
    others = [cell for cell in cells if tags.match(cell) == UNKNOWN]
    ids = len(cells) - len(others)
    if ids < 3 and any(is_like_time(cell) or _DECIMAL.fullmatch(cell) for cell in others):
        return 0  # a row of readings
    words = set(map(word_of, cells))
    named = sum(not words.isdisjoint(each) for each in (names.TIME, names.TAG, names.VALUE))
    named += sum(word_of(name) in words for _, name in options.column_roles)
    return ids + (0.5 if named == 1 else named)


class Heading:
    """`words` has each column's keyword, or "" if it is a meter's or has been given a role."""

    def __init__(self, table: Table, tags: Tags, options: ReadOptions) -> None:
        self.table = table
        self.tags = tags
        self.options = options
        self.names = list(table.header)
        self.sample = [cells for _, cells in table.sample]
        self.rows = table.rows
        self._join_second_row()
        self.words = ["" if name in tags.meters.index else word_of(name) for name in self.names]
        self._given: dict[str, list[int]] = {}
        for role, name in options.column_roles:
            self._given.setdefault(role, []).extend(self._columns_named(name))
        self.mapped = {column for columns in self._given.values() for column in columns}
        for column in self.mapped:
            self.words[column] = ""

    def given(self, role: str) -> list[int]:
        """The columns that --column gives this role."""
        return self._given.get(role, [])

    def cells(self, column: int) -> list[str]:
        """The column's first few cells that are not empty."""
        return [cell for cells in self.sample if (cell := trim(cells[column]))]

    def holds_times(self, column: int) -> bool:
        cells = self.cells(column)[:9]
        return 2 * sum(map(is_like_time, cells)) > len(cells)

    def error(self, reason: str) -> InputError:
        return InputError(reason, line=self.table.header_line)

    def _columns_named(self, name: str) -> list[int]:
        """An exact name wins, then one in other letter case or punctuation, then a number."""
        for key in (str, keyword):
            if found := [k for k, own in enumerate(self.names) if own and key(own) == key(name)]:
                return found
        if name.isascii() and name.isdigit() and 1 <= int(name[:9]) <= len(self.names):
            return [int(name) - 1]
        raise self.error(f"--column: none is named {quoted(name)}, of {shown(self.names)}")

    def _join_second_row(self) -> None:
        """Reads a row of tags above one of Time, Value, Time, Value… as "TAG Time" and so on."""
        second = [trim(cell) for cell in self.sample[0]] if self.sample else []
        words = {word_of(cell) for cell in second} - {""}
        known = {*names.TIME, *names.VALUE, *names.QUALITY, *names.MAYBE_QUALITY}
        if words.isdisjoint(names.VALUE) or not words <= known:
            return
        tag = ""
        for column, below in enumerate(second):
            tag = self.names[column] or tag
            if below:
                self.names[column] = (
                    f"{tag} {below}" if tag and word_of(tag) not in known else below
                )
        del self.sample[0]
        next(self.rows)
