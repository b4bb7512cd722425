"""The audit's predictions, against the real detector on attacks solved by PYPOWER."""

import io

import numpy as np
import pytest

from detector_core import calibrate, read_meters
from detector_core.calibration.audit import audit
from detector_core.formats.meter_list import write_meters
from tests.core import truth


def exposures(detector, within):
    return {exposure.bus: exposure for exposure in audit(detector._model, within)}


def caught(grid, detector, bus, mw, within, runs):
    meters, rng, count = detector.meters, np.random.default_rng(bus), 0
    clean, attack = (
        truth.solve(grid.ppc).readings(meters),
        truth.attacked(grid.ppc, meters, {bus: mw}),
    )
    for _ in range(runs):
        detector.reset()
        for values in truth.noisy(clean, meters, rng, 10 * (detector.method != "paper")):
            detector.step(values)
        count += any(
            detector.step(values).alarm for values in truth.noisy(attack, meters, rng, within)
        )
    return count / runs


@pytest.mark.parametrize(
    ("method", "bus", "within"), [("sequential", 2, 15), ("sequential", 8, 3), ("paper", 6, 5)]
)
def test_the_smallest_attack_is_caught_nine_times_in_ten(grid14, method, bus, within):
    detector = grid14.detector(method=method)
    mw = exposures(detector, within)[bus].smallest_mw
    assert 0.8 <= caught(grid14, detector, bus, mw, within, 120) <= 0.97
    assert caught(grid14, detector, bus, 0.65 * mw, within, 60) < 0.7


def test_a_radial_plant_looks_like_one_meter(grid14):
    found = exposures(grid14.detector(), 20)
    assert [(a.meter, a.correlation > 0.99) for a in found[8].confused_with] == [("B7.P", True)]
    assert found[8].best_meter == "B7.Z,zero_injection,7,,,"
    assert not any(a.correlation > 0.95 for a in found[3].confused_with)


@pytest.mark.parametrize(("absent", "bus"), [(("B7.P", "B7.Q", "B8.V"), 8), (("B4.P",), 3)])
def test_the_suggested_meter_does_what_was_promised(grid14, tmp_path, absent, bus):
    def model(lines):
        (tmp_path / "meters.csv").write_text("\n".join(lines))
        return calibrate(grid14.network, read_meters(tmp_path / "meters.csv", grid14.network))[0]

    write_meters(text := io.StringIO(), grid14.network, grid14.meters)
    lines = [line for line in text.getvalue().splitlines() if line.split(",")[0] not in absent]
    before = exposures(model(lines), 10)[bus]
    after = exposures(model([*lines, before.best_meter]), 10)[bus]
    assert (before.blind, after.blind) == (bus == 8, False)
    assert after.smallest_mw == pytest.approx(before.smallest_mw_with_it, rel=0.1)
    assert before.blind or after.smallest_mw < 0.95 * before.smallest_mw
