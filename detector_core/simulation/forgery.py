"""What attackers do to the grid, and what they make its meters show."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from detector_core.arrays import Complexes, Floats
from detector_core.grid.circuit import State
from detector_core.grid.meters import Kind, Meters
from detector_core.simulation.operation import Operation, Schedule, Tampering


def forge(
    operation: Operation,
    schedule: Schedule,
    honest: State,
    attacks: Sequence[Tampering],
    meters: Meters,
    read: Callable[[State, Complexes], Floats],
) -> tuple[State, Floats, Floats]:
    """The real state, the readings shown, and per bus the MW by which it falls short of `honest`.

    From a state and its loads, `read` gives a row of perfect readings, and perhaps one of their
    quadrature.
    """
    physical = [each for each in attacks if each.attack.style not in ("overstate", "meters")]
    untouched = honest, np.zeros(len(honest.vm_pu))
    state, short_mw = operation.tamper(schedule, honest, physical) if physical else untouched
    load = schedule.load
    shown = read(state, load)
    if stealthy := [each for each in attacks if each.attack.style == "stealthy"]:
        forged, added = operation.disguise(state, honest, [each.bus for each in stealthy])
        disguise = read(forged, load + added)
    for each in attacks:
        attack = each.attack
        own = each.meters
        if attack.style == "stealthy":
            shown[:, own] = disguise[:, own]
        elif attack.style == "overstate":
            opposite = replace(each, progress=-each.progress)
            claimed = operation.tamper(schedule, honest, [opposite])[0]
            shown[:, own] += (read(claimed, load) - read(honest, load))[:, own]
        elif attack.style == "meters":
            flows = own[np.isin(meters.kind[own], (Kind.P_FLOW, Kind.Q_FLOW))]
            size_pu = each.progress * attack.mw / operation.network.base_mva
            shown[0, flows] += size_pu * _pattern(each.bus, len(flows)) / meters.to_pu[flows]
        else:
            shown[:, own] = read(honest, load)[:, own]
    return state, shown, short_mw


def _pattern(bus: int, count: int) -> Floats:
    """Errors of about 1 that follow no law of the grid, and are always the same at one bus."""
    random = np.random.default_rng(bus)
    return random.uniform(0.5, 1.5, count) * random.choice((-1, 1), count)
