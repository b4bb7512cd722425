"""The sequential decision rule: average the residuals, identify causes, and follow each."""

from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.sequential import ewma
from detector_core.detection.sequential.confirmation import has_lasted, support
from detector_core.signatures.hypotheses import ATTACK, METER, Hypotheses
from detector_core.signatures.identification import Finding, Hysteresis, Identification, Identifier
from detector_core.signatures.significance import NO_SHARE, Noise, neg_log_p

# A cause has ended once "nothing" has explained the latest snapshots e^8 times better than it.
# That takes one snapshot above 4 sigmas, and about four at 2.
_END_LOG_ODDS = 8.0
_STILL_THERE = 9.0  # the −ln p at which one snapshot alone shows that something goes on
_AMPLITUDE_MEMORY = 10
_LEAST_AMPLITUDE = 0.5  # in sigmas; the CUSUM for a smaller cause would never end it
# Above this many sigmas, what an attack's signature misses would outlast it in the averages.
_LARGE_ATTACK = 8.0
# Above this many, a cause's share in a reading that drops out would look like a second cause.
_STRONG = 3.0
_RESTART_GRACE = 20  # snapshots, while new averages cannot yet support a weak cause
_LASTING_ABSENCE = 4
_REFITTED = 0.3  # the correlation with a cause that comes or goes
_INCUMBENT_MARGIN = 0.5  # so that two equal explanations do not take turns
# Missing readings scale a variance down to this share at most; noise must not be amplified further.
_LEAST_SHARE = 0.25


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
        # There are many more meters than generators. A duller cause is reported only at a level
        # that makes its false reports about as rare as false alarms.
        weight = np.exp(hypotheses.log_prior) * (hypotheses.dims > 0)
        attacks = weight[hypotheses.attacks].sum()
        rest = weight[hypotheses.faults].sum()
        self.report_level = threshold + np.log(max(rest / max(attacks, 1), 1)) + 1

    def advance(self, before: Evidence, seen: Observation) -> tuple[Evidence, Identification]:
        """The new evidence, and its causes: one finding per track, in that order."""
        after = before if seen.repeated and before.count else self._average(before, seen)
        tracks, count, absent = after.tracks, after.count, after.absent
        white = ewma.variances(after.age)
        share = NO_SHARE
        if len(after.lost):
            share = np.maximum(1 - after.lost / white, _LEAST_SHARE)
        if seen.warm_up is not None:
            white = white * seen.warm_up
        if len(absent):
            absent = absent[after.absent_for >= min(count, _LASTING_ABSENCE)]
        grace = after.age < min(count, _RESTART_GRACE)
        held = {track.hypothesis: self._hysteresis(track, seen, grace) for track in tracks}
        noise = Noise(white, self.hypotheses.inflation, share)
        found = self.identifier.identify(after.errors, noise, self.threshold, held, absent)
        if tracks or found.findings:
            after = replace(after, tracks=self._renew(found.findings, after, seen))
        return after, found

    def _average(self, before: Evidence, seen: Observation) -> Evidence:
        """With this snapshot in the EWMA bank, and without the causes that it shows to be over."""
        hypotheses = self.hypotheses
        errors, age, tracks = before.errors, before.age, before.tracks
        lost = before.lost
        residual = seen.residual
        if not len(errors):
            errors = np.zeros((hypotheses.rows, 3), dtype=np.float32)
        if tracks:
            residual, tracks, ended = self._follow(tracks, errors, seen)
            attacks = [t for t in ended if t.confirmed and hypotheses.is_attack(t.hypothesis)]
            if any(track.amplitude > _LARGE_ATTACK for track in attacks):
                errors = np.zeros_like(errors)
                lost = NO_SHARE
                age = 0
            elif ended:
                errors = self.forget(errors, [track.hypothesis for track in ended], tracks)
        absent, absent_for = _absences(before, seen.absent)
        return before.but(
            count=before.count + 1,
            age=age + 1,
            errors=_average(errors, residual, ewma.WEIGHTS),
            lost=_age_losses(lost, seen.lost) if seen.lost is not None or len(lost) else lost,
            absent=absent,
            absent_for=absent_for,
            times=(*before.times[1 - ewma.MEMORY :], seen.timestamp),
            tracks=tracks,
        )

    def carry_over(self, evidence: Evidence, old: Hypotheses, dropped: set[int]) -> Evidence:
        """Evidence gathered on other signatures, as it would look on these."""
        if not len(evidence.errors):
            return evidence
        hypotheses = self.hypotheses
        errors = evidence.errors.astype(np.float64)
        span = old.span(tuple(track.hypothesis for track in evidence.tracks))
        amounts = old.fit(span, evidence.errors)
        tracks = []
        for k in range(3):
            errors[:, k] -= old.project(old.error(span.members, amounts[:, k]))
        for track, part in zip(evidence.tracks, span.parts, strict=True):
            if track.hypothesis not in dropped and hypotheses.dims[track.hypothesis]:
                tracks.append(track)
                for k in range(3):
                    errors[:, k] += _same_cause(track.hypothesis, amounts[part, k], old, hypotheses)
        errors = np.column_stack(
            [hypotheses.project(np.ascontiguousarray(scale)) for scale in errors.T]
        )
        if len(evidence.reference):
            evidence = replace(
                evidence, reference=hypotheses.project(evidence.reference).astype(np.float32)
            )
        return replace(evidence, errors=errors.astype(np.float32), tracks=tuple(tracks))

    def is_hidden(self, hypothesis: int, seen: Observation) -> bool:
        """Whether the readings that would show this cause are missing just now."""
        kind, which = self.hypotheses.subject(hypothesis)
        unseen = {ATTACK: seen.uncovered, METER: seen.absent}.get(kind)
        return unseen is not None and len(unseen) > 0 and which in unseen

    def _hysteresis(self, track: Track, seen: Observation, grace: bool) -> Hysteresis:
        if not track.confirmed:
            return Hysteresis(self.threshold, 0.0)
        # Flagging meters as bad must not silence an alarm.
        unseen = self.hypotheses.is_attack(track.hypothesis) and self.is_hidden(
            track.hypothesis, seen
        )
        return Hysteresis(-1.0 if grace or unseen else self.threshold / 2, _INCUMBENT_MARGIN)

    def _follow(
        self, tracks: tuple[Track, ...], errors: Floats, seen: Observation
    ) -> tuple[Floats, tuple[Track, ...], list[Track]]:
        """Test each track against the new snapshot. Returns its residual, with the strong causes'
        share of missing readings filled in, and the tracks that go on and that have ended."""
        hypotheses = self.hypotheses
        residual = seen.residual
        members = tuple(track.hypothesis for track in tracks)
        absent = () if seen.absent is None else hypotheses.absent_near(members, seen.absent)
        span = hypotheses.span(members + absent, len(absent))
        past = hypotheses.fit(span, errors)
        now = hypotheses.fit(span, residual[:, None])[:, 0]
        going, ended = [], []
        for track, part in zip(tracks, span.parts, strict=False):
            if self.is_hidden(track.hypothesis, seen):
                going.append(track)
                continue
            size, variance, chi2 = _along_past(past, now, span.inverse, part.start, part.stop)
            inflation = float(hypotheses.inflation[track.hypothesis, 0])
            amplitude = max(track.amplitude, _LEAST_AMPLITUDE)
            cusum = max(
                track.doubt + amplitude * (amplitude / 2 - size) / (variance * inflation), 0.0
            )
            if neg_log_p(chi2 / inflation, part.stop - part.start) > _STILL_THERE:
                cusum = 0.0
                size = abs(size)
            if cusum > _END_LOG_ODDS:
                ended.append(track)
                continue
            amplitude += (size - amplitude) / min(track.duration + 1, _AMPLITUDE_MEMORY)
            going.append(replace(track, amplitude=amplitude, doubt=cusum))
        if absent and any(track.amplitude > _STRONG for track in going):
            gap = hypotheses.project(
                hypotheses.error(absent, now[span.parts[len(members)].start :])
            )
            residual = (residual - gap).astype(np.float32)
        return residual, tuple(going), ended

    def forget(self, errors: Floats, causes: list[int], going: tuple[Track, ...]) -> Floats:
        """Take these causes out of the averages, so that they are not found there again."""
        hypotheses = self.hypotheses
        gone = tuple(map(hypotheses.widest, causes))
        span = hypotheses.span(gone + tuple(track.hypothesis for track in going))
        amounts = hypotheses.fit(span, errors)[: span.parts[len(gone) - 1].stop]
        return (errors - hypotheses.trace(gone, amounts)).astype(np.float32)

    def _renew(
        self, findings: tuple[Finding, ...], evidence: Evidence, seen: Observation
    ) -> tuple[Track, ...]:
        hypotheses = self.hypotheses
        known = {hypotheses.subject(track.hypothesis): track for track in evidence.tracks}
        members = tuple(finding.hypothesis for finding in findings)
        changed = {track.hypothesis for track in evidence.tracks} ^ set(members)
        renewed = []
        for place, finding in enumerate(findings):
            member = finding.hypothesis
            if track := known.get(hypotheses.subject(member)):
                # Its earlier sizes were fitted beside other causes, or by another signature.
                near = (
                    hypotheses.correlation(hypotheses.widest(member)).closeness_to(
                        np.array(sorted(changed))
                    )
                    if changed
                    else 0
                )
                sizes = () if np.any(near > _REFITTED) else track.sizes_mw
                track = replace(
                    track,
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
                    track = replace(track, support=max(track.support + gain, 0.0))
            else:
                track = self._begin(findings, place, evidence)
                # A cause that takes the place of one it fits as well as has lasted as long.
                subjects = {hypotheses.subject(other) for other in finding.alternatives}
                earlier = [known[subject] for subject in sorted(subjects & known.keys())]
                track = replace(
                    track,
                    support=max((t.support for t in earlier), default=0.0),
                    age=max((t.age + 1 for t in earlier), default=0),
                    plant=next((t.plant for t in earlier if t.plant is not None), None),
                )
            if not track.confirmed:
                level = self.threshold if hypotheses.is_attack(member) else self.report_level
                if finding.evidence > level and has_lasted(
                    hypotheses, track, seen.transients, seen.unchanged
                ):
                    track = replace(track, confirmed=True)
            renewed.append(track)
        return tuple(renewed)

    def _begin(self, findings: tuple[Finding, ...], place: int, evidence: Evidence) -> Track:
        span = self.hypotheses.span(tuple(finding.hypothesis for finding in findings))
        levels = self.hypotheses.fit(span, evidence.errors)[span.parts[place]]
        strongest = levels[:, np.argmax(np.sum(levels**2, 0) / ewma.variances(evidence.age))]
        direction = strongest / max(float(np.linalg.norm(strongest)), 1e-12)
        duration, amplitude = ewma.fit_step(direction @ levels, evidence.age)
        return Track(
            findings[place].hypothesis, evidence.times[-duration], duration, abs(amplitude)
        )


def _same_cause(member: int, amounts: Floats, old: Hypotheses, new: Hypotheses) -> Floats:
    """The error that a cause of this size in the `old` topology makes in the `new`."""
    if not old.is_attack(member):
        return old.error([member], amounts)
    variant = old.variant(member)
    if variant.power is None or member != old.sibling(member, variant.wider):
        return new.error([member], amounts * new.length[member] / old.length[member])
    power = old.sibling(member, variant.power)
    mw = old.mw[old.columns(member)] @ amounts
    return new.error([power], np.array([mw * new.length[power]]))


def _age_losses(lost: Floats, now: Floats | None) -> Floats:
    """The variance that missing readings have taken from each average."""
    total = lost * ewma.KEEP**2 if len(lost) else 0.0
    if now is not None:
        total = total + now[:, None] * ewma.WEIGHTS**2
    return NO_SHARE if np.max(total) < 1e-6 else np.asarray(total)


def _absences(before: Evidence, absent: Ints | None) -> tuple[Ints, Ints]:
    if absent is None or not len(absent):
        return NO_INDICES, NO_INDICES
    return absent, _streaks(before.absent, before.absent_for, absent)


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
def _along_past(
    past: Floats, now: Floats, spread: Floats, first: int, end: int
) -> tuple[float, float, float]:
    """Of the cause that has these columns: its amount now, along the direction that it has had;
    the variance of that; and its χ² now."""
    size = variance = chi2 = 0.0
    length = 1e-24
    for i in range(first, end):
        along = past[i, 1] + 2 * past[i, 2]  # about the ratio of their standard deviations
        size = size + along * now[i]
        length = length + along**2
        chi2 += now[i] ** 2 / max(spread[i, i], 1.0)
        for j in range(first, end):
            variance += along * spread[i, j] * (past[j, 1] + 2 * past[j, 2])
    return size / np.sqrt(length), max(variance / length, 1.0), chi2


@kernel
def _average(errors: Floats, residual: Floats, weights: Floats) -> Floats:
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
