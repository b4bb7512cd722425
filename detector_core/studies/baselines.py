"""The paper's baselines: the χ² test, and location by removing each set M_i in turn.

With whitened residual r = P·z, where P projects off the columns of H, removing the meters M
lowers χ² by  r_Mᵀ·P_MM⁺·r_M  and its degrees of freedom by the rank of P_MM. That holds where the
removal leaves states unobservable too, since these lower the rank and need no estimate. A larger
set always removes more χ², so sets are compared by the p-value of the fall, not by what is left.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from detector_core.arrays import Floats, Ints
from detector_core.detection.report import chi2_threshold
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.grid.meters import Meters
from detector_core.grid.network import Network
from detector_core.grid.scope import forged_sets

# P's eigenvalues lie in [0, 1]. Below these one is rounding, of which a gain matrix leaves more.
_RANK_TOLERANCE = 1e-12
_AC_RANK_TOLERANCE = 1e-6
# On a large grid, only this many sets are removed: those that hold the most residual.
_MOST_REMOVALS = 64


@dataclass(frozen=True)
class Call:
    """The part of a verdict that a baseline has."""

    alarm: bool
    location: int | None
    chi2: float


def removal(
    block: Floats, residual: Floats, tolerance: float = _RANK_TOLERANCE
) -> tuple[float, int]:
    """The fall in χ² and in degrees of freedom, from P_MM and r_M."""
    values, vectors = np.linalg.eigh(block)
    seen = values > tolerance
    return float(((residual @ vectors[:, seen]) ** 2 / values[seen]).sum()), int(seen.sum())


def most_significant(falls: Sequence[tuple[float, int]]) -> int:
    """The position of the fall with the smallest p-value; the first of several that tie."""
    fall, dof = np.array(falls).T
    p_value = np.where(dof > 0, special.chdtrc(np.maximum(dof, 1), fall), 1.0)
    if p_value.min() == 0:  # beyond floating point, where the fall outweighs the freedom
        return int(np.argmax(fall - dof))
    return int(np.argmax(p_value <= p_value.min() * (1 + 1e-9)))


class LinearChiSquare:
    """For z = H·x + noise of one `sigma`, given P. A location is a position in `sets`."""

    def __init__(
        self, projection: Floats, sets: Sequence[Ints], sigma: float, threshold: float
    ) -> None:
        self._projection = projection
        self._sets = sets
        self._sigma = sigma
        self._threshold = threshold

    def reset(self) -> None:
        """It has no memory."""

    def step(self, values: Floats) -> Call:
        residual = self._projection @ values / self._sigma
        chi2 = float(residual @ residual)
        if chi2 <= self._threshold:
            return Call(False, None, chi2)
        falls = [removal(self._projection[np.ix_(m, m)], residual[m]) for m in self._sets]
        return Call(True, most_significant(falls), chi2)


class ChiSquare:
    """For an AC grid, with H taken at the estimate. A location is a bus number."""

    def __init__(self, network: Network, meters: Meters, arl0: float, scope: str = "lines") -> None:
        self._estimator = Estimator(network, meters)
        self._arl0 = arl0
        self._numbers = network.buses.number[network.generator_buses]
        self._sets = forged_sets(network, meters, scope, network.generator_buses)

    def reset(self) -> None:
        """It has no memory."""

    def step(self, values: Floats) -> Call:
        estimate = self._estimator.estimate(values)
        sound = estimate.converged and not len(estimate.unobservable)
        alarm = sound and estimate.chi2 > (chi2_threshold(estimate.dof, self._arl0) or np.inf)
        return Call(alarm, self._locate(estimate) if alarm else None, estimate.chi2)

    def _locate(self, estimate: Estimate) -> int:
        frame = estimate.frame
        residual = estimate.residual
        sets = self._sets
        jacobian = self._estimator.measurement.jacobian(frame.circuit, estimate.x)
        jacobian = sparse.csr_array(sparse.diags_array(frame.weight) @ jacobian)
        pinned = np.repeat(~frame.circuit.live, 2).astype(float)
        pinned[2 * frame.circuit.reference] = 1
        gain = splu(sparse.csc_array(jacobian.T @ jacobian + sparse.diags_array(pinned)))
        tried = np.argsort(sets @ (1 - residual[: sets.shape[1]] ** 2))[:_MOST_REMOVALS]
        falls = []
        for generator in tried:
            rows = sets.indices[sets.indptr[generator] : sets.indptr[generator + 1]]
            rows = rows[frame.weight[rows] > 0]
            part = jacobian[rows].toarray()
            block = np.eye(len(rows)) - part @ gain.solve(part.T)
            falls.append(removal(block, residual[rows], _AC_RANK_TOLERANCE))
        return int(self._numbers[tried[most_significant(falls)]])
