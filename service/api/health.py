"""Routes for probes and for Prometheus. A process serves them whatever its role."""

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import generate_latest

from ..stream.connection import RedisUnavailable
from .access import READ
from .errors import RETRY, documented
from .parameters import TheRuntime
from .schemas import Health, reply_in

router = APIRouter(tags=["health"])


@router.get("/healthz", responses=documented(403, 503))
async def check_alive(runtime: TheRuntime) -> Health:
    """Fails only when a restart would help, so not while Redis is away."""
    if runtime.fault():
        raise HTTPException(503, "a worker has stopped; see the log")
    return Health(status="ok")


@router.get("/readyz", responses=documented(403, 503))
def check_ready(runtime: TheRuntime) -> Health:
    """Succeeds once the kernels are compiled, and for as long as Redis answers."""
    if runtime.closing.is_set() or not runtime.warm.is_set():
        raise HTTPException(503, "stopping" if runtime.closing.is_set() else "warming up", RETRY)
    try:
        runtime.sync()
    except RedisUnavailable:
        # This route takes no token, so it does not say where Redis is.
        raise HTTPException(503, "Redis does not answer", RETRY) from None
    return Health(status="ok")


@router.get(
    "/metrics",
    dependencies=[READ],
    response_class=Response,
    responses=reply_in("text/plain") | documented(401, 403),
)
def get_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    text = generate_latest(request.app.state.metrics.registry)
    return Response(text, media_type="text/plain; version=0.0.4")
