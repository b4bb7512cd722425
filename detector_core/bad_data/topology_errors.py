"""Topology errors: find a branch with a wrong status, by switching it and estimating again.

A branch's signature alone cannot tell it from others in series with it. But only a branch that is
held as open, or that shows no flow, can have the wrong status, and only the right one fits once
it is switched.
"""

from collections.abc import Callable

import numpy as np

from detector_core.arrays import Bools, Floats, Ints
from detector_core.bad_data.blame import largest_product
from detector_core.bad_data.cleaned import Cleaned
from detector_core.compiled import kernel
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.signatures.blocks import Blocks, correlate, extent
from detector_core.signatures.budget import ESTIMATE, Budget
from detector_core.signatures.signature_set import SignatureSet

_TRIALS = 3
_FITS = 0.7  # of what the branch's signature promises, or of the largest residual


def better_switched(
    estimator: Estimator,
    reframe: Callable[[Ints], Frame],
    overruled: Ints,
    first: Cleaned,
    signatures: SignatureSet,
    budget: Budget,
) -> Ints | None:
    """`overruled` and one more branch, if that explains the gross residual of `first`.

    `reframe` gives the snapshot's frame with the listed branches overruled.
    """
    frame = first.estimate.frame
    flowing = estimator.framer.switchgear.flowing(frame.z, frame.weight)
    for branch, promise in suspected_branches(first, flowing, signatures):
        if budget.is_spent:
            break
        budget.spend(ESTIMATE)
        trial = np.append(overruled, branch)
        switched = reframe(trial).without(first.implausible)
        worst = largest_product(first.residual, signatures.row_scale)[0]
        if switched.weight[worst] < frame.weight[worst]:
            continue  # to cut off a bus explains any error of its meters
        estimate = estimator.solve(switched)
        # Switching may take readings out of use, each of which lowers χ² by about 1 anyway.
        fall = first.estimate.chi2 - estimate.chi2 - (first.estimate.dof - estimate.dof)
        if estimate.converged and fall > max(_FITS * promise, first.largest_residual**2):
            return trial
    return None


def suspected_branches(
    first: Cleaned, flowing: Bools, signatures: SignatureSet
) -> list[tuple[int, float]]:
    """Those that are worth a trial, best first, with the χ² that each promises to explain."""
    hypotheses = signatures.hypotheses
    frame = first.estimate.frame
    facts = frame.circuit.closed, flowing, frame.overruled, hypotheses.branches.start
    promise = _promises(hypotheses.blocks, *facts, first.residual)
    branches = (promise >= _FITS * first.largest_residual**2).nonzero()[0].tolist()
    best = sorted(branches, key=promise.item, reverse=True)[:_TRIALS]
    return [(branch, promise.item(branch)) for branch in best]


@kernel
def _promises(
    blocks: Blocks, closed: Bools, flowing: Bools, overruled: Ints, first: int, residual: Floats
) -> Floats:
    """Per branch that can have the wrong status, the χ² that its signature explains."""
    possible = ~(closed & flowing)
    for branch in overruled:
        possible[branch] = False
    branches = np.nonzero(possible)[0]
    scores = correlate(blocks, first + branches, residual.reshape(-1, 1))
    promise = np.zeros(len(closed))
    column = 0
    for branch in branches:
        for _ in range(extent(blocks.column_start, first + int(branch))[1]):
            promise[branch] += scores[column, 0] ** 2
            column += 1
    return promise
