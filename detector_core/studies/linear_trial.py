"""One random linear system under one reading of the paper, with its noise fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import optimize, special

from detector_core import LinearDetector
from detector_core.arrays import Floats
from detector_core.studies.baselines import LinearChiSquare
from detector_core.studies.linear_system import (
    DENSITY,
    REGIONS,
    SENSORS,
    STATES,
    random_system,
)
from detector_core.studies.runs import Run, Watcher, first_alarm

ARL0 = 200
FITTED_SNR, FITTED_ARL = 3, 50.2  # the one published figure that the noise is set by
LONGEST_RUN = 20 * ARL0
_DOF = SENSORS - STATES
_FIT_ATTACKS = 2000
_FIT_BLOCKS = 64  # of snapshots, where an attack's mark varies from one to the next
_HISTORY = 50 * ARL0


@dataclass(frozen=True)
class Reading:
    """How the paper's gaps are filled. The defaults keep closest to its equations."""

    density: float = DENSITY
    equal_shift: bool = False  # β moves all of the region's states alike, not in a random direction
    redrawn: bool = False  # β takes a new direction on every snapshot
    spreads: bool = False  # β comes from a constant input, which moves other regions too
    shows_target: bool = False  # the attacker shows its states at their target, not where they were
    forged_in_control: bool = False  # "in control" is that same attacker with β = 0


class Trial:
    def __init__(self, seed: int, number: int, reading: Reading) -> None:
        self.reading = reading
        self._seed = [seed, number]
        self.system = random_system(self.random(0), reading.density)
        self.sigma = self._fit_noise()
        self._watchers: dict[tuple[str, int], Watcher] = {}

    def random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, *key])

    def shift(self, region: int, random: np.random.Generator, count: int = 1) -> Floats:
        """`count` × states, at SNR 1."""
        own = self.system.states[region]
        system = self.system
        directions = random.standard_normal((count, len(own)))
        shifts = system.shifts(region, directions**0 if self.reading.equal_shift else directions)
        if self.reading.spreads:
            response = np.linalg.inv(np.eye(STATES) - system.closed_loop)[:, own]
            shifts = shifts[:, own] @ np.linalg.solve(response[own].T, response.T)
        return shifts

    def blocks(
        self, region: int, snr: float, random: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Blocks of H·x, and of what one attack adds to it."""
        system = self.system
        shift = self.shift(region, random)
        in_region = np.isin(np.arange(STATES), system.states[region])
        for x in system.trajectory(random):
            hidden = snr * (self.shift(region, random, len(x)) if self.reading.redrawn else shift)
            if self.reading.shows_target:
                hidden = hidden + x * in_region
            yield x @ system.matrix.T, hidden @ system.honest[region].T

    def stream(self, region: int, snr: float, random: np.random.Generator) -> Iterator[Floats]:
        for clean, mark in self.blocks(region, snr, random):
            yield from clean + mark + random.normal(0, self.sigma, clean.shape)

    def attacks(self, snr: int, count: int) -> Iterator[tuple[int, np.random.Generator]]:
        """Each replication's region, and a generator that is alike for every method."""
        for replication in range(count):
            random = self.random(1, snr, replication)
            yield int(random.integers(REGIONS)), random

    def runs(self, method: str, snr: int, count: int) -> list[Run]:
        runs = []
        for region, random in self.attacks(snr, count):
            watcher = self.watcher(method, region)
            watcher.reset()
            runs.append(first_alarm(watcher, self.stream(region, snr, random), LONGEST_RUN, region))
        return runs

    def watcher(self, method: str, region: int) -> Watcher:
        """`region` matters only where the thresholds come from an attack on it."""
        key = method, region * self.reading.forged_in_control
        if key not in self._watchers:
            if method == "χ²":
                threshold = self._threshold(region, self.sigma)
                system = self.system
                self._watchers[key] = LinearChiSquare(
                    system.projection, system.forged, self.sigma, threshold
                )
            else:
                self._watchers[key] = self.detector(method, region)
        return self._watchers[key]

    def detector(self, method: str, region: int = 0) -> LinearDetector:
        history = None
        if self.reading.forged_in_control:
            history = list(islice(self.stream(region, 0, self.random(2, region)), _HISTORY))
        system = self.system
        seed = int(self.random(3).integers(2**62))
        forged, states = ([own.tolist() for own in sets] for sets in (system.forged, system.states))
        return LinearDetector(
            system.matrix,
            forged,
            states,
            self.sigma,
            method=method,
            arl0=ARL0,
            history=history,
            seed=seed,
        )

    def _fit_noise(self) -> float:
        """The sigma at which χ², with its exact non-central distribution, has the published ARL."""
        varies = self.reading.redrawn or self.reading.shows_target
        attacks = _FIT_ATTACKS // (20 if varies else 1) // REGIONS
        energies = [self._energies(k, FITTED_SNR, attacks, varies) for k in range(REGIONS)]

        def excess(log_sigma: float) -> float:
            sigma = np.exp(log_sigma)
            chances = [
                _alarm_chance(self._threshold(region, sigma), energy / sigma**2).mean(axis=1)
                for region, energy in enumerate(energies)
            ]
            return float(np.mean(1 / np.maximum(chances, 1 / LONGEST_RUN))) - FITTED_ARL

        least, most = np.log([0.05, 10])
        # Where the attacker's own mark outweighs any noise, no sigma gives so short an ARL.
        if excess(least) > 0:
            return float(np.exp(least))
        return float(np.exp(optimize.brentq(excess, least, most, xtol=1e-3)))

    def _energies(self, region: int, snr: float, attacks: int, varies: bool) -> Floats:
        """Attacks × snapshots: the squared length of the mark that is left in the residual."""
        random = self.random(4, region)
        energies = []
        for _ in range(attacks):
            blocks = islice(self.blocks(region, snr, random), _FIT_BLOCKS if varies else 1)
            marks = np.vstack([mark for _, mark in blocks])
            energies.append(np.sum((marks @ self.system.projection) ** 2, axis=1))
        return np.array(energies)

    @cached_property
    def _in_control(self) -> list[Floats]:
        return [self._energies(region, 0, 16, varies=True) for region in range(REGIONS)]

    def _threshold(self, region: int, sigma: float) -> float:
        if not self.reading.forged_in_control:
            return float(special.chdtri(_DOF, 1 / ARL0))
        draws = self.random(5).noncentral_chisquare(_DOF, self._in_control[region] / sigma**2)
        return float(np.quantile(draws, 1 - 1 / ARL0))


def _alarm_chance(threshold: float, noncentrality: Floats) -> Floats:
    return 1 - special.chndtr(threshold, _DOF, noncentrality)
