"""Bad-data identification: keep a grossly wrong meter or branch from bending the estimate.

Such an error is large enough to act nonlinearly, and would leave traces that look like other
causes. It is taken out of the readings, the state is estimated again, and it is then put back
into the residual as a clean multiple of its signature. So nothing is decided here, and no
evidence is lost if the cause is misjudged.
"""

from dataclasses import dataclass, replace

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.meters import Kind
from detector_core.signatures.identification import Identifier
from detector_core.signatures.signature_set import SignatureSet
from detector_core.signatures.significance import NO_SHARE, Noise

_GROSS_SIGMAS = 6.0  # one clean reading in 500 million
_GROSS_EVIDENCE = 15.0  # a little less than that gives
_MAX_ROUNDS, _MAX_FAILURES = 16, 3
# Beside a cause with this many times its evidence, a finding may be a trace of that cause.
_OVERSHADOWED = 10
# Past this size, the traces of one broken meter can make a wider cause seem the better fit.
_BENDING_SIGMAS = 40.0
# An error goes back in at no more than this many sigmas, which already decides any contest.
_CAP_SIGMAS = 1000.0
# A reading is implausible this far from the base case: for a power or a current, in multiples of
# the grid's largest. If more than a small share of them is, only the absurd ones are left out.
_VOLTAGE_REACH_PU, _POWER_REACH = 0.7, 4
_MOST_IMPLAUSIBLE = 0.05
_ABSURD = 100  # times that reach
_LIKE_ONE_METER = 0.7  # the share of the best cause's evidence that the largest residual gives

Amounts = dict[int, Floats]  # by hypothesis


@dataclass(frozen=True, eq=False)
class Cleaned:
    estimate: Estimate  # from the corrected readings
    chi2: float  # from the readings as they came
    residual: Floats  # projected about the base case, with the gross errors put back
    unexplained: Floats  # the same, without those that were plainly a meter or a branch
    implausible: Ints  # rows left out of the estimate, for a reading that nothing could produce
    largest_residual: float  # the largest normalised residual that is not plainly an attack's
    gross_sigmas: float

    @property
    def is_gross(self) -> bool:
        return self.gross_sigmas < self.largest_residual < np.inf

    @property
    def is_bending(self) -> bool:
        return _BENDING_SIGMAS < self.largest_residual < np.inf


class GrossErrors:
    def __init__(self, estimator: Estimator, base_x: Floats, slow_inflation: float) -> None:
        """An error's traces matter only beside the noise of the slowest average."""
        self._estimator = estimator
        self.gross_sigmas = min(_GROSS_SIGMAS * slow_inflation**0.5, _BENDING_SIGMAS)
        self._base_case = estimator.measurement.values(estimator.framer.base, base_x)
        kind = estimator.measurement.kind
        largest = np.abs(self._base_case[kind > Kind.VA]).max(initial=0)
        self._limit = np.select(
            [kind == Kind.VM, kind == Kind.VA],
            [_VOLTAGE_REACH_PU, np.inf],
            _POWER_REACH * largest + 1,
        )
        self._bounds = self._base_case.astype(np.float32), self._limit.astype(np.float32)

    def first_look(self, frame: Frame, signatures: SignatureSet) -> Cleaned:
        """The estimate with nothing corrected, and only implausible readings left out."""
        implausible = NO_INDICES
        if _count_beyond(frame.z, *self._bounds, frame.weight):
            stray = np.abs(frame.z - self._base_case) / self._limit * (frame.weight > 0)
            # If many stray, it is the base case that is wrong, as in a case with no loads.
            few = np.mean(stray > 1) < _MOST_IMPLAUSIBLE
            implausible = np.flatnonzero(stray > (1 if few else _ABSURD))
            frame = frame.without(implausible)
        first = self._look(frame, signatures, implausible)
        if first.is_gross and not first.is_bending:
            return replace(first, largest_residual=_largest_beside_attack(first, signatures))
        return first

    def clean(self, first: Cleaned, signatures: SignatureSet, identifier: Identifier) -> Cleaned:
        hypotheses = signatures.hypotheses
        now = first
        chi2 = first.chi2
        removed: Amounts = {}
        suspected: set[int] = set()
        bent = False
        failures = 0
        for _ in range(_MAX_ROUNDS):
            # A large correction falls short at first. Finish it before blaming anything else.
            found = _amounts(list(removed), now, signatures) if bent else {}
            if not _largest_amount(found) > 1:
                found = _find(now, signatures, identifier, suspected) if now.is_gross else {}
            failures += not now.estimate.converged
            if not found or failures > _MAX_FAILURES:
                break
            frame = now.estimate.frame
            error = hypotheses.error(list(found), np.concatenate(list(found.values())))
            shift = np.divide(
                error, frame.weight, out=np.zeros(hypotheses.rows), where=frame.weight > 0
            )
            now = self._look(
                replace(frame, z=frame.z - shift, doubtful=NO_INDICES), signatures, now.implausible
            )
            removed |= {k: amount + removed.get(k, 0.0) for k, amount in found.items()}
            bent = bent or _largest_amount(found) > _BENDING_SIGMAS
        for row in first.implausible[signatures.row_scale[first.implausible] > 0].tolist():
            stray = (first.estimate.frame.z[row] - self._base_case[row]) * signatures.weight[row]
            removed[hypotheses.of_meter(row)] = np.array([stray / signatures.row_scale[row]])
            chi2 += float(stray / signatures.row_scale[row]) ** 2
        if not removed:
            return first
        capped = [a * _CAP_SIGMAS / max(float(a @ a) ** 0.5, _CAP_SIGMAS) for a in removed.values()]
        whole = now.residual + hypotheses.project(
            hypotheses.error(list(removed), np.concatenate(capped))
        )
        return replace(
            now, chi2=chi2, residual=whole, unexplained=whole if suspected else now.residual
        )

    def _look(self, frame: Frame, signatures: SignatureSet, implausible: Ints) -> Cleaned:
        estimate = self._estimator.solve(frame)
        residual = signatures.hypotheses.project(estimate.residual)
        largest_residual = _largest_product(residual, signatures.row_scale)
        return Cleaned(
            estimate,
            estimate.chi2,
            residual,
            residual,
            implausible,
            largest_residual,
            self.gross_sigmas,
        )


