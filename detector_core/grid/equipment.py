"""What the meters of tap changers, shunt banks, units and loads mean on a network."""

import numpy as np

from detector_core.arrays import Bools, Complexes, Floats, Ints
from detector_core.grid.meters import OF_UNIT, PARTS, REACTIVE, Kind, Meters
from detector_core.grid.network import Network

# A bank is taken to be in the case's shunt if that is short of its size by less than this share.
_NAMEPLATE_SLACK = 0.1
_ROUNDING = 1e-9


class TapMeters:
    """Between the readings of the `tap` and `tap_position` meters, `rows`, and their ratios."""

    def __init__(self, network: Network, meters: Meters) -> None:
        self.rows = np.flatnonzero(meters.is_tap)
        self.branch = meters.branch[self.rows]
        self._usual = network.branches.tap[self.branch]
        is_ratio = meters.kind[self.rows] == Kind.TAP
        self._neutral = np.where(is_ratio, 1.0, meters.column("neutral")[self.rows])
        self._step = np.where(is_ratio, 1.0, meters.column("step")[self.rows])
        self._is_ratio = is_ratio
        self._tables: dict[int, tuple[Ints, Floats]] = {}
        if (steps := network.tap_steps) is not None:
            for k in np.flatnonzero(np.isnan(self._step)).tolist():
                own = steps.of_branch[int(self.branch[k])]
                self._tables[k] = steps.position[own], steps.ratio[own]

    def ratios(self, readings: Floats) -> Floats:
        ratio = np.where(self._is_ratio, readings, 1 + (readings - self._neutral) * self._step)
        for k, (positions, ratios) in self._tables.items():
            ratio[k] = np.interp(readings[k], positions, ratios)
        # The case's own ratio must come out to the last bit, to be known as the same circuit.
        return np.where(np.abs(ratio - self._usual) < _ROUNDING, self._usual, ratio)

    def readings(self, tap: Floats) -> Floats:
        """From the ratio of every branch. One that lies between two positions gives a fraction."""
        ratio = tap[self.branch]
        position = self._neutral + (ratio - 1) / self._step
        for k, (positions, ratios) in self._tables.items():
            order = np.argsort(ratios)
            position[k] = np.interp(ratio[k], ratios[order], positions[order])
        return np.where(self._is_ratio, ratio, position.round(9))


def banks_at(network: Network, bus: int) -> list[tuple[complex, bool]]:
    """The admittance of each bank that the case has at a bus, and whether it is in service."""
    if (shunts := network.shunts) is None:
        whole = complex(network.buses.shunt_pu[bus])
        return [(whole, True)] if whole else []
    own = np.flatnonzero(shunts.bus == bus)
    return list(zip(shunts.admittance_pu[own].tolist(), shunts.in_service[own], strict=True))


class Banks:
    """The shunt banks that the `shunt_status` meters, `rows`, report.

    A bank that only the meter list describes counts as part of the case's shunt at its bus if
    there is room for it there, and otherwise as switched off in the case.
    """

    def __init__(self, network: Network, meters: Meters) -> None:
        self.rows = np.flatnonzero(meters.kind == Kind.SHUNT_STATUS)
        self.bus = meters.bus[self.rows]
        self.admittance_pu = 1j * meters.column("mvar")[self.rows] / network.base_mva
        self.usual: Bools = np.zeros(len(self.rows), dtype=bool)  # in service in the case
        self._whole = network.buses.shunt_pu.astype(np.complex128)
        self._fixed = self._whole.copy()
        numbers = meters.column("number")[self.rows]
        unplaced = []
        for k, (bus, number) in enumerate(zip(self.bus.tolist(), numbers.tolist(), strict=True)):
            banks = banks_at(network, bus)
            sized = np.isfinite(self.admittance_pu[k])
            if sized and (network.shunts is None or not 1 <= number <= len(banks)):
                unplaced.append(k)
                continue
            admittance, self.usual[k] = banks[number - 1]
            self._fixed[bus] -= admittance * self.usual[k]
            self.admittance_pu[k] = self.admittance_pu[k] if sized else admittance
        for k in sorted(unplaced, key=lambda k: -abs(self.admittance_pu[k])):
            bus = self.bus[k]
            size = self.admittance_pu[k].imag
            room = self._fixed[bus].imag / size
            if room > 1 - _NAMEPLATE_SLACK:
                self.usual[k] = True
                self._fixed[bus] -= 1j * size * min(room, 1)

    def shunt(self, on: Bools) -> Complexes:
        """The admittance at every bus, with these banks connected."""
        shunt = self._fixed.copy()
        np.add.at(shunt, self.bus, self.admittance_pu * on)
        return np.where(np.abs(shunt - self._whole) < _ROUNDING, self._whole, shunt)

    def states(self, shunt: Complexes) -> Bools:
        """Banks whose connection gives `shunt`: the case's, with as few switched as will do."""
        on = self.usual.copy()
        short = (shunt - self.shunt(on)).imag
        for bus in np.unique(self.bus[np.abs(short[self.bus]) > _ROUNDING]).tolist():
            own = np.flatnonzero(self.bus == bus)
            changes = np.where(on[own], -1, 1) * self.admittance_pu[own].imag
            reached: dict[float, list[int]] = {0.0: []}
            for k, change in zip(own.tolist(), changes.tolist(), strict=True):
                reached = {round(b + change, 9): [*by, k] for b, by in reached.items()} | reached
            on[reached[min(reached, key=lambda b: abs(b - short[bus]))]] ^= True
        return on


class Parts:
    """Shares each injection among the meters of its units and loads, `rows`.

    Loads take the bus's load and units the rest, each in proportion to its power in the case.
    Where only units or only loads are listed, they take it all.
    """

    def __init__(self, network: Network, meters: Meters) -> None:
        self.rows = rows = np.flatnonzero(np.isin(meters.kind, PARTS))
        bus = meters.bus[rows]
        number = meters.column("number")[rows]
        self._of_unit = np.isin(meters.kind[rows], OF_UNIT)
        self._slot = 2 * bus + np.isin(meters.kind[rows], REACTIVE)
        buses = network.buses
        self._load = np.column_stack([buses.load_mw, buses.load_mvar]).ravel() / network.base_mva
        places = zip(self._of_unit.tolist(), bus.tolist(), number.tolist(), strict=True)
        size = np.array([_size(network, *place) for place in places])
        group = 2 * self._slot + self._of_unit
        # A second meter of one unit or load repeats the first one's share.
        first = np.unique(np.column_stack([group, number]), axis=0, return_index=True)[1]
        total = np.bincount(group[first], size[first], 4 * len(buses))
        self._share = size / total[group]
        self._alone = total[group ^ 1] == 0

    def values(self, injection: Floats, load_pu: Complexes | None) -> Floats:
        """In pu, generation positive. `injection` holds P and Q of each bus in turn."""
        load = self._load if load_pu is None else np.column_stack([load_pu.real, load_pu.imag])
        whole = injection[self._slot]
        drawn = load.ravel()[self._slot]
        split = np.where(self._of_unit, whole + drawn, -drawn)
        return self._share * np.where(self._alone, whole, split)


def _size(network: Network, of_unit: bool, bus: int, number: int) -> float:
    """The weight of a unit or load among its like. None is zero, so that some part can take it."""
    table = network.generators if of_unit else network.loads
    own = [] if table is None else np.flatnonzero(table.bus == bus).tolist()
    if table is None or number > len(own):
        return 1.0
    entry = own[number - 1]
    return float(abs(table.p_mw[entry])) + 1e-6 if table.in_service[entry] else 1e-18
