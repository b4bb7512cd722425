"""Evidence for causes, given others that have been accepted.

With A the accepted columns and F = AᵀP·S, the scores s of a signature S become s − Fᵀ·amounts, and
their covariance I − Fᵀ(AᵀPA)⁻¹F. All but the amounts depends on the causes alone, so it is worked
out once for each neighbourhood, and serves every snapshot until a cause there comes or goes.
"""

from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.grid.kernels import dot
from detector_core.signatures.blocks import extent
from detector_core.signatures.significance import neg_log_p, neg_log_p_bound

# Once accepted causes explain all but this share of a direction, it carries no evidence of its own.
_DISTINCT = 0.01


class Contest(NamedTuple):
    """A cause and its alternatives, given the accepted causes near them."""

    targets: Ints
    dims: Ints
    columns: Ints  # of the targets
    factors: Floats  # see `factorise`
    accepted: Ints  # columns
    inverse: Floats  # (AᵀPA)⁻¹
    overlap: Floats  # F: accepted columns × those of the targets
    misfit: Floats  # accepted attacks × targets: the share of its energy that is no evidence
    attack_of: Ints  # per accepted column: its row of `misfit`, or -1

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


@kernel
def factorise(dims: Ints, overlap: Floats, solved: Floats) -> Floats:
    """The Cholesky factor of each target's covariance, row by row, with its diagonal inverted.

    `overlap` is Fᵀ, and `solved` is Fᵀ(AᵀPA)⁻¹.
    """
    count = 0
    for size in dims:
        count += size * (size + 1) // 2
    factors = np.empty(count, np.float32)
    first = row = 0
    for size in dims:
        top = row
        for i in range(size):
            above = top
            for j in range(i + 1):
                total = (1.0 if i == j else 0.0) - dot(overlap[first + i], solved[first + j])
                for k in range(j):
                    total -= np.float64(factors[row + k]) * factors[above + k]
                if j < i:
                    factors[row + j] = total * factors[above + j]
                else:
                    factors[row + j] = 1 / np.sqrt(total) if total > _DISTINCT else 0.0
                above += j + 1
            row += i + 1
        first += size
    return factors


@kernel
def weigh(
    contest: tuple[Any, ...],
    scores: Floats,
    noise: tuple[Floats, ...],
    median_inflation: Floats,
    log_prior: Floats,
    member: int,
    margins: tuple[float, float],
) -> tuple[Ints, Floats, Floats]:
    """The targets that come near the `member`, with their evidence by the median inflation and by
    their own. Near is at least half of its evidence, and within `margins`: a share, and a sum.

    `contest` and `noise` come as plain tuples, which are quicker to pass.
    """
    targets = contest[0]
    dims = contest[1]
    white, inflation, share = noise
    energy = _energies(contest, scores)
    chi2 = _chi2(energy, targets, white, median_inflation, share)
    level = 0.0
    for place in range(len(targets)):
        if targets[place] == member:
            own = max(neg_log_p(chi2[place], dims[place]) + log_prior[member], 0.0)
            level = max(own * (1 - margins[0]) - margins[1], own / 2)
    near = np.empty(len(targets), np.int64)
    sizes = np.empty(len(targets), np.int64)
    competing = np.empty(len(targets))
    count = 0
    for place in range(len(targets)):
        k = targets[place]
        if k != member and neg_log_p_bound(chi2[place], dims[place]) + log_prior[k] < level:
            continue
        evidence = max(neg_log_p(chi2[place], dims[place]) + log_prior[k], 0.0)
        if k == member or (evidence >= level and evidence > 0):
            near[count] = k
            competing[count] = evidence
            sizes[count] = dims[place]
            for lane in range(3):
                energy[count, lane] = energy[place, lane]
            count += 1
    passing = _chi2(energy, near[:count], white, inflation, share)
    for place in range(count):
        passing[place] = max(neg_log_p(passing[place], sizes[place]) + log_prior[near[place]], 0.0)
    return near[:count], competing[:count], passing


