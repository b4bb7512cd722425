from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.signal import lfilter

from detector_core import InputError, Snapshot, calibrate
from detector_core.errors import UnobservableError
from detector_core.grid.meters import Kind
from tests.core import truth


def history(rows, scan_s=2):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    return [Snapshot(start + timedelta(seconds=scan_s * k), row) for k, row in enumerate(rows)]


def run_length(detector, stream):
    """Snapshots per false alarm, with a reset after each."""
    alarms = 0
    for values in stream:
        if detector.step(values).alarm:
            alarms += 1
            detector.reset()
    return len(stream) / max(alarms, 1)


def test_false_alarms_come_as_often_as_asked(grid14):
    stream = grid14.stream((grid14.readings(grid14.loaded(0.8)), 12_000))
    assert 75 < run_length(grid14.detector(arl0=100), stream) < 150


def test_the_rate_is_stated_in_time_at_the_historys_own_scan(grid14):
    grid = grid14.network, grid14.meters
    detector, notes = calibrate(*grid)
    assert (detector.arl0, detector.scan_s, detector.method) == (648_000, 4, "sequential")
    assert "4 s is assumed" in notes[0]
    short = history(grid14.stream((grid14.clean, 5)))
    detector, notes = calibrate(*grid, short, false_alarm_every_s=86400)
    assert (detector.arl0, detector.scan_s) == (43_200, 2)
    assert "too short to learn from" in notes[0]
    assert calibrate(*grid, short, false_alarm_every_s=86400, scan_s=60)[0].arl0 == 1440


@pytest.mark.parametrize("method", ["sequential", "paper"])
def test_it_says_when_the_history_is_too_short_for_the_rate(grid14, method):
    short = history(grid14.stream((grid14.clean, 120)))
    notes = calibrate(grid14.network, grid14.meters, short, method=method, arl0=200)[1]
    assert any("too short" in note and "200" in note for note in notes)


def test_wrong_sigmas_and_bias_are_learned_and_reported_despite_outliers(grid14):
    meters, rng = grid14.meters, np.random.default_rng(1)
    true = meters.sigma.copy()
    true[[meters.index["B4.P"], meters.index["L2-3.1.Q"]]] = 4, 2.5
    readings = grid14.offset(grid14.clean, {"L1-5.1.P": 9})
    rows = truth.noisy(readings, replace(meters, sigma=true), rng, 2000)
    rows[rng.integers(0, 2000, 30), rng.integers(14, 122, 30)] += 500
    rows[rng.random(rows.shape) < 0.02] = np.nan
    detector, notes = calibrate(grid14.network, meters, history(rows), arl0=2000)
    true_sigma = np.where(np.arange(len(meters)) == meters.index["L1-5.1.P"], np.inf, true)
    np.testing.assert_allclose(detector._model.fit.sigma[:122], true_sigma[:122], rtol=0.12)
    wrong, biased = notes
    assert wrong.count("(stated") == 2 and "B4.P (stated 1" in wrong and "L2-3.1.Q" in wrong
    assert "set aside" in biased and ": L1-5.1.P (" in biased
    fresh = truth.noisy(readings, replace(meters, sigma=true), rng, 300)
    assert np.mean([detector.step(values).status == "normal" for values in fresh]) > 0.97
    assert detector.judge(grid14.offset(grid14.attacked({6: 16}), {"L1-5.1.P": 9})).location == 6


def test_drifting_meters_do_not_cry_wolf_once_their_history_is_known(grid14):
    rng, sigma = np.random.default_rng(2), np.nan_to_num(grid14.meters.sigma)
    shocks = rng.standard_normal((9000, len(sigma)))
    drift = lfilter([0.5 * np.sqrt(1 - 0.98**2)], [1, -0.98], shocks, axis=0)
    rows = grid14.stream((grid14.clean, 9000)) + sigma * (drift + rng.normal(0, 0.5, len(sigma)))
    detector, notes = calibrate(grid14.network, grid14.meters, history(rows[:4000]), arl0=300)
    assert any("persist" in note for note in notes)
    assert run_length(detector, rows[4000:]) > 150
    assert run_length(grid14.detector(arl0=300), rows[4000:4500]) < 50


@pytest.mark.parametrize("method", ["sequential", "paper"])
def test_regions_and_listed_forged_meters(grid14, method):
    own = ["B3.P", "B3.Q", "B3.V", "L3-2.1.P", "L3-4.1.P"]
    detector = calibrate(
        grid14.network, grid14.meters, method=method, forged={3: own}, regions={3: "South <1>"}
    )[0]
    honest = grid14.attacked({3: 30}, "substation")
    verdict = detector.step(honest)
    assert (verdict.location, verdict.region) == (3, "South <1>")
    assert "B3.P" in verdict.suspect_meters and "L2-3.1.P" not in verdict.suspect_meters


def test_a_generator_that_the_meters_cannot_watch_is_named_and_never_covered(grid14):
    kept = [k for k, name in enumerate(grid14.meters.ids) if name not in ("B7.P", "B7.Q", "B8.V")]
    rows = zip(
        *(getattr(grid14.meters, part)[kept] for part in ("kind", "bus", "branch")), strict=True
    )
    detector, notes = calibrate(
        grid14.network, truth.meters_of(grid14.network, list(rows)), arl0=200
    )
    assert "bus 8 would leave no trace" in notes[0]
    assert detector.step(grid14.clean[kept]).uncovered == (8,)


def test_meters_that_cannot_observe_the_grid_are_refused(grid14):
    meters = truth.meters_of(grid14.network, truth.on_buses(grid14.network, (Kind.VM,)))
    with pytest.raises(UnobservableError):
        calibrate(grid14.network, meters)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "a}b"}, "name"),
        ({"name": "north\n"}, "name"),
        ({"method": "guess"}, "method"),
        ({"arl0": 1}, "arl0"),
        ({"arl0": float("nan")}, "arl0"),
        ({"arl0": 200, "false_alarm_every_s": 60}, "once"),
        ({"scan_s": 0}, "scan"),
        ({"forged": {4: ["B4.P"]}}, "bus 4 has no generator"),
        ({"forged": {3: ["nope"]}}, "'nope'"),
        ({"regions": {99: "x"}}, "no bus 99"),
        ({"history": []}, "no snapshots"),
    ],
)
def test_a_wrong_option_is_named(grid14, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(grid14.network, grid14.meters, **options)
