"""Grids solved by PYPOWER, and readings taken from its results with none of our physics."""

from dataclasses import dataclass

import numpy as np
from pypower import api

from detector_core.formats.cases.matpower import network_from_matpower
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import Kind, Meters


def case(name):
    """One of PYPOWER's cases. IEEE 14 gets real output at its condensers, to be worth attacking."""
    ppc = getattr(api, name)()
    for table in ("bus", "gen", "branch"):
        ppc[table] = ppc[table].astype(float)
    if name == "case14":
        ppc["gen"][1:, 1] = 60, 40, 30, 25
    return ppc


def changed(ppc, table, row, column, value):
    copy = {key: part.copy() if isinstance(part, np.ndarray) else part for key, part in ppc.items()}
    copy[table][row, column] = value
    return copy


def loaded(ppc, level):
    """The case with every load and output times `level`."""
    scaled = changed(ppc, "gen", slice(None), 1, level * ppc["gen"][:, 1])
    scaled["bus"][:, 2:4] *= level
    return scaled


def network_of(ppc):
    tables = {key: ppc[key] for key in ("bus", "gen", "branch")}
    return network_from_matpower(tables | {"baseMVA": [[ppc["baseMVA"]]]}, "test", {}, print)


def meters_of(network, rows):
    """From (kind, bus position, branch or -1) in MW, Mvar, degrees and, for currents, pu."""
    kind, bus, branch = map(np.array, zip(*rows, strict=True))
    power = np.isin(kind, (Kind.P_INJ, Kind.Q_INJ, Kind.P_FLOW, Kind.Q_FLOW))
    sigma = np.select([power, kind == Kind.VM, kind == Kind.VA], [1.0, 0.004, 0.05], 0.01)
    return Meters(
        ids=tuple(f"m{row}" for row in range(len(rows))),
        kind=kind,
        bus=bus,
        branch=branch,
        sigma=np.where(kind <= Kind.I_FLOW, sigma, np.nan),
        to_pu=np.select([power, kind == Kind.VA], [1 / network.base_mva, np.pi / 180], 1.0),
    )


def full_meters_with(network, rows):
    """The full metering, ids kept, followed by `rows`."""
    full, more = full_metering(network), meters_of(network, rows)
    arrays = ("kind", "bus", "branch", "sigma", "to_pu")
    joined = (np.concatenate([getattr(full, name), getattr(more, name)]) for name in arrays)
    return Meters(full.ids + more.ids, *joined)


def on_branches(network, kinds, ends=("from_bus",)):
    return [
        (kind, bus, branch)
        for kind in kinds
        for end in ends
        for branch, bus in enumerate(getattr(network.branches, end))
    ]


def on_buses(network, kinds):
    return [(kind, bus, -1) for kind in kinds for bus in range(len(network.buses))]


@dataclass
class Solved:
    result: dict

    @property
    def vm_pu(self):
        return self.result["bus"][:, 7]

    @property
    def va_rad(self):
        return np.radians(self.result["bus"][:, 8])

    def readings(self, meters):
        bus, gen, branch = (self.result[table] for table in ("bus", "gen", "branch"))
        injection = -(bus[:, 2] + 1j * bus[:, 3])
        for unit in gen[gen[:, 7] > 0]:
            injection[bus[:, 0] == unit[0]] += unit[1] + 1j * unit[2]
        at, line = meters.bus, branch[meters.branch]
        flow = np.where(
            line[:, 0] == bus[at, 0], line[:, 13] + 1j * line[:, 14], line[:, 15] + 1j * line[:, 16]
        )
        shown = {
            Kind.VM: bus[at, 7],
            Kind.VA: bus[at, 8],
            Kind.P_INJ: injection[at].real,
            Kind.Q_INJ: injection[at].imag,
            Kind.P_FLOW: flow.real,
            Kind.Q_FLOW: flow.imag,
            Kind.I_FLOW: np.abs(flow) / self.result["baseMVA"] / bus[at, 7],
            Kind.STATUS: line[:, 10],
            Kind.TAP: np.where(line[:, 8] == 0, 1, line[:, 8]),
        }
        return np.select([meters.kind == kind for kind in shown], list(shown.values()), np.nan)


def solve(ppc):
    with np.errstate(all="ignore"):
        result, success = api.runpf(
            ppc, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9, PF_MAX_IT=30)
        )
    assert success
    return Solved(result)


def attacked(ppc, meters, hidden_mw, scope="lines"):
    """Readings while each bus in `hidden_mw` makes that much less and the others make it up."""
    network, gen = network_of(ppc), ppc["gen"]
    before = solve(ppc)
    output = before.result["gen"][:, 1].copy()
    others = ~np.isin(gen[:, 0], list(hidden_mw))
    output[others] *= 1 + sum(hidden_mw.values()) / output[others].sum()
    forged = np.zeros(len(meters), dtype=bool)
    for number, mw in hidden_mw.items():
        output[gen[:, 0] == number] -= mw
        lines = np.flatnonzero((ppc["branch"][:, :2] == number).any(axis=1))
        forged |= meters.bus == network.bus_index[number]
        if scope != "substation":
            forged |= np.isin(meters.branch, lines)
        if scope == "neighbours":
            near = np.isin(network.buses.number[meters.bus], ppc["branch"][lines, :2])
            forged |= near & np.isin(meters.kind, (Kind.P_INJ, Kind.Q_INJ))
    after = solve(changed(ppc, "gen", slice(None), 1, output))
    return np.where(forged, before.readings(meters), after.readings(meters))


def noisy(readings, meters, rng, count):
    return readings + np.nan_to_num(meters.sigma) * rng.standard_normal((count, len(meters)))
