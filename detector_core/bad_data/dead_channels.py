"""Readings that are suspect by their value alone: an exact zero, or a placeholder such as -9999.

Left in, many of them would bend the estimate and blur into attacks. So the state is estimated
without them, and each is then held against what the other meters say.

A zero that proves true is `sound` from then on, and stays in until a residual speaks against it.
But where most zeros prove dead, the rest are likelier dead than true, and stay out with them.
A few zeros of power are as likely true, so they are tried only if a residual speaks against them.
A zero that was left out is tried again while it lasts. Newer ones are counted and judged apart from
those, so the true zeros that come and go do not each call for a new factor.
"""

from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.bad_data.cleaned import Cleaned
from detector_core.bad_data.gross_errors import BENDING_SIGMAS
from detector_core.compiled import kernel
from detector_core.estimation.covariance import Covariance, estimate_variances
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.meters import Kind

# What front ends and historians write for "no value", with either sign: rows of nines, and the
# ends of the 16-bit range. Larger ones are implausible on any grid.
PLACEHOLDERS = np.array([999, 999.9, 999.99, 9999, 9999.9, 32767, 32768, 65535, 99999], np.float32)
_LEAST_PLACEHOLDER = float(PLACEHOLDERS.min())
# Levels, in multiples of a gross error, which is 6 sigmas where meters do not drift.
_AWAY = 1 / 2  # from the base case, for a zero to be unexpected
# A lone zero must be gross to be named, since a deadband holds many true ones.
_CONTRADICTED = 2 / 3
_SURELY_DEAD = 5 / 3
_LIKELY_DEAD = 1 / 2  # where most zeros are
_PLAIN_SIGMAS = 100.0
_FEWEST_ZERO_FLOWS = 3  # two could be the P and Q of one dead transducer
_SEVERAL = 3  # dead zeros, from which a zero may be this feed's mark for no value
_NOTHING_SIGMAS = 0.25  # a quantity this small in the base case is zero by the grid's design
_BY_CHANCE = 1e-3  # of the readings: the most that pass through zero in one scan
# A zero by its distance from the base case; one that has proved true; and one that is tried in any
# case: that of a voltage, one that was left out of the last snapshot, or else a placeholder.
_EXPECTED, _UNEXPECTED, _BENDING, _SOUND, _SUSPECT = range(5)


class Marks(NamedTuple):
    """The rows of one snapshot that read zero, or a placeholder."""

    suspects: Ints  # to be left out of the first estimate
    zeros: Ints  # the others
    widespread: bool  # several flows read zero on branches whose other meters do not


class Trial(NamedTuple):
    """What an estimate without some rows showed of them."""

    dead: Ints
    unused: Ints  # those and any others that stay out
    sound: Ints  # zeros that go back in
    retried: Ints = NO_INDICES  # rows that are no longer sound, unless listed again


