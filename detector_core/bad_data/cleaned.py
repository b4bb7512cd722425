"""An estimate that gross errors have had no part in, and its residual with them put back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.bad_data.blame import Amounts
from detector_core.compiled import kernel
from detector_core.estimation.estimate import Estimate
from detector_core.records import but
from detector_core.signatures.signature_set import SignatureSet

# An error goes back in at no more than this many sigmas, which already decides any contest.
CAP_SIGMAS = 1000.0


class Cleaned(NamedTuple):
    estimate: Estimate  # from the corrected readings
    chi2: float  # from the readings as they came
    residual: Floats  # projected about the base case, with the gross errors put back
    unexplained: Floats  # the same, without those that were plainly a meter or a branch
    shift: Floats  # of the states and the free devices, which that projection absorbed
    largest_residual: float  # the largest normalised residual that is not plainly an attack's
    is_gross: bool
    implausible: Ints = NO_INDICES  # rows left out, for a reading that nothing could produce
    withheld: Ints = NO_INDICES  # rows left out, for an error that was expected
    still_gross: Ints = NO_INDICES  # rows, worst first, if the budget ran out
    crowd: Ints = NO_INDICES  # rows with plain errors, if those were too many for a search
    crowded: bool = False  # lesser gross errors remain in many places


def put_back(
    first: Cleaned,
    now: Cleaned,
    removed: Amounts,
    unsure: bool,
    signatures: SignatureSet,
    true_values: Callable[[Estimate], Floats],
) -> Cleaned:
    """`now` is the look without the errors that were `removed` from the `first`."""
    hypotheses = signatures.hypotheses
    estimate = now.estimate
    chi2 = first.chi2
    members = list(removed)
    amounts = [_capped(amount) for amount in removed.values()]
    rows = first.withheld
    if len(first.implausible):
        checked = first.implausible[signatures.row_scale[first.implausible] > 0]
        rows = np.concatenate([rows, checked])
    if len(rows):
        z = estimate.frame.z
        true = true_values(estimate)
        sizes, energy = _sizes(rows, z, true, signatures.weight, signatures.row_scale)
        chi2 += energy
        members += map(hypotheses.of_meter, rows.tolist())
        amounts.append(sizes)
    if len(first.withheld):  # they count as read, like those whose error was subtracted
        weight = estimate.frame.weight.copy()
        weight[first.withheld] = signatures.weight[first.withheld]
        frame = but(estimate.frame, weight=weight)
        estimate = but(estimate, frame=frame, dof=estimate.dof + len(first.withheld))
    now = now._replace(implausible=first.implausible, crowd=first.crowd)
    if not members:
        return now
    whole = now.residual + hypotheses.project(hypotheses.error(members, np.concatenate(amounts)))
    return now._replace(
        estimate=estimate,
        chi2=chi2,
        residual=whole,
        unexplained=whole if unsure else now.residual,
    )


def _capped(amount: Floats) -> Floats:
    return amount * CAP_SIGMAS / max(float(amount @ amount) ** 0.5, CAP_SIGMAS)


@kernel
def _sizes(
    rows: Ints, z: Floats, true: Floats, weight: Floats, scale: Floats
) -> tuple[Floats, float]:
    """The capped amounts of the errors in those rows, and what the whole of them adds to χ²."""
    sizes = np.empty(len(rows))
    energy = 0.0
    for k in range(len(rows)):
        size = (z[rows[k]] - true[rows[k]]) * weight[rows[k]] / scale[rows[k]]
        sizes[k] = min(max(size, -CAP_SIGMAS), CAP_SIGMAS)
        energy += size**2
    return sizes, energy
