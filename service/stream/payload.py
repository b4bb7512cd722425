"""From a sender's bytes to snapshots or points, with the same limits over HTTP and over Redis."""

import re
import threading
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import orjson

from detector_core.errors import InputError
from detector_core.formats.points.message import MAX_POINTS, Message, TooManyPoints, decode_points
from detector_core.grid.meters import Meters

from .meter_lists import MeterLists
from .sizes import Sizes

# Not JSON, but what Python's json module writes for a missing reading.
_NOT_FINITE = re.compile(rb"([:,\[])\s*+(?:NaN|-?Infinity)(?=\s*+[,\]}])")
_POINTS_KEPT = 1_000_000  # by `Decoded`, at 24 bytes each
_POINTS_PER_RECORD = 50  # as much memory as an empty message takes
_BRACKETS_PER_POINT = 4  # its own, and some in its id


class TooLarge(InputError):
    """The input is beyond a limit on size or count."""


class Decoded:
    """The latest messages that this process has stored, to spare its worker decoding them again."""

    def __init__(self) -> None:
        self._messages: dict[str, tuple[Meters, Message]] = {}  # by entry id
        self._points = 0
        self._lock = threading.Lock()

    def put(self, id: str, meters: Meters, message: Message) -> None:
        with self._lock:
            self._points += len(message.meter) + len(message.unknown) + _POINTS_PER_RECORD
            if self._points > _POINTS_KEPT:
                self._messages = {}
                self._points = 0
            self._messages[id] = meters, message

    def pop(self, id: str, meters: Meters) -> Message | None:
        decoded_for, message = self._messages.pop(id, (None, None))
        return message if decoded_for is meters else None


def parse_json(data: bytes, most_brackets: int, field: str) -> Any:
    # Parsed, a bracket costs 50 times its byte, so a flood of them is refused unparsed.
    brackets = chain(_positions(data, b"["), _positions(data, b"{"))
    if next(islice(brackets, most_brackets, None), None) is not None:
        raise InputError("nested too deeply, or too many lists and objects", field=field)
    return _loads(data, field)


def _loads(data: bytes, field: str) -> Any:
    try:
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError:
            return orjson.loads(_NOT_FINITE.sub(rb"\1null", data.removeprefix(b"\xef\xbb\xbf")))
    except orjson.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}", field=field) from None


def _positions(data: bytes, character: bytes) -> Iterator[int]:
    """Far quicker than bytes.count or a pattern, when there are few."""
    position = -1
    while (position := data.find(character, position + 1)) >= 0:
        yield position


def parse_entry(data: bytes | None, sizes: Sizes, field: str = "data") -> Any:
    """The JSON of the one snapshot in a stream entry."""
    if data is None:
        raise InputError("the entry has no field of this name", field=field)
    _check_size(data, sizes, field)
    if data.lstrip().startswith(b"["):
        raise InputError("expected one snapshot, got a list", field=field)
    return parse_json(data, sizes.brackets, field)


def decode_message(data: bytes | None, meters: Meters, field: str) -> Message:
    """The message of points in a request's body or a stream entry."""
    if data is None:
        raise InputError("the entry has no field of this name", field=field)
    if data.count(b"{") + data.count(b"[") > _BRACKETS_PER_POINT * MAX_POINTS:
        raise TooLarge(f"a message may have {MAX_POINTS:,} points", field=field)
    try:
        return decode_points(_loads(data, field), meters)
    except TooManyPoints as error:
        raise TooLarge(error.reason, field=error.field) from None


def split_body(body: bytes, lists: MeterLists, sizes: Sizes, max_batch: int) -> list[bytes]:
    """The entries to store for a body of one snapshot or a list, once all have proved valid."""
    parsed = parse_json(body, sizes.brackets * max_batch, "body")
    if not isinstance(parsed, list):
        lists.as_sent(parsed)
        _check_size(body, sizes, "body")
        return [body]
    if len(parsed) > max_batch:
        raise TooLarge(f"expected at most {max_batch} snapshots, got {len(parsed)}", field="body")
    if not parsed:
        raise InputError("expected at least one snapshot", field="body")
    for position, item in enumerate(parsed):
        try:
            lists.as_sent(item)
        except InputError as error:
            raise InputError(error.reason, field=f"[{position}].{error.field}") from None
    entries = _items(body, parsed)
    for position, entry in enumerate(entries):
        _check_size(entry, sizes, f"[{position}]")
    return entries


def _items(body: bytes, objects: list[Any]) -> list[bytes]:
    """The JSON of each object in a list."""
    starts, ends = (list(islice(_positions(body, c), len(objects) + 1)) for c in (b"{", b"}"))
    # With no other braces, as in the compact form, they can be cut out as they stand.
    if len(starts) == len(ends) == len(objects):
        return [body[start : end + 1] for start, end in zip(starts, ends, strict=True)]
    return [orjson.dumps(item) for item in objects]


def _check_size(data: bytes, sizes: Sizes, field: str) -> None:
    if len(data) > sizes.snapshot_bytes:
        reason = f"a snapshot of this grid may have {sizes.snapshot_bytes} bytes, got {len(data)}"
        raise TooLarge(reason, field=field)
