"""Transformer ratios that no reading gives, estimated together with the voltages."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector_core.arrays import Floats, Ints
from detector_core.estimation.frames import Frame
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import Measurement

_MAX_ITERATIONS = 10
_TOLERANCE = 1e-7
# No tap changer reaches further from its ratio in the case, so a bad meter cannot pull it there.
_REACH = 0.35
# Damps each step as a sigma of 1 pu would, which holds a ratio that the readings do not determine.
_DAMPING = 1.0


def fit_taps(measurement: Measurement, frame: Frame, x: Floats, pinned: Ints) -> Circuit:
    """The frame's circuit with its `unknown_taps` at their best fit, found from the state `x`."""
    circuit = frame.circuit
    branches = frame.unknown_taps
    x = x.copy()
    usual = circuit.tap[branches]
    free = np.setdiff1d(np.arange(len(x)), pinned)
    residual = np.empty(len(frame.z))
    gradient = np.empty(len(x))
    for _ in range(_MAX_ITERATIONS):
        measurement.gradient(circuit, x, frame.z, frame.weight, residual, gradient)
        by_state = measurement.jacobian(circuit, x)[:, free]
        by_tap = measurement.tap_jacobian(circuit, x, branches)
        jacobian = sparse.hstack([by_state, by_tap], format="csr") * frame.weight[:, None]
        gain = jacobian.T @ jacobian + _DAMPING * sparse.eye_array(jacobian.shape[1])
        try:
            step = splu(sparse.csc_array(gain)).solve(jacobian.T @ residual)
        except RuntimeError:
            break
        if not np.abs(step).max() < 1:
            break
        x[free] += step[: len(free)]
        ratio = circuit.tap[branches] + step[len(free) :]
        circuit = circuit.retapped(branches, ratio.clip(usual * (1 - _REACH), usual * (1 + _REACH)))
        if np.abs(step).max() < _TOLERANCE:
            break
    return circuit
