"""Lone outliers, which are kept out of the averages unless they come twice.

Where history shows spikes, nearly everything that passes the threshold is one meter for one
snapshot. To identify it, follow it and forget it again would leave the same averages, at several
times the cost of a step. A large grid has a few in every snapshot, so each is judged by its own
neighbourhood, whatever goes on elsewhere.
"""

from typing import Any

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.sequential import ewma
from detector_core.estimation.projection import project, reach_of, trace_among
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.sheets import NO_SHEETS, Sheets, screen_attacks
from detector_core.signatures.significance import count_beyond, neg_log_p, screen

_MOST = 8  # that are tried in one snapshot; and one more for so many rows
_ROWS_PER_TRIAL = 5000
_MARGIN = 4.0  # in evidence, by which a meter must beat every attack near it
_NEAR = 0.8  # an attack is, if it keeps less than this share of its evidence without the outlier
_AGAIN = 0.25  # of the χ² that passes, at which an outlier has not gone
_SHOWN_BEFORE = 0.15  # of its size, in the fast average; an error of two snapshots has 0.25
_RELATED = 0.1  # the correlation of two normalised residuals


def screening(
    hypotheses: Hypotheses, threshold: float, report_level: float, sheets: Sheets = NO_SHEETS
) -> tuple[Any, ...]:
    """The `arrays` of the kernels here. `sheets` make them quicker, but take time to lay out."""
    projector = hypotheses.project.arrays, hypotheses.project.local_arrays
    screens = hypotheses.screening(threshold, report_level)
    return *screens, sheets, hypotheses.median_inflation, projector, ewma.WEIGHTS


@kernel
def statistic_at_rest(
    arrays: tuple[Any, ...], errors: Floats, white: Floats, share: Floats
) -> float:
    """The most evidence for any attack; or −1 if one passes, or a meter could be reported."""
    attacks, meters, threshold, sheets, _, _, _ = arrays
    if count_beyond(meters[0], meters[1], meters[3], white, errors):
        return -1.0
    most = _screen(attacks, sheets, (white, attacks[2], share), errors, threshold)
    return most if most <= threshold else -1.0


@kernel
def _screen(
    attacks: tuple[Any, ...], sheets: Sheets, noise: Any, errors: Floats, floor: float
) -> float:
    blocks, log_prior, _, count, scores, evidence = attacks
    if len(sheets[0]):
        return screen_attacks(sheets, log_prior, noise, errors, floor, evidence)
    return screen(blocks, log_prior, noise, errors, 0, count, floor, scores, evidence)


