"""Which model a grid has in service, and how one process follows, replaces and restores it.

An upload takes effect at once, and so does a model file that is new to the grid. An older file
takes effect only when no process is left with the newer one. So a restart undoes neither an
upload nor a rolling upgrade, and a rollback still works.
"""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import orjson

from detector_core import Detector
from detector_core.detection.outputs import net_injection_buses
from detector_core.errors import GridlassoError, InputError

from ..settings import Settings
from .connection import RedisUnavailable
from .events import encoded_event
from .keys import FORMAT, Keys, new_token
from .memory import Memory, now
from .meter_lists import LISTS_KEPT, MeterLists, encode_list
from .sizes import Sizes, sizes_for

log = logging.getLogger(__name__)

MODELS_KEPT = 5
PROCESS_TIMEOUT_S = 10.0  # a process reports every second


@dataclass(frozen=True)
class Model:
    """Threads share `detector` for its facts alone, and solve on copies."""

    detector: Detector
    sizes: Sizes
    lists: MeterLists

    @classmethod
    def of(cls, detector: Detector, settings: Settings, *earlier_lists: bytes) -> "Model":
        lists = MeterLists(detector.meters, earlier_lists)
        return cls(detector, sizes_for(detector, settings, lists.every_meter), lists)

    @cached_property
    def plant_names(self) -> dict[int, str | None]:
        """By the number of each generator bus."""
        network = self.detector.network
        buses = self.detector.generator_buses
        return {bus: network.plant_name(network.bus_index[bus]) for bus in buses}

    @cached_property
    def net_injection_buses(self) -> tuple[int, ...]:
        return net_injection_buses(self.detector.network, self.detector.meters)


class _Head(NamedTuple):
    model: str
    generation: str  # changes with the model or the meter lists
    epoch: str  # see set_up.lua


