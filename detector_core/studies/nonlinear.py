"""The paper's IEEE 14 study. The replications share their power flows, and differ in noise."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np

from detector_core import Detector, Snapshot, Verdict, calibrate
from detector_core.arrays import Floats
from detector_core.detection.report import chi2_threshold
from detector_core.estimation.estimator import Estimator
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import Meters
from detector_core.simulation.ieee14 import ieee14
from detector_core.simulation.noise import Instruments, Noise
from detector_core.studies.baselines import ChiSquare
from detector_core.studies.planned_day import UNITS, PlannedDay
from detector_core.studies.runs import (
    LEAD_IN,
    METHODS,
    Run,
    Watcher,
    first_alarm,
    lead_in,
    located,
    reread,
    run_length,
)
from detector_core.studies.tables import Cell, Measured, Table, mean, percent

ARL0 = 200
LEVELS = (20, 40, 60, 80, 100)  # percent of the unit's output
NOISES = (1, 2, 4, 8, 16)  # times the standard sigmas
TRACED_BUSES = (3, 6)
TRACED_LEVEL = 60
_HISTORY_DAYS = 10
NAMES = [method.replace("paper", "SGL") for method in METHODS]

Models = dict[str, bytes]  # by method


@dataclass
class Replications:
    runs: dict[tuple[str, int], list[Run]] = field(default_factory=dict)  # by method and level
    false_alarms: Counter[str] = field(default_factory=Counter)
    clean: int = 0  # observations that each method saw before the onsets


@dataclass(frozen=True, eq=False)
class NoiseResult:
    factor: int
    row: list[Cell]
    chi2: Floats  # over one whole run, in which the first target's output is cut in full
    threshold: float


class _Resumed:
    """A detector that carries on from where it stood at the onset."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self.evidence = detector.new_evidence()

    def reset(self) -> None:
        self.evidence = self._detector.new_evidence()

    def step(self, values: Floats) -> Verdict:
        self.evidence, verdict = self._detector.fold(self.evidence, self._detector.score(values))
        return verdict


def _meters(factor: int = 1) -> Meters:
    meters = full_metering(ieee14())
    return replace(meters, sigma=factor * meters.sigma)


def _noisy(day: PlannedDay, trajectory: Floats, meters: Meters, *key: int) -> Iterator[Floats]:
    return reread(trajectory, Instruments(meters, Noise(), np.random.default_rng([day.seed, *key])))


def calibrated(day: PlannedDay) -> Models:
    """From clean history, as in the paper: the same observations, read ten times."""
    meters = _meters()
    start = datetime(2026, 1, 1, tzinfo=UTC)
    readings = islice(_noisy(day, day.clean(), meters, 0), _HISTORY_DAYS * day.observations)
    history = [Snapshot(start + timedelta(minutes=k), row) for k, row in enumerate(readings)]
    return {
        method: calibrate(ieee14(), meters, history, method=method, arl0=ARL0)[0].to_bytes()
        for method in METHODS[1:]
    }


def draw_targets(day: PlannedDay, replications: int) -> list[tuple[int, list[int]]]:
    """Each bus, with the numbers of the replications that attack it."""
    drawn = np.random.default_rng([day.seed, 1]).choice(day.targets, replications)
    return [(bus, np.flatnonzero(drawn == bus).tolist()) for bus in np.unique(drawn).tolist()]


def replicate(batch: tuple[int, list[int]], day: PlannedDay, models: Models) -> Replications:
    """A replication sees its clean half once, and then each level of attack from that state."""
    bus, numbers = batch
    meters = _meters()
    result = Replications()
    clean = day.clean()
    attacked = {level: day.attacked(bus, level) for level in LEVELS}
    detectors = {method: _Resumed(Detector.from_bytes(data)) for method, data in models.items()}
    watchers: dict[str, Watcher] = {"χ²": ChiSquare(ieee14(), meters, ARL0), **detectors}
    sequential = detectors["sequential"]
    for number in numbers:
        for method, watcher in watchers.items():
            stream = _noisy(day, clean, meters, 2, number)
            result.false_alarms[method] += lead_in(watcher, stream, day.onset)
        result.clean += day.onset
        at_onset = sequential.evidence
        for level, trajectory in attacked.items():
            sequential.evidence = at_onset
            for method, watcher in watchers.items():
                stream = _noisy(day, trajectory, meters, 3, number, level)
                run = first_alarm(watcher, stream, len(trajectory), bus)
                result.runs.setdefault((method, level), []).append(run)
    return result


