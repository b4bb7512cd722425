"""The physical side of a simulation: load and dispatch go in, power flows come out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Complexes, Floats, Ints
from detector_core.errors import InputError, NotConvergedError
from detector_core.grid.circuit import Circuit, State
from detector_core.grid.network import Network
from detector_core.grid.power_flow import PowerFlow, scheduled, solve_power_flow
from detector_core.simulation.events import CovertAttack, find_generator_bus
from detector_core.simulation.switchgear import Switchgear

_STAGES = 8  # of the walk from the case's own flow to a schedule that Newton's method missed
# A load level that moves some voltage further than this is near collapse, and no grid's routine.
_LARGEST_VOLTAGE_SWING_PU = 0.15
_DISGUISE_TOLERANCE_PU = 1e-8
_DISGUISE_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Schedule:
    """Per bus, in pu. The power flow overrides what the slack and regulating buses inject."""

    generation: Complexes
    load: Complexes
    vm: Floats


@dataclass(frozen=True, eq=False)
class Tampering:
    """An attack as far as it has gone. `bus` is a position."""

    attack: CovertAttack
    bus: int
    progress: float  # along its ramp, up to 1
    meters: Ints  # those that it forges


class Operation:
    """Runs one network. Each flow starts from the one before, and reuses its factor."""

    def __init__(self, network: Network) -> None:
        self.network = network
        injection, vm = scheduled(network)
        load = (network.buses.load_mw + 1j * network.buses.load_mvar).astype(complex)
        load /= network.base_mva
        self._case = Schedule(injection + load, load, vm)
        self._case_state = solve_power_flow(network)
        self._generates = np.isin(np.arange(len(load)), network.running_buses)
        self._switchgear = Switchgear.of(network)
        self._flow = PowerFlow(self._switchgear.circuit(network))
        self._state = self._case_state
        if not self._flow.energised.any():
            raise InputError(
                "nothing supplies the grid: no generator in service is connected to it. "
                "Add one to the case, at its swing bus"
            )
        # Buses with a load that the case leaves on an island with no generator.
        self.unsupplied: Ints = np.flatnonzero(
            self.circuit.live & ~self._flow.energised & (load != 0)
        )

    @property
    def circuit(self) -> Circuit:
        return self._flow.circuit

    def switch(self, switchgear: Switchgear) -> None:
        if moved := switchgear.differences(self._switchgear):
            self._switchgear = switchgear
            self._flow = PowerFlow(switchgear.circuit(self.network), self._flow)
            if moved & {"closed", "tap"}:
                self._state = self._case_state

    def schedule(
        self, level: float, scatter: Floats | float = 1.0, dispatch_mw: Floats | None = None
    ) -> Schedule:
        """Load and generation at `level` times the case's, or `dispatch_mw` per generator."""
        case = self._case
        generators = self.network.generators
        generation = case.generation * level
        if dispatch_mw is not None:
            by_bus = np.bincount(generators.bus, dispatch_mw * generators.in_service, len(case.vm))
            generation.real = by_bus / self.network.base_mva
        return Schedule(generation, case.load * (level * scatter), case.vm)

    def solve(self, schedule: Schedule) -> State:
        self._state = self._solve(schedule, self._state)
        return self._state

    def tamper(
        self, schedule: Schedule, honest: State, attacks: Sequence[Tampering]
    ) -> tuple[State, Floats]:
        """The flow under attack, and per bus the MW by which it falls short of `honest`."""
        injection = self._flow.injections(honest).real
        output = np.maximum(injection + schedule.load.real, 0) * self._generates
        generation = schedule.generation.copy()
        vm = schedule.vm.copy()
        willing = output.copy()
        willing[[each.bus for each in attacks]] = 0
        for each in attacks:
            attack = each.attack
            bus = each.bus
            cut = each.progress * (attack.mw / self.network.base_mva + attack.share * output[bus])
            generation[bus] -= cut
            vm[bus] += each.progress * attack.vm_pu
            helpers = willing * (self.circuit.island == self.circuit.island[bus])
            if attack.pickup == "proportional" and helpers.any() and self._flow.energised[bus]:
                generation += cut * helpers / helpers.sum()
        state = self._solve(Schedule(generation, schedule.load, vm), honest)
        return state, (injection - self._flow.injections(state).real) * self.network.base_mva

    def up_to_loads(self, bus: int) -> Ints:
        """The bus, and those that it reaches without meeting a load."""
        unloaded = self._case.load == 0
        buses = np.array([bus])
        while True:
            wider = np.union1d(buses, np.flatnonzero(self.circuit.within(buses, 1) & unloaded))
            if len(wider) == len(buses):
                return buses
            buses = wider

    def disguise(
        self, real: State, honest: State, plants: Sequence[int]
    ) -> tuple[State, Complexes]:
        """A state with `plants` as in `honest`, whose other injections are real but at loads.

        It is the power flow of the buses `up_to_loads`, with the voltages around them held.
        With it comes the load that it adds at each bus.
        """
        flow = self._flow
        wanted = flow.injections(real)
        x = real.vector()
        wanted[plants] = flow.injections(honest)[plants]
        x[1::2][plants] = honest.vm_pu[plants]
        inside = np.zeros(len(wanted), dtype=bool)
        inside[np.concatenate([self.up_to_loads(bus) for bus in plants])] = True
        inside &= flow.energised
        free = np.flatnonzero(np.column_stack([inside, inside & ~flow.regulated]))
        inverse = np.linalg.pinv(flow.jacobian(x)[free][:, free].toarray())
        for _ in range(_DISGUISE_ITERATIONS):
            missing = wanted - flow.injections(State.from_vector(x))
            mismatch = missing.view(np.float64)[free]
            if np.abs(mismatch).max(initial=0) < _DISGUISE_TOLERANCE_PU:
                return State.from_vector(x), missing * ~inside
            x[free] += inverse @ mismatch
        raise NotConvergedError("no state of the grid hides this attack in the loads next to it")

    def target(self, attack: CovertAttack) -> int:
        """The position of the attack's bus. InputError if the attack could have no effect."""
        bus = find_generator_bus(self.network, attack.bus)
        if attack.vm_pu and not self._flow.regulated[bus]:
            raise InputError(f"bus {attack.bus} does not regulate its voltage", field="vm_pu")
        if attack.style == "meters":
            return bus
        balances = 2 * bus not in self._flow.free
        if balances and attack.pickup == "slack" and (attack.mw or attack.share):
            reason = f"bus {attack.bus} is the slack, so it cannot make up its own loss"
            raise InputError(reason, field="pickup")
        return bus

    def bearable_swing(self, lowest: float) -> float:
        """The share of a dip from the case's load down to `lowest` that the grid can follow."""
        for swing in 0.5 ** np.arange(8):
            # A further 2% leaves room for scatter and attacks.
            level = max(1 - swing * (1.02 - lowest), 0)
            with suppress(NotConvergedError):
                state = self._solve(self.schedule(level), self._case_state)
                if np.abs(state.vm_pu - self._case_state.vm_pu).max() < _LARGEST_VOLTAGE_SWING_PU:
                    return float(swing)
        return 0.0

    def _solve(self, schedule: Schedule, start: State) -> State:
        wanted = schedule.generation - schedule.load
        with suppress(NotConvergedError):
            state = self._flow.solve(wanted, schedule.vm, start)
            # A long jump can land on a low-voltage solution that no grid runs at.
            if (state.vm_pu >= 0.5 * start.vm_pu)[self._flow.energised].all():
                return state
        state = self._case_state
        known = self._case.generation - self._case.load
        for stage in np.linspace(0, 1, _STAGES + 1)[1:]:
            state = self._flow.solve(known + stage * (wanted - known), schedule.vm, state)
        return state
