"""Places a file's wall-clock times in UTC, through the hour that autumn repeats."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import count
from zoneinfo import ZoneInfo

from detector_core.errors import InputError
from detector_core.formats.options import ReadOptions
from detector_core.formats.readings.dates import Dates
from detector_core.formats.readings.zones import find_zone
from detector_core.formats.text import quoted

_HOUR = timedelta(hours=1)
_JITTER = timedelta(minutes=1)  # rows may be this far out of order without the clock going back


def _is_abbreviation(zone: str) -> bool:
    """Whether it is like EST or EDT, which tell the passes of a repeated hour apart."""
    return zone.isalpha() and zone.endswith(("ST", "DT"))


@dataclass
class _Crossing:
    """A run of consecutive rows within a repeated hour."""

    number: int
    fold: int  # 0 in the first pass, 1 in the second
    backwards: bool  # newest first
    tags: set[int] = field(default_factory=set)  # met at the latest time


class Clock:
    """Takes the rows' times in file order, since only order tells the two passes apart."""

    def __init__(self, options: ReadOptions, all_cells: Callable[[], Iterable[str]]) -> None:
        self._parse = lru_cache(maxsize=4096)(Dates(options, all_cells).read)
        self._usual_zone = ZoneInfo(options.timezone) if options.timezone else None
        self._zone: tzinfo | None = None  # of the latest row
        self._latest: dict[int, datetime] = {}
        self._previous: datetime | None = None
        self._crossing: _Crossing | None = None
        self._crossings = count(1)
        self.turned: set[int] = set()  # the crossings in which the clock was seen to go back

    @property
    def crossing(self) -> int:
        """The number of the crossing that the latest row is in, or 0."""
        return self._crossing.number if self._crossing else 0

    def another(self) -> "Clock":
        """For another time column of the same file, whose rows have an order of their own."""
        other = copy(self)
        other._latest = {}
        return other

    def read(self, cell: str, line: int, tag: int = 0, zone: str = "") -> datetime:
        """`zone` is what the file says of this row's zone, outside the cell."""
        try:
            moment, abbreviation = self._parse(cell)
            if moment.tzinfo is None:
                stated = find_zone(zone) if zone else None
                self._zone = stated or self._usual_zone
                if zone and not stated and (self._zone is None or _is_abbreviation(zone)):
                    abbreviation = abbreviation or zone
                wall = moment
                moment = self._place(moment, abbreviation, tag)
                self._previous = self._latest[tag] = wall
        except InputError as error:
            raise InputError(error.reason, line=line, field="timestamp") from None
        return moment.astimezone(UTC)

    def _place(self, wall: datetime, abbreviation: str, tag: int) -> datetime:
        if self._zone is None:
            if abbreviation:
                reason = "names no one zone; say which, as in --timezone America/Chicago"
                raise InputError(f"{quoted(abbreviation)} {reason}")
            self._refuse_unzoned_change(wall, tag)
            return wall.replace(tzinfo=UTC)
        passes = wall.replace(tzinfo=self._zone), wall.replace(tzinfo=self._zone, fold=1)
        first, second = (moment.utcoffset() or timedelta() for moment in passes)
        if first < second:
            raise InputError(f"{wall} is skipped by the clocks of {self._zone}; check --timezone")
        if first == second or abbreviation:
            self._crossing = None
            for moment in passes:
                if abbreviation in ("", moment.tzname()):
                    return moment
            raise InputError(f"{self._zone} is not on {abbreviation} then; check --timezone")
        return passes[self._fold(wall, tag)]

    def _fold(self, wall: datetime, tag: int) -> int:
        crossing = self._crossing
        previous = self._previous or wall
        step = wall - previous
        if crossing and crossing.backwards:
            step = -step
        # In a file sorted by tag, each new tag starts from the beginning again.
        restarts = tag not in self._latest and step < -_JITTER
        if crossing is None or restarts or abs(step) > 2 * _HOUR:
            backwards = wall < self._latest.get(tag, wall)
            self._crossing = _Crossing(next(self._crossings), int(backwards), backwards, {tag})
            return int(backwards)
        if step < -_JITTER or (not step and tag in crossing.tags):
            if crossing.number in self.turned:
                raise InputError(
                    f"{wall} comes twice in {self._zone}, and the order of the rows does not say "
                    "which this is; export the times in UTC or with their offset"
                )
            self.turned.add(crossing.number)
            crossing.fold = 1 - crossing.fold
            crossing.tags.clear()
        elif step:
            crossing.tags.clear()
        crossing.tags.add(tag)
        return crossing.fold

    def _refuse_unzoned_change(self, wall: datetime, tag: int) -> None:
        """Clocks go back on a Sunday night in autumn, which in the south is March or April."""
        likely = wall.weekday() == 6 and wall.hour <= 3 and wall.month in (3, 4, 9, 10, 11)
        if likely and tag in self._latest and timedelta() <= self._latest[tag] - wall <= _HOUR:
            raise InputError(
                f"{wall} is no later than the time before it, as when clocks go back; "
                "name the zone, as in --timezone Europe/Berlin or --timezone UTC"
            )
