"""Cuts a snapshot each scan from messages of points. The same calls give the same snapshots."""

from collections.abc import Iterator

import numpy as np

from detector_core.arrays import Bools
from detector_core.formats.points import clocks, stored
from detector_core.formats.points.board import NEVER, NOBODY, POINT
from detector_core.formats.points.feed import Feed, signs_of_life
from detector_core.formats.points.message import NO_METER, Message
from detector_core.formats.points.sources import COUNTERS, UNNAMED, Source, SourceFigures
from detector_core.formats.points.timing import Timing
from detector_core.formats.readings.dates import EPOCH, MICROSECOND
from detector_core.grid.meters import Meters
from detector_core.snapshot import Snapshot

MAX_WAITING = 500_000  # points; beyond it, scans are cut without waiting for anyone
# Corrections of clocks that are centuries out could leave the calendar.
_FIRST_US = -6 * 10**16
_LAST_US = 25 * 10**16


class Assembler:
    """Call `take` with each message and then `cut`, and `cut` alone as time passes.

    Times of arrival are in seconds since 1970. One that goes back is taken as the one before.
    """

    def __init__(self, meters: Meters, timing: Timing, state: bytes | None = None) -> None:
        """`state` is from `to_bytes`, perhaps with another meter list or timing."""
        self._feed = Feed(meters, timing)
        if state is not None:
            stored.restore(self._feed, state)

    def to_bytes(self) -> bytes:
        return stored.save(self._feed)

    def take(self, message: Message, arrival_s: float) -> None:
        feed = self._feed
        now_at_us = self._tick(arrival_s)
        if min(map(feed.unheard_us, feed.sources)) > feed.timing.silence_us:
            feed.progress.started_at_us = now_at_us
        slot, renumbered = feed.roster.identify(message, now_at_us - feed.timing.silence_us)
        if renumbered is not None:
            feed.renumber(renumbered)
        feed.sources[slot].hear(message, now_at_us)
        if not len(message.meter):
            self._heartbeat(slot)
            return
        points = np.empty(len(message.meter), POINT)
        points["time_us"] = points["due_us"] = message.time_us
        points["meter"] = message.meter
        points["value"] = message.value
        points["source"] = slot
        clocks.admit(feed, feed.sources[slot], points)

    def cut(self, now_s: float, *, final: bool = False) -> Iterator[Snapshot]:
        """The scans that are over, oldest first; with `final`, all. A caller may stop at any one.

        No scan is cut beyond the last in which anyone was heard, since it could only repeat that
        one, and its points may still come as a backlog.
        """
        feed = self._feed
        progress = self._feed.progress
        self._tick(now_s)
        parked = sum(len(part) for source in feed.sources for part in source.parked)
        clocks.settle(feed, final or parked + feed.pending.count > MAX_WAITING)
        while feed.pending.count:
            heard_us = feed.pending.first_from(progress.open_us)
            before_us = heard_us - feed.timing.scan_us
            skips = heard_us > progress.open_us and not self._alive(before_us).any()
            scan_us = heard_us if skips else progress.open_us
            if not (final or feed.pending.count > MAX_WAITING or self._is_over(scan_us)):
                return
            if skips:
                feed.board.read(np.zeros(len(feed.sources), bool))
            yield self._cut_scan(scan_us)

    @property
    def waiting(self) -> bool:
        """Whether the clock alone may yet bring a snapshot."""
        return bool(self._feed.pending.count) or any(s.leapt for s in self._feed.sources)

    def sources(self, now_s: float) -> list[SourceFigures]:
        """Each source that has been heard, in order of its first message. Changes nothing."""
        feed = self._feed
        now_us = round(now_s * 1e6)
        held = feed.board.held[feed.board.held["source"] != NOBODY]
        owned, stale, bad = (
            np.bincount(held["source"], weights, len(feed.sources)).astype(int).tolist()
            for weights in (None, held["stale"], np.isnan(held["value"]) & ~held["stale"])
        )
        unnamed_at_us = max(source.heard_at_us for source in feed.sources if not source.named)
        figures = []
        for slot, source in enumerate(feed.sources):
            heard_at_us = unnamed_at_us if slot == UNNAMED else source.heard_at_us
            alive = now_us - heard_at_us <= source.silence_us(feed.timing) + feed.timing.scan_us
            if source.points or (source.messages and slot != UNNAMED):
                figures.append(
                    SourceFigures(
                        name=source.name,
                        alive=alive,
                        last_heard_s=heard_at_us / 1e6,
                        points_per_s=source.rate_at(now_us),
                        clock_offset_s=-source.correction_us / 1e6,
                        held=owned[slot],
                        stale=stale[slot] if alive else owned[slot],
                        bad=bad[slot] if alive else 0,
                        unknown_ids=tuple(source.unknown_ids),
                        **{name: getattr(source, name) for name in COUNTERS},
                    )
                )
        return figures

    def _tick(self, now_s: float) -> int:
        progress = self._feed.progress
        progress.now_at_us = max(progress.now_at_us, round(now_s * 1e6))
        return progress.now_at_us

    def _heartbeat(self, slot: int) -> None:
        """One with no name speaks for all that have none."""
        feed = self._feed
        if feed.progress.head_us == NEVER:
            return
        for other, source in enumerate(feed.sources):
            if (other == slot and source.named) or (
                slot == UNNAMED and source.points and not source.named
            ):
                source.heard_at_us = feed.progress.now_at_us
                feed.place(source, signs_of_life(other, np.array([feed.time_us])))

    def _is_over(self, scan_us: int) -> bool:
        feed = self._feed
        end_us = scan_us + feed.timing.scan_us
        return not self._is_starting() and all(
            self._has_passed(slot, source, end_us) for slot, source in enumerate(feed.sources)
        )

    def _has_passed(self, slot: int, source: Source, end_us: int) -> bool:
        """Whether the source has shown, or its own clock says, that it has no more before then."""
        timing = self._feed.timing
        progress = self._feed.progress
        # The unnamed may be several senders, and the first to pass does not speak for the rest.
        if source.reached_us >= end_us + (timing.wait_us if slot == UNNAMED else 0):
            return True
        idle_us = progress.now_at_us - source.reached_at_us
        if progress.head_us - source.reached_us > timing.silence_us:
            too_late = source.reached_us < progress.open_us - timing.silence_us - timing.scan_us
            if idle_us > timing.wait_us or (too_late and source.suspicion and not source.leapt):
                return True
        return source.reached_us + idle_us >= end_us + timing.wait_us

    def _is_starting(self) -> bool:
        """Whether senders that have not been heard since the feed began may be about to be."""
        feed = self._feed
        timing = self._feed.timing
        progress = self._feed.progress
        age_us = progress.now_at_us - progress.started_at_us
        if progress.has_cut:
            return age_us < timing.scan_us + timing.wait_us and any(
                source.heard_at_us < progress.started_at_us
                and source.last_scan_us >= progress.open_us - timing.silence_us
                for source in feed.sources
            )
        if any(source.suspicion for source in feed.sources):  # whose clock to go by is still open
            return age_us < timing.silence_us
        if age_us >= timing.wait_us:
            return False
        meter = feed.pending.all()["meter"]
        heard = np.bincount(meter[meter != NO_METER], minlength=len(feed.meters)) > 0
        return not heard[feed.meters.has_reading].all()

    def _alive(self, scan_us: int) -> Bools:
        """Per source, if it is not heard again by this scan."""
        timing = self._feed.timing
        sources = self._feed.sources
        return np.array([scan_us - s.last_scan_us <= s.silence_us(timing) for s in sources])

    def _cut_scan(self, scan_us: int) -> Snapshot:
        feed = self._feed
        points = feed.pending.pop(scan_us)
        timely = points["time_us"] >= scan_us - feed.timing.silence_us
        for slot in np.unique(points["source"][timely]).tolist():
            feed.sources[slot].heard_in(scan_us, feed.timing)
        for slot, count in enumerate(np.bincount(feed.board.apply(points)).tolist()):
            feed.sources[slot].repeated += count
        values = feed.board.read(self._alive(scan_us))
        if feed.timing.max_age_us is not None:
            old = scan_us - feed.board.held["time_us"] > feed.timing.max_age_us
            values[old & feed.meters.analogue] = np.nan
        feed.progress.open_us = scan_us + feed.timing.scan_us
        feed.progress.has_cut = True
        return Snapshot(EPOCH + min(max(scan_us, _FIRST_US), _LAST_US) * MICROSECOND, values)
