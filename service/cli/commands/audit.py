"""`gridlasso audit`: what a model can and cannot see."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..outputs import check_output
from ..terminal import progress, say

if TYPE_CHECKING:
    from detector_core.calibration.audit import Exposure
    from detector_core.calibration.trusted_set import TrustedSet
    from detector_core.model import Model

_HEADER = "Bus", "Smallest MW", "Looks like", "Meter to add", "Then MW"
_HEADER_STEALTHY = "Stealthy step MW", "Ramp MW", "Ramp MW if trusted"


def command(
    model: Annotated[Path, typer.Option(metavar="FILE", help="From `gridlasso calibrate`.")],
    within: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Snapshots allowed for the alarm.")
    ] = 20,
    json: Annotated[bool, typer.Option("--json", help="Print one generator per line.")] = False,
    goal_mw: Annotated[
        float, typer.Option(metavar="MW", help="The stealthy ramp that trusted meters must see.")
    ] = 5.0,
    costs: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="CSV of meter,cost to trust it. A cost may be 'never'; one not listed is 1.",
        ),
    ] = None,
    trusted_out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the meter list with the chosen meters trusted."),
    ] = None,
) -> None:
    """Per generator: the smallest attacks caught, and the meters to add or to trust."""
    import orjson

    from detector_core.calibration.audit import CONFIDENCE, audit, finite, meters_to_trust
    from detector_core.errors import InputError
    from detector_core.formats.meter_costs import read_costs
    from detector_core.formats.model_file import decode

    if not 0 < goal_mw < float("inf"):
        raise InputError(f"expected more than 0 MW, got {goal_mw:g}", field="--goal-mw")
    if trusted_out:
        check_output(trusted_out, "--trusted-out", model, costs)
    loaded = decode(model.read_bytes(), str(model))
    prices = read_costs(costs, loaded.site.meters) if costs else {}
    exposures = list(audit(loaded, within, progress))
    chosen = meters_to_trust(loaded, goal_mw, prices, progress)
    advice = list(zip(exposures, chosen.by_plant, map(finite, chosen.ramp_mw), strict=True))
    if json:
        for exposure, meters, ramp_mw in advice:
            more = {"meters_to_trust": meters, "stealthy_ramp_mw_with_them": ramp_mw}
            print(orjson.dumps(asdict(exposure) | more).decode())
    else:
        rows = (_row(exposure, ramp_mw) for exposure, _, ramp_mw in advice)
        _print_table([_HEADER + _HEADER_STEALTHY, *rows])
        say(
            f"The smallest hidden MW alarms within {within} snapshots {CONFIDENCE:.0%} of the "
            "time. A look-alike with correlation 1.00 cannot be told from the attack. A stealthy "
            "attack leaves no residual: history shows its step, and only a trusted meter its ramp."
        )
    say(_describe(chosen, sum(ramp_mw is None for *_, ramp_mw in advice), bool(costs)))
    if trusted_out:
        _write_list(trusted_out, loaded, chosen)


def _print_table(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def _row(exposure: "Exposure", ramp_mw: float | None) -> tuple[str, ...]:
    alike = (f"{a.meter or f'bus {a.bus}'} ({a.correlation:.2f})" for a in exposure.confused_with)
    return (
        str(exposure.bus),
        _size(exposure.smallest_mw, "BLIND"),
        ", ".join(alike) or "-",
        exposure.best_meter or "-",
        _size(exposure.smallest_mw_with_it, "-"),
        _size(exposure.stealthy_step_mw, "unseen"),
        _size(exposure.stealthy_ramp_mw, "unseen"),
        _size(ramp_mw, "unseen"),
    )


def _size(mw: float | None, otherwise: str) -> str:
    return otherwise if mw is None else f"{mw:.3g}"


def _describe(chosen: "TrustedSet", uncovered: int, priced: bool) -> str:
    text = f"Meters to trust ({len(chosen.meters)}): {', '.join(chosen.meters) or 'none'}."
    if priced:
        text += f" Those not yet trusted cost {chosen.cost:g}."
    if chosen.least_cost < chosen.cost:
        text += f" The search ran out of time; the best set costs at least {chosen.least_cost:.0f}."
    if uncovered:
        text += f" Plants that no listed meter can cover: {uncovered}."
    return text


def _write_list(path: Path, model: "Model", chosen: "TrustedSet") -> None:
    import numpy as np

    from detector_core.formats.meter_list import write_meters

    meters = model.site.meters
    marked = replace(meters, trusted=meters.is_trusted | np.isin(meters.ids, chosen.meters))
    with path.open("w", encoding="utf-8", newline="") as file:
        write_meters(file, model.site.network, marked)
    say(f"Wrote the meter list to {path}. Calibrate with it once those channels are independent.")
