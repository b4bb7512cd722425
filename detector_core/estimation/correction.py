"""Carry an estimate over to a frame that differs in a few readings, or in a tap, by one step.

The step is taken on the change in the residual alone, since the rest is at its optimum. It is
checked against h(x) itself, and on a large grid mostly leaves too little to be worth another.
"""

import numpy as np

from detector_core.arrays import Floats
from detector_core.compiled import kernel
from detector_core.estimation.descent import chi2_tolerance
from detector_core.estimation.frames import Framer
from detector_core.estimation.projection import Projection, project
from detector_core.grid.kernels import Admittances, Rows, dot, misfit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import REACTIVE, Kind

_ROUNDING = 1e-4  # sigmas; a change below this is none
# In roots of the χ² tolerance, which grows with the grid. The projection that follows takes out
# nearly all of any miss, but injections are read from the estimate itself.
_ACTIVE_MISS = 2.0
_OTHER_MISS = 7.0


def allowed_misses(measurement: Measurement, framer: Framer) -> Floats:
    """Per row, in its sigmas: how far h(x) may be from what the step expected. A row is held no
    closer than a typical power meter."""
    shares = np.where(np.isin(measurement.kind, (*REACTIVE, Kind.VM)), _OTHER_MISS, _ACTIVE_MISS)
    sigmas = shares * chi2_tolerance(measurement.states) ** 0.5
    return (sigmas * np.maximum(framer.weight * framer.typical_sigma, 1)).astype(np.float32)


@kernel
def correct(
    circuit: Admittances,
    rows: Rows,
    linearised: Projection,
    x: Floats,
    frame: tuple[Floats, Floats, Floats],
    before: tuple[Floats, Floats, bool],
    residual: Floats,
) -> tuple[float, bool]:
    """Move `x` and write its `residual`. Returns the rise in χ², and whether it is close enough.

    `frame` holds z, the weights and the `allowed_misses`. `before` holds the z and the residual
    that `x` was the optimum for, and whether the circuit was the same.
    """
    z, weight, allowed = frame
    earlier_z, earlier, is_same_circuit = before
    change = np.empty(len(z))
    if is_same_circuit:
        for row in range(len(z)):
            change[row] = weight[row] * (z[row] - earlier_z[row])
    else:
        misfit(circuit, rows, x, z, weight, residual)
        for row in range(len(z)):
            difference = residual[row] - earlier[row]
            change[row] = difference if abs(difference) > _ROUNDING else 0.0
    step = project(linearised, change, change)
    for state in range(len(x)):
        x[state] += step[state]
    misfit(circuit, rows, x, z, weight, residual)
    close = 0
    for row in range(len(z)):
        miss = residual[row] - earlier[row] - change[row]
        close += abs(miss) < allowed[row]
    return dot(change, change) + 2 * dot(change, earlier), close == len(z)
