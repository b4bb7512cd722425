"""Runs the whole service in this process: the embedded server, the workers and uvicorn."""

import asyncio
import logging
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import uvicorn
from fastapi import APIRouter
from uvicorn.protocols.http.h11_impl import H11Protocol

from detector_core import Detector
from detector_core.errors import GridlassoError, InputError

from .api.app import create_app
from .runtime import Runtime
from .settings import Settings, is_loopback
from .stream.connection import Connection
from .stream.embedded import embedded_server

log = logging.getLogger(__name__)

_SHORT_TOKEN = 16


@dataclass(frozen=True)
class Service:
    url: str
    redis_url: str  # without its password
    runtime: Runtime

    def wait_until_ready(self) -> None:
        """Returns once the kernels are compiled and the workers run."""
        while not self.runtime.warm.wait(0.05):
            if fault := self.runtime.fault():
                raise GridlassoError(fault)


@contextmanager
def running(settings: Settings, routers: Sequence[APIRouter] = ()) -> Iterator[Service]:
    """Serves in background threads for the length of the block, and drains on leaving it.

    Port 0 picks a free one. `routers` are added to the app.
    """
    _check_exposure(settings)
    if not settings.model:
        raise InputError("give at least one model file, made by `calibrate`", field="--model")
    detectors = [Detector.load(path) for path in settings.model]
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        if settings.redis_url is None:
            connection = Connection(stack.enter_context(embedded_server(settings.data_dir)))
        else:
            password = settings.secret("redis_password")
            connection = Connection(settings.redis_url.get_secret_value(), password)
        runtime = Runtime(settings, detectors, connection)
        config = _config(create_app(runtime, routers), settings)
        stack.callback(runtime.stop)
        runtime.start()
        stack.enter_context(_serving(config, listener, runtime))

        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"{'https' if settings.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"
        facts = {"url": url, "role": settings.role, "redis": connection.address}
        log.info("listening", extra=facts)
        yield Service(url, connection.address, runtime)


def _check_exposure(settings: Settings) -> None:
    tokens = [token for several in settings.tokens().values() for token in several]
    if any(len(token) < _SHORT_TOKEN for token in tokens):
        log.warning(f"a token of fewer than {_SHORT_TOKEN} characters can be guessed")
    if is_loopback(settings.host):
        return
    if not tokens and not settings.allow_anonymous:
        raise GridlassoError(
            f"refusing to listen on {settings.host} without tokens: set GRIDLASSO_INGEST_TOKEN, "
            "GRIDLASSO_READ_TOKEN and GRIDLASSO_ADMIN_TOKEN, or give --allow-anonymous"
        )
    if not tokens:
        log.warning("anyone who can reach this port has every right")
    elif not settings.tls_cert:
        log.warning("tokens travel unencrypted unless a proxy adds TLS; see --tls-cert")


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise GridlassoError(
            f"cannot listen on {settings.host} port {settings.port}: {reason}"
        ) from None
    # Connections inherit this. Without it each reply waits 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _config(app: Any, settings: Settings) -> uvicorn.Config:
    if settings.tls_key and not settings.tls_cert:
        raise InputError("a key needs its certificate", field="--tls-cert")
    config = uvicorn.Config(
        app,
        loop="asyncio",
        http=_impatient_protocol(settings.request_timeout_s),
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        limit_concurrency=settings.max_connections,
        timeout_keep_alive=30,
        timeout_graceful_shutdown=int(settings.drain_s) + 1,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    try:
        config.load()
    except (ssl.SSLError, OSError) as error:
        reason = f"cannot use the certificate and its key: {error}"
        raise InputError(reason, file=str(settings.tls_cert)) from None
    return config


def _impatient_protocol(timeout_s: float) -> type[asyncio.Protocol]:
    """Uvicorn waits for a request's head for ever, so idle sockets could fill every place."""

    class Protocol(H11Protocol):
        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._patience = self.loop.call_later(timeout_s, self._check, None)

        def _check(self, earlier: object) -> None:
            idle = self.cycle is None or self.cycle.response_complete
            if idle and self.cycle is earlier:
                self.transport.abort()
            else:
                self._patience = self.loop.call_later(timeout_s, self._check, idle and self.cycle)

        def connection_lost(self, exc: Exception | None) -> None:
            self._patience.cancel()
            super().connection_lost(exc)

    return Protocol


@contextmanager
def _serving(config: uvicorn.Config, listener: socket.socket, runtime: Runtime) -> Iterator[None]:
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise GridlassoError("the HTTP server did not start")
            time.sleep(0.01)
        yield
    finally:
        runtime.closing.set()
        server.should_exit = True
        thread.join()
