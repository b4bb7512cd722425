"""Sparse Group Lasso by block coordinate descent, in Gram form:

    minimise  ½·βᵀQβ − uᵀβ + λ1·‖β‖₁ + λ2·Σ_g ‖β_g‖₂

For a design B and a residual r, Q = BᵀB and u = Bᵀr. With c = u − Qβ, β is optimal exactly when
‖soft(c_g, λ1)‖₂ ≤ λ2 in each zero group, and c_g − λ2·β_g/‖β_g‖ is a subgradient of λ1·‖β_g‖₁ in
each other. Those conditions screen the groups, so rows of Q are needed only for the few that
enter, and they are also the stopping rule.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.lasso.newton import newton_step
from detector_core.records import quick

_MAX_SWEEPS = 20_000
_SWEEPS_BETWEEN_CHECKS = 100
_SWEEPS_PER_NEWTON_STEP = 8
_NEARLY_WORST = 0.6  # of the largest violation, at which a group enters
_ROUGHLY = 0.2  # of it
_CACHE_ENTRIES = 10_000_000  # of Q


@quick
@dataclass(frozen=True, eq=False)
class LassoFit:
    beta: Floats
    converged: bool
    sweeps: int
    violation: float  # the largest distance from the optimality conditions


class Lasso:
    """Group g owns coefficients start[g] to start[g + 1]; `gram_rows(g)` gives its rows of Q, and
    perhaps those of the next few groups. They are kept as `dtype`."""

    def __init__(
        self, start: Ints, gram_rows: Callable[[int], Floats], dtype: type = np.float64
    ) -> None:
        self._dtype = dtype
        self.start = np.asarray(start, dtype=np.int64)
        self._gram_rows = gram_rows
        self._slope = np.empty(self.start[-1])
        self._working = np.empty(len(start) - 1, dtype=bool)
        self._forget()

    @classmethod
    def from_gram(cls, start: Ints, gram: Floats) -> "Lasso":
        return cls(start, lambda group: gram[start[group] : start[group + 1]])

    def solve(self, u: Floats, l1: float, l2: float, tolerance: float = 1e-8) -> LassoFit:
        """`tolerance` bounds the violation, as far as rounding in a very large `u` allows."""
        if self._used * len(u) > _CACHE_ENTRIES:
            self._forget()
        beta = np.zeros(len(u))
        sweeps = 0
        state = (beta, self._slope, self._working)
        needed = -1
        while True:
            needed, done, violation, converged = _descend(
                u, self.start, self._rows, self._where, l1, l2, tolerance, *state, needed < 0
            )
            sweeps += done
            if needed < 0:
                return LassoFit(beta, converged, sweeps, violation)
            self._load(needed)

    def load_all(self) -> None:
        """Take the rows of Q now, if all can be kept, and not as their groups enter."""
        if len(self._rows) < self.start[-1]:
            return
        for group in range(len(self._where)):
            if self._where[group] < 0:
                self._load(group)

    def norms(self, beta: Floats) -> Floats:
        """‖β_g‖₁ of each group."""
        return _group_sums(self.start, beta)

    def _forget(self) -> None:
        size = int(self.start[-1])  # memory is taken only as the rows are written
        self._rows: Floats = np.empty(
            (min(size, _CACHE_ENTRIES // max(size, 1)), size), self._dtype
        )
        self._where = np.full(len(self.start) - 1, -1)
        self._used = 0

    def _load(self, group: int) -> None:
        rows = self._gram_rows(group)
        start = self.start[group : group + len(rows) + 1] - self.start[group]
        count = 1
        while start[count] < len(rows) and self._where[group + count] < 0:
            count += 1
        rows = rows[: start[count]]
        end = self._used + len(rows)
        if end > len(self._rows):
            grown: Floats = np.empty((2 * end, rows.shape[1]), self._dtype)
            grown[: self._used] = self._rows[: self._used]
            self._rows = grown
        self._rows[self._used : end] = rows
        self._where[group : group + count] = self._used + start[:count]
        self._used = end


@kernel
def zeroing_penalty(u: Floats, start: Ints) -> float:
    """The smallest λ at which λ1 = λ2 = λ makes β zero."""
    level = 0.0
    for group in range(len(start) - 1):
        own = u[start[group] : start[group + 1]]
        if _shrunk_norm(own, level) > level:
            low = level
            high = _shrunk_norm(own, 0.0)
            for _ in range(50):
                middle = (low + high) / 2
                low, high = (middle, high) if _shrunk_norm(own, middle) > middle else (low, middle)
            level = high
    return level


@kernel
def is_zero(u: Floats, start: Ints, l1: float, l2: float) -> bool:
    """Whether β = 0 is optimal."""
    for group in range(len(start) - 1):
        total = 0.0
        for i in range(start[group], start[group + 1]):
            total += max(abs(u[i]) - l1, 0.0) ** 2
        if total > l2 * l2:
            return False
    return True


@kernel
def _descend(
    u: Floats,
    start: Ints,
    rows: Floats,
    where: Ints,
    l1: float,
    l2: float,
    tolerance: float,
    beta: Floats,
    slope: Floats,
    working: Bools,
    afresh: bool,
) -> tuple[int, int, float, bool]:
    """Update `beta`, `slope` = u − Qβ and the `working` set until β is optimal.

    Returns a group whose rows of Q must be loaded first or else -1, the sweeps made, the
    violation, and whether that met the tolerance.
    """
    for k, value in enumerate(u):
        tolerance = max(tolerance, 1e-12 * abs(value))
        slope[k] = value if afresh else slope[k]
    for group in range(len(working) if afresh else 0):
        working[group] = False
    violations = np.empty(len(where))
    worst = 0.0
    sweeps = 0
    while sweeps < _MAX_SWEEPS:
        worst = 0.0
        for group in range(len(where)):
            violations[group] = _violation(beta, slope, start[group], start[group + 1], l1, l2)
            worst = max(worst, violations[group])
        if worst <= tolerance:
            return -1, sweeps, worst, True
        for group in range(len(where)):
            if violations[group] >= _NEARLY_WORST * worst and where[group] < 0:
                return group, sweeps, worst, False
        grown = False
        for group in range(len(where)):
            if violations[group] >= _NEARLY_WORST * worst:
                grown |= not working[group]
                working[group] = True
        # While groups still enter, to settle the others exactly would be work lost.
        enough = max(tolerance, _ROUGHLY * worst) if grown else tolerance
        sweeps += _sweep(working, start, rows, where, l1, l2, enough, beta, slope)
    return -1, sweeps, worst, False


@kernel
def _sweep(
    working: Bools,
    start: Ints,
    rows: Floats,
    where: Ints,
    l1: float,
    l2: float,
    tolerance: float,
    beta: Floats,
    slope: Floats,
) -> int:
    """Descend on the working set alone, in a small dense copy, then update `beta` and `slope`."""
    index = np.zeros(len(beta), np.int64)
    row = np.zeros(len(beta), np.int64)
    bounds = np.zeros(len(start), np.int64)
    groups = 0
    size = 0
    for group in range(len(working)):
        if working[group]:
            for i in range(start[group + 1] - start[group]):
                index[size] = start[group] + i
                row[size] = where[group] + i
                size = size + 1
            groups += 1
            bounds[groups] = size
    gram = np.zeros((size, size))
    own = np.zeros(size)
    local = np.zeros(size)
    scratch = np.zeros(size)
    for i in range(size):
        own[i] = beta[index[i]]
        local[i] = slope[index[i]]
        for j in range(size):
            gram[i, j] = rows[row[i], index[j]]
    sweeps = 0
    worst = np.inf
    while worst > tolerance / 2 and sweeps < _SWEEPS_BETWEEN_CHECKS:
        sweeps = sweeps + 1
        worst = 0.0
        for k in range(groups):
            _update(gram, bounds[k], bounds[k + 1], l1, l2, own, local, scratch)
        if sweeps % max(_SWEEPS_PER_NEWTON_STEP, size // 6) == 0:  # about equal work on each
            newton_step(gram, bounds[: groups + 1], l1, l2, own, local)
        for k in range(groups):
            worst = max(worst, _violation(own, local, bounds[k], bounds[k + 1], l1, l2))
    for i in range(size):
        change = own[i] - beta[index[i]]
        beta[index[i]] = own[i]
        for j in range(len(slope)):
            slope[j] -= change * rows[row[i], j]
    return sweeps


@kernel
def _update(
    gram: Floats,
    first: int,
    end: int,
    l1: float,
    l2: float,
    beta: Floats,
    slope: Floats,
    target: Floats,
) -> None:
    """One proximal gradient step on the group that has these coefficients."""
    bound = 1e-300  # Gershgorin's, on the block's largest eigenvalue
    for i in range(first, end):
        total = 0.0
        for j in range(first, end):
            total += abs(gram[i, j])
        bound = max(bound, total)
    norm = 0.0
    for i in range(first, end):
        pull = bound * beta[i] + slope[i]
        target[i] = np.sign(pull) * max(abs(pull) - l1, 0.0)
        norm += target[i] ** 2
    keep = (1 - l2 / np.sqrt(norm)) / bound if np.sqrt(norm) > l2 else 0.0
    for i in range(first, end):
        change = keep * target[i] - beta[i]
        beta[i] = keep * target[i]
        if change != 0.0:
            for j in range(len(slope)):
                slope[j] -= change * gram[i, j]


@kernel
def _violation(beta: Floats, slope: Floats, first: int, end: int, l1: float, l2: float) -> float:
    length = distance = 0.0
    for i in range(first, end):
        length += beta[i] ** 2
    for i in range(first, end):
        if beta[i] == 0.0:
            distance += max(abs(slope[i]) - l1, 0.0) ** 2
        else:
            distance += (slope[i] - l1 * np.sign(beta[i]) - l2 * beta[i] / np.sqrt(length)) ** 2
    if length > 0:
        return np.sqrt(distance)
    return np.sqrt(distance) - l2 if distance > l2 * l2 else 0.0


@kernel
def _shrunk_norm(values: Floats, by: float) -> float:
    total = 0.0
    for value in values:
        total += max(abs(value) - by, 0.0) ** 2
    return np.sqrt(total)


@kernel
def _group_sums(start: Ints, beta: Floats) -> Floats:
    sums = np.zeros(len(start) - 1)
    for group in range(len(sums)):
        for i in range(start[group], start[group + 1]):
            sums[group] += abs(beta[i])
    return sums
