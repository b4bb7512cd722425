"""The address map: `address,id`, and optionally `scale`, `offset`, `common_address` or `type`."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TextIO

from detector_core.errors import InputError
from detector_core.formats.options import DEFAULTS, ReadOptions
from detector_core.formats.table import Record, read_records
from detector_core.formats.text import FilePath, keyword, quoted

from .station import Address, Reading

GLOBAL_COMMON_ADDRESS = 65535  # every station answers to it, each under its own
DNP3_TYPES = ("analog", "binary", "double_bit")

_SECTION_COLUMN = {"iec104": "common_address", "dnp3": "type"}
_HIGHEST_ADDRESS = {"iec104": 2**24 - 1, "dnp3": 2**32 - 1}
# Further columns are ignored, so the likely names of those that change a reading must be known.
_NAMES = {
    "address": ("ioa", "index", "pointindex", "informationobjectaddress"),
    "id": ("meter", "meterid"),
    "scale": ("factor", "scalefactor", "scaling", "multiplier", "gain"),
    "offset": ("bias",),
    "common_address": ("ca", "coa", "casdu", "asdu", "asduaddress"),
    "type": ("pointtype",),
}
_ALIASES = {alias: name for name, aliases in _NAMES.items() for alias in aliases}
_TYPE_WORDS = {
    word: name
    for name, words in {
        "analog": ("analog", "analogue", "analoginput", "ai"),
        "binary": ("binary", "binaryinput", "bi"),
        "double_bit": ("doublebit", "doublebitinput", "doublebitbinary", "dbi"),
    }.items()
    for word in words
}


@dataclass(frozen=True, slots=True)
class MappedMeter:
    """The meter reads `scale` × the station's value + `offset`."""

    id: str
    scale: float = 1.0
    offset: float = 0.0


def read_address_map(
    path: FilePath, protocol: str, common_address: int = 1, options: ReadOptions = DEFAULTS
) -> dict[Address, MappedMeter]:
    """Rows with no id are left out. `common_address` serves a file with no such column."""
    meters: dict[Address, MappedMeter] = {}
    lines: dict[Address | str, int] = {}
    for record in read_records(path, ("address", "id"), options, _ALIASES):
        if not (name := record.text("id")):
            continue
        if not name.isprintable():
            raise record.error(f"expected a meter's id on one line, got {quoted(name)}", "id")
        number = _whole(record, "address", 0, _HIGHEST_ADDRESS[protocol])
        address = Address(_section(record, protocol, common_address), number)
        keys: dict[str, Address | str] = {"address": address, "id": name}
        for column, key in keys.items():
            if lines.setdefault(key, record.line) != record.line:
                raise record.error(f"{quoted(str(key))} is also on line {lines[key]}", column)
        scale = _optional(record, "scale", 1.0)
        offset = _optional(record, "offset", 0.0)
        if scale == 0:
            raise record.error("0 would hide every reading; leave the cell empty for 1", "scale")
        meters[address] = MappedMeter(name, scale, offset)
    if not meters:
        raise InputError("no row has an id; fill in those of the meter list", file=str(path))
    return meters


def _section(record: Record, protocol: str, common_address: int) -> int | str:
    column = _SECTION_COLUMN[protocol]
    if keyword(column) not in record.cells:
        return common_address if protocol == "iec104" else "analog"
    if protocol == "iec104":
        return _whole(record, column, 1, GLOBAL_COMMON_ADDRESS - 1)
    text = record.text(column)
    if keyword(text) not in _TYPE_WORDS:
        raise record.error(f"expected one of {', '.join(DNP3_TYPES)}; got {quoted(text)}", column)
    return _TYPE_WORDS[keyword(text)]


def _whole(record: Record, column: str, lowest: int, highest: int) -> int:
    number = record.integer(column)
    if not lowest <= number <= highest:
        raise record.error(f"expected {lowest} to {highest}, got {number}", column)
    return number


def _optional(record: Record, column: str, default: float) -> float:
    return record.number(column) if record.text(column) else default


def write_listing(file: TextIO, protocol: str, readings: Iterable[Reading]) -> None:
    """A map with its ids left empty. The columns after `offset` are not read back."""
    writer = csv.writer(file, lineterminator="\n")
    read_back = [_SECTION_COLUMN[protocol], "address", "id", "scale", "offset"]
    writer.writerow([*read_back, "value", "quality", "encoding"])
    for reading in sorted(readings, key=lambda reading: reading.address):
        value = "" if reading.value is None else f"{reading.value:.7g}"
        writer.writerow([*reading.address, "", 1, 0, value, reading.quality, reading.encoding])
