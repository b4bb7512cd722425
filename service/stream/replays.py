"""Reads what an incident has kept: the verdict of each captured snapshot, and its readings."""

from typing import Any

import orjson

from .inspections import Judged
from .records import whole_verdict
from .store import Store

Record = dict[str, Any]


def attack_of(incident: Record, verdict: Record) -> Record | None:
    """The verdict's attack on the incident's group, if it has one."""
    group = set(incident["group"])
    return next((one for one in verdict["attacks"] if group & {one["bus"], *one["group"]}), None)


class Replay:
    """`frames` are the verdicts, oldest first. There are none once they are no longer kept."""

    def __init__(self, store: Store, incident: Record) -> None:
        self._store = store
        self._incident = incident
        self._keys = store.key["captures"], store.key["replays"]
        fields = [f"{incident['id']}:{position}" for position in range(incident["snapshots"])]
        with store.connection.client() as client:
            found = client.hmget(self._keys[1], fields) if fields else []
            self._has_every_snapshot = any(client.hexists(self._keys[0], f) for f in fields[-1:])
            self._last_alarm = client.hget(self._keys[1], f"{incident['id']}:readings") or b""
        kept = {field: data for field, data in zip(fields, found, strict=True) if data}
        self._fields = list(kept)
        self.frames: list[Record] = [
            orjson.loads(whole_verdict(*data.split(b"\n", 1))) for data in kept.values()
        ]

    def has_readings(self, frame: int) -> bool:
        start = self.frames[frame]["id"].encode() + b" "
        return self._has_every_snapshot or self._last_alarm.startswith(start)

    def alarms(self) -> list[int]:
        return [k for k, verdict in enumerate(self.frames) if attack_of(self._incident, verdict)]

    def first_alarm(self) -> int:
        opened = (
            k for k, one in enumerate(self.frames) if one["timestamp"] == self._incident["opened"]
        )
        return next(opened, 0)

    def most_telling(self) -> int | None:
        """Of the frames that have their readings, the last alarm, or else the last."""
        ranked = [*range(len(self.frames)), *self.alarms()]
        return next(filter(self.has_readings, reversed(ranked)), None)

    def judged(self, frame: int) -> Judged | None:
        if not self.has_readings(frame):
            return None
        captured = self._last_alarm
        if self._has_every_snapshot:
            with self._store.connection.client() as client:
                captured = client.hget(self._keys[0], self._fields[frame])
        return Judged(self.frames[frame], captured.split(b" ", 1)[1]) if captured else None
