"""Every refusal has one shape: {"detail": a line for people, "field": what was wrong, or null}."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from detector_core.errors import GridlassoError, InputError

from ..stream.payload import TooLarge
from ..stream.store import BacklogFull
from .schemas import Problem

RETRY = {"Retry-After": "1"}
_MEANINGS = {
    401: "The token is missing or unknown.",
    403: "The token lacks this right, or a foreign web page made the request.",
    404: "No such grid, or no such thing in it.",
    408: "The body came too slowly.",
    410: "No longer kept.",
    413: "Beyond a limit on size or count.",
    422: "Malformed; `field` says where.",
    429: "The backlog is full and nothing was stored. Try again after `Retry-After` seconds.",
    503: "Redis did not answer, or the service is not ready. Repeating the request is safe.",
}


def documented(*codes: int) -> dict[int | str, dict[str, Any]]:
    """These refusals, as a route's `responses`."""
    return {code: {"model": Problem, "description": _MEANINGS[code]} for code in codes}


def problem(
    code: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    return JSONResponse({"detail": detail, "field": field}, code, headers)


async def _refuse(_: Request, error: Exception) -> JSONResponse:
    match error:
        case HTTPException():
            return problem(error.status_code, error.detail, None, error.headers)
        case RequestValidationError():
            first = error.errors()[0]
            field = str(first["loc"][-1])
            return problem(422, f"{field}: {first['msg']}", field)
        case InputError():
            return problem(413 if isinstance(error, TooLarge) else 422, str(error), error.field)
        case BacklogFull():
            return problem(429, str(error), None, RETRY)
        case ClientDisconnect():
            return problem(400, "the connection closed before the body was complete")
    return problem(503, str(error), None, RETRY)


def handle_errors(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, ClientDisconnect, GridlassoError):
        app.add_exception_handler(kind, _refuse)
