"""A snapshot as JSON, with values by meter id or, in the compact form, in meter-list order."""

import re
import struct
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import numpy as np
import orjson

from detector_core.arrays import Floats
from detector_core.errors import InputError
from detector_core.formats.readings.dates import LONGEST_TIME
from detector_core.formats.readings.quality import is_good
from detector_core.formats.text import quoted
from detector_core.grid.meters import Meters
from detector_core.snapshot import Snapshot, format_timestamp

_FIELDS = ("timestamp", "values", "quality")
_NUMBER_TYPES = {float, int, type(None)}
_JSON_NAMES = {
    bool: "a boolean",
    str: "text",
    list: "a list",
    dict: "an object",
    type(None): "null",
}
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_LONGEST_LABEL = 256  # characters


def decode_snapshot(parsed: object, meters: Meters) -> Snapshot:
    """The snapshot in a parsed JSON object. InputError names the `field` that is wrong.

    A reading that is null, absent, not finite or of any quality but good becomes NaN.
    A timestamp with no offset is in UTC.
    """
    if not isinstance(parsed, dict):
        reason = f"expected an object with timestamp and values, got {json_type(parsed)}"
        raise InputError(reason, field="snapshot")
    for field in ("timestamp", "values"):
        if field not in parsed:
            raise InputError("this field is required", field=field)
    for field in parsed:
        if field not in _FIELDS:
            raise InputError(
                f"not a field; expected {', '.join(_FIELDS)}", field=field_label(field)
            )
    timestamp = parse_timestamp(parsed["timestamp"])
    values = _values(parsed["values"], meters)
    if parsed.get("quality") is not None:
        values[_flagged(parsed["quality"], meters)] = np.nan
    values[np.isinf(values)] = np.nan
    return Snapshot(timestamp, values)


def encode_snapshot(snapshot: Snapshot, meters: Meters, compact: bool = False) -> bytes:
    """One line of JSON. A missing reading is null in the compact form, and absent otherwise."""
    readings = np.ascontiguousarray(meters.align(snapshot.values))
    values: object = readings
    if not compact:
        present = np.flatnonzero(np.isfinite(readings) & meters.has_reading)
        names = map(meters.ids.__getitem__, present.tolist())
        values = dict(zip(names, readings[present].tolist(), strict=True))
    fields = {"timestamp": format_timestamp(snapshot.timestamp), "values": values}
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def json_type(value: object) -> str:
    """What kind of JSON value this is, in words."""
    return _JSON_NAMES.get(type(value), "a number")


def field_label(key: object) -> str:
    """A sender's key as part of a field name, made short and printable if it is not."""
    text = str(key)
    return text if 0 < len(text) <= _LONGEST_LABEL and text.isprintable() else quoted(text)


def parse_timestamp(value: object) -> datetime:
    if (
        isinstance(value, str)
        and len(value) <= LONGEST_TIME
        and _DATE_AND_TIME.match(text := value.upper())
    ):
        try:
            moment = datetime.fromisoformat(text)
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        except (ValueError, OverflowError):
            pass
    found = quoted(value) if isinstance(value, str) else json_type(value)
    reason = f"expected a time such as 2026-01-01T00:00:00Z, got {found}"
    raise InputError(reason, field="timestamp")


def _values(given: object, meters: Meters) -> Floats:
    if isinstance(given, list):
        _check_length(given, meters, "values")
        return meters.align(_numbers(given, range(len(given))))
    if not isinstance(given, dict):
        reason = f"expected an object by meter id or a list, got {json_type(given)}"
        raise InputError(reason, field="values")
    if len(given) == len(meters) and tuple(given) == meters.ids:
        return _numbers(list(given.values()), given)
    positions = _positions(given, meters, "values")
    values = np.full(len(meters), np.nan)
    values[positions] = _numbers(list(given.values()), given)
    return values


def _check_length(given: list[Any], meters: Meters, field: str) -> None:
    if len(given) != len(meters) and len(given) != np.count_nonzero(meters.has_reading):
        reason = f"expected {len(meters)} entries in meter-list order, got {len(given)}"
        raise InputError(reason, field=field)


def _positions(names: Iterable[str], meters: Meters, field: str) -> list[int]:
    try:
        return list(map(meters.index.__getitem__, names))
    except KeyError as error:
        name = field_label(error.args[0])
        raise InputError("no meter has this id", field=f"{field}.{name}") from None


def _numbers(given: list[Any], keys: Iterable[object]) -> Floats:
    values = packed_numbers(given)
    if values is None:
        values = packed_numbers([np.nan if value is None else value for value in given])
    # Of all that is no number, only true and false pack, so only a 1 or a 0 can be one.
    if values is not None:
        doubtful = np.flatnonzero((values == 0) | (values == 1)).tolist()
        if bool not in map(type, map(given.__getitem__, doubtful)):
            return values
    for key, value in zip(keys, given, strict=True):
        if type(value) not in _NUMBER_TYPES:
            reason = f"expected a number or null, got {json_type(value)}"
            raise InputError(reason, field=f"values.{key}")
    raise InputError("a number is too large", field="values")


def packed_numbers(numbers: list[Any]) -> Floats | None:
    """Several times quicker than NumPy's own conversion of a list. None if any does not fit."""
    values = np.empty(len(numbers))
    try:
        struct.pack_into(f"{len(numbers)}d", values.data, 0, *numbers)
    except (struct.error, OverflowError):
        return None
    return values


def _flagged(quality: object, meters: Meters) -> list[int]:
    """Positions of the readings that are not good."""
    keys: Iterable[object]
    if isinstance(quality, dict):
        keys = quality
        flags = list(quality.values())
        positions = _positions(quality, meters, "quality")
    elif isinstance(quality, list):
        _check_length(quality, meters, "quality")
        keys = range(len(quality))
        flags = quality
        positions = np.flatnonzero(meters.has_reading | (len(flags) == len(meters))).tolist()
    else:
        reason = f"expected an object by meter id or a list, got {json_type(quality)}"
        raise InputError(reason, field="quality")
    flagged = []
    for key, position, flag in zip(keys, positions, flags, strict=True):
        if flag == "good" or flag is None:
            continue
        if not isinstance(flag, str):
            reason = f"expected a word such as good or bad, got {json_type(flag)}"
            raise InputError(reason, field=f"quality.{key}")
        if not is_good(flag):
            flagged.append(position)
    return flagged
