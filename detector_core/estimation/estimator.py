"""Weighted least squares by Gauss-Newton:  x ← x + G⁻¹·HᵀW²(z − h(x)).

The fixed point of the `chord` method is the true optimum whatever G is. That lets one factor of G
serve many snapshots; it is renewed when the readings present or the circuit change, when the steps
stop shrinking quickly, or when its `Wear` has cost more than a new one.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.chord import aim, coast
from detector_core.estimation.correction import allowed_misses, correct
from detector_core.estimation.descent import Descent, Problem, descend
from detector_core.estimation.estimate import Estimate
from detector_core.estimation.frames import Frame, Framer
from detector_core.estimation.gain import Gain, Structure
from detector_core.estimation.observability import undetermined_injections, unobservable_buses
from detector_core.estimation.projection import Projector, SparseRows
from detector_core.estimation.settling import POOR_FIT, finish
from detector_core.estimation.start import cold_start, stored_start, turn_to_phasors
from detector_core.estimation.unknown_taps import fit_taps
from detector_core.estimation.wear import Wear
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import NO_PHASE_ERRORS, Measurement, PhaseErrors
from detector_core.grid.meters import Kind, Meters
from detector_core.grid.network import Network
from detector_core.records import but

_FAINT_CURRENT_SIGMAS = 5.0
_LARGE = 1000  # states; with fewer, a second step costs too little to be worth saving
_EXACTLY = np.empty(0, np.float32)


class Estimator:
    """Each snapshot begins at `start`, the last sound estimate. With `plain`, nothing is reused:
    every snapshot starts cold and every iteration factors G anew."""

    def __init__(
        self,
        network: Network,
        meters: Meters,
        *,
        sigma: Floats | None = None,
        bias: Floats | None = None,
        gain: Floats | None = None,
        phase_errors: PhaseErrors = NO_PHASE_ERRORS,
        plain: bool = False,
    ) -> None:
        self.measurement = Measurement(network, meters, phase_errors)
        self.framer = Framer(self.measurement, sigma, bias, gain)
        self.gain = Gain(Structure.of(self.measurement.pattern))
        self.pattern = SparseRows.of(self.measurement.pattern)
        self._start: Floats | None = None
        self._plain = plain
        self._phasors = np.flatnonzero(self.measurement.kind == Kind.VA)
        self._currents = np.flatnonzero(self.measurement.kind == Kind.I_FLOW)
        self._stored_rad, self._gradient = network.buses.va_rad, np.empty(self.measurement.states)
        # What the factor was made for, and what follows from that alone.
        self._circuit: Circuit | None = None
        self._weight = self.framer.weight
        self._jacobian = self.pattern.data
        self._projector: Projector | None = None
        self._pinned = NO_INDICES
        self._unobservable: Ints | None = None
        self._dof = 0
        self._wear: Wear | None = None
        self._settled: Estimate | None = None

    @cached_property
    def _allowed_misses(self) -> Floats:
        return allowed_misses(self.measurement, self.framer)

    @property
    def start(self) -> Floats | None:
        return self._start

    @start.setter
    def start(self, x: Floats | None) -> None:
        self._start = None if x is None else np.array(x, dtype=np.float64)

    def estimate(self, values: ArrayLike) -> Estimate:
        """`values` are in meter-list order and units, NaN where missing."""
        return self.solve(self.framer.frame(values))

    def solve(self, frame: Frame, near: Estimate | None = None) -> Estimate:
        """An estimate of `near`ly the same frame, such as with one reading more, saves work."""
        settled, self._settled = self._settled, None
        if settled and _is_same(settled.frame, frame):
            return but(settled, frame=frame)
        if len(frame.doubtful):
            # Do without a branch whose status or tap is unknown, unless nothing else sees past it.
            cautious = self._solve(frame.without(frame.doubtful), near)
            if not len(cautious.unobservable):
                return cautious
            if len(frame.unknown_taps):
                return self._solve_for_taps(frame)
        return self._solve(frame, near)

    def linearise(self, frame: Frame, x: Floats, damping: Floats = NO_NUMBERS) -> None:
        """Factor G at `x`."""
        if not self._factored_for(frame):
            self._adopt(frame)
        self._jacobian = self.measurement.jacobian_data(frame.circuit, x)
        self._projector = None
        self.gain.refactor(self._jacobian, frame.weight, self._pinned, damping)
        self._wear = Wear()

    def projector(self, near: Estimate | None = None) -> Projector:
        """P where G was last factored, which is made to suit `near`. It holds until the next."""
        if near is not None and not self._factored_for(near.frame):
            self.linearise(near.frame, near.x)
        if self._projector is None:
            weighted = self.pattern.weighted(self._jacobian, self._weight)
            self._projector = Projector(weighted, self.gain)
        return self._projector

    def arrays_for(self, frame: Frame) -> tuple[Any, ...] | None:
        """What `settle` takes, if the factor at hand is the frame's and is sound."""
        if self._plain or len(self._phasors) or self._unobservable is not NO_INDICES:
            return None
        if not (self._wear and self._factored_for(frame)):
            return None
        circuit = frame.circuit
        pins = self._pinned, circuit.island, self._stored_rad, self.measurement.injected
        allowed = self._allowed_misses if self.measurement.states >= _LARGE else _EXACTLY
        linearised = self.projector().single_arrays
        return circuit.arrays, self.measurement.arrays, linearised, allowed, pins

    def take_over(self, settled: Estimate, is_first: bool, is_whole: bool) -> None:
        """Go on from what `settle` found. A snapshot's first estimate counts toward the `Wear`.

        If it took the whole of its frame as it is, `solve` gives it back for that frame next.
        """
        self._start = settled.x
        self._settled = settled if is_whole else None
        if is_first and self._wear and not self._wear.still_pays(settled.iterations):
            self.linearise(settled.frame, settled.x)

    def pinned_states(self, circuit: Circuit, weight: Floats) -> Ints:
        """The reference angle of each island that has no PMU reading, and the dead buses."""
        floating = circuit.live[circuit.reference]
        if len(self._phasors):
            present = self._phasors[weight[self._phasors] > 0]
            floating[circuit.island[self.measurement.bus[present]]] = False
        dead = 2 * np.flatnonzero(~circuit.live)
        return np.concatenate([2 * circuit.reference[floating], dead, dead + 1])

    def _solve(self, frame: Frame, near: Estimate | None = None) -> Estimate:
        best = wear = None
        if near is not None and not self._is_sound(near):
            near = None
        if self._start is not None and not self._plain:
            x = near.x if near else self._start
            wear = self._fit_factor(frame, x)
            x = x.copy()
            if near and wear and self._factored_for(near.frame):
                best = self._corrected(frame, near, x)
            best = best or self._settle(frame, x, not wear)
        if best is None or not best.converged or self._switched_badly(best):
            best = self._solve_cold(frame, best)
        if self._is_sound(best):
            self.start = best.x
            if wear and wear is self._wear and not near and not wear.still_pays(best.iterations):
                self._wear = None
        elif wear is not self._wear:
            self._wear = None  # it was taken at a state that a gross error has bent
        return best

    def _corrected(self, frame: Frame, near: Estimate, x: Floats) -> Estimate | None:
        """By one step from `near`, which `x` takes. None if that is not enough."""
        residual = np.empty(len(frame.z))
        rise, is_close = correct(
            frame.circuit.arrays,
            self.measurement.arrays,
            self.projector().single_arrays,
            x,
            (frame.z, frame.weight, self._allowed_misses),
            (near.frame.z, near.residual, frame.circuit is near.frame.circuit),
            residual,
        )
        found = Descent(max(near.chi2 + rise, 0.0), True, 1, False)
        return self._finished(frame, x, residual, found) if is_close else None

    def _solve_for_taps(self, frame: Frame) -> Estimate:
        """With the unknown ratios as further states, and still without other doubtful rows."""
        others = np.setdiff1d(frame.doubtful, self.framer.rows_on(frame.unknown_taps))
        first = self._solve(frame.without(others) if len(others) else frame)
        if len(first.unobservable) and len(others):
            first = self._solve(frame)
        if not first.converged or len(first.unobservable):
            return first
        circuit = fit_taps(self.measurement, first.frame, first.x, self._pinned)
        found = self._solve(replace(first.frame, circuit=circuit))
        if not found.converged:
            return first
        return replace(found, dof=max(found.dof - len(frame.unknown_taps), 0))

    def _settle(self, frame: Frame, x: Floats, renew: bool = True) -> Estimate:
        """Iterate, and if that fails, again without the currents that are lost in their noise."""
        found = self._iterate(frame, x, renew)
        if not found.converged and np.isfinite(x).all():
            currents = self._currents
            faint = currents[frame.z[currents] * frame.weight[currents] < _FAINT_CURRENT_SIGMAS]
            if len(faint):
                return self._iterate(frame.without(faint), x)
        return found

    def _switched_badly(self, estimate: Estimate) -> bool:
        """A bus that comes back to life can be far from where the last estimate left it."""
        return estimate.iterations > 8 and self._poor(estimate)

    def _is_sound(self, estimate: Estimate) -> bool:
        return estimate.converged and not len(estimate.unobservable) and not self._poor(estimate)

    def _poor(self, estimate: Estimate) -> bool:
        return estimate.chi2 > POOR_FIT * len(estimate.residual)

    def _solve_cold(self, frame: Frame, best: Estimate | None) -> Estimate:
        for x in (cold_start(self.measurement, frame), stored_start(self.measurement)):
            if len(self._currents):
                # A current's magnitude does not say which way it flows: let the rest decide that.
                rough = self._iterate(frame.without(self._currents), x.copy())
                x = rough.x if rough.converged else x
            found = self._settle(frame, x)
            if best is None or (not found.converged, found.chi2) < (not best.converged, best.chi2):
                best = found
            if best.converged and not self._poor(best):
                break
        assert best is not None
        return best

    def _adopt(self, frame: Frame) -> None:
        if not frame.circuit.is_switched_as(self._circuit) or len(self._phasors):
            self._pinned = self.pinned_states(frame.circuit, frame.weight)
        free = self.measurement.states - len(self._pinned)
        self._dof = int(np.count_nonzero(frame.weight > 0)) - free
        self._circuit = frame.circuit
        self._weight = frame.weight
        self._projector = None
        self._unobservable = None

    def _fit_factor(self, frame: Frame, x: Floats) -> Wear | None:
        """Make the factor suit the frame, keeping H if it can be, or else taking it at `x`.

        None if some states are undetermined. Those turn with the rest, so no one factor serves.
        """
        known = self._unobservable is not None and frame.circuit.is_switched_as(self._circuit)
        same = known and self._factored_for(frame)
        if same and self._unobservable is not None and len(self._unobservable):
            return None
        if not known or self._wear is None:
            self.linearise(frame, x)
        elif not same:
            self._adopt(frame)
            self.gain.reweigh(frame.weight, self._pinned)
        if self._unobservable is None:
            if self.gain.undetermined() is not None:
                return None
            self._unobservable = NO_INDICES
        return self._wear

    def _factored_for(self, frame: Frame) -> bool:
        """A tap or a shunt changes G no more than the drift of the state does."""
        if not frame.circuit.is_switched_as(self._circuit):
            return False
        return frame.weight is self._weight or _equal(frame.weight, self._weight)

    def _descend(self, frame: Frame, x: Floats, residual: Floats, renew: bool) -> Descent:
        rows = self.measurement
        gradient = self._gradient
        arrays = x, frame.z, frame.weight, residual
        iterations = 0
        if not renew:
            facts = frame.circuit.arrays, rows.arrays, self.projector().single_arrays, *arrays[:3]
            chi2, converged, iterations = coast(*facts, residual, aim(*facts), _EXACTLY)
            if converged:
                return Descent(chi2, True, iterations, False)
        evaluate = partial(rows.gradient, frame.circuit, *arrays, gradient)
        linearise = partial(self.linearise, frame, x)
        kinks = len(self._currents) > 0
        problem = Problem(x, gradient, evaluate, linearise, self.gain.solve, kinks)
        found = descend(problem, renew, iterations)
        if found.damped:
            self.gain.reweigh(frame.weight, self._pinned)
        return found

    def _iterate(self, frame: Frame, x: Floats, renew: bool = True) -> Estimate:
        """Gauss-Newton from `x`, which it overwrites. `renew` takes G anew at every iteration."""
        if len(self._phasors):
            turn_to_phasors(self.measurement, frame, x)
        residual = np.empty(len(frame.z))
        return self._finished(frame, x, residual, self._descend(frame, x, residual, renew))

    def _finished(self, frame: Frame, x: Floats, residual: Floats, found: Descent) -> Estimate:
        injections = np.empty(len(self._stored_rad), np.float32)
        plausible = finish(
            x,
            self._pinned,
            frame.circuit.island,
            self._stored_rad,
            self.measurement.injected,
            injections,
        )
        converged = found.converged and plausible
        unobservable = self._unobservable
        if unobservable is None:
            unobservable = unobservable_buses(self.gain, frame.circuit)
            self._unobservable = unobservable if converged else None
        if not converged:
            self._circuit = None  # the factor is of a state that means nothing
        dof = max(self._dof, 0)
        iterations = found.iterations
        if len(unobservable):
            injections[undetermined_injections(self.measurement, frame, unobservable)] = np.nan
        return Estimate(
            frame, x, residual, found.chi2, dof, converged, iterations, unobservable, injections
        )


def _is_same(one: Frame, other: Frame) -> bool:
    if one.circuit is not other.circuit or len(other.doubtful):
        return False
    return _equal(one.z, other.z) and _equal(one.weight, other.weight)


@kernel
def _equal(one: Floats, other: Floats) -> bool:
    differing = 0
    for row in range(len(one)):
        differing += one[row] != other[row]
    return differing == 0
