"""`gridlasso meters`: a starter meter list for a case."""

import io
import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from detector_core.errors import InputError, abridged
from detector_core.formats.options import ReadOptions

from ..inputs import CaseOption, Reader
from ..terminal import say


def command(
    case: CaseOption,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write. [default: stdout]")
    ] = None,
    sigma_pu: Annotated[float, typer.Option(help="Noise of each voltage meter.")] = 0.004,
    sigma_mw: Annotated[float, typer.Option(help="Noise of each MW and Mvar meter.")] = 1.0,
    names: Annotated[bool, typer.Option("--names", help="Add the buses' names.")] = False,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Code page of a case that is not Unicode.")
    ] = None,
    per_unit: Annotated[
        bool, typer.Option("--per-unit", help="Meter each unit and load, not each injection.")
    ] = False,
    switchgear: Annotated[
        bool, typer.Option("--switchgear", help="Add breakers, tap changers and shunt banks.")
    ] = False,
    full: Annotated[
        bool, typer.Option("--full", help="Meter everything, though the case lists its own meters.")
    ] = False,
) -> None:
    """Write a meter list for a case, ready to edit.

    It has the measurements of a CGMES model that lists any. Otherwise it has V, P and Q at every
    bus, and P and Q at both ends of every branch. The zero injections follow. Delete the meters
    that you lack, and give the others your own tags and sigmas.
    """
    from detector_core.calibration.checkup_equipment import unmetered_parts
    from detector_core.formats.meter_list import write_meters
    from detector_core.grid import metering
    from detector_core.grid.meters import Meters

    for option, sigma in (("--sigma-pu", sigma_pu), ("--sigma-mw", sigma_mw)):
        if not 0 < sigma < math.inf:
            raise InputError(f"expected a finite number above 0, got {sigma:g}", field=option)
    if out and out.exists() and case.exists() and out.samefile(case):
        raise InputError("that is the case itself", field="--out")
    network = Reader(ReadOptions(encoding=encoding)).case(case)
    if not full and (rows := metering.own_meters(network, sigma_pu, sigma_mw)):
        say(f"{case}: listing its own {len(rows)} measurement(s); --full meters everything instead")
    else:
        rows = list(metering.full_metering(network, sigma_pu, sigma_mw).rows())
        rows = metering.per_unit(network, rows) if per_unit else rows
    further = metering.switchgear_meters(network) if switchgear else []
    ids = {row.id for row in rows}
    further = [row for row in further + metering.zero_injections(network) if row.id not in ids]
    meters = Meters.of(rows + further)
    if not full and network.analogs is not None and (unplaced := network.analogs.unplaced):
        say(f"{case}: {len(unplaced)} measurement(s) fit no meter kind: {abridged(unplaced)}")
    if unmetered := unmetered_parts(network, meters):
        say(f"{case}: add a meter, or delete its bus's others, for {abridged(unmetered)}")
    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # a file's encoding, whatever the locale
        write_meters(sys.stdout, network, meters, names, every_column=True)
        return
    with out.open("w", encoding="utf-8", newline="") as file:
        write_meters(file, network, meters, names, every_column=True)
    size = f"{len(network.buses):,} buses and {len(network.branches):,} branches"
    say(f"wrote {out}: {len(meters):,} meters for {size}")
