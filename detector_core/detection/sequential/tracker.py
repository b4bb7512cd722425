"""The sequential decision rule: average the residuals, identify causes, and follow each."""

from dataclasses import dataclass

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.sequential import ewma
from detector_core.detection.sequential.confirmation import has_lasted, support
from detector_core.detection.sequential.following import follow, forget
from detector_core.detection.sequential.outliers import (
    screening,
    statistic_at_rest,
    take_out_outliers,
)
from detector_core.signatures.hypotheses import ATTACK, METER
from detector_core.signatures.identification import Finding, Hysteresis, Identification, Identifier
from detector_core.signatures.significance import NO_SHARE, Noise

# Above this many sigmas, what an attack's signature misses would outlast it in the averages.
_LARGE_ATTACK = 8.0
_RESTART_GRACE = 20  # snapshots, while new averages cannot yet support a weak cause
_LASTING_ABSENCE = 4
_TIME_TO_CONFIRM = 4  # snapshots, for a branch or a device, which no one meter need show
_REFITTED = 0.3  # the correlation with a cause that comes or goes
_INCUMBENT_MARGIN = 0.5  # so that two equal explanations do not take turns
# Missing readings scale a variance down to this share at most; noise must not be amplified further.
_LEAST_SHARE = 0.25
_NO_LOSS = 1e-6


@dataclass(frozen=True, eq=False)
class Observation:
    """What the tracker takes from one snapshot."""

    residual: Floats
    timestamp: str | None = None
    absent: Ints | None = None  # rows
    lost: Floats | None = None  # per generator: the share of evidence that those rows held
    uncovered: Ints | None = None  # generators
    unchanged: Ints | None = None  # rows of the stations that may have just frozen
    unchanged_for: Ints | None = None  # and the repeats of each
    transients: bool = False  # it may hold errors that the next will not
    warm_up: Floats | None = None  # per average, a factor on its variance
    repeated: bool = False  # it is the last snapshot over again


