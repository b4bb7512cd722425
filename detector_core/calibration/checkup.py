"""What is wrong with a network, its meters and a sample of their readings, before calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from detector_core.arrays import NO_INDICES, Bools, Floats, Ints
from detector_core.calibration import checkup_equipment as equipment
from detector_core.calibration.checkup_meters import PART, UNEXPLAINED, diagnose, shared_factors
from detector_core.errors import NotConvergedError
from detector_core.estimation.covariance import Covariance, residual_variances
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import ZERO_INJECTION_SIGMA, Frame
from detector_core.estimation.start import stored_start
from detector_core.estimation.switching import DEAD_PU
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import Network
from detector_core.grid.plants import watch_all_units
from detector_core.grid.power_flow import solve_power_flow

# Below this share of its variance in the residual, a meter 100 sigma wrong shows as 3 sigma.
_CRITICAL_VARIANCE = 1e-3
_SNAPSHOTS_FITTED = 5
_LARGEST_PU = 1e9


@dataclass(frozen=True)
class Checkup:
    """Buses are the case's numbers, meters their ids, and branches their labels."""

    silent: tuple[str, ...]  # no reading in the whole sample
    unobservable: tuple[tuple[int, ...], ...]  # connected areas
    critical: tuple[str, ...]  # no other meter checks them
    factors: dict[str, float]  # reading ÷ truth, for meters that look reversed or wrongly scaled
    unexplained: tuple[str, ...]  # at odds with the rest in some other way
    fitted: bool  # False if no state fits the sample, so that no meter could be judged
    parts: tuple[str, ...] = ()  # listed as whole injections, but they add up to one
    repeated: tuple[str, ...] = ()  # may be such parts, as far as the list alone shows
    unmetered: tuple[str, ...] = ()  # units and loads that their bus's sum lacks
    unusable: dict[str, int] = field(default_factory=dict)  # status and tap readings, counted
    positions: tuple[str, ...] = ()  # `tap` meters that report a position
    ratios: dict[str, float] = field(default_factory=dict)  # by branch, where not as given
    unwatched: tuple[int, ...] = ()  # buses with a unit that calibration would leave out
    dead: bool = False  # every voltage of the sample reads zero


@dataclass(frozen=True, eq=False)
class _Findings:
    factor: Floats  # per meter, as `diagnose` gives it; NaN with no reading
    ratios: dict[int, float]
    x: Floats


def check_up(network: Network, meters: Meters, sample: Sequence[Floats] = ()) -> Checkup:
    """Without a `sample` of snapshots' values, only the placement of the meters is judged."""
    estimator = Estimator(network, meters)
    readings = np.array([meters.align(values) for values in sample]).reshape(-1, len(meters))
    silent = meters.has_reading & ~np.isfinite(readings).any(axis=0) & bool(len(sample))
    positions = equipment.positions_as_ratios(meters, readings)
    unusable = meters.unusable(readings).sum(axis=0)
    readings[meters.unusable(readings) | positions] = np.nan
    voltages = readings[:, meters.kind == Kind.VM] * meters.to_pu[meters.kind == Kind.VM]
    dead = _reads_dead(voltages[np.isfinite(voltages)])

    frame = estimator.framer.complete()
    nominal = _nominal_state(estimator)
    found: _Findings | None = _Findings(np.ones(len(meters)), {}, nominal)
    if len(sample) and not dead:
        present = np.isfinite(readings)
        # Each meter's first reading: together they show which meters work, and the switching.
        first = readings[present.argmax(axis=0), np.arange(len(meters))]
        frame = estimator.framer.frame(first, equipment.open_but_loaded(estimator, first))
        fullest = np.argsort(-present.sum(axis=1), kind="stable")[:_SNAPSHOTS_FITTED]
        found = _agreed(estimator, readings[fullest], nominal)
    # A case with no load has no flows, and currents then determine nothing.
    flowing = nominal if found is None or network.buses.load_mw.any() else found.x
    areas, critical = _placement(Estimator(network, meters), frame, flowing)

    ids = np.array(meters.ids, object)
    factor = np.ones(len(meters)) if not found else found.factor
    scaled = ~np.isin(factor, (1, UNEXPLAINED, PART))
    suspect = (factor == UNEXPLAINED) | (not len(sample))
    watched = watch_all_units(network, meters).generator_buses
    return Checkup(
        silent=tuple(ids[silent]),
        unobservable=areas,
        critical=tuple(ids[critical[meters.carrier] & meters.analogue]),
        factors=dict(zip(ids[scaled], factor[scaled].tolist(), strict=True)),
        unexplained=tuple(ids[factor == UNEXPLAINED]),
        fitted=found is not None,
        parts=tuple(ids[factor == PART]),
        repeated=tuple(ids[equipment.repeated_injections(network, meters, suspect)]),
        unmetered=tuple(equipment.unmetered_parts(network, meters)),
        unusable={ids[k]: int(unusable[k]) for k in np.flatnonzero(unusable)},
        positions=tuple(ids[positions]),
        ratios={network.branch_label(k): r for k, r in found.ratios.items()} if found else {},
        unwatched=tuple(
            network.buses.number[np.setdiff1d(network.generators.bus, watched)].tolist()
        ),
        dead=dead,
    )


