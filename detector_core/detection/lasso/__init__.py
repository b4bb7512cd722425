"""The Sparse Group Lasso."""

from detector_core.detection.lasso.solver import Lasso, is_zero, zeroing_penalty

__all__ = ["Lasso", "is_zero", "zeroing_penalty"]
