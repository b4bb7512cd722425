"""Spikes, each judged by its own neighbourhood, on PYPOWER's physics."""

import numpy as np
import pytest

from detector_core import calibrate
from detector_core.bad_data import blame, gross_errors
from detector_core.bad_data.lone_errors import lone_errors
from detector_core.grid.metering import full_metering
from detector_core.signatures.budget import ESTIMATE, Budget
from tests.core import truth
from tests.detection.test_sequential import chosen

FAR_APART = {"B3.P": 300.0, "L49-50.1.Q": -25.0, "B101.Q": 60.0}


def found_in(grid, readings):
    """In each meter's own unit."""
    scorer = grid.detector()._method.scorer
    look = scorer.look(readings, scorer.initial)
    signatures = look.view.signatures
    found = lone_errors(look.cleaned.residual, 6.0, signatures, Budget())
    errors = {k: signatures.hypotheses.error([k], amount) for k, amount in found.items()}
    rows = {signatures.hypotheses.row_of(k): error.sum() for k, error in errors.items()}
    return {grid.meters.ids[row]: size * grid.meters.sigma[row] for row, size in rows.items()}


def test_spikes_far_apart_are_all_found_and_sized_however_they_differ(grid118):
    found = found_in(grid118, grid118.offset(grid118.clean, FAR_APART))
    assert found == pytest.approx(FAR_APART, rel=0.03)


def test_an_attack_or_two_errors_side_by_side_are_left_but_hide_no_spike_elsewhere(grid118):
    pair = {"L49-50.1.P": 40.0, "B50.P": -40.0}
    readings = grid118.offset(grid118.attacked({12: 40}), pair | {"B101.Q": 60.0})
    assert found_in(grid118, readings).keys() == {"B101.Q"}


def test_a_meter_that_is_the_image_of_an_attack_is_not_taken_for_a_spike(grid14):
    assert found_in(grid14, grid14.offset(grid14.clean, {"B7.P": 60})) == {}


def test_spikes_cost_one_more_estimate_and_leave_the_true_state(grid118, monkeypatch):
    monkeypatch.delattr(blame, "search")
    detector = grid118.detector().copy()
    clean = detector.score(grid118.clean)
    spiked = detector.score(grid118.offset(grid118.clean, FAR_APART | {"B3.P": 30.0}))
    assert spiked.work // ESTIMATE == 2
    np.testing.assert_allclose(spiked.state, clean.state, atol=2e-4)  # they bend it by 0.017


def test_a_correction_that_changes_nothing_is_not_repeated(grid118, monkeypatch):
    monkeypatch.setattr(gross_errors, "_less", lambda z, error, weight: z)
    score = grid118.detector().copy().score(grid118.offset(grid118.clean, {"B3.P": 30.0}))
    assert score.work // ESTIMATE == 2


@pytest.fixture(scope="module")
def idle_spur(grid14):
    """Bus 8 hangs on one line, with nothing running."""
    ppc = truth.changed(grid14.ppc, "gen", 4, 7, 0)
    ppc = truth.changed(ppc, "bus", 7, 1, 1)
    network = truth.network_of(ppc)
    meters = full_metering(network)
    return calibrate(network, meters)[0], truth.solve(ppc).readings(meters)


@pytest.mark.parametrize(("meter", "error"), [("B8.V", 0.4), ("B8.Q", 60.0)])
def test_a_spike_on_an_idle_spur_is_not_put_down_to_its_breaker(idle_spur, meter, error):
    detector, clean = idle_spur
    spiked = clean + error * (np.array(detector.meters.ids) == meter)
    assert chosen(detector.judge(spiked)) == {meter}


def test_a_true_zero_beside_a_spike_is_not_tried_as_a_dead_channel(grid14):
    readings = grid14.offset(grid14.clean, {"L4-7.1.P": 200.0})
    readings[grid14.meters.index["B7.P"]] = 0.0
    detector = grid14.detector().copy()
    assert not len(detector.score(readings).unused)
    assert chosen(detector.judge(readings)) == {"L4-7.1.P"}
