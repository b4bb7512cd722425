"""False data injection that shows a true state of the grid, and so leaves no residual."""
