"""How the readings move with the network's parameters, at a fixed state.

An end from bus a to bus b carries  S = conj(y_own)·|V_a|² + conj(y_mutual)·V_a·conj(V_b), which is
linear in its two admittances. Zeros are kept as entries, so the patterns never change.
"""

import numpy as np
from scipy import sparse

from detector_core.arrays import Complexes, Floats, Ints
from detector_core.grid.circuit import Circuit, branch_ends
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.grid.network import Branches


class Sensitivity:
    """Every result is rows × branches or rows × buses, in pu."""

    def __init__(self, measurement: Measurement) -> None:
        network = measurement.network
        kind = measurement.kind
        bus = measurement.bus
        self._rows = len(measurement)
        self._buses = len(network.buses)
        reactive = np.isin(kind, (Kind.Q_INJ, Kind.Q_FLOW))
        reactive |= (kind == Kind.ZERO_INJECTION) & (
            np.arange(self._rows) >= len(measurement.meters)
        )
        self._part = np.where(reactive, -1j, 1)  # a row reads Re(part·S)
        self._injections = np.flatnonzero(
            np.isin(kind, (Kind.P_INJ, Kind.Q_INJ, Kind.ZERO_INJECTION))
        )
        self._injection_bus = bus[self._injections]
        flows = np.flatnonzero(np.isin(kind, (Kind.P_FLOW, Kind.Q_FLOW, Kind.I_FLOW)))
        own = branch_ends(network)[0]
        ends_at = sparse.csr_array(
            (np.ones(len(own)), (own, np.arange(len(own)))), shape=(self._buses, len(own))
        )
        injection, end = ends_at[self._injection_bus].nonzero()
        self._row: Ints = np.concatenate([flows, self._injections[injection]])
        self._end: Ints = np.concatenate([measurement.end[flows], end])
        self._currents = np.flatnonzero(kind[self._row] == Kind.I_FLOW)

    def to_tap(self, circuit: Circuit, x: Floats) -> sparse.csr_array:
        """Per unit of the logarithm of each ratio."""
        own = circuit.y_own * np.tile([-2, 0], len(circuit.tap))
        return self._to_admittances(circuit, x, own, -circuit.y_mutual)

    def to_impedance(self, circuit: Circuit, x: Floats, change_pu: Complexes) -> sparse.csr_array:
        """For that change in each branch's series impedance."""
        shift = np.exp(1j * circuit.network.branches.shift_rad)
        series = -circuit.y_mutual[1::2] * circuit.tap * shift
        relative = np.repeat(-series * change_pu, 2)
        own = np.column_stack([series / circuit.tap**2, series]).ravel()
        return self._to_admittances(circuit, x, own * relative, circuit.y_mutual * relative)

    def to_charging(self, circuit: Circuit, x: Floats, branches: Branches) -> sparse.csr_array:
        """For the shunts of these `branches` being added to the circuit's own."""
        own = np.column_stack([branches.shunt_from_pu / circuit.tap**2, branches.shunt_to_pu])
        own = (own * circuit.closed[:, None]).ravel()
        return self._to_admittances(circuit, x, own, 0 * own)

    def to_shunt(self, circuit: Circuit, x: Floats, change_pu: Complexes) -> sparse.csr_array:
        """For that change in each bus's admittance to ground."""
        power = change_pu.conj() * x[1::2] ** 2 * circuit.live
        data = (self._part[self._injections] * power[self._injection_bus]).real
        where = self._injections, self._injection_bus
        return sparse.csr_array((data, where), shape=(self._rows, self._buses))

    def _to_admittances(
        self, circuit: Circuit, x: Floats, own: Complexes, mutual: Complexes
    ) -> sparse.csr_array:
        voltage = x[1::2] * np.exp(1j * x[0::2])
        near = voltage[circuit.own]
        far = voltage[circuit.far]
        change = (near * (own * near + mutual * far).conj())[self._end]
        part = self._part[self._row]
        if len(self._currents):
            ends = self._end[self._currents]
            current = (circuit.y_own * near + circuit.y_mutual * far)[ends]
            part[self._currents] = np.exp(1j * np.angle(current)) / near[ends]
        where = self._row, self._end // 2
        return sparse.csr_array(((part * change).real, where), shape=(self._rows, len(circuit.tap)))
