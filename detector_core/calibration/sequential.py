"""Calibration of the sequential method."""

from dataclasses import replace

import numpy as np
import orjson
from scipy import sparse

from detector_core.arrays import NO_INDICES, Floats
from detector_core.calibration import noise, set_aside
from detector_core.calibration.further_devices import with_further_devices
from detector_core.calibration.health import Findings, health_report
from detector_core.calibration.history import HELD_OUT, History
from detector_core.calibration.inflation import learn_inflation
from detector_core.calibration.learning import learn
from detector_core.calibration.moments import mean_readings, moment_spans
from detector_core.calibration.notes import history_notes
from detector_core.calibration.replay import prove
from detector_core.calibration.screening import Screened, screen
from detector_core.detection.paper.quantile_rule import median_penalty
from detector_core.detection.sequential.corrections import Corrections, corrected_network
from detector_core.detection.sequential.reference import PERSISTENT
from detector_core.detection.sequential.scorer import Scorer
from detector_core.detection.sequential.threshold import find_threshold
from detector_core.detection.stealthy.witnesses import held_out
from detector_core.errors import abridged
from detector_core.grid.circuit import build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.power_flow import PowerFlow
from detector_core.model import Calibrated, Learned, Model, SequentialFit, Site
from detector_core.progress import Progress
from detector_core.signatures import causes
from detector_core.signatures.responses import outputs, responses
from detector_core.signatures.sensitivity import Sensitivity
from detector_core.signatures.signature_set import SignatureSet

_PENALTY_DRAWS = 200
_TWIN = 0.95  # the correlation of two signatures
_IDLE_TWIN_PRIOR = 0.2  # which still ranks it above a broken meter
_MOST_REPLAYED = 20_000
# Noise is measured on stretches that are long beside the slowest average.
_NOISE_SNAPSHOTS = 6000
_NOISE_READINGS = 20_000_000
_NOISE_STRETCH = 120


def calibrate_sequential(
    site: Site,
    history: History | None,
    arl0: float,
    scan_s: float | None,
    rng: np.random.Generator,
    progress: Progress,
    share: float = 1.0,
) -> Calibrated:
    """`share` is how much of the false-alarm budget the tests of the residual may spend."""
    if history is None:
        return _with_threshold(site, stated_fit(site, progress), arl0 / share, rng, progress)
    screened = screen(history, site)
    fitted = len(history) - min(int(HELD_OUT * len(history)), _MOST_REPLAYED)
    lesson = learn(site, screened, fitted, rng, progress)
    site = replace(site, x=lesson.x)
    fit = replace(stated_fit(site, progress, lesson.learned), bias=lesson.bias)
    fit = set_aside.without(site, fit, screened.implausible)
    stuck = set_aside.judge_stuck(site, fit, screened)
    dead = np.array([each.meter for each in stuck if each.disagrees], dtype=np.int64)
    fit = set_aside.without(site, fit, dead)

    steady = [each for each in stuck if not each.disagrees]
    least_sigma = screened.held_error.copy()
    for each in steady:  # it shows no noise, and no deadband
        least_sigma[each.meter] = max(least_sigma[each.meter], site.meters.stated_sigma[each.meter])
    spans = moment_spans(history, fitted)
    moments = np.array([mean_readings(_sample(screened, [s], steady), site.meters) for s in spans])
    fit = with_further_devices(site, fit, moments, least_sigma, rng, progress)
    sample = _sample(screened, _noise_stretches(history, fitted), steady)
    fit, residuals = _with_noise(site, fit, sample, progress)
    fit = replace(fit, sigma=np.maximum(fit.sigma, least_sigma))
    slow = noise.residuals_of(Scorer(site, fit), progress(moments, "Measuring drift", len(moments)))
    found = _with_threshold(site, fit, arl0 / share, rng, progress, (residuals, slow))
    assert isinstance(found.fit, SequentialFit)

    model = Model(
        "replay", arl0, scan_s, site, found.penalty, found.penalty, found.threshold, found.fit
    )
    proof = prove(model, history.readings[fitted:], progress)
    findings = Findings(site, arl0, screened, lesson, stuck, proof)
    report = health_report(findings)
    notes = history_notes(findings, report)
    return replace(
        found, fit=proof.fit, notes=notes + found.notes, health=orjson.dumps(report).decode()
    )


