"""How the true readings move when a generator's set-points do, by power-flow sensitivity."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats, Ints
from detector_core.estimation.block_ldl import Layout
from detector_core.estimation.block_lu import BlockLu, analyse
from detector_core.estimation.projection import SparseRows
from detector_core.grid.circuit import State
from detector_core.grid.power_flow import PowerFlow

_DIFFERENT = 0.005  # of a response's energy
_SOLVED_PU = 1e-6  # the mismatch that a sound factor may leave of injections near 1 pu


class PivotedLu:
    """As `BlockLu`, by SuperLU, which exchanges rows at ten times the cost."""

    def __init__(self, flow: PowerFlow, equations: SparseRows) -> None:
        self._flow = flow
        self._equations = equations
        self._factor = flow.factor(equations.matrix())

    def solve(self, right: Floats) -> Floats:
        free = self._flow.free
        moved = right * ~self._flow.is_free
        moved[free] = self._factor.solve((right - self._equations.times(moved))[free])
        return moved

    def at_bus(self, bus: int, seen_by: SparseRows, rows: Ints) -> Floats:
        units = np.arange(seen_by.width) == 2 * bus + np.arange(2)[:, None]
        return np.column_stack([seen_by.some_times(rows, self.solve(1.0 * u)) for u in units])


def factored(flow: PowerFlow, equations: SparseRows, layout: Layout) -> BlockLu | PivotedLu:
    """It solves from a change in each free injection and each held state, to that in all states.

    `equations` is the flow's Jacobian.
    """
    factor = BlockLu(layout, equations, flow.is_free)
    probe = 1 + np.arange(equations.width) / equations.width
    mismatch = (equations.times(factor.solve(probe * flow.is_free)) - probe)[flow.free]
    # A series capacitor can cancel a pivot.
    return factor if np.abs(mismatch).max(initial=0) < _SOLVED_PU else PivotedLu(flow, equations)


def responses(
    flow: PowerFlow,
    x: Floats,
    jacobian: sparse.csr_array | SparseRows,
    reach: sparse.csr_array,
    generators: Iterable[int],
    at_hand: BlockLu | PivotedLu | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Per entry of `reach` (generators × meters), the change in pu for 1 MW more output, for
    1 pu more voltage, and for 1 MW that the slack alone gives way to. Only `generators` are filled.

    In the first, the other generators of the island give way in proportion to their output.
    """
    network = flow.circuit.network
    island = flow.circuit.island
    meters = jacobian if isinstance(jacobian, SparseRows) else SparseRows.of(jacobian)
    factor = at_hand or factored(flow, SparseRows.of(flow.jacobian(x)), analyse(flow.pattern))
    # The only generator of an island can fall only as its load does.
    shares = outputs(flow, x), np.abs(network.buses.load_mw) + 1e-6
    running = np.bincount(island, shares[0] > 0)

    @cache
    def together(where: int, by_load: bool) -> tuple[Floats, float]:
        """The shift when each bus of an island injects its share, and the sum of the shares."""
        injection = np.zeros(len(x))
        injection[0::2] = shares[by_load] * (island == where)
        return factor.solve(injection * flow.is_free), injection.sum()

    by_bus = np.zeros((reach.nnz, 2))
    shared = np.zeros(reach.nnz)
    own = np.zeros(reach.shape[0])
    total = np.ones(reach.shape[0])
    every_row = reach.indices.astype(np.int64)
    for generator in generators:
        bus = int(network.generator_buses[generator])
        if not flow.energised[bus]:
            continue
        entries = slice(reach.indptr[generator], reach.indptr[generator + 1])
        rows = every_row[entries]
        by_bus[entries] = factor.at_bus(bus, meters, rows)
        by_load = bool(running[island[bus]] == (shares[0][bus] > 0))
        shift, total[generator] = together(island[bus], by_load)
        own[generator] = shares[by_load][bus]
        shared[entries] = meters.some_times(rows, shift)
    owner = np.arange(len(own)).repeat(np.diff(reach.indptr))
    alone = by_bus[:, 0] * flow.is_free[2 * network.generator_buses][owner]
    # Where no voltage is regulated, the set-point that can be attacked is the Q output.
    voltage = by_bus[:, 1].copy()
    others = (shared - own[owner] * alone) / (total - own)[owner]
    # Far from the slack it makes no difference, and one hypothesis is enough.
    differs = np.bincount(owner, others**2 - _DIFFERENT * alone**2) > 0
    return (alone - others) / network.base_mva, voltage, alone * differs[owner] / network.base_mva


def outputs(flow: PowerFlow, x: Floats) -> Floats:
    """Generation per bus at state `x`, taking all loads as scaled alike from the case's."""
    network = flow.circuit.network
    injection = flow.injections(State.from_vector(x)).real * network.base_mva
    load = network.buses.load_mw
    generates = np.zeros(len(load), dtype=bool)
    generates[network.generator_buses] = True
    plain = ~generates & flow.energised
    scale = -injection[plain].sum() / load[plain].sum() if load[plain].sum() > 0 else 1.0
    output = np.maximum(injection + scale * load, 0) * generates
    return output * (output > 1e-3 * output.max())
