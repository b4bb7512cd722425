"""The hypotheses of an AC grid in one topology, taken about the base case."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.compiled import kernel
from detector_core.errors import NotConvergedError
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.gain import Factor, Structure
from detector_core.estimation.lanes import LANES, solve_lanes
from detector_core.estimation.projection import Rows, SparseRows
from detector_core.grid.circuit import Circuit
from detector_core.grid.power_flow import PowerFlow
from detector_core.model import SequentialFit, Site
from detector_core.signatures.blocks import extent
from detector_core.signatures.catalogue import Catalogue, Positions
from detector_core.signatures.devices import Devices
from detector_core.signatures.hypotheses import Hypotheses
from detector_core.signatures.neighbourhoods import MISFIT
from detector_core.signatures.responses import factored, responses
from detector_core.signatures.whitening import Lent, Whitened, projector
from detector_core.simd import load4, quad

# Switching changes little in the signature of a generator more branches away than this.
_NEARBY_HOPS = 2
_LEAST_RELIANCE = 2e-3
# Two attacks whose signatures correlate more than this differ by less than those signatures' error.
_TWIN = (1 - 2 * MISFIT) ** 0.5


class SignatureSet:
    """`switched` lists the branches whose status differs from the case's. `free` lists the taps and
    shunts that are estimated with the state, so that nothing they can explain is left in a
    residual. A `base` set of the same site, with nothing switched, lends all that still holds."""

    def __init__(
        self,
        site: Site,
        fit: SequentialFit,
        estimator: Estimator,
        devices: Devices,
        switched: Ints = NO_INDICES,
        free: Ints = NO_INDICES,
        base: "SignatureSet | None" = None,
    ) -> None:
        frame = estimator.framer.complete(estimator.framer.with_switched(switched).closed)
        rows = estimator.measurement
        self.circuit = frame.circuit
        self.weight = frame.weight
        self.free = free
        self._fit = fit
        self.forgeable = self.weight.copy()  # what stands in for a dead channel cannot be forged
        self.forgeable[fit.learned.set_aside if fit.learned else NO_INDICES] = 0.0
        self.pinned = estimator.pinned_states(self.circuit, self.weight)
        self.flow: PowerFlow = PowerFlow(self.circuit, base.flow if base else None)
        catalogue = base._catalogue if base else Catalogue(site, fit, rows, devices, self.flow)
        self._catalogue: Catalogue = catalogue
        self._nearby = _nearby_generators(self.circuit, switched)
        values = self._values(site.x, estimator)

        same = base is not None and np.array_equal(base.free, free)
        self._jacobian: tuple[Positions, Structure] = (
            base._jacobian if base and same else catalogue.jacobian(free)
        )
        positions, structure = self._jacobian
        project = projector(structure, positions.filled(values), self.pinned)
        if base is None:
            whitened = catalogue.whitener.whiten(values, project)
            hypotheses = _with_fit(
                Hypotheses(catalogue.variants, catalogue.whitener.counts, whitened), fit
            )
        else:
            changed = self.weight != base.weight
            changed[estimator.framer.rows_on(switched)] = True
            attacks = np.arange(base.hypotheses.attacks.stop).reshape(len(catalogue.variants), -1)
            lent = Lent(base._whitened, changed, attacks[:, self._nearby].ravel())
            whitened = catalogue.whitener.whiten(values, project, lent)
            hypotheses = base.hypotheses.on_topology(whitened)
        self._whitened: Whitened = whitened
        self.hypotheses: Hypotheses = hypotheses
        self._groups: dict[int, tuple[int, ...]] = {}

        # What turns a row's residual into a standard normal; 0 for a critical meter.
        self.row_scale = np.zeros(hypotheses.rows)
        self.row_scale[: len(site.meters)] = _reciprocal(hypotheses.length[hypotheses.meters])
        self.blind = np.flatnonzero(hypotheses.dims[: hypotheses.generators] == 0)
        # The standard deviation of each free device's setting, as one snapshot gives it.
        self.setting_sigma = np.sqrt(whitened.state_variance[rows.states :: 2])
        # Each group is a generator's two physical signatures, of unit length in the residual.
        self._physical = raw = catalogue.design.filled(values)
        self.design = raw.weighted(raw.data, _reciprocal(hypotheses.length[catalogue.design_order]))

    @cached_property
    def reliance_by_row(self) -> SparseRows:
        """The transpose of `reliance`, for all generators."""
        reliance = self._fit.reliance
        if len(self._nearby):
            stale = np.isin(np.arange(self.hypotheses.generators), self._nearby)
            reliance = reliance * ~stale[:, None] + self.reliance(self._nearby)
        return SparseRows.of(sparse.csr_array(reliance.T))

    @cached_property
    def energy_by_row(self) -> SparseRows:
        """Rows × generators: each reading's share of the error that hidden MW make."""
        energy = self._physical.matrix()[::2].power(2)
        shares = energy * _reciprocal(energy.sum(axis=1))[:, None]
        return SparseRows.of(sparse.csr_array(shares.T))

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

    def power_signature(self, generator: int) -> Floats:
        """The error of an attack on output that leaves a residual of unit length."""
        return self.hypotheses.error([generator], np.ones(1))

    def gram_rows(self, first: int) -> Floats:
        """`LANES` rows of BᵀPB from the `first`, or what are left. B is the lasso's `design`."""
        design = self.design
        project = self.hypotheses.project
        own = design.start, design.column, design.data
        return _gram_rows(first, own, design.width, self._absorbed, project.gain.factor)

    @cached_property
    def _absorbed(self) -> Rows:
        """BᵀH."""
        design = self.design
        jacobian = self.hypotheses.project.jacobian
        right = jacobian.start, jacobian.column, jacobian.data
        return _product((design.start, design.column, design.data), right, jacobian.width)

    def _values(self, x: Floats, estimator: Estimator) -> Floats:
        """What the catalogue's patterns hold in this topology."""
        catalogue = self._catalogue
        pattern = estimator.pattern
        jacobian = pattern.holding(estimator.measurement.jacobian_data(self.circuit, x))
        moves = [stored.data for stored in catalogue.responses]
        reach = catalogue.responses[0]
        equations = catalogue.equations.holding(self.flow.jacobian_data(x))
        if len(self._nearby):
            # Without a power flow here, the wide signatures still span an attack.
            with suppress(NotConvergedError):
                factor = factored(self.flow, equations, catalogue.flow_layout)
                fresh = responses(self.flow, x, jacobian, reach, self._nearby.tolist(), factor)
                stale = np.zeros(reach.shape[0], dtype=bool)
                stale[self._nearby] = True
                stale = np.repeat(stale, np.diff(reach.indptr))
                moves = [np.where(stale, new, old) for old, new in zip(moves, fresh, strict=False)]
        whitened = pattern.weighted(jacobian.data, self.weight)
        return catalogue.values(
            self.circuit, self.weight, self.forgeable, whitened, equations.data, moves
        )


