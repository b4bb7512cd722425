"""Attacks that leave no residual, seen by how the injections jump."""

from dataclasses import replace

import numpy as np
import pytest

from detector_core import Detector, calibrate, read_case
from detector_core.calibration.audit import audit
from detector_core.calibration.movement import learn_movement
from detector_core.detection.evidence import Evidence, Shift, Track
from detector_core.detection.score import Score
from detector_core.detection.stealthy.disguises import after_switching, find_disguises
from detector_core.detection.stealthy.watch import StealthWatch, unsettled
from detector_core.errors import ModelFileError
from detector_core.grid.circuit import build_circuit
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import Kind
from tests.core import truth
from tests.core.living import Living, alarmed, drawing, watch


@pytest.fixture(scope="module")
def grid(grid14):
    return Living(grid14.ppc, grid14.meters)


@pytest.fixture(scope="module")
def detector(grid):
    return grid.calibrate(grid.stream((grid.clean, 2100), seed=1))[0]


@pytest.mark.parametrize(("bus", "through"), [(2, ()), (3, ()), (6, ()), (8, (7,)), (2, (1,))])
def test_a_disguise_moves_the_injections_as_pypower_does(grid, bus, through):
    solved, circuit = truth.solve(grid.ppc), build_circuit(grid.network)
    x = np.column_stack([solved.va_rad, solved.vm_pu]).ravel()
    row = [1, 2, 3, 6, 8].index(bus) + 5 * (through == (1,))
    active = grid.meters.kind == Kind.P_INJ
    forged = grid.stealthy(bus, 1, through) - truth.attacked(
        grid.ppc, grid.meters, {bus: 1}, "substation"
    )
    pattern = find_disguises(circuit, x).pattern[[row]].toarray()[0]
    assert pattern == pytest.approx(forged[active], abs=0.02)


def test_disguises_after_switching_are_those_of_the_new_topology(grid118):
    network, solved = grid118.network, truth.solve(grid118.ppc)
    x = np.column_stack([solved.va_rad, solved.vm_pu]).ravel()
    base = find_disguises(build_circuit(network), x)
    for switched in np.random.default_rng(0).choice(len(network.branches), (8, 3)):
        circuit = build_circuit(network, ~np.isin(np.arange(len(network.branches)), switched))
        updated, fresh = after_switching(base, circuit, x, switched), find_disguises(circuit, x)
        assert (
            abs(updated.pattern - fresh.pattern).max()
            < 0.02
            < abs(base.pattern - fresh.pattern).max()
        )


@pytest.mark.parametrize(
    ("bus", "mw", "through"), [(6, 10, ()), (3, -15, ()), (8, 10, (7,)), (2, 20, (1,))]
)
def test_a_step_is_named_sized_held_and_cleared(grid, detector, bus, mw, through):
    rows = grid.stream((grid.clean, 20), (grid.stealthy(bus, mw, through), 100), (grid.clean, 30))
    verdicts = watch(detector, rows)
    first, last, named = alarmed(verdicts)
    assert (named, 20 < first <= 24, 119 <= last <= 123) == ({bus}, True, True)
    verdict = verdicts[100]
    (attack,) = verdict.attacks
    assert (verdict.status, attack.seen_by, attack.group) == ("attack", "forecast", (bus,))
    assert attack.onset in ("t19", "t20") and attack.duration in (81, 82)
    assert attack.hidden_mw == pytest.approx(mw, rel=0.08)
    assert attack.hidden_mw_interval[0] < mw < attack.hidden_mw_interval[1]
    assert verdict.statistic > verdict.threshold and verdict.chi2 < verdict.chi2_threshold
    assert f"B{bus}.P" in verdict.suspect_meters
    assert attack.reported_mw - attack.estimated_mw == pytest.approx(attack.hidden_mw, abs=0.01)


def test_a_load_that_steps_just_after_the_attack_does_not_hide_it(grid, detector):
    attacked, step = grid.stealthy(6, 10), grid.readings(drawing(grid.ppc, {12: 6})) - grid.clean
    phases = (grid.clean, 15), (attacked, 2), (attacked + step, 20), (grid.clean + step, 20)
    first, last, named = alarmed(watch(detector, grid.stream(*phases)))
    assert (first < 20, 36 <= last < 42, named) == (True, True, {6})


def test_without_history_it_goes_unseen(grid, grid14):
    rows = grid.stream((grid.clean, 20), (grid.stealthy(6, 20), 20))
    assert alarmed(watch(grid14.detector(), rows)) is None


