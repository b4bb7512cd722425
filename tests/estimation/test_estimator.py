from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from detector_core.errors import UnobservableError
from detector_core.estimation.descent import TOLERANCE
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.wear import Wear
from detector_core.formats.cases import read_case
from detector_core.grid.circuit import build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.metering import full_metering, zero_injections
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.power_flow import solve_power_flow
from tests.core import truth


def flattened(network):
    """The network with no solved voltages to start from; only the slack keeps its angle."""
    buses = network.buses
    va_rad = np.where(buses.kind == 3, buses.va_rad, 0.0)
    return replace(network, buses=replace(buses, vm_pu=np.ones(len(buses)), va_rad=va_rad))


def assert_state(estimate, solved, buses=slice(None), atol=1e-6):
    estimate.require_sound()
    np.testing.assert_allclose(estimate.vm_pu[buses], solved.vm_pu[buses], atol=atol, rtol=0)
    np.testing.assert_allclose(estimate.va_rad[buses], solved.va_rad[buses], atol=atol, rtol=0)


def assert_recovers(ppc, rows=None, **options):
    network = flattened(truth.network_of(ppc))
    meters = truth.meters_of(network, rows(network)) if rows else full_metering(network)
    solved = truth.solve(ppc)
    assert_state(Estimator(network, meters).estimate(solved.readings(meters)), solved, **options)


def exact_step(estimator, values, x):
    """The length of a Gauss-Newton step from `x`, by dense least squares."""
    rows, circuit = estimator.measurement, estimator.framer.base
    weight = 1 / (rows.meters.sigma * rows.meters.to_pu)
    jacobian = rows.jacobian(circuit, x).toarray() * weight[:, None]
    error = values * rows.meters.to_pu - rows.values(circuit, x)
    return np.abs(np.linalg.lstsq(jacobian, weight * error)[0]).max()


@pytest.fixture
def ieee14():
    ppc = truth.case("case14")
    network = truth.network_of(ppc)
    meters = full_metering(network)
    return Estimator(network, meters), meters, truth.solve(ppc)


