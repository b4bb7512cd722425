"""Serves the console's files. They hold no data, so they need no token; the API does."""

import gzip
from functools import cache
from pathlib import PurePosixPath

from fastapi import APIRouter, HTTPException, Request, Response
from starlette.routing import NoMatchFound

from .assets import asset, asset_names, digest, policy

router = APIRouter(include_in_schema=False)

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "content-security-policy": policy(
        "'self'", "'self'", "connect-src 'self'", "img-src 'self'", "frame-ancestors 'none'"
    ),
    "referrer-policy": "no-referrer",
}


@router.get("/")
def get_console(request: Request) -> Response:
    page = asset("index.html")
    if _has_demo_routes(request):
        page = page.replace("<body>", "<body data-demo>")
    return Response(page, media_type="text/html", headers=_HEADERS)


@router.get("/console/{name}")
def get_asset(request: Request, name: str) -> Response:
    media_type = _TYPES.get(PurePosixPath(name).suffix)
    if media_type is None or name not in asset_names():
        raise HTTPException(404, "the console has no such file")
    plain, packed, tag = _prepared(name)
    headers = _HEADERS | {"etag": tag, "cache-control": "no-cache", "vary": "accept-encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, 200, headers | {"content-encoding": "gzip"}, media_type)
    return Response(plain, 200, headers, media_type)


@cache
def _prepared(name: str) -> tuple[bytes, bytes, str]:
    text = asset(name)
    return text.encode(), gzip.compress(text.encode(), 4), f'W/"{digest(text)[1:-1]}"'


def _has_demo_routes(request: Request) -> bool:
    try:
        return bool(request.app.url_path_for("demo"))
    except NoMatchFound:
        return False
