"""The curves of a file's verdicts, in bounded memory however long the file is."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from detector_core.arrays import Floats
from detector_core.verdict import Verdict

from ..stream.steady import steadied

MOST_POINTS = 2000  # about a chart's width in pixels
_MOST_PLANTS = 12  # whose curves are given, beside the suspects'
_FIGURES = ("timestamp", "alarm", "statistic", "threshold", "chi2", "chi2_threshold")
_PLANT_FIGURES = ("reported_mw", "estimated_mw", "beta_norm")


@dataclass(frozen=True)
class _Point:
    figures: dict[str, Any]
    plants: Floats  # _PLANT_FIGURES × plants


class Trend:
    def __init__(self) -> None:
        self.per_point = 1  # snapshots
        self._snapshots = 0
        self._points: list[_Point] = []
        self._buses: list[int] = []
        self._norms: dict[int, float] = {}

    def add(self, verdict: Verdict) -> None:
        self._buses = self._buses or list(verdict.beta_norms)
        self._norms = steadied(self._norms, verdict)
        rows = [
            list(map(of.get, self._buses)) for of in (verdict.reported_mw, verdict.estimated_mw)
        ]
        rows.append([self._norms.get(bus, 0.0) for bus in self._buses])
        figures = {name: getattr(verdict, name) for name in _FIGURES} | {"until": verdict.timestamp}
        point = _Point(figures, np.array(rows, dtype=np.float32))
        if self._snapshots % self.per_point:
            point = _merged(self._points.pop(), point)
        elif len(self._points) == MOST_POINTS:
            self._points = list(map(_merged, self._points[::2], self._points[1::2]))
            self.per_point *= 2
        self._points.append(point)
        self._snapshots += 1

    def peaks(self) -> dict[int, dict[str, float]]:
        """For each plant, the outputs that were furthest apart, and its highest β-norm."""
        columns = reduce(_merged, self._points).plants.T.tolist() if self._points else []
        pairs = zip(self._buses, columns, strict=True)
        return {bus: dict(zip(_PLANT_FIGURES, column, strict=True)) for bus, column in pairs}

    def columns(self, suspects: Iterable[int]) -> dict[str, Any]:
        """As the API's trends: of the suspects, and of the plants with the highest β-norms."""
        peaks = self.peaks()
        highest = sorted(peaks, key=lambda bus: -peaks[bus]["beta_norm"])[:_MOST_PLANTS]
        wanted = {*suspects, *highest}
        plants = {
            bus: dict(zip(_PLANT_FIGURES, self._curves(position), strict=True))
            for position, bus in enumerate(self._buses)
            if bus in wanted
        }
        names = (*_FIGURES, "until")
        columns = {name: [point.figures[name] for point in self._points] for name in names}
        return columns | {"plants": plants}

    def _curves(self, position: int) -> Floats:
        return np.column_stack([point.plants[:, position] for point in self._points]).round(3)


def _merged(one: _Point, other: _Point) -> _Point:
    """The worse of each figure, so that one alarming snapshot in a million still shows."""
    first = one.figures
    second = other.figures
    figures = first | {"alarm": first["alarm"] or second["alarm"], "until": second["until"]}
    for name, limit in (("statistic", "threshold"), ("chi2", "chi2_threshold")):
        if second[name] is not None and (first[name] is None or second[name] > first[name]):
            figures |= {name: second[name], limit: second[limit]}
    gap, other_gap = (np.abs(point.plants[0] - point.plants[1]) for point in (one, other))
    plants = np.where(np.isnan(gap) | (other_gap > gap), other.plants, one.plants)
    plants[2] = np.maximum(one.plants[2], other.plants[2])
    return _Point(figures, plants)