def test_three_bus_example_of_abur_and_exposito():
    bus = [[n, 3 if n == 1 else 1, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9] for n in (1, 2, 3)]
    lines = [(1, 2, 0.01, 0.03), (1, 3, 0.02, 0.05), (2, 3, 0.03, 0.08)]
    branch = [[*line, 0, 0, 0, 0, 0, 0, 1, -360, 360] for line in lines]
    gen = [[1, 200, 0, 300, -300, 1, 100, 1, 400, 0]]
    network = truth.network_of({"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch})
    rows = [(kind, 0, line) for kind in (Kind.P_FLOW, Kind.Q_FLOW) for line in (0, 1)]
    rows += [(Kind.P_INJ, 1, -1), (Kind.Q_INJ, 1, -1), (Kind.VM, 0, -1), (Kind.VM, 1, -1)]
    sigma = np.array([0.8, 0.8, 0.8, 0.8, 1, 1, 0.004, 0.004])
    meters = replace(truth.meters_of(network, rows), sigma=sigma)
    readings = [88.8, 117.3, 56.8, 66.3, -50.1, -28.6, 1.006, 0.968]
    estimate = Estimator(network, meters).estimate(readings)
    np.testing.assert_allclose(estimate.vm_pu, [0.999629, 0.974156, 0.943890], atol=1e-6)
    np.testing.assert_allclose(np.degrees(estimate.va_rad), [0, -1.247547, -2.745717], atol=2e-6)
    assert (round(estimate.chi2, 3), estimate.dof) == (8.638, 3)


@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_noise_free_readings_give_back_the_state(name):
    assert_recovers(truth.case(name))


@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_injections_and_one_voltage_are_enough(name):
    assert_recovers(
        truth.case(name),
        lambda network: truth.on_buses(network, (Kind.P_INJ, Kind.Q_INJ, Kind.VM)),
    )


def test_current_magnitudes_from_a_flat_start():
    def rows(network):
        flows = truth.on_branches(network, (Kind.I_FLOW,), ("from_bus", "to_bus"))
        return flows + truth.on_buses(network, (Kind.VM, Kind.P_INJ))

    assert_recovers(truth.case("case14"), rows)
    assert_recovers(truth.case("case118"), rows)


def test_noisy_currents_converge_where_a_line_carries_almost_nothing():
    ppc = truth.case("case300")
    network = truth.network_of(ppc)
    meters = truth.full_meters_with(
        network, truth.on_branches(network, (Kind.I_FLOW,), ("from_bus", "to_bus"))
    )
    solved, estimator = truth.solve(ppc), Estimator(network, meters)
    for values in truth.noisy(solved.readings(meters), meters, np.random.default_rng(2), 100):
        estimate = estimator.estimate(values).require_sound()
        assert estimate.chi2 / estimate.dof == pytest.approx(1, abs=0.12)


def test_phasor_angles_replace_the_reference_bus_and_may_wrap():
    ppc = truth.case("case14")
    network, solved = truth.network_of(ppc), truth.solve(ppc)
    meters = truth.full_meters_with(network, [(Kind.VA, 1, -1), (Kind.VA, 13, -1)])
    estimator, readings = Estimator(network, meters), solved.readings(meters)
    for turn_deg in (0, 100, -177, None):
        values = readings.copy()
        values[-2:] = np.nan if turn_deg is None else (values[-2:] + turn_deg + 180) % 360 - 180
        error = estimator.estimate(values).va_rad - solved.va_rad - np.radians(turn_deg or 0)
        np.testing.assert_allclose(np.exp(1j * error), 1, atol=1e-6)


@pytest.mark.parametrize("base_mva", [1, 100, 1000])
def test_a_zero_injection_stands_in_for_meters_at_any_base(base_mva):
    ppc = truth.case("case14")
    ppc["branch"][:, 2:4] *= base_mva / 100
    ppc["branch"][:, 4] /= base_mva / 100
    ppc["baseMVA"] = base_mva

    def rows(network):
        kept = truth.on_buses(network, (Kind.VM, Kind.P_INJ, Kind.Q_INJ))
        return [row for row in kept if row[1] not in (6, 7)] + [(Kind.ZERO_INJECTION, 6, -1)]

    assert_recovers(ppc, rows)


@pytest.mark.parametrize("shift_deg", [30, 150, -90])
def test_a_large_phase_shift_does_not_break_the_start(shift_deg):
    ppc = truth.changed(truth.case("case14"), "branch", [7, 8, 9], 9, shift_deg)
    ppc["bus"][5:, 8] -= shift_deg
    assert_recovers(ppc)


@pytest.mark.parametrize("name", ["case3120sp", "case9241pegase"])
def test_a_large_grid_converges_from_a_flat_start(matpower_cases, name):
    network = read_case(matpower_cases / f"{name}.m")
    state, meters = solve_power_flow(network), full_metering(network)
    readings = Measurement(network, meters).readings(build_circuit(network), state)
    estimator = Estimator(flattened(network), meters)
    assert_state(estimator.estimate(readings), state)
    estimator.start = None
    assert_state(estimator.estimate(np.where(meters.branch < 0, readings, np.nan)), state)


@pytest.mark.parametrize("reactance_pu", [1e-5, 1e-8, 0.0])
def test_a_near_zero_impedance_beside_a_mesh(reactance_pu):
    ppc = truth.changed(truth.case("case14"), "branch", 6, slice(2, 4), (0, reactance_pu))
    ppc["bus"][4, 7:9] = ppc["bus"][3, 7:9]  # PYPOWER needs both ends to start alike
    network = flattened(truth.network_of(ppc))
    meters = truth.full_meters_with(network, [(Kind.ZERO_INJECTION, 6, -1)])
    solved = truth.solve(truth.changed(ppc, "branch", 6, 3, max(reactance_pu, 5e-7)))
    estimator = Estimator(network, meters)
    assert_state(estimator.estimate(solved.readings(meters)), solved)
    stream = truth.noisy(solved.readings(meters), meters, np.random.default_rng(3), 100)
    estimates = [estimator.estimate(values).require_sound() for values in stream]
    assert np.mean([e.chi2 / e.dof for e in estimates]) == pytest.approx(1, abs=0.06)


def test_a_disconnected_bus_is_left_out():
    ppc = truth.changed(truth.case("case14"), "branch", [16, 19], 10, 0)
    network = truth.network_of(ppc)
    meters, solved = full_metering(network), truth.solve(truth.changed(ppc, "bus", 13, 1, 4))
    estimate = Estimator(network, meters).estimate(solved.readings(meters))
    assert_state(estimate, solved, slice(13))
    assert np.isnan(estimate.vm_pu[13])


def test_status_and_taps_are_followed_and_islands_solved_apart():
    ppc = truth.case("case14")
    network = truth.network_of(ppc)
    meters = truth.full_meters_with(network, truth.on_branches(network, (Kind.STATUS, Kind.TAP)))
    split = truth.changed(truth.changed(ppc, "branch", [7, 8, 9], 10, 0), "bus", 5, 1, 3)
    estimator = Estimator(network, meters)
    for now in (ppc, truth.changed(ppc, "branch", 8, 8, 1.05), split, ppc):
        solved = truth.solve(now)
        assert_state(estimator.estimate(solved.readings(meters)), solved)


def test_a_missing_status_or_tap_does_not_bring_back_the_case_value():
    ppc = truth.case("case14")
    network = truth.network_of(ppc)
    meters = truth.full_meters_with(network, truth.on_branches(network, (Kind.STATUS, Kind.TAP)))
    solved = truth.solve(
        truth.changed(truth.changed(ppc, "branch", 3, 10, 0), "branch", 8, 8, 1.05)
    )
    values = solved.readings(meters)
    values[(meters.kind == Kind.STATUS) | ((meters.kind == Kind.TAP) & (meters.branch == 8))] = (
        np.nan
    )
    estimate = Estimator(network, meters).estimate(values)
    assert_state(estimate, solved)
    assert estimate.frame.missing == 21


@pytest.mark.parametrize(("bus", "beside"), [(8, (7,)), (1, (2, 5)), (12, (6, 13))])
def test_enough_meters_by_count_yet_one_bus_is_unobservable(ieee14, bus, beside):
    estimator, meters, solved = ieee14
    unseen = [f"B{bus}.", f"L{bus}-", f"-{bus}.", *(f"B{other}." for other in beside)]
    gone = [any(part in name for part in unseen) and name[-1] != "V" for name in meters.ids]
    estimate = estimator.estimate(np.where(gone, np.nan, solved.readings(meters)))
    with pytest.raises(UnobservableError, match=f"at bus {bus}$"):
        estimate.require_sound()
    assert_state(estimator.estimate(solved.readings(meters)), solved)


def test_with_no_readings_every_bus_is_unobservable(ieee14):
    estimator, meters, _ = ieee14
    assert len(estimator.estimate(np.full(len(meters), np.nan)).unobservable) == 14


def test_the_estimate_is_the_optimum_that_scipy_finds_whatever_is_missing(ieee14):
    estimator, meters, solved = ieee14
    rng, circuit = np.random.default_rng(4), estimator.framer.base
    for values in truth.noisy(solved.readings(meters), meters, rng, 5):
        present = rng.random(len(meters)) > 0.2

        def residuals(free, values=values, present=present):
            h = estimator.measurement.values(circuit, np.concatenate([[0], free]))
            return ((values - h / meters.to_pu) / meters.sigma)[present]

        best = least_squares(
            residuals, np.tile([0.0, 1.0], 14)[1:], "3-point", xtol=1e-14, ftol=1e-14
        )
        estimate = estimator.estimate(np.where(present, values, np.nan))
        np.testing.assert_allclose(estimate.x[1:], best.x, atol=1e-6)
        assert (estimate.chi2, estimate.dof) == (pytest.approx(2 * best.cost), present.sum() - 27)


def test_an_exact_gauss_newton_step_from_a_warm_estimate_is_below_the_tolerance():
    ppc = truth.case("case118")
    network = truth.network_of(ppc)
    meters, rng = full_metering(network), np.random.default_rng(5)
    estimator = Estimator(network, meters)
    for load in (1.0, 0.99, 0.97, 0.9, 0.89):
        solved = truth.solve(truth.changed(ppc, "bus", slice(None), 2, load * ppc["bus"][:, 2]))
        for values in truth.noisy(solved.readings(meters), meters, rng, 2):
            assert exact_step(estimator, values, estimator.estimate(values).x) < TOLERANCE


def test_buses_on_very_weak_branches_settle_at_the_optimum():
    ppc = truth.case("case118")
    leaves = np.array([73, 87, 111, 112, 116, 117])
    ppc["bus"][leaves - 1, 1:6] = 1, 0, 0, 0, 0
    ppc["gen"][np.isin(ppc["gen"][:, 0], leaves), 7] = 0
    ppc["branch"][np.isin(ppc["branch"][:, 1], leaves), 2:5] = 0, 60, 0
    network = truth.network_of(ppc)
    meters, rng = full_metering(network), np.random.default_rng(7)
    estimator, iterations = Estimator(network, meters), []
    for values in truth.noisy(truth.solve(ppc).readings(meters), meters, rng, 25):
        estimate = estimator.estimate(values)
        assert estimate.converged and exact_step(estimator, values, estimate.x) < TOLERANCE
        iterations.append(estimate.iterations)
    assert np.median(iterations) < 14


def test_a_long_fall_in_load_needs_few_iterations_and_fewer_factors(monkeypatch):
    ppc = truth.case("case118")
    network = truth.network_of(ppc)
    meters, rng = full_metering(network), np.random.default_rng(6)
    estimator, factors, iterations = Estimator(network, meters), [], []
    refactor = estimator.gain.refactor
    monkeypatch.setattr(estimator.gain, "refactor", lambda *a: factors.append(refactor(*a)))
    for load in np.linspace(1, 0.9, 25):
        solved = truth.solve(truth.changed(ppc, "bus", slice(None), 2, load * ppc["bus"][:, 2]))
        for values in truth.noisy(solved.readings(meters), meters, rng, 8):
            iterations.append(estimator.estimate(values).iterations)
    assert np.mean(iterations) < 3.5 and len(factors) < len(iterations) / 5


def test_one_factor_serves_a_fall_in_load_of_a_fifth_beside_zero_injections(monkeypatch):
    ppc = truth.case("case118")
    network, rng = truth.network_of(ppc), np.random.default_rng(6)
    meters = Meters.of([*full_metering(network).rows(), *zero_injections(network)])
    estimator = Estimator(network, meters)
    estimator.estimate(truth.solve(ppc).readings(meters))
    monkeypatch.setattr(Wear, "still_pays", lambda *_: True)
    monkeypatch.setattr(estimator.gain, "refactor", lambda *_: pytest.fail("a new factor"))
    for level in np.linspace(1, 0.8, 20):
        readings = truth.solve(truth.loaded(ppc, level)).readings(meters)
        estimate = estimator.estimate(values := truth.noisy(readings, meters, rng, 1)[0])
        assert estimate.converged and estimate.iterations < 8
        fresh = Estimator(network, meters, plain=True).estimate(values)
        np.testing.assert_allclose(estimate.x, fresh.x, atol=2 * TOLERANCE)
