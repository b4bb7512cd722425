"""Every metric, declared in one place.

Those with a `grid` label are read from Redis at each scrape. All replicas therefore report the
same values, which a restart does not reset: aggregate them with `max`, never with `sum`.
Labels come from the model and from fixed lists. Only `source` comes from senders, of whom the
assembler keeps a bounded number.
"""

from collections.abc import Iterator
from datetime import datetime
from itertools import accumulate
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from detector_core import verdict as verdicts
from detector_core.errors import GridlassoError

from .runtime import Runtime
from .stream.assembly import source_figures
from .stream.grid import Grid, Model
from .stream.memory import BUCKETS_S, Histogram
from .stream.scoring import REASONS
from .stream.store import Status
from .stream.timeline import TIMINGS

STATUSES = get_args(verdicts.Status)
REDIS_SETTINGS = ("maxmemory-policy", "appendonly", "appendfsync")
_FAULTS_SHOWN = 5
_EQUIPMENT_SHOWN = 50

# name: (labels after `grid`, help)
GAUGES = {
    "beta_norm": ("bus", "β-norm of each generator bus in the current verdict."),
    "beta_norm_steady": ("bus", "The same, smoothed. Each twin has its group's sum."),
    "reported_mw": ("bus quantity", "Each plant's output or net injection, by its meters."),
    "estimated_mw": ("bus quantity", "The same by the estimate, with the attacks taken out."),
    "statistic": ("", "Evidence of an attack in the current verdict."),
    "threshold": ("", "The statistic at which the alarm is raised."),
    "chi2": ("", "χ² of the current verdict."),
    "chi2_threshold": ("", "Threshold of a χ² test with the same false-alarm rate."),
    "status": ("status", "1 for the status of the current verdict, else 0."),
    "fault": ("kind name", "1 for each wrong meter, branch or shunt in the current verdict."),
    "missing_readings": ("", "Readings absent from the current snapshot."),
    "coverage_ratio": ("", "Share of the generator buses that the current verdict covers."),
    "frozen_feed": ("", "1 while every reading has stopped changing, else 0."),
    "frozen_snapshots": ("bus", "Snapshots since the last change, for each frozen station."),
    "frozen_hidden_mw": ("bus", "Frozen minus actual output, for each frozen plant that is seen."),
    "frozen_limit_mw": ("", "How far a frozen plant may be from its reading without a warning."),
    "equipment_reported": ("kind name", "Where the case or a meter puts a moved tap or shunt."),
    "equipment_estimated": ("kind name", "Where the readings put it: a ratio, or Mvar at 1 pu."),
    "covered": ("bus", "0 while an attack at this generator bus would go unseen, else 1."),
    "alarm": ("bus", "1 while an open incident names this bus, else 0."),
    "last_alarm_timestamp_seconds": ("bus", "When an incident at this bus last alarmed."),
    "hidden_mw": ("bus", "Reported minus actual output, for each open incident."),
    "incident_reported_mw": ("bus", "Reported MW of each open incident's group."),
    "incident_estimated_mw": ("bus", "Estimated MW of each open incident's group."),
    "incident_seen_by": ("bus seen_by", "1 for what showed the attack, for each open incident."),
    "incident_onset_timestamp_seconds": ("bus", "Likely start of each open incident."),
    "incident_group": ("bus member", "1 for each other plant in an open incident's group."),
    "incident_changed": ("bus changed", "1 for what the attack changed, for each open incident."),
    "incident_acknowledged": ("bus", "1 if the open incident is acknowledged, else 0."),
    "open_incidents": ("", "Incidents that are open."),
    "last_snapshot_age_seconds": ("", "Time since the last judged snapshot arrived."),
    "silent_after_seconds": ("", "The age at which this grid's feed counts as silent."),
    "backlog": ("", "Snapshots accepted and not yet judged."),
    "backlog_limit": ("", "The backlog at which HTTP senders get 429."),
    "backlog_age_seconds": ("", "How long the oldest snapshot or message has waited."),
    "backlog_stalled_seconds": ("", "How long entries have waited with none being done."),
    "points_backlog": ("", "Messages of points accepted and not yet assembled."),
    "points_backlog_limit": ("", "The number of those at which HTTP senders get 429."),
    "set_up_timestamp_seconds": ("", "When Redis's state of the grid began. A loss changes it."),
    "source_up": ("source", "1 while this sender of points is alive, else 0."),
    "source_last_heard_timestamp_seconds": ("source", "When its last message arrived."),
    "source_points_per_second": ("source", "Over about a minute."),
    "source_clock_offset_seconds": ("source", "How far ahead its clock is. This is corrected."),
    "source_held_points": ("source", "Meters whose last report is this sender's."),
    "source_stale_points": ("source", "Those that are missing because it is or was silent."),
    "source_bad_points": ("source", "Those that are missing because of their quality."),
    "workers": ("", "Workers that have reported in the last 30 seconds."),
    "model_info": ("model method", "1 for the model in service."),
    "bus_info": ("bus name", "1 for each generator bus, with its plant's name if it has one."),
}
COUNTERS = {
    "snapshots_total": ("status", "Verdicts, by status."),
    "snapshot_timings_total": ("timing", "Verdicts, by the place of their timestamp."),
    "duplicates_total": ("", "Repeats of a judged snapshot, which get no second verdict."),
    "budget_exhausted_total": ("", "Verdicts whose search for causes was cut short."),
    "dead_letters_total": ("reason", "Entries set aside."),
    "lost_entries_total": ("stream", "Entries that others removed from Redis before their turn."),
    "outdated_snapshots_total": ("", "Snapshots that followed an earlier model's meter list."),
    "source_points_total": ("source", "Points that this sender has sent."),
    "source_late_points_total": ("source", "Those that came after their scan was cut."),
    "source_repeated_points_total": ("source", "Those no newer than their meter's last report."),
    "source_unknown_points_total": ("source", "Those whose id is no meter's."),
    "alarms_total": ("bus", "Verdicts that named this bus as attacked."),
    "incidents_total": ("", "Incidents opened."),
}
HISTOGRAMS = {
    "solve_seconds": ("", "Time to estimate and score one snapshot."),
    "wait_seconds": ("", "Time from a snapshot's arrival in Redis to the start of its fold."),
}

