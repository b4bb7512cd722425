"""What can be made to happen in a simulation. Buses, meters and branches go by users' names."""

import math
import re
from dataclasses import dataclass, fields
from typing import ClassVar, Literal, get_args

from detector_core.errors import InputError, abridged
from detector_core.grid.meters import Meters
from detector_core.grid.network import Network

LONGEST_REPLAY = 120  # snapshots that the simulator keeps for an attacker to replay

Style = Literal["covert", "stealthy", "freeze", "overstate", "meters"]


@dataclass(frozen=True, kw_only=True)
class Event:
    kind: ClassVar[str]

    after: int = 0  # snapshots that pass before it begins
    lasts: int | None = None  # snapshots; None until it is stopped

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"expected a finite number, got {value}", field=field.name)
        require(self.after >= 0, "after", "0 or more snapshots", self.after)
        require(self.lasts is None or self.lasts > 0, "lasts", "1 or more snapshots", self.lasts)

    @property
    def target(self) -> int | str:
        """The bus, meter or branch that it happens to."""
        return next(getattr(self, field.name) for field in fields(self) if not field.kw_only)


@dataclass(frozen=True)
class CovertAttack(Event):
    """Changes what the plant at `bus` does, and shows no-attack values on the meters in `scope`.

    That is the `covert` style. Two others make the same change, and choose their own meters:
    `stealthy` shows a true state in which the plant is as dispatched and the nearest loads differ,
    and `freeze` holds the readings at the bus. Two leave the plant alone: `overstate` shows in
    `scope` the flow with `mw` more output, and `meters` adds about ±`mw` to each flow in `scope`.
    """

    kind = "attack"

    bus: int
    mw: float = 0.0  # taken off its output; negative raises it
    share: float = 0.0  # of its output, taken off as well
    vm_pu: float = 0.0  # added to its voltage set-point
    ramp: int = 1  # snapshots until the change is complete
    scope: str | tuple[str, ...] = "lines"  # a named scope, or meter ids
    pickup: Literal["proportional", "slack"] = "proportional"  # who makes up the loss
    replay: int = 0  # if set, it loops this many recorded snapshots instead of computing values
    flag_bad: bool = False  # it flags its meters as bad, so that their readings are missing
    style: Style = "covert"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.mw or self.share or self.vm_pu):
            raise InputError("an attack needs a size: give mw, share or vm_pu")
        require(abs(self.share) <= 1, "share", "a share from -1 to 1", self.share)
        require(abs(self.vm_pu) < 0.5, "vm_pu", "a change of less than 0.5 pu", self.vm_pu)
        require(self.ramp >= 1, "ramp", "1 or more snapshots", self.ramp)
        known = self.pickup in ("proportional", "slack")
        require(known, "pickup", "proportional or slack", self.pickup)
        fits = 0 <= self.replay <= LONGEST_REPLAY
        require(fits, "replay", f"at most {LONGEST_REPLAY} snapshots", self.replay)
        styles = get_args(Style)
        require(self.style in styles, "style", f"one of {', '.join(styles)}", self.style)
        if self.style != "covert" and (self.replay or self.flag_bad):
            raise InputError("replay and flag_bad go only with the covert style")
        if self.style in ("stealthy", "freeze") and self.scope != "lines":
            raise InputError(f"a {self.style} attack chooses its own meters", field="scope")
        if self.style == "meters" and (self.share or self.vm_pu):
            raise InputError("an attack on meters alone takes its size from mw")


@dataclass(frozen=True)
class BadMeter(Event):
    """A broken meter. A reversed status meter shows open for closed, and closed for open."""

    kind = "bad_meter"

    meter: str
    offset: float = 0.0  # in the reading's unit
    stuck: bool = False  # repeats its last reading
    reversed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if bool(self.offset) + self.stuck + self.reversed != 1:
            raise InputError("a bad meter needs one fault: give offset, stuck or reversed")


@dataclass(frozen=True)
class Switching(Event):
    """Opens a branch that the case has closed, or closes one that it has open."""

    kind = "switching"

    branch: str  # "from-to.circuit", such as "2-4.1"; circuit 1 may be left out
    reported: bool = True  # False leaves its `status` meter, if any, showing the old state
    at: int | None = None  # the bus whose breaker moves, if only one does


@dataclass(frozen=True)
class TapChange(Event):
    kind = "tap_change"

    branch: str
    ratio: float
    reported: bool = True  # False leaves its tap meter, if any, showing the old ratio

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0.5 <= self.ratio <= 2, "ratio", "a ratio from 0.5 to 2", self.ratio)


@dataclass(frozen=True)
class ShuntSwitch(Event):
    """Switches the bus's first bank with a `shunt_status` meter, or else the case's whole shunt."""

    kind = "shunt_switch"

    bus: int
    mvar: float = 0.0  # if set, an unmetered bank of this size comes in; negative for a reactor
    reported: bool = True  # False leaves that meter showing the old state


@dataclass(frozen=True)
class StationFreeze(Event):
    """The readings at a bus repeat their last values, unflagged. Trusted ones come another way."""

    kind = "frozen_station"

    bus: int


@dataclass(frozen=True)
class FeedFreeze(Event):
    """Every reading but the trusted ones repeats its last value, under fresh timestamps."""

    kind = "frozen_feed"

    @property
    def target(self) -> str:
        return "all"


@dataclass(frozen=True)
class Dropout(Event):
    """The readings at a bus are missing, but for the trusted ones."""

    kind = "dropout"

    bus: int


@dataclass(frozen=True)
class Placeholder(Event):
    """A meter shows a number that stands for no reading."""

    kind = "placeholder"

    meter: str
    value: float = -9999.0


def require(holds: bool, field: str, expected: str, found: object) -> None:
    if not holds:
        raise InputError(f"expected {expected}, got {found}", field=field)


def find_bus(network: Network, number: int) -> int:
    if number not in network.bus_index:
        raise InputError(f"the case has no bus {number}")
    return network.bus_index[number]


def find_generator_bus(network: Network, number: int) -> int:
    bus = network.bus_index.get(number, -1)
    if bus not in network.running_buses:
        known = abridged(network.buses.number[network.running_buses].tolist())
        raise InputError(f"bus {number} has no generator in service; buses {known} do")
    return bus


def find_meter(meters: Meters, name: str) -> int:
    meter = meters.index.get(name)
    if meter is None or not meters.has_reading[meter]:
        known = abridged(meters.ids, 3)
        raise InputError(f"no meter with a reading is named {name!r}; the list has {known}")
    return meter


def find_branch(network: Network, label: str) -> int:
    found = re.fullmatch(r"(-?\d{1,18})-(-?\d{1,18})(?:\.(\d{1,9}))?", label.strip())
    if not found:
        raise InputError(f"expected a branch as from-to.circuit, such as 2-4.1, got {label!r}")
    one, other = (network.bus_index.get(int(number), -1) for number in found.group(1, 2))
    circuits = network.circuits(one, other)
    circuit = int(found[3] or 1)
    if not 1 <= circuit <= len(circuits):
        raise InputError(f"the case has no branch {label}")
    return circuits[circuit - 1]
