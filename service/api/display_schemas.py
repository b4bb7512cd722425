"""The shapes of what a display shows: trends, flows, an incident's details and data quality."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, Field

from detector_core.verdict import Equipment, FrozenStation, Status

from .schemas import STEADY, Event, GridSummary, Incident, Meter, StreamVerdict

Column = list[float | None]


class PlantTrend(BaseModel):
    reported_mw: Column = Field(description="With `estimated_mw`, the pair furthest apart.")
    estimated_mw: Column
    hidden_mw: Column = Field(description="The largest, where an attack named this bus.")
    attacked: list[bool] = Field(description="Whether it was in an attack's group.")
    beta_norm: list[float] = Field(description=STEADY)


class Trends(BaseModel):
    """Columns, oldest first. A point holds the worst of its snapshots."""

    kept_since: str | None
    kept_until: str | None
    timestamp: list[str] = Field(description="Of each point's first snapshot.")
    until: list[str] = Field(description="Of its last.")
    snapshots: list[int]
    id: list[str] = Field(description="Of its verdict with the highest statistic.")
    status: list[Status]
    alarm: list[bool]
    statistic: Column
    threshold: list[float]
    chi2: Column
    chi2_threshold: Column
    missing: list[int]
    plants: dict[int, PlantTrend]


class BusFlows(BaseModel):
    vm_pu: Column
    va_deg: Column
    p_mw: Column = Field(description="Net injection.")
    q_mvar: Column


class BranchFlows(BaseModel):
    p_mw: Column = Field(description="Into the branch, at its from bus.")
    q_mvar: Column
    closed: list[bool]


class Flows(BaseModel):
    """Columns in the order of the whole grid's `network`. Null is dead or unobservable."""

    id: str = Field(description="Of the verdict.")
    timestamp: str
    model: str = Field(description="The one in service, whose order the columns follow.")
    converged: bool
    buses: BusFlows
    branches: BranchFlows


class MeterWithUnit(Meter):
    unit: str | None = Field(examples=["MW"])


class IncidentMeter(MeterWithUnit):
    suspect: bool
    measured: float | None
    estimated: float | None = Field(description="By the ordinary estimate, which a forgery pulls.")
    normalised_residual: float | None = Field(description="Of that estimate.")
    actual: float | None = Field(description="By the estimate with the attacks taken out.")


class IncidentMeters(BaseModel):
    id: str = Field(description="Of the verdict.")
    timestamp: str
    frame: int | None = Field(description="Null for the current snapshot.")
    items: list[IncidentMeter]


@dataclass(frozen=True, kw_only=True)
class ReplayFrame(StreamVerdict):
    """A verdict. One that `has_readings` has meters and flows too."""

    steady_beta_norms: dict[int, float]
    has_readings: bool


class Replay(BaseModel):
    incident: Incident
    first_alarm: int = Field(description="Its place in `frames`.")
    frames: list[ReplayFrame]


class Dossier(BaseModel):
    grid: GridSummary
    made: str
    runbook_url: str
    incident: Incident
    verdict: StreamVerdict | None = Field(description="That of `meters`.")
    meters: IncidentMeters | None
    trends: Trends
    events: list[Event]


class MissingMeter(MeterWithUnit):
    snapshots: int | None = Field(description="For how many running, where that is counted.")


class BadMeter(MeterWithUnit):
    dead: bool = Field(description="It reads zero or a placeholder.")
    measured: float | None
    estimated: float | None


class DriftingMeter(MeterWithUnit):
    drift: float = Field(description="Since calibration, in its unit. It lags, so is a low bound.")
    sigmas: float


@dataclass(frozen=True, kw_only=True)
class Frozen(FrozenStation):
    """A station whose readings have all stopped changing."""

    meters: int


class Coverage(BaseModel):
    plants: int
    uncovered: list[int]
    unobservable_buses: list[int]


class Quality(BaseModel):
    """Long lists are cut after their worst entries, and `counts` has their whole lengths."""

    id: str | None = Field(description="Of the verdict.")
    timestamp: str | None
    counts: dict[str, int]
    missing: list[MissingMeter]
    bad: list[BadMeter]
    set_aside: list[MeterWithUnit] = Field(description="Dead or miswired, as calibration found.")
    frozen: list[Frozen]
    frozen_feed: bool
    drifting: list[DriftingMeter]
    equipment: list[Equipment]
    branches: list[str] = Field(description="Whose status or model the readings contradict.")
    coverage: Coverage
    health: dict[str, Any] | None = Field(description="Calibration's report, if it had history.")