class Tracker:
    def __init__(self, identifier: Identifier, threshold: float) -> None:
        hypotheses = identifier.hypotheses
        self.hypotheses = hypotheses
        self.threshold = threshold
        self.identifier = identifier
        self.report_level = hypotheses.report_level(threshold)
        self.screening = screening(hypotheses, threshold, self.report_level)

    def advance(
        self, before: Evidence, seen: Observation, averaged: Evidence | None = None
    ) -> tuple[Evidence, Identification]:
        """The new evidence, and its causes: one finding per track, in that order.

        `averaged` is `before` with the snapshot in and its outliers out, if that is at hand.
        """
        is_old = seen.repeated and before.count
        after = averaged or (before if is_old else self._average(before, seen))
        tracks = after.tracks
        count = after.count
        absent = after.absent
        white = ewma.variances(after.age)
        share = shares_left(after.lost, white) if len(after.lost) else NO_SHARE
        if seen.warm_up is not None:
            white = white * seen.warm_up
        if len(absent):
            absent = absent[after.absent_for >= min(count, _LASTING_ABSENCE)]
        grace = after.age < min(count, _RESTART_GRACE)
        held = {track.hypothesis: self._hysteresis(track, seen, grace) for track in tracks}
        noise = Noise(white, self.hypotheses.inflation, share)
        if not (seen.repeated or averaged):
            bank = self.screening, after.errors, white, share
            if len(rows := take_out_outliers(*bank, before.outliers, seen.transients)):
                after = after.but(outliers=rows)
            at_rest = not tracks or (seen.transients and all(map(self._is_faint, tracks)))
            if at_rest and (statistic := statistic_at_rest(*bank)) >= 0:
                return after.but(tracks=()), Identification((), statistic)
        found = self.identifier.identify(after.errors, noise, self.threshold, held, absent)
        if tracks or found.findings:
            after = after.but(tracks=self._renew(found.findings, after, seen))
        return after, found

    def _average(self, before: Evidence, seen: Observation) -> Evidence:
        """With this snapshot in the EWMA bank, and without the causes that it shows to be over."""
        hypotheses = self.hypotheses
        errors = before.errors
        tracks = before.tracks
        residual = seen.residual
        if not len(errors):
            errors = np.zeros((hypotheses.rows, 3), dtype=np.float32)
        if tracks:
            hidden = [self.is_hidden(track.hypothesis, seen) for track in tracks]
            rows = NO_INDICES if seen.absent is None else seen.absent
            residual, tracks, ended = follow(hypotheses, tracks, hidden, errors, residual, rows)
            attacks = [t for t in ended if t.confirmed and hypotheses.is_attack(t.hypothesis)]
            if any(track.amplitude > _LARGE_ATTACK for track in attacks):
                before = restarted(before)
                errors = before.errors
            elif ended:
                errors = forget(hypotheses, errors, [track.hypothesis for track in ended], tracks)
        lost = before.lost
        if seen.lost is not None or len(lost):
            lost = age_losses(lost, NO_NUMBERS if seen.lost is None else seen.lost, ewma.WEIGHTS)
        absent, absent_for = absences(before, seen.absent)
        return before.but(
            count=before.count + 1,
            age=before.age + 1,
            errors=average(errors, residual, ewma.WEIGHTS),
            lost=lost,
            absent=absent,
            absent_for=absent_for,
            outliers=NO_INDICES,
            times=(*before.times[1 - ewma.MEMORY :], seen.timestamp),
            tracks=tracks,
        )

    def is_hidden(self, hypothesis: int, seen: Observation) -> bool:
        """Whether the readings that would show this cause are missing just now."""
        kind, which = self.hypotheses.subject(hypothesis)
        unseen = seen.uncovered if kind == ATTACK else seen.absent if kind == METER else None
        if unseen is None or not len(unseen):
            return False
        return bool(unseen.item(unseen.searchsorted(which) % len(unseen)) == which)

    def _is_faint(self, track: Track) -> bool:
        """A fault that is too weak to report is followed only while something else calls for it."""
        if track.confirmed or self.hypotheses.is_attack(track.hypothesis):
            return False
        return self.hypotheses.is_meter(track.hypothesis) or track.age >= _TIME_TO_CONFIRM

    def _hysteresis(self, track: Track, seen: Observation, grace: bool) -> Hysteresis:
        if not track.confirmed:
            return Hysteresis(self.threshold, 0.0)
        # Flagging meters as bad must not silence an alarm.
        unseen = self.hypotheses.is_attack(track.hypothesis) and self.is_hidden(
            track.hypothesis, seen
        )
        return Hysteresis(-1.0 if grace or unseen else self.threshold / 2, _INCUMBENT_MARGIN)

    def _renew(
        self, findings: tuple[Finding, ...], evidence: Evidence, seen: Observation
    ) -> tuple[Track, ...]:
        hypotheses = self.hypotheses
        known = {hypotheses.subject(track.hypothesis): track for track in evidence.tracks}
        members = tuple(sorted(finding.hypothesis for finding in findings))
        changed = np.array(sorted({track.hypothesis for track in evidence.tracks} ^ set(members)))
        renewed = []
        for finding in findings:
            member = finding.hypothesis
            if track := known.get(hypotheses.subject(member)):
                sizes = track.sizes_mw
                if sizes and len(changed):
                    # They were fitted beside other causes, or by another signature.
                    own = hypotheses.correlation(hypotheses.widest(member))
                    sizes = () if own.closeness_to(changed).max() > _REFITTED else sizes
                track = track.but(
                    hypothesis=member,
                    duration=track.duration + 1,
                    age=track.age + (not seen.repeated),
                    sizes_mw=sizes,
                )
                if not track.confirmed and not seen.repeated:
                    free = [] if seen.absent is None else [seen.absent]
                    if seen.unchanged is not None and seen.unchanged_for is not None:
                        # A station that has changed since is not what the cause comes from.
                        free.append(seen.unchanged[seen.unchanged_for > track.age])
                    gain = support(hypotheses, members, track, evidence.errors, free)
                    track = track.but(support=max(track.support + gain, 0.0))
            else:
                track = self._begin(member, members, evidence)
                # A cause that takes the place of one it fits as well as has lasted as long.
                subjects = {hypotheses.subject(other) for other in finding.alternatives}
                earlier = [known[subject] for subject in sorted(subjects & known.keys())]
                track = track.but(
                    support=max((t.support for t in earlier), default=0.0),
                    age=max((t.age + 1 for t in earlier), default=0),
                    plant=next((t.plant for t in earlier if t.plant is not None), None),
                )
            if not track.confirmed:
                level = self.threshold if hypotheses.is_attack(member) else self.report_level
                if finding.evidence > level and has_lasted(
                    hypotheses, track, seen.transients, seen.unchanged
                ):
                    track = track.but(confirmed=True)
            renewed.append(track)
        return tuple(renewed)

    def _begin(self, member: int, members: tuple[int, ...], evidence: Evidence) -> Track:
        span = self.hypotheses.span(members)
        levels = self.hypotheses.fit(span, evidence.errors)[span.parts[members.index(member)]]
        strongest = levels[:, np.argmax(np.sum(levels**2, 0) / ewma.variances(evidence.age))]
        direction = strongest / max(float(np.linalg.norm(strongest)), 1e-12)
        duration, amplitude = ewma.fit_step(direction @ levels, evidence.age)
        return Track(member, evidence.times[-duration], duration, abs(amplitude))


