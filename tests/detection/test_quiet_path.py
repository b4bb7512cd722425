"""The kernels for snapshots with nothing wrong, against the general path."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest

from detector_core import calibrate, read_case
from detector_core.bad_data import spikes
from detector_core.detection.score import Score
from detector_core.detection.sequential import method, quiet_score
from detector_core.detection.sequential.quiet_fold import QuietFolder
from detector_core.detection.sequential.quiet_score import QuietScorer
from detector_core.detection.sequential.screening import Look
from detector_core.estimation import estimator
from detector_core.grid.metering import full_metering, switchgear_meters, zero_injections
from detector_core.grid.meters import Kind, Meters
from detector_core.simulation import events
from detector_core.simulation.control_room import ControlRoom
from detector_core.simulation.ieee14 import ieee14
from detector_core.simulation.simulator import Scenario, Simulator

ROOM = ControlRoom(effects=("gains", "offsets", "deadbands", "quantisation", "tails", "dead"))
DEAD = "B4.P", "L1-2.1.P", "L5-6.1.P", "L3-2.1.P", "B12.V"
# Each is something that must turn a quiet path back, with time to settle after it.
TROUBLES = [
    events.CovertAttack(6, 10, after=20, lasts=8),
    events.BadMeter("B9.P", 30.0, after=50, lasts=1),
    events.BadMeter("B10.P", 1.0, after=70, lasts=15),
    events.Placeholder("B4.Q", after=110, lasts=3),
    events.Placeholder("L2-4.1.P", 0.0, after=130, lasts=3),
    events.Placeholder("B5.V", 5.0, after=150, lasts=2),
    events.Dropout(12, after=170, lasts=10),
    events.StationFreeze(9, after=320, lasts=30),
    events.FeedFreeze(after=500, lasts=4),
    events.TapChange("4-7", 1.02, reported=False, after=520),
    # Once it is followed, it creeps by less than a gross error.
    *(
        events.TapChange("4-7", 1.02 + k / 1000, reported=False, after=540 + k)
        for k in range(1, 35)
    ),
    events.BadMeter("B13.P", 150.0, after=556, lasts=1),
    events.TapChange("4-7", 0.95, reported=False, after=577),
    events.Switching("2-4", after=580, lasts=20),
    events.Switching("6-13", at=6, after=620, lasts=10),
    *(events.Placeholder(name, 0.0, after=660) for name in DEAD),
    events.BadMeter("B9.P", 30.0, after=680, lasts=1),
    events.Placeholder("B3.P", 0.0, after=690, lasts=5),
]


def assert_alike(one, other, tolerance):
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        one, other = list(one.values()), list(other.values())
    if isinstance(one, list):
        for pair in zip(one, other, strict=True):
            assert_alike(*pair, tolerance)
    else:
        assert one == (pytest.approx(other, tolerance, tolerance) if type(one) is float else other)


@pytest.mark.parametrize("history", [0, 400])
@pytest.mark.parametrize("as_if_large", [False, True])
def test_the_quiet_path_gives_the_verdicts_and_evidence_of_the_general_one(
    history, as_if_large, monkeypatch
):
    """A large grid's stops after one step, and leaves spikes out before that."""
    tolerance = 0.03 if as_if_large else 5e-3
    if as_if_large:
        monkeypatch.setattr(estimator, "_LARGE", 0)
    network = ieee14()
    statuses = [meter for meter in switchgear_meters(network) if meter.id.endswith(".CB")]
    meters = Meters.of([*full_metering(network).rows(), *zero_injections(network), *statuses])
    simulator = Simulator(
        network, meters, Scenario.in_control_room(ROOM) if history else None, seed=3
    )
    detector = calibrate(network, meters, list(simulator.snapshots(history)) or None)[0]
    simulator.restart(TROUBLES, seed=4)
    stream = [scan.snapshot.values for scan in islice(simulator, 720)]
    served = Counter()

    def counted(kind, name):
        def call(*arguments, own=getattr(kind, name)):  # noqa: B008
            served[name, type(found := own(*arguments))] += 1
            return found

        monkeypatch.setattr(kind, name, call)

    def run():
        fresh = detector.copy()
        verdicts = [fresh.step(values, f"t{k}").to_dict() for k, values in enumerate(stream)]
        if as_if_large:  # evidence leaps from 0 to under 1 where χ² passes its mean
            for verdict in verdicts:
                verdict["statistic"] = max(verdict["statistic"] or 0.0, 1.0)
        return verdicts, vars(fresh._evidence)

    def find_spikes(*arguments):
        found = spikes.find_spikes(*arguments)
        served["spikes"] += len(found[0])
        return found

    monkeypatch.setattr(quiet_score, "find_spikes", find_spikes)
    counted(QuietScorer, "score")
    counted(QuietFolder, "fold")
    quiet, quiet_evidence = run()
    assert min(served["score", Score], served["fold", tuple]) > 100
    assert served["score", Look] + served["spikes"] >= 2
    assert bool(served["spikes"]) == as_if_large
    monkeypatch.setattr(QuietScorer, "can_follow", lambda *_: False)
    monkeypatch.setattr(method, "is_at_rest", lambda *_: False)
    general, evidence = run()
    assert {"attack", "bad_meter", "normal"} <= {verdict["status"] for verdict in general}
    assert_alike(quiet, general, tolerance)
    for name, part in evidence.items():
        if isinstance(part, np.ndarray):
            np.testing.assert_allclose(quiet_evidence[name], part, atol=tolerance, err_msg=name)


def test_one_step_brings_a_large_grid_as_near_to_its_optimum_as_the_docs_say(
    matpower_cases, monkeypatch
):
    network, rng = read_case(matpower_cases / "case1354pegase.m"), np.random.default_rng(0)
    meters = full_metering(network)
    detector, exact = (
        calibrate(network, meters)[0],
        estimator.Estimator(network, meters, plain=True),
    )
    simulator = Simulator(network, meters, Scenario(scan_s=10, load_offset_s=8 * 3600), seed=2)
    steps = Counter()

    def take_over(self, settled, is_first, is_whole, own=estimator.Estimator.take_over):
        steps[settled.iterations, is_whole] += 1
        own(self, settled, is_first, is_whole)

    monkeypatch.setattr(estimator.Estimator, "take_over", take_over)
    for turn, snapshot in enumerate(simulator.snapshots(16)):
        values, sound = snapshot.values.copy(), snapshot.values.copy()
        spiked = rng.choice(len(meters), turn % 3)
        values[spiked] += 60 * meters.sigma[spiked]
        sound[spiked] = np.nan
        score = detector.score(values)
        assert score.chi2 == pytest.approx(exact.estimate(values).chi2, rel=5e-3)
        gap_mw = (score.injections - exact.estimate(sound).injections) * network.base_mva
        assert np.abs(gap_mw).max() < 0.2 * meters.sigma[meters.kind == Kind.P_INJ].min()
    assert min(steps[1, True], steps[1, False]) >= 3