@kernel
def take_out(
    left: Floats, columns: Ints, overlap: Floats, amounts: Floats, first: int, work: Floats
) -> None:
    """Subtract one accepted cause, whose `amounts` begin at `first`, from the scores `left`."""
    if len(overlap) == 1:
        now = np.float32(amounts[first, 0])
        fast = np.float32(amounts[first, 1])
        slow = np.float32(amounts[first, 2])
        for place in range(len(columns)):
            column = np.uint64(columns[place])
            share = overlap[0, place]
            left[column, 0] -= share * now
            left[column, 1] -= share * fast
            left[column, 2] -= share * slow
        return
    for lane in range(3):
        for place in range(len(columns)):
            work[lane, place] = 0.0
    _add_products(work, overlap, amounts[first:], len(columns))
    for place in range(len(columns)):
        column = np.uint64(columns[place])
        left[column, 0] -= work[0, place]
        left[column, 1] -= work[1, place]
        left[column, 2] -= work[2, place]


@kernel
def allow_for(
    slack: Floats, touched: Ints, misfit: Floats, amounts: Floats, first: int, end: int
) -> None:
    """Add to `slack` what the attack with those rows of `amounts` may have left at each."""
    now = fast = slow = 0.0
    for column in range(first, end):
        now += amounts[column, 0] ** 2
        fast += amounts[column, 1] ** 2
        slow += amounts[column, 2] ** 2
    for place in range(len(touched)):
        k = np.uint64(touched[place])
        slack[k, 0] += misfit[place] * now
        slack[k, 1] += misfit[place] * fast
        slack[k, 2] += misfit[place] * slow


@kernel
def evidence_afar(
    left: Floats,
    slack: Floats,
    column_start: Ints,
    noise: tuple[Floats, ...],
    log_prior: Floats,
    floor: float,
) -> Floats:
    """Of every hypothesis, by the scores `left`, and as if no accepted cause took of its variance.

    Evidence that is surely below `floor` comes back as 0.
    """
    white, inflation, share = noise
    evidence = np.zeros(len(log_prior))
    for k in range(len(evidence)):
        now = fast = slow = 0.0
        for column in range(column_start[k], column_start[k + 1]):
            now += left[column, 0] ** 2
            fast += left[column, 1] ** 2
            slow += left[column, 2] ** 2
        now = (now - slack[k, 0]) / (white[0] * inflation[k, 0])
        fast = (fast - slack[k, 1]) / (white[1] * inflation[k, 1])
        slow = (slow - slack[k, 2]) / (white[2] * inflation[k, 2])
        if k < len(share):
            now = now / share[k, 0]
            fast = fast / share[k, 1]
            slow = slow / share[k, 2]
        chi2 = max(now, fast, slow)
        dims = extent(column_start, k)[1]
        if neg_log_p_bound(chi2, dims) + log_prior[k] > floor:
            evidence[k] = max(neg_log_p(chi2, dims) + log_prior[k], 0.0)
    return evidence


@kernel
def evidence_nearby(
    targets: Ints,
    dims: Ints,
    columns: Ints,
    factors: Floats,
    left: Floats,
    slack: Floats,
    noise: tuple[Floats, ...],
    log_prior: Floats,
    floor: float,
    evidence: Floats,
) -> None:
    """Overwrite the `evidence` of `targets`, whose variance the accepted causes have lowered."""
    white, inflation, share = noise
    own = np.empty((3, len(columns)), np.float32)
    for place in range(len(columns)):
        for lane in range(3):
            own[lane, place] = left[np.uint64(columns[place]), lane]
    energy = _whitened_energies(own, dims, factors)
    for place in range(len(targets)):
        for lane in range(3):
            energy[place, lane] -= slack[targets[place], lane]
    chi2 = _chi2(energy, targets, white, inflation, share)
    for place in range(len(targets)):
        k = targets[place]
        evidence[k] = 0.0
        if neg_log_p_bound(chi2[place], dims[place]) + log_prior[k] > floor:
            evidence[k] = max(neg_log_p(chi2[place], dims[place]) + log_prior[k], 0.0)


