"""Sparse ridge regression for many right-hand sides at once."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector_core.arrays import Floats
from detector_core.errors import NotConvergedError


class LeastSquares:
    """Minimises ‖miss − design·step‖² + ‖pull − firmness·step‖², for many columns at once."""

    def __init__(self, design: sparse.csr_array, firmness: Floats) -> None:
        self._design = design
        self._firmness = firmness
        normal = design.T @ design
        # The ridge holds the reference angles and any undetermined states, and moves no optimum.
        ridge = 1e-14 * normal.diagonal() + np.where(firmness > 0, firmness**2, 0.1)
        self._scale = sparse.diags_array((normal.diagonal() + ridge) ** -0.5)
        scaled = sparse.csc_array(self._scale @ (normal + sparse.diags_array(ridge)) @ self._scale)
        try:
            self._factor = splu(
                scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise NotConvergedError("the normal equations are singular") from None

    def solve(self, miss: Floats, pull: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The step, and what is left of the miss."""
        right = self._design.T @ miss + self._firmness[:, None] * pull
        step = self._scale @ self._factor.solve(self._scale @ right)
        return step, miss - self._design @ step
