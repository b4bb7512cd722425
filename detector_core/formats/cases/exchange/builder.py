"""Collects a model's equipment, piece by piece, into a per-unit `Network`."""

import cmath
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import Complexes
from detector_core.errors import InputError
from detector_core.formats.cases.matpower import NO_LIMIT_MW
from detector_core.grid.network import (
    ISOLATED,
    PQ,
    PV,
    Branches,
    Buses,
    Generators,
    Loads,
    Network,
    Shunts,
    TapSteps,
)

End = tuple[int, bool]  # a bus, and whether the element is connected to it
MAX_STEPS = 200  # of a tap changer or a shunt; real ones have under 100
_UNLIMITED_MW = 1e9  # exporters write a huge number for no limit


@dataclass
class Bus:
    name: str
    kv: float
    voltage_pu: complex  # NaN where none is stored


class Unit(NamedTuple):
    """A generator."""

    bus: int
    output_mva: complex
    held_pu: float  # NaN for the bus's stored voltage
    p_min_mw: float
    p_max_mw: float
    in_service: bool
    name: str
    regulates: bool


class Attached(NamedTuple):
    """A load in MVA, or a shunt in pu."""

    bus: int
    size: complex
    in_service: bool
    name: str


class TapStep(NamedTuple):
    branch: int
    position: int
    ratio: float
    impedance: float


@dataclass
class Builder:
    base_mva: float
    buses: list[Bus] = field(default_factory=list)
    branches: list[tuple[Any, ...]] = field(default_factory=list)  # in the order of `Branches`
    units: list[Unit] = field(default_factory=list)
    loads: list[Attached] = field(default_factory=list)
    shunts: list[Attached] = field(default_factory=list)
    tap_steps: list[TapStep] = field(default_factory=list)

    def add_bus(self, name: str, kv: float, v_pu: float = math.nan, deg: float = math.nan) -> int:
        self.buses.append(Bus(name, kv, cmath.rect(v_pu, math.radians(deg))))
        return len(self.buses) - 1

    def add_branch(
        self,
        name: str,
        ends: list[End],
        impedance: complex,
        shunts: list[complex],
        tap: float = 1.0,
        shift: float = 0.0,
        may_hang: bool = True,
    ) -> int:
        """With `may_hang`, a branch that is open at one end gets a bus of its own there."""
        if not (cmath.isfinite(impedance + sum(shunts) + tap + shift) and tap > 0):
            raise InputError(f"{name} has no finite impedance and positive ratio")
        buses = [bus for bus, _ in ends]
        closed = [on for _, on in ends]
        if sum(closed) == 1 and any(shunts) and may_hang:
            # It still draws its charging current from the end that is closed.
            loose = closed.index(False)
            buses[loose] = self.add_bus(f"open end of {name}", self.buses[buses[loose]].kv)
            closed[loose] = True
        self.branches.append((*buses, impedance, *shunts, tap, shift, all(closed)))
        return len(self.branches) - 1

    def network(self, name: str) -> Network:
        """Buses are numbered from 1. None is the slack yet."""
        if not self.branches:
            raise InputError("the model has no branches")
        branches = Branches(*map(np.array, zip(*self.branches, strict=True)))
        voltage = _voltages(self.buses, branches)
        kind = np.full(len(voltage), ISOLATED)
        kind[np.array([branches.from_bus, branches.to_bus])[:, branches.in_service]] = PQ
        regulated = [unit.bus for unit in self.units if unit.in_service and unit.regulates]
        kind[regulated] = np.where(kind[regulated] == PQ, PV, ISOLATED)
        load = _totals(self.loads, len(voltage))
        buses = Buses(
            number=np.arange(1, len(voltage) + 1),
            kind=kind,
            load_mw=load.real.copy(),
            load_mvar=load.imag.copy(),
            shunt_pu=_totals(self.shunts, len(voltage)),
            vm_pu=np.abs(voltage),
            va_rad=np.angle(voltage),
            base_kv=np.array([bus.kv for bus in self.buses]),
            name=tuple(bus.name for bus in self.buses),
        )
        generators = _generators(self.units, buses)
        tables = equipment_tables(self.loads, self.shunts, self.tap_steps)
        return Network(name, self.base_mva, buses, branches, generators, **tables)


def equipment_tables(
    loads: list[Attached], shunts: list[Attached], tap_steps: list[TapStep]
) -> dict[str, Any]:
    """The optional fields of a `Network`."""
    tables: dict[str, Any] = dict.fromkeys(("loads", "shunts", "tap_steps"))
    if loads:
        bus, size, on, names = _columns(loads)
        tables["loads"] = Loads(bus, size.real.copy(), size.imag.copy(), on, names)
    if shunts:
        tables["shunts"] = Shunts(*_columns(shunts))
    if tap_steps:
        tables["tap_steps"] = TapSteps(*map(np.array, zip(*tap_steps, strict=True)))
    return tables


def _columns(rows: list[Attached]) -> tuple[Any, Complexes, Any, tuple[str, ...]]:
    bus, size, in_service, names = zip(*rows, strict=True)
    return np.array(bus), np.array(size, complex), np.array(in_service, bool), names


def _totals(rows: list[Attached], buses: int) -> Complexes:
    total = np.zeros(buses, complex)
    for row in rows:
        total[row.bus] += row.size if row.in_service else 0
    return total


def _generators(units: list[Unit], buses: Buses) -> Generators:
    def column(name: str, dtype: type = float) -> Any:
        return np.array([getattr(unit, name) for unit in units], dtype)

    def limit(mw: Any) -> Any:
        return np.where(np.abs(mw) < _UNLIMITED_MW, mw, np.sign(mw) * NO_LIMIT_MW)

    bus = column("bus", np.int64)
    output = column("output_mva", complex)
    held = column("held_pu")
    return Generators(
        bus=bus,
        p_mw=output.real.copy(),
        q_mvar=output.imag.copy(),
        vm_pu=np.where(np.isnan(held), buses.vm_pu[bus], held),
        p_min_mw=limit(column("p_min_mw")),
        p_max_mw=limit(column("p_max_mw")),
        in_service=column("in_service", bool),
        name=tuple(unit.name for unit in units),
    )


def _voltages(buses: list[Bus], branches: Branches) -> Complexes:
    """Stored voltages. A bus with none takes the voltage at which its branches balance."""
    voltage = np.array([bus.voltage_pu for bus in buses])
    known = np.abs(voltage) > 0
    pull, weight = np.zeros((2, len(buses)), complex)
    turns = branches.tap * np.exp(1j * branches.shift_rad)
    series = 1 / np.where(branches.impedance_pu == 0, 1e-9, branches.impedance_pu)
    for near, far, shunt, own, other in (
        (branches.to_bus, branches.from_bus, branches.shunt_to_pu, np.ones(len(turns)), turns),
        (branches.from_bus, branches.to_bus, branches.shunt_from_pu, turns, 1),
    ):
        on = branches.in_service & known[far]
        np.add.at(pull, near[on], (series * np.nan_to_num(voltage[far]) / other / own.conj())[on])
        np.add.at(weight, near[on], ((series + shunt) / np.abs(own) ** 2)[on])
    balanced = np.divide(pull, weight, out=np.ones_like(pull), where=weight != 0)
    return np.where(known, voltage, balanced)
