"""Which disguise the jumps look like.

Less the plants' common move, the jump r_j of bus j has the density f_j that history gave: a mixture
of normals, from the bus's noise up to its rarest steps. The evidence for a pattern w is

    max over a of  Σ_j ln f_j(r_j − a·w_j) − ln f_j(r_j),

with the common move fitted anew for each a. Its *margin* is what is left of that once the best
single bus may step by any amount for free.
"""

from typing import Any, NamedTuple

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.detection.stealthy.jumps import (
    LOUD,
    NOBODY,
    Habits,
    allowing_for_skew,
    common_move,
    find_jumps,
    is_framed,
    unsure,
)

WIDTHS = 2.0 ** np.arange(-1, 10)  # of the mixture's normals, in the bus's usual jump
PATTERN_ERROR = 0.06  # of each bus's part: impedances, flows and voltages differ from the model's
# The mean square of the loads' jumps outside a pattern, each capped at LOUD. Above the first, all
# are taken to be that much livelier just now. Above the second the whole grid has moved, as it has
# after a gap in the feed, and nothing can be told.
_RESTLESS = 1.5
_UPHEAVAL = 6.0
_FEWEST_BYSTANDERS = 2
_REFINEMENTS = 3
_BY_SERIES = 0.1  # below which five terms give an exponential to single precision
_SMALL_PLANT = 0.02  # a participation factor
# The columns of a match.
PATTERN, EVIDENCE, MARGIN, LOAD, SIZE, VARIANCE = range(6)


class Patterns(NamedTuple):
    """The rows of `Disguises.pattern`, with the bus of each one's plant."""

    start: Ints
    bus: Ints
    weight: Floats
    plant: Ints


@kernel
def match(window: Floats, movement: tuple[Any, ...], rows: tuple[Any, ...], least: float) -> Floats:
    """A row for each pattern that has more than the `least` evidence.

    It takes `Habits` and `Patterns` as plain tuples, which are far quicker to pass.
    """
    habits = Habits(*movement)
    patterns = Patterns(*rows)
    jumps = find_jumps(window, habits)
    habits = allowing_for_skew(window, habits)
    common = common_move(jumps, habits, NOBODY)
    loudness = np.empty(len(jumps))
    loads = 0
    total = 0.0
    any_loud = False
    for bus in range(len(jumps)):
        square = (jumps[bus] - common * habits.participation[bus]) ** 2
        loudness[bus] = square / (habits.usual[bus] ** 2 + unsure(habits, bus, common))
        any_loud |= LOUD**2 < loudness[bus] < np.inf
        if loudness[bus] >= 0 and habits.participation[bus] < _SMALL_PLANT:
            loads += 1
            total += min(loudness[bus], LOUD**2)
    found = np.empty((len(patterns.plant) if any_loud else 0, VARIANCE + 1))
    rooms = np.full((len(jumps) if any_loud else 0, 2), -1.0)  # and the stretch that each is for
    count = 0
    for k in range(len(found)):
        first = patterns.start[k]
        end = patterns.start[k + 1]
        plant = patterns.plant[k]
        others = loads
        rest = total
        loud = False
        for entry in range(first, end):
            loud |= LOUD**2 < loudness[patterns.bus[entry]] < np.inf
        if not loud:
            continue
        for entry in range(first, end):
            bus = patterns.bus[entry]
            if loudness[bus] >= 0 and habits.participation[bus] < _SMALL_PLANT:
                others -= 1
                rest -= min(loudness[bus], LOUD**2)
        unrest = rest / others if others >= _FEWEST_BYSTANDERS else 0.0
        if unrest > _UPHEAVAL:
            continue
        near = patterns.bus[first:end]
        parts = patterns.weight[first:end]
        stretch = np.sqrt(max(unrest / _RESTLESS, 1.0))
        room = 0.0
        for entry in range(first, end + 1):
            bus = patterns.bus[entry] if entry < end else plant
            if rooms[bus, 1] != stretch:
                rooms[bus, 0] = _room(jumps, habits, bus, common, stretch)
                rooms[bus, 1] = stretch
            room += rooms[bus, 0]
        if room >= least and is_framed(window, habits, jumps, near, parts):
            found[count] = 0.0
            found[count, PATTERN] = k
            _fit(jumps, habits, plant, near, parts, common, stretch, found[count])
            count += found[count, EVIDENCE] > least
    return found[:count]


@kernel
def _room(jumps: Floats, habits: Habits, bus: int, common: float, stretch: float) -> float:
    """The evidence that a perfect fit of this bus's jump would give."""
    if not abs(jumps[bus]) < np.inf:
        return 0.0
    error = _crosstalk(habits, bus) + unsure(habits, bus, common)
    rest = jumps[bus] - common * habits.participation[bus]
    perfect = _log_density(habits, bus, 0.0, stretch, 0.0)
    return perfect - _log_density(habits, bus, rest, stretch, error)


