"""Sets up a service that leaves nothing behind."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fastapi import APIRouter

from detector_core import Detector, calibrate
from detector_core.grid.metering import full_metering
from detector_core.progress import Progress, silent
from detector_core.simulation.ieee14 import ieee14
from detector_core.simulation.load import DAY_S
from detector_core.simulation.simulator import Scenario, Simulator
from detector_core.simulation.telemetry import rated_metering

from ..server import running
from ..settings import Settings

SCAN_S = 1.0  # on the service's clock, which the control room's grid outruns tenfold
CONTROL_ROOM = Scenario.in_control_room()
_FALSE_ALARM_EVERY_S = 30 * DAY_S  # on the grid's clock
_SILENT_AFTER_S = 5.0  # a visitor who cuts the feed will not wait the usual minute


def demo_detector(progress: Progress = silent) -> Detector:
    """For the standard scenario, which is what `gridlasso simulate` writes by default."""
    network = ieee14()
    meters = full_metering(network)
    detector, _ = calibrate(network, meters, name="ieee14", scan_s=SCAN_S, progress=progress)
    detector.warm_up()
    return detector


def control_room_detector(seed: int, progress: Progress = silent) -> Detector:
    """Knows the case and its meter list, and learns the rest from a day in CONTROL_ROOM."""
    network = ieee14()
    meters = rated_metering(network)
    count = round(DAY_S / CONTROL_ROOM.scan_s)
    simulator = Simulator(network, meters, CONTROL_ROOM, seed=(seed, 1))  # not the live run's
    history = list(progress(simulator.snapshots(count), "Simulating a day", count))
    arl0 = _FALSE_ALARM_EVERY_S / CONTROL_ROOM.scan_s
    detector, _ = calibrate(
        network, meters, history, name="ieee14", arl0=arl0, scan_s=SCAN_S, progress=progress
    )
    detector.warm_up()
    return detector


@contextmanager
def temporary_service(
    detector: Detector, port: int = 0, routers: Sequence[APIRouter] = ()
) -> Iterator[str]:
    """Yields the URL of a service on loopback, with its own server and a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="gridlasso-demo-") as name:
        folder = Path(name)
        detector.save(folder / "model")
        # Not read from the environment: GRIDLASSO_REDIS_URL may name a Redis in real use.
        settings = Settings.model_construct(
            model=(folder / "model",),
            data_dir=folder / "data",
            port=port,
            silent_after_s=_SILENT_AFTER_S,
        )
        with running(settings, routers) as service:
            service.wait_until_ready()
            yield service.url
