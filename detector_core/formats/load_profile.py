"""Total load over time, from a table: plain, by zone or by day, RTS-GMLC or Pecan Street."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import chain, islice

import numpy as np

from detector_core.arrays import Floats
from detector_core.errors import InputError
from detector_core.formats.options import DEFAULTS, Note, ReadOptions, ignore
from detector_core.formats.readings.dates import Dates
from detector_core.formats.readings.names import TIME
from detector_core.formats.readings.time_columns import TimeColumns
from detector_core.formats.table import Table, open_table, shown
from detector_core.formats.text import FilePath, keyword, quoted

_HOUR_S = 3600
_DAY_S = 86400
_CALENDAR = ["year", "month", "day"]
_HOURS = ["hour", "hours", "hr", "hourending", "he"]
_COUNTS = {"minute": 60, "minutes": 60, "seconds": 1} | dict.fromkeys(_HOURS, _HOUR_S)
_STAMPS = ["local15min", "localminute", "localhour", *TIME]
_NOT_LOADS = {*_CALENDAR, *_COUNTS, *_STAMPS, "period", "dataid", "id", "index"}
_LOAD_NAME = re.compile(r"load|demand|consumption|usage|power|[kmg]wh?$")

_INTERVAL = re.compile(r"(?:h|he|hr|hour|hourending|p|period|interval)?0*(\d{1,3})h?")
_INTERVALS_A_DAY = (24, 48, 96, 144, 288)
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d{2}")


@dataclass(frozen=True)
class _Layout:
    """Which columns hold what. A row's time is its date or timestamp, plus its counts."""

    loads: list[int]  # summed
    extras: list[int]  # added where they are not empty
    calendar: list[int]  # year, month and day
    stamp: list[int]  # a timestamp, or a date and a time of day
    counts: dict[int, int]  # column: seconds per count
    period: int | None  # counts a day's equal intervals from 1
    hours: dict[int, float] = field(default_factory=dict)  # if a row is a day: column, its hour

    def stamp_of(self, cells: list[str]) -> str:
        return TimeColumns(self.stamp[:1], self.stamp[1:]).text(cells)


def read_load_profile(
    path: FilePath,
    columns: Sequence[str] = (),
    options: ReadOptions = DEFAULTS,
    note: Note = ignore,
) -> tuple[Floats, Floats]:
    """Rising times in seconds from the first, and the load at each in the file's unit.

    `columns` names those to add up, where the header leaves it open. Rows that share a time, such
    as a Pecan Street export's homes, are averaged.
    """
    with open_table(path, options, _header_score) as table:
        head = list(islice(table.rows, 10))
        layout = _layout(table, [cells for _, cells in head], columns)
        dates = Dates(options, lambda: _stamps(path, options, layout))
        totals: dict[tuple[float, float], list[float]] = defaultdict(lambda: [0.0, 0])
        skipped = first_skipped = blanks = 0
        for number, (line, cells) in enumerate(chain(head, table.rows)):
            try:
                loads = _loads(cells, layout, table)
                time = _time(cells, layout, table, dates, number - skipped) if loads else None
            except InputError as error:
                raise InputError(error.reason, file=table.file, line=line) from None
            if time is None:
                skipped = skipped + 1
                first_skipped = first_skipped or line
                continue
            blanks += max(len(layout.hours) - len(loads), 0)
            for hour, load in loads.items():
                total = totals[time[0] + hour * _HOUR_S, time[1]]
                total[:] = total[0] + load, total[1] + 1
    if len(totals) < 2:
        raise InputError("a load profile needs loads at two or more times", file=table.file)
    note(f"{table.file}: {_described(layout, table)}.")
    if blanks:
        note(f"{table.file}: left out {blanks} cells with no load.")
    if (most := max(rows for _, rows in totals.values())) > 1:
        note(f"{table.file}: up to {most} rows share a time, and their mean is used.")
    if skipped:
        note(f"{table.file}, from line {first_skipped}: left out {skipped} rows with no load.")
    return _series(totals, table.file)


