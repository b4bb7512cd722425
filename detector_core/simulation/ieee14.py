"""The IEEE 14-bus test system.

The figures are those of the University of Washington's Power Systems Test Case Archive, and the
generator limits are those of MATPOWER's case14. The dispatch is the standard scenario's: in the
archive, buses 3, 6 and 8 produce no active power, which would leave nothing to hide there.
"""

import numpy as np

from detector_core.grid.network import PQ, PV, SLACK, Branches, Buses, Generators, Network

_BUSES = 14
_BASE_MVA = 100.0
_LOAD_MW = (0, 21.7, 94.2, 47.8, 7.6, 11.2, 0, 0, 29.5, 9, 3.5, 6.1, 13.5, 14.9)
_LOAD_MVAR = (0, 12.7, 19, -3.9, 1.6, 7.5, 0, 0, 16.6, 5.8, 1.8, 1.6, 5.8, 5)
_CAPACITOR_BUS = 9
_CAPACITOR_MVAR = 19

# bus, MW, set-point in pu, most MW. Bus 1 is the slack, so the flow sets its output.
_GENERATORS = (
    (1, 108, 1.06, 332.4),
    (2, 60, 1.045, 140),
    (3, 40, 1.01, 100),
    (6, 30, 1.07, 100),
    (8, 25, 1.09, 100),
)

# from, to, R, X and total charging B in pu, tap
_BRANCHES = (
    (1, 2, 0.01938, 0.05917, 0.0528, 1),
    (1, 5, 0.05403, 0.22304, 0.0492, 1),
    (2, 3, 0.04699, 0.19797, 0.0438, 1),
    (2, 4, 0.05811, 0.17632, 0.034, 1),
    (2, 5, 0.05695, 0.17388, 0.0346, 1),
    (3, 4, 0.06701, 0.17103, 0.0128, 1),
    (4, 5, 0.01335, 0.04211, 0, 1),
    (4, 7, 0, 0.20912, 0, 0.978),
    (4, 9, 0, 0.55618, 0, 0.969),
    (5, 6, 0, 0.25202, 0, 0.932),
    (6, 11, 0.09498, 0.1989, 0, 1),
    (6, 12, 0.12291, 0.25581, 0, 1),
    (6, 13, 0.06615, 0.13027, 0, 1),
    (7, 8, 0, 0.17615, 0, 1),
    (7, 9, 0, 0.11001, 0, 1),
    (9, 10, 0.03181, 0.0845, 0, 1),
    (9, 14, 0.12711, 0.27038, 0, 1),
    (10, 11, 0.08205, 0.19207, 0, 1),
    (12, 13, 0.22092, 0.19988, 0, 1),
    (13, 14, 0.17093, 0.34802, 0, 1),
)


def ieee14() -> Network:
    """IEEE 14, with 60, 40, 30 and 25 MW dispatched at buses 2, 3, 6 and 8."""
    generators = _generators()
    return Network("ieee14", _BASE_MVA, _buses(generators), _branches(), generators)


def _buses(generators: Generators) -> Buses:
    number = np.arange(1, _BUSES + 1)
    kind = np.full(_BUSES, PQ)
    kind[generators.bus] = PV
    kind[0] = SLACK
    return Buses(
        number=number,
        kind=kind,
        load_mw=np.array(_LOAD_MW),
        load_mvar=np.array(_LOAD_MVAR),
        shunt_pu=(number == _CAPACITOR_BUS) * 1j * _CAPACITOR_MVAR / _BASE_MVA,
        vm_pu=np.ones(_BUSES),
        va_rad=np.zeros(_BUSES),
        base_kv=np.zeros(_BUSES),
        name=("",) * _BUSES,
    )


def _branches() -> Branches:
    one, other, resistance, reactance, charging, tap = np.array(_BRANCHES).T.copy()
    return Branches(
        from_bus=one.astype(np.int64) - 1,
        to_bus=other.astype(np.int64) - 1,
        impedance_pu=resistance + 1j * reactance,
        shunt_from_pu=0.5j * charging,
        shunt_to_pu=0.5j * charging,
        tap=tap,
        shift_rad=np.zeros(len(tap)),
        in_service=np.ones(len(tap), dtype=bool),
    )


def _generators() -> Generators:
    bus, p_mw, vm_pu, p_max_mw = np.array(_GENERATORS).T.copy()
    return Generators(
        bus=bus.astype(np.int64) - 1,
        p_mw=p_mw,
        q_mvar=np.zeros(len(bus)),
        vm_pu=vm_pu,
        p_min_mw=np.zeros(len(bus)),
        p_max_mw=p_max_mw,
        in_service=np.ones(len(bus), dtype=bool),
        name=("",) * len(bus),
    )
