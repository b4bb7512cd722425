"""Moments from all over a history: means of a few minutes, in which only the slow errors show."""

import numpy as np

from detector_core.arrays import Floats
from detector_core.calibration.history import History
from detector_core.grid.meters import Kind, Meters

_MOST_MOMENTS = 300
_FEWEST_MOMENTS = 40  # for which they are made shorter
_SHORTEST = 5  # snapshots, of which one can be told for a spike
_LONGEST = 40  # their mean is as noisy as the slowest average
_SPIKE_SIGMAS = 10.0


def moment_spans(history: History, snapshots: int) -> list[slice]:
    """Of the first so many `snapshots`."""
    length = min(max(snapshots // _FEWEST_MOMENTS, _SHORTEST), _LONGEST)
    return history.stretches(snapshots, min(snapshots // length, _MOST_MOMENTS), length)


def mean_readings(readings: Floats, meters: Meters) -> Floats:
    """Of those snapshots that have the statuses and taps of the middle one."""
    discrete = meters.has_reading & ~meters.analogue
    positions = np.nan_to_num(readings[:, discrete], nan=np.inf)
    middle = len(readings) // 2
    z = readings[(positions == positions[middle]).all(axis=1)] * meters.to_pu
    if len(angles := np.flatnonzero(meters.kind == Kind.VA)):
        z[:, angles] = turned_together(z[:, angles])
    mean = steady_mean(z, 1 / np.abs(meters.sigma * meters.to_pu)) / meters.to_pu
    return np.where(discrete, readings[middle], mean)


def turned_together(angles: Floats) -> Floats:
    """PMU angles all turn with frequency, so only those relative to one of them have a mean."""
    anchor = int(np.isfinite(angles).sum(axis=0).argmax())
    return (angles - angles[:, [anchor]] + np.pi) % (2 * np.pi) - np.pi


def steady_mean(z: Floats, weight: Floats) -> Floats:
    """Per column, the mean without its spikes; NaN where more than a quarter is missing.

    A median would not do: the medians of readings that move are not the readings of any one state.
    """
    present = np.isfinite(z)
    z = z.copy()
    for column in np.flatnonzero(~present.all(axis=0) & present.any(axis=0)):
        known = np.flatnonzero(present[:, column])
        z[:, column] = np.interp(np.arange(len(z)), known, z[known, column])
    if len(z) >= _SHORTEST:
        padded = np.vstack([z[2], z, z[-3]])
        before = padded[:-2]
        after = padded[2:]
        middle = z.clip(np.minimum(before, after), np.maximum(before, after))  # of the three
        usual = np.median(np.abs(np.diff(z, axis=0)), axis=0) * weight
        z = np.where(np.abs(z - middle) * weight > _SPIKE_SIGMAS * np.maximum(usual, 1), middle, z)
    return np.where(present.mean(axis=0) >= 0.75, z.mean(axis=0), np.nan)
