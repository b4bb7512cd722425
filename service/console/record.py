"""What a report keeps of a file's verdicts, in bounded memory however long the file is."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from detector_core.verdict import Candidate, Verdict

from ..settings import Settings
from ..stream.incidents import Incident, Tracker
from .trend import Trend

MOST_FINDINGS = 50  # of each kind
_CLEAR_AFTER = Settings.model_fields["clear_after"].default


class Record:
    """Groups alarms into incidents as the service does."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.uncovered: Counter[int] = Counter()
        self.trend = Trend()
        self.faults: dict[Candidate, dict[str, Any]] = {}
        self.frozen: dict[int, dict[str, Any]] = {}  # by bus, with the largest hidden MW
        self.load_steps: dict[int | None, dict[str, Any]] = {}  # that could be attacks, by bus
        self.frozen_feed = self.budget_exhausted = 0  # snapshots
        self.equipment: dict[tuple[str | None, int | None], dict[str, Any]] = {}  # as last seen
        self.unlisted = False  # True if there were more findings than are kept
        self._tracker = Tracker()
        self._incidents: dict[int, Incident] = {}
        self._last: dict[int, Verdict] = {}  # at each incident's last alarm

    @property
    def incidents(self) -> list[dict[str, Any]]:
        return [
            asdict(each)
            | {"attacks": self._last[id].attacks, "candidates": self._last[id].candidates}
            for id, each in self._incidents.items()
        ]

    def add(self, verdict: Verdict) -> None:
        self.trend.add(verdict)
        self.statuses[verdict.status] += 1
        self.uncovered.update(verdict.uncovered)
        rivals = [asdict(each) for each in verdict.candidates if not each.chosen]
        self._track(verdict)
        for fault in verdict.candidates:
            if fault.chosen and fault.kind in ("bad_meter", "model_mismatch"):
                self._note(self.faults, fault, verdict, asdict(fault) | {"rivals": rivals})
        plants = [each for each in rivals if each["kind"] == "attack"]
        for load in verdict.candidates:
            if load.kind == "load_step" and plants and verdict.status == "normal":
                self._note(self.load_steps, load.bus, verdict, asdict(load) | {"rivals": plants})
        self.budget_exhausted += verdict.budget_exhausted
        self.frozen_feed += verdict.frozen_feed
        for station in verdict.frozen_stations:
            sizes = station.hidden_mw, self.frozen.get(station.bus, {}).get("hidden_mw")
            peak = max((mw for mw in sizes if mw is not None), key=abs, default=None)
            facts = {"kind": "frozen", "bus": station.bus, "hidden_mw": peak}
            self._note(self.frozen, station.bus, verdict, facts)
        for moved in verdict.equipment:
            self._note(self.equipment, (moved.branch, moved.bus), verdict, vars(moved))

    def _track(self, verdict: Verdict) -> None:
        for change, watch in self._tracker.observe(verdict, True, "", _CLEAR_AFTER):
            self._incidents[watch.incident.id] = watch.incident
            if change == "incident_cleared" and len(self._incidents) > MOST_FINDINGS:
                cleared = (each for each in self._incidents.values() if each.state == "cleared")
                least = min(cleared, key=lambda each: (abs(each.peak_hidden_mw or 0), -each.id))
                del self._incidents[least.id], self._last[least.id]
                self.unlisted = True
        for watch in self._tracker.watches:
            if not watch.quiet and verdict.alarm:
                self._last[watch.incident.id] = verdict

    def _note(
        self, kept: dict[Any, Any], key: Any, verdict: Verdict, facts: dict[str, Any]
    ) -> None:
        if key not in kept and len(kept) == MOST_FINDINGS:
            self.unlisted = True
            return
        entry = kept.setdefault(key, {"first": verdict.timestamp, "count": 0})
        entry.update(facts, last=verdict.timestamp, count=entry["count"] + 1)
