"""Snapshots from JSON Lines, or from one JSON document that holds a snapshot or a list of them."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import orjson

from detector_core.arrays import Bools, Floats
from detector_core.errors import InputError
from detector_core.formats.numbers import Exact, NumberReader
from detector_core.formats.options import ReadOptions
from detector_core.formats.readings import names
from detector_core.formats.readings.cells import IGNORED_FIELD, UNKNOWN_TAG, Values
from detector_core.formats.readings.snapshot_json import json_type
from detector_core.formats.readings.source import Row, Source
from detector_core.formats.readings.tags import UNKNOWN
from detector_core.formats.text import keyword, quoted
from detector_core.snapshot import Snapshot

MAX_DOCUMENT_CHARS = 64 << 20  # a document is held whole, where JSON Lines stream

Objects = Iterator[tuple[int, dict[str, Any]]]

_START = re.compile(r'\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[\[{\]]|$))')


def is_json(first_line: str) -> bool:
    return _START.match(first_line) is not None


def is_blank(line: str) -> bool:
    """Whether the line is empty or a comment."""
    return not line.strip() or line.lstrip().startswith(("#", "//"))


def json_objects(lines: Iterable[str]) -> Objects:
    """Each snapshot with its line. In a list, that is the line on which the list begins."""
    numbered = enumerate(lines, 1)
    for line, text in numbered:
        if is_blank(text):
            continue
        if text.strip() in ("[", "{") or text.lstrip().startswith("["):
            text = _joined(chain([text], (rest for _, rest in numbered)))
        parsed = _parse(text, line)
        for item in parsed if isinstance(parsed, list) else [parsed]:
            if not isinstance(item, dict):
                raise InputError(f"expected a snapshot object, got {json_type(item)}", line=line)
            yield line, item


def _joined(lines: Iterable[str]) -> str:
    kept = []
    size = 0
    for text in lines:
        if (size := size + len(text)) > MAX_DOCUMENT_CHARS:
            limit = f"the limit of {MAX_DOCUMENT_CHARS:,} characters"
            raise InputError(f"one JSON document is longer than {limit}; use JSON Lines")
        kept.append(text)
    return "".join(kept)


def _parse(text: str, line: int) -> object:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:  # also takes NaN, as Python programs write it, and bytes of another code page
        return json.loads(text.rstrip())
    except json.JSONDecodeError as error:
        reason = f"not valid JSON at column {error.colno}: {error.msg}"
        raise InputError(reason, line=line + error.lineno - 1) from None
    except (RecursionError, ValueError):
        raise InputError(
            "the JSON is nested too deeply, or has an endless number", line=line
        ) from None


def _keys(item: dict[str, Any], options: ReadOptions) -> dict[str, str]:
    """The object's own key for each of time, values, quality and zone that it has."""
    words = {keyword(key): key for key in item}
    choices = {
        "time": names.TIME,
        "values": ["values"],
        "quality": [*names.QUALITY, *filter(names.is_quality, words)],
        "zone": names.ZONE[:2],
    }
    for role, name in options.column_roles:
        choices["values" if role == "value" else role] = [keyword(name)]
    keys = {role: [words[w] for w in each if w in words] for role, each in choices.items()}
    if not keys["time"]:
        raise InputError("this field is required", field="timestamp")
    return {role: found[0] for role, found in keys.items() if found}


def json_time_cells(objects: Objects, options: ReadOptions) -> Iterator[str]:
    return (str(item[_keys(item, options)["time"]]) for _, item in objects)


def json_rows(objects: Objects, source: Source) -> Iterator[Row]:
    """Values may also stand beside the timestamp, by meter id."""
    numbers = NumberReader(source.options.decimal, (), point_is_usual=True)
    reader = Values(source.meters, numbers, source.tally)
    for line, item in objects:
        try:
            keys = _keys(item, source.options)
            field = {role: item.pop(key, None) for role, key in keys.items()}
            for key in item if "values" in field else ():
                source.tally.add(IGNORED_FIELD, line, key)
            zone = json_cell(field.get("zone"), "timezone")
            moment = source.clock.read(json_cell(field["time"], "timestamp"), line, zone=zone)
            values, reported = _values(field.get("values", item), reader, line, source)
            flagged = _flagged(values, field.get("quality"), line, source)
            values[flagged] = np.nan
            reported[flagged] = True
        except InputError as error:
            raise InputError(error.reason, line=line, field=error.field) from None
        yield Row(line, Snapshot(moment, values), reported)


def json_cell(value: object, field: str) -> str:
    if isinstance(value, list | dict):
        raise InputError(f"expected a single value, got {json_type(value)}", field=field)
    return "" if value is None else Exact(value) if type(value) in (int, float) else str(value)


def _by_meter(given: object, field: str, source: Source) -> Iterable[tuple[str, Any]]:
    ids = source.meters.ids
    has_reading = source.meters.has_reading
    if isinstance(given, dict):
        return given.items()
    if not isinstance(given, list):
        reason = f"expected an object by meter id or a list, got {json_type(given)}"
        raise InputError(reason, field=field)
    if len(given) == len(ids):
        return zip(ids, given, strict=True)
    if len(given) == has_reading.sum():
        return zip((ids[position] for position in np.flatnonzero(has_reading)), given, strict=True)
    reason = f"expected {len(ids)} entries in meter-list order, got {len(given)}"
    raise InputError(reason, field=field)


def _values(given: object, reader: Values, line: int, source: Source) -> tuple[Floats, Bools]:
    found: dict[int, float] = {}
    for tag, value in _by_meter(given, "values", source):
        if (meter := source.tags.take(tag)) == UNKNOWN:
            source.tally.add(UNKNOWN_TAG, line)
            continue
        if meter in found:
            raise InputError(f"{quoted(tag)} names a meter for the second time", field="values")
        if type(value) is not float or reader.is_status[meter] or value - value:
            value = reader.read(json_cell(value, f"values.{source.meters.ids[meter]}"), meter, line)
        found[meter] = value
    if given and not found:
        source.tags.require_any()
    values = np.full(len(source.meters), np.nan)
    values[list(found)] = list(found.values())
    reported = np.zeros(len(values), bool)
    reported[list(found)] = True
    return values, reported


def _flagged(values: Floats, quality: object, line: int, source: Source) -> list[int]:
    flagged: list[int] = []
    if isinstance(quality, dict | list):
        for tag, flag in _by_meter(quality, "quality", source):
            if (meter := source.tags.match(tag)) == UNKNOWN:
                source.tags.take(tag)
            elif not source.quality.accepts(json_cell(flag, "quality"), line):
                flagged.append(meter)
    elif quality is not None:  # one flag for the whole snapshot
        present = np.flatnonzero(~np.isnan(values)).tolist()
        flagged = [] if source.quality.accepts(str(quality), line, len(present)) else present
    source.quality.settle()
    return flagged
