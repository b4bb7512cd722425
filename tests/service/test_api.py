"""The routes, through a running service."""

import json
from datetime import datetime

import pytest

from benchmarks import service_rig as rig
from detector_core import Detector
from service.api.schemas import GridState, Network
from tests.service.helpers import SNAPSHOTS, kinds, scrape, xadd


def test_http_and_xadd_give_the_verdicts_of_one_detector(start, server, bodies, expected):
    api = start()
    single = api.request("POST", "/snapshots", content=bodies[0])
    assert single.status_code == 202
    ids = single.json()["ids"] + api.send(bodies[1:50]) + xadd(server, bodies[50:])
    state = api.settle()

    verdicts = api.all("verdicts")
    assert rig.agrees(verdicts, expected)
    assert not rig.agrees(verdicts[1:], expected[:-1])
    assert [verdict["id"] for verdict in verdicts] == ids
    assert {verdict["timing"] for verdict in verdicts} == {"in_order"}
    assert GridState(**state).verdict.id == state["checkpoint"] == ids[-1]
    assert api.get("/verdicts", latest=True, limit=3)["items"] == verdicts[-3:]
    assert api.get("/verdicts", cursor=ids[9], limit=2) == {
        "items": verdicts[10:12],
        "next": ids[11],
    }
    assert api.get("/verdicts", cursor=ids[-1]) == {"items": [], "next": ids[-1]}


def test_detect_judges_one_snapshot_and_stores_nothing(start, server, model, story, bodies):
    api = start()
    verdict = api.request("POST", "/detect", content=bodies[60]).json()
    alone = Detector.load(model).judge(story[60].values, story[60].timestamp)
    assert rig.agrees(verdict, alone.to_dict())
    assert server.client.xlen(SNAPSHOTS) == 0


def test_an_incident_is_opened_acknowledged_cleared_and_replayed(
    start, bodies, expected, model, in_process, tmp_path
):
    api = start()
    api.send(bodies[:70])
    [incident] = api.settle()["open_incidents"]
    first_alarm = next(verdict for verdict in expected if verdict["alarm"])
    assert (incident["location"], incident["opened"]) == (3, first_alarm["timestamp"])
    assert incident["hidden_mw"] == pytest.approx(16, rel=0.25)

    note = {"note": "Called <b>the plant</b>\n=1+1 ✓"}
    for _ in range(2):
        taken = api.request("POST", "/incidents/1/acknowledge", json=note).json()
    assert (taken["state"], taken["acknowledgement"]["note"]) == ("open", note["note"])
    assert api.request("POST", "/incidents/2/acknowledge", json=note).status_code == 404
    assert (
        api.request("POST", "/incidents/1/acknowledge", json={"note": 1}).json()["field"] == "note"
    )

    api.send(bodies[70:])
    assert api.settle()["open_incidents"] == []
    events = api.all("events")
    assert kinds(events) == ["incident_opened", "incident_acknowledged", "incident_cleared"]
    assert {event["location"] for event in events} == {3}
    assert [one["state"] for one in api.all("incidents")] == ["cleared"]

    file = tmp_path / "incident.csv"
    file.write_bytes(api.request("GET", "/incidents/1/snapshots").content)
    lines = in_process("detect", "--model", model, "--json", file).stdout.splitlines()
    assert len(lines) == api.get("/incidents/1")["snapshots"] > 80
    assert rig.agrees([json.loads(line) for line in lines], expected[: len(lines)])


def read_events(api, count, **headers):
    events = []
    with api.http.stream("GET", f"{api.path}/events/stream", headers=headers) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        for line in reply.iter_lines():
            if line.startswith("retry"):
                yield
            elif line.startswith("data: "):
                events.append(json.loads(line[6:]))
                if len(events) == count:
                    yield events
                    return


def test_server_sent_events_start_now_and_resume(start, bodies):
    api = start()
    live = read_events(api, 2)
    next(live)
    api.send(bodies)
    opened, cleared = next(live)
    assert [opened, cleared] == api.all("events")
    *_, resumed = read_events(api, 1, **{"Last-Event-ID": opened["id"]})
    assert resumed == [cleared]
    live.close()