def _described(layout: _Layout, table: Table) -> str:
    if layout.hours:
        used = {*layout.hours, *layout.calendar, *layout.stamp, *layout.counts}
        others = [name for k, name in enumerate(table.header) if name and k not in used]
        ignored = f"; ignored: {shown(others)}" if others else ""
        return f"each row is a day, with {len(layout.hours)} loads in order of time{ignored}"
    names = shown([table.header[column] for column in layout.loads + layout.extras])
    timed = layout.calendar or layout.stamp or layout.counts or layout.period is not None
    return f"load is the sum of {names}{'' if timed else ', taken as hourly'}"


def _series(totals: dict[tuple[float, float], list[float]], file: str) -> tuple[Floats, Floats]:
    (time_s, period) = np.array(list(totals)).T
    (total, rows) = np.array(list(totals.values())).T
    # A day has at least 24 periods, however few of them the file holds.
    time_s = time_s + period * _DAY_S / max(period.max(), 24)
    load = total / rows
    if load.min() < 0 or not 0 < load.max() < math.inf:
        reason = f"loads must be positive, and these run from {load.min():g} to {load.max():g}"
        raise InputError(reason, file=file)
    time_s, first = np.unique(time_s, return_index=True)
    return time_s - time_s[0], load[first]


def _header_score(row: list[str]) -> float:
    words = [word for word in map(keyword, row[:500]) if word]
    known = sum(word in _NOT_LOADS or bool(_LOAD_NAME.search(word)) for word in words)
    if len(words) < 2:
        return known / 10  # a title may hold the word load too
    return known + all(word[0].isalpha() for word in words) / 2


def _layout(table: Table, head: list[list[str]], chosen: Sequence[str]) -> _Layout:
    words = [keyword(name.removesuffix(".0")) for name in table.header]
    if not any(map(str.isalpha, re.sub(r"(?<=\d)[tze]", "", "".join(words)))):
        reason = "the first row must name the columns, as in timestamp,load"
        raise InputError(reason, file=table.file, line=table.header_line)

    def find(names: Sequence[str]) -> list[int]:
        return [words.index(name) for name in names if name in words]

    calendar = find(_CALENDAR) if len(find(_CALENDAR)) == 3 else []
    stamp = find(_STAMPS)[:1] or [k for k, w in enumerate(words) if re.search("time|date", w)][:1]
    if stamp and words[stamp[0]] in ("time", "localtime") and "date" in words:
        stamp = find(["date"]) + stamp
    if not (stamp or calendar) and any(_LIKE_A_TIME.search(cells[0]) for cells in head):
        stamp = [0]
    counts = {k: _COUNTS[words[k]] for k in find(list(_COUNTS)) if k not in stamp}
    period = next(iter(find(["period"])), None)
    if stamp and [words[k] for k in stamp] != ["date"]:
        calendar, counts, period = [], {}, None  # they only repeat the timestamp

    if not (chosen or counts or period is not None) and (hours := _hours(table, words)):
        if calendar or (stamp and not any(_has_time_of_day(row[k]) for row in head for k in stamp)):
            return _Layout([], [], calendar, [] if calendar else stamp, {}, None, hours)
        if not stamp and (day := find(["day"])):
            return _Layout([], [], [], [], {day[0]: _DAY_S}, None, hours)
        if not stamp:
            reason = (
                f"the {len(hours)} numbered columns may be times of day or zones; "
                "add a date column, or name the zones with --load-column"
            )
            raise InputError(reason, file=table.file, line=table.header_line)
    if chosen:
        if absent := [name for name in chosen if keyword(name) not in words]:
            reason = f"no column is named {quoted(absent[0])}; the header has {shown(table.header)}"
            raise InputError(reason, file=table.file, line=table.header_line)
        loads = find([keyword(name) for name in chosen])
        extras = []
    elif "dataid" in words and find(["use", "grid"]):
        # Pecan Street's `grid` is net of a home's panels. Newer exports have no `use`.
        loads = find(["use", "grid"])[:1]
        extras = [] if "use" in words else find(["solar", "solar2"])
    else:
        # A first column with no name is a row number.
        used = (k for k, word in enumerate(words) if word or (k and any(row[k] for row in head)))
        others = [k for k in used if words[k] not in _NOT_LOADS and k not in stamp]
        loads = _load_columns(table, words, others)
        extras = []
    return _Layout(loads, extras, calendar, [] if calendar else stamp, counts, period)


