"""The field study: the sequential method against its targets, beside χ² and the paper's method."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from detector_core.arrays import Floats
from detector_core.errors import NotConvergedError
from detector_core.grid.circuit import build_circuit
from detector_core.grid.metering import full_metering
from detector_core.grid.network import Network
from detector_core.progress import Progress, silent
from detector_core.simulation.events import BadMeter, Event, Switching
from detector_core.simulation.noise import Noise
from detector_core.simulation.simulator import Scenario, Simulator, with_reporters
from detector_core.studies.bench import Bench
from detector_core.studies.control_room import (
    room_clean,
    room_jumpy,
    room_ramp,
    room_stealthy,
    room_step,
    room_trusted,
)
from detector_core.studies.lines import Line, Size
from detector_core.studies.runs import (
    METHODS,
    Run,
    Watcher,
    first_alarm,
    lead_in,
    located,
    run_length,
)
from detector_core.studies.tables import Cell, Measured, Table, percent

# By case name: the longest delay and the smallest share located, for 4 MW at ARL0 200.
_DELAY_TARGETS = {"ieee14": (5.5, 88), "case118": (11, 85)}
_WINDOW = 20  # snapshots
_HISTORIES = 10  # sets of biased meters, each calibrated on a history of its own


QUICK = Size(
    runs=6,
    long_arl0=300,
    rare_arl0=300,
    biased_arl0=100,
    biased_history=600,
    room_scan_s=60,
    room_history_days=1,
    room_clean_days=0.2,
    room_jumpier=1,
)


def _detection(
    what: str, runs: Mapping[str, Sequence[Run]], delay: float = math.inf, share: float = -math.inf
) -> Iterator[Line]:
    yield Line(f"{what}: delay", {m: run_length(r) for m, r in runs.items()}, most=delay)
    yield Line(f"{what}: located, %", {m: located(r) for m, r in runs.items()}, least=share)


def _attacked(
    bench: Bench, method: str, runs: int, mw: float, arl0: int, scope: str = "lines"
) -> list[Run]:
    return [
        run for run, _ in bench.attack_runs(bench.watcher(method, arl0), method, runs, mw, scope)
    ]


def _arl0_line(what: str, runs: Mapping[str, Sequence[Run]], asked: int) -> Line:
    found = {method: run_length(each) for method, each in runs.items()}
    return Line(f"ARL0, {asked:,} asked{what}", found, 0.75 * asked, 2 * asked)


def delay(bench: Bench, size: Size) -> Iterator[Line]:
    runs = {method: _attacked(bench, method, size.runs, 4, 200) for method in METHODS}
    yield from _detection("4 MW, ARL0 200", runs, *_DELAY_TARGETS.get(bench.network.name, ()))
    detector = bench.detector("sequential", 200)
    later = []
    for run, stream in bench.attack_runs(detector, "sequential", size.runs, 4):
        verdicts = [detector.step(values) for values in islice(stream, _WINDOW)]
        later.append(verdicts[-1].location == run.target)
    measure = f"4 MW, ARL0 200: located {_WINDOW} snapshots after the first alarm, %"
    yield Line(measure, {"sequential": percent(later)}, least=97)


def arl0(bench: Bench, size: Size) -> Iterator[Line]:
    day = bench.day()
    yield _arl0_line(
        "", {m: bench.clean_runs(m, 200, size.runs, "ARL0", day) for m in METHODS}, 200
    )


def arl0_long(bench: Bench, size: Size) -> Iterator[Line]:
    """Nearly all of the study's time goes here, so the baselines get a tenth of the runs."""
    day = bench.day()
    asked = size.long_arl0
    counts = dict.fromkeys(METHODS, max(size.runs // 10, 2)) | {"sequential": size.runs}
    runs = {m: bench.clean_runs(m, asked, n, "long ARL0", day) for m, n in counts.items()}
    yield _arl0_line("", runs, asked)


def drift(bench: Bench, size: Size) -> Iterator[Line]:
    day = bench.day()
    asked = size.biased_arl0
    clean: dict[str, list[Run]] = {method: [] for method in METHODS}
    attacked: dict[str, list[Run]] = {method: [] for method in METHODS}
    shares = np.array_split(range(size.runs), min(_HISTORIES, math.ceil(size.runs / _HISTORIES)))
    for number, share in enumerate(shares):
        seed = int(bench.random("biased meters", number).integers(2**62))
        noise = Noise(bias=0.5, bias_seed=seed, drift=0.5, drift_memory=0.99)
        biased = bench.with_noise(noise, seed, size.biased_history)
        for method in METHODS:
            clean[method] += biased.clean_runs(method, asked, len(share), "drift", day)
            attacked[method] += _attacked(biased, method, len(share), 4, asked)
    found = {method: run_length(runs) for method, runs in clean.items()}
    yield Line(f"ARL0, {asked:,} asked, with bias and drift", found, least=asked / 2)
    yield from _detection(f"4 MW, ARL0 {asked:,}, with bias and drift", attacked)
    plain = {"sequential": _attacked(bench, "sequential", size.runs, 4, asked)}
    yield from _detection(f"4 MW, ARL0 {asked:,}, without them", plain)


def bad_meter(bench: Bench, size: Size) -> Iterator[Line]:
    detector = bench.detector("sequential", size.rare_arl0)
    alarmed = []
    named = []
    for name, stream in _broken(bench, detector, "sequential", size.runs):
        verdicts = [detector.step(values) for values in stream]
        alarmed.append(any(verdict.alarm for verdict in verdicts))
        named.append(verdicts[-1].status == "bad_meter" and name in verdicts[-1].suspect_meters)
    called = {"sequential": percent(alarmed)}
    for method in ("χ²", "paper"):
        watcher = bench.watcher(method, size.rare_arl0)
        streams = _broken(bench, watcher, method, size.runs)
        called[method] = percent([first_alarm(watcher, each, _WINDOW).alarm for _, each in streams])
    what = f"One meter 20 sigma wrong for {_WINDOW} snapshots, ARL0 {size.rare_arl0:,}"
    yield Line(f"{what}: called an attack, %", called, most=2)
    yield Line(f"{what}: meter named, %", {"sequential": percent(named)})
    runs = {method: _attacked(bench, method, size.runs, 16, size.rare_arl0) for method in METHODS}
    yield from _detection(f"16 MW, ARL0 {size.rare_arl0:,}", runs, delay=6)


def _broken(
    bench: Bench, watcher: Watcher, method: str, runs: int
) -> Iterator[tuple[str, Iterator[Floats]]]:
    """Per run, after its lead-in: a meter drawn at random, and snapshots in which it is wrong."""
    meters = bench.meters
    for random in bench.each_run("bad meter", runs, method):
        meter = random.choice(np.flatnonzero(meters.analogue))
        fault = BadMeter(meters.ids[meter], random.choice([-20, 20]) * meters.sigma[meter])
        stream = bench.stream(fault, random)
        lead_in(watcher, stream)
        yield fault.meter, islice(stream, _WINDOW)


def hidden_mw(bench: Bench, size: Size) -> Iterator[Line]:
    """A run with no estimate for the attacked bus counts as wholly wrong, and as not covered."""
    detector = bench.detector("sequential", size.rare_arl0)
    errors = []
    covered = []
    for random in bench.each_run("hidden MW", size.runs, "sequential"):
        attack = bench.attack(random, 16)
        stream = bench.stream(attack, random)
        lead_in(detector, stream)
        verdict = [detector.step(values) for values in islice(stream, _WINDOW)][-1]
        right = verdict.location == attack.bus
        low, high = (right and verdict.hidden_mw_interval) or (0, 0)
        errors.append(abs(((right and verdict.hidden_mw) or 0) / attack.mw - 1))
        covered.append(low <= attack.mw <= high)
    what = f"hidden_mw, 16 MW, after {_WINDOW} snapshots"
    median = Measured(100 * float(np.median(errors)))
    yield Line(f"{what}: median error, %", {"sequential": median}, most=10)
    yield Line(f"{what}: 95% interval covers, %", {"sequential": percent(covered)}, least=90)


def changes(bench: Bench, size: Size) -> Iterator[Line]:
    """The day is packed into 200 snapshots, so that a typical run sees all of its swing."""
    outages = _outages(bench)
    meters = with_reporters(bench.network, bench.meters, outages)
    bench = Bench(bench.network, meters, bench.seed, bench.progress, bench.history)
    steady = bench.day(200)
    switched = bench.day(200, outages)
    conditions = {
        "a full day's load swing": (steady, 0.0),
        "the swing and reported switching": (switched, 0.0),
        "the swing and 5% missing": (steady, 0.05),
        "the swing, switching and 5% missing": (switched, 0.05),
    }
    for what, (day, missing) in conditions.items():
        runs = {m: bench.clean_runs(m, 200, size.runs, what, day, missing) for m in METHODS}
        yield _arl0_line(f", with {what}", runs, 200)


def _outages(bench: Bench) -> list[Event]:
    """Up to ten lines, each open for half of its own 20 snapshots. None splits the grid."""
    network = bench.network
    outages = list[Event]()
    simulator = Simulator(network, bench.meters, Scenario(load_offset_s=19 * 3600))
    islands = build_circuit(network).island.max()
    for branch in bench.random("outages").permutation(np.flatnonzero(network.closed)):
        label = network.branch_label(branch)
        others = np.arange(len(network.branches)) != branch
        if build_circuit(network, network.closed & others).island.max() == islands:
            with suppress(NotConvergedError):  # the grid must bear it at the day's peak
                simulator.restart([Switching(label, reported=False)])
                simulator.step()
                outages.append(Switching(label, after=20 * len(outages) + 10, lasts=10))
        if len(outages) == 10:
            break
    return outages


def neighbours(bench: Bench, size: Size) -> Iterator[Line]:
    """Set to this scope, the paper's method has B = 0 and cannot be calibrated."""
    what = "Scope neighbours, 16 MW, ARL0 200"
    aware = {}
    for method in ("χ²", "sequential"):
        watcher = bench.watcher(method, 200, "neighbours")
        runs = bench.attack_runs(watcher, method, size.runs, 16, "neighbours")
        aware[method] = [run for run, _ in runs]
    yield from _detection(f"{what}, calibrated for it", aware)
    unaware = {m: _attacked(bench, m, size.runs, 16, 200, "neighbours") for m in METHODS[1:]}
    yield from _detection(f"{what}, calibrated for lines", unaware)


ROWS: dict[str, Callable[[Bench, Size], Iterator[Line]]] = {
    row.__name__.replace("_", "-"): row
    for row in (
        *(room_clean, room_step, room_ramp, room_stealthy, room_trusted, room_jumpy),
        *(delay, arl0, arl0_long, drift, bad_meter, hidden_mw, changes, neighbours),
    )
}


def field_study(
    networks: Sequence[Network],
    rows: Sequence[str],
    size: Size,
    *,
    seed: int = 0,
    history: int = 0,
    progress: Progress = silent,
) -> Iterator[Table]:
    """The table so far, each time that one of `rows`, which are keys of `ROWS`, is done."""
    benches = [Bench(each, full_metering(each), seed, progress, history) for each in networks]
    header = ["Case", "Row", "Measure", "Target", "Met", *METHODS[::-1]]
    source = f"{history:,} clean snapshots" if history else "the stated sigmas"
    note = (
        f"{size.runs} runs, seed {seed}, calibrated from {source}; the drift row from "
        f"{size.biased_history:,} snapshots of its own, and the control room's from "
        f"{size.room_history_days:g} days of {size.room_scan_s:g} s scans. "
        "Standard errors are in brackets. "
        "χ² always uses the stated sigmas. ≥ marks a mean in which some runs ended with no alarm."
    )
    cells: list[list[Cell]] = []
    for bench in benches:
        for row in rows:
            cells += [[bench.network.name, row, *line.cells()] for line in ROWS[row](bench, size)]
            yield Table("field", "Field study", header, list(cells), note)
