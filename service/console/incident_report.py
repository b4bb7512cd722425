"""An incident as one small HTML file with no script, so that it passes a mail filter and prints."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape
from typing import Any

import numpy as np

from .assets import asset, digest, policy

Entry = dict[str, Any]

_WIDTH = 860
_HEIGHT = 170
_LEFT = 64
_TOP = 8
_BOTTOM = 22
_CHANGES = {
    "output": "The plant's output",
    "voltage": "The plant's voltage",
    "meters": "Meters only: the plant seems to run as they say",
}
_TWINS = (
    "<p>No data can separate these plants, so check each. The MW are their sum, and the meters are "
    "shown as if it were bus {}.</p>"
)
_SIGNS = {
    "residuals": "The meters around the plant disagree with those at it",
    "forecast": "The loads next to the plant jumped together, as a forged state makes them",
    "trusted_meters": "A trusted meter, which comes by its own channel, disagrees with SCADA",
}


def render_incident(dossier: Entry) -> str:
    """`dossier` is what the API gives for the incident."""
    grid = dossier["grid"]
    incident = dossier["incident"]
    style = asset("styles/letter.css")
    title = escape(f"Incident {incident['id']} on grid {grid['name']}")
    names = (f"bus {incident['location']}", incident["location_name"], incident["region"])
    twins = [str(bus) for bus in incident["group"] if bus != incident["location"]]
    where = ", ".join(filter(None, names)) + (f", or bus {' or '.join(twins)}" if twins else "")
    made = f"Made by gridlasso at {_time(dossier['made'])}, with model {incident['model'][:8]}."
    body = [
        f'<h1>{title}</h1><p class="aside">{escape(made)}</p>',
        f'<p class="finding">Attack suspected at {escape(where)}</p>',
        _TWINS.format(int(incident["location"])) if twins else "",
        _table((), _facts(incident, grid)),
        "<p>This is an inference from the readings. Confirm the output by a route other than SCADA."
        "</p>",
        _charts(dossier["trends"], incident["group"]),
        _meters(dossier["meters"]),
        "<h2>Events</h2>",
        _table(("Time", "Event", "Note"), map(_event, dossier["events"])),
    ]
    rules = policy("'none'", digest(style))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{rules}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{style}</style></head><body>{''.join(body)}</body></html>\n"
    )


def _facts(incident: Entry, grid: Entry) -> list[tuple[str, str]]:
    net = set(incident["group"]) & set(grid["net_injection_buses"])
    quantity = "output less the bus's load" if net else "output"
    hidden = _amount(incident["hidden_mw"], "MW")
    if interval := incident["hidden_mw_interval"]:
        hidden += f" (95%: {_amount(interval[0])} to {_amount(interval[1])})"
    state = "Open" if incident["state"] == "open" else f"Cleared at {_time(incident['cleared'])}"
    signed = "No"
    if taken := incident["acknowledgement"]:
        by = f" by {taken['by']}" if taken["by"] else ""
        signed = ": ".join(filter(None, (_time(taken["timestamp"]) + by, taken["note"])))
    evidence = f"{_amount(incident['statistic'])}, against a threshold of {grid['threshold']:.1f}"
    facts = {
        "State": state + ("" if incident["live"] else "; seen only in snapshots out of order"),
        f"Reported {quantity}, at the last alarm": _amount(incident["reported_mw"], "MW"),
        f"Estimated {quantity}": _amount(incident["estimated_mw"], "MW"),
        "Hidden: reported less estimated": hidden,
        "Most hidden": _amount(incident["peak_hidden_mw"], "MW"),
        "Likely onset": _time(incident["onset"]),
        "Alarms": f"{incident['alarms']:,}, from {_time(incident['opened'])}"
        f" to {_time(incident['last_alarm'])}",
        "Peak evidence": evidence,
        "What was changed": _CHANGES.get(incident["changed"], "unknown"),
        "What showed it": _SIGNS[incident["seen_by"]],
        "Likely forged meters": ", ".join(incident["suspect_meters"]) or "none named",
        "Acknowledged": signed,
    }
    return list(facts.items())


def _meters(meters: Entry | None) -> str:
    if not meters:
        return "<h2>Meters</h2><p>Their readings are no longer kept.</p>"
    head = "Meter", "Finding", "Measured", "Estimated", "Normalised residual", "Without the attack"
    rows = (
        (
            meter["id"],
            "Likely forged" if meter["suspect"] else "",
            _amount(meter["measured"], meter["unit"]),
            _amount(meter["estimated"], meter["unit"]),
            _amount(meter["normalised_residual"]),
            _amount(meter["actual"], meter["unit"]),
        )
        for meter in meters["items"]
    )
    note = f"At {_time(meters['timestamp'])}. The forgery pulls the estimate towards itself."
    return f'<h2>Meters</h2><p class="aside">{note}</p>{_table(head, rows, "meters")}'


def _event(event: Entry) -> tuple[str, str, str]:
    change = event["type"].removeprefix("incident_").replace("_", " ").capitalize()
    return _time(event["timestamp"]), f"{change}, bus {event['location']}", event.get("note") or ""


def _charts(trends: Entry, group: Sequence[int]) -> str:
    plants = [trends["plants"][str(bus)] for bus in group if str(bus) in trends["plants"]]
    if len(trends["timestamp"]) < 2 or not plants:
        return ""
    outputs = {
        name: np.array([plant[f"{name}_mw"] for plant in plants], dtype=float).sum(axis=0)
        for name in ("reported", "estimated")
    }
    evidence = {
        "evidence": np.array(trends["statistic"], dtype=float),
        "threshold": np.array(trends["threshold"], dtype=float),
    }
    times = trends["timestamp"]
    return _chart("Output, MW", times, outputs) + _chart(
        "Evidence, log scale", times, evidence, True
    )


def _chart(title: str, times: Sequence[str], series: Entry, logarithmic: bool = False) -> str:
    scaled = {name: np.log1p(y.clip(0)) if logarithmic else y for name, y in series.items()}
    known = [value for y in scaled.values() for value in y[np.isfinite(y)]]
    if not known:
        return ""
    seconds = np.array([datetime.fromisoformat(time).timestamp() for time in times])
    across = np.interp(seconds, (seconds.min(), seconds.max()), (_LEFT, _WIDTH))
    ends = (min(known), max(known))
    edges = (_HEIGHT - _BOTTOM, _TOP)
    parts = []
    for value in np.linspace(*ends, 3):
        y = np.interp(value, ends, edges)
        label = np.expm1(value) if logarithmic else value
        parts.append(f'<path class="rule" d="M{_LEFT} {y:.0f}H{_WIDTH}"/>')
        parts.append(f'<text class="end" x="{_LEFT - 6}" y="{y + 4:.0f}">{_amount(label)}</text>')
    for name, values in scaled.items():
        heights = np.interp(values, ends, edges)
        there = np.isfinite(values)
        steps = (
            f"{'L' if k and there[k - 1] else 'M'}{across[k]:.1f} {heights[k]:.1f}"
            for k in np.flatnonzero(there)
        )
        parts.append(f'<path class="{name}" d="{"".join(steps)}"/>')
    parts.append(f'<text x="{_LEFT}" y="{_HEIGHT - 4}">{_time(times[0])}</text>')
    parts.append(f'<text class="end" x="{_WIDTH}" y="{_HEIGHT - 4}">{_time(times[-1])}</text>')
    key = "".join(f'<span class="{name}">{name}</span>' for name in series)
    frame = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}"'
    return f"<h2>{title}{key}</h2><svg {frame}>{''.join(parts)}</svg>"


def _table(head: Sequence[str], rows: Iterable[Sequence[str]], name: str = "") -> str:
    """Cells are text."""
    header = "".join(f"<th>{cell}</th>" for cell in head)
    lines = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in (header, *lines) if line)
    return f'<table class="{name}">{body}</table>'


def _amount(value: float | None, unit: str | None = None) -> str:
    if value is None:
        return "unknown"
    return f"{value:z,.{4 if unit == 'pu' else 1}f} {unit or ''}".strip().replace("-", "−")


def _time(timestamp: str | None) -> str:
    if timestamp is None:
        return "an unknown time"
    return f"{datetime.fromisoformat(timestamp).astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
