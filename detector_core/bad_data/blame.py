"""Which causes one snapshot's gross residual points to, by the cheapest test that settles it."""

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.compiled import kernel
from detector_core.signatures.budget import COLUMN, Budget
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.identification import Hysteresis, Identifier
from detector_core.signatures.signature_set import SignatureSet
from detector_core.signatures.significance import NO_SHARE, Noise

# Beside a cause with this many times its evidence, a finding may be a trace of that cause.
_OVERSHADOWED = 10
TRACES = 0.1  # of a cause's size: what its signature, taken about the base case, may leave over
_FEW_METERS = 6  # which are fitted without their overlaps with all else

Amounts = dict[int, Floats]  # by hypothesis


def largest_beside_attack(residual: Floats, largest: float, signatures: SignatureSet) -> float:
    """What is left if one attack on output fits as well as any meter."""
    scores = signatures.design.times(residual)[0::2]
    generator = int(np.abs(scores).argmax())
    if abs(scores[generator]) < largest:
        return largest
    trace = signatures.hypotheses.project(signatures.power_signature(generator))
    return largest_product(residual - scores[generator] * trace, signatures.row_scale)[1]


def largest_beside(
    attacks: tuple[int, ...], residual: Floats, absent: Ints, signatures: SignatureSet
) -> tuple[float, float]:
    """The largest normalised residual that these attacks leave, and the size of their largest."""
    hypotheses = signatures.hypotheses
    free = hypotheses.absent_near(attacks, absent)
    span = hypotheses.span(attacks + free, len(free))
    amounts = hypotheses.fit(span, residual[:, None])[:, 0]
    left = residual - hypotheses.project(hypotheses.error(span.members, amounts))
    size = max(map(abs, amounts[: span.parts[len(attacks) - 1].stop].tolist()), default=0.0)
    return largest_product(left, signatures.row_scale)[1], size


def search(
    residual: Floats,
    identifier: Identifier,
    threshold: float,
    attacks: tuple[int, ...],
    budget: Budget,
) -> list[int]:
    """The causes that this snapshot alone shows. The search starts from those `attacks`."""
    hypotheses = identifier.hypotheses
    errors = np.zeros((hypotheses.rows, 3), dtype=np.float32)
    errors[:, 0] = residual
    noise = Noise(np.ones(3), hypotheses.inflation, NO_SHARE)
    held = dict.fromkeys(attacks, Hysteresis(threshold, 0.0))
    findings = identifier.identify(errors, noise, threshold, held, NO_INDICES, budget).findings
    return [
        finding.hypothesis
        for finding in findings
        if hypotheses.is_attack(finding.hypothesis)
        or finding.evidence * _OVERSHADOWED > findings[0].evidence
    ]


def amounts_of_faults(
    hypotheses: Hypotheses, causes: list[int], residual: Floats, absent: Ints, budget: Budget
) -> Amounts:
    """Of the meters, branches and devices among `causes`, fitted together with the attacks."""
    if all(map(hypotheses.is_attack, causes)):
        return {}
    members = tuple(sorted(causes))
    if not len(absent) and len(members) <= _FEW_METERS and all(map(hypotheses.is_meter, members)):
        budget.spend(COLUMN * len(members))
        span = hypotheses.span_once(members)
    else:
        free = hypotheses.absent_near(members, absent)
        budget.spend_on(members + free, hypotheses.dims)
        span = hypotheses.span(members + free, len(free))
    amounts = hypotheses.fit(span, residual[:, None])[:, 0]
    parts = zip(members, span.parts, strict=False)
    return {member: amounts[part] for member, part in parts if not hypotheses.is_attack(member)}


@kernel
def largest_product(residual: Floats, scale: Floats) -> tuple[int, float]:
    """Its row, and its size."""
    at = 0
    most = 0.0
    for row in range(len(residual)):
        if abs(residual[row] * scale[row]) > most:  # rarely true, so cheaper than max
            at = row
            most = abs(residual[row] * scale[row])
    return at, most
