"""What a state estimate found."""

from dataclasses import dataclass

import numpy as np

from detector_core.arrays import Floats, Ints
from detector_core.errors import NotConvergedError, UnobservableError
from detector_core.estimation.frames import Frame
from detector_core.records import quick


@quick
@dataclass(frozen=True, eq=False)
class Estimate:
    frame: Frame
    x: Floats  # angle and magnitude of each bus in turn
    residual: Floats  # (z − h)/σ per row, perhaps before the last step; 0 where there is no reading
    chi2: float
    dof: int
    converged: bool
    iterations: int
    unobservable: Ints  # bus positions
    injections: Floats  # net P per bus in pu, likewise; NaN where it is undetermined

    @property
    def vm_pu(self) -> Floats:
        """NaN at a dead bus."""
        return np.where(self.frame.circuit.live, self.x[1::2], np.nan)

    @property
    def va_rad(self) -> Floats:
        return np.where(self.frame.circuit.live, self.x[0::2], np.nan)

    def require_sound(self) -> "Estimate":
        """Itself, unless it is unobservable or did not converge."""
        if len(self.unobservable):
            numbers = self.frame.circuit.network.buses.number
            raise UnobservableError(numbers[self.unobservable].tolist())
        if not self.converged:
            raise NotConvergedError(f"the estimate did not settle in {self.iterations} iterations")
        return self
