"""All that one snapshot says when it is taken alone."""

from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Bools, Floats, Ints, empty
from detector_core.packing import pack, unpack
from detector_core.records import quick

_VERSION = 2  # format 1 ends at `flowing`


@quick
@dataclass(frozen=True, eq=False)
class Score:
    converged: bool
    chi2: float
    dof: int
    missing: int
    beta_norms: Floats  # per generator bus
    unobservable: Ints  # bus positions
    uncovered: Ints = empty(0)  # generator buses, counted from 0
    # The sequential method's own:
    residual: Floats = empty(0, dtype=np.float32)
    absent: Ints = empty(0)  # rows with no usable reading
    switched: Ints = empty(0)  # branches that differ from the case
    overruled: Ints = empty(0)  # branches whose reported status the readings contradict
    flowing: Bools = empty(0, dtype=bool)  # per branch: its meters show a flow
    readings: Floats = empty(0, dtype=np.float64)  # as they came; the paper's method has them too
    assumed: str = ""  # the key of the assumptions under which they were scored
    settings: Floats = empty(0, dtype=np.float64)  # of the free devices, after this snapshot
    reported: Floats = empty(0, dtype=np.float64)  # their ratio or susceptance without that
    dead: Ints = empty(0)  # rows left out as suspect, which the estimate contradicts
    frozen_mw: Floats = empty(0, dtype=np.float64)  # per frozen station; NaN if unknown
    sound: Ints = empty(0)  # meters whose exact zero has proved true, now or earlier
    unused: Ints = empty(0)  # rows left out as suspect: the dead, and those that stay out with them
    work: int = 0  # that screening took, in the units of its budget
    unexplained: Ints = empty(0)  # rows that were still gross when that ran out
    crowd: Ints = empty(0)  # rows with plain errors, if those were too many for a search
    crowded: bool = False  # lesser gross errors remain in many places
    # The estimate, which the sequential method rids of gross errors. Empty if there is none.
    state: Floats = empty(0, dtype=np.float32)  # angle and magnitude of each bus in turn
    injections: Floats = empty(0, dtype=np.float32)  # net P per bus, in pu; NaN if unobservable

    def to_bytes(self) -> bytes:
        return pack("score", _VERSION, vars(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Score":
        return cls(**unpack("score", _VERSION, data))
