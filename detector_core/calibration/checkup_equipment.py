"""What `check` finds of units, loads, breakers, banks and tap changers."""

from dataclasses import replace

import numpy as np

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.calibration.checkup_fit import RobustFit, robust_fit
from detector_core.estimation.estimator import Estimator
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import Network

_LEAST_RATIO_ERROR = 0.004  # about one step of a fine tap changer
_LEAST_GAIN = 12.0  # in log-likelihood, for each ratio that is found wrong
_BANK_FITS = 0.25  # of its size


def positions_as_ratios(meters: Meters, readings: Floats) -> Bools:
    """The `tap` meters whose readings are whole numbers, and not all 1."""
    found = np.zeros(len(meters), dtype=bool)
    for meter in np.flatnonzero(meters.kind == Kind.TAP):
        values = readings[np.isfinite(readings[:, meter]), meter]
        found[meter] = np.all(np.abs(values - np.rint(values)) < 0.1) and np.any(
            np.rint(values) != 1
        )
    return found


def unmetered_parts(network: Network, meters: Meters) -> list[str]:
    """What is in service at a bus whose units and loads are summed, but has no meter in the sum."""
    buses = network.buses
    number = meters.column("number")
    missing = []
    families = (
        ("MW", Kind.P_GEN, Kind.P_LOAD, buses.load_mw),
        ("Mvar", Kind.Q_GEN, Kind.Q_LOAD, buses.load_mvar),
    )
    for unit, of_unit, of_load, load in families:
        for bus in np.unique(meters.bus[np.isin(meters.kind, (of_unit, of_load))]).tolist():
            here = meters.bus == bus
            for word, kind, table in (
                ("unit", of_unit, network.generators),
                ("load", of_load, network.loads),
            ):
                on = [load[bus] != 0] if table is None else table.in_service[table.bus == bus]
                listed = number[here & (meters.kind == kind)]
                if table is not None or not len(listed):
                    absent = np.setdiff1d(np.flatnonzero(on) + 1, listed)
                    missing += [f"{word} {k} at bus {buses.number[bus]} ({unit})" for k in absent]
    return missing


def repeated_injections(network: Network, meters: Meters, suspect: Bools) -> Bools:
    """Whole-injection meters that share their kind and their bus, one of them being `suspect`."""
    whole = np.isin(meters.kind, (Kind.P_INJ, Kind.Q_INJ))
    key = 2 * meters.bus + (meters.kind == Kind.Q_INJ)
    several = np.bincount(key[whole], minlength=2 * len(network.buses))[key] > 1
    return whole & several & np.isin(key, key[whole & suspect])


def open_but_loaded(estimator: Estimator, values: Floats) -> Ints:
    """The branches that a status calls open, while their flow meters show a load."""
    rows = estimator.measurement
    framer = estimator.framer
    says_open = np.unique(rows.meters.branch[(rows.meters.kind == Kind.STATUS) & (values == 0)])
    if not len(says_open):
        return NO_INDICES
    frame = framer.frame(values)
    return np.intersect1d(says_open, framer.switchgear.loaded(frame.z, frame.weight))


def wrong_banks(rows: Measurement, values: Floats, fit: RobustFit) -> list[tuple[int, Bools]]:
    """Each bank whose other state would explain its bus's Q: its meter, and the rows explained."""
    banks = rows.banks
    found = []
    error = fit.frame.z - fit.shown
    for meter, bus, admittance in zip(banks.rows, banks.bus, banks.admittance_pu, strict=True):
        own = (rows.slot == rows.states + 2 * bus + 1) & (fit.frame.weight > 0)
        change = admittance.imag * fit.x[2 * bus + 1] ** 2 * (2 * values[meter] - 1)
        fits = np.abs(error[own] - change) < _BANK_FITS * abs(change)
        if own.any() and fits.all() and fit.rejected[own].all():
            found.append((int(meter), own))
    return found


def wrong_ratios(estimator: Estimator, fit: RobustFit) -> dict[int, float]:
    """By branch, the ratio that explains several rejected readings where the one given does not."""
    rows = estimator.measurement
    frame = fit.frame
    branches = rows.network.branches
    kv = rows.network.buses.base_kv
    transformer = (branches.tap != 1) | (kv[branches.from_bus] != kv[branches.to_bus])
    transformer[rows.taps.branch] = True
    transformer[frame.unknown_taps] = False
    near = frame.circuit.within(rows.bus[fit.rejected], 1)
    suspects = np.flatnonzero(
        transformer & frame.circuit.closed & (near[branches.from_bus] | near[branches.to_bus])
    )
    # The worst is freed alone, since ratios in one loop can stand in for each other.
    found: dict[int, float] = {}
    while len(suspects) and fit.rejected.sum() > 1:
        trials = {k: _freed(estimator, fit, k) for k in _likeliest(estimator, fit, suspects)}
        branch, best = min(trials.items(), key=lambda trial: trial[1].cost)
        ratio = float(best.frame.circuit.tap[branch])
        if (
            best.cost > fit.cost - _LEAST_GAIN
            or best.rejected.sum() > fit.rejected.sum() - 2
            or abs(ratio - frame.circuit.tap[branch]) < _LEAST_RATIO_ERROR
        ):
            break
        fit = best
        suspects = suspects[suspects != branch]
        found = {k: float(fit.frame.circuit.tap[k]) for k in (*found, branch)}
    return found


def _likeliest(estimator: Estimator, fit: RobustFit, suspects: Ints) -> list[int]:
    """The few whose own flows and end voltages fit worst."""
    rows = estimator.measurement
    branches = estimator.measurement.network.branches
    misfit = np.log1p(fit.sigmas**2)
    at_bus = np.bincount(rows.bus, misfit * (rows.branch < 0), len(rows.network.buses))
    score = np.bincount(rows.branch + 1, misfit, len(branches) + 1)[1:]
    score += (at_bus[branches.from_bus] + at_bus[branches.to_bus]) / 2
    return suspects[np.argsort(-score[suspects])[:3]].tolist()


def _freed(estimator: Estimator, fit: RobustFit, branch: int) -> RobustFit:
    frame = replace(fit.frame, unknown_taps=np.append(fit.frame.unknown_taps, branch))
    return robust_fit(estimator, frame, fit.x) or fit
