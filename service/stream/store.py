"""What senders, workers and readers do with one grid's keys in Redis."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import orjson

from detector_core.verdict import stake

from .keys import BacklogFull, Keys, Way, new_token
from .memory import Memory, arrival_ms
from .records import whole_acknowledgement, whole_incident, whole_verdict
from .scoring import Delivery, delivered
from .sizes import Sizes
from .timeline import feed_of

__all__ = ["BacklogFull", "Entry", "PointsView", "Queue", "Status", "Store", "View"]

WORKER_TIMEOUT_MS = 30_000
_LONGEST_ENTRY = 2**29  # Redis's own limit
_POINTS_READ_BYTES = 2**22

Entry = tuple[str, bytes | None]  # id, and the field `data`
Dealt = tuple[str, Delivery]
StreamName = Literal["verdicts", "dead-letters", "events"]


@dataclass(frozen=True)
class View:
    """What a fold starts from."""

    token: str
    model: str
    resets: int
    now_ms: int
    backlog: int
    run: list[tuple[str, bytes]]  # ids in order, with their scores unless the caller holds them
    # With the evidence and the unfinished trends; see peek.lua.
    copy: tuple[Memory, dict[str, bytes], list[bytes | None]] | None


@dataclass(frozen=True)
class PointsView:
    """What a step of the assembler starts from; see read_points.lua."""

    revision: str
    model: str
    now_ms: int
    backlog: int  # of snapshots
    deaths: int
    state: bytes | None
    entries: list[Dealt]
    drained: bool


@dataclass(frozen=True)
class Queue:
    """One way in."""

    waiting: int
    age_s: float  # of the oldest entry that waits
    stalled_s: float  # for which entries have waited and none has been done
    lost: int  # ever removed by others before their turn


@dataclass(frozen=True)
class Status:
    model: str
    checkpoint: str  # every entry up to this id has its outcome
    snapshots: Queue
    points: Queue
    since_s: float  # when Redis's state of the grid was set up
    feed_age_s: float  # since the last judged snapshot arrived, or else since then
    workers: int
    memory: Memory
    verdict: dict[str, Any] | None
    now_ms: int
    last_event: str | None

    @property
    def steady_beta_norms(self) -> dict[int, float]:
        """Of the feed that the current verdict is from."""
        return self.memory.steady.get(feed_of(self.verdict["timing"]), {}) if self.verdict else {}

    @property
    def backlog(self) -> int:
        return self.snapshots.waiting


def _queue(now_ms: int, length: int, head: bytes | None, progress: Any, lost: Any) -> Queue:
    if head is None:
        return Queue(0, 0.0, 0.0, int(lost or 0))
    idle_ms = max(0, now_ms - int(progress or now_ms))
    # An id from the future does not tell how long its entry has waited.
    age_ms = now_ms - arrival_ms(head.decode(), now_ms + 1)
    age_ms = idle_ms if age_ms < 0 else age_ms
    return Queue(max(length, 1), age_ms / 1000, min(age_ms, idle_ms) / 1000, int(lost or 0))


def _entries(reply: Iterable[Any]) -> list[Entry]:
    return [(id.decode(), fields.get(b"data")) for id, fields in reply]


def _dealt(reply: Iterable[Any], most_bytes: int) -> list[Dealt]:
    return [(id.decode(), delivered(most_bytes, *parts)) for id, *parts in reply]


class Store(Keys):
    # The ways in. Each returns the new entries' ids, or none if `model` is out of service.

    def ingest(self, entries: Sequence[bytes], model: str, limit: int, replicas: int) -> list[str]:
        return self.append("ingest", (model, limit, *entries), replicas, f"{limit} snapshots")

    def ingest_points(self, message: bytes, model: str, sizes: Sizes, replicas: int) -> list[str]:
        arguments = model, sizes.messages, sizes.points_bytes, message
        limit = f"{sizes.messages} messages of points or {sizes.points_bytes} bytes"
        return self.append("ingest_points", arguments, replicas, limit)

    def audit(self, timestamp: str, sizes: Sizes) -> list[dict[str, Any]]:
        limits = sizes.backlog, sizes.messages
        return list(
            map(orjson.loads, self.run("audit", new_token(), self.grid, timestamp, *limits))
        )

    # Workers

    def read(self, consumer: str, count: int, most_bytes: int | None) -> list[Dealt]:
        most_bytes = most_bytes or _LONGEST_ENTRY
        return _dealt(self.run("read", consumer, count, most_bytes), most_bytes)

    def claim(self, consumer: str, sizes: Sizes) -> list[Dealt]:
        arguments = consumer, sizes.batch, sizes.snapshot_bytes, sizes.claim_after_ms
        return _dealt(self.run("read", *arguments), sizes.snapshot_bytes)

    def count_attempt(self, id: str) -> int:
        return self.run("attempt", id)

    def deposit(self, model: str, scores: Mapping[str, bytes]) -> None:
        self.run("deposit", model, *(part for pair in scores.items() for part in pair))

    def peek(self, token: str, idle: bool, longest: int, held: Iterable[str]) -> View:
        reply = self.run_on_state("peek", token, int(idle), longest, *held)
        current, model, resets, now_ms, backlog, run, copy = reply
        if copy is not None:
            memory, flat, unfinished = copy
            evidence = dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))
            copy = Memory.from_bytes(memory), evidence, unfinished
        run = [(id.decode(), score) for id, score in run]
        return View(current.decode(), model.decode(), int(resets), now_ms, backlog, run, copy)

    def take_turn(self, worker: str, patience_ms: int, token: str) -> int | None:
        """Workers that died in this fold; None if it is another's, and −1 if it is done."""
        return self.run("turn", worker, patience_ms, token)

    def seen(self, digests: Sequence[str]) -> set[str]:
        if not digests:
            return set()
        with self.connection.client() as client:
            ranks = client.zmscore(self.key["seen"], digests)
        return {digest for digest, rank in zip(digests, ranks, strict=True) if rank is not None}

    def read_points(
        self, worker: str, revision: str, cursor: str, count: int, sizes: Sizes
    ) -> PointsView | None:
        """None if the grid gets no points, or it is another worker's turn."""
        limits = count, sizes.message_bytes, _POINTS_READ_BYTES
        reply = self.run("read_points", worker, sizes.claim_after_ms, revision, cursor, *limits)
        if reply is None:
            return None
        current, model, now_ms, backlog, deaths, state, entries, drained = reply
        dealt = _dealt(entries, sizes.message_bytes)
        return PointsView(
            current.decode(), model.decode(), now_ms, backlog, deaths, state, dealt, bool(drained)
        )

    def tend(self, consumer: str) -> None:
        self.run("tend", consumer, WORKER_TIMEOUT_MS)

    def sign_off(self, consumer: str) -> None:
        self.run("sign_off", consumer)

    # Readers and operators

    def status(self) -> Status:
        reply = self.run_on_state("status", WORKER_TIMEOUT_MS)
        now_ms, since_ms, model, checkpoint, workers, memory, verdict, *rest = reply
        snapshots, points, last_event = rest
        memory = Memory.from_bytes(memory)
        return Status(
            model=model.decode(),
            checkpoint=checkpoint.decode(),
            snapshots=_queue(now_ms, *snapshots),
            points=_queue(now_ms, *points),
            since_s=int(since_ms) / 1000,
            feed_age_s=max(0, now_ms - (memory.last_arrival_ms or int(since_ms))) / 1000,
            workers=workers,
            memory=memory,
            verdict=verdict and orjson.loads(whole_verdict(verdict)),
            now_ms=now_ms,
            last_event=last_event and last_event.decode(),
        )

    def change_mark(self) -> object:
        return self.run("mark")

    def assembler_state(self) -> tuple[bytes | None, int]:
        """With the time on Redis's clock, in ms."""
        return tuple(self.run("sources"))

    def page(self, stream: StreamName, cursor: str, limit: int, latest: bool) -> list[Entry]:
        """The first entries after `cursor`, or the `latest` ones; oldest first either way."""
        with self.connection.client() as client:
            if latest:
                return _entries(client.xrevrange(self.key[stream], "+", f"({cursor}", limit))[::-1]
            return _entries(client.xrange(self.key[stream], f"({cursor}", "+", limit))

    def verdicts(
        self, first: str, last: str, limit: int, latest: bool = False
    ) -> list[tuple[str, bytes]]:
        """Like `page`, between bounds as XRANGE takes them. Each verdict is whole."""
        with self.connection.client() as client:
            if latest:
                found = client.xrevrange(self.key["verdicts"], last, first, limit)[::-1]
            else:
                found = client.xrange(self.key["verdicts"], first, last, limit)
        return [
            (id.decode(), whole_verdict(one[b"data"], one.get(b"outputs"))) for id, one in found
        ]

    def snapshot(self, id: str) -> bytes | None:
        """As it was sent, if it is one of the last few."""
        with self.connection.client() as client:
            return next(
                (data for _, data in _entries(client.xrange(self.key["snapshots"], id, id))), None
            )

    def evidence(self, lane: str) -> bytes | None:
        with self.connection.client() as client:
            return client.hget(self.key["evidence"], lane)

    def incidents(self, cursor: int, limit: int, latest: bool = False) -> list[dict[str, Any]]:
        """Like `page`. Each incident comes with its acknowledgement."""
        with self.connection.client() as client:
            if latest:
                found = client.zrevrangebyscore(self.key["incidents"], "+inf", cursor + 1, 0, limit)
                found.reverse()
            else:
                found = client.zrangebyscore(self.key["incidents"], cursor + 1, "+inf", 0, limit)
        return self._with_acknowledgements([whole_incident(orjson.loads(one)) for one in found])

    def incident(self, id: int) -> dict[str, Any] | None:
        return next((found for found in self.incidents(id - 1, 1) if found["id"] == id), None)

    def open_incidents(self, status: Status) -> list[dict[str, Any]]:
        """Ranked by what is at stake."""
        found = [vars(watch.incident) for watch in status.memory.tracker.watches]
        return self._with_acknowledgements(sorted(found, key=lambda one: -stake(one["hidden_mw"])))

    def _with_acknowledgements(self, incidents: list[dict[str, Any]]) -> list[dict[str, Any]]:
        if not incidents:
            return []
        ids = [incident["id"] for incident in incidents]
        with self.connection.client() as client:
            found = client.zrangebyscore(self.key["acknowledgements"], min(ids), max(ids))
        notes = {
            one.pop("incident"): whole_acknowledgement(one) for one in map(orjson.loads, found)
        }
        return [{**one, "acknowledgement": notes.get(one["id"])} for one in incidents]

    def acknowledge(self, incident: int, facts: dict[str, Any], event: bytes) -> None:
        self.run("acknowledge", incident, orjson.dumps({"incident": incident, **facts}), event)

    def captured(self, incident: int, count: int) -> list[bytes]:
        fields = [f"{incident}:{position}" for position in range(count)]
        with self.connection.client() as client:
            return list(filter(None, client.hmget(self.key["captures"], fields))) if count else []

    def reset(self, event: bytes, sources: bool = False) -> None:
        self.run("reset", new_token(), event, int(sources))

    def has_stream_without_braces(self, way: Way) -> bool:
        with self.connection.client() as client:
            return bool(client.exists(f"gridlasso:{self.grid}:{way}"))
