"""Gross errors that stand alone, as spikes do: one meter explains all that is gross around it.

Each is judged by its own neighbourhood, with a few entries of P, where a search weighs every cause
on the grid.
"""

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.bad_data.blame import TRACES, Amounts
from detector_core.compiled import kernel
from detector_core.estimation.projection import LocalProjection, Rows, reach_of, trace_among
from detector_core.signatures.budget import COLUMN, Budget
from detector_core.signatures.signature_set import SignatureSet

_MOST_TRIALS = 12
_LIKE_A_METER = 0.95  # of a meter's normalised residual, which an attack that is much like it gets


def lone_errors(
    residual: Floats, level: float, signatures: SignatureSet, budget: Budget
) -> Amounts:
    """Those above `level`. Other gross errors may remain, but none near these."""
    rows, amounts, _ = find_lone_errors(residual, level, NO_INDICES, signatures, budget)
    of_meter = signatures.hypotheses.of_meter
    return {of_meter(row): amounts[k : k + 1] for k, row in enumerate(rows.tolist())}


def beyond_lone_errors(
    rows: Ints, residual: Floats, level: float, signatures: SignatureSet, budget: Budget
) -> Ints:
    """Those of the `rows` that stay above `level` without the lone errors of other meters."""
    return np.intersect1d(rows, find_lone_errors(residual, level, rows, signatures, budget)[2])


def find_lone_errors(
    residual: Floats, level: float, spared: Ints, signatures: SignatureSet, budget: Budget
) -> tuple[Ints, Floats, Ints]:
    """Their rows and amounts, and the rows that are still gross. None is in a `spared` row."""
    design = signatures.design
    rows, amounts, still_gross, trials = _lone(
        signatures.hypotheses.project.local_arrays,
        (design.start, design.column, design.data),
        design.times(residual),
        residual,
        signatures.row_scale,
        level,
        spared,
    )
    budget.spend(COLUMN * trials)
    return rows, amounts, still_gross


@kernel
def _lone(
    projector: LocalProjection,
    design: Rows,
    attacks: Floats,
    residual: Floats,
    scale: Floats,
    level: float,
    spared: Ints,
) -> tuple[Ints, Floats, Ints, int]:
    """Their rows and amounts, the rows that are still gross, and how many were tried.

    `attacks` are the scores of the `design`. No error is found in a `spared` row, nor in one that
    is much like it.
    """
    start, column, data = design
    rivals = np.nonzero(np.abs(attacks) > _LIKE_A_METER * level)[0]
    watched = np.empty(len(residual) + len(column), np.int64)
    gross = 0
    for row in range(len(residual)):
        if abs(residual[row] * scale[row]) > level:
            watched[gross] = row
            gross += 1
    count = gross
    for rival in rivals:
        for entry in range(start[rival], start[rival + 1]):
            watched[count] = column[entry]
            count += 1
    watched = watched[:count]
    reach = reach_of(projector, watched)
    left = np.empty(gross)
    for k in range(gross):
        left[k] = residual[watched[k]] * scale[watched[k]]
    is_spared = np.zeros(len(residual), np.bool_)
    is_spared[spared] = True
    waiting = ~is_spared[watched[:gross]]
    rows = np.empty(_MOST_TRIALS, np.int64)
    amounts = np.empty(_MOST_TRIALS)
    trace = np.empty(len(residual))
    found = trials = 0
    least = level  # or what may be a trace of something that is not alone
    while trials < _MOST_TRIALS:
        worst = -1
        for k in range(gross):
            if waiting[k] and abs(left[k]) > max(least, abs(left[worst]) * (worst >= 0)):
                worst = k
        if worst < 0:
            break
        trials += 1
        row = watched[worst]
        amount = left[worst]
        trace_among(projector, watched, reach, row, amount * scale[row], trace)
        alone = True
        for rival in rivals:
            shared = 0.0
            for entry in range(start[rival], start[rival + 1]):
                shared += data[entry] * trace[column[entry]]
            is_like = abs(attacks[rival]) > _LIKE_A_METER * abs(amount)
            alone &= not (is_like and abs(shared) > TRACES * abs(amount))
        for k in range(gross):
            share = trace[watched[k]] * scale[watched[k]]
            if abs(share) > TRACES * abs(left[k] - share):
                waiting[k] = False
                alone &= not (is_spared[watched[k]] and abs(left[k]) > _LIKE_A_METER * abs(amount))
                alone &= abs(left[k] - share) < max(level, min(abs(share), TRACES * abs(amount)))
            elif abs(left[k]) > abs(amount):  # this may lie in its shadow
                alone &= abs(share * left[k]) < TRACES * amount**2
        if alone:
            for k in range(gross):
                left[k] -= trace[watched[k]] * scale[watched[k]]
            rows[found] = row
            amounts[found] = amount
            found += 1
        else:
            least = max(least, TRACES * abs(amount))
    return rows[:found], amounts[:found], watched[:gross][np.abs(left) > level], trials
