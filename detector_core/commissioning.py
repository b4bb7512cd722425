"""From a network, its meters and perhaps some clean history, to a detector."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from detector_core.calibration.history import gather_history
from detector_core.calibration.inputs import (
    base_case,
    false_alarm_rate,
    forged_meters,
    region_names,
)
from detector_core.calibration.paper import calibrate_paper
from detector_core.calibration.sequential import calibrate_sequential
from detector_core.calibration.stealth import calibrate_stealth, residual_share
from detector_core.detector import Detector
from detector_core.errors import InputError
from detector_core.grid.meters import Meters
from detector_core.grid.network import Network
from detector_core.grid.plants import watch_all_units
from detector_core.model import METHODS, NAME_PATTERN, Model, Site
from detector_core.progress import Progress, silent
from detector_core.snapshot import Snapshot


def calibrate(
    network: Network,
    meters: Meters,
    history: Iterable[Snapshot] | None = None,
    *,
    name: str = "grid",
    method: str = "sequential",
    arl0: float | None = None,
    false_alarm_every_s: float | None = None,
    scan_s: float | None = None,
    scope: str = "lines",
    forged: Mapping[int, Sequence[str]] | None = None,
    regions: Mapping[int, str] | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> tuple[Detector, list[str]]:
    """A detector, and what its user should know about it.

    The false-alarm rate is `arl0` snapshots, or `false_alarm_every_s` at one snapshot per `scan_s`
    (by default the history's own rate, or else 4 s). With neither, it is 30 days for the sequential
    method and the paper's 200 snapshots for the paper's. `forged` maps a generator's bus number to
    the meter ids of its M_i, in place of those of `scope`. `regions` names buses' regions.
    """
    if not re.fullmatch(NAME_PATTERN, name):
        reason = "expected 1 to 64 letters, digits, '.', '_' or '-', the first a letter or digit"
        raise InputError(f"{reason}; got {name!r}", field="name")
    if method not in METHODS:
        raise InputError(f"expected {' or '.join(METHODS)}, got {method!r}", field="method")
    network = watch_all_units(network, meters)
    if not len(network.generator_buses):
        raise InputError("the case has no generator in service, so there is nothing to watch")
    sets = forged_meters(network, meters, scope, forged or {})
    labels = region_names(network, regions or {})
    notes: list[str] = []
    readings, history_scan_s = (
        (None, None) if history is None else gather_history(history, meters, method, notes)
    )
    scan_s = history_scan_s if scan_s is None else scan_s
    arl0, scan_s = false_alarm_rate(method, arl0, false_alarm_every_s, scan_s, notes)
    # The sequential method finds its own base case in history, once broken channels are out.
    x = base_case(network, meters, readings if method == "paper" else None, notes)
    site = Site(network, meters, scope, sets, labels, x)
    rng = np.random.default_rng(seed)
    latest = None if readings is None else readings.latest
    if method == "paper":
        found = calibrate_paper(site, readings, arl0, rng, progress)
    else:
        share = residual_share(meters, latest)
        found = calibrate_sequential(site, readings, arl0, scan_s, rng, progress, share=share)
    model = Model(
        name,
        arl0,
        scan_s,
        found.site,
        found.penalty,
        found.penalty,
        found.threshold,
        found.fit,
        found.health,
    )
    notes += found.notes
    if method == "sequential":
        model, more = calibrate_stealth(model, latest, progress)
        notes += more
    return Detector(model), notes
