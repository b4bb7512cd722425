"""Routes about a grid as a whole: its state, its model, and starting afresh."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from ..stream.events import encoded_event
from ..stream.grid import Grid, Model, now
from ..stream.memory import format_ms
from .access import ADMIN, READ
from .errors import documented
from .parameters import TheGrid, TheRuntime, json_response, read_body
from .schemas import GridState, GridSummary, Page, reply_in, request_body

router = APIRouter(prefix="/v1/grids", tags=["grids"])


_FILE = "application/octet-stream"


def summary(model: Model) -> dict[str, Any]:
    detector = model.detector
    return {
        "name": detector.name,
        "model": detector.model,
        "method": detector.method,
        "threshold": detector.threshold,
        "scan_s": detector.scan_s,
        "buses": len(detector.network.buses),
        "meters": len(detector.meters),
        "generator_buses": detector.generator_buses,
        "net_injection_buses": model.net_injection_buses,
    }


@router.get("", dependencies=[READ], response_model=Page[GridSummary])
def list_grids(runtime: TheRuntime) -> Response:
    """All of them, in one page."""
    items = [summary(grid.sync()) for grid in runtime.grids.values()]
    return json_response({"items": items, "next": None})


@router.get("/{grid}", dependencies=[READ], response_model=GridState)
def get_grid(grid: TheGrid) -> Response:
    """How things stand now."""
    return json_response(state_of(grid))


def state_of(grid: Grid) -> dict[str, Any]:
    model = grid.sync()
    status = grid.store.status()
    memory = status.memory
    state = {
        "verdict": status.verdict,
        "steady_beta_norms": status.steady_beta_norms,
        "open_incidents": grid.store.open_incidents(status),
        "now": format_ms(status.now_ms),
        "last_event": status.last_event,
        "uncovered": sorted(memory.uncovered),
        "frozen_limit_mw": grid.settings.frozen_limit_mw,
        "runbook_url": grid.settings.runbook_url,
        "feed_age_s": status.feed_age_s,
        "silent_after_s": model.sizes.silent_after_s,
        "silent": status.feed_age_s > model.sizes.silent_after_s,
        "backlog": status.backlog,
        "points_backlog": status.points.waiting,
        "lost": status.snapshots.lost + status.points.lost,
        "workers": status.workers,
        "checkpoint": status.checkpoint,
        "judged": memory.judged,
        "duplicates": memory.totals.duplicates,
        "dead_letters": sum(memory.totals.dead_letters.values()),
    }
    return summary(model) | state


@router.get(
    "/{grid}/model", dependencies=[ADMIN], response_class=Response, responses=reply_in(_FILE)
)
def download_model(
    grid: TheGrid,
    model: Annotated[
        str | None, Query(max_length=128, description="Hash of one of the last five models.")
    ] = None,
) -> Response:
    """The file of the model in service, or of an earlier one."""
    if data := grid.deployment.model_file(model or grid.sync().detector.model):
        return Response(data, media_type=_FILE)
    raise HTTPException(404, "no model with this hash is kept")


@router.get("/{grid}/model/health", dependencies=[READ], response_model=dict[str, Any])
def get_model_health(grid: TheGrid) -> Response:
    """What the calibration of the model in service found wrong with the meters and the case."""
    if (health := grid.sync().detector.health()) is None:
        raise HTTPException(404, "this model has no health report; calibrate it with --history")
    return json_response(health)


@router.put(
    "/{grid}/model",
    dependencies=[ADMIN],
    response_model=GridSummary,
    responses=documented(408, 413),
    openapi_extra=request_body({"type": "string", "format": "binary"}, _FILE),
)
async def replace_model(request: Request, grid: TheGrid) -> Response:
    """Puts a model file in service on every replica. A bad file changes nothing."""
    data = await read_body(request, grid.settings.max_model_mb)
    model = await run_in_threadpool(grid.replace_model, data)
    return json_response(summary(model))


@router.post("/{grid}/reset", dependencies=[ADMIN], status_code=204)
def reset_grid(
    grid: TheGrid,
    sources: Annotated[bool, Query(description="Forget the sources and held points too.")] = False,
) -> None:
    """Forgets the evidence and the timestamps seen, and clears open incidents. Records stay."""
    grid.sync()
    grid.store.reset(encoded_event("reset", grid.name, now()), sources)
