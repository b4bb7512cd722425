"""Sparse LDLᵀ in 2 × 2 blocks, one per pair of buses.

A bus's angle and magnitude always fill in together, so blocks need a quarter of the indices, and
factor several times faster than a scalar library does. That matters because every change in the
set of missing readings needs a new factor. The ordering and the pattern of L come from QDLDL.

Values are one array of blocks (a, b, c, d) = [[a, b], [c, d]]: those below the diagonal by
columns, and then the diagonal.
"""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from detector_core.arrays import Bools, Floats, Ints
from detector_core.compiled import kernel
from detector_core.simd import (
    FOUR,
    ONE,
    TWO,
    doubled,
    evens,
    high,
    highs,
    load2,
    load4,
    low,
    lows,
    odds,
    pair,
    prefetch,
    quad,
    store,
    transposed,
    widened,
)

# A layout's `order`, `start` and `row`; the blocks of the lower factor, and of the upper one
# transposed, which may be single; and values that end in the diagonal.
Triangles = tuple[Ints, Ints, Ints, Floats, Floats, Floats]


class Layout(NamedTuple):
    order: Ints  # the bus at each place
    place: Ints  # of each bus
    start: Ints  # column k holds the entries start[k] to start[k + 1]
    row: Ints  # of each entry
    column: Ints
    row_start: Ints  # row k holds the entries by_row[row_start[k]:row_start[k + 1]]
    by_row: Ints


def analyse(pattern: sparse.csr_array) -> Layout:
    """Where the factor of a symmetric matrix with this pattern, buses × buses, has blocks."""
    size = pattern.shape[0]
    upper = sparse.triu(pattern + sparse.eye_array(size), format="csc")
    upper.sort_indices()
    upper.data = np.zeros(upper.nnz)
    upper.data[upper.indptr[1:] - 1] = 1.0
    lower, _, order = qdldl.Solver(sparse.csc_matrix(upper), upper=True).factors()
    # Any order up the elimination tree gives the same blocks. In this one, neighbours do not wait
    # for each other, and the processor can guess where each column ends.
    heights = _heights(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))
    turn = np.lexsort((np.diff(lower.indptr), heights))
    order = order[turn]
    lower = sparse.csc_array(
        (np.ones(lower.nnz), np.argsort(turn)[lower.indices], lower.indptr), lower.shape
    )[:, turn]
    lower.sort_indices()
    column = np.repeat(np.arange(size), np.diff(lower.indptr))
    row_start = np.concatenate([[0], np.cumsum(np.bincount(lower.indices, minlength=size))])
    by_row = np.argsort(lower.indices, kind="stable")
    parts = order, np.argsort(order), lower.indptr, lower.indices, column, row_start, by_row
    return Layout(*(part.astype(np.uint32) for part in parts))


@kernel
def _heights(start: Ints, row: Ints) -> Ints:
    """Of each column in the elimination tree, whose leaves have 0."""
    heights = np.zeros(len(start) - 1, np.int64)
    for j in range(len(heights)):
        if start[j] < start[j + 1]:
            parent = row[start[j]]
            heights[parent] = max(heights[parent], heights[j] + 1)
    return heights


@kernel
def find(start: Ints, rows: Ints, row: int, column: int) -> int:
    """The entry at these places, with row ≥ column. It must be in the pattern."""
    if row == column:
        return len(rows) + row
    low = np.int64(start[column])
    high = np.int64(start[column + 1])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle] <= row else (low, middle)
    return int(low)


@kernel
def factor(layout: Layout, values: Floats) -> None:
    """Overwrite the lower triangle of a positive definite matrix by L, and its diagonal by D⁻¹.

    A block's two states are eliminated in turn, as a scalar factorisation would. Beside a zero
    injection a pivot block is nearly singular, and to eliminate by its inverse is not stable.
    """
    _, _, start, row, column, row_start, by_row = layout
    size = len(start) - 1
    count = len(row)
    work = np.empty(4 * size)
    pivots = np.empty(2 * size)
    multipliers = np.empty(size)
    for j in range(size):
        for entry in range(start[j], start[j + 1]):
            store(work, 4 * row[entry], load4(values, 4 * entry))
        store(work, 4 * j, load4(values, 4 * (count + j)))
        for place in range(row_start[j], row_start[j + 1]):
            earlier = by_row[place]
            k = column[earlier]
            scaled = doubled(load2(pivots, 2 * k)) * transposed(load4(values, 4 * earlier))
            upper = lows(scaled)
            lower = highs(scaled)
            for entry in range(earlier, start[k + 1]):
                block = load4(values, 4 * entry)
                at = 4 * row[entry]
                store(work, at, load4(work, at) - evens(block) * upper - odds(block) * lower)
        first = work[4 * j]
        multiplier = work[4 * j + 2] / first
        second = work[4 * j + 3] - multiplier * work[4 * j + 2]
        multipliers[j] = multiplier
        store(pivots, 2 * j, pair(first, second))
        reciprocals = lows(pair(1 / first, 1 / second))
        corner = -multiplier / second
        inverse = quad(1 / first - multiplier * corner, corner, corner, 1 / second)
        store(values, 4 * (count + j), inverse)
        for entry in range(start[j], start[j + 1]):
            block = load4(work, 4 * row[entry])
            block -= evens(block) * quad(0.0, multiplier, 0.0, multiplier)
            store(values, 4 * entry, block * reciprocals)
    for j in range(size):  # so that the blocks on L's diagonal are the identity
        undone = quad(multipliers[j], 0.0, multipliers[j], 0.0)
        for entry in range(start[j], start[j + 1]):
            block = load4(values, 4 * entry)
            store(values, 4 * entry, block - odds(block) * undone)


