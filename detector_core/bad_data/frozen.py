"""Stations, and whole feeds, whose readings have stopped changing.

Behind a deadband most readings repeat the last. So a station counts as frozen only when all of its
readings have repeated for longer than they would by chance, which history shows for each.
"""

from typing import NamedTuple

import numpy as np

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.compiled import kernel

FEWEST_REPEATS = 3  # at a station that is blamed for a residual, and for the whole feed
_CHANCE = 1e-5  # per snapshot, that some live station of the grid seems frozen
# Without history, each reading is taken to repeat this often, which is more than most do.
_REPEAT_CHANCE = 0.92
_FEED_REPEATS_UNLEARNED = 10
_SEEN_LIVE = 2
_SAME, _MOVED, _BACK = 1, 2, 4  # what a reading did, as bits


class Runs(NamedTuple):
    """Runs of unchanged readings: per bus, and last for the feed as a whole."""

    repeats: Ints  # snapshots since a reading changed
    changes: Ints  # snapshots in which one did, counted up to `_SEEN_LIVE`


class Stations:
    """`station` gives each meter's bus, or -1 for a meter that says nothing of freezing."""

    def __init__(self, station: Ints, buses: int, limit: Ints | None = None) -> None:
        self.station = station.astype(np.int64)
        self._buses = buses
        if limit is None:
            channels = np.bincount(station[station >= 0], minlength=buses)
            limit = _limit(_REPEAT_CHANCE ** np.maximum(channels, 1), buses)
            limit = np.append(np.maximum(limit, _FEED_REPEATS_UNLEARNED), _FEED_REPEATS_UNLEARNED)
        self.limit: Ints = limit.astype(np.int64)
        self._place = np.where(station < 0, buses, station).astype(np.uint32)
        self._found = np.empty(max(len(station), buses) + 1, dtype=np.int64)
        self.arrays = self._place, self.limit, self._found  # for the kernels

    def advance(self, before: Runs, last: Floats, readings: Floats) -> Runs:
        if not len(last):
            return Runs(*np.zeros((2, self._buses + 1), dtype=np.int32))
        repeats = before.repeats.copy()
        changes = before.changes.copy()
        advance_runs(self._place, last, readings, repeats, changes)
        return Runs(repeats, changes)

    def frozen(self, runs: Runs, blamed: Ints) -> Ints:
        """The frozen buses. One that was `blamed` for a residual needs a quarter of the repeats."""
        count = find_frozen(runs.repeats, self.limit, blamed, self._found)
        return self._found[:count].copy() if count else NO_INDICES

    def feed_is_frozen(self, runs: Runs) -> bool:
        return bool(runs.repeats[-1] >= self.limit[-1])

    def unchanged_rows(self, repeats: Ints, changes: Ints) -> Ints:
        """The meters of the stations that may have just frozen."""
        count = _unchanged(self._place, repeats, changes, self._found)
        return self._found[:count].copy() if count else NO_INDICES

    def rows(self, buses: Ints) -> Ints:
        marked = np.zeros(self._buses + 1, dtype=bool)
        marked[buses] = True
        return marked[self._place].nonzero()[0]


def learn_limits(history: Floats, station: Ints, buses: int) -> tuple[Ints, Bools]:
    """The limits; and snapshots × (buses + 1), true where the history itself was frozen."""
    stations = Stations(station, buses)
    so_far = stations.advance(Runs(station, station), history[:0], history[0])
    repeats = np.zeros((len(history), buses + 1), dtype=np.int32)
    for scan in range(1, len(history)):
        so_far = stations.advance(so_far, history[scan - 1], history[scan])
        repeats[scan] = so_far.repeats
    limit = np.empty(buses + 1, dtype=np.int64)
    frozen = np.zeros(repeats.shape, dtype=bool)
    for bus, series in enumerate(repeats.T):
        ends = np.flatnonzero(np.diff(series, append=-1) <= 0)
        runs = series[ends]
        limit[bus] = _run_limit(runs, buses)
        for end in ends[runs >= limit[bus]].tolist():
            frozen[end - series[end] + 1 : end + 1, bus] = True
    limit[-1] = max(limit[-1], FEWEST_REPEATS)
    return limit, frozen


def _run_limit(runs: Ints, buses: int) -> int:
    """The longer runs are taken as geometric. The longest are cut, since some were real freezes."""
    start, most = np.quantile(runs, (0.9, 0.99), method="lower")
    excess = np.minimum(runs[runs >= start], 3 * most + 2) - start
    going_on = (excess.sum() + 0.5) / (excess.sum() + len(excess) + 1)
    return int(start + _limit(np.array(going_on), buses))


def _limit(going_on: Floats, buses: int) -> Ints:
    return np.ceil(np.log(_CHANCE / buses) / np.log(going_on)).astype(np.int64)


@kernel
def advance_runs(place: Ints, last: Floats, readings: Floats, repeats: Ints, changes: Ints) -> None:
    """Update `repeats` and `changes`. A meter of no station has the last `place`."""
    feed = len(repeats) - 1
    did = np.empty(len(place), np.uint8)
    seen = np.zeros(len(repeats), np.uint8)
    for meter in range(len(place)):
        now = np.float32(readings[meter])
        before = last[meter]
        # A reading that is back is news, but no sign of its station's life.
        news = _MOVED if before == before else _BACK
        did[meter] = _SAME if now == before else news if now == now else 0
    for meter in range(len(place)):
        seen[place[meter]] |= did[meter]
    whole = 0
    for bus in range(feed):
        whole |= seen[bus]
    seen[feed] = (whole & _SAME) | (_MOVED if whole > _SAME else 0)
    # A repeat of the whole feed says nothing of any one station.
    for bus in range(feed if whole == _SAME else 0, feed + 1):
        repeats[bus] = repeats[bus] + 1 if seen[bus] & (_SAME | _MOVED) == _SAME else 0
        changes[bus] = min(changes[bus] + (seen[bus] & _MOVED > 0), _SEEN_LIVE)


@kernel
def find_frozen(repeats: Ints, limit: Ints, blamed: Ints, found: Ints) -> int:
    """Write them into `found`, and count them. `blamed` is in rising order."""
    count = later = 0
    for bus in range(len(repeats) - 1):
        needed = limit[bus]
        if later < len(blamed) and blamed[later] == bus:
            needed = min(needed, max(needed // 4, FEWEST_REPEATS))
            later = later + 1
        if repeats[bus] >= needed:
            found[count] = bus
            count = count + 1
    return count


@kernel
def _unchanged(place: Ints, repeats: Ints, changes: Ints, found: Ints) -> int:
    """Write those meters into `found`, and count them."""
    marked = np.zeros(len(repeats), np.bool_)
    count = 0
    for bus in range(len(repeats) - 1):
        marked[bus] = repeats[bus] > (changes[bus] < _SEEN_LIVE)
        count += marked[bus]
    if not count:
        return 0
    count = 0
    for meter in range(len(place)):
        if marked[place[meter]]:
            found[count] = meter
            count = count + 1
    return count
