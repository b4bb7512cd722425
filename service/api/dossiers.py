"""Routes that look into an incident: its replay, its meters and flows, and all of it together."""

from math import inf
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, HTTPException, Query, Request, Response

from detector_core.errors import InputError

from ..console.incident_report import render_incident
from ..stream.grid import Grid, Model, now
from ..stream.history import History, seconds
from ..stream.inspections import Judged
from ..stream.records import decode_verdict, whole_incident_event
from ..stream.replays import Replay, attack_of
from ..stream.sizes import EVENTS_KEPT
from ..stream.steady import steadied
from . import display_schemas as shapes
from .access import READ
from .errors import documented
from .estimates import current
from .grids import summary
from .incidents import IncidentId, find_incident
from .parameters import TheGrid, large_response
from .schemas import reply_in

router = APIRouter(
    prefix="/v1/grids/{grid}/incidents/{incident}", tags=["incidents"], dependencies=[READ]
)

Record = dict[str, Any]
Frame = Annotated[
    int | None,
    Query(ge=0, description="A place in the replay. By default the latest alarm that is kept."),
]
_MARGIN_SCANS = 60  # of a dossier's trends, on each side of the incident
_DOSSIER_POINTS = 400


@router.get("/replay", response_model=shapes.Replay, responses=documented(410))
def get_replay(request: Request, grid: TheGrid, incident: IncidentId) -> Response:
    """The verdict of each snapshot around the first alarm."""
    record = find_incident(grid, incident)
    replay = Replay(grid.store, record)
    if not replay.frames:
        raise HTTPException(410, f"the verdicts of incident {incident} are no longer kept")
    frames = []
    steady = dict[int, float]()
    for place, verdict in enumerate(replay.frames):
        steady = steadied(steady, decode_verdict(verdict | {"reported_mw": {}, "estimated_mw": {}}))
        more = {"steady_beta_norms": steady, "has_readings": replay.has_readings(place)}
        frames.append(verdict | more)
    reply = {"incident": record, "first_alarm": replay.first_alarm(), "frames": frames}
    return large_response(request, reply)


@router.get("/flows", response_model=shapes.Flows, responses=documented(410))
def get_incident_flows(
    request: Request, grid: TheGrid, incident: IncidentId, frame: Frame = None
) -> Response:
    """As the grid's flows, for one of the incident's snapshots."""
    judged, _ = _required(grid, find_incident(grid, incident), frame)
    return large_response(request, grid.inspections.flows(grid.sync(), judged))


@router.get("/meters", response_model=shapes.IncidentMeters, responses=documented(410))
def get_incident_meters(
    request: Request, grid: TheGrid, incident: IncidentId, frame: Frame = None
) -> Response:
    """The suspect meters, and then the others at its plants, as measured and as estimated."""
    record = find_incident(grid, incident)
    meters = _meters(grid, grid.sync(), record, *_required(grid, record, frame))
    return large_response(request, meters)


@router.get("/dossier", response_model=shapes.Dossier)
def get_dossier(request: Request, grid: TheGrid, incident: IncidentId) -> Response:
    """All that is still kept of the incident, as its report shows it."""
    return large_response(request, dossier(grid, incident))


@router.get("/report", response_class=Response, responses=reply_in("text/html"))
def download_report(grid: TheGrid, incident: IncidentId) -> Response:
    """The dossier as one small page with no script, to print or to send on."""
    name = f"{grid.name}-incident-{incident}.html"
    headers = {"content-disposition": f'attachment; filename="{name}"'}
    page = render_incident(dossier(grid, incident))
    return Response(page, headers=headers, media_type="text/html")


def dossier(grid: Grid, id: int) -> Record:
    model = grid.sync()
    record = find_incident(grid, id)
    found = _snapshot(grid, record, None)
    margin_s = _MARGIN_SCANS * (model.detector.scan_s or grid.settings.scan_s)
    since_s = seconds(record["onset"]) - margin_s
    until_s = seconds(record["last_alarm"]) + margin_s if record["cleared"] else inf
    history = History(grid.store, "live" if record["live"] else "stray")
    entries = grid.store.page("events", "0-0", EVENTS_KEPT, True)
    events = ({"id": id, **orjson.loads(data)} for id, data in entries if data)
    return {
        "grid": summary(model),
        "made": now(),
        "runbook_url": grid.settings.runbook_url,
        "incident": record,
        "verdict": found and found[0].verdict,
        "meters": found and _meters(grid, model, record, *found),
        "trends": history.trends(since_s, until_s, inf, _DOSSIER_POINTS, record["group"]),
        "events": [whole_incident_event(one) for one in events if one.get("incident") == id],
    }


def _snapshot(grid: Grid, record: Record, frame: int | None) -> tuple[Judged, int | None] | None:
    """With its place in the replay, unless it is the current one."""
    if frame is None and record["state"] == "open":
        judged = current(grid)[1]
        if judged and judged.verdict["timestamp"] == record["last_alarm"]:
            return judged, None
    replay = Replay(grid.store, record)
    frame = replay.most_telling() if frame is None else frame
    if frame is None or not replay.frames:
        return None
    if frame >= len(replay.frames):
        raise InputError(f"the replay's last frame is {len(replay.frames) - 1}", field="frame")
    judged = replay.judged(frame)
    return (judged, frame) if judged else None


def _required(grid: Grid, record: Record, frame: int | None) -> tuple[Judged, int | None]:
    if found := _snapshot(grid, record, frame):
        return found
    raise HTTPException(410, f"these readings of incident {record['id']} are no longer kept")


def _meters(grid: Grid, model: Model, record: Record, judged: Judged, frame: int | None) -> Record:
    suspects = (attack_of(record, judged.verdict) or record)["suspect_meters"]
    return grid.inspections.meters(model, judged, suspects, record["group"]) | {"frame": frame}
