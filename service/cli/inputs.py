"""The options through which commands take cases, meter lists and snapshot files.

A command gets every option that governs reading by taking a `Reader`:

    @with_reader
    def command(case: CaseOption, meters: MetersOption, file: SnapshotFile, reader: Reader) -> None:
        network, meter_list = reader.grid(case, meters)
        for snapshot in reader.snapshots(file, meter_list): ...

After parameters that have defaults, write `*, reader: Reader`.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from detector_core.errors import InputError
from detector_core.formats.options import COLUMN_ROLES, DEFAULTS, ReadOptions

from .terminal import file_progress, say

if TYPE_CHECKING:
    from detector_core.grid.meters import Meters
    from detector_core.grid.network import Network
    from detector_core.snapshot import Snapshot

CASE_HELP = "Network model: MATPOWER, PSS/E RAW or RAWX, CGMES, pandapower JSON, or ieee14."
METERS_HELP = "Meter list, as `gridlasso meters` writes it."
SNAPSHOTS_HELP = "Readings: wide or long CSV, xlsx or JSON Lines, gzipped or not."

CaseOption = Annotated[Path, typer.Option("--case", metavar="FILE", help=CASE_HELP)]
MetersOption = Annotated[Path, typer.Option("--meters", metavar="FILE", help=METERS_HELP)]
SnapshotFile = Annotated[Path, typer.Argument(metavar="FILE", help=SNAPSHOTS_HELP)]

_NEXT_ROLE = re.compile(rf", *(?=(?:{'|'.join(COLUMN_ROLES)})=)")
_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "y": 365.25 * 86400}


def parse_duration(text: str, option: str) -> float:
    """Seconds in a time such as 500ms, 4s, 5min, 2h, 30d or 1y. A bare number is in seconds."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([a-z]*)", text.strip().lower())
    if not found or (unit := found[2] or "s") not in _SECONDS:
        raise InputError(f"expected a time such as 4s, 5min or 30d, got {text!r}", field=option)
    return float(found[1]) * _SECONDS[unit]


class Reader:
    """Reads files as the user's options say, and tells stderr what it leaves out."""

    def __init__(self, options: ReadOptions = DEFAULTS) -> None:
        self.options = options

    def case(self, path: Path) -> "Network":
        from detector_core.formats.cases import read_case

        if str(path) == "ieee14" and not path.exists():
            from detector_core.simulation.ieee14 import ieee14

            return ieee14()
        return read_case(path, self.options, say)

    def meters(self, path: Path, network: "Network") -> "Meters":
        from detector_core.formats.meter_list import read_meters

        return read_meters(path, network, self.options, say)

    def grid(self, case: Path, meters: Path) -> tuple["Network", "Meters"]:
        network = self.case(case)
        return network, self.meters(meters, network)

    def snapshots(
        self,
        path: Path,
        meters: "Meters",
        hold: bool = False,
        scan_s: float | None = None,
        label: str | None = None,
    ) -> Iterator["Snapshot"]:
        """`hold` and `scan_s` are those of `read_snapshots`. With a `label`, a bar shows."""
        from detector_core.formats.readings.snapshots import read_snapshots

        files: list[BinaryIO] = []
        snapshots = read_snapshots(
            path, meters, self.options, say, hold=hold, scan_s=scan_s, opened=files.append
        )
        return file_progress(snapshots, label, files) if label else snapshots

    def history(self, path: Path, meters: "Meters", scan_s: float | None) -> Iterator["Snapshot"]:
        """Snapshots to calibrate on, with a warning if any seem to be from a slower archive."""
        from detector_core.formats.readings.archives import watch_archives

        snapshots = self.snapshots(path, meters, scan_s=scan_s, label="Reading history")
        return watch_archives(snapshots, meters, scan_s, lambda text: say(f"{path}: {text}"))


# name: (placeholder, help)
_OPTIONS = {
    "encoding": ("NAME", "Code page of files that are not Unicode, such as cp1252."),
    "decimal": ("point|comma", "Decimal mark, where the numbers leave it open."),
    "sheet": ("NAME", "Sheet to read, where several in a workbook would fit."),
    "timezone": ("ZONE", "Zone of times with no offset, such as Europe/Berlin. [default: UTC]"),
    "date_order": ("dmy|mdy|ymd", "Order of a date such as 01/02/2026."),
    "time_format": ("FORMAT", "strptime format of times that are not recognised, or epoch."),
    "good_quality": ("FLAGS", "Quality flags or codes that mean good, separated by commas."),
    "interval": ("TIME", "Gather readings into scans this far apart, such as 4s."),
    "max_age": ("TIME", "How old a reading may be when its scan has no newer one."),
    "by_exception": ("yes|no", "Whether each reading stands until the meter's next."),
    "column": (
        "ROLE=NAME",
        f"A column of the readings by name or number, as {', '.join(COLUMN_ROLES)}. Repeatable.",
    ),
}


def with_reader(command: Callable[..., None]) -> Callable[..., None]:
    """Turns the command's parameter `reader` into the options that govern reading."""

    @functools.wraps(command)
    def wrapped(*positional: Any, **named: Any) -> None:
        given = {name: named.pop(name, None) for name in _OPTIONS}
        command(*positional, **named, reader=Reader(_read_options(given)))

    signature = inspect.signature(command, eval_str=True)
    parameters = [p for p in signature.parameters.values() if p.name != "reader"]
    for name, (metavar, text) in _OPTIONS.items():
        option = typer.Option("--" + name.replace("_", "-"), metavar=metavar, help=text)
        kind = inspect.Parameter.KEYWORD_ONLY
        annotation: Any = Annotated[str | None, option]
        if name == "column":
            annotation = Annotated[list[str] | None, option]
        parameters.append(inspect.Parameter(name, kind, default=None, annotation=annotation))
    wrapped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def _read_options(given: dict[str, Any]) -> ReadOptions:
    interval, max_age, flags = (given.pop(name) for name in ("interval", "max_age", "good_quality"))
    by_exception = given.pop("by_exception")
    columns = given.pop("column") or ()
    if by_exception not in (None, "yes", "no"):
        raise InputError(f"expected yes or no, got {by_exception!r}", field="--by-exception")
    return ReadOptions(
        **given,
        by_exception=by_exception and by_exception == "yes",
        column=tuple(entry for text in columns for entry in _NEXT_ROLE.split(text)),
        good_quality=tuple(flag.strip() for flag in flags.split(",")) if flags else (),
        interval_s=parse_duration(interval, "--interval") if interval else None,
        max_age_s=parse_duration(max_age, "--max-age") if max_age else None,
    )