def absent_rows(frame: Frame, signatures: SignatureSet) -> Ints:
    """The rows that this topology could use, but that the frame has no reading for."""
    return np.flatnonzero(frame.weight < signatures.weight)


def _largest_beside_attack(first: Cleaned, signatures: SignatureSet) -> float:
    """What is left if one attack on output fits as well as any meter. That spares a full search on
    each snapshot of the commonest attack."""
    scores = signatures.design.times(first.residual)[0::2]
    generator = int(np.abs(scores).argmax())
    if abs(scores[generator]) < first.largest_residual:
        return first.largest_residual
    attack = scores[generator] * signatures.hypotheses.project(
        signatures.power_signature(generator)
    )
    return _largest_product(first.residual - attack, signatures.row_scale)


def _find(
    now: Cleaned, signatures: SignatureSet, identifier: Identifier, suspected: set[int]
) -> Amounts:
    """The meters and branches that this snapshot alone blames.

    Where it blames something wider that is much like one huge error, that meter is tried once, and
    is added to `suspected`.
    """
    hypotheses = signatures.hypotheses
    errors = np.zeros((hypotheses.rows, 3), dtype=np.float32)
    errors[:, 0] = now.residual
    noise = Noise(np.ones(3), hypotheses.inflation, NO_SHARE)
    findings = identifier.identify(errors, noise, _GROSS_EVIDENCE, {}, NO_INDICES).findings
    members = [f.hypothesis for f in findings if f.evidence * _OVERSHADOWED > findings[0].evidence]
    if (
        now.largest_residual > _BENDING_SIGMAS
        and now.largest_residual**2 / 2 > _LIKE_ONE_METER * hypotheses.evidence.max()
    ):
        meter = hypotheses.of_meter(int(np.abs(now.residual * signatures.row_scale).argmax()))
        if meter not in suspected and meter not in members:
            suspected.add(meter)
            members = [meter]
    if all(hypotheses.is_attack(member) for member in members):
        return {}
    return _amounts(members, now, signatures)


def _amounts(members: list[int], now: Cleaned, signatures: SignatureSet) -> Amounts:
    """Of the meters and branches among `members`, fitted together with the attacks."""
    hypotheses = signatures.hypotheses
    members = sorted(members)
    absent = hypotheses.absent_near(members, absent_rows(now.estimate.frame, signatures))
    span = hypotheses.span((*members, *absent), len(absent))
    amounts = hypotheses.fit(span, now.residual[:, None])[:, 0]
    parts = zip(members, span.parts, strict=False)
    return {member: amounts[part] for member, part in parts if not hypotheses.is_attack(member)}


def _largest_amount(found: Amounts) -> float:
    return max((float(amount @ amount) for amount in found.values()), default=0.0) ** 0.5


@kernel
def _count_beyond(z: Floats, base_case: Floats, limit: Floats, weight: Floats) -> int:
    count = 0
    for row in range(len(z)):
        count += (abs(z[row] - base_case[row]) > limit[row]) & (weight[row] > 0)
    return count


@kernel
def _largest_product(residual: Floats, scale: Floats) -> float:
    most = 0.0
    for row in range(len(residual)):
        if abs(residual[row] * scale[row]) > most:  # rarely true, so cheaper than max
            most = abs(residual[row] * scale[row])
    return most
