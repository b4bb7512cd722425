"""Evidence for each hypothesis: how unlikely its scores are on clean data, less a prior penalty.

    evidence = max over the EWMA bank of  −ln P(χ²_dims > ‖scores‖²/variance)  +  ln(prior weight)

That puts signatures of any dimension on one scale, on which a wide one pays for its freedom.
"""

import math
from typing import NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.signatures.blocks import Blocks, extent


class Noise(NamedTuple):
    """The clean variance of hypothesis i in EWMA k is white[k]·inflation[i, k]·share[i, k]."""

    white: Floats
    inflation: Floats
    share: Floats  # what missing readings leave; given for the first few hypotheses only


NO_SHARE: Floats = np.ones((0, 3))


class Conditioning(NamedTuple):
    """Causes already accepted, with columns A. F = SᵀPA is sparse, and sorted by column of S."""

    column: Ints
    accepted: Ints  # the column of A
    overlap: Floats
    inverse: Floats  # (AᵀPA)⁻¹


# Once accepted causes explain all but this share of a direction, it carries no evidence of its own.
_DISTINCT = 0.01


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
def _neg_log_p_bound(chi2: float, dims: int) -> float:
    """A bound on `neg_log_p` with no logarithm in it.

    Half of the time, all dimensions but one add at least dims − 2.
    """
    return 0.6 * chi2 + 1.2 if dims < 3 else 0.6 * (chi2 - dims + 2) + 1.9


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
        if _neg_log_p_bound(chi2, dims) + log_prior[member] > min(floor, most):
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


@kernel
def conditional_evidence(
    column_start: Ints,
    log_prior: Floats,
    noise: Noise,
    scores: Floats,
    given: Conditioning,
    amounts: Floats,
    slack: Floats,
    targets: Ints,
    floor: float,
) -> Floats:
    """Evidence for each of `targets` in what the accepted causes, of size `amounts`, leave over.

    `slack`, targets × scales, is squared error that their imperfect signatures may have left.
    Evidence that is surely below `floor` comes back as 0.
    """
    column, accepted, overlap, inverse = given
    widest = 1
    for member in targets:
        widest = max(widest, extent(column_start, member)[1])
    left = np.empty((widest, 3))
    spread = np.empty((widest, widest))
    bounds = np.zeros(widest + 1, dtype=np.int64)
    evidence = np.zeros(len(targets))
    entry = 0
    for target, member in enumerate(targets):  # in rising order, like `column`
        first, dims = extent(column_start, member)
        while entry < len(column) and column[entry] < first:
            entry += 1
        bounds[0] = entry
        for i in range(dims):
            for k in range(3):
                left[i, k] = scores[first + i, k]
            while entry < len(column) and column[entry] == first + i:
                for k in range(3):
                    left[i, k] -= overlap[entry] * amounts[accepted[entry], k]
                entry += 1
            bounds[i + 1] = entry
            for j in range(i + 1):
                total = 1.0 if i == j else 0.0
                for one in range(bounds[i], entry):
                    for other in range(bounds[j], bounds[j + 1]):
                        total -= (
                            overlap[one] * inverse[accepted[one], accepted[other]] * overlap[other]
                        )
                spread[i, j] = total
        rank = _decorrelate(spread, left, dims)
        chi2 = 0.0
        for k in range(3):
            energy = -slack[target, k]
            for i in range(dims):
                energy += left[i, k] ** 2
            share = noise.share[member, k] if member < len(noise.share) else 1.0
            chi2 = max(chi2, energy / (noise.white[k] * noise.inflation[member, k] * share))
        if rank and _neg_log_p_bound(chi2, dims) + log_prior[member] > floor:
            evidence[target] = max(neg_log_p(chi2, dims) + log_prior[member], 0.0)
    return evidence


@kernel
def _decorrelate(spread: Floats, left: Floats, dims: int) -> int:
    """Whiten `left` in place by the Cholesky factor of `spread`, and return the rank."""
    rank = 0
    for i in range(dims):
        scale = spread[i, i] ** -0.5 if spread[i, i] > _DISTINCT else 0.0
        rank += scale > 0
        for k in range(3):
            left[i, k] *= scale
        for j in range(i + 1, dims):
            spread[j, i] *= scale
            for k in range(3):
                left[j, k] -= spread[j, i] * left[i, k]
            for other in range(i + 1, j + 1):
                spread[j, other] -= spread[j, i] * spread[other, i]
    return rank
