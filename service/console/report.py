"""One HTML file that shows a file's verdicts with the console's pictures, and stands alone."""

import html
import re
from collections.abc import Iterable
from string import Template
from typing import Any

import numpy as np
import orjson

from detector_core import Detector
from detector_core.simulation.events import find_branch

from ..api.network import draw, neighbourhood
from ..settings import Settings
from ..stream.grid import Model
from .assets import asset, digest, policy
from .record import Record

_MODULES = ("dom", "words", "notices", "layout", "network", "charts", "generators", "report")
_WHOLE_UP_TO = 300  # buses; of a larger grid, only the surroundings of each finding are included
_HOPS = 4


def render(record: Record, detector: Detector, file_name: str, summary: Iterable[str]) -> str:
    style, plotly, script = asset("page.css") + asset("pictures.css"), asset("plotly.js"), _bundle()
    data = orjson.dumps(_data(record, detector, file_name), option=orjson.OPT_NON_STR_KEYS)
    return Template(asset("report.html")).substitute(
        policy=policy(f"{digest(plotly)} {digest(script)}", digest(style)),
        style=style,
        plotly=plotly,
        script=script,
        # With no "<" in it, no name can end the script element.
        data=data.decode().replace("<", "\\u003c"),
        summary=html.escape("\n".join(summary)),
    )


def _bundle() -> str:
    """The modules as one script. They must have no top-level name in common."""
    text = "\n".join(asset(f"{name}.js") for name in _MODULES)
    return re.sub(r"^import [^;]*;\n|^export ", "", text, flags=re.MULTILINE)


def _data(record: Record, detector: Detector, file_name: str) -> dict[str, Any]:
    settings = Settings.model_construct()
    model = Model.of(detector, settings)
    return {
        "file": file_name.encode(errors="replace").decode(),  # a name need not be valid Unicode
        "grid": detector.name,
        "method": detector.method,
        "model": detector.model,
        "buses": len(detector.network.buses),
        "snapshots": record.statuses.total(),
        "statuses": record.statuses,
        "points": record.points,
        "per_point": record.per_point,
        "incidents": record.incidents,
        "faults": list(record.faults.values()),
        "frozen": list(record.frozen.values()),
        "frozen_feed": record.frozen_feed,
        "frozen_limit_mw": settings.frozen_limit_mw,
        "equipment": list(record.equipment.values()),
        "unlisted": record.unlisted,
        "generators": [
            {
                "bus": bus,
                "name": name,
                "peak": record.peaks.get(bus, 0),
                "uncovered": record.uncovered[bus],
            }
            for bus, name in model.plant_names.items()
        ],
        "network": _network(record, model),
    }


def _network(record: Record, model: Model) -> dict[str, Any]:
    """What the findings' drawings need, in the form of the API's network route."""
    network, meters, incidents = model.detector.network, model.detector.meters, record.incidents
    broken = [fault.meter for fault in record.faults if fault.meter]
    others = [*record.faults.values(), *record.frozen.values(), *record.equipment.values()]
    numbers = [
        model.detector.generator_buses[0],
        *(bus for incident in incidents for bus in incident["group"]),
        *(finding["bus"] for finding in others if finding["bus"] is not None),
    ]
    centres = {network.bus_index[number] for number in numbers}
    centres |= {int(meters.bus[meters.index[name]]) for name in broken}
    branches = [find_branch(network, one["branch"]) for one in others if one.get("branch")]
    centres |= {int(network.branches.from_bus[branch]) for branch in branches}
    shown = np.full(len(network.buses), len(network.buses) <= _WHOLE_UP_TO)
    for centre in centres:
        shown |= neighbourhood(network, centre, _HOPS)
    drawing = draw(model, shown)
    named = {*broken, *(name for incident in incidents for name in incident["suspect_meters"])}
    return drawing | {"meters": [meter for meter in drawing["meters"] if meter["id"] in named]}
