"""Four projections at once, one in each lane of a register, for little more than one costs."""

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.gain import Factor
from detector_core.estimation.projection import LocalProjection, Projection
from detector_core.simd import load4, narrowed, quad, store

LANES = 4


@kernel
def project_lanes(
    arrays: Projection, local: LocalProjection, rows: Ints, errors: Floats, left: Floats
) -> None:
    """Write P·errors into `left`, which is single. Both are rows × `LANES`, but `errors` holds
    only the `rows` where it is not zero."""
    pairs, start, state, blocks = arrays[0]
    (row_start, column, data), _, factor = local
    shift = np.zeros(2 * LANES * len(factor[0]))
    for k, row in enumerate(rows):
        for entry in range(row_start[row], row_start[row + 1]):
            at = LANES * column[entry]
            store(shift, at, load4(shift, at) + load4(errors, LANES * k) * data[entry])
    solve_lanes(factor, shift)
    for k in range(len(start) - 1):
        one = other = quad(0.0, 0.0, 0.0, 0.0)
        for block in range(start[k], start[k + 1]):
            u = load4(shift, LANES * state[block])
            v = load4(shift, LANES * state[block] + LANES)
            terms = load4(blocks, 4 * block)
            one -= u * terms[0] + v * terms[1]
            other -= u * terms[2] + v * terms[3]
        store(left, LANES * pairs[2 * k + 1], narrowed(other))
        store(left, LANES * pairs[2 * k], narrowed(one))
    for k, row in enumerate(rows):  # again, since these may be small differences
        total = load4(errors, LANES * k)
        for entry in range(row_start[row], row_start[row + 1]):
            total -= load4(shift, LANES * column[entry]) * data[entry]
        store(left, LANES * row, narrowed(total))


@kernel
def solve_lanes(factor: Factor, x: Floats) -> None:
    """Overwrite `x`, states × `LANES`, by G⁻¹·x."""
    order, start, row, values = factor
    size = len(order)
    work = np.empty(len(x))
    for j in range(size):
        store(work, 8 * j, load4(x, 8 * order[j]))
        store(work, 8 * j + 4, load4(x, 8 * order[j] + 4))
    for j in range(size):
        u = load4(work, 8 * j)
        v = load4(work, 8 * j + 4)
        squares = u * u + v * v
        if squares[0] + squares[1] + squares[2] + squares[3] != 0.0:
            for entry in range(start[j], start[j + 1]):
                terms = load4(values, 4 * entry)
                at = 8 * row[entry]
                store(work, at, load4(work, at) - u * terms[0] - v * terms[1])
                store(work, at + 4, load4(work, at + 4) - u * terms[2] - v * terms[3])
    for j in range(size - 1, -1, -1):
        terms = load4(values, 4 * (len(row) + j))
        u = load4(work, 8 * j)
        v = load4(work, 8 * j + 4)
        first = u * terms[0] + v * terms[1]
        second = u * terms[2] + v * terms[3]
        for back in range(np.int64(start[j + 1]) - 1, np.int64(start[j]) - 1, -1):
            terms = load4(values, 4 * back)
            u = load4(work, 8 * row[np.uint64(back)])
            v = load4(work, 8 * row[np.uint64(back)] + 4)
            first -= u * terms[0] + v * terms[2]
            second -= u * terms[1] + v * terms[3]
        store(work, 8 * j, first)
        store(work, 8 * j + 4, second)
        store(x, 8 * order[j], first)
        store(x, 8 * order[j] + 4, second)
