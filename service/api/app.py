"""Puts the routes together."""

import asyncio
from collections.abc import Sequence

from fastapi import APIRouter, FastAPI
from prometheus_client import CollectorRegistry

from gridlasso import __version__

from ..console.routes import router as console
from ..metrics import Metrics
from ..runtime import Runtime
from . import (
    dossiers,
    estimates,
    grids,
    health,
    incidents,
    ingest,
    network,
    points,
    results,
    runbooks,
    trends,
    updates,
)
from .access import Access
from .errors import documented, handle_errors
from .gate import Gate

_ROUTES = ingest, points, results, trends, estimates, incidents, dossiers, grids, updates, network
_DESCRIPTION = (
    "Takes a grid's SCADA snapshots or points, and names the generator that a covert attacker is "
    "lying about. Sending needs the ingest right; acknowledging needs operator, which includes "
    "read; resetting and models need admin, which includes all; the probes need none; all else "
    "needs read."
)


def create_app(runtime: Runtime, routers: Sequence[APIRouter] = ()) -> FastAPI:
    """The app around a runtime, which the caller starts and stops. See `service.server.running`."""
    settings = runtime.settings
    app = FastAPI(
        title="gridlasso",
        version=__version__,
        description=_DESCRIPTION,
        # FastAPI's own pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.runtime = runtime
    app.state.access = access = Access(settings)
    app.state.metrics = metrics = Metrics(runtime, CollectorRegistry())
    # Half the connections stay free for senders and probes.
    app.state.event_streams = asyncio.Semaphore(settings.max_connections // 2)
    app.add_middleware(Gate, access=access, requests=metrics.requests)
    handle_errors(app)

    if settings.role != "worker":
        for module in _ROUTES:
            refusals = documented(401, 403, 404, 422, 503)
            app.include_router(module.router, responses=refusals)
        app.include_router(console)
        app.include_router(runbooks.router)
    for router in (health.router, *routers):
        app.include_router(router)
    return app
