from itertools import pairwise

import cvxpy
import numpy as np
import pytest
from hypothesis import given, strategies

from detector_core.detection.lasso import Lasso, zeroing_penalty

START = np.array([0, 2, 3, 7, 9, 12])


def problem(seed, rows=30):
    """A design whose groups are strongly correlated, and a response from two of them."""
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((rows, 12)) + rng.standard_normal((rows, 1))
    return design, design[:, 2:6] @ rng.normal(0, 2, 4) + rng.standard_normal(rows)


def fit(design, response, l1, l2):
    return Lasso.from_gram(START, design.T @ design).solve(design.T @ response, l1, l2)


@pytest.mark.parametrize(("l1", "l2"), [(3, 3), (0, 12), (8, 0), (0.1, 0.1), (25, 2)])
@pytest.mark.parametrize("rows", [30, 9])
def test_matches_cvxpy(rows, l1, l2):
    design, response = problem(rows, rows)
    beta = cvxpy.Variable(12)
    groups = sum(cvxpy.norm2(beta[a:b]) for a, b in pairwise(START))
    cost = cvxpy.sum_squares(response - design @ beta) / 2 + l1 * cvxpy.norm1(beta) + l2 * groups
    best = cvxpy.Problem(cvxpy.Minimize(cost)).solve(
        "CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )
    found = fit(design, response, l1, l2)
    assert found.converged and found.violation <= 1e-8
    np.testing.assert_allclose(found.beta, beta.value, atol=2e-4)
    beta.value = found.beta
    assert cost.value == pytest.approx(best, rel=1e-8)


def test_nearly_collinear_groups_converge_quickly():
    for seed in range(20):
        design, response = problem(seed)
        design[:, 7:9] = design[:, :2] + 1e-4 * design[:, 7:9]
        found = fit(design, response + 3 * design[:, 0], 1, 1)
        assert found.converged and found.sweeps < 1000


def test_with_no_penalty_it_is_least_squares():
    design, response = problem(1)
    expected = np.linalg.lstsq(design, response)[0]
    np.testing.assert_allclose(fit(design, response, 0, 0).beta, expected, atol=1e-7)


@given(strategies.integers(0, 10_000))
def test_beta_turns_zero_exactly_at_the_zeroing_penalty(seed):
    design, response = problem(seed)
    level = zeroing_penalty(design.T @ response, START)
    assert not fit(design, response, level * 1.001, level * 1.001).beta.any()
    assert fit(design, response, level * 0.999, level * 0.999).beta.any()


def test_rows_of_the_gram_matrix_are_fetched_once_as_their_groups_enter_or_when_asked():
    fetched = []

    def rows(group):
        fetched.append(group)
        return np.eye(12)[START[group] : START[group + 1]]

    lasso, u = Lasso(START, rows), np.full(12, 0.5)
    u[2] = 5
    for _ in range(2):
        assert lasso.norms(lasso.solve(u, 1, 1).beta).tolist() == [0, 3, 0, 0, 0]
    assert fetched == [1]
    lasso.load_all()
    assert lasso.norms(lasso.solve(np.full(12, 5.0), 1, 1).beta).all()
    assert fetched == [1, 0, 2, 3, 4]


def test_a_problem_with_no_minimum_is_reported_as_not_converged():
    gram = np.ones((2, 2))
    found = Lasso.from_gram(np.array([0, 1, 2]), gram).solve(np.array([5.0, -5.0]), 1, 1)
    assert not found.converged and found.violation > 1
