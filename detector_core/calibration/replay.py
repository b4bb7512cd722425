"""The proof of a calibration: the detector itself, run on history that was not fitted."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import pdtrc

from detector_core.arrays import Floats
from detector_core.calibration.set_aside import without
from detector_core.detection.evidence import Evidence
from detector_core.detection.report import status_of
from detector_core.detection.sequential import SequentialMethod
from detector_core.model import Model, SequentialFit
from detector_core.progress import Progress
from detector_core.signatures.causes import VARIANTS

_TOGETHER = 30  # snapshots; alarms no farther apart than this count once
_UNLIKELY = 0.1  # the chance of so many alarms at the asked rate, below which it is not met
_MARGIN = 1.3  # over the most evidence that the replay gave
_MOST_REPLAYS = 3
_FAILED_SNAPSHOTS = 100
_NOT_OUTPUT = np.array([variant.power != k for k, variant in enumerate(VARIANTS)])


@dataclass
class Replay:
    snapshots: int = 0
    normal: int = 0
    alarms: int = 0
    most_evidence: dict[int, float] = field(default_factory=dict)  # per accused bus
    on_output: set[int] = field(default_factory=set)  # those of them accused of hiding output
    failing: dict[str, int] = field(
        default_factory=dict
    )  # meters named at the end, and for how long
    evidence: Evidence = field(default_factory=Evidence)  # at the end

    def meets(self, arl0: float) -> bool:
        return not self.alarms or pdtrc(self.alarms - 1, self.snapshots / arl0) > _UNLIKELY


@dataclass(frozen=True, eq=False)
class Proof:
    fit: SequentialFit
    first: Replay
    last: Replay  # of `fit`
    raised: dict[int, float]  # per generator bus, the factor on its threshold
    failed: dict[
        int, int
    ]  # the meters that broke after the fitted part, and for how many snapshots


def prove(model: Model, history: Floats, progress: Progress) -> Proof:
    """Replay, and while alarms are too many, raise the thresholds of the plants that gave them."""
    assert isinstance(model.fit, SequentialFit)
    fit = model.fit
    raised = dict[int, float]()
    numbers = model.site.network.buses.number[model.site.network.generator_buses].tolist()
    first = last = replay(model, history, progress)
    lasting = min(_FAILED_SNAPSHOTS, first.snapshots / 2)
    failed = {model.site.meters.index[name]: n for name, n in first.failing.items() if n >= lasting}
    if failed:
        fit = without(model.site, fit, np.array(list(failed)))
        first = last = replay(replace(model, fit=fit), history, progress)
    for _ in range(_MOST_REPLAYS - 1):
        if last.meets(model.arl0):
            break
        factors = np.ones((len(VARIANTS), len(numbers)))
        for bus, most in last.most_evidence.items():
            factor = _MARGIN * max(most / model.threshold, 1)
            # Alarms that were of no change in output must not cost the plant that protection.
            factors[_NOT_OUTPUT | (bus in last.on_output), numbers.index(bus)] = factor
            raised[bus] = raised.get(bus, 1.0) * factor
        fit = replace(fit, attack_inflation=fit.attack_inflation * factors.reshape(-1, 1))
        last = replay(replace(model, fit=fit), history, progress)
    if fit.learned and len(last.evidence.free) > len(fit.learned.devices):
        # Taps and shunts that first moved in the replay need not be found again after each reset.
        found = last.evidence
        fit = replace(
            fit, learned=replace(fit.learned, devices=found.free, settings=found.settings)
        )
    return Proof(fit, first, last, raised, failed)


def replay(model: Model, history: Floats, progress: Progress) -> Replay:
    method = SequentialMethod(model)
    evidence = Evidence()
    found = Replay()
    latest = -_TOGETHER - 1
    for scan, values in enumerate(progress(history, "Replaying unseen history", len(history))):
        evidence, score, decision = method.fold(evidence, method.score(values), None)
        found.snapshots += 1
        found.normal += status_of(score, decision) == "normal"
        if not decision.frozen_stations:
            named = (c.meter for c in decision.candidates if c.chosen and c.meter)
            found.failing = {meter: found.failing.get(meter, 0) + 1 for meter in named}
        if decision.attacks:
            found.alarms += scan - latest > _TOGETHER
            latest = scan
        for attack in decision.attacks:
            if attack.hidden_mw_interval and np.prod(attack.hidden_mw_interval) > 0:
                found.on_output.add(attack.bus)
            found.most_evidence[attack.bus] = max(
                found.most_evidence.get(attack.bus, 0.0), decision.statistic or 0.0
            )
    found.evidence = evidence
    return found
