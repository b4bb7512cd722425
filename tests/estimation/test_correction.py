"""One step from a nearby estimate, against Gauss-Newton from a cold start."""

from dataclasses import replace

import numpy as np
import pytest

from detector_core.estimation.estimator import Estimator
from detector_core.grid.metering import full_metering, zero_injections
from detector_core.grid.meters import Kind, Meters
from detector_core.signatures.devices import Devices
from tests.core import truth


@pytest.fixture
def aged():
    """An estimator whose factor is from a load 0.1% higher, and its latest estimate."""
    ppc = truth.case("case118")
    network, rng = truth.network_of(ppc), np.random.default_rng(2)
    meters = Meters.of([*full_metering(network).rows(), *zero_injections(network)])
    estimator = Estimator(network, meters)
    for level in (1, 0.999):
        readings = truth.solve(truth.loaded(ppc, level)).readings(meters)
        estimate = estimator.estimate(truth.noisy(readings, meters, rng, 1)[0])
    return estimator, estimate


def optimum(estimator, frame):
    rows = estimator.measurement
    return Estimator(rows.network, rows.meters, plain=True).solve(frame)


def assert_close(estimator, found, frame):
    best = optimum(estimator, frame)
    typical = estimator.framer.typical_sigma
    assert found.converged
    np.testing.assert_allclose(found.injections, best.injections, atol=0.1 * typical)
    assert found.chi2 == pytest.approx(best.chi2, rel=1e-3)
    project = estimator.projector()
    np.testing.assert_allclose(project(found.residual), project(best.residual), atol=0.005)


def with_error(frame, row, sigmas):
    z = frame.z.copy()
    z[row] += sigmas / frame.weight[row]
    return replace(frame, z=z)


@pytest.mark.parametrize("kind", [Kind.VM, Kind.P_INJ, Kind.Q_INJ, Kind.P_FLOW, Kind.Q_FLOW])
def test_one_step_mostly_takes_a_spike_out(aged, kind):
    estimator, clean = aged
    iterations = []
    for row in np.flatnonzero(estimator.measurement.kind == kind)[3::20]:
        bent = estimator.solve(with_error(clean.frame, row, 20))
        found = estimator.solve(clean.frame, bent)
        iterations.append(found.iterations)
        assert_close(estimator, found, clean.frame)
    assert np.median(iterations) == 1


def test_one_step_follows_a_tap(aged):
    estimator, before = aged
    circuit = before.frame.circuit
    for tap in np.flatnonzero(circuit.tap != 1)[:4]:
        moved = Devices(estimator.measurement).adjusted(circuit, np.array([tap]), np.array([0.002]))
        frame = replace(before.frame, circuit=moved)
        found = estimator.solve(frame, before)
        assert found.iterations == 1
        assert np.abs(found.x - before.x).max() > 5e-5
        assert_close(estimator, found, frame)


def test_a_change_that_bends_the_estimate_gets_further_steps(aged):
    estimator, before = aged
    row = np.flatnonzero(estimator.measurement.kind == Kind.P_FLOW)[40]
    frame = with_error(before.frame, row, 1000)
    found = estimator.solve(frame, before)
    assert found.iterations > 1
    np.testing.assert_allclose(found.x, optimum(estimator, frame).x, atol=1e-5)


def test_a_start_at_the_optimum_calls_for_no_new_factor(aged, monkeypatch):
    estimator, before = aged
    monkeypatch.setattr(estimator.gain, "refactor", lambda *_: pytest.fail("a new factor"))
    np.testing.assert_allclose(estimator.solve(before.frame).x, before.x, atol=2e-6)
