"""The gain matrix G = HᵀW²H, assembled and factored on a pattern that is analysed once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_NUMBERS, Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation import block_ldl
from detector_core.estimation.block_ldl import Layout
from detector_core.estimation.pairing import Pairing, pair_rows
from detector_core.simd import doubled, load2, load4, lows, store

# Added to G's diagonal: a prior of 1 rad or 1 pu on each step. It keeps the factor sound when
# some states are undetermined, and does not move the optimum, since the gradient is exact.
_RIDGE = 1.0
# A whole grid turning about a weak line feels the ridge of every bus, so past this many buses
# they share it.
_RIDGE_BUSES = 30
# Beside a bus coupler, rounding in the pivots exceeds that ridge, so it grows with the diagonal.
_RELATIVE_RIDGE = 1e-14
_PROBE_ROUNDS = 8
_PROBE_FLOOR = 1e-4

Factor = tuple[Ints, Ints, Ints, Floats]  # what `block_ldl.solve` takes


class Structure(NamedTuple):
    """All that depends on the pattern of H alone. Rows of H hold both states of each of their
    buses, so H is read as pairs; every two pairs of one row add to one block of G."""

    layout: Layout
    row_start: Ints  # in pairs
    place: Ints  # of each pair's bus in the factor
    term_start: Ints  # per row
    entry: Ints  # per term
    pairing: Pairing

    @classmethod
    def of(cls, pattern: sparse.csr_array) -> "Structure":
        buses = by_bus(pattern)
        layout = block_ldl.analyse(buses.T @ buses)
        lengths = np.diff(buses.indptr).astype(np.int64)
        term_start = np.concatenate([[0], np.cumsum(lengths * (lengths + 1) // 2)]).astype(
            np.uint32
        )
        row_start = buses.indptr.astype(np.uint32)
        place = layout.place[buses.indices]
        return cls(
            layout,
            row_start,
            place,
            term_start,
            _find_terms(layout, row_start, place, term_start[-1]),
            pair_rows(pattern.indptr, pattern.indices),
        )

    @property
    def terms(self) -> tuple[Ints, Ints, Ints, Ints]:
        return self.row_start, self.place, self.term_start, self.entry


def by_bus(pattern: sparse.csr_array) -> sparse.csr_array:
    """Rows × buses, from the pattern of H."""
    parts = (
        np.ones(pattern.nnz // 2, dtype=np.float32),
        pattern.indices[::2] // 2,
        pattern.indptr // 2,
    )
    return sparse.csr_array(parts, shape=(pattern.shape[0], pattern.shape[1] // 2))


class Gain:
    def __init__(self, structure: Structure, ridge: float = _RIDGE, once: bool = False) -> None:
        """One that is factored only `once` keeps no copy of G, and cannot be reweighed."""
        self.structure = structure
        layout = structure.layout
        self._least_ridge = ridge * min(_RIDGE_BUSES / len(layout.order), 1.0)
        self._assembled = np.zeros((len(layout.row) + len(layout.order), 4))
        self.values = self._assembled if once else np.zeros(self._assembled.shape)
        self.factor: Factor = layout.order, layout.start, layout.row, self.values
        self._jacobian = self._weight = NO_NUMBERS
        self._ridge = np.zeros(2 * len(layout.order))

    @cached_property
    def _probe(self) -> Floats:
        """Any positive vector with no pattern in it serves."""
        return np.random.default_rng(0).uniform(1, 2, len(self._ridge))

    def solve(self, right: Floats) -> Floats:
        """G⁻¹·right."""
        return block_ldl.solve(*self.factor, right)

    def refactor(
        self, jacobian_data: Floats, weight: Floats, pinned: Ints, damping: Floats = NO_NUMBERS
    ) -> None:
        """`pinned` lists states that no reading fixes and that must stay put: reference angles."""
        self._jacobian = jacobian_data
        self._weight = weight
        self._assembled[:] = 0.0
        _add_rows(
            *self.structure.terms, jacobian_data, weight, np.zeros(len(weight)), self._assembled
        )
        self.reweigh(weight, pinned, damping)

    def reweigh(self, weight: Floats, pinned: Ints, damping: Floats = NO_NUMBERS) -> None:
        """Factor G for the same H and other weights, assembling only the rows that differ.

        `damping`, per state, is added to the diagonal.
        """
        _update(
            *(self.structure, self._jacobian, weight, self._weight, self._assembled),
            *(pinned, damping, self._least_ridge, self._ridge, self.values),
        )

    def undetermined(self) -> Floats | None:
        """A direction in which the state can move with no effect on the readings, if any.

        Each round scales a mode of stiffness μ by ridge/(ridge + μ), so only modes that the
        readings leave uncertain by a radian or a pu, or more, survive.
        """
        probe: Floats = self._probe
        for _ in range(_PROBE_ROUNDS):
            probe = self.solve(self._ridge * probe)
            if largest(probe) < _PROBE_FLOOR:
                return None
        return probe / _PROBE_FLOOR


@kernel
def largest(vector: Floats) -> float:
    """The largest magnitude, or infinity if any entry is NaN."""
    most = 0.0
    for value in vector:
        if not abs(value) <= most:
            most = np.inf if np.isnan(value) else abs(value)
    return most


@kernel
def _find_terms(layout: Layout, row_start: Ints, place: Ints, terms: int) -> Ints:
    entry = np.empty(terms, dtype=np.uint32)
    term = 0
    for row in range(len(row_start) - 1):
        for one in range(row_start[row], row_start[row + 1]):
            for other in range(row_start[row], one + 1):
                high = max(place[one], place[other])
                low = min(place[one], place[other])
                entry[term] = block_ldl.find(layout.start, layout.row, high, low)
                term += 1
    return entry


@kernel
def _add_rows(
    row_start: Ints,
    place: Ints,
    term_start: Ints,
    entry: Ints,
    jacobian: Floats,
    weight: Floats,
    counted: Floats,
    blocks: Floats,
) -> None:
    """Bring `blocks` from the `counted` weights to `weight`."""
    for row in range(len(weight)):
        if weight[row] == counted[row]:
            continue
        scale = weight[row] ** 2 - counted[row] ** 2
        term = term_start[row]
        for one in range(row_start[row], row_start[row + 1]):
            own = load2(jacobian, 2 * one) * scale
            down = doubled(own)
            across = lows(own)
            for other in range(row_start[row], one + np.uint32(1)):
                theirs = load2(jacobian, 2 * other)
                at = 4 * entry[term]
                below = place[one] > place[other]
                product = down * lows(theirs) if below else across * doubled(theirs)
                store(blocks, at, load4(blocks, at) + product)
                term += np.uint32(1)


@kernel
def _update(
    structure: Structure,
    jacobian: Floats,
    weight: Floats,
    counted: Floats,
    assembled: Floats,
    pinned: Ints,
    damping: Floats,
    least_ridge: float,
    ridge: Floats,
    values: Floats,
) -> None:
    """Overwrite `ridge`, and `values` by the factor."""
    layout, row_start, place, term_start, entry, _ = structure
    source = assembled.ravel()
    target = values.ravel()
    for k in range(len(source)):
        target[k] = source[k]
    _add_rows(row_start, place, term_start, entry, jacobian, weight, counted, values)
    for state in range(len(ridge)):
        at = len(layout.row) + layout.place[state // 2]
        corner = 3 * (state % 2)
        ridge[state] = least_ridge + _RELATIVE_RIDGE * max(
            assembled[at, corner], values[at, corner]
        )
        values[at, corner] += ridge[state] + (damping[state] if len(damping) else 0.0)
    for state in pinned:
        at = len(layout.row) + layout.place[state // 2]
        corner = 3 * (state % 2)
        values[at, corner] = 2 * values[at, corner] + 1e6
    block_ldl.factor(layout, values)
