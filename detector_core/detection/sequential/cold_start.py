"""The first snapshots of a detector that has no history.

Where they show broken meters or a wrong model, a residual that was there from the start is far more
likely one more of those than an attack. It is then put down to a meter if one fits, or else taken
as the reference level, and only what changes afterwards can accuse a plant.
"""

from dataclasses import replace

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.bad_data.gross_errors import PLAIN_SIGMAS
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.score import Score
from detector_core.detection.sequential.reference import unexplained
from detector_core.estimation.projection import Projector
from detector_core.signatures.hypotheses import ATTACK, Hypotheses
from detector_core.signatures.identification import Identification
from detector_core.signatures.signature_set import SignatureSet
from detector_core.signatures.whitening import projector

SETTLING_SNAPSHOTS = 3  # in which an attack on a new reference level is that level's own error
WATCHED_SNAPSHOTS = 5  # in which errors that persist are looked for
_FEWEST_METERS = 30  # below which their medians say nothing
_CHANCE = 10.0  # over the root of their number: five times the scatter of two medians' ratio
_NOISE_FREE = 0.05  # sigmas


def without_crowd(before: Evidence, score: Score) -> Evidence:
    """The evidence to judge a first snapshot by that has more gross errors than a search could
    name. The plain ones are meters; if many others remain, the model is rough."""
    suspects = np.union1d(before.suspects, score.crowd).astype(np.int64)
    return replace(before, suspects=suspects, self_started=int(score.crowded))


def revised(
    hypotheses: Hypotheses, before: Evidence, found: Identification, dead: Ints, last: bool
) -> Evidence | None:
    """The evidence to judge the first snapshot by once more, or None if its verdict can stand.

    If that is `self_started`, it needs `with_reference`. The `last` revision always is.
    """
    attacks = [f for f in found.findings if hypotheses.is_attack(f.hypothesis)]
    faults = len(found.findings) - len(attacks) + len(before.suspects)
    if faults < 2 and not len(dead):
        return None
    meters = []
    for finding in found.findings:
        kind = hypotheses.subject(finding.hypothesis)[0]
        causes = [finding.hypothesis, *(finding.alternatives if kind == ATTACK else ())]
        meters += [hypotheses.row_of(k) for k in causes if hypotheses.is_meter(k)][:1]
    if not last and not np.isin(meters, before.suspects).all():
        return replace(before, suspects=np.union1d(before.suspects, meters).astype(np.int64))
    innocent = any(not hypotheses.is_attack(k) for finding in attacks for k in finding.alternatives)
    # Dead channels alone say nothing against the model, nor against one clear attack.
    if not faults and len(attacks) <= 1 and not innocent:
        return None
    return replace(before, self_started=1)


def with_reference(
    hypotheses: Hypotheses, evidence: Evidence, found: tuple[Track, ...], residual: Floats
) -> Evidence:
    """All of the residual becomes the reference level, but for the plainest faults."""
    plain = [
        t for t in found if not hypotheses.is_attack(t.hypothesis) and t.amplitude > PLAIN_SIGMAS
    ]
    return replace(evidence, reference=unexplained(hypotheses, plain, residual).astype(np.float32))


class MissingReadings:
    """A reference that holds a rough model's errors is large. When readings go missing the estimate
    absorbs more of those errors, and the residual steps with no cause behind it."""

    def __init__(self) -> None:
        self._last: tuple[SignatureSet, bytes, Floats, Projector] | None = None

    def adapt(self, signatures: SignatureSet, evidence: Evidence, absent: Ints) -> Evidence:
        """With the reference that those same errors would leave without the `absent` rows."""
        if not (evidence.self_started and len(absent) and len(evidence.reference)):
            return evidence
        if self._last is None or self._last[:2] != (signatures, absent.tobytes()):
            whole = signatures.hypotheses.project
            read = np.ones(len(evidence.reference))
            read[absent] = 0.0
            rows = whole.jacobian.weighted(whole.jacobian.data, read)
            project = projector(whole.gain.structure, rows, signatures.pinned)
            self._last = signatures, absent.tobytes(), read, project
        adapted = self._last[3](evidence.reference * self._last[2])
        return evidence.but(reference=adapted.astype(np.float32))


def self_start_if_errors_persist(
    hypotheses: Hypotheses, evidence: Evidence, residual: Floats, row_scale: Floats
) -> Evidence:
    """They do if the residual is clearly larger than its change from the last one would suggest."""
    tracks = [track for track in evidence.tracks if track.confirmed]
    checked = row_scale > 0
    if np.count_nonzero(checked) < _FEWEST_METERS:
        return evidence
    earlier, now = (
        unexplained(hypotheses, tracks, each) for each in (evidence.errors[:, 0], residual)
    )
    size = np.median(np.abs((now + earlier) * row_scale)[checked])
    change = np.median(np.abs((now - earlier) * row_scale)[checked])
    if size < (1 + _CHANCE / np.count_nonzero(checked) ** 0.5) * max(change, _NOISE_FREE):
        return evidence
    left = np.column_stack(
        [unexplained(hypotheses, tracks, lane.copy()) for lane in evidence.errors.T]
    )
    return replace(
        evidence,
        errors=(evidence.errors - left).astype(np.float32),
        tracks=tuple(tracks),
        reference=earlier.astype(np.float32),
        self_started=1,
    )
