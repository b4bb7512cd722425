"""Another state estimator, given the same network, meters and tolerance as gridlasso."""

import time

import numpy as np
import power_grid_model as pgm

from detector_core.arrays import Floats
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import SLACK, Network

TOLERANCE = 1e-6
_VOLTS = 1e5  # every bus gets the same rating, so that per-unit values carry over
_Type = pgm.ComponentType


def _array(component: pgm.ComponentType, count: int, kind: str = "input", **columns: object):
    array = pgm.initialize_array(kind, component, count)
    for name, values in columns.items():
        array[name] = values
    return array


class PowerGridModel:
    """Needs P and Q metered in pairs, as `full_metering` does."""

    METHODS = ("iterative_linear", "newton_raphson")

    def __init__(self, network: Network, meters: Meters) -> None:
        self._meters, self._next_id = meters, len(network.buses)
        self._vm = np.flatnonzero(meters.kind == Kind.VM)
        self._p = np.flatnonzero(np.isin(meters.kind, (Kind.P_INJ, Kind.P_FLOW)))
        self._q = np.flatnonzero(np.isin(meters.kind, (Kind.Q_INJ, Kind.Q_FLOW)))
        self._status = np.flatnonzero(meters.kind == Kind.STATUS)
        self._data = self._network(network)
        self._data |= self._sensors(network)
        self._model = pgm.PowerGridModel(self._data)
        self._closed = np.ones(len(self._status))

    def estimate(self, values: Floats, method: str) -> tuple[float, Floats]:
        """CPU seconds to take the readings and estimate, and the magnitudes found.

        Arranging the readings into its arrays is not counted.
        """
        update = self._update(values)
        if not np.array_equal(closed := values[self._status], self._closed):
            ids = self._data[_Type.generic_branch]["id"][self._meters.branch[self._status]]
            states = {"id": ids, "from_status": closed, "to_status": closed}
            update[_Type.generic_branch] = _array(
                _Type.generic_branch, len(ids), "update", **states
            )
            self._closed = closed
        start = time.thread_time()
        self._model.update(update_data=update)
        result = self._calculate(method)
        return time.thread_time() - start, result[_Type.node]["u_pu"]

    def batch(self, stream: list[Floats], method: str) -> float:
        """Seconds per snapshot when all are handed over at once."""
        updates = [self._update(values) for values in stream]
        batch = {component: np.stack([u[component] for u in updates]) for component in updates[0]}
        start = time.thread_time()
        self._calculate(method, update_data=batch, threading=-1)
        return (time.thread_time() - start) / len(stream)

    def _calculate(self, method: str, **options: object):
        return self._model.calculate_state_estimation(
            error_tolerance=TOLERANCE,
            max_iterations=100,
            calculation_method=method,
            output_component_types={_Type.node: ["u_pu", "u_angle"]},
            **options,
        )

    def _update(self, values: Floats) -> dict:
        """A missing reading gets an infinite sigma, which takes it out of the estimate."""
        sigma = np.where(np.isnan(values), np.inf, self._meters.sigma)
        values = np.where(np.isnan(values), self._meters.kind == Kind.VM, values)
        voltage, power = _Type.sym_voltage_sensor, _Type.sym_power_sensor
        return {
            voltage: _array(
                *(voltage, len(self._vm), "update"),
                id=self._data[voltage]["id"],
                u_measured=values[self._vm] * _VOLTS,
                u_sigma=sigma[self._vm] * _VOLTS,
            ),
            power: _array(
                *(power, len(self._p), "update"),
                id=self._data[power]["id"],
                p_measured=values[self._p] * 1e6,
                q_measured=values[self._q] * 1e6,
                p_sigma=sigma[self._p] * 1e6,
                q_sigma=sigma[self._q] * 1e6,
            ),
        }

    def _new(self, component: pgm.ComponentType, count: int, **columns: object):
        self._next_id += count
        return _array(
            component, count, id=np.arange(self._next_id - count, self._next_id), **columns
        )

    def _network(self, network: Network) -> dict:
        buses, branches = network.buses, network.branches
        ohms, nodes = _VOLTS**2 / (network.base_mva * 1e6), np.arange(len(buses))
        charging = (branches.shunt_from_pu + branches.shunt_to_pu) / ohms
        shunted, slack = np.flatnonzero(buses.shunt_pu), np.flatnonzero(buses.kind == SLACK)
        shunt = buses.shunt_pu[shunted] / ohms
        return {
            _Type.node: _array(_Type.node, len(nodes), id=nodes, u_rated=_VOLTS),
            _Type.generic_branch: self._new(
                *(_Type.generic_branch, len(branches)),
                from_node=branches.from_bus,
                to_node=branches.to_bus,
                from_status=network.closed,
                to_status=network.closed,
                r1=branches.impedance_pu.real * ohms,
                x1=branches.impedance_pu.imag * ohms,
                g1=charging.real,
                b1=charging.imag,
                k=branches.tap,
                theta=branches.shift_rad,
                sn=1e8,
            ),
            _Type.shunt: self._new(
                _Type.shunt, len(shunted), node=shunted, status=1, g1=shunt.real, b1=shunt.imag
            ),
            _Type.source: self._new(_Type.source, len(slack), node=slack, status=1, u_ref=1.0),
            # A node takes an injection meter only if it has an appliance.
            _Type.sym_load: self._new(_Type.sym_load, len(nodes), node=nodes, status=1, type=0),
        }

    def _sensors(self, network: Network) -> dict:
        bus, branch = self._meters.bus[self._p], self._meters.branch[self._p]
        terminal = pgm.MeasuredTerminalType
        at_from = network.branches.from_bus[branch] == bus
        end = np.where(at_from, terminal.branch_from, terminal.branch_to)
        return {
            _Type.sym_voltage_sensor: self._new(
                *(_Type.sym_voltage_sensor, len(self._vm)),
                measured_object=self._meters.bus[self._vm],
                u_measured=_VOLTS,
                u_sigma=1.0,
            ),
            _Type.sym_power_sensor: self._new(
                *(_Type.sym_power_sensor, len(self._p)),
                measured_object=np.where(
                    branch < 0, bus, self._data[_Type.generic_branch]["id"][branch]
                ),
                measured_terminal_type=np.where(branch < 0, terminal.node, end),
                p_measured=0.0,
                q_measured=0.0,
                power_sigma=1.0,
            ),
        }
