"""Decides whether to believe a sender's times.

Times far from the feed's have several causes, which only what follows can tell apart:

    a wrong clock    the distance stays the same for two scans    the source's times are corrected
    a gap            every source leaps ahead, and goes on there  the feed follows
    a stray time     the source goes on where it was              the point counts as of its arrival
    a backlog        the source catches up                        its points are late, or waited for

Until then, points from ahead are parked, so that they cannot drag the feed past the other senders.
"""

import numpy as np

from detector_core.arrays import Bools
from detector_core.formats.points.board import NEVER, Points, joined, shifted
from detector_core.formats.points.feed import Feed
from detector_core.formats.points.sources import Source, Suspicion

_STEADY_SCANS = 2
_WANDER_SCANS = 1.5  # senders that take turns see the feed's time move by a scan at once
_ZONE_US = 900_000_000  # time zones differ by quarters of an hour
_ZONE_DOUBT_US = 30_000_000


def admit(feed: Feed, source: Source, points: Points) -> None:
    """Places or parks one message's points, which carry the sender's own times."""
    source.timed_at_us = feed.progress.now_at_us
    if feed.progress.head_us == NEVER:
        ahead = _beyond_hole(feed, source, points, feed.progress.now_at_us)
        if not ahead.all():
            points["time_us"][ahead] = points["due_us"][ahead] = points["time_us"][~ahead].max()
        feed.place(source, points)
        return
    _leave_the_future(feed, source, points)
    _resume_on_time(feed, points)
    if source.correction_us:
        lag_us = feed.time_us - int(points["time_us"].max())
        if abs(lag_us) <= feed.timing.tolerance_us < abs(lag_us - source.correction_us):
            _set_right(source)
        points = shifted(points, source.correction_us)
    ahead = _beyond_hole(feed, source, points, max(feed.time_us, source.reached_us))
    if not ahead.all():
        _admit_believed(feed, source, points[~ahead])
    if ahead.any():
        leapt = points[ahead]
        leapt["due_us"] = feed.time_us + _margin_us(feed) if ahead.all() else source.reached_us
        _suspect(feed, source, leapt, may_correct=True)


def settle(feed: Feed, at_once: bool = False) -> None:
    """Ends the suspicions that need no further message."""
    timing = feed.timing
    progress = feed.progress
    overdue = at_once or progress.now_at_us - progress.started_at_us >= timing.silence_us
    if overdue and not progress.has_cut:
        for source in feed.sources:
            if not source.leapt:
                _acquit(feed, source)
    leapt = [source for source in feed.sources if source.leapt]
    if not leapt:
        return
    quiet_before_us = progress.now_at_us - timing.scan_us - timing.wait_us
    everyone = all(s.leapt or s.timed_at_us < quiet_before_us for s in feed.sources)
    is_past = feed.time_us <= progress.now_at_us + timing.tolerance_us + timing.silence_us
    for source in leapt:
        first_us = int(source.parked[0]["time_us"].min())
        last_us = int(source.parked[-1]["time_us"].max())
        goes_on = last_us - first_us >= _STEADY_SCANS * timing.scan_us
        quiet = at_once or source.timed_at_us < quiet_before_us
        on_time = abs(last_us - source.timed_at_us) <= timing.tolerance_us
        # No gap ends in the future, and the time of a live feed has run on through any gap.
        wrong = _is_live(feed, feed.time_us) or (
            is_past and last_us > source.timed_at_us + timing.tolerance_us
        )
        is_gap = (everyone or at_once) and (quiet or goes_on or on_time)
        caught_up = first_us <= progress.head_us + timing.tolerance_us and not on_time
        if not wrong and (is_gap or caught_up):
            _release(feed, source, 0)
        elif quiet and (wrong or not goes_on):
            _release_strays(feed, source)


def _set_right(source: Source) -> None:
    """Forgets the correction of a clock that has been set right."""
    for points in source.parked:
        points["time_us"] -= source.correction_us
        if not source.leapt:  # else it is the time of arrival
            points["due_us"] = points["time_us"]
    source.correction_us = 0


def _leave_the_future(feed: Feed, source: Source, points: Points) -> None:
    """Brings back a feed that has followed a fast clock, at the first point that is on time."""
    timing = feed.timing
    now_us = feed.progress.now_at_us
    if feed.progress.open_us <= now_us + timing.tolerance_us + timing.silence_us:
        return
    on_time = points["time_us"][np.abs(points["time_us"] - now_us) <= timing.tolerance_us]
    if len(on_time):
        _shift(feed, -_rounded_us(feed, feed.time_us - int(on_time.max()), is_right=True))
        _set_right(source)


def _resume_on_time(feed: Feed, points: Points) -> None:
    """After everyone has been silent, a message that is on time outweighs all that was learnt."""
    progress = feed.progress
    newest_us = int(points["time_us"].max())
    resumes = progress.started_at_us == progress.now_at_us and newest_us > progress.head_us
    if resumes and _is_live(feed, newest_us) and not _is_live(feed, feed.time_us):
        progress.head_us = newest_us
        progress.head_at_us = progress.now_at_us
        for source in feed.sources:
            _set_right(source)


