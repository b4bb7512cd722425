"""The cheapest meters to trust, so that a stealthy ramp at any plant is seen and placed.

It is a mixed-integer linear programme, with x_i = 1 if row i is trusted:

    cover     each disguise of each plant has a trusted row that sees it at the goal's size;
    separate  if row i covers plant g and also moves with plant h, some trusted row tells g from h.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from detector_core.arrays import Floats, Ints
from detector_core.calibration.audit_stealthy import StealthAudit
from detector_core.calibration.trusted_gaps import UNSEEN_DRIFT
from detector_core.detection.sequential import ewma
from detector_core.detection.stealthy.matching import PATTERN_ERROR
from detector_core.errors import InputError
from detector_core.grid.meters import Kind, Meters
from detector_core.model import SequentialFit

_NEAR_BEST = 1.25  # where no meter reaches the goal, one this near to the best will do
_LEAST_CHECKED = 3.0  # the row scale beyond which too little else measures a meter's quantity
_APART_SIGMAS = 4.0
_MOST_SECONDS = 30.0


@dataclass(frozen=True)
class TrustedSet:
    meters: tuple[str, ...]  # with those already trusted
    cost: float  # of the rest
    least_cost: float  # no set is cheaper; it is `cost` unless the solver ran out of time
    ramp_mw: Floats  # per plant, the smallest seen with this set; infinite if no meter would do
    by_plant: list[tuple[str, ...]]  # those of the set that cover it


def trusted_set(audit: StealthAudit, goal_mw: float, costs: Mapping[str, float]) -> TrustedSet:
    """A meter costs 1 unless `costs` says otherwise. One that costs infinity cannot be trusted."""
    meters = audit.model.site.meters
    if not 0 < goal_mw < np.inf:
        raise InputError(f"expected more than 0 MW, got {goal_mw:g}", field="goal_mw")
    rows, spread, cost, fixed = _candidates(audit, meters, costs)
    sigmas_per_mw = sparse.csr_array(audit.gaps_per_mw(rows) @ sparse.diags_array(1 / spread))
    with np.errstate(divide="ignore"):
        best = audit.sigmas / abs(sigmas_per_mw).max(axis=1).toarray().ravel() if len(rows) else 0
    goal = np.broadcast_to(np.maximum(goal_mw, _NEAR_BEST * best), audit.possible.size)
    covers = [
        own.indices[np.abs(own.data) * size >= audit.sigmas]
        for own, size in ((sigmas_per_mw[[k]], goal[k]) for k in range(len(goal)))
    ]
    rules = {(-1, *own.tolist()) for own in covers if len(own)}
    rules |= set(_separations(sigmas_per_mw, covers, goal, len(audit.plants)))
    chosen, least = _solve(sorted(rules), cost, fixed)

    def ids(picked: Ints) -> tuple[str, ...]:
        parts = (part for row in rows[picked].tolist() for part in meters.parts_of(row).tolist())
        return tuple(meters.ids[part] for part in dict.fromkeys(parts))

    count = len(audit.plants)
    return TrustedSet(
        meters=ids(chosen),
        cost=float(cost[chosen].sum()),
        least_cost=least,
        ramp_mw=audit.seen_by_witnesses(rows[chosen], spread[chosen]),
        by_plant=[ids(np.intersect1d(np.union1d(*covers[k::count]), chosen)) for k in range(count)],
    )


def _candidates(
    audit: StealthAudit, meters: Meters, costs: Mapping[str, float]
) -> tuple[Ints, Floats, Floats, int]:
    """Rows, the spread in pu that each one's gap would have, and their costs. The first so many
    are trusted already."""
    signatures = audit.signatures
    fit = audit.model.fit
    own = slice(len(meters))
    each = np.ones(len(meters))
    for name, cost in costs.items():
        if name not in meters.index or not cost >= 0:
            reason = "expected a cost of 0 or more" if name in meters.index else "no such meter"
            raise InputError(reason, field=name)
        each[meters.index[name]] = cost
    each[meters.is_trusted] = 0.0
    scale = signatures.row_scale[own]
    weight = signatures.weight[own]
    usable = np.isin(meters.row_kind, (Kind.P_INJ, Kind.P_FLOW)) & (weight > 0)
    usable &= (scale > 0) & (scale < _LEAST_CHECKED)
    lasting: Floats = np.ones(len(meters))
    if isinstance(fit, SequentialFit) and fit.learned:
        usable[fit.learned.set_aside] = False
        lasting = UNSEEN_DRIFT * np.sqrt(
            fit.meter_inflation[:, -1] * ewma.variances(ewma.MEMORY)[-1]
        )
    known, known_spread = audit.trusted()
    usable[known] = False
    rows = np.flatnonzero(usable)
    price = np.array([each[meters.parts_of(row)].sum() for row in rows.tolist()])
    rows = rows[np.isfinite(price)]
    price = price[np.isfinite(price)]
    return (
        np.concatenate([known, rows]),
        np.concatenate([known_spread, (scale * lasting)[rows] / weight[rows]]),
        np.concatenate([np.zeros(len(known)), price]),
        len(known),
    )


def _separations(
    sigmas_per_mw: sparse.csr_array, covers: list[Ints], goal: Floats, plants: int
) -> Iterator[tuple[int, ...]]:
    """Each is a row, and then the rows of which one must be trusted if it is."""
    by_row = sigmas_per_mw.tocsc()
    for k, rows in enumerate(covers):
        if not len(rows):
            continue
        others = np.unique(by_row[:, rows].indices)
        block = sigmas_per_mw[[k, *others[others % plants != k % plants]]]
        around = np.unique(block.indices)
        dense = block[:, around].toarray()
        true = dense[0] * goal[k]
        for row, place in zip(rows.tolist(), np.searchsorted(around, rows), strict=True):
            for other in dense[1:][dense[1:, place] != 0]:
                # The other plant's attack, at the size that gives this row the same gap.
                ratio = other / other[place]
                noise = np.sqrt(1 + ratio**2 + (PATTERN_ERROR * true) ** 2)
                apart = around[np.abs(true - ratio * true[place]) > _APART_SIGMAS * noise]
                if len(apart):
                    yield row, *apart.tolist()


def _solve(rules: list[tuple[int, ...]], cost: Floats, fixed: int) -> tuple[Ints, float]:
    """A rule that begins with −1 always holds. Returns the rows, and a bound on their cost."""
    if not rules:
        return np.arange(fixed), 0.0
    entries = [
        (n, row, -1.0 if not i else 1.0)
        for n, rule in enumerate(rules)
        for i, row in enumerate(rule)
        if row >= 0
    ]
    rule, row, value = zip(*entries, strict=True)
    matrix = sparse.csr_array((value, (rule, row)), shape=(len(rules), len(cost)))
    found = milp(
        cost + 1e-6,  # so that a free meter is not taken without need
        integrality=np.ones(len(cost)),
        bounds=Bounds(1.0 * (np.arange(len(cost)) < fixed), 1),
        constraints=LinearConstraint(matrix, [1.0 * (each[0] < 0) for each in rules]),
        options={"time_limit": _MOST_SECONDS},
    )
    if found.x is None:  # out of time before any set was found; every row that a rule names is one
        return np.union1d(row, np.arange(fixed)).astype(np.int64), 0.0
    chosen = np.flatnonzero(found.x > 0.5)
    return chosen, float(cost[chosen].sum() if found.success else max(found.mip_dual_bound, 0))
