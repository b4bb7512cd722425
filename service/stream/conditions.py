"""What limits the watch on a grid, from one verdict to the next, and the events that tell of it.

Each condition is told at once, and its end only once it has lasted `clear_after` snapshots.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from detector_core import Verdict

from ..settings import Settings
from .events import EventType
from .memory import Memory

News = tuple[EventType, dict[str, Any]]


def follow_conditions(memory: Memory, verdict: Verdict, settings: Settings) -> Iterator[News]:
    # A snapshot that was not judged says nothing about the end of a condition.
    judged = verdict.status != "not_converged" and not verdict.frozen_feed

    def follow(held: dict[int, int], buses: Iterable[int]) -> tuple[list[int], list[int]]:
        """The buses at which it has begun and ended. `held` counts snapshots without it."""
        begun = [bus for bus in buses if bus not in held]
        for bus in held:
            held[bus] += judged
        held.update(dict.fromkeys(buses, 0))
        ended = sorted(bus for bus, count in held.items() if count >= settings.clear_after)
        for bus in ended:
            del held[bus]
        return begun, ended

    if verdict.frozen_feed != memory.frozen_feed and (judged or verdict.frozen_feed):
        memory.frozen_feed = verdict.frozen_feed
        yield ("feed_frozen" if verdict.frozen_feed else "feed_unfrozen"), {}

    lost, restored = follow(memory.uncovered, verdict.uncovered)
    frozen, unfrozen = follow(memory.frozen, [one.bus for one in verdict.frozen_stations])
    changes: dict[EventType, list[int]] = {
        "coverage_lost": lost,
        "coverage_restored": restored,
        "stations_frozen": frozen,
        "stations_unfrozen": unfrozen,
    }
    yield from ((type, {"buses": buses}) for type, buses in changes.items() if buses)

    away = {
        station.bus: station.hidden_mw
        for station in verdict.frozen_stations
        if abs(station.hidden_mw or 0) > settings.frozen_limit_mw
    }
    for bus in follow(memory.frozen_and_moved, away)[0]:
        yield "frozen_plant_moved", {"location": bus, "hidden_mw": away[bus]}
