"""Each plant's output as its meters report it, beside the estimate of it.

An estimate knows a bus's net injection alone. So the two figures are of the plant's output where
its units have meters or its bus has no load, and else of the net injection: output less load.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.compiled import kernel_as_written
from detector_core.detection.score import Score
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import Network
from detector_core.grid.plants import has_load
from detector_core.model import Model, SequentialFit
from detector_core.records import but
from detector_core.verdict import Attack, ByPlant, Candidate

_LARGEST_MW = 1e12  # a wild reading is clipped here, so that it stays finite in single precision


class _Report(NamedTuple):
    """Meters that add up to a bus's injection."""

    trusted: bool
    net: bool  # none of them is a unit's
    shown: list[int]
    loads: list[int]  # what they draw is added to the estimate


def _reports(network: Network, meters: Meters) -> list[list[_Report]]:
    """Per generator bus, the reports to show: the first whose readings are all there.

    They are those that an attacker could forge, if there are any, and of units if possible.
    """
    rows = (meters.row_kind == Kind.P_INJ) & np.isin(meters.bus, network.generator_buses)
    found = defaultdict(list)
    for row in np.flatnonzero(rows).tolist():
        parts = meters.parts_of(row)
        of_unit = meters.kind[parts] == Kind.P_GEN
        net = not of_unit.any()
        shown = of_unit | net
        trusted = bool(meters.is_trusted[parts[shown]].all())
        report = _Report(trusted, net, parts[shown].tolist(), parts[~shown].tolist())
        found[meters.bus[row]].append(report)
    ranked = [sorted(found[bus]) for bus in network.generator_buses]
    return [[report for report in own if report[:2] == own[0][:2]] for own in ranked]


def net_injection_buses(network: Network, meters: Meters) -> tuple[int, ...]:
    """The generator buses whose reported and estimated MW are of output less load."""
    loaded = has_load(network)
    loaded[meters.bus[meters.kind == Kind.P_LOAD]] = True
    reports = zip(network.generator_buses, _reports(network, meters), strict=True)
    net = [bus for bus, own in reports if loaded[bus] and (not own or own[0].net)]
    return tuple(network.buses.number[net].tolist())


def set_aside(model: Model) -> Ints:
    """The meters that calibration found dead or miswired."""
    learned = model.fit.learned if isinstance(model.fit, SequentialFit) else None
    return learned.set_aside if learned else NO_INDICES


