"""Follow known causes: whether each goes on, and its trace in the averages when things change."""

from dataclasses import replace

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence, Track
from detector_core.signatures.blocks import extent
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.significance import neg_log_p

# A cause has ended once "nothing" has explained the latest snapshots e^8 times better than it.
# That takes one snapshot above 4 sigmas, and about four at 2.
_END_LOG_ODDS = 8.0
_STILL_THERE = 9.0  # the −ln p at which one snapshot alone shows that something goes on
_AMPLITUDE_MEMORY = 10
_LEAST_AMPLITUDE = 0.5  # in sigmas; the CUSUM for a smaller cause would never end it
# Above this many, a cause's share in a reading that drops out would look like a second cause.
_STRONG = 3.0


def follow(
    hypotheses: Hypotheses,
    tracks: tuple[Track, ...],
    hidden: list[bool],
    errors: Floats,
    residual: Floats,
    absent: Ints,
) -> tuple[Floats, tuple[Track, ...], list[Track]]:
    """Test each track that is not `hidden` against a new snapshot. Returns its residual, with the
    strong causes' share of `absent` rows filled in, and the tracks that go on and that have ended.
    """
    members = tuple(sorted(track.hypothesis for track in tracks))
    unread = hypotheses.absent_near(members, absent)
    span = hypotheses.span(members + unread, len(unread))
    past = hypotheses.fit(span, errors)
    now = hypotheses.fit(span, residual[:, None])
    shown = _along_past(
        past,
        now,
        span.inverse,
        span.members[: len(members)],
        hypotheses.blocks.column_start,
        hypotheses.inflation,
    ).tolist()
    going = []
    ended = []
    for track, unseen in zip(tracks, hidden, strict=True):
        if unseen:
            going.append(track)
            continue
        size, variance, evidence = shown[members.index(track.hypothesis)]
        amplitude = max(track.amplitude, _LEAST_AMPLITUDE)
        cusum = max(track.doubt + amplitude * (amplitude / 2 - size) / variance, 0.0)
        if evidence > _STILL_THERE:
            cusum = 0.0
            size = abs(size)
        if cusum > _END_LOG_ODDS:
            ended.append(track)
            continue
        amplitude += (size - amplitude) / min(track.duration + 1, _AMPLITUDE_MEMORY)
        going.append(track.but(amplitude=amplitude, doubt=cusum))
    if unread and any(track.amplitude > _STRONG for track in going):
        gap = hypotheses.error(unread, now[span.parts[len(members)].start :, 0])
        residual = (residual - hypotheses.project(gap)).astype(np.float32)
    return residual, tuple(going), ended


def forget(
    hypotheses: Hypotheses,
    errors: Floats,
    causes: list[int],
    going: tuple[Track, ...],
    tracked: bool = True,
) -> Floats:
    """Take these causes out of the averages, so that they are not found there again."""
    gone = tuple(map(hypotheses.widest, causes))
    members = gone + tuple(track.hypothesis for track in going)
    span = hypotheses.span(members) if tracked else hypotheses.span_once(members)
    amounts = hypotheses.fit(span, errors)[: span.parts[len(gone) - 1].stop]
    return np.subtract(errors, hypotheses.trace(gone, amounts), dtype=np.float32)


def carry_over(evidence: Evidence, old: Hypotheses, new: Hypotheses, dropped: set[int]) -> Evidence:
    """Evidence gathered on the `old` signatures, as it would look on the `new`."""
    if not len(evidence.errors):
        return evidence
    averages = np.array(evidence.errors.T, dtype=np.float64, order="C")
    tracks = []
    if evidence.tracks:
        span = old.span(tuple(track.hypothesis for track in evidence.tracks))
        amounts = old.fit(span, evidence.errors)
        averages -= old.trace(span.members.tolist(), amounts).T
        for track, part in zip(evidence.tracks, span.parts, strict=True):
            if track.hypothesis not in dropped and new.dims[track.hypothesis]:
                tracks.append(track)
                for k, average in enumerate(averages):
                    average += _same_cause(track.hypothesis, amounts[part, k], old, new)
    errors = np.empty_like(evidence.errors)
    for k, average in enumerate(averages):
        errors[:, k] = new.project(average)
    if len(evidence.reference):
        evidence = replace(evidence, reference=new.project(evidence.reference).astype(np.float32))
    return replace(evidence, errors=errors, tracks=tuple(tracks))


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


@kernel
def _along_past(
    past: Floats, now: Floats, spread: Floats, members: Ints, column_start: Ints, inflation: Floats
) -> Floats:
    """Per member: its amount now, along the direction that it has had; the variance of that; and
    its −ln p now."""
    shown = np.empty((len(members), 3))
    end = 0
    for place in range(len(members)):
        first = end
        dims = extent(column_start, members[place])[1]
        end += dims
        size = variance = chi2 = 0.0
        length = 1e-24
        for i in range(first, end):
            along = past[i, 1] + 2 * past[i, 2]  # about the ratio of their standard deviations
            size = size + along * now[i, 0]
            length = length + along**2
            chi2 += now[i, 0] ** 2 / max(spread[i, i], 1.0)
            for j in range(first, end):
                variance += along * spread[i, j] * (past[j, 1] + 2 * past[j, 2])
        shown[place, 0] = size / np.sqrt(length)
        shown[place, 1] = max(variance / length, 1.0) * inflation[members[place], 0]
        shown[place, 2] = neg_log_p(chi2 / inflation[members[place], 0], dims)
    return shown
