"""A seeded AC simulation of a grid and its meters, one snapshot at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from detector_core.arrays import Complexes, Floats
from detector_core.errors import NotConvergedError
from detector_core.grid.circuit import Circuit, State, build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Meters
from detector_core.grid.network import Network
from detector_core.simulation.control_room import ControlRoom, streams
from detector_core.simulation.demand import Demand
from detector_core.simulation.events import (
    LONGEST_REPLAY,
    CovertAttack,
    Event,
    FeedFreeze,
    require,
)
from detector_core.simulation.forgery import forge
from detector_core.simulation.load import LoadProfile, daily_load
from detector_core.simulation.noise import Instruments, Noise
from detector_core.simulation.operation import Operation, Tampering
from detector_core.simulation.outages import new_outages
from detector_core.simulation.placement import Placed, locate
from detector_core.simulation.placement import with_reporters as with_reporters
from detector_core.simulation.switchgear import Switchgear
from detector_core.simulation.telemetry import Telemetry, meter_errors, quadrature_meters
from detector_core.simulation.true_grid import Conditions, true_network
from detector_core.snapshot import Snapshot


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """The defaults are those of the standard scenario."""

    start: datetime = datetime(2026, 1, 1, tzinfo=UTC)
    scan_s: float = 60.0
    load: LoadProfile = field(default_factory=daily_load)
    load_offset_s: float = 0.0  # how far into the profile the first snapshot falls
    scatter: float = 0.01  # standard deviation of each bus's load, as a share of it
    dispatch: Callable[[float], Floats] | None = None  # time in the profile → MW per generator
    noise: Noise = field(default_factory=Noise)
    control_room: ControlRoom | None = None
    trusted_every: int = 1  # snapshots from one reading of a trusted meter to the next

    def __post_init__(self) -> None:
        require(1e-3 <= self.scan_s <= 1e8, "scan", "from 1 ms to 3 years", f"{self.scan_s:g} s")
        require(0 <= self.scatter <= 0.3, "scatter", "a share from 0 to 0.3", self.scatter)
        require(self.trusted_every >= 1, "trusted every", "1 or more snapshots", self.trusted_every)

    @classmethod
    def in_control_room(cls, room: ControlRoom | None = None, **changes: Any) -> "Scenario":
        """Scans 10 s apart, with all effects by default. Little of a stated sigma is white."""
        usual = cls(scan_s=10, scatter=0.002, noise=Noise(white=0.15))
        return replace(usual, control_room=room or ControlRoom(), **changes)


@dataclass(frozen=True, eq=False)
class Scan:
    """A snapshot, and the truth behind it."""

    snapshot: Snapshot
    events: tuple[Event, ...]  # those in force
    hidden_mw: dict[int, float]  # by attacked bus number: no-attack minus actual output
    state: State  # the actual voltages
    noise_free: Floats  # the forged readings, before meter errors, faults, replay and flags
    load_level: float
    outages: tuple[Event, ...] = ()  # the control room's own, in force
    circuit: Circuit | None = None  # the actual taps, shunts and impedances


class Simulator:
    """Iterate over it, or call `step`. Events may be started and stopped between steps.

    One seed gives the same loads and meter errors, whatever the events. Not thread-safe.
    """

    def __init__(
        self,
        network: Network,
        meters: Meters,
        scenario: Scenario | None = None,
        events: Iterable[Event] = (),
        *,
        seed: int | Sequence[int] = 0,
    ) -> None:
        self.network = network
        self.meters = meters
        self.scenario = scenario or Scenario()
        self._measurement = Measurement(network, meters)
        flat = State(np.ones(len(network.buses)), np.zeros(len(network.buses)))
        self._unmoved = self._measurement.readings(build_circuit(network), flat)
        self._case_switchgear = Switchgear.of(network)
        room = self.scenario.control_room
        self.true_network = true_network(network, room) if room else network
        self._operation = Operation(self.true_network)
        # Numbers of the buses whose load is dead, since their island has no generator.
        self.unsupplied: list[int] = network.buses.number[self._operation.unsupplied].tolist()
        self.meter_errors = meter_errors(network, meters, room) if room else None
        self._quadrature = Measurement(network, quadrature_meters(meters)) if room else None
        # Below 1 where the power flow cannot follow the whole profile.
        self.swing = self._operation.bearable_swing(float(self.scenario.load.level.min()))
        self._load = self.scenario.load.flattened(self.swing)
        self.restart(events, seed=seed)

    def restart(
        self,
        events: Iterable[Event] = (),
        *,
        seed: int | Sequence[int] = 0,
        load_offset_s: float | None = None,
    ) -> None:
        """Begins another run, at far less cost than a new simulator."""
        require(bool(np.all(np.asarray(seed) >= 0)), "seed", "0 or more", seed)
        self._loads, errors, effects = np.random.default_rng(seed).spawn(3)
        self._instruments = Instruments(self.meters, self.scenario.noise, errors)
        self._offset_s = self.scenario.load_offset_s if load_offset_s is None else load_offset_s
        self._past: deque[Floats] = deque(maxlen=LONGEST_REPLAY)
        self._placed: list[Placed] = []
        self._outages: list[Placed] = []
        if (room := self.scenario.control_room) and self.meter_errors:
            run = room, self.scenario.scan_s, streams(effects)
            self._demand = Demand(len(self.network.buses), *run)
            self._conditions = Conditions(self.true_network, self._measurement, *run)
            self._telemetry = Telemetry(self.meter_errors, self._instruments, *run)
            self._new_outages = new_outages(self.network, self.meters, *run)
        self.count = 0  # snapshots so far
        for event in events:
            self.start(event)

    @property
    def events(self) -> tuple[Event, ...]:
        """Those in force or still to come."""
        return tuple(placed.event for placed in self._placed)

    def start(self, event: Event) -> None:
        """Its `after` counts from now. InputError if it does not fit the grid or the meters."""
        self._placed.append(self._place(event))

    def stop(self, event: Event | None = None) -> None:
        """Ends the events that equal this one, or else all of them."""
        self._placed = [p for p in self._placed if event is not None and p.event != event]

    def __iter__(self) -> Iterator[Scan]:
        while True:
            yield self.step()

    def snapshots(self, count: int) -> Iterator[Snapshot]:
        return (self.step().snapshot for _ in range(count))

    def step(self) -> Scan:
        """The next snapshot. After a NotConvergedError, stop the event at fault and go on."""
        active = [placed for placed in self._placed if placed.first <= self.count]
        elapsed_s = self.count * self.scenario.scan_s
        moment = self.scenario.start + timedelta(seconds=elapsed_s)
        if self.scenario.control_room:
            self._conditions.step(moment, self._offset_s + elapsed_s)
        try:
            state, shown, hidden_mw = self._run_grid(elapsed_s, active)
        except NotConvergedError as error:
            raise NotConvergedError(f"snapshot {self.count + 1}: {error}") from None
        if self.scenario.control_room:
            values = self._telemetry.read(*shown)
            self._outages += map(self._place, next(self._new_outages))
        else:
            values = self._instruments.read(shown[0])
        outages = self._outages
        # Nothing that happens in the field shows through a frozen feed.
        for placed in sorted(active + outages, key=lambda p: isinstance(p.event, FeedFreeze)):
            placed.corrupt(values, self._past, self.count, self.meters)
        if self.count % self.scenario.trusted_every:
            values[self.meters.is_trusted] = np.nan
        self._past.append(values.copy())
        self.count += 1
        self._placed = [placed for placed in self._placed if not placed.over(self.count)]
        self._outages = [placed for placed in outages if not placed.over(self.count)]
        return Scan(
            snapshot=Snapshot(moment, values),
            events=tuple(placed.event for placed in active),
            hidden_mw=hidden_mw,
            state=state,
            noise_free=shown[0],
            load_level=self._load.at(self._offset_s + elapsed_s),
            outages=tuple(placed.event for placed in outages),
            circuit=self._operation.circuit,
        )

    def _place(self, event: Event) -> Placed:
        target, meters = locate(event, self._operation, self.meters)
        return Placed(event, self.count + event.after, target, meters, self._unmoved[meters])

    def _run_grid(
        self, elapsed_s: float, active: list[Placed]
    ) -> tuple[State, Floats, dict[int, float]]:
        operation = self._operation
        scenario = self.scenario
        time_s = self._offset_s + elapsed_s
        usual = self._conditions.switchgear if scenario.control_room else self._case_switchgear
        events = ((placed.event, placed.target) for placed in active)
        operation.switch(usual.after(events, self.network, self._measurement.banks))
        scatter = self._loads.normal(1, scenario.scatter, len(self.network.buses))
        dispatch_mw = scenario.dispatch(time_s) if scenario.dispatch else None
        schedule = operation.schedule(self._load.at(time_s), scatter, dispatch_mw)
        if scenario.control_room:
            schedule = self._demand.vary(schedule, elapsed_s)
        state = operation.solve(schedule)
        attacks = [
            Tampering(
                p.event, p.target, min((self.count - p.first + 1) / p.event.ramp, 1), p.meters
            )
            for p in active
            if isinstance(p.event, CovertAttack)
        ]
        state, shown, short_mw = forge(operation, schedule, state, attacks, self.meters, self._read)
        return state, shown, {each.attack.bus: float(short_mw[each.bus]) for each in attacks}

    def _read(self, state: State, load_pu: Complexes) -> Floats:
        circuit = self._operation.circuit
        both = (self._measurement, self._quadrature)
        return np.array([each.readings(circuit, state, load_pu) for each in both if each])
