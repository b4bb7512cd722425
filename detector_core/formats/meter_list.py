"""The meter list: one row per meter, with the columns of `COLUMNS`."""

import csv
import math
from typing import TextIO

import numpy as np

from detector_core.errors import InputError
from detector_core.formats import meter_columns
from detector_core.formats.meter_columns import SIGMA_RANGE_PU, is_blank, unit_sizes
from detector_core.formats.options import DEFAULTS, Note, ReadOptions, ignore
from detector_core.formats.table import Record, read_records
from detector_core.formats.text import FilePath, guard, keyword, quoted
from detector_core.grid.meters import ANALOGUE, ON_BRANCH, PARTS, Kind, Meter, Meters
from detector_core.grid.network import Network

__all__ = ["MAX_ID_CHARS", "SIGMA_RANGE_PU", "read_meters", "write_meters"]

MAX_ID_CHARS = 256
# A list is written with the first group, and with each other one that it has a use for.
_GROUPS = (
    ("id", "kind", "bus", "to_bus", "circuit", "sigma"),
    ("unit", "sign"),
    ("neutral", "step"),
    ("mvar",),
    ("trusted",),
)
COLUMNS = tuple(column for group in _GROUPS for column in group)
_FOR_PEOPLE = ("bus_name", "to_bus_name")

# Further columns are ignored, so the likely names of those that change a reading must be known.
_ALIASES = dict.fromkeys(("units", "uom", "engunit", "engunits"), "unit") | {
    "signs": "sign",
    "polarity": "sign",
    "ckt": "circuit",
    "to": "to_bus",
}
_KINDS = {keyword(kind.name): kind for kind in Kind}
_USED_BY = {"neutral": Kind.TAP_POSITION, "step": Kind.TAP_POSITION, "mvar": Kind.SHUNT_STATUS}


def read_meters(
    path: FilePath, network: Network, options: ReadOptions = DEFAULTS, note: Note = ignore
) -> Meters:
    """The meters of a CSV or xlsx list, checked against `network`. `note` hears what is ignored."""
    lines: dict[str, int] = {}
    rows: list[Meter] = []
    in_use = _buses_with_power(network)
    places: dict[tuple[int, int, int], Record] = {}
    misplaced: dict[str, int] = {}
    for record in read_records(path, ("id", "kind", "bus", "sigma"), options, _ALIASES):
        if not rows and (ignored := _ignored_columns(record)):
            note(f"{path}: column(s) ignored: {', '.join(map(quoted, ignored))}")
        kind = _kind(record)
        bus = _bus(record, "bus", network)
        name = _id(record, kind)
        if lines.setdefault(name, record.line) != record.line:
            raise record.error(f"{quoted(name)} is also the id on line {lines[name]}", "id")
        if kind == Kind.ZERO_INJECTION and bus in in_use:
            number = network.buses.number[bus]
            raise record.error(f"bus {number} has {in_use[bus]}, so it is no zero injection")
        branch = _branch(record, kind, bus, network)
        scale = meter_columns.scale(record, kind, bus, network)
        meter = Meter(name, kind, bus, branch, *scale, meter_columns.trusted(record))
        rows.append(meter := meter_columns.with_equipment(meter, record, network))
        if meter.number:
            _require_own_place(record, places.setdefault((kind, bus, meter.number), record), kind)
        for column, user in _USED_BY.items():
            if kind != user and record.cells.get(column, "").strip():
                misplaced.setdefault(column, record.line)
    if not rows:
        raise InputError("the list holds no meters", file=str(path))
    for column, line in misplaced.items():
        user_name = _USED_BY[column].name.lower()
        note(f"{path}: {column} is ignored except for a {user_name} meter, first on line {line}")
    return Meters.of(rows)


def _ignored_columns(record: Record) -> list[str]:
    known = {keyword(column) for column in COLUMNS + _FOR_PEOPLE}
    return [
        name
        for name in record.table.header
        if keyword(name) and keyword(name) in record.cells and keyword(name) not in known
    ]


def _require_own_place(record: Record, first: Record, kind: Kind) -> None:
    """A unit or load may have two meters, if both say so. Else one would hide the other's power."""
    if first is record:
        return
    if kind in PARTS and not (is_blank(record, "circuit") or is_blank(first, "circuit")):
        return
    what = "unit or load" if kind in PARTS else "bank"
    reason = f"line {first.line} meters the same {what}; number those of one bus from 1"
    raise record.error(reason, "circuit")


