"""From raw signatures to whitened blocks, with  SᵀPS = SᵀS − (HᵀS)ᵀ·G⁻¹·(HᵀS)."""

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.covariance import Covariance, between
from detector_core.estimation.gain import Gain, Structure, by_bus
from detector_core.signatures.blocks import Blocks, extent

# A direction that keeps less than this share of its energy in the residual is taken as unseen.
# Rounding beside a bus coupler reaches a tenth of it.
_VISIBLE = 1e-5
RIDGE = 1e-3  # for G, whose error then stays below that share

_Rows = tuple[Ints, Ints, Floats]  # a CSR matrix


class Whitener:
    """Serves any signatures and any H with the patterns of those given here.

    `columns` is columns × rows, and block b has the columns first[b] to first[b + 1].
    """

    def __init__(self, columns: sparse.csr_array, first: Ints, jacobian: sparse.csr_array) -> None:
        shape = len(first) - 1, columns.shape[1]
        parts = (
            np.ones(columns.nnz, dtype=np.float32),
            columns.indices.copy(),
            columns.indptr[first],
        )
        rows = sparse.csr_array(parts, shape=shape)
        rows.sum_duplicates()
        buses = rows @ by_bus(jacobian)
        self._first = first
        self._rows = _parts(rows)
        self._buses = _parts(buses)
        self._data_start = np.concatenate([[0], np.cumsum(np.diff(first) * np.diff(rows.indptr))])
        self.structure = Structure.of(jacobian)
        # A factor with room for every two buses of one block yields all that is needed of G⁻¹.
        self._wide = Structure.of(jacobian, buses[np.diff(rows.indptr) > 1])

    def whiten(
        self, columns: sparse.csr_array, tags: Floats, jacobian: sparse.csr_array, pinned: Ints
    ) -> tuple[Blocks, Floats, Floats]:
        """The blocks; per block, the length that its strongest column has in the residual; and
        per whitened column, the same mixture of `tags` as it is of the raw columns."""
        gain = Gain(self._wide, RIDGE)
        gain.refactor(jacobian.data, np.ones(jacobian.shape[0]), pinned)
        starts = self._first, self._rows[0], self._buses[0]
        columns_most, rows_most, buses_most = (int(np.diff(start).max()) for start in starts)
        data, rank, length, mixed = _whiten_all(
            _parts(columns),
            tags,
            self._rows,
            self._buses,
            _parts(jacobian),
            self._first,
            Covariance.of(gain),
            self._data_start,
            (columns_most, rows_most, buses_most),
        )
        column_start = np.concatenate([[0], np.cumsum(rank)]).astype(np.uint32)
        row_start, row, _ = self._rows
        data_start = self._data_start.astype(np.uint32)
        return Blocks(row_start, row, column_start, data_start, data), length, mixed


def _parts(matrix: sparse.csr_array) -> _Rows:
    start = matrix.indptr.astype(np.uint32)
    column = matrix.indices.astype(np.uint32)
    return start, column, np.asarray(matrix.data, dtype=np.float64)


@kernel
def _whiten_all(
    columns: _Rows,
    tags: Floats,
    rows: _Rows,
    buses: _Rows,
    jacobian: _Rows,
    first: Ints,
    covariance: Covariance,
    data_start: Ints,
    most: tuple[int, int, int],
) -> tuple[Floats, Ints, Floats, Floats]:
    count = len(first) - 1
    data = np.zeros(data_start[-1], np.float32)
    rank = np.zeros(count, np.int64)
    length = np.zeros(count)
    row_place = np.zeros(len(jacobian[0]), np.int64)
    bus_place = np.zeros(len(covariance.place), np.int64)
    mixed = np.zeros(len(tags))
    done = 0
    most_columns, most_rows, most_buses = most
    block = np.zeros((most_columns, most_rows + 1))
    gram = np.zeros((most_columns, most_columns))
    absorbed, spread = (
        np.zeros((2 * most_buses, most_columns)),
        np.zeros((2 * most_buses, most_columns)),
    )
    for member in range(count):
        width = first[member + 1] - first[member]
        size = extent(rows[0], member)[1]
        own = buses[1][buses[0][member] : buses[0][member + 1]]
        for k in range(size):
            row_place[rows[1][rows[0][member] + k]] = k
        for k, bus in enumerate(own):
            bus_place[bus] = 2 * k
        for i in range(width):
            for k in range(size):
                block[i, k] = 0.0
            block[i, size] = tags[first[member] + i]
            for k in range(2 * len(own)):
                absorbed[k, i] = spread[k, i] = 0.0
            for entry in range(columns[0][first[member] + i], columns[0][first[member] + i + 1]):
                row, value = columns[1][entry], columns[2][entry]
                block[i, row_place[row]] += value
                for k in range(jacobian[0][row], jacobian[0][row + 1]):
                    state = jacobian[1][k]
                    absorbed[bus_place[state // 2] + state % 2, i] += value * jacobian[2][k]
        _spread(covariance, own, absorbed, width, spread)
        for i in range(width):
            for j in range(i + 1):
                total = 0.0
                for k in range(size):
                    total += block[i, k] * block[j, k]
                for k in range(2 * len(own)):
                    total -= absorbed[k, i] * spread[k, j]
                gram[i, j] = gram[j, i] = total
        rank[member], length[member] = _orthonormalise(
            block, gram, width, size, data[data_start[member] :], mixed[done:]
        )
        done += rank[member]
    return data, rank, length, mixed[:done]


@kernel
def _spread(covariance: Covariance, buses: Ints, absorbed: Floats, width: int, out: Floats) -> None:
    """Add G⁻¹·absorbed to `out`. Both have two rows for each of `buses`."""
    for one in range(len(buses)):
        for other in range(one + 1):
            a, b, c, d = between(covariance, buses[one], buses[other])
            p = 2 * one
            q = 2 * other
            for i in range(width):
                out[p, i] += a * absorbed[q, i] + b * absorbed[q + 1, i]
                out[p + 1, i] += c * absorbed[q, i] + d * absorbed[q + 1, i]
                if other < one:
                    out[q, i] += a * absorbed[p, i] + c * absorbed[p + 1, i]
                    out[q + 1, i] += b * absorbed[p, i] + d * absorbed[p + 1, i]


@kernel
def _orthonormalise(
    block: Floats, gram: Floats, width: int, size: int, out: Floats, tags: Floats
) -> tuple[int, float]:
    """Pivoted Gram-Schmidt of the rows of `block` under `gram`, into `out`. Spoils its inputs.

    Each row ends with a tag, which goes through the same steps and into `tags`.
    """
    energy = np.zeros(width)
    length = 0.0
    for i in range(width):
        energy[i] = 1e-300
        for k in range(size):
            energy[i] += block[i, k] ** 2
    for rank in range(width):
        pivot = 0
        for i in range(width):
            if gram[i, i] / energy[i] > gram[pivot, pivot] / energy[pivot]:
                pivot = i
        seen = gram[pivot, pivot]
        if not seen > _VISIBLE * energy[pivot]:
            return rank, length
        length = np.sqrt(seen) if rank == 0 else length
        for k in range(size):
            out[rank * size + k] = block[pivot, k] / np.sqrt(seen)
        tags[rank] = block[pivot, size] / np.sqrt(seen)
        for i in range(width):
            share = gram[i, pivot] / seen
            if i != pivot and share != 0.0:
                for k in range(size + 1):
                    block[i, k] -= share * block[pivot, k]
                for j in range(width):
                    gram[i, j] -= share * gram[pivot, j]
        for i in range(width):
            gram[i, pivot] = gram[pivot, i] = 0.0
    return width, length
