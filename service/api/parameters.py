"""What the routes take from a request: the grid, a cursor, and a body of bounded size."""

import asyncio
from typing import Annotated, Any

import orjson
from fastapi import Depends, HTTPException, Path, Query, Request, Response
from pydantic import AfterValidator

from ..runtime import Runtime
from ..stream.grid import Grid
from ..stream.payload import TooLarge

_LAST_PART = 2**64 - 1
_SLOWEST_BYTES_PER_S = 100_000


async def _runtime(request: Request) -> Runtime:
    return request.app.state.runtime


async def _grid(
    request: Request, grid: Annotated[str, Path(description="Its name.", examples=["ieee14"])]
) -> Grid:
    if found := request.app.state.runtime.grids.get(grid):
        return found
    names = ", ".join(request.app.state.runtime.grids)
    raise HTTPException(404, f"no such grid; this service has {names}")


def _entry_id(cursor: str) -> str:
    time_ms, _, number = cursor.partition("-")
    if int(time_ms) >= _LAST_PART or int(number or 0) >= _LAST_PART:
        raise ValueError("beyond any entry id")
    return f"{int(time_ms)}-{int(number or 0)}"


TheRuntime = Annotated[Runtime, Depends(_runtime)]
TheGrid = Annotated[Grid, Depends(_grid)]

CURSOR_PATTERN = r"^[0-9]{1,20}(-[0-9]{1,20})?$"
CURSOR_HELP = "Only what follows this: the `next` of an earlier reply, or an item's `id`."
Cursor = Annotated[
    str, Query(pattern=CURSOR_PATTERN, description=CURSOR_HELP), AfterValidator(_entry_id)
]
EntryId = Annotated[str, AfterValidator(_entry_id)]
Limit = Annotated[int, Query(ge=1, le=10_000, description="The most items to return.")]
Latest = Annotated[
    bool, Query(description="Take the last `limit` items, not the first. Still oldest first.")
]


async def read_body(request: Request, limit_mb: float) -> bytes:
    limit = int(limit_mb * 2**20)
    too_large = TooLarge(f"expected at most {limit} bytes", field="body")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "send the body uncompressed")
    chunks, size = [], 0
    try:
        async with asyncio.timeout(request.app.state.runtime.settings.request_timeout_s) as timer:
            async for chunk in request.stream():
                if (size := size + len(chunk)) > limit:
                    raise too_large
                chunks.append(chunk)
                timer.reschedule((timer.when() or 0) + len(chunk) / _SLOWEST_BYTES_PER_S)
    except TimeoutError:
        raise HTTPException(408, "the body came too slowly", {"Connection": "close"}) from None
    return b"".join(chunks)


def json_response(content: Any, code: int = 200) -> Response:
    """Skips FastAPI's validation and encoding, which would cost more than the detector."""
    options = orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY
    return Response(orjson.dumps(content, option=options), code, media_type="application/json")
