"""The default detector on streams whose physics is PYPOWER's. Unless a test says otherwise, its
threshold is for one false alarm in 30 days, so that every alarm here has a cause."""

import numpy as np
import pytest

from detector_core import calibrate
from detector_core.grid.meters import Kind
from tests.core import truth


def chosen(verdict):
    return {c.bus or c.meter or c.branch for c in verdict.candidates if c.chosen}


def rivals(verdict):
    return {c.bus or c.meter or c.branch for c in verdict.candidates if not c.chosen}


def statuses(verdicts):
    return {verdict.status for verdict in verdicts}


@pytest.mark.parametrize("bus", [1, 2, 3, 6, 8])
def test_a_large_attack_alarms_at_once_and_clears_at_once(grid14, bus):
    verdicts = grid14.run((grid14.clean, 15), (grid14.attacked({bus: 20}), 30), (grid14.clean, 60))
    assert statuses(verdicts[:15] + verdicts[45:]) == {"normal"}
    assert all(verdict.alarm for verdict in verdicts[15:45])
    last = verdicts[44]
    assert (last.location, last.onset, last.attacks[0].duration) == (bus, "t15", 30)
    assert last.hidden_mw_interval[0] < 20 < last.hidden_mw_interval[1] < 23
    assert last.suspect_meters[0] == f"B{bus}.P"
    assert max(last.beta_norms, key=last.beta_norms.get) == bus


def test_a_small_attack_is_found_by_accumulating_what_one_snapshot_cannot_show(grid14):
    stream = grid14.stream((grid14.clean, 15), (grid14.attacked({6: 3}), 60), (grid14.clean, 60))
    detector = grid14.detector()
    verdicts = [detector.step(values, str(time)) for time, values in enumerate(stream)]
    assert not any(detector.judge(values).alarm for values in stream)
    assert all(verdict.location == 6 for verdict in verdicts[45:75])
    assert abs(int(verdicts[74].onset) - 15) <= 10
    assert statuses(verdicts[95:]) == {"normal"}


def test_reset_forgets_and_judge_remembers_nothing(grid14):
    detector, stream = grid14.detector(), grid14.stream((grid14.attacked({3: 4}), 42))
    assert [detector.step(values) for values in stream[:40]][-1].alarm
    assert not detector.judge(grid14.clean).alarm
    assert detector.step(stream[40]).alarm
    detector.reset()
    assert not detector.step(stream[41]).alarm


def test_more_output_than_is_reported_is_a_negative_size(grid14):
    assert grid14.run((grid14.attacked({3: -16}), 20))[-1].hidden_mw == pytest.approx(-16, abs=1.5)


def test_the_size_follows_an_attack_that_changes(grid14):
    phases = [(grid14.attacked({2: mw}), 15) for mw in (10, 30, 12)]
    verdicts = grid14.run(*phases)
    assert all(verdict.alarm for verdict in verdicts[5:])
    assert [verdicts[k].hidden_mw for k in (14, 29, 44)] == pytest.approx([10, 30, 12], abs=2)


@pytest.mark.parametrize("scope", ["substation", "neighbours"])
@pytest.mark.parametrize("bus", [2, 3, 6])
def test_an_attacker_of_another_scope_is_located_and_sized(grid14, scope, bus):
    last = grid14.run((grid14.attacked({bus: 16}, scope), 40))[-1]
    assert (last.location, len(last.attacks)) == (bus, 1)
    assert last.hidden_mw == pytest.approx(16, rel=0.25)


def test_an_attack_on_the_voltage_set_point(grid14):
    raised = grid14.readings(truth.changed(grid14.ppc, "gen", 3, 5, 1.09))
    forged = [name.startswith(("B6.", "L6-")) or "-6." in name for name in grid14.meters.ids]
    last = grid14.run((np.where(forged, grid14.clean, raised), 20))[-1]
    assert (last.location, last.suspect_meters[0]) == (6, "B6.Q")
    assert abs(last.hidden_mw) < 1.5


@pytest.mark.parametrize("buses", [(2, 3), (3, 6), (6, 8), (2, 8)])
def test_two_attacks_at_once(grid14, buses):
    last = grid14.run((grid14.attacked(dict(zip(buses, (16, 12), strict=True))), 25))[-1]
    assert chosen(last) == set(buses)
    assert {a.bus: a.hidden_mw for a in last.attacks} == pytest.approx(
        dict(zip(buses, (16, 12), strict=True)), abs=3
    )


