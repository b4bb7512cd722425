"""Taps and shunts, which move without being reported.

A device's *setting* is how far it is from where the case or its meter puts it: the logarithm of the
factor on a ratio, or a susceptance in pu. Devices are numbered once for a network: each branch's
tap, and then each bus's shunt.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_NUMBERS, Bools, Complexes, Floats, Ints
from detector_core.compiled import kernel
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.signatures.sensitivity import Sensitivity

TAP_RANGE = 0.25  # no tap changer reaches farther
_LARGEST_UNLISTED_MVAR = 300.0  # of a bank that the case omits
_HALF_STEP = 0.0025
_FEW_STEPS = 0.04
_BANK_TOLERANCE = 0.15


class Devices:
    def __init__(self, measurement: Measurement) -> None:
        self.sensitivity = Sensitivity(measurement)
        self._network = network = measurement.network
        buses = network.buses
        branches = network.branches
        self.first_shunt = len(branches)
        marked = (branches.tap != 1) | (
            buses.base_kv[branches.from_bus] != buses.base_kv[branches.to_bus]
        )
        self.is_sure: Bools = np.append(marked, np.ones(len(buses), dtype=bool))
        # Some cases mark a transformer at its nominal ratio by nothing but its lack of charging.
        transformer = marked | (branches.shunt_from_pu.imag <= 0)
        self.bank_pu: Floats = buses.shunt_pu.imag
        # A bank that the case omits shows as an error of its bus's Q meter, if there is one.
        switchable = self.bank_pu != 0
        switchable[measurement.bus[measurement.kind == Kind.ZERO_INJECTION]] = True
        self.candidates: Ints = np.flatnonzero(np.concatenate([transformer, switchable]))
        # Those that the case shows a sign of. Where most lines have no charging, that is none.
        telling = 2 * np.count_nonzero(transformer & ~marked) < np.count_nonzero(~marked)
        self.is_listed: Bools = np.append(transformer if telling else marked, self.bank_pu != 0)
        losses = np.divide(
            buses.shunt_pu.real, self.bank_pu, out=np.zeros(len(buses)), where=self.bank_pu != 0
        )
        self._per_susceptance = losses + 1j
        by_bank = 2 * np.abs(self.bank_pu) + _LARGEST_UNLISTED_MVAR / network.base_mva
        self._reach = np.append(np.full(self.first_shunt, TAP_RANGE), by_bank)
        self._adjusted = lru_cache(maxsize=8)(self._adjust)
        self._reported: tuple[Circuit | None, Floats] = None, NO_NUMBERS

    def columns(self, circuit: Circuit, x: Floats, devices: Ints) -> sparse.csr_array:
        """Rows × `devices`: the derivative of h(x) by each setting."""
        taps = self.sensitivity.to_tap(circuit, x)
        shunts = self.sensitivity.to_shunt(circuit, x, self._per_susceptance)
        return sparse.csr_array(sparse.hstack([taps, shunts], format="csr")[:, devices])

    def adjusted(self, circuit: Circuit, devices: Ints, settings: Floats) -> Circuit:
        """Equal calls share one object, by which the estimator knows that its factor holds."""
        if not len(devices):
            return circuit
        return self._adjusted(circuit, devices.tobytes(), settings.tobytes())

    def place(self, device: int) -> tuple[str | None, int | None]:
        """A tap's branch, or a shunt's bus, as users name them."""
        if device < self.first_shunt:
            return self._network.branch_label(device), None
        return None, int(self._network.buses.number[device - self.first_shunt])

    def is_one_move(self, device: int, setting: float) -> bool:
        """Whether a few tap steps, or switching the whole bank, would come to this."""
        if device < self.first_shunt:
            return abs(setting) < _FEW_STEPS
        bank = abs(self.bank_pu[device - self.first_shunt])
        return bool(abs(abs(setting) - bank) < _BANK_TOLERANCE * bank)

    def within_reach(self, devices: Ints, settings: Floats) -> Floats:
        """A device that the readings hardly fix would otherwise run away."""
        reach = self._reach[devices]
        return np.minimum(np.maximum(settings, -reach), reach)

    def smallest_move(self, devices: Ints) -> Floats:
        """A setting under this is an error of the model, and no position of the device."""
        least = np.append(
            np.full(self.first_shunt, _HALF_STEP), _BANK_TOLERANCE * np.abs(self.bank_pu)
        )
        return least[devices]

    def reported(self, adjusted: Circuit, devices: Ints, settings: Floats) -> Floats:
        """The ratio or susceptance that each device had before `adjusted` gave this circuit."""
        if not len(devices):
            return settings
        if adjusted is not self._reported[0]:
            now = np.concatenate([adjusted.tap, adjusted.shunt.imag])[devices]
            before = np.where(devices < self.first_shunt, now * np.exp(-settings), now - settings)
            self._reported = adjusted, before
        return self._reported[1]

    def _adjust(self, circuit: Circuit, devices: bytes, settings: bytes) -> Circuit:
        tap = circuit.tap.astype(np.float64)
        shunt = circuit.shunt.copy()
        y_own = circuit.y_own.copy()
        y_mutual = circuit.y_mutual.copy()
        moves = np.frombuffer(devices, dtype=np.int64), np.frombuffer(settings)
        _move(*moves, self._per_susceptance, circuit.live, tap, y_own, y_mutual, shunt)
        return replace(circuit, tap=tap, y_own=y_own, y_mutual=y_mutual, shunt=shunt)


@kernel
def _move(
    devices: Ints,
    settings: Floats,
    per_susceptance: Complexes,
    live: Bools,
    tap: Floats,
    y_own: Complexes,
    y_mutual: Complexes,
    shunt: Complexes,
) -> None:
    """Alter the last four arrays, which are a circuit's, by these settings."""
    for k, device in enumerate(devices):
        bus = device - len(tap)
        if bus < 0:
            factor = np.exp(-settings[k])
            tap[device] /= factor
            y_own[2 * device] *= factor * factor
            y_mutual[2 * device] *= factor
            y_mutual[2 * device + 1] *= factor
        elif live[bus]:
            shunt[bus] += settings[k] * per_susceptance[bus]


def with_devices(jacobian: sparse.csr_array, columns: sparse.csr_array) -> sparse.csr_array:
    """H with the devices as further states. Each is paired with an empty one, as G needs."""
    if not columns.shape[1]:
        return jacobian
    columns = columns.sorted_indices()
    data = np.column_stack([columns.data, np.zeros(columns.nnz)]).ravel()
    states = np.column_stack([2 * columns.indices, 2 * columns.indices + 1]).ravel()
    shape = columns.shape[0], 2 * columns.shape[1]
    pairs = sparse.csr_array((data, states, 2 * columns.indptr), shape=shape)
    return sparse.csr_array(sparse.hstack([jacobian, pairs], format="csr"))
