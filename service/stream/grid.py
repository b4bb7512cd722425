"""One grid as a process sees it: its keys, and its copy of the model that Redis has in service."""

import re
import threading
from collections.abc import Callable
from typing import TypeVar

from detector_core import Detector, Verdict
from detector_core.errors import InputError
from detector_core.formats.points.message import Message

from ..settings import Settings
from .connection import Connection, RedisUnavailable
from .deployment import Deployment, Model
from .events import log_event
from .inspections import Inspections
from .memory import now
from .payload import Decoded, decode_message, parse_entry, split_body
from .store import Store

__all__ = ["NAME_PATTERN", "Grid", "Model", "now"]

T = TypeVar("T")

# A name goes into keys, URLs and labels unescaped.
NAME_PATTERN = r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$"


class Grid:
    def __init__(self, detector: Detector, connection: Connection, settings: Settings) -> None:
        self.name = detector.name
        if not re.fullmatch(NAME_PATTERN, self.name):
            raise InputError(
                f"cannot serve a grid named {self.name!r}; calibrate with a --name of up to "
                "64 letters, digits, dots, dashes and underscores"
            )
        self.settings = settings
        self.store = Store(connection, self.name)
        self.deployment = Deployment(detector, self.store, settings)
        self.arrival = threading.Event()  # spares this process's worker the wait for its next look
        self.decoded = Decoded()
        self.inspections = Inspections()
        self._judge_lock = threading.Lock()
        self._judge: Detector | None = None

    @property
    def model(self) -> Model:
        return self.deployment.model

    @model.setter
    def model(self, model: Model) -> None:
        self.deployment.model = model

    def sync(self) -> Model:
        return self.deployment.sync()

    def tend(self) -> None:
        """Every process does this each second, so that it is done even with no worker."""
        self.deployment.report()
        for event in self.store.audit(now(), self.model.sizes):
            log_event(event)

    def replace_model(self, data: bytes) -> Model:
        """Puts a model file in service for every replica, once it has proved usable."""
        detector = Detector.from_bytes(data)
        if detector.name != self.name:
            reason = f"the model is of grid {detector.name!r}; calibrate with --name {self.name}"
            raise InputError(reason, field="body")
        try:
            detector.copy().warm_up()
        except Exception as error:
            raise InputError(f"the model fails a trial run: {error!r}", field="body") from None
        return self.deployment.replace(detector)

    def ingest(self, body: bytes) -> list[str]:
        """Stores the snapshots in a request's body, all or none, and returns their ids."""

        def store(model: Model) -> list[str]:
            entries = split_body(body, model.lists, model.sizes, self.settings.max_batch)
            limit = model.sizes.backlog
            replicas = self.settings.min_replicas
            return self.store.ingest(entries, model.detector.model, limit, replicas)

        ids = self._with_current_model(store)
        self.arrival.set()
        return ids

    def ingest_points(self, body: bytes) -> Message:
        """Stores a message of points, and returns it as it was understood."""

        def store(model: Model) -> Message | None:
            message = decode_message(body, model.detector.meters, "body")
            arguments = model.detector.model, model.sizes, self.settings.min_replicas
            if not (ids := self.store.ingest_points(body, *arguments)):
                return None
            if self.settings.role == "all":
                self.decoded.put(ids[0], model.detector.meters, message)
            return message

        return self._with_current_model(store)

    def _with_current_model(self, store: Callable[[Model], T | None]) -> T:
        # The script checks the model, which saves the usual request a trip to Redis.
        model = self.model
        for _ in range(3):
            try:
                stored = store(model)
            except InputError:
                if (current := self._sync_if_reachable()) is model:
                    raise
                model = current
                continue
            if stored:
                return stored
            model = self.sync()
        raise RedisUnavailable("the model keeps changing")

    def judge(self, body: bytes) -> Verdict:
        """The verdict on one snapshot alone. Nothing is stored."""
        model = self._sync_if_reachable()
        snapshot, _ = model.lists.read(parse_entry(body, model.sizes, "body"))
        with self._judge_lock:
            if self._judge is None or self._judge.model != model.detector.model:
                self._judge = model.detector.copy()
            return self._judge.judge(snapshot.values, snapshot.timestamp)

    def _sync_if_reachable(self) -> Model:
        try:
            return self.sync()
        except RedisUnavailable:
            return self.model

    def warm_up(self) -> None:
        """Compiles the kernels for `judge`, in a process that has no worker to do so."""
        with self._judge_lock:
            self._judge = self.model.detector.copy()
            self._judge.warm_up()
