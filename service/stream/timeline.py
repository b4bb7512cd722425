"""Which evidence a snapshot joins, given its timestamp.

Every snapshot gets a verdict, but only those in order touch the `live` evidence. The others
accumulate in lanes of their own, so that they can raise an alarm but never dilute one:

- `late`: stamped at or before the latest live snapshot. A new lane starts afresh, so an old file
  is judged as `gridlasso detect` would judge it.
- `ahead`: stamped after a long gap, or beyond the clock. A new lane starts as a copy of the live
  one. If the next snapshot follows on, the gap was real and the copy becomes the live lane. If
  the feed goes on where it was, the stray has left no trace.

A snapshot within a few scans of such a lane's last one continues it, even from behind. So a feed
with a wrong clock keeps its evidence when its scans are swapped, or mixed with other strays.

Timestamps that only increase give exactly the verdicts of one `Detector.step` loop.
"""

from dataclasses import dataclass, field
from typing import Literal, get_args

Lane = str  # "live", or "late" or "ahead" with the number of its run and its own: "late 4.7"
Timing = Literal["in_order", "late", "same_timestamp", "future"]
TIMINGS: tuple[Timing, ...] = get_args(Timing)
Feed = Literal["live", "stray"]  # snapshots in order, and all others; they are plotted apart

_GAP_STEPS = 10  # a step this many times the one before is a gap
_LANES_KEPT = 3  # of each kind, the last used
_USUAL_SCAN_S = 10.0


def feed_of(timing: str) -> Feed:
    return "live" if timing == "in_order" else "stray"


@dataclass(frozen=True)
class Placement:
    timing: Timing
    source: Lane | None  # the evidence to start from; None for fresh
    target: Lane

    @property
    def run(self) -> str:
        """A name that the snapshots of one stretch of one feed share."""
        if self.timing in ("in_order", "future"):
            return self.timing
        return self.target.partition(".")[0]


@dataclass
class Timeline:
    latest_s: dict[Lane, float] = field(default_factory=dict)  # the last used comes last
    step_s: float = 0.0
    lanes_opened: int = 0

    def place(self, stamp_s: float, horizon_s: float, scan_s: float | None = None) -> Placement:
        """Where a snapshot belongs. A stamp beyond `horizon_s` is in the future."""
        latest = self.latest_s
        number = self.lanes_opened + 1
        reach_s = _GAP_STEPS * (scan_s or self.step_s or _USUAL_SCAN_S)
        live = latest.get("live")
        future = stamp_s > horizon_s
        front = next(iter(self._lanes("live", "ahead")), None)
        ahead = latest[front] if front and front != "live" else None

        def near(kind: str) -> Lane | None:
            lanes = self._lanes(kind)
            return next((one for one in lanes if abs(stamp_s - latest[one]) <= reach_s), None)

        if (live is not None and stamp_s <= live) or (stamp_s == ahead and not future):
            timing: Timing = "same_timestamp" if stamp_s in (live, ahead) else "late"
            if lane := near("late"):
                return Placement(timing, lane, lane)
            for last in self._lanes("late")[:1]:
                if stamp_s > latest[last]:
                    return Placement(timing, last, f"{last.partition('.')[0]}.{number}")
            return Placement(timing, None, f"late {number}.{number}")

        if future and (lane := near("ahead")):
            return Placement("future", lane, lane)
        if ahead is not None and stamp_s >= ahead:
            source = front
            gap = False
        else:
            source = None if live is None else "live"
            gap = live is not None and stamp_s - live > _GAP_STEPS * self.step_s
        target = f"ahead {number}" if future or gap else "live"
        return Placement("future" if future else "in_order", source, target)

    def advance(self, stamp_s: float, placement: Placement) -> list[Lane]:
        """Returns the lanes that are no longer needed."""
        latest = self.latest_s
        source = placement.source
        target = placement.target
        dropped = []
        if target == "live" and source:
            self.step_s = stamp_s - latest[source]
            dropped = [source] if source != "live" else []
        self.lanes_opened += target not in latest
        latest.pop(target, None)
        latest[target] = stamp_s
        dropped += self._lanes(target.split()[0])[_LANES_KEPT:]
        for lane in dropped:
            del latest[lane]
        return dropped

    def _lanes(self, *kinds: str) -> list[Lane]:
        """The last used first."""
        return [lane for lane in reversed(self.latest_s) if lane.startswith(kinds)]
