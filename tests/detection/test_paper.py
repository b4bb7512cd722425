"""Algorithms 1 and 2."""

import cvxpy
import numpy as np
import pytest

from detector_core import InputError, LinearDetector, calibrate
from detector_core.detection.paper import PaperScorer

STATES = [range(0, 3), range(3, 6), range(6, 9)]


@pytest.fixture(scope="module")
def system():
    rng = np.random.default_rng(0)
    H = rng.uniform(size=(30, 9)) * (rng.random((30, 9)) < 0.5)
    forged = [np.flatnonzero(H[:, own].max(axis=1) > 0.7).tolist() for own in STATES]
    return H, forged, rng.uniform(0.5, 2, 30)


def readings(system, rng, count, region=None, size=0.0):
    H, forged, sigma = system
    z = rng.normal(0, 9, (count, 9)) @ H.T + sigma * rng.standard_normal((count, 30))
    if region is not None:
        shift = size * H[:, STATES[region][0]]
        shift[forged[region]] = 0
        z += shift
    return z


def linear(system, **options):
    H, forged, sigma = system
    return LinearDetector(H, forged, STATES, sigma, **options)


def test_algorithm_1_solves_the_papers_joint_problem_either_way(system):
    (H, _, sigma), detector = system, linear(system)
    z = readings(system, np.random.default_rng(1), 1, region=1, size=15)[0]
    x, beta = cvxpy.Variable(9), cvxpy.Variable(9)
    misfit = cvxpy.sum_squares(z / sigma - (H / sigma[:, None]) @ x - detector._design @ beta) / 2
    penalty = cvxpy.norm1(beta) + sum(cvxpy.norm2(beta[k : k + 3]) for k in (0, 3, 6))
    cvxpy.Problem(cvxpy.Minimize(misfit + detector.penalty * penalty)).solve("CLARABEL")
    assert np.abs(beta.value).max() > 1
    np.testing.assert_allclose(detector.beta(z), beta.value, atol=1e-3)
    np.testing.assert_allclose(detector.beta(z, literal=True), detector.beta(z), atol=1e-6)


@pytest.mark.parametrize("method", ["paper", "sequential"])
def test_a_linear_attack_is_located(system, method):
    detector, rng = linear(system, method=method), np.random.default_rng(2)
    for region in range(3):
        detector.reset()
        verdicts = [detector.step(z) for z in readings(system, rng, 20, region, size=40)]
        assert sum(verdict.location == region for verdict in verdicts) >= 19


@pytest.mark.parametrize("from_history", [False, True])
def test_the_linear_statistic_has_mean_one_and_alarms_at_alpha(system, from_history):
    rng = np.random.default_rng(3)
    detector = linear(
        system, arl0=50, history=readings(system, rng, 8000) if from_history else None
    )
    verdicts = [detector.step(z) for z in readings(system, rng, 8000)]
    assert np.mean([verdict.statistic for verdict in verdicts]) == pytest.approx(1, abs=0.1)
    assert np.mean([verdict.alarm for verdict in verdicts]) == pytest.approx(0.02, abs=0.007)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"H": [1, 2]}, "H"),
        ({"sigma": 0}, "sigma"),
        ({"forged": [[30], [], []]}, "forged"),
        ({"states": [[0], [9], [1]]}, "states"),
        ({"method": "guess"}, "method"),
        ({"arl0": 0}, "arl0"),
    ],
)
def test_a_wrong_linear_argument_is_named(system, change, field):
    with pytest.raises(InputError) as caught:
        LinearDetector(**{"H": system[0], "forged": system[1], "states": STATES} | change)
    assert caught.value.field == field


def test_algorithm_2_literal_and_projected_agree(grid14):
    model = grid14.detector(method="paper")._model
    literal, projected = (PaperScorer(model.site, literal=flag) for flag in (True, False))
    for values in grid14.stream((grid14.clean, 3), (grid14.attacked({3: 30}), 3)):
        one, other = (scorer.score(values, model.l1, model.l2) for scorer in (literal, projected))
        assert one.converged and other.converged
        np.testing.assert_allclose(one.beta_norms, other.beta_norms, atol=1e-3)
    assert other.beta_norms.argmax() == 2 and other.beta_norms.max() > 5


def test_the_papers_method_alarms_at_alpha_and_locates_16_mw(grid14):
    clean = grid14.run((grid14.clean, 4000), method="paper", arl0=50)
    assert np.mean([verdict.alarm for verdict in clean]) == pytest.approx(0.02, abs=0.008)
    assert np.mean([verdict.statistic for verdict in clean]) == pytest.approx(1, abs=0.1)
    verdicts = {
        bus: grid14.run((grid14.attacked({bus: 16}), 50), method="paper") for bus in (2, 3, 6, 8)
    }
    alarms = [(bus, v.location) for bus, each in verdicts.items() for v in each if v.alarm]
    assert len(alarms) > 200 / 3
    assert np.mean([bus == location for bus, location in alarms]) >= 0.75


def test_the_papers_method_says_that_it_is_blind_with_scope_neighbours(grid14):
    with pytest.raises(InputError, match="blind"):
        calibrate(grid14.network, grid14.meters, method="paper", scope="neighbours")
