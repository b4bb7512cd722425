"""The standard scenario on one case: its detectors, its streams, and runs of one over the other."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from detector_core import Detector, calibrate
from detector_core.arrays import Floats
from detector_core.errors import InputError
from detector_core.grid.meters import Meters
from detector_core.grid.network import SLACK, Network
from detector_core.progress import Progress
from detector_core.simulation.events import CovertAttack, Event
from detector_core.simulation.load import DAY_S
from detector_core.simulation.noise import Instruments, Noise
from detector_core.simulation.simulator import Scenario, Simulator
from detector_core.snapshot import Snapshot
from detector_core.studies.baselines import ChiSquare
from detector_core.studies.runs import LEAD_IN, Run, Watcher, first_alarm, lead_in, reread

SMALLEST_TARGET_MW = 20
LONGEST_DELAY = 1000  # snapshots
_LONGEST_CLEAN_RUN = 10  # times the ARL0 asked for; a detector as asked reaches it once in 22,000
_TRAJECTORY_READINGS = 20_000_000  # 160 MB


class Bench:
    """A run's loads and noise depend on `seed`, the measurement's label and the run's number, so
    every method sees the same streams, whichever other rows are measured."""

    def __init__(
        self, network: Network, meters: Meters, seed: int, progress: Progress, history: int = 0
    ) -> None:
        """With `history`, detectors learn from that many clean snapshots, not from the sigmas."""
        self.network = network
        self.meters = meters
        self.seed = seed
        self.progress = progress
        self.history = history
        self.noise = Noise()
        self._simulator = Simulator(network, meters)
        self._detectors: dict[tuple[str, float, str], Detector] = {}
        generators = network.generators
        buses = network.buses
        output = np.bincount(generators.bus, generators.p_mw * generators.in_service, len(buses))
        large = (output >= SMALLEST_TARGET_MW) & (buses.kind != SLACK)
        self.targets = buses.number[np.intersect1d(np.flatnonzero(large), network.generator_buses)]
        if not len(self.targets):
            raise InputError(
                f"{network.name} has nothing to attack: no generator bus but the slack produces "
                f"{SMALLEST_TARGET_MW} MW or more"
            )

    def with_noise(self, noise: Noise, seed: int, history: int) -> "Bench":
        other = Bench(self.network, self.meters, seed, self.progress, history)
        other.noise = noise
        other._simulator = Simulator(self.network, self.meters, Scenario(noise=noise))
        return other

    def random(self, label: str, run: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(label.encode()), run])

    def each_run(self, label: str, runs: int, method: str) -> Iterator[np.random.Generator]:
        for run in self.progress(range(runs), f"{self.network.name}, {label}, {method}", runs):
            yield self.random(label, run)

    def detector(self, method: str, arl0: float, scope: str = "lines") -> Detector:
        if (method, arl0, scope) not in self._detectors:
            history: Iterable[Snapshot] | None = None
            if self.history:
                history = self.simulate([], self.random("history")).snapshots(self.history)
            self._detectors[method, arl0, scope] = calibrate(
                self.network, self.meters, history, method=method, arl0=arl0, scope=scope
            )[0]
        return self._detectors[method, arl0, scope]

    def watcher(self, method: str, arl0: float, scope: str = "lines") -> Watcher:
        if method == "χ²":
            return ChiSquare(self.network, self.meters, arl0, scope)
        return self.detector(method, arl0, scope)

    def simulate(self, events: Sequence[Event], random: np.random.Generator) -> Simulator:
        """A new run, from a random time of day. It ends the run before."""
        seed = int(random.integers(2**62))
        offset_s = random.uniform(0, DAY_S)
        self._simulator.restart(events, seed=seed, load_offset_s=offset_s)
        return self._simulator

    def stream(self, event: Event, random: np.random.Generator) -> Iterator[Floats]:
        """The clean lead-in, and then `event`."""
        simulator = self.simulate([replace(event, after=LEAD_IN)], random)
        return (scan.snapshot.values for scan in simulator)

    def attack(self, random: np.random.Generator, mw: float, scope: str = "lines") -> CovertAttack:
        return CovertAttack(int(random.choice(self.targets)), mw, scope=scope)

    def attack_runs(
        self, watcher: Watcher, method: str, runs: int, mw: float, scope: str = "lines"
    ) -> Iterator[tuple[Run, Iterator[Floats]]]:
        """Each run up to its first alarm, with the rest of its stream."""
        for random in self.each_run(f"{mw:g} MW, {scope}", runs, method):
            attack = self.attack(random, mw, scope)
            stream = self.stream(attack, random)
            lead_in(watcher, stream)
            yield first_alarm(watcher, stream, LONGEST_DELAY, attack.bus), stream

    def day(self, snapshots: int = 1440, events: Sequence[Event] = ()) -> Floats:
        """A day of noise-free snapshots; fewer than asked where the grid is large."""
        snapshots = min(snapshots, max(_TRAJECTORY_READINGS // len(self.meters), 1))
        scenario = Scenario(scan_s=DAY_S / snapshots)
        simulator = Simulator(self.network, self.meters, scenario, events, seed=self.seed)
        return np.array([scan.noise_free for scan in islice(simulator, snapshots)])

    def clean_runs(
        self, method: str, arl0: int, runs: int, label: str, day: Floats, missing: float = 0.0
    ) -> list[Run]:
        """Runs from a reset to the first false alarm, each with fresh meter errors on `day`."""
        watcher = self.watcher(method, arl0)
        found = []
        for random in self.each_run(label, runs, method):
            instruments = Instruments(self.meters, replace(self.noise, missing=missing), random)
            watcher.reset()
            stream = reread(day, instruments, int(random.integers(len(day))))
            found.append(first_alarm(watcher, stream, _LONGEST_CLEAN_RUN * arl0))
        return found
