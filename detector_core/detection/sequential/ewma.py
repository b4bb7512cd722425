"""The EWMA bank: exponentially weighted moving averages of the residual, on three time scales.

Scale k is the moving average  a ← (1 − w_k)·a + w_k·r.  The first is the snapshot itself, so that a
large attack alarms at once. The others suit attacks that need about 5 and about 25 snapshots.
"""

from functools import lru_cache

import numpy as np

from detector_core.arrays import Floats
from detector_core.compiled import kernel

WEIGHTS = np.array([1.0, 0.25, 0.05])
KEEP = 1 - WEIGHTS
_RECENT_WEIGHT = np.float32(WEIGHTS[1])
MEMORY = 120  # snapshots, after which the slowest scale has forgotten all but 0.2%


def _covariance(age: int) -> Floats:
    both = np.outer(KEEP, KEEP)
    return np.outer(WEIGHTS, WEIGHTS) * (1 - both**age) / (1 - both)


_VARIANCES = [_covariance(max(age, 1)).diagonal().copy() for age in range(MEMORY + 1)]


def variances(age: int) -> Floats:
    """Of each average, after `age` snapshots of unit white noise."""
    return _VARIANCES[min(age, MEMORY)]


def averages(series: Floats) -> Floats:
    """Every scale of a series whose first axis is time. The scale is a new last axis."""
    result = np.empty((*series.shape, len(WEIGHTS)), dtype=series.dtype)
    level = np.zeros(result.shape[1:])
    for time, value in enumerate(series):
        result[time] = level = KEEP * level + WEIGHTS * value[..., None]
    return result


def fit_step(levels: Floats, age: int) -> tuple[int, float]:
    """The step that best explains the averages: how many snapshots it has lasted, and its size."""
    shapes, weighted = _step_shapes(min(age, MEMORY))
    match = weighted @ levels
    energy = np.sum(weighted * shapes, axis=1)
    best = int(np.argmax(match**2 / energy))
    return best + 1, float(match[best] / energy[best])


@lru_cache(maxsize=MEMORY + 1)
def _step_shapes(age: int) -> tuple[Floats, Floats]:
    shapes = 1 - KEEP ** np.arange(1, age + 1)[:, None]
    return shapes, shapes @ np.linalg.pinv(_covariance(age), rcond=1e-8)


@kernel
def remember(readings: Floats, recent: Floats, last: Floats, average: Floats) -> None:
    """Write the readings into `last`, and their moving average into `average`."""
    for meter in range(len(last)):
        last[meter] = readings[meter]
    earlier = recent if len(recent) else last
    for meter in range(len(last)):
        now = last[meter]
        before = earlier[meter]
        moved = (np.float32(1) - _RECENT_WEIGHT) * before + _RECENT_WEIGHT * now
        moved = moved if abs(before) < np.inf else now
        average[meter] = moved if abs(now) < np.inf else before
