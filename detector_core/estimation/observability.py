"""What the readings leave undetermined."""

import numpy as np

from detector_core.arrays import NO_INDICES, Bools, Ints
from detector_core.estimation.frames import Frame
from detector_core.estimation.gain import Gain
from detector_core.grid.circuit import Circuit
from detector_core.grid.measurement import Measurement


def unobservable_buses(gain: Gain, circuit: Circuit) -> Ints:
    drift = gain.undetermined()
    if drift is None:
        return NO_INDICES
    angle = drift[0::2]
    for island in np.unique(circuit.island[np.abs(angle) > 1]):
        # If the reference bus is the one adrift, name it and not all the others.
        inside = circuit.island == island
        angle[inside] -= np.sort(angle[inside])[(inside.sum() - 1) // 2]
    return np.flatnonzero(circuit.live & (np.abs(drift).reshape(-1, 2).max(axis=1) > 1))


def undetermined_injections(rows: Measurement, frame: Frame, unobservable: Ints) -> Bools:
    """The buses at or next to an unobservable one, unless their own P is read."""
    unknown = frame.circuit.within(unobservable, 1)
    read = (rows.slot == rows.states + 2 * rows.bus) & (frame.weight > 0)
    unknown[rows.bus[read]] = False
    return unknown