@kernel
def solve(order: Ints, start: Ints, row: Ints, values: Floats, right: Floats) -> Floats:
    """x, from the factored `values`. Both vectors hold two numbers per bus."""
    return substitute((order, start, row, values, values, values), right, np.empty(0, np.int64))


@kernel
def substitute(triangles: Triangles, right: Floats, only: Ints) -> Floats:
    """As `solve`, where the transpose of the upper factor need not be the lower one.

    If `only` some places are given, from `ancestry`, then `right` must be zero elsewhere, and x is
    unset there. A block is one instruction, since its four products are summed only once per bus.
    """
    order, start, row, lower, upper, values = triangles
    size = len(order)
    count = np.uint64(len(row))
    work = np.zeros(4 * size)
    x = np.empty(2 * size)
    # Columns are short. Two entries at a time, by hand, beat the compiler's eight.
    for turn in range(len(only) or size):
        j = np.uint64(only[turn] if len(only) else turn)
        taken = load4(work, FOUR * j)
        at = np.uint64(2 * order[j])
        u = right[at] - (taken[0] + taken[1])
        v = right[at + ONE] - (taken[2] + taken[3])
        own = quad(u, v, u, v)
        store(work, FOUR * j, own)
        if u != 0.0 or v != 0.0:  # a sparse right side reaches few columns
            entry = np.uint64(start[j])
            end = np.uint64(start[j + ONE])
            while entry + ONE < end:
                prefetch(lower, FOUR * entry, 1)
                near = FOUR * row[entry]
                far = FOUR * row[entry + ONE]
                total: Floats = load4(work, near) + widened(load4(lower, FOUR * entry)) * own
                other: Floats = load4(work, far) + widened(load4(lower, FOUR * entry + FOUR)) * own
                store(work, near, total)
                store(work, far, other)
                entry += TWO
            if entry < end:
                near = FOUR * row[entry]
                store(work, near, load4(work, near) + widened(load4(lower, FOUR * entry)) * own)
    for turn in range((len(only) or size) - 1, -1, -1):
        j = np.uint64(only[turn] if len(only) else turn)
        total = transposed(load4(values, FOUR * (count + j)) * load4(work, FOUR * j))
        other = quad(0.0, 0.0, 0.0, 0.0)
        # From the far end, since the nearest rows are those that were solved last.
        first = np.uint64(start[j])
        entry = np.uint64(start[j + ONE])
        while entry > first + ONE:
            entry -= TWO
            prefetch(upper, FOUR * entry, -1)
            far = FOUR * row[entry + ONE]
            total -= widened(load4(upper, FOUR * entry + FOUR)) * load4(work, far)
            other -= widened(load4(upper, FOUR * entry)) * load4(work, FOUR * row[entry])
        if entry > first:
            total -= widened(load4(upper, FOUR * first)) * load4(work, FOUR * row[first])
        total += other
        found = low(total) + high(total)
        store(work, FOUR * j, doubled(found))
        store(x, 2 * order[j], found)
    return x


@kernel
def ancestry(start: Ints, row: Ints, marked: Bools) -> Ints:
    """The `marked` places and all above them in the elimination tree, which it marks too."""
    places = np.empty(len(marked), np.int64)
    count = 0
    for j in range(len(marked)):
        if marked[j]:
            places[count] = j
            count += 1
            if start[j] < start[j + 1]:
                marked[row[start[j]]] = True
    return places[:count]


@kernel
def invert(layout: Layout, values: Floats) -> Floats:
    """The inverse Z on the pattern of L, from the factored `values`.

    Z = D⁻¹(I + L)⁻¹ − Lᵀ·Z (Takahashi, Fagan and Chen, 1973). Taken from the last column back,
    that needs no entry outside the pattern.
    """
    start = layout.start
    row = layout.row
    size = len(start) - 1
    count = len(row)
    # Column j of L is spread out in `lower`. Its zeros let each other column be taken whole.
    inverse = np.empty_like(values)
    lower = np.zeros(4 * size)
    total = np.zeros(4 * size)
    zero = quad(0.0, 0.0, 0.0, 0.0)
    for j in range(size - 1, -1, -1):
        entries = range(start[j], start[j + 1])
        for entry in entries:
            store(lower, 4 * row[entry], load4(values, 4 * entry))
            store(total, 4 * row[entry], zero)
        for entry in entries:
            k = row[entry]
            own = load4(values, 4 * entry)
            gathered = times(load4(inverse, 4 * (count + k)), own)
            for other in range(start[k], start[k + 1]):
                z = load4(inverse, 4 * other)
                at = 4 * row[other]
                store(total, at, load4(total, at) - times(z, own))
                gathered += times(transposed(z), load4(lower, at))
            store(total, 4 * k, load4(total, 4 * k) - gathered)
        diagonal = load4(values, 4 * (count + j))
        for entry in entries:
            z = load4(total, 4 * row[entry])
            store(inverse, 4 * entry, z)
            store(lower, 4 * row[entry], zero)
            diagonal -= times(transposed(load4(values, 4 * entry)), z)
        # Rounding leaves the block a little unsymmetric, and that part would grow at every level.
        store(inverse, 4 * (count + j), (diagonal + transposed(diagonal)) * 0.5)
    return inverse


@kernel
def times(left: Floats, right: Floats) -> Floats:
    """The product of two blocks."""
    return evens(left) * lows(right) + odds(left) * highs(right)
