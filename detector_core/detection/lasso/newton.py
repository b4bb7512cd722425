"""A Newton step for the Sparse Group Lasso, on the coefficients that are not zero.

Nearly collinear groups, such as two plants on one feeder, make a long flat valley down which
coordinate descent only creeps. With the signs fixed the objective is smooth, and a step crosses it.
"""

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel

_DAMPING = 1e-13  # of the diagonal, for exactly collinear columns


@kernel
def newton_step(
    gram: Floats, bounds: Ints, l1: float, l2: float, beta: Floats, slope: Floats
) -> None:
    """Update `beta` and `slope` = u − Qβ. The step ends where a coefficient reaches zero."""
    size = len(beta)
    hessian = np.zeros((size, size))
    step = np.zeros(size)
    for k in range(len(bounds) - 1):
        norm = _norm(beta, step, 0.0, bounds[k], bounds[k + 1])
        for i in range(bounds[k], bounds[k + 1]):
            if beta[i] == 0.0:
                hessian[i, i] = 1.0
                continue
            step[i] = slope[i] - l1 * np.sign(beta[i]) - l2 * beta[i] / norm
            for j in range(i + 1):
                hessian[i, j] = gram[i, j] if beta[j] != 0.0 else 0.0
                hessian[i, j] -= l2 * beta[i] * beta[j] / norm**3 if j >= bounds[k] else 0.0
            hessian[i, i] += l2 / norm + _DAMPING * gram[i, i]
    _solve_in_place(hessian, step)
    length = 1.0
    first_zero = -1
    pull = np.zeros(size)
    for i in range(size):
        if beta[i] * (beta[i] + length * step[i]) < 0:
            length = -beta[i] / step[i]
            first_zero = i
        for j in range(size):
            pull[i] += gram[i, j] * step[j]
    for _ in range(30):
        rise = 0.0
        for k in range(len(bounds) - 1):
            first = bounds[k]
            end = bounds[k + 1]
            rise += l2 * (
                _norm(beta, step, length, first, end) - _norm(beta, step, 0.0, first, end)
            )
        for i in range(size):
            rise += length * step[i] * (length * pull[i] / 2 - slope[i] + l1 * np.sign(beta[i]))
        if rise < 0:
            for i in range(size):
                beta[i] = 0.0 if i == first_zero else beta[i] + length * step[i]
                slope[i] -= length * pull[i]
            return
        length = length / 2
        first_zero = -1


@kernel
def _norm(beta: Floats, step: Floats, length: float, first: int, end: int) -> float:
    total = 0.0
    for i in range(first, end):
        total += (beta[i] + length * step[i]) ** 2
    return np.sqrt(total)


@kernel
def _solve_in_place(lower: Floats, right: Floats) -> None:
    """By Cholesky's method, from the lower triangle. NaN results if it is not positive definite."""
    size = len(right)
    for i in range(size):
        for j in range(i + 1):
            for k in range(j):
                lower[i, j] -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(lower[i, i]) if j == i else lower[i, j] / lower[j, j]
        for k in range(i):
            right[i] -= lower[i, k] * right[k]
        right[i] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            right[i] -= lower[k, i] * right[k]
        right[i] /= lower[i, i]
