"""The cells of a meter list that say how to read a meter: unit, sign, and its equipment."""

import math
from dataclasses import replace

import numpy as np

from detector_core.formats.table import Record
from detector_core.formats.text import keyword, quoted
from detector_core.formats.units import units_of
from detector_core.grid.equipment import banks_at
from detector_core.grid.meters import ACTIVE, ANALOGUE, INJECTIONS, OF_LOAD, PARTS, Kind, Meter
from detector_core.grid.network import Network

# Beyond these a weight 1/sigma² leaves too few digits for the other meters.
SIGMA_RANGE_PU = (1e-12, 1e12)
_LARGEST_STEP = 0.1  # pu; real ones are 0.3% to 5%
# With only `neutral` and `step`, a position is usable if its ratio is within these of the case's.
_RATIO_REACH = (0.6, 1.6)
_MOST_NUMBER = 9999

_UNIT_SPELLINGS = {
    "°": "deg",
    "degree": "deg",
    "degrees": "deg",
    "radian": "rad",
    "radians": "rad",
    "perunit": "pu",
    "percent": "%",
    "amp": "a",
    "amps": "a",
    "mvars": "mvar",
}
_SIGN_WORDS = {"": 1, "+": 1, "-": -1, "positive": 1, "negative": -1, "normal": 1, "reversed": -1}
_INJECTION_WORDS = {
    "gen": 1,
    "generation": 1,
    "generationpositive": 1,
    "load": -1,
    "loadpositive": -1,
}
_YES = ("yes", "y", "true", "1", "1.0", "x")
_NO = ("no", "n", "false", "0", "0.0")
_SMALLEST_STEP = 1e-6  # pu
_BANK_RANGE_PU = (1e-9, 1e6)


def is_blank(record: Record, column: str) -> bool:
    return record.text(column).casefold() in ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")


def unit_sizes(kind: Kind, network: Network, bus: int) -> dict[str, float]:
    """`to_pu` of each unit with no `sign`, the default first. A load's consumption is negative."""
    whole = (Kind.P_INJ if kind in ACTIVE else Kind.Q_INJ) if kind in PARTS else kind
    sign = -1 if kind in OF_LOAD else 1
    sizes = {unit: sign * size for unit, size in units_of(whole, network, bus).items()}
    if kind == Kind.VM:  # line to neutral
        sizes |= {f"{unit}LN": math.sqrt(3) * sizes[unit] for unit in ("kV", "V")}
    return sizes


def trusted(record: Record) -> bool:
    text = record.text("trusted")
    if not is_blank(record, "trusted") and text.casefold() not in _YES + _NO:
        raise record.error(f"expected yes or no, got {quoted(text)}", "trusted")
    return text.casefold() in _YES


def scale(record: Record, kind: Kind, bus: int, network: Network) -> tuple[float, float]:
    """The meter's sigma, and the factor that takes its readings to per unit."""
    sign = _sign(record, kind)
    if sign < 0 and (kind not in ANALOGUE or kind in (Kind.VM, Kind.I_FLOW)):
        raise record.error(f"a {kind.name.lower()} reading has no sign to reverse", "sign")
    if kind not in ANALOGUE:
        unit = keyword(record.text("unit"))
        if kind == Kind.TAP and unit not in ("", "pu", "ratio"):
            reason = "a tap reading is a ratio in pu; a position needs the kind tap_position"
            raise record.error(reason, "unit")
        if kind == Kind.TAP_POSITION and unit in ("pu", "ratio"):
            raise record.error("a position has no unit; a ratio needs the kind tap", "unit")
        return math.nan, 1.0
    size = _unit_size(record, kind, bus, network)
    sigma = record.number("sigma")
    if sigma <= 0:
        reason = f"must be above 0, got {sigma:g}; for an exact zero use the kind zero_injection"
        raise record.error(reason, "sigma")
    low, high = SIGMA_RANGE_PU
    if not low <= sigma * abs(size) <= high:
        raise record.error(f"{sigma:g} is outside {low:g} to {high:g} pu", "sigma")
    return sigma, sign * size


def _sign(record: Record, kind: Kind) -> int:
    text = record.text("sign").replace("−", "-")
    word = keyword(text) or text
    if word in _SIGN_WORDS:
        return _SIGN_WORDS[word]
    if word in _INJECTION_WORDS and kind in INJECTIONS:
        return _INJECTION_WORDS[word] * (-1 if kind in OF_LOAD else 1)
    if word.isdigit() and abs(sign := record.number("sign")) == 1:
        return int(sign)
    reason = f"expected 1, -1, or load for a load-positive injection; got {quoted(text)}"
    raise record.error(reason, "sign")


