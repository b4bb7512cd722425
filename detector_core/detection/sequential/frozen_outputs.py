"""Each frozen plant's reading of its output, less what the other stations show of it."""

import numpy as np

from detector_core.arrays import NO_NUMBERS, Floats, Ints
from detector_core.estimation.estimate import Estimate
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind


class FrozenOutputs:
    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement
        network = measurement.network
        rows = np.flatnonzero(measurement.kind == Kind.P_INJ)
        rows = rows[np.isin(measurement.bus[rows], network.generator_buses)]
        self._row = np.full(len(network.buses), -1)
        self._row[measurement.bus[rows]] = rows

    def __call__(self, z: Floats, weight: Floats, estimate: Estimate, frozen: Ints) -> Floats:
        """In MW for each `frozen` bus, or NaN. `z` and `weight` have all readings that came."""
        if not len(frozen):
            return NO_NUMBERS
        rows = self._row[frozen]
        known = (rows >= 0) & (weight[rows] > 0)
        circuit = estimate.frame.circuit
        if len(estimate.unobservable):
            known &= ~circuit.within(estimate.unobservable, 1)[frozen]
        gaps = np.full(len(frozen), np.nan)
        if len(rows := rows[known]):
            gaps[known] = z[rows] - self._measurement.values(circuit, estimate.x, rows)
        return self._measurement.network.base_mva * gaps
