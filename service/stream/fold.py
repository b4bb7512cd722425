"""The half of the work that needs order: scores become verdicts, incidents and events.

A `Fold` touches no server. It lists the Redis commands that would make its work last, and the
worker commits them all or none. Its verdicts and incidents depend on the entries alone, not on
how they were batched or who folds them.
"""

from dataclasses import dataclass
from typing import Any

import orjson

from detector_core import Detector, Verdict
from detector_core.detection.evidence import Evidence
from detector_core.errors import InputError

from ..settings import Settings
from .captures import begin_capture, capture, retire
from .conditions import follow_conditions
from .events import EventType, event, incident_facts
from .incidents import Incident
from .keys import Command
from .memory import Memory, arrival_ms, format_ms
from .records import encode_verdict, entry_fields, outputs_of
from .scoring import Outcome, Rejected, Scored, crashed
from .sizes import DEAD_LETTERS_KEPT, EVENTS_KEPT, INCIDENTS_KEPT, Sizes
from .steady import steadied
from .store import View
from .timeline import Placement, Timeline, feed_of
from .trends import Recorder

# After this many snapshots in a row out of order, they are the feed, and the gauges follow them.
_STRAYS_IGNORED = 3
_CRASHES_BORNE = 2


@dataclass
class State:
    """A worker's copy of what Redis holds under `token`."""

    token: str
    memory: Memory
    evidence: dict[str, Evidence | bytes]  # by lane; decoded on first use
    trends: Recorder


