"""Compares a model with the solution stored beside it, which shows up equipment that was lost."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from detector_core.arrays import Complexes, Floats, Ints
from detector_core.errors import abridged
from detector_core.formats.options import Note
from detector_core.grid.network import ISOLATED, Network

# Files round voltages to five digits; this allows for several such errors at one bus.
_VOLTAGE_ERROR_PU = 1e-4
_LEAST_MVA = 1.0


def _nodes(network: Network) -> Ints:
    """Per bus, a label that it shares with the buses that closed couplers join it to."""
    branches = network.branches
    coupler = network.closed & (branches.impedance_pu == 0)
    ends = branches.from_bus[coupler], branches.to_bus[coupler]
    links = sparse.coo_array((np.ones(coupler.sum()), ends), shape=(len(network.buses),) * 2)
    return connected_components(links, directed=False)[1]


def surplus_mva(network: Network) -> tuple[Complexes, Floats]:
    """Per bus: the power that the stored voltages leave over, and what rounding may explain.

    Voltages do not tell the flow through a coupler, so coupled buses each get their joint figure.
    """
    buses = network.buses
    branches = network.branches
    generators = network.generators
    voltage = buses.vm_pu * np.exp(1j * buses.va_rad)
    near = voltage[branches.from_bus] / (branches.tap * np.exp(1j * branches.shift_rad))
    far = voltage[branches.to_bus]
    series = network.closed / np.where(branches.impedance_pu == 0, np.inf, branches.impedance_pu)
    leaving = np.abs(voltage) ** 2 * buses.shunt_pu.conj()
    stiffness = np.zeros(len(buses))
    for bus, own, other, shunt in (
        (branches.from_bus, near, far, branches.shunt_from_pu),
        (branches.to_bus, far, near, branches.shunt_to_pu),
    ):
        current = series * (own - other) + network.closed * shunt * own
        np.add.at(leaving, bus, own * current.conj())
        np.add.at(stiffness, bus, np.abs(series))
    surplus = -(buses.load_mw + 1j * buses.load_mvar) - leaving * network.base_mva
    output = (generators.p_mw + 1j * generators.q_mvar) * generators.in_service
    np.add.at(surplus, generators.bus, output)
    node = _nodes(network)
    joint = np.bincount(node, surplus.real) + 1j * np.bincount(node, surplus.imag)
    rounding = _VOLTAGE_ERROR_PU * np.bincount(node, stiffness) * network.base_mva
    return joint[node], _LEAST_MVA + rounding[node]


def balance_loads(network: Network, buses: list[int]) -> None:
    """Adds to the loads of `buses`, in place, what the stored voltages say is drawn there."""
    at = np.array(buses, np.int64)
    at = at[np.unique(_nodes(network)[at], return_index=True)[1]]
    drawn = surplus_mva(network)[0][at]
    network.buses.load_mw[at] += drawn.real
    network.buses.load_mvar[at] += drawn.imag
    if loads := network.loads:  # converters come after a bus's other loads
        last = {bus: k for k, bus in enumerate(loads.bus.tolist()) if loads.in_service[k]}
        rows = [last[bus] for bus in at.tolist()]
        loads.p_mw[rows] += drawn.real
        loads.q_mvar[rows] += drawn.imag


def report_imbalance(network: Network, note: Note) -> None:
    """Says so where a stored solution does not solve the model as it was read."""
    buses = network.buses
    surplus, allowed = surplus_mva(network)
    # The output of a generator is often stored as planned rather than as solved.
    node = _nodes(network)
    surplus[np.isin(node, node[network.generator_buses])] = 0
    off = np.flatnonzero((np.abs(surplus) > allowed) & (buses.kind != ISOLATED))
    if len(off):
        off = off[np.argsort(-np.abs(surplus[off]))]
        note(
            f"the stored voltages leave up to {abs(surplus[off[0]]):.1f} MVA unbalanced, at bus "
            f"{abridged(buses.number[off].tolist())}: either they are not a solved flow, or "
            "equipment there was not read as its source meant it"
        )
