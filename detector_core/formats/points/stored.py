"""The assembler's whole state as bytes."""

from typing import Any

import numpy as np
import orjson

from detector_core.formats.points.board import HELD, NEVER, POINT, Points, joined
from detector_core.formats.points.feed import Feed, Progress
from detector_core.formats.points.message import NO_METER
from detector_core.formats.points.sources import Source, Suspicion
from detector_core.packing import pack, unpack

_KIND = "assembler"
_VERSION = 1


def save(feed: Feed) -> bytes:
    parked = [part for source in feed.sources for part in source.parked]
    record = {
        "progress": feed.progress,
        "sources": [vars(s) | {"parked": list(map(len, s.parked))} for s in feed.sources],
        "ids": np.frombuffer(orjson.dumps(feed.meters.ids), np.uint8),
        "sender": feed.roster.sender,
        "held": feed.board.held.view(np.uint8),
        "pending": feed.pending.all().view(np.uint8),
        "parked": joined(parked).view(np.uint8),
    }
    return pack(_KIND, _VERSION, record)


def restore(feed: Feed, data: bytes) -> None:
    """Fills a new feed. Meters are matched by id, so held values outlive a change of model."""
    record = unpack(_KIND, _VERSION, data)
    position = np.arange(len(feed.meters))
    if (ids := record["ids"].tobytes()) != orjson.dumps(feed.meters.ids):
        position = np.array([feed.meters.index.get(name, NO_METER) for name in orjson.loads(ids)])
    kept = position != NO_METER
    feed.board.held[position[kept]] = record["held"].view(HELD)[kept]
    feed.roster.sender[position[kept]] = record["sender"][kept]
    pending = record["pending"].view(POINT)
    parked = record["parked"].view(POINT)
    for points in (pending, parked):
        points["meter"] = np.append(position, NO_METER)[points["meter"]]
    feed.pending.add(pending)
    feed.roster.sources = _sources(record["sources"], parked)
    feed.progress = Progress(**record["progress"])
    if feed.progress.open_us != NEVER:
        feed.progress.open_us = feed.timing.scan_of(feed.progress.open_us)


def _sources(records: list[dict[str, Any]], parked: Points) -> list[Source]:
    sizes = [size for record in records for size in record["parked"]]
    parts = iter(np.split(parked, np.cumsum(sizes, dtype=int)))
    for record in records:
        record["parked"] = [next(parts) for _ in record["parked"]]
        record["suspicion"] = record["suspicion"] and Suspicion(**record["suspicion"])
    return [Source(**record) for record in records]
