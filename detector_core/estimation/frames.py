"""From a snapshot's readings to a least squares problem: per-unit values, weights, circuit."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Bools, Complexes, Floats, Ints, empty
from detector_core.compiled import kernel
from detector_core.estimation.switching import DEAD_PU, Reported, Switchgear
from detector_core.grid.circuit import Circuit, build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.records import but, quick

# A zero injection is a reading of 0 with this share of a typical power meter's sigma. It then
# holds to 1e-4 of that sigma, at a cost of four digits in the gain matrix.
ZERO_INJECTION_SIGMA = 0.01
# Readings are clipped here, far beyond anything physical, so that their squares stay finite.
_LARGEST_PU = 1e9
_POWER = (Kind.P_INJ, Kind.Q_INJ, Kind.P_FLOW, Kind.Q_FLOW)
_INJECTION = (Kind.P_INJ, Kind.Q_INJ, Kind.ZERO_INJECTION)


@quick
@dataclass(frozen=True, eq=False)
class Frame:
    """Minimise ‖weight·(z − h(x))‖² on `circuit`. Arrays are per row of the `Measurement`."""

    z: Floats
    weight: Floats  # 1/σ in pu; 0 where there is no usable reading
    circuit: Circuit
    missing: int = 0  # readings that the snapshot lacks, or that cannot be used
    doubtful: Ints = empty(0)  # rows that depend on a status or tap that is missing
    overruled: Ints = empty(0)  # branches whose status the analogue readings contradict
    unknown_taps: Ints = empty(0)  # closed branches whose tap is missing

    def without(self, rows: Ints | Bools) -> "Frame":
        weight = self.weight.copy()
        weight[rows] = 0.0
        return but(self, weight=weight)


class Framer:
    """Builds frames. `sigma` and `bias` are per meter, in its own unit, as calibration learns.
    Less its bias, a meter reads `gain` times h(x).

    For a meter that carries a sum they describe the sum. `sigma` defaults to `stated_sigma`.
    """

    def __init__(
        self,
        measurement: Measurement,
        sigma: Floats | None = None,
        bias: Floats | None = None,
        gain: Floats | None = None,
    ) -> None:
        self._measurement = measurement
        self._network = measurement.network
        meters = measurement.meters
        kind = measurement.kind
        self._to_pu = np.where(meters.carries, meters.to_pu / (1 if gain is None else gain), 0.0)
        self._bias_pu = self._to_pu * bias if bias is not None and bias.any() else NO_NUMBERS
        self._sums = meters.sums if len(meters.sums) else None
        sigma = meters.stated_sigma if sigma is None else sigma
        sigma_pu = np.where(meters.carries, np.abs(meters.to_pu * sigma), np.inf)[measurement.meter]
        power = sigma_pu[np.isin(kind, _POWER)]
        typical = np.median(power) if len(power) else 0.01
        self.typical_sigma = float(typical)  # of a power meter, in pu
        sigma_pu[kind == Kind.ZERO_INJECTION] = ZERO_INJECTION_SIGMA * typical
        self.weight: Floats = 1 / sigma_pu  # with every reading present
        self._injections = np.flatnonzero(np.isin(kind, _INJECTION))
        self.switchgear = Switchgear(measurement)
        self.arrays = self._to_pu, self._bias_pu, self.switchgear.vm  # for `convert`
        self._circuits = lru_cache(maxsize=8)(self._build_circuit)
        self.base = base = build_circuit(self._network)
        self._base_key = base.closed.tobytes(), base.tap.tobytes(), b"", b""
        self._unmetered = Reported(base.closed, base.tap, NO_INDICES, 0)

    def frame(self, values: ArrayLike, overruled: Ints = NO_INDICES, trips: bool = True) -> Frame:
        """`overruled` lists branches to take as switched the other way from what is reported.

        Without `trips`, a bus that reads zero throughout is no sign that its branches have opened.
        """
        readings = self._measurement.meters.align(values)
        gear = self.switchgear
        z = np.empty(len(self.weight))
        weight = self.weight
        uncounted = 0
        if self._sums is not None:
            readings, uncounted = self._summed(readings)
        missing, dead = convert(readings, *self.arrays, z)
        if missing:
            absent = np.isnan(z)
            z[absent] = 0.0
            weight = np.where(absent, 0.0, weight)
        circuit = self.base
        told = self._unmetered
        if gear.is_metered:
            told = gear.reported(readings, z, weight)
            circuit = self._switched(told, told.closed, z, weight)
        if dead and trips:
            overruled = np.union1d(overruled, gear.tripped(circuit, z, weight))
        if len(overruled):
            closed = circuit.closed.copy()
            closed[overruled] ^= True
            # Either end of a branch that has opened unreported may still be closed.
            ends = (2 * overruled[:, None] + np.arange(2)).ravel()
            told = replace(told, loose=np.union1d(told.loose, ends))
            circuit = self._switched(told, closed, z, weight)
        if len(circuit.reference) > 1:
            circuit = self._switched(told, gear.powered(circuit, z, weight), z, weight)
            weight = weight * self._usable(circuit)
        missing += uncounted + told.missing
        if not told.missing:
            return Frame(z, weight, circuit, missing, NO_INDICES, overruled, NO_INDICES)
        doubtful = self.rows_on(told.doubtful, told.unknown_banks)
        # With no status reported, there is none to contradict.
        overruled = np.setdiff1d(overruled, told.doubtful)
        no_tap = told.unknown_taps[circuit.closed[told.unknown_taps]]
        return Frame(z, weight, circuit, missing, doubtful, overruled, no_tap)

    def is_fixed_by_switchgear(self, frame: Frame) -> bool:
        """Whether the frame last made is `convert` alone, on a circuit that its status and tap
        readings fix for as long as no voltage reads dead."""
        plain = self._sums is None and not len(frame.overruled) and self.switchgear.is_definite
        return plain and frame.circuit.island.max() == 0

    def with_switched(self, branches: Ints) -> Circuit:
        """The case's circuit, with these branches switched the other way."""
        closed = self.base.closed.copy()
        closed[branches] ^= True
        return self.circuit(closed, self.base.tap)

    def complete(self, closed: Bools | None = None) -> Frame:
        """A frame with every reading present and zero, to linearise with."""
        circuit = self.base if closed is None else self.circuit(closed, self.base.tap)
        return Frame(np.zeros(len(self.weight)), self.weight * self._usable(circuit), circuit)

    def circuit(
        self, closed: Bools, tap: Floats, hanging: Ints = NO_INDICES, shunt: Complexes | None = None
    ) -> Circuit:
        """Equal calls share one object, by which the estimator knows that its factor holds."""
        usual = shunt is None or np.array_equal(shunt, self._network.buses.shunt_pu)
        banks = b"" if shunt is None or usual else shunt.tobytes()
        key = closed.tobytes(), tap.tobytes(), hanging.tobytes(), banks
        return self.base if key == self._base_key else self._circuits(*key)

    def rows_on(self, branches: Ints, banks: Ints = NO_INDICES) -> Ints:
        """The rows whose h(x) changes with these branches, or with the shunts at these buses."""
        rows = self._measurement
        every = self._network.branches
        ends = np.zeros(len(self._network.buses), bool)
        listed = np.zeros(len(every) + 1, bool)
        ends[every.from_bus[branches]] = ends[every.to_bus[branches]] = listed[branches] = True
        marked = listed[rows.branch]
        marked[self._injections] = ends[rows.bus[self._injections]]
        if len(banks):
            lossy = np.intersect1d(banks, rows.banks.bus[rows.banks.admittance_pu.real != 0])
            marked |= np.isin(rows.slot, rows.states + np.append(2 * banks + 1, 2 * lossy))
        return np.flatnonzero(marked)

    def _summed(self, readings: Floats) -> tuple[Floats, int]:
        """Each sum in its carrier's place, and how many more parts are missing than sums."""
        sums = self._sums
        to_pu = self._measurement.meters.to_pu
        assert sums is not None
        absent = ~np.isfinite(readings)
        clipped = np.where(absent, np.nan, readings.clip(-1e100, 1e100))
        total = sums.total(clipped * to_pu)
        summed = readings.copy()
        summed[sums.carrier] = total / to_pu[sums.carrier]
        lost = sums.meter[absent[sums.meter]]
        return summed, len(set(lost.tolist())) - int(np.isnan(total).sum())

    def _switched(self, told: Reported, closed: Bools, z: Floats, weight: Floats) -> Circuit:
        hanging = NO_INDICES
        if len(told.loose):
            hanging = self.switchgear.hanging(told.loose, told.hanging, z, weight)
            if len(hanging):
                hanging = hanging[~closed[hanging // 2] & ~np.isin(hanging ^ 1, hanging)]
        return self.circuit(closed, told.tap, hanging, told.shunt)

    def _build_circuit(self, closed: bytes, tap: bytes, hanging: bytes, shunt: bytes) -> Circuit:
        ends = np.zeros(len(self.base.own), dtype=bool)
        ends[np.frombuffer(hanging, dtype=np.int64)] = True
        return build_circuit(
            self._network,
            np.frombuffer(closed, dtype=bool),
            np.frombuffer(tap),
            ends if hanging else None,
            np.frombuffer(shunt, dtype=np.complex128) if shunt else None,
        )

    def _usable(self, circuit: Circuit) -> Bools:
        # Flow meters on an open branch stay in: they should read zero, and tell when they do not.
        rows = self._measurement
        on_branch = rows.branch >= 0
        if circuit.hanging is not None:
            on_branch &= ~circuit.hanging[rows.end]
        return circuit.live[rows.bus] | on_branch


@kernel
def convert(
    readings: Floats, to_pu: Floats, bias_pu: Floats, vm: Ints, z: Floats
) -> tuple[int, int]:
    """Fill `z`, with NaN for an absent reading. Counts those, and the dead voltages."""
    missing = dead = 0
    for row in range(len(readings)):
        value = readings[row] * to_pu[row] - (bias_pu[row] if len(bias_pu) else 0.0)
        absent = (to_pu[row] != 0.0) & ~(abs(readings[row]) < np.inf)
        value = min(max(value, -_LARGEST_PU), _LARGEST_PU) if to_pu[row] != 0.0 else 0.0
        z[row] = np.nan if absent else value
        missing += absent
    for row in range(len(readings), len(z)):
        z[row] = 0.0
    for row in vm:
        dead += abs(z[row]) < DEAD_PU
    return missing, dead
