"""What a model can see: per generator, the smallest attack caught, its look-alikes, and the meter
that would help most. Predictions come from the model's own signatures, about the base case."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from detector_core.arrays import Floats
from detector_core.calibration.audit_meters import MeterAdvisor
from detector_core.calibration.audit_stealthy import CONFIDENCE, StealthAudit
from detector_core.calibration.sequential import base_signatures, stated_fit
from detector_core.calibration.trusted_set import TrustedSet, trusted_set
from detector_core.detection.paper import PaperScorer
from detector_core.detection.report import Names
from detector_core.detection.sequential import ewma
from detector_core.detection.sequential.confirmation import LOG_ODDS
from detector_core.model import Model, PaperFit, SequentialFit
from detector_core.progress import Progress, silent
from detector_core.signatures import causes
from detector_core.signatures.hypotheses import ATTACK, Hypotheses

_PATHS = 1000
_LEAD_IN = 60  # clean snapshots, enough to fill the slowest average
_ALIKE = 0.85  # the correlation from which a cause is listed as a look-alike
_CONTENDERS = 3
_LARGEST_SIGMAS = 1000.0


@dataclass(frozen=True)
class LookAlike:
    kind: str  # attack or bad_meter
    bus: int | None
    meter: str | None
    correlation: float  # 1 if no amount of data tells them apart


@dataclass(frozen=True)
class Exposure:
    bus: int
    name: str | None
    blind: bool
    smallest_mw: float | None  # None if blind
    confused_with: tuple[LookAlike, ...]
    best_meter: str | None  # as a row of the meter list
    smallest_mw_with_it: float | None
    # Of attacks that leave no residual; None if none would be seen:
    stealthy_step_mw: float | None = None
    stealthy_ramp_mw: float | None = None  # however slow; only a trusted meter sees it


def audit(model: Model, within: int, progress: Progress = silent) -> Iterator[Exposure]:
    """`smallest_mw` raises an alarm within `within` snapshots nine times in ten."""
    site = model.site
    names = Names(model.site)
    rng = np.random.default_rng(0)
    fit = model.fit if isinstance(model.fit, SequentialFit) else stated_fit(site, progress)
    signatures = base_signatures(site, fit)
    hypotheses = signatures.hypotheses
    advisor = MeterAdvisor(site, fit.sigma, signatures.hypotheses.project)
    per_mw = causes.physical(fit.power_response, site.forged, signatures.forgeable, 1.0).columns
    sequential = _Sequential(
        hypotheses, model.threshold, within, bool(fit.learned and fit.learned.transients), rng
    )
    stealth = StealthAudit(model, signatures)
    ramps = stealth.seen_by_witnesses(*stealth.trusted())
    paper = _Paper(model, model.fit, within, rng) if isinstance(model.fit, PaperFit) else None
    for generator in progress(range(hypotheses.generators), "Auditing", hypotheses.generators):
        error = per_mw[[generator]].toarray()[0]
        seen = float(hypotheses.length[generator])
        alike = _look_alikes(hypotheses, generator)
        contenders = [(k, value) for k, value in alike if not hypotheses.is_attack(k)][:_CONTENDERS]
        if paper is None:
            sigmas = sequential.smallest(generator, contenders)
        else:
            sigmas = paper.smallest(error / seen) if seen else None
        meter, gain = advisor.best(generator, error)
        # The paper's method uses too little of a signature for the gain to predict its result.
        better = sigmas / np.hypot(seen, gain) if sigmas and meter and paper is None else None
        step = min(ramps[generator], stealth.seen_as_jump(generator, rng))
        yield Exposure(
            bus=names.buses[generator],
            name=names.attack(generator).name,
            blind=not (seen and sigmas),
            smallest_mw=sigmas / seen if seen and sigmas else None,
            confused_with=tuple(
                _named(hypotheses, names, *pair) for pair in alike if pair[1] > _ALIKE
            )[:5],
            best_meter=meter,
            smallest_mw_with_it=better and float(better),
            stealthy_step_mw=finite(step),
            stealthy_ramp_mw=finite(ramps[generator]),
        )


def meters_to_trust(
    model: Model,
    goal_mw: float = 5.0,
    costs: Mapping[str, float] | None = None,
    progress: Progress = silent,
) -> TrustedSet:
    fit = model.fit if isinstance(model.fit, SequentialFit) else stated_fit(model.site, progress)
    return trusted_set(StealthAudit(model, base_signatures(model.site, fit)), goal_mw, costs or {})


def finite(size: float) -> float | None:
    return float(size) if np.isfinite(size) else None


def _look_alikes(hypotheses: Hypotheses, generator: int) -> list[tuple[int, float]]:
    """Attacks on the output of others, and single meters, by their correlation with this attack."""
    correlation = hypotheses.correlation(generator)
    pairs = zip(correlation.touched.tolist(), correlation.closeness.tolist(), strict=True)
    single = [
        (k, min(closeness, 1.0))
        for k, closeness in pairs
        if closeness > 0.5
        and k != generator
        and (k < hypotheses.generators or hypotheses.is_meter(k))
    ]
    return sorted(single, key=lambda pair: -pair[1])


def _named(hypotheses: Hypotheses, names: Names, hypothesis: int, correlation: float) -> LookAlike:
    kind, which = hypotheses.subject(hypothesis)
    if kind == ATTACK:
        return LookAlike("attack", names.buses[which], None, round(correlation, 3))
    return LookAlike("bad_meter", None, names.meter(which), round(correlation, 3))


def _least(caught: Callable[[float], float], share: float) -> float | None:
    """The smallest size, in sigmas per snapshot, at which `caught` reaches `share`."""
    low = 0.01
    high = _LARGEST_SIGMAS
    if caught(high) < share:
        return None
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if caught(middle) >= share else (middle, high)
    return high


class _Sequential:
    """Simulates the averaged scores of one attack, and of the meters that contend with it."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        threshold: float,
        within: int,
        waits: bool,
        rng: np.random.Generator,
    ) -> None:
        self._hypotheses = hypotheses
        self._threshold = threshold
        self._waits = waits
        spread = np.sqrt(ewma.variances(ewma.MEMORY))
        paths = min(_PATHS, max(20 * _PATHS // within, 200))
        white = rng.standard_normal((_LEAD_IN + within, paths, 1 + _CONTENDERS))
        self._noise = (ewma.averages(white)[_LEAD_IN:] / spread).astype(np.float32)
        self._step = (ewma.averages(np.ones(within)) / spread)[:, None, :].astype(np.float32)

    def smallest(self, generator: int, contenders: list[tuple[int, float]]) -> float | None:
        hypotheses = self._hypotheses
        own = self._noise[:, :, 0]
        credit = hypotheses.credit[generator]
        step = self._step / np.sqrt(hypotheses.inflation[generator] * credit).astype(np.float32)
        level = chdtri(1, min(np.exp(hypotheses.log_prior[generator] - self._threshold), 1))
        contest = hypotheses.inflation[generator] / hypotheses.median_inflation[generator]
        alternatives = [
            (
                rho,
                np.sqrt(1 - rho**2) * self._noise[:, :, 1 + k],
                hypotheses.log_prior[generator] - hypotheses.log_prior[meter],
            )
            for k, (meter, rho) in enumerate(contenders)
        ]

        def caught(sigmas: float) -> float:
            scores = own + np.float32(sigmas) * step
            chi2 = credit * np.max(scores**2, axis=2)
            alarm = chi2 > level
            for rho, apart, advantage in alternatives:
                other = (rho * scores + apart) ** 2 * contest
                alarm &= credit * np.max(scores**2 * contest, axis=2) + 2 * advantage > np.max(
                    other, axis=2
                )
            if self._waits:  # for later snapshots to bear it out, and one more for a quiet station
                wait = (
                    int(np.ceil(2 * LOG_ODDS * hypotheses.inflation[generator, 0] / sigmas**2)) + 1
                )
                alarm = alarm[: max(len(alarm) - wait, wait == 2 and len(alarm) > 1)]
            return float(alarm.any(axis=0).mean())

        return _least(caught, CONFIDENCE)


class _Paper:
    """Simulates the paper's statistic, which is independent from one snapshot to the next."""

    def __init__(self, model: Model, fit: PaperFit, within: int, rng: np.random.Generator) -> None:
        scorer = PaperScorer(model.site, fit.column_scale)
        self._design = design = scorer.base_case_design()
        self._lasso = design.lasso()
        self._model = model
        self._level = model.threshold * fit.clean_mean
        self._share = 1 - (1 - CONFIDENCE) ** (1 / within)
        rows = len(scorer.estimator.measurement)
        self._noise = [
            design.correlate(design.project(rng.standard_normal(rows))) for _ in range(_PATHS)
        ]

    def smallest(self, error: Floats) -> float | None:
        lasso = self._lasso
        model = self._model
        shift = self._design.correlate(self._design.project(error))

        def caught(sigmas: float) -> float:
            fits = (lasso.solve(u + sigmas * shift, model.l1, model.l2, 1e-3) for u in self._noise)
            return float(np.mean([lasso.norms(fit.beta).max() > self._level for fit in fits]))

        return _least(caught, self._share)