class DeadChannels:
    def __init__(
        self, estimator: Estimator, base_case: Floats, in_use: Bools, gross_sigmas: float
    ) -> None:
        """`base_case` is h(x) there. `in_use` marks the meters that are not set aside."""
        self._estimator = estimator
        self._gross = gross_sigmas
        self._rows = rows = estimator.measurement
        meters = rows.meters
        own = slice(len(meters))
        # A part of a sum, such as one unit of a plant, is often truly zero.
        self._whole = meters.analogue & (rows.kind[own] == meters.kind) & in_use
        self._sized = self._whole & (meters.kind != Kind.VA)
        sigmas = np.abs(base_case * estimator.framer.weight)[own]
        self._distance = np.digitize(sigmas, (_AWAY * gross_sigmas, BENDING_SIGMAS)).astype(np.int8)
        self._distance[meters.kind == Kind.VM] = _SUSPECT
        self._nothing = self._sized & (sigmas < _NOTHING_SIGMAS)
        flows = np.flatnonzero(np.isin(rows.kind, (Kind.P_FLOW, Kind.Q_FLOW, Kind.I_FLOW)))
        flows = flows[np.argsort(rows.branch[flows], kind="stable")]
        branch = np.full(len(meters), -1, np.int32)
        branch[flows] = rows.branch[flows]
        start = np.searchsorted(branch[flows], np.arange(len(rows.network.branches) + 1))
        self._flows = branch, start.astype(np.uint32), flows.astype(np.uint32)
        # What `mark` and `judge` take.
        self.arrays = self._whole, self._sized, self._distance, *self._flows, PLACEHOLDERS
        self.levels = self._nothing, gross_sigmas, PLACEHOLDERS

    def marks(self, readings: Floats, sound: Ints, unused: Ints) -> Marks:
        """The `unused` rows were left out of the last snapshot."""
        return Marks(*mark(readings, self.arrays, sound, unused))

    def in_doubt(self, rows: Ints, readings: Floats, frame: Frame) -> Ints:
        """Those of `rows` that are in use, but for the zeros of a branch that is held as open."""
        if not len(rows):
            return rows
        return _in_doubt(rows, readings, frame.weight, self._flows[0], frame.circuit.closed)

    def spoken_against(self, zeros: Ints, first: Cleaned, scale: Floats) -> Ints:
        """The `zeros` that had a part in the `first` look, and that it does not bear out."""
        if not first.estimate.converged:
            return zeros
        return against(zeros, first.residual, scale, self._distance, self._gross, first.is_gross)

    def trial(
        self,
        readings: Floats,
        frame: Frame,
        without: Estimate,
        suspects: Ints,
        scale: Floats,
        unused_before: Ints,
    ) -> Trial:
        """Hold `suspects` against an estimate made `without` them.

        `scale` is the standard deviation of each row's error in that, if it alone were left out.
        """
        true = self._rows.values(without.frame.circuit, without.x, suspects)
        facts = true, frame.z, frame.weight, scale, readings, self.levels
        errors, wrong, unused, doubtful = judge(suspects, unused_before, *facts)
        if doubtful.any():  # the other meters may say far less if some of them are out as well
            estimator = self._estimator
            estimator.projector(without)
            data = self._rows.jacobian_data(without.frame.circuit, without.x)
            rows = estimator.pattern.weighted(data, frame.weight)
            variances = 1 + estimate_variances(rows, Covariance.of(estimator.gain))[suspects]
            cleared = doubtful & (errors <= _CONTRADICTED * self._gross * np.sqrt(variances))
            wrong = wrong & ~cleared
            unused = unused & ~cleared
        if len(without.unobservable):
            seen = ~frame.circuit.within(without.unobservable, 1)[self._rows.bus[suspects]]
            wrong = wrong & seen
            unused = unused & seen
        if unused.all():
            return Trial(suspects[wrong], suspects, NO_INDICES)
        back = suspects[~unused]
        sound = back[readings[back] == 0]
        if self._nothing[sound].any():  # all of that kind, or each would need a trial of its own
            sound = np.union1d(sound, np.setdiff1d(self._nothing.nonzero()[0], suspects[unused]))
        return Trial(suspects[wrong], suspects[unused], sound)


def is_placeholder(readings: Floats) -> Bools:
    return np.isin(np.abs(readings).astype(np.float32), PLACEHOLDERS)


@kernel
def _is_placeholder(reading: float, placeholders: Floats) -> bool:
    found = False
    for placeholder in placeholders:
        found |= np.float32(abs(reading)) == placeholder
    return found


