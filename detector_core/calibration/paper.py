"""Calibration of the paper's method."""

import numpy as np

from detector_core.arrays import Floats
from detector_core.calibration.history import History
from detector_core.detection.paper import PaperScorer
from detector_core.detection.paper.quantile_rule import (
    ENOUGH_EXCEEDANCES,
    clean_mean_and_threshold,
    median_penalty,
    simulated_draws,
)
from detector_core.errors import InputError, abridged
from detector_core.model import Calibrated, PaperFit, Site
from detector_core.progress import Progress

_PENALTY_SAMPLES = 500


def calibrate_paper(
    site: Site, kept: History | None, arl0: float, rng: np.random.Generator, progress: Progress
) -> Calibrated:
    history = None if kept is None else kept.readings
    scorer = PaperScorer(site)
    notes = []
    noise = 1.0
    if history is not None and len(history) < ENOUGH_EXCEEDANCES * arl0:
        estimates = [scorer.estimator.estimate(values) for values in history[-_PENALTY_SAMPLES:]]
        fits = [e.chi2 / e.dof for e in estimates if e.converged and e.dof]
        noise = max(float(np.sqrt(np.median(fits))), 0.1) if fits else 1.0
        notes.append(
            f"the history ({len(history):,} snapshots) is too short for one false alarm in "
            f"{arl0:,.0f}, which needs {ENOUGH_EXCEEDANCES * arl0:,.0f}; the threshold is "
            f"simulated from the stated sigmas, times the {noise:.2f} that the history shows"
        )
        history = None
    if history is None:
        penalty, maxima = _simulate(scorer, noise, arl0, rng, progress)
    else:
        penalty, maxima = _replay(scorer, history, progress)
    clean_mean, threshold = clean_mean_and_threshold(maxima, penalty, arl0)
    blind = ~scorer.column_scale.reshape(-1, 2).any(axis=1)
    if blind.any():
        numbers = site.network.buses.number[site.network.generator_buses[blind]].tolist()
        notes.append(f"the paper's method is blind to bus {abridged(numbers)}, where B is zero")
    return Calibrated(site, PaperFit(scorer.column_scale, clean_mean), penalty, threshold, notes)


def _replay(scorer: PaperScorer, history: Floats, progress: Progress) -> tuple[float, Floats]:
    """λ, and max‖β_i‖₁ on each snapshot of history."""
    sample = history[:: max(len(history) // _PENALTY_SAMPLES, 1)]
    correlations = [u for u in map(scorer.correlations, sample) if u is not None]
    if len(correlations) < len(sample) / 2:
        raise InputError(
            "most of the history cannot be estimated; "
            "`gridlasso check` looks for wrong units, signs and gaps"
        )
    penalty = median_penalty(correlations, np.arange(0, len(scorer.column_scale) + 1, 2))
    replayed = progress(history, "Replaying history", len(history))
    scores = (scorer.score(values, penalty, penalty) for values in replayed)
    return penalty, np.array([score.beta_norms.max() for score in scores if score.converged])


def _simulate(
    scorer: PaperScorer, noise: float, arl0: float, rng: np.random.Generator, progress: Progress
) -> tuple[float, Floats]:
    """The same on Gaussian noise about the base case, where the problem is linear."""
    design = scorer.base_case_design()
    lasso = design.lasso()
    rows = len(scorer.estimator.measurement)

    def draw() -> Floats:
        return design.correlate(design.project(rng.normal(0, noise, rows)))

    penalty = median_penalty((draw() for _ in range(_PENALTY_SAMPLES)), lasso.start)
    draws = simulated_draws(arl0, rows)
    fits = (
        lasso.solve(draw(), penalty, penalty) for _ in progress(range(draws), "Simulating", draws)
    )
    return penalty, np.array([lasso.norms(fit.beta).max() for fit in fits])