@kernel
def take_out_outliers(
    arrays: tuple[Any, ...],
    errors: Floats,
    white: Floats,
    share: Floats,
    earlier: Ints,
    transients: bool,
) -> Ints:
    """Alter the EWMA bank as if its latest snapshot had had no outliers, and return their rows.

    `earlier` rows were outliers in the last snapshot. Without `transients` there are none.
    """
    attacks, meters, threshold, sheets, median, (projector, local), weights = arrays
    scale, inflation, level, _ = meters
    blocks, log_prior, _, count, scores, evidence = attacks
    passing = level * white[0]
    rows = _passing(scale[: len(scale) * transients], inflation, errors, passing)
    waiting = np.empty(len(rows), np.bool_)
    for k, row in enumerate(rows):
        before = (errors[row, 1] - weights[1] * errors[row, 0]) / (1 - weights[1])
        waiting[k] = before / errors[row, 0] < _SHOWN_BEFORE
        for other in earlier:
            waiting[k] &= other != row
    if not waiting.any():
        return rows[:0]
    noise = white, median, share  # by which causes compete
    floor = threshold - _MARGIN
    _screen(attacks, sheets, noise, errors, floor)
    rivals = np.nonzero(evidence[:count] > floor)[0]
    theirs = evidence[rivals]
    found = np.empty(_MOST + len(errors) // _ROWS_PER_TRIAL, np.int64)
    taken = 0
    # Trials alter the `watched` rows alone.
    watched = _watched(rows, earlier, rivals, blocks[0], blocks[1], len(errors))
    reach = reach_of(local, watched)
    as_they_came = errors[watched]
    error = np.zeros(len(errors))
    trace = np.empty(len(errors))
    for _ in range(len(found)):
        row = -1
        chi2 = passing
        for k, other in enumerate(rows):
            if waiting[k] and _chi2(scale, inflation, errors, other) > chi2:
                row = other
                chi2 = _chi2(scale, inflation, errors, other)
        if row < 0:
            break
        size = errors[row, 0] * scale[row]
        trace_among(local, watched, reach, row, size * scale[row], trace)
        alone = True
        for other in earlier:  # which may have gone on, and now show more in a neighbour
            related = abs(trace[other] * scale[other]) > _RELATED * abs(size)
            alone &= not (related and _chi2(scale, inflation, errors, other) > _AGAIN * passing)
        _subtract_among(errors, watched, trace, weights)
        for k, other in enumerate(rows):
            if abs(trace[other] * scale[other]) > _RELATED * abs(size):
                waiting[k] = False
                alone &= _chi2(scale, inflation, errors, other) <= passing
        own = neg_log_p(size**2 / (white[0] * median[count + row, 0]), 1) + log_prior[count + row]
        left = np.empty(len(rivals))
        for k in range(len(rivals)):
            rival = int(rivals[k])
            left[k] = screen(
                blocks, log_prior, noise, errors, rival, rival + 1, 0.0, scores, evidence
            )
            alone &= own >= theirs[k] + _MARGIN or left[k] >= _NEAR * theirs[k]
        if alone:
            theirs = left
            found[taken] = row
            error[row] = size * scale[row]
            taken += 1
        else:
            _subtract_among(errors, watched, trace, -weights)
    for place, row in enumerate(watched):
        for k in range(3):
            errors[row, k] = as_they_came[place, k]
    if taken:
        project(projector, error, trace)
        _subtract(errors, trace, weights)
    return found[:taken]


@kernel
def _chi2(scale: Floats, inflation: Floats, errors: Floats, row: int) -> float:
    """Of a meter in the latest snapshot."""
    return float((scale[row] * errors[row, 0]) ** 2 / inflation[row, 0])


@kernel
def _passing(scale: Floats, inflation: Floats, errors: Floats, level: float) -> Ints:
    rows = np.empty(len(scale), np.int64)
    count = 0
    for row in range(len(scale)):
        if (scale[row] * errors[row, 0]) ** 2 > level * inflation[row, 0]:
            rows[count] = row
            count += 1
    return rows[:count]


@kernel
def _watched(
    passing: Ints, earlier: Ints, rivals: Ints, row_start: Ints, rival_rows: Ints, count: int
) -> Ints:
    """The rows of all three, once each."""
    listed = np.zeros(count, np.bool_)
    watched = np.empty(count + 1, np.int64)
    count = 0
    for rows in (passing, earlier):
        for row in rows:
            watched[count] = row
            count += not listed[row]
            listed[row] = True
    for rival in rivals:
        for row in rival_rows[row_start[rival] : row_start[rival + 1]]:
            watched[count] = row
            count += not listed[row]
            listed[row] = True
    return watched[:count]


@kernel
def _subtract_among(errors: Floats, rows: Ints, trace: Floats, weights: Floats) -> None:
    for row in rows:
        for k in range(3):
            errors[row, k] -= weights[k] * trace[row]


@kernel
def _subtract(errors: Floats, trace: Floats, weights: Floats) -> None:
    fast = np.float32(weights[1])
    slow = np.float32(weights[2])
    bank = errors.ravel()
    for row in range(len(trace)):
        now = np.float32(trace[row])
        bank[3 * row] -= now
        bank[3 * row + 1] -= fast * now
        bank[3 * row + 2] -= slow * now
