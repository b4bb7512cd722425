"""From raw signatures to whitened blocks, with  SᵀPS = SᵀS − (HᵀS)ᵀ·G⁻¹·(HᵀS).

Switching a branch changes P only near it. So the blocks of one topology are lent to another,
except those with a row whose residual variance differs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from detector_core.arrays import Bools, Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.covariance import (
    Covariance,
    Workspace,
    estimate_variances,
    quadratic_form,
)
from detector_core.estimation.gain import Gain, Structure
from detector_core.estimation.projection import Projector, SparseRows
from detector_core.signatures.blocks import Blocks, extent
from detector_core.simd import load4, quad, store

# A direction that keeps less than this share of its energy in the residual is taken as unseen.
# Rounding beside a bus coupler reaches a tenth of it.
_VISIBLE = 1e-5
RIDGE = 1e-3  # for G, whose error then stays below that share
# A block is lent while no row's variance has changed by more than this share. Its scores' variance
# is then out by a few times that, where a signature itself is out by 1.5%.
_UNCHANGED = 4e-4
_METER_UNCHANGED = 1e-6  # its errors are the largest, and its signature is exact


@dataclass(frozen=True, eq=False)
class Signatures:
    """Raw columns for a run of hypotheses."""

    columns: sparse.csr_array  # columns × rows, in sigmas
    counts: Ints  # of columns, per hypothesis
    mw: Floats  # the output that one unit of each column hides


@dataclass(frozen=True, eq=False)
class Whitened:
    project: Projector
    blocks: Blocks
    length: Floats  # per block: that of its strongest column in the residual
    mw: Floats  # per whitened column
    variance: Floats  # per row: the diagonal of P
    state_variance: Floats
    mw_by_raw_column: Floats  # `mw`, with a gap for each column that is unseen


@dataclass(frozen=True, eq=False)
class Lent:
    """The blocks of another topology, and where its H and raw signatures differ."""

    base: Whitened
    rows: Bools
    members: Ints  # hypotheses that may differ though they have none of those rows


def projector(structure: Structure, jacobian: SparseRows, pinned: Ints) -> Projector:
    """For an H that is already whitened."""
    gain = Gain(structure, RIDGE, once=True)
    gain.refactor(jacobian.data, np.ones(len(jacobian.start) - 1), pinned)
    return Projector(jacobian, gain)


class Whitener:
    """Serves any signatures with the patterns of `parts`.

    In place of numbers, their columns and MW hold positions in the `values` that are given later.
    """

    def __init__(self, parts: Sequence[Signatures]) -> None:
        self.counts = [len(part.counts) for part in parts]  # of hypotheses
        columns = sparse.vstack([part.columns for part in parts], format="csr")
        filled = np.diff(columns.indptr) > 0  # few branches have a current metered, for one
        first = np.cumsum(np.concatenate([[0], *(part.counts for part in parts)]))
        self._first = first = np.concatenate([[0], np.cumsum(filled)])[first]
        columns = columns[filled]
        marks = (
            np.ones(columns.nnz, dtype=np.float32),
            columns.indices.copy(),
            columns.indptr[first],
        )
        rows = sparse.csr_array(marks, shape=(len(first) - 1, columns.shape[1]))
        rows.sum_duplicates()
        self._row_start = rows.indptr.astype(np.uint32)
        self._row = rows.indices.astype(np.uint32)
        mw = np.concatenate([part.mw for part in parts])[filled]
        lists = columns.indptr, columns.indices, columns.data, mw
        self._raw = tuple(each.astype(np.uint32) for each in lists)
        widths = np.diff(first)
        sizes = np.diff(rows.indptr)
        self._data_start = np.concatenate([[0], np.cumsum(widths * sizes)]).astype(np.uint32)
        self._lanes = (int(widths.max()) + 3) // 4 * 4
        self._most_rows = int(sizes.max())
        self._owner = np.repeat(np.arange(len(widths)), widths)
        self._turn = np.arange(first[-1]) - first[self._owner]  # of each column in its block

    def whiten(self, values: Floats, project: Projector, lent: Lent | None = None) -> Whitened:
        covariance = Covariance.of(project.gain)
        jacobian = project.jacobian
        variance = 1 - estimate_variances(jacobian, covariance)
        count = len(self._first) - 1
        length: Floats
        mw: Floats
        if lent is None:
            chosen = np.ones(count, dtype=bool)
            data = np.zeros(self._data_start[-1], np.float32)
            rank = np.zeros(count, np.int64)
            length = np.zeros(count)
            mw = np.zeros(self._first[-1])
        else:
            base = lent.base
            change = np.abs(variance - base.variance) / np.maximum(variance, _VISIBLE)
            change[lent.rows] = np.inf
            chosen = _due(self._row_start, self._row, change)
            chosen[lent.members] = True
            data = base.blocks.data.copy()
            rank = np.diff(base.blocks.column_start).astype(np.int64)
            length = base.length.copy()
            mw = base.mw_by_raw_column.copy()
        layout = project.gain.structure.layout
        _whiten(
            np.flatnonzero(chosen),
            (self._first, self._row_start, self._row, self._data_start),
            self._raw,
            values,
            variance,
            (jacobian.start, layout.place, jacobian.column, jacobian.data),
            (layout.start, layout.row, project.gain.values, covariance.blocks),
            Workspace.of(len(layout.order), self._lanes),
            np.empty((self._lanes, self._most_rows + 4)),
            (data, rank, length, mw),
        )
        column_start = np.zeros(count + 1, dtype=np.uint32)
        np.cumsum(rank, out=column_start[1:])
        blocks = Blocks(self._row_start, self._row, column_start, self._data_start, data)
        seen = mw[self._turn < rank[self._owner]]
        return Whitened(project, blocks, length, seen, variance, covariance.of_states(), mw)


@kernel
def _due(row_start: Ints, row: Ints, change: Floats) -> Bools:
    """The blocks that have a row whose variance has changed too much."""
    found = np.empty(len(row_start) - 1, np.bool_)
    for member in range(len(found)):
        level = _UNCHANGED if extent(row_start, member)[1] > 1 else _METER_UNCHANGED
        due = False
        for entry in range(row_start[member], row_start[member + 1]):
            due |= change[row[entry]] > level
        found[member] = due
    return found


@kernel
def _whiten(
    members: Ints,
    layout: tuple[Ints, Ints, Ints, Ints],
    raw: tuple[Ints, ...],
    values: Floats,
    variance: Floats,
    jacobian: tuple[Ints, Ints, Ints, Floats],
    covariance: tuple[Ints, Ints, Floats, Floats],
    space: Workspace,
    block: Floats,
    out: tuple[Floats, Ints, Floats, Floats],
) -> None:
    """Write the data, rank, length and MW of these members into `out`."""
    first, row_start, block_row, data_start = layout
    start, raw_row, source, mw_source = raw
    jacobian_start, place, state, derivative = jacobian
    slot, pending, _, absorbed, _ = space
    data, rank, length, mw = out
    row_place = np.zeros(len(jacobian_start), np.uint32)
    energy = np.empty(len(block))
    half = np.empty(len(block) ** 2)
    gram = np.empty((len(block), len(block)))
    for member in members:
        width = first[member + 1] - first[member]
        begin = np.int64(row_start[member])
        size = extent(row_start, member)[1]
        lanes = (width + 3) // 4 * 4
        if width == 1 and size == 1:  # as of a meter, which needs no more than its row's variance
            value = 0.0
            share = variance[block_row[begin]]
            for entry in range(start[first[member]], start[first[member] + 1]):
                value += values[source[entry]]
            rank[member] = share > _VISIBLE and value != 0.0
            length[member] = abs(value) * np.sqrt(share) if rank[member] else 0.0
            scale = 1 / length[member] if rank[member] else 0.0
            data[data_start[member]] = value * scale
            mw[first[member]] = values[mw_source[first[member]]] * scale
            continue
        for k in range(size):
            row_place[block_row[begin + k]] = k
        count = 0
        for i in range(width):
            for k in range(size + 4):
                block[i, k] = 0.0
            for entry in range(start[first[member] + i], start[first[member] + i + 1]):
                row = raw_row[entry]
                value = values[source[entry]]
                block[i, row_place[row]] += value
                for term in range(jacobian_start[row], jacobian_start[row + 1], 2):
                    bus = place[state[term] // 2]
                    if slot[bus] < 0:
                        slot[bus] = count
                        later = count
                        for k in range(0, 2 * lanes, 4):
                            store(absorbed, 2 * lanes * count + k, quad(0.0, 0.0, 0.0, 0.0))
                        while later and pending[later - 1] > bus:
                            pending[later] = pending[later - 1]
                            later = later - 1
                        pending[later] = bus
                        count = count + 1
                    at = np.uint64(2 * lanes * slot[bus] + i)
                    absorbed[at] += value * derivative[term]
                    absorbed[at + np.uint64(lanes)] += value * derivative[term + 1]
        for k in range(width * lanes):
            half[k] = 0.0
        below, rows, factor, inverse = covariance
        quadratic_form(below, rows, factor, inverse, space, count, width, lanes, half)
        for i in range(width):
            for j in range(i + 1):
                products = quad(0.0, 0.0, 0.0, 0.0)
                for k in range(0, size, 4):
                    products += load4(block, i * block.shape[1] + k) * load4(
                        block, j * block.shape[1] + k
                    )
                total = products[0] + products[1] + products[2] + products[3]
                gram[i, j] = gram[j, i] = total - half[i * lanes + j] - half[j * lanes + i]
            energy[i] = total + 1e-300
        for i in range(width):
            block[i, size] = values[mw_source[first[member] + i]]
        rank[member], length[member] = _orthonormalise(
            block, gram, energy, width, size, data[data_start[member] :], mw[first[member] :]
        )


@kernel
def _orthonormalise(
    block: Floats, gram: Floats, energy: Floats, width: int, size: int, out: Floats, tags: Floats
) -> tuple[int, float]:
    """Pivoted Gram-Schmidt of the rows of `block` under `gram`, into `out`. Spoils its inputs.

    Each row ends with a tag, which goes through the same steps and into `tags`.
    """
    length = 0.0
    stride = block.shape[1]
    for rank in range(width):
        pivot = 0
        for i in range(width):
            if gram[i, i] / energy[i] > gram[pivot, pivot] / energy[pivot]:
                pivot = i
        seen = gram[pivot, pivot]
        if not seen > _VISIBLE * energy[pivot]:
            for k in range(rank * size, width * size):
                out[k] = 0.0
            return rank, length
        length = np.sqrt(seen) if rank == 0 else length
        for k in range(size):
            out[rank * size + k] = block[pivot, k] / np.sqrt(seen)
        tags[rank] = block[pivot, size] / np.sqrt(seen)
        for i in range(width):
            share = gram[i, pivot] / seen
            if i != pivot and share != 0.0:
                for k in range(0, size + 1, 4):
                    taken = load4(block, pivot * stride + k) * share
                    store(block, i * stride + k, load4(block, i * stride + k) - taken)
                for j in range(width):
                    gram[i, j] -= share * gram[pivot, j]
        for i in range(width):
            gram[i, pivot] = gram[pivot, i] = 0.0
    return width, length
