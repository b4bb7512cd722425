"""A pandapower network saved as JSON, by the element models of its balanced power flow."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from detector_core.errors import InputError, abridged
from detector_core.formats.cases.exchange.balance import report_imbalance
from detector_core.formats.cases.exchange.builder import MAX_STEPS, Attached, Builder, End, Unit
from detector_core.formats.cases.exchange.pandapower_tables import Element, Net
from detector_core.formats.cases.exchange.pandapower_transformers import (
    add_three_winding,
    add_transformer,
)
from detector_core.formats.options import Note
from detector_core.formats.text import quoted
from detector_core.grid.network import ISOLATED, SLACK, Network

_SWITCH_R_OVER_X = 2  # pandapower's default
_REGULATORS = ("svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc")
_READ = {
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen", "shunt"),
    *("load", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward", "dcline"),
    *_REGULATORS,
}
_NO_EQUIPMENT = re.compile("^res_|^_|cost|geodata|characteristic|group|substation")
_HIGH_VOLTAGE_KV = 50


class _Reader:
    def __init__(self, net: Net) -> None:
        self.net = net
        self.built = Builder(_base_mva(net))
        self.buses: dict[int, End] = {}  # by index, with whether it is in service
        for row in net["bus"]:
            if type(row.index) is not int or not 0 <= row.index < 2**52:
                raise row.error("expected a whole number of 0 or more as its index")
            stored = net.result(row)
            voltage = stored.get("vm_pu", math.nan), stored.get("va_degree", math.nan)
            bus = self.built.add_bus(row.text("name"), row.positive("vn_kv"), *voltage)
            self.buses[row.index] = bus, row.in_service
        opened = (row for row in net["switch"] if not row.get("closed", 1))
        self._opened = {(row.text("et"), row.get("element"), row.get("bus")) for row in opened}

    def end(self, row: Element, column: str = "bus", switched_as: str = "") -> End:
        if (index := row.get(column)) not in self.buses:
            raise row.error(f"the network has no bus {index:g}", column)
        bus, on = self.buses[int(index)]
        return bus, on and row.in_service and (switched_as, row.index, index) not in self._opened

    def base_ohm(self, bus: int) -> float:
        return self.built.buses[bus].kv ** 2 / self.built.base_mva

    def add_load(self, row: Element, drawn_mva: complex, column: str = "bus") -> None:
        bus, on = self.end(row, column)
        self.built.loads.append(Attached(bus, drawn_mva, on, row.name))


def _base_mva(net: Net) -> float:
    """On pandapower's default of 1 MVA, a short high-voltage line would pass for a coupler."""
    base_mva = net.settings.positive("sn_mva", 1)
    return (
        100.0
        if base_mva == 1 and any(row.get("vn_kv") > _HIGH_VOLTAGE_KV for row in net["bus"])
        else base_mva
    )


def read_pandapower(document: dict[str, Any], name: str, note: Note) -> Network:
    net = Net(document)
    reader = _Reader(net)
    if series := [row for row in net["tcsc"] if row.in_service]:
        raise series[0].error("a TCSC is not supported; put an impedance in its place")
    if not reader.buses:
        raise InputError("the network has no buses")
    _add_branches(reader)
    _add_loads(reader)
    _add_shunts(reader)
    slacks = _add_generators(reader)
    network = reader.built.network(name)
    kind = network.buses.kind
    slacks = {bus: angle for bus, angle in slacks.items() if kind[bus] != ISOLATED}
    kind[list(slacks)] = SLACK
    index = np.array(list(reader.buses))
    if index.min() == 0:
        note("buses are numbered from 1: each has its pandapower index plus 1")
        index += 1
    added = np.arange(len(kind) - len(index)) + index.max() + 1
    network = replace(network, buses=replace(network.buses, number=np.append(index, added)))
    stored_deg = np.degrees(network.buses.va_rad[list(slacks)])
    is_solved = any(row.get("vm_pu", 0) for row in net["res_bus"])
    if is_solved and np.allclose(stored_deg, list(slacks.values()), atol=1e-3):
        report_imbalance(network, note)
    else:
        _start_voltages(network, slacks)
    _note_left_out(net, note)
    return network


