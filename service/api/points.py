"""Routes for those who send points, and to see who they are."""

from dataclasses import dataclass
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from detector_core.formats.points.message import MAX_NAME_CHARS, MAX_POINTS
from detector_core.formats.points.sources import SourceFigures
from detector_core.formats.readings.snapshot_json import field_label

from ..stream.assembly import source_figures
from ..stream.grid import Grid
from .access import INGEST, READ
from .errors import documented
from .parameters import TheGrid, json_response, read_body
from .schemas import Page, request_body

router = APIRouter(prefix="/v1/grids/{grid}", tags=["points"])

_UNKNOWN_IDS_TOLD = 10
_POINT = {
    "type": "object",
    "required": ["id", "value", "timestamp"],
    "additionalProperties": False,
    "properties": {
        "id": {"type": "string", "description": "A meter's id."},
        "value": {"type": ["number", "null"], "description": "Null is missing."},
        "timestamp": {"type": "string", "description": "RFC 3339. With no offset it is in UTC."},
        "quality": {"type": ["string", "null"], "description": "Any but `good` is missing."},
    },
}
_MESSAGE = {
    "title": "Points",
    "type": "object",
    "required": ["points"],
    "additionalProperties": False,
    "properties": {
        "points": {"type": "array", "items": _POINT, "maxItems": MAX_POINTS},
        "source": {"type": ["string", "null"], "minLength": 1, "maxLength": MAX_NAME_CHARS},
        "timestamp": {"type": ["string", "null"], "description": "The sender's time now."},
    },
}
_EXAMPLE = {
    "source": "north",
    "points": [{"id": "B1.V", "value": 1.06, "timestamp": "2026-01-01T00:00:00Z"}],
}


class AcceptedPoints(BaseModel):
    accepted: int = Field(description="Points that name a meter.", examples=[1])
    unknown: int = Field(description="Points that do not. They are counted and left out.")
    unknown_ids: list[str] = Field(description="The first few of those.")


@dataclass(frozen=True)
class Source(SourceFigures):
    """A sender of points. `stale` and `bad` are among the `held` meters, and count as missing."""

    age_s: float  # since it was last heard


@router.post(
    "/points",
    status_code=202,
    dependencies=[INGEST],
    response_model=AcceptedPoints,
    responses=documented(408, 413, 429),
    openapi_extra=request_body(_MESSAGE, "application/json", one=_EXAMPLE),
)
async def send_points(request: Request, grid: TheGrid) -> Response:
    """Stores readings as they change. A repeat does no harm, and an empty list is a heartbeat."""
    body = await read_body(request, grid.settings.max_body_mb)
    message = await run_in_threadpool(grid.ingest_points, body)
    unknown = list(dict.fromkeys(message.unknown))[:_UNKNOWN_IDS_TOLD]
    reply = {
        "accepted": message.count - len(message.unknown),
        "unknown": len(message.unknown),
        "unknown_ids": list(map(field_label, unknown)),
    }
    return json_response(reply, 202)


@router.get("/sources", dependencies=[READ], response_model=Page[Source])
def list_sources(grid: TheGrid) -> Response:
    """Every sender of points, in one page. The figures are up to a second old."""
    grid.sync()
    return json_response({"items": sources_of(grid), "next": None})


def sources_of(grid: Grid) -> list[dict[str, Any]]:
    sources, now_s = source_figures(grid)
    return [vars(one) | {"age_s": max(0, now_s - one.last_heard_s)} for one in sources]
