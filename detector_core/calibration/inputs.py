"""What calibration starts from: the rate asked, the base case and the scopes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_NUMBERS, Floats
from detector_core.calibration.history import History
from detector_core.errors import InputError, NotConvergedError
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.start import stored_start
from detector_core.grid.circuit import Circuit, State
from detector_core.grid.meters import Meters
from detector_core.grid.network import Network
from detector_core.grid.power_flow import solve_power_flow
from detector_core.grid.scope import forged_sets

_PAPER_ARL0 = 200.0
_FALSE_ALARM_EVERY_S = 30 * 86400.0
_SCAN_S = 4.0
_ARL0_RANGE = (10.0, 1e15)
_STATE_SAMPLES = 200


def false_alarm_rate(
    method: str, arl0: float | None, every_s: float | None, scan_s: float | None, notes: list[str]
) -> tuple[float, float | None]:
    if arl0 is not None and every_s is not None:
        raise InputError("give the false-alarm rate once: as an ARL0 or as a time, not both")
    if scan_s is not None and not 0 < scan_s < math.inf:
        raise InputError(f"expected a time above zero, got {scan_s:g} s", field="scan")
    if arl0 is None and every_s is None and method == "paper":
        arl0 = _PAPER_ARL0
    if arl0 is None:
        if scan_s is None:
            notes.append(f"no scan rate was given, so one snapshot every {_SCAN_S:g} s is assumed")
            scan_s = _SCAN_S
        arl0 = (_FALSE_ALARM_EVERY_S if every_s is None else every_s) / scan_s
    low, high = _ARL0_RANGE
    if not low <= arl0 <= high:
        reason = f"false alarms must be {low:g} to {high:g} snapshots apart, not {arl0:g}"
        raise InputError(reason, field="arl0")
    return float(arl0), scan_s


def base_case(
    network: Network, meters: Meters, history: History | None, notes: list[str]
) -> Floats:
    """The median estimate over the history, or else the case's own power flow."""
    estimator = Estimator(network, meters)
    circuit = estimator.framer.base
    x = stored_start(estimator.measurement)
    readings = NO_NUMBERS if history is None else history.readings
    sample = readings[:: max(len(readings) // _STATE_SAMPLES, 1)]
    estimates = [e for e in map(estimator.estimate, sample) if e.converged]
    # An estimate of another topology says nothing of the angles between islands, or of dead buses.
    whole = [e for e in estimates if np.array_equal(e.frame.circuit.island, circuit.island)]
    if states := [anchored(e.x, circuit, x) for e in whole if not len(e.unobservable)]:
        x = np.median(states, axis=0)
    else:
        try:
            solved = solve_power_flow(network)
            x = np.where(np.repeat(solved.vm_pu > 0, 2), solved.vector(), x)
        except NotConvergedError:
            notes.append("the case has no power flow solution, so its stored voltages are used")
    perfect = estimator.measurement.readings(circuit, State.from_vector(x))
    estimator.start = x
    estimator.estimate(perfect).require_sound()
    return x


def anchored(x: Floats, circuit: Circuit, like: Floats) -> Floats:
    """The state, with each island turned until its reference bus has the angle it has in `like`."""
    anchor = circuit.reference[circuit.island]
    turned = x.copy()
    turned[0::2] += like[0::2][anchor] - x[0::2][anchor]
    return turned


def forged_meters(
    network: Network, meters: Meters, scope: str, listed: Mapping[int, Sequence[str]]
) -> sparse.csr_array:
    buses = network.generator_buses
    sets = forged_sets(network, meters, scope, buses)
    if not listed:
        return sets
    rows = sets.tolil()
    generator = {n: k for k, n in enumerate(network.buses.number[buses].tolist())}
    for number, ids in listed.items():
        if number not in generator:
            raise InputError(f"bus {number} has no generator in service", field="forged")
        for name in ids:
            if name not in meters.index or not meters.analogue[meters.index[name]]:
                raise InputError(f"{name!r} is not an analogue meter of the list", field="forged")
        rows[generator[number], :] = False
        rows[generator[number], meters.carrier[[meters.index[name] for name in ids]]] = True
    return sparse.csr_array(rows).sorted_indices()


def region_names(network: Network, regions: Mapping[int, str]) -> tuple[str, ...]:
    if unknown := [number for number in regions if number not in network.bus_index]:
        raise InputError(f"the case has no bus {unknown[0]}", field="regions")
    return tuple(regions.get(number, "") for number in network.buses.number.tolist())
