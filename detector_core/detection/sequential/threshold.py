"""The sequential method's threshold for any false-alarm rate, however rare.

A false alarm needs one attack hypothesis to pass the threshold, to be the best explanation when
it does, and not to have passed it a moment before:

    rate = Σ_k P(k passes on one scale) · P(k is the best | it passes) · crossings per passing

The first factor is an exact χ² tail. The other two are simulated *given* a passing, so their cost
and their error do not grow as the rate falls.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, ndtri

from detector_core.arrays import Floats
from detector_core.detection.sequential import ewma
from detector_core.errors import InputError
from detector_core.progress import Progress, silent
from detector_core.signatures.blocks import correlate
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.significance import NO_SHARE, Noise

# The product is only approximate, so it errs a little toward quiet.
_MARGIN = 1.15
_PATHS = 4000
_PATH_LENGTH = 80
_LOWEST, _HIGHEST = 1.5, 200  # the range of thresholds
_TIE = 1e-4  # evidence that differs by less is equal, up to rounding
_COMPETING = 0.3  # the correlation from which a better hypothesis takes the blame


def find_threshold(
    hypotheses: Hypotheses, arl0: float, rng: np.random.Generator, progress: Progress = silent
) -> float:
    if not hypotheses.dims[hypotheses.attacks].any():
        raise InputError(
            "no generator can be watched, because the meters around each are too few to check "
            "one another; `gridlasso check` lists the critical ones"
        )

    def solve(factor: float) -> float:
        def excess(threshold: float) -> float:
            return float(np.log(_passing(hypotheses, threshold).sum() * factor * arl0 * _MARGIN))

        return brentq(excess, _LOWEST, _HIGHEST) if excess(_LOWEST) > 0 else _LOWEST

    threshold = solve(1.0)
    chance = _passing(hypotheses, threshold)
    factor = _crossings(float(chance.max()), rng) * _win_share(hypotheses, threshold, rng, progress)
    return solve(factor)


def _passing(hypotheses: Hypotheses, threshold: float) -> Floats:
    """Per attack hypothesis, the chance that one scale passes on one clean snapshot."""
    attacks = hypotheses.attacks
    dims = np.maximum(hypotheses.dims[attacks], 1)
    level = chdtri(dims, np.minimum(np.exp(hypotheses.log_prior[attacks] - threshold), 1))
    return chdtrc(dims, level / hypotheses.credit[attacks]) * (hypotheses.dims[attacks] > 0)


def _crossings(chance: float, rng: np.random.Generator) -> float:
    """First crossings of a stream's three scales per snapshot, over the chance that one passes."""
    level = -ndtri(chance / 2)
    spread = np.sqrt(ewma.variances(ewma.MEMORY))
    lags = np.arange(_PATH_LENGTH)[::-1, None]
    filters = ewma.WEIGHTS * ewma.KEEP**lags
    filters /= np.linalg.norm(filters, axis=0)
    # Path p is drawn given that scale p mod 3 passes at its last snapshot.
    chosen = filters[:, np.arange(_PATHS) % 3]
    paths = rng.standard_normal((_PATH_LENGTH, _PATHS))
    beyond = -ndtri(rng.uniform(0, 1, _PATHS) * chance / 2)
    paths += chosen * (beyond - np.sum(chosen * paths, axis=0))
    passed = np.abs(ewma.averages(paths)) > level * spread * (1 - 1e-3)
    earlier = passed[_PATH_LENGTH // 2 : -1].any(axis=(0, 2))
    # A stream that crosses often would count its own unrelated crossings as one cluster.
    unrelated = (1 - chance) ** (_PATH_LENGTH // 2)
    return 3 * float(np.mean(~earlier / np.maximum(passed[-1].sum(axis=1), 1))) / unrelated


def _win_share(
    hypotheses: Hypotheses, threshold: float, rng: np.random.Generator, progress: Progress
) -> float:
    """The chance that a passing attack hypothesis beats all those that it overlaps."""
    chance = _passing(hypotheses, threshold)
    draws = int(np.clip(4e7 / hypotheses.rows, 200, 3000))
    noise = Noise(
        np.ones(3), np.repeat(1 / hypotheses.credit[:, None], 3, 1).astype(np.float32), NO_SHARE
    )
    errors = np.zeros((hypotheses.rows, 3), dtype=np.float32)
    wins = 0
    for member in progress(
        rng.choice(len(chance), draws, p=chance / chance.sum()).tolist(),
        "Setting the threshold",
        draws,
    ):
        residual = hypotheses.project(rng.standard_normal(hypotheses.rows))
        own = correlate(hypotheses.blocks, np.array([member]), residual[:, None])[:, 0]
        length = np.sqrt(chdtri(hypotheses.dims[member], rng.uniform() * chance[member]))
        shift = hypotheses.project(
            hypotheses.error([member], own * (length / np.linalg.norm(own) - 1))
        )
        errors[:, 0] = residual + shift
        hypotheses.screen(errors, noise, slice(0, len(hypotheses)), threshold)
        better = np.flatnonzero(hypotheses.evidence > hypotheses.evidence[member] + _TIE)
        tied = np.sum(np.abs(hypotheses.evidence - hypotheses.evidence[member]) <= _TIE)
        overlap = hypotheses.correlation(member).closeness_to(better).max() if len(better) else 0.0
        wins += (overlap < _COMPETING) / tied
    return max(wins, 1) / draws
