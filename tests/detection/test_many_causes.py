"""Several attacks, many dead channels, and more faults than the budget of work allows for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from detector_core import calibrate
from detector_core.arrays import NO_INDICES
from detector_core.detection.evidence import Evidence
from detector_core.detection.score import Score
from detector_core.detection.sequential.screening import Assumptions
from detector_core.grid.meters import Kind
from detector_core.signatures import budget
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.identification import Hysteresis
from detector_core.signatures.significance import NO_SHARE, Noise
from tests.core import truth


def chosen(verdict):
    return {c.bus or c.meter or c.branch for c in verdict.candidates if c.chosen}


def drawn(grid, share, seed=0):
    return grid.meters.analogue & (np.random.default_rng(seed).random(len(grid.meters)) < share)


def named(grid, rows):
    return {grid.meters.ids[k] for k in np.flatnonzero(rows)}


def scores_and_verdicts(detector, stream):
    evidence, results = detector.new_evidence(), []
    for values in stream:
        evidence, verdict = detector.fold(evidence, score := detector.score(values))
        results.append((score, verdict))
    return results


def test_evidence_given_other_causes_is_that_of_dense_least_squares(grid118):
    view = grid118.detector()._method.scorer.view(NO_INDICES, NO_INDICES)
    hypotheses, rng = view.signatures.hypotheses, np.random.default_rng(0)
    # Branches have no allowance for misfit. These three meet at bus 5.
    causes = [hypotheses.of_branch(k) for k in (2, 3, 10)]
    causes.append(hypotheses.of_meter(grid118.meters.index["B12.P"]))
    columns = [hypotheses.trace([k], np.eye(hypotheses.dims[k])) for k in causes]
    residual = hypotheses.project(rng.standard_normal(hypotheses.rows))
    residual += sum(own @ rng.uniform(8, 12, own.shape[1]) for own in columns)
    errors = np.column_stack([residual, 0 * residual, 0 * residual]).astype(np.float32)
    held = dict.fromkeys(causes, Hysteresis(0.0, 1e6))
    noise = Noise(np.ones(3), hypotheses.inflation, NO_SHARE)
    found = view.identifier.identify(errors, noise, 20.0, held, NO_INDICES)

    def left(parts):
        return np.linalg.lstsq(np.hstack(parts), residual)[1][0]

    assert {finding.hypothesis for finding in found.findings} == set(causes)
    for finding in found.findings:
        k, place = finding.hypothesis, causes.index(finding.hypothesis)
        fall = left(columns[:place] + columns[place + 1 :]) - left(columns)
        expected = hypotheses.log_prior[k] - chi2.logsf(fall, hypotheses.dims[k])
        assert finding.evidence == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("mw", [30, 45])
def test_five_attacks_and_a_broken_meter_are_all_named_and_then_take_one_estimate(grid118, mw):
    hidden = dict.fromkeys((10, 49, 54, 66, 100), mw)
    attacked = grid118.offset(grid118.attacked(hidden), {"B44.Q": 30})
    stream = grid118.stream((grid118.clean, 5), (attacked, 15), (grid118.clean, 5))
    results = scores_and_verdicts(grid118.detector(), stream)
    for score, verdict in results[10:20]:
        assert chosen(verdict) == {*hidden, "B44.Q"}
        assert (score.work, verdict.budget_exhausted) == (budget.ESTIMATE, False)
    sizes = {attack.bus: attack.hidden_mw for attack in results[19][1].attacks}
    assert sizes == pytest.approx(hidden, rel=0.2)
    assert results[-1][1].status == "normal"


def test_an_expected_broken_meter_leaves_the_score_as_an_unexpected_one_does(grid118):
    stream = grid118.stream((grid118.offset(grid118.clean, {"B44.P": 150}), 4))
    expected = scores_and_verdicts(grid118.detector(), stream)[-1][0]
    fresh = grid118.detector().copy().score(stream[-1])
    assert expected.work < fresh.work
    assert (expected.dof, len(expected.absent)) == (fresh.dof, 0)
    assert expected.residual == pytest.approx(fresh.residual, abs=0.5)
    assert expected.chi2 == pytest.approx(fresh.chi2, rel=0.03)


@pytest.mark.parametrize("onset", [0, 5])
def test_dead_channels_go_at_once_and_neither_raise_nor_hide_an_attack(grid118, onset):
    dead = drawn(grid118, 0.05)
    dead[grid118.meters.index["B117.V"]] = True
    stream = grid118.stream((grid118.clean, 45), (grid118.attacked({80: 20}), 5))
    stream[onset:, dead] = 0.0
    results = scores_and_verdicts(grid118.detector().copy(), stream)
    plain = named(grid118, dead & (np.abs(grid118.clean) > 12 * grid118.meters.sigma))
    for _, verdict in results[onset:45]:
        assert verdict.status == "bad_meter"
        assert plain <= chosen(verdict) <= named(grid118, dead)
    assert {score.work for score, _ in results[onset + 2 : 45]} == {budget.ESTIMATE}
    assert [attack.bus for attack in results[-1][1].attacks] == [80]


def test_a_true_zero_stays_in_until_it_is_wrong(grid14):
    row = grid14.meters.index["B14.P"]
    idle = grid14.readings(truth.changed(grid14.ppc, "bus", 13, 2, 0.0))
    stream = grid14.stream((idle, 5), (grid14.clean, 5))
    stream[:, row] = 0.0
    results = scores_and_verdicts(grid14.detector().copy(), stream)
    assert [verdict.status for _, verdict in results] == ["normal"] * 5 + ["bad_meter"] * 5
    assert all(not len(score.absent) and score.work == budget.ESTIMATE for score, _ in results[1:5])
    assert all(score.dead.tolist() == [row] for score, _ in results[5:])


def test_true_zeros_that_come_and_go_beside_dead_channels_stay_in_the_estimate(grid118):
    dead = drawn(grid118, 0.05) & (np.abs(grid118.clean) > 12 * grid118.meters.sigma)
    idle = np.abs(grid118.clean) < 2 * grid118.meters.sigma
    stream = grid118.stream((grid118.clean, 20))
    stream[3:, dead] = 0.0
    stream[5:][idle & (np.random.default_rng(0).random(stream[5:].shape) < 0.1)] = 0.0
    assert np.count_nonzero(stream[5:, idle] == 0) > 30
    for score, _ in scores_and_verdicts(grid118.detector().copy(), stream)[3:]:
        assert score.absent.tolist() == score.dead.tolist() == np.flatnonzero(dead).tolist()


def test_stations_that_freeze_in_a_body_are_not_fitted_one_by_one(grid118, monkeypatch):
    stream = grid118.stream((grid118.clean, 70), (grid118.attacked({100: 20}), 5))
    stream[10:, grid118.meters.bus < 60] = stream[9, grid118.meters.bus < 60]
    detector = grid118.detector().copy()
    detector._method.scorer.stations.limit[:] = 12
    fitted, own = [0], Hypotheses.span_once
    monkeypatch.setattr(Hypotheses, "span_once", lambda *a: fitted.append(len(a[1])) or own(*a))
    verdicts = list(map(detector.step, stream))
    assert len(verdicts[30].frozen_stations) == 60 and max(fitted) < 200
    assert not any(verdict.alarm for verdict in verdicts[:70])
    assert verdicts[-1].location == 100


def test_parallel_taps_that_no_meter_tells_apart_are_moved_together(grid14):
    ppc = truth.changed(grid14.ppc, "branch", 9, 3, 0.5)
    ppc["branch"] = np.vstack([ppc["branch"], ppc["branch"][9]])
    network = truth.network_of(ppc)
    rows = truth.on_buses(network, (Kind.VM, Kind.P_INJ, Kind.Q_INJ))
    rows += truth.on_branches(network, (Kind.P_FLOW, Kind.Q_FLOW))
    meters = truth.meters_of(network, [row for row in rows if row[2] not in (9, 20)])
    meters = replace(meters, sigma=0.1 * meters.sigma)
    readings = truth.solve(truth.changed(ppc, "branch", [9, 20], 8, 0.97)).readings(meters)
    scorer = calibrate(network, meters)[0]._method.scorer
    score = scorer.score(readings, Assumptions(np.array([9, 20]), np.zeros(2)), 1.0, 1.0)
    assert score.chi2 < 10
    assert score.settings.mean() == pytest.approx(np.log(0.97 / 0.932), abs=0.002)


def test_a_cold_start_among_many_reversed_meters_names_them_without_a_search(grid118):
    wrong = drawn(grid118, 0.08) & (np.abs(grid118.clean) > 30 * grid118.meters.sigma)
    stream = grid118.stream((grid118.clean, 8), (grid118.attacked({80: 40}), 4))
    stream[:, wrong] *= -1
    results = scores_and_verdicts(grid118.detector().copy(), stream)
    assert len(results[0][0].crowd) > 12
    for _, verdict in results[:8]:
        assert (verdict.status, verdict.budget_exhausted) == ("bad_meter", False)
        assert chosen(verdict) == named(grid118, wrong)
    assert [attack.bus for attack in results[-1][1].attacks] == [80]


def test_past_the_budget_the_verdict_says_so_whoever_scores_and_the_stream_goes_on(grid118):
    far = np.flatnonzero(drawn(grid118, 0.2) & (grid118.meters.bus < 60))
    broken = grid118.clean.copy()
    broken[far] += 15 * grid118.meters.sigma[far] * (-1) ** np.arange(len(far))
    stream = grid118.stream((grid118.clean, 6), (broken, 2), (grid118.clean, 12))
    results = scores_and_verdicts(grid118.detector(), stream)
    for score, verdict in results[6:8]:
        assert verdict.budget_exhausted and verdict.status in ("attack", "model_mismatch")
        assert 0 < len(verdict.unexplained_buses) <= 20 and max(verdict.unexplained_buses) < 70
        assert score.work < 1.2 * budget.STAGE
    assert (results[-1][1].status, results[-1][1].budget_exhausted) == ("normal", False)

    stored = Evidence().to_bytes()
    workers = [grid118.detector().copy() for _ in range(3)]
    for k, (values, (_, expected)) in enumerate(zip(stream[:9], results, strict=False)):
        score = Score.from_bytes(workers[k % 3].score(values).to_bytes())
        evidence, verdict = workers[(k + 1) % 3].fold(Evidence.from_bytes(stored), score)
        stored = evidence.to_bytes()
        assert (chosen(verdict), verdict.unexplained_buses) == (
            chosen(expected),
            expected.unexplained_buses,
        )


def test_with_no_budget_at_all_a_fault_never_reads_as_normal(grid14, monkeypatch):
    monkeypatch.setattr(budget, "STAGE", 0)
    detector = grid14.detector().copy()
    assert detector.step(grid14.clean).status == "normal"
    verdict = detector.step(grid14.offset(grid14.clean, {"B13.P": 30}))
    assert (verdict.status, verdict.budget_exhausted) == ("model_mismatch", True)
    assert (verdict.candidates, verdict.unexplained_buses[0]) == ((), 13)


def test_readings_that_go_missing_leave_no_step_in_a_rough_models_residual(grid118):
    rng, ppc = np.random.default_rng(0), grid118.loaded(0.9)
    ppc["branch"][:, 2:5] *= np.exp(0.08 * rng.standard_normal((len(ppc["branch"]), 3)))
    stream, detector = grid118.stream((grid118.readings(ppc), 30)), grid118.detector()
    stream[20:, drawn(grid118, 0.15)] = np.nan
    causes = []
    for values in stream:
        assert not detector.step(values).alarm
        causes.append(len(detector._evidence.tracks))
    assert detector._evidence.self_started
    assert max(causes[20:]) <= causes[19]


def test_spikes_are_kept_out_beside_an_attack_elsewhere_and_its_onset_is_not(grid118):
    detector, attacked = grid118.detector(), grid118.attacked({100: 20})
    spikes = {"B2.P": 40, "L20-21.1.Q": -25, "B44.Q": 15}
    rough = replace(detector.new_evidence(), count=10, self_started=1000)
    evidence = replace(rough, reference=np.zeros(len(grid118.meters), np.float32))
    spiked = grid118.offset(attacked, spikes)
    stream = grid118.stream((grid118.clean, 3), (spiked, 1), (attacked, 3), (spiked, 1))
    for k, values in enumerate(stream):
        evidence, verdict = detector.fold(evidence, detector.score(values))
        outliers = {grid118.meters.ids[row] for row in evidence.outliers}
        assert outliers == (set(spikes) if k in (3, 7) else set())
        assert (len(evidence.tracks), verdict.location) == (k >= 3, 100 if k >= 4 else None)


def test_a_spike_leaves_nothing_in_the_averages_and_a_meter_that_stays_wrong_is_named(grid14):
    detector, broken = grid14.detector(), grid14.offset(grid14.clean, {"L4-5.1.Q": 15})
    rough = replace(detector.new_evidence(), count=10, self_started=1000)
    stream = grid14.stream((grid14.clean, 3), (broken, 1), (grid14.clean, 3), (broken, 3))
    evidence, statuses = replace(rough, reference=np.zeros(len(grid14.meters), np.float32)), []
    for k, values in enumerate(stream):
        evidence, verdict = detector.fold(evidence, detector.score(values))
        statuses.append(verdict.status)
        if k == 3:
            assert named(grid14, np.isin(range(122), evidence.outliers)) == {"L4-5.1.Q"}
            assert np.abs(evidence.errors[:, 0]).max() < 4 and not evidence.tracks
    assert statuses == ["normal"] * 9 + ["bad_meter"]
