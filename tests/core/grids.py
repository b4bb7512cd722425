"""The grids of the fixtures `grid14` and `grid118`."""

from functools import cache

import numpy as np

from detector_core import calibrate
from detector_core.grid.meters import Kind
from tests.core import truth


class Grid:
    """A case with full metering and a status on every branch, and noisy streams from PYPOWER."""

    def __init__(self, name):
        self.ppc = truth.case(name)
        self.network = truth.network_of(self.ppc)
        statuses = truth.on_branches(self.network, (Kind.STATUS,))
        self.meters = truth.full_meters_with(self.network, statuses)
        self.clean = self.readings(self.ppc)
        self._detector = cache(lambda **options: calibrate(self.network, self.meters, **options)[0])

    def detector(self, **options):
        detector = self._detector(**options)
        detector.reset()
        return detector

    def readings(self, ppc):
        return truth.solve(ppc).readings(self.meters)

    def attacked(self, hidden_mw, scope="lines", ppc=None):
        return truth.attacked(self.ppc if ppc is None else ppc, self.meters, hidden_mw, scope)

    def loaded(self, level):
        return truth.loaded(self.ppc, level)

    def offset(self, readings, errors):
        """`readings` with each named meter moved by that much; NaN takes it away."""
        moved = readings.copy()
        for name, error in errors.items():
            moved[self.meters.index[name]] += error
        return moved

    def stream(self, *phases, seed=0):
        """Noisy snapshots from (noise-free readings, count) pairs."""
        rng = np.random.default_rng(seed)
        return np.vstack([truth.noisy(readings, self.meters, rng, n) for readings, n in phases])

    def run(self, *phases, seed=0, **options):
        detector = self.detector(**options)
        stream = self.stream(*phases, seed=seed)
        return [detector.step(values, f"t{time}") for time, values in enumerate(stream)]
