"""Where the breakers, taps and shunts stand, and how events move them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import Bools, Complexes, Floats
from detector_core.grid.circuit import Circuit, build_circuit
from detector_core.grid.equipment import Banks
from detector_core.grid.network import Network
from detector_core.simulation.events import Event, ShuntSwitch, Switching, TapChange


@dataclass(frozen=True, eq=False)
class Switchgear:
    """All that changes a network's admittances. Its arrays are never altered."""

    closed: Bools  # per branch
    hanging: Bools  # per end
    tap: Floats
    impedance_pu: Complexes
    shunt_pu: Complexes  # per bus

    @classmethod
    def of(cls, network: Network) -> "Switchgear":
        branches = network.branches
        shunt_pu = network.buses.shunt_pu.astype(complex)
        hanging = np.zeros(2 * len(branches), dtype=bool)
        return cls(network.closed, hanging, branches.tap, branches.impedance_pu, shunt_pu)

    def differences(self, other: "Switchgear") -> set[str]:
        pairs = ((name, own, getattr(other, name)) for name, own in vars(self).items())
        return {name for name, own, its in pairs if own is not its and (own != its).any()}

    def circuit(self, network: Network) -> Circuit:
        real = replace(network, branches=replace(network.branches, impedance_pu=self.impedance_pu))
        hanging = self.hanging if self.hanging.any() else None
        return build_circuit(real, self.closed, self.tap, hanging, self.shunt_pu)

    def after(
        self, events: Iterable[tuple[Event, int]], network: Network, banks: Banks
    ) -> "Switchgear":
        """Each event comes with the position of its branch or bus."""
        moves = [
            each for each in events if isinstance(each[0], Switching | TapChange | ShuntSwitch)
        ]
        if not moves:
            return self
        now = Switchgear(*(array.copy() for array in vars(self).values()))
        for event, target in moves:
            match event:
                case Switching(at=None):
                    now.closed[target] = not network.closed[target]
                case Switching(at=number):
                    at_to_end = network.buses.number[network.branches.from_bus[target]] != number
                    now.closed[target] = False
                    now.hanging[2 * target + (at_to_end ^ network.closed[target])] = True
                case TapChange(ratio=ratio):
                    now.tap[target] = ratio
                case ShuntSwitch(mvar=mvar) if mvar:
                    now.shunt_pu[target] += 1j * mvar / network.base_mva
                case ShuntSwitch() if target in banks.bus:
                    bank = int(np.argmax(banks.bus == target))
                    sign = -1 if banks.states(now.shunt_pu)[bank] else 1
                    now.shunt_pu[target] += sign * banks.admittance_pu[bank]
                case ShuntSwitch():
                    whole = network.buses.shunt_pu[target].imag
                    now.shunt_pu.imag[target] = 0 if now.shunt_pu[target].imag == whole else whole
        return now
