"""How many MW an attack hides, what it changed, and which meters it forged."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.sequential import ewma
from detector_core.signatures.blocks import Blocks, extent
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.overlaps import Span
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


class Size(NamedTuple):
    hidden_mw: float | None  # None where a change of output would leave no trace
    interval: tuple[float, float] | None
    forged: tuple[int, ...]  # rows, most falsified first
    changed: Change


class _Fit(NamedTuple):
    """How the attacks among some tracks are fitted. All arrays have one row for each attack."""

    span: Span
    signatures: Ints  # for output, for voltage, and the wide one or -1
    first: Ints  # where the amounts of each of those begin
    mw: Floats  # that one unit of each of the span's columns hides
    spread_mw: list[float]  # of one snapshot's estimate


class Sizer:
    """All tracks are fitted jointly. An attack is fitted by its signature for output first. Its
    signature for voltage, and the wide one if that was needed, take what is left."""

    def __init__(self, hypotheses: Hypotheses) -> None:
        self._hypotheses = hypotheses
        self._fit = lru_cache(maxsize=16)(self._lay_out)

    def measure(
        self, evidence: Evidence, hidden: list[bool], jump: Floats
    ) -> tuple[list[Track], dict[int, Size]]:
        """The tracks, with this snapshot's estimate added to each attack that is not `hidden`; and
        their sizes, by place. `jump` is how far each row's reading is from its recent average."""
        hypotheses = self._hypotheses
        tracks = list(evidence.tracks)
        members = tuple(sorted(track.hypothesis for track in tracks))
        absent: tuple[int, ...] = ()
        if len(evidence.absent):
            main = [_signatures(hypotheses, k)[0] for k in members]
            absent = hypotheses.absent_near(main, evidence.absent)
        fit = self._fit(members, absent)
        amounts = hypotheses.fit(fit.span, evidence.errors)
        forged, counts, strongest = _forged(
            hypotheses.blocks[:], fit.signatures, fit.first, amounts, hypotheses.rows
        )
        levels_mw = (fit.mw @ amounts).tolist()
        sizes = {}
        for place, track in enumerate(tracks):
            if not hypotheses.is_attack(track.hypothesis):
                continue
            k = members.index(track.hypothesis)
            if track.duration <= _SUDDEN:
                sudden = self._sudden_error(fit, k, amounts)
                track = track.but(forged_alone=_readings_moved(sudden, jump))
            changed: Change = "meters" if track.forged_alone else _CHANGES[int(strongest[k])]
            mw = interval = None
            if fit.spread_mw[k] and track.confirmed:
                if not (hidden[place] and track.sizes_mw):
                    track = _with_estimate(track, levels_mw[k], evidence.age)
                inflation = hypotheses.inflation[fit.signatures[k, 0]]
                mw, half = _mean_and_error(np.array(track.sizes_mw), fit.spread_mw[k], inflation)
                interval = mw - half, mw + half
            tracks[place] = track
            sizes[place] = Size(mw, interval, tuple(forged[k, : counts[k]].tolist()), changed)
        return tracks, sizes

    def _sudden_error(self, fit: _Fit, attack: int, amounts: Floats) -> Floats:
        """How much more this snapshot has of the attack's error than the fast average."""
        dims = self._hypotheses.dims
        own = fit.signatures[attack][fit.signatures[attack] >= 0]
        parts = [slice(at, at + dims[k]) for k, at in zip(own, fit.first[attack], strict=False)]
        sudden = amounts[:, 0] - amounts[:, 1]
        return self._hypotheses.error(own, np.concatenate([sudden[part] for part in parts]))

    def _lay_out(self, causes: tuple[int, ...], absent: tuple[int, ...]) -> _Fit:
        """`causes` are in rising order, so the attacks come first."""
        hypotheses = self._hypotheses
        fitted = [_signatures(hypotheses, k) for k in causes]
        members = (*(own[0] for own in fitted), *(k for own in fitted for k in own[1:]), *absent)
        span = hypotheses.span(members, len(members) - len(causes))
        attacks = [own for own in fitted if len(own) > 1]
        signatures, first = np.full((2, len(attacks), len(_CHANGES)), -1)
        mw = np.zeros((len(attacks), len(span.columns)))
        for attack, own in enumerate(attacks):
            for turn, k in enumerate(own):
                part = span.parts[members.index(k)]
                signatures[attack, turn] = k
                first[attack, turn] = part.start
                mw[attack, part] = hypotheses.mw[span.columns[part]]
        spread_mw = np.sqrt(np.sum(mw @ span.inverse * mw, axis=1))
        return _Fit(span, signatures, first, mw, spread_mw.tolist())


