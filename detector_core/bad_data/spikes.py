"""Spikes that are left out before the estimate's first step, so that no second estimate is needed.

That step is linear. The residual that it expects shows a spike as well as an estimate would.
"""

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Bools, Floats, Ints
from detector_core.bad_data.cleaned import CAP_SIGMAS, Cleaned
from detector_core.bad_data.gross_errors import CROWDED, GrossErrors
from detector_core.bad_data.lone_errors import beyond_lone_errors, find_lone_errors
from detector_core.bad_data.topology_errors import suspected_branches
from detector_core.compiled import kernel
from detector_core.estimation.chord import Aim
from detector_core.estimation.projection import Projection, project
from detector_core.signatures.budget import ESTIMATE, Budget
from detector_core.signatures.signature_set import SignatureSet

# A row that only a free device checks has a vast scale, which would blow up the noise that the
# estimate leaves in it.
_LARGEST_SCALE = 2.0

Spikes = tuple[Ints, Floats]  # their rows, and the error of each in its sigmas
NO_SPIKES: Spikes = NO_INDICES, NO_NUMBERS


@kernel
def any_stands_out(expected: Floats, by_devices: Floats, scale: Floats, level: float) -> bool:
    """`by_devices` is the part of the last residual that the free devices absorbed. They may have
    been set since, or not."""
    count = 0
    for row in range(len(expected)):
        size = min(abs(expected[row]), abs(expected[row] - by_devices[row]))
        count += size * min(scale[row], _LARGEST_SCALE) > level
    return count > 0


def find_spikes(
    first: Cleaned,
    zeros: Ints,
    flowing: Bools,
    gross: GrossErrors,
    rough: bool,
    signatures: SignatureSet,
    budget: Budget,
) -> Spikes:
    """The gross errors of the `first` look, if screening would find them all to be lone ones.

    That look speaks against the `zeros`. The `budget` is charged as screening would charge it.
    """
    residual = first.residual
    if not first.is_gross or suspected_branches(first, flowing, signatures):
        return NO_SPIKES
    level = gross.gross_sigmas
    if len(zeros) and len(beyond_lone_errors(zeros, residual, level, signatures, budget)):
        return NO_SPIKES
    level = gross.level(rough)
    rows, amounts, others = find_lone_errors(residual, level, NO_INDICES, signatures, budget)
    if len(others) or len(rows) >= CROWDED or np.abs(amounts).max() > CAP_SIGMAS:
        return NO_SPIKES
    budget.spend(ESTIMATE)
    return rows, amounts * signatures.row_scale[rows]


@kernel
def leave_out(spikes: Spikes, linearised: Projection, aimed: Aim) -> float:
    """Alter `aimed` as if the readings had no `spikes`. Returns the χ² that those leave alone."""
    _, step, expected = aimed
    trace = errors_of(spikes, len(expected))
    for state, change in enumerate(project(linearised, trace, trace)):
        step[state] -= change
    for row in range(len(expected)):
        expected[row] -= trace[row]
    energy = 0.0
    for k, row in enumerate(spikes[0]):
        energy += spikes[1][k] * trace[row]
    return energy


@kernel
def errors_of(spikes: Spikes, rows: int) -> Floats:
    errors = np.zeros(rows)
    for k, row in enumerate(spikes[0]):
        errors[row] = spikes[1][k]
    return errors
