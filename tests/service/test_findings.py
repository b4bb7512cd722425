"""Groups, frozen data and equipment, from the verdict to events and metrics."""

from dataclasses import replace

from benchmarks import service_rig as rig
from detector_core.verdict import Attack, Candidate, Equipment, FrozenStation
from tests.service.helpers import kinds, scrape


def test_an_incident_carries_its_group(start, bodies, dictated):
    api = start()
    for bus, part in ((6, bodies[:2]), (8, bodies[2:30])):
        attack = Attack(bus=bus, group=(6, 8), changed="voltage", seen_by="forecast")
        dictated.update(status="attack", alarm=True, attacks=(attack,))
        api.send(part)
        [incident] = api.settle()["open_incidents"]
    [event] = api.all("events")
    for record in (incident, event):
        assert (record["location"], record["group"], record["changed"]) == (6, [6, 8], "voltage")
        assert record["seen_by"] == "forecast"
    metrics = scrape(api)
    assert (metrics["alarm", "6"], metrics["alarm", "8"]) == (1, 0)
    assert metrics["incident_group", "6", "8"] == metrics["incident_changed", "6", "voltage"] == 1


def test_frozen_stations_equipment_and_a_frozen_feed(start, bodies, dictated):
    api, feed = start(clear_after=3), iter(bodies)

    def judge(count, **fields):
        dictated.clear()
        dictated.update(fields)
        api.send([next(feed) for _ in range(count)])
        api.settle()
        return scrape(api)

    for mw in (1, -12, 4, -13):
        plant = FrozenStation(bus=6, duration=9, hidden_mw=mw)
        metrics = judge(2, frozen_stations=(FrozenStation(bus=4, duration=7), plant))
    assert (metrics["frozen_snapshots", "4"], metrics["frozen_hidden_mw", "6"]) == (7, -13)
    assert ("frozen_hidden_mw", "4") not in metrics

    metrics = judge(5, frozen_feed=True, status="unobservable", uncovered=(1, 2, 3, 6, 8))
    assert (metrics["frozen_feed",], metrics["coverage_ratio",]) == (1, 0)

    tap = Equipment(kind="tap", branch="4-7.1", reported=0.978, estimated=0.99)
    metrics = judge(3, equipment=(tap,), candidates=(Candidate(kind="model_mismatch", bus=9),))
    assert (metrics["frozen_feed",], metrics["coverage_ratio",]) == (0, 1)
    assert metrics["equipment_estimated", "tap", "4-7.1"] == 0.99
    assert metrics["fault", "model_mismatch", "shunt at bus 9"] == 1

    events = api.all("events")
    assert kinds(events) == [
        *("stations_frozen", "frozen_plant_moved", "feed_frozen", "coverage_lost"),
        *("feed_unfrozen", "coverage_restored", "stations_unfrozen"),
    ]
    assert (events[0]["buses"], events[1]["location"], events[1]["hidden_mw"]) == ([4, 6], 6, -12)


def test_a_front_end_that_repeats_its_last_scan_blinds_the_grid(start, story, detector):
    api = start()
    stuck = [replace(one, values=story[29].values) for one in story[30:70]]
    api.send(rig.encoded(story[:30] + stuck, detector))
    api.settle()
    metrics = scrape(api)
    assert (metrics["frozen_feed",], metrics["coverage_ratio",]) == (1, 0)
    assert "feed_frozen" in kinds(api.all("events"))
