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
        self.limit: Ints = limit

    def advance(self, before: Runs, last: Floats, readings: Floats) -> Runs:
        if not len(last):
            return Runs(*np.zeros((2, self._buses + 1), dtype=np.int32))
        return Runs(*_advance(self.station, last, readings, *before))

    def frozen(self, runs: Runs, blamed: Ints) -> Ints:
        """The frozen buses. One that was `blamed` for a residual needs a quarter of the repeats."""
        if not np.count_nonzero(runs.repeats):
            return NO_INDICES
        limit = self.limit[:-1]
        if len(blamed):
            limit = limit.copy()
            limit[blamed] = np.minimum(limit, np.maximum(limit // 4, FEWEST_REPEATS))[blamed]
        frozen = (runs.repeats[:-1] >= limit).nonzero()[0]
        return frozen if len(frozen) else NO_INDICES

    def feed_is_frozen(self, runs: Runs) -> bool:
        return bool(runs.repeats[-1] >= self.limit[-1])

    def unchanged_rows(self, runs: Runs) -> Ints:
        """The meters of the stations that may have just frozen."""
        if not np.count_nonzero(runs.repeats):
            return NO_INDICES
        repeats = runs.repeats[:-1]
        changes = runs.changes[:-1]
        return self.rows(np.flatnonzero(repeats > (changes < _SEEN_LIVE)))

    def rows(self, buses: Ints) -> Ints:
        marked = np.zeros(self._buses + 1, dtype=bool)
        marked[buses] = True
        return np.flatnonzero(marked[self.station])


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
def _advance(
    station: Ints, last: Floats, readings: Floats, repeats: Ints, changes: Ints
) -> tuple[Ints, Ints]:
    feed = len(repeats) - 1
    same, moved = np.zeros(len(repeats), np.bool_), np.zeros(len(repeats), np.bool_)
    for meter in range(len(station)):
        if station[meter] >= 0 and readings[meter] == readings[meter]:
            if np.float32(readings[meter]) == last[meter]:
                same[station[meter]] = same[feed] = True
            elif last[meter] == last[meter]:
                moved[station[meter]] = moved[feed] = True
            else:  # a reading that is back is news, but no sign of its station's life
                moved[feed] = True
    repeats = repeats.copy()
    changes = changes.copy()
    # A repeat of the whole feed says nothing of any one station.
    for bus in range(feed if same[feed] and not moved[feed] else 0, feed + 1):
        repeats[bus] = repeats[bus] + 1 if same[bus] and not moved[bus] else 0
        changes[bus] = min(changes[bus] + moved[bus], _SEEN_LIVE)
    return repeats, changes
