"""The route that gives a range of time as columns, to plot."""

from math import inf
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from detector_core.errors import InputError

from ..stream.history import PLANTS_SHOWN, History
from ..stream.timeline import Feed
from .access import READ
from .display_schemas import Trends
from .parameters import TheGrid, TimeRange, large_response

router = APIRouter(tags=["results"], dependencies=[READ])

_BUS_HELP = f"Plants to include. By default up to {PLANTS_SHOWN}, the most suspect of the range."


@router.get("/v1/grids/{grid}/trends", response_model=Trends)
def get_trends(
    request: Request,
    grid: TheGrid,
    times: TimeRange,
    last_s: Annotated[
        float | None, Query(ge=0, description="Only this long before the end of the range.")
    ] = None,
    points: Annotated[int, Query(ge=1, le=5000, description="The most to return.")] = 600,
    bus: Annotated[list[int] | None, Query(max_length=64, description=_BUS_HELP)] = None,
    lane: Annotated[Feed, Query(description="`stray`: late and future snapshots.")] = "live",
) -> Response:
    """Evidence, and each plant's reported and estimated MW. Thinning keeps the peaks."""
    model = grid.sync()
    if unknown := [number for number in bus or () if number not in model.plant_names]:
        raise InputError(f"bus {unknown[0]} is not a generator bus of this grid", field="bus")
    span_s = inf if last_s is None else last_s
    trends = History(grid.store, lane).trends(*times, span_s, points, bus or ())
    return large_response(request, trends)