@pytest.mark.parametrize("mw", [-8, 4, 30])
def test_no_single_load_step_alarms_however_large(grid, detector, mw):
    for bus in (2, 3, 4, 5, 9, 11, 12, 13):
        stepped = grid.readings(drawing(grid.ppc, {bus: mw}))
        rows = grid.stream((grid.clean, 10), (stepped, 10), (grid.clean, 10), seed=bus)
        assert alarmed(watch(detector, rows)) is None


def test_redispatch_switching_and_a_gap_in_the_feed_do_not_alarm(grid, detector):
    moved = truth.changed(grid.ppc, "gen", slice(1, 3), 1, [75, 25])
    opened = truth.changed(grid.ppc, "branch", 3, 10, 0)
    for after in (moved, opened, *(truth.loaded(grid.ppc, level) for level in (0.85, 0.97))):
        rows = grid.stream((grid.clean, 12), (grid.readings(after), 12), (grid.clean, 12))
        assert alarmed(watch(detector, rows)) is None


def test_an_attack_on_another_topology_is_seen_by_its_own_pattern(grid, detector):
    opened = truth.changed(grid.ppc, "branch", 12, 10, 0)  # 6-13
    rows = grid.stream((grid.readings(opened), 15), (grid.stealthy(6, 12, ppc=opened), 15))
    verdict = watch(detector, rows)[-1]
    assert (verdict.location, verdict.hidden_mw) == (6, pytest.approx(12, abs=1))


def test_an_attack_may_grow_and_may_end_too_slowly_to_jump(grid, detector):
    small, large = grid.stealthy(6, 10), grid.stealthy(6, 25)
    fading = [(large + share * (grid.clean - large), 1) for share in np.linspace(0, 1, 60)]
    verdicts = watch(detector, grid.stream((grid.clean, 15), (small, 20), (large, 20), *fading))
    _, last, named = alarmed(verdicts)
    assert named == {6} and 80 < last < 114
    assert (verdicts[54].hidden_mw, verdicts[54].onset) == (
        pytest.approx(25, abs=1.5),
        verdicts[30].onset,
    )


def test_the_sudden_end_of_an_attack_that_crept_in_is_told_briefly(grid, detector):
    end = grid.stealthy(6, 12)
    creeping = [(grid.clean + share * (end - grid.clean), 1) for share in np.linspace(0, 1, 200)]
    verdicts = watch(detector, grid.stream(*creeping, (grid.clean, 40)))
    first, last, named = alarmed(verdicts)
    assert (200 < first < last < 230, named) == (True, {6})
    assert verdicts[first].hidden_mw == pytest.approx(12, abs=1)


def test_an_end_that_the_feed_missed_still_clears_it(grid, detector):
    rows = grid.stream((grid.clean, 15), (grid.stealthy(6, 10), 20), (grid.clean, 25))
    rows[32:40] = np.nan
    verdicts = watch(detector, rows)
    assert verdicts[31].alarm and not any(verdict.alarm for verdict in verdicts[43:])


@pytest.mark.parametrize(("plant", "alarm"), [(3, False), (0, True)])
def test_a_remembered_jump_is_undone_in_silence_only_at_its_own_plant(grid, detector, plant, alarm):
    step = {"load": 12, "buses": (12,), "before": (-13.5,), "after": (-9.3,), "kept_until": 99}
    evidence = Evidence(shifts=(Shift(plant, -12, 1, 60, False, None, -(10**6), **step),))
    for values in grid.stream((grid.clean, 10), (grid.stealthy(6, 12), 8)):
        evidence, verdict = detector.fold(evidence, detector.score(values))
    assert verdict.alarm == alarm


def test_a_covert_attack_is_reported_once_and_leaves_no_alarm_behind(grid, detector):
    covert = truth.attacked(grid.ppc, grid.meters, {3: 20})
    verdicts = watch(detector, grid.stream((grid.clean, 15), (covert, 20), (grid.clean, 20)))
    assert alarmed(verdicts) == (15, 34, {3})
    assert [attack.seen_by for attack in verdicts[30].attacks] == ["residuals"]


