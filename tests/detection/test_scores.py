"""What a score holds of the estimate, and which meters it may leave out."""

from dataclasses import replace

import numpy as np
import pytest

from detector_core import calibrate
from detector_core.detection.score import Score
from detector_core.detection.sequential import moves
from detector_core.grid.meters import Kind
from tests.core import truth


def true_injections(grid):
    return grid.clean[grid.meters.kind == Kind.P_INJ] / grid.network.base_mva


@pytest.mark.parametrize(("method", "error_mw"), [("sequential", 80), ("paper", 0)])
def test_a_score_holds_the_power_flows_state_and_injections(grid14, method, error_mw):
    readings = grid14.offset(grid14.clean, {"B4.P": error_mw})
    score = Score.from_bytes(grid14.detector(method=method).score(readings).to_bytes())
    solved = truth.solve(grid14.ppc)
    assert score.state[0::2] == pytest.approx(solved.va_rad, abs=1e-4)
    assert score.state[1::2] == pytest.approx(solved.vm_pu, abs=1e-4)
    assert score.injections == pytest.approx(true_injections(grid14), abs=1e-3)


def test_an_injection_that_no_reading_determines_is_nan(grid14):
    ids = [name for name in grid14.meters.ids if name.startswith(("B8.", "L7-8", "L8-7"))]
    readings = grid14.offset(grid14.clean, dict.fromkeys([*ids, "B7.P", "B7.Q"], np.nan))
    injections = grid14.detector().score(readings).injections
    known = ~np.isnan(injections)
    assert grid14.network.buses.number[~known].tolist() == [7, 8]
    assert injections[known] == pytest.approx(true_injections(grid14)[known], abs=1e-3)


def test_a_trusted_meter_is_not_dropped_with_its_frozen_station(grid14):
    at_bus = (grid14.meters.bus == 1) & grid14.meters.analogue
    trusted = np.array(grid14.meters.ids) == "B2.P"
    detector = calibrate(grid14.network, replace(grid14.meters, trusted=trusted))[0]
    stream = grid14.stream((grid14.clean, 40))
    stream[5:, at_bus & ~trusted] = stream[5, at_bus & ~trusted]
    verdict = [detector.step(values) for values in stream][-1]
    assert [station.bus for station in verdict.frozen_stations] == [2]
    assert "B2.Q" in verdict.suspect_meters
    assert "B2.P" not in verdict.suspect_meters


def test_a_move_of_a_device_that_fits_worse_is_taken_back(grid14, monkeypatch):
    scorer = grid14.detector().copy()._method.scorer
    bank = scorer.devices.first_shunt + grid14.network.bus_index[9]
    assumed = replace(scorer.initial, free=np.array([bank]), settings=np.zeros(1))
    monkeypatch.setattr(moves, "moved", lambda devices, signatures, settings, _: settings + 2400)
    look = scorer.look(grid14.clean, assumed)
    assert look.cleaned.estimate.converged and look.settings.tolist() == [0]
