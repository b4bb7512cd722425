"""The taps and shunts that move, but that the parameter fit missed.

That fit can afford only a few stretches of a large grid, and many devices stand alike in all of
them. Its residuals at many other moments show those devices, at little cost.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from detector_core.arrays import Floats, Ints
from detector_core.calibration.moving_devices import moving_devices
from detector_core.calibration.noise import residuals_of
from detector_core.detection.sequential.scorer import Scorer
from detector_core.grid.meters import Kind
from detector_core.model import SequentialFit, Site
from detector_core.progress import Progress

_QUIETEST = 0.01  # of the stated sigma
_MEDIAN_SIZE = 0.6745  # of a standard normal


def with_further_devices(
    site: Site,
    fit: SequentialFit,
    moments: Floats,
    least_sigma: Floats,
    rng: np.random.Generator,
    progress: Progress,
) -> SequentialFit:
    """`moments` × meters, and `least_sigma`, are in the meters' units."""
    assert fit.learned
    scorer = Scorer(site, fit)
    devices = scorer.devices
    rows = scorer.estimator.measurement
    tried = np.setdiff1d(np.flatnonzero(devices.is_listed), fit.learned.devices)
    if not len(tried):
        return fit
    frame = scorer.estimator.framer.complete()
    residuals = residuals_of(scorer, progress(moments, "Finding taps and shunts", len(moments)))
    errors = np.nan_to_num(residuals - _median(residuals)) * frame.weight
    least = np.full(len(rows), _QUIETEST)
    least[: len(least_sigma)] = np.fmax(least_sigma / fit.sigma, _QUIETEST)
    noise = np.maximum(_noise(errors, rows.kind), least)

    scale = sparse.diags_array(frame.weight / noise)
    known = [
        rows.jacobian(frame.circuit, site.x),
        devices.columns(frame.circuit, site.x, fit.learned.devices),
    ]
    moving, _ = moving_devices(
        scale @ sparse.hstack(known, format="csr"),
        scale @ devices.columns(frame.circuit, site.x, tried),
        np.ascontiguousarray((errors / noise).T),
        devices.smallest_move(tried),
        devices.is_sure[tried],
        rng,
    )
    free = np.union1d(fit.learned.devices, tried[moving]).astype(np.int64)
    settings = np.zeros(len(free))
    settings[np.searchsorted(free, fit.learned.devices)] = fit.learned.settings
    return replace(fit, learned=replace(fit.learned, devices=free, settings=settings))


def _noise(errors: Floats, kind: Ints) -> Floats:
    """Per row: that of its kind, or more if it changes more from one moment to the next.

    Its own spread would not do, since a device that moves next to it widens that.
    """
    noise = np.median(np.abs(np.diff(errors, axis=0)), axis=0) / (_MEDIAN_SIZE * 2**0.5)
    spread = errors.std(axis=0)
    power = (kind > Kind.VA) & (kind <= Kind.I_FLOW)
    for own, like in ((kind == Kind.VM,) * 2, (kind == Kind.VA,) * 2, (kind > Kind.VA, power)):
        if (like := like & (spread > 0)).any():
            noise[own] = np.maximum(noise[own], np.median(spread[like]))
    return noise


def _median(series: Floats) -> Floats:
    """Per column, of the values that it has."""
    middle = np.maximum(np.isfinite(series).sum(axis=0) - 1, 0) // 2
    return np.sort(series, axis=0)[middle, np.arange(series.shape[1])]
