"""What it costs to give each meter an independent channel: a table of `meter` and `cost`."""

import math

from detector_core.formats.options import DEFAULTS, ReadOptions
from detector_core.formats.table import read_records
from detector_core.formats.text import FilePath, quoted
from detector_core.grid.meters import Meters

_LARGEST = 1e12  # the solver takes far larger costs for infinite


def read_costs(path: FilePath, meters: Meters, options: ReadOptions = DEFAULTS) -> dict[str, float]:
    """`never` is read as infinity."""
    costs: dict[str, float] = {}
    for record in read_records(path, ("meter", "cost"), options, {"id": "meter"}):
        name = record.text("meter")
        if name not in meters.index:
            raise record.error(f"the meter list has no {quoted(name)}", "meter")
        cost = math.inf if record.text("cost").casefold() == "never" else record.number("cost")
        if cost < 0 or _LARGEST < cost < math.inf:
            raise record.error(f"expected 0 to {_LARGEST:g}, or never; got {cost:g}", "cost")
        if costs.setdefault(name, cost) != cost:
            raise record.error(f"{quoted(name)} already has the cost {costs[name]:g}", "meter")
    return costs
