"""The test against trusted readings, from a snapshot's residual to the plants that they accuse."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.detection.evidence import Evidence, Shift
from detector_core.detection.score import Score
from detector_core.detection.sequential.scorer import Scorer
from detector_core.detection.stealthy.contradiction import (
    Contradiction,
    Expected,
    alarm_chi2,
    contradictions,
    covert_gaps,
    expected_gaps,
)
from detector_core.detection.stealthy.disguises import Disguises
from detector_core.detection.stealthy.jumps import WINDOW
from detector_core.detection.stealthy.witnesses import (
    COLUMNS,
    COUNT,
    LEVEL,
    MEDIAN,
    Witnesses,
    hear,
)
from detector_core.model import Gaps, Site

# Snapshots before an alarm, in which late stations report and the residual tests may claim it.
_SETTLING = 3
_QUIET_SIGMAS = 2.5  # while every witness is within this, no pattern is tried


class Trusted:
    def __init__(self, site: Site, gaps: Gaps, scorer: Scorer, prior: Floats, arl0: float) -> None:
        self._site = site
        self._gaps = gaps
        self._scorer = scorer
        self._log_prior = np.log(prior)
        self.witnesses = Witnesses(site.meters, scorer)
        self.level = alarm_chi2(len(prior), arl0)
        base = scorer.view(NO_INDICES, scorer.initial.free).signatures
        self._covert = covert_gaps(base, self.witnesses.rows)
        self._expected = lru_cache(maxsize=4)(self._expect)

    def fold(
        self,
        before: Evidence,
        evidence: Evidence,
        score: Score,
        disguises: Disguises,
        is_live: bool,
    ) -> tuple[Evidence, list[tuple[Shift, Contradiction]], Ints]:
        """With the alarms, and the witnesses that disagree where no plant could make them."""
        learned = self._gaps
        readings = score.readings[self.witnesses.meters]
        gaps = self.witnesses.gaps(before, evidence, score) - learned.offset
        gaps -= learned.slope * readings if is_live else np.nan
        memory = evidence.gaps if len(evidence.gaps) else np.zeros((len(gaps), COLUMNS))
        memory = hear(memory, readings, gaps, learned.hold, learned.median_sd)
        latest = (memory[:, MEDIAN], learned.median_sd)
        averaged = (memory[:, LEVEL], learned.level_sd)
        sigmas = np.abs(memory[:, LEVEL]) / learned.level_sd
        earlier = evidence.contradictions
        loudest = max(sigmas.max(), (np.abs(memory[:, MEDIAN]) / learned.median_sd).max())
        if not earlier and loudest < _QUIET_SIGMAS:
            return evidence.but(gaps=memory), [], NO_INDICES
        expected = self._expected(disguises, score.switched.tobytes())
        heard = memory[:, COUNT] > 1
        for track in evidence.tracks:
            if track.confirmed and track.plant is not None:  # the residual tests have it
                heard[expected.witnesses_of(track.plant)] = False
        named = [shift.plant for shift in earlier if shift.alarm]
        found = contradictions(
            expected, latest, averaged, heard, self.level, self._log_prior, named
        )
        followed = [(_follow(each, evidence, expected), each) for each in found]
        # One that has ended is kept while the jump of its end is in the other test's window.
        going = {shift.plant for shift, _ in followed}
        ended = (s for s in earlier if s.plant not in going and s.kept_until > evidence.count)
        shifts = (*(shift for shift, _ in followed), *(replace(s, alarm=False) for s in ended))
        broken = np.flatnonzero(~expected.is_touched & (sigmas**2 > self.level))
        alarms = [(shift, each) for shift, each in followed if shift.alarm]
        return evidence.but(gaps=memory, contradictions=shifts), alarms, broken

    def _expect(self, disguises: Disguises, switched: bytes) -> Expected:
        estimator = self._scorer.estimator
        circuit = estimator.framer.with_switched(np.frombuffer(switched, dtype=np.int64))
        per_pu = expected_gaps(
            estimator.measurement, circuit, self._site.x, disguises, self.witnesses.rows
        )
        per_mw = [per_pu / self._site.network.base_mva, self._covert]
        return Expected(sparse.vstack(per_mw, format="csr"))


def _follow(found: Contradiction, evidence: Evidence, expected: Expected) -> Shift:
    """It goes on from the last snapshot's contradiction by the same witnesses, if there was one."""
    last = None
    count = evidence.count
    for shift in evidence.contradictions:
        is_going = shift.kept_until >= count - 1 + WINDOW
        if is_going and (
            shift.plant == found.plant
            or (last is None and found.witnesses[0] in expected.witnesses_of(shift.plant))
        ):
            last = shift
    onset, start = (last.onset, last.start) if last else (evidence.times[-1], count)
    sizes = found.hidden_mw, found.variance, found.evidence
    alarm = count - start >= _SETTLING
    return Shift(
        found.plant, *sizes, alarm, onset, start, found.alternatives, kept_until=count + WINDOW
    )
