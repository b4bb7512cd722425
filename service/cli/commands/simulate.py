"""`gridlasso simulate`: a snapshot file with attacks and faults in it, and the truth beside it."""

import csv
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from detector_core.errors import InputError, abridged

from ..inputs import CASE_HELP, Reader, parse_duration, with_reader
from ..outputs import check_output
from ..simulation_options import parse_effects, parse_events
from ..terminal import progress, say

if TYPE_CHECKING:
    from detector_core.simulation.events import Event
    from detector_core.simulation.load import LoadProfile
    from detector_core.simulation.simulator import Scan
    from detector_core.snapshot import Snapshot


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


_ATTACK = (
    "Covert attack, such as 6,mw=8. Sizes: mw, share, vm_pu. "
    "Also: ramp=N, scope=substation|lines|neighbours, pickup=slack, replay=N, flag_bad, "
    "style=stealthy|freeze|overstate|meters."
)
_BAD_METER = "Broken meter: ID,offset=X or ID,stuck or ID,reversed."
_SWITCH = "Branch to open or close, such as 2-4.1. Also: at=BUS for one end, reported=no."
_TAP = "Tap change, such as 4-7.1,ratio=1.0. Also takes reported=no."
_SHUNT = "Shunt to switch: BUS, or BUS,mvar=X to add a bank. Also takes reported=no."
_FREEZE = "Station whose readings repeat, unflagged."
_CONTROL_ROOM = "Add every effect of a real control room's data."
_EFFECTS = "Only these effects, each with any factor: gains,skew=2. Or all,frozen=0."
_ONSET = "Clean snapshots before events with no after=N. [default: half of them]"

LoadFile = Annotated[Path | None, _option("FILE", "Load over time. [default: a generated day]")]
LoadColumns = Annotated[
    list[str] | None, _option("NAME", "Column of the load profile to use. Repeat to add several.")
]


