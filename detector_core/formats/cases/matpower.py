"""A MATPOWER case, from a .m or .mat file, as a `Network`.

Columns are those of appendix B of the MATPOWER manual.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.errors import InputError
from detector_core.formats.options import Note
from detector_core.grid.network import Branches, Buses, Generators, Network

NO_LIMIT_MW = 9999.0  # stands for an infinite limit, as it does in many published cases

# The leading columns of each matrix. Those named _ are not used, and may hold anything.
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS _ VM VA BASE_KV",
    "gen": "GEN_BUS PG QG _ _ VG _ GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B _ _ _ TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT",
}
# Extensions that add equipment which carries power. Leaving it out would be a silent misread.
_UNSUPPORTED = ("bus3p", "line3p", "buslink", "busdc", "convdc", "dcbus", "dcconv", "switch")
_LARGEST = 1e15  # below 2⁵³, so that bus numbers are exact and no product overflows


@dataclass(frozen=True)
class _Matrix:
    name: str
    numbers: Floats
    lines: list[int]

    def __getitem__(self, column: str) -> Floats:
        values = self._column(column)
        self.require(np.abs(values) < _LARGEST, column, "is not a finite number of a sane size")
        return values

    def limit(self, column: str, output: Floats) -> Floats:
        values = self._column(column)
        self.require(~np.isnan(values), column, "is not a number")
        unlimited = np.sign(values) * np.maximum(NO_LIMIT_MW, np.abs(output))
        return np.where(np.abs(values) < _LARGEST, values, unlimited)

    def bus(self, column: str, index: dict[float, int]) -> Ints:
        found = np.array([index.get(number, -1) for number in self[column].tolist()], np.int64)
        self.require(found >= 0, column, "is not in the bus matrix")
        return found

    def switched_on(self) -> Bools:
        status = self["BR_STATUS"]
        self.require(np.isin(status, (0, 1)), "BR_STATUS", "is neither 0 nor 1")
        return status == 1

    def require(self, holds: Bools, column: str, complaint: str) -> None:
        if holds.all():
            return
        row = int(np.argmin(holds))
        raise InputError(
            f"{column} {self._column(column)[row]:.15g} {complaint}",
            line=self.lines[row] if len(self.lines) == len(holds) else None,
            field=f"{self.name} row {row + 1}",
        )

    def _column(self, column: str) -> Floats:
        return self.numbers[:, _COLUMNS[self.name].split().index(column)].copy()


def network_from_matpower(
    case: Mapping[str, Any], name: str, row_lines: Mapping[str, list[int]], note: Note
) -> Network:
    """Checks the fields of a case struct. `row_lines` places each matrix's rows in the file."""
    if absent := [key for key in ("baseMVA", "bus", "gen", "branch") if key not in case]:
        raise InputError(f"not a complete MATPOWER case: it defines no {', '.join(absent)}")
    if extra := [key for key in _UNSUPPORTED if np.size(case.get(key, ()))]:
        raise InputError("this MATPOWER extension is not supported", field=extra[0])
    base = _numbers(case, "baseMVA")
    if base.size != 1 or not 1e-9 <= base.item() <= 1e9:
        raise InputError("expected one positive number", field="baseMVA")
    bus, gen, branch, dcline = (_matrix(case, key, row_lines) for key in _COLUMNS)
    buses = _buses(bus, base.item(), _names(case, "bus", len(bus.numbers)))
    index = {float(number): position for position, number in enumerate(buses.number)}
    if count := _add_dc_lines(dcline, buses, index):
        note(f"{count} DC line(s) are taken as fixed loads at their terminals")
    generators = _generators(gen, buses, index, _names(case, "gen", len(gen.numbers)))
    return Network(name, base.item(), buses, _branches(branch, index), generators)


def _numbers(case: Mapping[str, Any], key: str) -> Floats:
    array = np.atleast_2d(case.get(key, ()))
    if array.dtype.kind not in "fiub" or array.ndim != 2:
        raise InputError("expected real numbers", field=key)
    return array.astype(float)


