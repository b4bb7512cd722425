"""Routes that look into the current snapshot: its flows, and the quality of its data."""

from contextlib import suppress
from typing import Any

import numpy as np
from fastapi import APIRouter, HTTPException, Request, Response

from detector_core.detection.evidence import Evidence
from detector_core.errors import InputError

from ..stream.grid import Grid, Model
from ..stream.inspections import MOST_LISTED, Judged, describe
from ..stream.store import Status
from .access import READ
from .display_schemas import Flows, Quality
from .parameters import TheGrid, large_response

router = APIRouter(prefix="/v1/grids/{grid}", tags=["results"], dependencies=[READ])

_TRIES = 3  # a fast feed may trim a snapshot between the two reads
_OF_METERS = "missing", "bad", "set_aside", "drifting"


def current(grid: Grid) -> tuple[Status, Judged | None]:
    for _ in range(_TRIES):
        status = grid.store.status()
        if status.verdict and (snapshot := grid.store.snapshot(status.verdict["id"])):
            return status, Judged(status.verdict, snapshot)
    return status, None


@router.get("/flows", response_model=Flows)
def get_flows(request: Request, grid: TheGrid) -> Response:
    """Voltages and flows as they are estimated now, with the attacks taken out."""
    model = grid.sync()
    judged = current(grid)[1]
    if judged is None:
        raise HTTPException(404, "no judged snapshot is kept")
    return large_response(request, grid.inspections.flows(model, judged))


@router.get("/quality", response_model=Quality)
def get_quality(request: Request, grid: TheGrid) -> Response:
    """What is wrong with the meters and the network's model now, and what calibration found."""
    model = grid.sync()
    status, judged = current(grid)
    verdict = status.verdict or {}
    found: dict[str, list[Any]] = {name: [] for name in _OF_METERS}
    if judged:
        found = grid.inspections.findings(model, judged, _evidence(grid, model, status))
    faults = [one for one in verdict.get("candidates", ()) if one["chosen"]]
    others = {
        "frozen": _frozen(model, verdict.get("frozen_stations", [])),
        "equipment": verdict.get("equipment", []),
        "branches": [one["branch"] for one in faults if one["branch"]],
    }
    counts = {name: len(items) for name, items in (found | others).items()}
    quality = {
        "id": verdict.get("id"),
        "timestamp": verdict.get("timestamp"),
        "counts": {"meters": len(model.detector.meters), **counts},
        **{name: describe(model, items) for name, items in found.items()},
        **{name: items[:MOST_LISTED] for name, items in others.items()},
        "frozen_feed": verdict.get("frozen_feed", False),
        "coverage": {
            "plants": len(model.detector.generator_buses),
            "uncovered": sorted(status.memory.uncovered),
            "unobservable_buses": verdict.get("unobservable_buses", []),
        },
        "health": model.detector.health(),
    }
    return large_response(request, quality)


def _evidence(grid: Grid, model: Model, status: Status) -> Evidence:
    """That which the latest snapshot joined, unless it was a stray among others in order."""
    assert status.verdict is not None
    lanes = status.memory.timeline.latest_s
    in_order = status.verdict["timing"] == "in_order"
    lane = next((one for one in reversed(lanes) if not in_order or "late" not in one), None)
    if lane and status.memory.model == model.detector.model and (data := grid.store.evidence(lane)):
        with suppress(InputError):  # the next fold drops it, and says so
            return Evidence.from_bytes(data)
    return Evidence()


def _frozen(model: Model, stations: list[dict[str, Any]]) -> list[dict[str, Any]]:
    network = model.detector.network
    meters = model.detector.meters
    counts = np.bincount(meters.bus, meters.analogue & ~meters.is_trusted, len(network.buses))
    at_bus = dict(zip(network.buses.number.tolist(), map(int, counts), strict=True))
    ranked = sorted(stations, key=lambda one: (-abs(one["hidden_mw"] or 0), -one["duration"]))
    return [one | {"meters": at_bus.get(one["bus"], 0)} for one in ranked]
