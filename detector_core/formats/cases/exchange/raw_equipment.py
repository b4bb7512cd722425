"""What pypowsybl does not carry over from a PSS/E case: single loads, banks, taps and tables."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from detector_core.formats.cases.exchange.builder import (
    MAX_STEPS,
    Attached,
    TapStep,
    equipment_tables,
)
from detector_core.formats.cases.exchange.raw_records import BusRecords, Line, RawFile, Transformer
from detector_core.grid.network import Network

Tables = dict[int, tuple[list[float], list[complex]]]
_ROUNDING = 0.005  # of a step, by which a switched shunt's printed value may miss its steps


def with_equipment(
    network: Network, raw: RawFile, buses: BusRecords, transformers: list[Transformer]
) -> tuple[Network, list[int]]:
    """The network with its optional tables, and the buses whose last load is still to be found."""
    at = network.bus_index
    loads = []
    for line in raw.sections["load"]:
        drawn = complex(*load_of(line, buses.lines[bus := buses.named(line)].get("VM", 1)))
        name = f"load {line.text('ID') or 1}"
        loads.append(Attached(at[bus], drawn, bool(line.get("STATUS", 1)), name))
    converters = sorted({(at[bus], on) for bus, on in _converters(raw, buses)})
    loads += [Attached(bus, 0j, on, "converter or machine") for bus, on in converters]
    shunts = [
        Attached(
            at[buses.named(line)], mva / raw.base_mva, on and bool(line.get("STATUS", 1)), name
        )
        for line in raw.sections["shunt"] + raw.sections["switched_shunt"]
        for mva, on, name in _banks(line)
    ]
    tables = equipment_tables(loads, shunts, _apply_taps(network, raw, buses, transformers))
    return replace(network, **tables), [bus for bus, on in converters if on]


def load_of(line: Line, vm_pu: float) -> tuple[float, float]:
    """MW and Mvar at the stored voltage. YQ is negative for an inductive load."""
    pl, ql, ip, iq, yp, yq = (line.get(field, 0) for field in ("PL", "QL", "IP", "IQ", "YP", "YQ"))
    if line.version >= 34 and line.get("DGENF", 0):
        pl = pl - line.get("DGENP", 0)
        ql = ql - line.get("DGENQ", 0)
    return pl + ip * vm_pu + yp * vm_pu**2, ql + iq * vm_pu - yq * vm_pu**2


def winding_ratio(winding: Line, head: Line, kv: float) -> float:
    """In the unit that CW gives it. Some writers put 0 for the default."""
    if (ratio := winding.get("WINDV", 0)) < 0:
        raise winding.error("is negative", "WINDV")
    return ratio or (kv if head.whole("CW", 1) == 2 else 1)


def _banks(line: Line) -> list[tuple[complex, bool, str]]:
    """MVA at 1 pu, whether it is in, and a name, for each step.

    Steps are switched in from the first, reactors and capacitors each in their own order. A shunt
    whose present value no such steps make up is one bank of that value.
    """
    if line.kind == "shunt":
        size = complex(line.get("GL", 0), line.get("BL", 0))
        return [(size, True, f"shunt {line.text('ID') or 1}")]
    steps: list[float] = []
    for block in range(1, 9):
        if not (number := line.whole(f"N{block}", 0)) or not (mvar := line.get(f"B{block}", 0)):
            break
        steps += [mvar] * min(number, MAX_STEPS) * bool(line.get(f"S{block}", 1))
    left = line.get("BINIT", 0)
    banks = []
    for k, mvar in enumerate(steps):
        on = left / mvar > 1 - _ROUNDING
        left -= mvar * on
        banks.append((1j * mvar, on, f"switched shunt step {k + 1}"))
    if steps and abs(left) <= _ROUNDING * min(map(abs, steps)):
        return banks
    return [(1j * line.get("BINIT", 0), True, "switched shunt")] if line.get("BINIT", 0) else []


def _apply_taps(
    network: Network, raw: RawFile, buses: BusRecords, transformers: list[Transformer]
) -> list[TapStep]:
    """Applies the impedance correction tables, in place, and returns the tap changers' steps."""
    branches = network.branches
    tables = _correction_tables(raw)
    steps = []
    numbers = count(len(raw.sections["branch"] + raw.sections["switch"]))
    for transformer in sorted(transformers, key=lambda each: len(each.windings)):
        head = transformer.head
        for end, winding in zip(transformer.branch_ends, transformer.windings, strict=False):
            branch = next(numbers)
            kv = buses.kv(buses.named(head, end)) or 1
            now = winding_ratio(winding, head, kv)
            factor = _correction(winding, head, kv, tables)
            branches.impedance_pu[branch] *= factor(now)
            for position, ratio in enumerate(_ratios(winding, head, kv), 1):
                size = abs(factor(ratio) / factor(now))
                steps.append(TapStep(branch, position, branches.tap[branch] * ratio / now, size))
    return steps