def restarted(evidence: Evidence) -> Evidence:
    """With nothing in its averages."""
    return evidence.but(errors=np.zeros_like(evidence.errors), lost=NO_SHARE, age=0)


def absences(before: Evidence, absent: Ints | None) -> tuple[Ints, Ints]:
    if absent is None or not len(absent):
        return NO_INDICES, NO_INDICES
    return absent, _streaks(before.absent, before.absent_for, absent)


@kernel
def age_losses(lost: Floats, now: Floats, weights: Floats) -> Floats:
    """The variance that missing readings have taken from each average. Either may be empty."""
    total = np.empty((max(len(lost), len(now)), 3))
    most = 0.0
    for generator in range(len(total)):
        for k in range(3):
            kept = lost[generator, k] * (1 - weights[k]) ** 2 if len(lost) else 0.0
            total[generator, k] = kept + (now[generator] * weights[k] ** 2 if len(now) else 0.0)
            most = max(most, total[generator, k])
    return total[: len(total) if most >= _NO_LOSS else 0]


@kernel
def shares_left(lost: Floats, white: Floats) -> Floats:
    shares = np.empty((len(lost), 3))
    for generator in range(len(lost)):
        for k in range(3):
            shares[generator, k] = max(1 - lost[generator, k] / white[k], _LEAST_SHARE)
    return shares


@kernel
def _streaks(earlier: Ints, lengths: Ints, absent: Ints) -> Ints:
    """For how long each absent row has been so. Both lists of rows are in rising order."""
    streaks = np.zeros(len(absent), np.int64)
    place = 0
    for k in range(len(absent)):
        while place < len(earlier) and earlier[place] < absent[k]:
            place += 1
        again = place < len(earlier) and earlier[place] == absent[k]
        streaks[k] = lengths[place] + 1 if again else 1
    return streaks


@kernel
def average(errors: Floats, residual: Floats, weights: Floats) -> Floats:
    averaged = np.empty_like(errors)
    fast = np.float32(weights[1])
    slow = np.float32(weights[2])
    old = errors.ravel()
    new = averaged.ravel()
    for row in range(len(residual)):
        new[3 * row] = residual[row]
        new[3 * row + 1] = old[3 * row + 1] + fast * (residual[row] - old[3 * row + 1])
        new[3 * row + 2] = old[3 * row + 2] + slow * (residual[row] - old[3 * row + 2])
    return averaged
