"""A score in which nothing shows but lone outliers, folded by one kernel into evidence at rest.

As in `quiet_score.py`, it calls the general path's kernels and gives up where that would turn.
"""

from typing import Any

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.bad_data.frozen import Stations, advance_runs, find_frozen
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence
from detector_core.detection.score import Score
from detector_core.detection.sequential import ewma
from detector_core.detection.sequential.cold_start import WATCHED_SNAPSHOTS
from detector_core.detection.sequential.outliers import (
    screening,
    statistic_at_rest,
    take_out_outliers,
)
from detector_core.detection.sequential.reference import less_reference
from detector_core.detection.sequential.tracker import (
    Tracker,
    absences,
    age_losses,
    average,
    shares_left,
)
from detector_core.records import but
from detector_core.signatures.coverage import lost_shares
from detector_core.signatures.sheets import lay_out
from detector_core.signatures.signature_set import SignatureSet
from detector_core.signatures.significance import NO_SHARE


def is_at_rest(evidence: Evidence, score: Score) -> bool:
    """Whether neither holds anything that the general path must follow up."""
    return (
        evidence.count >= WATCHED_SNAPSHOTS
        and score.converged
        and not evidence.tracks
        and not (evidence.frozen.size or evidence.blamed.size or evidence.causes.size)
        and bool(evidence.errors.size and evidence.last.size and score.readings.size)
        and evidence.switched.tobytes() == score.switched.tobytes()
    )


class QuietFolder:
    def __init__(self, stations: Stations, signatures: SignatureSet, tracker: Tracker) -> None:
        self._signatures = signatures
        hypotheses = signatures.hypotheses
        levels = tracker.threshold, tracker.report_level
        self._arrays = stations.arrays, screening(hypotheses, *levels, lay_out(hypotheses))

    def fold(
        self,
        evidence: Evidence,
        score: Score,
        reference: Floats,
        timestamp: str | None,
        warm_up: Floats | None,
        transients: bool,
    ) -> tuple[Evidence, float] | None:
        """The new evidence, and the statistic or −1 if a cause is to be identified in it. None if
        a station has frozen, or the snapshot is a repeat.

        `reference` is the evidence's, as it suits the score's absent rows.
        """
        white = ewma.variances(evidence.age + 1)
        lost = evidence.lost
        share = NO_SHARE
        absent = (NO_INDICES, NO_INDICES)
        if score.absent.size or lost.size:
            now = lost_shares(self._signatures, score.absent) if score.absent.size else NO_NUMBERS
            lost = age_losses(lost, now, ewma.WEIGHTS)
            absent = absences(evidence, score.absent)
            share = shares_left(lost, white)
        last = np.empty(len(evidence.last), np.float32)
        recent = np.empty(len(last), np.float32)
        repeats = evidence.repeats.copy()
        changes = evidence.changes.copy()
        errors, outliers, statistic = _fold(
            (score.readings, score.residual, white if warm_up is None else white * warm_up, share),
            (reference, evidence.self_started),
            (evidence.last, evidence.recent, evidence.errors, evidence.outliers),
            self._arrays,
            transients,
            (repeats, changes, last, recent),
        )
        if not len(errors):
            return None
        after = but(
            evidence,
            count=evidence.count + 1,
            age=evidence.age + 1,
            errors=errors,
            lost=lost,
            absent=absent[0],
            absent_for=absent[1],
            times=(*evidence.times[1 - ewma.MEMORY :], timestamp),
            last=last,
            recent=recent,
            repeats=repeats,
            changes=changes,
            settings=score.settings,
            sound=score.sound,
            unused=score.unused,
            outliers=outliers,
        )
        return after, statistic


@kernel
def _fold(
    seen: tuple[Floats, Floats, Floats, Floats],
    level: tuple[Floats, int],
    before: tuple[Floats, Floats, Floats, Ints],
    arrays: tuple[Any, ...],
    transients: bool,
    after: tuple[Ints, Ints, Floats, Floats],
) -> tuple[Floats, Ints, float]:
    """Update `after`. Returns the EWMA bank, empty to give up; the outliers; and the statistic."""
    readings, residual, white, share = seen
    last, recent, errors, earlier = before
    (place, limit, found), screens = arrays
    repeats = after[0]
    changes = after[1]
    advance_runs(place, last, readings, repeats, changes)
    if repeats[-1] or find_frozen(repeats, limit, found[:0], found):
        return errors[:0], earlier, -1.0
    errors = average(errors, less_reference(residual, level[0], level[1]), screens[-1])
    outliers = take_out_outliers(screens, errors, white, share, earlier, transients)
    ewma.remember(readings, recent, after[2], after[3])
    return errors, outliers, statistic_at_rest(screens, errors, white, share)
