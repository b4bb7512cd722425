"""Snapshot files: wide or long tables in CSV or xlsx, and JSON Lines, gzipped or not."""

import csv
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from detector_core.errors import InputError
from detector_core.formats.options import DEFAULTS, Note, ReadOptions, ignore
from detector_core.formats.readings.cells import OUT_OF_RANGE
from detector_core.formats.readings.heading import Heading, header_score
from detector_core.formats.readings.json_lines import (
    Objects,
    is_blank,
    is_json,
    json_objects,
    json_rows,
    json_time_cells,
)
from detector_core.formats.readings.json_table import holds_readings, json_table
from detector_core.formats.readings.long_columns import long_columns
from detector_core.formats.readings.order import oldest_first, peek_thin, readings_of
from detector_core.formats.readings.scans import gather
from detector_core.formats.readings.source import Source
from detector_core.formats.readings.tables import long_readings, paired_readings, wide_rows
from detector_core.formats.readings.tags import Tags
from detector_core.formats.readings.wide_columns import wide_columns
from detector_core.formats.table import HEAD_ROWS, Table, is_workbook, table_in, text_table
from detector_core.formats.text import FilePath, decode_lines, guard, open_bytes
from detector_core.grid.meters import Meters
from detector_core.snapshot import Snapshot, format_timestamp

__all__ = ["ReadOptions", "read_snapshots", "write_snapshots"]


def read_snapshots(
    path: FilePath,
    meters: Meters,
    options: ReadOptions = DEFAULTS,
    note: Note = ignore,
    *,
    hold: bool = False,
    tags: Tags | None = None,
    scan_s: float | None = None,
    opened: Callable[[BinaryIO], None] | None = None,
) -> Generator[Snapshot, None, None]:
    """Streams a file's snapshots, with times in UTC. `note` hears what was left out.

    With `hold`, a polled reading is repeated until it is older than `options.max_age_s`. That
    suits state estimation, and never detection. A caller who passes `tags` reports on them itself.
    A file by exception is cut at `scan_s`, the model's scan, as the live feed is.
    `opened` is given the open file, so that a progress bar can follow its position.
    """
    source = Source(
        tags or Tags(meters),
        options,
        lambda message: note(f"{path}: {message}"),
        partial(_time_cells, path, meters, options),
        scan_s=scan_s,
    )
    count = 0
    try:
        with _open(path, source.tags, options, opened) as content:
            for snapshot in _snapshots(content, source, hold):
                count += 1
                _count_unusable(snapshot, source)
                yield snapshot
        if not count:
            left_out = "".join(f"; {message}" for message in source.tally.lines())
            raise InputError(f"the file holds no snapshots{left_out}")
    except InputError as error:
        raise InputError(error.reason, file=str(path), line=error.line, field=error.field) from None
    except GeneratorExit:
        pass  # the caller has had enough, and still hears about what it was given
    for message in chain(() if tags else source.tags.complaints(), source.tally.lines()):
        source.note(message)


@contextmanager
def _open(
    path: FilePath,
    tags: Tags,
    options: ReadOptions,
    opened: Callable[[BinaryIO], None] | None = None,
) -> Iterator[Table | Objects]:
    """A table, or snapshots as JSON."""
    score = partial(header_score, tags=tags, options=options)
    with open_bytes(path, opened) as stream:
        if is_workbook(stream):
            with table_in(stream, str(path), options, score) as table:
                yield table
            return
        lines = decode_lines(stream, str(path), options.encoding)
        head = [""]
        for line in islice(lines, HEAD_ROWS):
            head.append(line)
            if not is_blank(line):
                break
        lines = chain(head[1:], lines)
        if not is_json(head[-1]):
            yield text_table(lines, str(path), options, score)
            return
        objects = json_objects(lines)
        first = list(islice(objects, 1))
        objects = chain(first, objects)
        is_long = first and holds_readings(first[0][1], options)
        yield json_table(objects, str(path), options) if is_long else objects


def _snapshots(content: Table | Objects, source: Source, hold: bool) -> Iterator[Snapshot]:
    options = source.options
    if isinstance(content, Table):
        heading = Heading(content, source.tags, options)
        note = cache(source.note)  # says each thing once, however many time columns there are
        if long := long_columns(heading, note):
            return gather(long_readings(heading, long, source), source, hold)
        if len(parts := wide_columns(heading, note)) > 1:
            return gather(paired_readings(heading, parts, source), source, hold)
        rows = wide_rows(heading, parts[0], source)
    else:
        rows = json_rows(content, source)
    gathered = bool(options.interval_s or options.max_age_s or options.by_exception)
    if not gathered and options.by_exception is None:
        gathered, rows = peek_thin(rows, source)
    return gather(readings_of(rows), source, hold) if gathered else oldest_first(rows, source)


def _count_unusable(snapshot: Snapshot, source: Source) -> None:
    """They stay in the snapshot, for `check` to explain. The estimator drops them."""
    if source.meters.is_tap.any():
        for meter in np.flatnonzero(source.meters.unusable(snapshot.values)):
            source.tally.add(OUT_OF_RANGE, 0, source.meters.ids[meter])


def _time_cells(path: FilePath, meters: Meters, options: ReadOptions) -> Iterator[str]:
    if not Path(path).is_file():
        return  # a pipe cannot be read twice
    tags = Tags(meters)
    with _open(path, tags, options) as content:
        if not isinstance(content, Table):
            yield from json_time_cells(content, options)
            return
        heading = Heading(content, tags, options)
        long = long_columns(heading, ignore)
        times = [long.time] if long else [part.time for part in wide_columns(heading, ignore)]
        yield from (time.text(cells) for _, cells in heading.rows for time in times)


def write_snapshots(file: TextIO, meters: Meters, snapshots: Iterable[Snapshot]) -> None:
    """Writes wide CSV with every digit, so that it reads back unchanged."""
    read = np.flatnonzero(meters.has_reading)
    header = ["timestamp", *(guard(meters.ids[position]) for position in read)]
    csv.writer(file, lineterminator="\n").writerow(header)
    for snapshot in snapshots:
        values = meters.align(snapshot.values)[read].tolist()
        cells = (repr(value) if math.isfinite(value) else "" for value in values)
        file.write(f"{format_timestamp(snapshot.timestamp)},{','.join(cells)}\n")
