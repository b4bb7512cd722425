"""A second look at a judged snapshot, for display: its flows, and its meters one by one.

It is estimated again under what its verdict found, so nothing but the readings need be stored.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detector_core.arrays import Complexes, Floats, Ints
from detector_core.detection.outputs import set_aside
from detector_core.detection.sequential.corrections import Corrections
from detector_core.estimation.covariance import Covariance, estimate_variances, residual_variances
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.meters import Kind
from detector_core.model import Model, SequentialFit
from detector_core.verdict import Verdict

# On the weight of a forged meter. It then counts only where no honest one sees.
_FORGED_WEIGHT = 0.03
_CRITICAL = 1e-4  # a residual with less variance than this shows nothing of its meter
# Drift is listed from this many sigmas, and this many times that of the median meter.
_LEAST_DRIFT_SIGMAS = 0.3
_DRIFT_RATIO = 7.0
_MOST_DRIFTING = 200


@dataclass(frozen=True, eq=False)
class Inspection:
    readings: Floats
    frame: Frame  # with every reading, even those that the estimates leave out
    ordinary: Estimate  # without broken and frozen meters, but pulled by forged ones
    actual: Estimate  # with the attacks taken out too


@dataclass(frozen=True, eq=False)
class Flows:
    """NaN where unknown. Powers are in MW and Mvar."""

    vm_pu: Floats
    va_deg: Floats
    injection: Complexes
    into_branch: Complexes  # at its from bus


class Inspector:
    """It is not thread-safe."""

    def __init__(self, model: Model) -> None:
        self._site = site = model.site
        self._fit = model.fit if isinstance(model.fit, SequentialFit) else None
        self._corrections = Corrections(site, self._fit) if self._fit else None
        self._estimator = (
            self._corrections.estimator
            if self._corrections
            else Estimator(site.network, site.meters)
        )
        self._estimator.start = site.x
        self.set_aside = set_aside(model)

    def inspect(self, readings: Floats, verdict: Verdict) -> Inspection:
        """Buses and meters of the verdict that this model lacks are passed over."""
        meters = self._site.meters
        faults = [one for one in verdict.candidates if one.chosen]
        broken = self._rows([one.meter for one in faults if one.meter])
        frozen = [self._site.network.bus_index.get(one.bus, -1) for one in verdict.frozen_stations]
        stuck = np.flatnonzero(np.isin(meters.bus, frozen) & meters.analogue & ~meters.is_trusted)
        left_out = np.union1d(broken, stuck)

        def estimate(overruled: list[int]) -> tuple[Frame, Estimate]:
            frame = self._frame(readings, verdict, np.array(overruled, dtype=np.int64))
            return frame, self._estimator.solve(frame.without(left_out))

        # A branch is named for a wrong status or for a wrong model, and the fit tells which.
        overruled: list[int] = []
        frame, ordinary = estimate(overruled)
        for branch in (self._branches.get(one.branch) for one in faults if one.branch):
            if branch is not None and branch not in frame.overruled:
                trial = estimate([*overruled, branch])
                if trial[1].converged and (not ordinary.converged or trial[1].chi2 < ordinary.chi2):
                    frame, ordinary = trial
                    overruled.append(branch)
        actual = ordinary
        if verdict.attacks:
            actual = self._estimator.solve(self._unforged(frame.without(left_out), verdict))
        return Inspection(readings, frame, ordinary, actual)

    def flows(self, estimate: Estimate) -> Flows:
        circuit = estimate.frame.circuit
        known = circuit.live & estimate.converged
        known[estimate.unobservable] = False
        vm_pu = np.where(known, estimate.x[1::2], np.nan)
        va_rad = np.where(known, estimate.x[0::2], np.nan)
        voltage = np.where(circuit.live, vm_pu * np.exp(1j * va_rad), 0)
        mutual = np.where(circuit.y_mutual != 0, circuit.y_mutual * voltage[circuit.far], 0)
        power = voltage[circuit.own] * np.conj(circuit.y_own * voltage[circuit.own] + mutual)
        injection = np.conj(circuit.shunt) * vm_pu**2
        np.add.at(injection, circuit.own, power)
        base_mva = self._site.network.base_mva
        return Flows(vm_pu, np.degrees(va_rad), injection * base_mva, power[0::2] * base_mva)

    def expected(self, estimate: Estimate, readings: Floats) -> Floats:
        """What each meter should read, in its unit. NaN for a status, a tap, and a load or unit
        whose sum another meter carries."""
        meters = self._site.meters
        circuit = estimate.frame.circuit
        pu = self._estimator.measurement.values(circuit, estimate.x)[: len(meters)]
        if len(sums := meters.sums):
            others = sums.meter != sums.carrier[sums.sum]
            terms = np.where(others, (readings * meters.to_pu)[sums.meter], 0.0)
            pu[sums.carrier] -= np.bincount(sums.sum, terms, len(sums))
        unseen = circuit.within(estimate.unobservable, 1)[meters.bus]
        return np.where(meters.carries & ~unseen & estimate.converged, pu / meters.to_pu, np.nan)

    def normalised_residuals(self, seen: Inspection) -> Floats:
        """Per meter, of the ordinary estimate. NaN for a missing or critical one."""
        estimate = seen.ordinary
        frame = seen.frame
        count = len(self._site.meters)
        if not estimate.converged:
            return np.full(count, np.nan)
        estimator = self._estimator
        circuit = estimate.frame.circuit
        estimator.linearise(estimate.frame, estimate.x)
        jacobian = estimator.measurement.jacobian_data(circuit, estimate.x)
        rows = estimator.pattern.weighted(jacobian, frame.weight)
        spread = estimate_variances(rows, Covariance.of(estimator.gain))
        # The estimate follows a reading that it used, and is independent of one that it did not.
        used = estimate.frame.weight > 0
        gap = frame.weight * (frame.z - estimator.measurement.values(circuit, estimate.x))
        variance = np.where(used, 1 - spread, 1 + spread)
        variance[(frame.weight == 0) | (variance < _CRITICAL)] = np.nan
        sign = np.sign(self._site.meters.to_pu)
        return sign * (np.where(used, estimate.residual, gap) / np.sqrt(variance))[:count]

    def drifts(self, reference: Floats) -> list[tuple[int, float, float]]:
        """The meters whose errors best explain a reference level, which is a residual in sigmas:
        each with its error in its unit, and in sigmas. The largest come first."""
        estimator = self._estimator
        meters = self._site.meters
        frame = estimator.framer.complete()
        if len(reference) != len(frame.z):
            return []
        estimator.linearise(frame, self._site.x)
        project = estimator.projector()
        variance = residual_variances(project.jacobian, Covariance.of(estimator.gain))
        checked = np.flatnonzero(meters.carries & (variance[: len(meters)] > _CRITICAL))
        if not len(checked):
            return []
        left = reference.astype(np.float64)
        scale = variance[checked] ** -0.5
        least = max(_LEAST_DRIFT_SIGMAS, _DRIFT_RATIO * np.median(np.abs(left[checked] * scale)))
        sigmas: dict[int, float] = {}
        # One meter's error is smeared over its neighbours' residuals, so take out each in turn.
        for _ in range(_MOST_DRIFTING):
            sizes = np.abs(left[checked]) * scale
            if sizes.max() < least:
                break
            row = int(checked[sizes.argmax()])
            error = np.zeros(len(left))
            error[row] = left[row] / variance[row]
            sigmas[row] = sigmas.get(row, 0.0) + error[row]
            left -= project(error)
        sigma = np.divide(1, (frame.weight[: len(meters)] * meters.to_pu)[list(sigmas)])
        found = zip(sigmas.items(), sigma.tolist(), strict=True)
        drifts = [(row, float(size * unit), abs(float(size))) for (row, size), unit in found]
        return sorted(drifts, key=lambda drift: -drift[2])

    @cached_property
    def _branches(self) -> dict[str | None, int]:
        network = self._site.network
        return {network.branch_label(k): k for k in range(len(network.branches))}

    def _rows(self, ids: list[str]) -> Ints:
        meters = self._site.meters
        return meters.carrier[[meters.index[id] for id in ids if id in meters.index]]

    def _frame(self, readings: Floats, verdict: Verdict, overruled: Ints) -> Frame:
        """With the taps and shunts where the verdict has them."""
        if self._corrections is None:
            return self._estimator.framer.frame(readings, overruled)
        network = self._site.network
        settings = {}
        for one in verdict.equipment:
            if one.branch and one.branch in self._branches:
                settings[self._branches[one.branch]] = np.log(one.estimated / one.reported)
            elif one.bus in network.bus_index:
                shunt = self._corrections.devices.first_shunt + network.bus_index[one.bus]
                settings[shunt] = (one.estimated - one.reported) / network.base_mva
        free = np.array(list(settings), dtype=np.int64)
        return self._corrections.frame(readings, free, np.array([*settings.values()]), overruled)

    def _unforged(self, frame: Frame, verdict: Verdict) -> Frame:
        """With the hidden MW given back to the forged meters, which are then hardly believed.

        The plant's own is: it makes the estimate agree with the verdict's.
        """
        site = self._site
        z = frame.z.copy()
        plants = site.network.buses.number[site.network.generator_buses].tolist()
        forged = np.zeros(len(z), dtype=bool)
        sized = []
        for attack in verdict.attacks:
            if attack.bus not in plants:
                continue
            plant = [plants.index(attack.bus)]
            rows = np.union1d(site.forged[plant].indices, self._rows(list(attack.suspect_meters)))
            forged[rows] = True
            if self._fit and attack.hidden_mw:
                z[rows] -= attack.hidden_mw * self._fit.power_response[plant].toarray()[0, rows]
                sized.append(site.network.generator_buses[plant[0]])
        every = self._estimator.measurement
        forged[(every.kind == Kind.P_INJ) & np.isin(every.bus, sized)] = False
        forged[every.kind == Kind.ZERO_INJECTION] = False
        return replace(frame, z=z, weight=np.where(forged, _FORGED_WEIGHT, 1.0) * frame.weight)
