"""The sparse shortcuts, against the dense matrices that they stand for."""

import numpy as np
import pytest
from scipy import stats

from detector_core.detection.lasso import Lasso
from detector_core.detection.sequential import ewma
from detector_core.estimation.covariance import Covariance, residual_variances
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.gain import Gain, Structure
from detector_core.estimation.projection import reach_of, trace_among
from detector_core.formats.cases import read_case
from detector_core.grid.metering import full_metering
from detector_core.grid.meters import Kind
from detector_core.grid.power_flow import solve_power_flow
from detector_core.signatures.sheets import lay_out, screen_attacks
from detector_core.signatures.significance import neg_log_p, neg_log_p_bound
from detector_core.signatures.whitening import projector


def dense_projector(estimator, frame, x):
    jacobian = estimator.measurement.jacobian(frame.circuit, x).toarray() * frame.weight[:, None]
    return np.eye(len(jacobian)) - jacobian @ np.linalg.pinv(jacobian, rcond=1e-10)


def test_projection_and_residual_variances_with_readings_missing(grid118):
    estimator, rng = Estimator(grid118.network, grid118.meters), np.random.default_rng(0)
    x = estimator.estimate(grid118.clean).x
    estimate = estimator.estimate(
        np.where(rng.random(len(grid118.clean)) < 0.2, np.nan, grid118.clean)
    )
    expected, project = dense_projector(estimator, estimate.frame, x), estimator.projector()
    error = rng.standard_normal(len(expected))
    np.testing.assert_allclose(project(error), expected @ error, atol=1e-3)
    variances = residual_variances(project.jacobian, Covariance.of(estimator.gain))
    np.testing.assert_allclose(variances, np.diag(expected), atol=1e-4)


@pytest.mark.parametrize("switched", [[], [7, 40]])
def test_every_hypothesis_has_independent_unit_scores(grid118, switched):
    detector = grid118.detector()
    method, x = detector._method.scorer, detector._model.site.x
    signatures = method.view(np.array(switched, dtype=np.int64), method.initial.free).signatures
    hypotheses, frame = (
        signatures.hypotheses,
        method.estimator.framer.complete(signatures.circuit.closed),
    )
    projector = dense_projector(method.estimator, frame, x)
    assert hypotheses.dims[: hypotheses.generators].all()
    for member in np.flatnonzero(hypotheses.dims)[::3].tolist():
        rows = hypotheses.rows_of(member)
        columns = np.array(
            [hypotheses.error([member], unit)[rows] for unit in np.eye(hypotheses.dims[member])]
        )
        gram = columns @ projector[np.ix_(rows, rows)] @ columns.T
        np.testing.assert_allclose(gram, np.eye(len(gram)), atol=2e-3)


@pytest.fixture(scope="module")
def signatures118(grid118):
    """With the dense P."""
    detector = grid118.detector()
    scorer = detector._method.scorer
    frame = scorer.estimator.framer.complete()
    signatures = scorer.view(scorer.initial.free, scorer.initial.free).signatures
    return signatures, dense_projector(scorer.estimator, frame, detector._model.site.x)


def test_a_few_entries_of_the_projector_need_only_a_part_of_the_factor(signatures118):
    signatures, expected = signatures118
    arrays = signatures.hypotheses.project.local_arrays
    rows = np.array([130, 131, 133, 248, 360, 900])
    reach = reach_of(arrays, rows)
    assert len(reach) < 80
    for own in rows.tolist():
        trace = np.zeros(len(expected))
        trace_among(arrays, rows, reach, own, 3.0, trace)
        np.testing.assert_allclose(trace[rows], 3 * expected[rows, own], atol=1e-5)


def test_no_overlap_that_is_more_than_faint_is_dropped(signatures118):
    signatures, projector = signatures118
    hypotheses = signatures.hypotheses
    each = [(k, unit) for k in range(len(hypotheses)) for unit in np.eye(hypotheses.dims[k])]
    columns = np.array([hypotheses.error([k], unit) for k, unit in each])
    for k in np.flatnonzero(hypotheses.dims)[::23].tolist():
        left = columns[hypotheses.columns(k)] @ projector @ columns.T
        found = hypotheses.correlation(k)
        left[:, found.columns] -= found.overlap
        assert np.abs(left).max() < 1.5e-4


