"""The way from a bay's instrument transformers, through its station's RTU, to the control room."""

from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import Bools, Complexes, Floats, Ints
from detector_core.grid.circuit import Circuit, State, build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import ACTIVE, OF_UNIT, PARTS, REACTIVE, Kind, Meters
from detector_core.grid.network import Network
from detector_core.grid.power_flow import solve_power_flow
from detector_core.simulation.control_room import ControlRoom, Streams, Wander
from detector_core.simulation.noise import Instruments

_HEADROOM = 1.5  # of a bay's full scale over its flow in the case
_VOLTAGE_FULL_SCALE_PU = 1.2
_STATED_SIGMA = 0.01  # of full scale

# Standard deviations. A class 0.5 CT may be out by 0.5% and 9 mrad, and a class 0.5 VT by 0.5% and
# 6 mrad. A power reading has both, and a transducer's error too.
_POWER_RATIO = 0.006
_VOLTAGE_RATIO = 0.003
_PHASE_RAD = 0.006
# These are shares of full scale.
_OFFSET = 0.0015
_DRIFT = 0.0006
_DEADBANDS = (0.001, 0.003)  # the range of the stations' settings
_RESOLUTION = 1 / 2048  # 11 bits and a sign
_LARGEST_SPIKE = 0.5

_DRIFT_S = 4 * 3600.0
_LONGEST_LAG_S = 8.0
_SPIKE_CHANCE = 1e-5
_DEAD_SHARE = 0.025
_MISWIRED_SHARE = 0.012
# Reversed polarity, the wrong tap of a two-ratio CT, and phase taken for line values.
_MISWIRINGS = np.array([-1, -1, -1, 0.5, 2, 3**-0.5])


@dataclass(frozen=True, eq=False)
class MeterErrors:
    """What is always wrong with each meter. Amounts are in the reading's unit."""

    full_scale: Floats  # 0 for a meter that has none, such as an angle or a status
    gain: Floats  # the bay's ratio error, as a factor
    phase_rad: Floats  # the bay measures S·e^(j·phase)
    offset: Floats
    wiring: Floats  # a further factor: 1 if sound, 0 if dead, anything else if miswired
    lag_s: Floats
    deadband: Floats

    @property
    def dead(self) -> Bools:
        return self.wiring == 0

    @property
    def miswired(self) -> Bools:
        return ~self.dead & (self.wiring != 1)


def rated_metering(network: Network) -> Meters:
    """Full metering, with each power meter's sigma stated as 1% of its full scale."""
    meters = full_metering(network)
    sigma = [float(f"{each:.2g}") for each in _STATED_SIGMA * full_scale(network, meters)]
    return replace(meters, sigma=np.where(meters.kind == Kind.VM, meters.sigma, sigma))


def full_scale(network: Network, meters: Meters) -> Floats:
    """Per meter, in its unit. A lightly loaded bay has the instruments of a busy one."""
    circuit = build_circuit(network)
    state = solve_power_flow(network)
    shown, quadrature = (
        Measurement(network, each).readings(circuit, state) * each.to_pu
        for each in (meters, quadrature_meters(meters))
    )
    power = np.isin(meters.kind, (*ACTIVE, *REACTIVE))
    floor_pu = np.quantile(np.abs(_bay_powers(circuit, state)), 0.75)
    rating_pu = _HEADROOM * np.maximum(np.hypot(shown, quadrature * power), floor_pu)
    scale_pu = np.where(power | (meters.kind == Kind.I_FLOW), rating_pu, 0)
    scale_pu[meters.kind == Kind.VM] = _VOLTAGE_FULL_SCALE_PU
    return scale_pu / np.abs(meters.to_pu)


def meter_errors(network: Network, meters: Meters, room: ControlRoom) -> MeterErrors:
    scale = full_scale(network, meters)
    bay = _bays(network, meters)
    bus_count = len(network.buses)
    voltage = meters.kind == Kind.VM
    by_bay = room.fixed("gains").standard_normal((bay.max() + 1, 3))
    power_ratio, voltage_ratio, phase = room["gains"] * by_bay[bay].T
    ratio = np.where(voltage, _VOLTAGE_RATIO * voltage_ratio, _POWER_RATIO * power_ratio)

    chance, which = room.fixed("miswired").random((len(meters), 2)).T
    wrong = _MISWIRINGS[(which * len(_MISWIRINGS)).astype(int)]
    wrong[np.isin(meters.kind, (Kind.VM, Kind.I_FLOW)) & (wrong < 0)] = 3**0.5  # they have no sign
    wiring = np.where(chance < _MISWIRED_SHARE * room["miswired"], wrong, 1)
    wiring[room.fixed("dead").random(len(meters)) < _DEAD_SHARE * room["dead"]] = 0

    lag_s = room.fixed("skew").uniform(0, _LONGEST_LAG_S, bus_count)[meters.bus]
    deadband = room.fixed("deadbands").uniform(*_DEADBANDS, bus_count)[meters.bus]
    scaled = scale > 0
    by_rtu = ~meters.is_trusted
    return MeterErrors(
        full_scale=scale,
        gain=np.exp(ratio * scaled),
        phase_rad=_PHASE_RAD * phase * np.isin(meters.kind, (*ACTIVE, *REACTIVE)),
        offset=room["offsets"] * scale * room.fixed("offsets").normal(0, _OFFSET, len(meters)),
        wiring=np.where(scaled, wiring, 1),
        lag_s=room["skew"] * lag_s * scaled * by_rtu,
        deadband=room["deadbands"] * deadband * scale * by_rtu,
    )


