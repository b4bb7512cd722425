"""A member of a grid's consumer group. Any number may run, and any may die at any moment.

A worker scores the entries it is dealt. Those that directly follow the checkpoint it folds at
once. The others it leaves in Redis, for whichever worker completes the run before them.
"""

import logging
import os
import secrets
import socket
import threading
import time
from contextlib import suppress

from detector_core.errors import GridlassoError

from .assembly import Assembly
from .connection import RedisUnavailable
from .events import log_event
from .fold import Fold, State
from .grid import Grid, Model
from .scoring import (
    MAX_ATTEMPTS,
    Outcome,
    Rejected,
    Scored,
    assess,
    excerpt,
    pack,
    unpack,
)
from .store import Dealt, View
from .trends import Recorder

log = logging.getLogger(__name__)

_BLOCK_MS = 250  # also how long a stop can go unnoticed
# A blocking read would fetch an entry of any size, so an idle worker looks again and again: after
# a tenth of the time for which it has been idle, within these bounds.
_LOOK_EVERY_S = 0.002, 0.05
_TEND_EVERY_S = 1.0
_FOLDS_PER_STEP = 16  # before the worker looks up from other workers' scores
_SET_ASIDE = f"set aside after {MAX_ATTEMPTS} workers in turn stopped while on it"


