"""Writes dashboards/*.json. Run it from the top of the tree: python -m deploy.grafana.generate

Replicas report the same values for a grid, so queries combine them with max. Every query by bus
is cut to a few series, which keeps the panels readable on any grid.
"""

import json
from pathlib import Path

from deploy.grafana.panels import RANK, Json, Panel, chart, choice, dashboard, stat, table

FOLDER = Path(__file__).parent / "dashboards"
MOST_LINES = 8
MOST_ROWS = 20
_JOB = '{job="gridlasso"}'


def _series(metric: str, matcher: str = "") -> str:
    return f'gridlasso_{metric}{{grid="$grid"{matcher and "," + matcher}}}'


def _now(metric: str, by: str = "", matcher: str = "") -> str:
    return f"max{by and f' by ({by}) '}({_series(metric, matcher)})"


def _rate(metric: str, by: str = "") -> str:
    return f"max{by and f' by ({by}) '}(rate({_series(metric)}[$__rate_interval]))"


def _peaks(metric: str) -> str:
    """Each bus's largest size in view, of either sign."""
    high, low = (
        f"{end} by (bus) ({end}_over_time({_series(metric)}[$__range] @ end()))"
        for end in ("max", "min")
    )
    return f"({high} > -{low} or -{low})"


def _leaders(metric: str, rank: str = "", count: int = MOST_LINES) -> str:
    """The buses with the highest peaks in view. A plain topk would pick anew at every step."""
    return f"{_now(metric, 'bus')} and on (bus) topk({count}, {rank or _peaks(metric)})"


def _named(by_bus: str) -> str:
    """With the plant's name as a label. During a change of model a bus may have two."""
    names = f"topk by (bus) (1, {_now('bus_info', 'bus, name')})"
    return f"topk({MOST_ROWS}, {by_bus}) * on (bus) group_left (name) {names}"


def _quantiles(metric: str) -> dict[str, str]:
    buckets = _rate(f"{metric}_bucket", "le")
    return {
        name: f"histogram_quantile({share}, {buckets})"
        for name, share in (("Median", 0.5), ("99th percentile", 0.99))
    }


def _state() -> Panel:
    def status(name: str) -> str:
        return _now("status", matcher=f'status="{name}"') + " == 1"

    age, limit = _now("last_snapshot_age_seconds"), _now("silent_after_seconds")
    states = [  # the first that holds is shown
        (f"{_now('open_incidents')} > 0", "ATTACK", "red"),
        (f"{age} > {limit}", "NOT CURRENT", "purple"),
        (f"{_now('frozen_feed')} == 1", "FEED FROZEN", "purple"),
        (f"{_now('coverage_ratio')} <= 0.5", "BLIND", "purple"),
        (status("not_converged"), "Estimate failed", "orange"),
        (status("unobservable"), "Unobservable", "orange"),
        (f"min({_now('covered', 'bus')}) == 0", "Coverage lost", "orange"),
        (f"count({_series('frozen_snapshots')})", "Frozen station", "yellow"),
        (status("model_mismatch"), "Model mismatch", "yellow"),
        (status("bad_meter"), "Broken meter", "yellow"),
        (status("normal"), "Normal", "green"),
        ("vector(1)", "NO DATA", "purple"),
    ]
    expression = " or ".join(f"({test}) * 0 + {code}" for code, (test, *_) in enumerate(states))
    words = {code: (text, colour) for code, (_, text, colour) in enumerate(states)}
    return stat("State", "The most urgent thing that is true now.", expression, words=words)


