"""What the routes take from a request: the grid, a cursor, and a body of bounded size."""

import asyncio
import gzip
import re
from datetime import UTC, datetime
from math import inf
from typing import Annotated, Any

import orjson
from fastapi import Depends, HTTPException, Path, Query, Request, Response
from pydantic import AfterValidator

from detector_core.errors import InputError

from ..runtime import Runtime
from ..stream.grid import Grid
from ..stream.payload import TooLarge

_LAST_PART = 2**64 - 1
_SLOWEST_BYTES_PER_S = 100_000
_WORTH_PACKING_BYTES = 4096
_TIME_HELP = "The {} timestamp to include, in RFC 3339. With no offset it is in UTC."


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


async def _time_range(
    since: Annotated[str | None, Query(description=_TIME_HELP.format("first"))] = None,
    until: Annotated[str | None, Query(description=_TIME_HELP.format("last"))] = None,
) -> tuple[float, float]:
    since_s = -inf if since is None else _seconds(since, "since")
    until_s = inf if until is None else _seconds(until, "until")
    if since_s > until_s:
        raise InputError("expected a time that is not before `since`", field="until")
    return since_s, until_s


def _seconds(text: str, field: str) -> float:
    try:
        # A plus that was not escaped in the URL arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (?=\d\d:\d\d$)", r"\1+", text))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise InputError("expected a time such as 2026-01-01T00:00:00Z", field=field) from None


TimeRange = Annotated[tuple[float, float], Depends(_time_range)]


async def read_body(request: Request, limit_mb: float) -> bytes:
    limit = int(limit_mb * 2**20)
    too_large = TooLarge(f"expected at most {limit} bytes", field="body")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "send the body uncompressed")
    chunks = []
    size = 0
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


def as_json(content: Any) -> bytes:
    return orjson.dumps(content, option=orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY)


def json_response(content: Any, code: int = 200) -> Response:
    """Skips FastAPI's validation and encoding, which would cost more than the detector."""
    return Response(as_json(content), code, media_type="application/json")


def large_response(request: Request, content: Any) -> Response:
    """JSON, compressed for a client that takes gzip."""
    body = as_json(content)
    headers = {"vary": "accept-encoding"}
    if len(body) > _WORTH_PACKING_BYTES and "gzip" in request.headers.get("accept-encoding", ""):
        body = gzip.compress(body, 1)
        headers["content-encoding"] = "gzip"
    return Response(body, headers=headers, media_type="application/json")
