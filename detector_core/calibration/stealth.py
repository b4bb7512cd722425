"""Calibration of the tests for stealthy attacks, by replaying history."""

from dataclasses import replace

import numpy as np

from detector_core.arrays import NO_INDICES, Floats
from detector_core.calibration.movement import FEWEST_SNAPSHOTS, learn_movement
from detector_core.calibration.replay import Replay
from detector_core.calibration.trusted_gaps import learn_gaps, stated_gaps
from detector_core.detection.evidence import Evidence, Shift
from detector_core.detection.sequential import SequentialMethod
from detector_core.detection.stealthy.disguises import Disguises, find_disguises
from detector_core.detection.stealthy.forecast import Forecast
from detector_core.detection.stealthy.watch import BUDGET_SHARE, is_repeat, unsettled
from detector_core.detection.stealthy.witnesses import Witnesses, find_witnesses
from detector_core.errors import abridged
from detector_core.grid.meters import Meters
from detector_core.model import Model, Movement, SequentialFit
from detector_core.progress import Progress
from detector_core.signatures.responses import outputs

_MOST_SNAPSHOTS = 30_000
_MOST_READINGS = 30_000_000
_ABOVE_HISTORY = 2.0  # log odds over the most that a plant had in history


def residual_share(meters: Meters, history: Floats | None) -> float:
    """What the tests that this calibration can set up leave of the false-alarm budget."""
    forecast = history is not None and len(history) >= FEWEST_SNAPSHOTS
    return 1 - BUDGET_SHARE * (forecast + bool(len(find_witnesses(meters)[0])))


def calibrate_stealth(
    model: Model, history: Floats | None, progress: Progress
) -> tuple[Model, list[str]]:
    assert isinstance(model.fit, SequentialFit)
    site = model.site
    meters = model.site.meters
    if residual_share(meters, history) == 1:
        return model, []
    method = SequentialMethod(model)
    witnesses = Witnesses(meters, method.scorer)
    signatures = method.scorer.view(NO_INDICES, method.scorer.initial.free).signatures
    notes = []
    if len(witnesses.rows):
        model = replace(model, gaps=stated_gaps(signatures, witnesses.rows))
        if len(useless := witnesses.meters[signatures.weight[witnesses.rows] == 0].tolist()):
            ids = abridged([meters.ids[k] for k in useless])
            notes.append(f"trusted meter {ids} is faulty in the history, so it guards nothing")
    if history is None or len(history) < FEWEST_SNAPSHOTS:
        return model, notes
    history = history[-min(_MOST_SNAPSHOTS, max(_MOST_READINGS // len(meters), FEWEST_SNAPSHOTS)) :]
    injections, gaps = _replay(model, method, witnesses, history, progress)
    if model.gaps:
        readings = np.ascontiguousarray(history[:, witnesses.meters], dtype=np.float64)
        learned = learn_gaps(model.gaps, gaps, readings, np.abs(meters.to_pu[witnesses.meters]))
        model = replace(model, gaps=learned)
    if injections.shape[1] < FEWEST_SNAPSHOTS:
        return model, notes
    plants = site.network.generator_buses
    disguises = find_disguises(method.scorer.estimator.framer.base, site.x)
    # By Markov's inequality, clean jumps reach odds of e^h less than once in e^h tries.
    tries = max(int(np.count_nonzero(np.diff(disguises.pattern.indptr))), 1)
    threshold = float(np.log(model.arl0 / BUDGET_SHARE * tries))
    movement = learn_movement(
        injections, plants, outputs(signatures.flow, site.x)[plants], threshold
    )
    if len(raised := _raise_thresholds(model, movement, disguises, injections)):
        numbers = abridged(site.network.buses.number[plants[raised]].tolist())
        notes.append(
            f"in the history, the loads next to bus {numbers} jumped together as a stealthy attack "
            "makes them; it now takes a larger jump there to alarm"
        )
    return replace(model, movement=movement), notes


def _replay(
    model: Model,
    method: SequentialMethod,
    witnesses: Witnesses,
    history: Floats,
    progress: Progress,
) -> tuple[Floats, Floats]:
    """The injections in MW, buses × snapshots, and the gaps, snapshots × witnesses."""
    network = model.site.network
    evidence = Evidence()
    injections = np.full((len(history), len(network.buses)), np.nan, dtype=np.float32)
    gaps = np.full((len(history), len(witnesses.rows)), np.nan)
    is_new = np.ones(len(history), dtype=bool)
    for time, values in enumerate(progress(history, "Learning how loads move", len(history))):
        before = evidence
        evidence, score, decision = method.fold(before, method.score(values), None)
        is_new[time] = not is_repeat(before, evidence, score, decision)
        if score.converged and not decision.frozen_feed:
            injections[time] = score.injections * network.base_mva
            injections[time, unsettled(method.scorer, before, evidence)] = np.nan
            if len(witnesses.rows):
                gaps[time] = witnesses.gaps(before, evidence, score)
    return np.ascontiguousarray(injections[is_new].T), gaps


def _raise_thresholds(
    model: Model, movement: Movement, disguises: Disguises, injections: Floats
) -> list[int]:
    """The densities are of one bus each, so loads that really step together would alarm. If the
    history has more alarms than the budget allows, this alters `movement`, and says where."""
    assert isinstance(model.fit, SequentialFit)
    network = model.site.network
    forecast = Forecast(network, movement, model.fit.power_prior, model.scan_s)
    window = Evidence().injections
    shifts = tuple[Shift, ...]()
    alarms: dict[tuple[int, int], float] = {}
    for count, now in enumerate(injections.T):
        window = forecast.slide(window, now / np.float32(network.base_mva))
        shifts = forecast.follow(shifts, window, disguises, count, None, set)
        alarms |= {(s.plant, s.start): s.evidence for s in shifts if s.alarm}
        shifts = tuple(shift for shift in shifts if not shift.alarm)
    if Replay(injections.shape[1], alarms=len(alarms)).meets(model.arl0 / BUDGET_SHARE):
        return []
    for (plant, _), evidence in alarms.items():
        movement.threshold[plant] = max(movement.threshold[plant], evidence + _ABOVE_HISTORY)
    return sorted({plant for plant, _ in alarms})
