"""The half of the sequential method that takes one snapshot: screen, estimate, and clean."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints, empty
from detector_core.bad_data.dead_channels import DeadChannels
from detector_core.bad_data.frozen import Stations
from detector_core.bad_data.gross_errors import Cleaned, GrossErrors, absent_rows
from detector_core.bad_data.topology_errors import better_switched
from detector_core.detection.lasso import Lasso
from detector_core.detection.score import Score
from detector_core.detection.sequential.corrections import Corrections
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.frames import Frame
from detector_core.grid.meters import Kind
from detector_core.model import SequentialFit, Site
from detector_core.signatures import coverage
from detector_core.signatures.devices import TAP_RANGE
from detector_core.signatures.identification import Identifier
from detector_core.signatures.signature_set import SignatureSet

_ROWS_KEPT = 300_000  # over all the topologies that are kept ready
_MOST_OVERRULED = 3  # statuses found wrong by trial in one snapshot
_LASSO_TOLERANCE = 1e-4  # in sigmas; the residual is known no better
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


class Scorer:
    def __init__(self, site: Site, fit: SequentialFit, *, plain: bool = False) -> None:
        self._site = site
        self._fit = fit
        self.corrections = Corrections(site, fit, plain=plain)
        self.estimator, self.devices = self.corrections.estimator, self.corrections.devices
        self.initial = Assumptions(self.corrections.free, self.corrections.settings)
        rows = self.estimator.measurement
        station = np.where(site.meters.analogue & ~site.meters.is_trusted, site.meters.bus, -1)
        if fit.learned:
            station[fit.learned.set_aside] = -1
        limit = fit.learned.hold_limit if fit.learned else None
        self.stations = Stations(station, len(site.network.buses), limit)
        self._gross = GrossErrors(
            self.estimator, site.x, float(np.median(fit.meter_inflation[:, -1]))
        )
        away = self._gross.gross_sigmas / 2
        self._dead = DeadChannels(self.estimator, self.corrections.base_case, station >= 0, away)
        outputs = np.flatnonzero(rows.kind == Kind.P_INJ)
        outputs = outputs[np.isin(rows.bus[outputs], site.network.generator_buses)]
        self._output_row = dict(zip(rows.bus[outputs].tolist(), outputs.tolist(), strict=True))
        # The χ² test is the control room's own, which knows of no sigma below the stated one.
        ratio = (fit.sigma / site.meters.stated_sigma)[site.meters.carries]
        self._chi2_scale = min(float(np.median(ratio)), 1.0) ** 2 if fit.learned else 1.0
        self._latest: SignatureSet | None = None
        topologies = min(max(_ROWS_KEPT // len(site.meters), 3), 32)
        self._views = lru_cache(maxsize=topologies)(self._build_view)
        self._last_coverage: tuple[SignatureSet | None, bytes, Ints] = None, b"", NO_INDICES

    def view(self, switched: Ints, free: Ints) -> View:
        return self._views(switched.tobytes(), free.tobytes())

    def score(self, readings: Floats, assumed: Assumptions, l1: float, l2: float) -> Score:
        look = self._clean(readings, assumed)
        frame = look.frame
        cleaned = look.cleaned
        signatures = look.view.signatures
        estimate = cleaned.estimate
        if not estimate.converged:
            nothing = np.zeros(signatures.hypotheses.generators)
            facts = estimate.dof, frame.missing, nothing, estimate.unobservable
            return Score(False, 0.0, *facts, readings=readings, assumed=assumed.key)
        u = signatures.design.times(cleaned.unexplained)
        beta = look.view.lasso.solve(u, l1, l2, _LASSO_TOLERANCE).beta
        absent = unused = NO_INDICES
        if frame.missing or estimate.frame is not frame:
            absent = unused = absent_rows(estimate.frame, signatures)
            if len(cleaned.implausible):
                absent = np.setdiff1d(unused, cleaned.implausible)
        if self._last_coverage[:2] != (signatures, unused.tobytes()):
            lost = coverage.uncovered(signatures, self.estimator, estimate, unused)
            self._last_coverage = signatures, unused.tobytes(), lost
        return Score(
            converged=True,
            chi2=cleaned.chi2 * self._chi2_scale,
            dof=estimate.dof,
            missing=frame.missing,
            beta_norms=look.view.lasso.norms(beta),
            unobservable=estimate.unobservable,
            uncovered=self._last_coverage[2],
            residual=cleaned.residual.astype(np.float32),
            absent=absent,
            switched=look.switched,
            overruled=frame.overruled,
            flowing=self.estimator.framer.switchgear.flowing(frame.z, frame.weight),
            readings=readings,
            assumed=assumed.key,
            settings=look.settings,
            reported=self.devices.reported(frame.circuit, assumed.free, look.settings),
            dead=look.dead,
            frozen_mw=self._frozen_mw(frame, estimate, assumed.frozen),
            state=estimate.x.astype(np.float32),
            injections=estimate.injections,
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

    def _clean(self, readings: Floats, assumed: Assumptions) -> Look:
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

    def _frozen_mw(self, frame: Frame, estimate: Estimate, frozen: Ints) -> Floats:
        """Each frozen plant's reading of its output, less what the other stations show of it."""
        if not len(frozen):
            return NO_NUMBERS
        gap = frame.z - self.estimator.measurement.values(estimate.frame.circuit, estimate.x)
        gap[frame.weight == 0] = np.nan
        unseen = frame.circuit.within(estimate.unobservable, 1)
        return self._site.network.base_mva * np.array(
            [
                gap[self._output_row[bus]]
                if bus in self._output_row and not unseen[bus]
                else np.nan
                for bus in frozen.tolist()
            ]
        )

    def _build_view(self, switched: bytes, free: bytes) -> View:
        lists = np.frombuffer(switched, dtype=np.int64), np.frombuffer(free, dtype=np.int64)
        signatures = SignatureSet(
            self._site, self._fit, self.estimator, self.devices, *lists, self._latest
        )
        self._latest = signatures
        lasso = Lasso(
            np.arange(0, 2 * signatures.hypotheses.generators + 1, 2),
            lambda group: np.array([signatures.gram_row(2 * group + k) for k in range(2)]),
        )
        return View(signatures, Identifier(signatures.hypotheses), lasso)
