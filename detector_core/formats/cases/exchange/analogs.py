"""The Analog measurements that a CGMES model lists, placed on its network.

Power is positive into the equipment at its terminal, unless `Analog.positiveFlowIn` is false.
"""

import io
import math
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import unquote_plus
from xml.etree import ElementTree

import numpy as np

from detector_core.formats.meter_columns import unit_sizes
from detector_core.grid.meters import ACTIVE, REACTIVE, Kind
from detector_core.grid.network import Analogs, Network

Resource = dict[str, str]  # by property name without its class; "" holds the resource's own class

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_SWITCHES = ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "Jumper", "Fuse")
# By measurement type: its kind on a branch, a unit and a load; and the symbol of its unit.
_POWERS = {
    "activepower": ((Kind.P_FLOW, Kind.P_GEN, Kind.P_LOAD), "W"),
    "reactivepower": ((Kind.Q_FLOW, Kind.Q_GEN, Kind.Q_LOAD), "var"),
    "linecurrent": ((Kind.I_FLOW, None, None), "A"),
    "current": ((Kind.I_FLOW, None, None), "A"),
}
_VOLTAGES = {"voltage": "V", "linetolinevoltage": "V", "phasevoltage": "VLN"}
_LONGEST_ID = 256


def with_analogs(
    network: Network, grid: Any, places: Mapping[str, list[int]], files: io.BytesIO
) -> Network:
    """`grid` is pypowsybl's network from the zip `files`, and `places` our positions of its ids."""
    with zipfile.ZipFile(files) as archive:
        if not any(b":Analog" in archive.read(name) for name in archive.namelist()):
            return network
        resources = _resources(archive)
    analogs = {key: each for key, each in resources.items() if each.get("") == "Analog"}
    if not analogs:
        return network
    model = _Model(network, grid, places, resources)
    names = _unique_names(analogs)
    found = {names[key]: model.place(analog) for key, analog in analogs.items()}
    placed = {name: row for name, row in found.items() if row}
    columns = np.array(list(placed.values())).reshape(-1, 5).T
    kind, bus, branch, number = columns[:4].astype(np.int64)
    unplaced = tuple(name for name, row in found.items() if not row)
    table = Analogs(tuple(placed), kind, bus, branch, number, columns[4], unplaced)
    return replace(network, analogs=table)


def _resources(archive: zipfile.ZipFile) -> dict[str, Resource]:
    """Measurements, terminals and switches, each merged over the files that describe it."""
    found: dict[str, Resource] = defaultdict(dict)
    for name in archive.namelist():
        for element in _elements(archive, name):
            if not (key := element.get(_RDF + "ID") or element.get(_RDF + "about")):
                continue
            if (kind := element.tag.rpartition("}")[2]) in ("Analog", "Terminal", *_SWITCHES):
                found[_key(key)] |= {"": kind} | {
                    child.tag.rpartition(".")[2]: _key(child.get(_RDF + "resource", ""))
                    or (child.text or "").strip()
                    for child in element
                }
            element.clear()
    return dict(found)


def _elements(archive: zipfile.ZipFile, name: str) -> Iterator[ElementTree.Element]:
    # The importer has read the model by now, so a file that does not parse is no part of it.
    with archive.open(name) as file, suppress(ElementTree.ParseError):
        yield from (element for _, element in ElementTree.iterparse(file))


def _key(reference: str) -> str:
    """An id as pypowsybl spells it."""
    return unquote_plus(reference.rpartition("#")[2]).removeprefix("urn:uuid:").removeprefix("_")


def _unique_names(analogs: Mapping[str, Resource]) -> dict[str, str]:
    """Each one's name, or its id where that name is absent or shared."""
    names = {key: " ".join(each.get("name", "").split()) for key, each in analogs.items()}
    count = Counter([*names.values(), "", "timestamp", *(k for k in names if k != names[k])])
    return {
        key: name if count[name] == 1 and len(name) <= _LONGEST_ID else key
        for key, name in names.items()
    }


