"""Chosen entries of G⁻¹, the covariance of the estimate, without forming the rest."""

from typing import NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation import block_ldl
from detector_core.estimation.gain import Gain, Structure
from detector_core.estimation.projection import SparseRows
from detector_core.simd import doubled, load2, load4, lows, quad, store, transposed


class Covariance(NamedTuple):
    """G⁻¹ in blocks, on the pattern of its factor."""

    structure: Structure
    blocks: Floats

    @classmethod
    def of(cls, gain: Gain) -> "Covariance":
        return cls(gain.structure, block_ldl.invert(gain.structure.layout, gain.values))

    def of_states(self) -> Floats:
        """The diagonal."""
        layout = self.structure.layout
        return self.blocks[len(layout.row) :][layout.place, ::3].ravel()


def residual_variances(jacobian: SparseRows, covariance: Covariance) -> Floats:
    """The diagonal of P: near 1 for a meter that others check well, 0 for a critical one."""
    return np.clip(1 - estimate_variances(jacobian, covariance), 0, 1)


def estimate_variances(rows: SparseRows, covariance: Covariance) -> Floats:
    """The diagonal of rows·G⁻¹·rowsᵀ, for rows that have the pattern of H."""
    return _row_variances(*covariance.structure.terms, rows.data, covariance.blocks)


@kernel
def _row_variances(
    row_start: Ints, place: Ints, term_start: Ints, entry: Ints, data: Floats, blocks: Floats
) -> Floats:
    leverage = np.empty(len(row_start) - 1)
    for row in range(len(leverage)):
        total = quad(0.0, 0.0, 0.0, 0.0)
        term = term_start[row]
        for one in range(row_start[row], row_start[row + 1]):
            own = load2(data, 2 * one)
            for other in range(row_start[row], one + np.uint32(1)):
                theirs = load2(data, 2 * other)
                below = place[one] > place[other]
                product = doubled(own) * lows(theirs) if below else lows(own) * doubled(theirs)
                total += product * load4(blocks, 4 * entry[term]) * (1.0 if one == other else 2.0)
                term += np.uint32(1)
        leverage[row] = total[0] + total[1] + total[2] + total[3]
    return leverage


class Workspace(NamedTuple):
    """Holds a matrix A of states × a few columns, which is zero but at a few buses.

    Each of those has a slot in `numbers`: a run for its angle and then one for its magnitude, each
    of `lanes` numbers, a multiple of four.
    """

    slot: Ints  # per place in the factor; -1 if it has none
    pending: Ints  # the places that have one, in rising order
    merged: Ints
    numbers: Floats
    spread: Floats

    @classmethod
    def of(cls, buses: int, lanes: int) -> "Workspace":
        slot, pending, merged = np.full((3, buses), -1)
        return cls(slot, pending, merged, np.empty(2 * lanes * buses), np.empty(2 * lanes))


@kernel
def quadratic_form(
    start: Ints,
    row: Ints,
    factor: Floats,
    inverse: Floats,
    space: Workspace,
    count: int,
    width: int,
    lanes: int,
    half: Floats,
) -> None:
    """Add M to `half`, where M + Mᵀ = Aᵀ·G⁻¹·A, and empty the `count` slots of `space`.

    G⁻¹ is known only on the pattern of L. So the first of A's buses is eliminated, as in a solve,
    until the rest all lie in its column. Every two of them then have a block there.
    """
    slot, pending, merged, numbers, spread = space
    used = count
    diagonal = len(row)
    first = 0
    while first < count:
        j = pending[first]
        below = np.int64(start[pending[first]])
        end = start[pending[first] + 1]
        total = 0
        outside = 0
        for k in range(first + 1, count):
            while below < end and row[below] < pending[k]:
                merged[total] = row[below]
                total = total + 1
                below = below + 1
            if below < end and row[below] == pending[k]:
                below += 1
            else:
                outside += 1
            merged[total] = pending[k]
            total = total + 1
        if not outside:
            break
        for entry in range(below, end):
            merged[total] = row[entry]
            total = total + 1
        own = 2 * lanes * slot[j]
        for entry in range(start[j], end):
            if slot[row[entry]] < 0:
                slot[row[entry]] = used
                for k in range(0, 2 * lanes, 4):
                    store(numbers, 2 * lanes * used + k, quad(0.0, 0.0, 0.0, 0.0))
                used += 1
            block = load4(factor, 4 * entry) * -1.0
            _add(numbers, 2 * lanes * slot[row[entry]], block, numbers, own, lanes)
        _begin(spread, load4(factor, 4 * (diagonal + j)), numbers, own, lanes)
        _add_outer(half, numbers, own, spread, width, lanes)
        slot[j] = -1
        first = 0
        count = total
        pending, merged = merged, pending
    for k in range(first, count):
        j = pending[k]
        own = 2 * lanes * slot[j]
        _begin(spread, load4(inverse, 4 * (diagonal + j)), numbers, own, lanes)
        for entry in range(start[j], start[j + 1]):
            if row[entry] > pending[count - 1]:
                break
            if slot[row[entry]] >= 0:
                block = transposed(load4(inverse, 4 * entry))
                _add(spread, 0, block, numbers, 2 * lanes * slot[row[entry]], lanes)
        _add_outer(half, numbers, own, spread, width, lanes)
        slot[j] = -1


@kernel
def _add(target: Floats, to: int, block: Floats, source: Floats, at: int, lanes: int) -> None:
    """Add `block` times the slot that begins `at` to the one that begins at `to`."""
    for k in range(0, lanes, 4):
        u = load4(source, at + k)
        v = load4(source, at + lanes + k)
        store(target, to + k, load4(target, to + k) + u * block[0] + v * block[1])
        store(target, to + lanes + k, load4(target, to + lanes + k) + u * block[2] + v * block[3])


@kernel
def _begin(spread: Floats, block: Floats, source: Floats, at: int, lanes: int) -> None:
    """Overwrite `spread` by half of `block` times that slot."""
    for k in range(0, lanes, 4):
        u = load4(source, at + k) * 0.5
        v = load4(source, at + lanes + k) * 0.5
        store(spread, k, u * block[0] + v * block[1])
        store(spread, lanes + k, u * block[2] + v * block[3])


@kernel
def _add_outer(
    half: Floats, source: Floats, at: int, spread: Floats, width: int, lanes: int
) -> None:
    """Add the transpose of that slot times `spread` to `half`, whose rows are `lanes` long."""
    for i in range(width):
        u = source[np.uint64(at + i)]
        v = source[np.uint64(at + lanes + i)]
        for k in range(0, lanes, 4):
            product = load4(spread, k) * u + load4(spread, lanes + k) * v
            store(half, i * lanes + k, load4(half, i * lanes + k) + product)
