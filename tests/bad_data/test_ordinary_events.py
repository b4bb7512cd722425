"""What a control room sees every day, on PYPOWER's physics: none of it may accuse a plant."""

from dataclasses import replace

import numpy as np
import pytest

from detector_core import calibrate
from detector_core.detection.evidence import Evidence
from detector_core.detection.score import Score
from tests.calibration.test_calibration import history
from tests.core import truth
from tests.detection.test_sequential import chosen, rivals, statuses

TAP_5_6, BANK_9 = ("branch", 9, 8), ("bus", 8, 5)


def station(grid, bus):
    return grid.meters.analogue & (grid.meters.bus == grid.network.bus_index[bus])


def frozen(stream, rows, first, end=None):
    stream = stream.copy()
    stream[first:end, rows] = stream[first - 1, rows]
    return stream


def ramp(grid, end, count):
    return [(grid.clean + share * (end - grid.clean), 1) for share in np.linspace(0, 1, count)]


@pytest.fixture(scope="module")
def spiky(grid14):
    """A detector whose history had a few spikes."""
    rng, rows = np.random.default_rng(3), grid14.stream((grid14.clean, 900), seed=3)
    rows[rng.integers(0, 600, 4), rng.integers(14, 122, 4)] += 30
    return calibrate(grid14.network, grid14.meters, history(rows))[0]


def test_an_unreported_tap_move_is_named_and_then_followed(grid14):
    ratios = 0.895, 0.97, 0.932
    moved = [truth.changed(grid14.ppc, *TAP_5_6, ratio) for ratio in ratios]
    phases = [(grid14.readings(ppc), 30) for ppc in moved]
    verdicts = grid14.run((grid14.clean, 10), *phases, (grid14.attacked({6: 12}, ppc=moved[0]), 20))
    assert not any(verdict.alarm for verdict in verdicts[:100])
    assert (verdicts[10].status, chosen(verdicts[10])) == ("model_mismatch", {"5-6.1"})
    assert statuses(verdicts[12:100]) == {"normal"}
    for verdict, ratio in ((verdicts[39], 0.895), (verdicts[69], 0.97)):
        (tap,) = verdict.equipment
        assert (tap.kind, tap.branch, tap.reported) == ("tap", "5-6.1", pytest.approx(0.932))
        assert tap.estimated == pytest.approx(ratio, abs=0.012)
    assert verdicts[99].equipment == ()
    assert (chosen(verdicts[-1]), verdicts[-1].hidden_mw) == ({6}, pytest.approx(12, abs=1.5))


def test_a_bank_that_switches_unreported_is_followed_and_its_meter_stays_listed(grid14):
    off = grid14.readings(truth.changed(grid14.ppc, *BANK_9, 0))
    verdicts = grid14.run((grid14.clean, 10), (off, 30), (grid14.clean, 10))
    assert statuses(verdicts[13:]) == {"normal"}
    (bank,) = verdicts[39].equipment
    assert (bank.kind, bank.bus, bank.reported) == ("shunt", 9, pytest.approx(19))
    assert (bank.estimated, rivals(verdicts[39])) == (pytest.approx(0, abs=4), {"B9.Q"})
    assert (verdicts[-1].equipment, verdicts[-1].candidates) == ((), ())


@pytest.mark.parametrize("seed", range(4))
def test_a_bank_that_the_case_lacks_is_no_attack_on_the_plant_next_door(grid14, seed):
    bank = grid14.readings(truth.changed(grid14.ppc, "bus", 6, 5, 20))
    verdicts = grid14.run((grid14.clean, 10), (bank, 100), seed=seed)
    assert not any(verdict.alarm for verdict in verdicts)
    assert chosen(verdicts[-1]) == {"B7.Q"}


def test_a_bank_at_a_zero_injection_among_coarse_meters_is_followed(grid14):
    ppc = truth.changed(grid14.ppc, "bus", 6, 5, 60)
    network = truth.network_of(ppc)
    meters = truth.full_meters_with(network, [(truth.Kind.ZERO_INJECTION, 6, -1)])
    meters.sigma[np.isin(meters.bus, (3, 6, 7, 8)) & (meters.sigma == 1)] = 6
    meters.sigma[[meters.index["B7.P"], meters.index["B7.Q"]]] = 1000
    rng, detector = np.random.default_rng(0), calibrate(network, meters)[0]
    on, off = (truth.solve(case).readings(meters) for case in (ppc, grid14.ppc))
    stream = np.vstack([truth.noisy(on, meters, rng, 10), truth.noisy(off, meters, rng, 80)])
    verdicts = list(map(detector.step, stream))
    assert not any(verdict.alarm for verdict in verdicts)
    assert [(each.bus, each.estimated) for each in verdicts[-1].equipment] == [
        (7, pytest.approx(0, abs=25))
    ]


def test_once_history_shows_spikes_one_is_no_attack_and_an_attack_costs_one_snapshot(grid14, spiky):
    spike = grid14.offset(grid14.clean, {"B7.P": 25})  # just what an attack on bus 8 leaves
    assert grid14.run((grid14.clean, 5), (spike, 1))[-1].location == 8
    stream = grid14.stream((grid14.clean, 20), (spike, 1), (grid14.clean, 40), (spike, 3))
    verdicts = list(map(spiky.copy().step, stream))
    assert statuses(verdicts[:62]) == {"normal"}
    assert verdicts[62].location == 8
    assert spiky.judge(spike).location == 8


