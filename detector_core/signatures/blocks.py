"""Signatures as small dense blocks, each on the few rows that it touches.

A signature S holds the errors that one cause would put into the readings. Blocks are whitened so
that SᵀPS = I: on a clean residual r, the scores Sᵀr are then independent standard normals.
"""

from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel


class Blocks(NamedTuple):
    """Block b has the rows row[row_start[b]:row_start[b + 1]] and the columns numbered
    column_start[b] up to column_start[b + 1], stored one after another from data_start[b]."""

    row_start: Ints
    row: Ints
    column_start: Ints
    data_start: Ints
    data: Floats


@kernel
def extent(start: Ints, block: int) -> tuple[int, int]:
    """Where a block begins, by an array of starts, and its length."""
    return int(np.int64(start[block])), int(np.int64(start[block + 1] - start[block]))


@kernel
def energies(blocks: Blocks) -> Floats:
    """Per block, the sum of squares of its longest column."""
    row_start, _, column_start, data_start, data = blocks
    most = np.zeros(len(row_start) - 1, np.float32)
    for block in range(len(most)):
        entry = data_start[block]
        size = row_start[block + 1] - row_start[block]
        for _ in range(column_start[block], column_start[block + 1]):
            total = 0.0
            for k in range(size):
                total += data[entry + k] ** 2
            most[block] = max(most[block], total)
            entry += size
    return most


@kernel
def correlate(blocks: Blocks, chosen: Ints, errors: Floats) -> Floats:
    """Sᵀ·errors, for the columns of the `chosen` blocks in turn. `errors` is rows × k."""
    row_start, row, column_start, data_start, data = blocks
    total = 0
    for block in chosen:
        total += extent(column_start, block)[1]
    scores = np.empty((total, errors.shape[1]))
    out = 0
    for block in chosen:
        entry = data_start[block]
        begin = row_start[block]
        size = row_start[block + 1] - row_start[block]
        for _ in range(column_start[block], column_start[block + 1]):
            for lane in range(errors.shape[1]):
                score = 0.0
                for k in range(size):
                    score += data[entry + k] * errors[row[begin + k], lane]
                scores[out, lane] = score
            entry += size
            out += 1
    return scores


@kernel
def fit(blocks: tuple[Any, ...], chosen: Ints, inverse: Floats, errors: Floats) -> Floats:
    """inverse·Sᵀ·errors, with `blocks` as a plain tuple. `errors` has one column or three."""
    row_start, row, column_start, data_start, data = blocks
    lanes = errors.shape[1]
    amounts = np.zeros((lanes, len(inverse)))
    out = 0
    for block in chosen:
        entry = data_start[block]
        begin = row_start[block]
        size = row_start[block + 1] - row_start[block]
        for _ in range(column_start[block], column_start[block + 1]):
            first = middle = last = 0.0
            for k in range(size):
                first += data[entry + k] * errors[row[begin + k], 0]
                middle += data[entry + k] * errors[row[begin + k], lanes // 2]
                last += data[entry + k] * errors[row[begin + k], lanes - 1]
            for lane in range(lanes):
                score = first if lane == 0 else middle if lane == 1 else last
                for column in range(len(inverse)):  # which is symmetric
                    amounts[lane, column] += score * inverse[out, column]
            entry += size
            out += 1
    return amounts.T.copy()


@kernel
def combine(blocks: tuple[Any, ...], chosen: Ints, amounts: Floats, rows: int) -> Floats:
    """S·amounts, for the columns of the `chosen` blocks in turn, with `blocks` as a plain tuple."""
    row_start, row, column_start, data_start, data = blocks
    error = np.zeros(rows)
    column = 0
    for block in chosen:
        entry = np.int64(data_start[block])
        for _ in range(column_start[block], column_start[block + 1]):
            for k in range(row_start[block], row_start[block + 1]):
                error[row[k]] += data[entry] * amounts[column]
                entry += 1
            column += 1
    return error
