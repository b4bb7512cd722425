"""From raw readings to a frame, with all that calibration learned of the meters and the network."""

from dataclasses import replace

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Complexes, Floats, Ints
from detector_core.compiled import kernel
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.circuit import Circuit
from detector_core.grid.network import Network
from detector_core.model import SequentialFit, Site
from detector_core.records import but
from detector_core.signatures.devices import Devices

# A bank may switch at a bus of zero injection. Were its Q held as tightly as its P, the signature
# of that would be lost in rounding, and a plant's voltage would take the blame.
_LOOSER_ZERO_Q = 30.0


def corrected_network(network: Network, impedance_pu: Complexes, charging: Floats) -> Network:
    branches = replace(
        network.branches,
        impedance_pu=impedance_pu,
        shunt_from_pu=network.branches.shunt_from_pu * charging,
        shunt_to_pu=network.branches.shunt_to_pu * charging,
    )
    return replace(network, branches=branches)


class Corrections:
    """It owns the estimator, which works on the corrected network."""

    def __init__(self, site: Site, fit: SequentialFit, *, plain: bool = False) -> None:
        network = site.network
        meters = site.meters
        self._learned = fit.learned
        self.free, self.settings = NO_INDICES, NO_NUMBERS  # the devices, as history left them
        if learned := fit.learned:
            network = corrected_network(network, learned.impedance_pu, learned.charging)
            self.free = learned.devices
            self.settings = learned.settings
        self.estimator = Estimator(network, meters, sigma=fit.sigma, bias=fit.bias, plain=plain)
        self.estimator.start = site.x
        self._bias = fit.bias
        self.estimator.framer.weight[len(meters) :] /= _LOOSER_ZERO_Q
        self.devices = Devices(self.estimator.measurement)
        as_left = self.devices.adjusted(self.estimator.framer.base, self.free, self.settings)
        self.base_case = self.estimator.measurement.values(as_left, site.x)
        self._errors: tuple[Floats, Ints] = np.zeros((0, 3)), np.zeros(0, np.uint32)
        if learned:
            errors = 1 / learned.gain, learned.cross, self.base_case[learned.partner]
            self._errors = np.column_stack(errors), learned.partner.astype(np.uint32)
        aside = learned.set_aside if learned else NO_INDICES
        self._stand_in = self.base_case[aside] / meters.to_pu[aside] + fit.bias[aside]
        self.arrays = aside.astype(np.int64), self._stand_in, *self._errors  # for other kernels

    def errors_at(self, stated: Circuit, x: Floats) -> Floats:
        """Per meter: how much more it reads at the base case than the `stated` circuit says."""
        rows = self.estimator.measurement
        learned = self._learned
        own = slice(len(rows.meters))
        read = self.base_case[: len(rows.meters)]
        if learned:
            read = learned.gain * read + learned.cross * self.base_case[learned.partner]
        errors = (read - rows.values(stated, x)[own]) / rows.meters.to_pu + self._bias
        return np.where(rows.meters.carries, errors, 0.0)

    def frame(
        self,
        readings: Floats,
        free: Ints,
        settings: Floats,
        overruled: Ints = NO_INDICES,
        trips: bool = True,
    ) -> Frame:
        learned = self._learned
        framer = self.estimator.framer
        if learned is not None and len(learned.set_aside):
            readings = readings.copy()
            readings[learned.set_aside] = self._stand_in
        frame = framer.frame(readings, overruled, trips)
        z = frame.z
        circuit = frame.circuit
        if learned is not None:
            z = np.empty(len(z))
            true_values(frame.z, frame.weight, *self._errors, z)
        elif not len(free):
            return frame
        return but(frame, z=z, circuit=self.devices.adjusted(circuit, free, settings))


@kernel
def true_values(z: Floats, weight: Floats, errors: Floats, partner: Ints, true: Floats) -> None:
    """Fill `true`. Each row of `errors` is a meter's 1/gain, its cross, and its partner's h(x)."""
    for row in range(len(partner)):
        other = partner[row]
        expected = errors[row, 2]
        # A placeholder must not spill into the sound half of its bay.
        near = abs(z[other] - expected) < 2 * (abs(expected) + abs(z[row]) + 1)
        crossed = z[other] if near & (weight[other] > 0) else expected
        true[row] = (z[row] - errors[row, 1] * crossed) * errors[row, 0]
    for row in range(len(partner), len(z)):
        true[row] = z[row]
