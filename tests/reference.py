"""IEEE 14 as a user's files, with readings that PYPOWER makes and none of our physics.

Each attack file and bad-meter.csv has 200 snapshots, of which the first 100 are clean.
"""

import shutil
from datetime import datetime, timedelta

import numpy as np
from scipy.interpolate import CubicSpline

from detector_core.formats.meter_list import write_meters
from detector_core.grid.metering import full_metering
from tests.core import truth

ATTACKS = [(3, 16), (6, 8), (8, 16)]  # bus, hidden MW; in order of time


def write_ieee14(folder, case_file):
    ppc = truth.case("case14")
    network = truth.network_of(ppc)
    meters = full_metering(network)
    rng = np.random.default_rng(0)

    def write(name, day, readings):
        start = datetime(2026, 1, day)
        noisy = truth.noisy(readings, meters, rng, len(readings))
        with (folder / name).open("w") as file:
            print("timestamp", *meters.ids, sep=",", file=file)
            for minute, row in enumerate(noisy.round(4).tolist()):
                time = (start + timedelta(minutes=minute)).isoformat()
                print(f"{time}Z", *row, sep=",", file=file)

    shutil.copy(case_file, folder)
    with (folder / "meters.csv").open("w", newline="") as file:
        write_meters(file, network, meters)

    levels = np.linspace(0.7, 1.1, 9)
    solved = [truth.solve(truth.loaded(ppc, level)).readings(meters) for level in levels]
    daily = 0.9 + 0.2 * np.sin(2 * np.pi * np.arange(3000) / 1440)
    write("history.csv", 1, CubicSpline(levels, solved)(daily))

    clean = truth.solve(ppc).readings(meters)
    endings = {"bad-meter.csv": clean + 20 * (np.array(meters.ids) == "L2-4.1.P")}
    for bus, mw in ATTACKS:
        endings[f"attack-bus{bus}-{mw}mw.csv"] = truth.attacked(ppc, meters, {bus: mw})
    for day, (name, ending) in enumerate(endings.items(), 4):
        write(name, day, np.repeat([clean, ending], 100, axis=0))
