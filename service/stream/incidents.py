"""Groups alarms into incidents, one for each attack, without flapping. No clock and no Redis."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from detector_core.verdict import Attack, SeenBy, Verdict
from detector_core.verdict import Change as Changed

Change = Literal["incident_opened", "incident_relocated", "incident_cleared"]

# Each alarm is a vote for its group, and older votes fade. A rival takes over with twice the
# votes and one more: three alarms move a new incident, and twelve in a row a settled one.
_VOTE_DECAY = 0.9
# An alarm that has come back after a pause must then stay away three times as long, up to a
# limit of ten times the usual wait.
_PAUSE_FACTOR = 3
_LONGEST_WAIT = 10


@dataclass(kw_only=True)
class Incident:
    """Times are those of the snapshots, except `received`."""

    id: int
    state: Literal["open", "cleared"] = "open"
    live: bool  # False while only late or future snapshots have shown it
    location: int
    location_name: str | None = None
    region: str | None = None
    group: tuple[int, ...] = ()  # `location`, and every plant that its alarms could not rule out
    changed: Changed | None = None  # at the last alarm
    seen_by: SeenBy = "residuals"  # likewise
    hidden_mw: float | None = None  # at the last alarm
    hidden_mw_interval: tuple[float, float] | None = None
    reported_mw: float | None = None  # summed over the last alarm's group
    estimated_mw: float | None = None
    peak_hidden_mw: float | None = None
    statistic: float | None = None  # the grid's highest, over its alarms
    suspect_meters: tuple[str, ...] = ()
    onset: str | None  # the likely first attacked snapshot, or else the first alarm
    opened: str | None
    last_alarm: str | None = None
    cleared: str | None = None
    received: str  # when the snapshot that opened it reached Redis
    alarms: int = 0
    snapshots: int = 0  # kept for download
    model: str

    def __post_init__(self) -> None:
        self.group = self.group or (self.location,)


@dataclass
class Watch:
    """An open incident, with what decides its next change."""

    incident: Incident
    quiet: int = 0
    longest_pause: int = 0
    votes: dict[int, float] = field(default_factory=dict)
    run: str = ""  # whose snapshots it keeps
    to_capture: int = 0
    last_captured_alarm: int = 0  # its position

    def holds(self, attack: Attack) -> bool:
        return attack.bus in self.incident.group or self.incident.location in attack.group

    def hear(self, attack: Attack, verdict: Verdict) -> bool:
        """Takes in one alarm. True if the incident moves to its bus, which is in another group."""
        incident = self.incident
        self.longest_pause = max(self.longest_pause, self.quiet)
        self.quiet = 0
        self._fade()
        voted = incident.location if self.holds(attack) else min(_group(attack))
        self.votes[voted] = self.votes.get(voted, 0) + 1
        incident.alarms += 1
        incident.last_alarm = verdict.timestamp
        if verdict.statistic is not None:
            incident.statistic = max(verdict.statistic, incident.statistic or 0.0)
        moves = self.votes[voted] > 2 * self.votes.get(incident.location, 0) + 1
        if moves:
            self.votes[attack.bus] = self.votes.pop(voted)
            incident.location = attack.bus
            incident.group = ()
            incident.peak_hidden_mw = None
            incident.onset = attack.onset or verdict.timestamp
        if self.holds(attack):
            _describe(incident, attack)
        return moves

    def hear_nothing(self) -> None:
        self.quiet += 1
        self._fade()

    def _fade(self) -> None:
        self.votes = {bus: _VOTE_DECAY * n for bus, n in self.votes.items() if n > 0.01}

    def is_over(self, clear_after: int) -> bool:
        wait = max(clear_after, _PAUSE_FACTOR * self.longest_pause)
        return self.quiet >= min(wait, _LONGEST_WAIT * clear_after)


def _group(attack: Attack) -> tuple[int, ...]:
    return attack.group or (attack.bus,)


def _describe(incident: Incident, attack: Attack) -> None:
    if attack.bus == incident.location:
        incident.location_name = attack.name
        incident.region = attack.region
    incident.group = tuple(sorted({*incident.group, *_group(attack)}))
    incident.changed = attack.changed
    incident.seen_by = attack.seen_by
    incident.hidden_mw = attack.hidden_mw
    incident.hidden_mw_interval = attack.hidden_mw_interval
    incident.reported_mw = attack.reported_mw
    incident.estimated_mw = attack.estimated_mw
    incident.suspect_meters = attack.suspect_meters
    if attack.hidden_mw is not None:
        incident.peak_hidden_mw = max(attack.hidden_mw, incident.peak_hidden_mw or 0, key=abs)


@dataclass
class Tracker:
    opened: int = 0  # ever; also the id of the latest
    watches: list[Watch] = field(default_factory=list)

    def observe(
        self, verdict: Verdict, live: bool, received: str, clear_after: int
    ) -> Iterator[tuple[Change, Watch]]:
        """A snapshot that is not `live` cannot move, prolong or clear a live incident."""
        attacks = {attack.bus: attack for attack in verdict.attacks if verdict.alarm}
        exact = [attacks.pop(watch.incident.location, None) for watch in self.watches]
        unheard = []
        for watch, attack in zip(self.watches, exact, strict=True):
            if attack is None and (twin := next(filter(watch.holds, attacks.values()), None)):
                attack = attacks.pop(twin.bus)
            if watch.incident.live and not live:
                continue
            if attack is None:
                unheard.append(watch)
            else:
                watch.incident.live = live
                watch.hear(attack, verdict)

        for attack in attacks.values():
            # An alarm at a new bus is a second attack only while the first is still alarming.
            if rivals := [watch for watch in unheard if watch.incident.live == live]:
                watch = max(rivals, key=lambda rival: rival.votes.get(min(_group(attack)), 0))
                unheard.remove(watch)
                if watch.hear(attack, verdict):
                    yield "incident_relocated", watch
            else:
                yield "incident_opened", self._open(attack, verdict, live, received)

        # A snapshot that could not have shown the attack says nothing about its end.
        if verdict.status not in ("unobservable", "not_converged"):
            for watch in unheard:
                if set(watch.incident.group).isdisjoint(verdict.uncovered):
                    watch.hear_nothing()
                if watch.is_over(clear_after):
                    self.clear(watch, verdict.timestamp)
                    yield "incident_cleared", watch

    def _open(self, attack: Attack, verdict: Verdict, live: bool, received: str) -> Watch:
        self.opened += 1
        incident = Incident(
            id=self.opened,
            live=live,
            location=attack.bus,
            onset=attack.onset or verdict.timestamp,
            opened=verdict.timestamp,
            received=received,
            model=verdict.model,
        )
        watch = Watch(incident)
        watch.hear(attack, verdict)
        self.watches.append(watch)
        return watch

    def clear(self, watch: Watch, timestamp: str | None) -> None:
        watch.incident.state = "cleared"
        watch.incident.cleared = timestamp
        self.watches.remove(watch)