@pytest.mark.parametrize("bus", [2, 4, 7, 8])
@pytest.mark.parametrize("learned", [False, True])
def test_a_frozen_station_is_named_and_accuses_no_plant_then_or_after(grid14, spiky, bus, learned):
    lower = grid14.readings(truth.changed(grid14.loaded(0.8), "gen", 4, 1, 5))
    stream = grid14.stream((grid14.clean, 10), *ramp(grid14, lower, 20), (lower, 50))
    detector = spiky.copy() if learned else grid14.detector()
    verdicts = list(map(detector.step, frozen(stream, station(grid14, bus), 10, 50)))
    assert not any(verdict.alarm for verdict in verdicts)
    (named,) = verdicts[49].frozen_stations
    assert (verdicts[49].status, named.bus, named.duration) == ("bad_meter", bus, 40)
    assert f"B{bus}.V" in verdicts[49].suspect_meters
    assert statuses(verdicts[50:]) == {"normal"}


def test_a_frozen_plant_shows_how_far_its_output_has_gone(grid14):
    cut = grid14.readings(truth.changed(grid14.ppc, "gen", 2, 1, 15))
    stream = grid14.stream((grid14.clean, 10), (cut, 12))
    verdicts = list(map(grid14.detector().step, frozen(stream, station(grid14, 3), 10)))
    assert all(verdict.frozen_stations for verdict in verdicts[15:])
    (named,) = verdicts[-1].frozen_stations
    assert (named.bus, named.hidden_mw) == (3, pytest.approx(25, abs=4))


def test_freezing_the_far_ends_as_well_is_an_attack(grid14):
    cut = grid14.readings(truth.changed(grid14.ppc, "gen", 2, 1, 15))
    forged = np.array([n.startswith(("B3.", "L3-")) or "-3." in n for n in grid14.meters.ids])
    stream = frozen(grid14.stream((grid14.clean, 10), (cut, 40)), forged, 10)
    verdicts = list(map(grid14.detector().step, stream))
    assert {verdict.location for verdict in verdicts[12:]} == {3}
    assert verdicts[-1].hidden_mw == pytest.approx(25, abs=4)


@pytest.mark.parametrize("attacked", [False, True])
def test_a_frozen_feed_is_blindness_and_neither_raises_nor_ends_an_alarm(grid14, attacked):
    readings = grid14.attacked({3: 20}) if attacked else grid14.clean
    stream = frozen(grid14.stream((readings, 130)), slice(None), 10, 120)
    verdicts = list(map(grid14.detector().step, stream))
    assert {verdict.alarm for verdict in verdicts} == {attacked}
    assert all(v.frozen_feed and v.uncovered == (1, 2, 3, 6, 8) for v in verdicts[20:120])
    assert verdicts[119].status == ("attack" if attacked else "unobservable")
    assert not any(verdict.frozen_feed or verdict.uncovered for verdict in verdicts[120:])


@pytest.mark.parametrize("value", [-9999, 999.9, 32767, 0])
def test_placeholders_are_named_however_many_and_hide_no_attack(grid14, value):
    names = {"B7.P", "B5.V", *grid14.meters.ids[44:122:7]}
    stream = grid14.stream((grid14.clean, 10), (grid14.attacked({3: 20}), 10))
    stream[3:, [grid14.meters.index[name] for name in names]] = value
    verdicts = list(map(grid14.detector().step, stream))
    # A zero is wrong only where the true value is not near zero.
    wrong = {
        n for n in names if value or n == "B5.V" or abs(grid14.clean[grid14.meters.index[n]]) > 7
    }
    assert statuses(verdicts[3:10]) == {"bad_meter"}
    assert wrong <= chosen(verdicts[9]) <= names
    assert chosen(verdicts[-1]) - names == {3}


