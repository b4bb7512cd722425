"""Bad-data identification: keep a grossly wrong meter or branch from bending the estimate.

Such an error is large enough to act nonlinearly, and would leave traces that look like other
causes. It is taken out of the readings, the state is estimated again, and it is then put back
into the residual as a clean multiple of its signature. So nothing is decided here, and no
evidence is lost if the cause is misjudged.

Causes that earlier snapshots showed are expected: their meters are left out of the first estimate,
and a residual that their attacks explain calls for no search. Nor does one that is gross in many
places: there the largest are left out, all over the grid at once, and put back in the same way.
"""

from typing import NamedTuple

import numpy as np

from detector_core.arrays import NO_INDICES, Floats, Ints
from detector_core.bad_data import blame
from detector_core.bad_data.blame import Amounts
from detector_core.bad_data.cleaned import Cleaned, put_back
from detector_core.bad_data.largest_residuals import LargestResiduals
from detector_core.bad_data.lone_errors import lone_errors
from detector_core.compiled import kernel
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.meters import Kind
from detector_core.records import but
from detector_core.signatures.blocks import correlate
from detector_core.signatures.budget import ESTIMATE, Budget
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.identification import Identifier
from detector_core.signatures.signature_set import SignatureSet

_GROSS_SIGMAS = 6.0  # one clean reading in 500 million
_GROSS_EVIDENCE = 15.0  # a little less than that gives
_MAX_ROUNDS = 16
_MAX_FAILURES = 3
# Past this size, the traces of one broken meter can make a wider cause seem the better fit.
BENDING_SIGMAS = 40.0
# A reading is implausible this far from the base case: for a power or a current, in multiples of
# the grid's largest. If more than a small share of them is, only the absurd ones are left out.
_VOLTAGE_REACH_PU = 0.7
_POWER_REACH = 4
_MOST_IMPLAUSIBLE = 0.05
_ABSURD = 100  # times that reach
_LIKE_ONE_METER = 0.7  # the share of the best cause's evidence that the largest residual gives
CROWDED = 12  # separate places with a gross residual, from which no search is made
PLAIN_SIGMAS = 20.0  # below which an error is then left as it is
_MOST_UNEXPLAINED = 100  # rows, which are enough to say where


class Expected(NamedTuple):
    """What earlier snapshots showed. `rough` is a model whose errors the reference level holds."""

    attacks: tuple[int, ...] = ()  # hypotheses
    meters: Ints = NO_INDICES  # rows
    network_faults: tuple[int, ...] = ()  # hypotheses
    rough: bool = False


