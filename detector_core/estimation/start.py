"""Where Gauss-Newton begins when there is no earlier estimate."""

import numpy as np

from detector_core.arrays import Floats
from detector_core.estimation.frames import Frame
from detector_core.grid.circuit import State, fit_angles
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind


def cold_start(measurement: Measurement, frame: Frame) -> Floats:
    """Unit voltages, at angles that follow the phase shifters and the metered real flows."""
    branches = measurement.network.branches
    rows = np.flatnonzero((measurement.kind == Kind.P_FLOW) & (frame.weight > 0))
    branch = measurement.branch[rows]
    forward = np.where(measurement.bus[rows] == branches.from_bus[branch], 1, -1) * frame.z[rows]
    count = np.bincount(branch, minlength=len(branches))
    flow = np.bincount(branch, forward, len(branches)) / np.maximum(count, 1)
    # No branch runs with more than half a radian across it; a reading that says so is wrong.
    limit = 0.5 * np.abs(frame.circuit.y_mutual[0::2])
    angles = fit_angles(frame.circuit, np.clip(flow, -limit, limit))
    return State(np.ones(len(angles)), angles).vector()


def stored_start(measurement: Measurement) -> Floats:
    """The voltages that the case file holds."""
    buses = measurement.network.buses
    return State(np.where(buses.vm_pu > 0, buses.vm_pu, 1.0), buses.va_rad).vector()


def turn_to_phasors(measurement: Measurement, frame: Frame, x: Floats) -> None:
    """Rotate each island of `x`, in place, to meet its PMU angles, which drift with frequency."""
    rows = np.flatnonzero((measurement.kind == Kind.VA) & (frame.weight > 0))
    bus = measurement.bus[rows]
    island = frame.circuit.island
    turns = np.zeros(len(frame.circuit.reference), dtype=np.complex128)
    np.add.at(turns, island[bus], np.exp(1j * (frame.z[rows] - x[2 * bus])))
    angles = x[0::2]
    angles += np.angle(turns)[island]
    angles -= 2 * np.pi * np.rint(angles[frame.circuit.reference] / (2 * np.pi))[island]
