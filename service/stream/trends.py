"""The points of a grid's trends, and how a fold records them.

Each snapshot is a point. Those in order are also merged into minutes, and the minutes into quarter
hours, which are kept for longer. A merged point holds the worst of its parts, so no peak is lost.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import orjson

from detector_core import Verdict
from detector_core.arrays import Floats

from .keys import Command
from .sizes import Sizes
from .timeline import Feed

# The streams of each feed, finest first. An entry has the id of its point's last snapshot.
STREAMS: dict[Feed, tuple[str, ...]] = {
    "live": ("trend-scans", "trend-minutes", "trend-quarters"),
    "stray": ("trend-strays",),
}
_WIDTHS_S = 60, 900
_WORST_LAST = "normal", "bad_meter", "model_mismatch", "not_converged", "unobservable", "attack"


@dataclass
class Point:
    """One snapshot, or a run of them. Buses are text where they are keys, as in JSON."""

    first_id: str
    last_id: str
    first_s: float
    last_s: float
    snapshots: int
    status: str
    missing: int
    id: str  # these three are of the verdict with the highest statistic
    statistic: float | None
    threshold: float
    chi2: float | None
    chi2_threshold: float | None
    beta_norms: dict[str, float]  # the steady ones
    hidden_mw: dict[str, float | None]  # by each bus of an attack's group; None but at the named
    plants: str  # the name of the list of buses that `outputs` follows
    outputs: Floats  # reported and estimated MW × plants

    def to_bytes(self) -> bytes:
        return orjson.dumps(vars(self) | {"outputs": None}) + b"\n" + self.outputs.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Point":
        end = data.index(b"\n")
        outputs = np.frombuffer(data, "<f4", offset=end + 1).reshape(2, -1)
        return cls(**orjson.loads(data[:end]) | {"outputs": outputs})


def merged(points: Sequence[Point]) -> Point:
    """Of points in order, with the same plants."""
    if len(points) == 1:
        return points[0]
    peak = max(points, key=lambda point: _or_least(point.statistic))
    worst_fit = max(points, key=lambda point: _or_least(point.chi2))
    return replace(
        peak,
        first_id=points[0].first_id,
        last_id=points[-1].last_id,
        first_s=points[0].first_s,
        last_s=points[-1].last_s,
        snapshots=sum(point.snapshots for point in points),
        status=max((point.status for point in points), key=_WORST_LAST.index),
        missing=max(point.missing for point in points),
        chi2=worst_fit.chi2,
        chi2_threshold=worst_fit.chi2_threshold,
        beta_norms=_largest(point.beta_norms for point in points),
        hidden_mw=_largest(point.hidden_mw for point in points),
        outputs=_furthest_apart(np.array([point.outputs for point in points])),
    )


def _or_least(figure: float | None) -> float:
    return -np.inf if figure is None else figure


def _largest(several: Iterable[dict[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for bus, figure in chain.from_iterable(one.items() for one in several):
        if found.get(bus) is None or abs(figure or 0) > abs(found[bus]):
            found[bus] = figure
    return found


def _furthest_apart(outputs: Floats) -> Floats:
    """From points × 2 × plants. Where no pair is whole, one that has a figure is taken."""
    gap = np.abs(outputs[:, 0] - outputs[:, 1])
    rank = np.where(np.isnan(gap), -np.isnan(outputs).sum(axis=1), gap)
    return outputs[rank.argmax(axis=0), :, np.arange(outputs.shape[2])].T


@lru_cache(maxsize=16)
def _plant_list(buses: tuple[int, ...]) -> tuple[str, bytes]:
    data = orjson.dumps(buses)
    return f"plants {zlib.crc32(data):08x}", data


class Recorder:
    """`unfinished` is the minute and the quarter hour so far, as `commands` left them in Redis."""

    def __init__(self, unfinished: Sequence[bytes | None]) -> None:
        self._open = [[Point.from_bytes(data)] if data else [] for data in unfinished]
        self._commands: list[Command] = []
        self._plants = "", b""

    def follow(self, buses: tuple[int, ...], sizes: Sizes) -> None:
        self._plants = _plant_list(buses)
        self._kept = sizes.trend_points

    def add(
        self,
        id: str,
        time_s: float,
        feed: Feed,
        verdict: Verdict,
        steady: dict[int, float],
        outputs: Floats,
    ) -> None:
        hidden = {str(bus): None for attack in verdict.attacks for bus in attack.group}
        point = Point(
            first_id=id,
            last_id=id,
            first_s=time_s,
            last_s=time_s,
            snapshots=1,
            status=verdict.status,
            missing=int(verdict.missing),
            id=id,
            statistic=_plain(verdict.statistic),
            threshold=float(verdict.threshold),
            chi2=_plain(verdict.chi2),
            chi2_threshold=verdict.chi2_threshold,
            beta_norms={str(bus): norm for bus, norm in steady.items()},
            hidden_mw=hidden | {str(one.bus): _plain(one.hidden_mw) for one in verdict.attacks},
            plants=self._plants[0],
            outputs=outputs,
        )
        self._store(STREAMS[feed], 0, point)

    def _store(self, streams: tuple[str, ...], level: int, point: Point) -> None:
        entry = self._kept[level], point.last_id, point.to_bytes()
        self._commands.append(("TREND", streams[level], *entry))
        if level + 1 == len(streams):
            return
        parts = self._open[level]
        if parts and not self._continues(parts, point, level):
            self._store(streams, level + 1, merged(parts))
            parts.clear()
        parts.append(point)

    def _continues(self, parts: list[Point], point: Point, level: int) -> bool:
        last = parts[-1]
        width_s = _WIDTHS_S[level]
        # Readers find an unfinished minute by its snapshots, so those must all still be kept.
        if level == 0 and parts[0].snapshots + len(parts) > self._kept[0] // 2:
            return False
        in_step = last.plants == point.plants and last.last_s < point.first_s
        return in_step and last.last_s // width_s == point.first_s // width_s

    def commands(self) -> Iterator[Command]:
        """For what has been added since the last call."""
        commands = self._commands
        self._commands = []
        if commands:
            self._open = [[merged(parts)] if parts else [] for parts in self._open]
            minute, quarter = (parts[0].to_bytes() if parts else b"" for parts in self._open)
            yield from commands
            yield "HSET", "trends", "minute", minute, "quarter", quarter, *self._plants


def _plain(figure: float | None) -> float | None:
    return None if figure is None else round(float(figure), 4)
