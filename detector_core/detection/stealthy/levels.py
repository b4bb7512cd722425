"""Whether the injections that a shift moved are still where it left them, or have gone back."""

from collections.abc import Sequence

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Shift
from detector_core.detection.stealthy.jumps import AFTER, BEFORE, WINDOW
from detector_core.model import Movement

EARLIER, LATER = BEFORE - AFTER, BEFORE + 1  # where the three snapshots on either side begin
_TAILS = 6  # the degrees of freedom of Student's t for a load's wandering
_BLUR = 0.15  # of each bus's part in a shift, so that the quietest bus does not decide alone
_FEW_LOADS = 0.2  # of the total; so few say little of it


class Levels:
    def __init__(self, movement: Movement, plants: Ints) -> None:
        self._movement = movement
        self._is_plant = np.isin(np.arange(len(movement.usual)), plants)

    def at(self, window: Floats, first: int, buses: Ints) -> Floats:
        return _levels(window, first, buses, self._is_plant, self._movement.by_load)

    def odds_gone(self, shift: Shift, window: Floats, first: int, count: int) -> float:
        """The log odds that the levels are as before the shift, and not as after it. They fade
        as the loads wander."""
        movement = self._movement
        buses = np.array(shift.buses, dtype=np.int64)
        now = self.at(window, first, buses)
        variance = movement.usual[buses] ** 2 + movement.wander[buses] * (count - shift.start)
        return _odds(now, shift.before, shift.after, variance)

    def odds_returned(self, shift: Shift, window: Floats) -> float:
        """The log odds that the shift has brought the levels back to their long-run averages, and
        not away from them. Then it is the sudden end of an attack that crept in."""
        buses = np.array(shift.buses, dtype=np.int64)
        average = self.at(np.repeat(window[:, WINDOW:], AFTER, axis=1), 0, buses)
        return _odds(average, shift.after, shift.before, self._movement.astray[buses] ** 2)

    def share_left(self, shift: Shift, window: Floats) -> float:
        """Of the shift, after the jump in this window. A bus counts as unchanged at worst."""
        buses = np.array(shift.buses, dtype=np.int64)
        made = np.subtract(shift.after, shift.before)
        jump = self.at(window, LATER, buses) - self.at(window, EARLIER, buses)
        weight = np.isfinite(jump) / (self._movement.usual[buses] ** 2 + (_BLUR * made) ** 2)
        left = np.nansum(weight * np.minimum((jump + made) ** 2, made**2))
        whole = weight @ made**2
        return float(np.sqrt(left / whole)) if whole else 1.0


def _odds(levels: Floats, near: Sequence[float], far: Sequence[float], variance: Floats) -> float:
    ratio = (_TAILS * variance + (levels - far) ** 2) / (_TAILS * variance + (levels - near) ** 2)
    return float((_TAILS + 1) / 2 * np.nansum(np.log(ratio)))


@kernel
def _levels(window: Floats, first: int, buses: Ints, is_plant: Bools, by_load: Floats) -> Floats:
    """Medians of three snapshots, less each bus's part in the grid's total load. That total is
    judged from the other loads, since an attack moves these."""
    counted = is_plant.copy()
    for bus in buses:
        counted[bus] = True
    load = others = 0.0
    for bus in range(len(window)):
        if not counted[bus] and abs(window[bus, first + 1]) < np.inf:
            load -= window[bus, first + 1]
            others -= by_load[bus]
    load /= max(others, _FEW_LOADS)
    levels = np.empty(len(buses))
    for i, bus in enumerate(buses):
        a = window[bus, first]
        b = window[bus, first + 1]
        c = window[bus, first + 2]
        levels[i] = a + b + c - max(a, b, c) - min(a, b, c) - by_load[bus] * load
    return levels
