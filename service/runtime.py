"""What one process runs beside its HTTP server: the grids, their workers, and a watch on Redis."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from detector_core import Detector
from detector_core.errors import GridlassoError, InputError

from .settings import Settings
from .stream.connection import Connection, RedisDenied, RedisUnavailable
from .stream.grid import Grid
from .stream.keys import WAYS
from .stream.worker import Worker

log = logging.getLogger(__name__)

_WATCH_EVERY_S = 1.0
_AUDIT_EVERY_S = 30.0
_STUCK_AFTER_S = 300.0  # far beyond the slowest batch on the largest grid


class Runtime:
    def __init__(
        self, settings: Settings, detectors: Sequence[Detector], connection: Connection
    ) -> None:
        self.settings = settings
        self.connection = connection
        self.grids: dict[str, Grid] = {}
        for detector in detectors:
            if detector.name in self.grids:
                raise InputError(f"two models are named {detector.name}; calibrate with --name")
            self.grids[detector.name] = Grid(detector, connection, settings)
        self.warm = threading.Event()
        self.closing = threading.Event()  # no new work is welcome
        self.failure: str | None = None  # why the process cannot work at all
        self.unsafe: dict[str, str] = {}
        self._warned: set[str] = set()
        self._stopping = threading.Event()
        self._workers: list[tuple[Worker, threading.Thread]] = []
        self._watcher = threading.Thread(target=self._watch, name="watcher", daemon=True)
        self._tender = threading.Thread(target=self._tend, name="tender", daemon=True)

    def start(self) -> None:
        """Fails on what waiting cannot mend. A Redis that is merely away is waited for."""
        try:
            self.sync()
        except RedisDenied:
            raise
        except RedisUnavailable:
            pass
        self._watcher.start()
        self._tender.start()

    def sync(self) -> None:
        for grid in self.grids.values():
            grid.sync()

    def stop(self) -> None:
        self.closing.set()
        self._stopping.set()
        deadline = time.monotonic() + self.settings.drain_s + 10
        for thread in (self._watcher, self._tender):
            if thread.is_alive():
                thread.join(max(0, deadline - time.monotonic()))
        for _, thread in self._workers:
            thread.join(max(0, deadline - time.monotonic()))
        self.connection.close()

    def fault(self) -> str | None:
        """What only a restart of this process would mend."""
        for worker, thread in self._workers:
            stuck = time.monotonic() - worker.last_step_s > _STUCK_AFTER_S
            if (stuck or not thread.is_alive()) and not self.closing.is_set():
                return f"the worker of grid {worker.grid.name} has stopped"
        return self.failure

    def _warm_up(self) -> None:
        for grid in self.grids.values():
            if self.settings.role == "api":
                grid.warm_up()
            else:
                worker = Worker(grid)
                thread = threading.Thread(
                    target=worker.run, args=(self._stopping,), name=grid.name, daemon=True
                )
                thread.start()
                self._workers.append((worker, thread))
        self.warm.set()

    def _watch(self) -> None:
        try:
            self._warm_up()
        except Exception as error:
            log.exception("the detector could not be prepared")
            self.failure = f"the detector could not be prepared: {error}"
            return
        reachable = None
        audit_at = 0.0
        while not self._stopping.is_set():
            try:
                self.sync()
                if not reachable or time.monotonic() > audit_at:
                    self._audit()
                    audit_at = time.monotonic() + _AUDIT_EVERY_S
                if not reachable:
                    log.info("ready", extra={"grids": list(self.grids)})
                reachable = True
            except GridlassoError as error:
                if reachable is not False:
                    log.error("waiting for Redis", extra={"error": str(error)})
                reachable = False
            self._stopping.wait(_WATCH_EVERY_S)

    def _tend(self) -> None:
        """Apart from the watcher, since it must go on while that compiles the kernels."""
        while not self._stopping.wait(_WATCH_EVERY_S):
            for grid in self.grids.values():
                with suppress(GridlassoError):  # the watcher reports it
                    grid.tend()
        with suppress(GridlassoError):
            for grid in self.grids.values():
                grid.deployment.sign_off()

    def _audit(self) -> None:
        unsafe = {}
        for grid in self.grids.values():
            unsafe.update(self.connection.unsafe_settings(grid.store.key["snapshots"]))
            for way in WAYS:
                if grid.store.has_stream_without_braces(way):
                    key = grid.store.key[way]
                    self._warn_once(f"{way} sent to a key without braces are not read: use {key}")
        for setting, risk in unsafe.items():
            self._warn_once(f"unsafe Redis setting {setting}: {risk}")
        self.unsafe = unsafe

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message)
