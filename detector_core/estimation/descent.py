"""The Gauss-Newton iteration, and when it has settled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from detector_core.arrays import NO_NUMBERS, Floats
from detector_core.compiled import kernel
from detector_core.estimation.curvature import Secants, damp
from detector_core.estimation.gain import largest
from detector_core.grid.kernels import dot

TOLERANCE = 1e-6  # on the distance left to the optimum, in pu and radians
# Across a short line 1e-6 rad is many sigmas, so the last step must also move χ² very little.
_CHI2_TOLERANCE = 1e-4
_CHI2_TOLERANCE_PER_STATE = 1e-6
_MAX_ITERATIONS = 40
_MAX_HALVINGS = 12
# A step that is not this much smaller than the one before calls for a new factor.
_CONTRACTION = 0.1
# But once a step gains less than this many χ² tolerances, no factor cures slowness. `Secants` do.
_NEAR = 1000
_FIRST_SECANT = 3
# After this many iterations it is enough that χ² has stopped falling. A few buses that the
# readings hardly fix must not keep the rest of the grid from being judged.
_PATIENCE = 20
_STALLED_GAIN = 1e-2
_KINK_GAIN = 1e-3
_KINK_STEP = 1e-2
_DAMPING_KEPT = 0.3  # after each long step that succeeds


class Problem(NamedTuple):
    """Each function works at the present value of `x`."""

    x: Floats
    gradient: Floats  # HᵀW²(z − h), which `evaluate` overwrites
    evaluate: Callable[[], float]  # returns χ²
    linearise: Callable[[Floats], None]  # factors G, with this damping per state if any
    solve: Callable[[Floats], Floats]  # b → G⁻¹b, by the latest factor
    has_kinks: bool


class Descent(NamedTuple):
    chi2: float
    converged: bool
    iterations: int
    damped: bool  # then the factor that is left is not of G alone


def descend(problem: Problem, renew: bool, iterations: int = 0) -> Descent:
    """Move `problem.x` to the optimum, after the `iterations` already made.

    G is taken anew at first, and at every iteration with `renew`.
    """
    x, gradient, evaluate, linearise, solve, has_kinks = problem
    secants = Secants(solve)
    damping = NO_NUMBERS
    small_gain = chi2_tolerance(len(x))
    stale = True
    cost = evaluate()
    size = np.inf
    gain = np.inf
    converged = False
    while not converged and iterations < _MAX_ITERATIONS and cost < np.inf:
        iterations += 1
        if stale:
            linearise(damping)
        step = secants.step(gradient)
        before = size
        gained = gain
        size, gain = advance(x, step, gradient)
        if _has_settled(
            size, gain, small_gain, size < _CONTRACTION * before < np.inf and not secants
        ):
            cost = max(cost - gain, 0.0)
            converged = True
            break
        near = gain < _NEAR * small_gain
        patient = iterations < _PATIENCE
        earlier = gradient.copy() if near and iterations >= _FIRST_SECANT else None
        previous = cost
        cost, halvings = _backtrack(problem, step, cost)
        converged = not patient and max(gain, abs(previous - cost)) < _STALLED_GAIN + small_gain
        if stale and halvings and not secants and previous - cost < _KINK_GAIN:
            # A true Newton step leads nowhere. Where a current is near zero, h has a kink at
            # the optimum, and that is as close as it gets.
            converged |= has_kinks and size < _KINK_STEP
            if converged or halvings == _MAX_HALVINGS:
                break
        if halvings:
            secants.clear()
            if stale:
                share = 0.5**halvings
                damping = damp(damping, step, cost - previous + gain * share * (2 - share))
        elif earlier is not None:
            secants.add(step, earlier - gradient)
        elif len(damping) and not near:
            damping *= _DAMPING_KEPT
        slow = _is_slow(size, before, gain, gained)
        stale = renew or halvings > 0 or (slow and not (near and patient))
    return Descent(cost, converged, iterations, len(damping) > 0)


def _backtrack(problem: Problem, step: Floats, before: float) -> tuple[float, int]:
    """Halve the `step` just taken until χ² is no worse. Returns χ², and the halvings."""
    x = problem.x
    cost = problem.evaluate()
    halvings = 0
    while not _is_no_worse(cost, before) and halvings < _MAX_HALVINGS:
        step /= 2
        x -= step
        cost = problem.evaluate()
        halvings = halvings + 1
    return cost, halvings


@kernel
def chi2_tolerance(states: int) -> float:
    return _CHI2_TOLERANCE + _CHI2_TOLERANCE_PER_STATE * states


@kernel
def advance(x: Floats, step: Floats, gradient: Floats) -> tuple[float, float]:
    """Add `step` to `x`. Returns its largest entry, and the fall in χ² that it promises."""
    for state in range(len(x)):
        x[state] += step[state]
    return largest(step), dot(step, gradient)


def _has_settled(size: float, gain: float, small_gain: float, contracting: bool) -> bool:
    """While steps shrink tenfold, what is left after one is about a ninth of it."""
    leeway = 4 if contracting else 1
    return size < TOLERANCE * leeway and gain < small_gain * leeway**2


def _is_no_worse(cost: float, before: float) -> bool:
    return cost <= before * (1 + 1e-10) + 1e-9


def _is_slow(size: float, size_before: float, gain: float, gain_before: float) -> bool:
    return gain > 2 * _CONTRACTION**2 * gain_before or size > size_before / 2
