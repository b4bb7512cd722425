"""The paper's linear plant:  x ← A·x + u + e,  u = −K·x,  z = H·x + noise.

It leaves out H's density, the input matrix, the regulator's weights and the covariance of e. The
last three are identities here. They reach the residual only through Σ_i in the SNR.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, stats

from detector_core.arrays import Floats, Ints

STATES = 20
SENSORS = 30
REGIONS = 4
DENSITY = 0.2  # each state reaches six sensors, on average
_FORGED_ABOVE = 0.5
_BLOCK = 32  # snapshots drawn at a time


@dataclass(frozen=True, eq=False)
class LinearSystem:
    transition: Floats  # A
    gain: Floats  # K
    matrix: Floats  # H

    @cached_property
    def states(self) -> list[Ints]:
        """S_i."""
        return np.split(np.arange(STATES), REGIONS)

    @cached_property
    def forged(self) -> list[Ints]:
        """M_i."""
        strongest = (self.matrix[:, own].max(axis=1) for own in self.states)
        return [np.flatnonzero(each > _FORGED_ABOVE) for each in strongest]

    @cached_property
    def closed_loop(self) -> Floats:
        return self.transition - self.gain

    @cached_property
    def covariance(self) -> Floats:
        """Σ, of the regulated state."""
        return linalg.solve_discrete_lyapunov(self.closed_loop, np.eye(STATES))

    @cached_property
    def projection(self) -> Floats:
        return np.eye(SENSORS) - self.matrix @ np.linalg.pinv(self.matrix)

    @cached_property
    def honest(self) -> list[Floats]:
        """Per region, H with the rows of M_i set to zero. Its columns S_i are B_i."""
        return [self.matrix * ~np.isin(np.arange(SENSORS), m)[:, None] for m in self.forged]

    def shifts(self, region: int, directions: Floats) -> Floats:
        """One state shift β of SNR 1 in the region for each row of `directions`."""
        own = self.states[region]
        root = np.linalg.cholesky(self.covariance[np.ix_(own, own)])
        shifts = np.zeros((len(directions), STATES))
        shifts[:, own] = directions @ root.T / np.linalg.norm(directions, axis=1)[:, None]
        return shifts

    def trajectory(self, random: np.random.Generator) -> Iterator[Floats]:
        """Blocks of snapshots × states, from the steady state on."""
        x = np.linalg.cholesky(self.covariance) @ random.standard_normal(STATES)
        while True:
            block = random.standard_normal((_BLOCK, STATES))
            for row in block:
                row += self.closed_loop @ x
                x = row
            yield block


def random_system(random: np.random.Generator, density: float = DENSITY) -> LinearSystem:
    """H is drawn again until it observes every state and each region has a visible attack."""
    basis = stats.ortho_group.rvs(STATES, random_state=random)
    transition = basis * random.uniform(0.05, 0.95, STATES) @ basis.T
    identity = np.eye(STATES)
    cost = linalg.solve_discrete_are(transition, identity, identity, identity)
    gain = np.linalg.solve(identity + cost, cost @ transition)
    while True:
        matrix = random.random((SENSORS, STATES)) * (random.random((SENSORS, STATES)) < density)
        system = LinearSystem(transition, gain, matrix)
        bases = (h[:, own] for h, own in zip(system.honest, system.states, strict=True))
        if np.linalg.matrix_rank(matrix) == STATES and all(
            np.linalg.norm(system.projection @ basis) > 1e-6 for basis in bases
        ):
            return system
