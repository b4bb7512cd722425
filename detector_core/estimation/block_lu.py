"""Sparse LU in 2 × 2 blocks, for a matrix whose pattern is symmetric: a power flow's Jacobian.

Rows are exchanged only within a block, so the caller must check the result.
"""

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation import block_ldl
from detector_core.estimation.block_ldl import Layout, times
from detector_core.estimation.gain import by_bus
from detector_core.estimation.projection import SparseRows
from detector_core.simd import load2, load4, quad, store, transposed


def analyse(pattern: sparse.csr_array) -> Layout:
    """`pattern` has two rows for each bus, and they hold both states of each of their buses."""
    return block_ldl.analyse(by_bus(pattern)[::2])


class BlockLu:
    """Of `matrix`, with the rows that are not `kept` replaced by those of the identity."""

    def __init__(self, layout: Layout, matrix: SparseRows, kept: Bools) -> None:
        self._layout = layout
        self._lower, self._upper = np.zeros((2, len(layout.row) + len(layout.order), 4))
        _assemble(layout, matrix.start, matrix.column, matrix.data, kept, self._lower, self._upper)
        _factor(layout, self._lower, self._upper)

    def solve(self, right: Floats) -> Floats:
        order, _, start, row = self._layout[:4]
        triangles = order, start, row, self._lower, self._upper, self._lower
        return block_ldl.substitute(triangles, right, NO_INDICES)

    def at_bus(self, bus: int, seen_by: SparseRows, rows: Ints) -> Floats:
        """Those `rows` of a matrix, times the solutions for a 1 in each of the bus's two rows."""
        _, place, start, row = self._layout[:4]
        matrix = seen_by.start, seen_by.column, seen_by.data
        return _at_bus(place, start, row, self._lower, self._upper, bus, *matrix, rows)


@kernel
def _at_bus(
    place: Ints,
    start: Ints,
    below: Ints,
    lower: Floats,
    upper: Floats,
    bus: int,
    row_start: Ints,
    column: Ints,
    data: Floats,
    rows: Ints,
) -> Floats:
    """A column's first entry is its parent. A solve need visit only the ancestors of a bus."""
    size = len(place)
    count = len(below)
    work = np.zeros(4 * size)
    wanted = np.zeros(size, np.bool_)
    j = np.int64(place[bus])
    store(work, 4 * j, quad(1.0, 0.0, 0.0, 1.0))
    while start[j] < start[j + 1]:
        for entry in range(start[j], start[j + 1]):
            taken = times(load4(lower, 4 * entry), load4(work, 4 * j))
            store(work, 4 * below[entry], load4(work, 4 * below[entry]) - taken)
        j = np.int64(below[start[j]])
    for row in rows:
        for entry in range(row_start[row], row_start[row + 1], 2):
            j = np.int64(place[column[entry] // 2])
            while not wanted[j]:
                wanted[j] = True
                j = np.int64(below[start[j]]) if start[j] < start[j + 1] else j
    for k in range(size - 1, -1, -1):
        if wanted[k]:
            total = times(load4(lower, 4 * (count + k)), load4(work, 4 * k))
            for entry in range(start[k], start[k + 1]):
                total -= times(transposed(load4(upper, 4 * entry)), load4(work, 4 * below[entry]))
            store(work, 4 * k, total)
    seen = np.zeros((len(rows), 2))
    for k, row in enumerate(rows):
        for entry in range(row_start[row], row_start[row + 1]):
            moved = load2(work, 4 * place[column[entry] // 2] + 2 * (column[entry] % 2))
            store(seen, 2 * k, load2(seen, 2 * k) + moved * data[entry])
    return seen


@kernel
def _assemble(
    layout: Layout,
    start: Ints,
    column: Ints,
    data: Floats,
    kept: Bools,
    lower: Floats,
    upper: Floats,
) -> None:
    """The diagonal goes with `lower`. `upper` holds the transpose of the rest."""
    for row in range(len(kept)):
        own = layout.place[row // 2]
        side = row % 2
        if not kept[row]:
            lower[len(layout.row) + own, 3 * side] = 1.0
            continue
        for entry in range(start[row], start[row + 1], 2):
            other = layout.place[column[entry] // 2]
            at = block_ldl.find(layout.start, layout.row, max(own, other), min(own, other))
            if own >= other:
                lower[at, 2 * side] = data[entry]
                lower[at, 2 * side + 1] = data[entry + 1]
            else:
                upper[at, side] = data[entry]
                upper[at, 2 + side] = data[entry + 1]


@kernel
def _factor(layout: Layout, lower: Floats, upper: Floats) -> None:
    """Overwrite them by L with D⁻¹, and by Uᵀ, where the matrix is (I + L)·D·(I + U)."""
    _, _, start, row, column, row_start, by_row = layout
    size = len(start) - 1
    count = len(row)
    down = np.zeros(4 * size)
    across = np.zeros(4 * size)
    pivots = np.empty(4 * size)
    for j in range(size):
        for entry in range(start[j], start[j + 1]):
            store(down, 4 * row[entry], load4(lower, 4 * entry))
            store(across, 4 * row[entry], load4(upper, 4 * entry))
        store(down, 4 * j, load4(lower, 4 * (count + j)))
        for place in range(row_start[j], row_start[j + 1]):
            earlier = by_row[place]
            k = column[earlier]
            above = times(load4(pivots, 4 * k), transposed(load4(upper, 4 * earlier)))
            beside = transposed(times(load4(lower, 4 * earlier), load4(pivots, 4 * k)))
            for entry in range(earlier, start[k + 1]):
                at = 4 * row[entry]
                store(down, at, load4(down, at) - times(load4(lower, 4 * entry), above))
                store(across, at, load4(across, at) - times(load4(upper, 4 * entry), beside))
        pivot = load4(down, 4 * j)
        inverse = quad(pivot[3], -pivot[1], -pivot[2], pivot[0])
        inverse *= 1 / (pivot[0] * pivot[3] - pivot[1] * pivot[2])
        store(pivots, 4 * j, pivot)
        store(lower, 4 * (count + j), inverse)
        for entry in range(start[j], start[j + 1]):
            store(lower, 4 * entry, times(load4(down, 4 * row[entry]), inverse))
            store(upper, 4 * entry, times(load4(across, 4 * row[entry]), transposed(inverse)))
