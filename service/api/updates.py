"""The route that pushes a grid's state as it changes."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from ..runtime import Runtime
from ..stream.grid import Grid
from .access import READ
from .event_streams import EVENT_STREAM, HEARTBEAT_S, POLL_S, event_stream
from .grids import state_of
from .parameters import TheGrid, TheRuntime, as_json
from .points import sources_of
from .schemas import reply_in

router = APIRouter(tags=["grids"], dependencies=[READ])

_Every = Annotated[
    float, Query(ge=POLL_S, le=HEARTBEAT_S, description="The least time between two messages.")
]


@router.get("/v1/grids/{grid}/updates", response_class=Response, responses=reply_in(EVENT_STREAM))
async def stream_updates(
    request: Request, runtime: TheRuntime, grid: TheGrid, every_s: _Every = 0.5
) -> Response:
    """The grid's state, with its `sources`, as server-sent events named `state`.

    One comes at once, on each change, and at least every 5 seconds. Each is whole, so a client
    that is cut off just connects again, to any replica.
    """
    first = await run_in_threadpool(_frame, grid)
    return event_stream(request, _follow(runtime, grid, every_s, *first))


def _frame(grid: Grid) -> tuple[object, bytes]:
    # The mark is read first, so that a change meanwhile is sent again and not missed.
    mark = grid.store.change_mark()
    state = state_of(grid) | {"sources": sources_of(grid)}
    return mark, b"event: state\ndata: %s\n\n" % as_json(state)


async def _follow(
    runtime: Runtime, grid: Grid, every_s: float, mark: object, frame: bytes
) -> AsyncIterator[bytes]:
    yield b"retry: 1000\n" + frame
    sent_at = time.monotonic()
    while not runtime.closing.is_set():
        await asyncio.sleep(POLL_S)
        idle_s = time.monotonic() - sent_at
        if idle_s < every_s:
            continue
        if idle_s > HEARTBEAT_S or await run_in_threadpool(grid.store.change_mark) != mark:
            mark, frame = await run_in_threadpool(_frame, grid)
            yield frame
            sent_at = time.monotonic()
