"""What every request passes: the check for foreign pages, safe headers, and a count."""

import logging

from prometheus_client import Counter
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .access import Access
from .errors import problem

log = logging.getLogger(__name__)

_HEADERS = {
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "cross-origin-resource-policy": "same-origin",
}


class Gate:
    def __init__(self, app: ASGIApp, access: Access, requests: Counter) -> None:
        self._app = app
        self._access = access
        self._requests = requests

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def reply(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                self._record(scope, message["status"])
            await send(message)

        objection = self._access.objection(scope["method"], Headers(scope=scope))
        try:
            await (problem(403, objection) if objection else self._app)(scope, receive, reply)
        except Exception:
            self._record(scope, 500)  # Starlette sends this reply from further out
            raise

    def _record(self, scope: Scope, code: int) -> None:
        # The route's pattern, since the path itself is a stranger's text.
        route = getattr(scope.get("route"), "path", "other")
        self._requests.labels(route, code).inc()
        changes = scope["method"] != "GET" and not route.endswith(
            ("/snapshots", "/points", "/detect")
        )
        level = logging.INFO if changes or code in (401, 403) else logging.DEBUG
        client = (scope.get("client") or [None])[0]
        log.log(level, "request", extra={"route": route, "code": code, "client": client})
