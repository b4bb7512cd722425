"""A pypowsybl network, in ohms and kV, as a per-unit `Network`.

The buses are those of its bus-breaker view. After them come the buses that exist only here: the
star point of each three-winding transformer, boundary points, and the loose end of each branch
that is open at one end only.
"""

import cmath
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from detector_core.errors import InputError
from detector_core.formats.cases.exchange.balance import balance_loads
from detector_core.formats.cases.exchange.builder import (
    MAX_STEPS,
    Attached,
    Builder,
    End,
    TapStep,
    Unit,
)
from detector_core.grid.network import Network

Row = dict[str, Any]
_LEGS = {"": "", "ONE": "1", "TWO": "2", "THREE": "3"}
# The sort key of an element, from its id and name. The library's own order is arbitrary.
Order = Callable[[str, str], Any]


@contextmanager
def importer(what: str) -> Iterator[Any]:
    """The module `pypowsybl.network`, with its failures turned into InputError."""
    logger = logging.getLogger("powsybl")
    if not logger.handlers:  # else it warns of its own optional parts on every import
        logger.addHandler(logging.NullHandler())
    try:
        import pypowsybl
    except ImportError:
        raise InputError(f"{what} needs pypowsybl: pip install 'gridlasso[grids]'") from None
    try:
        yield pypowsybl.network
    except pypowsybl.PyPowsyblError as error:
        raise InputError(f"not readable as {what}: {' '.join(str(error).split())[:300]}") from None


@dataclass
class _Reader:
    grid: Any
    order: Order
    built: Builder
    places: dict[str, list[int]]
    index: dict[str, int] = field(default_factory=dict)
    windings: dict[tuple[str, str], int] = field(default_factory=dict)  # by id and leg

    def rows(self, table: str) -> list[Row]:
        frame = getattr(self.grid, f"get_{table}")(all_attributes=True)
        rows = frame.reset_index().to_dict("records")
        return sorted(rows, key=lambda row: self.order(row["id"], row["name"]))

    def solved(self) -> bool:
        return any(abs(cmath.phase(bus.voltage_pu)) > 1e-9 for bus in self.built.buses)

    def kv(self, bus: int) -> float:
        return self.built.buses[bus].kv

    def terminal(self, row: Row, side: str = "") -> End:
        bus = self.index.get(row[f"bus_breaker_bus{side}_id"])
        if bus is None:
            raise InputError(f"{_name(row)} is attached to no bus")
        return bus, bool(row[f"connected{side}"])

    def attached(self, table: str) -> Iterator[tuple[End, Row]]:
        """One that is off may have no bus."""
        for row in self.rows(table):
            if row["connected"] or row["bus_breaker_bus_id"] in self.index:
                yield self.terminal(row), row

    def add_load(self, row: Row, end: End, drawn_mva: complex) -> None:
        self.places.setdefault(row["id"], [len(self.built.loads)])
        self.built.loads.append(Attached(end[0], drawn_mva, end[1], _name(row)))

    def add_line(self, row: Row, ends: list[End], shunts_s: tuple[complex, complex]) -> None:
        """Between unequal base voltages a line keeps tap 1, and its shunts make up for that."""
        ohm = complex(row["r"], row["x"])
        kv = [self.kv(bus) for bus, _ in ends]
        series = 1 / ohm if ohm else 0
        shunts = [
            (shunt * own**2 + series * own * (own - other)) / self.built.base_mva
            for shunt, own, other in zip(shunts_s, kv, kv[::-1], strict=True)
        ]
        impedance = ohm * self.built.base_mva / (kv[0] * kv[1])
        self.add_branch(row, ends, impedance, shunts, 1.0 if ohm else kv[1] / kv[0])

    def add_winding(self, row: Row, ends: list[End], leg: str = "") -> None:
        """PowSyBl's model: a ratio ρ·e^(jα), the shunt, then the impedance in far-side ohms."""
        r, x, g, b = (row[f"{part}{leg}_at_current_tap"] for part in "rxgb")
        near_kv, far_kv = (self.kv(bus) for bus, _ in ends)
        base_ohm = far_kv**2 / self.built.base_mva
        tap = far_kv / near_kv / row[f"rho{leg}"]
        shift = -math.radians(row[f"alpha{leg}"])
        shunts = [complex(g, b) * base_ohm, 0j]
        self.windings[row["id"], leg] = len(self.built.branches)
        self.add_branch(row, ends, complex(r, x) / base_ohm, shunts, tap, shift, not leg)

    def add_branch(self, row: Row, *parts: Any) -> None:
        self.places.setdefault(row["id"], []).append(self.built.add_branch(_name(row), *parts))


