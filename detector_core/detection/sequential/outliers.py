"""Lone outliers, which are kept out of the averages unless they come twice.

Where history shows spikes, nearly everything that passes the threshold is one meter for one
snapshot. To identify it, follow it and forget it again would leave the same averages, at several
times the cost of a step.
"""

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.sequential import ewma
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.significance import Noise, neg_log_p

_MOST = 8  # in one snapshot
_MARGIN = 4.0  # in evidence, by which a meter must beat every attack
_AGAIN = 0.25  # of the χ² that passes, at which an outlier has not gone
_APART = 0.2  # the share of an outlier's χ² that taking out the others may change


def without_outliers(
    hypotheses: Hypotheses, errors: Floats, noise: Noise, threshold: float, earlier: Ints
) -> tuple[Floats, Ints, float] | None:
    """The EWMA bank as if its latest snapshot had had no outliers, their rows, and its statistic.

    None unless they are all that passes. `earlier` rows were outliers in the last.
    """
    attacks = hypotheses.attacks
    scale, inflation, level = hypotheses.screening(threshold)[1]
    level *= noise.white[0]
    row, chi2 = _largest(scale, inflation, errors)
    if chi2 <= level:
        return None

    def first(row: int) -> float:
        return float((errors.item(row, 0) * scale.item(row)) ** 2 / inflation.item(row, 0))

    if any(first(each) > _AGAIN * level for each in earlier.tolist()):
        return None
    left = errors.copy()
    rows = list[int]()
    strongest = hypotheses.screen(left, noise, attacks, threshold)
    while len(rows) < _MOST and abs(chi2 - first(row)) < _APART * chi2:
        meter = hypotheses.of_meter(row)
        evidence = neg_log_p(chi2 / noise.white[0], 1) + hypotheses.log_prior[meter]
        if evidence < strongest + _MARGIN:
            break
        amount = left[row : row + 1, 0] * scale[row]
        _subtract(left, hypotheses.project(hypotheses.error([meter], amount)), ewma.WEIGHTS)
        rows.append(row)
        strongest = hypotheses.screen(left, noise, attacks, threshold)
        row, chi2 = _largest(scale, inflation, left)
        if chi2 <= level:
            if strongest > threshold or hypotheses.any_meter_passes(left, noise, threshold):
                break
            return left, np.array(rows), strongest
    return None


@kernel
def _largest(scale: Floats, inflation: Floats, errors: Floats) -> tuple[int, float]:
    """The meter with the largest χ² in the latest snapshot, and that χ²."""
    at = 0
    most = 0.0
    for row in range(len(scale)):
        energy = (scale[row] * errors[row, 0]) ** 2
        if energy > most * inflation[row, 0]:
            at = row
            most = energy / inflation[row, 0]
    return at, most


@kernel
def _subtract(errors: Floats, trace: Floats, weights: Floats) -> None:
    for row in range(len(errors)):
        for k in range(3):
            errors[row, k] -= weights[k] * trace[row]
