"""The decorator for numba kernels, so that all are compiled and kept alike.

A kernel compiles on its first call with each set of argument types. A program that would sooner
wait once, and say so, gives `before_first_call` something that runs `precompile.compile_kernels`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# NaN and infinity keep their meaning, since they mark missing readings. Sums keep their order:
# the loops are too short to gain from being vectorised.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp"},
    "no_cfunc_wrapper": True,
}

KERNELS: list[Any] = []  # of the modules imported so far
_waiting: list[Callable[[], None]] = []


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk where there is room for it."""
    return _compiled(function, _OPTIONS)


def kernel_as_written(function: F) -> F:
    """A `kernel` that rounds as Python does."""
    return _compiled(function, _OPTIONS | {"fastmath": False})


def _compiled(function: F, options: dict[str, Any]) -> F:
    import numba

    from detector_core.kernel_cache import KernelCache

    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # it is under NUMBA_DISABLE_JIT
        compile_for = compiled._compile_for_args

        def on_new_types(*arguments: Any, **named: Any) -> Any:
            while _waiting:
                _waiting.pop()()
            return compile_for(*arguments, **named)

        compiled._cache = KernelCache(compiled)
        compiled._compile_for_args = on_new_types
        KERNELS.append(compiled)
    return cast(F, compiled)


def before_first_call(action: Callable[[], None] | None) -> None:
    """Have `action` run once, when a kernel is next needed. It replaces any earlier one."""
    _waiting[:] = [action] if action else []
