"""The errors that a network model and its meters can have, as one vector of parameters.

A meter reads  gain·true + cross·(true of its bay's other half) + offset. A bay's P and Q come
through the same instrument transformers, so they share a ratio error and a phase error.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from scipy import sparse

from detector_core.arrays import Bools, Complexes, Floats, Ints
from detector_core.detection.sequential.corrections import corrected_network
from detector_core.grid.circuit import Circuit, build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.signatures.devices import Devices


class Family(IntEnum):
    RESISTANCE = 0  # these three are shares of the case's values; h(x) is nearly linear in them
    REACTANCE = 1
    CHARGING = 2
    TAP = 3  # these two are device settings
    SHUNT = 4
    RATIO = 5  # of a bay, or of a current
    VOLTAGE_RATIO = 6
    PHASE = 7  # in radians
    OFFSET = 8  # in stated sigmas
    WIRING = 9  # on one channel's gain: -1 if it is dead, -2 if it is reversed


# Per family: a first guess at the size of its ordinary errors, which the data then corrects; and
# the size of a blunder. Shunts are in pu.
_SIZES = {
    Family.RESISTANCE: (0.1, 0.7),
    Family.REACTANCE: (0.05, 0.3),
    Family.CHARGING: (0.1, 0.7),
    Family.TAP: (1e-4, 0.03),
    Family.SHUNT: (1e-4, 0.3),
    Family.RATIO: (0.01, 0.3),
    Family.VOLTAGE_RATIO: (0.005, 0.3),
    Family.PHASE: (0.01, 0.1),
    Family.OFFSET: (0.5, 20.0),
    Family.WIRING: (1e-4, 1.0),
}
ORDINARY, BLUNDER = np.array(list(_SIZES.values())).T
NONE_ORDINARY = (Family.TAP, Family.SHUNT, Family.WIRING)
# The prior odds of a blunder, against one of wiring. They settle what the data cannot.
BLUNDER_ODDS = np.array([0.1, 1.0, 0.1, 1.0, 1.0, 0.3, 0.3, 0.03, 0.1, 1.0])
_LEAST_FACTOR = 0.05


@dataclass(frozen=True, eq=False)
class MeterErrors:
    """Per row, in pu."""

    gain: Floats
    cross: Floats
    offset: Floats


class Parameters:
    """Parameter j is of `family[j]`, and belongs to `subject[j]`: a branch, a device or a row."""

    def __init__(self, measurement: Measurement, weight: Floats) -> None:
        self.measurement = measurement
        self.devices = Devices(measurement)
        kind = measurement.kind
        rows = len(measurement)
        metered = np.flatnonzero((weight > 0) & (kind <= Kind.I_FLOW))
        self.partner = _partners(measurement, metered)
        reactive = np.isin(kind, (Kind.Q_INJ, Kind.Q_FLOW))
        self._bay = np.where(reactive, self.partner, np.arange(rows))
        self._turn = np.where(reactive, 1.0, -1.0) * (self.partner != np.arange(rows))
        self._sigma = np.divide(1, weight, out=np.zeros(rows), where=weight > 0)
        bays = np.unique(self._bay[metered[kind[metered] > Kind.VA]])
        branches = np.arange(self.devices.first_shunt)
        devices = self.devices.candidates
        subjects = [
            *(branches, branches, branches),
            *(devices[devices < len(branches)], devices[devices >= len(branches)]),
            *(bays, metered[kind[metered] == Kind.VM], bays[self._turn[bays] != 0]),
            *(metered, metered[kind[metered] > Kind.VA]),
        ]
        self.subject: Ints = np.concatenate(subjects)
        self.family: Ints = np.repeat(np.arange(len(Family)), [len(each) for each in subjects])
        self.width: Floats = BLUNDER[self.family]  # of a blunder, or of a device's move
        shunts = self.family == Family.SHUNT
        banks = self.devices.bank_pu[self.subject[shunts] - len(branches)]
        self.width[shunts] = np.maximum(self.width[shunts], 3 * np.abs(banks))
        owners = self._bay, np.arange(rows), self._bay, np.arange(rows), np.arange(rows)
        self._of_rows = {
            family: sparse.eye_array(rows, format="csr")[owner][:, subjects[family]]
            for family, owner in zip(list(Family)[Family.RATIO :], owners, strict=True)
        }

    def __len__(self) -> int:
        return len(self.family)

    def impedances(self, theta: Floats) -> tuple[Complexes, Floats]:
        """Each branch's series impedance, and the factor on its shunts."""
        r, x, charging = np.maximum(
            1 + theta[self.family <= Family.CHARGING], _LEAST_FACTOR
        ).reshape(3, -1)
        stated = self.measurement.network.branches.impedance_pu
        return stated.real * r + 1j * stated.imag * x, charging

    def impossible(self, theta: Floats) -> Bools:
        """The resistances and reactances that these errors leave next to nothing of, or less; and
        the devices that they put out of reach."""
        found = (self.family <= Family.REACTANCE) & (1 + theta < _LEAST_FACTOR)
        settings = self.settings(theta)
        reached = self.devices.within_reach(self.devices.candidates, settings)
        found[np.isin(self.family, (Family.TAP, Family.SHUNT))] = reached != settings
        return found

    def settings(self, theta: Floats) -> Floats:
        """Of every device that could be."""
        return theta[(self.family == Family.TAP) | (self.family == Family.SHUNT)]

    def meter_errors(self, theta: Floats) -> MeterErrors:
        by_row = {f: matrix @ theta[self.family == f] for f, matrix in self._of_rows.items()}
        gain = 1 + by_row[Family.RATIO] + by_row[Family.VOLTAGE_RATIO] + by_row[Family.WIRING]
        return MeterErrors(
            gain, self._turn * by_row[Family.PHASE], self._sigma * by_row[Family.OFFSET]
        )

    def circuit(self, reported: Circuit, theta: Floats, moved: Floats) -> Circuit:
        """The reported circuit with these parameters, and its devices `moved` beyond them."""
        network = corrected_network(reported.network, *self.impedances(theta))
        stated, corrected = (
            build_circuit(each, reported.closed, reported.tap)
            for each in (reported.network, network)
        )
        own = reported.y_own + corrected.y_own - stated.y_own
        circuit = replace(reported, network=network, y_own=own, y_mutual=corrected.y_mutual)
        settings = self.devices.within_reach(self.devices.candidates, self.settings(theta) + moved)
        return self.devices.adjusted(circuit, self.devices.candidates, settings)

    def linearise(
        self, circuit: Circuit, x: Floats, errors: MeterErrors
    ) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
        """The readings expected, and their derivatives by the state and by the parameters."""
        true = self.measurement.values(circuit, x)
        rows = len(self.measurement)
        crossing = sparse.csr_array((errors.cross, (np.arange(rows), self.partner)), (rows, rows))
        reads = sparse.diags_array(errors.gain) + crossing
        moves = self.devices.sensitivity
        stated = self.measurement.network.branches
        impedance = stated.impedance_pu
        physical = [
            moves.to_impedance(circuit, x, impedance.real + 0j),
            moves.to_impedance(circuit, x, 1j * impedance.imag),
            moves.to_charging(circuit, x, stated),
            self.devices.columns(circuit, x, self.devices.candidates),
        ]
        factors = true, true, self._turn * true[self.partner], self._sigma, true
        metering = [
            matrix * factor[:, None]
            for matrix, factor in zip(self._of_rows.values(), factors, strict=True)
        ]
        by_parameter = sparse.hstack([reads @ sparse.hstack(physical), *metering], format="csr")
        by_state = reads @ self.measurement.jacobian(circuit, x)
        return (
            reads @ true + errors.offset,
            sparse.csr_array(by_state),
            sparse.csr_array(by_parameter),
        )


def _partners(measurement: Measurement, metered: Ints) -> Ints:
    """Per row, the other half of its bay, or else itself."""
    partner = np.arange(len(measurement))
    places = zip(
        *(
            part[metered].tolist()
            for part in (measurement.kind, measurement.bus, measurement.branch)
        ),
        strict=True,
    )
    row_at = dict(zip(places, metered.tolist(), strict=True))
    for (kind, bus, branch), row in row_at.items():
        reactive = {Kind.P_INJ: Kind.Q_INJ, Kind.P_FLOW: Kind.Q_FLOW}.get(kind)
        if (other := row_at.get((reactive, bus, branch))) is not None:
            partner[row] = other
            partner[other] = row
    return partner
