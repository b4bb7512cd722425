"""How each bus's injection moves, learned from its estimates in history. All powers are in MW."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.stealthy.jumps import (
    BEFORE,
    LONG_RUN,
    NOBODY,
    WINDOW,
    Habits,
    common_move,
    habits_of,
)
from detector_core.detection.stealthy.matching import WIDTHS
from detector_core.model import Movement

FEWEST_SNAPSHOTS = 100
_STILL = 2.0  # times the change that only one snapshot in a hundred exceeds
_FINEST_MW = 1e-3  # a bus whose jumps are smaller than this is one with no injection
# Each width is taken to have been seen this often more than it was. So a step that history never
# showed is as likely as its length allows, and a short history asks for more buses to agree.
_UNSEEN = 0.5
_UNKNOWN_MW = 1e3  # stands for a spread that the history is too short to show
_ROUNDS = 60
_STRIDE = 20
_BINS = 2.0 ** np.arange(-4, 12, 0.25)  # of a jump, in usual ones
_LAGS = (8, 32, 128, 512)
_CLEAR = 6.0  # usual jumps
_HIDDEN_BY_DEADBAND = 0.4  # the share of a plant's answer to a small step that may not show
_SPREADS = 2.0 ** np.arange(-4, 4, 0.5)  # of the participation factors about the plants' sizes
_LEAST_ERROR = 0.1  # of a participation factor, since dispatch changes


def learn_movement(injections: Floats, plants: Ints, output: Floats, threshold: float) -> Movement:
    """`injections` is buses × snapshots, with NaN where unknown.
    `output` is each plant's in the base case."""
    known = np.nan_to_num(injections)
    load = known[plants].sum(axis=0, dtype=np.float64) - known.sum(axis=0, dtype=np.float64)
    # A snapshot that lacks much of the total would show a step in it.
    missing = np.isnan(injections).sum(axis=0)
    load[missing > missing.min() + len(injections) // 100] = np.nan
    still, smoothing, jumps = zip(*map(_forecast, injections), strict=True)
    left = np.array(jumps)
    participation, participation_sd = np.zeros((2, len(injections)))
    participation[plants], participation_sd[plants] = _participation(left, plants, output)
    by_load, wander = np.array([_wandering(series, load) for series in injections]).T
    movement = Movement(
        smoothing=np.array(smoothing),
        still=np.array(still),
        usual=_usual(left),
        mixture=np.zeros((len(left), len(WIDTHS))),
        participation=participation,
        participation_sd=participation_sd,
        by_load=by_load.copy(),
        wander=wander.copy(),
        astray=_astray(injections[:, ::_STRIDE] - np.outer(by_load, load[::_STRIDE])),
        threshold=np.full(len(plants), threshold),
    )
    _take_off_common_moves(left, habits_of(movement))
    movement.usual[:] = _usual(left)
    movement.mixture[:] = _mixtures(left, movement.usual)
    return movement


def _forecast(series: Floats) -> tuple[float, Floats, Floats]:
    """One bus's `still` and `smoothing`, and its jumps."""
    changes = np.diff(series.astype(np.float64))
    windows = sliding_window_view(changes, WINDOW - 1)
    across = windows[:, BEFORE - 1 : BEFORE + 1].sum(axis=1)
    beside = np.delete(windows, [BEFORE - 1, BEFORE], 1)
    whole = np.isfinite(windows).all(axis=1)
    still = (
        _STILL * np.quantile(np.abs(changes[np.isfinite(changes)]), 0.99) if whole.any() else 0.0
    )
    if whole.sum() < FEWEST_SNAPSHOTS / 2 or still < _FINEST_MW:
        return 0.0, np.zeros(beside.shape[1]), np.full(len(across), np.nan, dtype=np.float32)
    settled = whole & (np.abs(beside).max(axis=1) <= still)
    ordinary = settled & (np.abs(across) <= 2 * still)
    terms = beside[ordinary]
    gram = terms.T @ terms + np.eye(terms.shape[1]) * (still / 4) ** 2
    smoothing = np.linalg.solve(gram, terms.T @ across[ordinary])
    return (
        float(still),
        smoothing,
        np.where(settled, across - beside @ smoothing, np.nan).astype(np.float32),
    )


def _participation(jumps: Floats, plants: Ints, output: Floats) -> tuple[Floats, Floats]:
    """The plants' factors and their standard deviations, from how they answered clear load steps.

    Those are few, so each factor is shrunk toward the plant's share of the output, by as much as
    the plants together show that rule to hold (empirical Bayes).
    """
    loads = np.nan_to_num(np.delete(jumps, plants, axis=0))
    stepped = np.abs(loads) > _CLEAR * _usual(loads)[:, None]
    steps = -np.einsum("bt,bt->t", loads, stepped, dtype=np.float64)
    slope = np.zeros(len(output))
    variance = np.ones(len(output))
    for plant, own in enumerate(jumps[plants]):
        both = np.isfinite(own) & (steps != 0)
        if both.sum() > 1:
            energy = steps[both] @ steps[both]
            slope[plant] = own[both] @ steps[both] / energy
            variance[plant] = 2 * np.mean((own[both] - slope[plant] * steps[both]) ** 2) / energy
    share = output / (output.sum() + 1e-12)
    variance += (_HIDDEN_BY_DEADBAND * share) ** 2 + 1e-8
    priors = (_SPREADS[:, None] * (share + 0.1 / len(share))) ** 2
    misfit = np.log(priors + variance) + (slope - share) ** 2 / (priors + variance)
    prior = priors[misfit.sum(axis=1).argmin()]
    trust = prior / (prior + variance)
    factor = np.maximum(share + trust * (slope - share), 0)
    return factor, np.sqrt(trust * variance + (_LEAST_ERROR * factor) ** 2)


def _wandering(series: Floats, load: Floats) -> tuple[float, float]:
    """`by_load`, and `wander` as the random walk that is at least as wide at every lag."""
    pairs = []
    for lag in _LAGS:
        own, total = (each[lag:] - each[:-lag] for each in (series, load))
        if (both := np.isfinite(own + total)).sum() > lag:
            pairs.append((lag, own[both], total[both]))
    if not pairs:
        return 0.0, _UNKNOWN_MW**2
    _, own, total = pairs[-1]
    slope = float(own @ total / (total @ total + 1e-12))
    rates = [np.mean((own - slope * total) ** 2) / lag for lag, own, total in pairs]
    return slope, float(max(*rates, _FINEST_MW**2))


def _astray(levels: Floats) -> Floats:
    """From every so many snapshots' levels, buses × those."""
    average = levels[:, 0]
    energy, count = np.zeros((2, len(levels)))
    for now in levels.T:
        average = np.where(np.isnan(average), now, average)
        away = np.nan_to_num(now - average)
        average = average + away * (_STRIDE / LONG_RUN)
        energy += away**2
        count += away != 0
    enough = count * _STRIDE > 1.5 * LONG_RUN
    return np.where(enough, np.sqrt(energy / np.maximum(count, 1)) + _FINEST_MW, _UNKNOWN_MW)


def _usual(jumps: Floats) -> Floats:
    """As a standard deviation. Deadbands make most jumps tiny, so the median would not do."""
    sizes = (np.abs(row[np.isfinite(row)]) for row in jumps)
    spread = [float(np.quantile(own, 0.95)) / 1.96 if len(own) else 1.0 for own in sizes]
    return np.maximum(spread, _FINEST_MW)


def _mixtures(jumps: Floats, usual: Floats) -> Floats:
    """The weights of the normals, by expectation maximisation on each bus's histogram."""
    counts = np.array(
        [
            np.bincount(
                np.searchsorted(_BINS[:-1], np.abs(row[np.isfinite(row)]) / size), None, len(_BINS)
            )
            for row, size in zip(jumps, usual, strict=True)
        ]
    )
    middle = _BINS[:, None] / 2**0.125 / WIDTHS
    density = np.exp(-(middle**2) / 2) / WIDTHS + 1e-300
    weights = np.tile(1 / WIDTHS**2, (len(jumps), 1))
    for _ in range(_ROUNDS):
        weights = weights * ((counts / (weights @ density.T)) @ density) + _UNSEEN
        weights /= weights.sum(axis=1, keepdims=True)
    return weights


@kernel
def _take_off_common_moves(jumps: Floats, habits: Habits) -> None:
    """Alters `jumps`, which is buses × snapshots."""
    now = np.empty(len(jumps))
    for time in range(jumps.shape[1]):
        for bus in habits.leaders:
            now[bus] = jumps[bus, time]
        common = common_move(now, habits, NOBODY)
        for bus in range(len(jumps)):
            jumps[bus, time] -= common * habits.participation[bus]
