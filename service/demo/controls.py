"""The routes behind the console's demo panel. `gridlasso serve` never has them."""

from typing import Any

import numpy as np
from fastapi import APIRouter
from pydantic import BaseModel, Field

from detector_core.errors import InputError
from detector_core.grid.meters import Kind
from detector_core.simulation.events import BadMeter, CovertAttack

from ..api.access import ADMIN
from .feed import Feed

_LARGEST_MW = 100
_OFFSET_MW = 20.0


class _Attack(BaseModel):
    bus: int
    mw: float = Field(gt=0, le=_LARGEST_MW)
    stealthy: bool = False


class _Fault(BaseModel):
    meter: str


def controls(feed: Feed) -> APIRouter:
    router = APIRouter(prefix="/demo", dependencies=[ADMIN], include_in_schema=False)
    meters = feed.detector.meters
    in_mw = [meters.ids[m] for m in np.flatnonzero(np.isin(meters.kind, (Kind.P_INJ, Kind.P_FLOW)))]

    @router.get("", name="demo")
    def get_truth() -> dict[str, Any]:
        return feed.truth()

    @router.get("/choices")
    def get_choices() -> dict[str, Any]:
        return {"buses": feed.detector.generator_buses, "meters": in_mw}

    @router.post("/attack", status_code=204)
    def start_attack(attack: _Attack) -> None:
        feed.start(
            CovertAttack(attack.bus, attack.mw, style="stealthy" if attack.stealthy else "covert")
        )

    @router.post("/bad-meter", status_code=204)
    def break_meter(fault: _Fault) -> None:
        if fault.meter not in in_mw:
            raise InputError("expected the id of a meter of active power", field="meter")
        feed.start(BadMeter(fault.meter, offset=_OFFSET_MW))

    @router.post("/cut", status_code=204)
    def cut_feed() -> None:
        feed.cut = True

    @router.post("/restore", status_code=204)
    def restore() -> None:
        feed.restore()

    return router