class Fold:
    """Changes `state` in place, so a state whose commit failed must be thrown away."""

    def __init__(
        self, state: State, view: View, detector: Detector, sizes: Sizes, settings: Settings
    ) -> None:
        self._state = state
        self._memory = state.memory
        self._view = view
        self._detector = detector
        self._sizes = sizes
        self._settings = settings
        self._commands: list[Command] = []
        self._folded: list[str] = []
        self._digests: list[Any] = []
        self._lanes: set[str] = set()
        self._incidents: dict[int, Incident] = {}
        self._current: tuple[str, str, Verdict] | None = None
        self._changed = False
        self.memory = b""  # as `commands` stores it
        self.events: list[dict[str, Any]] = []
        self.dead_letters: list[dict[str, Any]] = []
        state.trends.follow(detector.generator_buses, sizes)
        self._obey_operator()

    def _obey_operator(self) -> None:
        memory = self._memory
        view = self._view
        if (memory.model, memory.resets) == (view.model, view.resets):
            return
        if memory.resets != view.resets:
            memory.timeline = Timeline()
            memory.recent = [(id, "") for id, _ in memory.recent]
            for watch in list(memory.tracker.watches):
                memory.tracker.clear(watch, format_ms(view.now_ms))
                self._commands += retire(memory, watch, self._sizes)
                self._announce("incident_cleared", watch.incident, format_ms(view.now_ms))
        memory.model = view.model
        memory.resets = view.resets
        memory.steady = {}
        self._drop_evidence()

    def _drop_evidence(self) -> None:
        self._state.evidence.clear()
        self._lanes.clear()
        self._commands.append(("DEL", "evidence"))
        self._changed = True

    def add(self, id: str, outcome: Outcome, seen: set[str]) -> None:
        """Folds the next entry. `seen` holds the digests of earlier snapshots, and gains its."""
        self._folded.append(id)
        if isinstance(outcome, Rejected):
            self._reject(id, outcome)
        elif not seen.isdisjoint(outcome.digests):
            self._memory.totals.duplicates += 1
            self._commands.append(("XDEL", "snapshots", id))
        else:
            try:
                verdict, placement = self._judge(id, outcome)
            except Exception as error:
                self._reject(id, crashed(error))
                self.count_crash()
            else:
                seen.update(outcome.digests)
                self._record(id, outcome, verdict, placement)

    def count_crash(self) -> None:
        """When the fold fails on one snapshot after another, the evidence is at fault."""
        self._memory.crashes += 1
        if self._memory.crashes == _CRASHES_BORNE:
            self._drop_evidence()
            self._emit("state_dropped", format_ms(self._view.now_ms), stream="snapshots")

    def notice_silence(self) -> None:
        memory = self._memory
        view = self._view
        if (memory.last_arrival_ms or 0) > view.now_ms:  # the clock has been put back
            memory.last_arrival_ms = view.now_ms
            self._changed = True
        if memory.silent or memory.last_arrival_ms is None or view.backlog > len(self._folded):
            return
        if view.now_ms - memory.last_arrival_ms > 1000 * self._sizes.silent_after_s:
            memory.silent = self._changed = True
            since = format_ms(memory.last_arrival_ms)
            self._emit("feed_silent", format_ms(view.now_ms), since=since)

    def _reject(self, id: str, rejected: Rejected) -> None:
        _count(self._memory.totals.dead_letters, rejected.reason)
        letter = {"id": id, **vars(rejected)}
        self.dead_letters.append(letter)
        self._commands.append(("XADD", "dead-letters", id, "data", orjson.dumps(letter)))
        self._commands.append(("XDEL", "snapshots", id))

    def _judge(self, id: str, scored: Scored) -> tuple[Verdict, Placement]:
        timeline = self._memory.timeline
        stamp_s = scored.timestamp.timestamp()
        horizon_s = arrival_ms(id, self._view.now_ms) / 1000 + self._settings.max_skew_s
        placement = timeline.place(stamp_s, horizon_s, self._detector.scan_s)
        before = self._evidence(placement)
        after, verdict = self._detector.fold(before, scored.score, scored.timestamp)
        for lane in timeline.advance(stamp_s, placement):
            self._state.evidence.pop(lane, None)
            self._commands.append(("HDEL", "evidence", lane))
        self._state.evidence[placement.target] = after
        self._lanes.add(placement.target)
        return verdict, placement

    def _evidence(self, placement: Placement) -> Evidence:
        found = self._state.evidence.get(placement.source) if placement.source else None
        try:
            found = Evidence.from_bytes(found) if isinstance(found, bytes) else found
        except InputError:
            found = None
            self._emit("state_dropped", format_ms(self._view.now_ms), stream="snapshots")
        return self._detector.new_evidence() if found is None else found

    def _record(self, id: str, scored: Scored, verdict: Verdict, placement: Placement) -> None:
        memory = self._memory
        totals = self._memory.totals
        timing = placement.timing
        outputs = outputs_of(verdict)
        feed = feed_of(timing)
        self._commands.append(("XADD", "verdicts", id, *entry_fields(id, timing, verdict, outputs)))
        memory.steady[feed] = steady = steadied(memory.steady.get(feed, {}), verdict)
        self._state.trends.add(id, scored.timestamp.timestamp(), feed, verdict, steady, outputs)
        memory.judged += 1
        memory.crashes = 0
        memory.last_arrival_ms = arrived_ms = arrival_ms(id, self._view.now_ms)
        for digest in scored.digests:
            self._digests += (memory.judged, digest)
        totals.outdated += scored.outdated
        totals.budget_exhausted += verdict.budget_exhausted
        _count(totals.statuses, verdict.status)
        _count(totals.timings, timing)
        for attack in verdict.attacks:
            _count(totals.alarms, attack.bus)
        totals.solve.observe(scored.solve_s)
        totals.wait.observe((self._view.now_ms - arrived_ms) / 1000)

        if memory.silent:
            memory.silent = False
            self._emit("feed_resumed", verdict.timestamp)
        memory.strays = 0 if timing == "in_order" else memory.strays + 1
        if not 0 < memory.strays <= _STRAYS_IGNORED:
            self._current = id, timing, verdict
            for type, facts in follow_conditions(memory, verdict, self._settings):
                self._emit(type, verdict.timestamp, **facts)
        self._follow_incidents(id, verdict, placement.run, arrived_ms)

    def _follow_incidents(self, id: str, verdict: Verdict, run: str, arrived_ms: int) -> None:
        memory = self._memory
        tracker = self._memory.tracker
        if verdict.alarm or tracker.watches:
            live = run == "in_order"
            received = format_ms(arrived_ms)
            changes = tracker.observe(verdict, live, received, self._settings.clear_after)
            for change, watch in changes:
                incident = watch.incident
                self._announce(change, incident, verdict.timestamp, snapshot=id)
                if change == "incident_opened":
                    self._commands += begin_capture(memory, watch, run, self._sizes)
                elif change == "incident_cleared":
                    self._commands += retire(memory, watch, self._sizes)
                elif change == "incident_relocated":  # another plant needs another look
                    forget = ("ZREMRANGEBYSCORE", "acknowledgements", incident.id, incident.id)
                    self._commands.append(forget)
        for watch in tracker.watches:
            self._incidents[watch.incident.id] = watch.incident
            if verdict.alarm and watch.incident.last_alarm == verdict.timestamp:
                # The time of the fold, so that an alarm found in an old backlog still pages.
                memory.totals.last_alarm_ms[watch.incident.location] = self._view.now_ms
        self._commands += capture(memory, id, run, self._sizes)

    def _announce(
        self, type: EventType, incident: Incident, timestamp: str | None, **facts: Any
    ) -> None:
        self._incidents[incident.id] = incident
        self._emit(type, timestamp, **incident_facts(vars(incident)), **facts)

    def _emit(self, type: EventType, timestamp: str | None, **facts: Any) -> None:
        self.events.append(event(type, self._detector.name, timestamp, **facts))
        self._commands.append(("XADD", "events", "*", "data", orjson.dumps(self.events[-1])))

    def commands(self) -> list[Command]:
        """What to commit. Empty if nothing has changed."""
        if not self._folded and not self._changed:
            return []
        commands = [*self._commands, *self._incident_commands(), *self._progress_commands()]
        commands += self._state.trends.commands()
        for lane in self._lanes & self._memory.timeline.latest_s.keys():
            evidence: Any = self._state.evidence[lane]
            commands.append(("HSET", "evidence", lane, evidence.to_bytes()))
        if self._current:
            commands.append(("HSET", "state", "verdict", encode_verdict(*self._current)))
        if self.events:
            commands.append(("XTRIM", "events", "MAXLEN", EVENTS_KEPT))
        if self.dead_letters:
            commands.append(("XTRIM", "dead-letters", "MAXLEN", DEAD_LETTERS_KEPT))
        self.memory = self._memory.to_bytes()
        return [*commands, ("HSET", "state", "memory", self.memory)]

    def _progress_commands(self) -> list[Command]:
        if not self._folded:
            return []
        recent = self._memory.recent
        commands: list[Command] = [
            ("XACK", "snapshots", *self._folded),
            ("HDEL", "scores", *self._folded),
            ("HSET", "state", "checkpoint", self._folded[-1], "kept", len(recent)),
        ]
        if self._digests:
            commands += [
                # By id, never by length: only entries that have their verdict are trimmed.
                ("XTRIM", "snapshots", "MINID", recent[0][0]),
                ("XTRIM", "verdicts", "MAXLEN", self._sizes.verdicts),
                ("ZADD", "seen", *self._digests),
                ("ZREMRANGEBYSCORE", "seen", 0, self._memory.judged - self._settings.retain),
            ]
        return commands

    def _incident_commands(self) -> list[Command]:
        commands: list[Command] = []
        for id, incident in self._incidents.items():
            commands.append(("ZREMRANGEBYSCORE", "incidents", id, id))
            commands.append(("ZADD", "incidents", id, orjson.dumps(incident)))
        if self._incidents:
            commands.append(("ZREMRANGEBYRANK", "incidents", 0, -INCIDENTS_KEPT - 1))
            commands.append(("ZREMRANGEBYRANK", "acknowledgements", 0, -INCIDENTS_KEPT - 1))
        return commands


def _count(counts: dict[Any, int], key: Any) -> None:
    counts[key] = counts.get(key, 0) + 1
