"""Evidence for each hypothesis: how unlikely its scores are on clean data, less a prior penalty.

    evidence = max over the EWMA bank of  −ln P(χ²_dims > ‖scores‖²/variance)  +  ln(prior weight)

That puts signatures of any dimension on one scale, on which a wide one pays for its freedom.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.signatures.blocks import extent
from detector_core.simd import join, load2, prefetch, quad


class Noise(NamedTuple):
    """The clean variance of hypothesis i in EWMA k is white[k]·inflation[i, k]·share[i, k]."""

    white: Floats
    inflation: Floats
    share: Floats  # what missing readings leave; given for the first few hypotheses only


NO_SHARE: Floats = np.ones((0, 3))


@kernel
def neg_log_p(chi2: float, dims: int) -> float:
    """−ln of the χ² survival function, for any size of `chi2`. Zero up to the mean."""
    if dims == 0 or not chi2 > dims:
        return 0.0
    half = chi2 / 2
    shape = dims / 2
    term = 1.0
    series = 0.0
    order = shape - 1
    while order > -0.25:  # Γ(a, y) = (a − 1)·Γ(a − 1, y) + y^(a − 1)·e^(−y), down to a = 1 or ½
        series += term
        term *= order / half
        order -= 1
    if dims % 2:
        root = math.sqrt(half)
        scaled = math.sqrt(math.pi) * root * math.exp(half) * math.erfc(root) if half < 200 else 1.0
        series += term * scaled
    return half - (shape - 1) * math.log(half) + math.lgamma(shape) - math.log(series)


@kernel
def neg_log_p_bound(chi2: float, dims: int) -> float:
    """A bound on `neg_log_p` with no logarithm in it.

    Half of the time, all dimensions but one add at least dims − 2.
    """
    return 0.6 * chi2 + 1.2 if dims < 3 else 0.6 * (chi2 - dims + 2) + 1.9


@kernel
def screen(
    blocks: tuple[Ints, Ints, Ints, Ints, Floats],
    log_prior: Floats,
    noise: tuple[Floats, Floats, Floats],
    errors: Floats,
    first: int,
    end: int,
    floor: float,
    scores: Floats,
    evidence: Floats,
) -> float:
    """Write `scores` and `evidence` of hypotheses `first` to `end`; return the most evidence.

    Evidence that is surely below both `floor` and that most is written as 0.
    """
    row_start, row, column_start, data_start, data = blocks
    white, inflation, share = noise
    zero = quad(np.float32(0), 0, 0, 0)
    whites = quad(np.float32(white[0]), white[1], white[1], white[2])
    most = 0.0
    one = np.uint64(1)
    two = np.uint64(2)
    for member in range(first, end):
        entry = np.uint64(data_start[member])
        begin = np.uint64(row_start[member])
        size = np.uint64(row_start[member + 1]) - begin
        column = np.uint64(column_start[member])
        stop = np.uint64(column_start[member + 1])
        energy = zero
        while column + two < stop:  # three columns at a time share their reads of `errors`
            a = b = c = zero
            for k in range(size):
                error = _averages(errors, row[begin + k])
                prefetch(data, entry + k + k + k, 1)
                a += error * data[entry + k]
                b += error * data[entry + size + k]
                c += error * data[entry + two * size + k]
            _keep(scores, column, a)
            _keep(scores, column + one, b)
            _keep(scores, column + two, c)
            energy += a * a + b * b + c * c
            entry = entry + size + two * size
            column = column + one + two
        while column < stop:
            a = zero
            for k in range(size):
                a += _averages(errors, row[begin + k]) * data[entry + k]
            _keep(scores, column, a)
            energy += a * a
            entry = entry + size
            column = column + one
        variance = whites * _averages(inflation, member)
        if member < len(share):
            variance *= quad(np.float32(share[member, 0]), share[member, 1], 1, share[member, 2])
        chi2 = float(max(energy[0] / variance[0], energy[1] / variance[1], energy[3] / variance[3]))
        evidence[member] = 0.0
        dims = extent(column_start, member)[1]
        if neg_log_p_bound(chi2, dims) + log_prior[member] > min(floor, most):
            evidence[member] = max(neg_log_p(chi2, dims) + log_prior[member], 0.0)
            most = max(most, evidence[member])
    return most


@kernel
def _averages(bank: Floats, row: int) -> Floats:
    """That row's three numbers, with the middle one twice: a fourth might lie past the end."""
    return join(load2(bank, 3 * row), load2(bank, 3 * row + 1))


@kernel
def _keep(scores: Floats, column: Any, found: Floats) -> None:
    scores[column, 0] = found[0]
    scores[column, 1] = found[1]
    scores[column, 2] = found[3]


@kernel
def count_beyond(
    data: Floats, inflation: Floats, level: float, white: Floats, errors: Floats
) -> int:
    """How often hypotheses of one row each, in row order, pass that χ² `level` in any average."""
    now = np.float32(level * white[0])
    fast = np.float32(level * white[1])
    slow = np.float32(level * white[2])
    variance = inflation.ravel()
    error = errors.ravel()
    count = 0
    for row in range(len(data)):
        at = 3 * row
        one = 3 * row + 1
        two = 3 * row + 2
        count += (
            ((data[row] * error[at]) ** 2 > now * variance[at])
            | ((data[row] * error[one]) ** 2 > fast * variance[one])
            | ((data[row] * error[two]) ** 2 > slow * variance[two])
        )
    return count
