"""What the routes of server-sent events share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from fastapi import HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from ..stream.connection import RedisUnavailable
from .errors import RETRY

EVENT_STREAM = "text/event-stream"
POLL_S = 0.1
HEARTBEAT_S = 3.8  # with a poll's delay, within 4 s


def event_stream(request: Request, frames: AsyncIterator[bytes]) -> Response:
    """Takes one of the process's places for streams, and ends when Redis is lost."""
    places: asyncio.Semaphore = request.app.state.event_streams
    if places.locked():
        raise HTTPException(503, "too many event streams are open", RETRY)

    async def in_place() -> AsyncIterator[bytes]:
        async with places:
            with suppress(RedisUnavailable):
                async for frame in frames:
                    yield frame

    headers = {"x-accel-buffering": "no"}
    return StreamingResponse(in_place(), media_type=EVENT_STREAM, headers=headers)