def _add_branches(reader: _Reader) -> None:
    net = reader.net
    built = reader.built
    omega = 2 * math.pi * net.settings.positive("f_hz", 50)
    for row in net["line"]:
        ends = [reader.end(row, column, "l") for column in ("from_bus", "to_bus")]
        base_ohm = reader.base_ohm(ends[0][0])
        km = row.get("length_km")
        count = row.positive("parallel", 1)
        series = complex(row.get("r_ohm_per_km"), row.get("x_ohm_per_km")) * km / count
        shunt = complex(row.get("g_us_per_km", 0) * 1e-6, omega * row.get("c_nf_per_km", 0) * 1e-9)
        built.add_branch(row.name, ends, series / base_ohm, [shunt * km * count * base_ohm / 2] * 2)
    for row in net["trafo"]:
        add_transformer(built, net, row, [reader.end(row, f"{s}_bus", "t") for s in ("hv", "lv")])
    for row in net["trafo3w"]:
        ends = [reader.end(row, f"{side}_bus", "t3") for side in ("hv", "mv", "lv")]
        add_three_winding(built, net, row, ends)
    for row in net["impedance"]:
        series = row.power("rft_pu", "xft_pu")
        scale = built.base_mva / row.positive("sn_mva")
        if series != complex(row.get("rtf_pu", series.real), row.get("xtf_pu", series.imag)):
            raise row.error("an impedance that differs by direction is not supported")
        shunts = [row.power(f"g{end}_pu", f"b{end}_pu") / scale for end in "ft"]
        ends = [reader.end(row, column) for column in ("from_bus", "to_bus")]
        built.add_branch(row.name, ends, series * scale, shunts, may_hang=False)
    for row in net["switch"]:
        if row.text("et") == "b" and row.get("bus") != row.get("element"):
            ends = [reader.end(row, column) for column in ("bus", "element")]
            ends = [(bus, on and bool(row.get("closed", 1))) for bus, on in ends]
            size = max(row.get("z_ohm", 0), 0) / reader.base_ohm(ends[0][0])
            angle = complex(_SWITCH_R_OVER_X, 1) / math.hypot(_SWITCH_R_OVER_X, 1)
            built.add_branch(row.name, ends, size * angle, [0j, 0j])


