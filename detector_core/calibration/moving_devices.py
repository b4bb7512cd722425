"""Which taps and shunts move, when the moves of one could be put down to several others.

Each device's moves get a variance of their own, and the variances are fitted by MacKay's update
(automatic relevance determination). That leaves the few devices that are needed.
"""

import numpy as np
from scipy import sparse

from detector_core.arrays import Bools, Floats
from detector_core.calibration.least_squares import LeastSquares

_ROUNDS = 25
_DRAWS = 48
_FIRST_SPREAD = 0.03
_LEAST_SPREAD = 1e-7
_MOVES_SIGMAS = 7.0  # from its lowest setting to its highest


def moving_devices(
    jacobian: sparse.csr_array,
    moves: sparse.csr_array,
    errors: Floats,
    least: Floats,
    sure: Bools,
    rng: np.random.Generator,
) -> tuple[Bools, Bools]:
    """Those that move, and those of them whose moves no others could account for.

    `errors` is rows × stretches, and `moves` rows × devices, both in sigmas. `least` is the
    smallest change of setting that is a move. One not `sure` to exist must show twice that.
    """
    states = jacobian.shape[1]
    devices = moves.shape[1]
    count = errors.shape[1]
    design = sparse.hstack([jacobian, moves], format="csr")
    misses = np.hstack([errors, rng.standard_normal((len(errors), _DRAWS))])
    pulls = rng.standard_normal((states + devices, count + _DRAWS))
    pulls[:, :count] = 0.0
    # Alone, not given the others: two that can stand in for each other must not both be dropped.
    left = LeastSquares(jacobian, np.zeros(states)).solve(misses[:, count:])[1]
    visible = np.sqrt(np.mean((moves.T @ left) ** 2, axis=1))
    spread = np.where(sure, np.maximum(10 * least, _FIRST_SPREAD), least / 10)
    for _ in range(_ROUNDS):
        steps, left = LeastSquares(design, np.append(np.zeros(states), 1 / spread)).solve(
            misses, pulls
        )
        settings = steps[states:, :count]
        determined = spread**2 * np.mean((moves.T @ left[:, count:]) ** 2, axis=1)
        spread = np.sqrt(np.mean(settings**2, axis=1) / np.clip(determined, 1e-12, 1))
        spread = np.maximum(spread, _LEAST_SPREAD)
    reach = np.ptp(settings, axis=1)
    moving = (reach > least * (2 - sure)) & (reach * visible > _MOVES_SIGMAS)
    return moving, moving & (reach > _MOVES_SIGMAS * np.std(steps[states:, count:], axis=1))
