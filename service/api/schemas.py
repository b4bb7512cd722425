"""The shapes that openapi.yaml describes. Replies are built without them, for speed."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from detector_core.verdict import Change, SeenBy, Verdict

from ..stream import incidents
from ..stream.events import EventType
from ..stream.keys import Way
from ..stream.scoring import Reason
from ..stream.timeline import Timing

T = TypeVar("T")

_ID = "1767225600123-0"
_SIGNATURE = "The token's right and the start of its SHA-256. Null if the service had none."
STEADY = "Smoothed, and each twin has its group's sum. Buses near 0 are left out."
_TIME = "2026-01-01T00:00:00Z"
NAMED_EXAMPLE = {
    "timestamp": _TIME,
    "values": {"B1.V": 1.06, "B1.P": 232.4, "B2.V": None},
    "quality": {"B1.P": "suspect"},
}


def _by_meter(kind: str) -> list[dict[str, Any]]:
    one = {"type": [kind, "null"]}
    return [{"type": "object", "additionalProperties": one}, {"type": "array", "items": one}]


SNAPSHOT = {
    "title": "Snapshot",
    "type": "object",
    "required": ["timestamp", "values"],
    "additionalProperties": False,
    "properties": {
        "timestamp": {
            "type": "string",
            "description": "RFC 3339. With no offset it is in UTC.",
            "examples": [_TIME],
        },
        "values": {
            "description": "By meter id, or a list in meter-list order. Null or absent is missing.",
            "anyOf": _by_meter("number"),
        },
        "quality": {
            "description": "A reading of any quality but `good` counts as missing.",
            "anyOf": [*_by_meter("string"), {"type": "null"}],
        },
    },
}


def request_body(schema: dict[str, Any], media_type: str, **examples: Any) -> dict[str, Any]:
    """A route's `openapi_extra`, for a body that the route reads itself."""
    content: dict[str, Any] = {"schema": schema}
    if examples:
        content["examples"] = {name: {"value": value} for name, value in examples.items()}
    return {"requestBody": {"required": True, "content": {media_type: content}}}


def reply_in(media_type: str) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, when it succeeds with something other than JSON."""
    return {200: {"content": {media_type: {"schema": {"type": "string"}}}}}


class Problem(BaseModel):
    detail: str = Field(examples=["values.B1.V: expected a number or null, got text"])
    field: str | None = Field(examples=["values.B1.V"])


class Health(BaseModel):
    status: str = Field(examples=["ok"])


class MeterList(BaseModel):
    ids: list[str] = Field(examples=[["B1.V", "B1.P"]])
    kinds: list[str] = Field(examples=[["vm", "p_inj"]])
    scan_s: float | None = Field(description="The model's, at which points are cut.", examples=[4])


class Accepted(BaseModel):
    accepted: int = Field(examples=[1])
    ids: list[str] = Field(
        description="Each snapshot's verdict or dead letter will have its id.", examples=[[_ID]]
    )


class Page(BaseModel, Generic[T]):
    items: list[T]
    next: str | None = Field(
        description="The `cursor` to go on from, now or later. An empty page marks the end so far.",
        examples=[_ID],
    )


@dataclass(frozen=True, kw_only=True)
class StreamVerdict(Verdict):
    """A verdict, with its snapshot's entry id and the place of its timestamp in the feed."""

    id: str
    timing: Timing


class DeadLetter(BaseModel):
    id: str = Field(examples=[_ID])
    reason: Reason
    detail: str = Field(examples=["timestamp: this field is required"])
    field: str | None = Field(examples=["timestamp"])
    excerpt: str = Field(description="The start of what was sent.", examples=['{"values": {}}'])