def _beyond_hole(feed: Feed, source: Source, points: Points, from_us: int) -> Bools:
    """The points that come after a long stretch, from `from_us` on, without any."""
    timing = feed.timing
    time_us = points["time_us"]
    newest_us = int(time_us.max())
    first_us = timing.tolerance_us
    longest_us = max(timing.silence_us + timing.scan_us, first_us)
    if newest_us - from_us > first_us:
        times = np.unique(time_us[time_us > from_us])
        holes = np.diff(times, prepend=from_us) > longest_us
        # In a recording, a source that is known may just have had nothing to say.
        if source.reached_us == NEVER or _is_live(feed, from_us):
            holes[0] |= times[0] - from_us > first_us
        if holes.any():
            return time_us >= times[holes.argmax()]
    return np.zeros(len(points), bool)


def _is_live(feed: Feed, time_us: int) -> bool:
    return abs(time_us - feed.progress.now_at_us) <= feed.timing.tolerance_us


def _margin_us(feed: Feed) -> int:
    """Keeps a time that is judged by its arrival from falling just short of its scan."""
    return feed.timing.scan_us // 10


def _admit_believed(feed: Feed, source: Source, points: Points) -> None:
    newest_us = int(points["time_us"].max())
    behind = feed.time_us - newest_us > feed.timing.tolerance_us
    if source.leapt and newest_us >= source.reached_us:
        _release_strays(feed, source)
    if behind and not source.leapt:
        corrected = _suspect(feed, source, points.copy(), newest_us < feed.progress.open_us)
        if corrected or not feed.progress.has_cut:
            return
    elif not source.leapt:
        _acquit(feed, source)
    feed.place(source, points)


def _acquit(feed: Feed, source: Source) -> None:
    """Points from behind are placed at once, except before the first scan, which can wait."""
    if source.parked and not feed.progress.has_cut:
        _release(feed, source, 0)
    source.suspicion = None
    source.parked = []


def _suspect(feed: Feed, source: Source, points: Points, may_correct: bool) -> bool:
    """Parks points, and says whether they have been placed by a corrected clock.

    Without `may_correct`, the source may be a recording that is played behind another. Then its
    clock is at fault only if it runs in real time.
    """
    scan_us = feed.timing.scan_us
    now_at_us = feed.progress.now_at_us
    newest_us = int(points["time_us"].max())
    lag_us = feed.time_us - newest_us
    first = source.suspicion
    wander_us = _WANDER_SCANS * scan_us
    if first is None or abs(lag_us - first.lag_us) > wander_us:
        if not source.leapt:
            _acquit(feed, source)
        first = source.suspicion = Suspicion(lag_us, newest_us, now_at_us)
    run_us = newest_us - first.time_us
    may_correct |= abs(run_us - (now_at_us - first.arrival_us)) <= scan_us / 2
    source.parked.append(points)
    if run_us < _STEADY_SCANS * scan_us:
        return False
    if not may_correct:
        _acquit(feed, source)
        return False
    _correct(feed, source, max(first.lag_us, lag_us))
    return True


def _correct(feed: Feed, source: Source, lag_us: int) -> None:
    total_us = source.correction_us + lag_us
    is_right = _is_live(feed, feed.time_us - total_us) and not _is_live(feed, feed.time_us)
    total_us = _rounded_us(feed, total_us, is_right)
    change_us = total_us - source.correction_us
    source.correction_us = total_us
    _release(feed, source, change_us)
    _follow_best_clock(feed)


def _rounded_us(feed: Feed, lag_us: int, is_right: bool) -> int:
    """A difference of time zones, or else with a margin for whichever clock is to be corrected."""
    zones_us = round(lag_us / _ZONE_US) * _ZONE_US
    if abs(lag_us - zones_us) <= min(_WANDER_SCANS * feed.timing.scan_us, _ZONE_DOUBT_US):
        return zones_us
    return lag_us + (-_margin_us(feed) if is_right else _margin_us(feed))


def _follow_best_clock(feed: Feed) -> None:
    """Moves the feed to a source that agrees with the clock of arrival, or else to the majority."""
    if _is_live(feed, feed.time_us):
        return
    timing = feed.timing
    heard = [source for source in feed.sources if feed.unheard_us(source) <= timing.silence_us]

    def merit(source: Source) -> tuple[bool, int, bool]:
        own_us = source.correction_us
        allies = sum(abs(other.correction_us - own_us) <= timing.tolerance_us for other in heard)
        return _is_live(feed, feed.time_us - own_us), allies, own_us == 0

    if by_us := -max(heard, key=merit).correction_us:
        _shift(feed, by_us)


def _shift(feed: Feed, by_us: int) -> None:
    feed.shift(by_us)
    for source in feed.sources:
        is_silent = feed.unheard_us(source) > feed.timing.silence_us
        if is_silent or abs(source.correction_us) <= feed.timing.tolerance_us:
            _set_right(source)


def _release(feed: Feed, source: Source, by_us: int) -> None:
    points = joined(source.parked)
    source.suspicion = None
    source.parked = []
    feed.place(source, shifted(points, by_us))


def _release_strays(feed: Feed, source: Source) -> None:
    for points in source.parked:
        points["time_us"] = points["due_us"]
    _release(feed, source, 0)
