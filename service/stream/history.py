"""Reads a range of time from the trends, and finds the verdicts in one."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby, takewhile
from math import inf
from typing import Any

import numpy as np
import orjson

from detector_core.snapshot import format_timestamp

from .meter_lists import entry_order
from .records import listed
from .store import Store
from .timeline import Feed
from .trends import STREAMS, Point, merged

PLANTS_SHOWN = 12
_FIRST_READ = 16
_LARGEST_READ = 256
_END_OF_9999_S = 253_402_300_799  # a float can round a later time past the calendar's end
_COLUMNS = "snapshots id status statistic threshold chi2 chi2_threshold missing"


class History:
    def __init__(self, store: Store, feed: Feed = "live") -> None:
        self._store = store
        self._streams = [store.key[name] for name in STREAMS[feed]]

    def backwards(self) -> Iterator[Point]:
        """Newest first, each as fine as it is still kept.

        Where the time went back, as it may after a reset, what came later stands.
        """
        end = "+"
        floor_s = inf
        for level, stream in enumerate(self._streams):
            start, next_end = self._handover(level)
            for point in self._read(stream, start, end):
                if point.last_s < floor_s:
                    floor_s = point.first_s
                    yield point
            end = next_end

    def _handover(self, level: int) -> tuple[str, str]:
        """Where a stream starts to be read, and where the next coarser one ends."""
        oldest = self._first(self._streams[level], "-")
        if oldest is None or level + 1 == len(self._streams):
            return "-", "+"
        coarse = self._first(self._streams[level + 1], oldest.first_id)
        if coarse is None or entry_order(coarse.first_id) >= entry_order(oldest.first_id):
            return "-", f"({oldest.first_id}"
        return f"({coarse.last_id}", coarse.last_id

    def _first(self, stream: str, start: str) -> Point | None:
        with self._store.connection.client() as client:
            found = client.xrange(stream, start, "+", 1)
        return Point.from_bytes(found[0][1][b"data"]) if found else None

    def _read(self, stream: str, start: str, end: str) -> Iterator[Point]:
        count = _FIRST_READ
        while True:
            with self._store.connection.client() as client:
                found = client.xrevrange(stream, end, start, count)
            yield from (Point.from_bytes(fields[b"data"]) for _, fields in found)
            if len(found) < count:
                return
            end = f"({found[-1][0].decode()}"
            count = min(4 * count, _LARGEST_READ)

    def _between(self, since_s: float, until_s: float) -> Iterator[Point]:
        recent = takewhile(lambda point: point.last_s >= since_s, self.backwards())
        return (point for point in recent if point.first_s <= until_s)

    def trends(
        self,
        since_s: float = -inf,
        until_s: float = inf,
        last_s: float = inf,
        most: int = 600,
        buses: Sequence[int] = (),
    ) -> dict[str, Any]:
        """As columns, oldest first, thinned to `most` points."""
        newest = next(self.backwards(), None)
        if newest:
            since_s = max(since_s, min(newest.last_s, until_s) - last_s)
        points = list(self._between(since_s, until_s))[::-1]
        plants = self._plant_lists({point.plants for point in points})
        shown = list(dict.fromkeys(map(str, buses))) or _notable(points, plants)
        # One more place, which holds NaN, stands for a plant that the point's model did not have.
        places = {name: [own.get(bus, -1) for bus in shown] for name, own in plants.items()}
        for point in points:
            padded = np.hstack([point.outputs, np.full((2, 1), np.nan)])
            point.outputs = padded[:, places[point.plants]]
        oldest = [one for stream in self._streams if (one := self._first(stream, "-"))]
        return {
            "kept_since": _time(min(point.first_s for point in oldest)) if oldest else None,
            "kept_until": _time(newest.last_s) if newest else None,
        } | _columns(_thinned(points, most), shown)

    def _plant_lists(self, names: set[str]) -> dict[str, dict[str, int]]:
        """Each list's place for each of its buses."""
        with self._store.connection.client() as client:
            found = {name: client.hget(self._store.key["trends"], name) for name in names}
        return {
            name: {str(bus): place for place, bus in enumerate(orjson.loads(data or b"[]"))}
            for name, data in found.items()
        }

    def verdicts(
        self, since_s: float, until_s: float, cursor: str, limit: int, latest: bool
    ) -> list[tuple[str, bytes]]:
        """Those in order, with their ids. The trends say where in the stream to look."""
        points = self._between(since_s, until_s)
        if (newest := next(points, None)) is None:
            return []
        first = f"({cursor}"
        last = newest.last_id
        if since_s > -inf:
            oldest = [newest, *points][-1].first_id
            first = oldest if entry_order(oldest) > entry_order(cursor) else first
        found: list[tuple[str, bytes]] = []
        while len(found) < limit and (page := self._store.verdicts(first, last, limit, latest)):
            inside = [entry for entry in page if _is_within(entry[1], since_s, until_s)]
            if latest:
                found = inside + found
                last = f"({page[0][0]}"
            else:
                found = found + inside
                first = f"({page[-1][0]}"
        return found[-limit:] if latest else found[:limit]


def seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()


def _time(time_s: float) -> str:
    return format_timestamp(datetime.fromtimestamp(min(time_s, _END_OF_9999_S), UTC))


def _is_within(data: bytes, since_s: float, until_s: float) -> bool:
    verdict = orjson.loads(data)
    return verdict["timing"] == "in_order" and since_s <= seconds(verdict["timestamp"]) <= until_s


def _notable(points: list[Point], plants: dict[str, dict[str, int]]) -> list[str]:
    """Every plant of a small grid. Else those attacked, and then those of the highest β-norm."""
    if not points:
        return []
    if len(every := plants[points[-1].plants]) <= PLANTS_SHOWN:
        return list(every)
    ranks: dict[str, tuple[bool, float]] = {}
    for point in points:
        found = {bus: (False, norm) for bus, norm in point.beta_norms.items()}
        found |= {bus: (True, abs(mw or 0)) for bus, mw in point.hidden_mw.items()}
        ranks |= {bus: max(rank, ranks.get(bus, rank)) for bus, rank in found.items()}
    return sorted(ranks, key=ranks.__getitem__, reverse=True)[:PLANTS_SHOWN]


def _thinned(points: list[Point], most: int) -> list[Point]:
    """Merged into runs of about as many snapshots each."""
    if len(points) <= most:
        return points
    counts = np.array([point.snapshots for point in points])
    runs = ((np.cumsum(counts) - counts) * most // counts.sum()).tolist()
    together = groupby(zip(runs, points, strict=True), key=lambda pair: pair[0])
    return [merged([point for _, point in run]) for _, run in together]


def _columns(points: list[Point], buses: list[str]) -> dict[str, Any]:
    outputs = np.array([point.outputs for point in points]).reshape(len(points), 2, len(buses))
    return {
        "timestamp": [_time(point.first_s) for point in points],
        "until": [_time(point.last_s) for point in points],
        "alarm": [point.status == "attack" for point in points],
        **{name: [getattr(point, name) for point in points] for name in _COLUMNS.split()},
        "plants": {
            bus: {
                "reported_mw": listed(outputs[:, 0, place], 3),
                "estimated_mw": listed(outputs[:, 1, place], 3),
                "hidden_mw": [point.hidden_mw.get(bus) for point in points],
                "attacked": [bus in point.hidden_mw for point in points],
                "beta_norm": [point.beta_norms.get(bus, 0.0) for point in points],
            }
            for place, bus in enumerate(buses)
        },
    }
