"""What history shows before any estimate: stuck channels, freezes and placeholders."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.bad_data.dead_channels import is_placeholder
from detector_core.bad_data.frozen import learn_limits
from detector_core.calibration.history import History
from detector_core.detection.sequential import ewma
from detector_core.grid.circuit import build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.model import Site

# A channel is stuck in a run of one value that is this long, and so many times its usual long run.
_STUCK_SNAPSHOTS = 200
_STUCK_FACTOR = 10
_FEW_RUNS = 20
_WIDEST_DEADBAND = 2.0  # stated sigmas
# An error spread evenly over ± a deadband varies as much as the slowest average of ordinary errors
# does, if their sigma is this many deadbands.
_LASTING_DEADBANDS = 1.6
_LONG_RUN = 1 / ewma.WEIGHTS[-1]  # snapshots
_COLUMNS = 64
_LOUD_SIGMAS = 10.0  # a meter that usually reads more does not read exactly zero by chance
_SAMPLES = 50
_HIGHEST_PU = 1.7


@dataclass(frozen=True, eq=False)
class Screened:
    history: History
    readings: Floats  # snapshots × meters, with NaN for what was not a live reading
    stuck_since: dict[int, int]  # the meters that end stuck at one value, and from which snapshot
    implausible: Ints  # the meters that usually read what nothing could produce
    held_error: Floats  # per meter: the least sigma that its deadband allows
    hold_limit: Ints
    frozen: Bools  # snapshots × (buses + 1); the last is the whole feed


def screen(history: History, site: Site) -> Screened:
    meters = site.meters
    buses = len(site.network.buses)
    given = history.readings
    readings = given.copy()
    stuck_since = {}
    held_error = np.zeros(len(meters))
    after_gap = np.isin(np.arange(len(history)), history.starts)
    # One part of a sum, such as a unit that is off, may well never change.
    screened = meters.carries & (meters.row_kind == meters.kind)
    for meter, series in columns(readings):
        present = np.flatnonzero(np.isfinite(series))
        if not (screened[meter] and len(present)):
            continue
        values = series[present]
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        runs = np.diff(starts, append=len(values))
        steps = np.abs(np.diff(values[starts]))
        stuck = _stuck(runs, steps / meters.stated_sigma[meter])
        # Across a gap in the history, a value may have moved by less than its deadband.
        seen = steps[~after_gap[present[starts[1:]]]]
        if len(steps) and len(runs) < len(values) / 2:
            held_error[meter] = _held_error(seen, runs.mean(), meters.stated_sigma[meter])
        if stuck[-1]:
            stuck_since[meter] = int(present[starts[-1]])
        wrong = np.repeat(stuck, runs) | np.repeat(is_placeholder(values[starts]), runs)
        if not values.all() and abs(np.median(values)) > _LOUD_SIGMAS * meters.sigma[meter]:
            wrong |= values == 0
        readings[present[wrong], meter] = np.nan
    if len(stuck_since) > np.count_nonzero(meters.analogue) / 2:
        # These are no faults, but readings without noise, or a feed that ends frozen.
        readings = np.where(is_placeholder(given), np.nan, given)
        stuck_since = {}
    implausible = _implausible(given, site)
    readings[:, implausible] = np.nan
    by_station = meters.analogue & ~meters.is_trusted
    station = np.where(by_station, meters.bus, -1)
    limit, frozen = learn_limits(given, station, buses)
    for scan in np.flatnonzero(frozen.any(axis=1)):
        readings[scan, (frozen[scan, meters.bus] | frozen[scan, -1]) & by_station] = np.nan
    return Screened(history, readings, stuck_since, implausible, held_error, limit, frozen)


def columns(table: Floats) -> Iterator[tuple[int, Floats]]:
    """A contiguous copy of each, with its number."""
    for first in range(0, table.shape[1], _COLUMNS):
        yield from enumerate(table[:, first : first + _COLUMNS].T.copy(), first)


def _stuck(runs: Ints, steps: Floats) -> Bools:
    """Per run of one value. `steps` lead from each to the next, in stated sigmas."""
    if len(runs) >= _FEW_RUNS:
        usual = np.sort(runs)[int(0.99 * len(runs)) - 1]
    else:  # a steady voltage behind a deadband holds for hours, and then moves by a little
        usual = runs[:-1][steps <= _WIDEST_DEADBAND].max(initial=0)
    return (runs >= max(_STUCK_SNAPSHOTS, _STUCK_FACTOR * usual)) | (len(runs) == 1)


def _held_error(steps: Floats, mean_run: float, stated_sigma: float) -> float:
    """The least sigma of a channel that holds its value, and so may be off by its deadband.

    One that seldom changes is off by the same amount for longer than any average lasts. History
    cannot show that, since it takes the amount for a bias.
    """
    if not len(steps):
        return stated_sigma
    deadband = min(float(np.quantile(steps, 0.1)), _WIDEST_DEADBAND * stated_sigma)
    unseen = _FEW_RUNS / (_FEW_RUNS + len(steps))
    lasting = mean_run**2 / (mean_run**2 + _LONG_RUN**2)
    return deadband * (0.25 + unseen * lasting * _LASTING_DEADBANDS**2) ** 0.5


def _implausible(history: Floats, site: Site) -> Ints:
    """As a wrong unit makes them. One such meter would throw the first fit beyond recall."""
    meters = site.meters
    sample = history[:: max(len(history) // _SAMPLES, 1)]
    usual = np.abs(np.ma.median(np.ma.masked_invalid(sample), axis=0).filled(0) * meters.to_pu)
    voltage = meters.kind == Kind.VM
    power = meters.analogue & (meters.kind > Kind.VA)
    base_case = Measurement(site.network, meters).values(build_circuit(site.network), site.x)
    # A case may hold no loads, so the history has a say in what is large.
    largest = np.abs(base_case[: len(meters)][power]).max(initial=0)
    largest = max(largest, np.quantile(usual[power], 0.9) if power.any() else 0)
    wrong = voltage & (usual > _HIGHEST_PU) | power & (usual > 3 * largest + 1)
    return np.unique(meters.carrier[wrong])
