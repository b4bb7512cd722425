"""The entries of a grid's event stream."""

import logging
from typing import Any, Literal

import orjson

from .incidents import Change

log = logging.getLogger(__name__)

EventType = Literal[
    Change,
    "incident_acknowledged",
    "coverage_lost",
    "coverage_restored",
    "stations_frozen",
    "stations_unfrozen",
    "frozen_plant_moved",
    "feed_frozen",
    "feed_unfrozen",
    "feed_silent",
    "feed_resumed",
    "backlog_overfull",
    "backlog_cleared",
    "entries_lost",
    "state_dropped",
    "state_lost",
    "model_replaced",
    "reset",
]
_GOOD_NEWS = ("_cleared", "_restored", "_resumed", "_unfrozen")  # how such a type ends
_INCIDENT_FACTS = (
    *("location", "location_name", "region", "group"),
    *("changed", "seen_by", "hidden_mw", "reported_mw", "estimated_mw", "onset", "live"),
)


def event(type: EventType, grid: str, timestamp: str | None, **facts: Any) -> dict[str, Any]:
    return {"type": type, "grid": grid, "timestamp": timestamp, **facts}


def encoded_event(type: EventType, grid: str, timestamp: str, **facts: Any) -> bytes:
    return orjson.dumps(event(type, grid, timestamp, **facts))


def log_event(event: dict[str, Any]) -> None:
    calm = event["type"].endswith(_GOOD_NEWS)
    log.log(logging.INFO if calm else logging.WARNING, event["type"], extra=event)


def incident_facts(incident: dict[str, Any]) -> dict[str, Any]:
    return {"incident": incident["id"], **{name: incident[name] for name in _INCIDENT_FACTS}}
