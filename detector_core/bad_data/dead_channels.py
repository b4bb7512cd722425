"""Readings that are suspect by their value alone: an exact zero, or a placeholder such as -9999.

Left in, many of them would bend the estimate and blur into attacks. So the state is estimated
without them, and each is then held against what the other meters say.
"""

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.covariance import Covariance, estimate_variances
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.meters import Kind

# What front ends and historians write for "no value", with either sign: rows of nines, and the
# ends of the 16-bit range. Larger ones are implausible on any grid.
PLACEHOLDERS = np.array([999, 999.9, 999.99, 9999, 9999.9, 32767, 32768, 65535, 99999], np.float32)
_CONTRADICTED_SIGMAS, _PLAIN_SIGMAS = 4.0, 100.0
_FEWEST_ZERO_FLOWS = 3  # two could be the P and Q of one dead transducer


class DeadChannels:
    def __init__(
        self, estimator: Estimator, base_case: Floats, in_use: Bools, away_sigmas: float
    ) -> None:
        """`base_case` is h(x) there. `in_use` marks the meters that are not set aside.

        A zero is suspect at once where the base case is `away_sigmas` from it.
        """
        self._estimator = estimator
        measurement = estimator.measurement
        weight = estimator.framer.weight
        self._rows = measurement
        meters = measurement.meters
        own = slice(len(meters))
        # A part of a sum, such as one unit of a plant, is often truly zero.
        self._whole = meters.analogue & (measurement.kind[own] == meters.kind) & in_use
        self._sized = self._whole & (meters.kind != Kind.VA)
        self._never_zero = self._sized & (np.abs(base_case * weight)[own] > away_sigmas)
        flows = np.isin(measurement.kind, (Kind.P_FLOW, Kind.Q_FLOW, Kind.I_FLOW))
        self._flows = np.flatnonzero(flows)

    def suspects(self, readings: Floats, frame: Frame, every_zero: bool) -> Ints:
        """Unless `every_zero` is asked for, those that the base case expects are passed over."""
        zeros = self._sized if every_zero else self._never_zero
        rows = _marked(readings, self._whole, zeros, frame.weight, PLACEHOLDERS)
        if not len(rows):
            return rows
        # Where a whole branch reads zero it is more likely open, which is a topology error.
        branch = self._rows.branch
        flows = self._flows[frame.weight[self._flows] > 0]
        count = len(frame.circuit.closed) + 1
        meters = np.bincount(branch[flows], minlength=count)
        zeros = np.bincount(branch[flows], readings[flows] == 0, count)
        is_open = np.append(~frame.circuit.closed, False) | (
            (zeros == meters) & (meters >= _FEWEST_ZERO_FLOWS)
        )
        return rows[(readings[rows] != 0) | ~is_open[branch[rows]]]

    def contradicted(self, frame: Frame, without: Estimate, suspects: Ints) -> Ints:
        """The suspects that an estimate made `without` them shows to be wrong."""
        expected = self._rows.values(without.frame.circuit, without.x)[suspects]
        sigmas = np.abs(frame.z[suspects] - expected) * frame.weight[suspects]
        if np.any((sigmas > _CONTRADICTED_SIGMAS) & (sigmas < _PLAIN_SIGMAS)):
            # The other meters may say far less than the suspect itself would.
            estimator = self._estimator
            estimator.projector(without)
            data = self._rows.jacobian_data(without.frame.circuit, without.x)
            rows = estimator.pattern.weighted(data, frame.weight)
            sigmas /= np.sqrt(1 + estimate_variances(rows, Covariance.of(estimator.gain))[suspects])
        wrong = sigmas > _CONTRADICTED_SIGMAS
        if len(without.unobservable):
            unseen = frame.circuit.within(without.unobservable, 1)
            wrong &= ~unseen[self._rows.bus[suspects]]
        return suspects[wrong]


def is_placeholder(readings: Floats) -> Bools:
    return np.isin(np.abs(readings).astype(np.float32), PLACEHOLDERS)


@kernel
def _marked(
    readings: Floats, whole: Bools, never_zero: Bools, weight: Floats, placeholders: Floats
) -> Ints:
    rows = np.empty(len(readings), np.int64)
    count = 0
    for row in range(len(readings)):
        size = abs(readings[row])
        if (size == 0 or size >= placeholders[0]) and weight[row] > 0:
            suspect = never_zero[row] and size == 0
            for placeholder in placeholders:
                suspect |= whole[row] and np.float32(size) == placeholder
            rows[count] = row
            count += suspect
    return rows[:count].copy()