@kernel
def _fit(
    jumps: Floats,
    habits: Habits,
    plant: int,
    near: Ints,
    parts: Floats,
    common: float,
    stretch: float,
    out: Floats,
) -> None:
    """Writes the best fit to `out`. `common` is the plants' move if there is no attack."""
    buses, leads = _involved(near, plant, habits.leaders)
    share = habits.participation
    plain = _without_attack(jumps, habits, buses, common, stretch)
    left = np.empty(len(jumps))
    for proposer, loud in enumerate(near):
        own = jumps[loud] - common * share[loud]
        if not LOUD * habits.usual[loud] < abs(own) < np.inf:
            continue
        size, variance = _refine(jumps, habits, near, parts, common, own / parts[proposer], stretch)
        for i, bus in enumerate(buses):
            left[bus] = jumps[bus] - (size * parts[i] if i < len(near) else 0.0)
        # The plant shows its dispatch, so it need not seem to help make up its own loss.
        for aloof in (plant, NOBODY):
            moved = common_move(left, habits, aloof) if leads else common
            # A better common move is no evidence of an attack.
            rather = _without_attack(jumps, habits, buses, moved, stretch) if leads else plain
            gain = 0.0
            for i in range(len(buses)):
                gain += rather[i] - plain[i]
            if gain > 0:
                plain = rather
                out[EVIDENCE] -= gain
                out[MARGIN] -= gain
            evidence = 0.0
            single = 0.0
            stepped = loud
            for i, bus in enumerate(buses):
                error = (PATTERN_ERROR * size * parts[i]) ** 2 if i < len(near) else 0.0
                error += _crosstalk(habits, bus) + unsure(habits, bus, moved) * (bus != aloof)
                rest = left[bus] - moved * share[bus] * (bus != aloof)
                evidence += _log_density(habits, bus, rest, stretch, error) - plain[i]
                if i <= len(near) and abs(rest) < np.inf:
                    alone = _log_density(habits, bus, 0.0, stretch, error) - plain[i]
                    if alone > single:
                        single = alone
                        stepped = bus
            if evidence > out[EVIDENCE]:
                out[EVIDENCE] = evidence
                out[MARGIN] = evidence - single
                out[LOAD] = stepped
                out[SIZE] = size
                out[VARIANCE] = variance


@kernel
def _without_attack(
    jumps: Floats, habits: Habits, buses: Ints, common: float, stretch: float
) -> Floats:
    densities = np.empty(len(buses))
    for i, bus in enumerate(buses):
        error = _crosstalk(habits, bus) + unsure(habits, bus, common)
        rest = jumps[bus] - common * habits.participation[bus]
        densities[i] = _log_density(habits, bus, rest, stretch, error)
    return densities


@kernel
def _crosstalk(habits: Habits, bus: int) -> float:
    """A change of flow trips the deadbands of many meters at once, so the small jumps of loads are
    not independent. This variance leaves them less to say. A plant's are mostly its own."""
    return 0.0 if habits.participation[bus] > _SMALL_PLANT else habits.usual[bus] ** 2


@kernel
def _involved(near: Ints, plant: int, leaders: Ints) -> tuple[Ints, bool]:
    """The pattern's buses and the plant's; and whether any is a leader. Only then can an attack
    alter the common move, and the other leaders follow in the list."""
    buses = np.empty(len(near) + 1 + len(leaders), np.int64)
    for i, bus in enumerate(near):
        buses[i] = bus
    buses[len(near)] = plant
    count = len(near) + 1
    for bus in leaders:
        new = True
        for i in range(len(near) + 1):
            new &= buses[i] != bus
        buses[count] = bus
        count += new
    leads = count < len(buses)
    return buses[: count if leads else len(near) + 1], leads


@kernel
def _refine(
    jumps: Floats,
    habits: Habits,
    near: Ints,
    parts: Floats,
    common: float,
    size: float,
    stretch: float,
) -> tuple[float, float]:
    """The size and its variance, by least squares that gives way to outliers."""
    stiffness = 1.0
    for _ in range(_REFINEMENTS):
        pull = 0.0
        stiffness = 1e-12
        for i, bus in enumerate(near):
            jump = jumps[bus] - common * habits.participation[bus]
            if abs(jump) < np.inf:
                variance = (stretch * habits.usual[bus]) ** 2 + unsure(habits, bus, common)
                variance += (PATTERN_ERROR * size * parts[i]) ** 2
                variance += (jump - size * parts[i]) ** 2 / LOUD**2
                pull += jump * parts[i] / variance
                stiffness += parts[i] ** 2 / variance
        size = pull / stiffness
    return size, 1 / stiffness


@kernel
def _log_density(habits: Habits, bus: int, jump: float, stretch: float, error: float) -> float:
    """ln f, less a constant, with the variance `error` added. It is zero for a jump not known."""
    if not abs(jump) < np.inf:
        return 0.0
    usual = stretch * habits.usual[bus]
    density = 0.0
    for k in range(len(WIDTHS)):
        sharpness = 1 / np.sqrt((usual * WIDTHS[k]) ** 2 + error)
        half = (jump * sharpness) ** 2 / 2
        # The widest part has Cauchy's tails, so that no single jump is ever impossible.
        if k == len(WIDTHS) - 1:
            shape = np.sqrt(2 / np.pi) / (1 + 2 * half)
        elif half < _BY_SERIES:
            shape = 1 - half * (1 - half / 2 * (1 - half / 3 * (1 - half / 4)))
        else:
            shape = np.exp(-half)
        density += habits.mixture[bus, k] * shape * sharpness
    return np.log(density)