def _suspects() -> Panel:
    taken, hidden = _now("incident_acknowledged", "bus"), _now("hidden_mw", "bus")
    stake = f"(abs({hidden}) or {taken} * 0 - 1)"  # the paper's method gives no size
    twins = f"count by (bus) ({_now('incident_group', 'bus, member')})"
    seen_by = f"topk by (bus) (1, {_now('incident_seen_by', 'bus, seen_by')})"
    columns = {
        RANK: (stake, ""),
        "Hidden": (hidden, "megwatt"),
        "Reported": (_now("incident_reported_mw", "bus"), "megwatt"),
        "Estimated": (_now("incident_estimated_mw", "bus"), "megwatt"),
        "Plants in group": (f"1 + ({twins} or {taken} * 0)", "short"),
        "Since": (f"1000 * {_now('incident_onset_timestamp_seconds', 'bus')}", "dateTimeAsIso"),
        "Acknowledged": (taken, "bool_yes_no"),
    }
    leading = f"and on (bus) topk({MOST_ROWS}, {stake})"
    return table(
        "Suspect generators",
        f"The {MOST_ROWS} open incidents that hide most. Confirm the output by a route other than "
        "SCADA. Reported and estimated MW are summed over the group, less any unmetered load.",
        {"bus": "Bus", "name": "Plant", "seen_by": "Seen by"},
        {
            heading: f"{_named(f'{query} {leading}')} * on (bus) group_left (seen_by) {seen_by}"
            for heading, (query, _) in columns.items()
        },
        ("No open incident", f"{_now('open_incidents')} == 0"),
        {heading: unit for heading, (_, unit) in columns.items() if unit},
    )


