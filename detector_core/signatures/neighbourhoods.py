"""What a cause must be weighed against, and beside. It is kept from one snapshot to the next."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import NO_NUMBERS, Floats, Ints
from detector_core.compiled import kernel
from detector_core.signatures import conditioning
from detector_core.signatures.cache import SizedCache, unowned
from detector_core.signatures.conditioning import Contest
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.overlaps import columns_of
from detector_core.signatures.significance import NO_SHARE, Noise

# A signature assumes the base case and certain participation factors, so it misses a little of a
# real attack. Nearby, that share of the attack's energy is no evidence of a second cause.
MISFIT = 0.015
_ALTERNATIVE_CLOSENESS = 0.2  # a cause that overlaps another less than this cannot take its place
_PAIRS_KEPT = 16_384

Nearby = dict[int, tuple[tuple[int, ...], bool]]


@dataclass(frozen=True, eq=False)
class Misfit:
    """Where an attack's signature may leave something over: wherever its wider form reaches."""

    touched: Ints
    share: Floats  # of its energy

    @property
    def nbytes(self) -> int:
        return self.touched.nbytes + self.share.nbytes


class Pair(NamedTuple):
    """What one accepted cause brings to a contest. Most come back in the next."""

    overlap: Floats  # its columns × those of the targets
    misfit: Floats  # per target, if it is an attack

    @property
    def nbytes(self) -> int:
        return self.overlap.nbytes + self.misfit.nbytes


