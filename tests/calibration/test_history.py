"""What calibration keeps of a long history, and the algebra that lets it fit a large grid."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import sparse

from detector_core import Snapshot, calibrate
from detector_core.calibration import blunders, history, learning, least_squares
from detector_core.calibration.history import gather_history
from detector_core.grid.metering import full_metering
from detector_core.simulation.control_room import ControlRoom
from detector_core.simulation.events import ShuntSwitch
from detector_core.simulation.ieee14 import ieee14
from detector_core.simulation.simulator import Scenario, Simulator

NETWORK = ieee14()
METERS = full_metering(NETWORK)


def numbered(count, pause_at=None):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    for k in range(count):
        pause_s = 3600 * (pause_at is not None and k >= pause_at)
        yield Snapshot(start + timedelta(seconds=4 * k + pause_s), np.full(len(METERS), float(k)))


@pytest.mark.parametrize("count", [2400, 2401, 5000, 24_000])
def test_a_long_history_keeps_its_end_and_stretches_from_all_over(count, monkeypatch):
    monkeypatch.setattr(history, "_MOST_SNAPSHOTS", 2400)
    notes = []
    kept, scan_s = gather_history(numbered(count), METERS, "sequential", notes)
    assert scan_s == 4 and kept.given == count and bool(notes) == (count > 2400)
    assert 2280 < len(kept) <= 2400
    assert np.array_equal(kept.readings[:, 0], kept.number)
    assert len(kept.latest) >= len(kept) / 3
    assert np.array_equal(kept.latest[:, 0], np.arange(count - len(kept.latest), count))
    assert kept.number[0] == 0 and np.diff(kept.number).max() < count / 6
    spans = kept.stretches(1500, 7, 60)
    assert [np.ptp(kept.number[span]) for span in spans] == [59] * 7


def test_no_stretch_spans_a_pause_in_the_history():
    kept, _ = gather_history(numbered(300, pause_at=140), METERS, "sequential", [])
    assert kept.stretches(300, 3, 60) == [slice(0, 60), slice(140, 200), slice(240, 300)]


def test_the_sparse_solves_equal_dense_algebra(monkeypatch):
    monkeypatch.setattr(least_squares, "_TOGETHER", 7)
    rng = np.random.default_rng(0)
    design = rng.standard_normal((150, 60)) * (rng.random((150, 60)) < 0.03)
    misses = rng.standard_normal((150, 30)) * (rng.random((150, 30)) < 0.02)
    firmness, pull = rng.uniform(0.5, 2, 60), rng.standard_normal((60, 30))
    system = least_squares.LeastSquares(sparse.csr_array(design), firmness)
    inverse = np.linalg.inv(design.T @ design + np.diag(firmness**2))
    step = inverse @ (design.T @ misses + firmness[:, None] * pull)
    assert np.allclose(system.solve(misses, pull)[0], step)
    leftover = misses - design @ inverse @ design.T @ misses
    assert np.allclose(system.leftover_gram(sparse.csr_array(misses)), misses.T @ leftover)


def test_the_blunders_chosen_are_the_true_ones_with_their_least_squares_amounts():
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((200, 40)) + rng.standard_normal((200, 1))
    true = [3, 11, 12, 30]
    miss = columns[:, true] @ [2.0, -3.0, 1.0, 4.0] + rng.standard_normal(200)
    found = blunders.select(
        np.arange(40),
        columns.T @ columns,
        columns.T @ miss,
        np.full(40, 1e3),
        np.zeros(40),
        [5],
        20,
    )
    found.sort(key=lambda blunder: blunder.parameter)
    assert [blunder.parameter for blunder in found] == true
    assert np.allclose([b.amount for b in found], np.linalg.lstsq(columns[:, true], miss)[0])


def quiet_room(events=()):
    scenario = Scenario.in_control_room(ControlRoom(effects=("gains",)))
    return Simulator(NETWORK, METERS, scenario, events)


@pytest.mark.parametrize("after", [100, 300], ids=["between the fitted stretches", "in the replay"])
def test_a_bank_that_the_fit_never_sees_switch_is_still_found(after, monkeypatch):
    monkeypatch.setattr(learning, "_MOST_STRETCHES", 2)
    switch = ShuntSwitch(9, after=after, lasts=60, reported=False)
    detector, _ = calibrate(NETWORK, METERS, quiet_room([switch]).snapshots(390))
    assert detector._model.fit.learned.devices.tolist() == [len(NETWORK.branches) + 8]


def test_a_trusted_meter_that_reports_seldom_is_no_fault():
    meters = replace(METERS, trusted=np.isin(METERS.ids, ["B2.P", "B6.P"]))
    snapshots = Simulator(NETWORK, meters, Scenario(trusted_every=6)).snapshots(150)
    detector, notes = calibrate(NETWORK, meters, snapshots)
    assert detector.health()["meters"] == []
    assert not [note for note in notes if "stated sigma is wrong" in note]


def test_a_voltage_that_its_deadband_holds_for_long_is_learned_and_not_blamed():
    snapshots = list(quiet_room().snapshots(660))
    slow, still = METERS.index["B2.V"], METERS.index["B6.V"]
    for k, snapshot in enumerate(snapshots):
        snapshot.values[slow] = 1.045 + 0.008 + 0.003 * (k // 220 % 2)
        snapshot.values[still] = 1.07 + 0.008
    detector, _ = calibrate(NETWORK, METERS, snapshots)
    health = detector.health()
    assert health["replay"]["normal_share"] > 0.98
    assert not [entry for entry in health["meters"] if entry["set_aside"]]
