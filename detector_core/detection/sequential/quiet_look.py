"""The kernels of `quiet_score.py`. They call those of the general path, and give up wherever that
would take a turn."""

from typing import Any

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.bad_data.blame import largest_product
from detector_core.bad_data.dead_channels import against, judge, mark
from detector_core.bad_data.gross_errors import count_implausible
from detector_core.bad_data.spikes import Spikes, any_stands_out, errors_of, leave_out
from detector_core.compiled import kernel
from detector_core.detection.lasso import is_zero
from detector_core.detection.sequential.moves import has_moved, have_moved_together
from detector_core.estimation.chord import Aim, aim
from detector_core.estimation.frames import convert
from detector_core.estimation.projection import project, rows_times
from detector_core.estimation.settling import settle
from detector_core.estimation.switching import mark_flowing
from detector_core.grid.kernels import dot, values_of

Arrays = tuple[Any, ...]  # plain tuples, since a named one takes ten times as long to pass
# How a look turns out: it has no estimate; it needs other screening; it has stopped before its
# first step, at something that stands out; a residual is gross; or none is, and perhaps β is zero.
FAILED, UNLIKE, PREVIEW, GROSS, QUIET, NO_BETA = range(6)
# The outcome, the iterations, χ², the largest residual, and whether a device may have moved.
Facts = tuple[int, int, float, float, bool]
NO_AIM: Aim = 0.0, np.empty(0), np.empty(0)
_LEFT_SIGMAS = 0.5  # of a spike, once it is out


@kernel
def look(
    readings: Floats,
    x: Floats,
    estimator: Arrays,
    arrays: Arrays,
    options: tuple[float, float, bool],
    known: tuple[Aim, Spikes],
    outputs: Arrays,
) -> tuple[Facts, Aim, Ints]:
    """Move `x`, and fill `outputs`. `options` are λ1, λ2, and whether the readings are new or else
    are in `outputs` already. The `known` first step may be `NO_AIM`.

    After a `PREVIEW`, the facts come with the first step and the zeros that it speaks against.
    The spikes are left out of `x`, the injections, the outcome and the lasso's correlations alone.
    """
    (_, _, read, weight, flows), _, screens, projector, levels, lasso = arrays
    marking, judging, (_, unused, _), _ = screens
    scale, gross_sigmas, setting_sigma = levels
    circuit, rows, linearised, allowed, _ = estimator
    l1, l2, is_new = options
    aimed, spikes = known
    (z, raw, injections, left, residual, flowing, state), buffers = outputs
    is_dead, correlations, absorbed, zeros_at, by_devices = buffers
    failed = (FAILED, 0, 0.0, 0.0, False), aimed, zeros_at[:0]
    if is_new and not _take_in(readings, arrays, z, zeros_at):
        return failed
    zeros = zeros_at[1 : 1 + zeros_at[0]]
    mark_flowing(flows[0], flows[1], z, flows[2], flowing)
    if not len(aimed[1]):
        aimed = aim(circuit, rows, linearised, x, z, weight)
    expected = aimed[2]
    if is_new and len(allowed) and any_stands_out(expected, by_devices, scale, gross_sigmas):
        _copy(project(projector, expected, left), absorbed)
        largest = largest_product(left, scale)[1]
        hit = against(zeros, left, scale, marking[2], judging[1], largest > gross_sigmas)
        return (PREVIEW, 1, dot(expected, expected), largest, True), aimed, hit[weight[hit] > 0]

    cleaned = z
    energy = 0.0
    if len(spikes[0]):
        energy = leave_out(spikes, linearised, aimed)
        cleaned = z.copy()
        for k, row in enumerate(spikes[0]):
            cleaned[row] -= spikes[1][k] / weight[row]
    chi2, iterations = settle(estimator, x, cleaned, weight, aimed, raw, injections)
    if not iterations:
        return failed
    true = values_of(rows, unused)
    _, dead, stay_out, _ = judge(unused, unused, true, z, read, scale, readings, judging)
    _copy(dead, is_dead)
    _copy(project(projector, raw, left), absorbed)
    for row in range(len(left)):
        by_devices[row] = raw[row] - left[row]
    largest = largest_product(left, scale)[1]
    is_gross = largest > gross_sigmas
    is_alike = stay_out.all()
    for row in against(zeros, left, scale, marking[2], judging[1], is_gross):
        is_alike &= weight[row] == 0
    outcome = UNLIKE if not is_alike else GROSS if is_gross else QUIET
    if outcome == QUIET:
        _copy(rows_times(lasso[0], lasso[1], lasso[2], left), correlations)
        outcome = NO_BETA if is_zero(correlations, lasso[3], l1, l2) else QUIET
    if len(spikes[0]):
        for k, row in enumerate(spikes[0]):
            outcome = outcome if abs(left[row] * scale[row]) < _LEFT_SIGMAS else min(outcome, GROSS)
            energy += 2 * raw[row] * spikes[1][k]
        trace = errors_of(spikes, len(left))
        _add(project(projector, trace, trace), absorbed)
        _add(trace, left)
        chi2 += energy
        largest = largest_product(left, scale)[1]
    may_have_moved = has_moved(absorbed, setting_sigma, largest) or have_moved_together(
        chi2, left, len(setting_sigma)
    )
    _copy(left, residual)
    _copy(x, state)
    return (outcome, iterations, chi2, largest, may_have_moved), failed[1], failed[2]


