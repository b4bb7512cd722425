"""The findings of `gridlasso check`, in words. Each line ends with what it is about."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from detector_core.calibration.checkup import Checkup
from detector_core.errors import abridged
from detector_core.grid.meters import PARTS, Kind, Meters
from detector_core.grid.network import SLACK, Network
from detector_core.grid.plants import has_load

LISTED = 50
_AS_PARTS = "give each the kind p_gen, q_gen, p_load or q_load"


def problems(
    checkup: Checkup, absent: list[str], network: Network, meters: Meters
) -> Iterator[str]:
    if not len(network.generators):
        yield "nothing supplies the grid, and there is nothing to watch: the case has no generator"
    if checkup.dead:
        yield "every voltage reads zero, so the sample is of a grid that nothing supplies"
    if absent:
        yield f"absent from the file: {_listed(absent)}"
    if silent := sorted(set(checkup.silent) - set(absent), key=meters.index.__getitem__):
        yield f"no usable reading in the sample: {_listed(silent)}"
    yield from _unusable(checkup, meters)
    for area in checkup.unobservable[:LISTED]:
        yield f"unobservable area, which needs another meter: bus {_listed(area)}"
    if further := len(checkup.unobservable[LISTED:]):
        yield f"{further} more unobservable area(s)"
    if checkup.parts:
        yield (
            "listed as whole injections, but they are parts that add up to their bus's "
            f"({_AS_PARTS}): {_listed(checkup.parts)}"
        )
    if checkup.ratios:
        ratios = [f"{branch} at {ratio:.3f}" for branch, ratio in checkup.ratios.items()]
        advice = "check the case, or the tap meter's neutral and step"
        yield f"the flows show another transformer ratio ({advice}): {_listed(ratios)}"
    by_diagnosis = defaultdict(list)
    for name, factor in checkup.factors.items():
        by_diagnosis[_mistake(meters.index[name], factor, network, meters)].append(name)
    for name in checkup.unexplained:
        by_diagnosis[_at_odds(meters.index[name], network, meters)].append(name)
    for diagnosis, names in by_diagnosis.items():
        yield f"{diagnosis}: {_listed(names)}"
    if not checkup.fitted:
        yield "no state of this network fits the sample; check the units, and that it is the case"


def warnings(checkup: Checkup, network: Network) -> Iterator[str]:
    buses = network.buses
    generators = network.generators
    if len(generators) and not len(network.running_buses):
        yield "no generator is in service in the case, so nothing supplies its own power flow"
    swing = np.setdiff1d(np.flatnonzero(buses.kind == SLACK), generators.bus)
    if len(swing) and len(generators):
        numbers = _listed(buses.number[swing].tolist())
        yield f"a swing bus has no generator, so what it supplies is not watched: bus {numbers}"
    if checkup.unwatched:
        yield (
            "a unit is not watched, as its bus is a zero injection, or is cut off in the case with "
            f"no status meter to join it: bus {_listed(checkup.unwatched)}"
        )
    if checkup.repeated:
        yield (
            "each is taken as the whole injection of a bus that has several (if they meter single "
            f"units or loads, {_AS_PARTS}): {_listed(checkup.repeated)}"
        )
    if checkup.unmetered:
        yield f"in service, but left out of its bus's sum: {_listed(checkup.unmetered)}"
    if checkup.critical:
        yield f"critical, as no other meter checks them: {_listed(checkup.critical)}"


def _listed(items: Sequence[object]) -> str:
    return abridged(items, LISTED)


def _unusable(checkup: Checkup, meters: Meters) -> Iterator[str]:
    if checkup.positions:
        yield (
            "no usable reading, as a tap is a ratio and these are positions (use the kind "
            f"tap_position, with neutral and step): {_listed(checkup.positions)}"
        )
    reasons = {
        Kind.TAP: "a tap is a ratio in pu",
        Kind.TAP_POSITION: "outside the tap changer's positions; check neutral and step",
    }
    counted = defaultdict(list)
    for name, count in checkup.unusable.items():
        if name not in checkup.positions:
            reason = reasons.get(meters.kind[meters.index[name]], "a status is 1 or 0")
            counted[reason].append(f"{name} × {count}")
    for reason, names in counted.items():
        yield f"unusable readings, which count as missing ({reason}): {_listed(names)}"


def _mistake(meter: int, factor: float, network: Network, meters: Meters) -> str:
    if meters.kind[meter] == Kind.STATUS:
        return "reads open while its branch carries power, so it looks reversed (1 is closed)"
    if meters.kind[meter] == Kind.SHUNT_STATUS:
        return "the bus's Mvar shows the bank's other state, so it looks reversed (1 is connected)"
    if factor == -1:
        return "sign looks reversed (set the sign column)"
    if meters.kind[meter] == Kind.VM:
        base_kv = network.buses.base_kv[meters.bus[meter]]
        if meters.to_pu[meter] == 1 and not base_kv and factor > 2:
            return "too high for pu (kV needs the unit column, and a base voltage in the case)"
        if meters.to_pu[meter] == 1 and math.isclose(factor, base_kv, rel_tol=0.2):
            return "looks like kV rather than pu (set the unit column)"
        if math.isclose(factor, 1 / math.sqrt(3), rel_tol=0.2):
            return "looks like a voltage to ground (set the unit column to kVLN)"
    size = abs(factor)
    times = float(f"{max(size, 1 / size):.2g}")
    direction = "large" if size > 1 else "small"
    reversed_too = ", and sign reversed" if factor < 0 else ""
    return f"looks {times:.10g} times too {direction}{reversed_too} (set the unit column)"


def _at_odds(meter: int, network: Network, meters: Meters) -> str:
    kind = meters.kind[meter]
    bus = meters.bus[meter]
    sources = np.count_nonzero(network.generators.bus == bus) + has_load(network)[bus]
    advice = "check each one's bus, circuit and sigma, and the statuses, taps and shunts beside it"
    if kind == Kind.ZERO_INJECTION:
        advice = "the flows show an injection at this bus"
    elif kind in PARTS:
        advice = "it is their sum that is; check that each unit and load of the bus has a meter"
    elif kind == Kind.Q_INJ and network.buses.shunt_pu[bus].imag:
        advice = "if their bus's shunt is switched, it needs a shunt_status meter"
    elif kind in (Kind.P_INJ, Kind.Q_INJ) and sources > 1:
        advice = f"if they meter one of their bus's units or loads, {_AS_PARTS}"
    return f"at odds with the other meters ({advice})"
