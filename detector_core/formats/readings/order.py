"""Puts rows and readings in order of time, through temporary files rather than in memory."""

import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice, pairwise

import numpy as np

from detector_core.arrays import Ints
from detector_core.errors import GridlassoError
from detector_core.formats.readings.by_exception import FEWEST_METERS
from detector_core.formats.readings.cells import REPEATED, SAME_TIME, UNPLACED
from detector_core.formats.readings.dates import EPOCH, MICROSECOND
from detector_core.formats.readings.rates import FULL_SHARE
from detector_core.formats.readings.source import Reading, Row, Source
from detector_core.snapshot import Snapshot

_ROWS_FOR_DIRECTION = 4
_ROWS_FOR_SHARE = 100


def peek_thin(rows: Iterator[Row], source: Source) -> tuple[bool, Iterator[Row]]:
    """Whether the rows hold only what has changed, and the same rows again.

    It reads on past the second row only if that one is thin, so that a pipe is not held up.
    """
    head = list(islice(rows, 2))

    def share() -> float:
        reported = np.array([row.reported for row in head])[:, source.meters.analogue]
        meters = np.count_nonzero(reported.any(0))
        return np.median(reported[1:].sum(1)) / meters if meters >= FEWEST_METERS else 1

    if len(head) == 2 and (share() < FULL_SHARE or head[0].reported.sum() < FEWEST_METERS):
        head += islice(rows, _ROWS_FOR_SHARE)
    return len(head) > _ROWS_FOR_DIRECTION and share() < FULL_SHARE, chain(head, rows)


def oldest_first(rows: Iterator[Row], source: Source) -> Iterator[Snapshot]:
    """Rows in file order, or reversed if the file runs newest first. Exact repeats are dropped."""
    head = list(islice(rows, 2))
    if _descends(head):
        head += islice(rows, _ROWS_FOR_DIRECTION - 2)
    rows = chain(head, rows)
    if _descends(head):
        source.note("the rows run newest first, and are taken in reverse")
        rows = _reversed(rows, len(source.meters))
    previous = None
    warned = False
    thin_less_full = 0
    reported = np.zeros(len(source.meters), bool)
    for line, snapshot, _ in rows:
        if previous and snapshot.timestamp == previous.timestamp:
            repeats = np.array_equal(snapshot.values, previous.values, equal_nan=True)
            source.tally.add(REPEATED if repeats else SAME_TIME, line)
            if repeats:
                continue
        elif previous and snapshot.timestamp < previous.timestamp and not warned:
            warned = True
            source.note(
                f"time goes back on line {line}; rows keep their order unless --interval is given"
            )
        previous = Snapshot(snapshot.timestamp, snapshot.values.copy())
        present = ~np.isnan(snapshot.values)
        reported |= present
        thin_less_full += 1 if 2 * present.sum() < reported.sum() else -1
        yield snapshot
    if thin_less_full > 0:
        source.note(
            "most rows hold under half of the meters; --interval gathers them into scans, "
            "and --by-exception yes holds each reading until the next"
        )


def _descends(rows: list[Row]) -> bool:
    steps = [a.snapshot.timestamp > b.snapshot.timestamp for a, b in pairwise(rows)]
    return bool(steps) and all(steps)


def _reversed(rows: Iterable[Row], width: int) -> Iterator[Row]:
    record = np.dtype([("line", np.int64), ("time_us", np.int64), ("values", float, (width,))])
    with tempfile.TemporaryFile() as spool:
        for line, snapshot, _ in rows:
            time_us = (snapshot.timestamp - EPOCH) // MICROSECOND
            spool.write(np.array((line, time_us, snapshot.values), record).tobytes())
        for position in reversed(range(0, spool.tell(), record.itemsize)):
            spool.seek(position)
            line, time_us, values = np.frombuffer(spool.read(record.itemsize), record)[0]
            snapshot = Snapshot(EPOCH + int(time_us) * MICROSECOND, values.copy())
            yield Row(int(line), snapshot, ~np.isnan(values))


def readings_of(rows: Iterable[Row]) -> Iterator[Reading]:
    """The cells of wide rows that hold anything."""
    for line, snapshot, reported in rows:
        time_us = (snapshot.timestamp - EPOCH) // MICROSECOND
        present = np.flatnonzero(reported)
        for meter, value in zip(present.tolist(), snapshot.values[present].tolist(), strict=True):
            yield Reading(time_us, meter, value, line)


class Sorted:
    """A file's readings by time, and then by line."""

    def __init__(self, spool: sqlite3.Connection, source: Source) -> None:
        self._spool = spool
        self._source = source

    def __iter__(self) -> Iterator[Reading]:
        turned = self._source.clock.turned
        for time_us, meter, value, line, crossing, sender in self._spool.execute(
            "SELECT * FROM sorted ORDER BY rowid"
        ):
            if crossing and turned and crossing not in turned:
                self._source.tally.add(UNPLACED, line)
            else:  # SQLite stores NaN as NULL
                yield Reading(time_us, meter, np.nan if value is None else value, line, 0, sender)

    def sample(self, size: int) -> tuple[Ints, Ints]:
        """Times and meters of the analogue readings among `size` from the middle.

        A file may begin with old values, or with a stretch from a slower archive.
        """
        [(count,)] = self._spool.execute("SELECT count(*) FROM sorted")
        first = max(count - size, 0) // 2
        query = "SELECT time_us, meter FROM sorted WHERE rowid > ? ORDER BY rowid LIMIT ?"
        pairs = np.fromiter(self._spool.execute(query, (first, size)), np.dtype((np.int64, 2)))
        times, meters = np.unique(pairs, axis=0).T
        wanted = self._source.meters.analogue[meters]
        if first and times[0] < times[-1]:
            wanted &= times > times[0]  # of which the sample may hold only a part
        return times[wanted], meters[wanted]


@contextmanager
def by_time(readings: Iterable[Reading], source: Source) -> Iterator[Sorted]:
    """SQLite spills to disk, and removes its files itself."""
    try:
        # A generator may be resumed on another thread, though never on two at once.
        with closing(sqlite3.connect("", check_same_thread=False)) as spool:
            spool.execute("PRAGMA journal_mode = OFF")
            spool.execute(f"CREATE TABLE reading ({', '.join(Reading._fields)})")
            spool.executemany("INSERT INTO reading VALUES (?, ?, ?, ?, ?, ?)", readings)
            spool.execute("CREATE TABLE sorted AS SELECT * FROM reading ORDER BY time_us, line")
            yield Sorted(spool, source)
    except sqlite3.OperationalError as error:
        raise GridlassoError(f"cannot sort the readings in the temporary folder: {error}") from None