def _name(row: Row) -> str:
    return row["name"] or row["id"]


def network_from_powsybl(
    grid: Any, name: str, base_mva: float, order: Order, places: dict[str, list[int]] | None = None
) -> Network:
    """Buses are numbered from 1.

    `places` is filled with the position that each of the library's ids takes in its table: one for
    a bus, generator or load, and one for each branch that an element becomes.
    """
    reader = _Reader(grid, order, Builder(base_mva), {} if places is None else places)
    nominal_kv = grid.get_voltage_levels()["nominal_v"].to_dict()
    for row in reader.rows("bus_breaker_view_buses"):
        kv = nominal_kv[row["voltage_level_id"]]
        bus = reader.built.add_bus(_name(row), kv, row["v_mag"] / kv, row["v_angle"])
        reader.index[row["id"]] = bus
        reader.places[row["id"]] = [bus]
    _add_branches(reader)
    _add_tap_steps(reader)
    _add_loads(reader)
    _add_boundaries(reader)
    _add_shunts(reader)
    converters = _add_converters(reader)
    _add_generators(reader)
    network = reader.built.network(name)
    if reader.solved():
        balance_loads(network, converters)
    return network


def _add_branches(reader: _Reader) -> None:
    for row in reader.rows("lines"):
        shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
        reader.add_line(row, [reader.terminal(row, side) for side in "12"], shunts)
    for row in reader.rows("2_windings_transformers"):
        reader.add_winding(row, [reader.terminal(row, side) for side in "12"])
    for row in reader.rows("3_windings_transformers"):
        star = reader.built.add_bus(f"star of {_name(row)}", row["rated_u0"])
        for leg in "123":
            reader.add_winding(row, [reader.terminal(row, leg), (star, True)], leg)
    for row in reader.rows("switches"):
        # The view has already merged the two sides of every switch that it does not retain.
        buses = [reader.index.get(row[f"bus_breaker_bus{side}_id"], -1) for side in "12"]
        if min(buses) >= 0 and buses[0] != buses[1]:
            reader.add_branch(row, [(bus, not row["open"]) for bus in buses], 0j, [0j, 0j])


def _add_tap_steps(reader: _Reader) -> None:
    """A step has its own ρ, and changes R and X by a percentage."""
    steps: dict[tuple[str, str], dict[int, Row]] = {}
    for row in reader.grid.get_ratio_tap_changer_steps().reset_index().to_dict("records"):
        steps.setdefault((row["id"], _LEGS[row["side"]]), {})[row["position"]] = row
    for changer in reader.grid.get_ratio_tap_changers().reset_index().to_dict("records"):
        key = changer["id"], _LEGS[changer["side"]]
        branch = reader.windings[key]
        now = steps[key][changer["tap"]]
        _, _, impedance, _, _, tap, *_ = reader.built.branches[branch]
        for position, step in steps[key].items():
            r, x = ((100 + step[part]) / (100 + now[part]) for part in "rx")
            size = math.hypot(impedance.real * r, impedance.imag * x) / (abs(impedance) or 1)
            ratio = tap * now["rho"] / step["rho"]
            reader.built.tap_steps.append(TapStep(branch, position, ratio, size or 1.0))


