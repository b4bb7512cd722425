"""How much more each hypothesis's averages vary on clean history than they would on white noise.

Errors that move together, as those of time skew do, add up along a signature, so each hypothesis
is measured by itself. But a few days hold only a few swings of the slowest errors. The largest of
those is the lines' resistance, which follows the weather. So each hypothesis is also given what its
exposure to resistance predicts, at the rate that the whole grid shows, or else what its `wander`
does, if that is more.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from detector_core.arrays import Bools, Floats, Ints
from detector_core.calibration.noise import clipped, shrink
from detector_core.calibration.wander import WORST_DIRECTION, excess_variance
from detector_core.detection.sequential import ewma
from detector_core.signatures.blocks import correlate
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.signature_set import SignatureSet

_CHUNK = 2048  # columns at a time, to bound memory
_TRANSIENT_SIGMAS = 6.5  # Gaussian noise goes so far once in ten billion readings
_TAIL_SAMPLES = 50  # beyond the quantile by which the tail is measured
_DRAWS = 64
_LEAST_LOG_INFLATION = -2  # a meter quieter than this is held or stuck, and not typical


@dataclass(frozen=True, eq=False)
class Inflation:
    factors: Floats  # hypotheses × scales
    transients: bool


def learn_inflation(
    signatures: SignatureSet,
    residuals: Floats,
    slow: Floats,
    by_resistance: sparse.csr_array,
    rng: np.random.Generator,
) -> Inflation:
    """In pu: `residuals` is snapshots × rows, `slow` moments × rows, and `by_resistance` rows ×
    branches."""
    hypotheses = signatures.hypotheses
    weight = signatures.weight
    meters = hypotheses.meter_count
    present = np.isfinite(residuals[:, :meters])
    errors = _in_sigmas(signatures, residuals)
    normalised = np.where(present, errors[:, :meters] * signatures.row_scale[:meters], np.nan)
    logs, noise = _log_inflation(np.where(present, clipped(normalised), np.nan))
    typical = (signatures.row_scale[:meters] > 0) & (logs[:, 0] > _LEAST_LOG_INFLATION)
    if not typical.any():
        return Inflation(np.ones((len(hypotheses), 3)), False)
    every = np.arange(len(hypotheses))
    measured = np.zeros((len(hypotheses), 3))
    measured[hypotheses.meters] = logs
    for members in (every[hypotheses.attacks], every[hypotheses.devices]):
        measured[members] = np.log(_variances(hypotheses, members, errors)[0])
    # A wrong impedance or a faint miswiring shows along one direction of its branch's signature.
    mean, most = _variances(hypotheses, every[hypotheses.branches], errors)
    measured[hypotheses.branches] = np.log(np.maximum(mean, WORST_DIRECTION * most))
    is_typical = np.zeros(len(hypotheses), dtype=bool)
    is_typical[hypotheses.meters] = typical
    pooled = _pooled(measured, noise[typical].mean(axis=0), is_typical)
    median = np.median(pooled[is_typical], axis=0)

    exposure = _exposure(hypotheses, sparse.diags_array(weight) @ by_resistance, rng)
    narrow = hypotheses.dims == 1
    narrow[hypotheses.branches] = False
    rate = _rate(exposure[narrow], np.exp(measured[narrow, -1]) / median[-1]) * median[-1]
    white = ewma.variances(ewma.MEMORY)
    exposure *= np.where(hypotheses.dims > 1, WORST_DIRECTION, 1)
    by_weather = rate * white[-1] * (exposure - np.median(exposure[is_typical]))
    wandering = excess_variance(hypotheses, _in_sigmas(signatures, slow))
    # At this variance a meter passes just where its error is gross, and that must still be named.
    wandering[hypotheses.meters] = np.minimum(wandering[hypotheses.meters], median[-1])
    beyond = np.maximum(by_weather, wandering)
    factors = np.maximum(pooled, median + np.outer(beyond, 1 / white))

    standard = np.abs(normalised[:, typical]) / np.sqrt(factors[is_typical, 0])
    standard = standard[np.isfinite(standard)]
    transients = bool(standard.max() > _TRANSIENT_SIGMAS)
    if transients:
        factors[:, 0] *= _tail_factor(standard)
    return Inflation(factors, transients)


def _in_sigmas(signatures: SignatureSet, residuals: Floats) -> Floats:
    """As they would be under these signatures' weights."""
    errors = np.nan_to_num(residuals * signatures.weight.astype(np.float32))
    for row in errors:
        row[:] = signatures.hypotheses.project(row.astype(np.float64))
    return errors


