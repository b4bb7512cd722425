"""What missing readings cost each generator, and which generators they leave unwatched."""

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.signatures.signature_set import SignatureSet

# With less of its evidence left than this, an attack must be over three times as large to be seen.
_COVERED = 0.1
# Losses do not simply add, so past this sum they are worked out exactly.
_WORTH_CHECKING = 0.7
_SEVERAL_LOSSES = 0.05  # the sum is this far above the largest only if more than one row counts


def lost_shares(signatures: SignatureSet, absent: Ints) -> Floats:
    """Per generator, the largest share of evidence that went with one absent row.

    The true loss is at least that, so allowing for it cannot raise the rate of false alarms.
    """
    rows = signatures.reliance_by_row
    return _tally(rows.start, rows.column, rows.data, absent, rows.width)[0]


class Coverage:
    """Of one topology. Most absent rows stay so for long, so what they cost is remembered."""

    def __init__(self, signatures: SignatureSet, estimator: Estimator) -> None:
        self._signatures = signatures
        self._estimator = estimator
        self._last: tuple[bytes, Ints] = b"", signatures.blind
        self._checked: dict[int, tuple[tuple[float, float], bool]] = {}

    def uncovered(self, estimate: Estimate, absent: Ints) -> Ints:
        """The generators where an attack would go unseen. `absent` rows had no part in it."""
        if absent.tobytes() != self._last[0]:
            self._last = absent.tobytes(), self._find(estimate, absent)
        return self._last[1]

    def _find(self, estimate: Estimate, absent: Ints) -> Ints:
        signatures = self._signatures
        rows = signatures.reliance_by_row
        own = signatures.energy_by_row
        largest, total = _tally(rows.start, rows.column, rows.data, absent, rows.width)
        unread = _tally(own.start, own.column, own.data, absent, own.width)[1]
        lost = (largest > 1 - _COVERED) | (unread > 1 - 1e-9)
        lost[signatures.blind] = True
        borderline = ~lost & (
            (total > np.maximum(largest + _SEVERAL_LOSSES, _WORTH_CHECKING))
            | (unread > _WORTH_CHECKING)
        )
        project = None
        for generator in np.flatnonzero(borderline).tolist():
            losses = total.item(generator), unread.item(generator)
            if generator not in self._checked or self._checked[generator][0] != losses:
                project = project or self._estimator.projector(estimate)
                signature = signatures.power_signature(generator) * (estimate.frame.weight > 0)
                self._checked[generator] = losses, bool(signature @ project(signature) < _COVERED)
            lost[generator] = self._checked[generator][1]
        return np.flatnonzero(lost)


@kernel
def _tally(
    start: Ints, generator: Ints, share: Floats, absent: Ints, generators: int
) -> tuple[Floats, Floats]:
    """Per generator, the largest share among the absent rows, and their sum."""
    largest = np.zeros(generators)
    total = np.zeros(generators)
    for row in absent:
        for entry in range(start[row], start[row + 1]):
            largest[generator[entry]] = max(largest[generator[entry]], share[entry])
            total[generator[entry]] += share[entry]
    return largest, total
