"""The work that one snapshot may take.

It is counted and not timed, and as if nothing were cached, so that a verdict is the same whichever
worker makes it. A snapshot is screened for bad data and its causes are then identified. Each of
the two stops once it has spent a `STAGE`. Only a cold start goes through them more than once.
"""

from collections.abc import Iterable, Sequence

from detector_core.arrays import Ints

SNAPSHOT = 15_000
STAGE = SNAPSHOT // 6
ESTIMATE = 40
COLUMN = 4  # of a signature, the first time that the stage needs its overlap with all others
_COLUMNS_PER_UNIT = 16  # whose joint fit costs 1; it grows with their square


class Budget:
    """That of one stage."""

    def __init__(self) -> None:
        self.spent = 0
        self.columns = 0  # of the signatures that it has needed
        self._signatures: set[int] = set()

    @property
    def is_spent(self) -> bool:
        return self.spent >= STAGE

    def spend(self, units: int) -> None:
        self.spent += units

    def spend_on(self, hypotheses: Iterable[int], dims: Ints) -> None:
        """`dims` counts the columns of every signature."""
        for k in hypotheses:
            if k not in self._signatures:
                self._signatures.add(k)
                self.columns += dims.item(k)
                self.spent += COLUMN * dims.item(k)

    def spend_on_fit(self, hypotheses: Sequence[int], dims: Ints) -> None:
        self.spent += len(hypotheses) + (sum(map(dims.item, hypotheses)) // _COLUMNS_PER_UNIT) ** 2


def affords_two_more_passes(spent: int) -> bool:
    """A pass is one screening and one identification."""
    return spent + 4 * STAGE <= SNAPSHOT


def affords_fit(columns: int) -> bool:
    """Whether so many can be fitted together outside a stage, for a third of one."""
    return 3 * (COLUMN * columns + (columns // _COLUMNS_PER_UNIT) ** 2) <= STAGE
