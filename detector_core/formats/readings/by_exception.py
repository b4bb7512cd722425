"""Assembles a historian's export by exception with the code that assembles the live feed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby

import numpy as np

from detector_core.arrays import Ints
from detector_core.errors import InputError
from detector_core.formats.points.assembler import Assembler
from detector_core.formats.points.message import Message
from detector_core.formats.points.timing import Timing
from detector_core.formats.readings.rates import FULL_SHARE, JITTER, USUAL_PERIODS_S, own_gaps_us
from detector_core.formats.readings.source import Reading, Source
from detector_core.snapshot import Snapshot

FEWEST_METERS = 8  # with fewer, or fewer second reports, thin scans show nothing
_FEWEST_GAPS = 20
_ON_GRID = 0.9  # the share of gaps that are whole scans; of random gaps, half seem to be
_SILENT_GAPS = 5  # an export has no heartbeats, so a silence is long beside its usual gaps too
_POLL_JITTER = 0.35  # of the median gap
_POLLED_SHARE = 0.6  # of the gaps; with as many near the median, the meters are polled
_SINGLE_SHARE = 0.02  # of the gaps


def is_by_exception(times: Ints, tags: Ints) -> bool:
    """Whether analogue readings, in order of time, leave most scans without most meters."""
    meters = len(np.unique(tags))
    gaps = own_gaps_us(times, tags)
    if meters < FEWEST_METERS or len(gaps) < _FEWEST_GAPS:
        return False
    if np.median(np.unique(times, return_counts=True)[1]) >= FULL_SHARE * meters:
        return False
    period = np.median(gaps)
    regular = np.mean(np.abs(gaps / period - 1) < _POLL_JITTER) >= _POLLED_SHARE
    scans = len(np.unique((times - times[0] + period / 2) // period))
    return not (regular and len(times) >= FULL_SHARE * meters * scans)


def assemble(
    readings: Iterable[Reading], times: Ints, tags: Ints, source: Source
) -> Iterator[Snapshot]:
    """`times` and `tags` are a sample of the analogue readings."""
    timing = _timing(times, tags, source)
    source.note(
        f"the readings come by exception, so each is held until the next, in scans "
        f"{timing.scan_us / 1e6:g} s apart, as in the live feed (--by-exception, --interval)"
    )
    assembler = Assembler(source.meters, timing)
    scans = _scans(readings, timing, source)
    now_s = 0.0
    for scan in chain(_opening(scans), scans):
        now_s = scan[-1].time_us / 1e6
        scan.sort(key=lambda reading: reading.sender)
        for sender, own in groupby(scan, lambda reading: reading.sender):
            time_us, meter, value = map(np.array, list(zip(*own, strict=True))[:3])
            assembler.take(Message(sender, meter, time_us, value), now_s)
        yield from assembler.cut(now_s)
    yield from assembler.cut(now_s, final=True)


def _scans(readings: Iterable[Reading], timing: Timing, source: Source) -> Iterator[list[Reading]]:
    for _, together in groupby(readings, lambda reading: reading.time_us // timing.scan_us):
        source.count_replaced(scan := list(together))
        yield scan


def _opening(scans: Iterator[list[Reading]]) -> Iterator[list[Reading]]:
    """An export may open with each meter's last value from long before: one interrogation."""
    opening: list[Reading] = []
    for scan in scans:
        if not {reading.meter for reading in opening}.isdisjoint(r.meter for r in scan):
            if len(scan) < FULL_SHARE * len(opening):
                yield opening + scan
            else:
                yield from (opening, scan)
            return
        opening += scan
    yield opening


def _timing(times: Ints, tags: Ints, source: Source) -> Timing:
    options = source.options
    own_s = _grid_s(own_gaps_us(times, tags))
    # Holding a slower archive's samples over several scans would only repeat their noise.
    scan_s = options.interval_s or max(source.scan_s or 0, own_s)
    if not scan_s:
        raise InputError(
            "the meters report at different times and at no clear rate; give the time between "
            "the live feed's scans, as in --interval 4s"
        )
    timing = Timing.of(scan_s, wait_s=0)
    steps = np.diff(np.unique(times)).astype(float)
    usual_us = int(np.quantile(steps, 0.9, method="lower")) if len(steps) else 0
    return replace(
        timing,
        silence_us=max(timing.silence_us, _SILENT_GAPS * usual_us),
        max_age_us=round(options.max_age_s * 1e6) if options.max_age_s else None,
    )


def _grid_s(gaps_us: Ints) -> float:
    """The longest round period of which the gaps are multiples, or 0."""
    for period_s in USUAL_PERIODS_S[::-1] if len(gaps_us) else ():
        scans = gaps_us / (period_s * 1e6)
        if np.mean(np.abs(scans - np.round(scans).clip(1)) < JITTER) >= _ON_GRID:
            # Long gaps that are merely many periods say little; some must be a single one.
            return float(period_s) if np.mean(scans < 1 + JITTER) >= _SINGLE_SHARE else 0
    return 0
