"""`gridlasso compile`: do now what the first run would have to."""

from detector_core.errors import GridlassoError

from ..first_run import NOT_KEPT, compile_progress
from ..terminal import say


def command() -> None:
    """Compile the numerical kernels now, so that no later command waits for them.

    Run it as the last step of an install that will be read-only.
    """
    from detector_core.precompile import compile_kernels

    if not compile_kernels(compile_progress):
        raise GridlassoError(NOT_KEPT)
    say("the kernels are compiled")
