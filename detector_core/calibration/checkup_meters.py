"""Finds meters that are reversed or in the wrong unit, from what the other meters say.

Mistakes that a class shares are undone first. Each reading z that a robust fit then rejects is
tried as z/f for the usual mistakes f, and as one part of its bus's injection.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from detector_core.arrays import Bools, Floats
from detector_core.calibration.checkup_classes import (
    WITNESSES,
    class_factors,
    classes,
    impossible,
    scales,
)
from detector_core.calibration.checkup_fit import REJECTED_SIGMAS, RobustFit, divided, robust_fit
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.estimation.switching import DEAD_PU
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.grid.plants import has_load

# In place of a factor: a reading that is wrong in some other way, and one that is listed as a whole
# injection but is one unit's or load's part of it.
UNEXPLAINED = 0.0
PART = math.inf

_UNEXPLAINED_SIGMAS = 10.0
# A corrected reading may miss by this much, since the estimate is uncertain too.
_FIT_SIGMAS = 4.0
_FIT_SHARE = 0.03
_VOLTAGE_RANGE_PU = (0.65, 1.5)  # a voltage to ground, at 0.58, is outside
# A voltage in the wrong unit is replaced by 1 pu, which is only good to several percent.
_ODD_VOLTAGE_WEIGHT = 0.02
_MOST_PARTS = 10  # whose signs are all tried


@dataclass(frozen=True, eq=False)
class Diagnosis:
    factor: Floats  # per meter
    fit: RobustFit  # of the corrected readings


def shared_factors(estimator: Estimator, frame: Frame, own: Floats, x: Floats) -> Floats:
    return class_factors(estimator, *_with_sane_voltages(estimator.measurement, frame, own), x)


def diagnose(
    estimator: Estimator, frame: Frame, own: Floats, x: Floats, shared: Floats | None = None
) -> Diagnosis | None:
    """Per meter, reading ÷ truth: 1 if it is sound, UNEXPLAINED or PART. None if no state fits.

    `own` is each meter's reading in pu, `x` a state to start from, and `shared` the result of
    `shared_factors` for any snapshot of the same meters.
    """
    rows = estimator.measurement
    meters = estimator.measurement.meters
    shared = shared_factors(estimator, frame, own, x) if shared is None else shared
    sane, sane_own = _with_sane_voltages(rows, frame, own)
    factor = np.where(impossible(rows, frame, own / shared), 1e3, 1) * shared
    for _ in range(2):  # the second fit has the corrected meters to lean on
        named = meters.analogue & (meters.kind != Kind.VM) & ~np.isin(factor, (UNEXPLAINED, PART))
        usable = np.where(named, factor, shared)
        corrected = divided(rows, sane, sane_own, usable)
        implausible = meters.carrier[impossible(rows, frame, own / usable)]
        if (fit := robust_fit(estimator, corrected.without(implausible), x)) is None:
            return None
        x = fit.x
        factor = _explain(rows, frame, own, fit.shown, shared)
        found = Diagnosis(factor, fit)
    return found


def _odd_voltage(rows: Measurement, frame: Frame, own: Floats) -> Bools:
    low, high = _VOLTAGE_RANGE_PU
    return (
        (rows.meters.kind == Kind.VM)
        & (frame.weight[: len(own)] > 0)
        & ((own < low) | (own > high))
    )


def _with_sane_voltages(rows: Measurement, frame: Frame, own: Floats) -> tuple[Frame, Floats]:
    odd = _odd_voltage(rows, frame, own)
    weight = frame.weight.copy()
    weight[: len(own)][odd] = _ODD_VOLTAGE_WEIGHT * np.minimum(weight[: len(own)][odd], 250)
    return replace(frame, weight=weight), np.where(odd, 1.0, own)


def _explain(rows: Measurement, frame: Frame, own: Floats, shown: Floats, shared: Floats) -> Floats:
    meters = rows.meters
    row = rows.meters.carrier
    weight = frame.weight[row] * meters.analogue
    error = divided(rows, frame, own, shared).z - shown
    error = np.where(rows.kind == Kind.VA, (error + np.pi) % (2 * np.pi) - np.pi, error)
    # What each meter should read, if any others in its sum are right.
    truth = own / shared - error[row]
    sigmas = np.abs(error[row]) * weight
    allowed = _FIT_SIGMAS + _FIT_SHARE * np.abs(truth) * weight
    factor = np.where(sigmas > _UNEXPLAINED_SIGMAS, UNEXPLAINED, shared)
    rejected = (sigmas > REJECTED_SIGMAS) & ~np.isin(meters.kind, (Kind.VM, Kind.VA))
    parts = _parts_as_wholes(rows, own / shared, truth, weight, rejected)

    mistakes = np.outer([1.0, *scales(rows)], [1, -1]).ravel()
    miss = np.abs(own / mistakes[:, None] - truth) * weight
    # Any reading over 1,000 is near zero, which explains nothing unless it was far from zero.
    telling = (np.abs(truth) * weight > 3) | (np.abs(own) * weight > 300)
    miss[2:, ~telling] = np.inf
    fits = miss < allowed
    simplest = fits.argmax(axis=0)
    explained = np.zeros(len(rows), dtype=bool)
    # Of a sum's parts, blame the one with the simplest mistake, and then the closest fit.
    order = np.lexsort((miss.min(axis=0), simplest))
    for meter in order[(rejected & fits.any(axis=0))[order]]:
        if not explained[row[meter]]:
            factor[meters.parts_of(row[meter])] = shared[meters.parts_of(row[meter])]
            factor[meter] = mistakes[simplest[meter]]
            explained[row[meter]] = True
    factor[parts] = PART

    # A meter that shows nothing either way follows its class, if that is of one mind.
    plain = np.abs(own - own / shared) * weight > REJECTED_SIGMAS
    for group in (each & (shared != 1) for each in classes(rows)):
        kept = group & (factor == shared)
        if (kept & plain).sum() < WITNESSES or (group & (factor == 1)).any():
            factor[kept & ~plain] = 1
    odd = np.flatnonzero(_odd_voltage(rows, frame, own))
    factor[odd] = _voltage_factors(own[odd] / shown[odd], rows.network.buses.base_kv[rows.bus[odd]])
    zero = rows.kind == Kind.ZERO_INJECTION
    factor[rows.meter[zero & (np.abs(error) * frame.weight > _UNEXPLAINED_SIGMAS)]] = UNEXPLAINED
    return factor


def _voltage_factors(ratio: Floats, base_kv: Floats) -> Floats:
    """A low voltage is in the wrong unit only if some unit gives it. Else its channel is dead."""
    units = (ratio * size for size in (base_kv, 100, 1000, math.sqrt(3)))
    in_a_unit = np.any([np.abs(each - 1) < 0.12 for each in units], axis=0)
    return np.where((ratio > 1 / DEAD_PU) | in_a_unit, ratio, UNEXPLAINED)


def _parts_as_wholes(
    rows: Measurement, own: Floats, truth: Floats, weight: Floats, rejected: Bools
) -> Bools:
    """Injection meters of one bus that add up to its injection, loads with either sign."""
    meters = rows.meters
    network = rows.network
    slot = rows.slot[: len(meters)]
    found = np.zeros(len(meters), dtype=bool)
    whole = np.isin(meters.kind, (Kind.P_INJ, Kind.Q_INJ)) & (weight > 0)
    sources = np.bincount(network.generators.bus, minlength=len(network.buses)) + has_load(network)
    for each in np.unique(slot[whole & rejected]):
        group = np.flatnonzero(whole & (slot == each))
        size = np.abs(own[group])
        noise = REJECTED_SIGMAS / weight[group]
        loaded = size > noise
        # Meters that each show the whole, or nothing, are no parts unless a unit is idle.
        idle = loaded.sum() == 1 and sources[meters.bus[group[0]]] > 1
        alike = np.abs(size - np.abs(truth[group])) < noise
        if len(group) < 2 or ((alike | ~loaded).all() and not idle):
            continue
        signs = [(1,) * len(group), (-1,) * len(group)]
        signs = list(product((1, -1), repeat=len(group))) if len(group) <= _MOST_PARTS else signs
        total = truth[group[0]]
        sigma = np.linalg.norm(1 / weight[group])
        miss = np.abs(np.array(signs) @ own[group] - total).min()
        found[group] = miss < _FIT_SIGMAS * sigma + _FIT_SHARE * abs(total)
    return found
