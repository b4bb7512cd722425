"""The feed's own time, and the points placed in it."""

from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Ints
from detector_core.formats.points.board import NEVER, NOBODY, POINT, Board, Pending, Points
from detector_core.formats.points.message import NO_METER
from detector_core.formats.points.sources import UNNAMED, Roster, Source
from detector_core.formats.points.timing import Timing
from detector_core.grid.meters import Meters


@dataclass
class Progress:
    """Times ending in `at_us` are of arrival. The others are the feed's."""

    now_at_us: int = NEVER
    head_us: int = NEVER  # the newest point that is believed
    head_at_us: int = NEVER
    open_us: int = NEVER  # the next scan to cut
    started_at_us: int = NEVER  # the first message, or the first after everyone was silent
    has_cut: bool = False


class Feed:
    """Its time is that of the newest point, and runs on with the clock between points.

    So a recording may be played at any speed, and the clock of arrival need not be right.
    """

    def __init__(self, meters: Meters, timing: Timing) -> None:
        self.meters = meters
        self.timing = timing
        self.progress = Progress()
        self.roster = Roster(meters)
        self.pending = Pending(timing.scan_us)
        self.board = Board(meters.analogue)

    @property
    def sources(self) -> list[Source]:
        return self.roster.sources

    @property
    def time_us(self) -> int:
        return self.progress.head_us + self.progress.now_at_us - self.progress.head_at_us

    def unheard_us(self, source: Source) -> int:
        return self.progress.now_at_us - source.heard_at_us

    def place(self, source: Source, points: Points) -> None:
        """Puts points in their scans. Late ones join the first open scan that the others do."""
        progress = self.progress
        due_us = points["due_us"]
        newest_us = int(due_us.max())
        if progress.open_us == NEVER:
            progress.open_us = self.timing.scan_of(self._start_us(points))
        elif not progress.has_cut and newest_us >= progress.open_us - self.timing.silence_us:
            progress.open_us = min(progress.open_us, self.timing.scan_of(self._start_us(points)))
        late = due_us < progress.open_us
        if late.any():
            source.late += progress.has_cut * int(np.sum(late & (points["meter"] != NO_METER)))
            due_us[late] = progress.open_us if late.all() else due_us[~late].min()
        self.pending.add(points)
        if newest_us >= source.reached_us:
            source.reached_us = newest_us
            source.reached_at_us = source.heard_at_us
        if newest_us > progress.head_us:
            progress.head_us = newest_us
            progress.head_at_us = source.heard_at_us
        if not source.named and self.sources[UNNAMED].points:
            # Whoever sent this may also be the sender of the points that nobody is known to send.
            scans = np.unique(due_us // self.timing.scan_us) * self.timing.scan_us
            self.pending.add(signs_of_life(UNNAMED, scans))

    def _start_us(self, points: Points) -> int:
        """Where a first message begins. An interrogation may carry the times of old changes."""
        points = points[np.argsort(points["time_us"], kind="stable")]
        starts = np.flatnonzero(np.diff(points["time_us"]) > self.timing.silence_us) + 1
        if len(starts):
            before = points["meter"][: starts[-1]]
            if len(np.unique(before)) == len(before):
                return int(points["time_us"][starts[-1]])
        return int(points["time_us"][0])

    def shift(self, by_us: int) -> None:
        """Moves the feed's time, and all that is measured in it."""
        progress = self.progress
        progress.head_us += by_us
        self.board.held["time_us"] += by_us
        waiting = self.pending.drain()
        for points in (waiting, *(part for source in self.sources for part in source.parked)):
            points["time_us"] += by_us
            points["due_us"] += by_us
        self.pending.add(waiting)
        progress.open_us = self.pending.first_from(self.timing.scan_of(progress.open_us + by_us))
        for source in self.sources:
            source.correction_us += by_us
            source.last_scan_us += by_us
            if source.reached_us != NEVER:
                source.reached_us += by_us
            if source.suspicion:
                source.suspicion.time_us += by_us

    def renumber(self, slots: Ints) -> None:
        """Follows a change of the roster."""
        waiting = self.pending.drain()
        for points in (waiting, *(part for source in self.sources for part in source.parked)):
            points["source"] = slots[points["source"]]
        self.pending.add(waiting[waiting["source"] != NOBODY])
        held = self.board.held
        held["source"], held["second"] = slots[held["source"]], slots[held["second"]]
        held["value"][held["source"] == NOBODY] = np.nan


def signs_of_life(slot: int, time_us: Ints) -> Points:
    """Points of no meter, which keep their source alive in their scans."""
    points = np.zeros(len(time_us), POINT)
    points["time_us"] = points["due_us"] = time_us
    points["meter"] = NO_METER
    points["source"] = slot
    return points
