"""Meters for any network, from which a meter list is started."""

import numpy as np

from detector_core.errors import InputError
from detector_core.grid.equipment import banks_at
from detector_core.grid.meters import ANALOGUE, OF_LOAD, OF_UNIT, Kind, Meter, Meters
from detector_core.grid.network import ISOLATED, SLACK, Network
from detector_core.grid.plants import has_load


def full_metering(network: Network, sigma_pu: float = 0.004, sigma_mw: float = 1.0) -> Meters:
    """V, P and Q at every bus that is not isolated, and P and Q at both ends of every branch.

    Ids run B1.V, B1.P, B1.Q, then L1-2.1.P and L1-2.1.Q for circuit 1 measured at bus 1.
    `sigma_pu` is the noise on voltage, and `sigma_mw` that on MW and Mvar.
    """
    number = network.buses.number.tolist()
    branches = network.branches
    live = np.flatnonzero(network.buses.kind != ISOLATED).tolist()
    rows = [
        (f"B{number[bus]}.{letter}", kind, bus, -1)
        for letter, kind in (("V", Kind.VM), ("P", Kind.P_INJ), ("Q", Kind.Q_INJ))
        for bus in live
    ]
    circuit = [network.circuit_number(branch) for branch in range(len(branches))]
    ends = branches.from_bus.tolist(), branches.to_bus.tolist()
    rows += [
        (f"L{number[bus]}-{number[other]}.{circuit[branch]}.{letter}", kind, bus, branch)
        for near, far in (ends, ends[::-1])
        for letter, kind in (("P", Kind.P_FLOW), ("Q", Kind.Q_FLOW))
        for branch, (bus, other) in enumerate(zip(near, far, strict=True))
        if bus != other
    ]
    if not rows:
        raise InputError("every bus of the case is isolated, so there is nothing to meter")
    ids, kinds, buses, on_branch = zip(*rows, strict=True)
    voltage = np.array(kinds) == Kind.VM
    return Meters(
        ids=ids,
        kind=np.array(kinds),
        bus=np.array(buses),
        branch=np.array(on_branch),
        sigma=np.where(voltage, sigma_pu, sigma_mw),
        to_pu=np.where(voltage, 1.0, 1 / network.base_mva),
    )


def zero_injections(network: Network) -> list[Meter]:
    """The buses with no load and no unit, on or off. None if the case holds no load at all."""
    loaded = has_load(network)
    empty = ~loaded & loaded.any() & ~np.isin(network.buses.kind, (SLACK, ISOLATED))
    empty[network.generators.bus] = False
    number = network.buses.number
    buses = np.flatnonzero(empty).tolist()
    return [Meter(f"B{number[bus]}.Z", Kind.ZERO_INJECTION, bus) for bus in buses]


def own_meters(network: Network, sigma_pu: float, sigma_mw: float) -> list[Meter]:
    """The measurements that the case lists. A current gets the sigma of that power at 1 pu."""
    if (analogs := network.analogs) is None:
        return []
    sigma = np.where(
        np.isin(analogs.kind, (Kind.VM, Kind.VA)), sigma_pu, sigma_mw / network.base_mva
    )
    sigma = np.where(np.isin(analogs.kind, ANALOGUE), sigma / np.abs(analogs.to_pu), np.nan)
    rounded = [float(f"{each:.3g}") for each in sigma]
    columns = (each.tolist() for each in (analogs.kind, analogs.bus, analogs.branch))
    rows = map(Meter, analogs.id, *columns, rounded, analogs.to_pu.tolist())
    numbered = (
        row._replace(number=k) for row, k in zip(rows, analogs.number.tolist(), strict=True)
    )
    return [
        _with_positions(network, row) if row.kind == Kind.TAP_POSITION else row for row in numbered
    ]


def _with_positions(network: Network, meter: Meter) -> Meter:
    assert network.tap_steps is not None
    lowest, highest = network.tap_steps.span(meter.branch)
    return meter._replace(kind=Kind.TAP_POSITION, lowest=lowest, highest=highest)


def per_unit(network: Network, rows: list[Meter]) -> list[Meter]:
    """`rows`, with each injection meter split into one per unit (B2.G1.P) and load (B2.L1.P)."""
    buses = len(network.buses)
    split = []
    units = np.bincount(network.generators.bus, minlength=buses)
    listed = np.bincount(network.loads.bus, minlength=buses) if network.loads else 0
    loads = np.maximum(has_load(network), listed)
    for row in rows:
        if row.kind not in (Kind.P_INJ, Kind.Q_INJ) or not units[row.bus] + loads[row.bus]:
            split.append(row)
            continue
        reactive = int(row.kind == Kind.Q_INJ)
        bus = network.buses.number[row.bus]
        for letter, kinds, count, sign in (("G", OF_UNIT, units, 1), ("L", OF_LOAD, loads, -1)):
            part = row._replace(kind=kinds[reactive], to_pu=sign * row.to_pu)
            split += [
                part._replace(id=f"B{bus}.{letter}{k}.{'PQ'[reactive]}", number=k)
                for k in range(1, count[row.bus] + 1)
            ]
    return split


def switchgear_meters(network: Network) -> list[Meter]:
    """A status at each end of each branch (L1-2.1.CB), and the case's tap changers (L4-7.1.TAP)
    and banks (B9.C1). Where it gives no positions, an off-nominal ratio gets a `tap` meter."""
    number = network.buses.number
    branches = network.branches
    steps = network.tap_steps
    rows = []
    for branch in np.flatnonzero(branches.from_bus != branches.to_bus).tolist():
        ends = int(branches.from_bus[branch]), int(branches.to_bus[branch])
        circuit = network.circuit_number(branch)
        names = [f"L{number[bus]}-{number[far]}.{circuit}" for bus, far in (ends, ends[::-1])]
        rows += [Meter(f"{names[k]}.CB", Kind.STATUS, ends[k], branch) for k in range(2)]
        tap = Meter(f"{names[0]}.TAP", Kind.TAP, ends[0], branch)
        if steps is not None and branch in steps.of_branch:
            rows.append(_with_positions(network, tap))
        elif branches.tap[branch] != 1:
            rows.append(tap)
    banks = np.flatnonzero(network.buses.shunt_pu) if network.shunts is None else network.shunts.bus
    for bus in np.unique(banks).tolist():
        for k, (admittance, _) in enumerate(banks_at(network, bus), 1):
            if admittance.imag:
                rows.append(Meter(f"B{number[bus]}.C{k}", Kind.SHUNT_STATUS, bus, number=k))
    return rows
