"""Reported beside estimated output, against PYPOWER's dispatch."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pytest

from detector_core import Verdict, calibrate
from detector_core.detection.outputs import Outputs, net_injection_buses
from detector_core.grid.metering import full_metering, per_unit
from detector_core.grid.meters import Meters
from detector_core.simulation.events import CovertAttack
from detector_core.simulation.simulator import Scenario, Simulator
from detector_core.verdict import Attack
from tests.core import truth

LOAD_MW = {1: 0, 2: 21.7, 3: 94.2, 6: 11.2, 8: 0}


def outputs(ppc):
    return {int(bus): mw for bus, mw in truth.solve(ppc).result["gen"][:, :2]}


def mean(verdicts, name, bus):
    return np.mean([getattr(verdict, name)[bus] for verdict in verdicts])


def test_beside_a_load_both_are_the_net_injection(grid14):
    values = grid14.offset(grid14.clean, {"B2.P": 0.75})
    verdict = grid14.detector().step(values)
    net = {bus: mw - LOAD_MW[bus] for bus, mw in outputs(grid14.ppc).items()}
    assert net_injection_buses(grid14.network, grid14.meters) == (2, 3, 6)
    assert verdict.reported_mw == pytest.approx(net | {2: net[2] + 0.75}, abs=0.002)
    assert verdict.estimated_mw == pytest.approx(net, abs=0.5)


@pytest.mark.parametrize("scope", ["lines", "substation"])
def test_an_attack_is_taken_out_of_the_estimate_at_its_plant_and_next_door(grid14, scope):
    late = grid14.run((grid14.clean, 5), (grid14.attacked({2: 30}, scope), 40))[-25:]
    [attack] = late[-1].attacks
    assert attack.reported_mw - attack.estimated_mw == pytest.approx(attack.hidden_mw)
    assert attack.estimated_mw == late[-1].estimated_mw[2]
    assert mean(late, "estimated_mw", 2) == pytest.approx(
        outputs(grid14.ppc)[2] - 30 - LOAD_MW[2], abs=1.5
    )
    for honest in (1, 3, 6, 8):
        gap = mean(late, "reported_mw", honest) - mean(late, "estimated_mw", honest)
        assert abs(gap) < 0.7, honest


def test_a_plant_without_a_reading_is_still_estimated(grid14):
    attacked = grid14.offset(grid14.attacked({2: 30}), {"B2.P": np.nan})
    late = grid14.run((grid14.clean, 5), (attacked, 40))[-25:]
    assert (late[-1].location, late[-1].reported_mw[2]) == (2, None)
    assert late[-1].attacks[0].reported_mw is None
    assert mean(late, "estimated_mw", 2) == pytest.approx(
        outputs(grid14.ppc)[2] - 30 - LOAD_MW[2], abs=2
    )


def test_a_dead_meter_does_not_spoil_the_estimate_of_an_attacked_plant(grid14):
    row, attacked = grid14.meters.index["B2.P"], grid14.attacked({2: 30})
    stream = grid14.stream((grid14.clean, 10), (attacked, 30))
    stream[5:, row] = 0.0
    detector = grid14.detector()
    late = [detector.step(values) for values in stream][-15:]
    assert (late[-1].location, late[-1].reported_mw[2]) == (2, 0)
    actual = outputs(grid14.ppc)[2] - 30 - LOAD_MW[2]
    assert mean(late, "estimated_mw", 2) == pytest.approx(actual, abs=2)
    known_dead = Outputs(grid14.network, grid14.meters, np.array([row]))
    assert known_dead.compare(detector.score(stream[-1]), (), np.zeros(0))[0][2] is None


def test_with_meters_on_units_both_are_the_output(grid14):
    network = grid14.network
    meters = Meters.of(per_unit(network, list(full_metering(network).rows())))
    assert net_injection_buses(network, meters) == ()
    detector = calibrate(network, meters)[0]
    simulator = Simulator(network, meters, Scenario(), [CovertAttack(2, mw=20, after=10)], seed=1)
    for count, snapshot in enumerate(simulator.snapshots(30)):
        verdict = detector.step(snapshot.values)
        unit = snapshot.values[meters.index["B2.G1.P"]]
        assert verdict.reported_mw[2] == pytest.approx(unit, abs=0.001)
        if not 10 <= count < 15:
            assert verdict.estimated_mw[2] == pytest.approx(unit - 20 * (count >= 10), abs=4)
    verdict = detector.judge(np.where(np.array(meters.ids) == "B3.L1.P", np.nan, snapshot.values))
    assert verdict.reported_mw[3] is not None and verdict.estimated_mw[3] is None


def test_attacks_come_in_the_order_of_their_evidence_and_not_of_their_size(grid14):
    first, both = grid14.attacked({6: 12}), grid14.attacked({6: 12, 3: -14})
    verdict = grid14.run((grid14.clean, 3), (first, 30), (both, 6))[-1]
    assert ([attack.bus for attack in verdict.attacks], verdict.location) == ([6, 3], 6)


def test_the_totals_of_twins_differ_by_the_hidden_mw(grid14):
    score = grid14.detector().score(grid14.attacked({6: 20}))
    twins = Attack(bus=8, group=(6, 8), hidden_mw=20.0)
    outputs = Outputs(grid14.network, grid14.meters)
    reported, _, [attack] = outputs.compare(score, (twins,), np.zeros(0))
    assert attack.reported_mw == pytest.approx(reported[6] + reported[8])
    assert attack.estimated_mw == pytest.approx(attack.reported_mw - 20)


def test_wild_and_absent_readings_leave_plain_data(grid14):
    detector = grid14.detector()
    wild = detector.judge(grid14.offset(grid14.clean, {"B1.P": 1e300, "B2.P": np.inf}))
    assert (wild.reported_mw[1], wild.reported_mw[2]) == (1e12, None)
    blind = detector.judge(grid14.clean * np.nan)
    assert {*blind.reported_mw.values(), *blind.estimated_mw.values()} == {None}
    for verdict in (wild, blind):
        assert pickle.loads(pickle.dumps(verdict)) == verdict
        assert json.loads(json.dumps(asdict(verdict), allow_nan=False)) == verdict.to_dict()


def test_a_verdict_is_still_made_from_the_released_fields():
    given = {"timestamp": None, "status": "normal", "alarm": False, "beta_norms": {1: 0.0}}
    verdict = Verdict(**given, statistic=0.0, threshold=1.0, chi2=0.0, model="")
    assert verdict.to_dict()["estimated_mw"] == {}
