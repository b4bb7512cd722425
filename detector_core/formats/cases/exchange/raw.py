"""PSS/E RAW, versions 29 to 35, and RAWX.

pypowsybl converts the equipment, but is given a plain version 33 file written from the user's.
On its own it refuses most versions, misreads some quoted names, and passes over switching devices
and impedance correction tables. Names, bus types and those tables are applied here afterwards.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from detector_core.errors import InputError, abridged
from detector_core.formats.cases.exchange.balance import balance_loads, report_imbalance
from detector_core.formats.cases.exchange.powsybl import importer, network_from_powsybl
from detector_core.formats.cases.exchange.raw_equipment import (
    load_of,
    winding_ratio,
    with_equipment,
)
from detector_core.formats.cases.exchange.raw_records import (
    BusRecords,
    Line,
    RawFile,
    Transformer,
    transformers_in,
)
from detector_core.formats.cases.exchange.raw_text import split_raw
from detector_core.formats.options import Note
from detector_core.grid.network import PQ, SLACK, Network

_SECTIONS_AFTER_TRANSFORMERS = 13


def read_raw(lines: list[str], name: str, note: Note) -> Network:
    return network_from_raw(split_raw(lines, note), name, note)


def network_from_raw(raw: RawFile, name: str, note: Note) -> Network:
    if not raw.header.whole("IC", 0, range(2)):
        return _network(raw, name, note)
    advice = "IC is 1, which marks changes to another case; export the whole case"
    if not any(line.get("IDE", 1) == SLACK for line in raw.sections["bus"]):
        raise raw.header.error(f"the file has no swing bus, and {advice}")
    try:
        network = _network(raw, name, note)
    except InputError as error:
        reason = f"{error.reason}; perhaps because {advice}"
        raise InputError(reason, line=error.line, field=error.field) from None
    note("IC is 1, which marks changes to another case, but the file is read as a whole one")
    return network


def _network(raw: RawFile, name: str, note: Note) -> Network:
    if raw.sections["gne"]:
        raise raw.sections["gne"][0].error("GNE devices are not supported")
    buses = BusRecords(raw.sections["bus"])
    transformers = list(transformers_in(raw.sections["transformer"]))
    plain = "\n".join(",".join(map(str, row)) for row in _plain_rows(raw, buses, transformers))
    places = {f"B{number}": place for place, number in enumerate(buses.lines)}

    def place(key: str, _: str) -> int:
        """Where an element of the library stood in the file. All but buses end in a serial."""
        return places[key] if key in places else int(re.findall(r"\d+", key)[-1])

    with importer("PSS/E RAW") as library:
        grid = library.load_from_string("case.raw", plain + "\n")
        network = network_from_powsybl(grid, name, raw.base_mva, place)
    network = _with_identities(network, raw, buses, transformers)
    _restore_couplers(network, raw)
    network, terminals = with_equipment(network, raw, buses, transformers)
    if terminals:
        balance_loads(network, terminals)
        numbers = sorted(network.buses.number[terminals].tolist())
        note(
            f"converters, FACTS devices and induction machines at bus {abridged(numbers)} are "
            "taken as fixed loads that balance the stored voltages"
        )
    _note_oddities(network, transformers, note)
    if any(line.get("VA", 0) for line in buses.lines.values()):
        report_imbalance(network, note)
    return network


def _note_oddities(network: Network, transformers: list[Transformer], note: Note) -> None:
    zeros = [
        "-".join(each.head.text(end) for end in "IJK"[: len(each.windings)])
        for each in transformers
        if any(winding.get("WINDV", 1) == 0 for winding in each.windings)
    ]
    if zeros:
        note(f"WINDV is 0 for transformer {abridged(zeros)}, and is taken as a ratio of 1")
    swing = np.flatnonzero(network.buses.kind == SLACK)
    if len(bare := np.setdiff1d(swing, network.running_buses)):
        note(
            f"swing bus {abridged(network.buses.number[bare].tolist())} has no generator in "
            "service, so nothing supplies the grid there; add its generator record"
        )


Row = Sequence[object]


def _plain_rows(raw: RawFile, buses: BusRecords, transformers: list[Transformer]) -> Iterator[Row]:
    sections = raw.sections
    serial = (f"'{number}'" for number in count())
    yield from ([0, raw.base_mva, 33, 0, 1, 50.0], ["title"], ["title"])
    for number, line in buses.lines.items():
        voltage = line.get("VM", 1) or 1, line.get("VA", 0)
        yield [
            number,
            "'B'",
            buses.kv(number),
            line.whole("IDE", 1, range(1, 5)),
            1,
            1,
            1,
            *voltage,
        ]
    yield [0]
    for line in sections["load"]:
        bus = buses.named(line)
        status = line.whole("STATUS", 1, range(2))
        yield [bus, next(serial), status, 1, 1, *load_of(line, buses.lines[bus].get("VM", 1))]
    yield [0]
    for line in sections["shunt"] + sections["switched_shunt"]:
        fixed = line.kind == "shunt"
        size = (line.get("GL", 0), line.get("BL", 0)) if fixed else (0, line.get("BINIT", 0))
        yield [buses.named(line), next(serial), line.whole("STATUS", 1, range(2)), *size]
    yield [0]
    for line in sections["generator"]:
        bus = buses.named(line)
        status = line.whole("STAT", 1, range(2))
        local = line.whole("IREG", 0) in (0, bus) and line.get("VS", 1) > 0
        target = line.get("VS", 1) if local else buses.lines[bus].get("VM", 1) or 1
        output = line.get("PG", 0), line.get("QG", 0), 9999, -9999, target, 0, raw.base_mva
        limits = sorted([line.get("PT", 9999), line.get("PB", -9999)], reverse=True)
        yield [bus, next(serial), *output, 0, 1, 0, 0, 1, status, 100, *limits]
    yield [0]
    for line in sections["branch"] + sections["switch"]:
        yield [buses.named(line), buses.named(line, "J"), next(serial), *_line(line)]
    yield [0]
    for transformer in transformers:
        yield from _transformer_rows(transformer, buses, next(serial), raw.base_mva)
    yield from [[0]] * (1 + _SECTIONS_AFTER_TRANSFORMERS) + [["Q"]]


def _line(line: Line) -> Row:
    if abs(line.get("I")) == abs(line.get("J")):
        raise line.error("both ends are on one bus")
    if line.kind == "switch":  # status 2 is stuck closed
        return [0, line.get("X", 0), *[0] * 8, min(line.whole("STAT", 1, range(3)), 1)]
    shunts = (line.get(field, 0) for field in ("GI", "BI", "GJ", "BJ"))
    status = line.whole("STAT", 1, range(2))
    return [line.get("R", 0), line.get("X"), line.get("B", 0), 0, 0, 0, *shunts, status]


def _transformer_rows(
    transformer: Transformer, buses: BusRecords, circuit: str, base_mva: float
) -> Iterator[Row]:
    head = transformer.head
    windings = transformer.windings
    impedances = transformer.impedances
    ends = [buses.named(head, field) for field in "IJK"[: len(windings)]]
    codes = [head.whole(code, 1, range(1, top)) for code, top in (("CW", 4), ("CZ", 4), ("CM", 3))]
    status = head.whole("STAT", 1, range(5 if len(windings) == 3 else 2))
    magnetising = head.get("MAG1", 0), head.get("MAG2", 0)
    yield [*[*ends, 0][:3], circuit, *codes, *magnetising, 2, "'T'", status]
    row: list[float] = []
    for pair in ("12", "23", "31")[: 3 if len(windings) == 3 else 1]:
        row += impedances.get(f"R{pair}", 0), impedances.get(f"X{pair}")
        row.append(impedances.get(f"SBASE{pair}", 0) or base_mva)
    yield row
    for position, (bus, winding) in enumerate(zip(ends, windings, strict=True)):
        if not buses.kv(bus) and (codes[0] == 2 or (winding.get("NOMV", 0) and codes[0] == 3)):
            raise head.error(f"a ratio in kV needs the base voltage of bus {bus}", "CW")
        ratio = winding_ratio(winding, head, buses.kv(bus))
        # With no base voltage in the file, the library works in per unit and takes it to be 1.
        row = [ratio, winding.get("NOMV", 0) if buses.kv(bus) else 0]
        yield row if (position, len(ends)) == (1, 2) else [*row, winding.get("ANG", 0)]


def _with_identities(
    network: Network, raw: RawFile, buses: BusRecords, transformers: list[Transformer]
) -> Network:
    """Star points take the numbers after the highest in the file, in the file's order."""
    lines = list(buses.lines.values())
    stars = [each.head for each in transformers if len(each.windings) == 3]
    labels = [h.text("NAME") or "-".join(h.text(field) for field in "IJK") for h in stars]
    first_star = max(buses.lines) + 1
    number = np.array([*buses.lines, *range(first_star, first_star + len(stars))])
    named = replace(
        network.buses,
        number=number,
        kind=np.array([line.whole("IDE", 1) for line in lines] + [PQ] * len(stars)),
        base_kv=np.array([line.get("BASKV", 0) for line in lines] + [0.0] * len(stars)),
        name=(*(line.text("NAME") for line in lines), *(f"star of {label}" for label in labels)),
    )
    units = tuple(f"unit {line.text('ID') or 1}" for line in raw.sections["generator"])
    ordered = sorted(transformers, key=lambda each: len(each.windings))
    expected = [(line, "I") for line in raw.sections["branch"] + raw.sections["switch"]]
    expected += [(each.head, end) for each in ordered for end in each.branch_ends]
    if number[network.branches.from_bus].tolist() != [buses.named(*end) for end in expected]:
        raise InputError("this release of pypowsybl names elements unexpectedly; use another")
    return replace(network, buses=named, generators=replace(network.generators, name=units))


def _restore_couplers(network: Network, raw: RawFile) -> None:
    """The library raises an impedance of zero."""
    for branch, line in enumerate(raw.sections["branch"] + raw.sections["switch"]):
        if not line.get("X", 0) and (line.kind == "switch" or not line.get("R", 0)):
            network.branches.impedance_pu[branch] = 0