@kernel
def _energies(contest: tuple[Any, ...], scores: Floats) -> Floats:
    """Targets × averages: the squares of the whitened scores, less the allowance for misfit."""
    targets, dims, columns, factors, accepted, inverse, overlap, misfit, attack_of = contest
    opposite = np.zeros((len(accepted), 3))  # of the amounts
    attacks = np.zeros((len(misfit), 3))
    for i in range(len(accepted)):
        now = fast = slow = 0.0
        for j in range(len(accepted)):
            column = np.uint64(accepted[j])
            now -= inverse[i, j] * scores[column, 0]
            fast -= inverse[i, j] * scores[column, 1]
            slow -= inverse[i, j] * scores[column, 2]
        opposite[i, 0] = now
        opposite[i, 1] = fast
        opposite[i, 2] = slow
        if attack_of[i] >= 0:
            for lane in range(3):
                attacks[attack_of[i], lane] += opposite[i, lane] ** 2
    left = np.empty((3, len(columns)), np.float32)
    for place in range(len(columns)):
        for lane in range(3):
            left[lane, place] = scores[np.uint64(columns[place]), lane]
    _add_products(left, overlap, opposite, len(columns))
    energy = _whitened_energies(left, dims, factors)
    for attack in range(len(misfit)):
        for place in range(len(targets)):
            for lane in range(3):
                energy[place, lane] -= misfit[attack, place] * attacks[attack, lane]
    return energy


@kernel
def _add_products(total: Floats, overlap: Floats, amounts: Floats, count: int) -> None:
    """total += amountsᵀ·overlap, on the first `count` columns."""
    now = total[0]
    fast = total[1]
    slow = total[2]
    for i in range(0, len(overlap), 2):  # two rows at a time share their passes over `total`
        j = min(i + 1, len(overlap) - 1)
        one = overlap[i]
        other = overlap[j]
        counts = np.float32(j - i)
        a = np.float32(amounts[i, 0])
        b = np.float32(amounts[i, 1])
        c = np.float32(amounts[i, 2])
        d = np.float32(amounts[j, 0])
        e = np.float32(amounts[j, 1])
        f = np.float32(amounts[j, 2])
        d = d * counts
        e = e * counts
        f = f * counts
        for place in range(count):
            now[place] += a * one[place] + d * other[place]
        for place in range(count):
            fast[place] += b * one[place] + e * other[place]
        for place in range(count):
            slow[place] += c * one[place] + f * other[place]


@kernel
def _whitened_energies(left: Floats, dims: Ints, factors: Floats) -> Floats:
    """Whitens `left`, which is averages × columns, in place."""
    energy = np.zeros((len(dims), 3))
    first = entry = np.uint64(0)
    one = np.uint64(1)
    for place in range(len(dims)):
        end = first + np.uint64(dims[place])
        for i in range(first, end):
            now = left[0, i]
            fast = left[1, i]
            slow = left[2, i]
            for j in range(first, i):
                now -= factors[entry] * left[0, j]
                fast -= factors[entry] * left[1, j]
                slow -= factors[entry] * left[2, j]
                entry += one
            left[0, i] = now = now * factors[entry]
            left[1, i] = fast = fast * factors[entry]
            left[2, i] = slow = slow * factors[entry]
            entry += one
            energy[place, 0] += now * now
            energy[place, 1] += fast * fast
            energy[place, 2] += slow * slow
        first = end
    return energy


@kernel
def _chi2(energy: Floats, targets: Ints, white: Floats, inflation: Floats, share: Floats) -> Floats:
    """Of each target, on its best average."""
    chi2 = np.zeros(len(targets))
    for place in range(len(targets)):
        k = np.uint64(targets[place])
        for lane in range(3):
            variance = white[lane] * inflation[k, lane]
            variance *= share[k, lane] if k < len(share) else 1.0
            chi2[place] = max(chi2[place], energy[place, lane] / variance)
    return chi2
