"""Which channels the detector does without, and what stands in for those that it cannot spare."""

from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import Ints
from detector_core.calibration.screening import Screened
from detector_core.detection.sequential.corrections import Corrections
from detector_core.grid.meters import Kind
from detector_core.model import SequentialFit, Site

_SAMPLES = 40
_AGREES = 0.7  # stated sigmas; a constant that is nearer than this to the estimate is a true one
_STAND_IN_SIGMA_PU = 0.5
_STAND_IN_VOLTAGE_SIGMA_PU = 0.05


@dataclass(frozen=True)
class Stuck:
    meter: int
    since: int  # snapshot, of those kept
    value: float
    expected: float | None  # by the other meters; None if none checks it
    disagrees: bool


def judge_stuck(site: Site, fit: SequentialFit, screened: Screened) -> list[Stuck]:
    """Hold each channel that ends stuck against the estimate made without it."""
    if not screened.stuck_since:
        return []
    corrections = Corrections(site, fit)
    meters = site.meters
    history = screened.history.readings
    estimator = corrections.estimator
    rows = np.array(list(screened.stuck_since))
    errors = []
    expected = []
    first = max(screened.stuck_since.values())
    for scan in np.unique(np.linspace(first, len(history) - 1, _SAMPLES).astype(int)):
        values = screened.readings[scan].astype(np.float64)
        estimate = estimator.solve(
            corrections.frame(values, corrections.free, corrections.settings)
        )
        if estimate.converged:
            true = (
                estimator.measurement.values(estimate.frame.circuit, estimate.x)[rows]
                / meters.to_pu[rows]
            )
            true[estimate.frame.circuit.within(estimate.unobservable, 1)[meters.bus[rows]]] = np.nan
            expected.append(true)
            errors.append(np.abs(history[scan, rows] - true) / meters.sigma[rows])
    found = []
    for k, (meter, since) in enumerate(screened.stuck_since.items()):
        seen = [(e[k], t[k]) for e, t in zip(errors, expected, strict=True) if np.isfinite(e[k])]
        error, true = np.median(seen, axis=0) if seen else (np.inf, None)
        value = float(history[since, meter]) + 0.0  # which makes a zero of -0
        # A constant that nothing checks is believed, unless it is the zero of a dead channel.
        disagrees = bool(error > (_AGREES if value == 0 else 3) if seen else value == 0)
        found.append(Stuck(meter, since, value, None if true is None else float(true), disagrees))
    return found


def without(site: Site, fit: SequentialFit, channels: Ints) -> SequentialFit:
    assert fit.learned
    aside = np.union1d(fit.learned.set_aside, channels).astype(np.int64)
    sigma = fit.sigma.copy()
    meters = site.meters
    sigma[aside] = np.inf
    fit = replace(fit, sigma=sigma, learned=replace(fit.learned, set_aside=aside))
    if not len(aside):
        return fit
    corrections = Corrections(site, fit)
    estimator = corrections.estimator
    base_case = corrections.base_case[: len(meters)]
    frame = estimator.framer.complete()
    frame = replace(frame, z=estimator.measurement.values(frame.circuit, site.x))
    needed = aside[frame.circuit.within(estimator.solve(frame).unobservable, 1)[meters.bus[aside]]]
    loose = np.where(
        meters.kind == Kind.VM, _STAND_IN_VOLTAGE_SIGMA_PU, _STAND_IN_SIGMA_PU + np.abs(base_case)
    )
    sigma[needed] = (loose / np.abs(meters.to_pu))[needed]
    return fit
