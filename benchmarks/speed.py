"""The whole of `Detector.step` beside state estimation alone in power-grid-model.

    python -m benchmarks.speed [CASE ...] [--only clean|switching|room] [--cache FOLDER]

Both run in one process and on one thread, by turns, and are timed in CPU seconds. The peer always
gets clean snapshots. "Back to back" is the ratio when each runs through its own without a break.
Prints Markdown tables.
"""

import argparse
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import numpy as np
from power_grid_model.errors import PowerGridError
from threadpoolctl import threadpool_limits

from benchmarks.peers import PowerGridModel
from benchmarks.rooms import CACHE, ROOMS, load, room
from detector_core import Detector, calibrate
from detector_core.arrays import Floats
from detector_core.errors import NotConvergedError
from detector_core.grid.circuit import build_circuit
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import Meters
from detector_core.grid.network import Network
from detector_core.simulation.events import Switching
from detector_core.simulation.simulator import Scenario, Simulator, with_reporters
from service.cli.terminal import progress

CASES = ("case14", "case118", "case1354pegase", "case2869pegase", "case9241pegase")
_SNAPSHOTS = 100
_LEAD_IN = 5  # snapshots before the clock starts
_TRIAL = 8  # snapshots on which the peer's methods are compared
_FAILURES = 3  # among those, after which a method is given up
_OUTAGES, _BETWEEN_OUTAGES = 5, 4  # lines, and snapshots


def stream(network: Network, meters: Meters, count: int, *events) -> list[Floats]:
    """The standard scenario at a 4 s scan, on the morning's rise in load."""
    scenario = Scenario(scan_s=4, load_offset_s=8 * 3600)
    simulator = Simulator(network, meters, scenario, events, seed=1)
    return [snapshot.values for snapshot in simulator.snapshots(_LEAD_IN + count)]


def outages(network: Network, meters: Meters) -> list[Switching]:
    """Lines at generator buses all over the grid, which open one after another and stay open."""
    branches, closed, found = network.branches, network.closed.copy(), list[Switching]()
    islands = build_circuit(network).island.max()
    lines = np.flatnonzero(closed & np.isin(branches.from_bus, network.generator_buses[1:]))
    for part in np.array_split(lines, _OUTAGES):
        for branch in part:
            closed[branch], label = False, network.branch_label(branch)
            if build_circuit(network, closed).island.max() == islands:
                labels = [label, *(each.branch for each in found)]
                with suppress(NotConvergedError):
                    stream(network, meters, 0, *(Switching(k, reported=False) for k in labels))
                    found.append(Switching(label, after=_LEAD_IN + len(found) * _BETWEEN_OUTAGES))
                    break
            closed[branch] = True
    return found


def timed(detector: Detector, values: Floats) -> tuple[float, str]:
    start = time.thread_time()
    status = detector.step(values).status
    return time.thread_time() - start, status


def peer_seconds(peer: PowerGridModel, values: Floats, method: str) -> float:
    """NaN if it fails, or lands on voltages that no grid has."""
    try:
        seconds, vm_pu = peer.estimate(values, method)
    except PowerGridError:
        return np.nan
    return seconds if 0.5 < vm_pu.min() <= vm_pu.max() < 1.5 else np.nan


