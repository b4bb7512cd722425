"""How loads and plants move about the day's profile."""

import numpy as np

from detector_core.arrays import Floats
from detector_core.simulation.control_room import ControlRoom, Streams, Wander
from detector_core.simulation.load import DAY_S
from detector_core.simulation.operation import Schedule

# Sizes are standard deviations, as shares of a bus's own load or output.
_WANDER = 0.025
_POWER_FACTOR_WANDER_RAD = 0.01
_WANDER_S = 2400.0
_STEP = 0.04
_STEP_DEGREES = 5  # of the Student's t that a step's size follows
_STEPS_A_DAY = 6
_STEP_FADES_S = 7200.0
_REDISPATCH = 0.05
_REDISPATCH_MEMORY_S = 7200.0
_MARKET_INTERVAL_S = 900.0
_RAMP_S = 180.0


class Demand:
    """Loads that wander and step, and plants that are redispatched and follow the total."""

    def __init__(self, bus_count: int, room: ControlRoom, scan_s: float, random: Streams) -> None:
        self._room = room
        self._scan_s = scan_s
        self._random = random["steps"]
        self._wander = Wander(2 * bus_count, _WANDER_S, scan_s, random["wander"])
        self._stepped = np.zeros(bus_count)
        interval_s = max(_MARKET_INTERVAL_S, scan_s)
        self._market = Wander(bus_count, _REDISPATCH_MEMORY_S, interval_s, random["redispatch"])
        self._before = self._after = self._market.step()
        self._interval = 0

    def vary(self, schedule: Schedule, elapsed_s: float) -> Schedule:
        """The next scan's schedule. Calls follow each other in time."""
        room = self._room
        size, angle = room["wander"] * self._wander.step().reshape(2, -1)
        change = _WANDER * size + self._steps() + 1j * _POWER_FACTOR_WANDER_RAD * angle
        load = schedule.load * np.exp(change)
        if not room["redispatch"]:
            return Schedule(schedule.generation, load, schedule.vm)
        planned = np.maximum(schedule.generation.real, 0)
        output = planned * np.exp(_REDISPATCH * room["redispatch"] * self._set_points(elapsed_s))
        if planned.any():
            # Generation control shares out the imbalance, which would otherwise fall on the slack.
            output *= (planned.sum() + (load - schedule.load).real.sum()) / output.sum()
        return Schedule(schedule.generation + output - planned, load, schedule.vm)

    def _steps(self) -> Floats:
        if size := _STEP * self._room["steps"]:
            self._stepped *= np.exp(-self._scan_s / _STEP_FADES_S)
            chance = _STEPS_A_DAY * self._scan_s / DAY_S
            buses = np.flatnonzero(self._random.random(len(self._stepped)) < chance)
            steps = self._random.standard_t(_STEP_DEGREES, len(buses))
            self._stepped[buses] += size * np.sqrt(1 - 2 / _STEP_DEGREES) * steps
        return self._stepped

    def _set_points(self, elapsed_s: float) -> Floats:
        interval, since_s = divmod(elapsed_s, _MARKET_INTERVAL_S)
        if interval != self._interval:
            self._interval = int(interval)
            self._before, self._after = self._after, self._market.step()
        return self._before + min(since_s / _RAMP_S, 1) * (self._after - self._before)
