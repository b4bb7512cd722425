"""Finds the columns of a long table, which has a row per reading."""

from dataclasses import dataclass

from detector_core.formats.options import Note
from detector_core.formats.readings import names
from detector_core.formats.readings.columns import (
    BY_HAND,
    Flag,
    first_column,
    flag_in,
    holds_numbers,
    name_ignored,
)
from detector_core.formats.readings.heading import Heading
from detector_core.formats.readings.tags import UNKNOWN
from detector_core.formats.readings.time_columns import (
    TimeColumns,
    find_time,
)
from detector_core.formats.table import shown
from detector_core.formats.text import quoted


@dataclass(frozen=True)
class LongColumns:
    """A row per reading."""

    time: TimeColumns
    tag: int
    value: int
    flags: list[Flag]
    source: int | None


def long_columns(heading: Heading, note: Note) -> LongColumns | None:
    """None unless the table has a row per reading."""
    words = heading.words
    tags = heading.tags
    is_wide = any(tags.match(name) != UNKNOWN for name in heading.names[:500])
    tag = _tag_column(heading, is_wide)
    if tag is None:
        return None
    value = next(iter(heading.given("value") or _named(heading, names.VALUE)), None)
    if value is None and is_wide:
        return None
    others = {k: word for k, word in enumerate(words) if k not in (tag, value)}
    time = find_time(heading, others, note) or first_column(heading, others, note)
    used = {tag, *time.columns, *heading.given("source"), *heading.given("ignore")}
    flags = [f for k in others if k not in used and (f := flag_in(heading, k, words[k], True))]
    used |= {flag.column for flag in flags}
    if value is None:
        numeric = [k for k in others if k not in used and holds_numbers(heading, k)]
        if len(numeric) != 1:
            raise heading.error(f"no column is named value, of {shown(heading.names)}; {BY_HAND}")
        [value] = numeric
        note(f"the values are taken from column {quoted(heading.names[value])}")
    if any(words[k] and words.count(words[k]) > 1 for k in (tag, value)):
        raise heading.error(f"several columns hold tags or values; {BY_HAND}, or by number")
    name_ignored(heading, [k for k in others if k not in used and k != value], note)
    return LongColumns(time, tag, value, flags, next(iter(heading.given("source")), None))


def _named(heading: Heading, choices: list[str]) -> list[int]:
    return [heading.words.index(name) for name in choices if name in heading.words]


def _tag_column(heading: Heading, is_wide: bool) -> int | None:
    """The column that holds meter ids, preferring one that is named for it."""
    if given := heading.given("tag"):
        return given[0]
    named = _named(heading, names.TAG)
    unnamed = [
        k
        for k, word in enumerate(heading.words[:500])
        if not (is_wide or k in heading.mapped or word in names.VALUE)
        and not (holds_numbers(heading, k) and not _named(heading, names.VALUE))
    ]
    for columns in (named, unnamed):
        ids = {
            k: len({heading.tags.match(cell) for cell in heading.cells(k)} - {UNKNOWN})
            for k in columns
        }
        if any(ids.values()):
            return max(ids, key=ids.__getitem__)
    has_values = heading.given("value") or _named(heading, names.VALUE)
    return named[0] if named and has_values else None
