"""`gridlasso calibrate`: a case and a meter list in, one model file out."""

import re
from collections import defaultdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from detector_core.errors import InputError

from ..inputs import CaseOption, MetersOption, Reader, parse_duration, with_reader
from ..outputs import check_output
from ..terminal import progress, say

if TYPE_CHECKING:
    from detector_core import Detector
    from detector_core.formats.table import Record


class Method(StrEnum):
    sequential = "sequential"
    paper = "paper"


class Scope(StrEnum):
    substation = "substation"
    lines = "lines"
    neighbours = "neighbours"


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text)


@with_reader
def command(
    case: CaseOption,
    meters: MetersOption,
    out: Annotated[Path, _option("MODEL", "The model file to write.")],
    history: Annotated[
        Path | None, _option("FILE", "Clean snapshots. Without them the stated sigmas are assumed.")
    ] = None,
    name: Annotated[
        str | None, _option("GRID", "Its name in URLs and metrics. [default: the case's]")
    ] = None,
    method: Annotated[Method, typer.Option(help="How snapshots are judged.")] = Method.sequential,
    false_alarm_every: Annotated[
        str | None, _option("TIME", "Mean time between false alarms. [default: 30d]")
    ] = None,
    scan: Annotated[
        str | None, _option("TIME", "Time between snapshots. [default: the history's, or 4s]")
    ] = None,
    arl0: Annotated[
        float | None,
        _option("N", "Mean snapshots between false alarms. [default for the paper's method: 200]"),
    ] = None,
    scope: Annotated[Scope, typer.Option(help="The meters that an attacker forges.")] = Scope.lines,
    forged: Annotated[
        Path | None, _option("FILE", "CSV of bus,meter: those buses' forged meters, in full.")
    ] = None,
    regions: Annotated[
        Path | None, _option("FILE", "CSV of bus,region: names for verdicts to report.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the simulations behind a threshold.")] = 0,
    report: Annotated[
        list[Path] | None,
        _option(
            "FILE", "Write the health report, as HTML or, if named .json, as JSON. Repeatable."
        ),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the health report as JSON.")] = False,
    *,
    reader: Reader,
) -> None:
    """Make a model file from a case, a meter list and, if you have it, clean history."""
    from detector_core import calibrate

    check_output(out, "--out", case, meters, history, forged, regions)
    for path in report or ():
        check_output(path, "--report", case, meters, history, forged, regions, out)
    if (report or json) and (not history or method != Method.sequential):
        raise InputError(
            "a health report needs --history and the sequential method", field="--report"
        )
    scan_s = parse_duration(scan, "--scan") if scan else None
    every_s = (
        parse_duration(false_alarm_every, "--false-alarm-every") if false_alarm_every else None
    )
    network, meter_list = reader.grid(case, meters)
    snapshots = None
    if history:
        snapshots = reader.history(history, meter_list, scan_s)
    detector, notes = calibrate(
        network,
        meter_list,
        snapshots,
        name=_safe_name(network.name) if name is None else name,
        method=method.value,
        arl0=arl0,
        false_alarm_every_s=every_s,
        scan_s=scan_s,
        scope=scope.value,
        forged=_read_forged(forged, reader) if forged else None,
        regions=_read_regions(regions, reader) if regions else None,
        seed=seed,
        progress=progress,
    )
    detector.save(out)
    for note in notes:
        say(f"note: {note}")
    _tell_health(detector, report or [], json)
    days = f" ({detector.arl0 * detector.scan_s / 86400:.3g} days)" if detector.scan_s else ""
    say(
        f"wrote {out}: grid {detector.name}, model {detector.model}, {detector.method} method, "
        f"{len(detector.generator_buses):,} generator buses, threshold {detector.threshold:.2f} "
        f"for one false alarm in {detector.arl0:,.0f} snapshots{days}"
    )


def _tell_health(detector: "Detector", paths: list[Path], printed: bool) -> None:
    import orjson

    from ..health_page import render, replay_sentence

    if (health := detector.health()) is None:
        if paths or printed:
            say("note: with so little history there is no health report")
        return
    say(replay_sentence(health))
    data = orjson.dumps(health, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    for path in paths:
        path.write_bytes(
            data if path.suffix.lower() == ".json" else render(detector.name, health).encode()
        )
        counts = f"{len(health['meters']):,} to repair, network data: {len(health['network']):,}"
        say(f"wrote {path}: the health report (meters: {counts} to correct)")
    if printed:
        print(data.decode(), end="")


def _safe_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9._-]+", "-", text).strip("._-")[:64] or "grid"


def _by_bus(path: Path, column: str, reader: Reader) -> list["Record"]:
    from detector_core.formats.table import read_records

    records = list(read_records(path, ("bus", column), reader.options))
    if not any(record.text(column) for record in records):
        raise InputError(f"no row gives a {column}", file=str(path))
    return records


def _read_forged(path: Path, reader: Reader) -> dict[int, list[str]]:
    listed = defaultdict(list)
    for record in _by_bus(path, "meter", reader):
        listed[record.integer("bus")].append(record.text("meter"))
    return listed


def _read_regions(path: Path, reader: Reader) -> dict[int, str]:
    regions: dict[int, str] = {}
    for record in _by_bus(path, "region", reader):
        bus = record.integer("bus")
        region = record.text("region")
        if regions.setdefault(bus, region) != region:
            raise record.error(f"bus {bus} is already in region {regions[bus]!r}", "bus")
    return regions