class Event(BaseModel):
    """`incident` to `live` come with the events of an incident."""

    id: str = Field(examples=[_ID])
    type: EventType
    grid: str = Field(examples=["ieee14"])
    timestamp: str = Field(description="Of the snapshot that caused it, or else the clock's.")
    incident: int | None = Field(None, examples=[1])
    location: int | None = Field(None, examples=[3])
    location_name: str | None = None
    region: str | None = None
    group: list[int] | None = Field(None, description="Plants that no data can separate.")
    changed: Change | None = None
    seen_by: SeenBy | None = None
    hidden_mw: float | None = Field(None, examples=[15.8])
    reported_mw: float | None = Field(None, description="Summed over the group.")
    estimated_mw: float | None = None
    onset: str | None = Field(None, examples=[_TIME])
    live: bool | None = None
    snapshot: str | None = Field(None, description="The id of the verdict that caused it.")
    note: str | None = Field(None, description="With `incident_acknowledged`.")
    by: str | None = Field(None, description=_SIGNATURE)
    stream: Way | None = Field(None, description="With the events of backlogs and losses.")
    count: int | None = Field(None, description="Entries that wait, or that were lost.")
    incidents: list[int] | None = Field(None, description="With `state_lost`: those kept open.")
    buses: list[int] | None = Field(None, description="With the events of coverage and stations.")
    since: str | None = Field(None, description="With `feed_silent`: the last arrival.")
    model: str | None = Field(None, description="With `model_replaced` and `state_lost`.")


class Note(BaseModel):
    model_config = ConfigDict(extra="forbid")

    note: str = Field("", max_length=2000)


class Acknowledgement(BaseModel):
    note: str
    timestamp: str
    by: str | None = Field(description=_SIGNATURE, examples=["operator:9f86d081"])


@dataclass(kw_only=True)
class Incident(incidents.Incident):
    """One attack, from its first alarm until it has been quiet for a while."""

    acknowledgement: Acknowledgement | None


class GridSummary(BaseModel):
    name: str = Field(examples=["ieee14"])
    model: str = Field(description="Hash of the model in service.")
    method: str = Field(examples=["sequential"])
    threshold: float
    scan_s: float | None
    buses: int = Field(examples=[14])
    meters: int = Field(examples=[122])
    generator_buses: list[int] = Field(examples=[[1, 2, 3, 6, 8]])
    net_injection_buses: list[int] = Field(
        description="Those whose reported and estimated MW are of output less load."
    )


class GridState(GridSummary):
    verdict: StreamVerdict | None = Field(description="The current one.")
    steady_beta_norms: dict[int, float] = Field(description=STEADY)
    open_incidents: list[Incident] = Field(description="Those that hide most MW first.")
    now: str = Field(description="The time on the service's clock.")
    last_event: str | None = Field(description="The id of the latest event.")
    uncovered: list[int] = Field(description="Generator buses where an attack would go unseen.")
    frozen_limit_mw: float = Field(description="A frozen plant may be this far from its reading.")
    runbook_url: str = Field(description="Add `#` and an alert's name in lower case.")
    feed_age_s: float = Field(description="Since the last judged snapshot arrived, or set-up.")
    silent_after_s: float
    silent: bool
    backlog: int
    points_backlog: int = Field(description="Messages of points that wait.")
    lost: int = Field(description="Entries that others removed from Redis before their turn.")
    workers: int
    checkpoint: str = Field(description="Every entry up to this id has had its outcome.")
    judged: int
    duplicates: int
    dead_letters: int


class Bus(BaseModel):
    bus: int = Field(examples=[3])
    name: str | None
    base_kv: float | None
    generator: bool


class Branch(BaseModel):
    branch: str = Field(description="from-to.circuit", examples=["2-3.1"])
    from_bus: int
    to_bus: int
    in_service: bool = Field(description="As in the case file.")


class Meter(BaseModel):
    id: str = Field(examples=["L2-3.1.P"])
    kind: str = Field(examples=["p_flow"])
    bus: int = Field(description="Where it measures.")
    branch: str | None


class Network(BaseModel):
    buses: list[Bus]
    branches: list[Branch]
    meters: list[Meter]
