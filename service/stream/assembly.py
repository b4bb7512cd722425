"""Turns the stream of points into entries of the stream of snapshots.

One worker at a time has the turn. It commits the assembler's state, the snapshots that it has cut
and the removal of the messages that it has taken, all or none. So whatever it had not committed
when it died is done again from the same messages.
"""

import logging
import time
from dataclasses import dataclass, field
from itertools import islice

import orjson

from detector_core.errors import InputError
from detector_core.formats.points.assembler import Assembler
from detector_core.formats.points.sources import SourceFigures
from detector_core.formats.readings.snapshot_json import encode_snapshot

from .deployment import Model
from .events import event, log_event
from .grid import Grid
from .keys import Command
from .memory import arrival_ms, format_ms
from .payload import decode_message
from .scoring import MAX_ATTEMPTS, Delivery, Rejected, excerpt, pack, refused
from .store import PointsView

log = logging.getLogger(__name__)

_MESSAGES = 200  # read at once
_COMMIT_EVERY_S = 1.0  # while no scan is cut; the state is too large to write for each message
_COMMIT_MESSAGES = 2000
_REST_S = 0.05  # once the stream is drained, so that messages are taken and committed together
_REST_WITHOUT_TURN_S = 0.25


def source_figures(grid: Grid) -> tuple[list[SourceFigures], float]:
    """As of the last commit, with the time on Redis's clock."""
    model = grid.model
    state, now_ms = grid.store.assembler_state()
    try:
        assembler = state and Assembler(model.detector.meters, model.sizes.timing, state)
    except InputError:  # the worker will drop it, and say so
        assembler = None
    return assembler.sources(now_ms / 1000) if assembler else [], now_ms / 1000


@dataclass
class _Draft:
    """What has been done since the last commit."""

    begun_s: float = field(default_factory=time.monotonic)
    messages: int = 0
    size: int = 0
    last_id: str = "0-0"
    commands: list[Command] = field(default_factory=list)