def _add_loads(reader: _Reader) -> None:
    """A load's stored result allows for its voltage, where it depends on that."""
    net = reader.net
    for row in net["load"] + net["storage"]:
        drawn = row.power() * row.get("scaling", 1)
        depends = any(row.get(key, 0) for key in row.cells if key.startswith("const_"))
        reader.add_load(row, (depends and net.result(row).power()) or drawn)
    for row in net["motor"]:
        share = row.get("loading_percent", 100) / row.positive("efficiency_percent", 100)
        p_mw = row.get("pn_mech_mw") * share * row.get("scaling", 1)
        tangent = math.sqrt(max(row.positive("cos_phi") ** -2 - 1, 0))
        reader.add_load(row, complex(p_mw, p_mw * tangent))
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for row in net[table]:
            phases = sum(row.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")
            reader.add_load(row, sign * phases * row.get("scaling", 1))
    for row in net["ward"] + net["xward"]:
        stored = net.result(row)
        drawn = row.power("ps_mw", "qs_mvar")
        if row.table == "xward" and stored.power():
            drawn = stored.power() - row.power("pz_mw", "qz_mvar") * stored.get("vm_pu", 1) ** 2
        reader.add_load(row, drawn)
    for row in net["dcline"]:
        stored = net.result(row)
        sent_mw = row.get("p_mw")
        received_mw = abs(sent_mw) * (1 - row.get("loss_percent", 0) / 100) - row.get("loss_mw", 0)
        planned = (sent_mw, -received_mw) if sent_mw >= 0 else (-received_mw, -sent_mw)
        for end, p_mw in zip(("from", "to"), planned, strict=True):
            reader.add_load(row, stored.power(f"p_{end}_mw", f"q_{end}_mvar") or p_mw, f"{end}_bus")
    for table in _REGULATORS:
        for row in net[table]:
            reader.add_load(row, net.result(row).power())


def _add_shunts(reader: _Reader) -> None:
    """Each step of a shunt is a bank. pandapower gives the power that it draws."""
    net = reader.net
    built = reader.built
    for row in net["shunt"]:
        bus, on = reader.end(row)
        kv = built.buses[bus].kv
        now = row.get("step", 1)
        last = max(row.get("max_step", 1), now)
        totals = {now: row.power() * now}
        if row.cells.get("step_dependency_table") is True:
            key = row.cells.get("id_characteristic_table")
            steps = (
                s for s in net["shunt_characteristic_table"] if s.get("id_characteristic") == key
            )
            totals = {step.get("step"): step.power() for step in steps}
        elif now.is_integer() and 0 <= now <= last <= MAX_STEPS:
            totals = {step: row.power() * step for step in range(int(last) + 1)}
        if now and now not in totals:
            raise row.error(f"shunt_characteristic_table has no step {now:g} for it")
        before = 0j
        scale = (kv / row.positive("vn_kv", kv)) ** 2 / built.base_mva
        for step in sorted(totals.keys() - {0}):
            size = (totals[step] - before).conjugate() * scale
            before = totals[step]
            name = row.name + (f" step {step:g}" if last > 1 else "")
            built.shunts.append(Attached(bus, size, on and step <= now, name))
    for row in net["ward"] + net["xward"]:
        if size := row.power("pz_mw", "qz_mvar").conjugate() / built.base_mva:
            bus, on = reader.end(row)
            built.shunts.append(Attached(bus, size, on, row.name))


def _add_generators(reader: _Reader) -> dict[int, float]:
    """Returns the slack buses, with their angles in degrees."""
    net = reader.net
    slacks = dict[int, float]()
    held = dict[int, float]()
    for row in net["ext_grid"] + net["gen"] + net["sgen"]:
        bus, on = reader.end(row)
        regulates = row.table != "sgen"
        if regulates and on:
            held.setdefault(bus, row.positive("vm_pu", 1))
        if on and (row.table == "ext_grid" or row.cells.get("slack") is True):
            slacks.setdefault(bus, row.get("va_degree", 0))
        output = net.result(row).power() or row.power() * row.get("scaling", 1)
        target = held.get(bus, row.get("vm_pu", math.nan))
        lowest = row.limit(
            "min_p_mw", -math.inf if row.table == "ext_grid" else min(output.real, 0)
        )
        limits = lowest, row.limit("max_p_mw", math.inf)
        reader.built.units.append(Unit(bus, output, target, *limits, on, row.name, regulates))
    return slacks


def _start_voltages(network: Network, slacks: dict[int, float]) -> None:
    """Flat, but for the shifts on the way from a slack, which a vector group makes large."""
    buses = network.buses
    branches = network.branches
    on = network.closed
    ends = list(zip(branches.from_bus[on].tolist(), branches.to_bus[on].tolist(), strict=True))
    shifts = dict(zip(ends, branches.shift_rad[on].tolist(), strict=True))
    pairs = branches.from_bus[on], branches.to_bus[on]
    links = sparse.csr_array((np.ones(len(ends)), pairs), shape=(len(buses),) * 2)
    reached = np.zeros(len(buses), bool)
    for slack, angle in slacks.items():
        buses.va_rad[slack] = math.radians(angle)
        if not reached[slack]:
            order, before = breadth_first_order(links, slack, directed=False)
            reached[order] = True
            for bus, near in zip(order[1:].tolist(), before[order[1:]].tolist(), strict=True):
                shift = -shifts[near, bus] if (near, bus) in shifts else shifts[bus, near]
                buses.va_rad[bus] = buses.va_rad[near] + shift


def _note_left_out(net: Net, note: Note) -> None:
    tables = (name for name in net.table_names() if name not in _READ)
    ignored = [t for t in tables if not _NO_EQUIPMENT.search(t) and net[t]]
    if ignored:
        note(f"table(s) ignored: {abridged([quoted(name) for name in ignored], 50)}")
    fixed = Counter(
        row.table for t in ("xward", "dcline", *_REGULATORS) for row in net[t] if row.in_service
    )
    if fixed:
        listed = ", ".join(f"{count} {table}" for table, count in fixed.items())
        note(f"{listed}: taken as fixed loads, at any stored results, that hold no voltage")
    transformers = net["trafo"] + net["trafo3w"]
    if names := [row.name for row in transformers if row.cells.get("tap_dependent_impedance")]:
        note(f"the tap-dependent impedance of {abridged(names)} is not applied")
