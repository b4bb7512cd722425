from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx

from benchmarks.service_rig import eventually
from detector_core.formats.readings.snapshot_json import encode_snapshot
from detector_core.simulation.simulator import Scenario, Simulator
from service.server import running
from service.settings import Settings

READ, ADMIN = "read-token-for-tests-é", "admin-token-for-tests"


class Site:
    """A service, and a simulator for each of its grids."""

    def __init__(self, folder):
        self.folder, self.stack, self.port = folder, ExitStack(), 0
        self.sent = Counter()
        # Recent enough to pass for live, with room for the snapshots that follow.
        self.epoch = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=20)

    def start(self, *detectors, routers=(), **settings):
        for detector in detectors:
            detector.save(self.folder / detector.name)
        given = {"model": [self.folder / each.name for each in detectors], "port": self.port}
        given |= {"data_dir": self.folder / "data", "silent_after_s": 3600}
        # Constructed, so that no variable of the shell applies.
        settings = Settings.model_construct(**given | settings)
        service = self.stack.enter_context(running(settings, routers))
        service.wait_until_ready()
        self.url, self.port = f"{service.url}/", httpx.URL(service.url).port
        headers = {"Authorization": f"Bearer {ADMIN}"}
        self.http = httpx.Client(base_url=self.url, headers=headers, trust_env=False, timeout=60)
        self.stack.callback(self.http.close)
        self.simulators = {
            each.name: Simulator(each.network, each.meters, Scenario(start=self.epoch, scan_s=4))
            for each in detectors
        }

    def send(self, count, *events, grid="ieee14"):
        """The events last for these snapshots only."""
        simulator = self.simulators[grid]
        for event in events:
            simulator.start(replace(event, lasts=count))
        self.post(grid, [encode_snapshot(s, simulator.meters) for s in simulator.snapshots(count)])
        self.sent[grid] += count
        eventually(lambda: self.get("", grid)["judged"] >= self.sent[grid])

    def clock(self, snapshot):
        return f"{self.epoch + timedelta(seconds=4 * snapshot):%H:%M:%S}"

    def post(self, grid, bodies):
        content = b"[%s]" % b",".join(bodies)
        self.http.post(f"v1/grids/{grid}/snapshots", content=content).raise_for_status()

    def get(self, path, grid="ieee14"):
        return self.http.get(f"v1/grids/{grid}{path}").raise_for_status().json()
