"""Trusted readings as witnesses: each is compared with what the other meters make of its quantity.

A witness is all but left out of the estimate, or else the forged majority would outvote it as a bad
meter. Its *gap* is its reading less that estimate. No reference level follows the gap, so an attack
cannot creep under one.
"""

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence
from detector_core.detection.score import Score
from detector_core.detection.sequential.reference import unexplained
from detector_core.detection.sequential.scorer import Scorer
from detector_core.grid.meters import Meters

# The factor on a witness's sigma. It still keeps a bus observable that no other meter sees.
HELD_OUT = 100.0
_MEMORY = 20.0  # snapshots, as for the slowest average of the residuals
# The columns of what is remembered per witness. The first three are its latest gaps.
MEDIAN, LEVEL, COUNT, _READING, _SINCE, COLUMNS = range(3, 9)
STEP_SIGMAS = 6.0  # the level jumps to a median that is this far from it


def find_witnesses(meters: Meters) -> tuple[Ints, Ints]:
    """Their rows, and for each the trusted meter in it.

    A sum that has a forgeable part is one only where a second sum measures the same injection.
    Then the two differ by the trusted unit or load less its forgeable twin.
    """
    trusted = np.flatnonzero(meters.is_trusted & meters.analogue)
    rows, first = np.unique(meters.carrier[trusted], return_index=True)
    keep = [
        all(meters.is_trusted[meters.parts_of(row)]) or len(twins(meters, row)) > 0
        for row in rows.tolist()
    ]
    return rows[keep].astype(np.int64), trusted[first][keep].astype(np.int64)


def twins(meters: Meters, row: int) -> Ints:
    """The other sums that share a meter with this one."""
    sums = meters.sums
    sharing = sums.carrier[sums.sum[np.isin(sums.meter, meters.parts_of(row))]]
    return np.setdiff1d(sharing, [row])


def held_out(meters: Meters, sigma: Floats) -> Floats:
    factor = np.ones(len(sigma))
    factor[find_witnesses(meters)[0]] = HELD_OUT
    return sigma * factor


class Witnesses:
    def __init__(self, meters: Meters, scorer: Scorer) -> None:
        self._scorer = scorer
        self.rows, self.meters = find_witnesses(meters)
        self._bus = meters.bus[self.meters]
        self._has_station = np.isin(self._bus, scorer.stations.station)
        self._twins = {
            twin: k
            for k, row in enumerate(self.rows.tolist())
            for twin in twins(meters, row).tolist()
        }

    def gaps(self, before: Evidence, evidence: Evidence, score: Score) -> Floats:
        """In pu, without what the causes that are known in other meters put into the estimate."""
        signatures = self._scorer.view(score.switched, evidence.free).signatures
        residual = score.residual
        weight = signatures.weight[self.rows]
        ignored = []
        if evidence.tracks or len(score.dead):
            hypotheses = signatures.hypotheses
            own = hypotheses.of_meter(self.rows).tolist()
            tracks = [track for track in evidence.tracks if track.hypothesis not in own]
            residual = unexplained(hypotheses, tracks, residual)
            # An error in a part that two sums share is no contradiction.
            blamed = [
                hypotheses.row_of(t.hypothesis) for t in tracks if hypotheses.is_meter(t.hypothesis)
            ]
            ignored = [
                self._twins[row] for row in blamed + score.dead.tolist() if row in self._twins
            ]
        gaps = residual[self.rows] / np.where(weight > 0, weight, np.nan)
        gaps[ignored] = np.nan
        if len(before.last):  # a witness that stands still with its whole station may have frozen
            repeated = before.last[self.meters] == evidence.last[self.meters]
            gaps[repeated & self._has_station & (evidence.repeats[self._bus] > 0)] = np.nan
        if len(score.absent):
            place = np.searchsorted(score.absent, self.rows) % len(score.absent)
            gaps[score.absent[place] == self.rows] = np.nan
        return gaps


@kernel
def hear(memory: Floats, readings: Floats, gaps: Floats, hold: Ints, median_sd: Floats) -> Floats:
    """The memory after these gaps. NaN is no reading, and neither is a value that has been
    repeated for fewer than `hold` snapshots. The median of three keeps a spike out of the level."""
    after = memory.copy()
    for row in range(len(gaps)):
        own = after[row]
        own[_SINCE] += 1
        stale = readings[row] == own[_READING] and own[_SINCE] < hold[row]
        own[_READING] = readings[row]
        if stale or not abs(gaps[row]) < np.inf:
            continue
        own[0], own[1], own[2] = own[1], own[2], gaps[row]
        own[MEDIAN] = max(min(own[0], own[1]), min(max(own[0], own[1]), own[2]))
        change = own[MEDIAN] - own[LEVEL]
        if abs(change) < STEP_SIGMAS * median_sd[row]:
            change *= 1 - np.exp(-own[_SINCE] / _MEMORY)
        own[LEVEL] += change
        own[COUNT] = own[COUNT] + 1
        own[_SINCE] = 0
    return after
