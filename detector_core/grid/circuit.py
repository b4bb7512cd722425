"""The network as it is switched at one moment: admittances and islands.

Each branch has two *ends*: end 2k is branch k seen from its from bus, end 2k + 1 from its to bus.
The current leaving a bus through an end is  y_own·V_own + y_mutual·V_far.
An end is *hanging* if it is closed while the far one is open: it feeds the branch's charging.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from detector_core.arrays import Bools, Complexes, Floats, Ints
from detector_core.compiled import kernel
from detector_core.grid.kernels import Admittances
from detector_core.grid.network import ISOLATED, SLACK, Network

# A bus coupler is given this reactance. It drops 1e-6 pu at rated current, which no meter
# resolves, and it leaves the gain matrix enough digits to be factored.
SMALLEST_IMPEDANCE_PU = 1e-6


@dataclass(frozen=True, eq=False)
class State:
    """Bus voltages, in case order."""

    vm_pu: Floats
    va_rad: Floats

    def vector(self) -> Floats:
        """The form that solvers use: x[2i] is the angle of bus i, x[2i + 1] its magnitude."""
        return np.column_stack([self.va_rad, self.vm_pu]).ravel()

    @classmethod
    def from_vector(cls, x: Floats) -> "State":
        return cls(vm_pu=x[1::2], va_rad=x[0::2])


@dataclass(frozen=True, eq=False)
class Circuit:
    network: Network
    closed: Bools  # per branch: at both ends
    tap: Floats
    own: Ints  # per end
    far: Ints
    y_own: Complexes  # per end; zero where that is open
    y_mutual: Complexes
    shunt: Complexes  # per bus; zero where it is dead
    live: Bools  # per bus: joined to at least one other
    island: Ints  # per bus
    hanging: Bools | None = None  # per end; None if none is

    @cached_property
    def arrays(self) -> Admittances:
        return self.own, self.y_own, self.y_mutual, self.shunt

    @cached_property
    def reference(self) -> Ints:
        """Per island, the bus that fixes its angles: a slack, else its largest generator."""
        generators = self.network.generators
        capacity = np.abs(generators.p_mw) + 1
        rank = np.bincount(generators.bus, capacity * generators.in_service, len(self.live))
        return _leaders(self.island, self.network.buses.kind == SLACK, rank.astype(np.float64))

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Buses × buses, non-zero where a closed branch joins them, and on the diagonal."""
        ends = np.repeat(self.closed, 2)
        links = self._by_bus(np.ones(ends.sum()), self.own[ends], self.far[ends])
        return links + sparse.eye_array(len(self.live), format="csr")

    @cached_property
    def admittance(self) -> sparse.csr_array:
        """The bus admittance matrix Y, with I = Y·V."""
        return (
            self._by_bus(self.y_own, self.own, self.own)
            + self._by_bus(self.y_mutual, self.own, self.far)
            + sparse.diags_array(self.shunt, format="csr")
        )

    def is_switched_as(self, other: "Circuit | None") -> bool:
        """Whether the same branches are closed, whatever the taps and shunts."""
        if other is None:
            return False
        return self.closed is other.closed or self.closed.tobytes() == other.closed.tobytes()

    def within(self, buses: Ints, hops: int) -> Bools:
        """The buses that are at most `hops` closed branches from any of `buses`."""
        reached = np.zeros(len(self.live), dtype=bool)
        reached[buses] = True
        for _ in range(hops if len(buses) else 0):
            ends = np.flatnonzero(reached[self.far])
            reached[self.own[ends[self.closed[ends // 2]]]] = True
        return reached

    def retapped(self, branches: Ints, ratio: Floats) -> "Circuit":
        """The same admittances, behind these ratios."""
        tap = self.tap.copy()
        y_own = self.y_own.copy()
        y_mutual = self.y_mutual.copy()
        factor = tap[branches] / ratio
        tap[branches] = ratio
        y_own[2 * branches] *= factor**2
        y_mutual.reshape(-1, 2)[branches] *= factor[:, None]
        return replace(self, tap=tap, y_own=y_own, y_mutual=y_mutual)

    def _by_bus(self, data: Floats | Complexes, rows: Ints, columns: Ints) -> sparse.csr_array:
        return sparse.csr_array((data, (rows, columns)), shape=(len(self.live),) * 2)


def branch_ends(network: Network) -> tuple[Ints, Ints]:
    """The own bus and the far bus of every end."""
    pairs = np.column_stack([network.branches.from_bus, network.branches.to_bus]).astype(np.uint32)
    return pairs.ravel(), pairs[:, ::-1].ravel()


def build_circuit(
    network: Network,
    closed: Bools | None = None,
    tap: Floats | None = None,
    hanging: Bools | None = None,
    shunt: Complexes | None = None,
) -> Circuit:
    """The circuit with these fields; by default, as the case stands."""
    branches = network.branches
    bus_count = len(network.buses)
    closed = network.closed if closed is None else closed
    tap = branches.tap if tap is None else tap

    impedance = _impedances(network, tap)
    series = closed / impedance
    ratio = tap * np.exp(1j * branches.shift_rad)
    own_from = (series + closed * branches.shunt_from_pu) / tap**2
    own_to = series + closed * branches.shunt_to_pu

    own, far = branch_ends(network)
    island = _islands(own, np.array(closed), bus_count)
    live = np.bincount(island)[island] > 1
    if bus_count == 1:
        live = network.buses.kind != ISOLATED
    y_own = np.column_stack([own_from, own_to]).ravel()
    if hanging is not None:
        hanging = hanging & ~np.repeat(closed, 2)
        y_own = np.where(hanging & live[own], charging(network, tap), y_own)
    return Circuit(
        network=network,
        closed=closed,
        tap=tap,
        own=own,
        far=far,
        y_own=y_own,
        y_mutual=np.column_stack([-series / ratio.conj(), -series / ratio]).ravel(),
        shunt=((network.buses.shunt_pu if shunt is None else shunt) * live).astype(np.complex128),
        live=live,
        island=island,
        hanging=hanging,
    )


@kernel
def _islands(own: Ints, closed: Bools, buses: int) -> Ints:
    """Per bus, its island. They are numbered in the order of their first buses."""
    parent = np.arange(buses)  # a union-find forest, in which a parent comes before its child
    for branch in range(len(closed)):
        a = np.int64(own[2 * branch])
        b = np.int64(own[2 * branch + 1])
        while closed[branch] and parent[a] != parent[b]:
            if parent[a] < parent[b]:
                a, b = b, a
            above = parent[a]
            parent[a] = parent[b]
            a = above
    island = np.empty(buses, np.int32)
    count = 0
    for bus in range(buses):
        island[bus] = count if parent[bus] == bus else island[parent[bus]]
        count += parent[bus] == bus
    return island


@kernel
def _leaders(island: Ints, slack: Bools, rank: Floats) -> Ints:
    """Per island, its first bus of the highest rank. A slack outranks all others."""
    leader = np.empty(len(island), np.int64)
    count = 0
    for bus, own in enumerate(island):
        if own == count:
            leader[own] = bus
            count = count + 1
        elif (slack[bus], rank[bus]) > (slack[leader[own]], rank[leader[own]]):
            leader[own] = bus
    return leader[:count].copy()


def charging(network: Network, tap: Floats) -> Complexes:
    """Per end, the admittance that its bus sees when the far end is open."""
    branches = network.branches
    impedance = _impedances(network, tap)
    at_from = branches.shunt_from_pu
    at_to = branches.shunt_to_pu
    from_end = (at_from + at_to / (1 + impedance * at_to)) / tap**2
    return np.column_stack([from_end, at_to + at_from / (1 + impedance * at_from)]).ravel()


def _impedances(network: Network, tap: Floats) -> Complexes:
    """Per branch, allowing for tap changers that alter it."""
    branches = network.branches
    steps = network.tap_steps
    tiny = np.abs(branches.impedance_pu) < SMALLEST_IMPEDANCE_PU
    impedance = np.where(tiny, 1j * SMALLEST_IMPEDANCE_PU, branches.impedance_pu)
    if steps is not None:
        for branch in steps.of_branch.keys() & np.flatnonzero(tap != branches.tap).tolist():
            own = steps.of_branch[branch]
            own = own[np.argsort(steps.ratio[own])]
            impedance[branch] *= np.interp(tap[branch], steps.ratio[own], steps.impedance[own])
    return impedance


def fit_angles(circuit: Circuit, flow_pu: Floats | None = None) -> Floats:
    """Angles that come nearest to the DC flows given per branch; by default, to no flow at all.

    This carries each phase shift to the buses behind it, which a flat start does not.
    """
    network = circuit.network
    closed = circuit.closed
    branches = network.branches
    bus_count = len(network.buses)
    strength = np.abs(circuit.y_mutual[0::2][closed])
    across = branches.shift_rad[closed] + (0 if flow_pu is None else flow_pu[closed] / strength)
    identity = sparse.eye_array(bus_count, format="csr")
    incidence = identity[branches.from_bus[closed]] - identity[branches.to_bus[closed]]
    anchor = np.zeros(bus_count)
    anchor[circuit.reference] = 1
    laplacian = incidence.T @ (incidence * strength[:, None]) + sparse.diags_array(anchor)
    pull = incidence.T @ (strength * across) + anchor * network.buses.va_rad
    return np.atleast_1d(spsolve(sparse.csc_array(laplacian), pull))
