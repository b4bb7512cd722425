"""The health report as one HTML file, with no script and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from ..console.assets import digest, policy

Entry = dict[str, Any]

_MOST_ROWS = 500
_WIDTH = 300
_HEIGHT = 56
_MARGIN = 7
_LABELS = 52
_UNITS = {"resistance": " pu", "reactance": " pu", "charging": " pu", "tap": "", "shunt": " Mvar"}
_STYLE = """
:root { color-scheme: light dark; --muted: #71808f; --read: #d2691e; --estimated: #3a7cc0; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1150px; margin: auto; padding: 16px; }
h2 { margin: 1.8em 0 .2em; font-size: 18px; }
p { margin: .3em 0; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: 4px 10px 4px 0; border-bottom: 1px solid #8884; text-align: left; }
td { overflow-wrap: break-word; max-width: 28em; }
tr { break-inside: avoid; }
th, .aside { color: var(--muted); font-weight: 400; }
.doubt { display: block; font-style: italic; color: var(--muted); }
svg { display: block; }
svg text { font-size: 11px; fill: var(--muted); text-anchor: end; dominant-baseline: middle; }
polyline { fill: none; stroke: currentColor; stroke-width: 1.6; }
.read { color: var(--read); }
.estimated { color: var(--estimated); }
"""
_KEY = '<b class="read">{}</b> and <b class="estimated">estimated</b>, through the history'


def render(grid: str, report: Entry) -> str:
    title = f"Health of {escape(grid)}"
    body = [
        f"<h1>{title}</h1>",
        f"<p>{escape(replay_sentence(report))}</p>",
        _meters(report["meters"]),
        _network(report["network"]),
        _moving(report["moving"]),
        _frozen(report),
        _usual(report["usual_errors"]),
    ]
    rules = policy("'none'", digest(_STYLE))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{rules}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head><body>{''.join(body)}</body></html>\n"
    )


def replay_sentence(report: Entry) -> str:
    replay = report["replay"]
    alarms = {0: "no alarm", 1: "1 alarm"}.get(replay["alarms"], f"{replay['alarms']} alarms")
    raised = ", ".join(str(each["bus"]) for each in replay["raised"])
    return (
        f"The history has {report['snapshots']:,} snapshots. "
        f"A replay of the last {replay['snapshots']:,}, which were not fitted, gave {alarms}, "
        f"and {replay['normal_share']:.1%} were normal"
        + (f", once the threshold was raised for bus {raised}." if raised else ".")
    )


def _meters(entries: list[Entry]) -> str:
    rows = (
        (
            str(rank),
            f"<b>{escape(entry['meter'])}</b>",
            f"{entry['fault'].capitalize()}: {escape(entry['detail'])}{_doubt(entry)}",
            "unknown" if entry["sigmas"] is None else f"{entry['sigmas']:,.1f}",
            "Set aside" if entry["set_aside"] else "In use",
            _plot(entry["read"], entry["estimated"]) if "read" in entry else "",
        )
        for rank, entry in enumerate(entries, 1)
    )
    head = "", "Meter", "Fault", "Error, in stated sigmas", "Now", _KEY.format("Read")
    return _section("Meters to repair", "Calibrate again once they are mended.", head, rows)


def _network(entries: list[Entry]) -> str:
    rows = (
        (
            str(rank),
            f"<b>{_place(entry)}</b>",
            f"{entry['quantity'].capitalize()}{_doubt(entry)}",
            *(f"{entry[key]:.4g}{_UNITS[entry['quantity']]}" for key in ("stated", "estimated")),
            f"{entry['sigmas']:,.0f}",
        )
        for rank, entry in enumerate(entries, 1)
    )
    head = "", "Where", "What", "In the case", "Estimated", "Evidence, in sigmas"
    about = "The detector uses the estimates. Check each against the line's or the unit's records."
    return _section("Network data to correct", about, head, rows)


def _moving(entries: list[Entry]) -> str:
    rows = (
        (
            f"<b>{_place(entry)}</b>",
            entry["quantity"].capitalize() + _doubt(entry),
            _plot([entry["stated"]] * len(entry["estimated"]), entry["estimated"]),
        )
        for entry in entries
    )
    head = "Where", "What", _KEY.format("The case's")
    return _section(
        "Taps and shunts that move unreported", "The detector follows them.", head, rows
    )


def _frozen(report: Entry) -> str:
    rows = [(f"Bus {entry['bus']}", f"{entry['snapshots']:,}") for entry in report["frozen"]]
    if report["feed_frozen_snapshots"]:
        rows.insert(0, ("The whole feed", f"{report['feed_frozen_snapshots']:,}"))
    about = "All of their readings repeated for longer than chance allows, with no flag."
    return _section("Stations that froze", about, ("Where", "Snapshots"), rows)


def _usual(sizes: dict[str, float]) -> str:
    rows = (
        (
            name.replace("_", " ").capitalize(),
            f"{1e3 * size:.1f} mrad" if name == "phase" else f"{size:.2%}",
        )
        for name, size in sizes.items()
    )
    about = (
        "These are corrected everywhere. A meter's ratio and its branch's impedance often cannot "
        "be told apart: their sum is then right, and neither is listed above."
    )
    return _section("Ordinary errors", about, ("Of", "Standard deviation"), rows)


def _section(title: str, about: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells are HTML."""
    lines = ["<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows]
    if not lines:
        return f"<h2>{title}</h2><p>None found.</p>"
    if len(lines) > _MOST_ROWS:
        about += f" These are the first {_MOST_ROWS} of {len(lines):,}; the JSON report has all."
    header = "".join(f"<th>{cell}</th>" for cell in head)
    table = f"<table><tr>{header}</tr>{''.join(lines[:_MOST_ROWS])}</table>"
    return f'<h2>{title}</h2><p class="aside">{escape(about)}</p>{table}'


def _place(entry: Entry) -> str:
    return escape(f"Branch {entry['branch']}" if entry["branch"] else f"Bus {entry['bus']}")


def _doubt(entry: Entry) -> str:
    others = escape(" or ".join(entry["cannot_be_told_from"]))
    return f'<span class="doubt">Cannot be told from {others}</span>' if others else ""


def _plot(read: Sequence[float | None], estimated: Sequence[float | None]) -> str:
    values = [value for value in (*read, *estimated) if value is not None]
    if not values:
        return ""
    low = min(values)
    high = max(values)

    def height(value: float) -> float:
        return _HEIGHT - _MARGIN - (value - low) / (high - low or 1) * (_HEIGHT - 2 * _MARGIN)

    parts = [
        f'<text x="{_LABELS - 6}" y="{height(end):.1f}">{end:.4g}</text>' for end in {low, high}
    ]
    for name, series in (("read", read), ("estimated", estimated)):
        step = (_WIDTH - _LABELS) / max(len(series) - 1, 1)
        points = (
            f"{_LABELS + k * step:.1f},{height(v):.1f}"
            for k, v in enumerate(series)
            if v is not None
        )
        parts.append(f'<polyline class="{name}" points="{" ".join(points)}"/>')
    frame = f'width="{_WIDTH}" height="{_HEIGHT}" role="img" aria-label="{low:.4g} to {high:.4g}"'
    return f"<svg {frame}>{''.join(parts)}</svg>"