def quadrature_meters(meters: Meters) -> Meters:
    """For each P meter one that reads −Q in the same bay, and for each Q meter one that reads P.

    With these readings q, a bay whose phase is out by φ shows z·cos φ + q·sin φ.
    """
    kind = meters.kind.copy()
    for active, reactive in zip(ACTIVE, REACTIVE, strict=True):
        kind[meters.kind == active] = reactive
        kind[meters.kind == reactive] = active
    sign = np.where(np.isin(meters.kind, ACTIVE), -1, 1)
    return replace(meters, kind=kind, to_pu=sign * meters.to_pu)


class Telemetry:
    """Turns perfect readings into those that arrive. Calls follow each other in time."""

    def __init__(
        self,
        errors: MeterErrors,
        instruments: Instruments,
        room: ControlRoom,
        scan_s: float,
        random: Streams,
    ) -> None:
        self._errors = errors
        self._instruments = instruments
        self._room = room
        self._random = random
        scale = errors.full_scale
        self._in_phase = errors.gain * np.cos(errors.phase_rad)
        self._in_quadrature = errors.gain * np.sin(errors.phase_rad)
        self._lateness = np.minimum(errors.lag_s / scan_s, 1)
        self._drift = Wander(len(scale), _DRIFT_S, scan_s, random["drift"])
        self._drift_size = _DRIFT * room["drift"] * scale
        self._resolution = _RESOLUTION * room["quantisation"] * scale
        self._digitised = np.flatnonzero(self._resolution)
        self._previous: Floats | None = None
        self._sent = np.full(len(scale), np.inf)

    def read(self, perfect: Floats, quadrature: Floats) -> Floats:
        errors = self._errors
        room = self._room
        now = self._in_phase * perfect + self._in_quadrature * quadrature
        before = now if self._previous is None else self._previous
        self._previous = now
        values = (now + self._lateness * (before - now)) * errors.wiring + errors.offset
        if room["drift"]:
            values += self._drift_size * self._drift.step()
        values = self._instruments.read(values, self._spread())
        if room["spikes"]:
            random = self._random["spikes"]
            count = random.binomial(len(values), _SPIKE_CHANCE * room["spikes"])
            for meter in random.integers(len(values), size=count) if count else ():
                values[meter] += random.uniform(-1, 1) * _LARGEST_SPIKE * errors.full_scale[meter]
        step = self._resolution[self._digitised]
        values[self._digitised] = step * np.round(values[self._digitised] / step)
        values[errors.dead & np.isfinite(values)] = 0
        values = np.where(np.abs(values - self._sent) < errors.deadband, self._sent, values)
        self._sent = values.copy()
        return values

    def _spread(self) -> Floats | float:
        """A factor on Gaussian noise that makes it Student's t with the same variance."""
        if not self._room["tails"]:
            return 1.0
        degrees = 2 + 2 / self._room["tails"]
        return np.sqrt((degrees - 2) / self._random["tails"].chisquare(degrees, len(self._sent)))


def _bays(network: Network, meters: Meters) -> Ints:
    """Per meter: a number for its bay. The buses come first, then branch ends, units and loads."""
    on_branch = meters.branch >= 0
    branch = meters.branch[on_branch]
    bay = meters.bus.astype(np.int64)
    far_end = network.branches.from_bus[branch] != meters.bus[on_branch]
    bay[on_branch] = len(network.buses) + 2 * branch + far_end
    part = np.isin(meters.kind, PARTS)
    source = np.column_stack([meters.bus, np.isin(meters.kind, OF_UNIT), meters.column("number")])
    first = len(network.buses) + 2 * len(network.branches)
    bay[part] = first + np.unique(source[part], axis=0, return_inverse=True)[1].ravel()
    return bay


def _bay_powers(circuit: Circuit, state: State) -> Complexes:
    v = state.vm_pu * np.exp(1j * state.va_rad)
    current = circuit.y_own * v[circuit.own] + circuit.y_mutual * v[circuit.far]
    return np.concatenate([v * np.conj(circuit.admittance @ v), v[circuit.own] * np.conj(current)])
