"""Meter errors, kept apart from the physics so that one trajectory can be read many times."""

from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Floats
from detector_core.grid.meters import Meters
from detector_core.simulation.events import require


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Sizes are standard deviations, in multiples of each meter's stated sigma."""

    white: float = 1.0
    bias: float = 0.0  # of the constant error that is drawn once per meter
    bias_seed: int = 0  # apart from the run's seed, since a meter keeps its bias between runs
    drift: float = 0.0  # of an AR(1) error
    drift_memory: float = 0.99  # its correlation from one snapshot to the next
    missing: float = 0.0  # the chance that an analogue reading is absent

    def __post_init__(self) -> None:
        for name, size in (("noise", self.white), ("bias", self.bias), ("drift", self.drift)):
            require(0 <= size <= 1e6, name, "from 0 to a million sigmas", size)
        for name, share in (("drift memory", self.drift_memory), ("missing", self.missing)):
            require(0 <= share <= 1, name, "a number from 0 to 1", share)
        require(self.bias_seed >= 0, "bias seed", "0 or more", self.bias_seed)


class Instruments:
    """Turns perfect readings into noisy ones. Calls follow each other in time."""

    def __init__(self, meters: Meters, noise: Noise, random: np.random.Generator) -> None:
        self._noise = noise
        self._random = random
        self._analogue = meters.analogue
        self._sigma = np.where(meters.analogue, meters.sigma, 0)
        # The second word keeps this stream apart from that of a run with the same seed.
        self._bias = np.random.default_rng([noise.bias_seed, 1]).normal(0, noise.bias, len(meters))
        self._drift = random.normal(0, noise.drift, len(meters))

    def read(self, perfect: Floats, spread: Floats | float = 1.0) -> Floats:
        """`spread` is a factor on this snapshot's white noise."""
        noise = self._noise
        random = self._random
        count = len(perfect)
        error = spread * random.normal(0, noise.white, count) + self._bias
        if noise.drift:
            fresh = random.normal(0, noise.drift * np.sqrt(1 - noise.drift_memory**2), count)
            self._drift = noise.drift_memory * self._drift + fresh
            error += self._drift
        readings = perfect + self._sigma * error
        if noise.missing:
            readings[(random.random(count) < noise.missing) & self._analogue] = np.nan
        return readings
