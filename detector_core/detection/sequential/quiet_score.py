"""A snapshot with nothing new in it, scored by one kernel.

On a small grid, Python's overhead is most of a step. So a snapshot is first tried as if it were
like the last plain one: the same switchgear, the same readings missing or left out as dead, and
nothing else to screen out. If a device has moved the kernel runs again. A large grid's spikes are
left out on the way, and any other gross error is handed on.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Bools, Floats, Ints
from detector_core.bad_data.cleaned import Cleaned
from detector_core.bad_data.spikes import NO_SPIKES, Spikes, find_spikes
from detector_core.detection.score import Score
from detector_core.detection.sequential import moves, quiet_look
from detector_core.detection.sequential.frozen_outputs import FrozenOutputs
from detector_core.detection.sequential.quiet_look import GROSS, NO_AIM, NO_BETA, PREVIEW, Arrays
from detector_core.detection.sequential.screening import Assumptions, Look, Screener
from detector_core.estimation.chord import Aim
from detector_core.estimation.estimate import Estimate
from detector_core.grid.circuit import Circuit
from detector_core.records import but
from detector_core.signatures.budget import ESTIMATE, Budget


class _Attempt(NamedTuple):
    """One run of the kernel."""

    estimate: Estimate  # which after a `PREVIEW` has only its frame and χ²
    outcome: int
    cleaned: Cleaned | None  # as screening would see it, if there is anything to follow up
    aimed: Aim
    zeros: Ints
    scored: Arrays  # the score's `residual`, `flowing` and `state`


class QuietScorer:
    """`score` was made from `look`, and lends every field that a quiet snapshot leaves alone."""

    def __init__(
        self,
        screener: Screener,
        frozen_mw: FrozenOutputs,
        look: Look,
        score: Score,
        assumed: Assumptions,
    ) -> None:
        self._frozen_mw = frozen_mw
        self._screener = screener
        self._look = look
        # As the next fold will have them.
        self._assumed = replace(assumed, sound=look.sound, unused=look.unused)
        self._score = score
        self._settings = look.settings
        self._frame = look.cleaned.estimate.frame

    @staticmethod
    def can_follow(screener: Screener, look: Look, assumed: Assumptions) -> bool:
        """Whether the look's last estimate took every reading as it came, but for the frozen
        stations' and the `unused`."""
        estimate = look.cleaned.estimate
        frame = estimate.frame
        live = screener.without_frozen(look.frame, assumed)
        return (
            frame.z is look.frame.z
            and not (look.cleaned.is_gross or len(assumed.causes))
            and not (len(estimate.unobservable) or len(look.cleaned.crowd))
            and screener.estimator.framer.is_fixed_by_switchgear(look.frame)
            and (
                frame is live
                or np.array_equal((frame.weight < live.weight).nonzero()[0], look.unused)
            )
        )

    def score(
        self, readings: Floats, assumed: Assumptions, chi2_scale: float, l1: float, l2: float
    ) -> Score | Look | None:
        """A score if the snapshot is quiet; or else the screener's `look`, if it is that alike."""
        if assumed.key_of_lists != self._assumed.key_of_lists:
            return None
        self._move_to(assumed.settings)
        found = self._attempt(readings, l1, l2)
        work = ESTIMATE
        if found and found.cleaned:
            found, work = self._follow_up(found, readings, l1, l2)
        if not found:
            return None
        like = self._score
        is_dead, correlations, _, _, _ = self._buffers
        estimate = found.estimate
        dead = like.unused[is_dead] if len(like.unused) else like.dead
        if found.cleaned and found.outcome == GROSS:
            return self._look._replace(
                frame=but(self._look.frame, z=estimate.frame.z, circuit=estimate.frame.circuit),
                settings=self._settings,
                dead=dead,
                cleaned=found.cleaned,
                work=work,
            )
        residual, flowing, state = found.scored
        return but(
            like,
            chi2=estimate.chi2 * chi2_scale,
            beta_norms=self._no_beta
            if found.outcome == NO_BETA
            else self._look.view.beta_norms(correlations, l1, l2),
            residual=residual,
            flowing=flowing,
            readings=readings,
            assumed=assumed.key,
            settings=self._settings,
            dead=dead,
            work=work,
            frozen_mw=self._frozen_mw(
                estimate.frame.z, self._look.frame.weight, estimate, assumed.frozen
            ),
            state=state,
            injections=estimate.injections,
        )

    def _follow_up(
        self, begun: _Attempt, readings: Floats, l1: float, l2: float
    ) -> tuple[_Attempt | None, int]:
        """The attempt with the spikes out and the devices in place, and the work that screening
        would count. Devices are moved only by a whole attempt, as the general path moves them."""
        screener = self._screener
        signatures = self._look.view.signatures
        found: _Attempt | None = begun
        spikes = NO_SPIKES
        budget = Budget()
        if begun.cleaned and begun.outcome == PREVIEW:
            seen = begun.cleaned, begun.zeros, begun.scored[1]
            spikes = find_spikes(*seen, screener.gross, self._assumed.rough, signatures, budget)
            found = self._attempt(readings, l1, l2, begun, spikes, begun.aimed)
        looks = 1
        while found and found.cleaned:
            before = found
            settings = moves.moved(screener.devices, signatures, self._settings, found.cleaned)
            if settings is not self._settings and looks <= moves.MOST:
                looks += 1
                self._move_to(settings)
                found = self._attempt(readings, l1, l2, before, spikes)
                if found and moves.is_worse(found.estimate, before.estimate):
                    found = None
            elif found.outcome == GROSS and len(spikes[0]):
                spikes = NO_SPIKES
                found = self._attempt(readings, l1, l2, before)
            else:
                break
        return found, looks * ESTIMATE + (budget.spent if len(spikes[0]) else 0)

    def _move_to(self, settings: Floats) -> None:
        if settings is not self._settings:
            circuit = self._screener.devices.adjusted(self._reported, self._assumed.free, settings)
            self._frame = but(self._frame, circuit=circuit)
            self._settings = settings

    def _attempt(
        self,
        readings: Floats,
        l1: float,
        l2: float,
        before: _Attempt | None = None,
        spikes: Spikes = NO_SPIKES,
        aimed: Aim = NO_AIM,
    ) -> _Attempt | None:
        """`before` was on the same readings."""
        screener = self._screener
        estimator = screener.estimator
        frame = self._frame
        if (start := estimator.start) is None or not (settling := estimator.arrays_for(frame)):
            return None
        like = self._score
        x = start.copy()
        z = before.estimate.frame.z if before else np.empty(len(frame.z))
        raw = np.empty(len(z))
        left = np.empty(len(z))
        injections = np.empty(len(like.injections), np.float32)
        flowing = np.empty(len(like.flowing), bool)
        scored = np.empty(len(z), np.float32), flowing, np.empty(len(x), np.float32)
        outputs = (z, raw, injections, left, *scored), self._buffers
        (outcome, iterations, chi2, largest, may_have_moved), aimed, zeros = quiet_look.look(
            readings, x, settling, self._arrays, (l1, l2, not before), (aimed, spikes), outputs
        )
        if not iterations:
            return None
        facts = x, raw, chi2, like.dof, True, iterations, NO_INDICES, injections
        estimate = Estimate(but(frame, z=z), *facts)
        if outcome != PREVIEW:
            is_first = not before or before.outcome == PREVIEW
            estimator.take_over(estimate, is_first, is_whole=not len(spikes[0]))
        if outcome < PREVIEW:
            return None
        cleaned = None
        if may_have_moved or outcome == GROSS:
            signatures = self._look.view.signatures
            expected = screener.expect(signatures.hypotheses, self._assumed)
            projected = left, self._buffers[2].copy(), largest
            cleaned = screener.gross.judged(estimate, *projected, signatures, expected)
        return _Attempt(estimate, outcome, cleaned, aimed, zeros, scored)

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
    def _buffers(self) -> tuple[Bools, Floats, Floats, Ints, Floats]:
        """Which `unused` rows are dead, the lasso's correlations, the projection's shift, the
        zeros, and the part of the residual that the projection absorbed."""
        states = self._look.view.signatures.hypotheses.project.jacobian.width
        is_dead = np.empty(len(self._look.unused), bool)
        by_devices = np.zeros_like(self._score.residual)
        zeros = np.empty(1 + len(self._score.readings), np.int64)
        return is_dead, np.empty(2 * len(self._no_beta)), np.empty(states), zeros, by_devices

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
        weights = screener.without_frozen(look.frame, assumed).weight, self._frame.weight
        lists = assumed.sound, assumed.unused, assumed.suspects
        return (
            (self._score.readings, gear.discrete, *weights, (*gear.flows, look.frame.weight)),
            (screener.corrections.arrays, framer.arrays),
            (screener.dead.arrays, screener.dead.levels, lists, screener.gross.bounds),
            project.arrays,
            (signatures.row_scale, screener.gross.level(assumed.rough), signatures.setting_sigma),
            (design.start, design.column, design.data, look.view.lasso.start),
        )
