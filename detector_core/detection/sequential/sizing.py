"""How many MW an attack hides, what it changed, and which meters it forged."""

from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.sequential import ewma
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.verdict import Change

_WINDOW = 40  # snapshots averaged at most
_SEED = 8  # at most this many are credited to the time before the alarm
# The signature's own error: losses, participation factors and load differ from the base case.
_MODEL_ERROR = 0.03
_CHANGE_SIGMAS = 3.8  # a step this clear within the window means that the attack has changed
_MOST_METERS = 12
_LEAST_FORGED = 0.15  # of the largest error, for a meter to be listed
_GRADES = 50  # of size, by which those meters are ordered
_UNMOVED = 0.3  # the share of an error's energy that the readings' own jump may leave over
_Z_95 = 1.96
_SUDDEN = 2  # snapshots; over more, the readings of any plant move
# By the signature that takes most of an attack. The wide one is of no change that a plant can make.
_CHANGES: tuple[Change, ...] = ("output", "voltage", "meters")
_EFFECTIVE_LENGTHS = 2 / ewma.WEIGHTS - 1


@dataclass(frozen=True)
class Size:
    hidden_mw: float | None  # None where a change of output would leave no trace
    interval: tuple[float, float] | None
    forged: list[int]  # rows, most falsified first
    changed: Change


def measure(
    hypotheses: Hypotheses, evidence: Evidence, fresh: list[bool], jump: Floats
) -> tuple[Evidence, dict[int, Size]]:
    """Add this snapshot's estimate to each attack track that is `fresh`; size each, by its place.

    All tracks are fitted jointly. An attack is fitted by its signature for output first. Its
    signature for voltage, and the wide one if that was needed, take what is left. `jump` is how
    far each row's reading is from its recent average, in sigmas.
    """
    tracks = list(evidence.tracks)
    fitted = {
        k: _signatures(hypotheses, t.hypothesis)
        for k, t in enumerate(tracks)
        if hypotheses.is_attack(t.hypothesis)
    }
    main = [fitted[k][0] if k in fitted else t.hypothesis for k, t in enumerate(tracks)]
    yielding = [other for own in fitted.values() for other in own[1:]]
    members = (*main, *yielding, *hypotheses.absent_near(main, evidence.absent))
    span = hypotheses.span(members, len(members) - len(main))
    amounts = hypotheses.fit(span, evidence.errors)
    sizes = {}
    for place, own in fitted.items():
        parts = [span.parts[members.index(member)] for member in own]
        fast = np.concatenate([amounts[part, 1] for part in parts])
        forged = _largest_rows(hypotheses.rows_of(own[0]), hypotheses.error(own, fast))
        if tracks[place].duration <= _SUDDEN:
            sudden = hypotheses.error(
                own, np.concatenate([amounts[p, 0] - amounts[p, 1] for p in parts])
            )
            tracks[place] = replace(tracks[place], forged_alone=_readings_moved(sudden, jump))
        energies = [float(np.sum(amounts[part, 1] ** 2)) for part in parts]
        changed = "meters" if tracks[place].forged_alone else _CHANGES[int(np.argmax(energies))]
        mw = np.zeros(len(amounts))
        for member, part in zip(own, parts, strict=True):
            mw[part] = hypotheses.mw[
                hypotheses.blocks.column_start[member] : hypotheses.blocks.column_start[member + 1]
            ]
        spread_mw = float(np.sqrt(mw @ span.inverse @ mw))
        if not spread_mw or not tracks[place].confirmed:
            sizes[place] = Size(None, None, forged, changed)
            continue
        if fresh[place] or not tracks[place].sizes_mw:
            tracks[place] = _with_estimate(tracks[place], mw @ amounts, evidence.age)
        hidden, count = _latest_level(np.array(tracks[place].sizes_mw), spread_mw)
        inflation = np.interp(count, _EFFECTIVE_LENGTHS, hypotheses.inflation[own[0]])
        half = _Z_95 * float(spread_mw**2 * inflation / count + (_MODEL_ERROR * hidden) ** 2) ** 0.5
        sizes[place] = Size(hidden, (hidden - half, hidden + half), forged, changed)
    return replace(evidence, tracks=tuple(tracks)), sizes


def _readings_moved(error: Floats, jump: Floats) -> bool:
    """An error leaves the same residual whether the plant moved under steady readings or the
    readings moved over a steady plant. Only the readings' own past tells which."""
    rows = np.flatnonzero(error)
    return bool(np.sum((jump - error)[rows] ** 2) < _UNMOVED * (error @ error))


def _signatures(hypotheses: Hypotheses, attack: int) -> tuple[int, ...]:
    variant = hypotheses.variant(attack)
    assert variant.power is not None and variant.voltage is not None
    physical = (
        hypotheses.sibling(attack, variant.power),
        hypotheses.sibling(attack, variant.voltage),
    )
    return physical if attack in physical else (*physical, attack)


def _with_estimate(track: Track, levels_mw: Floats, age: int) -> Track:
    if track.sizes_mw:
        return replace(track, sizes_mw=(*track.sizes_mw[1 - _WINDOW :], float(levels_mw[0])))
    duration = min(track.duration, age)
    scale = int(np.argmin(np.abs(np.log(_EFFECTIVE_LENGTHS / duration))))
    mean = levels_mw[scale] / (1 - ewma.KEEP[scale] ** duration)
    count = min(duration, int(_EFFECTIVE_LENGTHS[scale]), _SEED)
    return replace(track, sizes_mw=(float(mean),) * count)


def _largest_rows(rows: Ints, error: Floats) -> list[int]:
    size = np.abs(error[rows]).tolist()
    most = max(size, default=0.0)
    # The two ends of a line are forged alike; rounding keeps their order from hanging on noise.
    grade = {
        row: round(_GRADES * s / most)
        for s, row in zip(size, rows.tolist(), strict=True)
        if s > _LEAST_FORGED * most
    }
    return sorted(sorted(grade), key=grade.__getitem__, reverse=True)[:_MOST_METERS]


@kernel
def _latest_level(sizes: Floats, spread: float) -> tuple[float, int]:
    """The mean and the count of the estimates since the last clear change among them."""
    first = 0
    while True:
        total = 0.0
        count = len(sizes) - first
        for k in range(first, len(sizes)):
            total += sizes[k]
        best = 0
        clearest = _CHANGE_SIGMAS
        earlier = 0.0
        for split in range(1, count):
            earlier += sizes[first + split - 1]
            step = (total - earlier) / (count - split) - earlier / split
            sigmas = abs(step) / (spread * np.sqrt(1 / split + 1 / (count - split)))
            if sigmas > clearest:
                best = split
                clearest = sigmas
        if best == 0:
            return total / count, count
        first += best
