"""What history shows before any estimate: stuck channels, freezes, placeholders, spikes."""

from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.bad_data.dead_channels import is_placeholder
from detector_core.bad_data.frozen import learn_limits
from detector_core.grid.circuit import build_circuit
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import Kind
from detector_core.model import Site

# A channel is stuck in a run of one value that is this long, and so many times its usual long run.
_STUCK_SNAPSHOTS, _STUCK_FACTOR = 200, 10
_FEW_RUNS, _FEWEST_CHANGES = 20, 3
_LOUD_SIGMAS = (
    10.0  # a meter that usually reads more than this does not read exactly zero by chance
)
_SPIKE_SIGMAS = 10.0
_SAMPLES = 50
_HIGHEST_PU = 1.7


@dataclass(frozen=True, eq=False)
class Screened:
    readings: Floats  # snapshots × meters, with NaN for what was not a live reading
    stuck_since: dict[int, int]  # the meters that end stuck at one value, and from which snapshot
    implausible: Ints  # the meters that usually read what nothing could produce
    deadband: Floats  # per meter: its smallest usual change, if it holds its value in between
    hold_limit: Ints
    frozen: Bools  # snapshots × (buses + 1); the last is the whole feed


def screen(history: Floats, site: Site) -> Screened:
    meters = site.meters
    buses = len(site.network.buses)
    readings = history.copy()
    stuck_since = {}
    deadband = np.zeros(len(meters))
    # One part of a sum, such as a unit that is off, may well never change.
    for meter in np.flatnonzero(meters.carries & (meters.row_kind == meters.kind)).tolist():
        series = readings[:, meter]
        present = np.flatnonzero(np.isfinite(series))
        if not len(present):
            continue
        values = series[present]
        starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        runs = np.diff(starts, append=len(values))
        usual = np.sort(runs)[int(0.99 * len(runs)) - 1] if len(runs) >= _FEW_RUNS else 0
        stuck = (runs >= max(_STUCK_SNAPSHOTS, _STUCK_FACTOR * usual)) | (runs == len(values))
        if _FEWEST_CHANGES < len(runs) < len(values) / 2:
            deadband[meter] = np.quantile(np.abs(np.diff(values[starts])), 0.1)
        if stuck[-1]:
            stuck_since[meter] = int(present[starts[-1]])
        unlikely = (values == 0) & (abs(np.median(values)) > _LOUD_SIGMAS * meters.sigma[meter])
        series[present[np.repeat(stuck, runs) | unlikely | is_placeholder(values)]] = np.nan
    if len(stuck_since) > np.count_nonzero(meters.analogue) / 2:
        # These are no faults, but readings without noise, or a feed that ends frozen.
        readings = np.where(is_placeholder(history), np.nan, history)
        stuck_since = {}
    implausible = _implausible(history, site)
    readings[:, implausible] = np.nan
    by_station = meters.analogue & ~meters.is_trusted
    station = np.where(by_station, meters.bus, -1)
    limit, frozen = learn_limits(history, station, buses)
    readings[(frozen[:, meters.bus] | frozen[:, -1:]) & by_station] = np.nan
    return Screened(readings, stuck_since, implausible, deadband, limit, frozen)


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


def stretches(snapshots: int, count: int, longest: int) -> list[slice]:
    """Runs of consecutive snapshots, spread evenly."""
    length = min(snapshots // count, longest)
    starts = np.linspace(0, snapshots - length, count).astype(int)
    return [slice(start, start + length) for start in starts.tolist()]


def steady_mean(z: Floats, weight: Floats) -> Floats:
    """Per column, the mean without its spikes; NaN where more than a quarter is missing.

    A median would not do: the medians of readings that move are not the readings of any one state.
    """
    present = np.isfinite(z)
    z = z.copy()
    for column in np.flatnonzero(~present.all(axis=0) & present.any(axis=0)):
        known = np.flatnonzero(present[:, column])
        z[:, column] = np.interp(np.arange(len(z)), known, z[known, column])
    if len(z) >= 5:
        padded = np.vstack([z[2], z, z[-3]])
        middle = np.median([padded[:-2], z, padded[2:]], axis=0)
        usual = np.median(np.abs(np.diff(z, axis=0)), axis=0) * weight
        z = np.where(np.abs(z - middle) * weight > _SPIKE_SIGMAS * np.maximum(usual, 1), middle, z)
    return np.where(present.mean(axis=0) >= 0.75, z.mean(axis=0), np.nan)