def test_where_one_load_fits_as_well_both_are_listed_and_nothing_alarms(grid14):
    ppc = truth.changed(grid14.ppc, "bus", 6, 2, 20)  # so bus 8 has one load next to it
    ppc["gen"][4, 1] = 1
    grid = Living(ppc, grid14.meters)
    detector = grid.calibrate(grid.stream((grid.clean, 600), seed=1))[0]
    verdicts = watch(
        detector, grid.stream((grid.clean, 15), (grid.stealthy(8, -15), 20), (grid.clean, 15))
    )
    assert {verdict.status for verdict in verdicts} == {"normal"}
    listed = [(c.kind, c.bus, c.chosen) for c in verdicts[30].candidates]
    assert listed == [("load_step", 7, True), ("attack", 8, False)]
    assert verdicts[-1].candidates == ()
    assert [
        each.bus for each in audit(detector._model, 2) if (each.stealthy_step_mw or 99) > 50
    ] == [8]


def test_loads_that_really_step_together_raise_their_plants_threshold(grid):
    together = grid.stealthy(6, 5)
    detector, notes = grid.calibrate(grid.stream(*[(grid.clean, 150), (together, 150)] * 2))
    assert any("next to bus 6 jumped together" in note for note in notes)
    assert alarmed(watch(detector, grid.stream((grid.clean, 15), (together, 15), seed=2))) is None


def test_the_audits_smallest_step_is_caught_and_a_third_of_it_is_not(grid, detector):
    size = next(each.stealthy_step_mw for each in audit(detector._model, 2) if each.bus == 3)
    for share, least, most in ((1.1, 8, 10), (1 / 3, 0, 1)):
        attacked = grid.stealthy(3, share * size)
        runs = (grid.stream((grid.clean, 10), (attacked, 7), seed=seed) for seed in range(10))
        assert least <= sum(watch(detector, rows)[-1].alarm for rows in runs) <= most


def test_any_worker_can_carry_it_on_from_stored_bytes(grid, detector):
    rows = grid.stream((grid.clean, 12), (grid.stealthy(6, 10), 12), (grid.clean, 8))
    other, stored = Detector.from_bytes(detector.to_bytes()), Evidence().to_bytes()
    expected = watch(detector, rows)
    assert alarmed(expected)
    for time, values in enumerate(rows):
        evidence, score = (
            Evidence.from_bytes(stored),
            Score.from_bytes(other.score(values).to_bytes()),
        )
        after, verdict = other.fold(evidence, score, f"t{time}")
        assert evidence.to_bytes() == stored
        assert (verdict.location, verdict.onset) == (expected[time].location, expected[time].onset)
        stored = after.to_bytes()


def test_a_model_whose_movement_is_of_another_grid_is_refused(detector):
    movement = replace(detector._model.movement, usual=np.ones(3))
    with pytest.raises(ModelFileError, match="usual"):
        Detector.from_bytes(Detector(replace(detector._model, movement=movement)).to_bytes())


def test_the_learned_tails_and_participation_are_those_of_the_loads():
    rng, count = np.random.default_rng(0), 20_000
    changes = 0.1 * rng.standard_normal((6, count))
    changes[2] += 5 * rng.standard_normal(count) * (rng.random(count) < 0.01)
    changes[:2] -= np.outer([0.9, 0.1], changes[2:].sum(axis=0))
    movement = learn_movement(changes.cumsum(axis=1), np.arange(2), np.array([50.0, 50.0]), 20.0)
    assert movement.participation[:2] == pytest.approx([0.9, 0.1], abs=0.2)
    assert movement.usual[3:] == pytest.approx(0.1 * np.sqrt(2), rel=0.05)
    wide = movement.mixture[:, 4:].sum(axis=1)  # eight usual jumps and more
    assert wide[2] == pytest.approx(0.02, rel=0.3) and wide[3:].max() < 5e-4


def test_a_jump_at_the_twin_of_an_accused_plant_is_left_to_the_residual_tests(matpower_cases):
    """Otherwise it raises an alarm of its own, whose end the attack's end then hides."""
    network = read_case(matpower_cases / "case1354pegase.m")
    detector = calibrate(network, full_metering(network))[0]
    scorer, plants = detector._method.scorer, network.generator_buses
    signatures, base = (
        scorer.view(*[scorer.initial.free] * 2).signatures,
        scorer.estimator.framer.base,
    )
    named, twin = next(
        (plant, other)
        for plant in range(len(plants))
        for other in signatures.group(plant)
        if not base.within(plants[[plant]], 1)[plants[other]]
    )
    attacked = Evidence(tracks=(Track(named, None, 2, 9.0, confirmed=True, plant=named),))
    around = set(np.flatnonzero(base.within(plants[[twin]], 1)).tolist())
    assert around <= StealthWatch(detector._model, scorer)._accused(attacked)
    assert around <= set(unsettled(scorer, attacked, Evidence()).tolist())
