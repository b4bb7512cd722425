"""`gridlasso check`: what is wrong with a case, its meters and a sample, before calibration."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from ..inputs import SNAPSHOTS_HELP, CaseOption, MetersOption, Reader, with_reader
from ..terminal import progress, say

_SNAPSHOTS = 100


@with_reader
def command(
    case: CaseOption,
    meters: MetersOption,
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help=SNAPSHOTS_HELP)] = None,
    *,
    reader: Reader,
) -> None:
    """Say what is wrong with a case, its meters and a sample of readings.

    Looks for unknown and absent tags, unobservable areas, critical meters, meters that are reversed
    or in the wrong unit, and equipment that is misdescribed. The exit status is 1 if there is a
    problem, and 0 for warnings.
    """
    from detector_core.calibration.checkup import check_up
    from detector_core.formats.readings.snapshots import read_snapshots
    from detector_core.formats.readings.tags import Tags

    from .. import check_report

    network, meter_list = reader.grid(case, meters)
    tags = Tags(meter_list)
    sample = []
    if file:
        snapshots = read_snapshots(file, meter_list, reader.options, say, hold=True, tags=tags)
        first = progress(islice(snapshots, _SNAPSHOTS), "Reading", _SNAPSHOTS)
        sample = [each.values for each in first]
        snapshots.close()
    checkup = check_up(network, meter_list, sample)

    absent = tags.absent() if file else []
    problems = list(check_report.problems(checkup, absent, network, meter_list))
    warnings = [tags.describe_unknown(check_report.LISTED)] if tags.unknown() else []
    warnings += check_report.warnings(checkup, network)
    size = len(network.buses), len(network.branches), len(meter_list), len(sample)
    print("Checked {} buses, {} branches, {} meters and {} snapshot(s).".format(*size))
    for label, lines in (("problem", problems), ("warning", warnings)):
        for line in lines:
            print(f"{label}: {line}")
    print(f"{len(problems)} problem(s) found." if problems else "No problems found.")
    raise typer.Exit(1 if problems else 0)
