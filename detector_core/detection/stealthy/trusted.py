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
    alarm_chi2,
    contradictions,
    expected_gaps,
)
from detector_core.detection.stealthy.disguises import Disguises
from detector_core.detection.stealthy.jumps import WINDOW
from detector_core.detection.stealthy.witnesses import (
    COLUMNS,
    COUNT,
    LEVEL,
    Witnesses,
    hear,
)
from detector_core.model import Gaps, Site

_QUIET_SIGMAS = 2.0  # while every witness is within this, no pattern is tried


class Trusted:
    def __init__(self, site: Site, gaps: Gaps, scorer: Scorer, prior: Floats, arl0: float) -> None:
        self._site, self._gaps, self._scorer, self._log_prior = site, gaps, scorer, np.log(prior)
        self.witnesses = Witnesses(site.meters, scorer)
        self.level = alarm_chi2(len(prior), arl0)
        self.expected = lru_cache(maxsize=4)(self._expect)

    def fold(
        self, evidence: Evidence, score: Score, disguises: Disguises, frozen_feed: bool
    ) -> tuple[Evidence, list[Contradiction], Ints]:
        """With the witnesses that disagree where no attack on a plant would make them."""
        learned, readings = self._gaps, score.readings[self.witnesses.meters]
        gaps = self.witnesses.gaps(evidence, score) - learned.offset
        gaps -= np.nan if frozen_feed else learned.slope * readings
        memory = evidence.gaps if len(evidence.gaps) else np.zeros((len(gaps), COLUMNS))
        memory = hear(memory, readings, gaps, learned.hold, learned.median_sd)
        sigmas, earlier = memory[:, LEVEL] / learned.level_sd, evidence.contradictions
        if not earlier and np.abs(sigmas).max() < _QUIET_SIGMAS:
            return evidence.but(gaps=memory), [], NO_INDICES
        expected = self.expected(disguises, score.switched.tobytes())
        weight = (memory[:, COUNT] > 1) / learned.level_sd
        generators = len(self._log_prior)
        for plant in (t.plant for t in evidence.tracks if t.confirmed and t.plant is not None):
            weight[expected[plant::generators].indices] = 0.0  # the residual tests have it
        fresh = Shift(0, 0.0, 0.0, 0.0, True, evidence.times[-1], evidence.count)
        found, unheard = contradictions(
            expected,
            sigmas,
            weight,
            self.level,
            self._log_prior,
            {shift.plant: shift for shift in earlier if shift.alarm},
            fresh,
        )
        unheard[expected.indices] = False
        broken = np.flatnonzero(unheard & (sigmas**2 > self.level))
        # One that has ended is kept while the jump of its end is in the other test's window.
        shifts = tuple(replace(each.shift, kept_until=evidence.count + WINDOW) for each in found)
        named = {shift.plant for shift in shifts}
        ended = (s for s in earlier if s.plant not in named and s.kept_until > evidence.count)
        shifts += tuple(replace(shift, alarm=False) for shift in ended)
        return evidence.but(gaps=memory, contradictions=shifts), found, broken

    def _expect(self, disguises: Disguises, switched: bytes) -> sparse.csr_array:
        """Per MW that is hidden."""
        estimator = self._scorer.estimator
        base, closed = estimator.framer.base, estimator.framer.base.closed.copy()
        closed[np.frombuffer(switched, dtype=np.int64)] ^= True
        circuit = estimator.framer.circuit(closed, base.tap)
        per_pu = expected_gaps(
            estimator.measurement, circuit, self._site.x, disguises, self.witnesses.rows
        )
        return sparse.csr_array(per_pu / self._site.network.base_mva)