@with_reader
def command(
    case: Annotated[Path | None, _option("FILE", f"{CASE_HELP} [default: ieee14]")] = None,
    meters: Annotated[Path | None, _option("FILE", "Meter list. [default: full metering]")] = None,
    snapshots: Annotated[int, typer.Option(min=1, metavar="N", help="How many to write.")] = 200,
    out: Annotated[Path | None, _option("FILE", "Snapshot CSV. [default: stdout]")] = None,
    truth: Annotated[Path | None, _option("FILE", "CSV of what was injected, and when.")] = None,
    meters_out: Annotated[Path | None, _option("FILE", "Write the meter list used.")] = None,
    attack: Annotated[list[str] | None, _option("BUS,...", _ATTACK)] = None,
    bad_meter: Annotated[list[str] | None, _option("ID,...", _BAD_METER)] = None,
    switch: Annotated[list[str] | None, _option("BRANCH,...", _SWITCH)] = None,
    tap: Annotated[list[str] | None, _option("BRANCH,...", _TAP)] = None,
    shunt: Annotated[list[str] | None, _option("BUS,...", _SHUNT)] = None,
    freeze: Annotated[list[str] | None, _option("BUS,...", _FREEZE)] = None,
    onset: Annotated[int | None, typer.Option(min=0, metavar="N", help=_ONSET)] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of loads and noise.")] = 0,
    start: Annotated[str, _option("TIME", "First timestamp.")] = "2026-01-01T00:00:00Z",
    scan: Annotated[str | None, _option("TIME", "Time between snapshots. [default: 60s]")] = None,
    load_profile: LoadFile = None,
    load_column: LoadColumns = None,
    scatter: Annotated[float | None, _option("SHARE", "Of each load. [default: 0.01]")] = None,
    noise: Annotated[float | None, _option("SIGMAS", "White meter noise. [default: 1]")] = None,
    bias: Annotated[float, _option("SIGMAS", "Spread of constant meter errors.")] = 0.0,
    drift: Annotated[float, _option("SIGMAS", "Spread of AR(1) meter errors.")] = 0.0,
    drift_memory: Annotated[float, _option("RHO", "Their correlation over one scan.")] = 0.99,
    missing: Annotated[float, _option("SHARE", "Readings left out at random.")] = 0.0,
    trusted_every: Annotated[int, _option("N", "Snapshots per trusted reading.")] = 1,
    control_room: Annotated[bool, typer.Option("--control-room", help=_CONTROL_ROOM)] = False,
    effects: Annotated[str | None, _option("NAME,...", _EFFECTS)] = None,
    effect_size: Annotated[float | None, _option("FACTOR", "On all effects. [default: 1]")] = None,
    grid_seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of fixed errors.")] = 0,
    grid_truth: Annotated[Path | None, _option("FILE", "JSON of the fixed errors.")] = None,
    *,
    reader: Reader,
) -> None:
    """Simulate a grid's readings, with attacks and faults.

    --attack, --bad-meter, --switch, --tap, --shunt and --freeze may be repeated. Each also takes
    after=N, the snapshots that pass before it begins, and lasts=N.

    With --control-room or --effects, the defaults are --scan 10s, --scatter 0.002 and --noise 0.15.
    """
    from detector_core.formats.meter_list import write_meters
    from detector_core.formats.readings.snapshots import write_snapshots
    from detector_core.grid.metering import full_metering
    from detector_core.simulation.fixed_errors import fixed_errors
    from detector_core.simulation.noise import Noise
    from detector_core.simulation.simulator import Scenario, Simulator, with_reporters
    from detector_core.simulation.telemetry import rated_metering

    given = {"--attack": attack, "--bad-meter": bad_meter, "--switch": switch, "--tap": tap}
    given |= {"--shunt": shunt, "--freeze": freeze}
    events = parse_events(given, snapshots // 2 if onset is None else onset, snapshots)
    room = parse_effects(effects or ("all" if control_room else None), effect_size, grid_seed)
    usual = Scenario.in_control_room(room) if room else Scenario()
    scan_s = usual.scan_s if scan is None else parse_duration(scan, "--scan")
    scenario = replace(
        usual,
        start=_first_time(start, scan_s * snapshots),
        scan_s=scan_s,
        load=read_load(load_profile, load_column, reader),
        scatter=usual.scatter if scatter is None else scatter,
        trusted_every=trusted_every,
        noise=Noise(
            white=usual.noise.white if noise is None else noise,
            bias=bias,
            bias_seed=grid_seed,
            drift=drift,
            drift_memory=drift_memory,
            missing=missing,
        ),
    )
    if grid_truth and not room:
        raise InputError("it needs --control-room or --effects", field="--grid-truth")
    for option, path in (("--out", out), ("--truth", truth)):
        if path:
            check_output(path, option, case, meters, load_profile)
    network = reader.case(case or Path("ieee14"))
    with nullcontext() if case else _owning_up_to_ieee14():
        if meters:
            meter_list = reader.meters(meters, network)
        else:
            metering = rated_metering if room else full_metering
            meter_list = with_reporters(network, metering(network), events)
        simulator = Simulator(network, meter_list, scenario, events, seed=seed)
    if simulator.swing < 1:
        say(f"This case's power flow follows only {simulator.swing:.0%} of the load's swing.")
    if simulator.unsupplied:
        say(f"No generator supplies buses {abridged(simulator.unsupplied)}, so they read 0.")
    if grid_truth and simulator.meter_errors:
        errors = fixed_errors(network, simulator.true_network, meter_list, simulator.meter_errors)
        grid_truth.write_text(json.dumps(errors, indent=1) + "\n", encoding="utf-8")

    with ExitStack() as stack:
        data, truth_file, meter_file = (
            stack.enter_context(path.open("w", encoding="utf-8", newline="")) if path else None
            for path in (out, truth, meters_out)
        )
        if meter_file:
            write_meters(meter_file, network, meter_list)
        scans = (simulator.step() for _ in progress(range(snapshots), "Simulating", snapshots))
        write_snapshots(data or sys.stdout, meter_list, _telling_truth(scans, truth_file))
    readings = f"{snapshots:,} snapshot{'s' * (snapshots != 1)} of {len(meter_list):,} meters"
    written = (
        (out, f"{readings} on {network.name}"),
        (truth, "what was injected, and when"),
        (meters_out, "the meter list"),
        (grid_truth if simulator.meter_errors else None, "the fixed errors"),
    )
    for path, content in written:
        if path:
            say(f"wrote {path}: {content}")


@contextmanager
def _owning_up_to_ieee14() -> Iterator[None]:
    """A bus or branch that the case lacks most often means that --case was forgotten."""
    try:
        yield
    except InputError as error:
        reason = f"{error.reason}; no --case was given, so the built-in IEEE 14 was assumed"
        raise InputError(reason, file=error.file, line=error.line, field=error.field) from None


def read_load(path: Path | None, columns: list[str] | None, reader: Reader) -> "LoadProfile":
    from detector_core.formats.load_profile import read_load_profile
    from detector_core.simulation.load import LoadProfile, daily_load

    if path is None:
        if columns:
            raise InputError("it needs --load-profile", field="--load-column")
        return daily_load()
    series = read_load_profile(path, columns or (), reader.options, say)
    return LoadProfile.from_load(path.name, *series)


def _first_time(text: str, span_s: float) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        return moment + timedelta(seconds=span_s) - timedelta(seconds=span_s)
    except ValueError:
        reason = f"expected a time such as 2026-01-01T00:00:00Z, got {text!r}"
    except OverflowError:
        reason = "the snapshots would run outside the years 1 to 9999"
    raise InputError(reason, field="--start")


def _telling_truth(scans: Iterable["Scan"], file: TextIO | None) -> Iterator["Snapshot"]:
    """Passes the snapshots on. Says when each event begins, and writes a row while it lasts."""
    from detector_core.formats.text import guard
    from detector_core.simulation.events import CovertAttack
    from detector_core.snapshot import format_timestamp

    writer = csv.writer(file, lineterminator="\n") if file else None
    if writer:
        writer.writerow(["timestamp", "snapshot", "event", "target", "hidden_mw"])
    before: tuple[Event, ...] = ()
    for number, scan in enumerate(scans, 1):
        time = format_timestamp(scan.snapshot.timestamp)
        for event in scan.events + scan.outages:
            if event in scan.events and event not in before:
                say(f"Snapshot {number}, {time}: {event.kind} begins at {event.target}.")
            hidden = f"{scan.hidden_mw[event.bus]:.3f}" if isinstance(event, CovertAttack) else ""
            if writer:
                writer.writerow([time, number, event.kind, guard(str(event.target)), hidden])
        before = scan.events
        yield scan.snapshot
