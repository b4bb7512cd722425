"""How one cause's signature overlaps all others in the residual, and joint fits of a few."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.lanes import LANES, project_lanes
from detector_core.estimation.projection import LocalProjection, Projection, Projector
from detector_core.signatures.blocks import Blocks, extent
from detector_core.simd import load4, quad, store

# Overlaps below this are dropped. Gross errors are capped so that the loss stays under a sigma.
_FAINT = 1e-4
_NEAR = 0.05
_LEAST_EIGENVALUE = 10 * _FAINT
_YIELDING_RIDGE = 5e-3  # on a unit diagonal


@dataclass(frozen=True, eq=False)
class Correlation:
    """S_kᵀP·S of one hypothesis k, for the columns of S where it is not faint."""

    columns: Ints
    overlap: Floats  # the columns of k × those columns
    touched: Ints  # the hypotheses that own them
    closeness: Floats  # per touched hypothesis: the norm of its overlap, 1 for a full match
    near: Ints  # the places among those where it is more than slight

    @classmethod
    def of(cls, k: int, blocks: Blocks, project: Projector, energies: Floats) -> "Correlation":
        """`energies` are those of the `blocks`."""
        return cls(*_correlate(k, blocks[:], project.arrays, project.local_arrays, energies))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def overlap_with(self, columns: Ints) -> Floats:
        """Its own columns × those."""
        return _gather(self.columns, self.overlap, columns)

    def closeness_to(self, others: Ints) -> Floats:
        return _closeness(self.touched, self.closeness, others.astype(np.int64, copy=False))

    def near_rows(self, rows: Ints, meters: slice) -> tuple[list[int], list[float]]:
        """The hypotheses of those of the rising `rows` that are near, and their closeness."""
        rows = rows.astype(np.int64, copy=False)
        found = _among(self.touched, self.closeness, self.near, rows, meters.start, meters.stop)
        return found[0].tolist(), found[1].tolist()


@dataclass(frozen=True, eq=False)
class Span:
    """Joint least squares on a few hypotheses."""

    members: Ints
    parts: list[slice]  # each member's columns
    columns: Ints  # and their numbers among all
    inverse: Floats  # the covariance of the amounts

    @property
    def nbytes(self) -> int:
        return self.inverse.nbytes


@kernel
def symmetric(overlaps: Floats) -> Floats:
    """In double precision."""
    gram = np.empty(overlaps.shape)
    for i in range(len(gram)):
        for j in range(len(gram)):
            gram[i, j] = (np.float64(overlaps[i, j]) + overlaps[j, i]) / 2
    return gram


def covariance(gram: Floats, first_yielding: int) -> Floats:
    """Of the amounts. Columns from `first_yielding` on take only what the others cannot explain."""
    if not len(gram):
        return gram
    if first_yielding < len(gram):
        gram = gram + np.diag(_YIELDING_RIDGE * (np.arange(len(gram)) >= first_yielding))
    factor, failed = lapack.dpotrf(gram, clean=True)
    if not failed:
        root = lapack.dtrtri(factor)[0]
        inverse = root @ root.T
        if lapack.dlange("1", inverse) * _LEAST_EIGENVALUE < 1:  # that norm bounds its eigenvalues
            return np.ascontiguousarray(inverse)
    values, vectors = np.linalg.eigh(gram)
    distinct = values > _LEAST_EIGENVALUE
    kept = vectors[:, distinct]
    return np.ascontiguousarray(kept / values[distinct] @ kept.T)


@kernel
def columns_of(column_start: Ints, hypotheses: Ints) -> Ints:
    count = 0
    for k in hypotheses:
        count += extent(column_start, k)[1]
    columns = np.empty(count, np.int64)
    count = 0
    for k in hypotheses:
        for column in range(column_start[k], column_start[k + 1]):
            columns[count] = column
            count += 1
    return columns


@kernel
def _correlate(
    k: int, blocks: tuple[Any, ...], arrays: Projection, local: LocalProjection, energies: Floats
) -> tuple[Ints, Floats, Ints, Floats, Ints]:
    """The fields of a `Correlation`."""
    row_start, row, column_start, data_start, data = blocks
    dims = extent(column_start, k)[1]
    rows = len(local[0][0]) - 1
    seen = _residuals(k, blocks, arrays, local, rows)
    by_row = np.zeros(rows, np.float32)
    for group in range(len(seen)):
        left = seen[group]
        for at in range(rows):
            squares: Floats = load4(left, LANES * at) * load4(left, LANES * at)
            by_row[at] += (squares[0] + squares[1]) + (squares[2] + squares[3])
    lanes = LANES * len(seen)
    columns = np.empty(column_start[-1] + 1, np.int64)
    found = np.empty((len(columns), lanes), np.float32)
    touched = np.empty(len(column_start), np.int64)
    closeness = np.empty(len(column_start))
    count = owners = 0
    for member in range(len(column_start) - 1):
        begin = np.uint64(row_start[member])
        size = np.uint64(row_start[member + 1]) - begin
        within = np.float32(0)
        for term in range(size):
            within += by_row[row[begin + term]]
        if within * energies[member] <= _FAINT**2:  # which bounds the square of any overlap
            continue
        entry = np.uint64(data_start[member])
        total = 0.0
        for column in range(column_start[member], column_start[member + 1]):
            squares = quad(np.float32(0), 0, 0, 0)
            for group in range(len(seen)):
                overlap = quad(np.float32(0), 0, 0, 0)
                first = LANES * rows * group
                for term in range(size):
                    overlap += load4(seen, first + LANES * row[begin + term]) * data[entry + term]
                store(found, lanes * count + LANES * group, overlap)
                squares += overlap * overlap
            entry += size
            energy = (squares[0] + squares[1]) + (squares[2] + squares[3])
            columns[count] = column
            count += energy > _FAINT**2
            total += energy * (energy > _FAINT**2)
        touched[owners] = member
        closeness[owners] = np.sqrt(total)
        owners += total > 0
    near = np.nonzero(closeness[:owners] > _NEAR)[0]
    kept = found[:count, :dims].T.copy()
    return columns[:count].copy(), kept, touched[:owners].copy(), closeness[:owners].copy(), near


@kernel
def _residuals(
    k: int, blocks: tuple[Any, ...], arrays: Projection, local: LocalProjection, rows: int
) -> Floats:
    """P·S_k, in groups of columns: groups × rows × `LANES`."""
    row_start, row, column_start, data_start, data = blocks
    dims = extent(column_start, k)[1]
    begin, size = extent(row_start, k)
    seen = np.empty(((dims + LANES - 1) // LANES, rows, LANES), np.float32)
    for group in range(len(seen)):
        errors = np.zeros((size, LANES))
        for lane in range(min(LANES, dims - LANES * group)):
            for term in range(size):
                errors[term, lane] = data[data_start[k] + (LANES * group + lane) * size + term]
        project_lanes(arrays, local, row[begin : begin + size], errors, seen[group])
    return seen


@kernel
def _find(rising: Ints, wanted: int, guess: int) -> int:
    """The first place with `wanted` or more. It is quick if that is `guess` or the next."""
    low = 0
    high = len(rising)
    if guess < high and rising[guess] < wanted:
        low = guess + 1
        if low < high and rising[low] >= wanted:
            return low
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _closeness(touched: Ints, closeness: Floats, others: Ints) -> Floats:
    found = np.zeros(len(others))
    at = int(np.int64(0))  # not a literal, for which `_find` would compile again
    for place in range(len(others)):
        at = _find(touched, others[place], at)
        if at < len(touched) and touched[at] == others[place]:
            found[place] = closeness[at]
    return found


@kernel
def _among(
    touched: Ints, closeness: Floats, near: Ints, rows: Ints, first: int, end: int
) -> tuple[Ints, Floats]:
    found = np.empty(len(near), np.int64)
    how_close = np.empty(len(near))
    count = 0
    at = int(np.int64(0))
    for place in near:
        if first <= touched[place] < end:
            at = _find(rows, touched[place] - first, at)
            found[count] = touched[place]
            how_close[count] = closeness[place]
            count += at < len(rows) and rows[at] == touched[place] - first
    return found[:count], how_close[:count]


@kernel
def _gather(columns: Ints, overlap: Floats, wanted: Ints) -> Floats:
    dense = np.zeros((len(overlap), len(wanted)), np.float32)
    at = int(np.int64(0))
    for place in range(len(wanted)):
        at = _find(columns, wanted[place], at)
        if at < len(columns) and columns[at] == wanted[place]:
            for own in range(len(overlap)):
                dense[own, place] = overlap[own, at]
    return dense
