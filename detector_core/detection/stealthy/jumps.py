"""How far each injection has jumped from its forecast, in MW.

The window holds BEFORE snapshots, one that is skipped since stations see a change in different
scans, and AFTER more. A bus's jump is its change across the skipped one, less what its changes on
either side predict. Plants also move together, by their participation factors times one common
amount. A jump is NaN if it is unknown, and infinite if the bus stepped elsewhere in the window.
"""

from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.model import Movement

BEFORE = 4
AFTER = 3
WINDOW = BEFORE + 1 + AFTER
LONG_RUN = 1000  # snapshots, the memory of the average that stands in one more column
LOUD = 3.0  # usual jumps; beyond this, one counts as an outlier
NOBODY: Any = np.int64(-1)  # as a plain constant, it would be compiled for separately
_LEADERS = 16
_LEAST_PARTICIPATION = 0.005
_FEW = 0.35  # of a pattern's power
_SPILL = 0.05  # the share of a jump that may come later or sooner than the rest


class Habits(NamedTuple):
    """`Movement` as the kernels take it."""

    smoothing: Floats
    still: Floats
    usual: Floats
    mixture: Floats
    participation: Floats
    participation_sd: Floats
    leaders: Ints  # the few plants that participate most


def habits_of(movement: Movement) -> Habits:
    share = movement.participation
    leaders = np.argsort(-share, kind="stable")[:_LEADERS]
    return Habits(
        movement.smoothing,
        np.where(movement.still > 0, movement.still, np.inf),
        movement.usual,
        movement.mixture,
        share,
        movement.participation_sd,
        leaders[share[leaders] > _LEAST_PARTICIPATION],
    )


@kernel
def slide(window: Floats, injections: Floats, base_mva: float) -> Floats:
    """The window, buses × snapshots, with these injections in pu as its latest."""
    moved = np.empty_like(window)
    for bus in range(len(window)):
        for time in range(WINDOW - 1):
            moved[bus, time] = window[bus, time + 1]
        moved[bus, WINDOW - 1] = now = injections[bus] * base_mva
        average = window[bus, WINDOW]
        change = (now - average) / LONG_RUN
        moved[bus, WINDOW] = (
            average + change if change == change else now if now == now else average
        )
    return moved


@kernel
def find_jumps(window: Floats, habits: Habits) -> Floats:
    jumps = np.empty(len(window))
    for bus in range(len(window)):
        jump = np.float64(window[bus, BEFORE + 1] - window[bus, BEFORE - 1])
        stepped = False
        for term in range(WINDOW - 3):
            time = term if term < BEFORE - 1 else term + 2
            change = window[bus, time + 1] - window[bus, time]
            jump -= habits.smoothing[bus, term] * change
            stepped |= abs(change) > habits.still[bus]
        jumps[bus] = np.nan if habits.still[bus] == np.inf else np.inf if stepped else jump
    return jumps


@kernel
def unsure(habits: Habits, bus: int, common: float) -> float:
    """The variance that a common move adds to a plant's jump."""
    return (common * habits.participation_sd[bus]) ** 2


@kernel
def common_move(jumps: Floats, habits: Habits, aloof: int) -> float:
    """The amount that most of the leading plants agree on, without the plant at bus `aloof`."""
    share = habits.participation
    usual = habits.usual
    best = 0.0
    least = np.inf
    for proposer in habits.leaders:
        amount = jumps[proposer] / share[proposer]
        if proposer == aloof or not abs(amount) < np.inf:
            continue
        misfit = 0.0
        for bus in habits.leaders:
            square = (jumps[bus] - amount * share[bus]) ** 2
            square /= usual[bus] ** 2 + unsure(habits, bus, amount)
            misfit += square if square < LOUD**2 and bus != aloof else LOUD**2
        if misfit < least:
            best = amount
            least = misfit
    pull = 0.0
    stiffness = 1e-12
    for bus in habits.leaders:
        variance = usual[bus] ** 2 + unsure(habits, bus, best)
        if bus != aloof and (jumps[bus] - best * share[bus]) ** 2 < LOUD**2 * variance:
            pull += jumps[bus] * share[bus] / variance
            stiffness += share[bus] ** 2 / variance
    return pull / stiffness


@kernel
def _along(
    window: Floats, habits: Habits, buses: Ints, parts: Floats
) -> tuple[float, float, float]:
    """How much these buses moved in these proportions: across the skipped snapshot, at most
    between two others, and the standard deviation of either."""
    changes = np.zeros(WINDOW - 1)
    stiffness = 1e-12
    for i, bus in enumerate(buses):
        total = 0.0
        for time in range(WINDOW):
            total += window[bus, time]
        if abs(total) < np.inf and habits.still[bus] < np.inf:
            weight = parts[i] / habits.usual[bus] ** 2
            stiffness += weight * parts[i]
            for time in range(WINDOW - 1):
                changes[time] += weight * (window[bus, time + 1] - window[bus, time])
    beside = 0.0
    for time in range(WINDOW - 1):
        if time != BEFORE - 1 and time != BEFORE:
            beside = max(beside, abs(changes[time]))
    across = abs(changes[BEFORE - 1] + changes[BEFORE])
    return across / stiffness, beside / stiffness, 1 / np.sqrt(stiffness)


@kernel
def is_framed(window: Floats, habits: Habits, jumps: Floats, buses: Ints, parts: Floats) -> bool:
    """Whether these buses moved across the skipped snapshot, and not beside it. A few may have
    stepped by themselves."""
    settled = parts.copy()
    stepped = 0.0
    for i, bus in enumerate(buses):
        if jumps[bus] == np.inf:
            stepped += abs(parts[i])
            settled[i] = 0.0
    across, beside, spread = _along(window, habits, buses, settled if stepped < _FEW else parts)
    return beside < LOUD * spread + _SPILL * across


@kernel
def allowing_for_skew(window: Floats, habits: Habits) -> Habits:
    """Where the plants move together beside the skipped snapshot, each has got a different part
    of that move into its jump."""
    smoothing, still, usual, mixture, share, share_sd, leaders = habits
    parts = np.empty(len(leaders))
    for i, bus in enumerate(leaders):
        parts[i] = share[bus]
    _, beside, spread = _along(window, habits, leaders, parts)
    if beside < 2 * LOUD * spread:
        return habits
    wider = np.empty(len(usual))
    for bus in range(len(usual)):
        wider[bus] = np.sqrt(usual[bus] ** 2 + (beside * share[bus]) ** 2)
    return Habits(smoothing, still, wider, mixture, share, share_sd, leaders)