class GrossErrors:
    def __init__(self, estimator: Estimator, base_x: Floats, slow_inflation: float) -> None:
        """An error's traces matter only beside the noise of the slowest average."""
        self._estimator = estimator
        self._largest_residuals = LargestResiduals(estimator.measurement)
        self.gross_sigmas = min(_GROSS_SIGMAS * slow_inflation**0.5, BENDING_SIGMAS)
        self._base_case = estimator.measurement.values(estimator.framer.base, base_x)
        kind = estimator.measurement.kind
        largest = np.abs(self._base_case[kind > Kind.VA]).max(initial=0)
        self._limit = np.select(
            [kind == Kind.VM, kind == Kind.VA],
            [_VOLTAGE_REACH_PU, np.inf],
            _POWER_REACH * largest + 1,
        )
        self.bounds = self._base_case.astype(np.float32), self._limit.astype(np.float32)

    def worth_expecting(self, is_attack: bool, rough: bool) -> float:
        """The size from which a known cause is. Noise lifts one of half the gross size past it."""
        return BENDING_SIGMAS if rough and not is_attack else self.gross_sigmas / 2

    def first_look(
        self,
        frame: Frame,
        signatures: SignatureSet,
        expected: Expected,
        budget: Budget,
        near: Estimate | None = None,
    ) -> Cleaned:
        """The estimate with nothing corrected. Implausible and expected errors are left out."""
        implausible = NO_INDICES
        if count_implausible(frame.z, *self.bounds, frame.weight):
            stray = np.abs(frame.z - self._base_case) / self._limit * (frame.weight > 0)
            # If many stray, it is the base case that is wrong, as in a case with no loads.
            few = np.mean(stray > 1) < _MOST_IMPLAUSIBLE
            implausible = np.flatnonzero(stray > (1 if few else _ABSURD))
            frame = frame.without(implausible)
        if len(rows := expected.meters):
            rows = rows[frame.weight[rows] * signatures.row_scale[rows] > 0]
            first = self._look(frame.without(rows), signatures, expected, budget, near)
            if first.estimate.converged and not len(first.estimate.unobservable):
                return first._replace(implausible=implausible, withheld=rows)
        first = self._look(frame, signatures, expected, budget, near)
        return first._replace(implausible=implausible) if len(implausible) else first

    def clean(
        self,
        first: Cleaned,
        signatures: SignatureSet,
        identifier: Identifier,
        expected: Expected,
        budget: Budget,
    ) -> Cleaned:
        """With the gross errors of `first` taken out of the estimate, and put into its residual."""
        hypotheses = signatures.hypotheses
        if first.is_gross:
            first = self._thin_out(first, signatures, expected, budget)
        now = first
        removed: Amounts = {}
        suspected: set[int] = set()
        bent = False
        failures = 0
        for turn in range(_MAX_ROUNDS):
            if budget.is_spent or first.crowded:
                break
            if not (now.is_gross or (bent and self._falls_short(removed, now, hypotheses))):
                break
            # A large correction falls short at first. Finish it before blaming anything else.
            known = list(removed) if bent else [] if turn else list(expected.network_faults)
            found = _amounts([*expected.attacks, *known], now, signatures, budget) if known else {}
            if not _largest_amount(found) > 1 and now.is_gross:
                found, expected = self._find(
                    now, signatures, identifier, expected, suspected, budget
                )
            failures += not now.estimate.converged
            if not _largest_amount(found) > 1 or failures > _MAX_FAILURES:
                break
            frame = now.estimate.frame
            error = hypotheses.error(list(found), np.concatenate(list(found.values())))
            frame = but(frame, z=_less(frame.z, error, frame.weight), doubtful=NO_INDICES)
            after = self._look(frame, signatures, expected, budget, now.estimate)
            # Among missing readings, an error may be one that nothing in use checks.
            if after.estimate.converged and abs(after.chi2 - now.chi2) < 1:
                break
            now = after
            removed |= {k: amount + removed.get(k, 0.0) for k, amount in found.items()}
            bent = bent or _largest_amount(found) > BENDING_SIGMAS
        if budget.is_spent and now.is_gross:
            size = np.abs(now.residual * signatures.row_scale)
            worst = np.argsort(-size, kind="stable")[:_MOST_UNEXPLAINED]
            now = now._replace(still_gross=worst[size[worst] > self.level(expected.rough)])
        return put_back(first, now, removed, bool(suspected), signatures, self._true_values)

    def _falls_short(self, removed: Amounts, now: Cleaned, hypotheses: Hypotheses) -> bool:
        """Whether more than noise is left of any of these errors."""
        left = correlate(hypotheses.blocks, np.array(list(removed)), now.residual[:, None])
        return bool(_GROSS_SIGMAS * np.abs(left).max() > self.gross_sigmas)

    def _thin_out(
        self, first: Cleaned, signatures: SignatureSet, expected: Expected, budget: Budget
    ) -> Cleaned:
        """If the gross errors are too many for a search, a look without the plain ones."""
        level = self.level(expected.rough)
        now = first
        crowd = NO_INDICES
        rows, _ = self._largest_residuals.find(
            now.residual, now.estimate.frame.weight, level, signatures, True
        )
        if len(rows) < CROWDED:
            return first
        while True:
            estimate = now.estimate
            weight = estimate.frame.weight
            rows, sizes = self._largest_residuals.find(
                now.residual, weight, level, signatures, False
            )
            plain = rows[sizes > PLAIN_SIGMAS]
            if not len(plain) or budget.is_spent:
                break
            after = self._look(
                estimate.frame.without(plain), signatures, expected, budget, estimate
            )
            if len(after.estimate.unobservable) > len(estimate.unobservable) or (
                estimate.converged and not after.estimate.converged
            ):
                break
            now = after
            crowd = np.concatenate([crowd, plain])
        return now._replace(
            implausible=first.implausible,
            withheld=np.concatenate([first.withheld, crowd]),
            crowd=np.union1d(crowd, first.implausible),
            crowded=len(rows) >= CROWDED,
        )

    def _true_values(self, estimate: Estimate) -> Floats:
        if not estimate.converged:
            return self._base_case
        return self._estimator.measurement.values(estimate.frame.circuit, estimate.x)

    def level(self, rough: bool) -> float:
        """The normalised residual past which an error is gross."""
        return BENDING_SIGMAS if rough else self.gross_sigmas

    def _look(
        self,
        frame: Frame,
        signatures: SignatureSet,
        expected: Expected,
        budget: Budget,
        near: Estimate | None,
    ) -> Cleaned:
        budget.spend(ESTIMATE)
        estimate = self._estimator.solve(frame, near)
        residual, shift = signatures.hypotheses.project.split(estimate.residual)
        largest = blame.largest_product(residual, signatures.row_scale)[1]
        return self.judged(estimate, residual, shift, largest, signatures, expected)

    def judged(
        self,
        estimate: Estimate,
        residual: Floats,
        shift: Floats,
        largest: float,
        signatures: SignatureSet,
        expected: Expected,
    ) -> Cleaned:
        """A look with nothing corrected, from its projection and `largest` normalised residual."""
        left = largest
        level = self.level(expected.rough)
        if level < largest < np.inf:
            if expected.attacks:
                absent = absent_rows(estimate.frame, signatures)
                left, size = blame.largest_beside(expected.attacks, residual, absent, signatures)
                level = max(level, blame.TRACES * size)
            elif largest < BENDING_SIGMAS:
                left = blame.largest_beside_attack(residual, largest, signatures)
            largest = left if largest < BENDING_SIGMAS else largest
        gross = level < left < np.inf
        if (
            expected.attacks
            and left <= level
            and estimate.converged
            and not len(estimate.unobservable)
        ):
            self._estimator.start = estimate.x  # however poor its fit, it is no false minimum
        return Cleaned(estimate, estimate.chi2, residual, residual, shift, largest, gross)

    def _find(
        self,
        now: Cleaned,
        signatures: SignatureSet,
        identifier: Identifier,
        expected: Expected,
        suspected: set[int],
        budget: Budget,
    ) -> tuple[Amounts, Expected]:
        """The faults that this snapshot alone blames, and `expected` with the attacks in it.

        Where it blames something wider that is much like one huge error, that meter is tried once,
        and is added to `suspected`.
        """
        hypotheses = signatures.hypotheses
        level = self.level(expected.rough)
        if not expected.attacks and (found := lone_errors(now.residual, level, signatures, budget)):
            return found, expected
        row, largest = blame.largest_product(now.residual, signatures.row_scale)
        # A cause must be about gross, and more than a trace of the largest.
        least = max(
            _GROSS_EVIDENCE * (level / _GROSS_SIGMAS) ** 2, (blame.TRACES * largest) ** 2 / 2
        )
        threshold = max(least / float(hypotheses.median_meter_inflation[0]), _GROSS_EVIDENCE)
        causes = blame.search(now.residual, identifier, threshold, expected.attacks, budget)
        meter = hypotheses.of_meter(row)
        if (
            largest > BENDING_SIGMAS
            and largest**2 / 2 > _LIKE_ONE_METER * hypotheses.evidence.max()
            and meter not in suspected
            and meter not in causes
        ):
            suspected.add(meter)
            causes = [meter]
        attacks = sorted(hypotheses.widest(k) for k in causes if hypotheses.is_attack(k))
        return _amounts(causes, now, signatures, budget), expected._replace(attacks=tuple(attacks))


def absent_rows(frame: Frame, signatures: SignatureSet) -> Ints:
    """The rows that this topology could use, but that the frame has no reading for."""
    return (frame.weight < signatures.weight).nonzero()[0]


def _amounts(causes: list[int], now: Cleaned, signatures: SignatureSet, budget: Budget) -> Amounts:
    absent = absent_rows(now.estimate.frame, signatures)
    return blame.amounts_of_faults(signatures.hypotheses, causes, now.residual, absent, budget)


@kernel
def _less(z: Floats, error: Floats, weight: Floats) -> Floats:
    """`error` is in sigmas."""
    less = np.empty(len(z))
    for row in range(len(z)):
        less[row] = z[row] - error[row] / weight[row] if weight[row] > 0 else z[row]
    return less


def _largest_amount(found: Amounts) -> float:
    return max((float(amount @ amount) for amount in found.values()), default=0.0) ** 0.5


@kernel
def count_implausible(z: Floats, base_case: Floats, limit: Floats, weight: Floats) -> int:
    count = 0
    for row in range(len(z)):
        count += (abs(z[row] - base_case[row]) > limit[row]) & (weight[row] > 0)
    return count
