"""What a snapshot says of the circuit: by its status and tap readings, and by what reads zero."""

from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import Bools, Complexes, Floats, Ints, empty
from detector_core.compiled import kernel
from detector_core.grid.circuit import Circuit, charging
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind

DEAD_PU = 0.3  # a bus whose voltage reads less than this is switched off
_FLOWING_SIGMAS = 5.0  # a power or current that reads more than this is not zero
# Charging at 1 pu, times this, is more than a line that is open at one end draws at any voltage.
_MOST_CHARGING = 1.5
# The log-likelihood ratio at which flow meters decide whether an end hangs: wrongly, at worst,
# once in 30,000 snapshots.
_DECISIVE = 8.0


@dataclass(frozen=True, eq=False)
class Reported:
    closed: Bools
    tap: Floats
    doubtful: Ints  # branches whose status or tap is missing, and cannot be inferred
    missing: int  # status and tap readings, the unusable ones too
    shunt: Complexes | None = None  # per bus, if any bank is metered
    loose: Ints = empty(0)  # ends that are not said to be open, though their far ends are
    hanging: Ints = empty(0)  # those of them that are said to be closed
    unknown_taps: Ints = empty(0)  # the doubtful branches that are closed and lack a tap
    unknown_banks: Ints = empty(0)  # buses