def _variances(hypotheses: Hypotheses, members: Ints, errors: Floats) -> tuple[Floats, Floats]:
    """Members × scales: the inflation of each one's columns, on average and at most."""
    scores = [correlate(hypotheses.blocks, members, r[:, None])[:, 0].astype("f4") for r in errors]
    variances = np.exp(_log_inflation(clipped(np.array(scores)))[0])
    dims = hypotheses.dims[members]
    owner = np.repeat(np.arange(len(members)), dims)
    total, most = np.zeros((2, len(members), 3))
    np.add.at(total, owner, variances)
    np.maximum.at(most, owner, variances)
    return np.maximum(total / np.maximum(dims, 1)[:, None], 1e-3), most


def _exposure(
    hypotheses: Hypotheses, by_resistance: sparse.csr_array, rng: np.random.Generator
) -> Floats:
    """Per hypothesis, the energy of its scores if every resistance erred by its own size."""
    owner = np.repeat(np.arange(len(hypotheses)), hypotheses.dims)
    energy = np.zeros(len(hypotheses))
    for _ in range(_DRAWS):
        residual = hypotheses.project(by_resistance @ rng.standard_normal(by_resistance.shape[1]))
        scores = correlate(hypotheses.blocks, np.arange(len(hypotheses)), residual[:, None])[:, 0]
        energy += np.bincount(owner, scores**2, len(hypotheses))
    return energy / _DRAWS


def _rate(exposure: Floats, variance: Floats) -> float:
    """How fast the variance grows with exposure, from the most exposed tenth to the rest."""
    high = exposure > np.quantile(exposure, 0.9)
    if not high.any():
        return 0.0
    rise = variance[high].mean() - variance[~high].mean()
    return max(float(rise / (exposure[high].mean() - exposure[~high].mean())), 0.0)


def _tail_factor(standard: Floats) -> float:
    """The variance of the Gaussian that has the same far quantile."""
    share = min(max(_TAIL_SAMPLES / len(standard), 1e-3), 0.05)
    return max(float(np.quantile(standard, 1 - share) / ndtri(share / 2)) ** 2, 1.0)


def _log_inflation(series: Floats) -> tuple[Floats, Floats]:
    """Per column of standardised scores and per scale: ln of the variance of its moving average
    over that of white noise, and an estimate of that figure's squared error.

    Each half is centred on the other's mean, so that error in the learned bias is counted too.
    """
    half = len(series) // 2
    figures = np.empty((2, series.shape[1], 3))
    white = np.array([ewma.variances(age) for age in range(1, half + 1)]).sum(axis=0)
    for first in range(0, series.shape[1], _CHUNK):
        chunk = series[: 2 * half, first : first + _CHUNK]
        present = np.isfinite(chunk).reshape(2, half, -1)
        halves = np.nan_to_num(chunk).reshape(2, half, -1)
        count = np.maximum(present.sum(axis=1), 1)
        means = halves.sum(axis=1) / count
        for k in range(2):
            energy = np.sum(ewma.averages((halves[k] - means[1 - k]) * present[k]) ** 2, axis=0)
            figures[k, first : first + _CHUNK] = energy / white * (half / count[k])[:, None]
    logs = np.log(np.maximum(figures, 1e-3))
    return np.log(np.maximum(figures.mean(axis=0), 1e-3)), (logs[0] - logs[1]) ** 2 / 4


def _pooled(logs: Floats, noise: Floats, typical: Bools) -> Floats:
    """Inflation per column, drawn toward that of the `typical` columns as far as it is noise."""
    centre = np.log(
        np.exp(np.minimum(logs[typical], np.median(logs[typical], axis=0) + 1.5)).mean(axis=0)
    )
    noise = np.maximum(noise, 1e-6)
    pooled = np.column_stack([shrink(logs[:, k], centre[k], noise[k], typical) for k in range(3)])
    # Never below white noise: quiet history must not make the detector jumpy.
    return np.maximum(np.exp(pooled), 1.0)
