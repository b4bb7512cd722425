"""The compiled ends of an estimate: all of a usual one, and what follows any."""

from typing import Any

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.descent import coast

# An estimate whose χ² per reading exceeds this may have found a false minimum.
POOR_FIT = 10.0
_START_WEIGHT = 0.25  # of the newest estimate in the estimator's `start`


@kernel
def settle(
    arrays: tuple[Any, ...],
    x: Floats,
    z: Floats,
    weight: Floats,
    residual: Floats,
    injections: Floats,
) -> tuple[float, int]:
    """Estimate on the factor at hand. Returns χ², and the iterations or 0 unless it is sound."""
    circuit, rows, factor, (pinned, island, stored_rad, injected), _ = arrays
    chi2, converged, iterations, _ = coast(
        circuit, rows, factor, x, z, weight, residual, np.empty(len(x))
    )
    plausible = finish(x, pinned, island, stored_rad, injected, injections)
    return chi2, iterations if converged and plausible and chi2 <= POOR_FIT * len(z) else 0


@kernel
def move_toward(start: Floats, x: Floats) -> None:
    """The next estimates lie nearer to an average than to any one of the last."""
    for state in range(len(x)):
        start[state] += _START_WEIGHT * (x[state] - start[state])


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
