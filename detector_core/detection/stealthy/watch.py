"""Both tests for stealthy attacks, run after the residual tests and added to their decision."""

from functools import lru_cache

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.detection.evidence import Evidence
from detector_core.detection.report import Decision, Names
from detector_core.detection.score import Score
from detector_core.detection.sequential.scorer import Scorer
from detector_core.detection.stealthy.disguises import Disguises, after_switching, find_disguises
from detector_core.detection.stealthy.findings import Findings
from detector_core.detection.stealthy.forecast import Forecast
from detector_core.detection.stealthy.jumps import AFTER, WINDOW
from detector_core.detection.stealthy.trusted import Trusted
from detector_core.model import Model, SequentialFit
from detector_core.signatures.hypotheses import ATTACK

# Each of the two tests has this share of the false-alarm budget.
BUDGET_SHARE = 0.1


class StealthWatch:
    def __init__(self, model: Model, scorer: Scorer) -> None:
        assert isinstance(model.fit, SequentialFit)
        self._model = model
        self._scorer = scorer
        self._names = Names(model.site)
        self._network = model.site.network
        self._framer = scorer.estimator.framer
        prior = model.fit.power_prior
        arl0 = model.arl0 / BUDGET_SHARE
        self.disguises = lru_cache(maxsize=4)(self._find_disguises)
        self.findings = Findings(model, self._names)
        self.forecast = model.movement and Forecast(
            self._network, model.movement, prior, model.scan_s
        )
        self.trusted = model.gaps and Trusted(model.site, model.gaps, scorer, prior, arl0)

    def fold(
        self, before: Evidence, evidence: Evidence, score: Score, decision: Decision
    ) -> tuple[Evidence, Decision]:
        """`evidence` and `decision` are what the residual tests made of `before` and `score`."""
        if self.trusted and score.converged and len(score.readings):
            disguises = self.disguises(score.switched.tobytes())
            evidence, found, broken = self.trusted.fold(
                before, evidence, score, disguises, not decision.frozen_feed
            )
            decision = self.findings.with_contradictions(
                decision, evidence, found, broken, self.trusted
            )
        if self.forecast and not is_repeat(before, evidence, score, decision):
            injections = NO_NUMBERS if decision.frozen_feed else score.injections
            evidence = self._follow_injections(self.forecast, before, evidence, injections)
        if evidence.shifts and score.converged:
            disguises = self.disguises(score.switched.tobytes())
            decision = self.findings.with_shifts(decision, evidence, disguises)
        return evidence, decision

    def _follow_injections(
        self, forecast: Forecast, before: Evidence, evidence: Evidence, injections: Floats
    ) -> Evidence:
        window = forecast.slide(evidence.injections, injections)
        shifts = evidence.shifts
        if len(buses := unsettled(self._scorer, before, evidence)):
            window[buses, :WINDOW] = np.nan
        shifts = forecast.follow(
            shifts,
            window,
            self.disguises(evidence.switched.tobytes()),
            evidence.count,
            evidence.times[-min(AFTER + 1, len(evidence.times))] if evidence.times else None,
            lambda: self._accused(before) | self._accused(evidence),
        )
        return evidence.but(injections=window, shifts=shifts)

    def _accused(self, evidence: Evidence) -> set[int]:
        plants = [shift.plant for shift in evidence.contradictions]
        for track in evidence.tracks:
            if track.confirmed and track.plant is not None:
                signatures = self._scorer.view(evidence.switched, evidence.free).signatures
                plants += signatures.group(track.plant)
        if not plants:
            return set()
        near = self._framer.base.within(self._network.generator_buses[plants], 1)
        return set(np.flatnonzero(near).tolist())

    def _find_disguises(self, key: bytes) -> Disguises:
        x = self._model.site.x
        if not key:
            return find_disguises(self._framer.base, x)
        switched = np.frombuffer(key, dtype=np.int64)
        circuit = self._framer.with_switched(switched)
        return after_switching(self.disguises(b""), circuit, x, switched)


def is_repeat(before: Evidence, after: Evidence, score: Score, decision: Decision) -> bool:
    """Whether a live feed has sent its last snapshot again, as one polled too often does."""
    return after.count == before.count and score.converged and not decision.frozen_feed


def unsettled(scorer: Scorer, before: Evidence, after: Evidence) -> Ints:
    """The buses whose estimates may have moved while the grid's injections did not: those
    around a switching, a station that freezes or resumes, and a cause that comes or goes.
    An attack may be on any twin of the plant that is named."""
    base = scorer.estimator.framer.base
    buses: list[Ints] = []
    if before.switched.tobytes() != after.switched.tobytes():
        switched = np.setxor1d(before.switched, after.switched)
        branches = base.network.branches
        buses += [branches.from_bus[switched], branches.to_bus[switched]]
    if before.frozen.tobytes() != after.frozen.tobytes():
        buses.append(np.setxor1d(before.frozen, after.frozen))
    if before.tracks or after.tracks:
        was, now = ({t.hypothesis for t in e.tracks if t.confirmed} for e in (before, after))
        if was != now:
            signatures = scorer.view(after.switched, after.free).signatures
            hypotheses = signatures.hypotheses
            old, new = ({hypotheses.subject(k): k for k in ks} for ks in (was, now))
            for subject in old.keys() ^ new.keys():
                twins = signatures.group(subject[1]) if subject[0] == ATTACK else ()
                for cause in ((old | new)[subject], *twins):
                    buses.append(scorer.estimator.measurement.bus[hypotheses.rows_of(cause)])
    if not buses:
        return NO_INDICES
    return np.flatnonzero(base.within(np.concatenate(buses), 1))
