"""The raw snapshots that an incident keeps: which they are, and the file that they become."""

import io
from collections.abc import Iterable, Iterator

from detector_core.formats.readings.snapshot_json import decode_snapshot
from detector_core.formats.readings.snapshots import write_snapshots
from detector_core.grid.meters import Meters

from .deployment import Model
from .incidents import Incident, Watch
from .keys import Command
from .memory import Memory
from .meter_lists import places, rearranged, union
from .payload import parse_json
from .sizes import Sizes


def begin_capture(memory: Memory, watch: Watch, run: str, sizes: Sizes) -> Iterator[Command]:
    watch.run = run
    watch.to_capture = sizes.window
    for id, its_run in memory.recent:
        if its_run == run:
            yield _capture(watch.incident, id)


def capture(memory: Memory, id: str, run: str, sizes: Sizes) -> Iterator[Command]:
    """Gives a judged entry to the incidents that want it, and keeps it for the next to open."""
    for watch in memory.tracker.watches:
        if watch.to_capture and (watch.run == run or (watch.incident.live and run == "in_order")):
            watch.to_capture -= 1
            if not watch.quiet:
                watch.last_captured_alarm = watch.incident.snapshots
            yield _capture(watch.incident, id)
    memory.recent.append((id, run))
    # The live feed has a window of its own, so that a backfill cannot push it out.
    live = run == "in_order"
    peers = [one for one in memory.recent if (one[1] == "in_order") == live]
    for old in peers[: -sizes.window]:
        memory.recent.remove(old)
        if memory.recent and memory.recent[0] not in peers:  # or else the trim by id takes it
            yield "XDEL", "snapshots", old[0]


def retire(memory: Memory, watch: Watch, sizes: Sizes) -> Iterator[Command]:
    """Only the last few cleared incidents keep their snapshots. More keep what a replay needs:
    the verdicts, and the readings of one alarm."""
    id = watch.incident.id
    count = watch.incident.snapshots
    yield "KEEP", "replays", f"{id}:readings", f"{id}:{watch.last_captured_alarm}"
    for key, kept, most in (
        ("captures", memory.captured, sizes.captures),
        ("replays", memory.replayable, sizes.replays),
    ):
        kept.append((id, count))
        while len(kept) > most:
            old, frames = kept.pop(0)
            yield "HDEL", key, f"{old}:readings", *(f"{old}:{n}" for n in range(frames))


def _capture(incident: Incident, id: str) -> Command:
    incident.snapshots += 1
    return "CAPTURE", "captures", f"{incident.id}:{incident.snapshots - 1}", id


def as_csv(captured: Iterable[bytes], model: Model, own: Meters | None) -> str:
    """With the columns of `own`, the list of the incident's model, and of any other in use."""
    snapshots = []
    for item in captured:
        # Format 1 stored no id, and kept only snapshots of the incident's own model.
        id, data = item.split(b" ", 1) if item[:1].isdigit() else (b"", item)
        parsed = parse_json(data, len(data), "data")
        if own and not id:
            snapshots.append((decode_snapshot(parsed, own), own))
        else:
            snapshots.append(model.lists.as_sent(parsed, id.decode() or None))
    lists = dict.fromkeys(meters for _, meters in snapshots)
    columns = union((own, *lists) if own else lists)
    where = {meters: places(columns, meters) for meters in lists}
    text = io.StringIO()
    write_snapshots(text, columns, (rearranged(one, where[meters]) for one, meters in snapshots))
    return text.getvalue()
