"""How often a file's meters report."""

import numpy as np

from detector_core.arrays import Ints

FULL_SHARE = 0.75  # of the file's meters; a scan with as many waits for no more
USUAL_PERIODS_S = np.array(
    [0.02, 0.04, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 15, 20, 30, 60)]
)
JITTER = 0.25  # of a period; a gap within this of a whole number of periods is on their grid
_SHORT_GAPS = 0.15  # the quantile at which gaps are of one period, even if most readings are missed
_REGULAR_SHARE = 0.7  # of the gaps; of random ones, half are on any grid
_ROUNDING = 0.05  # how far a measured period may be from the round one


def own_gaps_us(times: Ints, tags: Ints) -> Ints:
    """The times between successive readings of one meter, given readings in order of time."""
    order = np.argsort(tags, kind="stable")
    gaps = np.diff(times[order])[np.diff(tags[order]) == 0]
    return gaps[gaps > 0]


def own_period_us(times: Ints, tags: Ints) -> float | None:
    """The time between a meter's readings, when it misses none. None if no meter has two."""
    gaps = own_gaps_us(times, tags)
    if not len(gaps):
        return None
    typical = np.quantile(gaps, _SHORT_GAPS, method="lower")
    for _ in range(3):  # moves from the short end of the cluster of single gaps to its middle
        typical = gaps[(gaps > 0.5 * typical) & (gaps < 1.5 * typical)].mean()
    regular = np.abs(gaps / typical - np.round(gaps / typical).clip(1)) < JITTER
    return float(typical) if regular.mean() > _REGULAR_SHARE else None


def usual_period_us(own_us: float | None) -> int:
    """The round period that `own_us` is a noisy measure of, or 0."""
    if not own_us:
        return 0
    nearest = USUAL_PERIODS_S[np.abs(np.log(USUAL_PERIODS_S * 1e6 / own_us)).argmin()] * 1e6
    return round(nearest) if abs(own_us / nearest - 1) < _ROUNDING else 0
