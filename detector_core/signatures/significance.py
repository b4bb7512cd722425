"""Evidence for each hypothesis: how unlikely its scores are on clean data, less a prior penalty.

    evidence = max over the EWMA bank of  −ln P(χ²_dims > ‖scores‖²/variance)  +  ln(prior weight)

That puts signatures of any dimension on one scale, on which a wide one pays for its freedom.
"""

import math
from typing import NamedTuple

import numpy as np

from detector_core.arrays import Floats
from detector_core.compiled import kernel
from detector_core.signatures.blocks import Blocks, extent


class Noise(NamedTuple):
    """The clean variance of hypothesis i in EWMA k is white[k]·inflation[i, k]·share[i, k]."""

    white: Floats
    inflation: Floats
    share: Floats  # what missing readings leave; given for the first few hypotheses only


NO_SHARE: Floats = np.ones((0, 3))
BOUND_SLOPE = 0.6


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
    return BOUND_SLOPE * chi2 + 1.2 if dims < 3 else BOUND_SLOPE * (chi2 - dims + 2) + 1.9


@kernel
def screen(
    blocks: Blocks,
    log_prior: Floats,
    noise: Noise,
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
    most = 0.0
    for member in range(first, end):
        entry = data_start[member]
        begin = row_start[member]
        size = row_start[member + 1] - row_start[member]
        now = fast = slow = 0.0
        column = column_start[member]
        stop = column_start[member + 1]
        while column < stop:
            # Two columns at a time share their reads of `errors`. An odd last one goes twice.
            pair = np.uint32(column + 1 < stop)
            now_1 = fast_1 = slow_1 = now_2 = fast_2 = slow_2 = np.float32(0.0)
            for k in range(size):
                one = data[entry + k]
                other = data[entry + pair * size + k]
                at = row[begin + k]
                now_1 += one * errors[at, 0]
                fast_1 += one * errors[at, 1]
                slow_1 += one * errors[at, 2]
                now_2 += other * errors[at, 0]
                fast_2 += other * errors[at, 1]
                slow_2 += other * errors[at, 2]
            scores[column + pair, 0] = now_2
            scores[column + pair, 1] = fast_2
            scores[column + pair, 2] = slow_2
            scores[column, 0] = now_1
            scores[column, 1] = fast_1
            scores[column, 2] = slow_1
            now += float(now_1 * now_1 + pair * now_2 * now_2)
            fast += float(fast_1 * fast_1 + pair * fast_2 * fast_2)
            slow += float(slow_1 * slow_1 + pair * slow_2 * slow_2)
            entry = np.uint32(entry + size + pair * size)
            column = np.uint32(column + 1 + pair)
        if member < len(share):
            now = now / share[member, 0]
            fast = fast / share[member, 1]
            slow = slow / share[member, 2]
        chi2 = max(
            now / (white[0] * inflation[member, 0]),
            fast / (white[1] * inflation[member, 1]),
            slow / (white[2] * inflation[member, 2]),
        )
        evidence[member] = 0.0
        dims = extent(column_start, member)[1]
        if neg_log_p_bound(chi2, dims) + log_prior[member] > min(floor, most):
            evidence[member] = max(neg_log_p(chi2, dims) + log_prior[member], 0.0)
            most = max(most, evidence[member])
    return most


@kernel
def count_beyond(data: Floats, inflation: Floats, levels: Floats, errors: Floats) -> int:
    """How often hypotheses of one row each, given in row order, pass the χ² `levels` per scale."""
    now, fast, slow = np.float32(levels[0]), np.float32(levels[1]), np.float32(levels[2])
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
