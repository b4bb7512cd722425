"""Hypothesis identification: add the best cause, then let each face its alternatives."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.signatures.cache import SizedCache
from detector_core.signatures.hypotheses import ATTACK, BRANCH, Hypotheses, Span
from detector_core.signatures.significance import (
    NO_SHARE,
    Conditioning,
    Noise,
    conditional_evidence,
)

MAX_CAUSES = 64
_MAX_ROUNDS = 24
# No search weighs more pairs of causes than this. It is counted, not timed, so verdicts repeat.
_BUDGET = 1500
# A signature assumes the base case and certain participation factors, so it misses a little of a
# real attack. Nearby, that share of the attack's energy is no evidence of a second cause.
MISFIT = 0.015
# An alternative is listed while the odds against it are under 50 to 1, which is 10 to 1 before the
# priors of an attack and a meter; or while it is within twice that misfit.
_ALTERNATIVE_MARGIN = 4.0
_MOST_ALTERNATIVES = 5
_MOST_DEPARTURES = 2  # a cause that has lost its place this often stays out
_SPILL = 0.2  # evidence that one cause may lend another before the two are weighed together
# A tap, a shunt or a Q meter can look much like an attack that hides no output, so such an
# attack must fit better by this share of the threshold.
_BURDEN_OF_PROOF = 0.5
_ALARM_MARGIN = 2.0  # by which an alarm would rather stay than move, and move than be taken back
_ALTERNATIVE_CLOSENESS = 0.2  # a cause that overlaps another less than this cannot take its place


@dataclass(frozen=True)
class Hysteresis:
    """The terms on which a cause found earlier stays."""

    release: float  # the evidence that it must keep
    margin: float  # by which an alternative must beat it


@dataclass(frozen=True)
class Finding:
    hypothesis: int
    evidence: float  # by its own inflation
    alternatives: tuple[int, ...]


@dataclass(frozen=True)
class Identification:
    findings: tuple[Finding, ...]  # strongest first
    statistic: float  # the most evidence for any attack, given the other findings
    complete: bool = True  # False if more is wrong than one search can identify


@dataclass(frozen=True, eq=False)
class _Question:
    """What is needed to weigh `targets` given the accepted causes in `span`."""

    targets: Ints
    span: Span
    columns: Ints  # of the span
    given: Conditioning
    misfit: Floats  # targets × the span's columns

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.targets, *self.given, self.misfit))


class Identifier:
    def __init__(self, hypotheses: Hypotheses) -> None:
        self.hypotheses = hypotheses
        self.question = SizedCache(self._question, hypotheses.cache_bytes)
        self.contact = lru_cache(maxsize=4 * MAX_CAUSES**2)(self._contact)

    def identify(
        self,
        errors: Floats,
        noise: Noise,
        threshold: float,
        held: Mapping[int, Hysteresis],
        absent: Ints,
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
        return _Search(self, noise, threshold, held, absent).run()

    def _alternatives(self, member: int) -> Ints:
        """The hypotheses that could take a member's place, and the member itself."""
        own = self.hypotheses.correlation(member)
        return own.touched[own.closeness > _ALTERNATIVE_CLOSENESS]

    def _contact(self, member: int, other: int) -> float:
        """How closely `other` overlaps the member or any of its alternatives."""
        closeness = self.hypotheses.correlation(other).closeness_to(self._alternatives(member))
        return float(closeness.max(initial=0))

    def _question(self, given: tuple[int, ...], alternatives_to: int | None) -> _Question:
        """About the alternatives of one hypothesis, or else about all that the given ones touch."""
        hypotheses = self.hypotheses
        span = hypotheses.span(given)
        correlations = [hypotheses.correlation(member) for member in given]
        if alternatives_to is None:
            targets = np.unique(np.concatenate([NO_INDICES, *(f.touched for f in correlations)]))
        else:
            targets = self._alternatives(alternatives_to)
        misfit = np.zeros((len(targets), len(span.inverse)), dtype=np.float32)
        column = [NO_INDICES]
        accepted = [NO_INDICES]
        overlap = [NO_NUMBERS]
        for member, correlation, part in zip(given, correlations, span.parts, strict=True):
            column.append(np.repeat(correlation.columns, hypotheses.dims[member]))
            accepted.append(np.tile(np.arange(part.start, part.stop), len(correlation.columns)))
            overlap.append(correlation.overlap.ravel())
            if hypotheses.is_attack(member) and hypotheses.variant(member).power is not None:
                wider = hypotheses.correlation(
                    hypotheses.sibling(member, hypotheses.variant(member).wider)
                )
                misfit[:, part] = MISFIT * np.minimum(3 * wider.closeness_to(targets), 1)[:, None]
        order = np.argsort(np.concatenate(column), kind="stable")
        conditioning = Conditioning(
            np.concatenate(column)[order],
            np.concatenate(accepted)[order],
            np.concatenate(overlap)[order],
            span.inverse,
        )
        columns = np.concatenate([NO_INDICES, *map(hypotheses.columns, given)])
        return _Question(targets, span, columns, conditioning, misfit)


