"""Malformed, oversized and absurd input, over HTTP and over Redis."""

import json
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

from benchmarks import service_rig as rig
from tests.service.helpers import SNAPSHOTS, scrape, xadd

TIME = '"timestamp": "2025-01-01T00:00:00Z"'
# What is sent, and the field that is blamed; None for the whole of it.
MALFORMED = [
    (b"", None),
    (b"{", None),
    (b"\xff\xfe\x00", None),
    (b"[" * 100_000, None),
    (b'{"values":' * 2000 + b"1" + b"}" * 2000, None),
    (b'{"values": {}}', "timestamp"),
    (b'{"timestamp": "yesterday", "values": {}}', "timestamp"),
    (f"{{{TIME}}}".encode(), "values"),
    (f'{{{TIME}, "values": [1, 2]}}'.encode(), "values"),
    (f'{{{TIME}, "values": {{"B1.V": "high"}}}}'.encode(), "values.B1.V"),
    (f'{{{TIME}, "values": {{"B1.V": true}}}}'.encode(), "values.B1.V"),
    (f'{{{TIME}, "values": {{"}}{{<script>": 1}}}}'.encode(), "values.}{<script>"),
    (f'{{{TIME}, "values": {{"\\ud800": 1}}}}'.encode(), None),
]


def test_http_names_the_field_and_stores_nothing(start, server, bodies):
    api = start(role="api")
    for route in ("/snapshots", "/detect"):
        for body, field in MALFORMED:
            reply = api.request("POST", route, content=body)
            assert (reply.status_code, reply.json()["field"]) == (422, field or "body"), body[:80]
    mixed = api.request("POST", "/snapshots", content=b'[%s, {"values": {}}]' % bodies[0])
    assert mixed.json()["field"] == "[1].timestamp"
    assert api.request("POST", "/snapshots", content=b"[]").status_code == 422
    assert server.client.xlen(SNAPSHOTS) == 0
    for query in ("limit=0", "limit=10001", "cursor=x", f"cursor={2**64}-0"):
        assert api.request("GET", f"/verdicts?{query}").json()["field"] == query.split("=")[0]


def test_redis_entries_become_dead_letters_and_the_rest_go_on(start, server, bodies, expected):
    api = start()
    api.send(bodies[:50])
    ids = xadd(server, [body for body, _ in MALFORMED] + [b" " * 3_000_000])
    ids.append(server.client.xadd(SNAPSHOTS, {b"\xff": b"x"}).decode())
    api.send(bodies[50:])
    api.settle()

    letters = api.all("dead-letters")
    assert [letter["id"] for letter in letters] == ids
    assert [one["field"] for one in letters[:-2]] == [field or "data" for _, field in MALFORMED]
    assert [one["reason"] for one in letters[-2:]] == ["too_large", "malformed"]
    assert scrape(api)["dead_letters_total", "malformed"] == len(MALFORMED) + 1
    assert rig.agrees(api.all("verdicts"), expected)


def test_absurd_numbers_get_a_verdict_and_do_not_hide_the_attack(start, server, bodies):
    api = start()
    odd = []
    for position, number in enumerate((float("nan"), float("inf"), 1e308, -1e308, 0, 5e-324)):
        one, every = json.loads(bodies[2 * position]), json.loads(bodies[2 * position + 1])
        one["values"]["B4.P"] = number
        every["values"] = dict.fromkeys(every["values"], number)
        odd += [json.dumps(one).encode(), json.dumps(every).encode()]
    for body in odd:
        assert api.request("POST", "/detect", content=body).status_code == 200
    api.send(odd[:6])
    xadd(server, odd[6:])
    api.send(bodies[12:70])
    state = api.settle()

    assert (state["judged"], state["dead_letters"]) == (70, 0)
    verdicts = api.all("verdicts")
    assert (verdicts[0]["status"], verdicts[0]["missing"]) == ("normal", 1)
    assert "normal" not in [verdict["status"] for verdict in verdicts[1:8:2]]
    assert verdicts[-1]["location"] == 3
    metrics = scrape(api)
    assert ("chi2",) in metrics and all(abs(value) < 1e300 for value in metrics.values())


def test_size_limits(start, bodies):
    api = start(role="api", max_body_mb=0.5, max_batch=3)
    four = b"[%s]" % b",".join(bodies[:4])
    assert api.request("POST", "/snapshots", content=four).status_code == 413
    assert api.request("POST", "/snapshots", content=bodies[0] + b" " * 400_000).status_code == 413
    unannounced = (b" " * 2**16 for _ in range(9))
    assert api.request("POST", "/snapshots", content=unannounced).status_code == 413
    with connect(api) as sender:
        sender.sendall(head(api, 10**12))
        assert sender.recv(100).startswith(b"HTTP/1.1 413")


def connect(api):
    return socket.create_connection(("127.0.0.1", urlsplit(api.url).port), timeout=60)


def head(api, length):
    lines = f"POST {api.path}/snapshots HTTP/1.1", "Host: localhost", f"Content-Length: {length}"
    return "\r\n".join((*lines, "", "")).encode()


def test_stalled_connections_are_closed(start):
    api = start(role="api", request_timeout_s=0.3)
    with connect(api) as mute, connect(api) as half_a_head, connect(api) as half_a_body:
        half_a_head.sendall(head(api, 10)[:20])
        half_a_body.sendall(head(api, 10) + b"{")
        assert half_a_body.recv(100).startswith(b"HTTP/1.1 408")
        assert mute.recv(100) == half_a_head.recv(100) == b""


def test_connections_are_limited(start):
    api = start(role="api", max_connections=4)
    crowd = [connect(api) for _ in range(4)]
    rig.eventually(lambda: api.http.get("/healthz").status_code == 503)
    for connection in crowd:
        connection.close()
    rig.eventually(lambda: api.http.get("/healthz").status_code == 200)


def test_event_streams_are_limited_and_give_their_places_back(start):
    api = start(role="api", max_connections=8)
    with ExitStack() as streams:

        def open_one():
            reply = streams.enter_context(api.http.stream("GET", f"{api.path}/events/stream"))
            return reply.status_code

        assert [open_one() for _ in range(5)] == [200, 200, 200, 200, 503]
        streams.close()
        rig.eventually(lambda: open_one() == 200 or streams.close())


def test_paths_do_not_become_labels(start):
    api = start(role="api")
    for number in range(5):
        api.http.get(f"/v1/grids/stranger{number}/verdicts")
        api.http.get(f"/stranger{number}")
    assert "stranger" not in api.http.get("/metrics").text
    assert scrape(api)["http_requests_total", "404", "/v1/grids/{grid}/verdicts"] == 5
