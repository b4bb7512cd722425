"""How large the field study is, and one line of its table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from detector_core.studies.runs import METHODS
from detector_core.studies.tables import Cell, Measured


@dataclass(frozen=True)
class Size:
    runs: int = 300
    long_arl0: int = 10_000
    rare_arl0: int = 100_000
    biased_arl0: int = 1000
    biased_history: int = 5000
    room_scan_s: float = 10
    room_history_days: float = 3
    room_clean_days: float = 12
    room_jumpier: int = 3  # levels


@dataclass(frozen=True)
class Line:
    """One measure by method. The bounds are the sequential method's target."""

    measure: str
    by_method: Mapping[str, Measured]
    least: float = -math.inf
    most: float = math.inf

    def cells(self) -> list[Cell]:
        bounds = {"≥": self.least, "≤": self.most}
        target = " and ".join(f"{sign} {at:,g}" for sign, at in bounds.items() if math.isfinite(at))
        met = self.least <= self.by_method["sequential"].value <= self.most
        verdict = ("yes" if met else "NO") if target else None
        return [self.measure, target or None, verdict, *map(self.by_method.get, METHODS[::-1])]