def _ratios(winding: Line, head: Line, kv: float) -> list[float]:
    """From RMI to RMA, if it controls voltage or Mvar. Else those are angles, or mere defaults."""
    unit = kv if head.whole("CW", 1) == 2 else 1
    if abs(winding.get("COD", 0)) not in (1, 2):
        return []
    lowest = winding.get("RMI", 0.9 * unit)
    highest = winding.get("RMA", 1.1 * unit)
    positions = winding.whole("NTP", 33)
    is_stepped = 0 < lowest < highest and 2 <= positions <= MAX_STEPS
    return np.linspace(lowest, highest, positions).tolist() if is_stepped else []


def _correction(winding: Line, head: Line, kv: float, tables: Tables) -> Callable[[float], complex]:
    """The factor on the winding's impedance, as a function of WINDV."""
    if not (table := winding.whole("TAB", 0)):
        return lambda ratio: 1
    if table not in tables:
        raise winding.error(f"the file has no impedance correction table {table}", "TAB")
    if head.whole("K", 0) and head.whole("ZCOD", 0):
        raise head.error("correction of bus-to-bus impedances is not supported", "ZCOD")
    scale = (1, 1 / kv, (winding.get("NOMV", 0) or kv) / kv)[head.whole("CW", 1) - 1]
    at, factors = tables[table]
    by_angle = at[0] < 0.5 or at[-1] > 1.5  # the format's own rule
    angle = winding.get("ANG", 0)
    return lambda ratio: complex(np.interp(angle if by_angle else ratio * scale, at, factors))


def _correction_tables(raw: RawFile) -> Tables:
    """Before version 34 a table is a line of real factors; from then, lines of complex ones."""
    tables = {}
    lines = iter(raw.sections["correction"])
    step = 2 if raw.version < 34 else 3
    for line in lines:
        number, *cells = (line.parse(cell or "0", "table") for cell in line.cells)
        while step == 3 and any(cells[-3:]) and (more := next(lines, None)):
            cells += [more.parse(cell or "0", "table") for cell in more.cells]
        points = [cells[k : k + step] for k in range(0, len(cells), step)]
        points = [point for point in points if any(point[1:])]
        at = [point[0] for point in points]
        if not at or sorted(set(at)) != at:
            raise line.error("the points of a correction table must ascend")
        tables[int(number)] = at, [complex(*point[1:]) for point in points]
    return tables


def _converters(raw: RawFile, buses: BusRecords) -> Iterator[tuple[int, bool]]:
    """Where equipment draws power that only the stored solution tells, and whether it is on."""
    found: list[tuple[Line, str, float]] = []
    for kind in ("dc", "vsc", "multi_dc"):
        lines = iter(raw.sections[kind])
        for line in lines:
            head = line.of("multi_dc" if kind == "multi_dc" else "dc")
            sizes = [2, 0, 0]
            if kind == "multi_dc":
                sizes = [head.whole(size, None, range(99)) for size in ("NCONV", "NDCBS", "NDCLN")]
            ends = list(islice(lines, sum(sizes)))[: sizes[0]]
            found += [(end.of("converter"), "I", head.get("MDC", kind == "vsc")) for end in ends]
    for line in raw.sections["facts"]:
        found += [(line, end, line.get("MODE", 1)) for end in "IJ" if line.get(end, 0)]
    found += [(line, "I", line.get("STAT", 1)) for line in raw.sections["machine"]]
    for line, field, on in found:
        if on or abs(line.get(field, 0)) in buses.lines:
            yield buses.named(line, field), bool(on)
