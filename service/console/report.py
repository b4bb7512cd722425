"""One HTML file that shows a file's verdicts with the console's pictures, and stands alone."""

import html
from collections.abc import Iterable
from string import Template
from typing import Any

import orjson

from detector_core import Detector
from detector_core.detection.outputs import net_injection_buses

from ..settings import Settings
from .assets import asset, bundle, digest, policy
from .maps import grid_map, meter_places
from .record import Record

_STYLES = ("leaflet.css", "styles/page.css", "styles/notices.css", "styles/map.css")


def render(record: Record, detector: Detector, file_name: str, summary: Iterable[str]) -> str:
    style = "".join(map(asset, _STYLES))
    scripts = {"leaflet": asset("leaflet.js"), "plotly": asset("plotly.js")}
    scripts["script"] = bundle("report.js")
    options = orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY
    data = orjson.dumps(_data(record, detector, file_name), option=options)
    return Template(asset("report.html")).substitute(
        scripts,
        policy=policy(" ".join(map(digest, scripts.values())), digest(style)),
        style=style,
        # With no "<" in it, no name can end the script element.
        data=data.decode().replace("<", "\\u003c"),
        summary=html.escape("\n".join(summary)),
    )


def _data(record: Record, detector: Detector, file_name: str) -> dict[str, Any]:
    incidents = record.incidents
    peaks = record.trend.peaks()
    suspects = [bus for incident in incidents for bus in incident["group"]]
    named = [fault.meter for fault in record.faults if fault.meter]
    named += [meter for incident in incidents for meter in incident["suspect_meters"]]
    return {
        "file": file_name.encode(errors="replace").decode(),  # a name need not be valid Unicode
        "grid": detector.name,
        "method": detector.method,
        "model": detector.model,
        "snapshots": record.statuses.total(),
        "statuses": record.statuses,
        "trend": record.trend.columns(suspects),
        "per_point": record.trend.per_point,
        "incidents": incidents,
        "faults": list(record.faults.values()),
        "load_steps": list(record.load_steps.values()),
        "frozen": list(record.frozen.values()),
        "budget_exhausted": record.budget_exhausted,
        "frozen_feed": record.frozen_feed,
        "frozen_limit_mw": Settings.model_fields["frozen_limit_mw"].default,
        "equipment": list(record.equipment.values()),
        "unlisted": record.unlisted,
        "plants": [
            {"bus": bus, "uncovered": record.uncovered[bus], **peaks.get(bus, {})}
            for bus in detector.generator_buses
        ],
        "net_injection_buses": net_injection_buses(detector.network, detector.meters),
        "map": grid_map(detector),
        "meters": meter_places(detector, dict.fromkeys(named)),
    }