@kernel
def _copy(source: Any, target: Any) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def _add(term: Floats, total: Floats) -> None:
    for k in range(len(term)):
        total[k] += term[k]


@kernel
def _take_in(readings: Floats, arrays: Arrays, z: Floats, zeros_at: Ints) -> bool:
    """Fill `z`, and `zeros_at` with the count and the rows of the zeros that stay in. False unless
    the readings are like the earlier ones."""
    (earlier, discrete, read, weight, _), framing, screens, _, _, _ = arrays
    marking, _, (sound, unused, from_the_start), bounds = screens
    if not _is_like(readings, earlier, discrete):
        return False
    suspects, zeros, widespread = mark(readings, marking, sound, unused)
    if not _are_the_same(suspects, from_the_start, unused, read):
        return False
    zeros_at[0] = len(zeros)
    for k, row in enumerate(zeros):
        zeros_at[1 + k] = row
    if _frame(readings, framing, z) and not widespread:
        return False
    return not count_implausible(z, bounds[0], bounds[1], weight)


@kernel
def _is_like(readings: Floats, earlier: Floats, discrete: Ints) -> bool:
    differing = 0
    for row in range(len(readings)):
        differing += (abs(readings[row]) < np.inf) != (abs(earlier[row]) < np.inf)
    for row in discrete:
        differing += readings[row] != earlier[row]
    return differing == 0


@kernel
def _are_the_same(marked: Ints, listed: Ints, unused: Ints, weight: Floats) -> bool:
    """Whether the `marked` and `listed` rows that have a weight are just the `unused`."""
    suspect = np.zeros(len(weight), np.bool_)
    count = 0
    for rows in (marked, listed):
        for row in rows:
            count += weight[row] > 0 and not suspect[row]
            suspect[row] = True
    found = 0
    for row in unused:
        found += suspect[row]
    return count == found == len(unused)


@kernel
def _frame(readings: Floats, framing: Arrays, z: Floats) -> int:
    """Fill `z` as `Corrections.frame` does, and count the voltages that read dead."""
    (aside, stand_in), (to_pu, bias_pu, vm) = framing
    shown = readings.copy() if len(aside) else readings
    for k, row in enumerate(aside):
        shown[row] = stand_in[k]
    missing, dead = convert(shown, to_pu, bias_pu, vm, z)
    for row in range(len(z) if missing else 0):
        z[row] = z[row] if z[row] == z[row] else 0.0
    return dead
