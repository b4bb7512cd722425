"""What calibration learns from history whose physics, and whose errors, are made here."""

import json
from dataclasses import replace

import numpy as np
import pytest

from detector_core import Detector, InputError, calibrate
from detector_core.calibration.audit import audit
from detector_core.formats.meter_list import write_meters
from detector_core.formats.readings.snapshots import write_snapshots
from detector_core.grid.circuit import build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.power_flow import solve_power_flow
from detector_core.signatures.devices import Devices
from detector_core.simulation.control_room import ControlRoom
from detector_core.simulation.events import CovertAttack
from detector_core.simulation.ieee14 import ieee14
from detector_core.simulation.simulator import Scenario, Simulator
from detector_core.simulation.telemetry import rated_metering
from service.cli.health_page import render
from tests.calibration.test_calibration import history
from tests.core import truth

WIRING = {"B4.P": 0.0, "B12.V": 0.0, "L2-3.1.P": -1.0, "L6-13.1.P": 0.5, "L1-5.1.P": 1.2}


def test_sensitivities_are_the_derivatives_of_the_readings(grid14):
    network = grid14.network
    extra = truth.on_branches(network, (Kind.I_FLOW,), ("from_bus", "to_bus"))
    rows = Measurement(
        network, truth.full_meters_with(network, [*extra, (Kind.ZERO_INJECTION, 6, -1)])
    )
    x, circuit, devices = solve_power_flow(network).vector(), build_circuit(network), Devices(rows)
    moves, one = devices.sensitivity, np.ones(len(network.branches))
    for column, cell, analytic in (
        (8, ("branch", 8, 8), moves.to_tap(circuit, x) / 0.969),
        (8, ("branch", 8, 3), moves.to_impedance(circuit, x, 1j * one)),
        (2, ("branch", 2, 2), moves.to_impedance(circuit, x, one + 0j)),
        (2, ("branch", 2, 4), moves.to_charging(circuit, x, network.branches) / 0.0438),
        (6, ("bus", 6, 5), moves.to_shunt(circuit, x, np.full(14, 0.01j))),
    ):
        table, row, place = cell
        values = grid14.ppc[table][row, place] + np.array([1e-6, -1e-6])
        high, low = (
            rows.values(build_circuit(truth.network_of(truth.changed(grid14.ppc, *cell, value))), x)
            for value in values
        )
        np.testing.assert_allclose(analytic.toarray()[:, column], (high - low) / 2e-6, atol=1e-6)


def test_a_line_with_no_charging_is_taken_for_a_transformer_only_where_most_have_some(grid14):
    def listed(ppc):
        devices = Devices(Measurement(truth.network_of(ppc), grid14.meters))
        return set(np.flatnonzero(devices.is_listed[: devices.first_shunt]).tolist())

    charged = truth.changed(grid14.ppc, "branch", slice(12, None), 4, 0.01)
    assert listed(charged) == {6, 7, 8, 9, 10, 11}
    assert listed(truth.changed(charged, "branch", slice(None), 4, 0.0)) == {7, 8, 9}


