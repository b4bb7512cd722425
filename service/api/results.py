"""Routes that read the streams of verdicts, dead letters and events."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from math import inf
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Header, HTTPException, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from ..runtime import Runtime
from ..stream.grid import Grid
from ..stream.history import History
from ..stream.records import whole_incident_event
from ..stream.store import Entry
from .access import READ
from .event_streams import EVENT_STREAM, HEARTBEAT_S, POLL_S, event_stream
from .parameters import (
    CURSOR_HELP,
    CURSOR_PATTERN,
    Cursor,
    EntryId,
    Latest,
    Limit,
    TheGrid,
    TheRuntime,
    TimeRange,
    json_response,
)
from .schemas import DeadLetter, Event, Page, StreamVerdict, reply_in

router = APIRouter(tags=["results"], dependencies=[READ])

START = "0-0"


def _page(entries: Sequence[Entry], cursor: str, items: list[Any] | None = None) -> Response:
    items = items or [orjson.Fragment(data) for _, data in entries if data]
    return json_response({"items": items, "next": entries[-1][0] if entries else cursor})


def _events(entries: list[Entry]) -> list[dict[str, Any]]:
    events = [{"id": id, **orjson.loads(data)} for id, data in entries if data]
    return [whole_incident_event(event) if "incident" in event else event for event in events]


@router.get("/v1/grids/{grid}/verdicts", response_model=Page[StreamVerdict])
def list_verdicts(
    grid: TheGrid,
    times: TimeRange,
    cursor: Cursor = START,
    limit: Limit = 100,
    latest: Latest = False,
) -> Response:
    """One for each snapshot, in order of arrival. A page ends early at about 64 MB.

    With `since` or `until`, only the verdicts of snapshots that came in order.
    """
    limit = min(limit, grid.model.sizes.page)
    if times == (-inf, inf):
        return _page(grid.store.verdicts(f"({cursor}", "+", limit, latest), cursor)
    return _page(History(grid.store).verdicts(*times, cursor, limit, latest), cursor)


@router.get("/v1/grids/{grid}/verdicts/{id}", response_model=StreamVerdict)
def get_verdict(grid: TheGrid, id: Annotated[EntryId, Path(pattern=CURSOR_PATTERN)]) -> Response:
    """That of the snapshot with this id."""
    for _, data in grid.store.verdicts(id, id, 1):
        return json_response(orjson.Fragment(data))
    raise HTTPException(404, "no verdict with this id is kept")


@router.get("/v1/grids/{grid}/dead-letters", response_model=Page[DeadLetter])
def list_dead_letters(
    grid: TheGrid, cursor: Cursor = START, limit: Limit = 100, latest: Latest = False
) -> Response:
    """Stream entries that could not be judged, each with its reason."""
    return _page(grid.store.page("dead-letters", cursor, limit, latest), cursor)


@router.get("/v1/grids/{grid}/events", response_model=Page[Event])
def list_events(
    grid: TheGrid, cursor: Cursor = START, limit: Limit = 100, latest: Latest = False
) -> Response:
    """Changes in incidents, coverage, the feed and the model."""
    entries = grid.store.page("events", cursor, limit, latest)
    return _page(entries, cursor, _events(entries))


@router.get(
    "/v1/grids/{grid}/events/stream", response_class=Response, responses=reply_in(EVENT_STREAM)
)
async def stream_events(
    request: Request,
    runtime: TheRuntime,
    grid: TheGrid,
    cursor: Annotated[
        EntryId | None, Query(pattern=CURSOR_PATTERN, description=CURSOR_HELP)
    ] = None,
    last_event_id: Annotated[EntryId | None, Header(pattern=CURSOR_PATTERN)] = None,
) -> Response:
    """The same events, as server-sent events: after `Last-Event-ID`, or `cursor`, or from now.

    A comment comes at least every 5 seconds. The stream ends when Redis is lost.
    """
    last = await run_in_threadpool(grid.store.page, "events", START, 1, True)
    start = last_event_id or cursor or (last[0][0] if last else START)
    return event_stream(request, _follow(runtime, grid, start))


async def _follow(runtime: Runtime, grid: Grid, cursor: str) -> AsyncIterator[bytes]:
    # With this id, a client that is cut off before its first event still misses none.
    yield f"retry: 1000\nid: {cursor}\n\n".encode()
    sent_at = time.monotonic()
    while not runtime.closing.is_set():
        entries = await run_in_threadpool(grid.store.page, "events", cursor, 1000, False)
        if entries or time.monotonic() - sent_at > HEARTBEAT_S:
            yield b"".join(map(_frame, _events(entries))) or b": alive\n\n"
            cursor = entries[-1][0] if entries else cursor
            sent_at = time.monotonic()
        await asyncio.sleep(POLL_S)


def _frame(event: dict[str, Any]) -> bytes:
    return b"id: %s\ndata: %s\n\n" % (event["id"].encode(), orjson.dumps(event))
