"""From one snapshot's readings to an estimate that no bad data bends."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints, empty
from detector_core.bad_data.cleaned import Cleaned
from detector_core.bad_data.dead_channels import DeadChannels, Marks, Trial
from detector_core.bad_data.frozen import Stations
from detector_core.bad_data.gross_errors import Expected, GrossErrors
from detector_core.bad_data.lone_errors import beyond_lone_errors
from detector_core.bad_data.topology_errors import better_switched
from detector_core.detection.evidence import Evidence
from detector_core.detection.lasso import Lasso
from detector_core.detection.sequential import moves
from detector_core.detection.sequential.corrections import Corrections
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.frames import Frame
from detector_core.model import SequentialFit, Site
from detector_core.signatures.budget import Budget
from detector_core.signatures.coverage import Coverage
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.identification import Identifier
from detector_core.signatures.signature_set import SignatureSet

_MOST_OVERRULED = 3  # statuses found wrong by trial in one snapshot
_LASSO_TOLERANCE = 1e-4  # in sigmas; the residual is known no better
_NO_TRIAL = Trial(NO_INDICES, NO_INDICES, NO_INDICES)


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What earlier snapshots showed, and the estimate of the next one must know."""

    free: Ints  # taps and shunts
    settings: Floats
    frozen: Ints = empty(0)  # buses
    suspects: Ints = empty(0)  # meters
    sound: Ints = empty(0)  # meters whose zero has proved true
    causes: Ints = empty(0)  # hypotheses
    unused: Ints = empty(0)  # rows left out as suspect
    rough: bool = False  # the model is known to be so, and the reference level holds its errors

    @cached_property
    def key(self) -> str:
        return _digest(self.key_of_lists.encode(), self.settings.tobytes())

    @cached_property
    def key_of_lists(self) -> str:
        """Of all but the settings, which on a large grid change every few snapshots."""
        lists = self.free, self.frozen, self.suspects, self.sound, self.causes, self.unused
        return _digest(*(each.tobytes() for each in lists), bytes([self.rough]))


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"/".join(parts)).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class View:
    """One topology, with one set of free devices."""

    signatures: SignatureSet
    identifier: Identifier
    lasso: Lasso
    coverage: Coverage

    def beta_norms(self, correlations: Floats, l1: float, l2: float) -> Floats:
        return self.lasso.norms(self.lasso.solve(correlations, l1, l2, _LASSO_TOLERANCE).beta)


class Look(NamedTuple):
    """An estimate, and how it was come by."""

    frame: Frame  # with every reading that came
    trips: bool  # whether a dead voltage could show a trip in it
    switched: Ints
    view: View
    settings: Floats
    dead: Ints
    sound: Ints
    unused: Ints
    cleaned: Cleaned
    work: int = 0


