"""Turns a station's readings into the service's points: id, scaled value, time and quality."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from detector_core.errors import abridged

from .address_map import MappedMeter
from .station import GOOD, Address, Reading

log = logging.getLogger(__name__)

TimeTags = Literal["check", "keep", "ignore"]

CATCH_UP_S = 10.0  # after connecting, a station first sends the events that it has kept
_CLOCK_WARNING_S = 600.0
_TICK = timedelta(microseconds=1)


class Point(NamedTuple):
    id: str
    value: float | None
    timestamp: datetime
    quality: str


class Feed:
    """Interrogated values and lost points are stamped by this machine's clock, `clock`.

    The service keeps each point's newest value, so a time tag from a station whose clock is off
    would let an old value stand. With "check", a tag is used only within `max_skew_s` of arrival.
    """

    def __init__(
        self,
        meters: Mapping[Address, MappedMeter],
        emit: Callable[[Point], None],
        interrogate_s: float = 300.0,
        time_tags: TimeTags = "check",
        max_skew_s: float = 2.0,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._meters = meters
        self._emit = emit
        self._clock = clock
        self._interrogate_s = interrogate_s
        self._time_tags = time_tags
        self._max_skew_s = max_skew_s
        self._sent: dict[Address, Point] = {}
        self._heard: set[Address] = set()  # since the last interrogation ended
        self._refreshed: set[Address] | None = None  # in the interrogation that is running
        self._connected_at = self._interrogated_at = self._warned_at = -math.inf
        self._left_out_events = False

    def connected(self) -> None:
        self._connected_at = self._clock()
        self._interrogated_at = -math.inf
        self._heard.clear()

    def lost(self) -> None:
        self._refreshed = None
        for address in self._meters:
            self._mark_bad(address, "comm_lost")

    def needs_interrogation(self) -> bool:
        now = self._clock()
        if self._left_out_events and not self._is_catching_up(now):
            return True
        return not 0 <= now - self._interrogated_at < self._interrogate_s

    def begin_interrogation(self) -> None:
        self._refreshed = set()
        self._left_out_events = False

    def end_interrogation(self) -> None:
        """A point that has not been heard since the last one is no longer vouched for."""
        unheard = [address for address in self._meters if address not in self._heard]
        if newly := [address for address in unheard if self._mark_bad(address, "not_reported")]:
            log.warning("the station does not report", extra={"addresses": abridged(newly)})
        self._heard.clear()
        self._refreshed, self._interrogated_at = None, self._clock()

    def take(self, reading: Reading) -> None:
        address = reading.address
        if (meter := self._meters.get(address)) is None:
            return
        self._heard.add(address)
        value = reading.value
        quality = reading.quality
        if value is not None and not math.isfinite(value := value * meter.scale + meter.offset):
            value = None
            quality = "invalid" if quality == GOOD else quality
        last = self._sent.get(address)
        is_repeat = last is not None and (last.value, last.quality) == (value, quality)
        is_owed = self._refreshed is not None and address not in self._refreshed
        if is_repeat and not reading.is_event and not is_owed:
            return
        if (timestamp := self._time_of(reading)) is None:
            return
        if self._refreshed is not None:
            self._refreshed.add(address)
        self._send(address, Point(meter.id, value, timestamp, quality))

    def _time_of(self, reading: Reading) -> datetime | None:
        """None for an event from before the connection, which the interrogation has outdated."""
        now = self._clock()
        tag = reading.time_tag
        arrival = datetime.fromtimestamp(now, UTC)
        if tag and self._time_tags == "keep":
            return tag
        if not tag or self._time_tags == "ignore" or not reading.is_event:
            return arrival
        lag_s = now - tag.timestamp()
        if abs(lag_s) <= self._max_skew_s:
            return min(tag, arrival)
        if lag_s > 0 and self._is_catching_up(now):
            # It may equally be a fresh event by a slow clock, so another interrogation follows.
            self._left_out_events = True
            return None
        if abs(now - self._warned_at) > _CLOCK_WARNING_S:
            self._warned_at = now
            log.warning(
                "time tags are off, so times of arrival are used; check the clocks and --timezone",
                extra={"station_ahead_s": round(-lag_s, 1)},
            )
        return arrival

    def _is_catching_up(self, now: float) -> bool:
        return 0 <= now - self._connected_at < CATCH_UP_S

    def _mark_bad(self, address: Address, quality: str) -> bool:
        """Whether that is news."""
        if address in self._sent and self._sent[address].quality == quality:
            return False
        now = datetime.fromtimestamp(self._clock(), UTC)
        self._send(address, Point(self._meters[address].id, None, now, quality))
        return True

    def _send(self, address: Address, point: Point) -> None:
        # What arrived last is the station's present value, so it must also be the newest.
        last = self._sent.get(address)
        if last and (self._time_tags != "keep" or point.quality != GOOD):
            point = point._replace(timestamp=max(point.timestamp, last.timestamp + _TICK))
        self._sent[address] = point
        self._emit(point)
