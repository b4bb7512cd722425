"""Gathers readings into scans and then into snapshots.

Where the meters are polled, one that does not report in a scan is missing from it. Within a
maximum age a reading waits to be used, and only `hold` repeats it. A file by exception is assembled
as the live feed is.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from detector_core.arrays import Ints
from detector_core.errors import InputError
from detector_core.formats.readings.by_exception import assemble, is_by_exception
from detector_core.formats.readings.cells import CONFLICT, REPEATED
from detector_core.formats.readings.dates import EPOCH, MICROSECOND
from detector_core.formats.readings.order import by_time
from detector_core.formats.readings.rates import FULL_SHARE, JITTER, own_period_us, usual_period_us
from detector_core.formats.readings.source import Reading, Source
from detector_core.snapshot import Snapshot

_LONGEST_LONE_SCAN_US = 60e6
_SAMPLE_SCANS = 30  # that settle the scan rate
_SAMPLE_READINGS = (20_000, 500_000)
_CLEAR_GAP = 0.2  # of a scan, without readings
_NARROWEST_CUT = 0.1  # of a scan, without readings
_THIN_SHARE = 0.5  # of the meters; readings of fewer are no scan of their own
_EACH_ONCE = 1.001  # readings per meter
_THINNING = 1.5  # times the meters' own period, from which --interval drops readings


@dataclass(frozen=True)
class _Windows:
    """Scan T takes the readings from T − lead up to, but not including, T − lead + period."""

    period_us: int
    lead_us: int
    origin_us: int = 0  # any one T

    def scan_of(self, reading: Reading) -> int:
        since = reading.time_us - self.origin_us + self.lead_us
        return self.origin_us + since - since % self.period_us


_OWN_TIMES = _Windows(1, 0)  # for a file whose times are scans already


def gather(readings: Iterator[Reading], source: Source, hold: bool) -> Iterator[Snapshot]:
    with by_time(readings, source) as in_order:
        size = int(np.clip(_SAMPLE_SCANS * len(source.meters), *_SAMPLE_READINGS))
        times, tags = in_order.sample(size)
        if not len(times):
            raise InputError("the file holds no usable analogue readings")
        readings = _without_repeats(iter(in_order), source)
        asked = source.options.by_exception
        if asked or (asked is None and is_by_exception(times, tags)):
            yield from assemble(readings, times, tags, source)
        else:
            yield from _polled(readings, times, tags, source, hold)


def _polled(
    readings: Iterator[Reading], times: Ints, tags: Ints, source: Source, hold: bool
) -> Iterator[Snapshot]:
    board = _Board(source, len(np.unique(tags)), hold)
    for time_us, together in groupby(readings, _windows(times, tags, source).scan_of):
        scan = list(together)
        source.count_replaced(scan)
        yield from board.take(time_us, {reading.meter: reading for reading in scan}.values())
    yield from board.flush()
    if board.thin > board.made / 2 and not source.options.max_age_s:
        source.note(
            "most scans hold under half of the meters; if these report by exception, pass "
            "--by-exception yes, or say with --max-age how old a reading may be"
        )
    elif board.gapped > board.made / 2 and source.options.by_exception is None:
        source.note(
            "most scans lack some meters, which count as missing there; "
            "if these report by exception, pass --by-exception yes"
        )


def _without_repeats(readings: Iterator[Reading], source: Source) -> Iterator[Reading]:
    for _, together in groupby(readings, lambda reading: reading.time_us):
        kept: dict[int, Reading] = {}
        for reading in together:
            earlier = kept.get(reading.meter)
            if earlier and not math.isnan(earlier.value):
                if math.isnan(reading.value):
                    continue
                same = reading.value == earlier.value
                tag = source.meters.ids[reading.meter]
                source.tally.add(REPEATED if same else CONFLICT, reading.line, tag)
            kept[reading.meter] = reading
        yield from kept.values()


def _windows(times: Ints, tags: Ints, source: Source) -> _Windows:
    distinct, counts = np.unique(times, return_counts=True)
    own_us = own_period_us(times, tags)
    span_us = int(np.ptp(times))
    shares = counts / len(np.unique(tags))
    # A long sample may cut its last scan short.
    aligned = (shares[: -1 if len(shares) > 2 else None] > _THIN_SHARE).all()
    if source.options.interval_s:
        period = round(source.options.interval_s * 1e6)
        if own_us and period > _THINNING * own_us:
            return _Windows(period, period - 1)  # thinning out: the last reading up to T
    elif shares.sum() < _EACH_ONCE and 0 < span_us <= _LONGEST_LONE_SCAN_US:
        return _Windows(span_us + 1, 0, int(times[0]))  # each meter once: one scan
    elif aligned or (own_us and np.diff(distinct).min() > (1 - JITTER) * own_us):
        return _OWN_TIMES
    elif not (period := usual_period_us(own_us)):
        if shares.mean() > FULL_SHARE:
            return _OWN_TIMES
        period = round((source.scan_s or 0) * 1e6)
    if not period:
        raise InputError(
            "the meters report at different times and at no clear rate; give the time between "
            "scans, as in --interval 4s, and how old a reading may be, as in --max-age 30s"
        )
    source.note(f"readings are gathered into scans {period / 1e6:g} s apart (--interval)")
    # Cut where no readings fall, so that jitter about a whole second does not split a scan.
    phases = np.unique(distinct % period)
    gaps = np.diff(phases, append=phases[0] + period)
    widest = gaps.argmax()
    if period - phases[-1] > _CLEAR_GAP * period:
        return _Windows(period, 0)  # where the live feed is cut
    cut = int(phases[widest] + gaps[widest] // 2) if gaps[widest] > _NARROWEST_CUT * period else 0
    return _Windows(period, -cut % period)


class _Board:
    """The latest reading of each meter. A status or tap stands until it is reported again."""

    def __init__(self, source: Source, reporting: int, hold: bool) -> None:
        self._analogue = source.meters.analogue
        self._max_age_us = (source.options.max_age_s or 0) * 1e6
        self._reporting = reporting
        self._hold = hold
        self._values = np.full(len(source.meters), np.nan)
        self._times = np.full(len(source.meters), np.nan)  # of analogue reports in hand
        self._scan_us: int | None = None  # of the latest scan, until it has gone out
        self.made = self.thin = self.gapped = 0

    def take(self, scan_us: int, scan: Iterable[Reading]) -> Iterator[Snapshot]:
        times, meters, values = map(np.array, list(zip(*scan, strict=True))[:3])
        analogue = self._analogue[meters]
        oldest_us = times.max() - self._max_age_us
        # Readings from before a switching belong to another network than those after it.
        switched = not np.array_equal(values[~analogue], self._values[meters[~analogue]], True)
        if switched or (self._times < oldest_us).any():
            yield from self.flush()
        self._values[meters] = values
        if not analogue.any():
            return
        self._times[meters[analogue]] = times[analogue]
        if self._max_age_us:
            self._forget(self._times < oldest_us)
        self._scan_us = scan_us
        if self._hold or not self._max_age_us or self._in_hand() >= FULL_SHARE:
            yield from self.flush()

    def flush(self) -> Iterator[Snapshot]:
        if self._scan_us is None:
            return
        self.made += 1
        self.thin += self._in_hand() < _THIN_SHARE
        self.gapped += self._in_hand() < 1
        yield Snapshot(EPOCH + self._scan_us * MICROSECOND, self._values.copy())
        self._scan_us = None
        if not (self._hold and self._max_age_us):
            self._forget(self._analogue)

    def _in_hand(self) -> float:
        return int(np.count_nonzero(~np.isnan(self._times))) / self._reporting

    def _forget(self, meters: np.ndarray) -> None:
        self._values[meters] = self._times[meters] = np.nan
