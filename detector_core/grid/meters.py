"""A meter list bound to a network, as parallel arrays."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detector_core.arrays import Bools, Floats, Ints
from detector_core.errors import InputError
from detector_core.grid.sums import Sums, find_sums

_RATIO_RANGE = (0.2, 5.0)
# A `tap` reading of 2, 3 or 4, give or take this much, is a position and no ratio.
_WHOLE_WITHIN = 0.1


class Kind(IntEnum):
    """The lower-case names are those of the meter list. Model files store the numbers."""

    VM = 0
    VA = 1
    P_INJ = 2
    Q_INJ = 3
    P_FLOW = 4
    Q_FLOW = 5
    I_FLOW = 6
    ZERO_INJECTION = 7
    STATUS = 8
    TAP = 9
    P_GEN = 10
    Q_GEN = 11
    P_LOAD = 12
    Q_LOAD = 13
    TAP_POSITION = 14
    SHUNT_STATUS = 15


OF_UNIT = (Kind.P_GEN, Kind.Q_GEN)
OF_LOAD = (Kind.P_LOAD, Kind.Q_LOAD)
PARTS = (*OF_UNIT, *OF_LOAD)  # of a bus's injection
INJECTIONS = (Kind.P_INJ, Kind.Q_INJ, *PARTS)
ACTIVE = (Kind.P_INJ, Kind.P_FLOW, Kind.P_GEN, Kind.P_LOAD)
REACTIVE = (Kind.Q_INJ, Kind.Q_FLOW, Kind.Q_GEN, Kind.Q_LOAD)
ANALOGUE = (Kind.VM, Kind.VA, Kind.I_FLOW, *ACTIVE, *REACTIVE)
TAPS = (Kind.TAP, Kind.TAP_POSITION)
ON_BRANCH = (Kind.P_FLOW, Kind.Q_FLOW, Kind.I_FLOW, Kind.STATUS, *TAPS)


class Meter(NamedTuple):
    """One entry of `Meters`."""

    id: str
    kind: int
    bus: int
    branch: int = -1
    sigma: float = math.nan
    to_pu: float = 1.0
    trusted: bool = False
    number: int = 0
    neutral: float = math.nan
    step: float = math.nan
    lowest: float = math.nan
    highest: float = math.nan
    mvar: float = math.nan


_OPTIONAL = Meter._fields[Meter._fields.index("trusted") :]


@dataclass(frozen=True, eq=False)
class Meters:
    """One entry per row of the meter list, in its order. A column that no meter uses is None."""

    ids: tuple[str, ...]
    kind: Ints
    bus: Ints  # where it is measured
    branch: Ints  # -1 for a meter of the bus itself
    sigma: Floats  # in the reading's unit; NaN unless analogue
    to_pu: Floats  # reading × to_pu is in pu or radians, generation positive; 1 unless analogue
    trusted: Bools | None = None  # comes by a channel that the attacker cannot forge
    number: Ints | None = None  # of its unit, load or bank at the bus, from 1; else 0
    # Of a tap position: ratio = 1 + (position − neutral)·step, or NaN where the case gives it.
    neutral: Floats | None = None
    step: Floats | None = None
    lowest: Floats | None = None  # the positions that the tap changer has
    highest: Floats | None = None
    mvar: Floats | None = None  # of a bank at 1 pu, or NaN where the case gives it

    @classmethod
    def of(cls, rows: Iterable[Meter]) -> "Meters":
        ids, *columns = zip(*rows, strict=True)
        arrays: dict[str, Any] = dict(zip(Meter._fields[1:], map(np.array, columns), strict=True))
        for name in _OPTIONAL:
            unused = np.full(len(ids), Meter._field_defaults[name])
            if np.array_equal(arrays[name], unused, equal_nan=True):
                del arrays[name]
        return cls(ids, **arrays)

    def rows(self) -> Iterator[Meter]:
        columns = (
            repeat(Meter._field_defaults[name]) if column is None else column.tolist()
            for name, column in ((name, getattr(self, name)) for name in Meter._fields[1:])
        )
        return map(Meter, self.ids, *columns)

    def column(self, name: str) -> Any:
        """An optional column, filled with its default if it is None."""
        column = getattr(self, name)
        return np.full(len(self), Meter._field_defaults[name]) if column is None else column

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        """Position of each meter id."""
        return {name: position for position, name in enumerate(self.ids)}

    @cached_property
    def analogue(self) -> Bools:
        return np.isin(self.kind, ANALOGUE)

    @cached_property
    def has_reading(self) -> Bools:
        return self.kind != Kind.ZERO_INJECTION

    @cached_property
    def _read_rows(self) -> Ints:
        return np.flatnonzero(self.has_reading)

    @cached_property
    def _unread(self) -> Floats:
        return np.full(len(self), np.nan)

    @cached_property
    def is_switch(self) -> Bools:
        return np.isin(self.kind, (Kind.STATUS, Kind.SHUNT_STATUS))

    @cached_property
    def is_tap(self) -> Bools:
        return np.isin(self.kind, TAPS)

    @cached_property
    def is_trusted(self) -> Bools:
        return self.column("trusted")

    @cached_property
    def sums(self) -> Sums:
        """How the meters of units and loads add up to injections."""
        parts = np.flatnonzero(np.isin(self.kind, PARTS))
        injection = 2 * self.bus[parts] + np.isin(self.kind[parts], REACTIVE)
        source = self.column("number")[parts] * np.where(np.isin(self.kind[parts], OF_UNIT), 1, -1)
        return find_sums(parts, injection, source, self.is_trusted[parts])

    @cached_property
    def row_kind(self) -> Ints:
        """`kind`, but P_INJ or Q_INJ for a meter whose row carries the sum of its bus's parts."""
        kind = self.kind.copy()
        carriers = self.sums.carrier
        kind[carriers] = np.where(np.isin(kind[carriers], REACTIVE), Kind.Q_INJ, Kind.P_INJ)
        return kind

    @cached_property
    def carries(self) -> Bools:
        """The analogue meters, less the parts that another meter's row carries."""
        return self.analogue & ~np.isin(self.row_kind, PARTS)

    @cached_property
    def carrier(self) -> Ints:
        """Per meter, the row that its reading goes into."""
        row = np.arange(len(self))
        sums = self.sums
        row[sums.meter] = sums.carrier[sums.sum]
        row[sums.carrier] = sums.carrier
        return row

    def parts_of(self, row: int) -> Ints:
        """The meters whose readings make up a row."""
        sums = self.sums
        parts = sums.meter[sums.carrier[sums.sum] == row]
        return parts if len(parts) else np.array([row])

    @cached_property
    def stated_sigma(self) -> Floats:
        """`sigma`, but that of the whole sum for a carrying meter, in that meter's unit."""
        sigma = self.sigma.astype(np.float64)
        carriers = self.sums.carrier
        sigma[carriers] = self.sums.sigma(self.sigma * self.to_pu) / np.abs(self.to_pu[carriers])
        return sigma

    def unusable(self, values: Floats) -> Bools:
        """The status and tap readings that are there, but that no such equipment can have."""
        rows, is_switch, is_ratio, lowest, highest = self._discrete
        value = values[..., rows]
        with np.errstate(invalid="ignore"):
            whole = np.rint(value)
            position = (whole > 1) & (np.abs(value - whole) < _WHOLE_WITHIN)
        usable = (value >= lowest) & (value <= highest) & ~(is_ratio & position)
        usable &= ~is_switch | (value == whole)
        found = np.zeros(values.shape, dtype=bool)
        found[..., rows] = ~usable & ~np.isnan(value)
        return found

    @cached_property
    def _discrete(self) -> tuple[Ints, Bools, Bools, Floats, Floats]:
        rows = np.flatnonzero(self.is_switch | self.is_tap)
        kinds = [self.is_switch[rows], self.kind[rows] == Kind.TAP]
        lowest = np.select(kinds, [0.0, _RATIO_RANGE[0]], self.column("lowest")[rows])
        highest = np.select(kinds, [1.0, _RATIO_RANGE[1]], self.column("highest")[rows])
        return rows, kinds[0], kinds[1], lowest, highest

    def align(self, values: ArrayLike) -> Floats:
        """One float per row. A `zero_injection` row may hold anything, or all may be left out."""
        try:
            readings = np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"readings must be numbers ({error})", field="values") from None
        if readings.shape == self.kind.shape:
            return readings
        if readings.shape != self._read_rows.shape:
            found = len(readings) if readings.ndim == 1 else f"an array of shape {readings.shape}"
            raise InputError(
                f"expected {len(self)} readings in meter-list order, got {found}", field="values"
            )
        aligned = self._unread.copy()
        aligned[self._read_rows] = readings
        return aligned
