"""Flows, an incident's meters and data quality, worked out on request from a kept snapshot."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from detector_core.bad_data.dead_channels import is_placeholder
from detector_core.detection.evidence import Evidence
from detector_core.detection.inspection import Inspection, Inspector
from detector_core.formats.meter_columns import unit_sizes
from detector_core.grid.meters import ANALOGUE, Kind

from .deployment import Model
from .payload import parse_json
from .records import decode_verdict, listed

MOST_METERS = 60
MOST_LISTED = 200

Record = dict[str, Any]


@dataclass(frozen=True)
class Judged:
    verdict: Record
    snapshot: bytes  # as it was sent


class Inspections:
    """Serves one grid's readers in turn. They mostly ask for the same snapshot, which is kept."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inspector: tuple[str, Inspector] | None = None
        self._latest: tuple[str, Inspection] | None = None

    @contextmanager
    def _looking(self, model: Model, judged: Judged) -> Iterator[tuple[Inspector, Inspection]]:
        id = judged.verdict["id"]
        with self._lock:
            if self._inspector is None or self._inspector[0] != model.detector.model:
                self._inspector = model.detector.model, Inspector(model.detector._model)
                self._latest = None
            inspector = self._inspector[1]
            if self._latest is None or self._latest[0] != id:
                parsed = parse_json(judged.snapshot, len(judged.snapshot), "data")
                readings = model.lists.read(parsed, id)[0].values
                self._latest = id, inspector.inspect(readings, decode_verdict(judged.verdict))
            with np.errstate(all="ignore"):  # a failed estimate may hold anything
                yield inspector, self._latest[1]

    def flows(self, model: Model, judged: Judged) -> Record:
        with self._looking(model, judged) as (inspector, seen):
            flows = inspector.flows(seen.actual)
        return _stamp(judged) | {
            "model": model.detector.model,
            "converged": bool(seen.actual.converged),
            "buses": {
                "vm_pu": listed(flows.vm_pu, 4),
                "va_deg": listed(flows.va_deg, 2),
                "p_mw": listed(flows.injection.real, 2),
                "q_mvar": listed(flows.injection.imag, 2),
            },
            "branches": {
                "p_mw": listed(flows.into_branch.real, 2),
                "q_mvar": listed(flows.into_branch.imag, 2),
                "closed": seen.actual.frame.circuit.closed.tolist(),
            },
        }

    def meters(
        self, model: Model, judged: Judged, suspects: Sequence[str], buses: Sequence[int]
    ) -> Record:
        """The suspects and then the others at these buses, each by its normalised residual."""
        network = model.detector.network
        meters = model.detector.meters
        with self._looking(model, judged) as (inspector, seen):
            figures = {
                "measured": seen.readings,
                "estimated": inspector.expected(seen.ordinary, seen.readings),
                "normalised_residual": inspector.normalised_residuals(seen),
                "actual": inspector.expected(seen.actual, seen.readings),
            }
        named = {meters.index[id] for id in suspects if id in meters.index}
        near = np.isin(network.buses.number[meters.bus], buses) & meters.analogue
        size = np.nan_to_num(np.abs(figures["normalised_residual"]), nan=-1)
        rows = sorted(
            {*named, *np.flatnonzero(near).tolist()},
            key=lambda row: (row not in named, -size[row], row),
        )[:MOST_METERS]
        columns = {name: listed(values[rows], 4) for name, values in figures.items()}
        items = [
            _meter(model, row, suspect=row in named, **{k: v[place] for k, v in columns.items()})
            for place, row in enumerate(rows)
        ]
        return _stamp(judged) | {"items": items}

    def findings(self, model: Model, judged: Judged, evidence: Evidence) -> dict[str, list[Any]]:
        """What is wrong with the meters, worst first. See `describe`."""
        meters = model.detector.meters
        with self._looking(model, judged) as (inspector, seen):
            readings = seen.readings
            expected = inspector.expected(seen.ordinary, seen.readings)
            drifts = inspector.drifts(evidence.reference)
            set_aside = inspector.set_aside.tolist()
        absent_for = dict(zip(evidence.absent.tolist(), evidence.absent_for.tolist(), strict=True))
        unread = (~np.isfinite(readings) & meters.has_reading) | meters.unusable(readings)
        missing = [
            (row, {"snapshots": absent_for.get(int(meters.carrier[row]))})
            for row in np.flatnonzero(unread).tolist()
        ]
        frozen = {one["bus"] for one in judged.verdict["frozen_stations"]}
        numbers = model.detector.network.buses.number
        broken = [
            meters.index[one["meter"]]
            for one in judged.verdict["candidates"]
            if one["chosen"] and one["meter"] in meters.index
        ]
        off = np.nan_to_num(np.abs(readings[broken] - expected[broken]) / meters.sigma[broken])
        bad = [broken[k] for k in np.argsort(-off) if numbers[meters.bus[broken[k]]] not in frozen]
        dead = ((readings[bad] == 0) | is_placeholder(readings[bad])).tolist()
        figures = zip(bad, dead, listed(readings[bad], 4), listed(expected[bad], 4), strict=True)
        return {
            "missing": sorted(missing, key=lambda one: -(one[1]["snapshots"] or 0)),
            "bad": [
                (row, {"dead": is_dead, "measured": measured, "estimated": estimated})
                for row, is_dead, measured, estimated in figures
            ],
            "set_aside": [(row, {}) for row in set_aside],
            "drifting": [
                (row, {"drift": round(drift, 5), "sigmas": round(sigmas, 2)})
                for row, drift, sigmas in drifts
            ],
        }


def describe(model: Model, findings: list[tuple[int, Record]]) -> list[Record]:
    """The first of these meters, each with its place and its facts."""
    return [_meter(model, row, **facts) for row, facts in findings[:MOST_LISTED]]


def _stamp(judged: Judged) -> Record:
    return {name: judged.verdict[name] for name in ("id", "timestamp")}


def _meter(model: Model, row: int, **facts: Any) -> Record:
    network = model.detector.network
    meters = model.detector.meters
    kind = Kind(meters.kind[row])
    bus = int(meters.bus[row])
    branch = int(meters.branch[row])
    sizes = unit_sizes(kind, network, bus) if kind in ANALOGUE else {}
    units = (unit for unit, size in sizes.items() if np.isclose(abs(size / meters.to_pu[row]), 1))
    return {
        "id": meters.ids[row],
        "kind": kind.name.lower(),
        "bus": int(network.buses.number[bus]),
        "branch": network.branch_label(branch) if branch >= 0 else None,
        "unit": next(units, None),
        **facts,
    }