def is_sized(hypotheses: Hypotheses, track: Track) -> bool:
    """An attack that is not yet reported needs it only at its onset."""
    return hypotheses.is_attack(track.hypothesis) and (track.confirmed or track.duration <= _SUDDEN)


def _readings_moved(error: Floats, jump: Floats) -> bool:
    """An error leaves the same residual whether the plant moved under steady readings or the
    readings moved over a steady plant. Only the readings' own past tells which."""
    rows = np.flatnonzero(error)
    return bool(np.sum((jump - error)[rows] ** 2) < _UNMOVED * (error @ error))


def _signatures(hypotheses: Hypotheses, attack: int) -> tuple[int, ...]:
    if not hypotheses.is_attack(attack):
        return (attack,)
    variant = hypotheses.variant(attack)
    assert variant.power is not None and variant.voltage is not None
    physical = (
        hypotheses.sibling(attack, variant.power),
        hypotheses.sibling(attack, variant.voltage),
    )
    return physical if attack in physical else (*physical, attack)


def _with_estimate(track: Track, levels_mw: list[float], age: int) -> Track:
    if track.sizes_mw:
        return track.but(sizes_mw=(*track.sizes_mw[1 - _WINDOW :], levels_mw[0]))
    duration = min(track.duration, age)
    scale = int(np.argmin(np.abs(np.log(_EFFECTIVE_LENGTHS / duration))))
    mean = levels_mw[scale] / (1 - ewma.KEEP[scale] ** duration)
    count = min(duration, int(_EFFECTIVE_LENGTHS[scale]), _SEED)
    return track.but(sizes_mw=(float(mean),) * count)


@kernel
def _forged(
    arrays: tuple[Any, ...], signatures: Ints, first: Ints, amounts: Floats, rows: int
) -> tuple[Ints, Ints, Ints]:
    """Per attack, by the fast average: the rows with the largest errors, in order; how many those
    are; and which of its `signatures` takes most."""
    blocks = Blocks(*arrays)
    forged = np.empty((len(signatures), _MOST_METERS + 1), np.int64)
    counts = np.zeros(len(signatures), np.int64)
    strongest = np.zeros(len(signatures), np.int64)
    error = np.empty(rows)
    grades = np.empty(_MOST_METERS + 1)
    for attack in range(len(signatures)):
        begin, size = extent(blocks.row_start, signatures[attack, 0])
        listed = blocks.row[begin : begin + size]
        for row in listed:
            error[row] = 0.0
        most_energy = 0.0
        for turn in range(signatures.shape[1]):
            k = signatures[attack, turn]
            if k < 0:
                break
            begin, size = extent(blocks.row_start, k)
            entry = extent(blocks.data_start, k)[0]
            energy = 0.0
            for column in range(extent(blocks.column_start, k)[1]):
                amount = amounts[first[attack, turn] + column, 1]
                energy += amount**2
                for at in range(size):  # of the rows that are not `listed`, none is read again
                    error[blocks.row[begin + at]] += amount * blocks.data[entry + at]
                entry += size
            if energy > most_energy:
                strongest[attack] = turn
                most_energy = energy
        most = 0.0
        for row in listed:
            most = max(most, abs(error[row]))
        for row in listed:
            if abs(error[row]) > _LEAST_FORGED * most:
                # The two ends of a line are forged alike; grades keep their order from the noise.
                grade = np.rint(_GRADES * abs(error[row]) / most)
                place = counts[attack]
                while place > 0 and grades[place - 1] < grade:
                    grades[place] = grades[place - 1]
                    forged[attack, place] = forged[attack, place - 1]
                    place -= 1
                grades[place] = grade
                forged[attack, place] = row
                counts[attack] = min(counts[attack] + 1, _MOST_METERS)
    return forged, counts, strongest


@kernel
def _mean_and_error(sizes: Floats, spread: float, inflation: Floats) -> tuple[float, float]:
    """The latest level of the estimates, and half of its 95% interval."""
    mean, count = _latest_level(sizes, spread)
    below = 0 if count < _EFFECTIVE_LENGTHS[1] else 1
    shorter = _EFFECTIVE_LENGTHS[below]
    longer = _EFFECTIVE_LENGTHS[below + 1]
    share = min((count - shorter) / (longer - shorter), 1.0)
    factor = (1 - share) * inflation[below] + share * inflation[below + 1]
    return mean, _Z_95 * np.sqrt(spread**2 * factor / count + (_MODEL_ERROR * mean) ** 2)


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
