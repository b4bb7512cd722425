"""Hypothesis identification: add the best cause, then let each face its alternatives."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.signatures.budget import Budget
from detector_core.signatures.conditioning import weigh
from detector_core.signatures.hypotheses import ATTACK, BRANCH, Hypotheses
from detector_core.signatures.neighbourhoods import MISFIT, Neighbourhoods, without_share
from detector_core.signatures.significance import Noise

MAX_CAUSES = 64
_MOST_UNEXPLAINED = 400  # hypotheses, which are enough to say where
# An alternative is listed while the odds against it are under 50 to 1, which is 10 to 1 before the
# priors of an attack and a meter; or while it is within twice a signature's misfit.
_ALTERNATIVE_MARGIN = 4.0
_MARGINS = 2 * MISFIT, _ALTERNATIVE_MARGIN
_MOST_ALTERNATIVES = 5
_MOST_DEPARTURES = 2  # a cause that has lost its place this often stays out
_SPILL = 0.2  # evidence that one cause may lend another before the two are weighed together
# A tap, a shunt or a Q meter can look much like an attack that hides no output, so such an
# attack must fit better by this share of the threshold.
_BURDEN_OF_PROOF = 0.5
_ALARM_MARGIN = 2.0  # by which an alarm would rather stay than move, and move than be taken back


class Hysteresis(NamedTuple):
    """The terms on which a cause found earlier stays."""

    release: float  # the evidence that it must keep
    margin: float  # by which an alternative must beat it


class Finding(NamedTuple):
    hypothesis: int
    evidence: float  # by its own inflation
    alternatives: tuple[int, ...]


class Identification(NamedTuple):
    findings: tuple[Finding, ...]  # strongest first
    statistic: float  # the most evidence for any attack, given the other findings
    unexplained: tuple[int, ...] = ()  # what still passed when the search had to stop; worst first
    work: int = 0


class Identifier:
    def __init__(self, hypotheses: Hypotheses) -> None:
        self.hypotheses = hypotheses
        self.neighbourhoods = Neighbourhoods(hypotheses)

    def identify(
        self,
        errors: Floats,
        noise: Noise,
        threshold: float,
        held: Mapping[int, Hysteresis],
        absent: Ints,
        budget: Budget | None = None,
    ) -> Identification:
        """`errors` is rows × scales. `absent` rows have been missing for long enough to matter."""
        hypotheses = self.hypotheses
        statistic = hypotheses.screen(errors, noise, hypotheses.attacks, threshold)
        if (
            not held
            and statistic <= threshold
            and not hypotheses.any_meter_passes(errors, noise, threshold)
        ):
            return Identification((), statistic)
        hypotheses.screen(errors, noise, hypotheses.faults, threshold)
        return _Search(self, noise, threshold, held, absent, budget or Budget()).run()


_Ranked = list[tuple[int, float, float]]  # hypothesis; evidence by the median inflation; by its own


class _Search:
    def __init__(
        self,
        identifier: Identifier,
        noise: Noise,
        threshold: float,
        held: Mapping[int, Hysteresis],
        absent: Ints,
        budget: Budget,
    ) -> None:
        self.hypotheses = hypotheses = identifier.hypotheses
        self.neighbourhoods = identifier.neighbourhoods
        self.noise = noise
        self.threshold = threshold
        self.absent = absent
        self.budget = budget
        self.hysteresis = {hypotheses.subject(member): terms for member, terms in held.items()}
        self.newcomer = Hysteresis(threshold, 0.0)
        self.found: dict[int, Finding | None] = dict.fromkeys(held)  # None until it is weighed
        self.taken = set(self.hysteresis)  # their subjects
        self.rejected: set[int] = set()
        self.departures: dict[int, int] = {}
        self.unexplained_attack = 0.0
        self._absent_near: dict[int, tuple[int, ...]] = {}
        self._weighed: dict[tuple[int, tuple[int, ...]], _Ranked] = {}
        self._beside: dict[int, tuple[tuple[int, ...], bool]] = {}

    def run(self) -> Identification:
        # Causes that were known are weighed whatever that costs, or they would be lost.
        self._take_up([*self.found, *map(self.hypotheses.widest, self.found)])
        changed = [self._revise(member) for member in list(self.found)]
        while True:
            if not any(changed) or len(changed) == 1 or self.budget.is_spent:
                evidence = self._leftover()
                if evidence.max() <= self.threshold:
                    return self._result(())
                if self.budget.is_spent or len(self.found) >= MAX_CAUSES:
                    passing = np.flatnonzero(evidence > self.threshold)
                    worst = np.argsort(-evidence[passing], kind="stable")[:_MOST_UNEXPLAINED]
                    return self._result(tuple(passing[worst].tolist()))
                self._add(evidence)
            changed = self._revise_all()

    def _result(self, unexplained: tuple[int, ...]) -> Identification:
        findings = sorted(filter(None, self.found.values()), key=lambda finding: -finding.evidence)
        attacks = [f.evidence for f in findings if self.hypotheses.is_attack(f.hypothesis)]
        statistic = max([min(self.unexplained_attack, self.threshold), *attacks])
        return Identification(tuple(findings), statistic, unexplained, self.budget.spent)

    def _revise_all(self) -> list[bool]:
        changed = []
        for member, finding in list(self.found.items()):
            if not self.budget.is_spent:
                changed.append(self._revise(member))
            elif finding is None:
                del self.found[member]
        return changed

    def _take_up(self, causes: Iterable[int]) -> None:
        """Pay for their signatures' overlaps, and keep those at hand: each is paid for once."""
        hypotheses = self.hypotheses
        self.budget.spend_on(causes, hypotheses.dims)
        hypotheses.correlation.extra_bytes = self.budget.columns * hypotheses.column_bytes

    def _given(self, member: int) -> tuple[list[int], tuple[int, ...]]:
        """The other causes that must be fitted beside this one, and the absent meters."""
        hypotheses = self.hypotheses
        contact = self.neighbourhoods.contact
        strength = hypotheses.evidence.item
        others = [
            other
            for other in self.found
            if other != member
            and contact(member, other) * (strength(other) + self.threshold) > _SPILL / 4
        ]
        if member not in self._absent_near:
            absent = self._absent_near[member] = hypotheses.absent_near([member], self.absent)
            self._take_up((member, hypotheses.widest(member), *absent))
        return others, self._absent_near[member]

    def _weigh(self, member: int) -> tuple[_Ranked, bool]:
        """The member and its closest alternatives, and whether no other cause is near."""
        others, absent = self._given(member)
        given = tuple(sorted({*others, *absent}))
        self._beside[member] = given, bool(absent)
        self.budget.spend(1)
        if (member, given) not in self._weighed:
            hypotheses = self.hypotheses
            self.budget.spend_on_fit(given, hypotheses.dims)
            # Beside other causes, other participation factors would only soak those up.
            barred = bool(others) and hypotheses.by_slack(member)
            near, competing, passing = weigh(
                self.neighbourhoods.contest(member, given, not others)[:],
                hypotheses.scores,
                (without_share(self.noise) if absent else self.noise)[:],
                hypotheses.median_inflation,
                hypotheses.log_prior,
                hypotheses.sibling(member, 0) if barred else member,
                _MARGINS,
            )
            ranked = zip(near.tolist(), competing.tolist(), passing.tolist(), strict=True)
            self._weighed[member, given] = list(ranked)
        return self._weighed[member, given], not others

    def _leftover(self) -> Floats:
        """Each hypothesis's evidence as a further cause."""
        hypotheses = self.hypotheses
        members = tuple(sorted(self.found))
        evidence: Floats
        if not members:
            evidence = hypotheses.evidence.copy()
        else:
            for member in self.found.keys() - self._beside.keys():
                others, absent = self._given(member)
                self._beside[member] = tuple(sorted({*others, *absent})), bool(absent)
            nearby = {member: self._beside[member] for member in members}
            absent = hypotheses.absent_near(members, self.absent)
            self.budget.spend_on_fit(members + absent, hypotheses.dims)
            evidence = self.neighbourhoods.leftover(
                members, absent, nearby, self.noise, self.threshold / 2
            )
        for member in members:
            evidence[
                hypotheses.attacks_like(member) if hypotheses.is_attack(member) else member
            ] = 0
        self.unexplained_attack = float(evidence[hypotheses.attacks].max())
        if self.rejected:
            evidence[list(self.rejected)] = 0.0
        return evidence

    def _add(self, evidence: Floats) -> None:
        """The best new cause, and with it the best in each place that it hardly touches."""
        hypotheses = self.hypotheses
        passing = np.flatnonzero(evidence > self.threshold)
        for best in passing[np.argsort(-evidence[passing], kind="stable")].tolist():
            if not evidence[best] or hypotheses.subject(best) in self.taken:
                continue
            self.found[best] = None
            self.taken.add(hypotheses.subject(best))
            self._take_up((best, hypotheses.widest(best)))
            if len(self.found) >= MAX_CAUSES or self.budget.is_spent:
                break
            correlation = hypotheses.correlation(best)
            evidence[correlation.touched[correlation.closeness**2 > _SPILL / evidence[best]]] = 0.0

    def _revise(self, member: int) -> bool:
        """Keep the member, replace it by an alternative, or drop it. True if the set changed."""
        hypotheses = self.hypotheses
        subject = hypotheses.subject
        ranked, alone = self._weigh(member)
        del self.found[member]
        self.taken.discard(subject(member))
        ranked = [
            each
            for each in ranked
            if subject(each[0]) not in self.taken
            and self.departures.get(each[0], 0) < _MOST_DEPARTURES
        ]
        terms = self.hysteresis.get(subject(member), self.newcomer)
        alarmed = hypotheses.is_attack(member) and terms.margin > 0
        standings = [self._standing(value, k, alarmed, alone) for k, value, _ in ranked]
        if (highest := max(standings, default=-np.inf)) == -np.inf:
            self.rejected.add(member)
            return True
        best, value, own = ranked[standings.index(highest)]
        if hypotheses.is_attack(best) and not hypotheses.hides_output(best) and not alarmed:
            burdened = [s - self._burden(k) for s, (k, _, _) in zip(standings, ranked, strict=True)]
            other = ranked[burdened.index(max(burdened))]
            if not hypotheses.is_attack(other[0]):
                best, value, own = other
        alternatives = self._alternatives(best, value, ranked) if len(ranked) > 1 else ()
        self.found[best] = Finding(best, own, alternatives)
        self.taken.add(subject(best))
        if best != member:
            self.departures[member] = self.departures.get(member, 0) + 1
        return best != member

    def _standing(self, evidence: float, hypothesis: int, alarmed: bool, alone: bool) -> float:
        terms = self.hysteresis.get(self.hypotheses.subject(hypothesis), self.newcomer)
        if evidence <= terms.release:
            return -np.inf
        keeps_alarm = alarmed and self.hypotheses.is_attack(hypothesis)
        # Among several causes, the best set is reached only through such moves.
        stays = keeps_alarm and terms.margin > 0 and alone
        return evidence + terms.margin + _ALARM_MARGIN * (keeps_alarm + stays)

    def _burden(self, k: int) -> float:
        """What a cause gives away where the best is an attack that hides no output."""
        hypotheses = self.hypotheses
        wide = not hypotheses.hides_output(k) if hypotheses.is_attack(k) else hypotheses.dims[k] > 1
        is_branch = hypotheses.subject(k)[0] == BRANCH
        return _BURDEN_OF_PROOF * self.threshold * bool(wide) - _ALARM_MARGIN * is_branch

    def _alternatives(self, chosen: int, evidence: float, ranked: _Ranked) -> tuple[int, ...]:
        hypotheses = self.hypotheses
        own = hypotheses.subject(chosen)
        alternatives: dict[tuple[int, int], int] = {}
        others = [each for each in ranked if hypotheses.subject(each[0]) != own]
        for target, value, _ in sorted(others, key=lambda each: (-round(1e3 * each[1]), each[0])):
            subject = hypotheses.subject(target)
            # A wide signature covers a single meter anyway, so it gets no allowance for misfit.
            narrow = ATTACK in (subject[0], own[0]) and hypotheses.dims.item(target) == 1
            level = evidence * (1 - 2 * MISFIT * narrow) - _ALTERNATIVE_MARGIN
            if value > max(level, evidence / 2):
                alternatives.setdefault(subject, target)
        return tuple(alternatives.values())[:_MOST_ALTERNATIVES]
