"""A snapshot with nothing new in it, scored by one kernel.

On a small grid, Python's overhead is most of a step. So a snapshot is first tried as if it were
like the last plain one: the same switchgear, the same readings missing or left out as dead, and
nothing else to screen out. The kernel calls those of the general path, and gives up wherever that
would take a turn. If a device has moved the estimate is corrected, and a gross error is handed on.
"""

from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Bools, Floats, Ints
from detector_core.bad_data.blame import largest_product
from detector_core.bad_data.dead_channels import against, judge, mark
from detector_core.bad_data.gross_errors import count_implausible
from detector_core.compiled import kernel
from detector_core.detection.lasso import is_zero
from detector_core.detection.score import Score
from detector_core.detection.sequential import moves
from detector_core.detection.sequential.moves import has_moved, have_moved_together
from detector_core.detection.sequential.screening import Assumptions, Look, Screener
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.frames import convert
from detector_core.estimation.projection import project, rows_times
from detector_core.estimation.settling import settle
from detector_core.estimation.switching import mark_flowing
from detector_core.grid.circuit import Circuit
from detector_core.grid.kernels import values_of
from detector_core.records import but
from detector_core.signatures.budget import ESTIMATE

Arrays = tuple[Any, ...]  # plain tuples, since a named one takes ten times as long to pass
# How a snapshot that has an estimate turns out: it needs other screening; a residual is gross or a
# device has moved; or it is quiet, and perhaps β is zero too.
_UNLIKE, _EVENTFUL, _QUIET, _NO_BETA = range(4)
# An estimate, its outcome, its largest residual, and the kernel's own outputs.
Attempt = tuple[Estimate, int, float, Arrays]


class QuietScorer:
    """`score` was made from `look`, and lends every field that a quiet snapshot leaves alone."""

    def __init__(self, screener: Screener, look: Look, score: Score, assumed: Assumptions) -> None:
        self._screener = screener
        self._look = look
        # As the next fold will have them.
        self._assumed = replace(assumed, sound=look.sound, unused=look.unused)
        self._score = score
        self._settings = look.settings
        self._frame = look.cleaned.estimate.frame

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

    def score(
        self, readings: Floats, assumed: Assumptions, chi2_scale: float, l1: float, l2: float
    ) -> Score | Look | None:
        """A score if the snapshot is quiet; or else the screener's `look`, if it is that alike."""
        if assumed.key_of_lists != self._assumed.key_of_lists:
            return None
        self._move_to(assumed.settings)
        if not (found := self._attempt(readings, l1, l2)):
            return None
        devices = self._screener.devices
        like = self._score
        view = self._look.view
        is_dead, correlations, _ = self._buffers
        for looks in count(1):
            estimate, outcome, largest, (left, residual, flowing, state) = found
            settings = self._settings
            dead = like.unused[is_dead] if len(like.unused) else like.dead
            if outcome != _EVENTFUL:
                break
            look = self._as_look(estimate, left, largest)._replace(dead=dead, work=looks * ESTIMATE)
            settings = moves.moved(devices, view.signatures, settings, look.cleaned)
            if settings is look.settings or looks > moves.MOST:
                return look
            self._move_to(settings)
            if not (found := self._again(readings, estimate, l1, l2)):
                return None
        return but(
            like,
            chi2=estimate.chi2 * chi2_scale,
            beta_norms=self._no_beta
            if outcome == _NO_BETA
            else view.beta_norms(correlations, l1, l2),
            residual=residual,
            flowing=flowing,
            readings=readings,
            assumed=assumed.key,
            settings=settings,
            reported=devices.reported(estimate.frame.circuit, assumed.free, settings),
            dead=dead,
            work=looks * ESTIMATE,
            state=state,
            injections=estimate.injections,
        )

    def _move_to(self, settings: Floats) -> None:
        if settings is not self._settings:
            circuit = self._screener.devices.adjusted(self._reported, self._assumed.free, settings)
            self._frame = but(self._frame, circuit=circuit)
            self._settings = settings

    def _attempt(self, readings: Floats, l1: float, l2: float) -> Attempt | None:
        estimator = self._screener.estimator
        frame = self._frame
        if (start := estimator.start) is None or not (settling := estimator.arrays_for(frame)):
            return None
        x = start.copy()
        z = np.empty(len(frame.z))
        raw = np.empty(len(z))
        injections = np.empty_like(self._score.injections)
        own = self._outputs()
        outputs = z, raw, injections, own, self._buffers
        chi2, iterations, outcome, largest = _score(
            readings, x, settling, self._arrays, l1, l2, outputs
        )
        if not iterations:
            return None
        facts = x, raw, chi2, self._score.dof, True, iterations, NO_INDICES, injections
        estimate = Estimate(but(frame, z=z), *facts)
        estimator.take_over(estimate)
        return None if outcome == _UNLIKE else (estimate, outcome, largest, own)

    def _again(self, readings: Floats, before: Estimate, l1: float, l2: float) -> Attempt | None:
        """After a device has moved."""
        estimator = self._screener.estimator
        estimate = estimator.solve(but(self._frame, z=before.frame.z), before)
        frame = estimate.frame
        if moves.is_worse(estimate, before) or frame.weight is not before.frame.weight:
            return None
        unused = self._assumed.unused
        zeros = self._screener.dead.marks(readings, self._assumed.sound, unused).zeros
        true: Floats = np.empty(0)
        if len(unused):
            true = estimator.measurement.values(frame.circuit, estimate.x, unused)
        own = self._outputs()
        fit = estimate.x, frame.z, estimate.residual, estimate.chi2, true
        outcome, largest = _weigh(readings, zeros, fit, self._arrays, l1, l2, (own, self._buffers))
        return None if outcome == _UNLIKE else (estimate, outcome, largest, own)

    def _outputs(self) -> Arrays:
        """The projected residual, and the score's `residual`, `flowing` and `state`."""
        like = self._score
        scored = map(np.empty_like, (like.residual, like.flowing, like.state))
        return np.empty(len(like.residual)), *scored

    def _as_look(self, estimate: Estimate, residual: Floats, largest: float) -> Look:
        signatures = self._look.view.signatures
        expected = self._screener.expect(signatures.hypotheses, self._assumed)
        projected = residual, self._buffers[-1].copy(), largest
        return self._look._replace(
            frame=but(self._look.frame, z=estimate.frame.z, circuit=estimate.frame.circuit),
            settings=self._settings,
            cleaned=self._screener.gross.judged(estimate, *projected, signatures, expected),
        )

    @cached_property
    def _reported(self) -> Circuit:
        """With no device moved."""
        readings = self._score.readings
        corrections = self._screener.corrections
        return corrections.frame(readings, NO_INDICES, NO_NUMBERS, trips=self._look.trips).circuit

    @cached_property
    def _no_beta(self) -> Floats:
        return np.zeros_like(self._score.beta_norms)

    @cached_property
    def _buffers(self) -> tuple[Bools, Floats, Floats]:
        """Which `unused` rows are dead, the lasso's correlations, and the projection's shift."""
        states = self._look.view.signatures.hypotheses.project.jacobian.width
        is_dead = np.empty(len(self._look.unused), bool)
        return is_dead, np.empty(2 * len(self._no_beta)), np.empty(states)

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
        weights = look.frame.weight, look.cleaned.estimate.frame.weight
        lists = assumed.sound, assumed.unused, assumed.suspects
        return (
            (self._score.readings, gear.discrete, *weights, gear.flows),
            (screener.corrections.arrays, framer.arrays),
            (screener.dead.arrays, screener.dead.levels, lists, screener.gross.bounds),
            project.arrays,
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
    outputs: Arrays,
) -> tuple[float, int, int, float]:
    """Move `x`, and fill `outputs`.

    Returns χ², the iterations or 0 for no estimate, the outcome, and the largest residual.
    """
    (earlier, discrete, read, weight, _), framing, screens, _, _, _ = arrays
    marking, _, (sound, unused, from_the_start), bounds = screens
    z, raw, injections, own, buffers = outputs
    given_up = (0.0, 0, _UNLIKE, 0.0)
    if not _is_like(readings, earlier, discrete):
        return given_up
    suspects, zeros, widespread = mark(readings, marking, sound, unused)
    if not _are_the_same(suspects, from_the_start, unused, read):
        return given_up
    dead_voltages = _frame(readings, framing, z)
    if (dead_voltages and not widespread) or count_implausible(z, bounds[0], bounds[1], weight):
        return given_up
    chi2, iterations = settle(estimator, x, z, weight, raw, injections)
    if not iterations:
        return given_up
    fit = x, z, raw, chi2, values_of(estimator[1], unused)
    outcome, largest = _weigh(readings, zeros, fit, arrays, l1, l2, (own, buffers))
    return chi2, iterations, outcome, largest


