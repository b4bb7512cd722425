"""How one cause's signature overlaps all others in the residual, and joint fits of a few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.signatures.blocks import extent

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
    def of(cls, overlap: Floats, dims: int, column_start: Ints) -> "Correlation":
        """That of column i of k with column j is overlap[i // 3, j, i % 3]."""
        columns, kept, touched, closeness = _without_faint(overlap, dims, column_start)
        return cls(columns, kept, touched, closeness, (closeness > _NEAR).nonzero()[0])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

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


def overlaps(correlations: Sequence[Correlation], columns: Ints) -> Floats:
    """The columns of these hypotheses, in turn × those `columns`."""
    dense = np.zeros((sum(len(each.overlap) for each in correlations), len(columns)))
    first = 0
    for each in correlations:
        _gather(each.columns, each.overlap, columns, dense, first)
        first += len(each.overlap)
    return dense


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
def _without_faint(
    overlap: Floats, dims: int, column_start: Ints
) -> tuple[Ints, Floats, Ints, Floats]:
    energy = np.zeros(overlap.shape[1])
    for own in range(dims):
        lanes = overlap[own // 3]
        lane = own % 3
        for column in range(len(energy)):
            energy[column] += lanes[column, lane] ** 2
    found = np.empty(len(energy) + 1, np.int64)
    count = 0
    for column in range(len(energy)):
        found[count] = column
        count += energy[column] > _FAINT**2
    columns = np.empty(count, np.int64)
    kept = np.empty((dims, count), np.float32)
    touched = np.empty(count, np.int64)
    closeness = np.zeros(count)
    k = owners = 0
    for place in range(count):
        columns[place] = column = found[place]
        while column_start[k + 1] <= column:
            k += 1
        owners += place == 0 or touched[owners - 1] != k
        touched[owners - 1] = k
        closeness[owners - 1] += energy[column]
    for own in range(dims):
        lanes = overlap[own // 3]
        lane = own % 3
        for place in range(count):
            kept[own, place] = lanes[columns[place], lane]
    for place in range(owners):
        closeness[place] = np.sqrt(closeness[place])
    return columns, kept, touched[:owners].copy(), closeness[:owners].copy()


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
def _gather(columns: Ints, overlap: Floats, wanted: Ints, dense: Floats, first: int) -> None:
    at = int(np.int64(0))
    for place in range(len(wanted)):
        at = _find(columns, wanted[place], at)
        if at < len(columns) and columns[at] == wanted[place]:
            for own in range(len(overlap)):
                dense[first + own, place] = overlap[own, at]
