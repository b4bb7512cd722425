"""The reference level: the residual that slow drift has made normal, and that is taken off each.

It must not learn an attack. So it stands still where there is evidence of one, once warmed up it
moves no faster than a sigma in its memory, and it stays as near to zero as drift does.
"""

import numpy as np

from detector_core.arrays import NO_NUMBERS, Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.sequential import ewma
from detector_core.grid.meters import REACTIVE, Kind
from detector_core.signatures.hypotheses import Hypotheses

# In snapshots. A shorter memory would wear down the small attacks that take 100 to find, so it is
# shortened, toward three hours, only where history has shown slow drift.
MEMORY = 1000
_LEAST_MEMORY = 200
_MEMORY_S = 3 * 3600.0
# Errors that persist, yet come and go many times in the history, are already in the thresholds.
# Attacks take hundreds of snapshots to stand out from them, so there the memory is longer.
_LONG_MEMORY = 10_000
PERSISTENT = 2.0  # the inflation of the slowest average
_EVERY = 10  # snapshots between its steps, which the slowest average spans
# In standard deviations of that average. No output can be hidden in the readings of Q and V.
_REACH = 5.0
_REACTIVE_REACH = 15.0
# A fit absorbs most of its own history's slow drift, so on another day the level is several times
# as variable. After a reset the reference therefore learns quickly, and the thresholds start high.
_UNSEEN_DRIFT = 4.0
_FIRST_MEMORY = 40
_DRIFT_CHI2 = 4.0  # beyond its degrees of freedom, for the drift along one attack's signature
_BROKEN_SIGMAS = 10.0  # an error this large is no drift


@kernel
def less_reference(residual: Floats, reference: Floats, self_started: int) -> Floats:
    """The last two are the evidence's."""
    if not len(reference):
        return residual
    # The reference's own noise must not add to the residual's.
    share = np.float32((self_started / (self_started + 1)) ** 0.5 if self_started else 1.0)
    left = np.empty_like(residual)
    for row in range(len(left)):
        left[row] = (residual[row] - reference[row]) * share
    return left


class Reference:
    """`kind` is per row."""

    def __init__(self, kind: Ints, scan_s: float | None, slow_drift: bool) -> None:
        self._slow_drift = slow_drift
        self._reach = np.where(np.isin(kind, (*REACTIVE, Kind.VM)), _REACTIVE_REACH, _REACH)
        self._sized = NO_NUMBERS, NO_NUMBERS  # the inflation that was last used, and the reach
        self._memory = np.clip(_MEMORY_S / scan_s, _LEAST_MEMORY, MEMORY) if scan_s else MEMORY

    def follow(self, hypotheses: Hypotheses, evidence: Evidence) -> Evidence:
        if evidence.count % _EVERY and not evidence.self_started:
            return evidence
        reference = evidence.reference
        if not len(reference):
            reference = np.zeros(hypotheses.rows, np.float32)
        kept = [
            t
            for t in evidence.tracks
            if hypotheses.is_attack(t.hypothesis) or t.amplitude > _BROKEN_SIGMAS
        ]
        if evidence.self_started:
            count = min(evidence.self_started + 1, int(self._memory))
            mean = reference + unexplained(hypotheses, kept, evidence.errors[:, 0]) / count
            return evidence.but(reference=mean.astype(np.float32), self_started=count)
        drift = unexplained(hypotheses, kept, evidence.errors[:, -1]).astype(np.float32)
        memory = _LONG_MEMORY if hypotheses.median_meter_inflation[-1] > PERSISTENT else MEMORY
        if self._slow_drift:
            memory = min(evidence.count + _FIRST_MEMORY, int(self._memory))
        moved = hypotheses.project(
            _stepped(reference, drift, _EVERY / memory, self._reach_on(hypotheses))
        )
        for track in evidence.tracks:
            if track.confirmed and hypotheses.is_attack(track.hypothesis):
                moved = moved - _beyond_drift(hypotheses, track.hypothesis, moved)
        errors = _rebased(evidence.errors, moved, reference, 1 - ewma.KEEP**evidence.age)
        return evidence.but(reference=moved.astype(np.float32), errors=errors)

    def warm_up(self, hypotheses: Hypotheses, count: int) -> Floats | None:
        """Factors on each average's variance, while the reference has not caught up with drift."""
        if count >= MEMORY or not self._slow_drift:
            return None
        median = hypotheses.median_meter_inflation
        white = ewma.variances(ewma.MEMORY)
        left = (_FIRST_MEMORY + _EVERY) / (_FIRST_MEMORY + max(count - _EVERY, _EVERY))
        return 1 + _UNSEEN_DRIFT * left**2 * max(median[-1] - 1, 0) * white[-1] / (median * white)

    def _reach_on(self, hypotheses: Hypotheses) -> Floats:
        """Per row, in sigmas."""
        if self._sized[0] is not hypotheses.inflation:
            variance = np.full(hypotheses.rows, hypotheses.median_meter_inflation[-1])
            variance[: hypotheses.meter_count] = hypotheses.inflation[hypotheses.meters, -1]
            reach = self._reach * np.sqrt(variance * ewma.variances(ewma.MEMORY)[-1])
            self._sized = hypotheses.inflation, reach
        return self._sized[1]


@kernel
def _stepped(reference: Floats, drift: Floats, rate: float, reach: Floats) -> Floats:
    moved = np.empty(len(reference))
    for row in range(len(moved)):
        step = min(max(drift[row], -1.0), 1.0) * rate
        moved[row] = min(max(reference[row] + step, -reach[row]), reach[row])
    return moved


@kernel
def _rebased(errors: Floats, reference: Floats, earlier: Floats, shares: Floats) -> Floats:
    """The averages as they would be, had this reference been taken off all along."""
    rebased = np.empty(errors.shape, np.float32)
    for row in range(len(errors)):
        for k in range(3):
            rebased[row, k] = errors[row, k] - (reference[row] - earlier[row]) * shares[k]
    return rebased


def _beyond_drift(hypotheses: Hypotheses, attack: int, reference: Floats) -> Floats:
    """What the reference took of a very slow attack before it showed.

    Unless that is given back, the attack's end looks like an attack the other way, for good.
    """
    amounts = hypotheses.fit(hypotheses.span((attack,)), reference[:, None])
    variance = hypotheses.inflation[attack, -1] * ewma.variances(ewma.MEMORY)[-1]
    drift = np.sqrt(variance * (_DRIFT_CHI2 + len(amounts)))
    return hypotheses.trace([attack], amounts * (1 - drift / max(np.linalg.norm(amounts), drift)))[
        :, 0
    ]


def unexplained(hypotheses: Hypotheses, tracks: list[Track], residual: Floats) -> Floats:
    """What is left once the tracks, in their widest forms, have explained all that they can."""
    if not tracks:
        return residual
    members = tuple(dict.fromkeys(hypotheses.widest(track.hypothesis) for track in tracks))
    return (
        residual
        - hypotheses.trace(members, hypotheses.fit(hypotheses.span(members), residual[:, None]))[
            :, 0
        ]
    )
