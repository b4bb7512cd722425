"""The paper's Algorithm 2: state estimation iterated with Sparse Group Lasso on an AC grid.

B_i is the two columns of H for generator bus i, with the rows of the forged meters M_i set to
zero. Each round estimates x from z − Bβ, relinearises there, and fits β to r = z − h(x).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.detection.lasso import Lasso
from detector_core.detection.report import Decision, Names
from detector_core.detection.score import Score
from detector_core.estimation.descent import TOLERANCE
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.estimation.projection import Projector, SparseRows
from detector_core.model import Model, PaperFit, Site
from detector_core.verdict import Candidate

_MAX_ROUNDS = 50
_MAX_LITERAL_ROUNDS = 5000
# A column that the estimate absorbs all but this share of is noise, and is left out.
_VISIBLE = 1e-3
# A generator is uncovered once the missing readings held this share of its columns' energy.
_LOST = 0.9


@dataclass(frozen=True, eq=False)
class Design:
    """B, whitened and scaled, at one linearisation. It shares the pattern of H."""

    matrix: SparseRows
    states: Ints  # the column of `matrix` behind each coefficient
    project: Projector

    def times(self, beta: Floats) -> Floats:
        shift = np.zeros(self.matrix.width)
        shift[self.states] = beta
        return self.matrix.times(shift)

    def correlate(self, residual: Floats) -> Floats:
        return self.matrix.transposed_times(residual)[self.states]

    def lasso(self, projected: bool = True) -> Lasso:
        def gram_rows(group: int) -> Floats:
            columns = (self.column(2 * group), self.column(2 * group + 1))
            return np.array([self.correlate(self.project(c) if projected else c) for c in columns])

        return Lasso(np.arange(0, len(self.states) + 1, 2), gram_rows)

    def column(self, coefficient: int) -> Floats:
        unit = np.zeros(len(self.states))
        unit[coefficient] = 1.0
        return self.times(unit)


class PaperScorer:
    """With `literal`, each round fits β to r itself, as the paper writes it. Otherwise B is first
    projected off the columns of H, which reaches the same point in two or three rounds."""

    def __init__(
        self, site: Site, column_scale: Floats | None = None, *, literal: bool = False
    ) -> None:
        self.estimator = Estimator(site.network, site.meters)
        self.estimator.start = site.x
        self._site = site
        self._literal = literal
        buses = site.network.generator_buses
        self._states = np.column_stack([2 * buses, 2 * buses + 1]).ravel()
        self._honest = self._honest_entries()
        self._scale = self._honest.astype(np.float64)
        self.column_scale = self._standardise() if column_scale is None else column_scale
        by_state = np.zeros(len(site.x))
        by_state[self._states] = self.column_scale
        self._scale *= by_state[self.estimator.pattern.column]
        self._full_energy = self._energy(self.base_case_design())

    def base_case_design(self) -> Design:
        """B at the base case, with every reading present."""
        return self._design(self.estimator.framer.complete(), self._site.x)

    def correlations(self, values: ArrayLike) -> Floats | None:
        """u = Bᵀr at the plain estimate, or None if there is none."""
        estimate = self.estimator.estimate(values)
        if not estimate.converged:
            return None
        design = self._design(estimate.frame, estimate.x)
        return design.correlate(design.project(estimate.residual))

    def score(self, values: ArrayLike, l1: float, l2: float) -> Score:
        readings = self._site.meters.align(values).copy()
        first = self.estimator.estimate(readings)
        beta: Floats = np.zeros(len(self._states))
        converged = False
        uncovered = NO_INDICES
        if first.converged:
            design = self._design(first.frame, first.x)
            uncovered = np.flatnonzero(self._energy(design) <= (1 - _LOST) * self._full_energy)
            beta, converged = self._alternate(first, design, l1, l2)
        norms = np.abs(beta).reshape(-1, 2).sum(axis=1)
        chi2 = first.chi2 if converged else 0.0
        facts = (
            converged,
            chi2,
            first.dof,
            first.frame.missing,
            norms,
            first.unobservable,
            uncovered,
        )
        if not converged:
            return Score(*facts, readings=readings)
        state = first.x.astype(np.float32)
        return Score(*facts, readings=readings, state=state, injections=first.injections)

    def _alternate(
        self, estimate: Estimate, design: Design, l1: float, l2: float
    ) -> tuple[Floats, bool]:
        frame = estimate.frame
        sigma = np.divide(1, frame.weight, out=np.zeros(len(frame.z)), where=frame.weight > 0)
        explained: Floats = np.zeros(len(frame.z))
        # The literal rounds close in by as little as 1% each, so their last must be that small.
        rounds, tolerance = (
            (_MAX_LITERAL_ROUNDS, TOLERANCE / 100) if self._literal else (_MAX_ROUNDS, TOLERANCE)
        )
        for _ in range(rounds):
            # Projecting an estimate's own residual only brings it up to that estimate's last step.
            if self._literal:
                u = design.correlate(design.project(estimate.residual) + explained)
            else:
                u = design.correlate(design.project(estimate.residual + explained))
            fit = design.lasso(projected=not self._literal).solve(u, l1, l2)
            if not fit.converged or not (fit.beta.any() or explained.any()):
                return fit.beta, fit.converged
            explained = design.times(fit.beta)
            before = estimate.x
            estimate = self.estimator.solve(replace(frame, z=frame.z - sigma * explained))
            if not estimate.converged:
                break
            if np.abs(estimate.x - before).max() < tolerance:
                return fit.beta, True
            design = self._design(estimate.frame, estimate.x)
        return np.zeros(len(self._states)), False

    def _design(self, frame: Frame, x: Floats) -> Design:
        self.estimator.linearise(frame, x)
        project = self.estimator.projector()
        matrix = replace(project.jacobian, data=project.jacobian.data * self._scale)
        return Design(matrix, self._states, project)

    def _energy(self, design: Design) -> Floats:
        matrix = design.matrix
        by_state = np.bincount(matrix.column, matrix.data**2, matrix.width)
        return by_state[self._states].reshape(-1, 2).sum(axis=1)

    def _honest_entries(self) -> Bools:
        """Per entry of H: whether its column is a generator's, and its row not forged there."""
        pattern = self.estimator.measurement.pattern.tocoo()
        site = self._site
        generator = np.full(len(site.network.buses), -1)
        generator[site.network.generator_buses] = np.arange(site.forged.shape[0])
        owner = generator[pattern.col // 2].astype(np.int64)
        forged = site.forged.tocoo()
        rows = pattern.shape[0]
        keys = forged.row.astype(np.int64) * rows + forged.col
        return (owner >= 0) & ~np.isin(owner * rows + pattern.row, keys)

    def _standardise(self) -> Floats:
        design = self.base_case_design()
        scale = np.zeros(len(self._states))
        for coefficient in range(len(scale)):
            column = design.column(coefficient)
            seen = column @ design.project(column)
            if seen > _VISIBLE * (column @ column):
                scale[coefficient] = seen**-0.5
        return scale


class PaperMethod:
    """Judges each snapshot alone: an alarm at the largest ‖β_i‖₁, if that passes the threshold."""

    def __init__(self, model: Model) -> None:
        assert isinstance(model.fit, PaperFit)
        self._model = model
        self._clean_mean = model.fit.clean_mean
        self._scorer = PaperScorer(model.site, model.fit.column_scale)
        self._names = Names(model.site)

    def score(self, values: ArrayLike) -> Score:
        return self._scorer.score(values, self._model.l1, self._model.l2)

    def decide(self, score: Score) -> Decision:
        if not score.converged:
            return Decision(None)
        generator = int(score.beta_norms.argmax())
        statistic = float(score.beta_norms[generator]) / self._clean_mean
        if statistic <= self._model.threshold:
            return Decision(statistic)
        forged = self._model.site.forged
        meters = forged.indices[forged.indptr[generator] : forged.indptr[generator + 1]].tolist()
        attack = self._names.attack(generator, suspect_meters=tuple(map(self._names.meter, meters)))
        return Decision(statistic, (attack,), (Candidate(kind="attack", bus=attack.bus),))
