"""The columns that long and wide tables have in common: quality, and those that are ignored."""

import re
from dataclasses import dataclass

from detector_core.errors import abridged
from detector_core.formats.options import Note
from detector_core.formats.readings import names
from detector_core.formats.readings.heading import Heading
from detector_core.formats.readings.quality import is_flag
from detector_core.formats.readings.tags import MOST_NAMED, UNITS_IGNORED, UNKNOWN
from detector_core.formats.readings.time_columns import (
    TimeColumns,
    with_zone,
)
from detector_core.formats.table import shown
from detector_core.formats.text import keyword, quoted

BY_HAND = "name them, as in --column tag=NAME --column time=NAME --column value=NAME"
_UNITS = ("unit", "units", "uom", "engunits", "einheit")


@dataclass(frozen=True)
class Flag:
    """A column that says whether readings are good."""

    column: int
    name: str
    good_answer: bool | None = None  # if it holds true and false
    good_code: str = ""  # that its heading shows to be good


def holds_numbers(heading: Heading, column: int) -> bool:
    cells = heading.cells(column)
    numbers = (re.fullmatch(r"[-+(]?[\d.,]+(?:[eE][-+]?\d+)?\)?", cell) for cell in cells)
    return 2 * sum(map(bool, numbers)) > len(cells)


def first_column(heading: Heading, words: dict[int, str], note: Note) -> TimeColumns:
    """The time, where nothing else shows which it is."""
    if 0 not in words or 0 in heading.mapped or heading.tags.match(heading.names[0]) != UNKNOWN:
        found = f"the header has {shown(heading.names)}"
        raise heading.error(f"no column is named timestamp; {found}; use --column time=NAME")
    return with_zone(heading, TimeColumns([0], []), words, note)


def flag_in(heading: Heading, column: int, word: str, of_one_meter: bool) -> Flag | None:
    """The column as one of quality, if its name or its content says that it is."""
    name = heading.names[column]
    cells = heading.cells(column)
    if (answer := names.good_answer(word)) is not None:
        return Flag(column, name, answer)
    worded = [is_flag(cell) for cell in cells]
    maybe = word in names.MAYBE_QUALITY and (
        any(worded) or (of_one_meter and (word != "state" or holds_numbers(heading, column)))
    )
    unmistakable = column not in heading.mapped and worded and all(worded)
    if not (column in heading.given("quality") or names.is_quality(word) or maybe or unmistakable):
        return None
    word = word or keyword(name)
    if word == "validity" and "varname" in map(keyword, heading.names[:9]):  # WinCC
        return Flag(column, name, good_code="1")
    if word == "statuscode" and "192" not in cells:  # OPC UA
        return Flag(column, name, good_code="0")
    return Flag(column, name)


def name_ignored(heading: Heading, columns: list[int], note: Note) -> None:
    if any(heading.words[column] in _UNITS for column in columns):
        note(UNITS_IGNORED)
    listed = [
        quoted(heading.names[k]) if heading.names[k] else f"number {k + 1}"
        for k in columns
        if heading.names[k] or heading.cells(k)
    ]
    if listed:
        note(f"{len(listed)} column(s) are ignored (see --column): {abridged(listed, MOST_NAMED)}")
