"""Topology errors: find a branch with a wrong status, by switching it and estimating again.

A branch's signature alone cannot tell it from others in series with it. But only a branch that is
held as open, or that shows no flow, can have the wrong status, and only the right one fits once
it is switched.
"""

from collections.abc import Callable

import numpy as np

from detector_core.arrays import Ints
from detector_core.bad_data.cleaned import Cleaned
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.signatures.blocks import correlate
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
    hypotheses = signatures.hypotheses
    frame = first.estimate.frame
    framer = estimator.framer
    possible = ~(frame.circuit.closed & framer.switchgear.flowing(frame.z, frame.weight))
    possible[frame.overruled] = False
    branches = np.flatnonzero(possible)
    members = hypotheses.of_branch(branches)
    scores = correlate(hypotheses.blocks, members, first.residual[:, None])[:, 0]
    promise = np.bincount(
        np.repeat(np.arange(len(members)), hypotheses.dims[members]), scores**2, len(members)
    )
    for k in np.argsort(-promise)[:_TRIALS].tolist():
        if promise[k] < _FITS * first.largest_residual**2 or budget.is_spent:
            break
        budget.spend(ESTIMATE)
        trial = np.append(overruled, branches[k])
        estimate = estimator.solve(reframe(trial).without(first.implausible))
        # Switching may take readings out of use, each of which lowers χ² by about 1 anyway.
        fall = first.estimate.chi2 - estimate.chi2 - (first.estimate.dof - estimate.dof)
        if estimate.converged and fall > max(_FITS * promise[k], first.largest_residual**2):
            return trial
    return None
