"""What the detector says about one snapshot."""

from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal

from detector_core.records import quick

Status = Literal["normal", "attack", "bad_meter", "model_mismatch", "unobservable", "not_converged"]
Cause = Literal["attack", "bad_meter", "model_mismatch", "load_step"]
Change = Literal["output", "voltage", "meters"]
SeenBy = Literal["residuals", "forecast", "trusted_meters"]
ByPlant = dict[int, float | None]  # by generator bus; None where it is unknown


@quick
@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One explanation of the readings. It names a `bus`, a `meter` or a `branch`, by `kind`.

    A `load_step` is a real change of the load at `bus`, and no fault.
    """

    kind: Cause
    bus: int | None = None
    meter: str | None = None
    branch: str | None = None  # "from-to.circuit", such as "2-4.1"
    chosen: bool = True  # False for an alternative that the data cannot rule out


@quick
@dataclass(frozen=True, kw_only=True)
class Attack:
    """One attacked generator bus. The paper's method gives no size and no onset."""

    bus: int
    name: str | None = None  # of the bus and its generators, where the case names them
    region: str | None = None
    hidden_mw: float | None = None  # reported minus actual output
    hidden_mw_interval: tuple[float, float] | None = None  # 95%
    onset: str | None = None  # timestamp of the likely first attacked snapshot
    duration: int | None = None  # snapshots since then, this one included
    suspect_meters: tuple[str, ...] = ()  # most likely forged first
    group: tuple[int, ...] = ()  # `bus` and every plant that no data can separate from it, sorted
    changed: Change | None = None  # `meters` if the readings are forged and the plant is as it says
    seen_by: SeenBy = "residuals"  # the other two show attacks that leave no residual
    reported_mw: float | None = None  # these two are those of `Verdict`, summed over `group`
    estimated_mw: float | None = None


@dataclass(frozen=True, kw_only=True)
class FrozenStation:
    """A bus whose readings have all stopped changing. They are left out until they change."""

    bus: int
    duration: int  # snapshots since the last change
    hidden_mw: float | None = None  # at a plant that other meters see: frozen minus actual output


@dataclass(frozen=True, kw_only=True)
class Equipment:
    """A tap or shunt that is not where the case or its meter puts it, and that is followed."""

    kind: Literal["tap", "shunt"]
    branch: str | None = None
    bus: int | None = None
    reported: float  # a ratio, or Mvar at 1 pu
    estimated: float


@quick
@dataclass(frozen=True, kw_only=True)
class Verdict:
    """`location` to `onset` repeat the first of `attacks`, which has the strongest evidence.

    Every number is finite. `statistic` and `chi2` are None when the estimate failed.

    `reported_mw` and `estimated_mw` are each plant's output by its meters, and by the estimate once
    the attacks are taken out of it. Where a load shares the bus and the units have no meters of
    their own, both are the net injection: output less load.
    """

    timestamp: str | None
    status: Status
    alarm: bool
    location: int | None = None
    location_name: str | None = None
    region: str | None = None
    hidden_mw: float | None = None
    hidden_mw_interval: tuple[float, float] | None = None
    onset: str | None = None
    attacks: tuple[Attack, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    suspect_meters: tuple[str, ...] = ()  # forged ones, then broken ones
    beta_norms: dict[int, float]  # by generator bus
    statistic: float | None
    threshold: float
    chi2: float | None
    chi2_dof: int = 0
    chi2_threshold: float | None = None  # of a χ² test with the same false-alarm rate
    missing: int = 0  # readings absent from this snapshot
    uncovered: tuple[int, ...] = ()  # generator buses where an attack would now go unseen
    unobservable_buses: tuple[int, ...] = ()
    model: str
    group: tuple[int, ...] = ()  # that of the first attack
    frozen_stations: tuple[FrozenStation, ...] = ()
    frozen_feed: bool = False  # every reading has stopped changing, so nothing is judged
    equipment: tuple[Equipment, ...] = ()
    budget_exhausted: bool = False  # the search for causes was cut short, so some may be unlisted
    unexplained_buses: tuple[int, ...] = ()  # then: where residuals are left, worst first
    reported_mw: ByPlant = field(default_factory=dict)
    estimated_mw: ByPlant = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form: plain dicts and lists, with bus numbers as text where they are keys."""
        plain = _plain(self)
        for name in ("beta_norms", "reported_mw", "estimated_mw"):
            plain[name] = {str(bus): figure for bus, figure in plain[name].items()}
        return plain


def stake(hidden_mw: float | None) -> float:
    """What incidents are ranked by: the MW hidden either way. An unknown size comes last."""
    return -1.0 if hidden_mw is None else abs(hidden_mw)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if is_dataclass(value):
        return {one.name: _plain(getattr(value, one.name)) for one in fields(value)}
    return value
