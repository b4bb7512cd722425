"""From raw readings to a frame, with all that calibration learned of the meters and the network."""

from dataclasses import replace

import numpy as np

from detector_core.arrays import NO_INDICES, NO_NUMBERS, Complexes, Floats, Ints
from detector_core.estimation.estimator import Estimator
from detector_core.estimation.frames import Frame
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import NO_PHASE_ERRORS, Measurement, PhaseErrors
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
        self.free, self.settings = NO_INDICES, NO_NUMBERS  # the devices, as history left them
        gain: Floats = np.ones(len(meters))
        phase_errors = NO_PHASE_ERRORS
        self._aside = NO_INDICES
        if learned := fit.learned:
            network = corrected_network(network, learned.impedance_pu, learned.charging)
            self.free = learned.devices
            self.settings = learned.settings
            gain = learned.gain
            phase_errors = PhaseErrors(learned.partner, learned.cross / gain)
            self._aside = learned.set_aside.astype(np.int64)
        self.estimator = Estimator(
            network,
            meters,
            sigma=fit.sigma,
            bias=fit.bias,
            gain=gain,
            phase_errors=phase_errors,
            plain=plain,
        )
        self.estimator.start = site.x
        self.estimator.framer.weight[len(meters) :] /= _LOOSER_ZERO_Q
        self.devices = Devices(self.estimator.measurement)
        as_left = self.devices.adjusted(self.estimator.framer.base, self.free, self.settings)
        self.base_case = self.estimator.measurement.values(as_left, site.x)
        self._base_readings = gain * self.base_case[: len(meters)] / meters.to_pu + fit.bias
        self._stand_in = self._base_readings[self._aside]
        self.arrays = self._aside, self._stand_in  # for the kernels

    def errors_at(self, stated: Circuit, x: Floats) -> Floats:
        """Per meter: how much more it reads at the base case than the `stated` circuit says."""
        meters = self.estimator.measurement.meters
        true = Measurement(stated.network, meters).values(stated, x)[: len(meters)] / meters.to_pu
        return np.where(meters.carries, self._base_readings - true, 0.0)

    def frame(
        self,
        readings: Floats,
        free: Ints,
        settings: Floats,
        overruled: Ints = NO_INDICES,
        trips: bool = True,
    ) -> Frame:
        if len(self._aside):
            readings = readings.copy()
            readings[self._aside] = self._stand_in
        frame = self.estimator.framer.frame(readings, overruled, trips)
        if not len(free):
            return frame
        return but(frame, circuit=self.devices.adjusted(frame.circuit, free, settings))