def _add_boundaries(reader: _Reader) -> None:
    """Each half of a tie line ends at a boundary bus, which a lone half's far side loads."""
    table = "boundary_lines" if hasattr(reader.grid, "get_boundary_lines") else "dangling_lines"
    generation = getattr(reader.grid, f"get_{table}_generation")().to_dict("index")
    points: dict[str, int] = {}
    for row in reader.rows(table):
        bus, on = reader.terminal(row)
        if (key := row["tie_line_id"] or row["id"]) not in points:
            name = f"boundary {row['pairing_key'] or row['name']}"
            kv = reader.kv(bus)
            stored = row["boundary_v_mag"] / kv, row["boundary_v_angle"]
            points[key] = reader.built.add_bus(name, kv, *stored)
        reader.add_line(row, [(bus, on), (points[key], on)], (complex(row["g"], row["b"]), 0j))
        if not row["paired"]:
            made = generation.get(row["id"], {})
            planned = [row[f"{x}0"] - _first(made.get(f"target_{x}", 0)) for x in "pq"]
            drawn = _first(planned[0]), _first(-row["boundary_q"] if made else math.nan, planned[1])
            reader.add_load(row, (points[key], on), complex(*drawn))


def _first(*candidates: float) -> float:
    """The first that is known: a solved value comes before a set-point."""
    return next((value for value in candidates if math.isfinite(value)), 0.0)


def _add_loads(reader: _Reader) -> None:
    for end, row in reader.attached("loads"):
        reader.add_load(row, end, complex(_first(row["p"], row["p0"]), _first(row["q"], row["q0"])))
    for table in ("batteries", "static_var_compensators"):
        for end, row in reader.attached(table):
            drawn = (_first(row[x], -row.get(f"target_{x}", math.nan)) for x in "pq")
            reader.add_load(row, end, complex(*drawn))


def _add_shunts(reader: _Reader) -> None:
    """Each section of a compensator is a bank."""
    linear = reader.grid.get_linear_shunt_compensator_sections().to_dict("index")
    totals: dict[str, list[complex]] = {}  # with no section in, with one, and so on
    uneven = reader.grid.get_non_linear_shunt_compensator_sections().sort_index()
    for row in uneven.reset_index().to_dict("records"):
        totals.setdefault(row["id"], [0j]).append(complex(row["g"], row["b"]))
    for (bus, on), row in reader.attached("shunt_compensators"):
        if (each := linear.get(row["id"])) and row["max_section_count"] <= MAX_STEPS:
            size = complex(each["g_per_section"], each["b_per_section"])
            totals[row["id"]] = [size * count for count in range(row["max_section_count"] + 1)]
        steps = [after - before for before, after in pairwise(totals.get(row["id"], ()))]
        count = row["section_count"]
        now = complex(row["g"], row["b"])
        if not cmath.isclose(sum(steps[:count]), now, abs_tol=1e-12):
            steps = [now]
            count = 1
        for k, step in enumerate(steps):
            name = _name(row) + (f" section {k + 1}" if len(steps) > 1 else "")
            size = step * reader.kv(bus) ** 2 / reader.built.base_mva
            reader.built.shunts.append(Attached(bus, size, on and k < count, name))


def _add_converters(reader: _Reader) -> list[int]:
    """Loads each HVDC terminal with its line's set-point, and returns the buses of those on."""
    planned_mw: dict[str, float] = {}
    for row in reader.rows("hvdc_lines"):
        sent = _first(row["target_p"]) * (1 if "1_RECTIFIER" in row["converters_mode"] else -1)
        planned_mw |= {row["converter_station1_id"]: sent, row["converter_station2_id"]: -sent}
    buses = []
    for table in ("vsc_converter_stations", "lcc_converter_stations"):
        for (bus, on), row in reader.attached(table):
            drawn = _first(row["p"], planned_mw.get(row["id"], 0)), _first(row["q"])
            reader.add_load(row, (bus, on), complex(*drawn))
            buses += [bus] * on
    return buses


def _add_generators(reader: _Reader) -> None:
    solved = reader.solved()
    for row in reader.rows("generators"):
        bus, on = reader.terminal(row)
        # A solved voltage also allows for reactive limits and for control of a distant bus.
        regulates = row["voltage_regulator_on"]
        target = row["target_v"] / reader.kv(bus)
        local = regulates and row["regulated_bus_id"] == row["bus_id"]
        held = target if local and not solved and target > 0 else math.nan
        output = complex(_first(-row["p"], row["target_p"]), _first(-row["q"], row["target_q"]))
        reader.places[row["id"]] = [len(reader.built.units)]
        limits = row["min_p"], row["max_p"]
        reader.built.units.append(Unit(bus, output, held, *limits, on, row["name"], regulates))
