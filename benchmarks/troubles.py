"""What a step costs under several attacks, with many dead channels, and at its worst.

    python -m benchmarks.troubles [CASE ...] [--only attacks|dead|worst] [--cache FOLDER]

Steps are timed in CPU seconds on one thread, by turns with power-grid-model's estimate of a clean
snapshot, as in `benchmarks.speed`. Back to back, a clean step gains most from the processor's
caches. Every stream gets a fresh, warmed-up detector, which knows nothing of its causes.
Prints Markdown tables.
"""

import argparse
import gc
import time
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers import PowerGridModel
from benchmarks.rooms import CACHE, ROOMS, load, room
from benchmarks.speed import faster_method, ms, peer_seconds, print_header
from detector_core import Detector, Verdict, calibrate
from detector_core.arrays import Floats
from detector_core.grid.metering import full_metering
from detector_core.grid.network import SLACK
from detector_core.simulation.events import BadMeter, CovertAttack, Event
from detector_core.simulation.simulator import Scenario, Simulator
from detector_core.simulation.telemetry import rated_metering
from service.cli.terminal import progress

CASES = ("case118", "case1354pegase", "case2869pegase")
_BEFORE, _AFTER = 10, 60  # snapshots, about the onset
_SETTLED = 30  # the last snapshots, in which a small attack has had the time to show
_SIZES = {"5 MW": {"mw": 5.0}, "16 MW": {"mw": 16.0}, "half of output": {"share": 0.5}}
_LATER = 200  # snapshots of a control room, after its channels die
_LEAST_MW = 40.0  # of a plant that is attacked
_DEAD = 0.05
_REVERSED = 0.1


class Bench:
    def __init__(self, case: str, cache: Path) -> None:
        self.case, self.cache = case, cache
        self.network = network = load(case)
        self.meters = meters = full_metering(network)
        self.draws = 5 if len(network.buses) < 1000 else 2
        self.detector = calibrate(network, meters, progress=progress)[0]
        self._standard = Simulator(network, meters, Scenario(scan_s=4, load_offset_s=8 * 3600))
        self.clean = self.stream()
        self._peer = PowerGridModel(network, meters)
        self._method = faster_method(self._peer, list(self.clean))

    def stream(self, *events: Event, seed: int = 0) -> Floats:
        self._standard.restart(events, seed=seed)
        return np.array([each.values for each in self._standard.snapshots(_BEFORE + _AFTER)])

    def race(
        self, model: Detector, stream: Floats, by_turns: bool = True
    ) -> tuple[Floats, Floats, list[Verdict]]:
        """The seconds of each step; those of the peer, if it takes turns; and the verdicts."""
        detector, ours, peer, verdicts = model.copy(), [], [], []
        detector.warm_up()
        for values, clean in zip(stream, cycle(self.clean), strict=False):
            start = time.thread_time()
            verdicts.append(detector.step(values))
            ours.append(time.thread_time() - start)
            if by_turns and self._method:
                peer.append(peer_seconds(self._peer, clean, self._method))
        return np.array(ours), np.array(peer), verdicts


def attack_rows(bench: Bench) -> Iterator[list[str]]:
    """Five plants drawn at random, and any one meter 20 sigmas off, all from the same snapshot."""
    network, meters, units = bench.network, bench.meters, bench.network.generators
    large = units.in_service & (units.p_mw >= _LEAST_MW) & (network.buses.kind[units.bus] != SLACK)
    plants = np.unique(network.buses.number[units.bus[large]])
    for name, size in _SIZES.items():
        times, named = [], []
        for seed in progress(range(bench.draws), f"{bench.case}, {name}", bench.draws):
            rng = np.random.default_rng(seed)
            five, row = rng.choice(plants, 5, replace=False).tolist(), rng.integers(len(meters))
            events = [CovertAttack(bus, after=_BEFORE, **size) for bus in five]
            events.append(BadMeter(meters.ids[row], 20 * meters.sigma[row], after=_BEFORE))
            stream = bench.stream(*events, seed=seed)
            for by_turns in (True, False):
                for values in (bench.clean, stream):
                    seconds, _, verdicts = bench.race(bench.detector, values, by_turns)
                    times.append(seconds[_BEFORE:])
            for verdict in verdicts[-_SETTLED:]:
                groups = {bus for attack in verdict.attacks for bus in attack.group}
                named.append(len(groups.intersection(five)))
        clean, ours, clean_alone, alone = (np.array(times[k::4]) for k in range(4))
        ratios = (
            np.median(ours) / np.median(clean),
            ours.mean() / clean.mean(),
            np.median(alone) / np.median(clean_alone),
        )
        yield [
            *(name, ms(np.median(ours)), *(f"{ratio:.1f}" for ratio in ratios)),
            *(ms(ours.max()), f"{np.mean(named):.1f}"),
        ]


