"""The paper's decision rule, and the choice of λ1 and λ2 that it leaves open."""

from collections.abc import Iterable

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.detection.lasso import zeroing_penalty
from detector_core.errors import InputError

# With fewer clean samples than this above it, a quantile's false-alarm rate is off by a third.
ENOUGH_EXCEEDANCES = 10
_TAIL_SAMPLES = 200


def median_penalty(correlations: Iterable[Floats], start: Ints) -> float:
    """The λ1 = λ2 at which β is zero on half of the clean snapshots whose u = Bᵀr are given.

    A larger λ leaves too few non-zero β for a clean mean and a quantile. A smaller one spreads an
    attack over its neighbours.
    """
    return float(np.median([zeroing_penalty(u, start) for u in correlations]))


def clean_mean_and_threshold(maxima: Floats, penalty: float, arl0: float) -> tuple[float, float]:
    """From max‖β_i‖₁ on clean snapshots: its mean, and its 1 − 1/arl0 quantile over that mean."""
    mean = float(maxima.mean())
    if not mean > 0:
        raise InputError(
            "the paper's method is blind here, since β is zero on all clean data: no honest, "
            "redundant meter depends on a generator bus. Use a narrower scope, or the "
            "sequential method"
        )
    if len(maxima) >= ENOUGH_EXCEEDANCES * arl0:
        return mean, float(np.quantile(maxima, 1 - 1 / arl0, method="weibull")) / mean
    # β is a Gaussian shrunk by λ1 + λ2, so with that added back its square has an exponential tail.
    top = (np.sort(maxima)[-min(_TAIL_SAMPLES, len(maxima) // 4) - 1 :] + 2 * penalty) ** 2
    level = top[0] + np.mean(top[1:] - top[0]) * np.log(arl0 * (len(top) - 1) / len(maxima))
    return mean, float(np.sqrt(level) - 2 * penalty) / mean


def simulated_draws(arl0: float, meters: int) -> int:
    """Enough clean draws for 200 false alarms, as far as about a minute of work allows."""
    return int(max(1000, min(max(200 * arl0, 10_000), 400_000, 3e8 / meters)))
