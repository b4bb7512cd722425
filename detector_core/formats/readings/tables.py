"""Readings from a wide table, which has a column per meter, or a long one, with a row each."""

import math
import re
from collections.abc import Iterator

import numpy as np

from detector_core.errors import InputError
from detector_core.formats.readings.cells import NO_DATA, SHORT, UNKNOWN_TAG, Values
from detector_core.formats.readings.columns import Flag
from detector_core.formats.readings.dates import EPOCH, MICROSECOND
from detector_core.formats.readings.heading import Heading
from detector_core.formats.readings.long_columns import LongColumns
from detector_core.formats.readings.source import Reading, Row, Source
from detector_core.formats.readings.tags import UNKNOWN
from detector_core.formats.readings.time_columns import TimeColumns
from detector_core.formats.readings.wide_columns import WideColumns
from detector_core.formats.text import keyword, trim
from detector_core.snapshot import Snapshot

_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "average", "mean")
_WORD = re.compile(r"[^\W\d]{4}")


def wide_rows(heading: Heading, columns: WideColumns, source: Source) -> Iterator[Row]:
    table = heading.table
    reader = Values(source.meters, table.numbers, source.tally)
    meters = np.array(list(columns.meters.values()))
    for line, cells in heading.rows:
        time = _time(columns.time, cells, line)
        picked = [cells[column] for column in columns.meters]
        if _is_remark(time, picked) or _is_total(cells):
            source.tally.add(NO_DATA, line, next(filter(str.strip, cells)))
            continue
        if table.is_short(line):
            source.tally.add(SHORT, line)
        moment = source.clock.read(time, line, zone=columns.time.zone_of(cells))
        values = np.full(len(source.meters), np.nan)
        values[meters] = reader.read_row(picked, meters, line)
        reported = ~np.isnan(values)
        gaps = np.flatnonzero(~reported[meters]).tolist()
        reported[meters[[k for k in gaps if picked[k].strip()]]] = True
        for flag, subjects in columns.flags.items():
            present = int(np.count_nonzero(~np.isnan(values[subjects])))
            if not _accepts(flag, cells, line, source, present):
                values[subjects] = np.nan
                reported[subjects] = True
        source.quality.settle()
        yield Row(line, Snapshot(moment, values), reported)


def paired_readings(
    heading: Heading, parts: list[WideColumns], source: Source
) -> Iterator[Reading]:
    """From a wide table whose meters have times of their own, and may end on different rows."""
    reader = Values(source.meters, heading.table.numbers, source.tally)
    clocks = [source.clock.another() for _ in parts]
    for line, cells in heading.rows:
        for part, clock in zip(parts, clocks, strict=True):
            time = _time(part.time, cells, line)
            picked = [cells[column] for column in part.meters]
            if _is_remark(time, picked) or _is_total(cells):
                if remark := next(filter(str.strip, (time, *picked)), ""):
                    source.tally.add(NO_DATA, line, remark)
                continue
            moment = clock.read(time, line, zone=part.time.zone_of(cells))
            time_us = (moment - EPOCH) // MICROSECOND
            for cell, meter in zip(picked, part.meters.values(), strict=True):
                flags = (flag for flag, subjects in part.flags.items() if meter in subjects)
                if not all(_accepts(flag, cells, line, source) for flag in flags):
                    yield Reading(time_us, meter, math.nan, line, clock.crossing)
                elif cell.strip():
                    value = reader.read(cell, meter, line)
                    yield Reading(time_us, meter, value, line, clock.crossing)
    source.quality.settle()


def long_readings(heading: Heading, columns: LongColumns, source: Source) -> Iterator[Reading]:
    reader = Values(source.meters, heading.table.numbers, source.tally)
    for line, cells in heading.rows:
        time = _time(columns.time, cells, line)
        if not time.strip() and not cells[columns.value].strip():
            source.tally.add(NO_DATA, line, next(filter(str.strip, cells)))
            continue
        if (meter := source.tags.take(cells[columns.tag])) == UNKNOWN:
            source.tally.add(UNKNOWN_TAG, line)
            continue
        moment = source.clock.read(time, line, meter, columns.time.zone_of(cells))
        good = all(_accepts(flag, cells, line, source) for flag in columns.flags)
        value = reader.read(cells[columns.value], meter, line) if good else math.nan
        sender = "" if columns.source is None else trim(cells[columns.source])
        time_us = (moment - EPOCH) // MICROSECOND
        yield Reading(time_us, meter, value, line, source.clock.crossing, sender)
    try:
        source.tags.require_any()
    except InputError as error:
        name = heading.names[columns.tag]
        raise heading.error(f"{error.reason}; if {name!r} is not the tag, see --column") from None
    source.quality.settle()


def _time(columns: TimeColumns, cells: list[str], line: int) -> str:
    try:
        return columns.text(cells)
    except InputError as error:
        raise InputError(error.reason, line=line, field="timestamp") from None


def _is_remark(time: str, values: list[str]) -> bool:
    """Whether a row is one of units or totals, or a footer."""
    if not any(map(str.isdigit, time)):
        return any(map(str.isalpha, time)) or not any(map(str.isdigit, "".join(values)))
    return not any(values) and _WORD.search(time) is not None


def _is_total(cells: list[str]) -> bool:
    """Its other time columns may be empty, or summed like the rest."""
    return keyword(cells[0]) in _TOTALS


def _accepts(flag: Flag, cells: list[str], line: int, source: Source, readings: int = 1) -> bool:
    cell = cells[flag.column]
    if flag.good_answer is None:
        return source.quality.accepts(cell, line, readings, flag.good_code)
    return source.quality.accepts_answer(cell, line, readings, flag.name, flag.good_answer)
