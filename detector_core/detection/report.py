"""From a method's decision to the verdict that users read, in the case's own names."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from scipy.special import chdtri

from detector_core.arrays import Floats, empty
from detector_core.detection.outputs import Outputs, set_aside
from detector_core.detection.score import Score
from detector_core.model import Model, Site
from detector_core.records import quick
from detector_core.verdict import (
    Attack,
    Candidate,
    Equipment,
    FrozenStation,
    Status,
    Verdict,
)


@quick
@dataclass(frozen=True)
class Decision:
    statistic: float | None  # None if there is no estimate to decide on
    attacks: tuple[Attack, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    frozen_stations: tuple[FrozenStation, ...] = ()
    equipment: tuple[Equipment, ...] = ()
    frozen_feed: bool = False
    budget_exhausted: bool = False
    unexplained_buses: tuple[int, ...] = ()
    pull_mw: Floats = empty(0, dtype=float)  # per plant: how far the attacks move its estimate


class Names:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._positions = site.network.generator_buses
        self.buses: tuple[int, ...] = tuple(site.network.buses.number[self._positions].tolist())
        self._plant = lru_cache(maxsize=None)(site.network.plant_name)

    def meter(self, position: int) -> str:
        return self._site.meters.ids[position]

    def attack(self, generator: int, **details: Any) -> Attack:
        bus = int(self._positions[generator])
        region = self._site.region[bus] or None
        details.setdefault("group", (self.buses[generator],))
        return Attack(bus=self.buses[generator], name=self._plant(bus), region=region, **details)


class Reporter:
    def __init__(self, model: Model, model_hash: str) -> None:
        self._model = model
        self._hash = model_hash
        self.buses = Names(model.site).buses
        self._no_beta = dict.fromkeys(self.buses, 0.0)

    @cached_property
    def _outputs(self) -> Outputs:
        return Outputs(self._model.site.network, self._model.site.meters, set_aside(self._model))

    def verdict(self, score: Score, decision: Decision, timestamp: str | None) -> Verdict:
        details: dict[str, Any] = {}
        reported, estimated, attacks = self._outputs.compare(
            score, decision.attacks, decision.pull_mw, decision.candidates
        )
        if decision.candidates:
            forged = [meter for attack in attacks for meter in attack.suspect_meters]
            broken = [c.meter for c in decision.candidates if c.chosen and c.meter]
            details["suspect_meters"] = tuple(dict.fromkeys(forged + broken))
        if attacks:
            first = attacks[0]
            details |= {
                "location": first.bus,
                "location_name": first.name,
                "region": first.region,
                "hidden_mw": first.hidden_mw,
                "hidden_mw_interval": first.hidden_mw_interval,
                "onset": first.onset,
                "group": first.group,
            }
        if not score.converged or decision.frozen_feed:
            details["uncovered"] = self.buses
        elif len(score.uncovered):
            details["uncovered"] = tuple(self.buses[k] for k in score.uncovered.tolist())
        if len(score.unobservable):
            numbers = self._model.site.network.buses.number[score.unobservable]
            details["unobservable_buses"] = tuple(numbers.tolist())
        beta_norms = self._no_beta.copy()
        for generator in score.beta_norms.nonzero()[0].tolist():
            beta_norms[self.buses[generator]] = float(score.beta_norms[generator])
        return Verdict(
            timestamp=timestamp,
            status=status_of(score, decision),
            alarm=bool(decision.attacks),
            attacks=attacks,
            candidates=decision.candidates,
            beta_norms=beta_norms,
            statistic=decision.statistic,
            threshold=self._model.threshold,
            chi2=score.chi2 if score.converged else None,
            chi2_dof=score.dof,
            chi2_threshold=chi2_threshold(score.dof, self._model.arl0),
            missing=score.missing,
            model=self._hash,
            frozen_stations=decision.frozen_stations,
            frozen_feed=decision.frozen_feed,
            equipment=decision.equipment,
            budget_exhausted=decision.budget_exhausted,
            unexplained_buses=decision.unexplained_buses,
            reported_mw=reported,
            estimated_mw=estimated,
            **details,
        )


@lru_cache(maxsize=4096)
def chi2_threshold(dof: int, arl0: float) -> float | None:
    return float(chdtri(dof, 1 / arl0)) if dof > 0 else None


def status_of(score: Score, decision: Decision) -> Status:
    if decision.attacks:
        return "attack"
    if len(score.unobservable) or decision.frozen_feed:
        return "unobservable"
    if not score.converged:
        return "not_converged"
    if decision.budget_exhausted:
        return "model_mismatch"
    if not decision.candidates:
        return "normal"
    faults = {c.kind for c in decision.candidates if c.chosen and c.kind != "load_step"}
    if not faults:
        return "normal"
    return "model_mismatch" if "model_mismatch" in faults else "bad_meter"