def faster_method(peer: PowerGridModel, snapshots: list[Floats]) -> str | None:
    """By a trial on snapshots from all along the stream. None if both keep failing."""
    sample = snapshots[:: max(len(snapshots) // _TRIAL, 1)]
    times = {method: [] for method in peer.METHODS}
    for values in sample:
        for method, seconds in list(times.items()):
            seconds.append(peer_seconds(peer, values, method))
            if np.isnan(seconds).sum() == _FAILURES:
                del times[method]
    return min(times, key=lambda method: np.nanmedian(times[method]), default=None)


def race(
    detector: Detector, snapshots: Sequence[Floats], peer: PowerGridModel, clean: list[Floats]
) -> tuple[Floats, Floats, str | None, list[str]]:
    """Our times, the times of the peer's faster method on `clean`, its name, and our statuses."""
    detector.warm_up()
    method, ours, theirs, statuses = faster_method(peer, clean), [], [], []
    turns = zip(snapshots, cycle(clean), strict=False)
    for values, other in progress(turns, detector.name, len(snapshots)):
        seconds, status = timed(detector, values)
        ours.append(seconds)
        statuses.append(status)
        theirs.append(peer_seconds(peer, other, method) if method else np.nan)
    return np.array(ours[_LEAD_IN:]), np.array(theirs[_LEAD_IN:]), method, statuses[_LEAD_IN:]


def ms(seconds: float | None) -> str:
    return "–" if seconds is None or np.isnan(seconds) else f"{float(f'{seconds * 1e3:.3g}'):g}"


def require_normal(statuses: list[str]) -> None:
    if odd := set(statuses) - {"normal"}:
        raise RuntimeError(f"clean snapshots were judged {sorted(odd)}")


def clean_row(case: str) -> list[str]:
    network = load(case)
    meters = full_metering(network)
    snapshots, peer = stream(network, meters, _SNAPSHOTS), PowerGridModel(network, meters)
    ours, theirs, method, statuses = race(calibrate(network, meters)[0], snapshots, peer, snapshots)
    require_normal(statuses)
    median, peer_median = np.median(ours), np.nanmedian(theirs)
    batch = peer.batch(snapshots[:_TRIAL], method) if method else None
    times = map(ms, (median, ours.mean(), peer_median, batch))
    return [f"{len(meters):,}", *times, f"{peer_median / median:.1f}"]


def switching_row(case: str) -> list[str]:
    network = load(case)
    events = outages(network, full_metering(network))
    meters = with_reporters(network, full_metering(network), events)
    snapshots = stream(network, meters, len(events) * _BETWEEN_OUTAGES, *events)
    peer = PowerGridModel(network, meters)
    ours, theirs, _, statuses = race(calibrate(network, meters)[0], snapshots, peer, snapshots)
    require_normal(statuses)
    median, peer_median = (np.nanmedian(each[::_BETWEEN_OUTAGES]) for each in (ours, theirs))
    return [ms(median), ms(peer_median), f"{peer_median / median:.1f}"]


def room_row(case: str, cache: Path) -> list[str]:
    detector, readings = room(case, cache)
    network = load(case)
    meters = full_metering(network)
    clean, peer = stream(network, meters, 30), PowerGridModel(network, meters)
    ours, theirs, method, statuses = race(detector, list(readings), peer, clean)
    peer_mean = np.nanmean(theirs)
    times = map(ms, (ours.mean(), np.median(ours), np.quantile(ours, 0.99), peer_mean))
    normal = f"{100 * statuses.count('normal') / len(statuses):.0f}"
    fresh = detector.copy()
    fresh.warm_up()
    alone = np.mean([timed(fresh, values)[0] for values in readings][_LEAD_IN:])
    peer_alone = np.nanmean([peer_seconds(peer, values, method) for values in clean])
    ratios = f"{peer_alone / alone:.1f}", f"{peer_mean / ours.mean():.1f}"
    return [f"{len(ours):,}", normal, *times, *ratios]


def print_header(*names: str) -> None:
    print("\n|", " | ".join(names), "|\n" + "|---" * len(names) + "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--only", choices=("clean", "switching", "room"))
    parser.add_argument("--cache", type=Path, default=CACHE, help="for the control rooms")
    arguments = parser.parse_args()
    tables = {
        "clean": (clean_row, "Meters", "Median, ms", "Mean, ms", "Peer, ms", "Peer in batch, ms"),
        "switching": (switching_row, "New topology, ms", "Peer, ms"),
        "room": (
            lambda case: room_row(case, arguments.cache),
            *(
                "Scans",
                "Normal, %",
                "Mean, ms",
                "Median, ms",
                "p99, ms",
                "Peer, ms",
                "Back to back",
            ),
        ),
    }
    with threadpool_limits(1):
        for name, (row, *columns) in tables.items():
            if arguments.only in (None, name):
                print_header("Case", *columns, "Peer ÷ ours")
                for case in arguments.cases:
                    if name != "room" or case in ROOMS:
                        print("|", " | ".join([case, *row(case)]), "|", flush=True)


if __name__ == "__main__":
    main()
