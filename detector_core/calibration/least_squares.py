"""Sparse ridge regression for many right-hand sides at once."""

import numpy as np
import qdldl
from scipy import sparse

from detector_core.arrays import Bools, Floats, Ints
from detector_core.compiled import kernel
from detector_core.errors import NotConvergedError

_TOGETHER = 128  # columns that share one pass through the factor


class LeastSquares:
    """Minimises ‖miss − design·step‖² + ‖pull − firmness·step‖², for many columns at once.

    The normal matrix is scaled to a unit diagonal, permuted, and factored as (I + L)·D·(I + L)ᵀ.
    """

    def __init__(self, design: sparse.csr_array, firmness: Floats) -> None:
        self._design = design
        self._firmness = firmness
        diagonal = np.bincount(design.indices, design.data**2, design.shape[1])
        # The ridge holds the reference angles and any undetermined states, and moves no optimum.
        ridge = 1e-14 * diagonal + np.where(firmness > 0, firmness**2, 0.1)
        scale = (diagonal + ridge) ** -0.5
        scaled = design @ sparse.diags_array(scale)
        normal = sparse.triu(scaled.T @ scaled + sparse.diags_array(ridge * scale**2), format="csc")
        try:
            lower, pivots, order = qdldl.Solver(sparse.csc_matrix(normal), upper=True).factors()
        except (RuntimeError, ValueError):
            raise NotConvergedError("the normal equations are singular") from None
        self._lower = lower.indptr.astype(np.int64), lower.indices.astype(np.uint32), lower.data
        self._pivots = pivots[:, None]
        self._to_factor = sparse.diags_array(scale, format="csr")[order]

    def solve(self, miss: Floats, pull: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The step, and what is left of the miss."""
        right = self._design.T @ miss + self._firmness[:, None] * pull
        work = np.ascontiguousarray(self._to_factor @ right)
        every = np.arange(len(work))
        _forward(*self._lower, every, every, work)
        work /= self._pivots
        _backward(*self._lower, work)
        step = self._to_factor.T @ work
        return step, miss - self._design @ step

    def leftover_gram(self, misses: sparse.csr_array) -> Floats:
        """missesᵀ·(what `solve` would leave of them), for misses that each touch few rows.

        Such a miss reaches only a path of the elimination tree, so little of the factor is used.
        """
        right = sparse.csc_array(self._to_factor @ (self._design.T @ misses))
        right.sort_indices()
        gram = (misses.T @ misses).toarray()
        # Columns that start close together in the tree share most of their path.
        order = np.argsort(np.append(right.indices, 0)[right.indptr[:-1]], kind="stable")
        earlier: list[tuple[Ints, Ints, Floats]] = []
        for first in range(0, len(order), _TOGETHER):
            columns = order[first : first + _TOGETHER]
            rows, solved = self._half_solve(right[:, columns])
            earlier.append((columns, rows, solved / self._pivots[rows]))
            for others, their_rows, theirs in earlier:
                _, mine, shared = np.intersect1d(rows, their_rows, True, return_indices=True)
                block = np.ix_(columns, others)
                gram[block] -= solved[mine].T @ theirs[shared]
                gram[np.ix_(others, columns)] = gram[block].T
        return gram

    def _half_solve(self, right: sparse.csc_array) -> tuple[Ints, Floats]:
        """The rows of (I + L)⁻¹·right that are not zero, and their values."""
        reached = np.zeros(right.shape[0], dtype=bool)
        reached[right.indices] = True
        _mark_ancestors(*self._lower[:2], reached)
        rows = np.flatnonzero(reached)
        work = right[rows].toarray(order="C")
        _forward(*self._lower, rows, np.cumsum(reached) - 1, work)
        return rows, work


@kernel
def _mark_ancestors(start: Ints, row: Ints, marked: Bools) -> None:
    """A column's parent in the elimination tree is its first row."""
    for column in range(len(marked)):
        if marked[column] and start[column] < start[column + 1]:
            marked[row[start[column]]] = True


@kernel
def _forward(
    start: Ints, row: Ints, value: Floats, columns: Ints, place: Ints, work: Floats
) -> None:
    """work ← (I + L)⁻¹·work. It holds only the rows `columns`, each at its `place`."""
    for column in columns:
        known = work[place[column]]
        for entry in range(start[column], start[column + 1]):
            target = work[place[row[entry]]]
            factor = value[entry]
            for k in range(len(known)):
                target[k] -= factor * known[k]


@kernel
def _backward(start: Ints, row: Ints, value: Floats, work: Floats) -> None:
    """work ← (I + L)⁻ᵀ·work."""
    for column in range(len(work) - 1, -1, -1):
        target = work[column]
        for entry in range(start[column], start[column + 1]):
            known = work[row[entry]]
            factor = value[entry]
            for k in range(len(known)):
                target[k] -= factor * known[k]
