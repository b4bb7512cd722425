"""One grid's keys in Redis, and the running of the scripts in lua/ on them."""

import secrets
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, Literal, get_args

from detector_core.errors import GridlassoError

from .connection import Connection, RedisUnavailable

FORMAT = 2  # of everything stored under a grid's keys; set_up.lua migrates format 1

KEYS = (
    "snapshots",  # stream: one way in
    "points",  # stream: the other
    "verdicts",  # stream: each entry has the id of its snapshot
    "dead-letters",  # stream: likewise
    "events",  # stream
    "state",  # hash: format, model, checkpoint, memory, and a revision that changes with them
    "assembler",  # hash: the held points, and their revision
    "evidence",  # hash, by lane
    "scores",  # hash, by entry id: scored but not yet folded
    "attempts",  # hash, by entry id: tries at an entry whose worker vanished
    "turns",  # hash, by way in: the worker that is folding or assembling
    "seen",  # sorted set: digests of recent snapshots
    "incidents",  # sorted set, by incident id
    "acknowledgements",  # sorted set, by incident id
    "captures",  # hash, by "incident:position": an entry's id, and its snapshot as it was sent
    "replays",  # hash, likewise: its verdict. See captures.py
    "trend-scans",  # these four are streams of points; see trends.py
    "trend-minutes",
    "trend-quarters",
    "trend-strays",
    "trends",  # hash: the unfinished minute and quarter hour, and the lists of plants
    "models",  # hash, by model hash
    "meter-lists",  # list, oldest first: the last entry id under an earlier list, and that list
    "workers",  # sorted set, by time of last report
    "processes",  # likewise, each with the hash of the model file that it was started with
)
# A full Redis must refuse new entries, yet let the workers empty it.
_FLAGS = dict.fromkeys(("ingest", "ingest_points"), "")
_FLAGS |= dict.fromkeys(("mark", "peek", "sources", "status"), "no-writes")

Way = Literal["snapshots", "points"]
WAYS: tuple[Way, ...] = get_args(Way)
Command = tuple[Any, ...]  # name, short name of the key, arguments


class BacklogFull(GridlassoError):
    """The workers are too far behind for more to be accepted."""


@cache
def _script(name: str) -> bytes:
    folder = files(__package__) / "lua"
    flags = _FLAGS.get(name, "allow-oom")
    start = f"#!lua{flags and ' flags='}{flags}\n".encode()
    return start + (folder / "common.lua").read_bytes() + (folder / f"{name}.lua").read_bytes()


def new_token() -> str:
    # Random, since a counter could repeat after a failover has lost its last steps.
    return secrets.token_hex(8)


class Keys:
    def __init__(self, connection: Connection, grid: str) -> None:
        self.connection = connection
        self.grid = grid
        self.key = {name: f"gridlasso:{{{grid}}}:{name}" for name in KEYS}
        self._keys = list(self.key.values())

    def run(self, script: str, *arguments: Any) -> Any:
        return self.connection.run(_script(script), self._keys, arguments)

    def run_on_state(self, script: str, *arguments: Any) -> Any:
        if (reply := self.run(script, *arguments)) is None:
            raise RedisUnavailable(f"grid {self.grid} is not set up in Redis yet")
        return reply

    def append(self, script: str, arguments: Sequence[Any], replicas: int, limit: str) -> list[str]:
        """The new entries' ids, or none if the caller's view of the grid is out of date."""
        if replicas:
            reply = self.connection.run_replicated(_script(script), self._keys, arguments, replicas)
        else:
            reply = self.run(script, *arguments)
        if reply == b"full":
            raise BacklogFull(f"the backlog is at its limit of {limit}")
        return [] if reply == b"stale" else [id.decode() for id in reply]

    def commit(
        self, way: Way, revision: str, done: int, commands: Iterable[Command]
    ) -> tuple[str, int] | None:
        """The next revision and the number of scores that wait, or None if another worker won."""
        following = new_token()
        flat = (part for command in commands for part in (len(command), *command))
        waiting = self.run("commit", way, revision, following, done, *flat)
        return None if waiting < 0 else (following, waiting)
