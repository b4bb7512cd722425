"""The part of an error that a state estimate cannot absorb.

With H whitened by sigma, an error y leaves the residual P·y, where P = I − H·G⁻¹·Hᵀ. P is dense,
so it is only ever applied, through the sparse factor of G.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation import block_ldl
from detector_core.estimation.block_ldl import Triangles
from detector_core.estimation.gain import Factor, Gain
from detector_core.estimation.pairing import Paired, add_transposed, paired, subtract

Rows = tuple[Ints, Ints, Floats]  # a CSR matrix
Projection = tuple[Paired, Triangles]  # H and G
# H, the place in the factor of each of its pairs, and G.
LocalProjection = tuple[Rows, Ints, Factor]


@dataclass(frozen=True, eq=False)
class SparseRows:
    """A CSR matrix whose products cost a microsecond of overhead, where SciPy's cost tens."""

    start: Ints
    column: Ints
    data: Floats
    width: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, data: Floats | None = None) -> "SparseRows":
        """`data` takes the place of the matrix's own."""
        start = matrix.indptr.astype(np.uint32)
        column = matrix.indices.astype(np.uint32)
        data = matrix.data if data is None else data
        return cls(start, column, data.astype(np.float64), matrix.shape[1])

    def holding(self, data: Floats) -> "SparseRows":
        return SparseRows(self.start, self.column, data, self.width)

    def weighted(self, data: Floats, weight: Floats) -> "SparseRows":
        """This pattern filled with `data`, each row scaled by its `weight`."""
        return self.holding(_weighted(self.start, data, weight))

    def matrix(self) -> sparse.csr_array:
        parts = self.data, self.column.astype(np.int64), self.start.astype(np.int64)
        return sparse.csr_array(parts, shape=(len(self.start) - 1, self.width))

    def times(self, vector: Floats) -> Floats:
        return rows_times(self.start, self.column, self.data, vector)

    def some_times(self, rows: Ints, vector: Floats) -> Floats:
        """Those entries of the product alone."""
        return _some_times(self.start, self.column, self.data, rows, vector)

    def transposed_times(self, vector: Floats) -> Floats:
        return _transposed_times(self.start, self.column, self.data, vector, self.width)


@dataclass(frozen=True, eq=False)
class Projector:
    jacobian: SparseRows  # whitened
    gain: Gain

    def __call__(self, error: Floats) -> Floats:
        """P·error."""
        return self.split(error)[0]

    def solve(self, right: Floats) -> Floats:
        """G⁻¹·right."""
        return self.gain.solve(right)

    def split(self, error: Floats) -> tuple[Floats, Floats]:
        """P·error, and the shift of the state that absorbs the rest."""
        left = np.empty(len(error))
        return left, project(self.arrays, np.ascontiguousarray(error, np.float64), left)

    @cached_property
    def arrays(self) -> Projection:
        return self._arrays(np.float64)

    @cached_property
    def single_arrays(self) -> Projection:
        """Half the size, for iterations that correct their own rounding."""
        return self._arrays(np.float32)

    @cached_property
    def local_arrays(self) -> LocalProjection:
        rows = self.jacobian
        return (rows.start, rows.column, rows.data), self.gain.structure.place, self.gain.factor

    def _arrays(self, dtype: type) -> Projection:
        order, start, row, values = self.gain.factor
        blocks: Floats = values.astype(dtype, copy=False)
        rows = self.jacobian
        jacobian = paired(self.gain.structure.pairing, rows.start, rows.data, dtype)
        return jacobian, (order, start, row, blocks, blocks, values)


@kernel
def project(arrays: Projection, error: Floats, left: Floats) -> Floats:
    """Write P·error into `left`, and return G⁻¹Hᵀ·error."""
    jacobian, triangles = arrays
    absorbed = np.zeros(2 * len(triangles[0]))
    add_transposed(jacobian, error, absorbed)
    shift = block_ldl.substitute(triangles, absorbed, np.empty(0, np.int64))
    subtract(jacobian, shift, error, left)
    return shift


@kernel
def reach_of(arrays: LocalProjection, rows: Ints) -> Ints:
    """The columns of the factor that the entries of P among these rows depend on."""
    (start, _, _), place, (order, column_start, below, _) = arrays
    marked = np.zeros(len(order), np.bool_)
    marked[-1] = True
    for row in rows:
        for entry in range(start[row] // 2, start[row + 1] // 2):
            marked[place[entry]] = True
    return block_ldl.ancestry(column_start, below, marked)


@kernel
def trace_among(
    arrays: LocalProjection, rows: Ints, reach: Ints, own: int, error: float, trace: Floats
) -> None:
    """Write into `trace`, at the `rows` alone, the residual that an error in one of them leaves.

    On a large grid that is a small part of the work of `project`.
    """
    (start, column, data), _, (order, column_start, below, values) = arrays
    absorbed = np.zeros(2 * len(order))
    for entry in range(start[own], start[own + 1]):
        absorbed[column[entry]] = data[entry] * error
    triangles = order, column_start, below, values, values, values
    shift = block_ldl.substitute(triangles, absorbed, reach)
    for row in rows:
        total = error if row == own else 0.0
        for entry in range(start[row], start[row + 1]):
            total -= data[entry] * shift[column[entry]]
        trace[row] = total


@kernel
def _weighted(start: Ints, data: Floats, weight: Floats) -> Floats:
    scaled = np.empty(len(data))
    for row in range(len(weight)):
        for entry in range(start[row], start[row + 1]):
            scaled[entry] = data[entry] * weight[row]
    return scaled


@kernel
def _some_times(start: Ints, column: Ints, data: Floats, rows: Ints, vector: Floats) -> Floats:
    product = np.zeros(len(rows))
    for k, row in enumerate(rows):
        for entry in range(start[row], start[row + 1]):
            product[k] += data[entry] * vector[column[entry]]
    return product


@kernel
def rows_times(start: Ints, column: Ints, data: Floats, vector: Floats) -> Floats:
    product = np.empty(len(start) - 1)
    for row in range(len(product)):
        total = 0.0
        for entry in range(start[row], start[row + 1]):
            total += data[entry] * vector[column[entry]]
        product[row] = total
    return product


@kernel
def _transposed_times(
    start: Ints, column: Ints, data: Floats, vector: Floats, width: int
) -> Floats:
    product = np.zeros(width)
    for row in range(len(start) - 1):
        value = vector[row]
        if value != 0.0:
            for entry in range(start[row], start[row + 1]):
                product[column[entry]] += data[entry] * value
    return product