class Assembly:
    def __init__(self, grid: Grid, model: Model, worker: str) -> None:
        self._grid = grid
        self._model = model
        self._worker = worker
        self._assembler: Assembler | None = None
        self._revision = ""
        self._draft = _Draft()
        self._look_at = 0.0
        self._owes_scans = False  # whether the last cut may have stopped early
        self._failures = 0  # of this worker, since the last progress
        self._singly = 0  # messages still to be committed one by one, to find what fails
        self._set_aside = 0  # in a row

    def step(self) -> int:
        """Returns the number of messages taken and snapshots cut."""
        if time.monotonic() < self._look_at:
            return 0
        store = self._grid.store
        sizes = self._model.sizes
        count = 1 if self._singly else _MESSAGES
        view = store.read_points(self._worker, self._revision, self._draft.last_id, count, sizes)
        if view is None or view.model != self._model.detector.model:
            self._look_at = time.monotonic() + _REST_WITHOUT_TURN_S
            return 0
        revision, self._revision = self._revision, ""  # until this step has ended well
        taken = self._draft.messages if revision == view.revision else 0
        try:
            if revision != view.revision:
                self._load(view)
            self._work(view)
            draft = self._draft
            commands = self._commands() if self._is_due() else None
        except Exception:
            log.exception("the assembler failed", extra={"grid": self._grid.name})
            self._assembler = None
            self._failures = self._failures + 1
            return 1
        if commands is None:
            self._revision = view.revision
        else:
            self._commit(view, commands)
        done = draft.messages - taken + len(draft.commands)
        if not done or (view.drained and not self._owes_scans and not self._singly):
            self._look_at = time.monotonic() + _REST_S
        return done

    def _load(self, view: PointsView) -> None:
        self._draft = _Draft()
        self._owes_scans = True
        # Where Redis has lost the held values, this worker's copy is all there is.
        if view.state is not None or self._assembler is None:
            try:
                self._assembler = self._new_assembler(view.state)
            except InputError:
                self._start_afresh(view)

    def _new_assembler(self, state: bytes | None) -> Assembler:
        return Assembler(self._model.detector.meters, self._model.sizes.timing, state or None)

    def _start_afresh(self, view: PointsView) -> None:
        self._assembler = self._new_assembler(None)
        dropped = event("state_dropped", self._grid.name, format_ms(view.now_ms), stream="points")
        self._draft.commands.append(("XADD", "events", "*", "data", orjson.dumps(dropped)))
        log_event(dropped)

    def _work(self, view: PointsView) -> None:
        failures = view.deaths + self._failures
        entries = view.entries
        if failures:
            self._singly = _MESSAGES
        if failures > MAX_ATTEMPTS:
            self._set_aside += 1
            if not entries or self._set_aside > 1:  # then the state is at fault
                self._start_afresh(view)
            for id, data in entries[:1]:
                detail = f"set aside after the assembler had failed on it {MAX_ATTEMPTS} times"
                self._take(id, Rejected("crashed", detail, None, excerpt(data)), 0)
            return
        if self._owes_scans:
            self._cut(view, 0)
        for id, data in entries[: 1 if self._singly else None]:
            if self._owes_scans:
                return
            arrival_s = arrival_ms(id, view.now_ms) / 1000
            self._take(id, data, arrival_s)
            self._cut(view, arrival_s)
            self._set_aside = 0
        # Only now may the clock end a scan: before, a backlog would look like late senders.
        if view.drained and not self._owes_scans and (not self._singly or len(entries) < 2):
            self._cut(view, view.now_ms / 1000)

    def _take(self, id: str, data: Delivery, arrival_s: float) -> None:
        assert self._assembler is not None
        draft = self._draft
        if not draft.messages:
            draft.begun_s = time.monotonic()
        draft.messages = draft.messages + 1
        draft.last_id = id
        if not isinstance(data, Rejected):
            draft.size += len(data or b"")
            try:
                meters = self._model.detector.meters
                message = self._grid.decoded.pop(id, meters) or decode_message(data, meters, "data")
            except InputError as error:
                data = refused(error, data)
            else:
                return self._assembler.take(message, arrival_s)
        # Dead letters have the ids of the stream of snapshots, so it goes by way of that.
        letter = Rejected(data.reason, f"points {id}: {data.detail}", data.field, data.excerpt)
        draft.commands.append(("XADD", "snapshots", "*", "refused", pack(letter)))

    def _cut(self, view: PointsView, now_s: float) -> None:
        """Adds the scans that are over, as far as a batch and the backlog have room."""
        assert self._assembler is not None
        sizes = self._model.sizes
        commands = self._draft.commands
        room = max(0, min(sizes.batch, sizes.backlog - view.backlog) - len(commands))
        for snapshot in islice(self._assembler.cut(now_s), room):
            data = encode_snapshot(snapshot, self._model.detector.meters, compact=True)
            commands.append(("XADD", "snapshots", "*", "data", data))
            room -= 1
        self._owes_scans = not room

    def _is_due(self) -> bool:
        draft = self._draft
        if draft.commands or not draft.messages:
            return bool(draft.commands)
        # Messages that are not committed count against the senders' limits.
        sizes = self._model.sizes
        return (
            self._singly > 0
            or draft.messages >= min(_COMMIT_MESSAGES, sizes.messages / 2)
            or draft.size >= sizes.points_bytes / 8
            or time.monotonic() - draft.begun_s >= _COMMIT_EVERY_S
        )

    def _commands(self) -> list[Command]:
        assert self._assembler is not None
        draft = self._draft
        commands = [*draft.commands, ("HSET", "assembler", "state", self._assembler.to_bytes())]
        if draft.messages:
            commands += [
                ("XTRIM", "points", "MINID", draft.last_id),
                ("XDEL", "points", draft.last_id),
                ("HINCRBY", "assembler", "bytes", -draft.size),
            ]
        return commands

    def _commit(self, view: PointsView, commands: list[Command]) -> None:
        draft = self._draft
        self._draft = _Draft()
        assembler = self._assembler
        self._assembler = None
        if committed := self._grid.store.commit("points", view.revision, draft.messages, commands):
            self._revision = committed[0]
            self._assembler = assembler
            self._failures = 0
            self._singly = 0 if view.drained else max(0, self._singly - draft.messages)
