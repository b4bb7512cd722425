"""What a display gets: pushed state, flows, an incident's details, and data quality."""

import json
from dataclasses import replace

import httpx
import numpy as np
import pytest

from benchmarks import service_rig as rig
from detector_core.simulation.events import BadMeter, CovertAttack, TapChange
from service.api.display_schemas import Dossier, Flows, Quality, Replay
from service.stream import deployment

READ, ADMIN = "read-0123456789abcdef", "admin-0123456789abcdef"


def states(reply):
    return (json.loads(line[6:]) for line in reply.iter_lines() if line.startswith("data: "))


def test_state_is_pushed_by_a_replica_that_judges_nothing_until_it_stops(start, bodies):
    tokens = {"read_token": READ, "admin_token": ADMIN}
    judge = start(client={"headers": {"Authorization": f"Bearer {ADMIN}"}}, **tokens)
    replica = start(role="api", **tokens)
    assert replica.request("GET", "/updates").status_code == 401
    url, headers = f"{replica.url}{replica.path}/updates", {"Authorization": f"Bearer {READ}"}
    options = {"params": {"every_s": 0.1}, "headers": headers, "timeout": 60, "trust_env": False}
    with httpx.stream("GET", url, **options) as reply:
        pushed = states(reply)
        first = next(pushed)
        assert (first["verdict"], first["sources"]) == (None, [])
        ids = judge.send(bodies[:50])
        alarm = next(state for state in pushed if state["checkpoint"] == ids[-1])
        assert alarm["verdict"]["location"] == 3
        judge.request("POST", "/incidents/1/acknowledge").raise_for_status()
        taken = next(one for one in pushed if one["open_incidents"][0]["acknowledgement"])
        assert taken["last_event"] != alarm["last_event"]
        page = replica.http.get(f"/{first['runbook_url']}")
        assert '<h2 id="gridlassoattack">' in page.text and ".md" not in page.text
        start.stop_all()
        list(pushed)  # raises unless the stream ends in good order


def test_an_incident_can_be_looked_into_after_its_snapshots_are_gone(
    start, simulate, detector, monkeypatch
):
    sizes_for = deployment.sizes_for
    small = {"window": 20, "captures": 1, "replays": 2}
    monkeypatch.setattr(deployment, "sizes_for", lambda *a: replace(sizes_for(*a), **small))
    attacks = [CovertAttack(3, mw=30, after=after, lasts=10) for after in (30, 70, 110)]
    story = simulate(150, *attacks)
    api, bodies = start(clear_after=5), rig.encoded(story, detector)
    assert api.request("GET", "/flows").status_code == 404
    api.send(bodies[:38])
    api.settle()
    now = api.get("/incidents/1/meters")
    assert now["frame"] is None and api.get("/flows") == api.get("/incidents/1/flows")
    own = next(meter for meter in now["items"] if meter["id"] == "B3.P")
    assert own["measured"] == pytest.approx(story[37].values[detector.meters.index["B3.P"]], 1e-5)
    assert own["measured"] - own["actual"] == pytest.approx(30, abs=3)
    assert (own["unit"], own["suspect"], now["items"][-1]["suspect"]) == ("MW", True, False)
    assert abs(now["items"][0]["normalised_residual"]) > 5
    flows = Flows(**api.get("/flows"))
    assert flows.buses.p_mw[2] == pytest.approx(own["actual"], abs=0.01)

    api.send(bodies[38:68])
    api.settle()
    replay = Replay(**api.get("/incidents/1/replay"))
    alarms = [place for place, frame in enumerate(replay.frames) if frame.alarm]
    assert replay.first_alarm == alarms[0] == 20 and len(replay.frames) == replay.incident.snapshots
    assert replay.frames[alarms[-1]].steady_beta_norms[3] > 1
    assert api.get("/incidents/1/meters", frame=27)["items"] == now["items"]
    assert api.request("GET", "/incidents/1/meters?frame=40").json()["field"] == "frame"

    api.send(bodies[68:108])
    api.settle()
    assert api.request("GET", "/incidents/1/snapshots").status_code == 410
    assert api.request("GET", "/incidents/1/flows?frame=0").status_code == 410
    frames = api.get("/incidents/1/replay")["frames"]
    assert [place for place, frame in enumerate(frames) if frame["has_readings"]] == alarms[-1:]
    dossier = Dossier(**api.get("/incidents/1/dossier"))
    assert (dossier.meters.frame, dossier.verdict.location) == (alarms[-1], 3)
    assert [event.type for event in dossier.events] == ["incident_opened", "incident_cleared"]

    api.send(bodies[108:])
    api.settle()
    assert api.request("GET", "/incidents/1/replay").status_code == 410
    dossier = Dossier(**api.get("/incidents/1/dossier"))
    assert dossier.meters is None and any(dossier.trends.plants[3].attacked)


def test_data_quality_names_each_kind_of_fault(start, simulate, detector):
    index, api = detector.meters.index, start()
    assert Quality(**api.get("/quality")).counts["missing"] == 0
    moved = TapChange("4-7.1", ratio=1.01, reported=False, after=20)
    story = simulate(80, moved, BadMeter("L1-2.1.P", offset=25, after=40))
    station = detector.meters.bus == detector.network.bus_index[12]
    for snapshot in story[50:]:
        snapshot.values[station] = story[49].values[station]
        snapshot.values[index["B5.V"]] = np.nan
        snapshot.values[index["L2-3.1.P"]] = -9999
    api.send(rig.encoded(story, detector))
    api.settle()
    quality = Quality(**api.get("/quality"))
    assert [(one.id, one.snapshots) for one in quality.missing] == [("B5.V", 30)]
    assert [(one.id, one.dead) for one in quality.bad] == [("L2-3.1.P", True), ("L1-2.1.P", False)]
    assert quality.bad[1].measured - quality.bad[1].estimated == pytest.approx(25, abs=4)
    assert [(one.bus, one.meters) for one in quality.frozen] == [(12, station.sum())]
    assert [one.branch for one in quality.equipment] == ["4-7.1"]
    assert (quality.drifting, quality.counts["bad"], quality.coverage.plants) == ([], 2, 5)
