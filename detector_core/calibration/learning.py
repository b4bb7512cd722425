"""From screened history to the corrections of the meters and the network."""

from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.calibration.inputs import anchored
from detector_core.calibration.moments import steady_mean, turned_together
from detector_core.calibration.parameter_estimation import ParameterFit, estimate_parameters
from detector_core.calibration.parameters import Parameters
from detector_core.calibration.screening import Screened
from detector_core.errors import InputError, NotConvergedError
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame, Framer
from detector_core.grid.meters import Kind
from detector_core.model import Learned, Site
from detector_core.progress import Progress

# The fit's cost grows with the cube of the stretches, so a large grid gets fewer.
_STRETCH_BUSES = 8000
_FEWEST_STRETCHES = 4
_MOST_STRETCHES = 16
_SHORTEST_STRETCH = 8
_LONGEST_STRETCH = 60  # snapshots; over more, the mean of the losses is not the loss at the mean
# No instrument transformer errs by this much, so a channel that does is miswired.
_MISWIRED = 0.07
_MISWIRED_VOLTAGE = 0.03
_SLOW_DRIFT = 1.33  # the persistence of errors that correlate by 0.28 from stretch to stretch
_MOST_MISWIRED = 0.3  # of the meters; beyond that it is the list that is wrong
_WORST_FIT = 30.0  # stated sigmas
NO_ESTIMATE = "`gridlasso check` looks for wrong units, signs and gaps"


@dataclass(frozen=True, eq=False)
class Lesson:
    fit: ParameterFit
    stretches: list[slice]  # of the history, one per frame of the fit
    x: Floats  # the base case
    bias: Floats
    learned: Learned  # with only the miswired set aside


def learn(
    site: Site, screened: Screened, snapshots: int, rng: np.random.Generator, progress: Progress
) -> Lesson:
    """From the first so many `snapshots`."""
    meters = site.meters
    estimator = Estimator(site.network, site.meters)
    framer = estimator.framer
    own = slice(len(meters))
    count = int(
        np.clip(_STRETCH_BUSES // len(site.network.buses), _FEWEST_STRETCHES, _MOST_STRETCHES)
    )
    spans = screened.history.stretches(
        snapshots, max(min(count, snapshots // _SHORTEST_STRETCH), 2), _LONGEST_STRETCH
    )
    means = [(span, _mean_frame(estimator, screened.readings[span])) for span in spans]
    means = [(span, frame) for span, frame in means if frame.weight[own].any()]
    if len(means) < 2:
        raise InputError(f"most of the history has no live readings; {NO_ESTIMATE}")
    parameters = Parameters(estimator.measurement, framer.weight)
    misfit = InputError(f"the history does not fit the case and the meter list; {NO_ESTIMATE}")
    try:
        fit = estimate_parameters(parameters, [frame for _, frame in means], site.x, rng, progress)
    except (NotConvergedError, np.linalg.LinAlgError):
        raise misfit from None

    theta = fit.theta
    errors = parameters.meter_errors(theta)
    miswired = _miswired(fit, errors.gain)
    used = meters.carries
    if (
        len(miswired) > _MOST_MISWIRED * used.sum()
        or not np.median(fit.noise[own][used]) < _WORST_FIT
    ):
        raise misfit
    gain = errors.gain[own].copy()
    gain[miswired] = 1.0
    partner = parameters.partner[own]
    settings = parameters.settings(theta) + np.median(fit.settings, axis=0)
    free = fit.moving | (parameters.settings(theta) != 0)
    impedance, charging = parameters.impedances(theta)
    learned = Learned(
        gain=gain,
        cross=errors.cross[own],
        partner=partner,
        impedance_pu=impedance,
        charging=charging,
        devices=parameters.devices.candidates[free],
        settings=settings[free],
        set_aside=miswired,
        hold_limit=screened.hold_limit,
        network_inflation=np.ones((len(impedance) + len(settings), 3)),
        slow_drift=fit.persistence > _SLOW_DRIFT,
        transients=False,
    )
    bias = np.where(meters.carries, errors.offset[own] / meters.to_pu, 0.0)
    return Lesson(fit, [span for span, _ in means], _base_case(fit, framer, site.x), bias, learned)


def _mean_frame(estimator: Estimator, readings: Floats) -> Frame:
    """Of those snapshots that have the commonest circuit."""
    framer = estimator.framer
    kind = estimator.measurement.kind
    frames = [framer.frame(values) for values in readings]
    circuits = [frame.circuit for frame in frames]
    commonest = max(circuits, key=circuits.count)
    frames = [frame for frame in frames if frame.circuit is commonest]
    z = np.array([np.where(f.without(f.doubtful).weight > 0, f.z, np.nan) for f in frames])
    angles = np.flatnonzero(kind == Kind.VA)
    if len(angles):
        z[:, angles] = turned_together(z[:, angles])
    mean = steady_mean(z, framer.weight)
    return Frame(np.nan_to_num(mean), framer.weight * np.isfinite(mean), frames[0].circuit)


def _miswired(fit: ParameterFit, gain: Floats) -> Ints:
    parameters = fit.parameters
    kind = parameters.measurement.kind
    wrong = np.abs(gain - 1) > np.where(kind == Kind.VM, _MISWIRED_VOLTAGE, _MISWIRED)
    return np.flatnonzero(wrong)


def _base_case(fit: ParameterFit, framer: Framer, start: Floats) -> Floats:
    """The mean state of the stretches that have the case's islands."""
    base = framer.base
    whole = [np.array_equal(frame.circuit.island, base.island) for frame in fit.frames]
    if not any(whole):
        return start
    x = anchored(fit.states[whole].mean(axis=0), base, start)
    return np.where(np.repeat(base.live, 2), x, start)