class Deployment:
    def __init__(self, file: Detector, keys: Keys, settings: Settings) -> None:
        self.model = Model.of(file, settings)
        self.memory: bytes | None = None  # the latest seen, in case Redis loses it
        self._file = file
        self._keys = keys
        self._settings = settings
        self._process = new_token()
        self._head: _Head | None = None
        self._files: dict[str, str] = {}  # as of the last report
        self._orphaned_at: float | None = None
        self._lock = threading.RLock()

    def sync(self) -> Model:
        """The model in service. Sets the grid up in Redis at first, and again after a loss."""
        # Outside the lock, so that callers do not queue up behind a Redis that is away.
        if self._read_head() != self._head or not self._files:
            with self._lock:
                self._follow()
                if not self._files:
                    self._report()
        return self.model

    def report(self) -> None:
        """Says that this process still runs with its file. Call it every second."""
        try:
            self.sync()
            with self._lock:
                self._report()
        except GridlassoError:
            self._orphaned_at = None  # the others could not report either
            raise

    def sign_off(self) -> None:
        with self._keys.connection.client() as client:
            client.zrem(self._keys.key["processes"], f"{self._file.model} {self._process}")

    def replace(self, detector: Detector) -> Model:
        self.sync()
        with self._lock:
            self._install(detector, is_file=False)
        return self.model

    def model_file(self, model: str) -> bytes | None:
        with self._keys.connection.client() as client:
            return client.hget(self._keys.key["models"], model)

    def _read_head(self) -> _Head | None:
        """None unless Redis holds the grid in this release's format."""
        with self._keys.connection.client() as client:
            found, *head = client.hmget(self._keys.key["state"], "format", *_Head._fields)
        if found in (None, b"1"):
            return None
        if found != b"%d" % FORMAT:
            raise GridlassoError(
                f"Redis holds grid {self._keys.grid} in format {found.decode(errors='replace')}, "
                f"and this release reads format {FORMAT}; upgrade gridlasso"
            )
        return _Head(*map(bytes.decode, head))

    def _follow(self) -> None:
        head = self._read_head()
        own = self.model.detector
        if head is None or (self._head and head.epoch != self._head.epoch):
            arguments = FORMAT, new_token(), own.model, own.to_bytes(), *self._remembered()
            if self._keys.run("set_up", *arguments):
                log.error("Redis has lost the grid; restoring it", extra={"grid": own.name})
                self._swap(own, is_file=False)  # a newcomer may have set it up with its file
            head = self._current_head()
        if head == self._head:
            return
        try:
            detector = self._stored(head.model)
        except InputError as error:  # no fault of the request that happens to find it
            if not self._files and self._stands(self._report_to(head)):
                return self._install(self._file, is_file=True)
            raise GridlassoError(f"the model of grid {own.name} in Redis: {error}") from None
        if detector is None:
            log.warning("Redis has lost the model; restoring it", extra={"grid": own.name})
            return self._install(own, is_file=False)
        if detector is not own:
            log.info("using the model in Redis", extra={"grid": own.name, "model": head.model})
        with self._keys.connection.client() as client:
            lists = client.lrange(self._keys.key["meter-lists"], 0, -1)
        self.model = Model.of(detector, self._settings, *lists)
        self._head = head

    def _current_head(self) -> _Head:
        if (head := self._read_head()) is None:
            raise RedisUnavailable(f"grid {self._keys.grid} is not set up in Redis yet")
        return head

    def _stored(self, model: str) -> Detector | None:
        for known in (self.model.detector, self._file):
            if known.model == model:
                return known
        data = self.model_file(model)
        return Detector.from_bytes(data) if data else None

    def _install(self, detector: Detector, is_file: bool) -> None:
        if self._swap(detector, is_file):
            log.info("model replaced", extra={"grid": detector.name, "model": detector.model})
        self._follow()

    def _swap(self, detector: Detector, is_file: bool) -> bool:
        event = encoded_event("model_replaced", detector.name, now(), model=detector.model)
        for _ in range(3):
            outgoing = self._current_head().model
            meter_list = b""
            with suppress(InputError):  # an unreadable model must stay replaceable
                if (old := self._stored(outgoing)) and old.meters.ids != detector.meters.ids:
                    meter_list = encode_list(old.meters)
            model = new_token(), detector.model, detector.to_bytes(), event, int(is_file)
            kept = MODELS_KEPT, LISTS_KEPT
            if (changed := self._keys.run("install", outgoing, meter_list, *model, *kept)) >= 0:
                return bool(changed)
        raise RedisUnavailable("the model keeps changing")

    def _report(self) -> None:
        assert self._head is not None
        reply = self._report_to(self._head)
        if self._stands(reply):
            self._install(self._file, is_file=True)
            reply = self._report_to(self._head)
        _, started_with, files, memory = reply
        self._files = {"started_with": started_with.decode(), "files": files.decode()}
        self.memory = memory

    def _report_to(self, head: _Head) -> list[bytes]:
        arguments = head.epoch, self._file.model, self._process, 1000 * PROCESS_TIMEOUT_S
        return self._keys.run_on_state("report", *arguments)

    def _stands(self, reply: list[bytes]) -> bool:
        """Whether this process's file is to take effect; see report.lua."""
        standing = reply[0].decode()
        if standing in ("settled", "newer"):
            self._orphaned_at = None
            return standing == "newer"
        # A running process waits, since the others may only be restarting.
        self._orphaned_at = self._orphaned_at or time.monotonic()
        is_start = standing == "free" and not self._files
        return is_start or time.monotonic() - self._orphaned_at >= PROCESS_TIMEOUT_S

    def _remembered(self) -> list[bytes]:
        """What should outlast the loss of Redis's data, if this process has seen any."""
        if not (self._head and self._files):
            return []
        last = Memory.from_bytes(self.memory)
        model = self.model.detector.model
        memory = Memory(model=model, tracker=last.tracker)
        memory.totals.last_alarm_ms = last.totals.last_alarm_ms
        incidents = [watch.incident for watch in last.tracker.watches]
        ids = [incident.id for incident in incidents]
        event = encoded_event("state_lost", self._keys.grid, now(), model=model, incidents=ids)
        remembered = {
            "epoch": self._head.epoch,
            "memory": memory.to_bytes().decode(),
            "incidents": {str(one.id): orjson.dumps(one).decode() for one in incidents},
            "meter_lists": [encode_list(one).decode() for one in self.model.lists.earlier],
            "event": event.decode(),
        }
        return [orjson.dumps(remembered | self._files)]