def _unit_size(record: Record, kind: Kind, bus: int, network: Network) -> float:
    sizes = unit_sizes(kind, network, bus)
    text = record.text("unit") or next(iter(sizes))
    word = keyword(text) or text
    word = _UNIT_SPELLINGS.get(word, word)
    unit = next((unit for unit in sizes if unit.casefold() == word), None)
    if unit is None:
        reason = f"a {kind.name.lower()} meter reads in {', '.join(sizes)}; got {quoted(text)}"
        raise record.error(reason, "unit")
    if math.isnan(sizes[unit]):
        reason = (
            f"{unit} needs the base voltage of bus {network.buses.number[bus]}, which the case "
            "does not give; add its baseKV to the case, or give the readings in pu"
        )
        raise record.error(reason, "unit")
    return sizes[unit]


def with_equipment(meter: Meter, record: Record, network: Network) -> Meter:
    """With the unit, load, bank or tap changer that the row names."""
    if meter.kind == Kind.TAP_POSITION:
        return _with_tap_changer(meter, record, network)
    if meter.kind == Kind.SHUNT_STATUS:
        return _with_bank(meter, record, network)
    if meter.kind in OF_LOAD:
        return meter._replace(number=_number(record) or 1)
    if meter.kind in PARTS:
        units = int(np.count_nonzero(network.generators.bus == meter.bus))
        return meter._replace(number=_one_of(units, "unit", record, "add it to the case"))
    return meter


def _number(record: Record) -> int:
    if is_blank(record, "circuit"):
        return 0
    if not 1 <= (number := record.integer("circuit")) <= _MOST_NUMBER:
        raise record.error(f"expected a number from 1 to {_MOST_NUMBER}, got {number}", "circuit")
    return number


def _one_of(count: int, what: str, record: Record, remedy: str) -> int:
    number = _number(record)
    bus = record.integer("bus")
    if not count:
        raise record.error(f"the case has no {what} at bus {bus}; {remedy}", "bus")
    if not number and count > 1:
        raise record.error(f"bus {bus} has {count} {what}s; say which, counting from 1", "circuit")
    if number > count:
        reason = f"bus {bus} has {count} {what}(s) in the case, and no {what} {number}; {remedy}"
        raise record.error(reason, "circuit")
    return number or 1


def _with_bank(meter: Meter, record: Record, network: Network) -> Meter:
    if is_blank(record, "mvar"):
        count = len(banks_at(network, meter.bus))
        remedy = "give its size in the column mvar"
        return meter._replace(number=_one_of(count, "bank", record, remedy))
    mvar = record.number("mvar")
    if not _BANK_RANGE_PU[0] < abs(mvar) / network.base_mva < _BANK_RANGE_PU[1]:
        reason = f"expected the bank's Mvar at 1 pu, negative for a reactor; got {mvar:g}"
        raise record.error(reason, "mvar")
    return meter._replace(number=_number(record), mvar=mvar)


def _with_tap_changer(meter: Meter, record: Record, network: Network) -> Meter:
    blank = [column for column in ("neutral", "step") if is_blank(record, column)]
    steps = network.tap_steps
    if len(blank) == 2 and steps is not None and meter.branch in steps.of_branch:
        lowest, highest = steps.span(meter.branch)
        return meter._replace(lowest=lowest, highest=highest)
    if blank:
        reason = (
            f"give both neutral and step for branch {network.branch_label(meter.branch)}: "
            "its ratio is 1 + (position - neutral) × step"
        )
        raise record.error(reason, blank[0])
    neutral = record.number("neutral")
    text = record.text("step")
    step = replace(record, cells={"step": text.removesuffix("%").strip()}).number("step")
    step /= 100 if text.endswith("%") else 1
    if not _SMALLEST_STEP <= abs(step) <= _LARGEST_STEP:
        reason = f"expected the ratio's change per position, such as 0.0125 or 1.25%; got {step:g}"
        raise record.error(reason, "step")
    usual = float(network.branches.tap[meter.branch])
    lowest, highest = sorted(neutral + (usual * reach - 1) / step for reach in _RATIO_REACH)
    return meter._replace(neutral=neutral, step=step, lowest=lowest, highest=highest)
