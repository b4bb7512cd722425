"""Moments of history, and the wandering that they predict."""

import numpy as np
import pytest

from detector_core.arrays import NO_INDICES
from detector_core.calibration.moments import mean_readings
from detector_core.calibration.wander import excess_variance
from detector_core.grid.meters import Kind
from tests.core import truth


def test_errors_that_lay_still_by_chance_are_allowed_their_true_variance(grid118):
    signatures = grid118.detector()._method.scorer.view(NO_INDICES, NO_INDICES).signatures
    hypotheses, rng = signatures.hypotheses, np.random.default_rng(0)
    flows = np.flatnonzero(grid118.meters.kind == Kind.P_FLOW)
    slow = rng.choice(flows, 60, replace=False)
    # They forget their past in a third of the history, and have a variance of one.
    keep, level = np.exp(-1 / 100), rng.standard_normal(len(slow))
    errors = 0.1 * rng.standard_normal((300, hypotheses.rows))
    for moment in errors:
        level = keep * level + np.sqrt(1 - keep**2) * rng.standard_normal(len(slow))
        moment[slow] += level
    residuals = np.array([hypotheses.project(moment) for moment in errors])
    true = signatures.row_scale[slow] ** -2.0
    seen = np.var(residuals[:, slow] * signatures.row_scale[slow], axis=0)
    allowed = excess_variance(hypotheses, residuals)[hypotheses.meters]
    assert np.mean(seen < 0.5 * true) > 0.3
    assert np.min(allowed[slow] / true) > 0.7
    assert np.median(allowed[grid118.meters.kind == Kind.Q_FLOW]) < 0.02


def test_white_noise_is_allowed_next_to_nothing_more(grid14):
    hypotheses = grid14.detector()._method.scorer.view(NO_INDICES, NO_INDICES).signatures.hypotheses
    errors = np.random.default_rng(0).standard_normal((300, hypotheses.rows))
    excess = excess_variance(hypotheses, np.array([hypotheses.project(each) for each in errors]))
    assert excess.max() < 0.4


def test_a_moment_has_one_topology_and_no_spike(grid14):
    meters = truth.full_meters_with(
        grid14.network, truth.on_branches(grid14.network, (Kind.STATUS,))
    )
    closed, opened = (
        truth.solve(truth.changed(grid14.ppc, "branch", 3, 10, status)).readings(meters)
        for status in (1, 0)
    )
    readings = np.array([closed] * 4 + [opened] * 16)
    readings[12, meters.index["B4.P"]] += 500
    readings[15, meters.index["B5.P"]] = np.nan
    assert mean_readings(readings, meters) == pytest.approx(opened)
