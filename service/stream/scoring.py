"""The half of the work that needs no order: one entry becomes a score or a rejection."""

import hashlib
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

import orjson
from pydantic import TypeAdapter, ValidationError

from detector_core import Detector
from detector_core.detection.score import Score
from detector_core.errors import InputError

from .meter_lists import MeterLists
from .payload import TooLarge, parse_entry
from .sizes import Sizes

log = logging.getLogger(__name__)

Reason = Literal["malformed", "too_large", "crashed"]
REASONS: tuple[Reason, ...] = get_args(Reason)
MAX_ATTEMPTS = 3  # at an entry that makes its worker vanish
_EXCERPT_BYTES = 2048


@dataclass(frozen=True)
class Scored:
    timestamp: datetime
    # Of the time and the readings however they were spelled, and of the bytes whatever the model.
    digests: tuple[str, ...]
    outdated: bool  # whether it followed an earlier meter list
    solve_s: float
    score: Score


@dataclass(frozen=True)
class Rejected:
    reason: Reason
    detail: str
    field: str | None = None
    excerpt: str = ""


_REJECTED = TypeAdapter(Rejected)

Outcome = Scored | Rejected
Delivery = bytes | Rejected | None  # an entry's field `data`, unless it is refused unread


def delivered(most_bytes: int, data: bytes | None, size: int, refusal: bytes) -> Delivery:
    """See `delivered` in common.lua. The assembler puts its refusals in the field `refused`."""
    if size > most_bytes:
        detail = f"data: an entry of this stream may have {most_bytes} bytes, got {size}"
        return Rejected("too_large", detail, "data", excerpt(data))
    if refusal:
        with suppress(ValidationError):
            return _REJECTED.validate_json(refusal)
    return data


def assess(id: str, data: Delivery, detector: Detector, lists: MeterLists, sizes: Sizes) -> Outcome:
    if isinstance(data, Rejected):
        return data
    try:
        snapshot, outdated = lists.read(parse_entry(data, sizes), id)
        started = time.perf_counter()
        score = detector.score(snapshot.values)
    except InputError as error:
        return refused(error, data)
    except Exception as error:
        return crashed(error, data)
    solve_s = time.perf_counter() - started
    meaning = snapshot.timestamp.isoformat().encode() + snapshot.values.tobytes()
    digests = tuple(hashlib.sha256(part).hexdigest()[:24] for part in (meaning, data or b""))
    return Scored(snapshot.timestamp, digests, outdated, solve_s, score)


def refused(error: InputError, data: bytes | None) -> Rejected:
    reason: Reason = "too_large" if isinstance(error, TooLarge) else "malformed"
    return Rejected(reason, str(error), error.field, excerpt(data))


def crashed(error: Exception, data: bytes | None = None) -> Rejected:
    log.error("the detector failed on a snapshot", exc_info=error)
    return Rejected("crashed", f"the detector failed: {error!r:.300}", None, excerpt(data))


def excerpt(data: Delivery) -> str:
    if isinstance(data, Rejected):
        return data.excerpt
    return (data or b"")[:_EXCERPT_BYTES].decode(errors="replace")


def pack(outcome: Outcome) -> bytes:
    """A line of JSON, and after it the score if there is one."""
    if isinstance(outcome, Rejected):
        return orjson.dumps(outcome)
    head = orjson.dumps([outcome.timestamp, outcome.digests, outcome.solve_s, outcome.outdated])
    return b"\n".join((head, outcome.score.to_bytes()))


def unpack(data: bytes) -> Outcome:
    head, _, score = data.partition(b"\n")
    if not score:
        return Rejected(**orjson.loads(head))
    timestamp, digests, solve_s, *outdated = orjson.loads(head)
    # A worker of format 1, which has one digest, may deposit once more as it is shut out.
    digests = (digests,) if isinstance(digests, str) else tuple(digests)
    moment = datetime.fromisoformat(timestamp)
    try:
        return Scored(moment, digests, any(outdated), solve_s, Score.from_bytes(score))
    except InputError as error:  # or it would hold up every later entry
        return crashed(error)