def test_a_huge_attack_on_a_large_grid_is_one_finding(grid118):
    for bus, mw in ((10, 300), (26, 200), (49, 150), (89, 400)):
        ppc = grid118.loaded(0.8)
        clean, attack = grid118.readings(ppc), grid118.attacked({bus: mw}, ppc=ppc)
        verdicts = grid118.run((clean, 5), (attack, 20), (clean, 20))
        assert {frozenset(chosen(verdict)) for verdict in verdicts[5:25]} == {frozenset([bus])}
        assert verdicts[24].hidden_mw == pytest.approx(mw, rel=0.1)
        assert statuses(verdicts[25:]) == {"normal"}


def test_every_broken_meter_is_named_and_only_one_cannot_be_told_from_an_attack(grid14):
    alarms, clean = {}, grid14.readings(grid14.loaded(0.7))
    for seed, name in enumerate(grid14.meters.ids[:122]):
        broken = grid14.offset(clean, {name: 20 * grid14.meters.sigma[seed] * (-1) ** seed})
        verdicts = grid14.run((broken, 8), (clean, 4), seed=seed)
        assert name in chosen(verdicts[7]) | rivals(verdicts[7])
        assert statuses(verdicts[8:]) == {"normal"}
        if verdicts[7].alarm:
            alarms[name] = verdicts[7].location
    assert alarms == {"B7.P": 8}


@pytest.mark.parametrize("reading", [-1, 0, 10, 1000, 1e308, -1e308])
@pytest.mark.parametrize("name", ["L1-2.1.P", "B3.P", "B5.V"])
def test_a_meter_reversed_dead_or_scaled_is_named_and_does_not_blind(grid14, name, reading):
    def broken(readings):
        true = readings[grid14.meters.index[name]]
        return grid14.offset(
            readings, {name: (reading if abs(reading) > 1e9 else reading * true) - true}
        )

    verdicts = grid14.run((broken(grid14.clean), 30), (broken(grid14.attacked({6: 8})), 20))
    assert statuses(verdicts[:30]) == {"bad_meter"}
    assert chosen(verdicts[29]) == {name}
    assert chosen(verdicts[-1]) == {name, 6}
    assert np.isfinite(verdicts[-1].chi2)


@pytest.mark.parametrize("name", ["B4.P", "L3-4.1.P", "B3.P", "L4-5.1.P"])
def test_a_broken_meter_next_door_does_not_blind(grid14, name):
    phases = [(grid14.offset(r, {name: 25}), 40) for r in (grid14.clean, grid14.attacked({3: 8}))]
    verdicts = grid14.run(*phases)
    assert statuses(verdicts[:40]) == {"bad_meter"}
    assert verdicts[-1].alarm
    assert 3 in chosen(verdicts[-1]) | rivals(verdicts[-1])
    assert name in verdicts[-1].suspect_meters


def test_a_stuck_meter_is_named_once_the_load_moves_on(grid14):
    held = grid14.meters.index["L1-2.1.P"]
    levels = [grid14.readings(grid14.loaded(level)) for level in np.linspace(1, 0.8, 20)]
    stream = grid14.stream(*((readings, 5) for readings in levels))
    stream[:, held] = stream[0, held]
    verdicts = list(map(grid14.detector().step, stream))
    assert not any(verdict.alarm for verdict in verdicts)
    assert all(chosen(verdict) == {"L1-2.1.P"} for verdict in verdicts[40:])


def test_reported_taps_raise_nothing_and_hide_nothing(grid14):
    meters = truth.full_meters_with(grid14.network, truth.on_branches(grid14.network, (Kind.TAP,)))
    detector, rng = calibrate(grid14.network, meters)[0], np.random.default_rng(0)
    for ratio in (0.88, 1.0, 0.95, 1.05):
        ppc = truth.changed(grid14.ppc, "branch", 9, 8, ratio)
        clean = truth.noisy(truth.solve(ppc).readings(meters), meters, rng, 50)
        assert statuses(map(detector.step, clean)) == {"normal"}
    attack = truth.noisy(truth.attacked(ppc, meters, {6: 10}), meters, rng, 30)
    last = list(map(detector.step, attack))[-1]
    assert (chosen(last), last.hidden_mw) == ({6}, pytest.approx(10, abs=1.5))


