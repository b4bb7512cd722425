"""A Redis that is down, flushed, full or unsafe."""

import fcntl
import re
from pathlib import Path

import pytest
import redis

from benchmarks import service_rig as rig
from detector_core.errors import GridlassoError, InputError
from service.stream.connection import Connection
from service.stream.embedded import embedded_server, server_binary
from tests.service.helpers import POINTS, SNAPSHOTS, scrape


@pytest.fixture
def own_server(tmp_path):
    with rig.Redis(tmp_path / "redis", binary=server_binary()) as server:
        yield server


def test_503_while_redis_is_down_and_no_loss_after(start, own_server, bodies, expected):
    own_server.stop()
    api = start(redis_url=own_server.url, drain_s=0)
    for half in (bodies[:60], bodies[60:]):
        refused = api.http.post(f"{api.path}/snapshots", content=half[0])
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert [api.http.get(path).status_code for path in ("/readyz", "/healthz")] == [503, 200]
        assert scrape(api)["redis_up",] == 0
        own_server.start()
        api.send(half)
        api.settle()
        verdicts = api.all("verdicts")
        own_server.stop()
    assert rig.agrees(verdicts, expected)


def test_it_sets_itself_up_again_after_a_flush(start, server, bodies, expected):
    api = start()
    api.send(bodies[:60])
    server.client.flushall()
    api.send(bodies)
    api.settle()
    assert rig.agrees(api.all("verdicts"), expected)


def test_a_full_redis_refuses_snapshots_but_the_backlog_is_judged(start, own_server, bodies):
    api = start(redis_url=own_server.url, role="api")
    api.send(bodies[:100])
    own_server.client.config_set("maxmemory", 1)
    assert api.http.post(f"{api.path}/snapshots", content=bodies[100]).status_code == 503
    start(redis_url=own_server.url, role="worker")
    assert api.settle()["judged"] == 100


def test_unsafe_settings_are_reported(start, own_server, caplog):
    own_server.client.config_set("maxmemory-policy", "allkeys-lru", "appendonly", "no")
    own_server.client.xadd("gridlasso:ieee14:snapshots", {"data": "{}"})
    api = start(redis_url=own_server.url, role="api")
    rig.eventually(lambda: scrape(api)["redis_unsafe", "appendonly"])
    assert scrape(api)["redis_unsafe", "maxmemory-policy"] == 1
    assert "set noeviction" in caplog.text and "without braces" in caplog.text


def test_it_needs_no_dangerous_command_and_a_sender_only_the_advised_acl(start, own_server, bodies):
    manual = (Path(__file__).parents[2] / "docs/settings.md").read_text()
    advised = re.search(r"ACL `(.*?)`", manual)[1].replace("GRID", "ieee14")
    for rules in ("service on >one ~gridlasso:* +@all -@dangerous", f"sender on >two {advised}"):
        own_server.client.execute_command("ACL", "SETUSER", *rules.split())
    api = start(redis_url=own_server.url.replace("//", "//service:one@"))
    sender = redis.Redis.from_url(own_server.url, username="sender", password="two", protocol=2)
    together = sender.pipeline(transaction=True).xadd(SNAPSHOTS, {"data": bodies[0]})
    together.xadd(POINTS, {"data": '{"points": []}'}).execute()
    api.send(bodies[1:70])
    assert api.settle()["judged"] == 70 and scrape(api)["alarm", "3"] == 1


def test_an_orphaned_embedded_server_is_replaced(tmp_path):
    """As when its owner and its watchdog were killed together."""
    socket = tmp_path / "redis.sock"
    with (tmp_path / "server.lock").open("w") as lock:
        print(f"unix://{socket}", file=lock, flush=True)
        fcntl.flock(lock, fcntl.LOCK_EX)
        command = [server_binary(), "--port", 0, "--unixsocket", socket, "--save", ""]
        orphan = rig.Process(command, tmp_path / "log", cwd=tmp_path, pass_fds=[lock.fileno()])
    with orphan, embedded_server(tmp_path):
        assert orphan.process.wait(60) == 0


def test_202_waits_for_replicas_when_asked(start, bodies):
    api = start(role="api", min_replicas=1)
    reply = api.http.post(f"{api.path}/snapshots", content=bodies[0])
    assert reply.status_code == 503 and "0 of 1" in reply.json()["detail"]


@pytest.mark.parametrize(
    "url",
    [
        "localhost:1",
        "http://:hunter2@localhost:1",
        "redis://",
        "redis://:hunter2/x@localhost:1",
        "redis://:hunter2@localhost:port",
        "redis://:hunter2@localhost:1?unheard_of=1",
        "redis+sentinel://:hunter2@localhost:1",
    ],
)
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="expected redis://") as refusal:
        Connection(url)
    assert "hunter2" not in str(refusal.value)


def test_the_embedded_server_is_safe_locked_and_restarted(tmp_path):
    folder = tmp_path / ("a long name " * 10)
    with embedded_server(folder) as url:
        connection = Connection(url)
        assert connection.unsafe_settings("any") == {}
        with pytest.raises(GridlassoError, match="in use by another"), embedded_server(folder):
            pass
        with connection.client() as client:
            client.set("kept", 1)
            client.shutdown()
            assert rig.eventually(lambda: client.get("kept")) == b"1"


@pytest.mark.parametrize("version", [8, 9, 10])
def test_the_machines_own_valkey_is_preferred_if_it_keeps_data_alike(
    tmp_path, monkeypatch, version
):
    monkeypatch.setenv("PATH", str(tmp_path))
    packaged, own = server_binary(), tmp_path / "valkey-server"
    if version == 9:
        own.symlink_to(packaged)
    else:
        own.write_text(f"#!/bin/sh\necho Valkey server v={version}.1.9 sha=0\n")
        own.chmod(0o755)
    assert server_binary() == (own if version == 9 else packaged)