def _outputs() -> list[Panel]:
    quantity = "Where a load shares the bus and the units have no meters, it is the net injection."
    # Any attack ranks above any β-norm.
    rank = f"1e9 + {_peaks('hidden_mw')} or {_peaks('beta_norm_steady')}"
    suspects = {
        f"Bus {{{{bus}}}} {name}": _leaders(f"{name}_mw", rank, MOST_LINES // 2)
        for name in ("reported", "estimated")
    }
    chosen = {
        f"{name.capitalize()} {{{{quantity}}}}": _now(f"{name}_mw", "quantity", 'bus="$plant"')
        for name in ("reported", "estimated")
    }
    about = f"The {MOST_LINES // 2} most suspect plants in this time range. {quantity}"
    return [
        chart("Reported and estimated output", about, suspects, "megwatt"),
        chart("The plant at bus $plant", f"Choose it above. {quantity}", chosen, "megwatt"),
    ]


def _operator_charts() -> list[Panel]:
    return [
        chart(
            "Evidence of an attack",
            "The alarm is raised above the threshold.",
            {"Evidence": f"clamp_min({_now('statistic')}, 0.1)", "Threshold": _now("threshold")},
            log=True,
        ),
        chart(
            "β-norm by generator",
            f"The {MOST_LINES} highest in this time range. Smoothed, and twins share their sum.",
            {"Bus {{bus}}": _leaders("beta_norm_steady")},
        ),
        chart(
            "χ² test, for contrast",
            "The classic check at the same false-alarm rate. It misses small covert attacks.",
            {"χ²": _now("chi2"), "Threshold": _now("chi2_threshold")},
        ),
        chart(
            "Hidden output",
            "Reported minus actual output, while an incident is open.",
            {"Bus {{bus}}": _leaders("hidden_mw")},
            "megwatt",
        ),
    ]


def operator() -> Json:
    covered = _now("covered", "bus")
    age = stat("Last snapshot", "Its age.", _now("last_snapshot_age_seconds"), "s")
    incidents = stat(
        "Open incidents", "Of this grid.", _now("open_incidents"), steps={None: "text", 1: "red"}
    )
    count = stat(
        "Not covered",
        "Generator buses where an attack would go unseen.",
        f"sum(1 - {covered})",
        steps={None: "text", 1: "orange"},
    )
    uncovered = table(
        "Generators not covered",
        f"Up to {MOST_ROWS}. The console lists them all.",
        {"bus": "Bus", "name": "Plant"},
        {"Covered": _named(f"{covered} == 0")},
        ("None", f"min({covered}) == 1 and on () {_now('coverage_ratio')}"),
    )
    faults = table(
        "Wrong meters, branches and shunts",
        "Named by the current verdict.",
        {"kind": "Kind", "name": "Name"},
        {"Present": _now("fault", "kind, name")},
        ("None", f"{_now('missing_readings')} unless on () {_series('fault')}"),
    )
    evidence, norms, chi2, hidden = _operator_charts()
    rows = [
        (3, [(12, _state()), (4, incidents), (4, age), (4, count)]),
        (7, [(24, _suspects())]),
        (8, [(12, evidence), (12, hidden)]),
        (8, [(12, panel) for panel in _outputs()]),
        (8, [(12, norms), (12, chi2)]),
        (6, [(12, uncovered), (12, faults)]),
    ]
    plant = choice("plant", _series("bus_info"), "bus")
    return dashboard("gridlasso-operator", "gridlasso: operator", rows, plant)


def _service_stats() -> list[Panel]:
    needed: dict[float | None, str] = {None: "red", 1: "text"}
    reachable = {0: ("DOWN", "red"), 1: ("Up", "green")}
    safe = {0: ("Safe", "green"), 1: ("Can lose data", "orange")}
    return [
        stat("Processes", "That answer Prometheus.", f"sum(up{_JOB}) or vector(0)", steps=needed),
        stat("Workers", "Of this grid.", _now("workers"), steps=needed),
        stat("Redis", "From every process.", "min(gridlasso_redis_up)", words=reachable),
        stat("Redis settings", "The log says which.", "max(gridlasso_redis_unsafe)", words=safe),
    ]


def _service_charts() -> list[Panel]:
    requests = "sum by (code) (rate(gridlasso_http_requests_total[$__rate_interval]))"
    cpu = f"rate(process_cpu_seconds_total{_JOB}[$__rate_interval])"
    memory = f"process_resident_memory_bytes{_JOB}"
    ages = {
        "Last judged": _now("last_snapshot_age_seconds"),
        "Oldest waiting": _now("backlog_age_seconds"),
    }
    apart = {
        "Dead letter: {{reason}}": _rate("dead_letters_total", "reason"),
        "Repeat": _rate("duplicates_total"),
        "Lost {{stream}}": _rate("lost_entries_total", "stream"),
    }
    timings = {"{{timing}}": _rate("snapshot_timings_total", "timing")}
    verdicts = {
        "{{status}}": _rate("snapshots_total", "status"),
        "Search cut short": _rate("budget_exhausted_total"),
    }
    return [
        chart("Verdicts", "A second.", verdicts),
        chart("Backlog", "Snapshots accepted and not yet judged.", {"Waiting": _now("backlog")}),
        chart("Age of snapshots", "Since they reached Redis.", ages, "s"),
        chart("Solve time", "To estimate and score a snapshot.", _quantiles("solve_seconds"), "s"),
        chart("Wait", "From arrival until its turn has come.", _quantiles("wait_seconds"), "s"),
        chart("Missing readings", "In each snapshot.", {"Missing": _now("missing_readings")}),
        chart("Entries with no verdict", "A second.", apart),
        chart("Timestamps", "Verdicts a second, by their place in the feed.", timings),
        chart("HTTP replies", "Of all grids.", {"{{code}}": requests}, "reqps"),
        chart("CPU", "Near 100%, add workers.", {"{{instance}}": cpu}, "percentunit"),
        chart("Memory", "Resident.", {"{{instance}}": memory}, "bytes"),
    ]


def _sources() -> Panel:
    def each(metric: str) -> str:
        return _now(f"source_{metric}", "source")

    columns = {
        "Last heard": (f"time() - {each('last_heard_timestamp_seconds')}", "s"),
        "Points a second": (each("points_per_second"), "short"),
        "Stale": (each("stale_points"), "short"),
        "Unknown": (each("unknown_points_total"), "short"),
        "Clock ahead": (each("clock_offset_seconds"), "s"),
    }
    return table(
        "Sources of points",
        "Stale points count as missing. Unknown ones name no meter.",
        {"source": "Source"},
        {heading: query for heading, (query, _) in columns.items()},
        ("None", f"{_now('workers')} unless on () {_series('source_up')}"),
        {heading: unit for heading, (_, unit) in columns.items()},
    )


def service() -> Json:
    model = table(
        "Model in service",
        "Each verdict names the same hash.",
        {"model": "Hash", "method": "Method"},
        {"In service": _now("model_info", "model, method")},
    )
    panels = [(8, panel) for panel in (*_service_charts(), model)]
    rows = [(4, [(6, panel) for panel in _service_stats()])]
    rows += [(8, panels[first : first + 3]) for first in range(0, len(panels), 3)]
    rows.append((8, [(24, _sources())]))
    return dashboard("gridlasso-service", "gridlasso: service health", rows)


def files() -> dict[Path, str]:
    return {
        FOLDER / f"{make.__name__}.json": json.dumps(make(), indent=1, ensure_ascii=False) + "\n"
        for make in (operator, service)
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
