"""How far each hypothesis's scores will wander, as the grid moves to states that history never had.

What the fit leaves of a parameter's error shows in proportion to a flow, and flows drift over many
hours. A few days hold only a few such swings, so among thousands of hypotheses some lie still by
chance. But they hold many short changes, and those say which hypotheses are exposed. How far
wandering goes beside them is learned from all exposed hypotheses together.
"""

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.calibration.noise import clipped
from detector_core.signatures.blocks import correlate
from detector_core.signatures.hypotheses import Hypotheses

# A wide hypothesis passes at twice the χ² of a narrow one, so its worst direction is halved.
WORST_DIRECTION = 0.5
_CHANGES = 24  # a short change spans the history over this
_EXPOSED = 2.0  # times the usual short change
_FEWEST_EXPOSED = 10
_SLOWEST = 0.95  # the quantile of the exposed that stands for the slowest kind of error


def excess_variance(hypotheses: Hypotheses, errors: Floats) -> Floats:
    """Per hypothesis, beyond that of a usual one. `errors` is moments × rows, in sigmas."""
    narrow = hypotheses.dims == 1
    if len(errors) < _CHANGES or not narrow.any():
        return np.zeros(len(hypotheses))
    every = np.arange(len(hypotheses))
    scores = [correlate(hypotheses.blocks, every, each[:, None])[:, 0] for each in errors]
    levels = clipped(np.array(scores, dtype=np.float32))
    early, late = np.array_split(levels, 2)
    # Each half is centred on the other's mean, so that error in the learned bias is counted too.
    level = _spread(np.vstack([early - late.mean(0), late - early.mean(0)]), hypotheses.dims)
    lag = len(levels) // _CHANGES
    change = _spread(levels[lag:] - levels[:-lag], hypotheses.dims)
    usual_change = np.median(change[narrow])
    exposed = narrow & (change > _EXPOSED * usual_change)
    level -= np.median(level[narrow])
    change -= usual_change
    if np.count_nonzero(exposed) >= _FEWEST_EXPOSED:
        level = np.maximum(level, change * np.quantile(level[exposed] / change[exposed], _SLOWEST))
    return np.maximum(level, 0.0)


def _spread(scores: Floats, dims: Ints) -> Floats:
    """Per hypothesis: the mean square of its scores, or that of their worst direction."""
    first = np.cumsum(dims) - dims
    spread = np.zeros(len(dims))
    for width in np.unique(dims[dims > 0]).tolist():
        members = np.flatnonzero(dims == width)
        own = scores[:, first[members, None] + np.arange(width)].transpose(1, 2, 0)
        variances = np.linalg.eigvalsh(own @ own.transpose(0, 2, 1) / len(scores))
        spread[members] = np.maximum(variances.mean(axis=1), WORST_DIRECTION * variances[:, -1])
    return spread