Sample = tuple[str, tuple[Any, ...], Any]  # name, label values after `grid`, value or None


class Metrics(Collector):
    def __init__(self, runtime: Runtime, registry: CollectorRegistry) -> None:
        self._runtime = runtime
        self.registry = registry
        self.requests = Counter(
            "gridlasso_http_requests",
            "Requests that this process answered.",
            ("route", "code"),
            registry=registry,
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def collect(self) -> Iterator[Any]:
        families = _families()
        reachable = True
        for grid in self._runtime.grids.values():
            try:
                samples = list(_samples(grid))
            except GridlassoError:
                reachable = False
                break  # one timeout for each grid would outlast the scrape
            for name, labels, value in samples:
                _add(families[name], [grid.name, *map(str, labels)], value)
        yield from families.values()
        yield GaugeMetricFamily(
            "gridlasso_redis_up", "1 if this process can read every grid from Redis.", reachable
        )
        unsafe = GaugeMetricFamily(
            "gridlasso_redis_unsafe", "1 if this Redis setting can lose data.", labels=["setting"]
        )
        for setting in REDIS_SETTINGS:
            unsafe.add_metric([setting], setting in self._runtime.unsafe)
        yield unsafe


def _families() -> dict[str, Any]:
    kinds = (
        (GaugeMetricFamily, GAUGES),
        (CounterMetricFamily, COUNTERS),
        (HistogramMetricFamily, HISTOGRAMS),
    )
    return {
        name: kind(f"gridlasso_{name}", text, labels=["grid", *labels.split()])
        for kind, declared in kinds
        for name, (labels, text) in declared.items()
    }


def _add(family: Any, labels: list[str], value: Any) -> None:
    if isinstance(value, Histogram):
        bounds = [*map(str, BUCKETS_S), "+Inf"]
        buckets = list(zip(bounds, accumulate(value.counts), strict=True))
        family.add_metric(labels, buckets, value.sum_s)
    elif value is not None:
        family.add_metric(labels, float(value))


def _samples(grid: Grid) -> Iterator[Sample]:
    model = grid.sync()
    status = grid.store.status()
    yield from _of_buses(model, status)
    yield from _of_verdict(status.verdict or {})
    yield from _of_outputs(model, status.verdict or {})
    yield from _of_stations(status.verdict or {})
    yield "frozen_limit_mw", (), grid.settings.frozen_limit_mw
    yield from _of_incidents(grid, status)
    yield from _of_stream(model, status)
    yield from _of_sources(grid)


def _of_buses(model: Model, status: Status) -> Iterator[Sample]:
    memory = status.memory
    alarmed = {watch.incident.location for watch in memory.tracker.watches}
    norms = status.verdict["beta_norms"] if status.verdict else {}
    steady = status.steady_beta_norms
    for bus in sorted({*model.detector.generator_buses, *alarmed}):
        yield "beta_norm", (bus,), norms.get(str(bus), 0)
        yield "beta_norm_steady", (bus,), steady.get(bus, 0)
        yield "alarm", (bus,), bus in alarmed
        yield "alarms_total", (bus,), memory.totals.alarms.get(bus, 0)
        yield "covered", (bus,), bus not in memory.uncovered
        yield "bus_info", (bus, model.plant_names.get(bus) or ""), 1
    if status.verdict and (buses := set(model.detector.generator_buses)):
        failed = status.verdict["status"] == "not_converged"
        covered = set() if failed else buses.difference(status.verdict["uncovered"])
        yield "coverage_ratio", (), len(covered) / len(buses)
    for bus, time_ms in memory.totals.last_alarm_ms.items():
        yield "last_alarm_timestamp_seconds", (bus,), time_ms / 1000


def _of_verdict(verdict: dict[str, Any]) -> Iterator[Sample]:
    for name in ("statistic", "chi2", "chi2_threshold"):
        yield name, (), verdict.get(name)
    yield "missing_readings", (), verdict.get("missing")
    for status in STATUSES:
        yield "status", (status,), verdict.get("status") == status
    faults = {
        (candidate["kind"], candidate["meter"] or _equipment_name(candidate)): 1
        for candidate in verdict.get("candidates", ())
        if candidate["chosen"] and candidate["kind"] in ("bad_meter", "model_mismatch")
    }
    for labels in list(faults)[:_FAULTS_SHOWN]:
        yield "fault", labels, 1


def _of_outputs(model: Model, verdict: dict[str, Any]) -> Iterator[Sample]:
    net = set(map(str, model.net_injection_buses))
    for name in ("reported_mw", "estimated_mw"):
        for bus, mw in verdict.get(name, {}).items():
            yield name, (bus, "net_injection" if bus in net else "output"), mw


def _equipment_name(named: dict[str, Any]) -> str:
    return named["branch"] or ("" if named["bus"] is None else f"shunt at bus {named['bus']}")


def _of_stations(verdict: dict[str, Any]) -> Iterator[Sample]:
    yield "frozen_feed", (), verdict.get("frozen_feed", False)
    for station in verdict.get("frozen_stations", ()):
        yield "frozen_snapshots", (station["bus"],), station["duration"]
        yield "frozen_hidden_mw", (station["bus"],), station["hidden_mw"]
    moved = {(one["kind"], _equipment_name(one)): one for one in verdict.get("equipment", ())}
    for labels in list(moved)[:_EQUIPMENT_SHOWN]:
        yield "equipment_reported", labels, moved[labels]["reported"]
        yield "equipment_estimated", labels, moved[labels]["estimated"]


def _of_incidents(grid: Grid, status: Status) -> Iterator[Sample]:
    tracker = status.memory.tracker
    yield "incidents_total", (), tracker.opened
    yield "open_incidents", (), len(tracker.watches)
    for incident in grid.store.open_incidents(status):
        bus = (incident["location"],)
        yield "hidden_mw", bus, incident["hidden_mw"]
        yield "incident_reported_mw", bus, incident["reported_mw"]
        yield "incident_estimated_mw", bus, incident["estimated_mw"]
        yield "incident_seen_by", (*bus, incident["seen_by"]), 1
        yield "incident_acknowledged", bus, incident["acknowledgement"] is not None
        for member in incident["group"]:
            if member != incident["location"]:
                yield "incident_group", (*bus, member), 1
        if incident["changed"]:
            yield "incident_changed", (*bus, incident["changed"]), 1
        onset = datetime.fromisoformat(incident["onset"])
        yield "incident_onset_timestamp_seconds", bus, onset.timestamp()


def _of_sources(grid: Grid) -> Iterator[Sample]:
    # A sender can give itself the name that another was given for having none.
    for name, source in {one.name: one for one in source_figures(grid)[0]}.items():
        yield "source_up", (name,), source.alive
        yield "source_last_heard_timestamp_seconds", (name,), source.last_heard_s
        yield "source_points_per_second", (name,), source.points_per_s
        yield "source_clock_offset_seconds", (name,), source.clock_offset_s
        yield "source_points_total", (name,), source.points
        for figure in ("held", "stale", "bad"):
            yield f"source_{figure}_points", (name,), getattr(source, figure)
        for figure in ("late", "repeated", "unknown"):
            yield f"source_{figure}_points_total", (name,), getattr(source, figure)


def _of_stream(model: Model, status: Status) -> Iterator[Sample]:
    totals = status.memory.totals
    yield "threshold", (), model.detector.threshold
    yield "model_info", (model.detector.model, model.detector.method), 1
    yield "last_snapshot_age_seconds", (), status.feed_age_s
    yield "silent_after_seconds", (), model.sizes.silent_after_s
    yield "backlog", (), status.backlog
    yield "backlog_limit", (), model.sizes.backlog
    yield "points_backlog", (), status.points.waiting
    yield "points_backlog_limit", (), model.sizes.messages
    yield "backlog_age_seconds", (), max(status.snapshots.age_s, status.points.age_s)
    stalled_s = max(status.snapshots.stalled_s, status.points.stalled_s)
    yield "backlog_stalled_seconds", (), stalled_s
    yield "lost_entries_total", ("snapshots",), status.snapshots.lost
    yield "lost_entries_total", ("points",), status.points.lost
    yield "set_up_timestamp_seconds", (), status.since_s
    yield "outdated_snapshots_total", (), totals.outdated
    yield "workers", (), status.workers
    yield "duplicates_total", (), totals.duplicates
    yield "budget_exhausted_total", (), totals.budget_exhausted
    yield "solve_seconds", (), totals.solve
    yield "wait_seconds", (), totals.wait
    for name in STATUSES:
        yield "snapshots_total", (name,), totals.statuses.get(name, 0)
    for timing in TIMINGS:
        yield "snapshot_timings_total", (timing,), totals.timings.get(timing, 0)
    for reason in REASONS:
        yield "dead_letters_total", (reason,), totals.dead_letters.get(reason, 0)