@kernel
def _weigh(
    readings: Floats,
    zeros: Ints,
    fit: Arrays,
    arrays: Arrays,
    l1: float,
    l2: float,
    outputs: Arrays,
) -> tuple[int, float]:
    """The outcome of an estimate, and its largest residual. `fit` ends in h(x) of the unused."""
    x, z, raw, chi2, true = fit
    (_, _, read, weight, flows), _, (marking, judging, lists, _), projector, levels, lasso = arrays
    unused = lists[1]
    scale, gross_sigmas, setting_sigma = levels
    (left, residual, flowing, state), (is_dead, correlations, absorbed) = outputs
    _, dead, stay_out, _ = judge(unused, unused, true, z, read, scale, readings, judging)
    shift = project(projector, raw, left)
    largest = largest_product(left, scale)[1]
    is_alike = True
    for k in range(len(unused)):
        is_dead[k] = dead[k]
        is_alike &= stay_out[k]
    for row in against(zeros, left, scale, marking[2], judging[1], largest > gross_sigmas):
        is_alike &= weight[row] == 0
    if not is_alike:
        return _UNLIKE, largest
    if (
        largest > gross_sigmas
        or has_moved(shift, setting_sigma, largest)
        or have_moved_together(chi2, left, len(setting_sigma))
    ):
        for k in range(len(shift)):
            absorbed[k] = shift[k]
        return _EVENTFUL, largest
    mark_flowing(flows[0], flows[1], z, read, flowing)
    for row in range(len(left)):
        residual[row] = left[row]
    for k in range(len(x)):
        state[k] = x[k]
    for k, value in enumerate(rows_times(lasso[0], lasso[1], lasso[2], left)):
        correlations[k] = value
    return _NO_BETA if is_zero(correlations, lasso[3], l1, l2) else _QUIET, largest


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
