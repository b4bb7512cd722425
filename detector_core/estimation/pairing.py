"""H in 2 × 2 blocks, for its products with a vector.

The P and the Q of one place involve the same buses, so two rows can share each index and each
instruction. Pairs are in order of length, or the processor would guess wrong at the end of each.
Most have one block or two, so those are written out ahead of each loop.
"""

from typing import Any

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.simd import (
    FOUR,
    ONE,
    TWO,
    doubled,
    high,
    join,
    load2,
    load4,
    low,
    lows,
    pair,
    prefetch,
    quad,
    store,
    transposed,
    widened,
)

# Pair k has the rows rows[2k] and rows[2k + 1], which are the same if one was left over. Its blocks
# are start[k] to start[k + 1], each with the first `state` of its bus. These are those three.
Pairing = tuple[Ints, Ints, Ints]
Paired = tuple[Ints, Ints, Ints, Floats]  # and the blocks


def pair_rows(start: Ints, column: Ints) -> Pairing:
    """For a CSR pattern whose rows hold both states of each of their buses."""
    start = start.astype(np.int64)
    state = column[::2].astype(np.uint32)
    lengths = np.diff(start) // 2
    mixed = np.random.default_rng(0).integers(2**62, size=state.max(initial=0) + 1)[state]
    digests = np.diff(np.append(0, np.cumsum(mixed))[start // 2])
    one, other = _neighbours_alike(np.argsort(digests, kind="stable"), start // 2, state)
    order = np.lexsort((one, lengths[one]))
    one = one[order]
    ends = np.cumsum(lengths[one])
    entries = np.arange(ends[-1]) + np.repeat(start[one + 1] // 2 - ends, lengths[one])
    rows = np.column_stack([one, other[order]]).ravel()
    return rows.astype(np.uint32), np.append(0, ends).astype(np.uint32), state[entries]


def paired(pairing: Pairing, row_start: Ints, data: Floats, dtype: type) -> Paired:
    """With the entries of a CSR matrix of that pattern."""
    blocks: Floats = np.empty(4 * len(pairing[2]), dtype)
    _fill(pairing[0], pairing[1], row_start, data, blocks)
    return *pairing, blocks


@kernel
def _neighbours_alike(order: Ints, start: Ints, state: Ints) -> tuple[Ints, Ints]:
    """Each row with the next in this `order` if their patterns are equal, or else with itself."""
    one = np.empty(len(order), np.int64)
    other = np.empty(len(order), np.int64)
    count = place = 0
    while place < len(order):
        row = order[place]
        after = order[min(place + 1, len(order) - 1)]
        alike = start[row + 1] - start[row] == start[after + 1] - start[after]
        for k in range(start[row + 1] - start[row] if alike else 0):
            alike &= state[start[row] + k] == state[start[after] + k]
        one[count] = row
        other[count] = after if alike else row
        count += 1
        place += 1 + alike
    return one[:count], other[:count]


@kernel
def _fill(rows: Ints, start: Ints, row_start: Ints, data: Floats, blocks: Floats) -> None:
    for k in range(len(start) - 1):
        one = np.int64(row_start[rows[2 * k]])
        other = np.int64(row_start[rows[2 * k + 1]])
        counts = 1.0 if one != other else 0.0
        for block in range(start[k], start[k + 1]):
            terms = join(load2(data, one), load2(data, other) * counts)
            for lane in range(4):
                blocks[4 * block + lane] = terms[lane]
            one += 2
            other += 2


@kernel
def add_transposed(matrix: Paired, vector: Floats, total: Floats) -> None:
    """total += Hᵀ·vector."""
    rows, start, state, blocks = matrix
    for k in range(len(start) - 1):
        amounts = pair(vector[rows[2 * k]], vector[rows[2 * k + 1]])
        first = np.uint64(start[k])
        end = np.uint64(start[k + 1])
        if first < end and (amounts[0] != 0.0 or amounts[1] != 0.0):
            prefetch(blocks, FOUR * first, 1)
            _add_block(blocks, first, amounts, total, state[first])
            if first + ONE < end:
                _add_block(blocks, first + ONE, amounts, total, state[first + ONE])
                for block in range(first + TWO, end):
                    prefetch(blocks, FOUR * block, 1)
                    _add_block(blocks, block, amounts, total, state[block])


@kernel
def _add_block(blocks: Floats, block: Any, amounts: Floats, total: Floats, at: int) -> None:
    terms = widened(load4(blocks, FOUR * block)) * doubled(amounts)
    store(total, at, load2(total, at) + (low(terms) + high(terms)))


@kernel
def subtract(matrix: Paired, shift: Floats, error: Floats, left: Floats) -> None:
    """left = error − H·shift."""
    rows, start, state, blocks = matrix
    for k in range(len(start) - 1):
        first = np.uint64(start[k])
        end = np.uint64(start[k + 1])
        prefetch(blocks, FOUR * first, 1)
        terms = quad(0.0, 0.0, 0.0, 0.0)
        if first < end:
            terms = _block_times(blocks, first, shift, state[first])
        if first + ONE < end:
            terms += _block_times(blocks, first + ONE, shift, state[first + ONE])
            for block in range(first + TWO, end):
                prefetch(blocks, FOUR * block, 1)
                terms += _block_times(blocks, block, shift, state[block])
        one = rows[2 * k]
        other = rows[2 * k + 1]
        terms = transposed(terms)
        both = pair(error[one], error[other]) - (low(terms) + high(terms))
        left[other] = both[1]
        left[one] = both[0]


@kernel
def _block_times(blocks: Floats, block: Any, shift: Floats, at: int) -> Floats:
    return widened(load4(blocks, FOUR * block)) * lows(load2(shift, at))