def _with_fit(hypotheses: Hypotheses, fit: SequentialFit) -> Hypotheses:
    hypotheses.log_prior[: hypotheses.generators] += np.log(fit.power_prior)
    count = len(hypotheses.dims[hypotheses.network_faults])
    typical = np.tile(np.median(fit.meter_inflation, axis=0), (count, 1))
    network = fit.learned.network_inflation if fit.learned else typical
    hypotheses.set_inflation(np.vstack([fit.attack_inflation, fit.meter_inflation, network]))
    return hypotheses


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _nearby_generators(circuit: Circuit, switched: Ints) -> Ints:
    if not len(switched):
        return NO_INDICES
    branches = circuit.network.branches
    ends = np.concatenate([branches.from_bus[switched], branches.to_bus[switched]])
    return np.flatnonzero(circuit.within(ends, _NEARBY_HOPS)[circuit.network.generator_buses])


@kernel
def _product(left: Rows, right: Rows, width: int) -> Rows:
    """Of two sparse matrices. The columns of each row come in no order."""
    most = 0
    for row in left[1]:
        most += extent(right[0], row)[1]
    start = np.zeros(len(left[0]), np.uint32)
    column = np.empty(most, np.uint32)
    data = np.empty(most)
    place = np.full(width, -1)
    count = 0
    for row in range(len(start) - 1):
        for one in range(left[0][row], left[0][row + 1]):
            for other in range(right[0][left[1][one]], right[0][left[1][one] + 1]):
                at = right[1][other]
                if place[at] < start[row]:
                    place[at] = count
                    column[count] = at
                    data[count] = 0.0
                    count += 1
                data[place[at]] += left[2][one] * right[2][other]
        start[row + 1] = count
    return start, column[:count].copy(), data[:count].copy()


@kernel
def _gram_rows(first: int, design: Rows, rows: int, absorbed: Rows, factor: Factor) -> Floats:
    size = len(design[0]) - 1
    gram = np.empty((min(LANES, size - first), size), np.float32)
    shift = np.zeros(2 * LANES * len(factor[0]))
    for lane in range(len(gram)):
        for entry in range(absorbed[0][first + lane], absorbed[0][first + lane + 1]):
            shift[LANES * absorbed[1][entry] + lane] = absorbed[2][entry]
    solve_lanes(factor, shift)
    errors = np.empty((rows, LANES))
    is_set = np.zeros(rows, np.bool_)
    for lane in range(len(gram)):
        for entry in range(design[0][first + lane], design[0][first + lane + 1]):
            row = design[1][entry]
            if not is_set[row]:
                errors[row] = 0.0
                is_set[row] = True
            errors[row, lane] = design[2][entry]
    for other in range(size):
        total = quad(0.0, 0.0, 0.0, 0.0)
        for entry in range(design[0][other], design[0][other + 1]):
            if is_set[design[1][entry]]:
                total += load4(errors, LANES * design[1][entry]) * design[2][entry]
        for entry in range(absorbed[0][other], absorbed[0][other + 1]):
            total -= load4(shift, LANES * absorbed[1][entry]) * absorbed[2][entry]
        for lane in range(len(gram)):
            gram[lane, other] = total[lane]
    return gram
