"""How far each trusted witness is from the estimate while nothing is wrong."""

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.detection.stealthy.witnesses import COLUMNS, HELD_OUT, LEVEL, MEDIAN, hear
from detector_core.model import Gaps
from detector_core.signatures.signature_set import SignatureSet

# Another season's drift is larger than that of the history.
UNSEEN_DRIFT = 1.25
_FEWEST_READINGS = 30
_QUIETEST = 0.03  # of the stated spread; a history quieter than that is not real
_RAREST_SIGMAS = 4.5  # the largest gap in history is taken to be no rarer than this
_RATIO_ERROR = 0.01  # the prior on a witness's slope
_HARDLY_EVER = 0.01


def stated_gaps(signatures: SignatureSet, rows: Ints) -> Gaps:
    """A sigma may be that of a lasting error, so averaging is taken to gain nothing."""
    project = signatures.hypotheses.project
    spread = np.ones(len(rows))
    for k, row in enumerate(rows.tolist()):
        if weight := signatures.weight[row]:
            pull = project.jacobian.transposed_times(
                1.0 * (np.arange(len(signatures.weight)) == row)
            )
            spread[k] = np.sqrt(HELD_OUT**-2 + pull @ project.solve(pull)) / weight
    nothing = np.zeros(len(rows))
    return Gaps(nothing, nothing, np.ones(len(rows), dtype=np.int64), spread, spread)


def learn_gaps(stated: Gaps, gaps: Floats, readings: Floats, to_pu: Floats) -> Gaps:
    """`gaps` and `readings` are snapshots × witnesses."""
    offset, slope = np.zeros((2, gaps.shape[1]))
    hold = stated.hold.copy()
    unseen = np.full(gaps.shape, np.nan)
    first_half = np.arange(len(gaps)) < len(gaps) // 2
    known = np.zeros(gaps.shape[1], dtype=bool)
    for k, (gap, reading) in enumerate(zip(gaps.T, readings.T, strict=True)):
        hold[k], new = _hold(gap, reading)
        known[k] = min(np.sum(new & first_half), np.sum(new & ~first_half)) >= _FEWEST_READINGS / 2
        if known[k]:
            offset[k], slope[k] = _line(gap[new], reading[new], to_pu[k])
            # Each half is judged by the other's line, so that the line's own error counts too.
            for half in (first_half, ~first_half):
                start, rise = _line(gap[new & ~half], reading[new & ~half], to_pu[k])
                unseen[half, k] = (gap - start - rise * reading)[half]
    memory: Floats = np.zeros((gaps.shape[1], COLUMNS))
    heard = np.empty((*gaps.shape, 2))
    never = np.full(gaps.shape[1], np.inf)
    for time in range(len(gaps)):
        memory = hear(memory, readings[time], unseen[time], hold, never)
        heard[time] = memory[:, [MEDIAN, LEVEL]]
    spread = UNSEEN_DRIFT * np.sqrt(np.mean(heard**2, axis=0))
    spread = np.maximum(spread, np.abs(heard).max(axis=0) / _RAREST_SIGMAS).T
    spread = np.where(known, np.maximum(spread, _QUIETEST * stated.level_sd), stated.level_sd)
    return Gaps(offset, slope, hold, spread[0].copy(), spread[1].copy())


def _hold(gap: Floats, reading: Floats) -> tuple[int, Bools]:
    """And which readings count. A deadband's repeats are as good as any, since a step would end
    them. A slow meter's are not: it is known by hardly ever changing twice in a row."""
    present = np.isfinite(gap)
    changed = np.diff(reading, prepend=np.nan) != 0
    runs = np.diff(np.flatnonzero(changed & np.isfinite(reading)))
    if changed[present].all() or not len(runs) or np.mean(runs == 1) > _HARDLY_EVER:
        return 1, present
    return 2 * int(np.quantile(runs, 0.99)), present & changed


def _line(gap: Floats, reading: Floats, to_pu: float) -> tuple[float, float]:
    """The gap as a straight line in the reading, without its spikes."""
    away = np.abs(gap - np.median(gap))
    inside = away <= 3 * np.quantile(away, 0.9)
    gap = gap[inside]
    reading = reading[inside]
    moved = reading - reading.mean()
    # Drift makes a day's gaps worth about as much as ten independent ones.
    slope = np.mean(moved * gap) / (
        np.var(moved) + np.var(gap) / 10 / (_RATIO_ERROR * to_pu) ** 2 + 1e-30
    )
    return float(gap.mean() - slope * reading.mean()), float(slope)
