"""A least-recently-used cache whose limit is in bytes, for results that vary widely in size."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from inspect import ismethod
from typing import Any, Generic, Protocol, TypeVar
from weakref import WeakMethod


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Sized)
Result = TypeVar("Result")

_OVERHEAD = 1000  # bytes of Python objects around each result


def unowned(method: Callable[..., Result]) -> Callable[..., Result]:
    """For an object to cache its own method by. With a cycle, a topology's megabytes would wait
    for the garbage collector, which counts objects and not bytes."""
    bound: Any = WeakMethod(method)
    return lambda *arguments: bound()(*arguments)


class SizedCache(Generic[T]):
    def __init__(self, function: Callable[..., T], most_bytes: int) -> None:
        self._function = unowned(function) if ismethod(function) else function
        self._room = most_bytes
        self.extra_bytes = 0  # for a time when more than the limit is in use at once
        self._kept: OrderedDict[Any, T] = OrderedDict()

    def __call__(self, *arguments: Hashable) -> T:
        if (found := self._kept.get(arguments)) is not None:
            self._kept.move_to_end(arguments)
            return found
        found = self._kept[arguments] = self._function(*arguments)
        self._room -= found.nbytes + _OVERHEAD
        while self._room + self.extra_bytes < 0 and len(self._kept) > 1:
            self._room += self._kept.popitem(last=False)[1].nbytes + _OVERHEAD
        return found
