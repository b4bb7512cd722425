"""The bus-branch model, as parallel arrays.

Inside the package a bus is its position in `Buses`. The case's own number appears only where a
user reads or writes it.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detector_core.arrays import Bools, Complexes, Floats, Ints

# Bus types, numbered as in MATPOWER.
PQ = 1
PV = 2
SLACK = 3
ISOLATED = 4


@dataclass(frozen=True, eq=False)
class Buses:
    number: Ints
    kind: Ints
    load_mw: Floats
    load_mvar: Floats
    shunt_pu: Complexes  # admittance to ground, G + jB
    vm_pu: Floats  # as stored in the case, which need not be a solved flow
    va_rad: Floats
    base_kv: Floats  # 0 where the case gives none
    name: tuple[str, ...]  # "" where the case gives none

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Branches:
    """π sections, each behind an ideal transformer tap·e^(j·shift) : 1 at its from end."""

    from_bus: Ints
    to_bus: Ints
    impedance_pu: Complexes  # R + jX; may be zero, as in a bus coupler
    shunt_from_pu: Complexes  # on the π side of the transformer; jB/2 for a plain line
    shunt_to_pu: Complexes
    tap: Floats  # 1 for a line
    shift_rad: Floats
    in_service: Bools

    def __len__(self) -> int:
        return len(self.from_bus)


@dataclass(frozen=True, eq=False)
class Generators:
    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    vm_pu: Floats  # voltage set-point
    p_min_mw: Floats
    p_max_mw: Floats
    in_service: Bools
    name: tuple[str, ...]
    watched: Bools | None = None  # the units that can run; if None, those in service

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Loads:
    """Single loads, where the case has more than each bus's total."""

    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    in_service: Bools
    name: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Shunts:
    """Capacitor and reactor banks. Those in service are part of `Buses.shunt_pu`."""

    bus: Ints
    admittance_pu: Complexes
    in_service: Bools
    name: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class TapSteps:
    """One entry for each position of each ratio tap changer."""

    branch: Ints
    position: Ints
    ratio: Floats  # what `Branches.tap` is there
    impedance: Floats  # the branch's there, over its impedance in the case

    def __len__(self) -> int:
        return len(self.branch)

    @cached_property
    def of_branch(self) -> dict[int, Ints]:
        """The entries of each branch that has any, by rising position."""
        order = np.lexsort((self.position, self.branch))
        branches, starts = np.unique(self.branch[order], return_index=True)
        return dict(zip(branches.tolist(), np.split(order, starts[1:]), strict=False))

    def span(self, branch: int) -> tuple[float, float]:
        """Its lowest and highest position."""
        positions = self.position[self.of_branch[branch]]
        return float(positions[0]), float(positions[-1])


@dataclass(frozen=True, eq=False)
class Analogs:
    """The measurements that a case lists itself, in the terms of a meter list."""

    id: tuple[str, ...]
    kind: Ints
    bus: Ints
    branch: Ints  # -1 for none
    number: Ints  # of the unit or load at its bus, from 1; else 0
    to_pu: Floats
    unplaced: tuple[str, ...]  # ids of the others, which no meter kind describes

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    loads: Loads | None = None
    shunts: Shunts | None = None
    tap_steps: TapSteps | None = None
    analogs: Analogs | None = None

    @cached_property
    def bus_index(self) -> dict[int, int]:
        """Position of each bus number."""
        return {number: index for index, number in enumerate(self.buses.number.tolist())}

    @cached_property
    def generator_buses(self) -> Ints:
        """The buses that hold a watched generator, in case order."""
        watched = self.generators.watched
        return self.running_buses if watched is None else np.unique(self.generators.bus[watched])

    @cached_property
    def running_buses(self) -> Ints:
        """The buses that hold a generator in service, in case order."""
        buses = np.unique(self.generators.bus[self.generators.in_service])
        return buses[self.buses.kind[buses] != ISOLATED]

    @cached_property
    def closed(self) -> Bools:
        """The branches that carry power as the case stands."""
        connected = self.buses.kind != ISOLATED
        branches = self.branches
        return branches.in_service & connected[branches.from_bus] & connected[branches.to_bus]

    def circuits(self, one: int, other: int) -> list[int]:
        """The branches between two buses, in either direction, in file order, open ones too."""
        return self._circuits.get((min(one, other), max(one, other)), [])

    def circuit_number(self, branch: int) -> int:
        """The branch's place, from 1, among those between its two buses."""
        ends = int(self.branches.from_bus[branch]), int(self.branches.to_bus[branch])
        return self.circuits(*ends).index(branch) + 1

    def branch_label(self, branch: int) -> str:
        """The name that users see: from-to.circuit, such as 2-4.1."""
        number = self.buses.number
        branches = self.branches
        ends = f"{number[branches.from_bus[branch]]}-{number[branches.to_bus[branch]]}"
        return f"{ends}.{self.circuit_number(branch)}"

    def plant_name(self, bus: int) -> str | None:
        """The bus's name with those of its generators, or None where the case has neither."""
        names = self.generators.name
        units = ", ".join(
            filter(None, (names[k] for k in np.flatnonzero(self.generators.bus == bus)))
        )
        own = self.buses.name[bus]
        return f"{own} ({units})" if own and units else own or units or None

    @cached_property
    def _circuits(self) -> dict[tuple[int, int], list[int]]:
        found = defaultdict(list)
        ends = zip(self.branches.from_bus.tolist(), self.branches.to_bus.tolist(), strict=True)
        for branch, (one, other) in enumerate(ends):
            found[min(one, other), max(one, other)].append(branch)
        return dict(found)
