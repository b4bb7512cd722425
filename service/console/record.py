"""What a report keeps of a file's verdicts, in bounded memory however long the file is."""

import heapq
from collections import Counter
from dataclasses import asdict
from typing import Any

from detector_core.verdict import Candidate, Verdict

from ..settings import Settings
from ..stream.incidents import Incident, Tracker

MOST_POINTS = 2000  # about a chart's width in pixels
MOST_FINDINGS = 50  # of each kind
_NORMS_PER_POINT = 8
_CLEAR_AFTER = Settings.model_fields["clear_after"].default

Point = dict[str, Any]


class Record:
    """Groups alarms into incidents as the service does."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.uncovered: Counter[int] = Counter()
        self.peaks: dict[int, float] = {}
        self.points: list[Point] = []
        self.per_point = 1  # snapshots
        self.faults: dict[Candidate, dict[str, Any]] = {}
        self.frozen: dict[int, dict[str, Any]] = {}  # by bus, with the largest hidden MW
        self.frozen_feed = 0  # snapshots
        self.equipment: dict[tuple[str | None, int | None], dict[str, Any]] = {}  # as last seen
        self.unlisted = False  # True if there were more findings than are kept
        self._tracker = Tracker()
        self._incidents: dict[int, Incident] = {}
        self._rivals: dict[int, list[dict[str, Any]]] = {}  # at each incident's last alarm

    @property
    def incidents(self) -> list[dict[str, Any]]:
        kept = self._incidents.items()
        return [asdict(each) | {"rivals": self._rivals[id]} for id, each in kept]

    def add(self, verdict: Verdict) -> None:
        norms = {bus: norm for bus, norm in verdict.beta_norms.items() if norm}
        for bus, norm in norms.items():
            self.peaks[bus] = max(norm, self.peaks.get(bus, 0))
        self._plot(verdict, norms)
        self.statuses[verdict.status] += 1
        self.uncovered.update(verdict.uncovered)
        rivals = [asdict(each) for each in verdict.candidates if not each.chosen]
        self._track(verdict, rivals)
        for fault in verdict.candidates:
            if fault.chosen and fault.kind != "attack":
                self._note(self.faults, fault, verdict, asdict(fault) | {"rivals": rivals})
        self.frozen_feed += verdict.frozen_feed
        for station in verdict.frozen_stations:
            sizes = station.hidden_mw, self.frozen.get(station.bus, {}).get("hidden_mw")
            peak = max((mw for mw in sizes if mw is not None), key=abs, default=None)
            facts = {"kind": "frozen", "bus": station.bus, "hidden_mw": peak}
            self._note(self.frozen, station.bus, verdict, facts)
        for moved in verdict.equipment:
            self._note(self.equipment, (moved.branch, moved.bus), verdict, vars(moved))

    def _track(self, verdict: Verdict, rivals: list[dict[str, Any]]) -> None:
        for change, watch in self._tracker.observe(verdict, True, "", _CLEAR_AFTER):
            if change == "incident_opened" and len(self._incidents) < MOST_FINDINGS:
                self._incidents[watch.incident.id] = watch.incident
            self.unlisted |= watch.incident.id not in self._incidents
        for watch in self._tracker.watches:
            if not watch.quiet and verdict.alarm and watch.incident.id in self._incidents:
                self._rivals[watch.incident.id] = rivals

    def _note(self, kept: dict[Any, Any], key: Any, verdict: Verdict, facts: Point) -> None:
        if key not in kept and len(kept) == MOST_FINDINGS:
            self.unlisted = True
            return
        entry = kept.setdefault(key, {"first": verdict.timestamp, "count": 0})
        entry.update(facts, last=verdict.timestamp, count=entry["count"] + 1)

    def _plot(self, verdict: Verdict, norms: dict[int, float]) -> None:
        names = ("timestamp", "alarm", "statistic", "threshold", "chi2", "chi2_threshold")
        point = {name: getattr(verdict, name) for name in names} | {"beta_norms": _largest(norms)}
        if self.statuses.total() % self.per_point:
            self.points[-1] = _merged(self.points[-1], point)
            return
        if len(self.points) == MOST_POINTS:
            self.points = list(map(_merged, self.points[::2], self.points[1::2]))
            self.per_point *= 2
        self.points.append(point)


def _largest(norms: dict[int, float]) -> dict[int, float]:
    return {bus: norms[bus] for bus in heapq.nlargest(_NORMS_PER_POINT, norms, norms.__getitem__)}


def _merged(one: Point, other: Point) -> Point:
    """The higher of each figure, so that one alarming snapshot in a million still shows."""
    merged = one | {"alarm": one["alarm"] or other["alarm"]}
    for figure, limit in (("statistic", "threshold"), ("chi2", "chi2_threshold")):
        if other[figure] is not None and (one[figure] is None or other[figure] > one[figure]):
            merged |= {figure: other[figure], limit: other[limit]}
    norms = one["beta_norms"].copy()
    for bus, norm in other["beta_norms"].items():
        norms[bus] = max(norm, norms.get(bus, 0))
    return merged | {"beta_norms": _largest(norms)}
