"""Finds a sign or unit that a whole class of meters has wrong, which no majority can outvote.

Each likely mistake is undone in turn, and kept if a robust fit then gains enough. The readings
decide: the case's own load and dispatch may be absent or stale, and only break ties.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from detector_core.arrays import Bools, Floats
from detector_core.calibration.checkup_fit import RobustFit, divided, robust_fit
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.measurement import Measurement
from detector_core.grid.meters import ACTIVE, INJECTIONS, OF_LOAD, OF_UNIT, REACTIVE, Kind
from detector_core.grid.plants import has_load

WITNESSES = 3  # the fewest meters that can show a mistake to be their class's
_ROUNDS = 5
_LEAST_GAIN = 12.0  # in log-likelihood, for one more mistake to be believed
_UNLIKE_CASE = 20.0  # the cost of a state in which every load generates, or is all but gone
_LIGHTEST_LOAD = 0.03  # of the case's
_IMPLAUSIBLE_COST = _LEAST_GAIN + 2 * np.log(1e3)  # as if it were in kW, by a mistake of its own
_POOR_SHARE = 0.2  # of a class, rejected
_LIKE_SIZE = 30.0  # typical powers of two classes differ by less than this


def scales(rows: Measurement) -> list[float]:
    """kW or W for MW, the reverse, and pu for MW where the base sets that apart from light load."""
    base_mva = rows.network.base_mva
    return [1e3, 1e6, 1e-3] + [1 / base_mva] * (base_mva >= 50)


def classes(rows: Measurement) -> list[Bools]:
    """Disjoint sets of meters that tend to share a convention."""
    kind = rows.meters.kind
    families = np.isin(kind, ACTIVE), np.isin(kind, REACTIVE)
    found = [place & family for place, family in product(_places(rows)[0], families)]
    return [each for each in (*found, kind == Kind.I_FLOW, kind == Kind.VA) if each.any()]


def _places(rows: Measurement) -> tuple[list[Bools], list[Bools]]:
    """Where power is metered: disjoint sets, and their usual unions."""
    meters = rows.meters
    whole = np.isin(meters.kind, (Kind.P_INJ, Kind.Q_INJ))
    at_plant = np.isin(meters.bus, rows.network.generators.bus)
    units = np.isin(meters.kind, OF_UNIT)
    loads = np.isin(meters.kind, OF_LOAD)
    flows = np.isin(meters.kind, (Kind.P_FLOW, Kind.Q_FLOW))
    far = rows.end[: len(meters)] % 2 == 1
    single = [whole & at_plant, whole & ~at_plant, units, loads, flows & ~far, flows & far]
    return single, [whole, np.isin(meters.kind, INJECTIONS), flows]


def impossible(rows: Measurement, frame: Frame, own: Floats) -> Bools:
    """The meters that read more power or current than their branches could carry at any angle."""
    meters = rows.meters
    circuit = frame.circuit
    impedance = np.abs(rows.network.branches.impedance_pu).repeat(2)
    most = 2 / np.maximum(impedance, 1e-9) + np.abs(circuit.y_own)
    at_bus = np.bincount(circuit.own, most, len(circuit.live)) + np.abs(circuit.shunt)
    limit = np.where(rows.end >= 0, np.append(most, 0)[rows.end], at_bus[rows.bus])[: len(meters)]
    flows = np.isin(meters.kind, (*ACTIVE, *REACTIVE, Kind.I_FLOW))
    return flows & circuit.live[meters.bus] & (np.abs(own) > limit)


def class_factors(estimator: Estimator, frame: Frame, own: Floats, x: Floats) -> Floats:
    """Per meter, reading ÷ truth as far as its class shares that. `own` is its reading in pu."""
    search = _Search(estimator, frame, own, x)
    factor: Floats = np.ones(len(own))
    for group in search.classes:
        while impossible(search.rows, frame, own / factor)[group].mean() > 0.5:
            factor[group] *= 1e3
    cost, fit = search.weigh(factor)
    for _ in range(_ROUNDS):
        trials = [(*search.weigh(trial), trial) for trial in search.trials(factor, fit)]
        best = min(trials, key=lambda trial: trial[0], default=None)
        if best is None or not best[0] < cost - (_LEAST_GAIN if (factor == 1).all() else 1):
            break
        cost, fit, factor = best
    return factor


class _Search:
    def __init__(self, estimator: Estimator, frame: Frame, own: Floats, x: Floats) -> None:
        self._estimator = estimator
        self._frame = frame
        self._own = own
        self._x = x
        self.rows = rows = estimator.measurement
        meters = rows.meters
        self._weight = frame.weight[meters.carrier] * meters.analogue
        present = (self._weight > 0) & (own != 0)
        self.classes = [c & present for c in classes(rows) if (c & present).sum() >= WITNESSES]
        active = np.isin(meters.kind, ACTIVE)
        reactive = np.isin(meters.kind, REACTIVE)
        self._families = [active, reactive, active | reactive]
        self._power = present & (active | reactive)
        single, unions = _places(rows)
        groups = [place & family for place, family in product(single + unions, self._families)]
        groups += [meters.kind == Kind.I_FLOW, meters.kind == Kind.VA]
        self._groups = [each for each in groups if (each & present).sum() >= WITNESSES]

    def weigh(self, factor: Floats) -> tuple[float, RobustFit | None]:
        """How unlikely the readings are with these mistakes undone."""
        frame = divided(self.rows, self._frame, self._own, factor)
        # A single reading that is far too large must not stop the fit.
        implausible = self.rows.meters.carrier[impossible(self.rows, frame, self._own / factor)]
        fit = robust_fit(self._estimator, frame.without(implausible), self._x)
        if fit is None:
            return np.inf, None
        # Shrinking readings shrinks their errors too, which is no evidence.
        size = np.abs(self._own) * self._weight
        shrunk = 2 * np.log((1 + size) / (1 + size / np.maximum(np.abs(factor), 1))).sum()
        left_out = _IMPLAUSIBLE_COST * len(implausible)
        return fit.cost + shrunk + left_out + _UNLIKE_CASE * self._unlike_case(fit), fit

    def trials(self, factor: Floats, fit: RobustFit | None) -> Iterator[Floats]:
        """A family that is wrong throughout agrees with itself, so it is always tried."""
        kind = self.rows.meters.kind
        carrier = self.rows.meters.carrier
        poor = fit is None or any(
            fit.rejected[carrier[each]].mean() > _POOR_SHARE for each in self.classes
        )
        known = {1.0, *scales(self.rows)}
        seen = {factor.tobytes()}
        for group in self._families + (self._groups if poor else []):
            for scale, sign in product((1.0, *scales(self.rows)), (1, -1)):
                trial = np.where(group, sign * scale * (factor if scale == 1 else 1), factor)
                signless = sign < 0 and (kind[group] == Kind.I_FLOW).any()
                if trial.tobytes() in seen or signless or not known.issuperset(np.abs(trial)):
                    continue
                seen.add(trial.tobytes())
                if scale == 1 or self._has_likely_size(group, trial):
                    yield trial

    def _has_likely_size(self, group: Bools, factor: Floats) -> bool:
        """Whether the group is then measurable, possible, and of a size with the other powers."""
        kind = self.rows.meters.kind
        size = np.abs(self._own / factor)
        mine = group & (self._weight > 0)
        others = self._power & ~group
        if not mine.any() or (kind[mine] == Kind.VA).any():
            return False
        if np.quantile((size * self._weight)[mine], 0.75) < 1:
            return False
        if impossible(self.rows, self._frame, size)[mine].mean() > _POOR_SHARE:
            return False
        if not others.any():
            return True
        ratio = np.quantile(size[mine], 0.75) / np.quantile(size[others], 0.75)
        return bool(1 / _LIKE_SIZE < ratio < _LIKE_SIZE)

    def _unlike_case(self, fit: RobustFit) -> float:
        """Of the power at buses that should only consume, the share that they generate; or 1 if
        it is next to nothing beside the case's load."""
        network = self.rows.network
        circuit = fit.frame.circuit
        consumes = (network.buses.load_mw > 0) | ~has_load(network).any()
        consumes[network.generators.bus] = False
        voltage = fit.x[1::2] * np.exp(1j * fit.x[0::2])
        power = (voltage * np.conj(circuit.admittance @ voltage)).real[consumes]
        load_pu = network.buses.load_mw[consumes].sum() / network.base_mva
        if abs(power.sum()) < _LIGHTEST_LOAD * load_pu:
            return 1.0
        noise = np.sum(1 / self._weight[self._power]) / max(self._power.sum(), 1) * len(power)
        return float(np.maximum(power, 0).sum() / max(np.abs(power).sum() + noise, 1e-9))
