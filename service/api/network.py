"""The route that gives a grid's buses, branches and meters, for drawing."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response

from detector_core.arrays import Bools
from detector_core.errors import InputError
from detector_core.grid.meters import Kind
from detector_core.grid.network import Network

from ..stream.grid import Model
from . import schemas
from .access import READ
from .parameters import TheGrid, json_response

router = APIRouter(tags=["grids"], dependencies=[READ])


@router.get("/v1/grids/{grid}/network", response_model=schemas.Network)
def get_network(
    grid: TheGrid,
    bus: Annotated[int | None, Query(description="Only this bus's neighbourhood.")] = None,
    hops: Annotated[int, Query(ge=0, le=20, description="Its radius, in branches.")] = 2,
) -> Response:
    """Buses, branches and meters. The whole grid's meters are in meter-list order."""
    model = grid.sync()
    network = model.detector.network
    if bus is None:
        shown = np.ones(len(network.buses), dtype=bool)
    elif bus in network.bus_index:
        shown = neighbourhood(network, network.bus_index[bus], hops)
    else:
        raise InputError("the grid has no bus of this number", field="bus")
    return json_response(draw(model, shown))


def neighbourhood(network: Network, centre: int, hops: int) -> Bools:
    one = network.branches.from_bus
    other = network.branches.to_bus
    reached = np.arange(len(network.buses)) == centre
    for _ in range(hops):
        touching = reached[one] | reached[other]
        reached[one[touching]] = reached[other[touching]] = True
    return reached


def draw(model: Model, shown: Bools) -> dict[str, Any]:
    network = model.detector.network
    meters = model.detector.meters
    buses = network.buses
    branches = network.branches
    number = network.buses.number.tolist()
    inside = np.flatnonzero(shown[branches.from_bus] & shown[branches.to_bus]).tolist()
    labels: dict[int, str | None] = {-1: None, **{k: network.branch_label(k) for k in inside}}
    return {
        "buses": [
            {
                "bus": number[i],
                "name": model.plant_names.get(number[i]) or buses.name[i] or None,
                "base_kv": float(buses.base_kv[i]) or None,
                "generator": number[i] in model.plant_names,
            }
            for i in np.flatnonzero(shown)
        ],
        "branches": [
            {
                "branch": labels[k],
                "from_bus": number[branches.from_bus[k]],
                "to_bus": number[branches.to_bus[k]],
                "in_service": bool(branches.in_service[k]),
            }
            for k in inside
        ],
        "meters": [
            {
                "id": meters.ids[m],
                "kind": Kind(meters.kind[m]).name.lower(),
                "bus": number[meters.bus[m]],
                "branch": labels[meters.branch[m]],
            }
            for m in np.flatnonzero(shown[meters.bus])
            if meters.branch[m] in labels
        ],
    }
