"""The smallest stealthy attack on each plant that a model would see."""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from detector_core.arrays import Floats, Ints
from detector_core.detection.stealthy.contradiction import alarm_chi2, expected_gaps
from detector_core.detection.stealthy.disguises import find_disguises
from detector_core.detection.stealthy.forecast import Match
from detector_core.detection.stealthy.jumps import BEFORE, WINDOW, Habits, habits_of
from detector_core.detection.stealthy.matching import EVIDENCE, WIDTHS, Patterns, match
from detector_core.detection.stealthy.watch import BUDGET_SHARE
from detector_core.detection.stealthy.witnesses import find_witnesses
from detector_core.grid.measurement import Measurement
from detector_core.model import Model, Movement
from detector_core.signatures.signature_set import SignatureSet

CONFIDENCE = 0.9
_DRAWS = 40
_SIZES_MW = 2.0 ** np.arange(-3, 11, 0.25)


class StealthAudit:
    """Each figure is for the worse of the plant's disguises, and is infinite if none would do."""

    def __init__(self, model: Model, signatures: SignatureSet) -> None:
        self.model = model
        self.signatures = signatures
        self.plants = model.site.network.generator_buses
        self.disguises = find_disguises(signatures.circuit, model.site.x)
        self.possible = np.diff(self.disguises.pattern.indptr).reshape(2, -1) > 0
        level = alarm_chi2(len(self.plants), model.arl0 / BUDGET_SHARE)
        self.sigmas = float(np.sqrt(level) + ndtri(CONFIDENCE))  # at which a gap is seen

    def gaps_per_mw(self, rows: Ints) -> sparse.csr_array:
        """Disguises × `rows`, in pu."""
        site = self.model.site
        circuit = self.signatures.circuit
        measurement = Measurement(circuit.network, site.meters)
        gaps = expected_gaps(measurement, circuit, site.x, self.disguises, rows)
        return sparse.csr_array(gaps[: self.possible.size] / site.network.base_mva)

    def seen_by_witnesses(self, rows: Ints, spread: Floats) -> Floats:
        """Per plant, the MW at which these rows would contradict it."""
        strength = np.sqrt(self.gaps_per_mw(rows).power(2) @ spread**-2.0).reshape(2, -1)
        with np.errstate(divide="ignore"):
            sizes = np.where(self.possible, self.sigmas / strength, 0.0).max(axis=0)
        return np.where(self.possible.any(axis=0), sizes, np.inf)

    def trusted(self) -> tuple[Ints, Floats]:
        """The rows of the model's own sound witnesses, and the spread of each one's gap."""
        if not self.model.gaps:
            return np.zeros(0, dtype=np.int64), np.zeros(0)
        rows = find_witnesses(self.model.site.meters)[0]
        sound = self.signatures.weight[rows] > 0
        return rows[sound], self.model.gaps.level_sd[sound]

    def seen_as_jump(self, plant: int, rng: np.random.Generator) -> float:
        movement = self.model.movement
        rows = self.disguises.pattern
        own = [rows[[k]] for k in (plant, plant + len(self.plants))]
        if not (movement and self.possible[:, plant].any()):
            return np.inf
        threshold = float(movement.threshold[plant])
        return max(
            _least_jump(movement, int(self.plants[plant]), row.indices, row.data, threshold, rng)
            for row in own
            if row.nnz
        )


def _least_jump(
    movement: Movement,
    plant: int,
    near: Ints,
    parts: Floats,
    threshold: float,
    rng: np.random.Generator,
) -> float:
    """By running the test on jumps drawn as history had them, for the buses that it looks at."""
    habits = habits_of(movement)
    buses = np.unique([plant, *near, *habits.leaders])
    own = int(np.searchsorted(buses, plant))
    near = np.searchsorted(buses, near)
    local = Habits._make(
        [*(each[buses] for each in habits[:-1]), np.searchsorted(buses, habits.leaders)]
    )
    pattern = Patterns(np.array([0, len(near)]), near, parts, np.array([own]))
    widths = np.array([rng.choice(WIDTHS, _DRAWS, p=weights) for weights in local.mixture])
    noise = rng.standard_normal(widths.shape) * widths * local.usual[:, None]
    per_mw = local.participation / max(1 - local.participation[own], 1e-3)
    per_mw[own] = 0.0
    per_mw[near] += parts
    later = (np.arange(WINDOW) > BEFORE).astype(np.float32)

    def is_caught(size: float) -> bool:
        missed = 0
        for jumps in (noise.T + size * per_mw).astype(np.float32):
            found = match(np.outer(jumps, later), local[:], pattern[:], threshold)
            missed += not (len(found) and Match(0, [], *found[0, EVIDENCE:]).alarms(threshold))
            if missed > (1 - CONFIDENCE) * _DRAWS:
                return False
        return True

    # Past some size a pattern's own error is all that grows, so the sizes are tried in order.
    coarse = next((k for k in range(0, len(_SIZES_MW), 4) if is_caught(_SIZES_MW[k])), None)
    if coarse is None:
        return np.inf
    finer = (size for size in _SIZES_MW[max(coarse - 3, 0) : coarse] if is_caught(size))
    return float(next(finer, _SIZES_MW[coarse]))
