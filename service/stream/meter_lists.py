"""Reads snapshots that were written for the meter list in service, or for an earlier one.

A new model may drop, add or reorder meters. The backlog, and senders that have not been told yet,
still follow the old list.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import repeat

import numpy as np
import orjson

from detector_core.arrays import Ints
from detector_core.errors import InputError
from detector_core.formats.readings.snapshot_json import decode_snapshot
from detector_core.grid.meters import Meters
from detector_core.snapshot import Snapshot

LISTS_KEPT = 20


def encode_list(meters: Meters) -> bytes:
    return orjson.dumps([meters.ids, meters.kind.tolist()])


def _unplaced(ids: Iterable[str], kinds: Iterable[int]) -> Meters:
    """As much of a meter list as reading and writing snapshots needs."""
    kind = np.fromiter(kinds, np.int64)
    nowhere = np.full(len(kind), -1)
    ones = np.ones(len(kind))
    return Meters(tuple(ids), kind, nowhere, nowhere, ones, ones)


def union(lists: Iterable[Meters]) -> Meters:
    kinds: dict[str, int] = {}
    for meters in lists:
        kinds |= {i: k for i, k in zip(meters.ids, meters.kind, strict=True) if i not in kinds}
    return _unplaced(kinds, kinds.values())


def places(wanted: Meters, given: Meters) -> Ints:
    """Where each wanted meter is in `given`, or −1."""
    return np.fromiter(map(given.index.get, wanted.ids, repeat(-1)), np.int64, len(wanted))


def rearranged(snapshot: Snapshot, where: Ints) -> Snapshot:
    return Snapshot(snapshot.timestamp, np.append(snapshot.values, np.nan)[where])


def entry_order(entry_id: str) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split("-")))


class MeterLists:
    def __init__(self, current: Meters, stored: Sequence[bytes] = ()) -> None:
        """`stored` are the items of the key `meter-lists`."""
        self.current = current
        items = [item.split(b" ", 1) for item in stored]
        self._until = [entry_order(id.decode()) for id, _ in items]
        self.earlier = [_unplaced(*orjson.loads(data)) for _, data in items]
        self._places: dict[Meters, Ints] = {}

    @cached_property
    def every_meter(self) -> Meters:
        return union((self.current, *self.earlier)) if self.earlier else self.current

    def as_sent(self, parsed: object, entry_id: str | None = None) -> tuple[Snapshot, Meters]:
        """A snapshot, and the list that it follows: if it fits, that in service when it came."""
        if not self.earlier:
            return decode_snapshot(parsed, self.current), self.current
        lists = [*self.earlier, self.current]
        came = len(self.earlier)
        if entry_id is not None:
            came = sum(until < entry_order(entry_id) for until in self._until)
        for meters in (*lists[came::-1], *lists[came + 1 :]):
            with suppress(InputError):
                return decode_snapshot(parsed, meters), meters
        # A sender in the midst of a change may name both old and new meters.
        named = isinstance(parsed, dict) and isinstance(parsed.get("values"), dict)
        meters = self.every_meter if named else self.current
        return decode_snapshot(parsed, meters), meters

    def read(self, parsed: object, entry_id: str | None = None) -> tuple[Snapshot, bool]:
        """A snapshot in the order of the list in service, and whether it followed another."""
        snapshot, meters = self.as_sent(parsed, entry_id)
        if meters is self.current:
            return snapshot, False
        if meters not in self._places:
            self._places[meters] = places(self.current, meters)
        return rearranged(snapshot, self._places[meters]), True
