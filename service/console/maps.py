"""What the map draws: a grid's buses with their places, its branches, and where its meters are."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from detector_core import Detector
from detector_core.arrays import Complexes
from detector_core.grid.meters import Kind

from .layout import arrange


def grid_map(detector: Detector) -> dict[str, Any]:
    """Columns in the case's order. A branch's `from` and `to` are positions in `buses`."""
    network = detector.network
    plants = set(detector.generator_buses)
    buses = network.buses
    branches = network.branches
    numbers = network.buses.number.tolist()
    ends = np.array([branches.from_bus, branches.to_bus], dtype=np.int64)
    places = _places(len(buses), ends.tobytes()).round(2)
    return {
        "buses": {
            "bus": numbers,
            "name": [
                (bus in plants and network.plant_name(i)) or buses.name[i]
                for i, bus in enumerate(numbers)
            ],
            "base_kv": buses.base_kv.tolist(),
            "generator": [bus in plants for bus in numbers],
            "x": places.real.tolist(),
            "y": places.imag.tolist(),
        },
        "branches": {
            "branch": [network.branch_label(k) for k in range(len(branches))],
            "from": branches.from_bus.tolist(),
            "to": branches.to_bus.tolist(),
            "in_service": branches.in_service.tolist(),
        },
    }


@lru_cache(maxsize=32)
def _places(count: int, ends: bytes) -> Complexes:
    """Kept by topology, so a recalibrated model is not laid out again."""
    return arrange(count, *np.frombuffer(ends, dtype=np.int64).reshape(2, -1))


def meter_places(detector: Detector, ids: Iterable[str]) -> list[dict[str, Any]]:
    """Ids that the model lacks are left out."""
    network = detector.network
    meters = detector.meters
    return [
        {
            "id": meters.ids[m],
            "kind": Kind(meters.kind[m]).name.lower(),
            "bus": int(network.buses.number[meters.bus[m]]),
            "branch": network.branch_label(meters.branch[m]) if meters.branch[m] >= 0 else None,
        }
        for m in (meters.index[id] for id in ids if id in meters.index)
    ]