def _matrix(case: Mapping[str, Any], key: str, row_lines: Mapping[str, list[int]]) -> _Matrix:
    numbers = _numbers(case, key)
    needed = len(_COLUMNS[key].split())
    lines = row_lines.get(key, [])
    if not numbers.size:
        numbers = np.empty((0, needed))
    if numbers.shape[1] < needed:
        reason = f"expected at least {needed} columns, got {numbers.shape[1]}"
        raise InputError(reason, line=lines[0] if lines else None, field=key)
    return _Matrix(key, numbers, lines)


def _names(case: Mapping[str, Any], key: str, count: int) -> tuple[str, ...]:
    cells = np.atleast_1d(np.asarray(case.get(f"{key}_name", ()), object))
    if not cells.size:
        return ("",) * count
    # Some cases follow each name with further columns, such as the unit's type and fuel.
    column = cells[:, 0] if cells.ndim == 2 and len(cells) == count else cells.ravel()
    if len(column) != count and count != 1:
        raise InputError(f"{len(column)} names for {count} rows of {key}", field=f"{key}_name")
    return tuple(" ".join(cell.split()) if isinstance(cell, str) else "" for cell in column[:count])


def _buses(bus: _Matrix, base_mva: float, names: tuple[str, ...]) -> Buses:
    number = bus["BUS_I"]
    if not len(number):
        raise InputError("the case has no buses", field="bus")
    bus.require((number >= 0) & (number % 1 == 0), "BUS_I", "is not a whole number from 0 up")
    first = np.zeros(len(number), bool)
    first[np.unique(number, return_index=True)[1]] = True
    bus.require(first, "BUS_I", "is the number of an earlier bus too")
    bus.require(np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE", "is not 1, 2, 3 or 4")
    for column in ("VM", "BASE_KV"):
        bus.require(bus[column] >= 0, column, "is negative")
    return Buses(
        number=number.astype(np.int64),
        kind=bus["BUS_TYPE"].astype(np.int64),
        load_mw=bus["PD"],
        load_mvar=bus["QD"],
        shunt_pu=bus["GS"] / base_mva + 1j * (bus["BS"] / base_mva),
        vm_pu=np.where(bus["VM"] > 0, bus["VM"], 1.0),
        va_rad=np.radians(bus["VA"]),
        base_kv=bus["BASE_KV"],
        name=names,
    )


def _branches(branch: _Matrix, index: dict[float, int]) -> Branches:
    tap = np.where(branch["TAP"] == 0, 1.0, branch["TAP"])
    branch.require(tap >= 1e-6, "TAP", "is not a positive ratio")
    return Branches(
        from_bus=branch.bus("F_BUS", index),
        to_bus=branch.bus("T_BUS", index),
        impedance_pu=branch["BR_R"] + 1j * branch["BR_X"],
        shunt_from_pu=0.5j * branch["BR_B"],
        shunt_to_pu=0.5j * branch["BR_B"],
        tap=tap,
        shift_rad=np.radians(branch["SHIFT"]),
        in_service=branch.switched_on(),
    )


def _generators(
    gen: _Matrix, buses: Buses, index: dict[float, int], names: tuple[str, ...]
) -> Generators:
    bus = gen.bus("GEN_BUS", index)
    return Generators(
        bus=bus,
        p_mw=gen["PG"],
        q_mvar=gen["QG"],
        vm_pu=np.where(gen["VG"] > 0, gen["VG"], buses.vm_pu[bus]),
        p_min_mw=gen.limit("PMIN", gen["PG"]),
        p_max_mw=gen.limit("PMAX", gen["PG"]),
        in_service=gen["GEN_STATUS"] > 0,
        name=names,
    )


def _add_dc_lines(dcline: _Matrix, buses: Buses, index: dict[float, int]) -> int:
    """Adds the converters to the loads of `buses`, and returns how many lines are in service."""
    on = dcline.switched_on()
    # PF leaves the from bus and PT reaches the to bus; QF and QT are injections.
    for end, drawn, injected in (("F_BUS", dcline["PF"], "QF"), ("T_BUS", -dcline["PT"], "QT")):
        bus = dcline.bus(end, index)[on]
        np.add.at(buses.load_mw, bus, drawn[on])
        np.add.at(buses.load_mvar, bus, -dcline[injected][on])
    return int(on.sum())
