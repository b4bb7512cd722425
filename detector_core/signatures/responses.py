"""How the true readings move when a generator's set-points do, by power-flow sensitivity."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats
from detector_core.grid.circuit import State
from detector_core.grid.power_flow import PowerFlow

_DIFFERENT = 0.005  # of a response's energy


def responses(
    flow: PowerFlow,
    x: Floats,
    jacobian: sparse.csr_array,
    reach: sparse.csr_array,
    generators: Iterable[int],
) -> tuple[Floats, Floats, Floats]:
    """Per entry of `reach` (generators × meters), the change in pu for 1 MW more output, for
    1 pu more voltage, and for 1 MW that the slack alone gives way to. Only `generators` are filled.

    In the first, the other generators of the island give way in proportion to their output.
    """
    circuit = flow.circuit
    network = flow.circuit.network
    equations = flow.jacobian(x)
    factor = flow.factor(equations)
    by_state = equations.tocsc()

    def shift(injection: Floats) -> Floats:
        moved = np.zeros(len(x))
        moved[flow.free] = factor.solve(injection[flow.free])
        return moved

    output = outputs(flow, x)
    load = np.abs(network.buses.load_mw) + 1e-6
    power, voltage, slack = np.zeros((3, reach.nnz))
    for generator in generators:
        bus = network.generator_buses[generator]
        if not flow.energised[bus]:
            continue
        entries = slice(reach.indptr[generator], reach.indptr[generator + 1])
        rows = jacobian[reach.indices[entries]]
        others = circuit.island == circuit.island[bus]
        others[bus] = False
        # The only generator of an island can fall only as its load does.
        shares = output * others if output[others].any() else load * others
        change = np.zeros(len(x))
        change[0::2] = -shares / shares.sum()
        change[2 * bus] = 1.0
        power[entries] = rows @ shift(change) / network.base_mva

        change = np.zeros(len(x))
        change[2 * bus] = 1.0
        alone = rows @ shift(change) / network.base_mva
        # Far from the slack it makes no difference, and one hypothesis is enough.
        if np.sum((alone - power[entries]) ** 2) > _DIFFERENT * np.sum(alone**2):
            slack[entries] = alone

        change = np.zeros(len(x))
        change[2 * bus + 1] = 1.0
        # Where no voltage is regulated, the set-point that can be attacked is the Q output.
        moved = change - shift(by_state @ change) if flow.regulated[bus] else shift(change)
        voltage[entries] = rows @ moved
    return power, voltage, slack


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