def _hours(table: Table, words: list[str]) -> dict[int, float]:
    """The hour of the day of each column, if the header counts through a day."""
    clocks = {k: _CLOCK.match(name) for k, name in enumerate(table.header)}
    hours = {k: int(found[1]) + int(found[2]) / 60 for k, found in clocks.items() if found}
    if len(hours) >= 2:
        last = max(hours)
        return hours | {last: hours[last] or 24}  # a day may end at 00:00
    numbers = {int(found[1]): k for k, w in enumerate(words) if (found := _INTERVAL.fullmatch(w))}
    first = min(numbers, default=0)
    for count in _INTERVALS_A_DAY:
        # A 25th hour is for the day on which clocks go back.
        fits = first in (0, 1) and count <= len(numbers) <= count * 25 // 24
        if fits and all(first + k in numbers for k in range(count)):
            return {numbers[first + k]: 24 * k / count for k in range(count)}
    return {}


def _has_time_of_day(cell: str) -> bool:
    found = _CLOCK.search(cell)
    return found is not None and any(map(int, found.groups("0")))


def _load_columns(table: Table, words: list[str], others: list[int]) -> list[int]:
    if others and all(words[column].isdigit() for column in others):
        return others  # numbered zones
    named = [column for column in others if _LOAD_NAME.search(words[column])]
    totals = [column for column in others if words[column].startswith("total")]
    for candidates in (named, totals, others):
        if len(candidates) == 1:
            return candidates
    reason = (
        f"cannot tell which of {shown(table.header)} is the load; "
        "name it with --load-column, once for each column to add up"
    )
    raise InputError(reason, file=table.file, line=table.header_line)


def _loads(cells: list[str], layout: _Layout, table: Table) -> dict[float, float]:
    """The row's loads, by hours after its time."""
    if layout.hours:
        loads = {hour: table.numbers.read(cells[k]) for k, hour in layout.hours.items()}
        return {hour: load for hour, load in loads.items() if load is not None}
    parts = [table.numbers.read(cells[column]) for column in layout.loads]
    parts += [table.numbers.read(cells[column]) or 0.0 for column in layout.extras]
    return {} if None in parts else {0: sum(filter(None, parts))}


def _time(
    cells: list[str], layout: _Layout, table: Table, dates: Dates, row: int
) -> tuple[float, float] | None:
    """Seconds, and the period within the day. None for a row, such as a total, with no time."""
    period = [] if layout.period is None else [layout.period]
    columns = [*layout.calendar, *layout.stamp, *layout.counts, *period]
    if not columns:
        return row * _HOUR_S, 0
    if not any(map(str.isdigit, cells[columns[0]])):
        return None

    def count(column: int) -> float:
        value = table.numbers.read(cells[column].strip().removesuffix(":00"))
        if value is None or not abs(value) < 1e12:
            raise InputError(f"{table.header[column]} is {quoted(cells[column])}, not a number")
        return value

    seconds = sum(count(column) * unit for column, unit in layout.counts.items())
    if layout.calendar:
        year, month, day = (int(count(column)) for column in layout.calendar)
        try:
            seconds += datetime(year, month, day, tzinfo=UTC).timestamp()
        except (ValueError, OverflowError):
            raise InputError(f"{year}-{month}-{day} is not a date") from None
    elif layout.stamp:
        seconds += _stamp_s(layout.stamp_of(cells), dates)
    if period and not (layout.calendar or layout.stamp):
        return seconds + count(period[0]) * _HOUR_S, 0
    return seconds, sum(map(count, period))


def _stamp_s(cell: str, dates: Dates) -> float:
    if clock := _CLOCK.fullmatch(cell.strip()):
        return int(clock[1]) * _HOUR_S + int(clock[2]) * 60 + int(clock[3] or 0)
    moment = dates.read(cell)[0]
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _stamps(path: FilePath, options: ReadOptions, layout: _Layout) -> Iterator[str]:
    with open_table(path, options, _header_score) as table:
        yield from (layout.stamp_of(cells) for _, cells in table.rows)
