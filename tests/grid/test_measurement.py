import numpy as np
import pytest

from detector_core.errors import InputError, NotConvergedError
from detector_core.grid.circuit import State, build_circuit
from detector_core.grid.measurement import Measurement, PhaseErrors
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import Kind
from detector_core.grid.power_flow import solve_power_flow
from detector_core.grid.scope import forged_meters
from tests.core import truth


@pytest.fixture(scope="module")
def awkward():
    """IEEE 14 with a phase shifter, a resistive shunt, a reversed parallel and an open branch."""
    ppc = truth.changed(truth.case("case14"), "branch", 7, 9, 4.0)
    ppc["bus"][8, 4] = 3.0
    twin = ppc["branch"][2].copy()
    twin[:2] = twin[1::-1].copy()
    ppc["branch"] = np.vstack([ppc["branch"], twin])
    ppc["branch"][4, 10] = 0
    network = truth.network_of(ppc)
    flows = (Kind.P_FLOW, Kind.Q_FLOW, Kind.I_FLOW, Kind.STATUS, Kind.TAP)
    rows = truth.on_buses(network, (Kind.VM, Kind.VA, Kind.P_INJ, Kind.Q_INJ))
    rows += truth.on_branches(network, flows, ("from_bus", "to_bus"))
    meters = truth.meters_of(network, [*rows, (Kind.ZERO_INJECTION, 6, -1)])
    return Measurement(network, meters), build_circuit(network), truth.solve(ppc)


def test_every_kind_reads_what_pypower_solved(awkward):
    measurement, circuit, solved = awkward
    readings = measurement.readings(circuit, State(solved.vm_pu, solved.va_rad))
    np.testing.assert_allclose(readings, solved.readings(measurement.meters), atol=1e-6)


@pytest.fixture(params=[0.0, 0.05])
def phase_error(request, awkward):
    """With every bay's complex power turned by about this angle."""
    measurement, circuit, solved = awkward
    if not request.param:
        return awkward
    meters = measurement.meters
    other = {"P": "Q", "Q": "P"}
    partner = [meters.index.get(i[:-1] + other.get(i[-1], i[-1])) for i in meters.ids]
    cross = [request.param * {"P": -1, "Q": 1}.get(i[-1], 0) for i in meters.ids]
    errors = PhaseErrors(np.array(partner), np.array(cross))
    return Measurement(measurement.network, meters, errors), circuit, solved


def test_jacobian_matches_finite_differences(phase_error):
    measurement, circuit, solved = phase_error
    x = State(solved.vm_pu, solved.va_rad).vector()
    columns = [
        (measurement.values(circuit, x + step) - measurement.values(circuit, x - step)) / 2e-7
        for step in 1e-7 * np.eye(len(x))
    ]
    jacobian = measurement.jacobian(circuit, x).toarray()
    np.testing.assert_allclose(jacobian, np.transpose(columns), atol=1e-6)


def test_fused_gradient_is_the_jacobian_transposed_times_the_residual(phase_error):
    measurement, circuit, solved = phase_error
    rng = np.random.default_rng(1)
    x = State(solved.vm_pu, solved.va_rad).vector()
    error, weight = rng.normal(0, 0.1, len(measurement)), rng.uniform(0, 9, len(measurement))
    residual, gradient = np.empty(len(measurement)), np.empty(len(x))
    z = measurement.values(circuit, x) + error
    cost = measurement.gradient(circuit, x, z, weight, residual, gradient)
    assert cost == pytest.approx(np.sum((weight * error) ** 2))
    np.testing.assert_allclose(gradient, measurement.jacobian(circuit, x).T @ (weight**2 * error))


@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_power_flow_matches_pypower(name):
    ppc = truth.case(name)
    state, solved = solve_power_flow(truth.network_of(ppc)), truth.solve(ppc)
    np.testing.assert_allclose(state.vm_pu, solved.vm_pu, atol=1e-7)
    np.testing.assert_allclose(state.va_rad, solved.va_rad, atol=1e-7)


def test_power_flow_says_when_the_load_cannot_be_served():
    with pytest.raises(NotConvergedError):
        solve_power_flow(truth.network_of(truth.changed(truth.case("case14"), "bus", 13, 2, 900)))


def test_scopes_widen_from_the_substation():
    network = truth.network_of(truth.case("case14"))
    meters = full_metering(network)

    def forged(scope):
        return {meters.ids[k] for k in forged_meters(network, meters, scope, network.bus_index[8])}

    assert forged("substation") == {"B8.V", "B8.P", "B8.Q", "L8-7.1.P", "L8-7.1.Q"}
    assert forged("lines") == forged("substation") | {"L7-8.1.P", "L7-8.1.Q"}
    assert forged("neighbours") == forged("lines") | {"B7.P", "B7.Q"}
    with pytest.raises(InputError, match="substation, lines, neighbours"):
        forged("world")
