"""How the real grid differs from its case file: impedances, weather, taps and shunts."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.grid.circuit import build_circuit
from detector_core.grid.equipment import Banks
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.grid.network import Network
from detector_core.simulation.control_room import ControlRoom, Streams
from detector_core.simulation.load import DAY_S
from detector_core.simulation.switchgear import Switchgear

# Standard deviations. Geometry fixes X best; R depends on temperature and B on sag.
_R_ERROR = 0.06
_X_ERROR = 0.02
_B_ERROR = 0.05
# A wrong length on record scales all three.
_WRONG_LENGTH_SHARE = 0.03
_LENGTH_ERROR = (0.08, 0.2)

_R_PER_KELVIN = 0.004  # aluminium
_DAILY_SWING_K = 8.0
_YEARLY_SWING_K = 10.0
_WARMEST_HOUR = 15
_WARMEST_DAY = 200
_WEATHER_STEP_S = 120.0  # R moves by 0.04% at most in this time, and each move costs a new circuit

_MOVING_SHARE = 0.4  # of transformers, and of shunts
_TAP_STEP = 0.0075
_TAP_POSITIONS = 3  # either side of the case's
_TAP_MOVES_A_DAY = 8
_SHUNT_MOVES_A_DAY = 3
# Banks are sized to move the voltage by a few percent. A larger shunt switches only a section.
_LARGEST_BANK = 0.01  # of the bus's self-admittance


def true_network(case: Network, room: ControlRoom) -> Network:
    """The case with the impedances that its branches really have, at the year's mean weather."""
    size = room["impedances"]
    random = room.fixed("impedances")
    branches = case.branches
    if not size:
        return case
    count = len(branches)
    errors = random.normal(0, (_R_ERROR, _X_ERROR, _B_ERROR), (count, 3)).T
    length = random.uniform(*_LENGTH_ERROR, count) * random.choice((-1, 1), count)
    r, x, b = np.exp(size * (errors + length * (random.random(count) < _WRONG_LENGTH_SHARE)))
    real = replace(
        branches,
        impedance_pu=r * branches.impedance_pu.real + 1j * x * branches.impedance_pu.imag,
        shunt_from_pu=b * branches.shunt_from_pu,
        shunt_to_pu=b * branches.shunt_to_pu,
    )
    return replace(case, branches=real)


