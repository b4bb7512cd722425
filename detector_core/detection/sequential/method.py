"""The sequential method on an AC grid: score one snapshot, then fold it into the evidence.

A score depends a little on the past: on which stations are frozen, where the taps and shunts are,
and which causes are known. That changes rarely, so `score` assumes what the last `fold` left.
`fold` scores the snapshot again if its own evidence says otherwise, so a verdict never depends on
who made the score.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.bad_data.frozen import Runs
from detector_core.compiled import kernel
from detector_core.detection.evidence import Evidence, Track
from detector_core.detection.report import Decision
from detector_core.detection.score import Score
from detector_core.detection.sequential import cold_start, ewma
from detector_core.detection.sequential.confirmation import blamed_rows
from detector_core.detection.sequential.decision import Decider
from detector_core.detection.sequential.following import carry_over, forget
from detector_core.detection.sequential.freeing import with_moved_devices_free
from detector_core.detection.sequential.pull import Pull
from detector_core.detection.sequential.quiet_fold import QuietFolder, is_at_rest
from detector_core.detection.sequential.reference import Reference, less_reference
from detector_core.detection.sequential.scorer import Scorer
from detector_core.detection.sequential.screening import Assumptions, View
from detector_core.detection.sequential.tracker import Observation, Tracker, restarted
from detector_core.model import Model, SequentialFit
from detector_core.records import but
from detector_core.signatures import budget, coverage
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.identification import Identification

_COLD_REVISIONS = 3


class SequentialMethod:
    def __init__(self, model: Model, *, plain: bool = False) -> None:
        assert isinstance(model.fit, SequentialFit)
        self._model = model
        fit = model.fit
        self.scorer = Scorer(model.site, fit, plain=plain)
        self._decider = Decider(model.site, self.scorer)
        self._pull = Pull(model.site)
        self._missing = cold_start.MissingReadings()
        self._assumed = self.scorer.initial
        self._transients = fit.learned is not None and fit.learned.transients
        self._has_history = bool(fit.learned or fit.bias.any())
        self._tracker = lru_cache(maxsize=2)(self._build_tracker)
        self._quiet_folder = lru_cache(maxsize=2)(self._build_quiet_folder)
        self._reference = Reference(
            self.scorer.estimator.measurement.kind,
            model.scan_s,
            bool(fit.learned and fit.learned.slow_drift),
        )
        meters = model.site.meters
        self._to_sigmas = meters.to_pu * self.scorer.estimator.framer.weight[: len(meters)]

    def score(self, values: ArrayLike) -> Score:
        readings = self._model.site.meters.align(values).copy()
        return self.scorer.score(readings, self._assumed, self._model.l1, self._model.l2)

    def fold(
        self, evidence: Evidence, score: Score, timestamp: str | None, alone: bool = False
    ) -> tuple[Evidence, Score, Decision]:
        """With the score that was used. A snapshot judged `alone` need not wait for the next."""
        averaged = None
        if is_at_rest(evidence, score) and (
            quiet := self._fold_quietly(evidence, score, timestamp)
        ):
            averaged, statistic = quiet
            if statistic >= 0:
                return self._stay_at_rest(averaged, score, statistic)
        was_frozen = evidence.frozen
        evidence = self._screen(evidence, score)
        accused: list[int] = []
        found_before: tuple[Track, ...] = ()
        work = 0
        for revision in count():
            score = self._under(evidence, score)
            if not score.converged:
                frozen = self._decider.frozen_stations(evidence, score)
                if not evidence.count:  # nothing is to be learned from it
                    evidence = replace(evidence, suspects=NO_INDICES, self_started=0)
                return evidence, score, Decision(None, frozen_stations=frozen)
            if (score.crowded or len(score.crowd)) and not (
                revision or evidence.count or self._has_history
            ):
                work += score.work
                evidence = cold_start.without_crowd(evidence, score)
                continue
            view = self.scorer.view(score.switched, evidence.free)
            tracker = self._tracker(view)
            if evidence.self_started and not evidence.count:
                evidence = cold_start.with_reference(
                    tracker.hypotheses, evidence, found_before, score.residual
                )
            before = self._bring_up_to_date(view, evidence, score, was_frozen)
            seen = self._observe(view, before, score, timestamp, alone)
            after, found = tracker.advance(before, seen, averaged)
            work += score.work + found.work
            last = revision >= _COLD_REVISIONS or not budget.affords_two_more_passes(work)
            if self._has_history or not (
                again := self._revise(tracker.hypotheses, before, found, score, last)
            ):
                break
            accused += [
                t.hypothesis for t in after.tracks if tracker.hypotheses.is_attack(t.hypothesis)
            ]
            evidence = again
            found_before = after.tracks
        hidden = [tracker.is_hidden(track.hypothesis, seen) for track in after.tracks]
        jump = self._jump(after, score) if after.tracks else NO_NUMBERS
        after, decision = self._decider.decide(view.signatures, after, found, score, hidden, jump)
        if decision.attacks:
            pull_mw = self._pull.mw(view.signatures, after.tracks, decision.attacks, score.absent)
            decision = but(decision, pull_mw=pull_mw)
        if accused:
            spared = (self._decider.candidate(tracker.hypotheses, k, False) for k in accused)
            listed = tuple(dict.fromkeys((*decision.candidates, *spared)))
            decision = replace(decision, candidates=listed)
        if not seen.repeated:
            after = self._carry_forward(view, after, score, seen, found)
        elif self.scorer.stations.feed_is_frozen(Runs(after.repeats, after.changes)):
            decision = replace(decision, frozen_feed=True)
        return after, score, decision

    def _fold_quietly(
        self, evidence: Evidence, score: Score, timestamp: str | None
    ) -> tuple[Evidence, float] | None:
        self._assume(evidence)
        if score.assumed != self._assumed.key:
            return None
        view = self.scorer.view(score.switched, evidence.free)
        hypotheses = view.signatures.hypotheses
        warm_up = self._reference.warm_up(hypotheses, evidence.count + 1)
        adapted = self._missing.adapt(view.signatures, evidence, score.absent)
        seen = adapted.reference, timestamp, warm_up
        return self._quiet_folder(view).fold(evidence, score, *seen, self._has_transients(evidence))

    def _stay_at_rest(
        self, evidence: Evidence, score: Score, statistic: float
    ) -> tuple[Evidence, Score, Decision]:
        signatures = self.scorer.view(score.switched, evidence.free).signatures
        found = Identification((), statistic)
        evidence, decision = self._decider.decide(
            signatures, evidence, found, score, [], NO_NUMBERS
        )
        self._assume(evidence)
        return self._reference.follow(signatures.hypotheses, evidence), score, decision

    def _has_transients(self, evidence: Evidence) -> bool:
        return self._transients or evidence.self_started > 0

    def _revise(
        self,
        hypotheses: Hypotheses,
        before: Evidence,
        found: Identification,
        score: Score,
        last: bool,
    ) -> Evidence | None:
        """Without history: other evidence to judge this snapshot by, if it is one of the first."""
        if not before.self_started:
            return (
                None
                if before.count
                else cold_start.revised(hypotheses, before, found, score.dead, last)
            )
        attacked = any(hypotheses.is_attack(finding.hypothesis) for finding in found.findings)
        if attacked and 0 < before.count < cold_start.SETTLING_SNAPSHOTS:
            return replace(
                before, count=0, age=0, errors=before.errors[:0], tracks=(), self_started=1
            )
        return None

    def _screen(self, evidence: Evidence, score: Score) -> Evidence:
        """The evidence with these readings remembered, and the frozen stations marked."""
        if not evidence.count:
            initial = self.scorer.initial
            evidence = replace(evidence, free=initial.free, settings=initial.settings)
        if not len(readings := score.readings):  # a score of format 1
            return evidence
        stations = self.scorer.stations
        runs = stations.advance(Runs(evidence.repeats, evidence.changes), evidence.last, readings)
        last = np.empty(len(readings), np.float32)
        recent = np.empty(len(readings), np.float32)
        ewma.remember(readings, evidence.recent, last, recent)
        return but(
            evidence,
            last=last,
            recent=recent,
            frozen=stations.frozen(runs, evidence.blamed),
            repeats=runs.repeats,
            changes=runs.changes,
        )

    def _jump(self, evidence: Evidence, score: Score) -> Floats:
        """How far each row's reading is from its recent average, in sigmas."""
        jump = np.zeros(len(score.residual))
        if len(score.readings):
            _jumps(evidence.last, evidence.recent, self._to_sigmas, jump)
        return jump

    def _under(self, evidence: Evidence, score: Score) -> Score:
        """The snapshot's score under the assumptions that this evidence holds."""
        self._assume(evidence)
        if score.assumed == self._assumed.key or not len(score.readings):
            return score
        return self.score(score.readings)

    def _assume(self, evidence: Evidence) -> None:
        now = self._assumed
        rough = evidence.self_started > 0
        if not (
            evidence.settings is now.settings
            and evidence.frozen is now.frozen
            and evidence.sound is now.sound
            and evidence.causes is now.causes
            and evidence.unused is now.unused
            and evidence.free is now.free
            and evidence.suspects is now.suspects
            and rough == now.rough
        ):
            lists = evidence.frozen, evidence.suspects, evidence.sound, evidence.causes
            self._assumed = Assumptions(
                evidence.free, evidence.settings, *lists, evidence.unused, rough
            )

    def _observe(
        self, view: View, evidence: Evidence, score: Score, timestamp: str | None, alone: bool
    ) -> Observation:
        repeats = evidence.repeats
        stations = self.scorer.stations
        screened = bool(len(score.readings))
        unchanged = stations.unchanged_rows(repeats, evidence.changes) if screened else NO_INDICES
        adapted = self._missing.adapt(view.signatures, evidence, score.absent)
        return Observation(
            less_reference(score.residual, adapted.reference, adapted.self_started),
            timestamp,
            score.absent,
            coverage.lost_shares(view.signatures, score.absent) if len(score.absent) else None,
            score.uncovered,
            unchanged,
            repeats[stations.station[unchanged]] if len(unchanged) else NO_INDICES,
            transients=not alone and self._has_transients(evidence),
            warm_up=self._reference.warm_up(view.signatures.hypotheses, evidence.count + 1),
            repeated=screened and repeats.item(-1) > 0,
        )

    def _bring_up_to_date(
        self, view: View, evidence: Evidence, score: Score, was_frozen: Ints
    ) -> Evidence:
        """The evidence on the score's topology, without what a newly frozen station put into it."""
        hypotheses = view.signatures.hypotheses
        if evidence.switched.tobytes() != score.switched.tobytes():
            # A branch that was blamed for a topology error has now been put right.
            corrected = hypotheses.of_branch(np.setxor1d(evidence.switched, score.switched))
            if len(evidence.errors):
                old = self.scorer.view(evidence.switched, evidence.free).signatures.hypotheses
                evidence = carry_over(evidence, old, hypotheses, set(corrected.tolist()))
            evidence = replace(evidence, switched=score.switched)
        if not len(evidence.errors):
            return evidence
        if len(evidence.frozen) and len(newly := np.setdiff1d(evidence.frozen, was_frozen)):
            tracks = tuple(track for track in evidence.tracks if track.confirmed)
            causes = hypotheses.of_meter(self.scorer.stations.rows(newly)).tolist()
            if budget.affords_fit(len(causes)):
                errors = forget(hypotheses, evidence.errors, causes, tracks, tracked=False)
                evidence = replace(evidence, errors=errors, tracks=tracks)
            else:
                evidence = restarted(evidence).but(tracks=tracks)
        early = evidence.count < cold_start.WATCHED_SNAPSHOTS and len(evidence.repeats)
        if early and not (self._has_history or evidence.self_started or evidence.repeats[-1]):
            scale = view.signatures.row_scale
            evidence = cold_start.self_start_if_errors_persist(
                hypotheses, evidence, score.residual, scale
            )
        return evidence

    def _carry_forward(
        self, view: View, evidence: Evidence, score: Score, seen: Observation, found: Identification
    ) -> Evidence:
        """What the next snapshot must know: the drift, whom to suspect of freezing, the devices."""
        hypotheses = view.signatures.hypotheses
        evidence, blamed = self._reference.follow(hypotheses, evidence), evidence.frozen
        if seen.unchanged is not None and len(seen.unchanged):
            rows = [
                blamed_rows(hypotheses, t, seen.unchanged)
                for t in evidence.tracks
                if not t.confirmed
            ]
            if rows:
                blamed = np.union1d(blamed, self.scorer.stations.station[np.concatenate(rows)])
        if len(blamed) or len(evidence.blamed) or score.settings is not evidence.settings:
            evidence = evidence.but(blamed=blamed, settings=score.settings)
        if evidence.tracks:
            evidence = with_moved_devices_free(self.scorer, hypotheses, evidence, found)
        if evidence.tracks or len(evidence.causes):
            causes = self.scorer.screener.worth_expecting(hypotheses, evidence)
            evidence = evidence.but(causes=causes)
        if score.sound is not evidence.sound or score.unused is not evidence.unused:
            evidence = evidence.but(sound=score.sound, unused=score.unused)
        self._assume(evidence)
        return evidence

    def _build_quiet_folder(self, view: View) -> QuietFolder:
        return QuietFolder(self.scorer.stations, view.signatures, self._tracker(view))

    def _build_tracker(self, view: View) -> Tracker:
        return Tracker(view.identifier, self._model.threshold)


@kernel
def _jumps(last: Floats, recent: Floats, to_sigmas: Floats, jump: Floats) -> None:
    for meter in range(len(last)):
        if abs(last[meter]) < np.inf:
            jump[meter] = (last[meter] - recent[meter]) * to_sigmas[meter]
