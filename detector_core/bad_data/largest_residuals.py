"""The largest normalised residual of each neighbourhood, so that many can be left out at once."""

import numpy as np

from detector_core.arrays import NO_NUMBERS, Floats, Ints
from detector_core.compiled import kernel
from detector_core.grid.measurement import Measurement
from detector_core.signatures.signature_set import SignatureSet

_ATTACK_CREDIT = 1.02  # so that an attack that is the very image of a meter wins


class LargestResiduals:
    def __init__(self, measurement: Measurement) -> None:
        network = measurement.network
        branches = measurement.network.branches
        parts = measurement.bus, network.generator_buses, branches.from_bus, branches.to_bus
        self._places = tuple(part.astype(np.int64) for part in parts)
        self._buses = len(network.buses)

    def find(
        self,
        residual: Floats,
        weight: Floats,
        level: float,
        signatures: SignatureSet,
        spare_attacks: bool,
    ) -> tuple[Ints, Floats]:
        """The rows in use above `level` that nothing at their bus or the next outweighs; and their
        sizes. To `spare_attacks` is to let those outweigh a row too."""
        attacks = signatures.design.times(residual) if spare_attacks else NO_NUMBERS
        scale = signatures.row_scale
        return _largest_nearby(residual, scale, weight, attacks, level, self._buses, *self._places)


@kernel
def _largest_nearby(
    residual: Floats,
    scale: Floats,
    weight: Floats,
    attacks: Floats,
    level: float,
    buses: int,
    bus: Ints,
    generator_buses: Ints,
    from_bus: Ints,
    to_bus: Ints,
) -> tuple[Ints, Floats]:
    """`attacks` holds two scores for each generator."""
    largest = np.zeros(buses)
    worst = np.full(buses, -1)
    for row in range(len(residual)):
        size = abs(residual[row] * scale[row])
        if size > level and weight[row] > 0 and size > largest[bus[row]]:
            largest[bus[row]] = size
            worst[bus[row]] = row
    for k in range(len(attacks)):
        at = generator_buses[k // 2]
        if _ATTACK_CREDIT * abs(attacks[k]) > largest[at]:
            largest[at] = _ATTACK_CREDIT * abs(attacks[k])
            worst[at] = -1
    for branch in range(len(from_bus)):
        one = from_bus[branch]
        other = to_bus[branch]
        if largest[one] + largest[other] > level and one != other:
            worst[one if largest[one] < largest[other] else other] = -1
    rows = np.empty(buses, np.int64)
    sizes = np.empty(buses)
    count = 0
    for at in range(buses):
        rows[count] = worst[at]
        sizes[count] = largest[at]
        count += worst[at] >= 0 and largest[at] > level
    return rows[:count], sizes[:count]
