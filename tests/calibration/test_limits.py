"""What the fit and the followed devices may not do, whatever the readings say."""

import numpy as np
import pytest

from detector_core.calibration.parameter_estimation import estimate_parameters
from detector_core.calibration.parameters import Family, Parameters
from detector_core.estimation.estimator import Estimator
from detector_core.grid.measurement import Measurement
from detector_core.progress import silent
from detector_core.signatures.devices import Devices
from tests.core import truth


def test_no_device_goes_beyond_what_equipment_can(grid14):
    devices = Devices(Measurement(grid14.network, grid14.meters))
    tap, bank = 9, devices.first_shunt + 8  # 5-6, and the 19 Mvar at bus 9
    both = np.array([tap, bank])
    assert devices.within_reach(both, np.array([9.0, -900.0])) == pytest.approx([0.25, -3.38])
    assert devices.within_reach(both, np.array([0.02, -0.19])) == pytest.approx([0.02, -0.19])


def test_no_blunder_is_an_impedance_below_zero(grid14):
    readings = grid14.readings(truth.changed(grid14.ppc, "branch", 3, 2, -0.1))  # R of 2-4
    estimator = Estimator(grid14.network, grid14.meters)
    frames = [estimator.framer.frame(values) for values in grid14.stream((readings, 4))]
    parameters = Parameters(estimator.measurement, estimator.framer.weight)
    start, rng = estimator.solve(frames[0]).x, np.random.default_rng(0)
    fit = estimate_parameters(parameters, frames, start, rng, silent)
    impedances = [b for b in fit.blunders if parameters.family[b.parameter] <= Family.REACTANCE]
    assert [b for b in impedances if fit.theta[b.parameter] < -1] == []
