"""The little of the HTTP API that `gridlasso push` needs, with patience for a busy service."""

import http.client
import ssl
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import orjson

from detector_core.errors import GridlassoError, InputError

_RETRIED = (408, 429, 502, 503, 504)
# A service that has never answered may be absent, or may still be loading its models.
_FIRST_CONTACT_S = 15.0


class Refused(GridlassoError):
    def __init__(self, code: int, detail: str) -> None:
        advice = "; set GRIDLASSO_TOKEN or give --token-file" if code == 401 else ""
        super().__init__(f"the service answered {code}: {detail}{advice}")
        self.code = code


class Client:
    """Keeps one connection, uses no proxy and follows no redirect, so the token goes to `url`."""

    def __init__(
        self,
        url: str,
        token: str | None,
        ca_file: Path | None,
        patience_s: float,
        note: Callable[[str], None],
        first_contact_s: float = _FIRST_CONTACT_S,
    ) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError(url)
            self._connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
        except (ValueError, http.client.InvalidURL):
            reason = "expected an address such as http://127.0.0.1:8000"
            raise InputError(reason, field="--url") from None
        if parts.scheme == "https":
            context = ssl.create_default_context(cafile=ca_file)
            self._connection = http.client.HTTPSConnection(
                parts.hostname, parts.port, timeout=60, context=context
            )
        self._prefix = parts.path.rstrip("/")
        self._address = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self._headers: dict[str, Any] = {"Content-Type": "application/json"}
        if token and token.split():
            self._headers["Authorization"] = f"Bearer {token.split()[0]}".encode()
        self.patience_s = patience_s
        self._note = note
        self._first_contact_s = first_contact_s
        self._answered = False
        self._noted: set[str] = set()

    def request(self, method: str, path: str, body: bytes | None = None) -> Any:
        """The parsed reply. Repeating is safe, since the service judges a snapshot only once."""
        started = time.monotonic()
        while True:
            try:
                response, data = self._exchange(method, path, body)
            except ssl.SSLCertVerificationError as error:
                reason = f"{self._address}: {error.verify_message}; see --ca-file"
                raise GridlassoError(reason) from None
            except (OSError, http.client.HTTPException) as error:
                self._connection.close()
                failure = GridlassoError(f"cannot reach {self._address}: {error}")
                wait_s = 0.5
            else:
                self._answered = True
                if response.status < 300:
                    return self._parsed(data)
                failure = Refused(response.status, _detail(data) or response.reason)
                if response.status not in _RETRIED:
                    raise failure
                asked = response.getheader("Retry-After", "")
                wait_s = min(int(asked), 30) if asked.isdecimal() else 1
            patience_s = self.patience_s if self._answered else self._first_contact_s
            if time.monotonic() - started + wait_s > min(patience_s, self.patience_s):
                raise failure
            # A person is told what the wait is for. A log needs only the error that ends it.
            worth_telling = isinstance(failure, Refused) or sys.stderr.isatty()
            if worth_telling and str(failure) not in self._noted:
                self._noted.add(str(failure))
                self._note(f"{failure}; trying again")
            time.sleep(wait_s)

    def _exchange(
        self, method: str, path: str, body: bytes | None
    ) -> tuple[http.client.HTTPResponse, bytes]:
        self._connection.request(method, self._prefix + path, body, self._headers)
        response = self._connection.getresponse()
        return response, response.read()

    def _parsed(self, data: bytes) -> Any:
        try:
            return orjson.loads(data) if data else None
        except orjson.JSONDecodeError:
            raise GridlassoError(f"{self._address} is not a gridlasso service") from None


def _detail(data: bytes) -> str | None:
    try:
        return str(orjson.loads(data)["detail"])
    except (orjson.JSONDecodeError, KeyError, TypeError):
        return None
