"""The measurement function h(x) of a meter list, and its sparse Jacobian, in per unit."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Complexes, Floats, Ints
from detector_core.grid import kernels
from detector_core.grid.circuit import Circuit, State, branch_ends
from detector_core.grid.equipment import Banks, Parts, TapMeters
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import Network

_TAP_STEP = 1e-5  # of a central difference


class PhaseErrors(NamedTuple):
    """Per meter: the other half of its bay or else itself, and the share of that which it reads."""

    partner: Ints = NO_INDICES
    cross: Floats = NO_NUMBERS


NO_PHASE_ERRORS = PhaseErrors()


class Measurement:
    """Row i is meter i. A `zero_injection` meter's row is the bus's P, and its Q is appended
    after the last meter. Of the meters of a bus's units and loads, one row is the whole injection.
    The rows of the others are empty, as are those of statuses and taps.

    An instance owns scratch buffers, so it serves one thread.
    """

    def __init__(
        self, network: Network, meters: Meters, phase_errors: PhaseErrors = NO_PHASE_ERRORS
    ) -> None:
        self.network = network
        self._partner = phase_errors.partner.astype(np.int64)
        self._cross = phase_errors.cross.astype(np.float64)
        self.meters = meters
        zero = np.flatnonzero(meters.kind == Kind.ZERO_INJECTION)
        self.meter = np.concatenate([np.arange(len(meters)), zero])  # of each row
        self.kind = meters.row_kind[self.meter]
        self.bus = meters.bus[self.meter].astype(np.int64)
        self.branch = meters.branch[self.meter].astype(np.int64)
        self.end = self._find_ends()  # -1 for a row of the bus itself
        self.states = 2 * len(network.buses)
        ends = 2 * len(network.branches)
        self._slots = np.zeros(2 * self.states + 3 * ends + 1)
        self.injected = self._slots[self.states : 2 * self.states : 2]  # P, as last evaluated
        self._derivatives = np.zeros(2 + self.states + 12 * ends)
        self.slot = self._assign_slots()
        buses = np.zeros((len(network.buses), kernels.PER_BUS))
        buses[:, 1] = 1.0  # the cosine of 0
        self.arrays: kernels.Rows = (
            self.slot,
            np.flatnonzero(self.kind == Kind.VA),
            Kind.I_FLOW in self.kind,
            buses,
            np.zeros(ends, dtype=np.complex128),
            self._slots,
            self._slots.copy(),
            self.slot[self._partner],
            self._cross,
        )
        self.pattern, self._source, self._target = self._lay_out_jacobian()

    def __len__(self) -> int:
        return len(self.meter)

    @cached_property
    def taps(self) -> TapMeters:
        return TapMeters(self.network, self.meters)

    @cached_property
    def banks(self) -> Banks:
        return Banks(self.network, self.meters)

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self.network, self.meters)

    def values(self, circuit: Circuit, x: Floats, rows: Ints | None = None) -> Floats:
        """h(x), of those rows or of all."""
        self._evaluate(circuit, x)
        return kernels.values_of(self.arrays, np.arange(len(self)) if rows is None else rows)

    def readings(self, circuit: Circuit, state: State, load_pu: Complexes | None = None) -> Floats:
        """What perfect meters show, in meter-list order and units. NaN for a zero injection.

        `load_pu`, per bus and by default the case's, is what loads show beside metered units.
        """
        meters = self.meters
        shown = self.values(circuit, np.nan_to_num(state.vector()))[: len(meters)] / meters.to_pu
        if len(meters.sums):
            rows = self._parts.rows
            injection = self._slots[self.states : 2 * self.states]
            shown[rows] = self._parts.values(injection, load_pu) / meters.to_pu[rows]
        if len(status := np.flatnonzero(meters.kind == Kind.STATUS)):
            hanging = circuit.hanging is not None and circuit.hanging[self.end[status]]
            shown[status] = circuit.closed[self.branch[status]] | hanging
        if len(self.taps.rows):
            shown[self.taps.rows] = self.taps.readings(circuit.tap)
        if len(self.banks.rows):
            shown[self.banks.rows] = self.banks.states(circuit.shunt)
        shown[~meters.has_reading] = np.nan
        return shown

    def gradient(
        self, circuit: Circuit, x: Floats, z: Floats, weight: Floats, residual: Floats, out: Floats
    ) -> float:
        """With r = weight·(z − h(x)): write r to `residual`, Hᵀ(weight·r) to `out`; return rᵀr."""
        cost = kernels.misfit(circuit.arrays, self.arrays, x, z, weight, residual)
        kernels.downhill(circuit.arrays, self.arrays, x, weight, residual, out)
        return cost

    def jacobian_data(self, circuit: Circuit, x: Floats) -> Floats:
        """The entries of H = ∂h/∂x, in the order of `pattern`."""
        data = np.empty(len(self.pattern.data))
        kernels.fill_derivatives(
            circuit.arrays, self.arrays, np.ascontiguousarray(x, np.float64), self._derivatives
        )
        kernels.gather(self._source, self._target, self._derivatives, data)
        if len(self._cross):
            return kernels.crossed(self.pattern.indptr, self._partner, self._cross, data)
        return data

    def jacobian(self, circuit: Circuit, x: Floats) -> sparse.csr_array:
        """H, rows × states. Its pattern is the same for every state and every topology."""
        layout = self.pattern.indices, self.pattern.indptr
        return sparse.csr_array((self.jacobian_data(circuit, x), *layout), self.pattern.shape)

    def tap_jacobian(self, circuit: Circuit, x: Floats, branches: Ints) -> sparse.csr_array:
        """∂h/∂ratio, rows × `branches`. Each end depends on one ratio, so all can move at once."""
        end = (2 * branches[:, None] + np.arange(2)).repeat(3, axis=1).ravel()
        quantity = np.arange(len(end)) % 3
        column = np.arange(len(end)) // 6
        flow = 2 * self.states + 3 * end + quantity
        change = np.zeros(len(end))
        for step in (_TAP_STEP, -_TAP_STEP):
            self._evaluate(circuit.retapped(branches, circuit.tap[branches] + step), x)
            change += self._slots[flow] / (2 * step)
        injection = self.states + 2 * circuit.own[end].astype(np.int64) + quantity
        where = np.concatenate([flow, injection]), np.tile(column, 2)
        data = np.concatenate([change, change * (quantity < 2)])
        return sparse.csr_array((data, where), shape=(len(self._slots), len(branches)))[self.slot]

    def _evaluate(self, circuit: Circuit, x: Floats) -> None:
        kernels.fill_slots(circuit.arrays, self.arrays, np.ascontiguousarray(x, np.float64))

    def _find_ends(self) -> Ints:
        rows = np.flatnonzero(self.branch >= 0)
        end = np.full(len(self), -1)
        branch = self.branch[rows]
        end[rows] = 2 * branch + (self.network.branches.from_bus[branch] != self.bus[rows])
        return end

    def _assign_slots(self) -> Ints:
        kind = self.kind
        bus = self.bus
        injection = self.states + 2 * bus
        flow = 2 * self.states + 3 * self.end
        appended = np.arange(len(self)) >= len(self.meters)
        slots = {
            Kind.VA: 2 * bus,
            Kind.VM: 2 * bus + 1,
            Kind.P_INJ: injection,
            Kind.Q_INJ: injection + 1,
            Kind.ZERO_INJECTION: injection + appended,
            Kind.P_FLOW: flow,
            Kind.Q_FLOW: flow + 1,
            Kind.I_FLOW: flow + 2,
        }
        chosen = np.select([kind == k for k in slots], list(slots.values()), len(self._slots) - 1)
        return chosen.astype(np.uint32)

    def _lay_out_jacobian(self) -> tuple[sparse.csr_array, Ints, Ints]:
        """H's pattern, and which derivative (source) is added into which entry (target)."""
        slot, column, source = _slot_terms(self.network)
        shape = (len(self._slots), len(slot))
        terms = sparse.csr_array((np.ones(len(slot)), (slot, np.arange(len(slot)))), shape=shape)
        row, term = terms[self.slot].nonzero()
        entries, target = np.unique(
            row.astype(np.int64) * self.states + column[term], return_inverse=True
        )
        where = tuple(part.astype(np.int32) for part in np.divmod(entries, self.states))
        pattern = sparse.csr_array((np.ones(len(entries)), where), shape=(len(self), self.states))
        return pattern, source[term].astype(np.uint32), target.astype(np.uint32)


def _slot_terms(network: Network) -> tuple[Ints, Ints, Ints]:
    """(slot, state, place in `fill_derivatives`) for every term of every slot's derivative."""
    own, far = (buses.astype(np.int64) for buses in branch_ends(network))
    states = 2 * len(network.buses)
    state = np.arange(states)
    end = np.arange(len(own))
    # The last place holds a zero, which gives each row both states of every bus that it has.
    zero = np.full(states, 1 + states + 12 * len(own))
    terms = [(state, state, 0 * state), (states + state, state | 1, 1 + state)]
    terms += [(state, state ^ 1, zero), (states + state, state & ~1, zero)]
    for quantity in range(3):
        for place, column in enumerate((2 * own, 2 * own + 1, 2 * far, 2 * far + 1)):
            source = 1 + states + 12 * end + 4 * quantity + place
            terms.append((2 * states + 3 * end + quantity, column, source))
            if quantity < 2:
                terms.append((states + 2 * own + quantity, column, source))
    slot, column, source = (np.concatenate(part) for part in zip(*terms, strict=True))
    return slot, column, source
