"""The second look at a snapshot, against PYPOWER and dense algebra."""

import numpy as np
import pytest

from detector_core.detection.inspection import Inspector
from detector_core.grid.measurement import Measurement
from tests.core import truth


def inspected(grid, *phases, **options):
    """After noisy phases, the look at the last one's readings without their noise."""
    verdict = grid.run(*phases, **options)[-1]
    inspector = Inspector(grid.detector(**options)._model)
    return inspector, inspector.inspect(phases[-1][0], verdict)


@pytest.mark.parametrize("method", ["sequential", "paper"])
def test_flows_are_those_of_the_power_flow(grid14, method):
    inspector, seen = inspected(grid14, (grid14.clean, 1), method=method)
    flows, solved = inspector.flows(seen.actual), truth.solve(grid14.ppc)
    branch = solved.result["branch"]
    assert flows.into_branch == pytest.approx(branch[:, 13] + 1j * branch[:, 14], abs=0.01)
    assert flows.vm_pu == pytest.approx(solved.vm_pu, abs=1e-5)
    metered = [grid14.clean[grid14.meters.index[f"B{bus}.Q"]] for bus in range(1, 15)]
    assert flows.injection.imag == pytest.approx(metered, abs=0.01)


def test_a_branch_that_opened_unreported_carries_nothing(grid14):
    opened = truth.changed(grid14.ppc, "branch", 3, 10, 0)
    readings = np.where(grid14.meters.analogue, grid14.readings(opened), grid14.clean)
    inspector, seen = inspected(grid14, (grid14.clean, 3), (readings, 5))
    true_mw = truth.solve(opened).result["branch"][:, 13]
    assert inspector.flows(seen.actual).into_branch.real == pytest.approx(true_mw, abs=0.01)


@pytest.mark.parametrize("scope", ["lines", "substation"])
def test_the_forgery_is_taken_out_of_the_flows(grid14, scope):
    inspector, seen = inspected(grid14, (grid14.clean, 3), (grid14.attacked({2: 30}, scope), 20))
    row = grid14.meters.index["B2.P"]
    ordinary, actual = (
        inspector.expected(estimate, seen.readings)[row]
        for estimate in (seen.ordinary, seen.actual)
    )
    assert actual == pytest.approx(grid14.clean[row] - 30, abs=0.7)
    assert ordinary > actual + 5


def test_normalised_residuals_are_the_textbook_ones(grid14):
    readings = grid14.offset(grid14.clean, {"B4.P": 2.0})
    inspector, seen = inspected(grid14, (readings, 1))
    rows, meters = grid14.meters.analogue, grid14.meters
    jacobian = Measurement(grid14.network, meters).jacobian(seen.frame.circuit, seen.ordinary.x)
    whitened = jacobian.toarray()[rows, 1:] / (meters.sigma * meters.to_pu)[rows, None]
    projector = np.eye(rows.sum()) - whitened @ np.linalg.pinv(whitened)
    residual = projector @ ((readings - grid14.clean) / meters.sigma)[rows]
    found = inspector.normalised_residuals(seen)
    assert found[rows] == pytest.approx(residual / np.sqrt(projector.diagonal()), abs=0.02)
    assert np.isnan(found[~rows]).all()


def test_a_drifting_meter_is_named_and_its_neighbours_are_not(grid14):
    detector, row = grid14.detector(), grid14.meters.index["L2-4.1.Q"]
    stream = grid14.stream((grid14.clean, 3000))
    stream[:, row] -= np.linspace(0, 1.2, len(stream))
    evidence = detector.new_evidence()
    for values in stream:
        evidence, _ = detector.fold(evidence, detector.score(values))
    [(named, drift, _)] = Inspector(detector._model).drifts(evidence.reference)
    assert named == row and -1.2 < drift < -0.4