def _noise_stretches(history: History, fitted: int) -> list[slice]:
    room = max(_NOISE_READINGS // history.readings.shape[1], 4 * _NOISE_STRETCH)
    wanted = min(_NOISE_SNAPSHOTS, room, fitted)
    longest = 2 * _NOISE_STRETCH if wanted == fitted else _NOISE_STRETCH
    return history.stretches(fitted, max(wanted // _NOISE_STRETCH, 1), longest)


def _sample(screened: Screened, spans: list[slice], steady: list[set_aside.Stuck]) -> Floats:
    """With the `steady` channels put back, since the detector needs their bias too."""
    scans = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    sample = screened.readings[scans]
    for each in steady:
        sample[scans >= each.since, each.meter] = each.value
    return sample


def _with_noise(
    site: Site, fit: SequentialFit, sample: Floats, progress: Progress
) -> tuple[SequentialFit, Floats]:
    """The fit with each meter's sigma and remaining bias, and the sample's residuals under it."""
    assert fit.learned
    scorer = Scorer(site, fit)
    own = slice(len(site.meters))
    residuals = noise.residuals_of(scorer, progress(sample, "Measuring noise", len(sample)))
    signatures = scorer.view(NO_INDICES, scorer.initial.free).signatures
    fixed = np.isin(np.arange(len(signatures.weight)), fit.learned.set_aside)
    sizes = noise.learn_sizes(signatures, scorer.estimator.measurement.kind, residuals, fixed)
    residuals -= sizes.mean.astype(np.float32)
    bias = fit.bias + sizes.mean[own] * fit.learned.gain / site.meters.to_pu
    return replace(fit, sigma=fit.sigma * sizes.scale[own], bias=bias), residuals


def _with_threshold(
    site: Site,
    fit: SequentialFit,
    arl0: float,
    rng: np.random.Generator,
    progress: Progress,
    residuals: tuple[Floats, Floats] | None = None,
) -> Calibrated:
    """`residuals` are those of history's snapshots, and of its moments."""
    fit = replace(fit, sigma=held_out(site.meters, fit.sigma))
    signatures = base_signatures(site, fit)
    count = site.forged.shape[0]
    hypotheses = signatures.hypotheses
    fit = replace(fit, power_prior=_power_prior(site, signatures))
    hypotheses.log_prior[:count] += np.log(fit.power_prior)
    threshold = find_threshold(hypotheses, arl0, rng, progress)
    fit = replace(
        fit, reliance=signatures.reliance(progress(range(count), "Weighing meters", count))
    )
    clean = (
        hypotheses.project(rng.standard_normal(hypotheses.rows)) for _ in range(_PENALTY_DRAWS)
    )
    penalty = median_penalty(map(signatures.design.times, clean), np.arange(0, 2 * count + 1, 2))
    if residuals is not None and fit.learned:
        circuit = signatures.circuit
        rows = Measurement(signatures.circuit.network, site.meters)
        resistance = circuit.network.branches.impedance_pu.real + 0j
        by_resistance = Sensitivity(rows).to_impedance(circuit, site.x, resistance)
        inflation = learn_inflation(signatures, *residuals, by_resistance, rng)
        by_attack, by_meter, rest = (
            inflation.factors[kind]
            for kind in (hypotheses.attacks, hypotheses.meters, hypotheses.network_faults)
        )
        drifts = fit.learned.slow_drift and bool(np.median(by_meter[:, -1]) > PERSISTENT)
        learned = replace(
            fit.learned, network_inflation=rest, slow_drift=drifts, transients=inflation.transients
        )
        fit = replace(fit, attack_inflation=by_attack, meter_inflation=by_meter, learned=learned)
    notes = []
    if len(signatures.blind):
        numbers = site.network.buses.number[site.network.generator_buses[signatures.blind]]
        notes.append(
            f"an attack on bus {abridged(numbers.tolist())} would leave no trace in these meters; "
            "`gridlasso audit` says which meter to add"
        )
    return Calibrated(site, fit, penalty, threshold, notes)


def base_signatures(site: Site, fit: SequentialFit) -> SignatureSet:
    """Those of the case's own topology."""
    corrections = Corrections(site, fit)
    return SignatureSet(
        site, fit, corrections.estimator, corrections.devices, free=corrections.free
    )


def stated_fit(site: Site, progress: Progress, learned: Learned | None = None) -> SequentialFit:
    """The attack responses, with each meter's noise as the list states it."""
    network = site.network
    if learned:
        network = corrected_network(network, learned.impedance_pu, learned.charging)
    meters = site.meters
    count = site.forged.shape[0]
    stated, second, third = causes.watched_sets(site)
    reach = (stated + second + third).sorted_indices()
    circuit = build_circuit(network)
    jacobian = Measurement(network, meters).jacobian(circuit, site.x)
    generators = progress(range(count), "Taking attack signatures", count)
    power, voltage, slack = (
        sparse.csr_array((data, reach.indices, reach.indptr), reach.shape)
        for data in responses(PowerFlow(circuit), site.x, jacobian, reach, generators)
    )
    return SequentialFit(
        sigma=meters.stated_sigma,
        bias=np.zeros(len(meters)),
        power_response=power,
        voltage_response=voltage,
        reliance=sparse.csr_array((count, jacobian.shape[0])),
        power_prior=np.ones(count),
        attack_inflation=np.ones((count * len(causes.VARIANTS), 3)),
        meter_inflation=np.ones((len(meters), 3)),
        learned=learned,
        slack_response=slack,
    )


def _power_prior(site: Site, signatures: SignatureSet) -> Floats:
    """Where the meters can hardly tell a running plant from an idle one, suspect the one that has
    output to hide."""
    running = outputs(signatures.flow, site.x)[site.network.generator_buses] > 0
    prior = np.ones(len(running))
    for generator in np.flatnonzero(~running).tolist():
        if np.abs(signatures.gram_rows(2 * generator)[0, 0::2][running]).max(initial=0) > _TWIN:
            prior[generator] = _IDLE_TWIN_PRIOR
    return prior
