"""The hypotheses of an AC grid in one topology, taken about the base case."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.errors import NotConvergedError
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.projection import SparseRows
from detector_core.grid.circuit import Circuit
from detector_core.grid.power_flow import PowerFlow
from detector_core.model import SequentialFit, Site
from detector_core.signatures import causes
from detector_core.signatures.devices import Devices, with_devices
from detector_core.signatures.hypotheses import Hypotheses, Signatures
from detector_core.signatures.identification import MISFIT
from detector_core.signatures.responses import responses

# Switching changes little in the signature of a generator more branches away than this.
_NEARBY_HOPS = 2
_LEAST_RELIANCE = 2e-3
# Two attacks whose signatures correlate more than this differ by less than those signatures' error.
_TWIN = (1 - 2 * MISFIT) ** 0.5


class SignatureSet:
    """`switched` lists the branches whose status differs from the case's. `free` lists the taps and
    shunts that are estimated with the state, so that nothing they can explain is left in a
    residual. Any `other` set of the same site lends the work that does not depend on topology."""

    def __init__(
        self,
        site: Site,
        fit: SequentialFit,
        estimator: Estimator,
        devices: Devices,
        switched: Ints = NO_INDICES,
        free: Ints = NO_INDICES,
        other: "SignatureSet | None" = None,
    ) -> None:
        closed = site.network.closed.copy()
        closed[switched] ^= True
        frame = estimator.framer.complete(closed)
        self.circuit = frame.circuit
        self.weight = frame.weight
        self.free = free
        self.flow: PowerFlow = PowerFlow(self.circuit, other.flow if other else None)
        self._sets: list[sparse.csr_array] = other._sets if other else causes.watched_sets(site)
        nearby = _nearby_generators(self.circuit, switched)
        jacobian = estimator.measurement.jacobian(self.circuit, site.x)
        responded = self._responses(site, fit, jacobian, nearby)
        jacobian.data *= np.repeat(self.weight, np.diff(jacobian.indptr))

        self.forgeable = self.weight.copy()  # what stands in for a dead channel cannot be forged
        self.forgeable[fit.learned.set_aside if fit.learned else NO_INDICES] = 0.0
        raw = self._attacks(site, responded, jacobian)
        variants = causes.VARIANTS[: len(raw)]
        raw.append(causes.topology_error(estimator.measurement, self.circuit, self.weight))
        moves = devices.columns(self.circuit, site.x, devices.candidates)
        moves.data *= np.repeat(self.weight, np.diff(moves.indptr))
        each = np.ones(moves.shape[1], dtype=np.int64)
        raw.append(Signatures(sparse.csr_array(moves.T), each, 0.0 * each))
        jacobian = with_devices(jacobian, moves[:, np.searchsorted(devices.candidates, free)])
        metered = 1.0 * (site.meters.carries & (self.weight[: len(site.meters)] > 0))
        self.pinned = pinned = estimator.pinned_states(self.circuit, self.weight)
        whitener = other.hypotheses.whitener if other and np.array_equal(other.free, free) else None
        hypotheses = Hypotheses(jacobian, pinned, variants, raw, metered, whitener)
        hypotheses.log_prior[: hypotheses.generators] += np.log(fit.power_prior)
        typical = np.tile(
            np.median(fit.meter_inflation, axis=0),
            (len(hypotheses.dims[hypotheses.network_faults]), 1),
        )
        network = fit.learned.network_inflation if fit.learned else typical
        hypotheses.set_inflation(np.vstack([fit.attack_inflation, fit.meter_inflation, network]))
        self.hypotheses: Hypotheses = hypotheses
        self._groups: dict[int, tuple[int, ...]] = {}

        # What turns a row's residual into a standard normal; 0 for a critical meter.
        self.row_scale = np.zeros(hypotheses.rows)
        self.row_scale[: len(metered)] = _reciprocal(hypotheses.length[hypotheses.meters])
        self.blind = np.flatnonzero(hypotheses.dims[: hypotheses.generators] == 0)
        self._lay_out_design(raw[causes.POWER], raw[causes.VOLTAGE], jacobian)
        reliance = fit.reliance
        if len(nearby):
            stale = np.isin(np.arange(hypotheses.generators), nearby)
            reliance = reliance * ~stale[:, None] + self.reliance(nearby)
        self.reliance_by_row = SparseRows.of(sparse.csr_array(reliance.T))
        energy = raw[causes.POWER].columns.power(2)
        shares = energy * _reciprocal(energy.sum(axis=1))[:, None]
        self.energy_by_row = SparseRows.of(sparse.csr_array(shares.T))

    def reliance(self, generators: Iterable[int]) -> sparse.csr_array:
        """Generators × rows: the share of the evidence on hidden MW that goes with each reading."""
        hypotheses = self.hypotheses
        owners = [NO_INDICES]
        rows = [NO_INDICES]
        shares = [NO_NUMBERS]
        for generator in generators:
            share = (hypotheses.project(self.power_signature(generator)) * self.row_scale) ** 2
            rows.append(np.flatnonzero(share > _LEAST_RELIANCE))
            owners.append(np.full(len(rows[-1]), generator))
            shares.append(np.minimum(share[rows[-1]], 1))
        where = np.concatenate(owners), np.concatenate(rows)
        return sparse.csr_array(
            (np.concatenate(shares), where), shape=(hypotheses.generators, hypotheses.rows)
        )

    def group(self, generator: int) -> tuple[int, ...]:
        """The generator and its twins, their twins, and so on, in order."""
        if generator not in self._groups:
            hypotheses = self.hypotheses
            members = [generator]
            for member in members:
                own = hypotheses.correlation(member)
                twins = own.touched[(own.closeness > _TWIN) & (own.touched < hypotheses.generators)]
                members += [twin for twin in twins.tolist() if twin not in members]
            self._groups |= dict.fromkeys(members, tuple(sorted(members)))
        return self._groups[generator]

    @cached_property
    def setting_sigma(self) -> Floats:
        """The standard deviation of each free device's setting, as one snapshot gives it."""
        project = self.hypotheses.project
        states = project.jacobian.width - 2 * np.arange(len(self.free), 0, -1)
        variances = [
            project.solve(1.0 * (np.arange(project.jacobian.width) == k))[k] for k in states
        ]
        return np.sqrt(variances)

    def setting_errors(self, residual: Floats) -> Floats:
        """How far the free devices must move to fit an estimate's residual best."""
        project = self.hypotheses.project
        return project.solve(project.jacobian.transposed_times(residual))[-2 * len(self.free) :: 2]

    def power_signature(self, generator: int) -> Floats:
        """The error of an attack on output that leaves a residual of unit length."""
        return self.hypotheses.error([generator], np.ones(1))

    def gram_row(self, coefficient: int) -> Floats:
        """One row of BᵀPB, where B is the lasso's `design`."""
        unit = np.zeros(len(self.design.start) - 1)
        unit[coefficient] = 1.0
        own = self.design.times(self.design.transposed_times(unit))
        absorbed = self._absorbed
        return own - absorbed.times(self.hypotheses.project.solve(absorbed.transposed_times(unit)))

    def _responses(
        self, site: Site, fit: SequentialFit, jacobian: sparse.csr_array, nearby: Ints
    ) -> list[sparse.csr_array]:
        stored = [fit.power_response, fit.voltage_response]
        stored += [] if fit.slack_response is None else [fit.slack_response]
        if len(nearby):
            # Without a power flow here, the wide signatures still span an attack.
            with suppress(NotConvergedError):
                fresh = responses(self.flow, site.x, jacobian, fit.power_response, nearby)
                return [_patched(*pair, nearby) for pair in zip(stored, fresh, strict=False)]
        return stored

    def _attacks(
        self, site: Site, moves: list[sparse.csr_array], jacobian: sparse.csr_array
    ) -> list[Signatures]:
        """In the order of `causes.VARIANTS`."""
        network = site.network
        raw = []
        power, voltage, *slack = moves
        output_mw = self.flow.jacobian(site.x)[2 * network.generator_buses] * network.base_mva
        for forged in self._sets:
            raw.append(causes.physical(power, forged, self.forgeable, mw=1.0))
            raw.append(causes.physical(voltage, forged, self.forgeable, mw=0.0))
            if forged is not self._sets[-1]:
                raw.append(causes.local(site, forged, jacobian, self.weight, output_mw))
        return raw + [causes.physical(each, site.forged, self.forgeable, mw=1.0) for each in slack]

    def _lay_out_design(
        self, power: Signatures, voltage: Signatures, jacobian: sparse.csr_array
    ) -> None:
        """Each group is a generator's two physical signatures, of unit length in the residual."""
        hypotheses = self.hypotheses
        order = np.arange(2 * hypotheses.generators).reshape(2, -1).T.ravel()
        both = sparse.vstack([power.columns, voltage.columns], format="csr")[order]
        design = sparse.csr_array(both * _reciprocal(hypotheses.length[order])[:, None])
        self.design = SparseRows.of(design)
        self._absorbed = SparseRows.of(design @ jacobian)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _nearby_generators(circuit: Circuit, switched: Ints) -> Ints:
    if not len(switched):
        return NO_INDICES
    branches = circuit.network.branches
    ends = np.concatenate([branches.from_bus[switched], branches.to_bus[switched]])
    return np.flatnonzero(circuit.within(ends, _NEARBY_HOPS)[circuit.network.generator_buses])


def _patched(response: sparse.csr_array, fresh: Floats, generators: Ints) -> sparse.csr_array:
    owner = np.repeat(np.arange(response.shape[0]), np.diff(response.indptr))
    data = np.where(np.isin(owner, generators), fresh, response.data)
    return sparse.csr_array((data, response.indices, response.indptr), response.shape)