@pytest.mark.parametrize("lane", range(3))
def test_the_sheets_give_each_attack_the_evidence_of_its_dense_scores(signatures118, lane):
    hypotheses, rng = signatures118[0].hypotheses, np.random.default_rng(lane)
    white, share = np.array([1.0, 0.14, 0.03]), rng.uniform(0.3, 1, (hypotheses.generators, 3))
    inflation = rng.uniform(1, 2, (len(hypotheses), 3)).astype(np.float32)
    errors = signatures118[1] @ rng.normal(0, np.sqrt(white), (hypotheses.rows, 3))
    errors = errors.astype(np.float32)
    errors[:, lane] *= 3
    expected = np.zeros(hypotheses.attacks.stop)
    for k in np.flatnonzero(hypotheses.dims[hypotheses.attacks]).tolist():
        scores = [hypotheses.error([k], unit) @ errors for unit in np.eye(hypotheses.dims[k])]
        variance = white * inflation[k] * (share[k] if k < len(share) else 1)
        chi2 = np.max(np.sum(np.square(scores), axis=0) / variance)
        expected[k] = -stats.chi2.logsf(chi2, len(scores)) + hypotheses.log_prior[k]
    sheets, found = lay_out(hypotheses), np.full(len(expected), np.nan)
    noise = white, inflation, share
    most = screen_attacks(sheets, hypotheses.log_prior, noise, errors, 1.0, found)
    assert most == pytest.approx(expected.max(), rel=1e-4)
    assert np.count_nonzero(expected > 1) > 100
    np.testing.assert_allclose(np.maximum(found, 1), np.maximum(expected, 1), rtol=1e-4)


def test_the_lasso_on_rows_loaded_as_needed_is_that_on_the_dense_gram_matrix(signatures118):
    signatures, projector = signatures118
    design = signatures.design.matrix().toarray()
    gram = design @ projector @ design.T
    np.testing.assert_allclose(signatures.gram_rows(len(gram) - 2), gram[-2:], atol=1e-5)
    start = np.arange(0, len(gram) + 1, 2)
    u = design @ projector @ np.random.default_rng(0).normal(0, 3, len(projector))
    found = Lasso(start, lambda g: signatures.gram_rows(2 * g), np.float32).solve(u, 1.5, 1.5)
    expected = Lasso.from_gram(start, gram).solve(u, 1.5, 1.5)
    assert found.converged and np.count_nonzero(expected.beta) > 10
    np.testing.assert_allclose(gram @ found.beta, gram @ expected.beta, atol=1e-3)


@pytest.mark.parametrize("dims", [1, 2, 3, 8, 41])
def test_surprise_is_the_chi_square_tail(dims):
    for chi2 in (dims + 0.5, 3 * dims + 10, 450, 1200):
        assert neg_log_p(float(chi2), dims) == pytest.approx(
            -stats.chi2.logsf(chi2, dims), rel=1e-5
        )
    assert all(
        neg_log_p(x, dims) <= max(neg_log_p_bound(x, dims), 0) for x in np.arange(0, 300, 0.5)
    )
    assert neg_log_p(1e12, dims) == pytest.approx(5e11, rel=1e-6)


@pytest.mark.parametrize("duration", [1, 3, 17])
def test_a_step_is_dated_and_sized_from_its_averages(duration):
    series = np.concatenate([np.zeros(30), np.full(duration, 2.5)])
    found = ewma.fit_step(ewma.averages(series)[-1], len(series))
    assert found == (duration, pytest.approx(2.5))


def test_residual_variances_of_a_deep_factor_add_up_to_the_degrees_of_freedom(matpower_cases):
    network = read_case(matpower_cases / "case9241pegase.m")
    estimator = Estimator(network, full_metering(network))
    frame, pattern = estimator.framer.complete(), estimator.measurement.pattern
    data = estimator.measurement.jacobian_data(frame.circuit, solve_power_flow(network).vector())
    gain = Gain(Structure.of(pattern), ridge=1e-3)
    gain.refactor(data, frame.weight, estimator.pinned_states(frame.circuit, frame.weight))
    found = residual_variances(estimator.pattern.weighted(data, frame.weight), Covariance.of(gain))
    assert found.sum() == pytest.approx(pattern.shape[0] - pattern.shape[1] + 1, abs=0.01)


def test_a_change_of_state_leaves_no_residual_beside_tight_injections(matpower_cases):
    """With P held far more tightly than Q, as at a zero injection, pivots are nearly singular."""
    network, rng = read_case(matpower_cases / "case1354pegase.m"), np.random.default_rng(0)
    estimator = Estimator(network, full_metering(network))
    rows, frame = estimator.measurement, estimator.framer.complete()
    tight = (rows.kind == Kind.P_INJ) & (rng.random(len(rows)) < 0.3)
    weight = frame.weight * np.where(tight, 1000, 1)
    data = rows.jacobian_data(frame.circuit, solve_power_flow(network).vector())
    jacobian = estimator.pattern.weighted(data, weight)
    pinned = estimator.pinned_states(frame.circuit, weight)
    project = projector(Structure.of(rows.pattern), jacobian, pinned)
    absorbed = jacobian.times(project.split(rng.standard_normal(len(rows)))[1])
    assert np.abs(absorbed).max() > 2
    assert np.abs(project(absorbed)).max() < 0.01
