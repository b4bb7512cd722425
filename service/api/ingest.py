"""Routes for those who send snapshots."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from detector_core.grid.meters import Kind
from detector_core.verdict import Verdict

from .access import INGEST, INGEST_OR_READ, READ
from .errors import documented
from .parameters import TheGrid, json_response, read_body
from .schemas import NAMED_EXAMPLE, SNAPSHOT, Accepted, MeterList, request_body

router = APIRouter(tags=["snapshots"])

_ONE_OR_MORE = {"anyOf": [SNAPSHOT, {"type": "array", "items": SNAPSHOT, "minItems": 1}]}
_LATER = {"timestamp": "2026-01-01T00:00:04Z", "values": {"B1.V": 1.059, "B1.P": 231.7}}


@router.post(
    "/v1/grids/{grid}/snapshots",
    status_code=202,
    dependencies=[INGEST],
    response_model=Accepted,
    responses=documented(408, 413, 429),
    openapi_extra=request_body(
        _ONE_OR_MORE, "application/json", one=NAMED_EXAMPLE, several=[NAMED_EXAMPLE, _LATER]
    ),
)
async def send_snapshots(request: Request, grid: TheGrid) -> Response:
    """Stores one snapshot or a list, all or none. A repeat gets no second verdict."""
    body = await read_body(request, grid.settings.max_body_mb)
    ids = await run_in_threadpool(grid.ingest, body)
    return json_response({"accepted": len(ids), "ids": ids}, 202)


@router.post(
    "/v1/grids/{grid}/detect",
    dependencies=[READ],
    response_model=Verdict,
    responses=documented(408, 413),
    openapi_extra=request_body(SNAPSHOT, "application/json", one=NAMED_EXAMPLE),
)
async def detect(request: Request, grid: TheGrid) -> Response:
    """Judges one snapshot alone. Nothing is stored, and the grid's evidence is not used."""
    body = await read_body(request, grid.settings.max_body_mb)
    return json_response(await run_in_threadpool(grid.judge, body))


@router.get("/v1/grids/{grid}/meters", dependencies=[INGEST_OR_READ], response_model=MeterList)
def list_meters(grid: TheGrid) -> Response:
    """The meters in the order of a compact snapshot. An ingest token may ask this too."""
    detector = grid.sync().detector
    meters = detector.meters
    scan_s = detector.scan_s
    names = {kind.value: kind.name.lower() for kind in Kind}
    kinds = [names[kind] for kind in meters.kind.tolist()]
    return json_response({"ids": meters.ids, "kinds": kinds, "scan_s": scan_s})