def test_metrics_agree_between_replicas_and_survive_a_restart(start, bodies, expected):
    first, second = start(), start(role="api")
    assert scrape(first)["alarm", "3"] == scrape(first)["alarms_total", "3"] == 0
    first.send(bodies[:70])
    first.settle()
    during = scrape(second)
    assert [during["alarm", bus] for bus in "12368"] == [0, 0, 1, 0, 0]
    assert during["status", "attack"] == 1
    assert during["beta_norm", "3"] == pytest.approx(expected[69]["beta_norms"]["3"], abs=1e-2)
    assert during["statistic",] > during["threshold",]
    assert during["hidden_mw", "3"] == pytest.approx(expected[69]["hidden_mw"], abs=1e-2)
    onset = datetime.fromisoformat(expected[40]["timestamp"]).timestamp()
    assert during["incident_onset_timestamp_seconds", "3"] == pytest.approx(onset, abs=20)

    second.send(bodies[70:])
    first.settle()
    start.stop_all()
    after = scrape(start(role="api"))
    # The alarm is over, and a scrape that never saw it can still tell.
    assert (after["alarm", "3"], after["incidents_total",]) == (0, 1)
    assert after["last_alarm_timestamp_seconds", "3"] >= during["last_alarm_timestamp_seconds", "3"]
    alarms = sum(verdict["alarm"] for verdict in expected)
    assert after["alarms_total", "3"] == after["snapshots_total", "attack"] == alarms
    assert after["solve_seconds_count",] == len(bodies)
    assert (after["backlog",], after["workers",]) == (0, 0)


def test_one_deployment_keeps_two_grids_apart(start, model, make_model, bodies):
    api = start(model=[model, make_model("north")])
    north = rig.Api(api.url, "north")
    assert [grid["name"] for grid in api.http.get("/v1/grids").json()["items"]] == [
        "ieee14",
        "north",
    ]
    api.send(bodies[:30])
    north.send(bodies[:70])
    assert (api.settle()["judged"], north.settle()["judged"]) == (30, 70)
    assert (len(api.all("incidents")), len(north.all("incidents"))) == (0, 1)
    assert rig.Api(api.url, "south").request("GET").status_code == 404


def test_roles_split_the_work(start, bodies):
    front = start(role="api", max_backlog=10)
    front.send(bodies[:8])
    full = front.http.post(f"{front.path}/snapshots", content=b"[%s]" % b",".join(bodies[8:11]))
    assert (full.status_code, full.headers["retry-after"]) == (429, "1")
    assert (front.get()["backlog"], front.get()["workers"]) == (8, 0)

    worker = start(role="worker")
    assert worker.request("GET", "/verdicts").status_code == 404
    assert worker.http.get("/readyz").status_code == 200
    assert front.settle()["judged"] == 8
    front.send(bodies[8:11])


def test_network_and_neighbourhood(start, detector):
    api = start(role="api")
    whole = Network(**api.get("/network"))
    assert (len(whole.buses), len(whole.branches)) == (14, 20)
    assert [bus.bus for bus in whole.buses if bus.generator] == [1, 2, 3, 6, 8]
    assert [meter.id for meter in whole.meters] == api.get("/meters")["ids"]
    assert tuple(api.get("/meters")["ids"]) == detector.meters.ids

    near = Network(**api.get("/network", bus=3, hops=1))
    assert [bus.bus for bus in near.buses] == [2, 3, 4]
    assert [branch.branch for branch in near.branches] == ["2-3.1", "2-4.1", "3-4.1"]
    assert len(near.meters) == 3 * 3 + 3 * 4
    assert api.request("GET", "/network?bus=99").json()["field"] == "bus"


def test_a_model_is_replaced_on_every_replica(start, model, other_model, make_model, story, bodies):
    front, back = start(role="api"), start()
    old, new = Detector.load(model).model, Detector.load(other_model).model
    front.send(bodies[:60])
    front.settle()
    good = other_model.read_bytes()
    for bad in (b"", b"not a model", good[:-100], make_model("north").read_bytes()):
        assert front.request("PUT", "/model", content=bad).status_code == 422
    assert back.get()["model"] == old

    assert front.request("PUT", "/model", content=good).json()["model"] == new
    back.send(bodies[60:])
    back.settle()
    both = rig.offline(model, story[:60]) + rig.offline(other_model, story[60:])
    assert rig.agrees(front.all("verdicts"), both)
    assert back.request("POST", "/detect", content=bodies[0]).json()["model"] == new
    assert kinds(front.all("events")) == ["incident_opened", "model_replaced", "incident_cleared"]
    assert back.request("GET", "/incidents/1/snapshots").text.count("\n") > 1 + 80
    assert Detector.from_bytes(back.request("GET", f"/model?model={old}").content).model == old


def test_reset_starts_afresh(start, bodies, expected):
    api = start()
    api.send(bodies[:70])
    api.settle()
    assert api.request("POST", "/reset").status_code == 204
    rig.eventually(lambda: not api.get()["open_incidents"])
    api.send(bodies)
    api.settle()
    assert rig.agrees(api.all("verdicts"), expected[:70] + expected)
    assert [one["live"] for one in api.all("incidents")] == [True, True]


def test_a_silent_feed_is_announced_once(start, bodies):
    api = start(silent_after_s=0.3)
    api.send(bodies[:1])
    rig.eventually(lambda: api.all("events"))
    assert api.get()["silent"]
    api.send(bodies[1:2])
    api.settle()
    assert kinds(api.all("events"))[:2] == ["feed_silent", "feed_resumed"]
