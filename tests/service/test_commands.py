"""`serve` and `push`, as a user runs them."""

import json
import signal

import pytest

from benchmarks import service_rig as rig
from detector_core.errors import GridlassoError
from detector_core.formats.readings.snapshots import write_snapshots
from detector_core.simulation.events import CovertAttack


@pytest.fixture
def write(detector, tmp_path):
    def write(snapshots, name="snapshots.csv"):
        with (tmp_path / name).open("w") as file:
            write_snapshots(file, detector.meters, snapshots)
        return tmp_path / name

    return write


def test_push_says_what_became_of_a_file(start, in_process, write, story, simulate, expected):
    api = start(max_batch=50, max_backlog=40)
    first = in_process("push", write(story), "--url", api.url)
    alarms = [verdict for verdict in expected if verdict["alarm"]]
    assert first.returncode == 0, first.stderr
    assert (
        f"bus 3: {len(alarms)} with an alarm, the first at {alarms[0]['timestamp']}" in first.stdout
    )
    assert rig.agrees(api.all("verdicts"), expected)

    rival = simulate(30, CovertAttack(6, mw=16, after=10), seed=6)
    mixed = in_process("push", write(rival + story[-20:]), "--url", api.url, "--rate", 200).stdout
    assert "30 late" in mixed and "20 judged before" in mixed and "bus 6:" in mixed
    assert in_process("push", write(story), "--url", api.url, "--reset").stdout == first.stdout


def test_push_with_an_ingest_token(start, gridlasso, write, story, tmp_path):
    admin = {"headers": {"Authorization": "Bearer admin-0123456789"}}
    api = start(admin, ingest_token="ingest-0123456789", admin_token="admin-0123456789")
    command = ("push", write(story), "--url", api.url, "--grid", "ieee14")
    refused = gridlasso(*command)
    assert refused.returncode == 1 and "GRIDLASSO_TOKEN" in refused.stderr
    sent = gridlasso(*command, env=rig.clean_environment(token="ingest-0123456789"))
    assert sent.stdout == "Sent 160 snapshots to grid ieee14.\n"
    assert api.settle()["judged"] == 160


def test_serve_logs_json_without_secrets_and_drains_on_sigterm(model, bodies, tmp_path):
    token = "admin-0123456789abcdef"
    with (
        rig.Redis(tmp_path / "redis", password="hunter2") as server,
        rig.Serve(
            tmp_path / "log",
            model=model,
            redis_url=server.url.replace("//", "//:hunter2@"),
            admin_token=token,
            log_level="debug",
        ) as service,
    ):
        api = rig.Api(service.ready(), "ieee14", headers={"Authorization": f"Bearer {token}"})
        with api.http.stream("GET", f"{api.path}/events/stream"):
            api.send(bodies)
            assert service.stop(signal.SIGTERM) == 0
        assert server.client.xlen("gridlasso:{ieee14}:verdicts") == len(bodies)
    log = service.log.read_text()
    records = [json.loads(line) for line in log.splitlines()]
    assert [r["location"] for r in records if r["message"] == "incident_opened"] == [3]
    assert "error" not in {record["level"] for record in records}
    assert token not in log and "hunter2" not in log


def test_serve_errors_are_one_line(in_process, model, server, tmp_path):
    for options, words in (
        (("--model", model, "--role", "boss"), "--role"),
        (("--model", model, model, "--port", 0, "--redis-url", server.url), "two models"),
    ):
        done = in_process("serve", *options, cwd=tmp_path)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1) and words in done.stderr


def test_start_up_errors_name_their_cause(start, server):
    for settings, words in (
        ({"model": []}, "--model"),
        ({"port": server.port}, "cannot listen"),
        ({"read_token": "a", "read_token_file": "b"}, "not both"),
    ):
        with pytest.raises(GridlassoError, match=words):
            start(**settings)


def test_the_reference_attacks_give_the_verdicts_of_detect(start, in_process, reference, tmp_path):
    folder, model = reference / "ieee14", tmp_path / "model"
    inputs = ("--case", folder / "case14.m", "--meters", folder / "meters.csv")
    options = ("--history", folder / "history.csv", "--arl0", 200, "--name", "ieee14")
    assert in_process("calibrate", *inputs, *options, "--out", model).returncode == 0
    api, expected = start(model=[model]), []
    # The second file is the older, so it is judged in the late lane.
    for name in ("attack-bus6-8mw.csv", "attack-bus3-16mw.csv"):
        assert in_process("push", folder / name, "--url", api.url).returncode == 0
        lines = in_process("detect", "--model", model, "--json", folder / name).stdout.splitlines()
        expected += map(json.loads, lines)
    assert len(expected) == 400 and rig.agrees(api.all("verdicts"), expected)