class _Search:
    def __init__(
        self,
        identifier: Identifier,
        noise: Noise,
        threshold: float,
        held: Mapping[int, Hysteresis],
        absent: Ints,
    ) -> None:
        self.hypotheses = identifier.hypotheses
        self.question, self.contact = identifier.question, identifier.contact
        self.noise = noise
        self.threshold = threshold
        self.absent = absent
        self.hysteresis = {self.hypotheses.subject(member): terms for member, terms in held.items()}
        self.found = {member: Finding(member, 0.0, ()) for member in held}
        self.rejected: set[int] = set()
        self.departures: Counter[int] = Counter()
        self.unexplained_attack = 0.0
        self.spent = 0

    def run(self) -> Identification:
        complete = False
        for _ in range(_MAX_ROUNDS):
            changed = [self._revise(member) for member in list(self.found)]
            if self.spent > _BUDGET:
                break
            if any(changed) and len(changed) > 1:
                continue
            additions = self._additions()
            complete = not additions
            if complete or len(self.found) >= MAX_CAUSES:
                break
            self.found |= {member: Finding(member, 0.0, ()) for member in additions}
        findings = sorted(self.found.values(), key=lambda finding: -finding.evidence)
        attacks = [f.evidence for f in findings if self.hypotheses.is_attack(f.hypothesis)]
        statistic = max([min(self.unexplained_attack, self.threshold), *attacks])
        return Identification(tuple(findings), statistic, complete)

    def _weigh(
        self, given: list[int], near: list[int], alternatives_to: int | None, median: bool = False
    ) -> tuple[Ints, Floats]:
        """Evidence given those causes, with the absent meters around `near` free."""
        hypotheses = self.hypotheses
        absent = hypotheses.absent_near(near, self.absent) if len(self.absent) else ()
        question = self.question(tuple(sorted({*given, *absent})), alternatives_to)
        # Conditioning on absent meters accounts for them exactly, so the estimated share must not.
        noise = self.noise._replace(share=NO_SHARE) if absent else self.noise
        if median:
            noise = noise._replace(inflation=hypotheses.median_inflation)
        amounts = question.span.inverse @ hypotheses.scores[question.columns]
        slack = question.misfit @ amounts**2
        evidence = conditional_evidence(
            hypotheses.blocks.column_start,
            hypotheses.log_prior,
            noise,
            hypotheses.scores,
            question.given,
            amounts,
            slack,
            question.targets,
            0.0 if alternatives_to is not None else self.threshold / 2,
        )
        return question.targets, evidence

    def _additions(self) -> list[int]:
        """The best new cause, and with it the best in each place that it hardly touches."""
        hypotheses = self.hypotheses
        members = list(self.found)
        evidence = hypotheses.evidence.copy()
        near = members + ([int(evidence.argmax())] if len(self.absent) and not members else [])
        if near:
            targets, conditional = self._weigh(members, near, None)
            evidence[targets] = conditional
        for member in members:
            if hypotheses.is_attack(member):
                evidence[hypotheses.attacks_like(member)] = 0.0
        self.unexplained_attack = float(evidence[hypotheses.attacks].max())
        evidence[[*self.rejected, *members]] = 0.0
        additions: list[int] = []
        while evidence[best := int(evidence.argmax())] > self.threshold:
            additions.append(best)
            if len(members) + len(additions) >= MAX_CAUSES:
                break
            correlation = hypotheses.correlation(best)
            spilled = correlation.closeness**2 * evidence[best] > _SPILL
            evidence[correlation.touched[spilled]] = evidence[best] = 0.0
        return additions

    def _revise(self, member: int) -> bool:
        """Keep the member, replace it by an alternative, or drop it. True if the set changed."""
        hypotheses = self.hypotheses
        del self.found[member]
        others = [
            other
            for other in self.found
            if self.contact(member, other) ** 2 * (hypotheses.evidence[other] + self.threshold)
            > _SPILL / 4
        ]
        self.spent += 1 + len(others)
        targets, evidence = self._weigh(others, [member], member, median=True)
        taken = {hypotheses.subject(other) for other in self.found}
        if others:  # beside other causes, other participation factors would only soak those up
            evidence[hypotheses.by_slack(targets)] = 0.0
        own = evidence[targets == member].sum()
        close = np.flatnonzero(evidence >= own * (1 - 2 * MISFIT) - _ALTERNATIVE_MARGIN)
        ranked = [
            (value, target)
            for value, target in zip(evidence[close].tolist(), targets[close].tolist(), strict=True)
            if hypotheses.subject(target) not in taken
            and self.departures[target] < _MOST_DEPARTURES
        ]
        terms = self.hysteresis.get(hypotheses.subject(member))
        alarmed = hypotheses.is_attack(member) and terms is not None and terms.margin > 0
        standings = [self._standing(value, k, alarmed, not others) for value, k in ranked]
        if max(standings, default=-np.inf) == -np.inf:
            self.rejected.add(member)
            return True
        value, best = ranked[standings.index(max(standings))]
        if hypotheses.is_attack(best) and not hypotheses.hides_output(best) and not alarmed:
            burdened = [
                not hypotheses.hides_output(k)
                if hypotheses.is_attack(k)
                else hypotheses.dims[k] > 1
                for _, k in ranked
            ]
            burden = _BURDEN_OF_PROOF * self.threshold * np.array(burdened)
            burden -= _ALARM_MARGIN * np.array(
                [hypotheses.subject(k)[0] == BRANCH for _, k in ranked]
            )
            other = ranked[int(np.argmax(standings - burden))]
            value, best = other if not hypotheses.is_attack(other[1]) else (value, best)
        alternatives = self._alternatives(best, value, ranked)
        if not hypotheses.is_uniform:
            value = float(self._weigh(others, [member], member)[1][targets == best][0])
        self.found[best] = Finding(best, value, alternatives)
        self.departures[member] += best != member
        return best != member

    def _standing(self, evidence: float, hypothesis: int, alarmed: bool, alone: bool) -> float:
        terms = self.hysteresis.get(self.hypotheses.subject(hypothesis)) or Hysteresis(
            self.threshold, 0.0
        )
        if evidence <= terms.release:
            return -np.inf
        keeps_alarm = alarmed and self.hypotheses.is_attack(hypothesis)
        # Among several causes, the best set is reached only through such moves.
        stays = keeps_alarm and terms.margin > 0 and alone
        return evidence + terms.margin + _ALARM_MARGIN * (keeps_alarm + stays)

    def _alternatives(
        self, chosen: int, evidence: float, ranked: list[tuple[float, int]]
    ) -> tuple[int, ...]:
        hypotheses = self.hypotheses
        alternatives: dict[tuple[int, int], int] = {}
        for value, target in sorted(ranked, key=lambda pair: (-round(pair[0], 3), pair[1])):
            # A wide signature covers a single meter anyway, so it gets no allowance for misfit.
            narrow = hypotheses.dims[target] == 1 and ATTACK in (
                hypotheses.subject(target)[0],
                hypotheses.subject(chosen)[0],
            )
            level = evidence * (1 - 2 * MISFIT * narrow) - _ALTERNATIVE_MARGIN
            if value > max(level, evidence / 2) and hypotheses.subject(
                target
            ) != hypotheses.subject(chosen):
                alternatives.setdefault(hypotheses.subject(target), target)
        return tuple(alternatives.values())[:_MOST_ALTERNATIVES]
