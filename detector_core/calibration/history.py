"""The part of a history that calibration keeps, in memory that does not grow with its length.

That is the end, which is replayed, and blocks of consecutive snapshots from all over the rest. The
end alone would not do for a large grid: in its few hours, many taps and shunts never move.
"""

import heapq
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.errors import InputError
from detector_core.grid.meters import Meters
from detector_core.snapshot import Snapshot

FEWEST_SNAPSHOTS = 50
HELD_OUT = 1 / 3  # the last of what is kept, which is replayed and not fitted
_MOST_READINGS, _MOST_SNAPSHOTS = 150_000_000, 200_000  # at four bytes a reading
# Past both of these the sequential method learns no more. The paper's quantile always gains.
_AMPLE_READINGS = 25_000_000
_AMPLE_SNAPSHOTS = 30_000
_BLOCK = 120
_FEWEST_BLOCKS = 40  # slow errors are measured by their changes from one to the next
_GOLDEN = (5**0.5 - 1) / 2  # any number of its first multiples are spread evenly, modulo one
_LONGEST_GAP = 30  # scans, within a run


@dataclass(frozen=True, eq=False)
class History:
    readings: Floats  # kept snapshots × meters
    number: Ints  # of each in the whole history, from 0
    starts: Ints  # of each run of consecutive snapshots, in `readings`

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def given(self) -> int:
        """How many snapshots there were."""
        return int(self.number[-1]) + 1

    @property
    def latest(self) -> Floats:
        """The end, as far back as no snapshot was dropped."""
        return self.readings[
            np.searchsorted(self.number - np.arange(len(self)), self.given - len(self)) :
        ]

    def stretches(self, snapshots: int, count: int, longest: int) -> list[slice]:
        """Spread evenly over the first so many `snapshots`, and each within a run if it can be."""
        length = min(snapshots // count, longest)
        firsts = np.linspace(0, snapshots - length, count).astype(int)
        edges = np.append(self.starts[self.starts < snapshots], snapshots)
        run = np.searchsorted(edges, firsts + length // 2, "right") - 1
        low = edges[run]
        high = edges[run + 1] - length
        firsts = np.unique(np.where(low <= high, np.clip(firsts, low, high), firsts))
        return [slice(first, first + length) for first in firsts.tolist()]


@dataclass(frozen=True, eq=False)
class _Block:
    first: int
    readings: Floats
    times: Floats


def gather_history(
    snapshots: Iterable[Snapshot], meters: Meters, method: str, notes: list[str]
) -> tuple[History | None, float | None]:
    """None if the snapshots are too few; and the usual time between them."""
    room = min(max(_MOST_READINGS // len(meters), 2 * FEWEST_SNAPSHOTS), _MOST_SNAPSHOTS)
    if method != "paper":
        room = min(room, max(_AMPLE_READINGS // len(meters), _AMPLE_SNAPSHOTS))
    blocks = _keep(snapshots, meters, room)
    if not blocks:
        raise InputError("the history holds no snapshots")
    number = np.concatenate([block.first + np.arange(len(block.times)) for block in blocks])
    gaps = np.abs(np.diff(np.concatenate([block.times for block in blocks])))
    joined = np.diff(number) == 1
    scans = gaps[joined & (gaps > 0)]
    scan_s = float(np.median(scans)) if len(scans) else None
    if len(number) < FEWEST_SNAPSHOTS:
        notes.append(
            f"the history is too short to learn from ({len(number)} snapshots, where "
            f"{FEWEST_SNAPSHOTS} is the least), so the stated sigmas are assumed"
        )
        return None, scan_s
    joined &= gaps <= _LONGEST_GAP * (scan_s or 0)
    history = History(_joined(blocks), number, np.flatnonzero(np.append(True, ~joined)))
    if len(history) < history.given:
        notes.append(
            f"{len(history):,} of the {history.given:,} snapshots of history are used: the last "
            f"{len(history.latest):,}, and stretches from all over the rest"
        )
    return history, scan_s


def _keep(snapshots: Iterable[Snapshot], meters: Meters, room: int) -> list[_Block]:
    size = min(_BLOCK, room // _FEWEST_BLOCKS)
    places = -(-room // size)
    end: deque[_Block] = deque()
    earlier: list[tuple[float, _Block]] = []  # a heap, with the next to be dropped on top
    filled = 0
    for number, snapshot in enumerate(snapshots):
        if not number % size:
            if len(end) > HELD_OUT * places + 1:
                block = end.popleft()
                heapq.heappush(earlier, (-(block.first // size * _GOLDEN % 1), block))
            if len(earlier) + len(end) == places:
                heapq.heappop(earlier)
            end.append(_Block(number, np.empty((size, len(meters)), np.float32), np.empty(size)))
        filled = number % size + 1
        end[-1].readings[filled - 1] = meters.align(snapshot.values).clip(-1e30, 1e30)
        end[-1].times[filled - 1] = snapshot.timestamp.timestamp()
    if end:
        end[-1] = _Block(end[-1].first, end[-1].readings[:filled], end[-1].times[:filled])
    return sorted([*(block for _, block in earlier), *end], key=lambda block: block.first)


def _joined(blocks: list[_Block]) -> Floats:
    """It empties the list as it goes, so that the readings are never held twice."""
    stop = sum(len(block.times) for block in blocks)
    readings = np.empty((stop, blocks[0].readings.shape[1]), np.float32)
    while blocks:
        part = blocks.pop().readings
        readings[stop - len(part) : stop] = part
        stop -= len(part)
    return readings
