"""How soon the console of a large grid is usable, in headless Chromium with no WebGL.

    python benchmarks/console.py case9241pegase.m [loads]

A model file may stand for the case. One plant is under attack, and each load starts with an empty
browser cache. The page is usable once it shows the attack's banner, its plant in the list, and its
ring on the map. Exits with 1 if the median load takes over 2 s.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import median

import httpx
import numpy as np
from playwright.sync_api import sync_playwright
from service_rig import eventually

from detector_core import Detector, calibrate, read_case
from detector_core.formats.readings.snapshot_json import encode_snapshot
from detector_core.grid.metering import full_metering
from detector_core.grid.network import SLACK
from detector_core.simulation.events import CovertAttack
from detector_core.simulation.simulator import Scenario, Simulator
from service.server import running
from service.settings import Settings

TARGET_S = 2.0
CLEAN, ATTACKED = 10, 10
FLAGS = ["--disable-gpu", "--disable-3d-apis", "--disable-background-networking"]
STAGES = {
    "banner": [".notice.attack"],
    "usable": [".notice.attack", "#plants .badge.attack", ".canvas .suspect"],
    "flows": [".canvas .flow"],
    "charts": ["#chi2 .js-line"],
}
# Notes the time of the first frame after each stage's elements are all there.
STOPWATCH = """
window.reached = {};
(function look() {
  for (const [stage, parts] of Object.entries(STAGES)) {
    if (parts.every((part) => document.querySelector(part))) {
      setTimeout(() => (reached[stage] ??= performance.now() / 1000));
    }
  }
  requestAnimationFrame(look);
})();
""".replace("STAGES", repr(STAGES))
WHOLE_GRID = """async () => {
  const start = performance.now();
  document.querySelector("[aria-label='Whole grid']").click();
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return (performance.now() - start) / 1000;
}"""


def attacked_snapshots(detector):
    network = detector.network
    units, buses = network.generators, network.buses
    output = np.bincount(units.bus, units.p_mw * units.in_service, len(buses))
    target = int(buses.number[np.where(buses.kind == SLACK, 0, output).argmax()])
    attack = CovertAttack(target, share=0.1, after=CLEAN)
    simulator = Simulator(network, detector.meters, Scenario(scan_s=4), [attack])
    return [encode_snapshot(s, detector.meters) for s in simulator.snapshots(CLEAN + ATTACKED)]


def load(browser, url):
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        page = context.new_page()
        page.add_init_script(STOPWATCH)
        page.goto(url)
        page.wait_for_function(f"() => Object.keys(reached).length === {len(STAGES)}")
        return page.evaluate("reached") | {"a zoom to the whole grid": page.evaluate(WHOLE_GRID)}


def main(path, loads=5):
    if path.suffix == ".model":
        detector = Detector.load(path)
    else:
        network = read_case(path)
        detector = calibrate(network, full_metering(network), name=path.stem)[0]
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder = Path(name)
        detector.save(folder / "model")
        given = {"model": [folder / "model"], "data_dir": folder / "data", "silent_after_s": 3600}
        with running(Settings.model_construct(port=0, **given)) as service:
            service.wait_until_ready()
            grid = f"{service.url}/v1/grids/{detector.name}"
            with httpx.Client(trust_env=False, timeout=120) as http:
                for body in attacked_snapshots(detector):
                    http.post(f"{grid}/snapshots", content=body).raise_for_status()
                eventually(lambda: http.get(grid).json()["judged"] == CLEAN + ATTACKED, 600, 0.5)
            program = os.environ.get("CHROMIUM") or shutil.which("chromium")
            browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
            runs = [load(browser, service.url) for _ in range(loads)]
            browser.close()
    print(f"{len(detector.network.buses):,} buses, load average {os.getloadavg()[0]:.1f}")
    for stage in (*STAGES, "a zoom to the whole grid"):
        times = [run[stage] for run in runs]
        print(
            f"{stage:25} median {median(times):.2f} s, first {times[0]:.2f}, worst {max(times):.2f}"
        )
    return int(median(run["usable"] for run in runs) > TARGET_S)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *map(int, sys.argv[2:])))
