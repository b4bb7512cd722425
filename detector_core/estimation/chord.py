"""Iteration on an old factor of G, which settles nearly every snapshot.

A step of  G₀⁻¹Hᵀr  soon diverges as the factor ages: a tight row, such as a zero injection's, that
has turned by a milliradian spills its large misses into directions that are loosely held. So this
is the chord method on the augmented equations  λ = r(x),  Hᵀλ = 0.  With H₀ the Jacobian in G₀,

    step = G₀⁻¹·(Hᵀλ + H₀ᵀ(r − λ)),    λ ← r − H₀·step.

The present H meets only λ, the residual that is expected to remain. The fixed point is still the
optimum, and each step gains as many digits as H and H₀ have in common.
"""

import numpy as np

from detector_core.arrays import Floats
from detector_core.compiled import kernel
from detector_core.estimation import block_ldl
from detector_core.estimation.descent import TOLERANCE, advance, chi2_tolerance
from detector_core.estimation.pairing import add_transposed, subtract
from detector_core.estimation.projection import Projection, project
from detector_core.grid.kernels import Admittances, Rows, dot, downhill, misfit

_MAX_ITERATIONS = 12
_CONTRACTION = 0.3  # of the steps, past which a new factor is the quicker way
_CAUTION = 10.0  # the next step may shrink this many times less than the last did


# χ² where a step begins, the step, and the λ that it expects.
Aim = tuple[float, Floats, Floats]


@kernel
def aim(
    circuit: Admittances, rows: Rows, linearised: Projection, x: Floats, z: Floats, weight: Floats
) -> Aim:
    """The first step from `x`. `linearised` holds the weighted H₀, and G₀."""
    expected = np.empty(len(z))
    cost = misfit(circuit, rows, x, z, weight, expected)
    return cost, project(linearised, expected, expected), expected


@kernel
def coast(
    circuit: Admittances,
    rows: Rows,
    linearised: Projection,
    x: Floats,
    z: Floats,
    weight: Floats,
    residual: Floats,
    aimed: Aim,
    allowed: Floats,
) -> tuple[float, bool, int]:
    """Move `x` toward the optimum for as long as the steps shrink well.

    The first is enough if each row misses its λ by less than is `allowed`, unless that is empty.
    Returns χ², whether it has converged, and the iterations. `x` is never left worse than it was.
    """
    jacobian, factor = linearised
    first_cost, step, expected = aimed
    if not first_cost < np.inf:
        return first_cost, False, 0
    small_gain = chi2_tolerance(len(x))
    first = x.copy()
    pull = np.zeros(len(x))
    size = advance(x, step, pull)[0]
    cost = misfit(circuit, rows, x, z, weight, residual)
    missed = _missed(residual, expected, allowed) if len(allowed) else np.inf
    if missed < np.inf:
        return max(cost - missed, 0.0), True, 1  # the next step would absorb nearly all of that
    done = 1
    while done < _MAX_ITERATIONS and cost < np.inf:
        if done > 1:
            subtract(jacobian, step, expected, expected)
        downhill(circuit, rows, x, weight, expected, pull)
        for row in range(len(z)):
            now = residual[row]
            residual[row] = now - expected[row]
            expected[row] = now
        add_transposed(jacobian, residual, pull)
        step = block_ldl.substitute(factor, pull, np.empty(0, np.int64))
        done += 1
        before = size
        size, gain = advance(x, step, pull)
        cost = misfit(circuit, rows, x, z, weight, residual)
        left = _CAUTION * size / before if _CAUTION * size < before else 1.0
        if size * left < TOLERANCE and gain * left**2 < small_gain:
            return cost, cost < np.inf, done
        # The first step lacks λ, so from near the optimum the second need be no smaller.
        if done > 2 and not size < _CONTRACTION * before:
            break
    if not cost < first_cost:
        for state in range(len(x)):
            x[state] = first[state]
    return cost, False, done


@kernel
def _missed(residual: Floats, expected: Floats, allowed: Floats) -> float:
    """The sum of the squared misses, or infinity if any is more than is `allowed`."""
    misses = np.empty(len(residual))
    close = 0
    for row in range(len(residual)):
        misses[row] = residual[row] - expected[row]
        close += abs(misses[row]) < allowed[row]
    return dot(misses, misses) if close == len(residual) else np.inf
