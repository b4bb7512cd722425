"""All that one fold hands to the next, apart from the evidence. Redis holds it as JSON."""

import time
from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import UTC, datetime

import orjson
from pydantic import TypeAdapter

from detector_core.snapshot import format_timestamp

from .incidents import Tracker
from .timeline import Timeline

BUCKETS_S = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)


def arrival_ms(entry_id: str, now_ms: int) -> int:
    """When Redis received an entry, by Redis's clock, which all replicas share.

    A sender may choose an id in the future, and all later ids then follow it.
    """
    return min(int(entry_id.partition("-")[0]), now_ms)


def format_ms(time_ms: float) -> str:
    return format_timestamp(datetime.fromtimestamp(time_ms / 1000, UTC))


def now() -> str:
    return format_ms(int(1000 * time.time()))


@dataclass
class Histogram:
    counts: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS_S) + 1))
    sum_s: float = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(BUCKETS_S, seconds)] += 1
        self.sum_s += seconds


@dataclass
class Totals:
    """The counters behind /metrics. They commit with the verdicts, so each counts once."""

    statuses: dict[str, int] = field(default_factory=dict)
    timings: dict[str, int] = field(default_factory=dict)
    dead_letters: dict[str, int] = field(default_factory=dict)
    duplicates: int = 0
    budget_exhausted: int = 0
    outdated: int = 0  # snapshots that followed an earlier meter list
    alarms: dict[int, int] = field(default_factory=dict)  # by bus
    last_alarm_ms: dict[int, int] = field(default_factory=dict)  # by an incident's bus
    solve: Histogram = field(default_factory=Histogram)
    wait: Histogram = field(default_factory=Histogram)


@dataclass
class Memory:
    model: str = ""  # whose evidence is stored
    resets: int = 0  # carried out
    judged: int = 0
    last_arrival_ms: int | None = None
    silent: bool = False
    crashes: int = 0  # of the fold, in a row
    strays: int = 0  # snapshots since the last one in order
    uncovered: dict[int, int] = field(default_factory=dict)  # bus: snapshots covered again
    frozen: dict[int, int] = field(default_factory=dict)  # bus: snapshots changing again
    frozen_and_moved: dict[int, int] = field(default_factory=dict)  # likewise
    frozen_feed: bool = False
    steady: dict[str, dict[int, float]] = field(default_factory=dict)  # β-norms, by `Feed`
    recent: list[tuple[str, str]] = field(default_factory=list)  # entry id and run, still stored
    captured: list[tuple[int, int]] = field(default_factory=list)  # cleared incident, snapshots
    replayable: list[tuple[int, int]] = field(default_factory=list)  # likewise, with verdicts
    timeline: Timeline = field(default_factory=Timeline)
    tracker: Tracker = field(default_factory=Tracker)
    totals: Totals = field(default_factory=Totals)

    def to_bytes(self) -> bytes:
        return orjson.dumps(self, option=orjson.OPT_NON_STR_KEYS)

    @staticmethod
    def from_bytes(data: bytes | None) -> "Memory":
        return _ADAPTER.validate_json(data) if data else Memory()


_ADAPTER = TypeAdapter(Memory)
