"""Ranges of time over trends and verdicts, and the β-norms that are plotted."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchmarks import service_rig as rig
from detector_core.snapshot import format_timestamp
from detector_core.verdict import Attack, Verdict
from service.stream import records
from service.stream.history import History
from service.stream.steady import steadied
from service.stream.trends import Recorder
from tests.service.helpers import scrape, shifted

START = datetime(2026, 1, 1, 18, tzinfo=UTC)
QUIET = Verdict(
    timestamp=None,
    status="normal",
    alarm=False,
    beta_norms={6: 0.0, 8: 0.0},
    statistic=1.0,
    threshold=13.0,
    chi2=90.0,
    model="",
)


def test_trends_and_ranges_follow_the_verdicts(start, bodies, story, detector, expected):
    api = start()
    assert (
        api.get("/trends")["timestamp"] == api.get("/verdicts", since="2026-01-01")["items"] == []
    )
    ids = api.send(bodies[:60])
    state, metrics = api.settle(), scrape(api)
    assert state["net_injection_buses"] == [2, 3, 6]
    assert metrics["estimated_mw", "3", "net_injection"] == state["verdict"]["estimated_mw"]["3"]
    assert metrics["reported_mw", "1", "output"] == state["verdict"]["reported_mw"]["1"]
    gap = metrics["incident_reported_mw", "3"] - metrics["incident_estimated_mw", "3"]
    assert gap == pytest.approx(metrics["hidden_mw", "3"]) == pytest.approx(16, abs=1)
    assert metrics["beta_norm_steady", "3"] == state["steady_beta_norms"]["3"] > 1
    ids += api.send([*rig.encoded([shifted(story[0], days=-1)], detector), *bodies[60:]])[1:]
    api.settle()

    trends, times = api.get("/trends"), [verdict["timestamp"] for verdict in expected]
    assert (trends["id"], trends["timestamp"]) == (ids, times)
    assert (trends["kept_since"], trends["kept_until"]) == (times[0], times[-1])
    assert rig.agrees(trends["statistic"], [verdict["statistic"] for verdict in expected])
    for name in ("reported_mw", "estimated_mw"):
        assert rig.agrees(trends["plants"]["3"][name], [verdict[name]["3"] for verdict in expected])
    assert trends["plants"]["3"]["attacked"] == [verdict["alarm"] for verdict in expected]
    assert len(api.get("/trends", lane="stray")["id"]) == 1
    assert api.get("/trends", last_s=8)["id"] == ids[-3:]

    thin = api.get("/trends", points=4, bus=3)
    assert (thin["snapshots"], [*thin["plants"]]) == ([40] * 4, ["3"])
    assert thin["statistic"] == np.reshape(trends["statistic"], (4, 40)).max(axis=1).tolist()

    span = {"since": times[55], "until": times[70]}
    assert api.get("/trends", **span)["id"] == ids[55:71]
    page = api.get("/verdicts", **span, limit=10)
    rest = api.get("/verdicts", **span, cursor=page["next"])
    assert [one["id"] for one in page["items"] + rest["items"]] == ids[55:71]
    [last] = api.get("/verdicts", until=times[70], latest=True, limit=1)["items"]
    assert last == api.get(f"/verdicts/{ids[70]}") == rest["items"][-1]

    refused = [{"since": "last night"}, {"since": times[1], "until": times[0]}, {"bus": 4}]
    replies = [api.request("GET", "/trends", params=query) for query in refused]
    assert [reply.json()["field"] for reply in replies] == ["since", "until", "bus"]
    assert api.request("GET", "/verdicts/1-0").status_code == 404


def record(grid, scans, batch, first_id=1):
    """Records (time, verdict, outputs) as folds do, each taking over from what Redis holds."""
    store, sizes = grid.store, replace(grid.model.sizes, trend_points=(100, 100, 100))
    for first in range(0, len(scans), batch):
        view = store.peek("", True, 1, ())
        recorder = Recorder(view.copy[2])
        recorder.follow((6, 8), sizes)
        for count, (time, verdict, outputs) in enumerate(scans[first : first + batch], first):
            recorder.add(f"{first_id + count}-0", time.timestamp(), "live", verdict, {}, outputs)
        store.commit("snapshots", view.token, 0, recorder.commands())


def test_a_night_is_kept_in_bounded_room_with_its_one_alarm(new_grid, server):
    grid, calm = new_grid(), np.array([[50, 0], [50.2, np.nan]], "<f4")
    scans = [(START + timedelta(seconds=4 * k), QUIET, calm) for k in range(12 * 900)]
    alarm = replace(QUIET, status="attack", statistic=80.0, attacks=(Attack(bus=6, hidden_mw=9),))
    scans[1234] = scans[1234][0], alarm, np.array([[50, 0], [41, np.nan]], "<f4")
    record(grid, scans, batch=97)
    assert max(map(server.client.xlen, server.client.keys("*:trend-*"))) == 100

    for most in (5000, 7):
        night = History(grid.store).trends(most=most)
        assert len(night["id"]) <= most and sum(night["snapshots"]) == len(scans)
        assert night["timestamp"][0] == night["kept_since"] == format_timestamp(START)
        [peak] = np.flatnonzero(night["alarm"])
        plant = night["plants"]["6"]
        assert (night["id"][peak], night["statistic"][peak]) == ("1235-0", 80)
        assert (plant["estimated_mw"][peak], plant["hidden_mw"][peak]) == (41, 9)
        assert set(night["plants"]["8"]["estimated_mw"]) == {None}

    record(grid, scans[900:903], batch=1, first_id=20_000)  # the time goes back, as after a reset
    again = History(grid.store).trends()
    assert again["timestamp"] == sorted(again["timestamp"]) and sum(again["snapshots"]) == 903


def test_the_outputs_of_a_large_grid_are_packed_and_served_whole(
    start, server, bodies, expected, monkeypatch
):
    monkeypatch.setattr(records, "MOST_PLANTS_IN_JSON", 4)
    api = start()
    api.send(bodies[:50])
    api.settle()
    assert rig.agrees(api.all("verdicts"), expected[:50])
    assert rig.agrees(api.get("/incidents/1/replay")["frames"], expected[:50])
    [(_, entry)] = server.client.xrange("gridlasso:{ieee14}:verdicts", count=1)
    assert len(entry[b"outputs"]) == 8 * 5 and b'"reported_mw":{}' in entry[b"data"]


def test_twins_share_one_steady_norm_which_then_fades():
    steady = {}
    for turn in range(40):
        norms = {6: 10.0 * (turn % 2), 8: 10.0 * (1 - turn % 2)}
        attack = Attack(bus=6, group=(6, 8))
        steady = steadied(steady, replace(QUIET, beta_norms=norms, attacks=(attack,)))
    assert steady == pytest.approx({6: 10, 8: 10}, abs=0.01)
    for _ in range(40):
        steady = steadied(steady, QUIET)
    assert steady == {}
