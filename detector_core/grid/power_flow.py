"""AC power flow by Newton's method. Reactive limits are not enforced."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from detector_core.arrays import Bools, Complexes, Floats
from detector_core.errors import NotConvergedError
from detector_core.grid.circuit import Circuit, State, build_circuit, fit_angles
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import PQ, SLACK, Network

# Rounding across a bus coupler leaves a mismatch near 1e-10 pu.
_TOLERANCE_PU = 1e-8
_MAX_ITERATIONS = 40


class PowerFlow:
    """Solves one circuit for many loads and dispatches, reusing its factor while that pays.

    Equation 2i is the P of bus i and 2i + 1 its Q, to match the state vector. In each island the
    reference bus balances P. An island with no generator is dead, at zero voltage.
    """

    def __init__(self, circuit: Circuit, other: "PowerFlow | None" = None) -> None:
        """Any `other` on the same network lends its layout, and must stay on the same thread."""
        network = circuit.network
        self.circuit = circuit
        generates = np.zeros(len(network.buses), dtype=bool)
        generates[network.generators.bus[network.generators.in_service]] = True
        self.energised: Bools = (
            circuit.live & (np.bincount(circuit.island, generates) > 0)[circuit.island]
        )
        balances = generates & (network.buses.kind == SLACK)
        balances[circuit.reference] = True
        self.regulated: Bools = balances | (generates & (network.buses.kind != PQ))
        free = np.column_stack([~balances, ~self.regulated]) & self.energised[:, None]
        self.is_free: Bools = free.ravel()
        self.free = np.flatnonzero(self.is_free)
        self._injections: Measurement = (
            other._injections
            if other
            else Measurement(network, _injection_meters(len(network.buses)))
        )
        self.pattern = self._injections.pattern  # of the Jacobian
        self._factor: SuperLU | None = None

    def solve(self, injection_pu: Complexes, vm_pu: Floats, start: State) -> State:
        """Per bus: generation minus load, and the set-point, which counts where it is regulated."""
        begin = State(np.where(self.regulated, vm_pu, start.vm_pu), start.va_rad)
        x = begin.vector() * np.repeat(self.energised, 2)
        wanted = np.column_stack([injection_pu.real, injection_pu.imag]).ravel()
        previous = np.inf
        for _ in range(_MAX_ITERATIONS):
            mismatch = (wanted - self._injections.values(self.circuit, x))[self.free]
            size = np.abs(mismatch).max(initial=0)
            if size < _TOLERANCE_PU:
                return State.from_vector(x)
            if not size < 1e9:
                break
            if self._factor is None or size > previous / 8:
                self._factor = self.factor(self.jacobian(x))
            x[self.free] += self._factor.solve(mismatch)
            previous = size
        self._factor = None
        raise NotConvergedError("the power flow has no solution for this load and dispatch")

    def injections(self, state: State) -> Complexes:
        """Generation minus load at each bus, in pu."""
        return self._injections.values(self.circuit, state.vector()).view(np.complex128)

    def jacobian(self, x: Floats) -> sparse.csr_array:
        """All equations × all states."""
        return self._injections.jacobian(self.circuit, x)

    def jacobian_data(self, x: Floats) -> Floats:
        """Its entries, in the order of `pattern`."""
        return self._injections.jacobian_data(self.circuit, x)

    def factor(self, jacobian: sparse.csr_array) -> SuperLU:
        """LU of the part of `jacobian` that is free."""
        square = sparse.csc_array(jacobian[self.free][:, self.free])
        try:
            # The pattern is symmetric. Unless told so, SuperLU stores up to five times the entries.
            return splu(
                square, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise NotConvergedError("the power flow Jacobian is singular") from None


def scheduled(network: Network) -> tuple[Complexes, Floats]:
    """The case's own injections in pu, and its voltage set-points, per bus."""
    buses = network.buses
    generators = network.generators
    on = generators.in_service
    injection = -(buses.load_mw + 1j * buses.load_mvar)
    np.add.at(injection, generators.bus[on], (generators.p_mw + 1j * generators.q_mvar)[on])
    vm_pu = np.where(buses.vm_pu > 0, buses.vm_pu, 1.0)
    vm_pu[generators.bus[on]] = generators.vm_pu[on]
    return (injection / network.base_mva).astype(np.complex128), vm_pu


def solve_power_flow(network: Network) -> State:
    """The flow of the case as it stands, from its stored voltages or else from a flat start."""
    circuit = build_circuit(network)
    injection, vm_pu = scheduled(network)
    flow = PowerFlow(circuit)
    with suppress(NotConvergedError):
        state = flow.solve(injection, vm_pu, State(vm_pu, network.buses.va_rad))
        # Newton's method can also land on a low-voltage solution that no grid runs at.
        if state.vm_pu[flow.energised].min(initial=1) > 0.5:
            return state
    flat = State(np.ones(len(vm_pu)), fit_angles(circuit))
    return PowerFlow(circuit).solve(injection, vm_pu, flat)


def _injection_meters(bus_count: int) -> Meters:
    rows = 2 * bus_count
    return Meters(
        ids=("",) * rows,
        kind=np.tile([Kind.P_INJ, Kind.Q_INJ], bus_count),
        bus=np.arange(rows) // 2,
        branch=np.full(rows, -1),
        sigma=np.ones(rows),
        to_pu=np.ones(rows),
    )
