"""How long the client waits for a service that is not there yet."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from detector_core.errors import GridlassoError
from service import client


class Answer(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"[]")


@pytest.fixture
def starting(monkeypatch):
    """Makes a client whose port listens only after so many seconds, on a clock that it moves."""
    with HTTPServer(("127.0.0.1", 0), Answer, bind_and_activate=False) as server:
        server.server_bind()

        def make(after_s, **options):
            waits = []

            def sleep(seconds):
                waits.append(seconds)
                if sum(waits) >= after_s:
                    server.server_activate()
                    threading.Thread(target=server.handle_request).start()

            clock = SimpleNamespace(monotonic=lambda: sum(waits), sleep=sleep)
            monkeypatch.setattr(client, "time", clock)
            return client.Client(
                f"127.0.0.1:{server.server_port}", None, None, 60, print, **options
            )

        yield make


def test_a_service_that_is_still_starting_is_awaited(starting):
    assert starting(after_s=12).request("GET", "/") == []


def test_an_absent_service_gets_less_patience_than_a_busy_one(starting):
    with pytest.raises(GridlassoError, match=r"cannot reach http://127\.0\.0\.1"):
        starting(after_s=40).request("GET", "/")
    assert starting(after_s=40, first_contact_s=60).request("GET", "/") == []
