"""Routes to list, acknowledge and download incidents."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from detector_core import Detector
from detector_core.grid.meters import Meters

from ..stream.captures import as_csv
from ..stream.events import encoded_event, incident_facts
from ..stream.grid import Grid, now
from .access import OPERATOR, READ, Credentials
from .errors import documented
from .parameters import CURSOR_HELP, Latest, Limit, TheGrid, json_response, read_body
from .schemas import Incident, Note, Page, reply_in, request_body

router = APIRouter(prefix="/v1/grids/{grid}/incidents", tags=["incidents"])

_LAST_ID = 2**50  # Redis ranks them by a float
_NOTE_MB = 1 / 16
IncidentId = Annotated[int, Path(ge=1, le=_LAST_ID, examples=[1])]


def find_incident(grid: Grid, id: int) -> dict[str, Any]:
    if found := grid.store.incident(id):
        return found
    raise HTTPException(404, f"no incident {id} is kept for this grid")


@router.get("", dependencies=[READ], response_model=Page[Incident])
def list_incidents(
    grid: TheGrid,
    cursor: Annotated[int, Query(ge=0, le=_LAST_ID, description=CURSOR_HELP)] = 0,
    limit: Limit = 100,
    latest: Latest = False,
) -> Response:
    """Open and cleared incidents as they now stand, in order of opening."""
    items = grid.store.incidents(cursor, limit, latest)
    return json_response({"items": items, "next": str(items[-1]["id"] if items else cursor)})


@router.get("/{incident}", dependencies=[READ], response_model=Incident)
def get_incident(grid: TheGrid, incident: IncidentId) -> Response:
    return json_response(find_incident(grid, incident))


@router.post(
    "/{incident}/acknowledge",
    dependencies=[OPERATOR],
    response_model=Incident,
    responses=documented(408, 413),
    openapi_extra=request_body(
        Note.model_json_schema(), "application/json", note={"note": "Called the plant."}
    ),
)
async def acknowledge_incident(
    request: Request, grid: TheGrid, incident: IncidentId, credentials: Credentials
) -> Response:
    """Records that someone has taken the incident on. It stays open while the alarm lasts."""
    try:
        note = Note.model_validate_json(await read_body(request, _NOTE_MB) or b"{}").note
    except ValidationError as error:
        first = error.errors()[0]
        raise RequestValidationError([{**first, "loc": ("body", *first["loc"])}]) from None
    by = request.app.state.access.signature(credentials and credentials.credentials)
    return json_response(await run_in_threadpool(_acknowledge, grid, incident, note, by))


def _acknowledge(grid: Grid, id: int, note: str, by: str | None) -> dict[str, Any]:
    facts = incident_facts(find_incident(grid, id))
    timestamp = now()
    event = encoded_event("incident_acknowledged", grid.name, timestamp, **facts, note=note, by=by)
    grid.store.acknowledge(id, {"note": note, "timestamp": timestamp, "by": by}, event)
    return find_incident(grid, id)


@router.get(
    "/{incident}/snapshots",
    dependencies=[READ],
    response_class=Response,
    responses=reply_in("text/csv") | documented(410),
)
def download_incident(grid: TheGrid, incident: IncidentId) -> Response:
    """The snapshots around the first alarm, as a file for `gridlasso detect`."""
    record = find_incident(grid, incident)
    entries = grid.store.captured(incident, record["snapshots"])
    if not entries:
        raise HTTPException(410, f"the snapshots of incident {incident} are no longer kept")
    model = grid.sync()
    own: Meters | None = model.detector.meters
    if model.detector.model != record["model"]:
        data = grid.deployment.model_file(record["model"])
        own = Detector.from_bytes(data).meters if data else None
    name = f"{grid.name}-incident-{incident}.csv"
    headers = {"content-disposition": f'attachment; filename="{name}"'}
    return Response(as_csv(entries, model, own), headers=headers, media_type="text/csv")