class Switchgear:
    """`z` and `weight` are a frame's: per row, in pu, with weight 0 for a missing reading."""

    def __init__(self, measurement: Measurement) -> None:
        self._rows = measurement
        self._network = measurement.network
        kind = measurement.kind
        meters = measurement.meters
        self._status = np.flatnonzero(kind == Kind.STATUS)
        self.discrete = np.flatnonzero(meters.is_switch | meters.is_tap)
        self.vm = np.flatnonzero(kind == Kind.VM)
        self._power = np.flatnonzero((kind >= Kind.P_INJ) & (kind <= Kind.I_FLOW))
        flows = self._power[measurement.branch[self._power] >= 0]
        self.flows = flows.astype(np.uint32), measurement.branch[flows].astype(np.uint32)
        self.is_metered = bool(len(self.discrete))
        # What each flow meter reads if its end hangs.
        drawn = charging(self._network, self._network.branches.tap)[measurement.end[flows]]
        kinds = [kind[flows] == Kind.P_FLOW, kind[flows] == Kind.Q_FLOW]
        self._charging = np.select(kinds, [drawn.real, -drawn.imag], np.abs(drawn))
        self._flow_ends = measurement.end[flows]
        self._last: tuple[bytes, Reported, Ints] | None = None

    @property
    def is_definite(self) -> bool:
        """Whether the last readings left nothing for the flows to decide."""
        return self._last is None or not (self._last[1].missing or len(self._last[1].loose))

    def reported(self, readings: Floats, z: Floats, weight: Floats) -> Reported:
        key = readings[self.discrete].tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, *self._read(readings)
        _, reported, untold = self._last
        if not len(untold):
            return reported
        closed = reported.closed.copy()
        closed[untold] |= self.flowing(z, weight)[untold]
        unsure = np.setdiff1d(untold, self.loaded(z, weight))
        no_tap = reported.unknown_taps[closed[reported.unknown_taps]]
        doubtful = np.union1d(unsure, no_tap)
        return replace(reported, closed=closed, doubtful=doubtful, unknown_taps=no_tap)

    def _read(self, readings: Floats) -> tuple[Reported, Ints]:
        """What the status and tap readings alone say, and the branches that they leave open."""
        rows = self._rows
        network = self._network
        readings = np.where(rows.meters.unusable(readings), np.nan, readings)
        status = readings[self._status]
        end = rows.end[self._status]
        listed, on, off = np.zeros((3, len(network.branches), 2), dtype=bool)
        listed.flat[end] = on.flat[end[status == 1]] = off.flat[end[status == 0]] = True
        opened = off[:, 0] | off[:, 1]
        closed = (network.closed | on[:, 0] | on[:, 1]) & ~opened
        silent = listed & ~on
        untold = (silent[:, 0] | silent[:, 1]) & ~opened
        loose = off[:, ::-1] & ~off

        tap = network.branches.tap.copy()
        ratio = rows.taps.ratios(readings[rows.taps.rows])
        known = ~np.isnan(ratio)
        tap[rows.taps.branch[known]] = ratio[known]
        lacking = np.zeros(len(tap), dtype=bool)
        lacking[rows.taps.branch] = True
        lacking[rows.taps.branch[known]] = False
        no_tap = np.flatnonzero(lacking & (closed | untold))

        banks = rows.banks
        state = readings[rows.banks.rows]
        connected = np.where(np.isnan(state), banks.usual, state == 1)
        reported = Reported(
            closed=closed,
            tap=tap,
            doubtful=no_tap,
            missing=int(np.isnan(readings[self.discrete]).sum()),
            shunt=banks.shunt(connected) if len(state) else None,
            loose=np.flatnonzero(loose),
            hanging=np.flatnonzero(loose & on),
            unknown_taps=no_tap,
            unknown_banks=banks.bus[np.isnan(state)],
        )
        return reported, np.flatnonzero(untold)

    def hanging(self, loose: Ints, said: Ints, z: Floats, weight: Floats) -> Ints:
        """Of the `loose` ends, those that feed their branch's charging.

        Those `said` to be closed do and others do not, unless their flow meters plainly disagree.
        """
        ends = 2 * len(self._network.branches)
        meters = self.flows[0], self._flow_ends, self._charging
        return _hanging(loose, said, *meters, z, weight, ends)

    def flowing(self, z: Floats, weight: Floats) -> Bools:
        """Per branch, whether any of its meters shows a flow."""
        shown = np.empty(len(self._network.closed), dtype=bool)
        mark_flowing(*self.flows, z, weight, shown)
        return shown

    def loaded(self, z: Floats, weight: Floats) -> Ints:
        """The branches where a meter shows more than the charging that one closed end draws."""
        rows, branch = self.flows
        beyond = (np.abs(z[rows]) - _MOST_CHARGING * np.abs(self._charging)) * weight[rows]
        return np.unique(branch[beyond > _FLOWING_SIGMAS]).astype(np.int64)

    def tripped(self, circuit: Circuit, z: Floats, weight: Floats) -> Ints:
        """Branches held as closed, between a live bus and one where every reading is zero."""
        buses = len(circuit.live)
        branches = self._network.branches
        low, high = self._voltages(self._rows.bus[self.vm], buses, z, weight)
        power = self._power[weight[self._power] > 0]
        loud = power[np.abs(z[power] * weight[power]) > _FLOWING_SIGMAS]
        dead = (low > 0) & (high == 0) & self._buses_of(power) & ~self._buses_of(loud)
        return np.flatnonzero(circuit.closed & (dead[branches.from_bus] != dead[branches.to_bus]))

    def powered(self, circuit: Circuit, z: Floats, weight: Floats) -> Bools:
        """The closed branches, less those of islands that are switched off."""
        island = circuit.island
        islands = len(circuit.reference)
        low, high = self._voltages(island[self._rows.bus[self.vm]], islands, z, weight)
        generates = np.bincount(island[self._network.running_buses], minlength=islands) > 0
        powered = np.where(high == low, generates, high > low)
        if not powered[island[circuit.live]].any():
            return circuit.closed  # rather estimate from odd readings than declare all well
        return circuit.closed & powered[island[self._network.branches.from_bus]]

    def _voltages(self, group: Ints, groups: int, z: Floats, weight: Floats) -> tuple[Ints, Ints]:
        """Per group of voltage meters, how many read dead and how many live. -9999 is neither."""
        present = (weight[self.vm] > 0) & (z[self.vm] > -DEAD_PU)
        dead = z[self.vm] < DEAD_PU
        low, high = (np.bincount(group[present & side], minlength=groups) for side in (dead, ~dead))
        return low, high

    def _buses_of(self, rows: Ints) -> Bools:
        """The buses that these rows are at, or at the far end of."""
        branches = self._network.branches
        branch = self._rows.branch[rows]
        marked = np.zeros(len(self._network.buses), dtype=bool)
        marked[self._rows.bus[rows]] = True
        for end in (branches.from_bus, branches.to_bus):
            marked[end[branch[branch >= 0]]] = True
        return marked


@kernel
def _hanging(
    loose: Ints,
    said: Ints,
    rows: Ints,
    end: Ints,
    expected: Floats,
    z: Floats,
    weight: Floats,
    ends: int,
) -> Ints:
    evidence = np.full(ends, -_DECISIVE)
    evidence[said] = _DECISIVE
    for k, row in enumerate(rows):
        evidence[end[k]] += expected[k] * (z[row] - expected[k] / 2) * weight[row] ** 2
    return loose[evidence[loose] > 0]


@kernel
def mark_flowing(rows: Ints, branch: Ints, z: Floats, weight: Floats, shown: Bools) -> None:
    for k in range(len(shown)):
        shown[k] = False
    for k, row in enumerate(rows):
        shown[branch[k]] |= abs(z[row] * weight[row]) > _FLOWING_SIGMAS
