"""A snapshot with nothing new in it, scored by one kernel.

On a small grid, Python's overhead is most of a step. So a snapshot is first tried as if it were
like the last plain one: the same switchgear, the same readings missing or left out as dead, and
nothing else to screen out. The kernel calls those of the general path, and gives up wherever that
would take a turn.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.bad_data.blame import largest_product
from detector_core.bad_data.dead_channels import judge, mark
from detector_core.bad_data.gross_errors import count_implausible
from detector_core.compiled import kernel
from detector_core.detection.lasso import is_zero
from detector_core.detection.score import Score
from detector_core.detection.sequential.screening import (
    Assumptions,
    Look,
    Screener,
    has_moved,
    have_moved_together,
)
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.frames import convert
from detector_core.estimation.projection import project, rows_times
from detector_core.estimation.settling import settle
from detector_core.estimation.switching import mark_flowing
from detector_core.grid.kernels import values_of
from detector_core.records import but
from detector_core.signatures.budget import ESTIMATE

Arrays = tuple[Any, ...]  # plain tuples, since a named one takes ten times as long to pass


class QuietScorer:
    """`score` was made from `look`, and lends every field that a quiet snapshot leaves alone."""

    def __init__(self, screener: Screener, look: Look, score: Score, assumed: Assumptions) -> None:
        self._screener = screener
        self._look = look
        # As the next fold will have them.
        self._assumed = replace(
            assumed, settings=look.settings, sound=look.sound, unused=look.unused
        )
        self.key = self._assumed.key
        self._score = but(score, assumed=self.key, work=ESTIMATE)

    @staticmethod
    def can_follow(screener: Screener, look: Look, assumed: Assumptions) -> bool:
        """Whether the look's last estimate took every reading as it came, but for the `unused`."""
        estimate = look.cleaned.estimate
        frame = estimate.frame
        return (
            frame.z is look.frame.z
            and not (look.cleaned.is_gross or len(assumed.causes) or len(assumed.frozen))
            and not (len(estimate.unobservable) or len(look.cleaned.crowd))
            and screener.estimator.framer.is_fixed_by_switchgear(look.frame)
            and (
                frame is look.frame
                or np.array_equal((frame.weight < look.frame.weight).nonzero()[0], look.unused)
            )
        )

    def score(self, readings: Floats, chi2_scale: float, l1: float, l2: float) -> Score | None:
        """None unless the snapshot is quiet."""
        estimator = self._screener.estimator
        like = self._score
        frame = self._look.cleaned.estimate.frame
        if (start := estimator.start) is None or not (settling := estimator.arrays_for(frame)):
            return None
        x = start.copy()
        z = np.empty(len(frame.z))
        raw = np.empty(len(z))
        residual = np.empty_like(like.residual)
        flowing = np.empty_like(like.flowing)
        state = np.empty_like(like.state)
        injections = np.empty_like(like.injections)
        outputs = z, raw, residual, flowing, state, injections, self._is_dead, self._correlations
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
            dead=like.unused[self._is_dead] if len(like.unused) else like.dead,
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
    def _is_dead(self) -> Bools:
        return np.empty(len(self._look.unused), bool)

    @cached_property
    def _arrays(self) -> Arrays:
        screener = self._screener
        look = self._look
        assumed = self._assumed
        signatures = look.view.signatures
        framer = screener.estimator.framer
        project = signatures.hypotheses.project
        design = signatures.design
        gear = framer.switchgear
        jacobian = project.jacobian
        weights = look.frame.weight, look.cleaned.estimate.frame.weight
        lists = assumed.sound, assumed.unused, assumed.suspects
        return (
            (self._score.readings, gear.discrete, *weights, gear.flows),
            (screener.corrections.arrays, framer.arrays),
            (screener.dead.arrays, screener.dead.levels, lists, screener.gross.bounds),
            (jacobian.start, jacobian.column, jacobian.data, *project.gain.factor),
            (signatures.row_scale, screener.gross.level(assumed.rough), signatures.setting_sigma),
            (design.start, design.column, design.data, look.view.lasso.start),
        )


@kernel
def _score(
    readings: Floats,
    x: Floats,
    estimator: Arrays,
    arrays: Arrays,
    l1: float,
    l2: float,
    outputs: tuple[Floats, Floats, Floats, Bools, Floats, Floats, Bools, Floats],
) -> tuple[float, int, bool, bool]:
    """Move `x`, and fill `outputs`.

    Returns χ², the iterations or 0 for no estimate, whether it is quiet, and whether β is zero.
    """
    (earlier, discrete, read, weight, flows), framing, screens, projector, levels, lasso = arrays
    marking, judging, (sound, unused, from_the_start), bounds = screens
    scale, gross_sigmas, setting_sigma = levels
    z, raw, residual, flowing, state, injections, is_dead, correlations = outputs
    given_up = (0.0, 0, False, False)
    if not _is_like(readings, earlier, discrete):
        return given_up
    suspects, _, widespread = mark(readings, marking, sound, unused)
    if not _are_the_same(suspects, from_the_start, unused, read):
        return given_up
    dead_voltages = _frame(readings, framing, z)
    if (dead_voltages and not widespread) or count_implausible(z, bounds[0], bounds[1], weight):
        return given_up
    chi2, iterations = settle(estimator, x, z, weight, raw, injections)
    if not iterations:
        return given_up
    true = values_of(estimator[1], unused)
    _, dead, stay_out, _ = judge(unused, unused, true, z, read, scale, readings, judging)
    left = np.empty(len(z))
    shift = project(*projector, raw, left)  # type: ignore[call-arg]
    largest = largest_product(left, scale)[1]
    is_quiet = largest <= gross_sigmas and not has_moved(shift, setting_sigma, largest)
    is_quiet &= not have_moved_together(chi2, left, len(setting_sigma))
    for k in range(len(unused)):
        is_dead[k] = dead[k]
        is_quiet &= stay_out[k]
    if not is_quiet:
        return chi2, iterations, False, False
    mark_flowing(flows[0], flows[1], z, read, flowing)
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
def _are_the_same(marked: Ints, listed: Ints, unused: Ints, weight: Floats) -> bool:
    """Whether the `marked` and `listed` rows that have a weight are just the `unused`."""
    suspect = np.zeros(len(weight), np.bool_)
    count = 0
    for rows in (marked, listed):
        for row in rows:
            count += weight[row] > 0 and not suspect[row]
            suspect[row] = True
    found = 0
    for row in unused:
        found += suspect[row]
    return count == found == len(unused)


@kernel
def _frame(readings: Floats, framing: Arrays, z: Floats) -> int:
    """Fill `z` as `Corrections.frame` does, and count the voltages that read dead."""
    (aside, stand_in), (to_pu, bias_pu, vm) = framing
    shown = readings.copy() if len(aside) else readings
    for k, row in enumerate(aside):
        shown[row] = stand_in[k]
    missing, dead = convert(shown, to_pu, bias_pu, vm, z)
    for row in range(len(z) if missing else 0):
        z[row] = z[row] if z[row] == z[row] else 0.0
    return dead