class Neighbourhoods:
    def __init__(self, hypotheses: Hypotheses) -> None:
        self._hypotheses = hypotheses
        self.contact = lru_cache(maxsize=_PAIRS_KEPT)(unowned(self._contact))
        self.contest = SizedCache(self._contest, hypotheses.cache_bytes // 2)
        self._alternatives = lru_cache(maxsize=256)(unowned(self._find_alternatives))
        self._targets = lru_cache(maxsize=256)(unowned(self._find_targets))
        self._pair = SizedCache(self._find_pair, hypotheses.cache_bytes // 4)
        self._misfit = SizedCache(self._find_misfit, hypotheses.cache_bytes // 8)
        self._plan: tuple[Any, tuple[Any, ...]] | None = None

    def leftover(
        self,
        members: tuple[int, ...],
        absent: tuple[int, ...],
        nearby: Nearby,
        noise: Noise,
        floor: float,
    ) -> Floats:
        """Every hypothesis's evidence in what the `members` and the `absent` meters leave over.

        `nearby` gives for each member the causes that are fitted beside it, and whether any is an
        absent meter. Beyond its alternatives, a member takes under 4% of a score's variance.
        """
        hypotheses = self._hypotheses
        key = members, absent, nearby
        if self._plan is None or self._plan[0] != key:
            self._plan = key, self._plan_leftover(*key)
        span, causes, misfits, contests = self._plan[1]
        left = hypotheses.scores.copy()
        amounts = span.inverse @ hypotheses.scores[span.columns]
        slack = np.zeros((len(hypotheses), 3), np.float32)
        work = np.empty((3, len(left)), np.float32)
        for columns, overlap, first in causes:
            conditioning.take_out(left, columns, overlap, amounts, first, work)
        for touched, share, first, end in misfits:
            conditioning.allow_for(slack, touched, share, amounts, first, end)
        prior = hypotheses.log_prior
        noises = noise[:], without_share(noise)[:]
        evidence = conditioning.evidence_afar(
            left, slack, hypotheses.blocks.column_start, noises[0], prior, floor
        )
        for contest, any_absent in contests:
            near = contest.targets, contest.dims, contest.columns, contest.factors
            exact = noises[any_absent]
            conditioning.evidence_nearby(*near, left, slack, exact, prior, floor, evidence)
        return evidence

    def _plan_leftover(
        self, members: tuple[int, ...], absent: tuple[int, ...], nearby: Nearby
    ) -> tuple[Any, ...]:
        """All that depends on the causes alone, which mostly stay for many snapshots."""
        hypotheses = self._hypotheses
        span = hypotheses.span(members + absent)
        causes = []
        misfits = []
        for k, part in zip(members + absent, span.parts, strict=True):
            own = hypotheses.correlation(k)
            causes.append((own.columns, own.overlap, part.start))
            if hypotheses.has_misfit(k):
                misfit = self._misfit(k)
                misfits.append((misfit.touched, misfit.share, part.start, part.stop))
        contests = [
            (self.contest(member, tuple(sorted((*given, member)))), any_absent)
            for member, (given, any_absent) in nearby.items()
        ]
        return span, causes, misfits, contests

    def _find_alternatives(self, member: int) -> Ints:
        """The hypotheses that could take a member's place, and the member itself."""
        own = self._hypotheses.correlation(member)
        return own.touched[own.closeness > _ALTERNATIVE_CLOSENESS]

    def _contact(self, member: int, other: int) -> float:
        """The share of its energy that `other` has with the member or any of its alternatives."""
        closeness = self._hypotheses.correlation(other).closeness_to(self._alternatives(member))
        return float(closeness.max(initial=0)) ** 2

    def _find_misfit(self, attack: int) -> Misfit:
        wider = self._hypotheses.correlation(self._hypotheses.widest(attack))
        return Misfit(wider.touched, _misfit_share(wider.closeness))

    def _contest(self, member: int, given: tuple[int, ...], by_slack: bool = True) -> Contest:
        """`by_slack` admits the attacks whose output the slack makes up."""
        hypotheses = self._hypotheses
        targets, dims, columns = self._targets(member, by_slack)
        span = hypotheses.span(given)
        pairs = [self._pair(k, member, by_slack) for k in given]
        overlap = np.concatenate(
            [np.empty((0, len(columns)), np.float32), *(p.overlap for p in pairs)]
        )
        transposed = np.ascontiguousarray(overlap.T, np.float64)
        factors = conditioning.factorise(dims, transposed, transposed @ span.inverse)
        if member in given:  # then its scores come from `leftover`
            pairs = []
            span = hypotheses.span(())
            overlap = overlap[:0].copy()
        attack_of = np.full(len(overlap), -1)
        misfits: list[Floats] = []
        for pair, part in zip(pairs, span.parts, strict=True):
            if len(pair.misfit):
                attack_of[part] = len(misfits)
                misfits.append(pair.misfit)
        misfit = np.array(misfits, np.float32).reshape(len(misfits), len(targets))
        fit = span.columns, span.inverse, overlap
        return Contest(targets, dims, columns, factors, *fit, misfit, attack_of)

    def _find_targets(self, member: int, by_slack: bool) -> tuple[Ints, Ints, Ints]:
        """Of a contest; with their dimensions and columns."""
        hypotheses = self._hypotheses
        targets = self._alternatives(member)
        if not by_slack:
            targets = targets[~hypotheses.by_slack(targets)]
        return (
            targets,
            hypotheses.dims[targets],
            columns_of(hypotheses.blocks.column_start, targets),
        )

    def _find_pair(self, given: int, member: int, by_slack: bool) -> Pair:
        hypotheses = self._hypotheses
        targets, _, columns = self._targets(member, by_slack)
        overlap = hypotheses.correlation(given).overlap_with(columns)
        if not hypotheses.has_misfit(given):
            return Pair(overlap, NO_NUMBERS)
        wider = hypotheses.correlation(hypotheses.widest(given))
        return Pair(overlap, _misfit_share(wider.closeness_to(targets)))


def without_share(noise: Noise) -> Noise:
    """Conditioning on absent meters accounts for them exactly, so the estimated share must not."""
    return Noise(noise.white, noise.inflation, NO_SHARE)


@kernel
def _misfit_share(closeness: Floats) -> Floats:
    share = np.empty(len(closeness), np.float32)
    for k in range(len(share)):
        share[k] = MISFIT * min(3 * closeness[k], 1.0)
    return share
