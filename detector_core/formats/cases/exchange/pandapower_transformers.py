"""pandapower's transformers as π sections, by its own default: the T model.

The impedance is referred to the low-voltage side at the present tap, and the ideal transformer
stands at the high-voltage end.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from detector_core.errors import InputError
from detector_core.formats.cases.exchange.builder import MAX_STEPS, Builder, End, TapStep
from detector_core.formats.cases.exchange.pandapower_tables import Element, Net

_SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class _Winding:
    """A two-winding transformer, or one leg of three."""

    rated_kv: tuple[float, float]
    impedance: complex  # in pu of 1 MVA and the rated voltage, as is the next
    magnetising: complex
    shift_deg: float
    sides: dict[str, int]  # the end at which a tap changer of each `tap_side` stands
    inverted: bool = False  # the tap changer is at the star point


def add_transformer(built: Builder, net: Net, row: Element, ends: list[End]) -> None:
    def winding(position: float | None) -> _Winding:
        count = row.positive("parallel", 1)
        return _Winding(
            (row.positive("vn_hv_kv"), row.positive("vn_lv_kv")),
            _impedance(_at_step(net, row, position), "", row.positive("sn_mva")) / count,
            _magnetising(row, row.positive("sn_mva")) * count,
            row.get("shift_degree", 0),
            {"hv": 0, "lv": 1},
        )

    _add(built, net, row, ends, winding)


def add_three_winding(built: Builder, net: Net, row: Element, ends: list[End]) -> None:
    stored = net.result(row)
    voltage = stored.get("vm_internal_pu", math.nan), stored.get("va_internal_degree", math.nan)
    star = built.add_bus(f"star of {row.name}", built.buses[ends[0][0]].kv, *voltage), True
    rating = [row.positive(f"sn_{side}_mva") for side in _SIDES]
    at_star = row.cells.get("tap_at_star_point") is True
    for k, side in enumerate(_SIDES):

        def winding(position: float | None, k: int = k, side: str = side) -> _Winding:
            # vk_hv is between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv.
            stepped = _at_step(net, row, position)
            pairs = [
                _impedance(stepped, f"_{each}", min(rating[j], rating[(j + 1) % 3]))
                for j, each in enumerate(_SIDES)
            ]
            has_losses = side == (row.text("loss_side") or "hv")
            return _Winding(
                (row.positive("vn_hv_kv"), row.positive(f"vn_{side}_kv")),
                sum(pairs) / 2 - pairs[(k + 1) % 3],
                _magnetising(row, rating[k]) if has_losses else 0,
                row.get(f"shift_{side}_degree", 0),
                {side: int((k > 0) != at_star)},
                at_star,
            )

        _add(built, net, row, [star, ends[k]] if k else [ends[0], star], winding)


def _impedance(row: Element, side: str, rating_mva: float) -> complex:
    size = row.get(f"vk{side}_percent")
    r = row.get(f"vkr{side}_percent", 0)
    if abs(r) > abs(size):
        raise row.error(f"is above vk{side}_percent", f"vkr{side}_percent")
    return complex(r, math.copysign(math.sqrt(size**2 - r**2), size)) / 100 / rating_mva


def _magnetising(row: Element, rating_mva: float) -> complex:
    loss_mw = row.get("pfe_kw", 0) / 1000
    size_mva = row.get("i0_percent", 0) / 100 * rating_mva
    return complex(loss_mw, -math.sqrt(max(size_mva**2 - loss_mw**2, 0)))


def _at_step(net: Net, row: Element, position: float | None) -> Element:
    """The transformer at a tap position, or at its own, with what its table says of that step."""
    cells = row.cells if position is None else row.cells | {"tap_pos": position}
    if cells.get("tap_dependency_table") is True:
        key = cells.get("id_characteristic_table"), cells.get("tap_pos")
        steps = (step.cells for step in net["trafo_characteristic_table"])
        found = next((s for s in steps if (s.get("id_characteristic"), s.get("step")) == key), None)
        if found is None:
            raise row.error(f"trafo_characteristic_table has no step {key[1]} for it")
        cells = cells | {column: value for column, value in found.items() if value is not None}
    return replace(row, cells=cells)


def _turns(row: Element, tap: str) -> complex:
    """The factor by which a tap changer multiplies its side's rated voltage."""
    if tap == "tap" and row.cells.get("tap_dependency_table") is True:
        return cmath.rect(row.positive("voltage_ratio", 1), math.radians(row.get("angle_deg", 0)))
    kind = row.text(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in row.cells:  # before version 3
        kind = "Ideal" if row.cells.get(f"{tap}_phase_shifter") is True else "Ratio"
    neutral = row.get(f"{tap}_neutral", math.nan)
    steps = row.get(f"{tap}_pos", math.nan) - neutral
    size = row.get(f"{tap}_step_percent", 0) / 100
    angle = row.get(f"{tap}_step_degree", 0)
    if not math.isfinite(steps + size + angle) or kind not in ("Ideal", "Ratio", "Symmetrical"):
        return 1
    if kind != "Ideal":
        return 1 + cmath.rect(steps * size, math.radians(angle))
    chord = max(min(steps * size / 2, 1), -1)
    return cmath.rect(1, math.radians(steps * angle) if angle else 2 * math.asin(chord))


def _section(
    built: Builder, row: Element, ends: list[End], winding: _Winding
) -> tuple[complex, list[complex], float, float]:
    """Impedance, shunts, ratio and shift."""
    rated_kv = list(winding.rated_kv)
    shift = math.radians(winding.shift_deg)
    for tap in ("tap", "tap2"):
        if (end := winding.sides.get(row.text(f"{tap}_side"))) is not None:
            if not (turns := _turns(row, tap)):
                raise row.error("leaves the winding no turns", f"{tap}_pos")
            turns = 1 / turns if winding.inverted else turns
            rated_kv[end] *= abs(turns)
            shift += cmath.phase(turns) * (-1 if end else 1)
    high, low = (
        rated / built.buses[bus].kv for rated, (bus, _) in zip(rated_kv, ends, strict=True)
    )
    impedance = winding.impedance * built.base_mva * low**2
    admittance = winding.magnetising / built.base_mva / low**2
    r_share, x_share = (
        row.get(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance")
    )
    near = complex(impedance.real * r_share, impedance.imag * x_share)
    far = impedance - near
    series = impedance + near * far * admittance  # the star of the T as a delta
    shunts = [admittance * far / series, admittance * near / series] if series else [admittance, 0j]
    return series, shunts, high / low, shift


def _add(
    built: Builder,
    net: Net,
    row: Element,
    ends: list[End],
    winding: Callable[[float | None], _Winding],
) -> None:
    def section(position: float | None) -> tuple[complex, list[complex], float, float]:
        return _section(built, _at_step(net, row, position), ends, winding(position))

    now = section(None)
    branch = built.add_branch(row.name, ends, *now, may_hang=row.table == "trafo")
    lowest = row.get("tap_min", 0)
    highest = row.get("tap_max", 0)
    if not 0 < highest - lowest < MAX_STEPS:
        return
    try:
        steps = {k: section(k) for k in range(math.ceil(lowest), math.floor(highest) + 1)}
    except InputError:
        return  # its table lacks some positions, so a meter list must describe the tap changer
    # A position says nothing of a phase shift.
    if any(step[2] != now[2] for step in steps.values()) and all(
        math.isclose(step[3], now[3], abs_tol=1e-9) for step in steps.values()
    ):
        for position, (impedance, _, ratio, _) in steps.items():
            size = abs(impedance / now[0]) if now[0] else 1.0
            built.tap_steps.append(TapStep(branch, position, ratio, size))
