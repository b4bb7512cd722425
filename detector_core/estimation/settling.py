"""The compiled ends of an estimate: all of a usual one, and what follows any."""

from typing import Any

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.chord import Aim, coast

# An estimate whose χ² per reading exceeds this may have found a false minimum.
POOR_FIT = 10.0


@kernel
def settle(
    arrays: tuple[Any, ...],
    x: Floats,
    z: Floats,
    weight: Floats,
    aimed: Aim,
    residual: Floats,
    injections: Floats,
) -> tuple[float, int]:
    """Estimate on the factor at hand. Returns χ², and the iterations or 0 unless it is sound."""
    circuit, rows, linearised, allowed, (pinned, island, stored_rad, injected) = arrays
    chi2, converged, iterations = coast(
        circuit, rows, linearised, x, z, weight, residual, aimed, allowed
    )
    plausible = finish(x, pinned, island, stored_rad, injected, injections)
    return chi2, iterations if converged and plausible and chi2 <= POOR_FIT * len(z) else 0


@kernel
def finish(
    x: Floats, pinned: Ints, island: Ints, stored_rad: Floats, injected: Floats, out: Floats
) -> bool:
    """Rotate each island of `x` so that its pinned angle, if it has one, is the case's. Copy the
    `injected` power to `out`.

    False if any magnitude is negative, which solves the equations too, but is no state of a grid.
    """
    turn = np.zeros(len(island))
    positive = 0
    for state in pinned:
        if state % 2 == 0:
            turn[island[state // 2]] = stored_rad[state // 2] - x[state]
    for bus in range(len(island)):
        x[2 * bus] += turn[island[bus]]
        out[bus] = injected[bus]
        positive += x[2 * bus + 1] > 0.0
    return positive == len(island)
