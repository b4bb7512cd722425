"""All that the detector remembers between snapshots."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detector_core.arrays import Floats, Ints, empty
from detector_core.packing import pack, unpack
from detector_core.records import but

_VERSION = 2  # format 1 ends at `Track.sizes_mw` and `Evidence.tracks`


@dataclass(frozen=True)
class Track:
    """A cause that has been found, and is followed until it ends."""

    hypothesis: int
    onset: str | None
    duration: int  # snapshots since the onset
    amplitude: float  # in sigmas per snapshot
    doubt: float = 0.0  # a CUSUM: the log odds that it has ended
    confirmed: bool = False  # strong enough to report; until then it only competes
    sizes_mw: tuple[float, ...] = ()  # for an attack: recent estimates, one per snapshot
    support: float = 0.0  # a CUSUM: the log odds that it has outlasted its first snapshot
    age: int = 0  # snapshots since the one in which it was found
    plant: int | None = None  # for a confirmed attack: the generator named, of its group
    forged_alone: bool = False  # at its onset the readings moved, and the grid did not

    def but(self, **changes: Any) -> "Track":
        return but(self, **changes)


@dataclass(frozen=True)
class Shift:
    """Power that a false state seems to have moved from a plant to the buses around it."""

    plant: int
    hidden_mw: float
    variance: float
    evidence: float  # log odds
    alarm: bool
    onset: str | None
    start: int  # the onset's `Evidence.count`
    alternatives: tuple[int, ...] = ()  # plants
    # Of one that was seen as a jump:
    is_due: bool = False  # it alarms unless the next window frames its jump better
    load: int = -1  # the bus whose step alone would fit best
    listed_until: int = 0  # the count until which that step is a candidate
    kept_until: int = 0
    buses: tuple[int, ...] = ()
    before: tuple[float, ...] = ()  # their levels in MW
    after: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Evidence:
    """The default is a fresh start, and is all that the paper's method ever holds."""

    count: int = 0  # snapshots since the reset
    age: int = 0  # snapshots in the averages, which start again after a large attack
    errors: Floats = empty(0, 3, dtype=np.float32)  # the averaged residual; rows × scales
    lost: Floats = empty(0, 3, dtype=np.float64)  # variance that missing readings took away
    absent: Ints = empty(0)  # rows missing from the last snapshot
    absent_for: Ints = empty(0)  # and for how many snapshots running
    switched: Ints = empty(0)  # branches that differed from the case
    times: tuple[str | None, ...] = ()  # of the latest snapshots
    tracks: tuple[Track, ...] = ()
    reference: Floats = empty(0, dtype=np.float32)  # the residual that drift has made normal
    self_started: int = 0  # snapshots in a reference that had to be learned without history
    last: Floats = empty(0, dtype=np.float32)  # the last readings
    recent: Floats = empty(0, dtype=np.float32)  # and their fast average
    repeats: Ints = empty(0, dtype=np.int32)  # these two are `frozen.Runs`
    changes: Ints = empty(0, dtype=np.int32)
    frozen: Ints = empty(0)  # buses
    blamed: Ints = empty(0)  # buses that would explain a residual, if they were frozen
    suspects: Ints = empty(0)  # meters that were wrong from the start
    free: Ints = empty(0)  # the taps and shunts that are followed
    settings: Floats = empty(0, dtype=np.float64)
    sound: Ints = empty(0)  # meters whose exact zero has proved true
    unused: Ints = empty(0)  # rows that the last snapshot left out as suspect
    causes: Ints = empty(0)  # the strong tracks in their widest forms, which screening expects
    outliers: Ints = empty(0)  # rows whose lone outlier was just kept out of the averages
    injections: Floats = empty(0, 0, dtype=np.float32)  # per bus: the latest, then their average
    shifts: tuple[Shift, ...] = ()
    gaps: Floats = empty(0, 0, dtype=np.float64)  # what is remembered of each trusted witness
    contradictions: tuple[Shift, ...] = ()

    def but(self, **changes: Any) -> "Evidence":
        return but(self, **changes)

    def to_bytes(self) -> bytes:
        return pack("evidence", _VERSION, vars(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Evidence":
        found = unpack("evidence", _VERSION, data)
        for name, kind in (("tracks", Track), ("shifts", Shift), ("contradictions", Shift)):
            found[name] = tuple(kind(**_with_tuples(each)) for each in found.get(name, ()))
        return cls(**_with_tuples(found))


def _with_tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(part) if isinstance(part, list) else part for name, part in record.items()}