def _reads_dead(voltages: Floats) -> bool:
    """Noise about zero has both signs or none, which sets it apart from a wrong unit."""
    return bool(len(voltages) and voltages.max() < DEAD_PU and np.mean(voltages <= 0) > 0.2)


def _nominal_state(estimator: Estimator) -> Floats:
    try:
        x = solve_power_flow(estimator.measurement.network).vector()
    except NotConvergedError:
        return stored_start(estimator.measurement)
    x[1::2] = np.where(x[1::2] > 0, x[1::2], 1.0)
    return x


def _placement(
    estimator: Estimator, frame: Frame, nominal: Floats
) -> tuple[tuple[tuple[int, ...], ...], Bools]:
    """Unobservable areas and critical meters, judged on perfect readings of the case's flow."""
    rows = estimator.measurement
    frame = replace(frame, z=rows.values(frame.circuit, nominal), doubtful=frame.doubtful[:0])
    estimator.start = nominal
    blind = estimator.solve(frame).unobservable
    count, area = connected_components(frame.circuit.adjacency[blind][:, blind], directed=False)
    numbers = rows.network.buses.number[blind]
    areas = tuple(tuple(numbers[area == each].tolist()) for each in range(count))

    estimator.linearise(frame, nominal)
    variance = residual_variances(estimator.projector().jacobian, Covariance.of(estimator.gain))
    critical = (variance < _CRITICAL_VARIANCE) & (frame.weight > 0)
    return areas, critical[: len(rows.meters)]


def _agreed(estimator: Estimator, snapshots: Floats, nominal: Floats) -> _Findings | None:
    """What most snapshots show."""
    votes = []
    shared = None
    for values in snapshots:
        opened = equipment.open_but_loaded(estimator, values)
        frame, own = _frame_to_judge(estimator, values, opened)
        if frame.weight.any():
            shared = shared_factors(estimator, frame, own, nominal) if shared is None else shared
            if found := _judge(estimator, values, opened, nominal, shared):
                votes.append(found)
    if not votes:
        return None
    cast = np.array([vote.factor for vote in votes])
    factors = np.ones(cast.shape[1])
    for meter in np.flatnonzero((np.nan_to_num(cast, nan=1) != 1).any(axis=0)):
        own = cast[~np.isnan(cast[:, meter]), meter]
        wrong = own[own != 1]
        if len(wrong) <= len(own) / 2:
            continue
        named = np.sort(wrong[wrong != UNEXPLAINED])
        factors[meter] = named[len(named) // 2] if len(named) > len(wrong) / 2 else UNEXPLAINED
    ratios = {}
    for branch in sorted({branch for vote in votes for branch in vote.ratios}):
        seen = [vote.ratios[branch] for vote in votes if branch in vote.ratios]
        if len(seen) > len(votes) / 2:
            ratios[branch] = float(np.median(seen))
    return _Findings(factors, ratios, votes[0].x)


def _frame_to_judge(estimator: Estimator, values: Floats, opened: Ints) -> tuple[Frame, Floats]:
    """The frame, and each meter's own reading in pu. A zero injection counts as one more meter."""
    rows = estimator.measurement
    framer = estimator.framer
    frame = framer.frame(values, opened)
    frame = frame.without(np.setdiff1d(frame.doubtful, framer.rows_on(frame.unknown_taps)))
    weight = frame.weight * np.where(rows.kind == Kind.ZERO_INJECTION, ZERO_INJECTION_SIGMA, 1)
    own = np.where(rows.meters.analogue & np.isfinite(values), values, 0).clip(-1e100, 1e100)
    own = (own * rows.meters.to_pu).clip(-_LARGEST_PU, _LARGEST_PU)
    return replace(frame, weight=weight, doubtful=NO_INDICES), own


def _judge(
    estimator: Estimator, values: Floats, opened: Ints, x: Floats, shared: Floats
) -> _Findings | None:
    rows = estimator.measurement
    meters = estimator.measurement.meters
    frame, own = _frame_to_judge(estimator, values, opened)
    if (found := diagnose(estimator, frame, own, x, shared)) is None:
        return None
    if ratios := equipment.wrong_ratios(estimator, found.fit):
        circuit = frame.circuit.retapped(np.array(list(ratios)), np.array(list(ratios.values())))
        found = diagnose(estimator, replace(frame, circuit=circuit), own, x, shared) or found
    factor = found.factor
    for meter, explained in equipment.wrong_banks(rows, values, found.fit):
        factor[explained[meters.carrier]] = 1
        factor[rows.meter[explained]] = 1
        factor[meter] = -1
    factor[(meters.kind == Kind.STATUS) & (values == 0) & np.isin(meters.branch, opened)] = -1
    read = (frame.weight[meters.carrier] > 0) | (meters.is_switch & np.isfinite(values))
    return _Findings(np.where(read, factor, np.nan), ratios, found.fit.x)
