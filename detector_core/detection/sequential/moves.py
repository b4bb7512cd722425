"""Whether a followed tap or shunt has moved since the last snapshot, and to where."""

import numpy as np

from detector_core.arrays import Floats
from detector_core.bad_data.cleaned import Cleaned
from detector_core.bad_data.gross_errors import BENDING_SIGMAS
from detector_core.compiled import kernel
from detector_core.estimation.estimate import Estimate
from detector_core.grid.kernels import dot
from detector_core.signatures.devices import Devices
from detector_core.signatures.signature_set import SignatureSet

MOST = 3  # new circuits for one snapshot
# Up to this many sigmas, a device's move is as good as linear, and needs no new circuit.
_MOVED_SIGMAS = 6.0


def moved(devices: Devices, signatures: SignatureSet, settings: Floats, cleaned: Cleaned) -> Floats:
    """The settings, which are the same object unless a device has moved."""
    if not (len(settings) and cleaned.estimate.converged):
        return settings
    sigma = signatures.setting_sigma
    if has_moved(cleaned.shift, sigma, cleaned.largest_residual):
        return devices.within_reach(signatures.free, _those_moved(settings, cleaned.shift, sigma))
    if have_moved_together(cleaned.chi2, cleaned.residual, len(settings)):
        errors = cleaned.shift[-2 * len(settings) :: 2]
        return devices.within_reach(signatures.free, settings + errors)
    return settings


@kernel
def _those_moved(settings: Floats, shift: Floats, setting_sigma: Floats) -> Floats:
    """The others stay, and one that has half moved goes part of the way. With a steeper edge, two
    workers' roundings would grow from move to move."""
    after = settings.copy()
    first = len(shift) - 2 * len(settings)
    for k, sigma in enumerate(setting_sigma):
        error = shift[first + 2 * k]
        beyond = abs(error) - _MOVED_SIGMAS / 2 * sigma
        if beyond > 0:
            after[k] += np.sign(error) * min(abs(error), 2 * beyond)
    return after


def is_worse(after: Estimate, before: Estimate) -> bool:
    """Then the move was no device's."""
    return not after.converged or (after.dof <= before.dof and after.chi2 > before.chi2)


@kernel
def has_moved(shift: Floats, setting_sigma: Floats, largest_residual: float) -> bool:
    """A gross error nearby pulls at a device too, but by less than itself."""
    level = max(_MOVED_SIGMAS, largest_residual)
    first = len(shift) - 2 * len(setting_sigma)
    found = False
    for k, sigma in enumerate(setting_sigma):
        found |= abs(shift[first + 2 * k]) >= level * sigma
    return found


@kernel
def have_moved_together(chi2: float, residual: Floats, devices: int) -> bool:
    """Two that can stand in for each other are each known too loosely to show a move. It then
    shows only in how much of χ² the projection to this `residual` has absorbed."""
    left = dot(residual, residual)
    return devices > 0 and chi2 - left > max(BENDING_SIGMAS**2 + _MOVED_SIGMAS**2 * devices, left)
