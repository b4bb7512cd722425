"""Who sends the points, and what is known of each sender.

Senders that give no name are told apart by their points: meters that have come in one message
have one sender. Messages too small to judge by share the source `UNNAMED`.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from detector_core.arrays import Ints
from detector_core.formats.points.board import NEVER, Points
from detector_core.formats.points.message import NO_METER, Message
from detector_core.formats.points.timing import Timing
from detector_core.formats.readings.snapshot_json import field_label
from detector_core.grid.meters import Meters

MAX_SOURCES = 500
LONGEST_SILENCE = 10  # times `Timing.silence_us`
UNNAMED = 0
COUNTERS = ("messages", "points", "late", "repeated", "unknown")

_UNKNOWN_IDS_KEPT = 10
_RATE_MEMORY_US = 60e6
# Pauses have a long tail, since a calm grid keeps all of a sender's meters still at once.
_PAUSES_IN_A_SILENCE = 4
_PAUSE_MEMORY = 0.9998  # per scan: a few thousand scans, so that it spans a night


@dataclass
class Suspicion:
    """A source's times have been far from the feed's since one message."""

    lag_us: int  # the feed's time less the source's, at that message
    time_us: int
    arrival_us: int


@dataclass
class Source:
    """Times ending in `at_us` are of arrival. The others are the feed's."""

    name: str
    named: bool
    heard_at_us: int = NEVER
    timed_at_us: int = NEVER  # its last message with a time in it
    reached_us: int = NEVER  # its newest point
    reached_at_us: int = NEVER
    last_scan_us: int = NEVER  # of those that are cut, the last in which it was heard
    sends_heartbeats: bool = False
    pause_us: float = 0.0  # the longest that it has lately kept quiet without being silent
    correction_us: int = 0  # added to its times
    suspicion: Suspicion | None = None
    parked: list[Points] = field(default_factory=list)  # until the suspicion is settled
    rate: float = 0.0  # points a second, as of `heard_at_us`
    messages: int = 0
    points: int = 0
    late: int = 0
    repeated: int = 0
    unknown: int = 0
    unknown_ids: list[str] = field(default_factory=list)

    @property
    def leapt(self) -> bool:
        """Whether it is ahead of the feed, beyond a stretch in which it sent nothing."""
        return self.suspicion is not None and self.suspicion.lag_us < 0

    def silence_us(self, timing: Timing) -> float:
        """How long it may keep quiet. A small sender often has nothing to say for some scans."""
        allowance_us = 0 if self.sends_heartbeats else _PAUSES_IN_A_SILENCE * self.pause_us
        return min(timing.silence_us + allowance_us, LONGEST_SILENCE * timing.silence_us)

    def heard_in(self, scan_us: int, timing: Timing) -> None:
        pause_us = scan_us - self.last_scan_us - timing.scan_us
        was_alive = pause_us <= self.silence_us(timing)
        self.pause_us = max(self.pause_us * _PAUSE_MEMORY, pause_us if was_alive else 0.0)
        self.last_scan_us = scan_us

    def hear(self, message: Message, arrival_us: int) -> None:
        self.sends_heartbeats |= not message.count
        self.rate = self.rate_at(arrival_us) + message.count * 1e6 / _RATE_MEMORY_US
        self.heard_at_us = arrival_us
        self.messages += 1
        self.points += message.count
        self.unknown += len(message.unknown)
        latest = [*map(field_label, message.unknown[:_UNKNOWN_IDS_KEPT]), *self.unknown_ids]
        self.unknown_ids = list(dict.fromkeys(latest))[:_UNKNOWN_IDS_KEPT]

    def rate_at(self, now_us: int) -> float:
        return self.rate * math.exp(-max(now_us - self.heard_at_us, 0) / _RATE_MEMORY_US)

    def absorb(self, other: "Source") -> None:
        """Takes over a source that has proved to be the same sender."""
        for name in (*COUNTERS, "rate"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.last_scan_us = max(self.last_scan_us, other.last_scan_us)


@dataclass(frozen=True)
class SourceFigures:
    name: str
    alive: bool
    last_heard_s: float  # since 1970, by the clock of arrival
    points_per_s: float  # over about a minute
    clock_offset_s: float  # how far ahead its clock was found to be; this is corrected
    held: int  # meters whose last report is its own
    stale: int  # of those, how many are missing because it is or was silent
    bad: int  # and how many because of their quality
    messages: int  # this and those below only grow
    points: int
    late: int  # came after their scan was cut, and joined a later one unless repeated
    repeated: int  # no newer than the meter's last report
    unknown: int
    unknown_ids: tuple[str, ...]  # the latest few


class Roster:
    """The sources, each in a slot whose number the points and the held values carry."""

    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self.sources = [Source("unnamed", named=False)]
        self.sender = np.full(len(meters), UNNAMED, np.int16)  # of each meter's unnamed messages
        # Fewer analogue meters than this may all keep still for long, which is no silence.
        self._least = int(np.clip(np.count_nonzero(meters.analogue) // 10, 8, 32))

    def identify(self, message: Message, silent_before_us: int) -> tuple[int, Ints | None]:
        """The message's slot, and, if other slots have changed, the new number of each."""
        if message.source is not None:
            for slot, source in enumerate(self.sources):
                if source.named and source.name == message.source:
                    return slot, None
            return self._admit(Source(message.source, named=True), silent_before_us)
        meter = message.meter[message.meter != NO_METER]
        senders = [slot for slot in np.unique(self.sender[meter]).tolist() if slot != UNNAMED]
        slot = UNNAMED
        renumbered = None
        if senders:
            slot = senders[0]
            for other in senders[1:]:
                self.sources[slot].absorb(self.sources[other])
            renumbered = self._remove(senders[1:], slot) if senders[1:] else None
        elif np.count_nonzero(self._meters.analogue[np.unique(meter)]) >= self._least:
            name = f"unnamed ({self._meters.ids[meter.min()]})"
            slot, renumbered = self._admit(Source(name, named=False), silent_before_us)
        self.sender[meter] = slot
        return slot, renumbered

    def _admit(self, source: Source, silent_before_us: int) -> tuple[int, Ints | None]:
        """When all slots are taken, the longest silent gives way. If none is, it is `UNNAMED`."""
        renumbered = None
        if len(self.sources) > MAX_SOURCES:
            heard_at_us, oldest = min((s.heard_at_us, k) for k, s in enumerate(self.sources) if k)
            if heard_at_us >= silent_before_us:
                return UNNAMED, None
            renumbered = self._remove([oldest], -1)
        self.sources.append(source)
        return len(self.sources) - 1, renumbered

    def _remove(self, slots: list[int], heir: int) -> Ints:
        """`heir` is a lower slot, or −1 for nobody. The result maps −1 to itself."""
        kept = ~np.isin(np.arange(len(self.sources)), slots)
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, heir), -1)
        self.sources = [source for source, keep in zip(self.sources, kept, strict=True) if keep]
        self.sender = renumbered[self.sender].clip(UNNAMED).astype(np.int16)
        return renumbered