def traces(day: PlannedDay, models: Models) -> dict[tuple[str, int], list[Verdict]]:
    """By method and attacked bus, the verdicts of one whole run."""
    found = {}
    before = day.clean()[: day.onset]
    for bus in TRACED_BUSES:
        trajectory = np.vstack([before, day.attacked(bus, TRACED_LEVEL)])
        readings = list(islice(_noisy(day, trajectory, _meters(), 4, bus), len(trajectory)))
        for method, data in models.items():
            found[method, bus] = list(map(Detector.from_bytes(data).step, readings))
    return found


def at_noise(factor: int, day: PlannedDay, replications: int) -> NoiseResult:
    """What χ² sees with noisier meters, and how soon each method notices a full cut."""
    network = ieee14()
    meters = _meters(factor)
    before = day.clean()[: day.onset]
    estimator = Estimator(network, meters)
    dof = estimator.estimate(before[0]).dof
    threshold = chi2_threshold(dof, ARL0) or np.inf

    def chi2(trajectory: Floats, *key: int) -> Floats:
        stream = islice(_noisy(day, trajectory, meters, 5, *key), len(trajectory))
        return np.array([estimator.estimate(values).chi2 for values in stream])

    full = {bus: day.attacked(bus, 100) for bus in day.targets}
    slight = np.array([chi2(day.attacked(bus, 20), bus, 20) for bus in day.targets])
    severe = np.array([chi2(trajectory, bus, 100) for bus, trajectory in full.items()])
    running = np.array([day.running(bus) for bus in day.targets])
    alarms = (percent(each[running] > threshold) for each in (slight, severe))
    row: list[Cell] = [factor, *alarms, mean((severe[running] - dof) / np.sqrt(2 * dof))]
    for method in METHODS:
        watcher: Watcher = ChiSquare(network, meters, ARL0)
        if method != "χ²":
            watcher = calibrate(network, meters, method=method, arl0=ARL0)[0]
        runs = []
        for bus, numbers in draw_targets(day, replications):
            trajectory = np.vstack([before[-LEAD_IN:], full[bus]])
            for number in numbers:
                lead_in(watcher, stream := _noisy(day, trajectory, meters, 6, number))
                runs.append(first_alarm(watcher, stream, len(full[bus])))
        row.append(run_length(runs))
    return NoiseResult(factor, row, np.append(chi2(before), severe[0]), threshold)


def levels_table(day: PlannedDay, batches: Sequence[Replications]) -> Table:
    clean = sum(batch.clean for batch in batches)
    alarms = [sum(batch.false_alarms[method] for batch in batches) for method in METHODS]
    in_control = (Measured(clean / max(n, 1), clean / max(n, 1) ** 1.5, not n) for n in alarms)
    rows: list[list[Cell]] = [[0, *in_control, None, None, None]]
    for level in LEVELS:
        runs = [[run for batch in batches for run in batch.runs[m, level]] for m in METHODS]
        rows.append([level, *map(run_length, runs), *map(located, runs)])
    header = ["Cut, %", *(f"{name} {what}" for what in ("ARL", "accuracy, %") for name in NAMES)]
    note = (
        f"{clean // day.onset} replications per level on {day.load.name}, attacking buses "
        f"{', '.join(map(str, day.targets))}. Brackets hold standard errors. With no cut, the ARL "
        "is clean observations per false alarm."
    )
    return Table("ieee14-levels", "ARL and accuracy by level", header, rows, note)


def noise_table(results: Sequence[NoiseResult], replications: int) -> Table:
    header = ["Noise, MW", "χ² alarms, 20% cut, %", "χ² alarms, full cut, %", "χ² rise, full cut"]
    header += [f"{name} ARL, full cut" for name in NAMES]
    note = (
        "Voltage noise grows in proportion, from 0.004 pu. Alarms are a share of the "
        "observations in which the attacked unit runs, against 0.5% of clean ones. The rise is in "
        "standard deviations of clean χ². "
        f"The ARLs are of {replications} replications."
    )
    return Table("ieee14-noise", "χ² by noise level", header, [r.row for r in results], note)


def plan_table(day: PlannedDay) -> Table:
    plan = day.plan.output_mw.round(1).tolist()
    rows: list[list[Cell]] = [[hour, *output] for hour, output in enumerate(plan)]
    return Table("ieee14-plan", "Planned MW", ["Hour", *(f"Bus {bus}" for bus in UNITS)], rows)
