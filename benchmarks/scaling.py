"""How calibration, `Detector.step` and memory grow with the grid.

    python -m benchmarks.scaling [CASE ...]

Each case is calibrated from sigmas in one fresh process and judged in another, so that each
peak of memory is its own. Prints a Markdown table.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers import PowerGridModel
from benchmarks.rooms import load
from benchmarks.speed import ms, print_header, race, require_normal, stream
from detector_core import Detector, calibrate
from detector_core.grid.metering import full_metering
from service.cli.terminal import progress

CASES = ("case1354pegase", "case2869pegase", "case9241pegase", "case13659pegase", "case_ACTIVSg70k")


def peak_mb() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f}"


def prepare(case: str, folder: Path) -> list[str]:
    network = load(case)
    meters, start = full_metering(network), time.perf_counter()
    with threadpool_limits(1):
        calibrate(network, meters, progress=progress)[0].save(folder / "model")
    cells = [
        f"{len(network.buses):,}",
        f"{len(meters):,}",
        f"{time.perf_counter() - start:.0f}",
        peak_mb(),
    ]
    np.save(folder / "stream.npy", stream(network, meters, 30))
    return cells


def judge(folder: Path) -> list[str]:
    snapshots = list(np.load(folder / "stream.npy"))
    with threadpool_limits(1):
        start = time.perf_counter()
        detector = Detector.load(folder / "model")
        detector.warm_up()
        cells = [f"{time.perf_counter() - start:.1f}", peak_mb()]
        peer = PowerGridModel(detector.network, detector.meters)
        ours, theirs, _, statuses = race(detector, snapshots, peer, snapshots)
    require_normal(statuses)
    median, peer_median = float(np.median(ours)), float(np.median(theirs))
    ratio = "–" if np.isnan(peer_median) else f"{peer_median / median:.1f}"
    return [*cells, ms(median), f"{median / len(detector.meters) * 1e9:.0f}", ratio]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    print_header(
        *("Case", "Buses", "Meters", "Calibration, s", "Its peak, MB"),
        *("Load and warm-up, s", "Its peak, MB", "Step, ms", "ns per meter", "Peer ÷ ours"),
    )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in parser.parse_args().cases:
            with tempfile.TemporaryDirectory() as folder:
                cells = pool.apply(prepare, (case, Path(folder))) + pool.apply(
                    judge, (Path(folder),)
                )
            print("|", " | ".join([case, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
