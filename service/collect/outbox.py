"""Points on their way to the service, which may be away for a while."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import orjson

from detector_core.errors import GridlassoError, InputError, abridged

from ..client import Client, Refused
from ..push import grid_path
from .feed import Point

log = logging.getLogger(__name__)

_BATCH = 5000
_GATHER_S = 0.05  # so that a burst of points goes as one message
_RETRY_S = 0.5
_FAREWELL_S = 5.0  # how long a collector that is stopping waits for the service
_LAPSE_S = 3.0  # well within the silence after which the service gives up a source's values
_MALFORMED = (400, 413, 422)  # sending the same again cannot help
_MISDIRECTED = range(300, 408)  # a wrong token, grid or address


class Buffer:
    """A queue that drops its oldest points beyond `limit`, but never a meter's latest.

    A breaker reports once, and its state must outlast any outage. Safe for two threads.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._queue: deque[Point] = deque()
        self._overflow: dict[str, Point] = {}  # each meter's newest point that left the queue
        self._lock = threading.Lock()
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._queue) + len(self._overflow)

    def put(self, point: Point) -> None:
        with self._lock:
            self._queue.append(point)
            if len(self._queue) > self._limit:
                oldest = self._queue.popleft()
                self.dropped += self._overflow.pop(oldest.id, None) is not None
                self._overflow[oldest.id] = oldest

    def take(self, most: int) -> list[Point]:
        with self._lock:
            taken = [self._overflow.pop(name) for name in list(self._overflow)[:most]]
            count = min(most - len(taken), len(self._queue))
            return taken + [self._queue.popleft() for _ in range(count)]


class Outbox:
    """Sends in order from a thread of its own, so that a slow service never holds up a station."""

    def __init__(self, client: Client, grid: str | None, source: str, limit: int) -> None:
        self._client = client
        self._grid = grid
        self._source = source
        self._buffer = Buffer(limit)
        self._path: str | None = None
        self._batch: list[Point] = []  # taken from the buffer, and not yet accepted
        self._batch_size = _BATCH
        self._heartbeat_due = self._is_overflowing = self._has_lapsed = False
        self._accepted_at: float | None = None
        self._trouble: str | None = None
        self._closing = threading.Event()
        self._abandoned = threading.Event()
        self._failure: Exception | None = None
        self._unknown: set[str] = set()

    def put(self, point: Point) -> None:
        self._buffer.put(point)
        if self._buffer.dropped and not self._is_overflowing:
            self._is_overflowing = True
            log.error("the buffer is full, so the oldest points are dropped; see --buffer")

    def heartbeat(self) -> None:
        """Tells the service that the values it holds still stand."""
        self._heartbeat_due = True

    def has_resumed(self) -> bool:
        """True once after each lapse, when the backlog has gone. Every value is then owed again."""
        if not self._has_lapsed or self._trouble or len(self._buffer) >= self._batch_size:
            return False
        self._has_lapsed = False
        return True

    def check(self) -> None:
        """Raises what has stopped the sending, if anything has."""
        if self._failure:
            raise self._failure

    @contextmanager
    def sending(self) -> Iterator[None]:
        thread = threading.Thread(target=self._run, name="outbox", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._closing.set()
            thread.join(_FAREWELL_S)
            self._abandoned.set()
            if (unsent := len(self._batch) + len(self._buffer)) and not self._failure:
                log.error("stopping with points unsent", extra={"points": unsent})
        self.check()

    def _run(self) -> None:
        try:
            while not self._abandoned.is_set():
                is_closing = self._closing.is_set()
                self._batch = self._batch or self._buffer.take(self._batch_size)
                if self._batch or self._heartbeat_due:
                    self._try_to_send()
                elif is_closing:
                    return
                if len(self._buffer) < self._batch_size:
                    self._closing.wait(_GATHER_S)
        except Exception as error:
            self._failure = error

    def _try_to_send(self) -> None:
        batch = self._batch[: self._batch_size]
        self._heartbeat_due = False
        message = {"source": self._source, "points": [point._asdict() for point in batch]}
        try:
            self._path = self._path or grid_path(self._client, self._grid)
            reply = self._client.request("POST", f"{self._path}/points", orjson.dumps(message))
        except GridlassoError as error:
            if isinstance(error, Refused) and error.code == 413 and len(batch) > 1:
                self._batch_size = len(batch) // 2
            elif self._is_lasting(error):
                raise
            else:
                self._wait_out(error)
        else:
            del self._batch[: len(batch)]
            self._accepted(reply)

    def _is_lasting(self, error: GridlassoError) -> bool:
        """A wrong token or grid stops a collector that is starting. Later it may be mended."""
        if isinstance(error, Refused):
            is_misdirected = error.code in _MISDIRECTED and self._accepted_at is None
            return is_misdirected or error.code in _MALFORMED
        return isinstance(error, InputError)

    def _wait_out(self, error: GridlassoError) -> None:
        if str(error) != self._trouble:
            self._trouble = str(error)
            log.warning("keeping points until the service takes them", extra={"reason": str(error)})
        time.sleep(_RETRY_S)

    def _accepted(self, reply: object) -> None:
        now = time.monotonic()
        if self._trouble or self._accepted_at is None:
            log.info("the service is taking points", extra={"source": self._source})
        if self._trouble or now - (self._accepted_at or now) > _LAPSE_S:
            self._has_lapsed = True
        self._trouble = None
        self._accepted_at = now
        if self._is_overflowing and not len(self._buffer):
            log.warning("the buffer has emptied", extra={"points_dropped": self._buffer.dropped})
            self._buffer.dropped = 0
            self._is_overflowing = False
        listed = reply.get("unknown_ids", ()) if isinstance(reply, dict) else ()
        if unknown := sorted(set(listed) - self._unknown):
            self._unknown.update(unknown)
            log.warning("the grid has no such meters", extra={"ids": abridged(unknown)})
