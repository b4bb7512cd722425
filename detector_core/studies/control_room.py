"""The field study's rows on a control room's data, at the default false-alarm rate.

The detector runs on as it would in service, and is not reset after an alarm. The baselines have no
memory, so they are shown only a sample of the same scans.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from detector_core import Verdict, calibrate
from detector_core.calibration.audit import meters_to_trust
from detector_core.simulation.control_room import ControlRoom
from detector_core.simulation.events import CovertAttack, Style
from detector_core.simulation.load import DAY_S
from detector_core.simulation.simulator import Scan, Scenario, Simulator
from detector_core.simulation.telemetry import rated_metering
from detector_core.studies.baselines import ChiSquare
from detector_core.studies.bench import Bench
from detector_core.studies.lines import Line, Size
from detector_core.studies.runs import Watcher
from detector_core.studies.tables import Measured, percent

_SAME_ALARM_S = 300  # alarms this close count as one, and one this soon after an attack as its own
_STEP_LASTS_S = _PAUSE_S = 900
_RAMP_S = 3600
_RAMP_LASTS_S = 4200
_TRUSTED_EVERY_S = 60
_JUMPIER = 2, 4, 8  # factors on the size of the loads' wandering and steps
_PAPER_HISTORY = 2000  # snapshots, spread over the history


@dataclass(frozen=True)
class Response:
    """What the detector made of one attack. The last three are None unless it was caught."""

    caught: bool  # the first alarm during the attack names the plant
    delay: int | None = None  # scans to that alarm, the first attacked one being 1
    held: float | None = None  # share of the scans from then on that name it
    mw_error: float | None = None  # in the last of them that gives a size


def response(bus: int, verdicts: Sequence[Verdict], hidden_mw: Sequence[float]) -> Response:
    first = next((k for k, verdict in enumerate(verdicts) if verdict.alarm), None)
    if first is None or not _names(verdicts[first], bus):
        return Response(False)
    named = [k for k in range(first, len(verdicts)) if _names(verdicts[k], bus)]
    errors = [abs(mw - hidden_mw[k]) for k in named if (mw := verdicts[k].hidden_mw) is not None]
    held = len(named) / (len(verdicts) - first)
    return Response(True, first + 1, held, errors[-1] if errors else abs(hidden_mw[-1]))


def count_alarms(alarms: ArrayLike, gap: int) -> int:
    """From a flag per scan. An alarm within `gap` scans of the one before is the same one."""
    return int(np.count_nonzero(np.diff(np.flatnonzero(alarms), prepend=-np.inf) > gap))


def _names(verdict: Verdict, bus: int) -> bool:
    return verdict.alarm and bus in (verdict.location, *verdict.group)


class Room:
    """One draw of a grid's fixed errors, and the methods calibrated on its history."""

    def __init__(
        self, bench: Bench, size: Size, jumpier: float = 1, trusted: tuple[str, ...] = ()
    ) -> None:
        self._bench = bench
        self._scan_s = size.room_scan_s
        network = bench.network
        meters = rated_metering(bench.network)
        if trusted:
            meters = replace(meters, trusted=np.isin(meters.ids, trusted))
        room = ControlRoom(seed=bench.seed, factors={"wander": jumpier, "steps": jumpier})
        every = self.scans(_TRUSTED_EVERY_S)
        scenario = Scenario.in_control_room(room, scan_s=self._scan_s, trusted_every=every)
        self.simulator = Simulator(network, meters, scenario, seed=self._seed("history"))
        count = self.scans(size.room_history_days * DAY_S)
        history = [self.simulator.step().snapshot for _ in self.each("history", count)]
        self.detector = calibrate(network, meters, history, progress=bench.progress)[0]
        arl0 = self.detector.arl0
        few = history[:: max(count // _PAPER_HISTORY, 1)]
        self.baselines: dict[str, Watcher] = {
            "χ²": ChiSquare(network, meters, arl0),
            "paper": calibrate(network, meters, few, method="paper", arl0=arl0)[0],
        }

    def scans(self, time_s: float) -> int:
        return max(round(time_s / self._scan_s), 1)

    def each(self, label: str, count: int) -> Iterator[int]:
        return iter(
            self._bench.progress(range(count), f"{self._bench.network.name}, {label}", count)
        )

    def watch(self, label: str) -> Iterator[tuple[Scan, Verdict]]:
        """A new run, which ends the one before."""
        self.simulator.restart(seed=self._seed(label))
        self.detector.reset()
        return ((scan, self.detector.step(scan.snapshot.values)) for scan in self.simulator)

    def _seed(self, label: str) -> int:
        return int(self._bench.random(f"control room, {label}").integers(2**62))


_room = lru_cache(maxsize=1)(Room)


def room_clean(bench: Bench, size: Size) -> Iterator[Line]:
    room = _room(bench, size)
    count = room.scans(size.room_clean_days * DAY_S)
    every = max(count // size.runs, 1)
    alarms: dict[str, list[bool]] = {method: [] for method in ("sequential", *room.baselines)}
    normal = 0
    for number, (scan, verdict) in zip(
        room.each("clean", count), room.watch("clean"), strict=False
    ):
        alarms["sequential"].append(verdict.alarm)
        normal += verdict.status == "normal"
        if number % every == 0:
            for method, baseline in room.baselines.items():
                alarms[method].append(baseline.step(scan.snapshot.values).alarm)
    what = f"Control room, {size.room_clean_days:g} clean days"
    false_alarms = count_alarms(alarms["sequential"], room.scans(_SAME_ALARM_S))
    yield Line(f"{what}: false alarms", {"sequential": Measured(false_alarms)}, most=1)
    shares = {method: Measured(100 * float(np.mean(each))) for method, each in alarms.items()}
    yield Line(f"{what}: scans in alarm, %", shares)
    yield Line(f"{what}: scans normal, %", {"sequential": Measured(100 * normal / count)}, least=90)


def room_step(bench: Bench, size: Size) -> Iterator[Line]:
    lines = _attacks(_room(bench, size), bench, "5 MW step", size.runs // 3, 5, _STEP_LASTS_S)
    return _bounded(lines, caught=95, delay=6, held=90, mw_error=1)


def room_ramp(bench: Bench, size: Size) -> Iterator[Line]:
    lines = _attacks(
        _room(bench, size), bench, "10 MW over an hour", size.runs // 8, 10, _RAMP_LASTS_S, _RAMP_S
    )
    return _bounded(lines, caught=90, delay=_RAMP_S / 2 / size.room_scan_s, held=90)


def room_stealthy(bench: Bench, size: Size) -> Iterator[Line]:
    for mw, caught in ((10, 70), (20, 85)):
        lines = _stealthy_steps(_room(bench, size), bench, size, f"stealthy {mw} MW step", mw)
        yield from _bounded(lines, caught=caught, delay=6, held=90)


def room_jumpy(bench: Bench, size: Size) -> Iterator[Line]:
    for factor in _JUMPIER[: size.room_jumpier]:
        room = Room(bench, size, factor)
        for mw in (10, 20):
            what = f"stealthy {mw} MW step, loads {factor} times as jumpy"
            lines = _stealthy_steps(room, bench, size, what, mw)
            yield from (lines["caught"], lines["false_alarms"])


def room_trusted(bench: Bench, size: Size) -> Iterator[Line]:
    trusted = meters_to_trust(_room(bench, size).detector._model).meters
    yield Line("Control room, meters that the audit trusts", {"sequential": Measured(len(trusted))})
    room = Room(bench, size, trusted=trusted)
    what = "stealthy 10 MW over an hour, with them"
    lines = _attacks(room, bench, what, size.runs // 8, 10, _RAMP_LASTS_S, _RAMP_S, "stealthy")
    yield from _bounded(lines, caught=95, held=90)


def _stealthy_steps(room: Room, bench: Bench, size: Size, what: str, mw: float) -> dict[str, Line]:
    return _attacks(room, bench, what, size.runs // 3, mw, _STEP_LASTS_S, 0, "stealthy")


def _bounded(lines: dict[str, Line], **targets: float) -> Iterator[Line]:
    for name, line in lines.items():
        if name in ("caught", "held"):
            yield replace(line, least=targets.get(name, line.least))
        else:
            yield replace(line, most=targets.get(name, line.most))


def _attacks(
    room: Room,
    bench: Bench,
    label: str,
    count: int,
    mw: float,
    lasts_s: float,
    ramp_s: float = 0,
    style: Style = "covert",
) -> dict[str, Line]:
    """Attacks in either direction, one after another with a pause before and after each."""
    random = bench.random(label)
    count = max(count, 2)
    lasts, pause, grace = (room.scans(each) for each in (lasts_s, _PAUSE_S, _SAME_ALARM_S))
    run = room.watch(label)
    responses = []
    at_end: dict[str, list[bool]] = {method: [] for method in ("sequential", *room.baselines)}
    false_alarms = count_alarms([verdict.alarm for _, verdict in islice(run, pause)], grace)
    for _ in room.each(label, count):
        bus = int(random.choice(bench.targets))
        signed_mw = float(random.choice((-mw, mw)))
        attack = CovertAttack(bus, signed_mw, ramp=room.scans(ramp_s), style=style, lasts=lasts)
        room.simulator.start(attack)
        scans, verdicts = zip(*islice(run, lasts), strict=True)
        responses.append(response(bus, verdicts, [scan.hidden_mw[bus] for scan in scans]))
        at_end["sequential"].append(_names(verdicts[-1], bus))
        for method, baseline in room.baselines.items():
            at_end[method].append(baseline.step(scans[-1].snapshot.values).location == bus)
        false_alarms += count_alarms([v.alarm for _, v in islice(run, grace, pause)], grace)

    what = f"Control room, {label}"
    caught = [each for each in responses if each.caught]
    delay, held, error = np.array([(r.delay, r.held, r.mw_error) for r in caught]).reshape(-1, 3).T
    measures = {
        "caught": (f"caught of {count}, %", percent([each.caught for each in responses])),
        "delay": ("median delay", _median(delay)),
        "held": ("held, %", percent(held) if caught else Measured(np.nan)),
        "mw_error": ("median MW error", _median(error)),
        "false_alarms": ("false alarms in the pauses", Measured(false_alarms)),
    }
    lines = {
        name: Line(f"{what}: {text}", {"sequential": value})
        for name, (text, value) in measures.items()
    }
    named = {method: percent(each) for method, each in at_end.items()}
    return lines | {"at_end": Line(f"{what}: named in its last scan, %", named)}


def _median(samples: ArrayLike) -> Measured:
    return Measured(float(np.median(np.asarray(samples))) if np.size(samples) else np.nan)
