"""What a verdict says of shifts and contradictions."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from detector_core.arrays import Ints
from detector_core.detection.evidence import Evidence, Shift
from detector_core.detection.report import Decision, Names
from detector_core.detection.stealthy.contradiction import Contradiction
from detector_core.detection.stealthy.disguises import Disguises
from detector_core.detection.stealthy.matching import PATTERN_ERROR
from detector_core.detection.stealthy.trusted import Trusted
from detector_core.grid.meters import Kind
from detector_core.model import Model
from detector_core.verdict import Attack, Candidate

_MOST_METERS = 12
_SAME = 0.02  # two plants whose patterns differ by less than this at every bus are one group


class Findings:
    def __init__(self, model: Model, names: Names) -> None:
        self._model = model
        self._names = names
        self._numbers = model.site.network.buses.number
        self._forged = lru_cache(maxsize=64)(self._find_forged)
        self._group = lru_cache(maxsize=64)(self._find_group)

    def with_shifts(self, decision: Decision, evidence: Evidence, disguises: Disguises) -> Decision:
        """A plant that another test names is left to that test."""
        assert self._model.movement
        for shift in reversed(evidence.shifts):
            if not shift.alarm:
                if shift.listed_until > evidence.count:
                    step = Candidate(kind="load_step", bus=int(self._numbers[shift.load]))
                    plants = self._plants((shift.plant, *shift.alternatives))
                    decision = _listing(decision, [step, *plants])
            elif not any(self._names.buses[shift.plant] in a.group for a in decision.attacks):
                attack = self._attack(
                    shift,
                    evidence.count,
                    self._group(disguises, shift.plant, shift.alternatives),
                    seen_by="forecast",
                    suspect_meters=self._forged(shift.plant, shift.buses),
                )
                beyond = shift.evidence - self._model.movement.threshold[shift.plant]
                decision = self._alarming(decision, attack, shift, beyond)
        return decision

    def with_contradictions(
        self,
        decision: Decision,
        evidence: Evidence,
        found: list[tuple[Shift, Contradiction]],
        broken: Ints,
        trusted: Trusted,
    ) -> Decision:
        for shift, each in found:
            witnesses = [self._names.meter(trusted.witnesses.meters[k]) for k in each.witnesses]
            details: dict[str, Any] = {"suspect_meters": self._forged(shift.plant, ())}
            if each.of_voltage:
                details |= {"changed": "voltage", "hidden_mw": None, "hidden_mw_interval": None}
            attack = self._attack(
                shift, evidence.count, each.group, seen_by="trusted_meters", **details
            )
            # A gap may be so large that the residual tests call its witness a bad meter.
            rest = tuple(c for c in decision.candidates if c.meter not in witnesses)
            decision = replace(decision, candidates=rest)
            decision = self._alarming(decision, attack, shift, shift.evidence - trusted.level / 2)
            if len(witnesses) == 1:
                alone = Candidate(kind="bad_meter", meter=witnesses[0], chosen=False)
                decision = _listing(decision, [alone])
        if len(broken):
            ids = map(self._names.meter, trusted.witnesses.meters[broken].tolist())
            decision = _listing(decision, [Candidate(kind="bad_meter", meter=each) for each in ids])
        return decision

    def _attack(self, shift: Shift, count: int, group: tuple[int, ...], **details: Any) -> Attack:
        hidden = shift.hidden_mw
        half = 1.96 * (shift.variance + (PATTERN_ERROR * hidden / 2) ** 2) ** 0.5
        usual = {
            "hidden_mw": hidden,
            "hidden_mw_interval": (hidden - half, hidden + half),
            "onset": shift.onset,
            "duration": count - shift.start + 1,
            "group": tuple(sorted(self._names.buses[k] for k in group)),
            "changed": "output",
        }
        return self._names.attack(shift.plant, **usual | details)

    def _alarming(
        self, decision: Decision, attack: Attack, shift: Shift, beyond: float
    ) -> Decision:
        """The statistic passes the threshold by as much as the test's own evidence passes its."""
        statistic = max(decision.statistic or 0.0, self._model.threshold + float(beyond))
        decision = replace(decision, statistic=statistic, attacks=(*decision.attacks, attack))
        named = Candidate(kind="attack", bus=attack.bus)
        return _listing(decision, [named, *self._plants(shift.alternatives)])

    def _plants(self, plants: Iterable[int]) -> list[Candidate]:
        return [Candidate(kind="attack", bus=self._names.buses[k], chosen=False) for k in plants]

    def _find_group(
        self, disguises: Disguises, plant: int, others: tuple[int, ...]
    ) -> tuple[int, ...]:
        rows = disguises.pattern
        return plant, *(k for k in others if abs(rows[[k]] - rows[[plant]]).max() < _SAME)

    def _find_forged(self, plant: int, loads: tuple[int, ...]) -> tuple[str, ...]:
        """The meters of active power that the attacker must forge: the plant's, then the loads'."""
        meters = self._model.site.meters
        active = np.isin(meters.kind, (Kind.P_INJ, Kind.P_GEN, Kind.P_LOAD)) & ~meters.is_trusted
        forged = self._model.site.forged[[plant]].indices
        flows = forged[meters.kind[forged] == Kind.P_FLOW]
        next_door = np.flatnonzero(active & np.isin(meters.bus, loads))
        rows = np.concatenate([forged[active[forged]], next_door, flows])
        return tuple(dict.fromkeys(map(self._names.meter, rows.tolist())))[:_MOST_METERS]


def _listing(decision: Decision, more: list[Candidate]) -> Decision:
    """Chosen attacks come first, and what is chosen is not listed again as an alternative."""
    listed = dict.fromkeys((*decision.candidates, *more))
    kept = [c for c in listed if c.chosen or replace(c, chosen=True) not in listed]
    kept.sort(key=lambda c: (not c.chosen, c.chosen and c.kind != "attack"))
    return replace(decision, candidates=tuple(kept))
