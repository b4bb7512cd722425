"""The scripted demo: clean snapshots, then attacked ones, and the alarm beside the truth."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from detector_core import Detector
from detector_core.errors import GridlassoError
from detector_core.formats.readings.snapshot_json import encode_snapshot
from detector_core.simulation.events import CovertAttack
from detector_core.simulation.simulator import Scan, Scenario, Simulator
from detector_core.snapshot import format_timestamp

from .. import push
from ..client import Client
from .stage import SCAN_S

CLEAN = 60
ATTACKED = 40
ATTACK = CovertAttack(6, mw=8, after=CLEAN)
_PATIENCE_S = 120


@dataclass(frozen=True)
class Outcome:
    attack: CovertAttack
    scans: list[Scan]
    verdicts: list[dict[str, Any]]
    incidents: list[dict[str, Any]]

    @property
    def found(self) -> bool:
        """True if the service opened one incident, at the right bus, and not before the attack."""
        early = any(verdict["alarm"] for verdict in self.verdicts[:CLEAN])
        return not early and [each["location"] for each in self.incidents] == [self.attack.bus]

    def lines(self) -> Iterator[str]:
        clean = self.verdicts[:CLEAN]
        attacked = self.verdicts[CLEAN:]
        for label, verdicts in (("clean", clean), ("attacked", attacked)):
            alarms = sum(verdict["alarm"] for verdict in verdicts)
            yield f"{len(verdicts)} {label} snapshots: {alarms} alarms"
        yield ""
        yield from self._alarm() if self.incidents else ["No alarm."]
        seen = [
            sum(each["chi2"] > each["chi2_threshold"] for each in verdicts if each["chi2"])
            for verdicts in (clean, attacked)
        ]
        yield ""
        yield (
            f"A chi-squared test with the same false-alarm rate flags {seen[0]} of the clean "
            f"and {seen[1]} of the attacked snapshots."
        )

    def _alarm(self) -> Iterator[str]:
        incident = self.incidents[-1]
        number = {format_timestamp(s.snapshot.timestamp): n for n, s in enumerate(self.scans, 1)}
        true_mw = fmean(scan.hidden_mw[self.attack.bus] for scan in self.scans[CLEAN:])
        size = "unknown"
        if interval := incident["hidden_mw_interval"]:
            size = f"{incident['hidden_mw']:.1f} MW (95%: {interval[0]:.1f} to {interval[1]:.1f})"
        bus = incident["location"]
        yield f"ALARM at snapshot {number[incident['opened']]}: attack on bus {bus}"
        yield ""
        for label, injected, found in (
            ("", "Injected", "Detected"),
            ("Generator", f"bus {self.attack.bus}", f"bus {bus}"),
            ("Hidden output", f"{true_mw:.1f} MW", size),
            ("Onset", f"snapshot {CLEAN + 1}", f"snapshot {number[incident['onset']]}"),
        ):
            yield f"  {label:16}{injected:15}{found}"
        yield ""
        yield f"  Meters most likely forged: {', '.join(incident['suspect_meters'])}"


def simulate(
    detector: Detector, attack: CovertAttack, seed: int, scenario: Scenario | None = None
) -> list[Scan]:
    scenario = scenario or Scenario(scan_s=SCAN_S)
    simulator = Simulator(detector.network, detector.meters, scenario, [attack], seed=seed)
    return [simulator.step() for _ in range(CLEAN + ATTACKED)]


def stream(client: Client, detector: Detector, attack: CovertAttack, scans: list[Scan]) -> Outcome:
    """Sends the readings alone, one request each, and reads back what the service made of them."""
    path = push.grid_path(client, detector.name)
    for scan in scans:
        push.send(client, path, [encode_snapshot(scan.snapshot, detector.meters)])
    deadline = time.monotonic() + _PATIENCE_S
    while client.request("GET", path)["judged"] < len(scans):
        if time.monotonic() > deadline:
            raise GridlassoError(f"the service did not judge the snapshots in {_PATIENCE_S} s")
        time.sleep(0.05)
    verdicts = client.request("GET", f"{path}/verdicts?limit={len(scans)}")["items"]
    return Outcome(attack, scans, verdicts, client.request("GET", f"{path}/incidents")["items"])
