"""The forecast-aided test: open a shift where injections jump as a disguise makes them, and close
it when they jump back or are found back where they were."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from detector_core.arrays import Floats
from detector_core.detection.evidence import Shift
from detector_core.detection.stealthy.disguises import Disguises
from detector_core.detection.stealthy.jumps import AFTER, BEFORE, WINDOW, habits_of, slide
from detector_core.detection.stealthy.levels import EARLIER, LATER, Levels
from detector_core.detection.stealthy.matching import Patterns, match
from detector_core.grid.network import Network
from detector_core.model import Movement

# The log odds by which an attack must beat one load's step of any size. That is three sigmas.
_LEAST_MARGIN = 4.5
# Sigmas of its size. Deadbands make jumps of a few sigmas coincide far more often than by chance.
_CLEAR = 8.0
# A jump this much short of an alarm is remembered, so that its undoing is not taken for an attack.
_NEARLY = 9.0
_ALIKE = 3.0  # log odds; another plant that fits this nearly is an alternative
_UNDONE = 0.4  # a jump ends a shift if it leaves less than this share of it
_GONE = 7.0  # log odds that the injections are back where they were
_RETURNED = 4.0  # log odds that a jump is an attack's end, and is told by what that had hidden
_SURELY_BEGUN = 1.5  # log odds that it is a start, from which its alarm may last longest
_STANDS_OUT = 4.0  # sigmas of the loads' wandering, while a step is worth listing
_LONGEST_S = 12 * 3600.0  # loads wander so far that nothing is then known of a shift
_BRIEFLY = 20  # snapshots
_MOST_SHIFTS, _MOST_JUMPS = 200, 12  # kept, and taken from one window


@dataclass(frozen=True)
class Match:
    plant: int
    buses: list[int]
    evidence: float
    margin: float
    load: int  # the bus whose step alone would fit best
    hidden_mw: float
    variance: float

    def alarms(self, threshold: float) -> bool:
        is_clear = self.hidden_mw**2 > _CLEAR**2 * self.variance
        return bool(self.evidence > threshold and self.margin > _LEAST_MARGIN and is_clear)


class Forecast:
    def __init__(
        self, network: Network, movement: Movement, prior: Floats, scan_s: float | None
    ) -> None:
        """`prior` is per generator, and decides between plants that fit equally."""
        self._movement = movement
        self._habits = habits_of(movement)[:]
        self._log_prior = np.log(prior)
        self._plants = network.generator_buses
        self._base_mva = float(network.base_mva)
        self._levels = Levels(movement, self._plants)
        self._longest = int(_LONGEST_S / (scan_s or 4.0))
        self._least = max(float(movement.threshold.min()) - _NEARLY, _LEAST_MARGIN)
        self._patterns = lru_cache(maxsize=4)(self._lay_out)

    def slide(self, window: Floats, injections: Floats) -> Floats:
        """With a snapshot's injections in pu, or with none if it has no estimate."""
        buses = len(self._movement.usual)
        if not len(window):
            window = np.full((buses, WINDOW + 1), np.nan, dtype=np.float32)
        if not len(injections):
            injections = np.full(buses, np.nan, dtype=np.float32)
        return slide(window, injections, self._base_mva)

    def matches(self, window: Floats, disguises: Disguises) -> list[Match]:
        patterns = self._patterns(disguises)
        found = []
        for row in match(window, self._habits, patterns[:], self._least).tolist():
            k = int(row[0])
            evidence, margin, load, hidden_mw, variance = row[1:]
            buses = patterns.bus[patterns.start[k] : patterns.start[k + 1]].tolist()
            plant = k % len(self._plants)
            found.append(Match(plant, buses, evidence, margin, int(load), hidden_mw, variance))
        return found

    def follow(
        self,
        shifts: tuple[Shift, ...],
        window: Floats,
        disguises: Disguises,
        count: int,
        onset: str | None,
        accused: Callable[[], set[int]],
    ) -> tuple[Shift, ...]:
        """The shifts after this window, which is blanked where a jump has raised an alarm.

        `accused` gives the buses around attacks that other tests see, which need no more.
        """
        unexplained = window
        for _ in range(_MOST_JUMPS):
            if not (matches := self.matches(unexplained, disguises)):
                break
            found = max(matches, key=lambda m: m.evidence + self._log_prior[m.plant])
            # Two or three windows in a row can frame one jump, and the best one is kept.
            same = [s for s in shifts if _is_new(s, count) and set(s.buses) & set(found.buses)]
            if all(found.evidence > shift.evidence for shift in same):
                shifts = tuple(shift for shift in shifts if shift not in same)
                if ended := [s for s in shifts if self._undoes(found, matches, s, window, count)]:
                    shifts = tuple(_silenced(s, count) if s in ended else s for s in shifts)
                else:
                    shifts = (*shifts, self._open(found, matches, window, count, onset))
            if all(m.plant == found.plant for m in matches):
                break
            unexplained = unexplained.copy()
            unexplained[[*found.buses, self._plants[found.plant]]] = np.nan
        if not any(s.alarm or s.is_due or count > s.kept_until for s in shifts):
            return shifts
        for due in [s for s in shifts if s.is_due and count - s.start > AFTER]:
            buses = [*due.buses, int(self._plants[due.plant])]
            is_alone = not accused() & {due.load, buses[-1]}
            shifts = self._raised(shifts, due, is_alone, window, count)
            window[buses, : WINDOW - 1] = np.nan
        return tuple(
            _silenced(shift, count)
            if shift.alarm and self._levels.odds_gone(shift, window, LATER, count) > _GONE
            else shift
            for shift in sorted(shifts, key=lambda s: (s.alarm, s.start))[-_MOST_SHIFTS:]
            if count <= shift.kept_until
        )

    def _raised(
        self, shifts: tuple[Shift, ...], due: Shift, alarm: bool, window: Floats, count: int
    ) -> tuple[Shift, ...]:
        new = replace(due, is_due=False, alarm=alarm)
        earlier = next((s for s in shifts if alarm and s.alarm and s.plant == due.plant), None)
        if earlier:
            new = _grown(earlier, new)
        elif alarm:
            # If this is the end of an attack whose start was missed, no jump back will come. So the
            # alarm is held in proportion to the odds that it is a start.
            odds = self._levels.odds_returned(new, window)
            share = np.exp(min(-odds - _SURELY_BEGUN, 0.0))
            new = replace(
                new,
                hidden_mw=-new.hidden_mw if odds > _RETURNED else new.hidden_mw,
                kept_until=count + max(int(share * self._longest), _BRIEFLY),
            )
        return (*(shift for shift in shifts if shift is not due and shift is not earlier), new)

    def _undoes(
        self, found: Match, matches: list[Match], shift: Shift, window: Floats, count: int
    ) -> bool:
        if found.load not in shift.buses and found.plant != shift.plant:
            return False
        if found.hidden_mw * shift.hidden_mw > 0:
            return False
        if not shift.alarm and shift.kept_until <= count + WINDOW:
            return True  # it has just been found to have ended
        # Either of a plant's disguises may fit best, and they differ in MW.
        sizes = (m.hidden_mw for m in matches if m.plant == shift.plant == found.plant)
        by_size = any(abs(shift.hidden_mw + mw) < _UNDONE * abs(shift.hidden_mw) for mw in sizes)
        if not (by_size or self._levels.share_left(shift, window) < _UNDONE):
            return False
        if shift.alarm:
            return found.margin > 0  # one load's step must not silence it
        # Nor must a step that is long over, far fainter or elsewhere hide a new attack.
        alike = found.evidence < shift.evidence + 2 * _NEARLY
        alike &= found.plant in (shift.plant, *shift.alternatives)
        return alike and self._levels.odds_gone(shift, window, EARLIER, count) < _ALIKE

    def _open(
        self, found: Match, matches: list[Match], window: Floats, count: int, onset: str | None
    ) -> Shift:
        buses = np.array(found.buses)
        load = found.load
        before = self._levels.at(window, EARLIER, buses)
        after = self._levels.at(window, LATER, buses)
        known = np.isfinite(after - before)
        step = float(np.nan_to_num(window[load, WINDOW - 1] - window[load, BEFORE - 1]))
        listed = (step / _STANDS_OUT) ** 2 / self._movement.wander[load]
        alike = [
            m for m in matches if m.evidence > found.evidence - _ALIKE and m.load in found.buses
        ]
        # Its interval must hold what the plant's other disguise would hide, if that fits as well.
        other_mw = (m.hidden_mw - found.hidden_mw for m in alike if m.plant == found.plant)
        by_one_load = found.margin < _LEAST_MARGIN
        return Shift(
            plant=found.plant,
            hidden_mw=found.hidden_mw,
            variance=found.variance + max((mw / 2) ** 2 for mw in (0.0, *other_mw)),
            evidence=found.evidence,
            alarm=False,
            is_due=found.alarms(self._movement.threshold[found.plant]),
            onset=onset,
            start=count - AFTER,
            alternatives=tuple(sorted({m.plant for m in alike} - {found.plant})),
            load=load,
            kept_until=count + self._longest,
            listed_until=count + int(min(listed, self._longest)) if by_one_load else 0,
            buses=tuple(buses[known].tolist()),
            before=tuple(before[known].tolist()),
            after=tuple(after[known].tolist()),
        )

    def _lay_out(self, disguises: Disguises) -> Patterns:
        rows = disguises.pattern
        start = rows.indptr.astype(np.int64)
        bus = rows.indices.astype(np.int64)
        return Patterns(start, bus, rows.data, np.tile(self._plants, 2).astype(np.int64))


def _silenced(shift: Shift, count: int) -> Shift:
    """It is kept until the window has passed over its end, which must not open another."""
    until = min(shift.kept_until, count + WINDOW)
    return replace(shift, alarm=False, listed_until=0, kept_until=until)


def _is_new(shift: Shift, count: int) -> bool:
    return not shift.alarm and count - shift.start <= AFTER + 2


def _grown(earlier: Shift, step: Shift) -> Shift:
    """An attack that has changed its size."""
    own = dict(zip(earlier.buses, np.subtract(earlier.after, earlier.before).tolist(), strict=True))
    return replace(
        step,
        hidden_mw=earlier.hidden_mw + step.hidden_mw,
        variance=earlier.variance + step.variance,
        onset=earlier.onset,
        start=earlier.start,
        before=tuple(
            was - own.get(bus, 0.0) for bus, was in zip(step.buses, step.before, strict=True)
        ),
    )
