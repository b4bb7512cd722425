"""Serves the console's files, which hold no data and need no token, and the maps, which do."""

import gzip
import heapq
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from pathlib import PurePosixPath
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import orjson
from fastapi import APIRouter, FastAPI, HTTPException, Query, Request, Response
from starlette.routing import NoMatchFound

from detector_core import Detector

from ..api.access import READ
from ..api.parameters import TheGrid, json_response
from .assets import asset, asset_names, digest, policy
from .maps import grid_map, meter_places

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "content-security-policy": policy(
        "'self'", "'self'", "connect-src 'self'", "img-src 'self'", "frame-ancestors 'none'"
    ),
    "referrer-policy": "no-referrer",
}
_MOST_FOUND = 8  # meters
_MAP_AHEAD_FROM = 1000  # buses


class _Prepared(NamedTuple):
    plain: bytes
    packed: bytes
    tag: str

    @classmethod
    def of(cls, text: str) -> "_Prepared":
        return cls(text.encode(), gzip.compress(text.encode(), 4), f'W/"{digest(text)[1:-1]}"')

    def reply(self, request: Request, media_type: str, caching: str) -> Response:
        headers = _HEADERS | {"etag": self.tag, "cache-control": caching, "vary": "accept-encoding"}
        if request.headers.get("if-none-match") == self.tag:
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(self.packed, 200, headers | {"content-encoding": "gzip"}, media_type)
        return Response(self.plain, 200, headers, media_type)


_maps: WeakKeyDictionary[Detector, _Prepared] = WeakKeyDictionary()
_mapping = threading.Lock()


def _map(detector: Detector) -> _Prepared:
    with _mapping:
        if detector not in _maps:
            _maps[detector] = _Prepared.of(orjson.dumps(grid_map(detector)).decode())
        return _maps[detector]


@asynccontextmanager
async def _map_ahead(app: FastAPI) -> AsyncIterator[None]:
    """A large grid takes about a second to lay out, which its first visitor should not wait for."""
    for grid in app.state.runtime.grids.values():
        if len(grid.model.detector.network.buses) > _MAP_AHEAD_FROM:
            threading.Thread(target=_map, args=[grid.model.detector], daemon=True).start()
    yield


router = APIRouter(include_in_schema=False, lifespan=_map_ahead)


@router.get("/")
def get_console(request: Request) -> Response:
    page = asset("index.html")
    if _has_demo_routes(request):
        page = page.replace("<body>", "<body data-demo>")
    return Response(page, media_type="text/html", headers=_HEADERS)


@router.get("/console/maps/{grid}", dependencies=[READ])
def get_map(request: Request, grid: TheGrid) -> Response:
    return _map(grid.sync().detector).reply(request, "application/json", "no-store")


@router.get("/console/maps/{grid}/meters", dependencies=[READ])
def find_meters(
    grid: TheGrid, id: Annotated[list[str] | None, Query()] = None, find: str = ""
) -> Response:
    """Where the meters with these ids are, or else those with the shortest ids that hold `find`."""
    detector = grid.sync().detector
    sought = find.lower()
    matches = (name for name in detector.meters.ids if sought in name.lower())
    return json_response(meter_places(detector, id or heapq.nsmallest(_MOST_FOUND, matches, len)))


@router.get("/console/{name:path}")
def get_asset(request: Request, name: str) -> Response:
    media_type = _TYPES.get(PurePosixPath(name).suffix)
    if media_type is None or name not in asset_names():
        raise HTTPException(404, "the console has no such file")
    return _prepared(name).reply(request, media_type, "no-cache")


@cache
def _prepared(name: str) -> _Prepared:
    return _Prepared.of(asset(name))


def _has_demo_routes(request: Request) -> bool:
    try:
        return bool(request.app.url_path_for("demo"))
    except NoMatchFound:
        return False
