"""A snapshot with nothing wrong in it, scored by one kernel.

On a small grid, Python's overhead is most of a step. So a snapshot is first tried as if it were
like the last plain one: the same switchgear, the same readings missing, and nothing to screen out.
The kernel calls those of the general path, and gives up wherever that would take a turn.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.bad_data.blame import largest_product
from detector_core.bad_data.dead_channels import PLACEHOLDERS, mark
from detector_core.bad_data.gross_errors import count_implausible
from detector_core.compiled import kernel
from detector_core.detection.lasso import is_zero
from detector_core.detection.score import Score
from detector_core.detection.sequential.screening import Assumptions, Look, Screener, has_moved
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.frames import convert
from detector_core.estimation.projection import project, rows_times
from detector_core.estimation.settling import settle
from detector_core.estimation.switching import mark_flowing
from detector_core.records import but
from detector_core.signatures.budget import ESTIMATE

Arrays = tuple[Any, ...]  # plain tuples, since a named one takes ten times as long to pass


class QuietScorer:
    """`score` was made from `look`, and lends every field that a quiet snapshot leaves alone."""

    def __init__(self, screener: Screener, look: Look, score: Score, assumed: Assumptions) -> None:
        if look.settings is not assumed.settings:  # a device has moved, as the next fold will know
            assumed = replace(assumed, settings=look.settings)
        self._screener = screener
        self._look = look
        self._assumed = assumed
        self.key = assumed.key
        self._score = but(score, assumed=assumed.key, work=ESTIMATE)

    @staticmethod
    def can_follow(screener: Screener, look: Look, assumed: Assumptions) -> bool:
        """Whether the look's last estimate took every reading as it came."""
        estimate = look.cleaned.estimate
        return (
            estimate.frame is look.frame
            and look.sound is assumed.sound
            and not (look.cleaned.is_gross or len(assumed.causes) or len(assumed.suspects))
            and not len(estimate.unobservable)
            and screener.estimator.framer.is_fixed_by_switchgear(look.frame)
        )

    def score(self, readings: Floats, chi2_scale: float, l1: float, l2: float) -> Score | None:
        """None unless the snapshot is quiet."""
        estimator = self._screener.estimator
        like = self._score
        frame = self._look.frame
        if (start := estimator.start) is None or not (settling := estimator.arrays_for(frame)):
            return None
        x = start.copy()
        z = np.empty(len(frame.z))
        raw = np.empty(len(z))
        residual = np.empty_like(like.residual)
        flowing = np.empty_like(like.flowing)
        state = np.empty_like(like.state)
        injections = np.empty_like(like.injections)
        outputs = z, raw, residual, flowing, state, injections, self._correlations
        chi2, iterations, is_quiet, no_beta = _score(
            readings, x, settling, self._arrays, l1, l2, outputs
        )
        if not iterations:
            return None
        facts = x, raw, chi2, like.dof, True, iterations, NO_INDICES, injections
        estimator.take_over(Estimate(but(frame, z=z), *facts))
        if not is_quiet:
            return None
        return but(
            like,
            chi2=chi2 * chi2_scale,
            beta_norms=self._no_beta
            if no_beta
            else self._look.view.beta_norms(outputs[-1], l1, l2),
            residual=residual,
            flowing=flowing,
            readings=readings,
            state=state,
            injections=injections,
        )

    @cached_property
    def _no_beta(self) -> Floats:
        return np.zeros_like(self._score.beta_norms)

    @cached_property
    def _correlations(self) -> Floats:
        return np.empty(2 * len(self._no_beta))

    @cached_property
    def _arrays(self) -> Arrays:
        screener = self._screener
        frame = self._look.frame
        signatures = self._look.view.signatures
        estimator = screener.estimator
        project = signatures.hypotheses.project
        design = signatures.design
        gear = estimator.framer.switchgear
        jacobian = project.jacobian
        return (
            (self._score.readings, gear.discrete, frame.weight, gear.flows),
            (screener.corrections.arrays, estimator.framer.arrays),
            (screener.dead.arrays, self._assumed.sound, screener.gross.bounds),
            (jacobian.start, jacobian.column, jacobian.data, *project.gain.factor),
            (
                signatures.row_scale,
                screener.gross.level(self._assumed.rough),
                signatures.setting_sigma,
            ),
            (design.start, design.column, design.data, self._look.view.lasso.start),
        )


@kernel
def _score(
    readings: Floats,
    x: Floats,
    estimator: Arrays,
    arrays: Arrays,
    l1: float,
    l2: float,
    outputs: tuple[Floats, Floats, Floats, Bools, Floats, Floats, Floats],
) -> tuple[float, int, bool, bool]:
    """Move `x`, and fill `outputs`.

    Returns χ², the iterations or 0 for no estimate, whether it is quiet, and whether β is zero.
    """
    (earlier, discrete, weight, flows), framing, screens, projector, levels, lasso = arrays
    (whole, sized, distance, branch, start, of_branch), sound, bounds = screens
    scale, gross_sigmas, setting_sigma = levels
    z, raw, residual, flowing, state, injections, correlations = outputs
    given_up = (0.0, 0, False, False)
    if not _is_like(readings, earlier, discrete) or not _frame(readings, framing, z):
        return given_up
    suspects, _, _ = mark(
        readings, whole, sized, distance, sound, branch, start, of_branch, PLACEHOLDERS
    )
    if len(suspects) or count_implausible(z, bounds[0], bounds[1], weight):
        return given_up
    left = np.empty(len(z))
    chi2, iterations = settle(estimator, x, z, weight, raw, injections)
    if not iterations:
        return given_up
    shift = project(*projector, raw, left)  # type: ignore[call-arg]
    largest = largest_product(left, scale)[1]
    if not largest <= gross_sigmas or has_moved(shift, setting_sigma, largest):
        return chi2, iterations, False, False
    mark_flowing(flows[0], flows[1], z, weight, flowing)
    for row in range(len(left)):
        residual[row] = left[row]
    for k in range(len(x)):
        state[k] = x[k]
    for k, value in enumerate(rows_times(lasso[0], lasso[1], lasso[2], left)):
        correlations[k] = value
    return chi2, iterations, True, is_zero(correlations, lasso[3], l1, l2)


@kernel
def _is_like(readings: Floats, earlier: Floats, discrete: Ints) -> bool:
    differing = 0
    for row in range(len(readings)):
        differing += (abs(readings[row]) < np.inf) != (abs(earlier[row]) < np.inf)
    for row in discrete:
        differing += readings[row] != earlier[row]
    return differing == 0


@kernel
def _frame(readings: Floats, framing: Arrays, z: Floats) -> bool:
    """Fill `z` as `Corrections.frame` does. False if a voltage reads dead."""
    (aside, stand_in), (to_pu, bias_pu, vm) = framing
    shown = readings.copy() if len(aside) else readings
    for k, row in enumerate(aside):
        shown[row] = stand_in[k]
    missing, dead = convert(shown, to_pu, bias_pu, vm, z)
    for row in range(len(z) if missing else 0):
        z[row] = z[row] if z[row] == z[row] else 0.0
    return not dead
