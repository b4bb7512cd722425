"""IEEE 14 through one day of a load profile, with generation planned by unit commitment."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from detector_core.arrays import Bools, Floats
from detector_core.errors import InputError
from detector_core.grid.metering import full_metering
from detector_core.simulation.events import CovertAttack
from detector_core.simulation.ieee14 import ieee14
from detector_core.simulation.load import DAY_S, LoadProfile
from detector_core.simulation.simulator import Scenario, Simulator
from detector_core.studies.commitment import Plan, Unit, commit

# By bus. Neither the paper nor the IEEE case gives commitment data, so these are this study's own:
# the slack is cheapest and must run, and the day's peak with its reserve needs all five.
UNITS = {
    1: Unit(50, 120, 200, 16, 0.06, start_cost=0, min_hours=8, ramp_mw=40, must_run=True),
    2: Unit(25, 65, 150, 18, 0.10, start_cost=400, min_hours=6, ramp_mw=25),
    3: Unit(20, 50, 140, 21, 0.10, start_cost=250, min_hours=4, ramp_mw=25),
    6: Unit(15, 45, 130, 23, 0.10, start_cost=150, min_hours=3, ramp_mw=30),
    8: Unit(15, 40, 120, 24, 0.12, start_cost=100, min_hours=2, ramp_mw=25),
}
_RESERVE = 0.15
_LOSSES = 0.02  # of the load, as planned for; the slack covers the true ones
_DEEPEST_DIP = 0.7  # below the peak. A deeper one would be under the slack's minimum.
_HOUR_S = 3600.0
# The observations run from 04:00 to 20:40, so the onset finds the daytime units running.
_ONSET_S = 44_400.0
_SPAN_S = 60_000.0


@dataclass(frozen=True, eq=False)
class PlannedDay:
    load: LoadProfile
    plan: Plan
    observations: int
    seed: int

    @property
    def onset(self) -> int:
        """The clean observations that come first."""
        return self.observations // 2

    @property
    def targets(self) -> list[int]:
        """The buses, other than the slack, whose units are committed at the onset."""
        running = self.plan.on[int(_ONSET_S // _HOUR_S)]
        return [bus for bus, on in zip(UNITS, running, strict=True) if on and bus != 1]

    def dispatch(self, time_s: float) -> Floats:
        return self.plan.output_mw[int(time_s // _HOUR_S)]

    def running(self, bus: int) -> Bools:
        """Per observation from the onset, whether the unit is committed."""
        time_s = _ONSET_S + np.arange(self.observations - self.onset) * _SPAN_S / self.observations
        return self.plan.on[(time_s // _HOUR_S).astype(int), list(UNITS).index(bus)]

    def clean(self) -> Floats:
        """Every observation with no attack and no noise."""
        return self._trajectory([], 0)

    def attacked(self, bus: int, percent: int) -> Floats:
        """The observations from the onset, with that much cut from the unit's output."""
        return self._trajectory([CovertAttack(bus, share=percent / 100)], self.onset)

    def _trajectory(self, attacks: list[CovertAttack], first: int) -> Floats:
        network = ieee14()
        scan_s = _SPAN_S / self.observations
        offset_s = _ONSET_S + (first - self.onset) * scan_s
        scenario = Scenario(
            scan_s=scan_s, load=self.load, load_offset_s=offset_s, dispatch=self.dispatch
        )
        scans = Simulator(network, full_metering(network), scenario, attacks, seed=self.seed)
        return np.array([scan.noise_free for scan in islice(scans, self.observations - first)])


def plan_day(profile: LoadProfile, observations: int, seed: int) -> PlannedDay:
    """The profile's first 24 hours, scaled so that their peak is the case's load."""
    minutes_s = np.arange(0, DAY_S, 60.0)
    levels = np.array([profile.at(time_s) for time_s in minutes_s])
    if not levels.max() > 0:
        raise InputError(f"{profile.name} has no load in its first 24 hours")
    full_mw = ieee14().buses.load_mw.sum() * (1 + _LOSSES)
    load = LoadProfile.from_load(profile.name, minutes_s, levels)
    load = load.flattened(_DEEPEST_DIP / max(1 - load.level.min(), _DEEPEST_DIP))
    demand_mw = full_mw * load.level[:-1].reshape(24, -1).mean(axis=1)
    day = PlannedDay(load, commit(list(UNITS.values()), demand_mw, _RESERVE), observations, seed)
    if not day.targets:
        raise InputError(f"{profile.name} is so low at 12:20 that only the slack is committed")
    return day