def dead_rows(bench: Bench) -> Iterator[list[str]]:
    """The channels read an exact zero. A control room's have every other fault of its own too."""
    grids = [("standard", bench.detector, bench.clean)]
    meters = rated_metering(bench.network)
    simulator = Simulator(bench.network, meters, Scenario.in_control_room(), seed=1)
    raw = np.array([each.values for each in simulator.snapshots(_BEFORE + _LATER)])
    grids.append(("control room, no history", calibrate(bench.network, meters)[0], raw))
    if bench.case in ROOMS:
        grids.append(("control room, history", *room(bench.case, bench.cache)))
    for name, detector, sound in grids:
        for start, onset in (("mid-stream", _BEFORE), ("cold", 0)):
            first, later, alarms = [], [], 0
            for seed in progress(range(bench.draws), f"{bench.case}, {name}", bench.draws):
                stream = sound[: onset + _LATER].copy()
                dead = np.random.default_rng(seed).random(stream.shape[1]) < _DEAD
                stream[onset:, dead & detector.meters.analogue] = 0.0
                ours, peer, verdicts = bench.race(detector, stream)
                first.append(ours[onset] / np.nanmedian(peer))
                later.append([ours[onset + 1 :], peer[onset + 1 :]])
                alarms += sum(verdict.alarm for verdict in verdicts)
            ours, peer = np.hstack(later)
            ratios = (
                max(first),
                np.nanmean(peer) / ours.mean(),
                np.nanmedian(peer) / np.median(ours),
            )
            yield [name, start, *(f"{r:.1f}" for r in ratios), str(alarms)]


def worst_rows(bench: Bench) -> Iterator[list[str]]:
    """A tenth of the channels is reversed, which no value gives away, and no search can finish."""
    for start, onset in (("mid-stream", _BEFORE), ("cold", 0)):
        stream = bench.clean[: onset + 6].copy()
        stream[onset:, np.random.default_rng(0).random(stream.shape[1]) < _REVERSED] *= -1
        ours, theirs, verdicts = bench.race(bench.detector, stream)
        worst, peer = ours.max(), np.nanmedian(theirs)
        spent = sum(verdict.budget_exhausted for verdict in verdicts[onset:])
        yield [start, ms(worst), f"{worst / peer:.0f}", f"{spent} of {len(verdicts) - onset}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--only", choices=("attacks", "dead", "worst"))
    parser.add_argument("--cache", type=Path, default=CACHE, help="for the control rooms")
    arguments = parser.parse_args()
    tables = {
        "attacks": (
            attack_rows,
            *("Each attack", "Median, ms", "Median ÷ clean", "Mean ÷ clean"),
            *("Back to back ÷ clean", "Slowest, ms", "Named, of 5"),
        ),
        "dead": (
            dead_rows,
            *("Readings", "Start", "First ÷ peer", "Later: peer ÷ mean", "Peer ÷ median"),
            "Alarms",
        ),
        "worst": (worst_rows, "Start", "Slowest, ms", "÷ peer", "Budget spent"),
    }
    with threadpool_limits(1):
        benches = [Bench(case, arguments.cache) for case in arguments.cases]
        gc.freeze()  # or a collection of the compiler's objects, 0.1 s, lands in some step
        for name, (rows, *columns) in tables.items():
            if arguments.only in (None, name):
                print_header("Case", *columns)
                for bench in benches:
                    for row in rows(bench):
                        print("|", " | ".join([bench.case, *row]), "|", flush=True)


if __name__ == "__main__":
    main()
