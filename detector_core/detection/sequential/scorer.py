"""The half of the sequential method that takes one snapshot: screen, estimate, and clean."""

from functools import cached_property, lru_cache

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.bad_data.frozen import Stations
from detector_core.bad_data.gross_errors import absent_rows
from detector_core.detection.lasso import Lasso
from detector_core.detection.score import Score
from detector_core.detection.sequential.corrections import Corrections
from detector_core.detection.sequential.frozen_outputs import FrozenOutputs
from detector_core.detection.sequential.quiet_score import QuietScorer
from detector_core.detection.sequential.screening import Assumptions, Look, Screener, View
from detector_core.model import SequentialFit, Site
from detector_core.signatures.coverage import Coverage
from detector_core.signatures.identification import Identifier
from detector_core.signatures.signature_set import SignatureSet

_ROWS_KEPT = 35_000  # over all the topologies that are kept ready


class Scorer:
    def __init__(self, site: Site, fit: SequentialFit, *, plain: bool = False) -> None:
        self._site = site
        self._fit = fit
        self.corrections = Corrections(site, fit, plain=plain)
        self.estimator = self.corrections.estimator
        self.devices = self.corrections.devices
        self.initial = Assumptions(self.corrections.free, self.corrections.settings)
        station = np.where(site.meters.analogue & ~site.meters.is_trusted, site.meters.bus, -1)
        if fit.learned:
            station[fit.learned.set_aside] = -1
        limit = fit.learned.hold_limit if fit.learned else None
        self.stations = Stations(station, len(site.network.buses), limit)
        self.screener = Screener(site, fit, self.corrections, self.stations, self.view)
        self.look = self.screener.look
        self._frozen_mw = FrozenOutputs(self.estimator.measurement)
        # The χ² test is the control room's own, which knows of no sigma below the stated one.
        ratio = (fit.sigma / site.meters.stated_sigma)[site.meters.carries]
        self._chi2_scale = min(float(np.median(ratio)), 1.0) ** 2 if fit.learned else 1.0
        topologies = min(max(_ROWS_KEPT // len(site.meters), 3), 32)
        self._views = lru_cache(maxsize=topologies)(self._build_view)
        self._quiet: QuietScorer | None = None

    def view(self, switched: Ints, free: Ints) -> View:
        return self._views(switched.tobytes(), free.tobytes())

    def warm_up(self) -> None:
        """On a large grid, noise would bring new plants into the lasso for hundreds of scans."""
        self.view(NO_INDICES, self.initial.free).lasso.load_all()

    def score(self, readings: Floats, assumed: Assumptions, l1: float, l2: float) -> Score:
        quiet = self._quiet
        begun = quiet.score(readings, assumed, self._chi2_scale, l1, l2) if quiet else None
        if isinstance(begun, Score):
            return begun
        look = self.screener.clean(readings, assumed, begun)
        score = self._summarise(look, readings, assumed, l1, l2)
        if not begun and score.converged and QuietScorer.can_follow(self.screener, look, assumed):
            self._quiet = QuietScorer(self.screener, self._frozen_mw, look, score, assumed)
        return score

    def _summarise(
        self, look: Look, readings: Floats, assumed: Assumptions, l1: float, l2: float
    ) -> Score:
        frame = look.frame
        cleaned = look.cleaned
        signatures = look.view.signatures
        estimate = cleaned.estimate
        if not estimate.converged:
            nothing = np.zeros(signatures.hypotheses.generators)
            facts = estimate.dof, frame.missing, nothing, estimate.unobservable
            return Score(False, 0.0, *facts, readings=readings, assumed=assumed.key)
        u = signatures.design.times(cleaned.unexplained)
        absent = unused = NO_INDICES
        if frame.missing or estimate.frame is not frame:
            absent = unused = absent_rows(estimate.frame, signatures)
            if len(cleaned.implausible):
                absent = np.setdiff1d(unused, cleaned.implausible)
        return Score(
            converged=True,
            chi2=cleaned.chi2 * self._chi2_scale,
            dof=estimate.dof,
            missing=frame.missing,
            beta_norms=look.view.beta_norms(u, l1, l2),
            unobservable=estimate.unobservable,
            uncovered=look.view.coverage.uncovered(estimate, unused),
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
            sound=look.sound,
            unused=look.unused,
            work=look.work,
            crowd=cleaned.crowd,
            crowded=cleaned.crowded,
            unexplained=cleaned.still_gross,
            frozen_mw=self._frozen_mw(frame.z, frame.weight, estimate, assumed.frozen),
            state=estimate.x.astype(np.float32),
            injections=estimate.injections,
        )

    @cached_property
    def _base(self) -> SignatureSet:
        """Every other set is made from this one, so none depends on what came before it."""
        return SignatureSet(
            self._site, self._fit, self.estimator, self.devices, free=self.initial.free
        )

    def _build_view(self, switched: bytes, free: bytes) -> View:
        signatures = self._base
        if switched or free != signatures.free.tobytes():
            lists = np.frombuffer(switched, dtype=np.int64), np.frombuffer(free, dtype=np.int64)
            signatures = SignatureSet(
                self._site, self._fit, self.estimator, self.devices, *lists, base=signatures
            )
        lasso = Lasso(
            np.arange(0, 2 * signatures.hypotheses.generators + 1, 2),
            lambda group: signatures.gram_rows(2 * group),
            np.float32,
        )
        return View(
            signatures,
            Identifier(signatures.hypotheses),
            lasso,
            Coverage(signatures, self.estimator),
        )