class Faulty:
    """IEEE 14 as the case does not describe it, read by meters that the list does not describe."""

    def __init__(self, grid):
        self.grid, self.rng, meters = grid, np.random.default_rng(0), grid.meters
        self.gain = np.where(meters.kind == Kind.VM, 0.002, 0.004) * self.rng.standard_normal(
            len(meters)
        )
        bays = {}
        for row in np.flatnonzero(meters.analogue & (meters.kind != Kind.VM)):
            self.gain[row] = bays.setdefault(meters.ids[row][:-1], self.gain[row])
        self.gain = np.where(meters.analogue, 1 + self.gain, 1)
        for name, factor in WIRING.items():
            self.gain[meters.index[name]] *= factor
        self.quiet = replace(meters, sigma=0.2 * meters.sigma)

    def case(self, level, tap=0.932):
        ppc = truth.changed(self.grid.loaded(level), "branch", 9, 8, tap)
        ppc["bus"][:, 2:4] *= 1 + 0.08 * self.rng.standard_normal((14, 1))
        ppc["branch"][3, 3] *= 1.25
        return ppc

    def read(self, readings, count):
        return truth.noisy(readings, self.quiet, self.rng, count) * self.gain

    def history(self):
        levels = 0.8 + 0.1 * np.sin(np.arange(24))
        cases = (self.case(level, 0.932 + 0.0125 * (k // 5 % 2)) for k, level in enumerate(levels))
        return history(np.vstack([self.read(self.grid.readings(ppc), 60) for ppc in cases]))


@pytest.fixture(scope="module")
def faulty(grid14):
    made = Faulty(grid14)
    made.snapshots = made.history()
    made.detector, made.notes = calibrate(grid14.network, grid14.meters, made.snapshots)
    return made


def test_the_report_lists_what_is_wrong_and_nothing_else(faulty):
    report = faulty.detector.health()
    faults = {entry["meter"]: entry["fault"] for entry in report["meters"]}
    assert faults == dict(zip(WIRING, ("dead", "dead", "reversed", "ratio", "ratio"), strict=True))
    assert all(entry["set_aside"] for entry in report["meters"])
    sizes = [entry["sigmas"] for entry in report["meters"]]
    assert sizes == sorted(sizes, reverse=True)
    (wrong,) = report["network"]
    assert (wrong["branch"], wrong["quantity"]) == ("2-4.1", "reactance")
    assert wrong["estimated"] / wrong["stated"] == pytest.approx(1.25, abs=0.04)
    (tap,) = report["moving"]
    assert tap["branch"] == "5-6.1"
    assert (min(tap["estimated"]), max(tap["estimated"])) == pytest.approx(
        (0.932, 0.9445), abs=0.004
    )
    assert (report["replay"]["snapshots"], report["replay"]["alarms"]) == (480, 0)
    assert report["replay"]["normal_share"] > 0.97


def test_the_learned_grid_is_quiet_at_a_load_that_history_never_had_and_sees_two_mw(faulty):
    detector, ppc = Detector.from_bytes(faulty.detector.to_bytes()), faulty.case(1.05, tap=0.92)
    detector.warm_up()
    clean = list(map(detector.step, faulty.read(faulty.grid.readings(ppc), 100)))
    assert {verdict.status for verdict in clean} == {"normal"}
    last = list(map(detector.step, faulty.read(faulty.grid.attacked({6: 2}, ppc=ppc), 20)))[-1]
    assert (last.location, last.hidden_mw) == (6, pytest.approx(2, abs=0.5))


def turned(readings, meters, angle):
    """As read by bays whose instrument transformers all have this phase error."""
    p = [row for row, name in enumerate(meters.ids) if name.endswith(".P")]
    q = [meters.index[meters.ids[row][:-1] + "Q"] for row in p]
    power = (readings[p] + 1j * readings[q]) * (1 + 1j * angle)
    read = readings.copy()
    read[p], read[q] = power.real, power.imag
    return read, np.array(p), np.array(q)


@pytest.mark.parametrize("lost", [(), ("B8.Q", "L8-7.1.Q")])
def test_a_phase_error_is_followed_when_q_is_far_from_the_base_case_or_unread(grid14, lost):
    meters = grid14.meters
    _, p, q = turned(grid14.clean, meters, 0.0)
    model = calibrate(grid14.network, meters, history(grid14.stream((grid14.clean, 60))))[0]._model
    partner, cross = np.arange(len(meters)), np.zeros(len(meters))
    partner[p], partner[q], cross[p], cross[q] = q, p, -0.02, 0.02
    branches = grid14.network.branches
    learned = replace(
        model.fit.learned,
        gain=np.ones(len(meters)),
        cross=cross,
        partner=partner,
        impedance_pu=branches.impedance_pu,
        charging=np.ones(len(branches)),
    )
    fit = replace(model.fit, learned=learned, bias=0 * cross)
    excited = truth.changed(grid14.ppc, "gen", 4, 5, 1.4)  # bus 8 then makes over 150 Mvar
    readings = turned(grid14.readings(excited), meters, 0.02)[0]
    readings[[meters.index[name] for name in lost]] = np.nan
    assert Detector(replace(model, fit=fit)).judge(readings).chi2 < 1e-3

    partner[p[0]] = q[1]
    with pytest.raises(InputError, match="partner"):
        Detector.from_bytes(Detector(replace(model, fit=fit)).to_bytes())


@pytest.mark.parametrize("snapshots", [50, 600])
def test_a_history_with_phasors_currents_switching_and_gaps_is_learned(grid14, snapshots):
    network, rng = grid14.network, np.random.default_rng(0)
    more = truth.on_branches(network, (Kind.I_FLOW, Kind.STATUS, Kind.TAP))
    meters = truth.full_meters_with(network, [*more, *truth.on_buses(network, (Kind.VA,))[::3]])
    opened = truth.changed(
        truth.changed(grid14.loaded(0.9), "branch", 3, 10, 0), "branch", 9, 8, 0.96
    )

    def read(readings, count):
        rows = truth.noisy(readings, meters, rng, count)
        turned = rows[:, meters.kind == Kind.VA] + rng.uniform(0, 360, (count, 1))
        rows[:, meters.kind == Kind.VA] = (turned + 180) % 360 - 180
        rows[:, meters.index["B4.P"]] *= -1
        rows[meters.analogue & (rng.random(rows.shape) < 0.03)] = np.nan
        return rows

    phases = [truth.solve(ppc).readings(meters) for ppc in (grid14.ppc, opened)]
    rows = np.vstack([read(phases[k % 2], snapshots // 5) for k in range(5)])
    detector = calibrate(network, meters, history(rows))[0]
    report = detector.health()
    assert ([each["meter"] for each in report["meters"]], report["network"]) == (["B4.P"], [])
    assert {v.status for v in map(detector.step, read(phases[1], 100))} == {"normal"}
    attack = read(truth.attacked(opened, meters, {6: 12}), 20)
    assert list(map(detector.step, attack))[-1].location == 6


def test_a_channel_that_breaks_after_the_fitted_part_is_set_aside_too(grid14):
    rows = grid14.stream((grid14.clean, 480))
    rows[370:, grid14.meters.index["L2-3.1.P"]] *= -1
    detector = calibrate(grid14.network, grid14.meters, history(rows[:450]))[0]
    assert [(e["meter"], e["fault"]) for e in detector.health()["meters"]] == [
        ("L2-3.1.P", "failed")
    ]
    assert {verdict.status for verdict in map(detector.step, rows[450:])} == {"normal"}


def test_one_meter_in_the_wrong_unit_is_set_aside_and_a_whole_history_is_refused(grid14):
    rows = grid14.stream((grid14.clean, 60))
    one = rows * np.where(np.isin(grid14.meters.ids, ("B3.P", "B5.V")), 1000, 1)
    report = calibrate(grid14.network, grid14.meters, history(one))[0].health()
    assert {entry["meter"] for entry in report["meters"]} == {"B3.P", "B5.V"}
    rows[:, 14:122] *= 1000
    with pytest.raises(InputError, match="gridlasso check"):
        calibrate(grid14.network, grid14.meters, history(rows))


def test_meters_of_units_and_loads_are_learned_as_their_sum_though_one_never_changes(grid14):
    old, row = grid14.meters, grid14.meters.index["B2.P"]
    unit = list(old.rows())[row]._replace(kind=Kind.P_GEN, number=1)
    load = unit._replace(id="LOAD", kind=Kind.P_LOAD, to_pu=-unit.to_pu)
    meters = Meters.of([*(unit if k == row else each for k, each in enumerate(old.rows())), load])

    def read(*phases, seed):
        rows = grid14.stream(*phases, seed=seed)
        rows[:, row] += 21.7
        return np.column_stack([rows, np.full(len(rows), 21.7)])

    detector = calibrate(grid14.network, meters, history(read((grid14.clean, 300), seed=0)))[0]
    assert detector.health()["meters"] == []
    assert detector._model.fit.sigma[row] == pytest.approx(1, rel=0.2)  # the stated one is 1.41
    broken = grid14.offset(grid14.clean, {"B2.P": 30})
    verdicts = list(map(detector.step, read((grid14.clean, 20), (broken, 3), seed=1)))
    assert {verdict.status for verdict in verdicts[:20]} == {"normal"}
    assert {each.meter for each in verdicts[-1].candidates} >= {"B2.P", "LOAD"}


def test_a_channel_that_nothing_can_replace_is_set_aside_without_losing_its_bus(grid14):
    lost = "B8.P", "B7.P", "L7-8.1.P", "L8-7.1.P", "B8.Q", "B7.Q", "L7-8.1.Q", "L8-7.1.Q", "B8.V"
    rows = grid14.stream((grid14.clean, 300))
    rows[:, [grid14.meters.index[name] for name in lost]] = 0.0
    detector, notes = calibrate(grid14.network, grid14.meters, history(rows[:240]))
    assert {(v.status, v.uncovered) for v in map(detector.step, rows[240:])} == {("normal", (8,))}
    assert {entry["meter"] for entry in detector.health()["meters"]} == set(lost)
    assert any("bus 8 would leave no trace" in note for note in notes)


def test_a_meter_checked_only_by_a_loose_pseudo_measurement_keeps_its_sigma(grid14):
    ids = grid14.meters.ids
    kept = [k for k in range(122) if ids[k] not in ("B7.P", "L8-7.1.P")]
    parts = (getattr(grid14.meters, part)[kept] for part in ("kind", "bus", "branch"))
    meters = truth.meters_of(grid14.network, list(zip(*parts, strict=True)))
    real, pseudo = (kept.index(ids.index(name)) for name in ("L7-8.1.P", "B8.P"))
    true = meters.sigma.copy()
    true[[real, pseudo]] = 1.68, 0.3
    meters.sigma[[real, pseudo]] = 1.68, 10
    rows = truth.noisy(
        grid14.clean[kept], replace(meters, sigma=true), np.random.default_rng(0), 900
    )
    found = calibrate(grid14.network, meters, history(rows))[0]._model.fit.sigma
    assert found[real] > 0.6 * 1.68
    assert np.hypot(*found[[real, pseudo]]) == pytest.approx(1.7, rel=0.2)


def test_alarms_in_the_replay_raise_that_plants_threshold_alone_and_it_says_so(grid14):
    swings = [(grid14.clean, 50), (grid14.attacked({3: 5}), 25)] * 4
    detector, notes = calibrate(
        grid14.network, grid14.meters, history(grid14.stream((grid14.clean, 600), *swings))
    )
    replay = detector.health()["replay"]
    assert replay["alarms_at_first"] >= 3
    assert (replay["alarms"], replay["rate_met"]) == (0, True)
    assert [each["bus"] for each in replay["raised"]] == [3]
    assert any("threshold is raised for bus 3" in note for note in notes)
    smallest = {each.bus: each.smallest_mw for each in audit(detector._model, 20)}
    assert smallest[3] > 5 > smallest[6]
    for bus, mw in ((6, 5), (3, 20)):
        detector.reset()
        stream = grid14.stream((grid14.attacked({bus: mw}), 30))
        assert list(map(detector.step, stream))[-1].location == bus


@pytest.fixture(scope="module")
def control_room():
    network = ieee14()
    scenario = Scenario.in_control_room(ControlRoom(seed=1), scan_s=60)
    simulator = Simulator(network, rated_metering(network), scenario, seed=1)
    return simulator, calibrate(network, simulator.meters, simulator.snapshots(3000))[0]


def test_a_control_room_is_quiet_and_its_attacks_are_caught_as_the_audit_says(control_room):
    simulator, detector = control_room

    def watch(count):
        return [detector.step(snapshot.values) for snapshot in simulator.snapshots(count)]

    day = watch(720)
    assert not any(verdict.alarm for verdict in day)
    assert np.mean([verdict.status == "normal" for verdict in day]) > 0.9
    caught = {1.0: [], 0.4: []}
    for exposure in [each for each in audit(detector._model, 10) if each.bus != 1] * 4:
        for share, results in caught.items():
            simulator.start(CovertAttack(exposure.bus, mw=share * exposure.smallest_mw))
            results.append(any(verdict.alarm for verdict in watch(10)))
            simulator.stop()
            watch(20)
    assert np.mean(caught[1.0]) >= 0.8
    assert np.mean(caught[0.4]) <= 0.3


def test_the_command_writes_the_report_both_ways(gridlasso, matpower_cases, faulty, tmp_path):
    grid, files = (
        faulty.grid,
        {name: tmp_path / name for name in ("m.csv", "h.csv", "r.html", "r.json")},
    )
    with files["m.csv"].open("w") as meters, files["h.csv"].open("w") as readings:
        write_meters(meters, grid.network, grid.meters)
        write_snapshots(readings, grid.meters, faulty.snapshots[:300])
    given = (
        "calibrate",
        "--case",
        matpower_cases / "case14.m",
        "--meters",
        files["m.csv"],
        "--out",
        tmp_path / "model",
    )
    reports = "--report", files["r.html"], "--report", files["r.json"]
    done = gridlasso(*given, "--history", files["h.csv"], *reports, "--json")
    assert "replay of the last 100" in done.stderr and "set aside" in done.stderr
    assert json.loads(done.stdout) == json.loads(files["r.json"].read_text())
    assert json.loads(done.stdout) == Detector.load(tmp_path / "model").health()
    assert "L2-3.1.P</b></td><td>Reversed" in files["r.html"].read_text()
    assert "needs --history" in gridlasso(*given, *reports).stderr


def test_names_stay_text_in_the_page(faulty):
    report = faulty.detector.health()
    report["meters"][0] |= {"meter": "<script>x", "cannot_be_told_from": ["meter <img src=x>"]}
    page = render("<i>", report)
    assert "&lt;script&gt;x" in page and "Cannot be told from meter &lt;img" in page
    assert not any(tag in page for tag in ("<script", "<img", "<i>"))
    assert page.count("<svg") == len(WIRING) + 1
