"""Lone outliers, which are kept out of the averages unless they come twice.

Where history shows spikes, nearly everything that passes the threshold is one meter for one
snapshot. To identify it, follow it and forget it again would leave the same averages, at several
times the cost of a step.
"""

from typing import Any

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.sequential import ewma
from detector_core.estimation.projection import project
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.significance import count_beyond, neg_log_p, screen

_MOST = 8  # in one snapshot; and one more for so many rows
_ROWS_PER_OUTLIER = 5000
_MARGIN = 4.0  # in evidence, by which a meter must beat every attack
_AGAIN = 0.25  # of the χ² that passes, at which an outlier has not gone
_APART = 0.2  # the share of an outlier's χ² that taking out the others may change


def screening(hypotheses: Hypotheses, threshold: float) -> tuple[Any, ...]:
    """The `arrays` of `take_out_outliers`."""
    rows = hypotheses.project.jacobian
    projector = rows.start, rows.column, rows.data, *hypotheses.project.gain.factor
    return *hypotheses.screening(threshold), projector, ewma.WEIGHTS


@kernel
def take_out_outliers(
    arrays: tuple[Any, ...], errors: Floats, white: Floats, share: Floats, earlier: Ints
) -> tuple[Ints, float]:
    """Alter the EWMA bank as if its latest snapshot had had no outliers. Returns their rows, and
    the statistic. That is −1, and the bank is spoilt, unless they are all that passes.

    `earlier` rows were outliers in the last snapshot.
    """
    attacks, (scale, inflation, level), threshold, projector, weights = arrays
    blocks, log_prior, all_inflation, count, scores, evidence = attacks
    noise = white, all_inflation, share
    rows = np.empty(_MOST + len(errors) // _ROWS_PER_OUTLIER, np.int64)
    passing = level * white[0]
    row, chi2 = _largest(scale, inflation, errors, passing)
    for each in earlier[: len(earlier) * (chi2 > passing)]:
        if (errors[each, 0] * scale[each]) ** 2 > _AGAIN * passing * inflation[each, 0]:
            return rows[:0], -1.0
    strongest = screen(blocks, log_prior, noise, errors, 0, count, threshold, scores, evidence)
    taken = np.zeros(len(errors) * (chi2 > passing))
    trace = np.empty(len(taken))
    found = 0
    while chi2 > passing:
        at_first = ((errors[row, 0] + taken[row]) * scale[row]) ** 2 / inflation[row, 0]
        own = neg_log_p(chi2 / white[0], 1) + log_prior[count + row]
        if found == len(rows) or abs(chi2 - at_first) >= _APART * chi2 or own < strongest + _MARGIN:
            return rows[:0], -1.0
        error = np.zeros(len(errors))
        error[row] = errors[row, 0] * scale[row] ** 2
        project(*projector, error, trace)  # type: ignore[call-arg]
        for other in range(len(errors)):
            taken[other] += trace[other]
            for k in range(3):
                errors[other, k] -= weights[k] * trace[other]
        rows[found] = row
        found += 1
        strongest = screen(blocks, log_prior, noise, errors, 0, count, threshold, scores, evidence)
        row, chi2 = _largest(scale, inflation, errors, passing)
    if strongest > threshold or count_beyond(scale, inflation, level, white, errors):
        return rows[:0], -1.0
    return rows[:found], strongest


@kernel
def _largest(scale: Floats, inflation: Floats, errors: Floats, level: float) -> tuple[int, float]:
    """The meter with the largest χ² in the latest snapshot, and that χ², if it is above `level`."""
    above = np.empty(len(scale), np.int64)
    count = 0
    for row in range(len(scale)):
        if (scale[row] * errors[row, 0]) ** 2 > level * inflation[row, 0]:
            above[count] = row
            count += 1
    at = 0
    most = 0.0
    for row in above[:count]:
        chi2 = (scale[row] * errors[row, 0]) ** 2 / inflation[row, 0]
        if chi2 > most:
            at = row
            most = chi2
    return at, most