def test_an_attack_says_what_it_changed(grid14):
    forged = [name.startswith(("B6.", "L6-")) or "-6." in name for name in grid14.meters.ids]
    raised = grid14.readings(truth.changed(grid14.ppc, "gen", 3, 5, 1.09))
    more = grid14.readings(truth.changed(grid14.ppc, "gen", 3, 1, 55))
    attacks = {
        "output": grid14.attacked({6: 25}),
        "voltage": np.where(forged, grid14.clean, raised),
        "meters": np.where(forged, more, grid14.clean),
    }
    for changed, readings in attacks.items():
        (attack,) = grid14.run((grid14.clean, 15), (readings, 20))[-1].attacks
        assert (attack.bus, attack.changed) == (6, changed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("imperfect", [False, True])
def test_a_cold_start_names_the_dead_channels_and_accuses_no_plant(grid118, seed, imperfect):
    rng, ppc, meters = np.random.default_rng(seed), grid118.loaded(0.9), grid118.meters
    wiring = np.where(meters.analogue & (rng.random(len(meters)) < 0.05), 0.0, 1.0)
    if imperfect:
        ppc["branch"][:, 2:5] *= np.exp(0.04 * rng.standard_normal((len(ppc["branch"]), 3)))
        wiring[:1098] *= 1 + 0.006 * rng.standard_normal(1098)
        wiring[rng.integers(118, 1098, 8)] *= -1
    clean = grid118.readings(ppc)
    stream = (
        grid118.stream((clean, 25), (grid118.attacked({80: 40}, ppc=ppc), 4), seed=seed) * wiring
    )
    verdicts = list(map(grid118.detector().step, stream))
    assert not any(verdict.alarm for verdict in verdicts[:25])
    plain = np.flatnonzero((wiring == 0) & (np.abs(clean) > 12 * meters.sigma))
    assert {meters.ids[k] for k in plain} <= chosen(verdicts[0]) | rivals(verdicts[0])
    assert [attack.bus for attack in verdicts[-1].attacks] == [80]


def test_drift_is_followed_but_an_attack_is_not_learned_however_long_it_lasts(grid14):
    drifted = grid14.offset(grid14.clean, {"B4.P": 0.6, "B2.P": 0.6})
    detector = grid14.detector().copy()
    for values in grid14.stream((drifted, 1500)):
        detector.step(values)
    rows = [grid14.meters.index[name] for name in ("B4.P", "B2.P")]
    assert detector._evidence.reference[rows] == pytest.approx([0.35, 0.35], abs=0.15)
    attack = grid14.attacked({3: 5}) + drifted - grid14.clean
    verdicts = list(map(detector.step, grid14.stream((attack, 2000), (drifted, 200), seed=1)))
    assert np.mean([verdict.location == 3 for verdict in verdicts[:2000]]) > 0.97
    assert np.mean([v.hidden_mw for v in verdicts[1800:2000] if v.alarm]) == pytest.approx(
        5, abs=0.6
    )
    assert not any(verdict.alarm for verdict in verdicts[2020:])


def test_what_the_reference_took_of_a_slow_attack_raises_no_lasting_alarm_when_that_ends(grid14):
    detector, attack = grid14.detector().copy(), grid14.attacked({3: 12})
    share = 0.3 * detector.score(attack).residual
    evidence = replace(detector.new_evidence(), reference=share)
    alarms = []
    for values in grid14.stream((attack, 30), (grid14.clean, 150)):
        evidence, verdict = detector.fold(evidence, detector.score(values))
        alarms.append(verdict.alarm)
    assert all(alarms[5:30]) and not any(alarms[35:])


def test_twins_are_one_group_and_an_alarm_stays_on_one_of_them(grid14):
    ppc = truth.case("case14")
    for number in range(15, 22):  # seven more units like that of bus 8, on the same bus
        ppc["bus"] = np.vstack([ppc["bus"], [number, *ppc["bus"][7, 1:]]])
        ppc["gen"] = np.vstack([ppc["gen"], [number, 10, *ppc["gen"][4, 2:]]])
        ppc["branch"] = np.vstack([ppc["branch"], [7, number, *ppc["branch"][13, 2:]]])
    del ppc["gencost"]
    network = truth.network_of(ppc)
    meters = truth.full_meters_with(network, [(truth.Kind.ZERO_INJECTION, 6, -1)])
    stream = truth.noisy(truth.attacked(ppc, meters, {19: 8}), meters, np.random.default_rng(0), 60)
    alarms = [v for v in map(calibrate(network, meters)[0].step, stream) if v.alarm]
    assert len(alarms) > 50 and len({verdict.location for verdict in alarms}) == 1
    assert {verdict.group for verdict in alarms} == {(8, *range(15, 22))}
    assert all(chosen(verdict) | rivals(verdict) >= set(verdict.group) for verdict in alarms)
    assert grid14.run((grid14.attacked({3: 20}), 3))[-1].group == (3,)


def test_a_score_made_under_other_assumptions_gives_the_same_verdict(grid14):
    moved = truth.changed(grid14.ppc, *TAP_5_6, 0.89)
    phases = grid14.clean, grid14.readings(moved), grid14.attacked({3: 16}, ppc=moved), grid14.clean
    stream = frozen(grid14.stream(*((each, 25) for each in phases)), station(grid14, 13), 30, 70)
    detector, scorer, stored = grid14.detector(), grid14.detector().copy(), Evidence().to_bytes()
    folders, seen = [detector.copy(), detector.copy()], set()
    for k, values in enumerate(stream):
        score = Score.from_bytes(scorer.score(values).to_bytes())
        evidence, verdict = folders[k // 7 % 2].fold(Evidence.from_bytes(stored), score)
        stored, expected = evidence.to_bytes(), detector.step(values)
        assert (verdict.status, verdict.candidates) == (expected.status, expected.candidates)
        assert verdict.frozen_stations == expected.frozen_stations
        assert verdict.statistic == pytest.approx(expected.statistic, rel=0.01, abs=0.01)
        seen |= {verdict.status, *(each.kind for each in verdict.equipment)}
    assert seen == {"normal", "model_mismatch", "bad_meter", "attack", "tap"}
