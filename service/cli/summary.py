"""What `gridlasso detect` tells a person: the stretches of a file in which something was wrong."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from detector_core.errors import abridged
from detector_core.verdict import Candidate, Verdict

_MOST_STRETCHES = 50
_GAP = 5  # snapshots; the same finding again within so many continues its stretch
_CHANGED = {"voltage": "its voltage was changed", "meters": "only its meters were changed"}


@dataclass
class _Stretch:
    first: int
    start: str | None
    last: int
    verdict: Verdict  # the latest
    count: int = 1


class Summary:
    """Takes verdicts one at a time, in bounded memory."""

    def __init__(self) -> None:
        self._statuses: Counter[str] = Counter()
        self._alarms: Counter[int] = Counter()
        self._uncovered: Counter[int] = Counter()
        self._equipment: Counter[str] = Counter()
        self._stretches: list[_Stretch] = []
        self._latest: dict[str, _Stretch] = {}
        self._unlisted = 0

    def add(self, verdict: Verdict) -> None:
        self._statuses[verdict.status] += 1
        self._alarms.update(attack.bus for attack in verdict.attacks)
        self._uncovered.update(verdict.uncovered)
        self._equipment.update(_device(each.branch, each.bus) for each in verdict.equipment)
        if verdict.status == "normal":
            return
        number = self._statuses.total()
        finding = _finding(verdict)
        stretch = self._latest.get(finding)
        if stretch and number - stretch.last <= _GAP:
            stretch.last = number
            stretch.verdict = verdict
            stretch.count = stretch.count + 1
        elif len(self._stretches) < _MOST_STRETCHES:
            self._latest[finding] = _Stretch(number, verdict.timestamp, number, verdict)
            self._stretches.append(self._latest[finding])
        else:
            self._unlisted += 1

    def lines(self) -> Iterator[str]:
        counts = ", ".join(f"{count:,} {status}" for status, count in self._statuses.most_common())
        yield f"{self._statuses.total():,} snapshots" + (f": {counts}" if counts else "")
        for stretch in self._stretches:
            span = f"snapshot {stretch.first}"
            if stretch.count > 1:
                span = f"{stretch.count} of snapshots {stretch.first} to {stretch.last}"
            verdict = stretch.verdict
            yield f"  {stretch.start}  {span}: {_finding(verdict)}{_details(verdict)}"
        if self._unlisted:
            yield f"  and {self._unlisted:,} more snapshots that were not normal; --json lists all"
        alarms = [f"bus {bus} in {_snapshots(n)}" for bus, n in self._alarms.most_common()]
        yield f"Alarms: {abridged(alarms)}" if alarms else "No alarm."
        if self._uncovered:
            unseen = [f"bus {bus} in {_snapshots(n)}" for bus, n in self._uncovered.most_common()]
            yield f"Not covered: {abridged(unseen)}"
        if self._equipment:
            moved = [f"{name} in {_snapshots(n)}" for name, n in self._equipment.most_common()]
            yield f"Followed, though not as reported: {abridged(moved)}"


def _snapshots(count: int) -> str:
    return f"{count:,} snapshot" + "s" * (count != 1)


def _device(branch: str | None, bus: int | None) -> str:
    return f"the tap of branch {branch}" if branch else f"the shunt at bus {bus}"


def _finding(verdict: Verdict) -> str:
    chosen = sorted(_name(candidate) for candidate in verdict.candidates if candidate.chosen)
    if verdict.frozen_stations:  # their meters, which are many, are among the candidates
        chosen = [name for name in chosen if not name.startswith("bad meter")]
        chosen += [f"frozen station at bus {station.bus}" for station in verdict.frozen_stations]
    if verdict.frozen_feed:
        chosen.append("the whole feed is frozen")
    if verdict.unobservable_buses:
        chosen.append(f"unobservable at bus {abridged(verdict.unobservable_buses)}")
    return abridged(chosen) or "the estimate did not converge"


def _details(verdict: Verdict) -> str:
    parts = []
    for attack in verdict.attacks:
        label = _one_line(", ".join(filter(None, (attack.name, attack.region))))
        if attack.hidden_mw_interval:
            low, high = attack.hidden_mw_interval
            size = f"hides {attack.hidden_mw:.1f} MW ({low:.1f} to {high:.1f}) since {attack.onset}"
            parts.append(f"{label or f'bus {attack.bus}'} {size}")
        elif label:
            parts.append(label)
        if attack.reported_mw is not None and attack.estimated_mw is not None:
            parts.append(
                f"reports {attack.reported_mw:.1f} MW, estimated {attack.estimated_mw:.1f} MW"
            )
        if attack.changed in _CHANGED:
            parts.append(_CHANGED[attack.changed])
        if len(attack.group) > 1:
            parts.append(f"no data can separate buses {', '.join(map(str, attack.group))}")
    for station in verdict.frozen_stations:
        if station.hidden_mw is not None:
            side = "less" if station.hidden_mw > 0 else "more"
            parts.append(
                f"bus {station.bus} makes {abs(station.hidden_mw):.1f} MW {side} than it shows"
            )
    twins = {bus for attack in verdict.attacks for bus in attack.group}
    others = [
        c
        for c in verdict.candidates
        if not c.chosen and not (c.kind == "attack" and c.bus in twins)
    ]
    if others:
        parts.append(f"could also be {' or '.join(map(_name, others))}")
    return "".join(f"; {part}" for part in parts)


def _one_line(text: str) -> str:
    """Names are the user's, and must not move the cursor or colour the terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _name(candidate: Candidate) -> str:
    if candidate.kind == "attack":
        return f"attack on bus {candidate.bus}"
    if candidate.kind == "bad_meter":
        return f"bad meter {candidate.meter}"
    if candidate.branch is None:
        return f"switched shunt at bus {candidate.bus}"
    return f"wrong status of branch {candidate.branch}, or its tap"
