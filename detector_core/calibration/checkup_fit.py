"""A state fit that wrong meters cannot ruin: reweighting by 1/(1 + (r/c)²), as c shrinks."""

from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import NO_INDICES, Bools, Floats
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.estimation.unknown_taps import fit_taps
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind

REJECTED_SIGMAS = 6.0
_FINAL_WIDTH = 3.0  # c, in sigmas
_NARROWING = 2.5
_SETTLING = 3  # fits at the final width


@dataclass(frozen=True, eq=False)
class RobustFit:
    frame: Frame  # on the circuit as fitted
    x: Floats
    shown: Floats  # h(x)
    sigmas: Floats  # |z − h|/σ per row; 0 where there is no reading

    @property
    def cost(self) -> float:
        """−ln of the likelihood, for errors with the tails of Student's t at 3 degrees."""
        return float(2 * np.log1p((self.sigmas / _FINAL_WIDTH) ** 2).sum())

    @property
    def rejected(self) -> Bools:
        return self.sigmas > REJECTED_SIGMAS


def robust_fit(estimator: Estimator, frame: Frame, x: Floats) -> RobustFit | None:
    """From the state `x`, with the frame's `unknown_taps` free. None if no state fits."""
    rows = estimator.measurement
    present = frame.weight > 0
    taps = frame.unknown_taps
    fit = _judged(rows, frame, x)
    settled = 0
    width = _NARROWING * float(np.quantile(fit.sigmas[present], 0.75))
    # A ratio that is far out shows in few meters, and they must not be rejected before it moves.
    if len(taps):
        width = max(width, _NARROWING * fit.sigmas[estimator.framer.rows_on(taps)].max(initial=0))
    while settled < _SETTLING:
        width = max(width / _NARROWING, _FINAL_WIDTH)
        settled += width == _FINAL_WIDTH
        weight = frame.weight / np.hypot(1, fit.sigmas / width)
        weighed = replace(fit.frame, weight=weight, doubtful=NO_INDICES)
        if len(taps):
            pinned = estimator.pinned_states(frame.circuit, weight)
            weighed = replace(weighed, circuit=fit_taps(rows, weighed, fit.x, pinned))
        estimator.start = fit.x
        found = estimator.solve(weighed)
        if not found.converged:
            return None
        fit = _judged(rows, replace(frame, circuit=weighed.circuit), found.x)
    return fit


def _judged(rows: Measurement, frame: Frame, x: Floats) -> RobustFit:
    shown = rows.values(frame.circuit, x)
    error = frame.z - shown
    error = np.where(rows.kind == Kind.VA, (error + np.pi) % (2 * np.pi) - np.pi, error)
    return RobustFit(frame, x, shown, np.abs(error) * frame.weight)


def divided(rows: Measurement, frame: Frame, own: Floats, factor: Floats) -> Frame:
    """The frame with each meter's reading `own`, in pu, divided by its factor."""
    meters = rows.meters
    z = frame.z.copy()
    z[: len(meters)] = own / factor * meters.carries
    z[meters.sums.carrier] = meters.sums.total(own / factor)
    return replace(frame, z=z)
