"""`gridlasso audit`: what a model can and cannot see."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..terminal import progress, say

if TYPE_CHECKING:
    from detector_core.calibration.audit import Exposure


def command(
    model: Annotated[Path, typer.Option(metavar="FILE", help="From `gridlasso calibrate`.")],
    within: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Snapshots allowed for the alarm.")
    ] = 20,
    json: Annotated[bool, typer.Option("--json", help="Print one generator per line.")] = False,
) -> None:
    """Per generator: the smallest attack caught, its look-alikes, and the best meter to add."""
    import orjson

    from detector_core.calibration.audit import CONFIDENCE, audit
    from detector_core.formats.model_file import decode

    exposures = list(audit(decode(model.read_bytes(), str(model)), within, progress))
    if json:
        print(*(orjson.dumps(asdict(exposure)).decode() for exposure in exposures), sep="\n")
        return
    rows = [("Bus", "Smallest MW", "Looks like", "Meter to add", "Then MW"), *map(_row, exposures)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
    say(
        f"The smallest hidden MW alarms within {within} snapshots {CONFIDENCE:.0%} of the time. "
        "A look-alike with correlation 1.00 cannot be told from the attack."
    )


def _row(exposure: "Exposure") -> tuple[str, str, str, str, str]:
    alike = (f"{a.meter or f'bus {a.bus}'} ({a.correlation:.2f})" for a in exposure.confused_with)
    return (
        str(exposure.bus),
        "BLIND" if exposure.smallest_mw is None else f"{exposure.smallest_mw:.3g}",
        ", ".join(alike) or "-",
        exposure.best_meter or "-",
        "-" if exposure.smallest_mw_with_it is None else f"{exposure.smallest_mw_with_it:.3g}",
    )
