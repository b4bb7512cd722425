"""When a factor of the gain matrix has aged enough to be taken anew."""

from dataclasses import dataclass

# A new factor is due once age has cost this many iterations, which is twice what it costs itself:
# some snapshots take one more whatever the factor.
_ITERATIONS_PER_FACTOR = 12


@dataclass(eq=False)
class Wear:
    fewest_iterations: float = float("inf")
    extra_iterations: float = 0

    def still_pays(self, iterations: int) -> bool:
        """Count one more snapshot, which took this many."""
        self.fewest_iterations = min(self.fewest_iterations, iterations)
        self.extra_iterations += iterations - self.fewest_iterations
        return self.extra_iterations < _ITERATIONS_PER_FACTOR