class Worker:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._store = grid.store
        self.name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        self.last_step_s = time.monotonic()
        self._state: State | None = None
        self._tend_at = self._busy_at = 0.0
        self._behind = False  # whether scores were left waiting at the end of the last step
        self._singly = 0  # entries still to be folded one by one, to find one that is fatal
        self._adopt(grid.model)

    def _adopt(self, model: Model) -> None:
        detector = model.detector.copy()
        detector.warm_up()
        self._detector, self._assembly = detector, Assembly(self.grid, model, self.name)
        self._lists = model.lists
        self._sizes = model.sizes

    def run(self, stopping: threading.Event) -> None:
        """Works until `stopping` is set, and then through the backlog for at most `drain_s`."""
        failures = 0
        while not stopping.is_set():
            try:
                self.step(_BLOCK_MS)
                failures = 0
            except Exception as error:
                failures += 1
                self._tend_at = 0.0
                if failures.bit_count() == 1:  # ever more rarely while it lasts
                    facts = {"grid": self.grid.name, "error": str(error), "failures": failures}
                    expected = isinstance(error, GridlassoError)
                    log.warning("a worker will try again", extra=facts, exc_info=not expected)
                stopping.wait(min(0.05 * failures, 1.0))
            self.last_step_s = time.monotonic()
        deadline = time.monotonic() + self.grid.settings.drain_s
        with suppress(RedisUnavailable):
            while time.monotonic() < deadline and self.step():
                pass
            self._store.sign_off(self.name)

    def step(self, block_ms: int | None = None) -> int:
        """Reclaims, assembles, reads, scores and folds once. Returns how much it found to do."""
        reclaimed = 0
        if time.monotonic() >= self._tend_at:
            self._follow_model()
            self._store.tend(self.name)
            reclaimed = self._reclaim()
            self._tend_at = 0.0 if reclaimed else time.monotonic() + _TEND_EVERY_S
        deadline = time.monotonic() + (0 if reclaimed or self._behind else block_ms or 0) / 1000
        while True:
            self.grid.arrival.clear()
            assembled = self._assembly.step()
            entries = self._store.read(self.name, self._sizes.batch, self._sizes.snapshot_bytes)
            if entries or time.monotonic() >= deadline:
                break
            if not assembled:
                least_s, most_s = _LOOK_EVERY_S
                self.grid.arrival.wait(
                    least_s + min((time.monotonic() - self._busy_at) / 10, most_s)
                )
        self._advance(entries)
        if entries:
            self._busy_at = time.monotonic()
        return reclaimed + assembled + len(entries)

    def _follow_model(self) -> None:
        model = self.grid.sync()
        if model.detector.model != self._detector.model:
            self._adopt(model)
        self._lists = model.lists
        self._sizes = model.sizes

    def _reclaim(self) -> int:
        """Scores abandoned entries one by one, so that a crash is laid to the right one."""
        entries = self._store.claim(self.name, self._sizes)
        for id, data in entries:
            if self._store.count_attempt(id) > MAX_ATTEMPTS:
                self._deposit({id: Rejected("crashed", _SET_ASIDE, None, excerpt(data))})
            else:
                self._deposit(self._score([(id, data)]))
        if entries:
            log.info("reclaimed entries", extra={"grid": self.grid.name, "count": len(entries)})
        return len(entries)

    def _score(self, entries: list[Dealt]) -> dict[str, Outcome]:
        detector = self._detector
        lists = self._lists
        return {id: assess(id, data, detector, lists, self._sizes) for id, data in entries}

    def _deposit(self, outcomes: dict[str, Outcome]) -> None:
        if outcomes:
            packed = {id: pack(outcome) for id, outcome in outcomes.items()}
            self._store.deposit(self._detector.model, packed)

    def _advance(self, entries: list[Dealt]) -> None:
        held = self._score(entries)
        idle = not entries  # then an empty fold may still find a reset or a silent feed
        self._behind = False
        for _ in range(_FOLDS_PER_STEP):
            known = self._state.token if self._state else ""
            view = self._store.peek(known, idle, self._sizes.batch, held)
            if view.model != self._detector.model:
                self._follow_model()
                held = self._score([entry for entry in entries if entry[0] in held])
                continue
            mine = {id: held.pop(id) for id, _ in view.run if id in held}
            self._deposit(held)
            waiting = self._fold(view, mine) if view.run or idle else 0
            if waiting is None:
                self._deposit(mine)
            # After a deposit, look again: the worker before it in line may have just left.
            elif not held and not (view.run and waiting):
                return
            held = {}
        self._behind = True

    def _fold(self, view: View, mine: dict[str, Outcome]) -> int | None:
        """The number of scores that this worker may yet fold, or None if another folded first."""
        state = self._state
        self._state = None
        if view.copy is not None:
            memory, evidence, unfinished = view.copy
            state = State(view.token, memory, dict(evidence), Recorder(unfinished))
        assert state is not None

        # A crash with this worker's own scores leaves their entries pending, for `_reclaim`.
        # One with scores from Redis would leave no trace, and take down worker after worker.
        run = view.run
        deaths = 0
        if len(mine) < len(run):
            turn = self._store.take_turn(self.name, self._sizes.claim_after_ms, view.token)
            if turn is None or turn < 0:
                self._state = state
                # Whoever has the turn finds the scores in Redis when it commits.
                return None if mine or turn else 0
            if deaths := turn:
                self._singly = len(run)
            if self._singly:
                self._deposit(mine)
                run = run[:1]
                self._singly = self._singly - 1

        fold = Fold(state, view, self._detector, self._sizes, self.grid.settings)
        if deaths > MAX_ATTEMPTS:
            fold.add(run[0][0], Rejected("crashed", _SET_ASIDE), set())
            fold.count_crash()
        else:
            self._add(fold, [(id, mine.get(id) or unpack(score)) for id, score in run])
        fold.notice_silence()

        waiting = 0
        if commands := fold.commands():
            committed = self._store.commit("snapshots", state.token, len(run), commands)
            if committed is None:
                return None
            state.token, waiting = committed
            self._report(fold)
        self._state = state
        return waiting

    def _add(self, fold: Fold, run: list[tuple[str, Outcome]]) -> None:
        digests = [digest for _, one in run if isinstance(one, Scored) for digest in one.digests]
        seen = self._store.seen(digests)
        for id, outcome in run:
            fold.add(id, outcome, seen)

    def _report(self, fold: Fold) -> None:
        self.grid.deployment.memory = fold.memory
        for event in fold.events:
            log_event(event)
        if letters := fold.dead_letters:
            facts = {"grid": self.grid.name, "count": len(letters), "first": letters[0]["detail"]}
            log.warning("dead letters", extra=facts)