class Screener:
    """`view` gives that of the switched branches and the free devices."""

    def __init__(
        self,
        site: Site,
        fit: SequentialFit,
        corrections: Corrections,
        stations: Stations,
        view: Callable[[Ints, Ints], View],
    ) -> None:
        self.corrections = corrections
        self.estimator = corrections.estimator
        self.devices = corrections.devices
        self.stations = stations
        self.view = view
        self.gross = GrossErrors(
            self.estimator, site.x, float(np.median(fit.meter_inflation[:, -1]))
        )
        self.dead = DeadChannels(
            self.estimator,
            self.corrections.base_case,
            stations.station >= 0,
            self.gross.gross_sigmas,
        )
        self._expected = NO_INDICES, Expected()

    def worth_expecting(self, hypotheses: Hypotheses, evidence: Evidence) -> Ints:
        """The `causes` that the next snapshot is to be screened with."""
        rough = evidence.self_started > 0
        causes = sorted(
            hypotheses.widest(track.hypothesis)
            for track in evidence.tracks
            if track.confirmed
            and track.amplitude
            > self.gross.worth_expecting(hypotheses.is_attack(track.hypothesis), rough)
        )
        if causes == evidence.causes.tolist():
            return evidence.causes
        return np.array(causes, dtype=np.int64)

    def clean(self, readings: Floats, assumed: Assumptions, begun: Look | None = None) -> Look:
        """The look, on the circuit that the readings bear out, and with its gross errors out.

        `begun` is what `look` would give, if that is at hand.
        """
        overruled = NO_INDICES
        reported_chi2 = None
        budget = Budget()
        budget.spend(begun.work if begun else 0)
        look = begun or self.look(readings, assumed, overruled, budget)
        while True:
            first = look.cleaned
            view = look.view
            if not first.is_gross or len(overruled) == _MOST_OVERRULED:
                break

            def reframe(trial: Ints, look: Look = look) -> Frame:
                frame = self.corrections.frame(
                    readings, assumed.free, look.settings, trial, trips=look.trips
                )
                return frame.without(look.cleaned.estimate.frame.weight < look.frame.weight)

            better = better_switched(
                self.estimator, reframe, overruled, first, view.signatures, budget
            )
            if better is None:
                break
            overruled = better
            reported_chi2 = reported_chi2 or first.chi2
            look = self.look(readings, assumed, overruled, budget)
        if first.is_gross or len(first.implausible) or len(first.withheld):
            expected = self.expect(view.signatures.hypotheses, assumed)
            first = self.gross.clean(first, view.signatures, view.identifier, expected, budget)
        if reported_chi2:
            first = first._replace(chi2=reported_chi2)
        return look if first is look.cleaned else look._replace(cleaned=first, work=budget.spent)

    def look(
        self,
        readings: Floats,
        assumed: Assumptions,
        overruled: Ints = NO_INDICES,
        budget: Budget | None = None,
    ) -> Look:
        """The estimate without the frozen and dead channels, and with the free devices in place."""
        budget = budget or Budget()
        settings = assumed.settings
        sound = assumed.sound
        unused = assumed.unused
        near = None
        base = self.estimator.framer.base
        look: Look | None = None
        for _ in range(moves.MOST + 1):
            marks = self.dead.marks(readings, sound, unused)
            # Among many dead channels, a dead voltage is no sign that its bus has tripped.
            trips = not marks.widespread
            frame = self.corrections.frame(readings, assumed.free, settings, overruled, trips=trips)
            switched = NO_INDICES
            if frame.circuit.closed is not base.closed:
                switched = np.flatnonzero(frame.circuit.closed != base.closed)
            view = self.view(switched, assumed.free)
            first, trial = self._screen(readings, frame, marks, view, assumed, budget, near)
            if look and moves.is_worse(first.estimate, look.cleaned.estimate):
                return look._replace(work=budget.spent)
            if len(trial.sound) or len(trial.retried):
                listed = np.zeros(len(readings), dtype=bool)
                listed[sound] = True
                listed[trial.retried] = False
                listed[trial.sound] = True
                sound = listed.nonzero()[0]
            if trial.unused.tobytes() != unused.tobytes():
                unused = trial.unused
            screened = trial.dead, sound, unused
            look = Look(frame, trips, switched, view, settings, *screened, first, budget.spent)
            settings = moves.moved(self.devices, view.signatures, settings, first)
            if settings is look.settings or budget.is_spent:
                break
            near = first.estimate
        assert look
        return look

    def expect(self, hypotheses: Hypotheses, assumed: Assumptions) -> Expected:
        causes, expected = self._expected
        if causes is not assumed.causes or expected.rough != assumed.rough:
            known = assumed.causes.tolist()
            rows = [hypotheses.row_of(k) for k in known if hypotheses.is_meter(k)]
            expected = Expected(
                tuple(filter(hypotheses.is_attack, known)),
                np.array(rows, dtype=np.int64),
                tuple(k for k in known if k >= hypotheses.network_faults.start),
                assumed.rough,
            )
            self._expected = assumed.causes, expected
        return expected

    def without_frozen(self, frame: Frame, assumed: Assumptions) -> Frame:
        return frame.without(self.stations.rows(assumed.frozen)) if len(assumed.frozen) else frame

    def _screen(
        self,
        readings: Floats,
        frame: Frame,
        marks: Marks,
        view: View,
        assumed: Assumptions,
        budget: Budget,
        near: Estimate | None,
    ) -> tuple[Cleaned, Trial]:
        """A look without the channels that prove dead."""
        signatures = view.signatures
        dead = self.dead
        expected = self.expect(signatures.hypotheses, assumed)
        scale = signatures.row_scale
        frame = self.without_frozen(frame, assumed)

        def look_without(rows: Ints, near: Estimate | None) -> Cleaned:
            rest = frame.without(rows) if len(rows) else frame
            return self.gross.first_look(rest, signatures, expected, budget, near)

        def try_without(suspects: Ints, near: Estimate | None) -> tuple[Cleaned, Trial]:
            first = look_without(suspects, near)
            if not len(suspects) or not first.estimate.converged:
                return first, _NO_TRIAL
            trial = dead.trial(readings, frame, first.estimate, suspects, scale, assumed.unused)
            if len(trial.unused) < len(suspects):
                first = look_without(trial.unused, first.estimate)
            return first, trial

        suspects = marks.suspects
        if len(assumed.suspects):
            suspects = np.union1d(suspects, assumed.suspects)
        suspects = dead.in_doubt(suspects, readings, frame)
        first, trial = try_without(suspects, near)
        if len(marks.zeros) and len(more := dead.spoken_against(marks.zeros, first, scale)):
            if first.estimate.converged:  # a spike next door speaks against a true zero too
                level = self.gross.gross_sigmas
                more = beyond_lone_errors(more, first.residual, level, signatures, budget)
            more = np.union1d(suspects, dead.in_doubt(more, readings, frame))
            if len(more) > len(suspects):
                first, trial = try_without(more, first.estimate)
                return first, trial._replace(retried=more)
        return first, trial