class _Model:
    def __init__(
        self,
        network: Network,
        grid: Any,
        places: Mapping[str, list[int]],
        resources: Mapping[str, Resource],
    ) -> None:
        self._network = network
        self._places = places
        self._resources = resources
        self._at_node: dict[str, list[str]] = defaultdict(list)
        self._of_equipment: dict[str, list[str]] = defaultdict(list)
        for key, each in resources.items():
            if each[""] == "Terminal":
                self._at_node[self._node(key)].append(key)
                self._of_equipment[each.get("ConductingEquipment", "")].append(key)
        # By terminal or tap changer: its equipment's type and id, and its side from 0.
        self._owners: dict[str, tuple[str, str, int]] = {}
        for owner, row in grid.get_aliases().iterrows():
            role = str(row["alias_type"])
            if role.startswith(("CGMES.Terminal", "CGMES.RatioTapChanger")) and role[-1].isdigit():
                self._owners[row["alias"]] = row["type"], owner, int(role[-1]) - 1
        self._busbars = grid.get_busbar_sections(all_attributes=True)[
            "bus_breaker_bus_id"
        ].to_dict()

    def place(self, analog: Resource) -> tuple[int, int, int, int, float] | None:
        """The fields of `Analogs`, or None for what no meter kind describes."""
        what = analog.get("measurementType", "").casefold().removeprefix("threephase")
        resource = analog.get("PowerSystemResource", "")
        if what == "tapposition":
            return self._tap_position(resource)
        terminals = self._of_equipment.get(resource, [])
        terminal = analog.get("Terminal") or (terminals[0] if len(terminals) == 1 else "")
        if self._resources.get(terminal, {}).get("") != "Terminal":
            return None
        if what in _POWERS:
            kinds, symbol = _POWERS[what]
            found = next(
                filter(None, (self._power(kinds, *at) for at in self._in_series(terminal))), None
            )
        elif (what in _VOLTAGES or what == "angle") and (bus := self._bus(terminal)) is not None:
            symbol = _VOLTAGES.get(what, "deg")
            found = Kind.VA if what == "angle" else Kind.VM, bus, -1, 0, 1
        else:
            return None
        if found is None:
            return None
        kind, bus, branch, number, sign = found
        if kind in ACTIVE + REACTIVE and analog.get("positiveFlowIn", "").lower() in ("false", "0"):
            sign = -sign
        size = abs(self._size(analog, kind, bus, symbol))
        return (kind, bus, branch, number, sign * size) if math.isfinite(size) else None

    def _size(self, analog: Resource, kind: Kind, bus: int, symbol: str) -> float:
        sizes = unit_sizes(kind, self._network, bus)
        stated = analog.get("unitSymbol", "").removeprefix("UnitSymbol.")
        if kind == Kind.VA:
            return sizes.get(stated, sizes["deg"])
        usual = "M" if kind in ACTIVE + REACTIVE else "k" if kind == Kind.VM else "none"
        multiplier = analog.get("unitMultiplier", usual).removeprefix("UnitMultiplier.")
        return sizes.get(multiplier.replace("none", "") + symbol, math.nan)

    def _node(self, terminal: str) -> str:
        each = self._resources[terminal]
        return each.get("ConnectivityNode") or each.get("TopologicalNode") or terminal

    def _in_series(self, terminal: str) -> Iterator[tuple[str, int]]:
        """The terminals that carry the same current through switches, with 1 for the same way."""
        yield terminal, 1
        for across in (True, False):  # the first step: through its own switch, or away from it
            here = terminal
            sign = 1
            seen = {terminal}
            while True:
                equipment = self._resources[here].get("ConductingEquipment", "")
                if across and self._resources.get(equipment, {}).get("") not in _SWITCHES:
                    break
                pair = self._of_equipment[equipment] if across else self._at_node[self._node(here)]
                if len(pair) != 2 or (here := pair[pair[0] == here]) in seen:
                    break
                seen.add(here)
                sign = -sign
                across = not across
                yield here, sign

    def _end(self, owner: str, side: int) -> tuple[int, int]:
        """The bus and branch at one side. Each winding of three is a branch to the star point."""
        branches = self._network.branches
        found = self._places[owner]
        branch = found[side] if len(found) > 1 else found[0]
        end = branches.to_bus if side and len(found) == 1 else branches.from_bus
        return int(end[branch]), branch

    def _power(
        self, kinds: tuple[Kind | None, ...], terminal: str, sign: int
    ) -> tuple[Kind, int, int, int, int] | None:
        """With the sign that takes a flow into the equipment to the meter list's convention."""
        what, owner, side = self._owners.get(terminal, ("", "", 0))
        if owner not in self._places:
            return None
        table = {"GENERATOR": self._network.generators, "LOAD": self._network.loads}.get(what)
        if table is None:
            is_branch = "LINE" in what or "TRANSFORMER" in what or what == "SWITCH"
            if not is_branch or kinds[0] is None:
                return None
            return kinds[0], *self._end(owner, side), 0, 1 if kinds[0] == Kind.I_FLOW else sign
        kind = kinds[1 + (what == "LOAD")]
        entry = self._places[owner][0]
        number = int(np.count_nonzero(table.bus[: entry + 1] == table.bus[entry]))
        return None if kind is None else (kind, int(table.bus[entry]), -1, number, -sign)

    def _bus(self, terminal: str) -> int | None:
        """That of anything at the terminal's node, or else of its topological node."""
        for other in (terminal, *self._at_node[self._node(terminal)]):
            equipment = self._resources[other].get("ConductingEquipment", "")
            if self._busbars.get(equipment) in self._places:
                return self._places[self._busbars[equipment]][0]
            if found := self._power(_POWERS["activepower"][0], other, 1):
                return found[1]
        node = self._resources[terminal].get("TopologicalNode", "")
        return self._places[node][0] if node in self._places else None

    def _tap_position(self, changer: str) -> tuple[int, int, int, int, float] | None:
        _, owner, side = self._owners.get(changer, ("", "", 0))
        steps = self._network.tap_steps
        if owner not in self._places or steps is None:
            return None
        bus, branch = self._end(owner, side)
        return (Kind.TAP_POSITION, bus, branch, 0, 1.0) if branch in steps.of_branch else None