def test_a_case_with_no_loads_still_judges_a_loaded_grid(grid14):
    empty = grid14.loaded(0.0)
    detector = calibrate(truth.network_of(empty), grid14.meters)[0]
    assert detector.step(grid14.readings(grid14.loaded(2.0))).status == "normal"


def test_a_flapping_meter_does_not_wipe_the_evidence_on_a_small_attack(grid14):
    attack = grid14.attacked({6: 4})
    assert (
        grid14.run(*[(grid14.offset(attack, {"L2-3.1.Q": 40}), 1), (attack, 1)] * 20)[-1].location
        == 6
    )


def test_many_broken_meters_at_once(grid118):
    names = grid118.meters.ids[7:1098:55]
    errors = {name: 30 * grid118.meters.sigma[grid118.meters.index[name]] for name in names}
    verdicts = grid118.run(
        *[(grid118.offset(r, errors), 10) for r in (grid118.clean, grid118.attacked({80: 16}))]
    )
    assert chosen(verdicts[9]) == set(names)
    assert chosen(verdicts[-1]) == {*names, 80}


def test_a_radial_plant_alarms_and_lists_the_meter_unless_a_zero_injection_settles_it(grid14):
    last = grid14.run((grid14.attacked({8: 16}), 30))[-1]
    assert (chosen(last), rivals(last)) == ({8}, {"B7.P"})

    meters = truth.full_meters_with(grid14.network, [(Kind.ZERO_INJECTION, 6, -1)])
    detector, rng = calibrate(grid14.network, meters)[0], np.random.default_rng(0)
    attack = truth.attacked(grid14.ppc, meters, {8: 16})
    last = [detector.step(values) for values in truth.noisy(attack, meters, rng, 10)][-1]
    assert (chosen(last), rivals(last)) == ({8}, set())
    broken = truth.solve(grid14.ppc).readings(meters)[:-1]  # the zero injection needs no place
    broken[meters.index["B7.P"]] += 16
    assert chosen(detector.judge(broken)) == {"B7.P"}


@pytest.mark.parametrize("branch", [0, 2, 3, 6, 9, 14, 16])
def test_a_wrong_status_is_named_until_it_is_put_right(grid14, branch):
    opened = grid14.readings(truth.changed(grid14.ppc, "branch", branch, 10, 0))
    status = f"m{branch}"
    phases = grid14.offset(opened, {status: 1}), opened, grid14.offset(grid14.clean, {status: -1})
    verdicts = grid14.run(*[(readings, 20) for readings in (*phases, grid14.clean)])
    assert not any(verdict.alarm for verdict in verdicts)
    for last in (verdicts[19], verdicts[59]):
        assert (last.status, chosen(last)) == (
            "model_mismatch",
            {grid14.network.branch_label(branch)},
        )
    assert statuses(verdicts[20:40] + verdicts[60:]) == {"normal"}


def test_a_wrong_status_on_a_lightly_loaded_line_is_listed_with_those_in_series(grid14):
    opened = grid14.readings(truth.changed(grid14.ppc, "branch", 17, 10, 0))
    last = grid14.run((grid14.offset(opened, {"m17": 1}), 30))[-1]
    assert last.status == "model_mismatch"
    assert "10-11.1" in chosen(last) | rivals(last)


def test_an_unreported_trip_that_kills_a_bus_is_named(grid14):
    ppc = truth.changed(truth.changed(grid14.ppc, "branch", 13, 10, 0), "bus", 7, 1, 4)
    ppc["gen"][4, 7] = 0
    readings = grid14.offset(grid14.readings(ppc), {"m13": 1})
    readings[grid14.meters.index["B8.V"]] = 0
    last = grid14.run((grid14.clean, 3), (readings, 5))[-1]
    assert (last.status, chosen(last), last.uncovered) == ("model_mismatch", {"7-8.1"}, (8,))


def test_evidence_and_findings_survive_reported_switching(grid14):
    opened = truth.changed(grid14.ppc, "branch", 3, 10, 0)
    one, other = (
        grid14.offset(grid14.attacked({2: 8}, ppc=p), {"B9.Q": 30}) for p in (grid14.ppc, opened)
    )
    verdicts = grid14.run((one, 20), *[(other, 3), (one, 3)] * 5, (other, 30))
    assert all(chosen(verdict) == {2, "B9.Q"} for verdict in verdicts[15:])
    assert verdicts[-1].hidden_mw == pytest.approx(8, abs=1)


