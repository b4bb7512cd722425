"""Who may do what. A route has INGEST, READ, OPERATOR or ADMIN among its `dependencies`."""

import hashlib
import hmac
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers

from ..settings import RIGHTS, Right, Settings, is_loopback

_bearer = HTTPBearer(
    auto_error=False,
    scheme_name="token",
    description="An ingest, read, operator or admin token. Not needed when the service has none.",
)
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
_INCLUDES: dict[Right, set[Right]] = {"admin": {*RIGHTS}, "operator": {"operator", "read"}}


def _digest(token: bytes) -> bytes:
    # Digests are all of one length, so that comparing them does not betray a token's.
    return hashlib.sha256(token).digest()


class Access:
    def __init__(self, settings: Settings) -> None:
        self._any_host = settings.allow_anonymous
        self._tokens = [
            (_digest(token.encode()), _INCLUDES.get(right, {right}))
            for right, tokens in settings.tokens().items()
            for token in tokens
        ]

    def rights(self, token: str | None) -> set[Right]:
        if not self._tokens:
            return {*RIGHTS}
        offered = _digest((token or "").encode("latin-1"))  # the header's own bytes
        granted: set[Right] = set()
        for known, rights in self._tokens:
            if hmac.compare_digest(offered, known):
                granted |= rights
        return granted

    def signature(self, token: str | None) -> str | None:
        """Names a valid token without betraying it: its highest right and the start of its hash."""
        if not self._tokens:
            return None
        right = max(self.rights(token), key=RIGHTS.index)
        return f"{right}:{_digest((token or '').encode('latin-1')).hex()[:8]}"

    def objection(self, method: str, headers: Headers) -> str | None:
        """With no tokens, why a request looks like the work of a foreign web page."""
        if self._tokens:
            return None
        host = headers.get("host", "localhost")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        # A page can point its own name at 127.0.0.1, but cannot hide that name.
        if not self._any_host and not is_loopback(name):
            return "with no tokens, only requests addressed to localhost are served"
        origin = headers.get("origin")
        foreign = origin is not None and origin.partition("://")[2] != host
        if headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            foreign |= method != "GET" or headers.get("sec-fetch-dest") != "document"
        return "with no tokens, requests from other web pages are refused" if foreign else None


def _requiring(right: Right, *others: Right) -> Any:
    async def check(request: Request, credentials: Credentials) -> None:
        rights = request.app.state.access.rights(credentials and credentials.credentials)
        if not rights:
            detail = f"this needs the header Authorization: Bearer, with a valid {right} token"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if rights.isdisjoint((right, *others)):
            raise HTTPException(403, f"this token does not have the {right} right")

    return Depends(check)


INGEST = _requiring("ingest")
READ = _requiring("read")
ADMIN = _requiring("admin")
OPERATOR = _requiring("operator")
INGEST_OR_READ = _requiring("ingest", "read")
