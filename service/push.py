"""Sends snapshots to a service, and finds out what became of each."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

import numpy as np

from detector_core.errors import InputError, abridged
from detector_core.formats.readings.snapshot_json import encode_snapshot
from detector_core.grid.meters import Kind, Meters
from detector_core.snapshot import Snapshot

from .client import Client, Refused

_BATCH = 200
_BATCH_BYTES = 2**21
_APART = "judged apart from the live evidence"
_TIMINGS = {
    "late": f"late (older than a snapshot already judged), so {_APART}",
    "same_timestamp": f"stamped the same as a different snapshot, so {_APART}",
    "future": f"stamped in the future, so {_APART}",
}


def grid_path(client: Client, grid: str | None) -> str:
    """The path of the grid named, or else of the service's only one."""
    if grid is None:
        try:
            names = [item["name"] for item in client.request("GET", "/v1/grids")["items"]]
        except Refused as error:
            if error.code != HTTPStatus.FORBIDDEN or "right" not in str(error):
                raise
            raise InputError("this token may not list grids; name one", field="--grid") from None
        if len(names) != 1:
            raise InputError(f"the service has {abridged(names)}; name one", field="--grid")
        grid = names[0]
    return f"/v1/grids/{quote(grid, safe='')}"


def remote_meters(client: Client, path: str) -> Meters:
    """As much of the meter list as reading a file needs: the ids and the kinds."""
    listed = client.request("GET", f"{path}/meters")
    kind = np.array([Kind[name.upper()] for name in listed["kinds"]])
    nowhere = np.full(len(kind), -1)
    ones = np.ones(len(kind))
    ids = tuple(listed["ids"])
    far = np.inf * ones
    return Meters(ids, kind, nowhere, nowhere, ones, ones, lowest=-far, highest=far)


def remote_scan_s(client: Client, path: str) -> float | None:
    """The model's scan, from the one route that a token which may only ingest can ask."""
    return client.request("GET", f"{path}/meters").get("scan_s")


def batches(
    snapshots: Iterable[Snapshot], meters: Meters, rate: float | None
) -> Iterator[list[bytes]]:
    """Encoded snapshots in groups. With a `rate` a second, none comes before its turn."""
    batch: list[bytes] = []
    size = 0
    started = time.monotonic()
    for position, snapshot in enumerate(snapshots):
        due = started + position / rate if rate else 0
        if batch and (len(batch) >= _BATCH or size >= _BATCH_BYTES or due > time.monotonic()):
            yield batch
            batch = []
            size = 0
        if (early_s := due - time.monotonic()) > 0:
            time.sleep(early_s)
        batch.append(encode_snapshot(snapshot, meters))
        size += len(batch[-1])
    if batch:
        yield batch


def send(client: Client, path: str, batch: list[bytes]) -> list[str]:
    """The entry ids. A batch too large for the service goes in halves."""
    try:
        return client.request("POST", f"{path}/snapshots", b"[%s]" % b",".join(batch))["ids"]
    except Refused as error:
        if error.code != HTTPStatus.REQUEST_ENTITY_TOO_LARGE or len(batch) == 1:
            raise
    half = len(batch) // 2
    return send(client, path, batch[:half]) + send(client, path, batch[half:])


def _order(id: str) -> tuple[int, ...]:
    return tuple(map(int, id.split("-")))


class Outcomes:
    """Tallies the outcomes of this sender's snapshots. Make it before sending the first."""

    def __init__(self, client: Client, path: str, fresh: bool) -> None:
        self._client = client
        self._path = path
        state = client.request("GET", path)
        self._cursors = dict.fromkeys(("verdicts", "dead-letters"), state["checkpoint"])
        self._inherits_alarm = not fresh and bool(state["verdict"] and state["verdict"]["alarm"])
        self.waiting: set[str] = set()
        self._statuses: Counter[str] = Counter()
        self._timings: Counter[str] = Counter()
        self._alarms: Counter[int] = Counter()
        self._first_alarms: dict[int, str] = {}
        self._dead: list[str] = []
        self._duplicates = 0

    def collect(self) -> None:
        checkpoint = _order(self._client.request("GET", self._path)["checkpoint"])
        for verdict in self._mine("verdicts"):
            if not self._statuses:
                self._inherits_alarm &= verdict["alarm"] and verdict["timing"] == "in_order"
            self._statuses[verdict["status"]] += 1
            self._timings[verdict["timing"]] += 1
            for attack in verdict["attacks"]:
                self._alarms[attack["bus"]] += 1
                self._first_alarms.setdefault(attack["bus"], verdict["timestamp"])
        self._dead += [letter["detail"] for letter in self._mine("dead-letters")]
        # Only a repeat passes the checkpoint and leaves neither.
        repeats = {id for id in self.waiting if _order(id) <= checkpoint}
        self._duplicates += len(repeats)
        self.waiting -= repeats

    def _mine(self, stream: str) -> Iterator[dict[str, Any]]:
        while self.waiting:
            query = f"limit=1000&cursor={self._cursors[stream]}"
            page = self._client.request("GET", f"{self._path}/{stream}?{query}")
            if not page["items"]:
                return
            self._cursors[stream] = page["next"]
            for item in page["items"]:
                if item["id"] in self.waiting:
                    self.waiting.remove(item["id"])
                    yield item

    def finish(self) -> None:
        """Waits for the rest, for as long as the service keeps getting through its backlog."""
        progress = None
        since = time.monotonic()
        while self.waiting and time.monotonic() - since < self._client.patience_s:
            if (checkpoint := self._client.request("GET", self._path)["checkpoint"]) != progress:
                progress = checkpoint
                since = time.monotonic()
                self.collect()
            time.sleep(0.05)

    def lines(self) -> Iterator[str]:
        if self._statuses:
            yield "Verdicts: " + ", ".join(f"{n} {s}" for s, n in self._statuses.most_common())
        for bus, count in self._alarms.most_common(10):
            yield f"  bus {bus}: {count} with an alarm, the first at {self._first_alarms[bus]}"
        if self._inherits_alarm and self._statuses:
            yield "The grid was already alarming, and its evidence carried over; see --reset."
        for timing, text in _TIMINGS.items():
            if self._timings[timing]:
                yield f"{self._timings[timing]} {text}."
        if self._duplicates:
            yield f"{self._duplicates} judged before, so no new verdict; --reset forgets them."
        if self._dead:
            yield f"{len(self._dead)} set aside as dead letters, the first for: {self._dead[0]}"
        if self.waiting:
            yield f"{len(self.waiting)} stored but not judged yet. Is a worker running?"
