"""Unit commitment as a mixed-integer linear program, solved by HiGHS.

Each unit has, per hour, a binary state u, a start v and a stop w, and a power in each block of
its piecewise-linear cost. Its output is  p = p_min·u + Σ blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from detector_core.arrays import Bools, Floats
from detector_core.errors import InputError

_BLOCKS = 4


@dataclass(frozen=True)
class Unit:
    """An hour at p MW costs  fixed + linear·p + quadratic·p²."""

    p_min_mw: float
    p_max_mw: float
    fixed: float
    linear: float
    quadratic: float
    start_cost: float
    min_hours: int  # both up and down
    ramp_mw: float  # per hour, above its minimum
    must_run: bool = False

    def cost(self, p_mw: Floats) -> Floats:
        return self.fixed + self.linear * p_mw + self.quadratic * p_mw**2


@dataclass(frozen=True, eq=False)
class Plan:
    on: Bools  # hours × units
    output_mw: Floats
    cost: float


def commit(units: Sequence[Unit], demand_mw: Floats, reserve: float) -> Plan:
    """The cheapest plan whose running units could produce `reserve` more than each hour's demand.

    The first hour's states are free of history.
    """
    hours = len(demand_mw)
    on, _, _, blocks = _selectors(hours)
    outputs = [unit.p_min_mw * on + blocks for unit in units]
    rules, lower, upper = zip(*(_unit_rules(unit, hours) for unit in units), strict=True)
    capacity = sparse.hstack([unit.p_max_mw * on for unit in units])
    costs, least, most = (
        np.concatenate(part)
        for part in zip(*(_columns(unit, hours) for unit in units), strict=True)
    )
    result = milp(
        costs,
        integrality=np.tile(on.sum(axis=0), len(units)),
        bounds=Bounds(least, most),
        constraints=[
            LinearConstraint(sparse.block_diag(rules), np.hstack(lower), np.hstack(upper)),
            LinearConstraint(sparse.hstack(outputs), demand_mw, demand_mw),
            LinearConstraint(capacity, (1 + reserve) * demand_mw),
        ],
        options={"mip_rel_gap": 1e-6},
    )
    if not result.success:
        raise InputError("no commitment of the units can follow this load")
    chosen = result.x.reshape(len(units), -1)
    running = (on @ chosen.T) > 0.5
    output_mw = np.column_stack([p @ x for p, x in zip(outputs, chosen, strict=True)])
    return Plan(running, output_mw * running, float(result.fun))


def _selectors(hours: int) -> list[sparse.csr_array]:
    """Hours × one unit's variables: its u, v and w, and the sum of its blocks."""
    parts = [
        sparse.eye_array(hours, (3 + _BLOCKS) * hours, k=k * hours) for k in range(3 + _BLOCKS)
    ]
    return [sparse.csr_array(part) for part in (*parts[:3], sum(parts[3:]))]


def _columns(unit: Unit, hours: int) -> tuple[Floats, Floats, Floats]:
    """The cost, the lower bound and the upper bound of each of a unit's variables."""
    edges = np.linspace(unit.p_min_mw, unit.p_max_mw, _BLOCKS + 1)
    width = np.diff(edges)
    cost = unit.cost(edges)
    slope = unit.linear + unit.quadratic * (edges[:-1] + edges[1:])
    return (
        np.repeat([cost[0], unit.start_cost, 0, *slope], hours),
        np.repeat([float(unit.must_run), 0, 0, *np.zeros(_BLOCKS)], hours),
        np.repeat([1, 1, 1, *width], hours),
    )


def _unit_rules(unit: Unit, hours: int) -> tuple[sparse.csr_array, Floats, Floats]:
    on, start, stop, blocks = _selectors(hours)
    change = sparse.eye_array(hours - 1, hours, k=1) - sparse.eye_array(hours - 1, hours)
    lately = sparse.csr_array(np.tri(hours) - np.tri(hours, k=-unit.min_hours))
    rules = [
        (change @ on - (start - stop)[1:], 0, 0),
        (lately @ start - on, -np.inf, 0),  # a unit that has just started is still on
        (lately @ stop + on, -np.inf, 1),  # one that has just stopped is still off
        (blocks - (unit.p_max_mw - unit.p_min_mw) * on, -np.inf, 0),
        (change @ blocks, -unit.ramp_mw, unit.ramp_mw),
    ]
    matrices, lower, upper = zip(*rules, strict=True)
    rows = [matrix.shape[0] for matrix in matrices]
    return sparse.vstack(matrices), np.repeat(lower, rows), np.repeat(upper, rows)
