"""From one snapshot's readings to an estimate that no bad data bends."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints, empty
from detector_core.bad_data.dead_channels import DeadChannels
from detector_core.bad_data.frozen import Stations
from detector_core.bad_data.gross_errors import Cleaned, GrossErrors
from detector_core.bad_data.topology_errors import better_switched
from detector_core.detection.lasso import Lasso
from detector_core.detection.sequential.corrections import Corrections
from detector_core.estimation.frames import Frame
from detector_core.model import SequentialFit, Site
from detector_core.signatures.devices import TAP_RANGE
from detector_core.signatures.identification import Identifier
from detector_core.signatures.signature_set import SignatureSet

_MOST_OVERRULED = 3  # statuses found wrong by trial in one snapshot
# Up to this many sigmas, a device's move is as good as linear, and needs no new circuit.
_MOVED_SIGMAS = 6.0
_MOST_MOVES = 3  # new circuits for one snapshot


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What earlier snapshots showed, and the estimate of the next one must know."""

    free: Ints  # taps and shunts
    settings: Floats
    frozen: Ints = empty(0)  # buses
    suspects: Ints = empty(0)  # meters
    rough: bool = False  # the model is known to be so, and the reference level holds its errors

    @cached_property
    def key(self) -> str:
        parts = self.free, self.settings, self.frozen, self.suspects, np.array(self.rough)
        return hashlib.blake2b(b"/".join(p.tobytes() for p in parts), digest_size=8).hexdigest()


@dataclass(frozen=True, eq=False)
class View:
    """One topology, with one set of free devices."""

    signatures: SignatureSet
    identifier: Identifier
    lasso: Lasso


@dataclass(frozen=True, eq=False)
class Look:
    """An estimate, and how it was come by."""

    frame: Frame  # with every reading that came
    switched: Ints
    view: View
    settings: Floats
    dead: Ints
    cleaned: Cleaned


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
        self.estimator, self.devices = corrections.estimator, corrections.devices
        self.stations = stations
        self.view = view
        self._gross = GrossErrors(
            self.estimator, site.x, float(np.median(fit.meter_inflation[:, -1]))
        )
        away = self._gross.gross_sigmas / 2
        self._dead = DeadChannels(
            self.estimator, self.corrections.base_case, stations.station >= 0, away
        )

    def look(self, readings: Floats, assumed: Assumptions, overruled: Ints = NO_INDICES) -> Look:
        """The estimate without the frozen and dead channels, and with the free devices in place."""
        settings = assumed.settings
        base = self.estimator.framer.base
        for _ in range(_MOST_MOVES + 1):
            frame = self.corrections.frame(readings, assumed.free, settings, overruled)
            switched = NO_INDICES
            if frame.circuit.closed is not base.closed:
                switched = np.flatnonzero(frame.circuit.closed != base.closed)
            view = self.view(switched, assumed.free)
            first, dead = self._screen(readings, frame, view.signatures, assumed)
            look = Look(frame, switched, view, settings, dead, first)
            if not len(assumed.free) or (settings := self._moved(look)) is look.settings:
                break
        return look

    def _screen(
        self, readings: Floats, frame: Frame, signatures: SignatureSet, assumed: Assumptions
    ) -> tuple[Cleaned, Ints]:
        if len(assumed.frozen):
            frame = frame.without(self.stations.rows(assumed.frozen))
        known = assumed.suspects
        suspects = self._dead.suspects(readings, frame, every_zero=False)
        first, dead = self._without(frame, signatures, suspects, known)
        if first.is_gross or not first.estimate.converged:
            more = self._dead.suspects(readings, frame, every_zero=True)
            if len(more) > len(suspects):
                return self._without(frame, signatures, more, known)
        return first, dead

    def _without(
        self, frame: Frame, signatures: SignatureSet, suspects: Ints, known: Ints
    ) -> tuple[Cleaned, Ints]:
        """A look without those of both lists that prove dead, and which they are."""
        if len(known):
            suspects = np.union1d(suspects, known[frame.weight[known] > 0])
        if not len(suspects):
            return self._gross.first_look(frame, signatures), NO_INDICES
        first = self._gross.first_look(frame.without(suspects), signatures)
        if not first.estimate.converged:
            return first, NO_INDICES
        dead = self._dead.contradicted(frame, first.estimate, suspects)
        if len(dead) < len(suspects):
            first = self._gross.first_look(frame.without(dead), signatures)
        return first, dead

    def _moved(self, look: Look) -> Floats:
        """The settings, which are the same object unless a device has moved."""
        cleaned = look.cleaned
        signatures = look.view.signatures
        if not cleaned.estimate.converged:
            return look.settings
        errors = signatures.setting_errors(cleaned.estimate.residual)
        sigmas = np.abs(errors) / signatures.setting_sigma
        # A gross error nearby pulls at a device too, but by less than itself.
        if sigmas.max() < max(_MOVED_SIGMAS, cleaned.largest_residual):
            return look.settings
        settings = look.settings + errors * (sigmas > _MOVED_SIGMAS / 2)
        reach = np.where(signatures.free < self.devices.first_shunt, TAP_RANGE, np.inf)
        return np.clip(settings, -reach, reach)

    def clean(self, readings: Floats, assumed: Assumptions) -> Look:
        """The look, on the circuit that the readings bear out, and with its gross errors out."""
        overruled = NO_INDICES
        reported_chi2 = None
        while True:
            look = self.look(readings, assumed, overruled)
            first, view = look.cleaned, look.view
            gross = first.is_bending if assumed.rough else first.is_gross
            if not gross or len(overruled) == _MOST_OVERRULED:
                break

            def reframe(trial: Ints, look: Look = look) -> Frame:
                frame = self.corrections.frame(readings, assumed.free, look.settings, trial)
                return frame.without(look.cleaned.estimate.frame.weight < look.frame.weight)

            better = better_switched(self.estimator, reframe, overruled, first, view.signatures)
            if better is None:
                break
            overruled = better
            reported_chi2 = reported_chi2 or first.chi2
        if gross or len(first.implausible):
            look = replace(look, cleaned=self._gross.clean(first, view.signatures, view.identifier))
        if reported_chi2:
            look = replace(look, cleaned=replace(look.cleaned, chi2=reported_chi2))
        return look