@kernel
def mark(
    readings: Floats, arrays: tuple[Any, ...], sound: Ints, unused: Ints
) -> tuple[Ints, Ints, bool]:
    # The flow meters of branch b are flows[start[b]:start[b + 1]].
    whole, sized, distance, branch, start, flows, placeholders = arrays
    rows = np.empty(len(readings), np.int64)
    found = np.uint64(0)
    for row in range(len(readings)):
        rows[found] = row
        found += np.uint64((readings[row] == 0) | (abs(readings[row]) >= _LEAST_PLACEHOLDER))
    marks = np.empty(found, np.int64)
    count = place = earlier = unexpected = lone = 0
    for row in rows[:found]:
        if readings[row] == 0 and sized[row]:
            read = zeros = 0
            if branch[row] >= 0:
                for entry in range(start[branch[row]], start[branch[row] + 1]):
                    read += abs(readings[flows[entry]]) < np.inf
                    zeros += readings[flows[entry]] == 0
            # Where a whole branch reads zero it is more likely open, which is a topology error.
            if zeros == read and read >= _FEWEST_ZERO_FLOWS:
                continue
            while place < len(sound) and sound[place] < row:
                place += 1
            while earlier < len(unused) and unused[earlier] < row:
                earlier += 1
            if place < len(sound) and sound[place] == row:
                marks[count] = _SOUND
            elif earlier < len(unused) and unused[earlier] == row:
                marks[count] = _SUSPECT
                lone += distance[row] != _EXPECTED and zeros < read
            else:
                marks[count] = distance[row]
                unexpected += distance[row] != _EXPECTED
                lone += distance[row] != _EXPECTED and zeros < read
        elif whole[row] and _is_placeholder(readings[row], placeholders):
            marks[count] = _SUSPECT
        else:
            continue
        rows[count] = row
        count += 1
    suspects = np.empty(count, np.int64)
    others = np.empty(count, np.int64)
    many = max(_SEVERAL, _BY_CHANCE * len(readings))
    least = _EXPECTED if unexpected >= many else _SUSPECT
    out = kept = 0
    for k in range(count):
        suspects[out] = others[kept] = rows[k]
        suspect = marks[k] >= least and marks[k] != _SOUND
        out += suspect
        kept += not suspect
    return suspects[:out], others[:kept], lone >= many


@kernel
def against(
    zeros: Ints, residual: Floats, scale: Floats, distance: Ints, level: float, is_gross: bool
) -> Ints:
    """The `zeros` whose normalised residual is above `level`. In a snapshot that is not gross only
    those that would bend the estimate count, since an attack may be the very image of one."""
    found = np.empty(len(zeros), np.int64)
    count = 0
    for row in zeros:
        found[count] = row
        count += abs(residual[row] * scale[row]) > level and (is_gross or distance[row] == _BENDING)
    return found[:count]


@kernel
def _in_doubt(rows: Ints, readings: Floats, weight: Floats, branch: Ints, closed: Bools) -> Ints:
    kept = np.empty(len(rows), np.int64)
    count = 0
    for row in rows:
        kept[count] = row
        count += weight[row] > 0 and (readings[row] != 0 or branch[row] < 0 or closed[branch[row]])
    return kept[:count]


@kernel
def judge(
    suspects: Ints,
    unused_before: Ints,
    true: Floats,
    z: Floats,
    weight: Floats,
    scale: Floats,
    readings: Floats,
    levels: tuple[Bools, float, Floats],
) -> tuple[Floats, Bools, Bools, Bools]:
    """Each one's error in its own sigmas; which are dead; which stay out; and which a closer look
    at the variances could clear. `true` is h(x) of each."""
    nothing, gross, placeholders = levels
    errors = np.empty(len(suspects))
    sizes = np.empty(len(suspects))
    # The zeros that were out before and the new ones are each judged by their own majority.
    cohort = np.empty(len(suspects), np.int64)
    unsure, contradicted, surely = np.zeros((3, 2), np.int64)
    earlier = 0
    for k, row in enumerate(suspects):
        while earlier < len(unused_before) and unused_before[earlier] < row:
            earlier += 1
        cohort[k] = earlier < len(unused_before) and unused_before[earlier] == row
        errors[k] = abs(z[row] - true[k]) * weight[row]
        sizes[k] = errors[k] / (scale[row] * gross) if scale[row] > 0 else 0.0
        is_marker = readings[row] != 0 and _is_placeholder(readings[row], placeholders)
        if not (nothing[row] or is_marker):
            unsure[cohort[k]] += 1
            contradicted[cohort[k]] += sizes[k] > _CONTRADICTED
            surely[cohort[k]] += sizes[k] > _SURELY_DEAD
    dead = np.empty(len(suspects), np.bool_)
    unused = np.empty(len(suspects), np.bool_)
    doubtful = np.empty(len(suspects), np.bool_)
    for k, row in enumerate(suspects):
        most = surely[cohort[k]] >= _SEVERAL and 2 * contradicted[cohort[k]] >= unsure[cohort[k]]
        level = 1.0 if readings[row] == 0 and not most else _CONTRADICTED
        unused[k] = sizes[k] > level or (most and not nothing[row])
        dead[k] = unused[k] and sizes[k] > _LIKELY_DEAD
        doubtful[k] = dead[k] and errors[k] < _PLAIN_SIGMAS and not (most or cohort[k])
    return errors, dead, unused, doubtful
