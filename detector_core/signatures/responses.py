"""How the true readings move when a generator's set-points do, by power-flow sensitivity."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats, Ints
from detector_core.estimation import block_lu
from detector_core.estimation.block_ldl import Layout
from detector_core.estimation.projection import SparseRows
from detector_core.grid.circuit import State
from detector_core.grid.power_flow import PowerFlow

_DIFFERENT = 0.005  # of a response's energy
_SOLVED_PU = 1e-6  # the mismatch that a sound factor may leave of injections near 1 pu


def responses(
    flow: PowerFlow,
    x: Floats,
    jacobian: sparse.csr_array | SparseRows,
    reach: sparse.csr_array,
    generators: Iterable[int],
    layout: Layout | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Per entry of `reach` (generators × meters), the change in pu for 1 MW more output, for
    1 pu more voltage, and for 1 MW that the slack alone gives way to. Only `generators` are filled.

    In the first, the other generators of the island give way in proportion to their output.
    `layout` saves analysing the flow's pattern.
    """
    network, island = flow.circuit.network, flow.circuit.island
    meters = jacobian if isinstance(jacobian, SparseRows) else SparseRows.of(jacobian)
    solve = _solver(flow, x, layout or block_lu.analyse(flow.pattern))
    # The only generator of an island can fall only as its load does.
    shares = outputs(flow, x), np.abs(network.buses.load_mw) + 1e-6
    running = np.bincount(island, shares[0] > 0)

    @cache
    def together(where: int, by_load: bool) -> tuple[Floats, float]:
        """The shift when each bus of an island injects its share, and the sum of the shares."""
        injection = np.zeros(len(x))
        injection[0::2] = shares[by_load] * (island == where)
        return solve(injection * flow.is_free), injection.sum()

    def seen(state: int, rows: Ints) -> Floats:
        unit = np.zeros(len(x))
        unit[state] = 1.0
        return meters.some_times(rows, solve(unit))

    power, voltage, slack = np.zeros((3, reach.nnz))
    for generator in generators:
        bus = network.generator_buses[generator]
        if not flow.energised[bus]:
            continue
        entries = slice(reach.indptr[generator], reach.indptr[generator + 1])
        rows = reach.indices[entries].astype(np.int64)
        # Where no voltage is regulated, the set-point that can be attacked is the Q output.
        voltage[entries] = seen(2 * bus + 1, rows)
        alone = seen(2 * bus, rows) * (flow.is_free[2 * bus] / network.base_mva)
        by_load = bool(running[island[bus]] == (shares[0][bus] > 0))
        shift, total = together(island[bus], by_load)
        own = shares[by_load][bus]
        others = (meters.some_times(rows, shift) / network.base_mva - own * alone) / (total - own)
        power[entries] = alone - others
        # Far from the slack it makes no difference, and one hypothesis is enough.
        if others @ others > _DIFFERENT * (alone @ alone):
            slack[entries] = alone
    return power, voltage, slack


def _solver(flow: PowerFlow, x: Floats, layout: Layout) -> Callable[[Floats], Floats]:
    """From a change in each free injection and each held state, to that in all states."""
    pattern = flow.pattern
    equations = SparseRows.of(pattern, flow.jacobian_data(x))
    factor = block_lu.BlockLu(layout, equations, flow.is_free)
    probe = 1 + np.arange(len(x)) / len(x)
    mismatch = (equations.times(factor.solve(probe * flow.is_free)) - probe)[flow.free]
    if np.abs(mismatch).max(initial=0) < _SOLVED_PU:
        return factor.solve
    # A series capacitor can cancel a pivot. SuperLU exchanges rows, at ten times the cost.
    general = flow.factor(flow.jacobian(x))

    def solve(right: Floats) -> Floats:
        moved = right * ~flow.is_free
        moved[flow.free] = general.solve((right - equations.times(moved))[flow.free])
        return moved

    return solve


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
