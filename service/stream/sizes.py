"""Limits that depend on the size of a grid, so that one set of settings suits any of them."""

from dataclasses import dataclass

from detector_core import Detector
from detector_core.formats.points.timing import Timing
from detector_core.grid.meters import Meters

from ..settings import Settings
from .records import MOST_PLANTS_IN_JSON

INCIDENTS_KEPT = 1000
EVENTS_KEPT = 10_000
DEAD_LETTERS_KEPT = 10_000

_READING_BYTES = 24  # a typical reading in JSON, with its id or with all 17 digits
_PLANT_BYTES, _PACKED_PLANT_BYTES = 40, 20  # a plant's β-norm and MW in a verdict
_TREND_POINTS = 900, 24 * 60, 7 * 24 * 4


@dataclass(frozen=True)
class Sizes:
    snapshot_bytes: int  # the longest snapshot accepted
    brackets: int  # the most opening brackets that one snapshot can need
    batch: int  # entries that a worker takes at once
    backlog: int
    verdicts: int  # kept
    page: int  # verdicts in one reply
    window: int  # snapshots that an incident keeps on each side of its first alarm
    captures: int  # cleared incidents that still have their snapshots
    replays: int  # cleared incidents that still have their verdicts, and one snapshot
    trend_points: tuple[int, ...]  # kept of single snapshots, of minutes and of quarter hours
    message_bytes: int  # the longest message of points
    messages: int  # of points that may wait
    points_bytes: int  # in all of those
    timing: Timing  # of the assembler
    claim_after_ms: int
    silent_after_s: float


def sizes_for(detector: Detector, settings: Settings, accepted: Meters | None = None) -> Sizes:
    """Half of `memory_mb` goes to the backlog, and a quarter each to verdicts and incidents.
    Replays and trends take a further sixteenth each.

    `accepted` are the meters that a snapshot may name, if more than the detector's.
    """
    meters = len(detector.meters)
    accepted = accepted or detector.meters
    ids = "".join(accepted.ids)
    budget = int(settings.memory_mb * 2**20)
    snapshot = 100 + _READING_BYTES * meters
    plants = len(detector.generator_buses)
    served = 900 + _PLANT_BYTES * plants
    verdict = served if plants <= MOST_PLANTS_IN_JSON else 900 + _PACKED_PLANT_BYTES * plants
    window = _within(budget // (20 * snapshot), 5, 100)
    captures = _within(budget // (8 * window * snapshot), 2, 100)
    point = 500 + 8 * plants
    share = budget / (16 * point * (sum(_TREND_POINTS) + _TREND_POINTS[0]))  # strays have theirs
    return Sizes(
        # Room for every id twice and escaped, with its value, its quality and indentation.
        snapshot_bytes=2**18 + 4 * len(ids.encode()) + 128 * len(accepted),
        brackets=8 + 2 * (ids.count("[") + ids.count("{")),
        batch=_within(400_000 // meters, 1, 256),  # some tens of milliseconds of work
        backlog=_within(budget // (2 * snapshot), 1, settings.max_backlog),
        verdicts=_within(budget // (4 * verdict), 100, settings.retain),
        page=_within(2**26 // served, 1, 10_000),
        window=window,
        captures=captures,
        replays=_within(budget // (16 * (2 * window * verdict + snapshot)), captures, 100),
        trend_points=tuple(_within(int(share * most), 100, most) for most in _TREND_POINTS),
        message_bytes=int(settings.max_body_mb * 2**20),
        messages=settings.max_backlog,
        points_bytes=budget // 4,
        timing=_timing(detector.scan_s or settings.scan_s, settings),
        # On the largest grids one cold solve outlasts the usual patience.
        claim_after_ms=int(max(1000 * settings.claim_after_s, meters / 20)),
        silent_after_s=settings.silent_after_s or max(60.0, 5 * (detector.scan_s or 0)),
    )


def _timing(scan_s: float, settings: Settings) -> Timing:
    """One set of settings serves every grid, so each is raised to what the grid's scan needs."""
    scan_s = max(scan_s, 1e-3)
    spans_s = settings.source_silent_after_s, settings.source_skew_s
    return Timing.of(scan_s, settings.source_wait_s, *(s and max(s, scan_s) for s in spans_s))


def _within(value: int, least: int, most: int) -> int:
    return max(least, min(value, most))
