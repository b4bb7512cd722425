"""The points that wait for their scan, and the value that each meter holds."""

import numpy as np
from numpy.typing import NDArray

from detector_core.arrays import Bools, Floats, Ints
from detector_core.formats.points.message import NO_METER

NOBODY = -1
NEVER = -(2**62)

Points = NDArray[np.void]
# `time_us` orders a meter's reports. `due_us` picks the scan, and is later for a late point.
POINT = np.dtype(
    [("time_us", "<i8"), ("due_us", "<i8"), ("value", "<f8"), ("meter", "<i4"), ("source", "<i4")]
)
# `second` is another source that has reported the same value, as a standby front end does.
HELD = np.dtype(
    [("time_us", "<i8"), ("value", "<f8"), ("source", "<i2"), ("second", "<i2"), ("stale", "?")]
)


def joined(parts: list[Points]) -> Points:
    # Far quicker than np.concatenate, which compares the fields of every part.
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), POINT)


def shifted(points: Points, by_us: int) -> Points:
    moved = points.copy()
    moved["time_us"] += by_us
    moved["due_us"] = moved["time_us"]
    return moved


class Pending:
    """Points by scan, in order of arrival."""

    def __init__(self, scan_us: int) -> None:
        self._scan_us = scan_us
        self._scans: dict[int, list[Points]] = {}
        self.count = 0

    def add(self, points: Points) -> None:
        if not len(points):
            return
        self.count += len(points)
        scans = points["due_us"] // self._scan_us
        parts = [points]
        if scans.min() != scans.max():
            order = np.argsort(scans, kind="stable")
            parts = np.split(points[order], np.flatnonzero(np.diff(scans[order])) + 1)
        for part in parts:
            scan_us = int(part["due_us"][0]) // self._scan_us * self._scan_us
            self._scans.setdefault(scan_us, []).append(part)

    def first_from(self, scan_us: int) -> int:
        """The earliest scan that has points, given that none is before `scan_us`."""
        return scan_us if scan_us in self._scans else min(self._scans, default=scan_us)

    def pop(self, scan_us: int) -> Points:
        points = joined(self._scans.pop(scan_us, []))
        self.count -= len(points)
        return points

    def all(self) -> Points:
        return joined([part for scan in sorted(self._scans) for part in self._scans[scan]])

    def drain(self) -> Points:
        points = self.all()
        self._scans = {}
        self.count = 0
        return points


class Board:
    """Each meter's last value, and who vouches for it."""

    def __init__(self, analogue: Bools) -> None:
        self._analogue = analogue
        self.held = np.full(len(analogue), np.array((NEVER, np.nan, NOBODY, NOBODY, False), HELD))

    def apply(self, points: Points) -> Ints:
        """Takes one scan's points. Returns the source of each that told nothing new."""
        points = points[points["meter"] != NO_METER]
        if not len(points):
            return points["source"]
        points = points[np.lexsort((points["time_us"], points["meter"]))]
        meter = points["meter"]
        time_us = points["time_us"]
        held_us = self.held["time_us"][meter]
        follows = np.append(False, meter[1:] == meter[:-1])
        repeated = (time_us <= held_us) | (follows & (time_us == np.roll(time_us, 1)))
        last = np.flatnonzero(~np.roll(follows, -1) & (time_us >= held_us))

        new = points[last]
        old = self.held[meter[last]]
        second = np.where(old["source"] == new["source"], old["second"], old["source"])
        second[old["value"] != new["value"]] = NOBODY
        before = points[last - 1]
        agrees = follows[last] & (before["value"] == new["value"])
        old["second"] = np.where(
            agrees & (before["source"] != new["source"]), before["source"], second
        )
        for field in ("time_us", "value", "source"):
            old[field] = new[field]
        old["stale"] = False
        self.held[new["meter"]] = old
        return points["source"][repeated]

    def read(self, alive: Bools) -> Floats:
        """The values whose source is alive.

        An analogue value has drifted by the time its source returns, so it stays missing until
        it is reported again. A status or a tap is good again at once.
        """
        held, alive = self.held, np.append(alive, False)  # NOBODY is the last
        silent = ~(alive[held["source"]] | alive[held["second"]]) & (held["source"] != NOBODY)
        held["stale"] = silent | (held["stale"] & self._analogue)
        return np.where(held["stale"], np.nan, held["value"])