class Conditions:
    """The `switchgear` as the weather and the grid's own controls leave it, over time.

    Which taps and shunts move belongs to the grid. Where they stand belongs to the run.
    """

    def __init__(
        self,
        network: Network,
        measurement: Measurement,
        room: ControlRoom,
        scan_s: float,
        random: Streams,
    ) -> None:
        self._network = network
        self._room = room
        self._random = random
        self._days = scan_s / DAY_S
        self._exposure = room.fixed("weather").uniform(0.6, 1.4, len(network.branches))
        self._weather_step = -1.0
        self.switchgear = Switchgear.of(network)

        self._changer = _tap_changers(network, room)
        self._ratios = _ratios(measurement)
        count = self._changer.max(initial=-1) + 1
        self._position = random["taps"].integers(-1, 2, count)
        self._bank_pu = _banks(network, measurement.banks, room)
        self._switched = np.flatnonzero(self._bank_pu)
        self._out = np.zeros(len(network.buses), dtype=bool)
        self._out[self._switched] = random["shunts"].random(len(self._switched)) < 0.5
        self._place_devices()

    def step(self, moment: datetime, time_s: float) -> None:
        """On to the next scan. The season is that of `moment`, and the hour that of `time_s`."""
        room = self._room
        if room["weather"] and time_s // _WEATHER_STEP_S != self._weather_step:
            self._weather_step = time_s // _WEATHER_STEP_S
            self._warm(moment, time_s)
        changers = self._moving("taps", len(self._position), _TAP_MOVES_A_DAY)
        for changer in changers:
            rises = self._random["taps"].uniform(-1, 1) > self._position[changer] / _TAP_POSITIONS
            self._position[changer] += 1 if rises else -1
        moving = self._moving("shunts", len(self._switched), _SHUNT_MOVES_A_DAY)
        self._out[self._switched[moving]] ^= True
        if len(changers) or len(moving):
            self._place_devices()

    def _place_devices(self) -> None:
        position = np.append(self._position, 0)[self._changer]
        tap = self._ratios[position + _TAP_POSITIONS, np.arange(len(position))]
        shunt_pu = self._network.buses.shunt_pu - 1j * self._bank_pu * self._out
        self.switchgear = replace(self.switchgear, tap=tap, shunt_pu=shunt_pu)

    def _moving(self, effect: str, count: int, moves_a_day: float) -> Ints:
        chance = moves_a_day * self._room[effect] * self._days
        return np.flatnonzero(self._random[effect].random(count) < chance)

    def _warm(self, moment: datetime, time_s: float) -> None:
        day = moment.timetuple().tm_yday + (moment.hour + moment.minute / 60) / 24
        kelvin = _DAILY_SWING_K * np.cos(2 * np.pi * (time_s / DAY_S - _WARMEST_HOUR / 24))
        kelvin += _YEARLY_SWING_K * np.cos(2 * np.pi * (day - _WARMEST_DAY) / 365)
        mean = self._network.branches.impedance_pu
        rise = np.expm1(_R_PER_KELVIN * self._room["weather"] * kelvin * self._exposure)
        self.switchgear = replace(self.switchgear, impedance_pu=mean + mean.real * rise)


def _tap_changers(network: Network, room: ControlRoom) -> Ints:
    """Per branch, the number of its tap changer, or -1. Transformers in parallel share one."""
    branches = network.branches
    kv = network.buses.base_kv
    transforms = (branches.tap != 1) | (kv[branches.from_bus] != kv[branches.to_bus])
    pair = np.where(transforms, branches.from_bus * len(kv) + branches.to_bus, -1)
    chosen = _some(np.unique(pair[transforms & network.closed]), room, "taps")
    return np.where(np.isin(pair, chosen), np.searchsorted(chosen, pair), -1)


def _ratios(measurement: Measurement) -> Floats:
    """Positions × branches. A tap whose position is metered moves by its own whole steps."""
    usual = measurement.network.branches.tap
    taps = measurement.taps
    meters = measurement.meters
    moves = np.arange(-_TAP_POSITIONS, _TAP_POSITIONS + 1)
    ratios = usual + _TAP_STEP * moves[:, None]
    stepped = meters.kind[taps.rows] == Kind.TAP_POSITION
    lowest, highest = (meters.column(name)[taps.rows] for name in ("lowest", "highest"))
    for row, move in zip(ratios, moves, strict=True):
        position = np.fmin(np.fmax(taps.readings(usual) + move, lowest), highest)
        row[taps.branch[stepped]] = taps.ratios(position)[stepped]
    return ratios


def _banks(network: Network, metered: Banks, room: ControlRoom) -> Floats:
    """Per bus, the susceptance that leaves when it switches: that of a metered bank, if any."""
    largest = _LARGEST_BANK * np.abs(build_circuit(network).admittance.diagonal())
    bank = np.clip(network.buses.shunt_pu.imag, -largest, largest)
    buses, first = np.unique(metered.bus, return_index=True)
    bank[buses] = (metered.admittance_pu.imag * np.where(metered.usual, 1, -1))[first]
    return bank * np.isin(np.arange(len(bank)), _some(np.flatnonzero(bank), room, "shunts"))


def _some(among: Ints, room: ControlRoom, effect: str) -> Ints:
    count = int(np.ceil(_MOVING_SHARE * len(among))) if room[effect] else 0
    return np.sort(room.fixed(effect).permutation(among)[:count])
