"""An event bound to a grid and its meters, and what it does to readings that have been taken."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.errors import InputError
from detector_core.grid.meters import Kind, Meter, Meters
from detector_core.grid.network import ISOLATED, Network
from detector_core.grid.scope import forged_meters
from detector_core.simulation.events import (
    BadMeter,
    CovertAttack,
    Dropout,
    Event,
    FeedFreeze,
    Placeholder,
    ShuntSwitch,
    StationFreeze,
    Switching,
    TapChange,
    find_branch,
    find_bus,
    find_meter,
)
from detector_core.simulation.operation import Operation


@dataclass(eq=False)
class Placed:
    event: Event
    first: int  # the simulation's count of snapshots when it begins
    target: int  # position of its bus, meter or branch
    meters: Ints  # whose readings it decides
    unmoved: Floats  # what they show with the equipment as the case has it
    recording: list[Floats] = field(default_factory=list)

    def over(self, count: int) -> bool:
        return self.event.lasts is not None and count >= self.first + self.event.lasts

    def corrupt(self, values: Floats, past: Sequence[Floats], count: int, meters: Meters) -> None:
        """Changes `values` in place. `past` holds the snapshots before it, oldest first."""
        own = self.meters
        match self.event:
            case CovertAttack(flag_bad=True) | Dropout():
                values[own] = np.nan
            case CovertAttack(replay=length) if length:
                values[own] = self._replayed(values, past, count, length)
            case CovertAttack(style="freeze") | StationFreeze() | FeedFreeze():
                values[own] = self._replayed(values, past, count, 1)
            case ShuntSwitch(mvar=mvar) if mvar:
                values[own] = self.unmoved
            case Placeholder(value=value):
                values[own] = value
            case BadMeter(stuck=True):
                last = (each[own] for each in (*reversed(past), values))
                values[own] = next((held for held in last if np.isfinite(held).all()), np.nan)
            case BadMeter(reversed=True):
                values[own] = meters.is_switch[own] - values[own]
            case BadMeter(offset=offset):
                values[own] += offset
            case (
                Switching(reported=False) | TapChange(reported=False) | ShuntSwitch(reported=False)
            ):
                values[own] = self.unmoved

    def _replayed(self, values: Floats, past: Sequence[Floats], count: int, length: int) -> Floats:
        if not self.recording:
            self.recording = [each[self.meters] for each in list(past)[-length:] or [values]]
        return self.recording[(count - self.first) % len(self.recording)]


def locate(event: Event, operation: Operation, meters: Meters) -> tuple[int, Ints]:
    """The event's target and its meters. InputError if it does not fit the grid or the list."""
    network = operation.network
    match event:
        case CovertAttack():
            bus = operation.target(event)
            return bus, _forged(event, bus, operation, meters)
        case BadMeter() | Placeholder():
            meter = find_meter(meters, event.meter)
            return meter, np.array([meter])
        case StationFreeze() | Dropout():
            bus = find_bus(network, event.bus)
            station = np.flatnonzero((meters.bus == bus) & meters.has_reading & ~meters.is_trusted)
            if bus not in meters.bus:
                raise InputError(f"bus {event.bus} has no meter")
            return bus, station
        case FeedFreeze():
            return -1, np.flatnonzero(~meters.is_trusted)
        case ShuntSwitch():
            bus = find_bus(network, event.bus)
            banks = np.flatnonzero((meters.kind == Kind.SHUNT_STATUS) & (meters.bus == bus))
            if not (event.mvar or len(banks) or network.buses.shunt_pu[bus].imag):
                raise InputError(f"the case has no shunt at bus {event.bus}; give mvar")
            return bus, banks
        case Switching() | TapChange():
            return _locate_branch(event, network, meters)
    raise InputError(f"expected an attack, a fault or a change of equipment, got {event!r}")


def reporters(event: Switching | TapChange, branch: int, meters: Meters) -> Ints:
    reports = meters.kind == Kind.STATUS if isinstance(event, Switching) else meters.is_tap
    return np.flatnonzero(reports & (meters.branch == branch))


def with_reporters(network: Network, meters: Meters, events: Iterable[Event]) -> Meters:
    """`meters`, then the `status` and `tap` meters that they lack to report these events."""
    for event in (e for e in events if isinstance(e, Switching | TapChange) and e.reported):
        branch = find_branch(network, event.branch)
        if len(reporters(event, branch, meters)):
            continue
        kind = Kind.STATUS if isinstance(event, Switching) else Kind.TAP
        name = f"L{network.branch_label(branch)}.{kind.name}"
        branches = network.branches
        added = [Meter(name, kind, branches.from_bus[branch], branch)]
        if isinstance(event, Switching) and event.at is not None:
            added.append(Meter(f"{name}.TO", kind, branches.to_bus[branch], branch))
        meters = Meters.of([*meters.rows(), *added])
    return meters


def _forged(attack: CovertAttack, bus: int, operation: Operation, meters: Meters) -> Ints:
    network = operation.network
    if attack.style == "stealthy":
        buses = operation.up_to_loads(bus).tolist()
        sets = [forged_meters(network, meters, "neighbours", each) for each in buses]
        return np.unique(np.concatenate(sets))
    if attack.style == "freeze":
        return forged_meters(network, meters, "substation", bus)
    if isinstance(attack.scope, str):
        return forged_meters(network, meters, attack.scope, bus)
    return np.array([find_meter(meters, name) for name in attack.scope], dtype=int)


def _locate_branch(
    event: Switching | TapChange, network: Network, meters: Meters
) -> tuple[int, Ints]:
    branch = find_branch(network, event.branch)
    ends = [network.branches.from_bus[branch], network.branches.to_bus[branch]]
    if ISOLATED in network.buses.kind[ends]:
        raise InputError(f"branch {event.branch} ends at a bus that the case marks isolated")
    if isinstance(event, Switching) and event.at not in (None, *network.buses.number[ends]):
        raise InputError(f"branch {event.branch} does not end at bus {event.at}", field="at")
    found = reporters(event, branch, meters)
    if event.reported and not len(found):
        raise InputError(
            f"no {'status' if isinstance(event, Switching) else 'tap'} meter reports branch "
            f"{event.branch}; add one to the meter list, or make the change unreported"
        )
    return branch, found