def test_an_attack_is_found_in_an_island(grid14):
    split = truth.changed(truth.changed(grid14.ppc, "branch", [7, 8, 9], 10, 0), "bus", 5, 1, 3)
    clean = grid14.readings(split)
    true = grid14.readings(truth.changed(split, "gen", 2, 1, 24))
    forged = [name.startswith(("B3.", "L3-")) or "-3." in name for name in grid14.meters.ids]
    verdicts = grid14.run((grid14.clean, 5), (clean, 30), (np.where(forged, clean, true), 15))
    assert statuses(verdicts[:35]) == {"normal"}
    assert verdicts[-1].location == 3


def test_a_plant_that_is_switched_out_is_uncovered(grid14):
    ppc = truth.changed(truth.changed(grid14.ppc, "branch", 13, 10, 0), "bus", 7, 1, 4)
    ppc["gen"][4, 7] = 0
    last = grid14.run((grid14.clean, 3), (grid14.readings(ppc), 10))[-1]
    assert (last.status, last.uncovered) == ("normal", (8,))


@pytest.mark.parametrize("method", ["sequential", "paper"])
def test_flagging_the_honest_witnesses_as_bad_is_reported(grid14, method):
    gone = dict.fromkeys(("B2.P", "B2.Q", "B4.P", "B4.Q"), np.nan)
    verdict = grid14.detector(method=method).step(grid14.offset(grid14.clean, gone))
    assert (verdict.uncovered, verdict.missing) == ((1, 3), 4)  # bus 1 relies on B2.P as well


def test_flagging_the_forged_meters_as_bad_is_reported_and_does_not_end_an_alarm(grid14):
    attack = grid14.attacked({3: 16})
    own = [name for name in grid14.meters.ids if name.startswith(("B3.", "L3-")) or "-3." in name]
    verdicts = grid14.run(
        (attack, 10), (grid14.offset(attack, dict.fromkeys(own, np.nan)), 150), (grid14.clean, 10)
    )
    assert all(verdict.location == 3 and 3 in verdict.uncovered for verdict in verdicts[10:160])
    assert verdicts[-1].status == "normal"


def test_buses_that_have_lost_most_meters_do_not_blind_the_rest_of_the_grid(grid118):
    stream = grid118.stream((grid118.clean, 40), (grid118.attacked({80: 30}), 20))
    stream[np.random.default_rng(0).random(stream.shape) < 0.6] = np.nan
    detector = grid118.detector().copy()
    verdicts = [detector.step(values) for values in stream]
    assert all(verdict.statistic is not None for verdict in verdicts)
    assert {verdict.status for verdict in verdicts[:40]} == {"normal", "unobservable"}
    located = [verdict.location for verdict in verdicts[40:] if verdict.alarm]
    assert len(located) > 10 and set(located) == {80}


def test_one_witness_flagged_as_bad_does_not_pass_an_attack_off_as_a_meter(grid14):
    clean, attack = (
        grid14.offset(r, {"B2.P": np.nan}) for r in (grid14.clean, grid14.attacked({3: 16}))
    )
    last = grid14.run((clean, 10), (attack, 30))[-1]
    assert chosen(last) == {3}
    assert last.hidden_mw == pytest.approx(16, abs=2.5)


def test_readings_that_come_and_go_neither_raise_nor_break_an_alarm(grid14):
    broken = grid14.offset(grid14.clean, {"B4.P": 20})
    stream = grid14.stream((broken, 300), (grid14.clean, 20), (grid14.attacked({3: 16}), 300))
    stream[np.random.default_rng(1).random(stream.shape) < 0.05] = np.nan
    verdicts = list(map(grid14.detector().step, stream))
    assert not any(verdict.alarm for verdict in verdicts[:320])
    assert all([a.bus for a in verdict.attacks] == [3] for verdict in verdicts[325:])


@pytest.mark.parametrize("method", ["sequential", "paper"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1e308, -5.0])
def test_nonsense_never_reads_as_normal_and_leaves_no_trace(grid14, method, value):
    detector = grid14.detector(method=method)
    values = np.where(grid14.meters.analogue, value, grid14.clean)
    assert detector.step(values).status != "normal"
    after = [detector.step(grid14.clean) for _ in range(3)]
    assert statuses(after) == {"normal"}
    assert after[-1].chi2 < 1e-3