class Outputs:
    """The `dead` meters report nothing."""

    def __init__(self, network: Network, meters: Meters, dead: Ints = NO_INDICES) -> None:
        self._positions = network.generator_buses.astype(np.int64)
        self._buses: list[int] = network.buses.number[self._positions].tolist()
        self._unknown: ByPlant = dict.fromkeys(self._buses)
        self._base_mva = float(network.base_mva)
        self._to_mw = meters.to_pu * self._base_mva
        self._to_mw[dead] = np.nan
        reports = _reports(network, meters)
        self._forgeable = {
            bus: {meters.ids[m] for report in own for m in report.shown}
            for bus, own in zip(self._buses, reports, strict=True)
            if own and not own[0].trusted
        }
        listed = [(plant, report) for plant, own in enumerate(reports) for report in own[::-1]]
        self._meters = np.array([m for _, one in listed for m in one.shown + one.loads], np.int64)
        self._layout = np.array(
            [(plant, len(one.shown), len(one.loads)) for plant, one in listed], np.int64
        ).reshape(-1, 3)
        self._both = np.empty((2, len(self._buses)))
        self._gaps = np.empty((self._both.size, 2), np.int64)

    def compare(
        self,
        score: Score,
        attacks: tuple[Attack, ...],
        pull_mw: Floats,
        candidates: tuple[Candidate, ...] = (),
    ) -> tuple[ByPlant, ByPlant, tuple[Attack, ...]]:
        """Reported and estimated MW by bus, and the attacks with those of their groups.

        `pull_mw`, per plant or empty, is how far forged meters have moved the score's estimate.
        """
        both = self._both
        gaps = self._gaps
        count = _reported_and_estimated(
            score.readings,
            score.injections,
            pull_mw,
            self._layout,
            self._meters,
            self._to_mw,
            self._positions,
            self._base_mva,
            both,
            gaps,
        )
        rows = both.tolist()
        reported, estimated = self._unknown.copy(), self._unknown.copy()  # so that none must grow
        reported.update(zip(self._buses, rows[0], strict=True))
        estimated.update(zip(self._buses, rows[1], strict=True))
        if count:
            for row, plant in gaps[:count].tolist():
                (estimated if row else reported)[self._buses[plant]] = None
        if not attacks:
            return reported, estimated, attacks
        self._correct(reported, estimated, attacks, candidates)
        totalled = tuple(
            but(
                attack,
                reported_mw=_total(reported, attack.group or (attack.bus,)),
                estimated_mw=_total(estimated, attack.group or (attack.bus,)),
            )
            for attack in attacks
        )
        return reported, estimated, totalled

    def _correct(
        self,
        reported: ByPlant,
        estimated: ByPlant,
        attacks: tuple[Attack, ...],
        candidates: tuple[Candidate, ...],
    ) -> None:
        """Sets `estimated` so that each attack's group falls short of its report by the hidden MW.

        No data can share that among twins, so all of it is laid to the one that is named. A plant
        whose reading is missing, broken or trusted keeps the estimate that the other meters give.
        """
        broken = {one.meter for one in candidates if one.chosen}
        sized = [attack for attack in attacks if attack.hidden_mw is not None]
        told = {
            bus: reported[bus]
            for attack in sized
            for bus in (attack.bus, *attack.group)
            if reported[bus] is not None
            and bus in self._forgeable
            and broken.isdisjoint(self._forgeable[bus])
        }
        estimated.update(told)
        for attack in sized:
            # An attack that leaves no residual is in the estimate whole, as it is in the report.
            believed = attack.bus in told or attack.seen_by != "residuals"
            if believed and (mw := estimated[attack.bus]) is not None:
                estimated[attack.bus] = mw - (attack.hidden_mw or 0.0)


def _total(by_plant: ByPlant, buses: Iterable[int]) -> float | None:
    figures = [by_plant[bus] for bus in buses]
    return None if None in figures else sum(filter(None, figures), 0.0)


@kernel_as_written  # or it would multiply by 0.001, and leave 17 digits in the JSON
def _reported_and_estimated(
    readings: Floats,
    injections: Floats,
    pull_mw: Floats,
    layout: Ints,
    meters: Ints,
    to_mw: Floats,
    positions: Ints,
    base_mva: float,
    both: Floats,
    gaps: Ints,
) -> int:
    """Fill `both`, 2 × plants, to the nearest kW. List the unknown ones in `gaps`, and count them.

    Each row of `layout` is a report: its plant, and how many of `meters` are shown and are loads.
    A plant's later reports replace its earlier ones.
    """
    for plant in range(len(positions)):
        both[0, plant] = np.nan
        both[1, plant] = 0.0
    at = 0
    for report in range(len(layout)):
        plant = layout[report, 0]
        shown = layout[report, 1]
        loads = layout[report, 2]
        output = drawn = 0.0
        for term in range(shown + loads):
            mw = readings[meters[at]] * to_mw[meters[at]] if len(readings) else np.nan
            if term < shown:
                output += mw
            else:
                drawn -= mw
            at += 1
        if abs(output) < np.inf:
            both[0, plant] = output
        first = report == 0 or layout[report - 1, 0] != plant
        if first or abs(drawn) < np.inf:
            both[1, plant] = drawn if abs(drawn) < np.inf else np.nan
    count = 0
    for plant in range(len(positions)):
        both[1, plant] += injections[positions[plant]] * base_mva if len(injections) else np.nan
        both[1, plant] -= pull_mw[plant] if len(pull_mw) else 0.0
        for row in range(2):
            if np.isnan(both[row, plant]):
                gaps[count, 0] = row
                gaps[count, 1] = plant
                count = count + 1
            else:
                mw = min(max(both[row, plant], -_LARGEST_MW), _LARGEST_MW)
                both[row, plant] = np.rint(1000 * mw) / 1000
    return count
