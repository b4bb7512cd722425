"""Compiling on the first run: all at once, and in plain sight."""

import logging
import sys
from collections.abc import Iterable
from typing import TypeVar

from .terminal import progress, say

T = TypeVar("T")

log = logging.getLogger(__name__)

NOT_KEPT = (
    "no folder can keep the compiled kernels, so each run compiles them again; "
    "set NUMBA_CACHE_DIR to one that is writable"
)
_REPORTS = 5  # where there is no bar


def compile_once() -> None:
    from detector_core.precompile import compile_kernels

    shown: list[str] = []

    def show(items: Iterable[T], label: str, total: int) -> Iterable[T]:
        shown.append(label)
        return compile_progress(items, label, total)

    if not compile_kernels(show) and shown:
        _tell(NOT_KEPT, logging.WARNING)


def compile_progress(items: Iterable[T], label: str, total: int) -> Iterable[T]:
    """Unlike other work, this is also told where stderr is no terminal, since nobody expects it."""
    _tell("compiling the numerical kernels for this machine; it is done once, in under a minute")
    if sys.stderr.isatty() and not _is_logging():
        yield from progress(items, label, total)
        return
    for done, item in enumerate(items, 1):
        yield item
        if done * _REPORTS // total > (done - 1) * _REPORTS // total:
            _tell(f"compiled {done} of {total} kernels")


def _is_logging() -> bool:
    """As the service is, whose stderr must hold nothing but its log."""
    return logging.getLogger().hasHandlers()


def _tell(message: str, level: int = logging.INFO) -> None:
    if _is_logging():
        log.log(level, message)
    else:
        say(f"gridlasso: {message}")
