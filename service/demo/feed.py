"""A simulated grid that runs in real time, and that a visitor may tamper with."""

import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from detector_core import Detector
from detector_core.errors import NotConvergedError
from detector_core.formats.readings.snapshot_json import encode_snapshot
from detector_core.simulation.events import BadMeter, CovertAttack
from detector_core.simulation.simulator import Scenario, Simulator
from detector_core.snapshot import format_timestamp

from .stage import SCAN_S

Trouble = CovertAttack | BadMeter


class Feed:
    """Request threads change it while the main thread takes snapshots from it."""

    def __init__(self, detector: Detector, seed: int, scenario: Scenario | None = None) -> None:
        self.detector = detector
        self.cut = False
        scenario = scenario or Scenario(scan_s=SCAN_S)
        self._simulator = Simulator(detector.network, detector.meters, scenario, seed=seed)
        self._lock = threading.Lock()
        self._troubles: dict[str, tuple[Trouble, str]] = {}  # by kind, with when each began
        self._notice: str | None = None

    def start(self, trouble: Trouble) -> None:
        """It takes the place of an earlier one of its kind."""
        with self._lock:
            self._simulator.start(trouble)  # first, since it may refuse
            earlier = self._troubles.get(trouble.kind)
            self._troubles[trouble.kind] = trouble, format_timestamp(_now())
            if earlier:
                self._simulator.stop(earlier[0])
                if earlier[0] == trouble:
                    self._simulator.start(trouble)
            self._notice = None

    def restore(self, notice: str | None = None) -> None:
        with self._lock:
            self._simulator.stop()
            self._troubles.clear()
            self.cut = False
            self._notice = notice

    def truth(self) -> dict[str, Any]:
        with self._lock:
            troubles = [
                {
                    "kind": trouble.kind,
                    "target": trouble.target,
                    "size": trouble.mw if isinstance(trouble, CovertAttack) else trouble.offset,
                    "stealthy": isinstance(trouble, CovertAttack) and trouble.style == "stealthy",
                    "since": since,
                }
                for trouble, since in self._troubles.values()
            ]
            return {"troubles": troubles, "cut": self.cut, "notice": self._notice}

    def take(self, count: int = 1) -> list[bytes]:
        """The next snapshots, a scan apart and ending now. None while the feed is cut."""
        if self.cut:
            return []
        try:
            with self._lock:
                snapshots = list(self._simulator.snapshots(count))
        except NotConvergedError:
            self.restore("The grid could not bear that, so it has been restored.")
            return []
        first = _now() - timedelta(seconds=SCAN_S * (count - 1))
        return [
            encode_snapshot(
                replace(snapshot, timestamp=first + timedelta(seconds=SCAN_S * position)),
                self.detector.meters,
            )
            for position, snapshot in enumerate(snapshots)
        ]


def _now() -> datetime:
    now = datetime.now(UTC)
    return now.replace(microsecond=now.microsecond // 1000 * 1000)
