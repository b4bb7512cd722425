"""Messages and progress bars. Both go to stderr, which leaves stdout to results."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, BinaryIO, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """A `detector_core.progress.Progress` that draws a bar when stderr is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    if total is None and isinstance(items, Sized):
        total = len(items)
    with _bar(label) as show:
        show(0, total, "")
        for done, item in enumerate(items, 1):
            yield item
            show(done, total, f"{done:,}" if total is None else f"{done:,}/{total:,}")


def file_progress(snapshots: Iterable[T], label: str, opened: Sequence[BinaryIO]) -> Iterator[T]:
    """The bar shows how much of the file is read, since its snapshots are not counted beforehand.

    The reader puts that file into `opened`. A pipe has no size, so it gets only the count.
    """
    if not sys.stderr.isatty():
        yield from snapshots
        return
    with _bar(label) as show:
        size = None
        for done, snapshot in enumerate(snapshots, 1):
            yield snapshot
            file = opened[0]
            if file.closed or not file.seekable():
                show(size or 0, size, f"{done:,} snapshots")
                continue
            size = os.fstat(file.fileno()).st_size
            read = file.tell()
            show(read, size, f"{done:,} snapshots, {read / 1e6:,.1f}/{size / 1e6:,.1f} MB")


@contextmanager
def _bar(label: str) -> Iterator[Callable[[int, int | None, str], None]]:
    from rich.markup import escape

    display = _display()
    task = display.add_task(escape(label), total=None, count="")
    display.start()
    try:
        yield lambda done, total, count: display.update(
            task, completed=done, total=total, count=count
        )
    finally:
        if len(display.tasks) == 1:
            display.stop()
        display.remove_task(task)


@cache
def _display() -> "Progress":
    """One for all bars, since one may start while another runs."""
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    columns = (*Progress.get_default_columns(), TextColumn("{task.fields[count]}"))
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