def _buses_with_power(network: Network) -> dict[int, str]:
    buses = network.buses
    generators = network.generators
    loaded = np.flatnonzero((buses.load_mw != 0) | (buses.load_mvar != 0))
    found = dict.fromkeys(loaded.tolist(), "load in the case")
    running = generators.bus[generators.in_service]
    return found | dict.fromkeys(running.tolist(), "a generator in service")


def _id(record: Record, kind: Kind) -> str:
    name = record.text("id")
    if not name and kind == Kind.ZERO_INJECTION:
        return f"B{record.integer('bus')}.Z"
    if not name or len(name) > MAX_ID_CHARS or any(character < " " for character in name):
        reason = f"expected 1 to {MAX_ID_CHARS} characters on one line, got {quoted(name)}"
        raise record.error(reason, "id")
    if name.casefold() == "timestamp":
        raise record.error("that name belongs to the time column of snapshot files", "id")
    return name


def _kind(record: Record) -> Kind:
    text = record.text("kind")
    if keyword(text) not in _KINDS:
        known = ", ".join(kind.name.lower() for kind in Kind)
        raise record.error(f"expected one of {known}; got {quoted(text)}", "kind")
    return _KINDS[keyword(text)]


def _bus(record: Record, column: str, network: Network) -> int:
    number = record.integer(column)
    if number not in network.bus_index:
        raise record.error(f"the case has no bus {number}", column)
    return network.bus_index[number]


def _branch(record: Record, kind: Kind, bus: int, network: Network) -> int:
    if kind not in ON_BRANCH:
        if not is_blank(record, "to_bus") and record.number("to_bus") != 0:
            reason = f"a {kind.name.lower()} meter belongs to one bus; clear to_bus or change kind"
            raise record.error(reason, "to_bus")
        return -1
    other = _bus(record, "to_bus", network)
    circuits = network.circuits(bus, other)
    ends = f"buses {network.buses.number[bus]} and {network.buses.number[other]}"
    if not circuits or bus == other:
        raise record.error(f"no branch joins {ends}", "to_bus")
    if is_blank(record, "circuit"):
        if len(circuits) > 1:
            reason = f"{len(circuits)} branches join {ends}; say which, counting from 1"
            raise record.error(reason, "circuit")
        return circuits[0]
    circuit = record.integer("circuit")
    if not 1 <= circuit <= len(circuits):
        reason = f"{ends} have no circuit {circuit}; they count from 1 to {len(circuits)}"
        raise record.error(reason, "circuit")
    return circuits[circuit - 1]


def write_meters(
    file: TextIO, network: Network, meters: Meters, names: bool = False, every_column: bool = False
) -> None:
    """Writes a list that `read_meters` reads back, by default with only the columns that it needs.

    `names` adds the case's names of the buses, which are for people and are not read back.
    """
    rows = [_cells(network, meter) for meter in meters.rows()]
    used = set().union(*rows)
    header = [c for group in _GROUPS if every_column or used.intersection(group) for c in group]
    name_of = dict(zip(network.buses.number.tolist(), network.buses.name, strict=True))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header + list(_FOR_PEOPLE) * names)
    for row in rows:
        labels = [guard(name_of.get(row.get(end), "")) for end in ("bus", "to_bus") if names]
        writer.writerow([row.get(column, "") for column in header] + labels)


def _cells(network: Network, meter: Meter) -> dict[str, object]:
    """Those that are not empty."""
    kind = Kind(meter.kind)
    number = network.buses.number
    branches = network.branches
    cells = {"id": guard(meter.id), "kind": kind.name.lower(), "bus": int(number[meter.bus])}
    if meter.branch >= 0:
        other = branches.from_bus[meter.branch] + branches.to_bus[meter.branch] - meter.bus
        cells |= {"to_bus": int(number[other]), "circuit": network.circuit_number(meter.branch)}
    elif meter.number:
        cells["circuit"] = meter.number
    for column in _USED_BY:
        if not math.isnan(value := getattr(meter, column)):
            cells[column] = int(value) if value == round(value) else value
    if meter.trusted:
        cells["trusted"] = "yes"
    if kind not in ANALOGUE:
        return cells
    sizes = unit_sizes(kind, network, meter.bus)
    unit = next((u for u, size in sizes.items() if math.isclose(abs(size), abs(meter.to_pu))), None)
    if unit is None:
        raise InputError("its scale is that of no known unit", field=meter.id)
    cells["sigma"] = float(meter.sigma)
    if unit != next(iter(sizes)):
        cells["unit"] = unit
    if meter.to_pu * sizes[unit] < 0:
        cells["sign"] = -1
    return cells
