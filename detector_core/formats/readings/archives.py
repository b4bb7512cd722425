"""Notices history that comes from a slower archive than the feed that it is to stand for.

Calibration learns how errors persist from scan to scan. Samples that are further apart, held or
interpolated persist differently, so the model would suit the archive and not the live feed.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

import numpy as np

from detector_core.errors import abridged
from detector_core.formats.options import Note
from detector_core.grid.meters import Meters
from detector_core.snapshot import Snapshot, format_timestamp

_SLOWER = 1.5  # times the scan
_FEWEST_SAMPLES = 5  # evenly spaced, that make an archive rather than an outage
_LEAST_SHARE = 0.02  # of the history's length
_SLOW_METER_SCANS = 2.5
_STEP_SIGMAS = 0.25  # an interrogation of a meter that has not left its deadband moves it less
_STRAIGHT = 0.1  # noise changes a slope by more than this share of it, nearly always
_ADVICE = "the model may not suit the live feed, so export the raw archive if there is one"
_EVEN_ROWS = 0.1  # the share by which successive gaps may differ and still be evenly spaced
_EVEN_CHANGES = 0.2  # the same, between one meter's changes


def watch_archives(
    history: Iterable[Snapshot], meters: Meters, scan_s: float | None, note: Note
) -> Iterator[Snapshot]:
    """Passes the snapshots on, and at their end says what was too slow."""
    pace = _Pace(meters)
    for snapshot in history:
        pace.add(snapshot)
        yield snapshot
    for finding in pace.findings(scan_s):
        note(f"warning: {finding}, as from a slower archive; {_ADVICE}")


class _Pace:
    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self._rows = np.flatnonzero(meters.analogue)
        self._least_step = _STEP_SIGMAS * meters.sigma[self._rows]
        self._values, self._slope, self._changed_s, self._gap_s = np.full(
            (4, len(self._rows)), np.nan
        )
        self._changes, self._even_steps = np.zeros((2, len(self._rows)), int)
        self._even_s = np.zeros(len(self._rows))  # the sum of the gaps before those steps
        self._first_s = self._last_s = self._last_gap_s = float("nan")
        self._gaps: Counter[float] = Counter()  # between changed snapshots, if like the one before
        self._since: dict[float, float] = {}
        self._moves = self._straight = 0

    def add(self, snapshot: Snapshot) -> None:
        now_s = snapshot.timestamp.timestamp()
        values = snapshot.values[self._rows]
        changed = np.flatnonzero(~np.isnan(values) & (values != self._values))
        if not len(changed):
            return
        gap_s = float(f"{abs(now_s - self._last_s):.2g}")
        if abs(gap_s - self._last_gap_s) < _EVEN_ROWS * gap_s:
            self._gaps[gap_s] += 1
            self._since.setdefault(gap_s, self._last_s - gap_s)
        self._first_s = np.fmin(self._first_s, now_s)
        self._last_s = now_s
        self._last_gap_s = gap_s

        step = values[changed] - self._values[changed]
        gap = now_s - self._changed_s[changed]
        even = np.abs(gap - self._gap_s[changed]) <= _EVEN_CHANGES * gap
        straight = np.abs(step - self._slope[changed]) < _STRAIGHT * np.abs(step)
        self._straight += int(np.sum(straight & even & (gap < _SLOWER * gap_s)))
        self._moves += len(changed)
        stepped = changed[even & (np.abs(step) > self._least_step[changed])]
        self._changes[changed] += 1
        self._values[changed] = values[changed]
        self._slope[changed] = step
        self._changed_s[changed] = now_s
        self._gap_s[changed] = gap
        self._even_steps[stepped] += 1
        self._even_s[stepped] += self._gap_s[stepped]

    def findings(self, scan_s: float | None) -> Iterator[str]:
        gaps = {gap_s: n for gap_s, n in self._gaps.items() if n >= _FEWEST_SAMPLES}
        if not gaps:
            return
        span_s = self._last_s - self._first_s
        own_s = min(gaps)
        scan_s = scan_s or own_s
        slow = [
            g for g, n in gaps.items() if g >= _SLOWER * scan_s and g * n > _LEAST_SHARE * span_s
        ]
        if slow:
            gap_s = max(slow, key=lambda g: g * gaps[g])
            since = format_timestamp(datetime.fromtimestamp(self._since[gap_s], UTC))
            share = min(gap_s * (gaps[gap_s] + 1) / span_s, 1)
            yield (
                f"for {share:.0%} of the history, from {since}, "
                f"readings change only every {gap_s:g} s, where the scan is {scan_s:g} s"
            )
        every_s = self._even_s / self._even_steps.clip(1)
        steady = (self._even_steps >= _FEWEST_SAMPLES) & (3 * self._even_steps > self._changes)
        if (lagging := steady & (every_s > _SLOW_METER_SCANS * own_s)).any():
            ids = [self._meters.ids[row] for row in self._rows[lagging]]
            yield (
                f"{len(ids)} meter(s) change only every {np.median(every_s[lagging]):.3g} s, "
                f"where the others do every {own_s:g} s ({abridged(ids)})"
            )
        if 2 * self._straight > self._moves:
            yield "most readings lie on straight lines, and so seem to be interpolated"
